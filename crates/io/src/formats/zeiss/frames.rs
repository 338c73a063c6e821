//! The images and the reference images in a Zeiss file.

use std::path::Path;

use super::container::Container;
use crate::arrays::Arrays;
use crate::dense::{Dense, Target};
use crate::element::Element;
use crate::input::InputFile;
use crate::{Entry, Error, Result, Span};

pub(super) const IMAGES: &str = "images";
pub(super) const REFERENCE: &str = "reference";

/// In mm.
const MICROMETRE: f64 = 1e-3;

pub(super) struct Frames {
    container: Container,
    entries: Vec<Entry>,
    stacks: Vec<Stack>,
}

/// The streams that hold the frames of one array.
struct Stack {
    streams: Vec<String>,
    element: Element,
}

impl Frames {
    pub fn open(path: &Path) -> Result<Self> {
        let mut frames = Self { container: Container::open(path)?, entries: Vec::new(), stacks: Vec::new() };
        let container = &mut frames.container;
        // The images lie in folders of a hundred, and are counted from 1.
        let streams = present(container, |index| format!("ImageData{}/Image{}", index / 100 + 1, index + 1));
        if streams.is_empty() {
            return Ok(frames);
        }
        let found = streams.len();
        let planned = container.integer("ImageInfo/NoOfImages")?.unwrap_or(0) as usize;
        let images = Stack { streams, element: container.element("ImageInfo/DataType")? };
        let mut entry = images.describe(IMAGES, container, InputFile::open(path)?.len())?;
        entry.voxel = pixel_size(container)?.map(|size| [size; 3]);
        if found < planned {
            entry.doubts.push(format!("the file holds only the first {found} of its {planned} images"));
        }
        let reference = reference(container)?;
        frames.entries.push(entry);
        frames.stacks.push(images);

        if let Some(reference) = reference {
            // A reference of another size must not keep the images from being read with another flat field.
            let described = reference.describe(REFERENCE, &mut frames.container, u64::MAX);
            frames.entries.push(described.unwrap_or_else(|error| Entry::new(REFERENCE, &[], "").with_problem(&error)));
            frames.stacks.push(reference);
        }
        Ok(frames)
    }
}

/// The size of a pixel at the rotation axis, in mm.
pub(super) fn pixel_size(container: &mut Container) -> Result<Option<f64>> {
    Ok(container.nonzero("ImageInfo/PixelSize")?.filter(|&size| size > 0.0).map(|size| size * MICROMETRE))
}

/// `[rows, cols]`.
pub(super) fn frame_shape(container: &mut Container) -> Result<[usize; 2]> {
    let rows = container.integer("ImageInfo/ImageHeight")?.unwrap_or(0);
    let cols = container.integer("ImageInfo/ImageWidth")?.unwrap_or(0);
    if rows == 0 || cols == 0 {
        return Err(Error::damaged("its images have no size"));
    }
    Ok([rows as usize, cols as usize])
}

/// The names of a numbered series of streams, up to the first that is missing.
fn present(container: &Container, name: impl Fn(usize) -> String) -> Vec<String> {
    (0..).map(name).take_while(|name| container.len(name).is_some()).collect()
}

/// The one image of the open beam, or else those that were taken at intervals during the scan.
fn reference(container: &mut Container) -> Result<Option<Stack>> {
    let (folder, streams) = match container.len("ReferenceData/Image") {
        Some(_) => ("ReferenceData", vec!["ReferenceData/Image".to_owned()]),
        None => ("MultiReferenceData", present(container, |index| format!("MultiReferenceData/Image{}", index + 1))),
    };
    if streams.is_empty() {
        return Ok(None);
    }
    let types = [format!("{folder}/DataType"), format!("{folder}/ImageInfo/DataType")];
    let stated = types.iter().find(|name| container.len(name).is_some());
    Ok(Some(Stack { streams, element: container.element(stated.map_or("ImageInfo/DataType", String::as_str))? }))
}

impl Stack {
    /// Refuses frames whose streams have another length than their shape needs, or that a file of this length cannot hold.
    fn describe(&self, key: &str, container: &mut Container, file_len: u64) -> Result<Entry> {
        let [rows, cols] = frame_shape(container)?;
        let shape = [self.streams.len(), rows, cols];
        let entry = Entry::new(key, if self.streams.len() == 1 { &shape[1..] } else { &shape }, self.element.name());
        entry.check_size(self.element, file_len, 1)?;
        let bytes = (rows * cols * self.element.size()) as u64;
        match self.streams.iter().find(|name| container.len(name) != Some(bytes)) {
            Some(name) => Err(Error::malformed(format!("its {name} is not {cols}x{rows} values of {}", entry.dtype))),
            None => Ok(entry),
        }
    }
}

impl Arrays for Frames {
    fn entries(&self) -> &[Entry] {
        &self.entries
    }

    fn read(&mut self, index: usize, spans: &[Span], mut target: Target) -> Result<()> {
        let Stack { streams, element } = &self.stacks[index];
        let shape = &self.entries[index].shape;
        let dense = Dense { element: *element, big_endian: false, fortran_order: false };
        if shape.len() == 2 {
            return dense.read(&mut self.container.stream(&streams[0])?, 0, shape, spans, target);
        }
        for (place, frame) in spans[0].iter().enumerate() {
            dense.read(
                &mut self.container.stream(&streams[frame])?,
                0,
                &shape[1..],
                &spans[1..],
                target.frame(place),
            )?;
        }
        Ok(())
    }
}
