//! Zarr: a folder with JSON that describes each array, and a file for each of its chunks.

mod pyramid;
mod write;

use std::io;

use crate::Staged;
use crate::encoder::{Encoder, Outline, Writable};

pub(super) struct Zarr;

impl Writable for Zarr {
    fn extensions(&self) -> &'static [&'static str] {
        &["zarr"]
    }

    fn stored_count(&self, outline: Outline) -> u128 {
        write::extents(outline).into_iter().map(pyramid::Extent::stored_count).fold(0, u128::saturating_add)
    }

    fn start(&self, staged: &mut Staged, outline: Outline) -> io::Result<Box<dyn Encoder>> {
        let root = staged.folder().ok_or_else(|| io::Error::other("the name of a Zarr store must end in .zarr"))?;
        Ok(Box::new(write::Writer::create(&root, outline)?))
    }
}
