//! Grey TIFF images and stacks.

mod chunk;
mod describe;
mod hyperstack;
mod imagej;
mod ome;
mod read;
mod shaped;
mod slices;
mod write;

use std::io;
use std::path::Path;

use crate::arrays::Arrays;
use crate::encoder::{Appender, Encoder, Outline, Writable};
use crate::format::{Format, Formats};
use crate::images::{ImageFile, ImageFormat, PageDecoder, Stacks};
use crate::layouts::{self, Layout};
use crate::{Result, Staged};

pub(super) struct Tiff;

impl Format for Tiff {
    fn name(&self) -> &'static str {
        "tiff"
    }

    fn title(&self) -> Option<&'static str> {
        Some("TIFF")
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"]
    }

    fn open(&self, path: &Path, formats: Formats) -> Result<Box<dyn Arrays>> {
        Ok(Box::new(Stacks::of_file(path, formats)?))
    }

    fn layouts(&self) -> &'static [Layout] {
        &[layouts::folder::read]
    }

    fn as_images(&self) -> Option<&'static dyn ImageFormat> {
        Some(&Self)
    }
}

impl ImageFormat for Tiff {
    fn extensions(&self) -> &'static [&'static str] {
        &["tif", "tiff", "btf", "tf8"]
    }

    fn describe(&self, path: &Path) -> Result<ImageFile> {
        describe::describe(path)
    }

    fn decoder(&self, path: &Path) -> Result<Box<dyn PageDecoder>> {
        Ok(Box::new(read::Reader::open(path)?))
    }
}

impl Writable for Tiff {
    fn extensions(&self) -> &'static [&'static str] {
        &["tif", "tiff"]
    }

    fn start(&self, staged: &mut Staged, outline: Outline) -> io::Result<Box<dyn Encoder>> {
        match staged.folder().zip(staged.numbering().cloned()) {
            Some((folder, numbering)) => Ok(Box::new(slices::Slices::new(folder, numbering, outline)?)),
            None => Appender::NativeEndian.after(&write::header(outline, "")?, staged),
        }
    }
}
