//! `raysum info`.

use std::fmt::Display;
use std::path::Path;

use raysum_io::{Acquisition, AngleValues, BeamKind, Center, Entry, GeometryFile, Setup, Source};
use raysum_scan::inspect::{Described, Inspection, Values};
use raysum_scan::text::{rounded, sizes};
use raysum_scan::{CenterFrom, Error, ErrorKind, Result};

use crate::args::Request;
use crate::console::{print, spelled};

/// A beamline's file can hold thousands of single values.
const MOST_LINES: usize = 60;

pub fn run(request: &Request) -> Result<()> {
    let path = &request.path;
    let key = request.scan.input.key.as_deref();
    let mut source = match request.scan.input.open(path) {
        Err(error) if error.kind() == ErrorKind::Unrecognized => return describe_text(path, key, error),
        opened => opened?,
    };
    line("file", format_args!("{} ({})", path.display(), source.format()))?;
    if source.entries().is_empty()
        && let Ok(header) = GeometryFile::read(path)
    {
        describe_setup(&header.setup)?;
        header.doubts.iter().try_for_each(|doubt| line("note", doubt))?;
        let remedy = match source.format() {
            "rtk" => "name them as the input, and this file with --geometry",
            "txrm" => "this file holds none",
            _ => "put the scan's numbered TIFF files beside the header",
        };
        return line("needed", format_args!("the projections: {remedy}"));
    }
    list_arrays(&source)?;
    let scan = match source.acquisition(key) {
        Err(error) if error.kind() == raysum_io::ErrorKind::Key && key.is_none() => {
            return line("needed", "--key, to choose an array");
        }
        Err(error) if error.kind() == raysum_io::ErrorKind::Io && lacks_values(&source) => {
            describe_voxel(&source.entries()[0])?;
            return line("needed", "the file of its values");
        }
        found => found?,
    };
    if !scan.projections.key().is_empty() {
        line("selected", scan.projections.key())?;
    }
    describe_values(&mut source, &scan.projections)?;
    let has_angles = request.scan.geometry.angles.is_some() || request.scan.angle_file.is_some();
    if scan.projections.shape().len() < 2 && !has_angles {
        return Ok(());
    }
    describe_scan(&scan, &Inspection::of(source, &request.scan)?)
}

/// Whether a source is the header of one array that cannot be read.
fn lacks_values(source: &Source) -> bool {
    matches!(source.entries(), [only] if only.problem().is_some())
}

/// A file in no format of arrays may be a geometry, or a list of angles.
fn describe_text(path: &Path, key: Option<&str>, unrecognized: Error) -> Result<()> {
    let has_extension =
        |known: &[&str]| path.extension().is_some_and(|own| known.iter().any(|e| own.eq_ignore_ascii_case(e)));
    if has_extension(&["toml"]) {
        let setup = Setup::read(path)?;
        line("file", format_args!("{} (geometry)", path.display()))?;
        return describe_setup(&setup);
    }
    let list = raysum_io::read_angles(path, key).map_err(|error| match error.kind() {
        _ if !has_extension(&["txt", "csv", "tsv", "tlt"]) => unrecognized,
        raysum_io::ErrorKind::Key if key.is_none() => {
            Error::new(ErrorKind::Input, format!("{error}; choose one with --key"))
        }
        _ => error.into(),
    })?;
    line("file", format_args!("{} (text)", path.display()))?;
    line("angles", describe_list(list.into_iter()))
}

fn line(label: &str, text: impl Display) -> Result<()> {
    // A file's own names and strings must not steer the terminal.
    print(format_args!("{label:10}{}", text.to_string().replace(char::is_control, " ")))
}

fn list_arrays(source: &Source) -> Result<()> {
    let all = source.entries();
    let shown: Vec<&Entry> =
        all.iter().filter(|entry| all.len() <= MOST_LINES || entry.value().is_none()).take(MOST_LINES).collect();
    let width = shown.iter().map(|entry| entry.key().chars().count()).max().unwrap_or(0).min(60);
    for entry in &shown {
        let dtype = entry.dtype();
        let shape = entry.shape();
        let description = match (entry.value(), entry.problem()) {
            (Some(value), _) => format!("{dtype} = {value}"),
            (None, Some(problem)) => format!("{dtype} {shape:?} ({problem})"),
            (None, None) => format!("{dtype} {shape:?}"),
        };
        line("array", format!("{:width$}  {description}", entry.key()).trim_start())?;
    }
    if shown.len() < all.len() { line("array", format_args!("and {} more", all.len() - shown.len())) } else { Ok(()) }
}

fn describe_values(source: &mut Source, entry: &Entry) -> Result<()> {
    let values = Values::of(source, entry)?;
    let of_all = |count: usize| format!(" (in {count} of {} along the first axis)", entry.shape()[0]);
    let sampled = values.sampled.map(of_all).unwrap_or_default();
    if let Some([least, greatest]) = values.range {
        line("values", format_args!("{} to {}{sampled}", rounded(least), rounded(greatest)))?;
    }
    describe_voxel(entry)?;
    values.non_finite.map_or(Ok(()), |found| line("problem", found + &sampled))
}

fn describe_voxel(entry: &Entry) -> Result<()> {
    entry.voxel().map_or(Ok(()), |voxel| line("voxel", format_args!("{} mm", sizes(&voxel.map(rounded)))))
}

/// What is stated, with nothing filled in.
fn describe_setup(setup: &Setup) -> Result<()> {
    let mut rest = setup.clone();
    if let Some(angles) = rest.angles.take() {
        let unit = if angles.in_degrees { "degrees" } else { "radians" };
        let text = match angles.values {
            AngleValues::List(list) => describe_list(list.into_iter()),
            AngleValues::Even { start, step, count } => {
                format!(
                    "{}, from {start} in steps of {step}",
                    count.map_or("any number".into(), |count| count.to_string())
                )
            }
        };
        line("angles", format_args!("{text} ({unit})"))?;
    }
    describe_per_view(setup)?;
    rest.view_shifts.clear();
    rest.vectors.clear();
    rest.matrices.clear();
    rest.to_toml().lines().skip(2).try_for_each(|stated| line("stated", stated))?;
    match (setup.sod.zip(setup.sdd), setup.pitch.first()) {
        (Some((sod, sdd)), Some(pitch)) => line(
            "voxel",
            format_args!("{} mm at the axis, at a magnification of {}", rounded(pitch * sod / sdd), rounded(sdd / sod)),
        ),
        _ => Ok(()),
    }
}

fn describe_scan(scan: &Acquisition, inspection: &Inspection) -> Result<()> {
    let [views, rows, cols] = inspection.shape;
    let layout = scan.layout.unwrap_or("as projections");
    line("layout", format_args!("{layout}: {views} views, {rows} rows, {cols} columns"))?;
    for (label, frames) in [("flat", &scan.flats), ("dark", &scan.darks)] {
        frames.iter().try_for_each(|frames| line(label, format_args!("{} {:?}", frames.key(), frames.shape())))?;
    }
    scan.white_level.iter().try_for_each(|level| line("flat", level))?;
    match &inspection.geometry {
        Some(geometry) => describe_geometry(geometry)?,
        None => describe_setup(&inspection.stated)?,
    }
    inspection.needs.iter().try_for_each(|need| line("needed", spelled(need)))?;
    let Setup { pitch, vectors, matrices, .. } = &inspection.stated;
    if pitch.is_empty() && vectors.is_empty() && matrices.is_empty() {
        line("note", "the cells' size is not stated, so values will be per cell; --pitch gives it in mm")?;
    }
    let warnings = inspection.warnings.iter().map(|warning| warning.message());
    warnings
        .chain(inspection.refusal.as_ref().map(Error::message))
        .try_for_each(|problem| line("problem", spelled(problem)))
}

fn describe_geometry(geometry: &Described) -> Result<()> {
    let Described { setup, angles_deg, center_from, misfit, alignment, beam_hardening, .. } = geometry;
    if setup.vectors.is_empty() {
        describe_orbit(setup, angles_deg, *center_from)?;
    } else {
        line("beam", setup.beam.unwrap_or(BeamKind::Parallel).name())?;
        line("detector", format_args!("flat, {} cells", sizes(&setup.detector)))?;
    }
    describe_per_view(setup)?;
    alignment.iter().try_for_each(|found| line("aligned", found))?;
    if !beam_hardening.is_empty() {
        line("hardening", Vec::from_iter(beam_hardening.iter().map(f64::to_string)).join(","))?;
    }
    let voxel = sizes(&lengths(&setup.voxel));
    let offset = lengths(&setup.volume_offset).join(",");
    line("volume", format_args!("{} voxels of {voxel} mm, centred at {offset}", sizes(&setup.size)))?;
    misfit.map_or(Ok(()), |share| line("misfit", format_args!("{:.1}% of the data, noise aside", 100.0 * share)))
}

fn lengths(values: &[f64]) -> Vec<String> {
    values.iter().map(|&value| rounded(value)).collect()
}

fn describe_orbit(setup: &Setup, angles_deg: &[f64], center_from: CenterFrom) -> Result<()> {
    let mut source = setup.beam.unwrap_or(BeamKind::Parallel).name().to_owned();
    if let Some((sod, sdd)) = setup.sod.zip(setup.sdd) {
        source += &format!(", SOD {sod} mm, SDD {sdd} mm, magnification {}", rounded(sdd / sod));
    }
    if let Some(feed) = setup.helix_feed {
        source += &format!(", helix of {feed} mm a turn");
    }
    line("beam", source)?;
    line("angles", describe_list(angles_deg.iter().copied()) + " (degrees)")?;

    let shape = if setup.is_arc == Some(true) { "arc" } else { "flat" };
    let cells = sizes(&setup.detector);
    let pitch = sizes(&lengths(&setup.pitch));
    let row = setup.center_row.unwrap_or_default();
    line("detector", format_args!("{shape}, {cells} cells of {pitch} mm, central row {row}"))?;
    let origin = match center_from {
        CenterFrom::Data => "found from the data",
        CenterFrom::Given => "as stated",
        _ => "the middle; --center auto finds it",
    };
    if let Some(Center::At(center)) = setup.center {
        line("center", format_args!("column {center} ({origin})"))?;
    }

    let departures = [
        ("roll", setup.detector_roll, "degrees"),
        ("tilt", setup.detector_tilt, "degrees"),
        ("slant", setup.detector_slant, "degrees"),
        ("axis shift", setup.axis_shift, "mm"),
        ("laminography", setup.laminography, "degrees"),
    ];
    let stated =
        departures.into_iter().filter_map(|(name, value, unit)| Some(format!("{name} {} {unit}", rounded(value?))));
    let stated = Vec::from_iter(stated);
    if stated.is_empty() { Ok(()) } else { line("mounting", stated.join(", ")) }
}

/// Sums up the tables that have some numbers for each view.
fn describe_per_view(setup: &Setup) -> Result<()> {
    for (label, count) in [("vectors", setup.vectors.len()), ("matrices", setup.matrices.len())] {
        if count > 0 {
            line(label, format_args!("for {count} views"))?;
        }
    }
    let count = setup.view_shifts.len();
    if count == 0 {
        return Ok(());
    }
    let most = |axis: usize| rounded(setup.view_shifts.iter().map(|shift| shift[axis].abs()).fold(0.0, f64::max));
    line("shifts", format_args!("for {count} views, of up to {} columns and {} rows", most(0), most(1)))
}

fn describe_list(angles: impl Iterator<Item = f64> + Clone) -> String {
    let [first, last] = [angles.clone().next(), angles.clone().last()].map(|end| rounded(end.unwrap_or(0.0)));
    let steps = angles.clone().zip(angles.clone().skip(1)).map(|(angle, next)| next - angle);
    let steps = match extremes(steps).map(|(least, greatest)| (rounded(least), rounded(greatest))) {
        Some((least, greatest)) if least == greatest => format!(", in steps of {least}"),
        Some((least, greatest)) => format!(", in steps of {least} to {greatest}"),
        None => String::new(),
    };
    format!("{}, from {first} to {last}{steps}", angles.count())
}

fn extremes(values: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}
