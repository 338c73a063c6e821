//! The geometry files of the Reconstruction Toolkit, RTK. They place each view, and leave the detector's cells to the projections.

mod xml;

use std::path::{Path, PathBuf};

use crate::contents::Contents;
use crate::format::{Format, Probe};
use crate::input::InputFile;
use crate::{Acquisition, GeometryFile, Result, Setup, names, text};

/// The name of the root lies within this many bytes, even after a long comment.
const START_LEN: u64 = 4096;

pub(super) struct Rtk;

impl Format for Rtk {
    fn name(&self) -> &'static str {
        "rtk"
    }

    fn claims_file(&self, probe: &mut Probe) -> Result<bool> {
        is_geometry(&mut probe.file)
    }

    fn geometry(&self, path: &Path) -> Result<Option<GeometryFile>> {
        read(path).map(Some)
    }
}

fn is_geometry(file: &mut InputFile) -> Result<bool> {
    let start = text::decode(&file.bytes_at(0, START_LEN)?).unwrap_or_default();
    Ok(start.trim_start().starts_with('<') && start.to_lowercase().contains(&xml::ROOT.to_lowercase()))
}

fn read(path: &Path) -> Result<GeometryFile> {
    let (geometry, doubts) = xml::parse(&text::read(path)?)?;
    Ok(GeometryFile { setup: geometry.orbit(), doubts, rtk: Some(geometry), ..GeometryFile::default() })
}

/// The geometry file in the folder of some projections, if there is exactly one.
pub(super) fn file_beside(projections: &Path) -> Option<PathBuf> {
    let mut files = names::files_beside(projections);
    files.retain(|file| {
        file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xml"))
            && InputFile::open(file).and_then(|mut file| is_geometry(&mut file)).unwrap_or(false)
    });
    files.pop().filter(|_| files.is_empty())
}

/// An array is a scan if the geometry beside it has as many views. Volumes often lie in the same folder.
pub(super) fn acquisition(contents: &mut Contents, key: Option<&str>) -> Result<Option<Acquisition>> {
    let Some(path) = file_beside(&contents.path) else { return Ok(None) };
    let projections = contents.select(key)?;
    let mut file = read(&path).map_err(|error| error.at(&path))?;
    let views = file.rtk.as_ref().map(|geometry| geometry.views.len());
    if projections.shape.len() != 3 || views != Some(projections.shape[0]) {
        return Ok(None);
    }
    let mut scan = Acquisition { layout: Some("RTK"), projections, ..Acquisition::default() };
    file.fit_to_detector(&Setup::default(), Some(&mut scan)).map_err(|error| error.at(&path))?;
    Ok(Some(Acquisition { setup: file.setup, doubts: file.doubts, are_shifts_signed: true, ..scan }))
}
