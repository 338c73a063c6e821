//! The OLE container of a Zeiss file. Each setting and each image is a stream of its own, in little-endian numbers.

use std::io::{BufReader, Read};
use std::path::Path;

use cfb::CompoundFile;

use crate::element::Element;
use crate::input::InputFile;
use crate::{Error, Result, text};

/// A setting has at most one number for each view, so anything past this is never needed.
const LONGEST_SETTING: u64 = 1 << 24;

/// The crate seeks to each sector, which empties the buffer, so a larger one would be filled in vain.
const LEAST_SECTOR: usize = 512;

pub(super) struct Container(CompoundFile<BufReader<InputFile>>);

impl Container {
    pub fn open(path: &Path) -> Result<Self> {
        let file = CompoundFile::open(BufReader::with_capacity(LEAST_SECTOR, InputFile::open(path)?))
            .map_err(Error::reading)?;
        let container = Self(file);
        if container.len("ImageInfo/ImageWidth").is_none() {
            let message =
                "is an OLE container without Zeiss images, such as an old Office file; export its data as TIFF or text";
            return Err(Error::unsupported(message));
        }
        Ok(container)
    }

    /// The length of a stream, if it is there. Names are compared without their letter case.
    pub fn len(&self, name: &str) -> Option<u64> {
        self.0.entry(name).ok().filter(cfb::Entry::is_stream).map(|entry| entry.len())
    }

    pub fn stream(&mut self, name: &str) -> Result<cfb::Stream<BufReader<InputFile>>> {
        self.0.open_stream(name).map_err(Error::reading)
    }

    /// The bytes of a setting, which are none if it is absent.
    fn setting(&mut self, name: &str) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        if self.len(name).is_some() {
            self.stream(name)?.take(LONGEST_SETTING).read_to_end(&mut bytes).map_err(Error::reading)?;
        }
        Ok(bytes)
    }

    pub fn integer(&mut self, name: &str) -> Result<Option<u32>> {
        Ok(self.setting(name)?.first_chunk().copied().map(u32::from_le_bytes))
    }

    /// Each is the shortest decimal that the stored `f32` stands for, so that 0.1558 does not become 0.15579999983.
    pub fn floats(&mut self, name: &str) -> Result<Vec<f64>> {
        let bytes = self.setting(name)?;
        let decimal = |&bytes: &[u8; 4]| f32::from_le_bytes(bytes).to_string().parse().unwrap_or(f64::NAN);
        Ok(bytes.as_chunks().0.iter().map(decimal).collect())
    }

    /// The first number of a setting, unless that is 0 or not finite.
    pub fn nonzero(&mut self, name: &str) -> Result<Option<f64>> {
        Ok(self.floats(name)?.first().copied().filter(|value| value.is_finite() && *value != 0.0))
    }

    pub fn text(&mut self, name: &str) -> Result<String> {
        Ok(text::from_utf8_or_legacy(self.setting(name)?.split(|&byte| byte == 0).next().unwrap_or_default()))
    }

    /// The type that a setting names by Zeiss's code.
    pub fn element(&mut self, name: &str) -> Result<Element> {
        match self.integer(name)? {
            Some(2) => Ok(Element::I8),
            Some(3) => Ok(Element::U8),
            Some(4) => Ok(Element::I16),
            Some(5) => Ok(Element::U16),
            Some(6) => Ok(Element::I32),
            Some(7) => Ok(Element::U32),
            Some(10) => Ok(Element::F32),
            Some(11) => Ok(Element::F64),
            Some(code) => {
                Err(Error::unsupported(format!("its {name} of {code} is not known; export the images as TIFF")))
            }
            None => Err(Error::damaged(format_args!("it has no {name}"))),
        }
    }
}
