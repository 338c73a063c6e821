//! The values of a slice, from its stored or compressed pixels.

use std::borrow::Cow;
use std::ops::Range;

use dicom_encoding::Endianness;
use dicom_encoding::adapters::{PixelDataObject, RawPixelData};

use super::file;
use super::slice::{PixelLayout, Slice};
use crate::element::Element;
use crate::input::InputFile;
use crate::{Error, Result, memory};

/// No supported compression packs more bytes than this into one.
const MOST_RATIO: u64 = 1024;

impl Slice {
    pub fn check_is_decodable(&self) -> Result<()> {
        if self.is_compressed && self.syntax.pixel_data_reader().is_none() {
            return Err(file::unsupported(self.syntax.name()));
        }
        let stored: u64 = self.stored.iter().map(|part| part.end - part.start).sum();
        if self.layout.frame_bytes() > MOST_RATIO * stored {
            return Err(Error::damaged(format_args!("{} states more pixels than it can hold", self.path.display())));
        }
        Ok(())
    }

    /// Some whole rows, after the rescale slope and intercept.
    pub fn read_rows(&self, rows: Range<usize>) -> Result<Vec<f64>> {
        let PixelLayout { cols, element, bits, .. } = self.layout;
        let row_bytes = usize::from(cols) * element.size();
        let wanted = rows.start * row_bytes..rows.end * row_bytes;
        let mut file = InputFile::open(&self.path)?;
        let bytes = if self.is_compressed {
            self.unpack(&mut file)?.get(wanted.clone()).unwrap_or_default().to_vec()
        } else {
            file.bytes_at(self.stored[0].start + wanted.start as u64, wanted.len() as u64)?
        };
        if bytes.len() != wanted.len() {
            return Err(Error::cut_off());
        }
        let mut values = Vec::new();
        element.decode(&bytes, self.syntax.endianness() == Endianness::Big, &mut values);
        // The bits above those of the value may hold anything.
        let unused = 64 - bits;
        let is_signed = matches!(element, Element::I8 | Element::I16 | Element::I32);
        for value in &mut values {
            let high = (*value as i64) << unused;
            let stored = if is_signed { (high >> unused) as f64 } else { (high as u64 >> unused) as f64 };
            *value = self.slope * stored + self.intercept;
        }
        Ok(values)
    }

    fn unpack(&self, file: &mut InputFile) -> Result<Vec<u8>> {
        let decoder = self.syntax.pixel_data_reader().ok_or_else(|| file::unsupported(self.syntax.name()))?;
        memory::check("a decoded slice", self.layout.frame_bytes().into())?;
        let mut packed = Vec::new();
        for part in &self.stored {
            packed.extend(file.bytes_at(part.start, part.end - part.start)?);
        }
        let mut unpacked = Vec::new();
        decoder.decode_frame(&PackedFrame { slice: self, packed }, 0, &mut unpacked).map_err(Error::damaged)?;
        if unpacked.len() as u64 != self.layout.frame_bytes() {
            return Err(Error::damaged("its pixels unpack to another size than it states"));
        }
        Ok(unpacked)
    }
}

/// A slice as an image of one frame in one fragment, which is what the decoders take.
struct PackedFrame<'a> {
    slice: &'a Slice,
    packed: Vec<u8>,
}

impl PixelDataObject for PackedFrame<'_> {
    fn transfer_syntax_uid(&self) -> &str {
        self.slice.syntax.uid()
    }
    fn rows(&self) -> Option<u16> {
        Some(self.slice.layout.rows)
    }
    fn cols(&self) -> Option<u16> {
        Some(self.slice.layout.cols)
    }
    fn samples_per_pixel(&self) -> Option<u16> {
        Some(1)
    }
    fn bits_allocated(&self) -> Option<u16> {
        Some(8 * self.slice.layout.element.size() as u16)
    }
    fn bits_stored(&self) -> Option<u16> {
        Some(self.slice.layout.bits)
    }
    fn photometric_interpretation(&self) -> Option<&str> {
        Some("MONOCHROME2")
    }
    fn number_of_frames(&self) -> Option<u32> {
        Some(1)
    }
    fn number_of_fragments(&self) -> Option<u32> {
        Some(1)
    }
    fn fragment(&self, fragment: usize) -> Option<Cow<'_, [u8]>> {
        (fragment == 0).then_some(Cow::Borrowed(&self.packed))
    }
    fn offset_table(&self) -> Option<Cow<'_, [u32]>> {
        Some(Cow::Borrowed(&[]))
    }
    fn raw_pixel_data(&self) -> Option<RawPixelData> {
        Some(RawPixelData { fragments: vec![self.packed.clone()].into(), offset_table: Default::default() })
    }
}
