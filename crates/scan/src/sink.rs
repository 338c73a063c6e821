//! Where a result goes.

use std::ops::Range;
use std::path::Path;

use raysum::geometry::Grid;
use raysum_io::{ArrayFormat, ArrayWriter, CentralSlices, Coding, GrayScale, Output, Placement, Staged, memory};

use crate::error::{Result, fail};
use crate::export::conversion::{self, Conversion};
use crate::export::spool::Spool;
use crate::machine::Number;
use crate::message::{Message, message};
use crate::options::export::ExportOptions;
use crate::options::recon::ReconOptions;
use crate::record::facts::{ExportFacts, Record};

/// The shape of a result and, if it is a volume, where it lies.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Layout {
    /// `[slice, row, col]` or `[view, row, col]`. A 2-D input gives `[row, col]` or `[view, col]`.
    pub shape: Vec<usize>,
    /// The size of a voxel, and the volume's centre.
    pub placement: Option<Placement>,
    /// What the options ask the sink to make of the values.
    pub(crate) conversion: Conversion,
}

impl Layout {
    pub(crate) fn of_volume(grid: &Grid, is_2d: bool) -> Self {
        let shape = grid.shape();
        let placement = Some(Placement { voxel: grid.voxel(), offset: grid.offset() });
        Self { shape: shape[usize::from(is_2d && shape[0] == 1)..].to_vec(), placement, ..Self::default() }
    }

    pub(crate) fn of_projections([views, rows, cols]: [usize; 3], is_2d: bool) -> Self {
        Self { shape: if is_2d && rows == 1 { vec![views, cols] } else { vec![views, rows, cols] }, ..Self::default() }
    }

    /// Masks and scales whole slices, of which the first value is number `first` of the volume. It returns how many it masked.
    fn convert<T: Number>(&self, first: usize, values: &mut [T]) -> Result<usize> {
        let Some(Placement { voxel, offset }) = self.placement else { return Ok(0) };
        let size = std::array::from_fn(|axis| self.shape.iter().rev().nth(axis).copied().unwrap_or(1));
        self.conversion.apply(&Grid::new(size, voxel)?.with_offset(offset)?, first, values)
    }

    fn slice_len(&self) -> usize {
        self.shape.iter().rev().take(2).product()
    }

    /// Refuses what only a file can be given.
    fn check_for_memory(&self) -> Result<()> {
        if let Some(output_type) = self.conversion.options.output_type.filter(|own| own.is_integer()) {
            fail!([output_type = output_type.name()] " is for a file, and this result stays in memory");
        }
        Ok(())
    }
}

/// Takes a result as it is made, in C order and from its start to its end.
///
/// It is given attenuation. The [`ExportOptions`] are applied by the sinks of this crate, so a sink of your own gets them by handing the
/// layout and the values on to a [`FileSink`] or a [`Volume`].
pub trait Sink<T> {
    /// Hears once, before any values, what is to come. This is the place to refuse it.
    fn begin(&mut self, layout: &Layout) -> Result<()>;

    /// Takes whole slices or views, whose first value is number `first` of the result.
    fn write(&mut self, first: usize, values: &[T]) -> Result<()>;

    /// Offers the memory of some values, so that they are computed in place and never [written](Self::write).
    fn lend(&mut self, _values: Range<usize>) -> Option<&mut [T]> {
        None
    }

    /// The bytes that it holds while it takes a volume of `[slices, rows, cols]`. They count against the limit on memory.
    fn working_bytes(&self, _shape: [usize; 3]) -> u128 {
        0
    }
}

/// The bytes that a sink holds while it takes a volume of `[slices, rows, cols]` with these options.
pub(crate) fn sink_bytes<T>(sink: &dyn Sink<T>, options: &ReconOptions, shape: [usize; 3]) -> u128 {
    sink.working_bytes(shape) + conversion::working_bytes::<T>(&options.export, shape)
}

/// Writes a whole result that the core has not checked for overflow.
pub(crate) fn write_finite<T: Number>(sink: &mut dyn Sink<T>, values: &[T]) -> Result<()> {
    if !values.iter().fold(true, |all, value| all & value.is_finite()) {
        let remedy =
            if size_of::<T>() == 4 { message!("use "[precision = "f64"]) } else { message!("scale the input down") };
        fail!("the result is too large for its number type; "(remedy));
    }
    sink.write(0, values)
}

/// A slice of yours, which must have exactly the result's length.
impl<T: Copy> Sink<T> for &mut [T] {
    fn begin(&mut self, layout: &Layout) -> Result<()> {
        layout.check_for_memory()?;
        if layout.conversion.options.changes_values() {
            fail!([mask] " and " [water] " are for a file, and this result goes into an array of yours");
        }
        let shape = &layout.shape;
        let len = self.len();
        if shape.iter().product::<usize>() != len {
            fail!("the result has the shape {shape:?}, but there is room for {len} values");
        }
        Ok(())
    }

    fn write(&mut self, first: usize, values: &[T]) -> Result<()> {
        let Some(place) = self.lend(first..first + values.len()) else { fail!("these values lie beyond the result") };
        place.copy_from_slice(values);
        Ok(())
    }

    fn lend(&mut self, values: Range<usize>) -> Option<&mut [T]> {
        self.get_mut(values)
    }
}

/// A result in memory. The default is an empty one, which as a [`Sink`] takes any.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Volume<T> {
    /// Its shape and place.
    pub layout: Layout,
    /// Its values, in C order.
    pub values: Vec<T>,
}

impl<T: Number> Sink<T> for Volume<T> {
    fn begin(&mut self, layout: &Layout) -> Result<()> {
        layout.check_for_memory()?;
        self.values = memory::zeros("the result", &layout.shape)?;
        self.layout = layout.clone();
        Ok(())
    }

    fn write(&mut self, first: usize, values: &[T]) -> Result<()> {
        Sink::write(&mut self.values.as_mut_slice(), first, values)?;
        self.layout.convert(first, &mut self.values[first..first + values.len()]).map(drop)
    }

    fn lend(&mut self, values: Range<usize>) -> Option<&mut [T]> {
        self.values.get_mut(values).filter(|_| !self.layout.conversion.options.changes_values())
    }
}

/// Writes a result to a file, and draws a preview of it. Dropping it leaves neither.
#[derive(Debug)]
pub struct FileSink<'a, T> {
    array: Option<(&'a Output, ArrayFormat)>,
    previews: Vec<&'a Output>,
    layout: Layout,
    /// Started by the first values, so that a job that is killed before them leaves nothing.
    writer: Option<ArrayWriter<'a, T>>,
    slices: Option<CentralSlices>,
    /// Its window is missing until it has been found.
    coding: Coding,
    /// Holds the values meanwhile.
    spool: Option<Spool>,
    /// The voxels that the mask has set to air.
    masked: usize,
}

impl<'a, T: Number> FileSink<'a, T> {
    /// The name's ending gives the format: `.tif`, `.nrrd`, `.h5`, `.mrc`, `.mha`, `.zarr` or `.npy`, or `.png` for the preview alone.
    /// A name such as `s_####.tif` gives numbered slices.
    pub fn new(output: &'a Output) -> Result<Self> {
        let array = ArrayFormat::of(output.name()).map(|format| (output, format));
        if array.is_none() && !is_png(output) {
            let name = output.name().display();
            fail!(
                [output] " {name}: cannot write this format; "
                "end the name in .tif, .nrrd, .h5, .mrc, .mha, .zarr or .npy, or in .png for a preview"
            );
        }
        let is_numbered = output.name().file_name().is_some_and(|name| name.to_string_lossy().contains("##"));
        if is_numbered && array.is_none_or(|(_, format)| format != ArrayFormat::Tiff) {
            let name = output.name().display();
            fail!([output] " {name}: numbered slices are TIFF files; end the name in .tif");
        }
        let previews = Vec::from_iter(array.is_none().then_some(output));
        Ok(Self {
            array,
            previews,
            layout: Layout::default(),
            writer: None,
            slices: None,
            coding: Coding::default(),
            spool: None,
            masked: 0,
        })
    }

    /// Also draws the image, or the three central slices of the volume.
    pub fn with_preview(mut self, output: &'a Output) -> Result<Self> {
        if !is_png(output) {
            let name = output.name().display();
            fail!([preview] " {name}: previews are PNG files; end the name in .png");
        }
        self.previews.push(output);
        Ok(self)
    }

    /// Makes the hidden file or folder that is filled, unless that is done, and gives its path for a signal handler to remove. The first
    /// values make it otherwise. Integers whose window is to be found have none until the last values have come.
    pub fn start(&mut self) -> Result<Option<&Path>> {
        let awaits_window = self.spool.is_some() && self.coding.window.is_none();
        if let Some((output, format)) = self.array.filter(|_| self.writer.is_none() && !awaits_window) {
            let Layout { shape, placement, .. } = &self.layout;
            self.writer = Some(ArrayWriter::with_coding(output, format, shape, *placement, self.coding)?);
        }
        Ok(self.writer.as_ref().and_then(ArrayWriter::temporary_path))
    }

    /// Writes the values that have waited for their window, and adds the window and the clipped share to the record of the run.
    pub fn flush(&mut self, record: &mut Record) -> Result<()> {
        self.empty_spool()?;
        let options = ExportOptions { window: self.coding.window, ..self.layout.conversion.options };
        let count = self.layout.shape.iter().product::<usize>() as f64;
        let is_clipped = options.output_type.is_some_and(|own| own.is_integer());
        let clipped = self.writer.as_ref().filter(|_| is_clipped).map(ArrayWriter::clipped);
        let clipped = clipped.map(|counts| counts.map(|clipped| clipped as f64 / count));
        let facts = ExportFacts { options, clipped, masked: self.masked as f64 / count };
        record.export = (options != ExportOptions::default()).then_some(facts);
        Ok(())
    }

    /// Ends the files, which appear when they are committed.
    pub fn finish(mut self) -> Result<Vec<Staged<'a>>> {
        self.empty_spool()?;
        let mut staged = Vec::from_iter(self.writer.map(ArrayWriter::finish).transpose()?);
        if let Some(slices) = self.slices {
            let picture = slices.picture(self.coding.window.map(|[black, white]| GrayScale::new(black, white)))?;
            for preview in self.previews {
                staged.push(preview.stage(|file| picture.write_png(file))?);
            }
        }
        Ok(staged)
    }

    fn empty_spool(&mut self) -> Result<()> {
        let Some(spool) = self.spool.take() else { return Ok(()) };
        if self.coding.window.is_none() {
            fail!("the last slices of the volume were never written");
        }
        spool.replay(self.layout.slice_len(), |slice| self.store(slice))
    }

    /// Takes values that are masked and in their unit.
    fn pass_on(&mut self, values: &[T]) -> Result<()> {
        self.slices.iter_mut().for_each(|slices| slices.add(values));
        let Some(spool) = &mut self.spool else { return self.store(values) };
        self.coding.window = spool.add(values)?;
        Ok(())
    }

    fn store(&mut self, values: &[T]) -> Result<()> {
        self.start()?;
        Ok(self.writer.iter_mut().try_for_each(|writer| writer.write(values))?)
    }
}

impl<T: Number> Sink<T> for FileSink<'_, T> {
    fn begin(&mut self, layout: &Layout) -> Result<()> {
        let Conversion { options, scratch, .. } = &layout.conversion;
        self.coding.output_type = options.output_type;
        self.coding.window = options.window;
        self.coding.is_hounsfield = options.water.is_some();
        if let Some((output, format)) = self.array {
            let len = layout.shape.iter().product();
            self.spool = options.lacks_window().map(|own| Spool::new::<T>(own, len, scratch.as_deref())).transpose()?;
            // This comes second, since the spool may have taken room on the same disk.
            ArrayWriter::<T>::check(output, format, &layout.shape, layout.placement, self.coding)?;
        }
        self.slices = (!self.previews.is_empty()).then(|| CentralSlices::new(&layout.shape)).transpose()?;
        self.layout = layout.clone();
        Ok(())
    }

    fn write(&mut self, first: usize, values: &[T]) -> Result<()> {
        if !self.layout.conversion.options.changes_values() {
            return self.pass_on(values);
        }
        let slice_len = self.layout.slice_len();
        let mut converted = Vec::new();
        for (first, slice) in (first..).step_by(slice_len).zip(values.chunks(slice_len)) {
            slice.clone_into(&mut converted);
            self.masked += self.layout.convert(first, &mut converted)?;
            self.pass_on(&converted)?;
        }
        Ok(())
    }

    fn working_bytes(&self, shape: [usize; 3]) -> u128 {
        let [nz, ny, nx] = shape.map(|len| len as u128);
        // The three central slices, with the copies that drawing them makes.
        let preview = if self.previews.is_empty() { 0 } else { 12 * (nx * ny + (nx + ny) * nz) };
        let format = match self.array {
            // The sums and the means of one slice of each coarser level.
            Some((_, ArrayFormat::Zarr)) => 6 * nx * ny,
            // A slice that is rounded to single precision.
            Some((_, ArrayFormat::Mrc)) if size_of::<T>() > 4 => 4 * nx * ny,
            _ => 0,
        };
        preview + format
    }
}

fn is_png(output: &Output) -> bool {
    output.name().extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"))
}

/// Refuses an output, which `option` names, that would replace one of the files that are read.
pub fn check_spared(option: &str, output: &Output, inputs: &[impl AsRef<Path>]) -> Result<()> {
    if let Some(input) = inputs.iter().map(AsRef::as_ref).find(|input| input.exists() && output.replaces(input)) {
        let name = output.name().display();
        let input = input.display();
        fail!((Message::option(option, None)) " {name} would overwrite the input {input}; choose another name");
    }
    Ok(())
}
