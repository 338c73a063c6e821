//! Bruker SkyScan's `.log` files, beside a numbered series of TIFF files that the scanner has already flattened.

use std::path::Path;

use crate::arrays::Arrays;
use crate::contents::Contents;
use crate::format::{Format, Formats, Probe};
use crate::images::Stacks;
use crate::layouts::Layout;
use crate::scanner::{self, Header};
use crate::{Acquisition, BeamKind, Error, GeometryFile, Result, Setup, ViewAngles, names};

/// Optical scanners, and logs written to import other data, state a parallel beam by a source at least so many mm away.
const PARALLEL_FROM: f64 = 10_000.0;

/// What NRecon, the maker's program, adds to the log of the corrections that it made.
const NRECON_SETTINGS: [&str; 7] = [
    "Postalignment",
    "Sub-scan post alignment [0]",
    "Sub-scan post alignment [1]",
    "Beam Hardening Correction (%)",
    "Ring Artifact Correction",
    "Smoothing",
    "CS Static Rotation (deg)",
];

pub(super) struct Bruker;

impl Format for Bruker {
    fn name(&self) -> &'static str {
        "skyscan"
    }

    fn title(&self) -> Option<&'static str> {
        Some("SkyScan .log")
    }

    fn claims_file(&self, probe: &mut Probe) -> Result<bool> {
        let header = Header::parse(&Header::probed_text(probe)?, '=');
        let names_scanner = header.text("Scanner").is_some_and(|name| name.to_lowercase().starts_with("skyscan"));
        Ok(names_scanner || header.has("Object to Source (mm)"))
    }

    fn open(&self, path: &Path, formats: Formats) -> Result<Box<dyn Arrays>> {
        let log = Log::read(path)?;
        // A log whose geometry is unusable is refused before its thousands of images are opened.
        log.setup()?;
        let projections = scanner::numbered(path, &log.prefix, log.count()?, formats)?;
        Ok(Box::new(Stacks::of_series(Vec::from_iter(projections), formats)))
    }

    fn layouts(&self) -> &'static [Layout] {
        &[acquisition]
    }

    fn geometry(&self, path: &Path) -> Result<Option<GeometryFile>> {
        let log = Log::read(path)?;
        Ok(Some(GeometryFile { setup: log.setup()?, doubts: log.doubts(path)?, ..GeometryFile::default() }))
    }
}

fn acquisition(contents: &mut Contents, _: Option<&str>) -> Result<Option<Acquisition>> {
    let log = Log::read(&contents.path)?;
    if contents.entries().is_empty() && log.scan.says("Image Format", "BMP") {
        return Err(Error::unsupported("names BMP projections; convert them to TIFF, and keep their names"));
    }
    let count = log.count()?;
    let projections = scanner::projections(contents, count)?;
    let mut setup = log.setup()?;
    // Some models count a preview, `_arc.tif`, among the files.
    if projections.shape.len() == 3 && projections.shape[0] + 1 == count {
        setup.angles = Some(log.angles(count - 1)?);
    }
    if let [_, rows, _] = projections.shape[..] {
        setup.center_row = log.center_row(rows)?;
    }
    Ok(Some(Acquisition {
        layout: Some("Bruker SkyScan"),
        projections,
        white_level: log.scan.number("Reference Intensity")?.filter(|&level| level > 0.0 && log.is_flattened()),
        are_counts: true,
        is_nominal: true,
        setup,
        doubts: log.doubts(&contents.path)?,
        ..Acquisition::default()
    }))
}

struct Log {
    /// The section that the scanner writes.
    scan: Header,
    /// The section that NRecon adds.
    reconstruction: Header,
    /// How the names of the projections begin.
    prefix: String,
}

impl Log {
    fn read(path: &Path) -> Result<Self> {
        let header = Header::read(path)?;
        let scan = header.section("Acquisition");
        let own_name = || names::to_text(path.file_stem().unwrap_or_default());
        let prefix = scan.text("Filename Prefix").map_or_else(own_name, str::to_owned);
        Ok(Self { scan, reconstruction: header.section("Reconstruction"), prefix })
    }

    fn count(&self) -> Result<usize> {
        self.scan.count("Number of Files")
    }

    fn is_flattened(&self) -> bool {
        !self.scan.says("Flat Field Correction", "OFF")
    }

    /// The centre is left to the data, since the scanner does not log it.
    fn setup(&self) -> Result<Setup> {
        if let Some((line, path)) = self.scan.line("Scanning Trajectory")
            && !path.eq_ignore_ascii_case("round")
        {
            return Err(Error::unsupported(format!(
                "line {line}: the trajectory is {path:?}, and only round scans are read from a log; \
                 name the folder of the images, and state the geometry"
            )));
        }
        let sod = self.scan.positive("Object to Source (mm)")?;
        let pixel = self.pixel_at_axis()?;
        let mut setup = Setup {
            detector: self.scan.detector("Number of Columns", "Number of Rows")?,
            angles: Some(self.angles(self.count()?)?),
            ..Setup::default()
        };
        if let [_, rows] = setup.detector[..] {
            setup.center_row = self.center_row(rows)?;
        }
        if sod >= PARALLEL_FROM {
            return Ok(Setup { beam: Some(BeamKind::Parallel), pitch: vec![pixel; 2], ..setup });
        }
        // Old logs lack the camera's distance, or state 0. Any distance gives the same rays, since the pixel is stated at the axis.
        let sdd = self.scan.number("Camera to Source (mm)")?.filter(|&sdd| sdd >= sod).unwrap_or(sod);
        let pitch = pixel * sdd / sod;
        Ok(Setup { beam: Some(BeamKind::Cone), sod: Some(sod), sdd: Some(sdd), pitch: vec![pitch; 2], ..setup })
    }

    /// In mm. This is the calibrated size, from which NRecon computes its cone angles. The camera's own pixel is nominal, and
    /// differs from it by up to 8%.
    fn pixel_at_axis(&self) -> Result<f64> {
        let plain = self.scan.positive("Image Pixel Size (um)")?;
        // Where the two agree, the scaled size may have more digits.
        let scaled = self.scan.number("Scaled Image Pixel Size (um)")?.filter(|&scaled| agree(scaled, plain));
        Ok(scaled.unwrap_or(plain) / 1000.0)
    }

    fn angles(&self, count: usize) -> Result<ViewAngles> {
        let sense = match self.scan.line("Rotation Direction") {
            None => 1.0,
            Some((_, direction)) if ["CC", "CCW"].iter().any(|name| direction.eq_ignore_ascii_case(name)) => 1.0,
            Some((_, direction)) if direction.eq_ignore_ascii_case("CW") => -1.0,
            Some((line, other)) => {
                return Err(Error::malformed(format!("line {line}: the direction is {other:?}; write CC or CW")));
            }
        };
        let start = self.scan.number("Scanning Start Angle")?.unwrap_or(0.0);
        let step = self.scan.positive("Rotation Step (deg)")?;
        Ok(scanner::even_degrees(sense * start, sense * step, count))
    }

    /// The log counts its lines from the bottom of an image, whose first row is its top.
    fn center_row(&self, rows: usize) -> Result<Option<f64>> {
        Ok(self.scan.number("Optical Axis (line)")?.map(|line| rows as f64 - 1.0 - line))
    }

    /// What the log states and is not applied.
    fn doubts(&self, path: &Path) -> Result<Vec<String>> {
        let mut doubts = self.scan.unapplied(&["Image crop origin Y", "Table Feed (micron)"]);
        if let Some(parts) = self.scan.number("Number of connected scans")?.filter(|&parts| parts > 1.0) {
            let prefix = &self.prefix;
            doubts.push(format!(
                "the scan has {parts} parts, which are not joined; this is {prefix}, and each other part has a log of its own"
            ));
        }
        let positions = self.scan.number("Number Of Horizontal Offset Positions")?;
        if positions.is_some_and(|positions| positions > 1.0) || self.scan.says("Camera Offset", "ON") {
            doubts.push(
                "the camera was offset, and each image is taken to be a whole view that the scanner has joined".into(),
            );
        }
        if !self.is_flattened() {
            doubts.push("the scanner's flat field correction was off, so the images need a flat field".into());
        }
        if let Some(degrees) = self.scan.nonzero("Image Rotation")? {
            doubts.push(format!(
                "the header's Image Rotation of {degrees} is not applied, since the scanner is taken to have turned the images"
            ));
        }
        let plain = self.scan.positive("Image Pixel Size (um)")?;
        if self.scan.number("Scaled Image Pixel Size (um)")?.is_some_and(|scaled| !agree(scaled, plain)) {
            doubts.extend(self.scan.unapplied(&["Scaled Image Pixel Size (um)"]));
        }
        let drifts = format!("{}_TS.csv", self.prefix);
        if names::locate(scanner::folder_of(path), &drifts).is_file() && !self.scan.has("TS modified at") {
            doubts.push(format!("the thermal shifts in {drifts} are not applied"));
        }
        let corrections = self.reconstruction.in_use(&NRECON_SETTINGS);
        if !corrections.is_empty() {
            doubts.push(format!("NRecon's settings are not applied: {}", corrections.join(", ")));
        }
        Ok(doubts)
    }
}

/// Whether two sizes of a pixel differ only by rounding or by a fine calibration.
fn agree(one: f64, other: f64) -> bool {
    (one / other - 1.0).abs() < 0.02
}
