//! The settings in a header, and the geometry that they state.

use std::path::Path;

use crate::images::series::{self, Series};
use crate::scanner::{self, Header};
use crate::{BeamKind, Center, Error, Result, Setup, names, units};

/// The settings that change the image unless they are 0, or for `CoefX1` 1.
const UNAPPLIED: [&str; 7] = ["ObjectOffsetY", "Scattering", "CoefX0", "CoefX1", "CoefX2", "CoefX3", "CoefX4"];

/// The settings in the header's own section.
pub(super) struct Xtekct(pub Header);

impl Xtekct {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self(Header::read(path)?.section("XTekCT")))
    }

    pub fn setup(&self) -> Result<Setup> {
        let (line, unit) = self.0.line("Units").unwrap_or((0, "mm"));
        let unit = units::millimetres(unit)
            .ok_or_else(|| Error::unsupported(format!("line {line}: {unit:?} is not a metric unit")))?;
        let sod = unit * self.0.positive("SrcToObject")?;
        let sdd = unit * self.0.positive("SrcToDetector")?;
        let detector = vec![self.0.count("DetectorPixelsX")?, self.0.count("DetectorPixelsY")?];
        let pitch = vec![unit * self.0.positive("DetectorPixelSizeX")?, unit * self.0.positive("DetectorPixelSizeY")?];
        let or_zero = |key| self.0.number(key).map(Option::unwrap_or_default);
        let count = self.0.count("Projections")?;
        let step = self
            .0
            .number("AngularStep")?
            .ok_or_else(|| Error::malformed("has no AngularStep; copy the header again"))?;
        // Seen with the images' columns as they are stored, the scanner turns the other way from ours.
        let angles = Some(scanner::even_degrees(-or_zero("InitialAngle")?, -step, count));
        let shift = match self.0.number("ObjectOffsetX")? {
            Some(at_axis) => at_axis * sdd / sod,
            None => (or_zero("CentreOfRotationTop")? + or_zero("CentreOfRotationBottom")?) / 2.0,
        };
        // The shift is 0 until someone has measured it.
        let is_known = shift != 0.0 && or_zero("DetectorOffsetX")? == 0.0;
        let center = is_known.then(|| Center::At((detector[0] - 1) as f64 / 2.0 + unit * shift / pitch[0]));
        let beam = Some(BeamKind::Cone);
        let mut setup =
            Setup { beam, sod: Some(sod), sdd: Some(sdd), detector, pitch, center, angles, ..Setup::default() };
        self.add_mounting(&mut setup, unit)?;
        Ok(setup)
    }

    /// How the axis and the detector depart from an upright orbit. The first row of an image is its top, and the header's y points up.
    fn add_mounting(&self, setup: &mut Setup, unit: f64) -> Result<()> {
        let unless_zero = |value: f64| (value != 0.0).then_some(value);
        let length = |key| self.0.number(key).map(|length| unit * length.unwrap_or(0.0));
        let height = setup.detector[1] as f64 * setup.pitch[1];
        // Older headers give the axis by where it meets the detector's top and its bottom.
        let lean = length("CentreOfRotationBottom")? - length("CentreOfRotationTop")?;
        setup.detector_roll = unless_zero(self.0.number("ObjectRoll")?.unwrap_or(lean.atan2(height).to_degrees()));
        setup.laminography = self.0.number("ObjectTilt")?.and_then(|degrees| unless_zero(-degrees));
        let middle_row = (setup.detector[1] - 1) as f64 / 2.0;
        setup.center_row = unless_zero(length("DetectorOffsetY")?).map(|offset| middle_row + offset / setup.pitch[1]);
        setup.axis_shift = scanner::axis_shift(setup, length("ObjectOffsetX")?);
        Ok(())
    }

    /// What the header states and the geometry cannot hold.
    pub fn doubts(&self) -> Result<Vec<String>> {
        let mut doubts = Vec::new();
        for key in UNAPPLIED {
            let stated = self.0.number(key)?.filter(|&value| value != f64::from(key == "CoefX1"));
            doubts.extend(stated.map(|value| format!("the header's {key} of {value} is not applied")));
        }
        if let Some((_, name)) = self.0.line("BeamHardeningLUTFile") {
            doubts.push(format!("the header's BeamHardeningLUTFile {name} is not applied"));
        }
        Ok(doubts)
    }

    /// The projections: the longest series whose names start with the scan's, or else the only one. It may be that there is none.
    pub fn projections(&self, path: &Path, extensions: &[&str]) -> Result<Option<Series>> {
        let beside = scanner::folder_of(path);
        let named = self.0.line("InputFolderName").map(|(_, name)| names::locate(beside, &name.replace('\\', "/")));
        let mut all = series::in_folder(&named.filter(|folder| folder.is_dir()).unwrap_or(beside.into()), extensions)?;
        let name = self.0.line("Name").map_or(String::new(), |(_, name)| name.to_lowercase());
        if all.len() > 1 {
            all.retain(|series| series.key.to_lowercase().starts_with(&name));
        }
        Ok(all.into_iter().max_by_key(|series| series.files.len()))
    }
}
