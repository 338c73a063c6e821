//! What a microscope logged for each section, in the extended header.

use std::path::Path;

use super::header::{ANGSTROM, Header, Record};
use crate::Result;
use crate::element::Element;
use crate::input::InputFile;

/// In mm.
const METRE: f64 = 1e3;

/// The bytes that hold all the fields that are read of a section.
const MOST_PER_SECTION: u64 = 172;

/// The bytes that each of SerialEM's flags adds to a section's record. The first is the tilt, in hundredths of a degree.
const SERIAL_EM_FIELDS: [i32; 11] = [2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2];

#[derive(Default)]
pub(super) struct Logged {
    /// In degrees. It is empty unless every section has one and they differ.
    pub tilts: Vec<f64>,
    /// The degrees by which the tilt axis is turned anticlockwise from y.
    pub axis_angle: Option<f64>,
    /// In mm.
    pub pixel: Option<f64>,
}

/// The arrangements of a section's record.
#[derive(Clone, Copy)]
enum Kind {
    /// `FEI1` and `FEI2`, of Thermo Fisher's software since MRC2014.
    Fei,
    /// 32 floats, of FEI's earlier software.
    OldFei,
    SerialEm,
    /// So many integers, and then floats of which the first is the tilt.
    Agard {
        integers: usize,
    },
}

impl Logged {
    pub fn read(path: &Path, header: &Header) -> Result<Self> {
        let extended = header.extended()?;
        let mut file = InputFile::open(path)?;
        let mut record_at = |offset: u64| -> Result<Record> {
            Ok(Record { bytes: file.bytes_at(offset, MOST_PER_SECTION)?, big_endian: header.0.big_endian })
        };
        let first = record_at(extended.start)?;
        let Some((kind, stride)) = Kind::of(header, &first) else { return Ok(Self::default()) };
        let sections = header.shape()[0] as u64;
        if stride * sections > extended.end - extended.start {
            return Ok(Self::default());
        }
        let tilts = (0..sections).map(|section| Ok(kind.tilt(&record_at(extended.start + section * stride)?)));
        let mut tilts = tilts.collect::<Result<Vec<f64>>>()?;
        if !tilts.iter().all(|tilt| tilt.abs() <= 360.0) || tilts.iter().all(|&tilt| tilt == tilts[0]) {
            tilts.clear();
        }
        let (axis_angle, pixel) = match kind {
            Kind::Fei => (first.number(Element::F64, 140), first.number(Element::F64, 156)),
            Kind::OldFei => (first.float(40), first.float(44)),
            Kind::SerialEm | Kind::Agard { .. } => (0.0, 0.0),
        };
        // FEI's software counts the axis the other way from others that use its record, and writes 0 where it is not calibrated.
        let is_from_fei =
            matches!(kind, Kind::Fei) || header.labels().iter().any(|label| label.trim().starts_with("Fei "));
        let sign = if is_from_fei { -1.0 } else { 1.0 };
        let axis_angle = (axis_angle != 0.0 && axis_angle.abs() <= 360.0).then_some(sign * axis_angle);
        // The pixel is in metres, except that other programs put ångströms into the old record.
        let unit = if pixel > 0.05 { ANGSTROM } else { METRE };
        Ok(Self { tilts, axis_angle, pixel: (pixel > 0.0 && pixel.is_finite()).then_some(pixel * unit) })
    }
}

impl Kind {
    /// The kind of a file's records and their length, if they hold tilts.
    fn of(header: &Header, first: &Record) -> Option<(Self, u64)> {
        if header.extended_kind().starts_with(b"FEI") {
            let stride = u64::try_from(first.int(0)).ok().filter(|&stride| stride >= MOST_PER_SECTION)?;
            return Some((Self::Fei, stride));
        }
        // SerialEM uses these two counts for the length of a record and for flags that say what is in it.
        let integers = header.0.number(Element::I16, 128) as i32;
        let floats = header.0.number(Element::I16, 130) as i32;
        let flagged = SERIAL_EM_FIELDS.iter().enumerate().filter(|(bit, _)| floats >> bit & 1 == 1);
        match (integers, floats) {
            (0, 32) => Some((Self::OldFei, 128)),
            (1.., _) if integers == flagged.map(|(_, len)| len).sum::<i32>() => {
                (floats & 1 == 1).then_some((Self::SerialEm, integers as u64))
            }
            (0.., 1..) => Some((Self::Agard { integers: integers as usize }, 4 * (integers + floats) as u64)),
            _ => None,
        }
    }

    fn tilt(self, record: &Record) -> f64 {
        match self {
            Self::Fei => record.number(Element::F64, 100),
            Self::OldFei => record.float(0),
            Self::SerialEm => record.number(Element::I16, 0) / 100.0,
            Self::Agard { integers } => record.float(4 * integers),
        }
    }
}
