//! What a `.pca` header and the files beside it state of a scan.

use std::path::Path;

use super::logged::{self, Log};
use crate::scanner::{self, Header};
use crate::{AngleValues, BeamKind, Center, Error, Result, Setup, ViewAngles};

/// Logged angles are taken if one departs from the even ones by this share of a step. Their rounding is far less.
const MOST_DEPARTURE: f64 = 0.1;

/// What the maker's reconstruction corrects, as its `.pcr` file states it. The last is the number of points of its drift correction.
const PCR_SETTINGS: [&str; 3] = ["BHC_Param", "ObjectRotation", "SCO_NumPoints"];

pub(super) struct Pca {
    /// The views, without the one that closes the turn.
    pub count: usize,
    pub setup: Setup,
    pub white_level: Option<f64>,
    /// In columns, for each view. It is empty if the detector stood still.
    pub detector_moves: Vec<f64>,
    pub doubts: Vec<String>,
}

impl Pca {
    pub fn read(path: &Path) -> Result<Self> {
        let header = Header::read(path)?;
        let mut doubts = doubts(&header)?;
        // The maker's reconstruction writes this file. A scan needs none, so one that cannot be read is no error.
        let pcr = logged::beside(path, "pcr").and_then(|pcr| Header::read(&pcr).ok());
        let mut setup = orbit(&header, pcr.as_ref())?;
        let count = header.section("CT").count("NumberImages")?;
        let log = Log::read(path, count, setup.pitch[0], &mut doubts);
        check_circular(&header, log.as_ref())?;
        setup.angles = Some(angles(&header, count, log.as_ref())?);

        let corrections = pcr.as_ref().unwrap_or(&header).in_use(&PCR_SETTINGS);
        if !corrections.is_empty() {
            doubts.push(format!(
                "the settings of the maker's reconstruction are not applied: {}",
                corrections.join(", ")
            ));
        }
        let white_level = header.section("Image").number("FreeRay")?.filter(|&level| level > 0.0);
        let detector_moves = log.map_or(Vec::new(), |log| log.detector_moves);
        Ok(Self { count, setup, white_level, detector_moves, doubts })
    }
}

/// All of the geometry but its angles.
fn orbit(header: &Header, pcr: Option<&Header>) -> Result<Setup> {
    let geometry = header.section("Geometry");
    let sod = geometry.positive("FOD")?;
    let sdd = geometry.positive("FDD")?;
    let detector = header.section("Image").detector("DimX", "DimY")?;

    // The voxel follows every kind of binning, while the detector's pixel is that of the panel.
    let panel = header.section("Detector");
    let width = geometry.positive("VoxelSizeX")? * sdd / sod;
    let height = geometry.number("VoxelSizeY")?.filter(|&size| size > 0.0).map_or(width, |size| size * sdd / sod);
    let pitch = vec![unrounded(width, panel.number("PixelsizeX")?), unrounded(height, panel.number("PixelsizeY")?)];

    // The axis is calibrated in columns from `cx`. The value is 0 until someone has measured it.
    let measured = pcr.and_then(|pcr| pcr.nonzero("CorrectionValue").ok().flatten());
    let offset = measured.or(geometry.nonzero("CalibValue")?);
    let center = geometry.number("cx")?.zip(offset).map(|(cx, offset)| Center::At((1e3 * (cx + offset)).round() / 1e3));
    let center_row = geometry.number("cy")?;
    let beam = Some(BeamKind::Cone);
    Ok(Setup { beam, sod: Some(sod), sdd: Some(sdd), detector, pitch, center, center_row, ..Setup::default() })
}

/// A pitch that comes from a rounded voxel, as the whole number of the panel's pixels that it stands for.
fn unrounded(pitch: f64, pixel: Option<f64>) -> f64 {
    let binned = pixel.map(|pixel| pixel * (pitch / pixel).round());
    binned.filter(|binned| (binned / pitch - 1.0).abs() < 1e-4).unwrap_or(pitch)
}

fn check_circular(header: &Header, log: Option<&Log>) -> Result<()> {
    let remedy = "only circular scans are read from a header, so name the folder of the images, and state the geometry";
    if header.section("CT").nonzero("NoRotation")?.is_some() {
        return Err(Error::unsupported(format!("says that the sample did not turn; {remedy}")));
    }
    match log.and_then(|log| log.is_stage_still) {
        Some(false) => {
            Err(Error::unsupported(format!("its .pcj log says that the stage moved, as in a helix; {remedy}")))
        }
        None if header.section("Trajectory").nonzero("Active")?.is_some() => {
            Err(Error::unsupported(format!("says that the scan follows a trajectory, such as a helix; {remedy}")))
        }
        _ => Ok(()),
    }
}

/// Even steps through the header's sector, unless the log shows others.
fn angles(header: &Header, count: usize, log: Option<&Log>) -> Result<ViewAngles> {
    let sector = header.section("CT").nonzero("RotationSector")?;
    let sector =
        sector.ok_or_else(|| Error::malformed("has no RotationSector; the header may be cut off, so copy it again"))?;
    let step = sector / count as f64;
    let Some(logged) = log.map(|log| &log.angles) else { return Ok(scanner::even_degrees(0.0, step, count)) };
    let start = logged[0];
    let is_even = |(view, angle): (usize, &f64)| {
        let departure = (angle - start - step * view as f64 + 180.0).rem_euclid(360.0) - 180.0;
        departure.abs() <= MOST_DEPARTURE * step.abs()
    };
    if logged.iter().enumerate().all(is_even) {
        return Ok(scanner::even_degrees(start, step, count));
    }
    Ok(ViewAngles { values: AngleValues::List(logged.clone()), in_degrees: true })
}

/// What the header itself states and is not applied.
fn doubts(header: &Header) -> Result<Vec<String>> {
    let mut doubts = header.section("Geometry").unapplied(&["DetectorRot", "Tilt"]);
    doubts.extend(header.section("Image").unapplied(&["Rotation", "MirrorX", "MirrorY"]));
    if header.section("Multiscan").nonzero("Active")?.is_some() {
        doubts.push("this is one part of a scan in several parts, which are not joined".into());
    }
    Ok(doubts)
}
