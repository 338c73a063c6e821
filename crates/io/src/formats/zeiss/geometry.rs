//! The geometry that a Zeiss file states.
//!
//! The first row of an image is its bottom, so the rows rise along z as ours do.

use super::container::Container;
use super::frames;
use crate::{AngleValues, BeamKind, Error, GeometryFile, Result, Setup, ViewAngles};

/// The value of `XrayGeometry` for a projection microscope. The others have a zone plate, and see parallel rays.
const CONE: u32 = 1;

/// A setting that differs by this share from view to view, or from that of the reference, is said to differ.
const MOST_SPREAD: f64 = 1e-3;

/// The settings of Zeiss's own reconstruction that change its image unless they are 0.
const UNAPPLIED: [&str; 2] = ["BeamHardening", "RotationAngle"];

/// The geometry of the first `views`.
pub(super) fn read(container: &mut Container, views: usize) -> Result<GeometryFile> {
    let mut doubts = Vec::new();
    let [rows, cols] = frames::frame_shape(container)?;
    let mut setup = Setup { beam: Some(BeamKind::Parallel), detector: vec![cols, rows], ..Setup::default() };
    let mut magnification = 1.0;
    if is_cone(container)? {
        let sod = distance(container, "StoRADistance", views, &mut doubts)?;
        let sdd = sod + distance(container, "DtoRADistance", views, &mut doubts)?;
        setup.beam = Some(BeamKind::Cone);
        setup.sod = Some(sod);
        setup.sdd = Some(sdd);
        magnification = sdd / sod;
    }
    setup.pitch = Vec::from_iter(frames::pixel_size(container)?.map(|at_axis| at_axis * magnification));

    // The sample turns by these angles, which is the scanner turning the other way.
    let turns = per_view(container, "ImageInfo/Angles", views)?;
    let values = AngleValues::List(turns.iter().map(|turn| 0.0 - turn).collect());
    setup.angles = (!turns.is_empty()).then_some(ViewAngles { values, in_degrees: true });

    // These are the moves that put each picture back in its place.
    let across = per_view(container, "Alignment/X-Shifts", views)?;
    let along = per_view(container, "Alignment/Y-Shifts", views)?;
    if across.iter().chain(&along).any(|&shift| shift != 0.0) {
        let displacement = |moves: &[f64], view: usize| 0.0 - moves.get(view).unwrap_or(&0.0);
        setup.view_shifts = (0..views).map(|view| [displacement(&across, view), displacement(&along, view)]).collect();
    }
    doubts.extend(unapplied(container)?);
    Ok(GeometryFile { setup, doubts, ..GeometryFile::default() })
}

/// Files from before `XrayGeometry` have a distance of 1 or 0 where there is none.
fn is_cone(container: &mut Container) -> Result<bool> {
    Ok(match container.integer("ImageInfo/XrayGeometry")? {
        Some(geometry) => geometry == CONE,
        None => container.nonzero("ImageInfo/StoRADistance")?.is_some_and(|distance| distance.abs() != 1.0),
    })
}

/// A number for each view, or none if the setting is absent. A scan that was stopped lists more numbers than it has views.
fn per_view(container: &mut Container, name: &str, views: usize) -> Result<Vec<f64>> {
    let mut values = container.floats(name)?;
    if (1..views).contains(&values.len()) {
        return Err(Error::damaged(format_args!("its {name} has {} numbers for {views} images", values.len())));
    }
    values.truncate(views);
    if !values.iter().all(|value| value.is_finite()) {
        return Err(Error::damaged(format_args!("its {name} are not all finite")));
    }
    Ok(values)
}

/// In mm from the axis. The source's is stored as a negative position.
fn distance(container: &mut Container, name: &str, views: usize, doubts: &mut Vec<String>) -> Result<f64> {
    let setting = format!("ImageInfo/{name}");
    let first = container.nonzero(&setting)?;
    let first = first.ok_or_else(|| Error::malformed(format!("is a cone-beam scan, but its {name} is absent or 0")))?;
    if container.floats(&setting)?.iter().take(views).any(|&other| differ(first, other)) {
        doubts.push(format!("the file's {name} changes from view to view; that of the first, {first}, is used"));
    }
    Ok(first.abs())
}

pub(super) fn differ(one: f64, other: f64) -> bool {
    (one - other).abs() > MOST_SPREAD * one.abs()
}

fn unapplied(container: &mut Container) -> Result<Vec<String>> {
    let mut doubts = Vec::new();
    // Other readers disagree on the sign of this shift, and the data can tell.
    if let Some(shift) = container.nonzero("AutoRecon/CenterShift")?.or(container.nonzero("ReconSettings/CenterShift")?)
    {
        doubts.push(format!(
            "the file's CenterShift of {shift} is not applied; by default the centre is found from the data"
        ));
    }
    for name in UNAPPLIED {
        let stated = container.nonzero(&format!("ReconSettings/{name}"))?;
        doubts.extend(stated.map(|value| format!("the file's {name} of {value} is not applied")));
    }
    Ok(doubts)
}
