//! The attributes of one DICOM file, and where its pixels lie. No pixel is loaded.

use std::collections::HashMap;
use std::io::{BufReader, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use dicom_core::header::Header as _;
use dicom_core::{PrimitiveValue, Tag};
use dicom_dictionary_std::tags;
use dicom_encoding::{Codec, TransferSyntax, TransferSyntaxIndex};
use dicom_parser::StatefulDecode;
use dicom_parser::dataset::LazyDataToken;
use dicom_parser::dataset::lazy_read::LazyDataSetReader;
use dicom_transfer_syntax_registry::TransferSyntaxRegistry;

use crate::input::InputFile;
use crate::{Error, Result};

/// `DICM` follows a preamble of this length.
pub(super) const PREAMBLE: u64 = 128;

/// The transfer syntax of the group that names that of the rest.
const EXPLICIT_LITTLE_ENDIAN: &str = "1.2.840.10008.1.2.1";

/// The attributes that are needed are all short.
const LONGEST_VALUE: u32 = 256;

/// The groups of those attributes: the file, the image's type, its place, and its pixels.
const GROUPS: [u16; 5] = [0x0002, 0x0008, 0x0018, 0x0020, 0x0028];

type Values = HashMap<Tag, PrimitiveValue>;

/// Where the pixels of all frames lie in a file.
pub(super) enum Pixels {
    Native(Range<u64>),
    Fragments(Vec<Range<u64>>),
}

#[derive(Default)]
pub(super) struct DataSet {
    own: Values,
    /// Those that an enhanced multi-frame file states for all frames, and for each.
    shared: Values,
    per_frame: Vec<Values>,
    /// There are none in a report or a `DICOMDIR`.
    pub pixels: Option<Pixels>,
}

impl DataSet {
    pub fn read(path: &Path) -> Result<(Self, &'static TransferSyntax)> {
        // The mark is followed by an element of 12 bytes that gives the length of the rest of its group.
        let start = PREAMBLE + 4;
        let len = InputFile::open(path)?.bytes_at(start + 8, 4)?;
        let end = start + 12 + u64::from(u32::from_le_bytes(len.try_into().map_err(|_| Error::cut_off())?));
        let meta = Self::parse(path, start..end, transfer_syntax(EXPLICIT_LITTLE_ENDIAN)?)?;
        let uid =
            meta.text(0, tags::TRANSFER_SYNTAX_UID).ok_or_else(|| Error::damaged("it names no transfer syntax"))?;
        let syntax = transfer_syntax(&uid)?;
        Ok((Self::parse(path, end..u64::MAX, syntax)?, syntax))
    }

    /// Reads the elements that start in a stretch of the file, up to the pixels.
    fn parse(path: &Path, stretch: Range<u64>, syntax: &TransferSyntax) -> Result<Self> {
        let mut file = BufReader::new(InputFile::open(path)?);
        file.seek(SeekFrom::Start(stretch.start)).map_err(Error::reading)?;
        let mut reader = LazyDataSetReader::new_with_ts(file, syntax).map_err(Error::damaged)?;
        let mut set = Self::default();
        let mut sequences = Vec::new();
        let mut fragments = Vec::new();
        let mut items = 0;
        while let Some(token) = reader.advance() {
            let token = token.map_err(Error::damaged)?;
            let mut end = 0;
            match &token {
                LazyDataToken::SequenceStart { tag, .. } => sequences.push(*tag),
                LazyDataToken::PixelSequenceStart => sequences.push(tags::PIXEL_DATA),
                LazyDataToken::SequenceEnd if sequences == [tags::PIXEL_DATA] => {
                    set.pixels = Some(Pixels::Fragments(fragments));
                    break;
                }
                LazyDataToken::SequenceEnd => drop(sequences.pop()),
                LazyDataToken::ItemStart { .. } if sequences == [tags::PIXEL_DATA] => items += 1,
                LazyDataToken::ItemStart { .. } if sequences == [tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE] => {
                    set.per_frame.push(Values::new());
                }
                // The first item of compressed pixels is a table of offsets.
                LazyDataToken::LazyItemValue { len, decoder } if sequences == [tags::PIXEL_DATA] && items > 1 => {
                    fragments.push(decoder.position()..decoder.position() + u64::from(*len));
                }
                LazyDataToken::LazyValue { header, decoder } => {
                    end = decoder.position() + u64::from(header.len.0);
                    let tag = header.tag();
                    if tag == tags::PIXEL_DATA && sequences.is_empty() {
                        set.pixels = Some(Pixels::Native(decoder.position()..end));
                        break;
                    }
                    let is_needed = GROUPS.contains(&tag.group()) && (1..=LONGEST_VALUE).contains(&header.len.0);
                    if let Some(values) = set.values_within(&sequences).filter(|_| is_needed && end <= stretch.end) {
                        values.insert(tag, token.into_value().map_err(Error::damaged)?);
                        if end == stretch.end { break } else { continue }
                    }
                }
                _ => {}
            }
            token.skip().map_err(Error::damaged)?;
            if end >= stretch.end {
                break;
            }
        }
        Ok(set)
    }

    /// Where the attributes within these sequences belong. Those of other sequences describe other images, such as an icon.
    fn values_within(&mut self, sequences: &[Tag]) -> Option<&mut Values> {
        match *sequences {
            [] => Some(&mut self.own),
            [tags::SHARED_FUNCTIONAL_GROUPS_SEQUENCE, _] => Some(&mut self.shared),
            [tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE, _] => self.per_frame.last_mut(),
            _ => None,
        }
    }

    fn value(&self, frame: usize, tag: Tag) -> Option<&PrimitiveValue> {
        self.per_frame.get(frame).into_iter().chain([&self.shared, &self.own]).find_map(|values| values.get(&tag))
    }

    /// An attribute of a frame, unless it is blank. Several values have `\` between them.
    pub fn text(&self, frame: usize, tag: Tag) -> Option<String> {
        let text = self.value(frame, tag)?.to_str();
        Some(text.trim_matches([' ', '\0']).to_owned()).filter(|text| !text.is_empty())
    }

    /// An attribute of a frame that must be so many finite numbers if it is there.
    pub fn numbers<const N: usize>(&self, frame: usize, tag: Tag) -> Result<Option<[f64; N]>> {
        let Some(text) = self.text(frame, tag) else { return Ok(None) };
        let number = |word: &str| word.trim().parse().ok().filter(|number: &f64| number.is_finite());
        let numbers = text.split('\\').map(number).collect::<Option<Vec<f64>>>();
        let wrong = || Error::malformed(format!("its attribute {tag} is {text:?}, but should be {N} numbers"));
        numbers.and_then(|numbers| numbers.try_into().ok()).map(Some).ok_or_else(wrong)
    }

    pub fn number(&self, frame: usize, tag: Tag) -> Result<Option<f64>> {
        Ok(self.numbers(frame, tag)?.map(|[number]| number))
    }

    pub fn places_each_frame(&self) -> bool {
        self.per_frame.iter().any(|values| values.contains_key(&tags::IMAGE_POSITION_PATIENT))
    }
}

fn transfer_syntax(uid: &str) -> Result<&'static TransferSyntax> {
    match TransferSyntaxRegistry.get(uid) {
        Some(syntax) if !matches!(syntax.codec(), Codec::Dataset(_)) => Ok(syntax),
        known => Err(unsupported(known.map_or(uid, |syntax| syntax.name()))),
    }
}

/// The error for a transfer syntax that cannot be decoded.
pub(super) fn unsupported(syntax: &str) -> Error {
    Error::unsupported(format!(
        "its compression, {syntax}, is not supported; unpack the files first, for example with gdcmconv --raw"
    ))
}
