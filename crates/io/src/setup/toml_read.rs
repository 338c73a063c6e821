//! Reads our geometry files.

use std::path::{Path, PathBuf};

use toml::de::DeValue;

use super::toml_write::VERSION;
use super::{AngleValues, BeamKind, Center, GeometryFile, Setup, ViewAngles};
use crate::{Error, Result, names, read_angles, read_per_view, toml_text};

const KEYS: &str = "version, beam, sod, sdd, helix_feed, detector, detector_shape, pitch, center, center_row, size, voxel, \
                    volume_offset, detector_roll, detector_tilt, detector_slant, axis_shift, laminography, view_shifts, \
                    vectors, matrices, and angles_deg or angles_rad";

/// What a value must be, to follow "must be".
type Parsed<T> = std::result::Result<T, &'static str>;

/// `folder` is where the files that it names are looked for.
pub(super) fn parse(text: &str, folder: &Path) -> Result<GeometryFile> {
    let at = |offset: usize, complaint: String| toml_text::error_at(text, offset, complaint);
    let table = toml_text::parse(text)?;
    let mut items: Vec<_> =
        table.iter().map(|(key, value)| (toml_text::plain(key.get_ref()), key.span().start, value.get_ref())).collect();
    // A later version may have keys that this one would call misspelt.
    items.sort_by_key(|(key, offset, _)| (key != "version", *offset));
    let mut setup = Setup::default();
    let mut angle_file = None;
    let mut view_files = Vec::new();
    for (i, (key, offset, value)) in items.iter().enumerate() {
        let subject = |key: &str| key.trim_end_matches("_deg").trim_end_matches("_rad").to_owned();
        if items[..i].iter().any(|(other, ..)| subject(other) == subject(key)) {
            return Err(at(*offset, format!("this states the {} a second time; keep one", subject(key))));
        }
        let parsed = match key.as_str() {
            "version" => match count(value) {
                Ok(version) if version as i64 > VERSION => {
                    let message = format!(
                        "is a geometry of version {version}, and this raysum reads up to {VERSION}; update raysum"
                    );
                    return Err(Error::unsupported(message));
                }
                other => other.map(drop),
            },
            "beam" => (BeamKind::ALL.iter().find(|beam| is_word(value, beam.name())))
                .map(|&beam| setup.beam = Some(beam))
                .ok_or("\"parallel\", \"fan\" or \"cone\""),
            "detector_shape" => (["flat", "arc"].into_iter().find(|shape| is_word(value, shape)))
                .map(|shape| setup.is_arc = Some(shape == "arc"))
                .ok_or("\"flat\" or \"arc\""),
            "sod" => length(value).map(|sod| setup.sod = Some(sod)),
            "sdd" => length(value).map(|sdd| setup.sdd = Some(sdd)),
            "helix_feed" => number(value).map(|feed| setup.helix_feed = Some(feed)),
            "center" if is_word(value, "auto") => Ok(Center::Auto).map(|center| setup.center = Some(center)),
            "center" => {
                number(value).map(|col| setup.center = Some(Center::At(col))).map_err(|_| "a column or \"auto\"")
            }
            "center_row" => number(value).map(|row| setup.center_row = Some(row)),
            "detector" => list(value, 1, 2, count).map(|size| setup.detector = size),
            "pitch" => list(value, 1, 2, length).map(|pitch| setup.pitch = pitch),
            "size" => list(value, 1, 3, count).map(|size| setup.size = size),
            "voxel" => list(value, 1, 3, length).map(|voxel| setup.voxel = voxel),
            "volume_offset" => list(value, 2, 3, number).map(|offset| setup.volume_offset = offset),
            "angles_deg" | "angles_rad" => angles(value, folder, &mut angle_file)?
                .map(|values| setup.angles = Some(ViewAngles { values, in_degrees: key == "angles_deg" })),
            "detector_roll" => number(value).map(|degrees| setup.detector_roll = Some(degrees)),
            "detector_tilt" => number(value).map(|degrees| setup.detector_tilt = Some(degrees)),
            "detector_slant" => number(value).map(|degrees| setup.detector_slant = Some(degrees)),
            "axis_shift" => number(value).map(|shift| setup.axis_shift = Some(shift)),
            "laminography" => number(value).map(|degrees| setup.laminography = Some(degrees)),
            "view_shifts" => per_view(key, value, folder, &mut view_files)?.map(|all| setup.view_shifts = all),
            "vectors" => per_view(key, value, folder, &mut view_files)?.map(|all| setup.vectors = all),
            "matrices" => per_view(key, value, folder, &mut view_files)?.map(|all| setup.matrices = all),
            _ => return Err(at(*offset, format!("the keys are {KEYS}"))),
        };
        parsed.map_err(|requirement| at(*offset, format!("{key} must be {requirement}")))?;
    }
    if setup == Setup::default() {
        return Err(Error::malformed(format!("states no geometry; the keys are {KEYS}")));
    }
    Ok(GeometryFile { setup, angle_file, view_files, doubts: Vec::new(), rtk: None })
}

fn is_word(value: &DeValue, word: &str) -> bool {
    value.as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case(word))
}

fn number(value: &DeValue) -> Parsed<f64> {
    let number = match value {
        DeValue::Integer(whole) => i64::from_str_radix(whole.as_str(), whole.radix()).ok().map(|whole| whole as f64),
        DeValue::Float(float) => float.as_str().parse().ok(),
        DeValue::String(text) => text.trim().parse().ok(),
        _ => None,
    };
    number.filter(|number| number.is_finite()).ok_or("a finite number, written like -12.5")
}

fn length(value: &DeValue) -> Parsed<f64> {
    Some(number(value)?).filter(|&length| length > 0.0).ok_or("above 0")
}

fn count(value: &DeValue) -> Parsed<usize> {
    let is_count = |number: &f64| (1.0..1e15).contains(number) && number.fract() == 0.0;
    number(value).ok().filter(is_count).map(|count| count as usize).ok_or("a whole number from 1 on")
}

/// A list, one value, or text such as `256x256`.
fn list<T>(value: &DeValue, least: usize, most: usize, item: fn(&DeValue) -> Parsed<T>) -> Parsed<Vec<T>> {
    let items: Vec<T> = match value {
        DeValue::Array(items) => items.iter().map(|value| item(value.get_ref())).collect(),
        DeValue::String(text) => text.split(['x', 'X']).map(|part| item(&DeValue::String(part.into()))).collect(),
        single => item(single).map(|item| vec![item]),
    }?;
    Some(items).filter(|items| (least..=most).contains(&items.len())).ok_or("a list with one value for each axis")
}

/// A list of `N` numbers for each view, or the name of a file that holds them.
fn per_view<const N: usize>(
    key: &str,
    value: &DeValue,
    folder: &Path,
    files: &mut Vec<PathBuf>,
) -> Result<Parsed<Vec<[f64; N]>>> {
    /// A matrix may be written as a list of its rows.
    fn flattened(value: &DeValue) -> Parsed<Vec<f64>> {
        match value {
            DeValue::Array(items) => {
                Ok(items.iter().map(|item| flattened(item.get_ref())).collect::<Parsed<Vec<_>>>()?.concat())
            }
            single => Ok(vec![number(single)?]),
        }
    }
    match value {
        DeValue::String(name) => {
            let file = names::locate(folder, name);
            files.push(file.clone());
            read_per_view(file, None).map(Ok)
        }
        DeValue::Array(views) if !views.is_empty() => {
            let read = views.iter().enumerate().map(|(view, numbers)| {
                let numbers = flattened(numbers.get_ref()).ok().and_then(|numbers| numbers.try_into().ok());
                numbers.ok_or_else(|| {
                    Error::malformed(format!("view {view} of {key} must be a list of {N} finite numbers"))
                })
            });
            read.collect::<Result<_>>().map(Ok)
        }
        _ => Ok(Err("a list with a list of numbers for each view, or the name of a file")),
    }
}

fn angles(value: &DeValue, folder: &Path, file: &mut Option<PathBuf>) -> Result<Parsed<AngleValues>> {
    const FORMS: &str = "a list, { start = 0, step = 1.5 } with or without a count, or the name of a file";
    let even = |parts: [Option<&DeValue>; 3], len: usize| match parts {
        [Some(start), Some(step), views] if len == 2 + usize::from(views.is_some()) => {
            Ok(AngleValues::Even { start: number(start)?, step: number(step)?, count: views.map(count).transpose()? })
        }
        _ => Err(FORMS),
    };
    Ok(match value {
        DeValue::Array(_) => list(value, 1, usize::MAX, number).map(AngleValues::List).map_err(|_| FORMS),
        DeValue::Table(table) => {
            let find = |name: &str| table.iter().find(|(key, _)| key.get_ref().eq_ignore_ascii_case(name));
            even(["start", "step", "count"].map(|name| find(name).map(|(_, value)| value.get_ref())), table.len())
        }
        DeValue::String(text) if text.contains(':') && !names::locate(folder, text).exists() => {
            let parts: Vec<DeValue> = text.split(':').map(|part| DeValue::String(part.into())).collect();
            even([0, 1, 2].map(|i| parts.get(i)), parts.len()).map_err(|_| FORMS)
        }
        DeValue::String(name) => Ok(AngleValues::List(read_angles(file.insert(names::locate(folder, name)), None)?)),
        _ => Err(FORMS),
    })
}
