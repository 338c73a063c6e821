//! The 1024 bytes at the start of an MRC file, at the offsets that MRC2014 and IMOD give.

use std::path::Path;

use crate::element::Element;
use crate::input::InputFile;
use crate::space::Space;
use crate::{Error, Result, text};

const LEN: u64 = 1024;

/// Marks a file whose next field holds IMOD's flags.
const IMOD_STAMP: i32 = 1_146_047_817;

/// In mm.
pub(super) const ANGSTROM: f64 = 1e-7;

/// Bytes that hold numbers at known offsets.
pub(super) struct Record {
    pub bytes: Vec<u8>,
    pub big_endian: bool,
}

impl Record {
    /// The number at an offset, or 0 past the end.
    pub fn number(&self, element: Element, offset: usize) -> f64 {
        let mut values = Vec::new();
        let bytes = self.bytes.get(offset..offset + element.size()).unwrap_or_default();
        element.decode(bytes, self.big_endian, &mut values);
        values.first().copied().unwrap_or(0.0)
    }

    pub fn int(&self, offset: usize) -> i32 {
        self.number(Element::I32, offset) as i32
    }

    pub fn float(&self, offset: usize) -> f64 {
        self.number(Element::F32, offset)
    }

    fn three_ints(&self, offset: usize) -> [i32; 3] {
        [0, 4, 8].map(|step| self.int(offset + step))
    }
}

pub(super) struct Header(pub Record);

impl Header {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = InputFile::open(path)?.bytes_at(0, LEN)?;
        if (bytes.len() as u64) < LEN {
            return Err(Error::cut_off());
        }
        Self::of(&bytes).ok_or_else(|| Error::damaged("its MRC header has no usable size and mode"))
    }

    /// The header in the byte order that gives it a size and a mode. Old files have no stamp for the order, and some have a wrong one.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let orders = [false, true].map(|big_endian| Self(Record { bytes: bytes.to_vec(), big_endian }));
        let usable = orders
            .into_iter()
            .filter(|header| header.0.three_ints(0).iter().all(|&len| len > 0) && (0..=101).contains(&header.mode()));
        // Mode 0 reads the same in both orders, but the wrong order then makes the sizes huge.
        usable.min_by_key(|header| header.0.three_ints(0).into_iter().max())
    }

    /// Whether the file has the mark of MRC2000 and later.
    pub fn is_marked(start: &[u8]) -> bool {
        start.get(208..211) == Some(b"MAP")
    }

    fn mode(&self) -> i32 {
        self.0.int(12)
    }

    /// `[section, row, col]`.
    pub fn shape(&self) -> [usize; 3] {
        let [cols, rows, sections] = self.0.three_ints(0);
        [sections, rows, cols].map(|len| len as usize)
    }

    pub fn element(&self) -> Result<Element> {
        let refusal = |what: &str| {
            Error::unsupported(format!("holds {what} (MRC mode {}); save it as integers or floats", self.mode()))
        };
        match self.mode() {
            0 => Ok(if self.has_signed_bytes() { Element::I8 } else { Element::U8 }),
            1 => Ok(Element::I16),
            2 => Ok(Element::F32),
            6 => Ok(Element::U16),
            12 => Ok(Element::F16),
            3 | 4 => Err(refusal("complex numbers")),
            16 => Err(refusal("colours")),
            101 => Err(refusal("values of 4 bits")),
            _ => Err(refusal("values of an unknown type")),
        }
    }

    /// MRC2014 made bytes signed. Most earlier programs wrote them unsigned, and some still do, as the stated range then shows.
    fn has_signed_bytes(&self) -> bool {
        if self.is_from_imod() {
            return self.0.int(156) & 1 == 1;
        }
        let least = self.0.float(76);
        let greatest = self.0.float(80);
        let is_mrc2014 = (20140..30000).contains(&self.0.int(108));
        least < 0.0 || is_mrc2014 && greatest <= 127.0
    }

    fn is_from_imod(&self) -> bool {
        self.0.int(152) == IMOD_STAMP
    }

    /// Where the extended header lies, between this one and the values.
    pub fn extended(&self) -> Result<std::ops::Range<u64>> {
        let len = u64::try_from(self.0.int(92)).map_err(|_| Error::damaged("its extended header has no length"))?;
        Ok(LEN..LEN + len)
    }

    /// The four letters that name the kind of extended header, such as `FEI1`.
    pub fn extended_kind(&self) -> &[u8] {
        self.0.bytes.get(104..108).unwrap_or_default()
    }

    /// The axes along which the columns, the rows and the sections run, with 1 for x. IMOD writes −2 for rows that run against y.
    pub fn axes(&self) -> [i32; 3] {
        let stated = self.0.three_ints(64);
        if (1..=3).all(|axis| stated.contains(&axis) || stated.contains(&-axis)) { stated } else { [1, 2, 3] }
    }

    /// The size in ångströms of a voxel along the columns, the rows and the sections.
    pub fn voxel(&self) -> Option<[f64; 3]> {
        let along = |axis: i32| {
            let offset = 4 * (axis.unsigned_abs() as usize - 1);
            self.0.float(40 + offset) / f64::from(self.0.int(28 + offset))
        };
        let [width, height, depth] = self.axes().map(along);
        let is_size = |size: f64| size > 0.0 && size.is_finite();
        let depth = if is_size(depth) { depth } else { width };
        (is_size(width) && is_size(height)).then_some([width, height, depth])
    }

    /// In ångströms. Files without the mark `MAP` have no origin, and that of a stack of images only records how they were cropped.
    pub fn space(&self) -> Space {
        let step = |(axis, size): (i32, f64)| (1..=3).map(|own| if own == axis.abs() { size } else { 0.0 }).collect();
        let steps = self.axes().into_iter().zip(self.voxel().unwrap_or([1.0; 3])).map(step).collect();
        let origin = [196, 200, 204].map(|offset| self.0.float(offset));
        let is_volume = self.0.int(88) != 0;
        Space { steps, origin: if is_volume && Self::is_marked(&self.0.bytes) { origin.to_vec() } else { Vec::new() } }
    }

    /// The lines of text in which each program says what it did, the earliest first.
    pub fn labels(&self) -> Vec<String> {
        let lines = self.0.bytes.get(224..).unwrap_or_default().chunks(80);
        lines.take(self.0.int(220).max(0) as usize).map(text::from_utf8_or_legacy).collect()
    }
}
