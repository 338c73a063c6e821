//! The `Key = Value` lines of a MetaImage header.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::str::FromStr;

use crate::element::Element;
use crate::input::InputFile;
use crate::space::Space;
use crate::{Error, Result, text};

const LONGEST: u64 = 1 << 20;

/// The key that ends a header.
const DATA_FILE: &str = "ElementDataFile";

pub(super) struct Header {
    fields: Vec<(String, String)>,
    /// Its length in bytes, to the end of the line that names the data file.
    pub len: u64,
}

impl Header {
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        let mut reader = BufReader::new(InputFile::open(path)?).take(LONGEST);
        // The values may follow at once, so nothing is read past the last line.
        loop {
            let start = bytes.len();
            let len = reader.read_until(b'\n', &mut bytes).map_err(Error::reading)?;
            let key = bytes[start..].trim_ascii_start().get(..DATA_FILE.len());
            if len == 0 || key.is_some_and(|key| key.eq_ignore_ascii_case(DATA_FILE.as_bytes())) {
                break;
            }
        }
        let text = text::decode(&bytes).map_err(|_| lacks(DATA_FILE))?;
        let pairs = text.lines().filter_map(|line| line.split_once('='));
        let fields = pairs.map(|(key, value)| (key.trim().to_owned(), value.trim().to_owned())).collect();
        Ok(Self { fields, len: bytes.len() as u64 })
    }

    /// The value under any of a field's names.
    fn field(&self, names: &[&str]) -> Option<&str> {
        let named = |name: &&str| self.fields.iter().rfind(|(key, _)| key.eq_ignore_ascii_case(name));
        names.iter().find_map(named).map(|(_, value)| value.as_str())
    }

    pub fn is_set(&self, names: &[&str]) -> bool {
        self.field(names).is_some_and(|value| value.starts_with(['T', 't', '1']))
    }

    /// The first `count` numbers of a field, if it is there.
    pub fn numbers<T: FromStr>(&self, names: &[&str], count: usize) -> Result<Option<Vec<T>>> {
        let Some(value) = self.field(names) else { return Ok(None) };
        let numbers: Option<Vec<T>> = value.split_whitespace().take(count).map(|word| word.parse().ok()).collect();
        let wrong =
            || Error::malformed(format!("its {} is {value:?}, but should be {count} numbers; correct it", names[0]));
        numbers.filter(|numbers| numbers.len() == count).map(Some).ok_or_else(wrong)
    }

    pub fn number<T: FromStr + Copy>(&self, name: &str) -> Result<Option<T>> {
        Ok(self.numbers(&[name], 1)?.map(|numbers| numbers[0]))
    }

    /// With the slowest axis first.
    pub fn shape(&self) -> Result<Vec<usize>> {
        let rank = self.number::<u8>("NDims")?.filter(|rank| (1..=10).contains(rank)).ok_or_else(|| lacks("NDims"))?;
        let mut shape = self.numbers(&["DimSize"], rank.into())?.ok_or_else(|| lacks("DimSize"))?;
        shape.reverse();
        Ok(shape)
    }

    pub fn element(&self) -> Result<Element> {
        let name = self.field(&["ElementType"]).ok_or_else(|| lacks("ElementType"))?;
        Ok(match name.to_uppercase().trim_end_matches("_ARRAY") {
            "MET_CHAR" => Element::I8,
            "MET_UCHAR" => Element::U8,
            "MET_SHORT" => Element::I16,
            "MET_USHORT" => Element::U16,
            // MetaImage's long has 4 bytes on every system.
            "MET_INT" | "MET_LONG" => Element::I32,
            "MET_UINT" | "MET_ULONG" => Element::U32,
            "MET_LONG_LONG" => Element::I64,
            "MET_ULONG_LONG" => Element::U64,
            "MET_FLOAT" => Element::F32,
            "MET_DOUBLE" => Element::F64,
            _ => return Err(Error::unsupported(format!("its ElementType is {name:?}; save it as integers or floats"))),
        })
    }

    /// Refuses values that are not one binary number for each voxel.
    pub fn check_is_plain(&self) -> Result<()> {
        if let Some(channels @ 2..) = self.number::<u64>("ElementNumberOfChannels")? {
            return Err(Error::unsupported(format!("has {channels} values for each voxel; save one channel")));
        }
        if self.field(&["BinaryData"]).is_some() && !self.is_set(&["BinaryData"]) {
            return Err(Error::unsupported("its values are text; save them as binary"));
        }
        Ok(())
    }

    /// The name of the file of values, unless they follow the header.
    pub fn data_file(&self) -> Result<Option<&str>> {
        let name = self.field(&[DATA_FILE]).filter(|name| !name.is_empty()).ok_or_else(|| lacks(DATA_FILE))?;
        Ok((!name.eq_ignore_ascii_case("LOCAL")).then_some(name))
    }

    /// The distance in mm between samples along each axis, with the fastest first.
    pub fn spacing(&self, rank: usize) -> Result<Option<Vec<f64>>> {
        self.finite(&["ElementSpacing", "ElementSize"], rank)
    }

    /// Each row of `TransformMatrix` is the direction of one axis.
    pub fn space(&self, rank: usize) -> Result<Space> {
        let spacing = self.spacing(rank)?.unwrap_or(vec![1.0; rank]);
        let identity = (0..rank * rank).map(|place| f64::from(place % (rank + 1) == 0)).collect();
        let directions = self.finite(&["TransformMatrix", "Orientation", "Rotation"], rank * rank)?.unwrap_or(identity);
        let step = |(direction, len): (&[f64], f64)| direction.iter().map(|part| part * len).collect();
        let origin = self.finite(&["Offset", "Origin", "Position"], rank)?.unwrap_or(vec![0.0; rank]);
        Ok(Space { steps: directions.chunks(rank).zip(spacing).map(step).collect(), origin })
    }

    fn finite(&self, names: &[&str], count: usize) -> Result<Option<Vec<f64>>> {
        let numbers = self.numbers::<f64>(names, count)?;
        if numbers.iter().flatten().any(|number| !number.is_finite()) {
            return Err(Error::malformed(format!("its {} is not finite; correct it", names[0])));
        }
        Ok(numbers)
    }
}

fn lacks(name: &str) -> Error {
    Error::malformed(format!("the header is cut off, or has no usable {name}"))
}
