//! Writes each image of a stack to a numbered file of its own.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use super::write;
use crate::bundle::{Numbering, SLICE_MARK};
use crate::element::sealed::Values;
use crate::encoder::{Encoder, Images, Outline};

pub(super) struct Slices {
    folder: PathBuf,
    numbering: Numbering,
    /// The same for every slice.
    header: Vec<u8>,
    images: Images,
}

impl Slices {
    pub fn new(folder: PathBuf, numbering: Numbering, outline: Outline) -> io::Result<Self> {
        let [count, rows, cols] = outline.stack();
        let mark = format!("{SLICE_MARK}one of {count}\n");
        let header = write::header(Outline { shape: &[rows, cols], ..outline }, &mark)?;
        Ok(Self { folder, numbering, header, images: Images::new(outline) })
    }
}

impl Encoder for Slices {
    fn write(&mut self, _: &mut File, values: Values) -> io::Result<()> {
        self.images.add(values, |number, image| {
            let mut file = File::create_new(self.folder.join(self.numbering.name(number)))?;
            file.write_all(&self.header)?;
            file.write_all(image)?;
            // Network file systems report a full disk only here.
            file.sync_data()
        })
    }
}
