//! The files of Zeiss Xradia microscopes: a scan in `.txrm`, one image in `.xrm`, and a volume in `.txm`.

mod container;
mod frames;
mod geometry;

use std::path::Path;

use self::container::Container;
use self::frames::{Frames, IMAGES, REFERENCE};
use crate::arrays::Arrays;
use crate::contents::{Contents, guarded};
use crate::format::{Format, Formats};
use crate::layouts::Layout;
use crate::{Acquisition, GeometryFile, Result};

pub(super) struct Zeiss;

impl Format for Zeiss {
    fn name(&self) -> &'static str {
        "txrm"
    }

    fn title(&self) -> Option<&'static str> {
        Some(".txrm")
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"\xd0\xcf\x11\xe0"]
    }

    fn open(&self, path: &Path, _: Formats) -> Result<Box<dyn Arrays>> {
        Ok(Box::new(Frames::open(path)?))
    }

    fn layouts(&self) -> &'static [Layout] {
        &[|contents, key| guarded(&contents.path, || acquisition(contents, key))]
    }

    fn geometry(&self, path: &Path) -> Result<Option<GeometryFile>> {
        guarded(path, || {
            let mut container = Container::open(path)?;
            let planned = container.integer("ImageInfo/NoOfImages")?.unwrap_or(0) as usize;
            let listed = container.floats("ImageInfo/Angles")?.len();
            geometry::read(&mut container, planned.min(listed)).map(Some)
        })
    }
}

fn acquisition(contents: &Contents, key: Option<&str>) -> Result<Option<Acquisition>> {
    let Some(projections) = contents.find(IMAGES).filter(|_| key.is_none_or(|key| key == IMAGES)).cloned() else {
        return Ok(None);
    };
    let mut container = Container::open(&contents.path)?;
    let views = if projections.shape.len() == 3 { projections.shape[0] } else { 1 };
    let angles = container.floats("ImageInfo/Angles")?;
    let turns = angles.iter().take(views).any(|&angle| angle != angles[0]);
    let is_volume = contents.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("txm"));
    if is_volume || !turns {
        return Ok(Some(Acquisition { projections, ..Acquisition::default() }));
    }

    let GeometryFile { setup, mut doubts, .. } = geometry::read(&mut container, views)?;
    let is_flattened = container.integer("ImageInfo/OriginalDataRefCorrected")? == Some(1);
    let flats = contents.find(REFERENCE).filter(|_| !is_flattened).cloned();
    let named = container.text("ImageInfo/ReferenceFile")?;
    if flats.is_none() && !is_flattened && !named.is_empty() {
        doubts.push(format!(
            "the file names the reference image {named} but does not hold it; give that as the flat field"
        ));
    }
    doubts.extend(exposure_doubt(&mut container, views, flats.is_some())?);
    Ok(Some(Acquisition {
        layout: Some("Zeiss"),
        projections,
        flats,
        are_counts: true,
        are_shifts_signed: true,
        setup,
        doubts,
        ..Acquisition::default()
    }))
}

/// Another exposure adds a constant to a view's line integrals, which only air at the detector's sides can show.
fn exposure_doubt(container: &mut Container, views: usize, has_flats: bool) -> Result<Option<String>> {
    let mut exposures = container.floats("ImageInfo/ExpTimes")?;
    exposures.truncate(views);
    let Some(&first) = exposures.first() else { return Ok(None) };
    if exposures.iter().any(|&other| geometry::differ(first, other)) {
        return Ok(Some("the exposure changes from view to view, which only the level of air corrects".into()));
    }
    let of_reference = container.nonzero("ReferenceData/ExpTime")?.or(container.nonzero("MultiReferenceData/ExpTime")?);
    Ok(of_reference.filter(|&other| has_flats && geometry::differ(first, other)).map(|other| {
        format!(
            "the reference was exposed for {other} s and the views for {first} s, which only the level of air corrects"
        )
    }))
}
