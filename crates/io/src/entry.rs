use std::sync::Arc;

use crate::element::Element;
use crate::space::Space;
use crate::{Error, ErrorKind, Result, memory};

/// Longer strings are not shown in listings.
pub(crate) const LONGEST_STRING: usize = 1024;

/// The attribute that counts the files of a series in a folder, or the pages of one stack among several in a file.
pub(crate) const MEMBERS: &str = "members";

/// The attribute of an array that is taken only by its key, such as a coarser copy of another.
pub(crate) const DERIVED: &str = "raysum derived";

/// The description of one array in a file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    pub(crate) key: String,
    pub(crate) shape: Vec<usize>,
    pub(crate) dtype: String,
    pub(crate) value: Option<Scalar>,
    pub(crate) problem: Option<(ErrorKind, String)>,
    /// Those that hold text.
    pub(crate) attributes: Vec<(String, String)>,
    /// The attributes that hold a few numbers.
    pub(crate) numeric_attributes: Vec<(String, Vec<f64>)>,
    /// Where the values lie, if several keys may lead to them.
    pub(crate) location: Option<String>,
    pub(crate) voxel: Option<[f64; 3]>,
    /// What the file states of this array and is not applied.
    pub(crate) doubts: Vec<String>,
    /// Where the file places the stored axes, for a geometry that refers to that.
    pub(crate) space: Option<Space>,
    /// Says how that place is not applied, until such a geometry applies it.
    pub(crate) space_doubt: Option<String>,
    /// Whether the format draws the first row at the bottom, and has no way to say otherwise.
    pub(crate) rows_rise: bool,
    pub(crate) missing_frame: Option<String>,
    pub(crate) buffer_bytes: usize,
    /// Along the stored axes, the shape of the pieces that are compressed together. It is empty if there are none.
    pub(crate) packed: Vec<usize>,
    /// The stored axis of each axis; empty if they are the same.
    pub(crate) order: Vec<usize>,
    /// The stored axes that are read backwards.
    pub(crate) mirrored: Vec<usize>,
    pub(crate) picks: Option<Picks>,
}

/// The indices kept along the first stored axis.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Picks {
    pub frames: Arc<[usize]>,
    /// The length of that axis in the file.
    pub stored_count: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Scalar {
    Number(Element, f64),
    Text(String),
}

impl Entry {
    pub(crate) fn new(key: &str, shape: &[usize], dtype: &str) -> Self {
        Self { key: key.to_owned(), shape: shape.to_vec(), dtype: dtype.to_owned(), ..Self::default() }
    }

    pub(crate) fn with_problem(self, error: &Error) -> Self {
        Self { problem: Some((error.kind(), error.to_string())), ..self }
    }

    pub(crate) fn of_text(key: &str, text: String) -> Self {
        let entry = Self { value: Some(Scalar::Text(text)), ..Self::new(key, &[], "str") };
        entry.with_problem(&Error::unsupported("holds text, not numbers"))
    }

    /// Refuses an array that cannot come from so many stored bytes, each of which unpacks to at most `ratio`.
    pub(crate) fn check_size(&self, element: Element, stored: u64, ratio: u32) -> Result<()> {
        let promised = memory::count(&self.shape).saturating_mul(element.size() as u128);
        if promised <= u128::from(stored) * u128::from(ratio) {
            return Ok(());
        }
        let Self { dtype, shape, .. } = self;
        let promised = memory::describe(promised);
        Err(Error::malformed(format!(
            "the file is cut off: {dtype} of shape {shape:?} takes {promised}, but only {stored} bytes are there; \
             copy or save it again"
        )))
    }

    /// The array's name in its container, with `/` between groups; empty in a format that holds one array.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The length of each axis; empty for a scalar.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The stored element type under its NumPy name, such as `uint16` or `float64`.
    pub fn dtype(&self) -> &str {
        &self.dtype
    }

    /// The value as text, if the array is a single number or a short string. A string is quoted.
    pub fn value(&self) -> Option<String> {
        self.value.as_ref().map(|value| match value {
            Scalar::Number(element, number) => element.format(*number),
            Scalar::Text(text) => format!("{text:?}"),
        })
    }

    /// Why the array cannot be read as real numbers, if it cannot.
    pub fn problem(&self) -> Option<&str> {
        self.problem.as_ref().map(|(_, message)| message.as_str())
    }

    /// The size of a voxel along x, y and z in mm, if the file states it.
    pub fn voxel(&self) -> Option<[f64; 3]> {
        self.voxel.filter(|voxel| voxel.iter().all(|&size| size > 0.0 && size.is_finite()))
    }

    /// For a series of files whose numbers skip one: the name of the first that is missing.
    pub fn missing_frame(&self) -> Option<&str> {
        self.missing_frame.as_deref()
    }

    /// About the most memory that decoding takes, beside the values read.
    pub fn buffer_bytes(&self) -> usize {
        self.buffer_bytes
    }

    /// The shape of the pieces that are compressed together, so that reading any of one decodes all of it: the chunks of HDF5, or
    /// the frames of a stack of images.
    pub fn compressed_chunk(&self) -> Option<Vec<usize>> {
        (0..self.shape.len()).map(|axis| self.packed.get(self.stored_axis(axis)).copied()).collect()
    }

    /// The same array with its axes in another order: axis `i` is this entry's axis `order[i]`. Reading it takes no more memory.
    pub fn transposed(&self, order: &[usize]) -> Result<Self> {
        if order.len() != self.shape.len() || !(0..order.len()).all(|axis| order.contains(&axis)) {
            let message = format!("{order:?} is not an order of the axes of an array of shape {:?}", self.shape);
            return Err(Error::new(ErrorKind::Shape, message));
        }
        let shape = order.iter().map(|&axis| self.shape[axis]).collect();
        // The voxel's sizes count the axes from the last.
        let voxel = self.voxel.map(|sizes| {
            let from_last = |k: usize| order.iter().rev().nth(k).map_or(k, |axis| order.len() - 1 - axis);
            std::array::from_fn(|k| sizes.get(from_last(k)).copied().unwrap_or(f64::NAN))
        });
        Ok(Self { shape, voxel, order: order.iter().map(|&axis| self.stored_axis(axis)).collect(), ..self.clone() })
    }

    /// The same array, with its rows and columns mirrored where those of `projections` are. This is for a flat field or a mask
    /// that lies as the camera stored it, in a file that does not say how the camera was mounted.
    pub fn mirrored_like(&self, projections: &Self) -> Self {
        let is_mirrored = |axis: usize| projections.mirrored.contains(&projections.stored_axis(axis));
        let own_axes = (0..self.shape.len()).rev();
        let their_axes = (0..projections.shape.len()).rev();
        let mirrored = own_axes.zip(their_axes).filter(|&(_, theirs)| is_mirrored(theirs));
        let mirrored = mirrored.map(|(own, _)| self.stored_axis(own)).collect();
        if self.mirrored.is_empty() { Self { mirrored, ..self.clone() } } else { self.clone() }
    }

    /// The same array as a volume or an image, whose first row is its top. Only MRC stores the bottom row first.
    pub fn as_volume(&self) -> Self {
        match self.shape.len().checked_sub(2).filter(|_| self.rows_rise) {
            Some(rows) => Self { mirrored: vec![rows], ..self.clone() },
            None => self.clone(),
        }
    }

    /// Of values that were logged for every frame of the stored array, those of this entry's frames. `None` unless the entry
    /// leaves out frames, as the projections of NXtomo leave out the fields, and there is one value for each stored frame.
    pub fn of_own_frames(&self, values: &[f64]) -> Option<Vec<f64>> {
        let picks =
            self.picks.as_ref().filter(|picks| picks.stored_count == values.len() && self.stored_axis(0) == 0)?;
        Some(picks.frames.iter().map(|&frame| values[frame]).collect())
    }

    /// For each of this entry's frames, the number of `other`'s frames that come before it. `None` unless both are parts of one
    /// stored array, as the flat fields and the projections of NXtomo are.
    pub fn frames_before(&self, other: &Self) -> Option<Vec<usize>> {
        let own = self.picks.as_ref().filter(|_| self.stored_axis(0) == 0)?;
        let others = other.picks.as_ref().filter(|_| other.stored_axis(0) == 0 && other.key == self.key)?;
        Some(own.frames.iter().map(|frame| others.frames.partition_point(|earlier| earlier < frame)).collect())
    }

    pub(crate) fn stored_axis(&self, axis: usize) -> usize {
        self.order.get(axis).copied().unwrap_or(axis)
    }

    /// Only these frames of an array that is as it is stored.
    pub(crate) fn picked(&self, frames: Vec<usize>) -> Self {
        let shape = [&[frames.len()], &self.shape[1..]].concat();
        Self { shape, picks: Some(Picks { frames: frames.into(), stored_count: self.shape[0] }), ..self.clone() }
    }

    /// The number of axes with more than one element.
    pub(crate) fn long_axes(&self) -> usize {
        self.shape.iter().filter(|&&len| len > 1).count()
    }

    pub(crate) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, text)| text.trim())
    }

    pub(crate) fn numeric_attribute(&self, name: &str) -> Option<&[f64]> {
        self.numeric_attributes.iter().find(|(own, _)| own == name).map(|(_, numbers)| &numbers[..])
    }

    /// The unit that an attribute names, unless that is blank.
    pub(crate) fn unit(&self) -> Option<&str> {
        self.attribute("units").or(self.attribute("unit")).filter(|unit| !unit.is_empty())
    }

    pub(crate) fn number(&self) -> Option<f64> {
        match self.value {
            Some(Scalar::Number(_, number)) if number.is_finite() => Some(number),
            _ => None,
        }
    }

    pub(crate) fn text(&self) -> Option<&str> {
        match &self.value {
            Some(Scalar::Text(text)) => Some(text.trim()),
            _ => None,
        }
    }
}
