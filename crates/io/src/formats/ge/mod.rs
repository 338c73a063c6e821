//! The `.pca` headers of GE's and Waygate's phoenix scanners, beside TIFF files that the scanner has already flattened.

mod header;
mod logged;

use std::path::Path;

use self::header::Pca;
use crate::arrays::Arrays;
use crate::contents::Contents;
use crate::format::{Format, Formats, Probe};
use crate::images::{Stacks, series};
use crate::layouts::Layout;
use crate::scanner::{self, Header};
use crate::{Acquisition, Error, ErrorKind, GeometryFile, Result, names};

pub(super) struct Ge;

impl Format for Ge {
    fn name(&self) -> &'static str {
        "pca"
    }

    fn title(&self) -> Option<&'static str> {
        Some(".pca")
    }

    fn claims_file(&self, probe: &mut Probe) -> Result<bool> {
        let has_extension = probe.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("pca"));
        let header = Header::parse(&Header::probed_text(probe)?, '=');
        Ok(has_extension || header.has("Version-pca") || header.has("FOD") && header.has("VoxelSizeX"))
    }

    fn open(&self, path: &Path, formats: Formats) -> Result<Box<dyn Arrays>> {
        // A header whose geometry is unusable is refused before its thousands of images are opened.
        let count = Pca::read(path)?.count;
        let name = names::to_text(path.file_stem().unwrap_or_default());
        let mut found = Vec::from_iter(scanner::numbered(path, &name, count, formats)?);
        if found.is_empty() {
            // The header does not name its images, so after it has been renamed only their number tells them.
            found = series::in_folder(scanner::folder_of(path), &formats.image_extensions())?;
            found.retain(|series| (count..=count + 1).contains(&series.files.len()));
            found.truncate(usize::from(found.len() == 1));
        }
        Ok(Box::new(Stacks::of_series(found, formats)))
    }

    fn layouts(&self) -> &'static [Layout] {
        &[acquisition]
    }

    fn geometry(&self, path: &Path) -> Result<Option<GeometryFile>> {
        let Pca { setup, mut doubts, detector_moves, .. } = Pca::read(path)?;
        if let Some(most) = detector_moves.iter().map(|columns| columns.abs()).reduce(f64::max) {
            doubts.push(format!(
                "the detector shifts in each view, by up to {most:.1} columns; the scanner undoes that in its images, \
                 so the shifts are applied only if the images beside the header still show them"
            ));
        }
        Ok(Some(GeometryFile { setup, doubts, ..GeometryFile::default() }))
    }
}

fn acquisition(contents: &mut Contents, _: Option<&str>) -> Result<Option<Acquisition>> {
    let Pca { count, setup, white_level, detector_moves, doubts } = Pca::read(&contents.path)?;
    let projections = scanner::projections(contents, count)?;
    if let Some(name) = projections.missing_frame() {
        // With the closing frame the number of files would still fit the logs, and each later view would get a wrong line of them.
        let message = format!("the frame {name} is missing from the series; restore it");
        return Err(Error::new(ErrorKind::Io, message));
    }
    Ok(Some(Acquisition {
        layout: Some("GE phoenix"),
        projections,
        white_level,
        are_counts: true,
        is_nominal: true,
        detector_moves,
        setup,
        doubts,
        ..Acquisition::default()
    }))
}
