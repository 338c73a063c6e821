//! Nikon's `.xtekct` headers: `Key=Value` lines beside a numbered series of TIFF files.

mod header;
mod logged;

use std::path::Path;

use self::header::Xtekct;
use crate::arrays::Arrays;
use crate::contents::Contents;
use crate::format::{Format, Formats, Probe};
use crate::images::Stacks;
use crate::layouts::Layout;
use crate::{Acquisition, GeometryFile, Result, scanner, text};

pub(super) struct Nikon;

impl Format for Nikon {
    fn name(&self) -> &'static str {
        "xtekct"
    }

    fn title(&self) -> Option<&'static str> {
        Some(".xtekct")
    }

    fn claims_file(&self, probe: &mut Probe) -> Result<bool> {
        let has_extension = probe.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xtekct"));
        let start = text::decode(&probe.start).unwrap_or_default();
        Ok(has_extension || start.trim_start().to_lowercase().starts_with("[xtekct]"))
    }

    fn open(&self, path: &Path, formats: Formats) -> Result<Box<dyn Arrays>> {
        let header = Xtekct::read(path)?;
        // A header whose geometry is unusable is refused before its thousands of images are opened.
        header.setup()?;
        let projections = header.projections(path, &formats.image_extensions())?;
        Ok(Box::new(Stacks::of_series(Vec::from_iter(projections), formats)))
    }

    fn layouts(&self) -> &'static [Layout] {
        &[acquisition]
    }

    fn geometry(&self, path: &Path) -> Result<Option<GeometryFile>> {
        geometry(&Xtekct::read(path)?, path).map(Some)
    }
}

fn geometry(header: &Xtekct, path: &Path) -> Result<GeometryFile> {
    let mut stated = GeometryFile { setup: header.setup()?, doubts: header.doubts()?, ..GeometryFile::default() };
    logged::apply(path, &mut stated);
    Ok(stated)
}

fn acquisition(contents: &mut Contents, _: Option<&str>) -> Result<Option<Acquisition>> {
    let header = Xtekct::read(&contents.path)?;
    let projections = scanner::projections(contents, header.0.count("Projections")?)?;
    let GeometryFile { setup, doubts, .. } = geometry(&header, &contents.path)?;
    Ok(Some(Acquisition {
        layout: Some("Nikon"),
        projections,
        white_level: header.0.number("WhiteLevel")?.filter(|&level| level > 0.0),
        are_counts: true,
        setup,
        doubts,
        ..Acquisition::default()
    }))
}
