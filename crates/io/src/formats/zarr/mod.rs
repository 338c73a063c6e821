//! Zarr: a folder with JSON that describes each array, and a file for each of its chunks.

mod array;
mod codec;
mod listing;
mod metadata;
mod ome;
mod pyramid;
mod write;

use std::io;
use std::path::Path;

use crate::arrays::Arrays;
use crate::encoder::{Encoder, Outline, Writable};
use crate::format::{Format, Formats};
use crate::layouts::{self, Layout};
use crate::{Result, Staged};

pub(super) struct Zarr;

impl Format for Zarr {
    fn name(&self) -> &'static str {
        "zarr"
    }

    fn claims_folder(&self, path: &Path) -> bool {
        metadata::NODE_FILES.iter().any(|name| path.join(name).exists())
    }

    fn open(&self, path: &Path, _: Formats) -> Result<Box<dyn Arrays>> {
        Ok(Box::new(listing::Listing::open(path)?))
    }

    fn layouts(&self) -> &'static [Layout] {
        &[layouts::exchange::read]
    }
}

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
