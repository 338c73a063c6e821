//! The settings that Tescan's and XRE's scanners write beside their raw projections, flat fields and dark fields.
//!
//! `Acquisition settings XRE.txt` has sections of `key = value` lines, and `scan settings.txt` states the same as `key : value`.

use std::path::Path;

use crate::arrays::Arrays;
use crate::contents::Contents;
use crate::format::{Format, Formats, Probe};
use crate::images::Stacks;
use crate::layouts::Layout;
use crate::scanner::{self, Header};
use crate::{Acquisition, BeamKind, Center, Error, GeometryFile, Result, Setup, ViewAngles, text};

/// How the names of the flat and the dark fields begin.
const FLAT: &str = "io";
const DARK: &str = "di";

/// The section of the geometry.
const GEOMETRY: &str = "CT-parameters IN";

/// The settings of that section that change the image unless they are 0.
const UNAPPLIED: [&str; 7] = ["Tilt", "Direction", "bhc", "bhc2", "Scatter", "Phase delta", "EFOV axis"];

pub(super) struct Tescan;

impl Format for Tescan {
    fn name(&self) -> &'static str {
        "tescan"
    }

    fn title(&self) -> Option<&'static str> {
        Some("Tescan settings")
    }

    fn claims_file(&self, probe: &mut Probe) -> Result<bool> {
        let text = Header::probed_text(probe)?;
        let summary = Header::parse(&text, ':');
        let is_summary = summary.has("COR") && (summary.has("ScanID") || summary.has("SOD"));
        Ok(is_summary || has_sections(&text))
    }

    fn open(&self, path: &Path, formats: Formats) -> Result<Box<dyn Arrays>> {
        let settings = Settings::read(path)?;
        let mut found = Vec::from_iter(scanner::numbered(path, &settings.prefix, settings.count, formats)?);
        // The projections must be the first array, so fields without them are not opened.
        if !found.is_empty() {
            found.extend(scanner::numbered(path, FLAT, settings.count, formats)?);
            found.extend(scanner::numbered(path, DARK, settings.count, formats)?);
        }
        Ok(Box::new(Stacks::of_series(found, formats)))
    }

    fn layouts(&self) -> &'static [Layout] {
        &[acquisition]
    }

    fn geometry(&self, path: &Path) -> Result<Option<GeometryFile>> {
        let Settings { setup, doubts, .. } = Settings::read(path)?;
        Ok(Some(GeometryFile { setup, doubts, ..GeometryFile::default() }))
    }
}

fn acquisition(contents: &mut Contents, _: Option<&str>) -> Result<Option<Acquisition>> {
    let Settings { count, arc, mut setup, mut doubts, .. } = Settings::read(&contents.path)?;
    // The last frame is at the last angle, whether or not the settings count it.
    let projections = scanner::projections(contents, count + 1)?;
    if projections.shape.len() == 3 && projections.shape[0] == count + 1 {
        setup.angles = Some(spread_over(arc, count + 1));
    }
    let mut field = |prefix: &str, kind: &str| {
        let found = contents.entries()[1..].iter().find(|entry| entry.key.to_lowercase().starts_with(prefix));
        doubts.extend(
            found.is_none().then(|| format!("there is no {kind} field {prefix}000000.tif beside the settings")),
        );
        found.cloned()
    };
    let flats = field(FLAT, "flat");
    let darks = field(DARK, "dark");
    Ok(Some(Acquisition {
        layout: Some("Tescan"),
        projections,
        flats,
        darks,
        are_counts: true,
        is_nominal: true,
        setup,
        doubts,
        ..Acquisition::default()
    }))
}

fn has_sections(text: &str) -> bool {
    let is_known = |title: &str| [GEOMETRY, "Scantype"].iter().any(|known| title.eq_ignore_ascii_case(known));
    text.lines().filter_map(|line| line.trim().strip_prefix('[')?.strip_suffix(']')).any(is_known)
}

/// The angles of `count` views, of which the first and the last lie at the ends of an arc.
fn spread_over([first, last]: [f64; 2], count: usize) -> ViewAngles {
    scanner::even_degrees(first, (last - first) / (count.max(2) - 1) as f64, count)
}

/// What either kind of file states.
struct Settings {
    count: usize,
    /// The first and the last angle, in our sense.
    arc: [f64; 2],
    /// How the names of the projections begin.
    prefix: String,
    setup: Setup,
    doubts: Vec<String>,
}

impl Settings {
    fn read(path: &Path) -> Result<Self> {
        let text = text::read(path)?;
        let is_summary = !has_sections(&text);
        let header = Header::parse(&text, if is_summary { ':' } else { '=' });
        let geometry = header.section(GEOMETRY);
        check_circular(&header, &text)?;

        let count_keys = ["total projections", "number projections", "# projections"];
        let usual_key = if is_summary { "# projections" } else { "total projections" };
        let count = header.count(count_keys.into_iter().find(|key| header.has(key)).unwrap_or(usual_key))?;
        let arc = arc(&header, &geometry)?;
        let pitch = geometry.positive(if is_summary { "Binned pixel size" } else { "Pixel size" })?;
        let sod = geometry.positive("SOD")?;
        let sdd = geometry.positive("SDD")?;
        let center = geometry.nonzero("COR")?;
        let mut setup = Setup {
            beam: Some(BeamKind::Cone),
            sod: Some(sod),
            sdd: Some(sdd),
            detector: if is_summary { region(&header)? } else { header.detector("Columns", "Rows")? },
            pitch: vec![pitch; 2],
            center: center.map(Center::At),
            center_row: geometry.nonzero("VC")?,
            angles: Some(spread_over(arc, count)),
            ..Setup::default()
        };
        // HC is the column that the beam meets squarely.
        let columns_beside = center.zip(geometry.nonzero("HC")?).map(|(center, square)| center - square);
        setup.axis_shift = columns_beside.and_then(|columns| scanner::axis_shift(&setup, columns * pitch * sod / sdd));

        let mut doubts = geometry.unapplied(&UNAPPLIED);
        if let Some(parts) = header.number("nr of sections")?.filter(|&parts| parts > 1.0) {
            doubts.push(format!("this is one part of a scan in {parts} parts, which are not joined"));
        }
        let voxel = geometry.nonzero("Voxel size")?.map(|size| if is_summary { size / 1000.0 } else { size });
        if let Some(voxel) = voxel.filter(|voxel| (voxel * sdd / sod / pitch - 1.0).abs() > 0.01) {
            doubts
                .push(format!("the header's voxel of {voxel} mm does not fit its pixel of {pitch} mm, which is used"));
        }
        let prefix = header.text("File base name").or(header.text("basename")).unwrap_or("scan_").to_owned();
        Ok(Self { count, arc, prefix, setup, doubts })
    }
}

fn check_circular(header: &Header, text: &str) -> Result<()> {
    // The summary names the kind of scan on the line after this key.
    let mut after_key = text.lines().skip_while(|line| !line.trim().to_lowercase().starts_with("scan type"));
    let summarised = after_key.nth(1);
    let script = header.section("Scantype");
    let kinds = [header.text("Vertical mode"), script.text("name"), summarised]
        .map(|kind| kind.unwrap_or_default().trim().to_lowercase());
    match kinds.iter().find(|kind| kind.contains("heli") || kind.contains("spiral")) {
        Some(kind) => Err(Error::unsupported(format!(
            "the scan is {kind:?}, and only circular scans are read from the settings; \
             name the folder of the images, and state the geometry"
        ))),
        None => Ok(()),
    }
}

/// The first and the last angle, in our sense.
fn arc(header: &Header, geometry: &Header) -> Result<[f64; 2]> {
    let first = geometry.number("Start angle")?.unwrap_or(0.0);
    let last = geometry.number("Last angle")?.filter(|&last| last != first);
    let last = last.ok_or_else(|| {
        Error::malformed("has no Last angle beyond its Start angle; it may be cut off, so copy it again")
    })?;
    // The stage of a UniTOM turns against our angles, and that of a FleX-ray, which XRE built earlier, turns with them.
    let is_reversed = header.text("Scanner type").is_some_and(|model| model.to_lowercase().contains("tom"));
    Ok([first, last].map(|angle| if is_reversed { -angle } else { angle }))
}

/// The images' `[cols, rows]`, from the region of the panel that was read and its binning. It is empty if they are not stated.
fn region(summary: &Header) -> Result<Vec<usize>> {
    let Some((line, text)) = summary.line("ROI (LTRB)").filter(|_| summary.text("Binning value").is_some()) else {
        return Ok(Vec::new());
    };
    let binning = summary.count("Binning value")?;
    let edges: Option<Vec<u16>> = text.split([',', ';']).map(|edge| edge.trim().parse().ok()).collect();
    match edges.as_deref() {
        Some(&[left, top, right, bottom]) if left < right && top <= bottom => {
            Ok([right - left, bottom - top].map(|span| ((usize::from(span) + 1) / binning).max(1)).into())
        }
        _ => Err(Error::malformed(format!("line {line}: the region is {text:?}, not left, top, right and bottom"))),
    }
}
