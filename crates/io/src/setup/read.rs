//! Reads a geometry from any file that states one.

use std::path::Path;

use super::{GeometryFile, Setup, toml_read};
use crate::{Result, formats, text};

impl GeometryFile {
    /// Reads our TOML, or the header of a Nikon, Bruker, GE or Tescan scanner. It may be UTF-8 or UTF-16, with keys in any letter case.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        read_any(path).map_err(|error| error.at(path))
    }
}

impl Setup {
    /// Reads a [`GeometryFile`], and keeps only the geometry.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        GeometryFile::read(path).map(|file| file.setup)
    }

    /// Reads the text of a geometry file.
    pub fn from_toml(text: &str) -> Result<Self> {
        toml_read::parse(text, Path::new("")).map(|file| file.setup)
    }
}

fn read_any(path: &Path) -> Result<GeometryFile> {
    if let Some(format) = formats::READ.recognise(path)?
        && let Some(header) = format.geometry(path)?
    {
        return Ok(header);
    }
    toml_read::parse(&text::read(path)?, path.parent().unwrap_or(Path::new("")))
}
