//! The ways in which instruments arrange a scan among the arrays of a file.

mod exchange;
mod fips;
mod folder;
mod nxtomo;

use crate::{AngleValues, Entry, Error, ErrorKind, Result, Setup, Source, ViewAngles, nikon, units};

/// What a [`Source`] holds of one scan.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Acquisition {
    /// The name of the arrangement that was recognised, such as `NXtomo`.
    pub layout: Option<&'static str>,
    /// `[view, row, col]` or `[view, col]`, if there is a layout. Otherwise it is the array as it is stored.
    pub projections: Entry,
    /// Frames of the open beam.
    pub flats: Option<Entry>,
    /// Frames without the beam.
    pub darks: Option<Entry>,
    /// What the open beam reads in frames that the scanner has already flattened.
    pub white_level: Option<f64>,
    /// Whether the projections are known to be a detector's counts.
    pub are_counts: bool,
    /// The geometry, as far as the file states it.
    pub setup: Setup,
    /// What was assumed or passed over, for the user to hear of.
    pub doubts: Vec<String>,
}

impl Source {
    /// The scan in this source. It recognises Data Exchange, NeXus NXtomo, the MATLAB structs of the Finnish Inverse Problems Society,
    /// Nikon's headers, and folders whose flat and dark fields are named so. Anything else is the array that [`select`](Self::select)
    /// gives.
    ///
    /// `key` names the projections, or the group of one scan among several.
    pub fn acquisition(&mut self, key: Option<&str>) -> Result<Acquisition> {
        let key = key.map(|key| key.trim_matches('/'));
        let found = match self.format() {
            "folder" => folder::read(self, key).map(Some),
            "xtekct" => self.nikon().map(Some),
            "hdf5" => nxtomo::read(self, key).transpose().or_else(|| exchange::read(self, key).transpose()).transpose(),
            "mat" => fips::read(self, key),
            _ => Ok(None),
        };
        let acquisition = match found.map_err(|error| error.at(&self.path))? {
            Some(acquisition) => acquisition,
            None => Acquisition { projections: self.select(key)?, ..Acquisition::default() },
        };
        self.check_readable(&acquisition.projections)?;
        Ok(acquisition)
    }

    fn nikon(&self) -> Result<Acquisition> {
        let header = nikon::Header::read(&self.path)?;
        let missing = "names projections that are not there; put the scan's numbered TIFF files beside it";
        Ok(Acquisition {
            layout: Some("Nikon"),
            projections: self.entries().first().cloned().ok_or_else(|| Error::new(ErrorKind::Io, missing))?,
            white_level: header.number("WhiteLevel")?.filter(|&level| level > 0.0),
            are_counts: true,
            setup: header.setup()?,
            doubts: header.doubts()?,
            ..Acquisition::default()
        })
    }

    /// The groups that hold an array named `name`, each with its closing `/`.
    fn groups_with(&self, name: &str) -> Vec<String> {
        let groups = self.entries().iter().filter_map(|entry| entry.key.strip_suffix(name));
        groups.filter(|group| group.is_empty() || group.ends_with('/')).map(str::to_owned).collect()
    }

    /// The first of these arrays that exists.
    fn first_of(&self, group: &str, names: &[&str]) -> Option<Entry> {
        names.iter().find_map(|name| self.find(&format!("{group}{name}"))).cloned()
    }

    /// The first of these lengths that has a value and a unit, in mm.
    fn length(&self, group: &str, names: &[&str]) -> Option<f64> {
        names.iter().find_map(|name| {
            let entry = self.find(&format!("{group}{name}"))?;
            let unit = units::millimetres(entry.attribute("units").or(entry.attribute("unit"))?)?;
            Some(unit * entry.number()?.abs()).filter(|&length| length > 0.0)
        })
    }

    /// A list of angles, in the unit that its attribute names. Without one, it is in degrees unless it spans no more than 2π.
    fn angles(&mut self, entry: &Entry, doubts: &mut Vec<String>) -> Result<Vec<f64>> {
        let values = self.read::<f64>(entry)?;
        let stated = entry.attribute("units").or(entry.attribute("unit"));
        let unit = stated.and_then(units::degrees).unwrap_or_else(|| {
            let span =
                values.iter().copied().fold(f64::MIN, f64::max) - values.iter().copied().fold(f64::MAX, f64::min);
            let unit = if values.len() >= 4 && span > 0.0 && span <= 2.01 * std::f64::consts::PI {
                "radians"
            } else {
                "degrees"
            };
            if stated.is_some() || unit == "radians" {
                doubts.push(format!("{} names no known unit, and is taken to be in {unit}", entry.key));
            }
            units::degrees(unit).unwrap_or(1.0)
        });
        Ok(values.into_iter().map(|angle| unit * angle).collect())
    }
}

fn in_degrees(angles: Vec<f64>) -> Option<ViewAngles> {
    Some(ViewAngles { values: AngleValues::List(angles), in_degrees: true })
}

/// The one scan that `key` names or, without a key, the only one. A scan is its group and the key of its projections.
fn choose(mut scans: Vec<(String, String)>, key: Option<&str>) -> Result<Option<(String, String)>> {
    scans.retain(|(_, data)| key.is_none_or(|key| data == key || data.starts_with(&format!("{key}/"))));
    if scans.len() > 1 {
        let names: Vec<&str> = scans.iter().map(|(group, _)| group.trim_end_matches('/')).collect();
        return Err(Error::new(ErrorKind::Key, format!("holds {} scans: {}", names.len(), names.join(", "))));
    }
    Ok(scans.pop())
}
