//! Finds the arrays of a store.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value as Json;

use super::array::Array;
use super::metadata::{self, Node};
use super::ome::Level;
use crate::arrays::Arrays;
use crate::bundle::STORE_MARK;
use crate::dense::Target;
use crate::element::sealed::Destination;
use crate::entry::Scalar;
use crate::{Entry, Error, Result, Span, memory};

#[derive(Default)]
pub(super) struct Listing {
    entries: Vec<Entry>,
    /// For each entry, its array unless that cannot be read.
    readable: Vec<Option<Readable>>,
    /// The folders that have been listed, since links may lead round in a circle.
    seen: BTreeSet<PathBuf>,
}

struct Readable {
    array: Array,
    /// The stored axis of each of the entry's.
    axes: Vec<usize>,
}

/// A group above the folder in hand.
struct Ancestor<'a> {
    attributes: &'a Json,
    /// The way from it down to that folder.
    path: String,
}

impl Listing {
    pub fn open(root: &Path) -> Result<Self> {
        // One level of a pyramid may be opened alone, and its group has the size of its voxels.
        let resolved = fs::canonicalize(root).map_err(Error::reading)?;
        let parent = resolved.parent().and_then(|parent| Node::read(parent).ok()?);
        let path = resolved.file_name().unwrap_or_default().to_string_lossy();
        let ancestors =
            Vec::from_iter(parent.iter().map(|own| Ancestor { attributes: &own.attributes, path: path.to_string() }));
        let mut listing = Self::default();
        listing.add(root, "", &ancestors)?;
        Ok(listing)
    }

    /// Adds the array in a folder, or all those below it.
    fn add(&mut self, folder: &Path, key: &str, ancestors: &[Ancestor]) -> Result<()> {
        let Some(Node { array, attributes }) = Node::read(folder)? else { return Ok(()) };
        if let Some(description) = array {
            let (entry, readable) = describe(folder, key, &description, &attributes, ancestors);
            self.entries.push(entry);
            self.readable.push(readable);
            return Ok(());
        }
        if !self.seen.insert(fs::canonicalize(folder).map_err(Error::reading)?) {
            return Ok(());
        }
        let items = fs::read_dir(folder).map_err(Error::reading)?;
        let names = items.map(|item| Ok(item?.file_name())).collect::<std::io::Result<BTreeSet<_>>>();
        for name in names.map_err(Error::reading)?.iter().filter_map(|name| name.to_str()) {
            let below = |path: &str| if path.is_empty() { name.to_owned() } else { format!("{path}/{name}") };
            let mut above = Vec::from_iter(ancestors.iter().map(|own| Ancestor { path: below(&own.path), ..*own }));
            above.push(Ancestor { attributes: &attributes, path: name.into() });
            self.add(&folder.join(name), &below(key), &above)?;
        }
        Ok(())
    }
}

fn describe(
    folder: &Path,
    key: &str,
    description: &Json,
    attributes: &Json,
    ancestors: &[Ancestor],
) -> (Entry, Option<Readable>) {
    let mut array = match metadata::array(folder, description) {
        Ok(array) => array,
        Err(error) => {
            // With two axes it is still chosen by default, and so its problem is told.
            let shape = metadata::shape(description).unwrap_or(vec![0; 2]);
            return (Entry::new(key, &shape, metadata::dtype(description)).with_problem(&error), None);
        }
    };
    let axes = kept_axes(&array.shape);
    let kept = |lengths: &[usize]| Vec::from_iter(axes.iter().map(|&axis| lengths[axis]));
    let mut entry = Entry::new(key, &kept(&array.shape), array.chunk.dense.element.name());
    if !array.chunk.codecs.is_empty() {
        entry.packed = kept(&array.chunk.shape);
        // The stored chunk, the decoded one, and a codec's copy.
        entry.buffer_bytes = 3 * array.chunk.len();
    }
    apply_attributes(attributes, &mut entry);
    if let Some(level) = ancestors.iter().find_map(|own| Level::find(own.attributes, &own.path)) {
        level.apply(&axes, &mut entry);
    }
    // We write every chunk, while others leave out those that hold only the fill value.
    if ancestors.last().is_some_and(|group| group.attributes.get(STORE_MARK).is_some())
        && description["fill_value"].is_null()
    {
        array.fill = None;
    }
    if memory::count(&array.shape) == 1 {
        entry.value = only_value(&array).map(|value| Scalar::Number(array.chunk.dense.element, value));
    }
    (entry, Some(Readable { array, axes }))
}

/// OME-Zarr often gives a volume axes for one time and one channel. Such axes of length 1 are dropped until three are left.
fn kept_axes(shape: &[usize]) -> Vec<usize> {
    let rank = shape.len();
    let single = (0..rank.saturating_sub(2)).filter(|&axis| shape[axis] == 1);
    let dropped = BTreeSet::from_iter(single.take(rank.saturating_sub(3)));
    (0..rank).filter(|axis| !dropped.contains(axis)).collect()
}

fn apply_attributes(attributes: &Json, entry: &mut Entry) {
    for (name, value) in attributes.as_object().into_iter().flatten() {
        entry.attributes.extend(value.as_str().map(|text| (name.clone(), text.to_owned())));
    }
    for (name, neutral) in [("scale_factor", 1.0), ("add_offset", 0.0)] {
        if let Some(value) = attributes[name].as_f64().filter(|&value| value != neutral) {
            entry.doubts.push(format!("the {name} of {value} that the file states is not applied"));
        }
    }
    // The rest are those of `raysum.distributed`, whose lists are x, y and z in mm.
    let Some(is_complete) = attributes["complete"].as_bool().filter(|_| attributes.get("voxel").is_some()) else {
        return;
    };
    let numbers =
        |name: &str| Vec::from_iter(attributes[name].as_array().into_iter().flatten().filter_map(Json::as_f64));
    entry.voxel = numbers("voxel").try_into().ok();
    let offset = numbers("volume_offset");
    if offset.iter().any(|&part| part != 0.0) {
        entry.doubts.push(format!("the file's volume_offset puts its centre at {offset:?}, which is not applied"));
    }
    if !is_complete {
        let error = Error::malformed("the run that writes it has not finished; wait for it, or run it again");
        *entry = std::mem::take(entry).with_problem(&error);
    }
}

fn only_value(array: &Array) -> Option<f64> {
    let rank = array.shape.len();
    let mut value = [0.0];
    let mut target = Target { values: Destination::F64(&mut value), start: 0, strides: &vec![1; rank] };
    array.read(&vec![Span::all(1); rank], &mut target).ok()?;
    Some(value[0])
}

impl Arrays for Listing {
    fn entries(&self) -> &[Entry] {
        &self.entries
    }

    fn read(&mut self, index: usize, spans: &[Span], target: Target) -> Result<()> {
        let Readable { array, axes } =
            self.readable[index].as_ref().ok_or_else(|| Error::damaged("the array has no values"))?;
        let mut stored_spans = vec![Span::all(1); array.shape.len()];
        let mut strides = vec![1; array.shape.len()];
        for (own, &axis) in axes.iter().enumerate() {
            stored_spans[axis] = spans[own];
            strides[axis] = target.strides[own];
        }
        array.read(&stored_spans, &mut Target { strides: &strides, ..target })
    }
}
