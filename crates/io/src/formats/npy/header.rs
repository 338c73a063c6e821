//! The header of a `.npy` file: a Python dictionary with three keys.
//!
//! Parsed here because `npyz` allocates and multiplies whatever sizes a header claims.

use std::io::{self, Read};

use crate::element::Element;
use crate::{Error, Result};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// Only structured types with thousands of fields have longer headers.
const LONGEST_HEADER: u32 = 1 << 20;

pub(super) enum Dtype {
    Real(Element),
    Bytes(usize),
    Unicode(usize),
    Complex(usize),
    Object,
    Structured,
    Other(String),
}

impl Dtype {
    /// Parses a type code without its byte-order mark, such as `f4`.
    fn from_code(code: &str) -> Self {
        let size = code.get(1..).and_then(|digits| digits.parse::<usize>().ok());
        let element = match (code.chars().next(), size) {
            (Some('b'), Some(1)) | (Some('?'), None) => Element::Bool,
            (Some('i'), Some(1)) => Element::I8,
            (Some('i'), Some(2)) => Element::I16,
            (Some('i'), Some(4)) => Element::I32,
            (Some('i'), Some(8)) => Element::I64,
            (Some('u'), Some(1)) => Element::U8,
            (Some('u'), Some(2)) => Element::U16,
            (Some('u'), Some(4)) => Element::U32,
            (Some('u'), Some(8)) => Element::U64,
            (Some('f'), Some(2)) => Element::F16,
            (Some('f'), Some(4)) => Element::F32,
            (Some('f'), Some(8)) => Element::F64,
            (Some('S'), Some(len)) => return Self::Bytes(len),
            (Some('U'), Some(len)) => return Self::Unicode(len),
            (Some('c'), Some(size @ ..=32)) => return Self::Complex(size),
            (Some('O'), _) => return Self::Object,
            _ => return Self::Other(code.escape_debug().take(40).collect()),
        };
        Self::Real(element)
    }

    pub fn name(&self) -> String {
        match self {
            Self::Real(element) => element.name().into(),
            Self::Bytes(_) => "bytes".into(),
            Self::Unicode(_) => "str".into(),
            Self::Complex(size) => format!("complex{}", 8 * size),
            Self::Object => "object".into(),
            Self::Structured => "structured".into(),
            Self::Other(code) => code.clone(),
        }
    }

    /// Why a type that is not real is refused, and what to do.
    pub fn refusal(&self) -> String {
        let remedy = match self {
            Self::Complex(_) => "save its real part or magnitude",
            Self::Object => "save a plain numeric array, not pickled Python objects",
            Self::Structured => "save the one field that holds the data",
            _ => "convert it with .astype('float64') and save it again",
        };
        format!("cannot read the element type {}; {remedy}", self.name())
    }
}

pub(super) struct Header {
    pub dtype: Dtype,
    pub big_endian: bool,
    pub fortran_order: bool,
    pub shape: Vec<usize>,
    /// Bytes from the start of the file to the first element.
    pub len: u64,
}

impl Header {
    pub fn read(reader: &mut dyn Read) -> Result<Self> {
        let mut start = [0; 8];
        reader.read_exact(&mut start).map_err(Error::reading)?;
        let length_bytes = match start.strip_prefix(MAGIC) {
            Some([1, _]) => 2,
            Some([2 | 3, _]) => 4,
            Some([major, minor]) => {
                return Err(Error::unsupported(format!(
                    "cannot read .npy version {major}.{minor}; save it as version 1, 2 or 3"
                )));
            }
            _ => return Err(Error::unsupported("is not a NumPy array")),
        };
        let mut length = [0; 4];
        reader.read_exact(&mut length[..length_bytes]).map_err(Error::reading)?;
        let length = u32::from_le_bytes(length);
        if length > LONGEST_HEADER {
            return Err(Error::malformed(format!(
                "the .npy header is damaged: it claims to be {length} bytes long; save it again"
            )));
        }
        let mut text = vec![0; length as usize];
        reader.read_exact(&mut text).map_err(Error::reading)?;
        // Only the field names of structured types can be other than ASCII.
        let text = String::from_utf8_lossy(&text);
        let len = (start.len() + length_bytes) as u64 + u64::from(length);
        Self::parse(&text, len).ok_or_else(|| {
            let shown: String = text.trim().chars().take(120).collect();
            Error::malformed(format!("the .npy header is damaged: {shown:?}; save it again"))
        })
    }

    fn parse(text: &str, len: u64) -> Option<Self> {
        let body = text.trim_matches(|c: char| c.is_whitespace() || c == '\0');
        let mut descr = None;
        let mut order = None;
        let mut shape = None;
        for item in items(body.strip_prefix('{')?.strip_suffix('}')?) {
            let (key, value) = item.split_once(':')?;
            match unquote(key.trim())? {
                "descr" => descr = Some(value.trim()),
                "fortran_order" => order = Some(value.trim()),
                "shape" => shape = Some(value.trim()),
                _ => {}
            }
        }
        let (dtype, big_endian) = match unquote(descr?) {
            Some(code) => (
                Dtype::from_code(code.trim_start_matches(['<', '>', '|', '='])),
                code.starts_with('>') || (cfg!(target_endian = "big") && !code.starts_with('<')),
            ),
            None if descr?.starts_with(['[', '(']) => (Dtype::Structured, false),
            None => return None,
        };
        let fortran_order = match order? {
            "True" => true,
            "False" => false,
            _ => return None,
        };
        // Python 2 wrote long integers with a final L.
        let shape = items(shape?.strip_prefix('(')?.strip_suffix(')')?)
            .map(|len| len.trim_end_matches('L').parse().ok())
            .collect::<Option<Vec<usize>>>()?;
        // NumPy's own limit.
        (shape.len() <= 64).then_some(Self { dtype, big_endian, fortran_order, shape, len })
    }
}

/// Splits at the commas that are outside quotes and brackets.
fn items(text: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0_i32;
    let mut quote = None;
    let is_separator = move |c: char| {
        match (quote, c) {
            (Some(open), _) if c == open => quote = None,
            (None, '\'' | '"') => quote = Some(c),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth -= 1,
            _ => {}
        }
        c == ',' && depth == 0 && quote.is_none()
    };
    text.split(is_separator).map(str::trim).filter(|item| !item.is_empty())
}

fn unquote(text: &str) -> Option<&str> {
    let text = text.strip_prefix('u').unwrap_or(text);
    text.strip_prefix(['\'', '"'])?.strip_suffix(['\'', '"'])
}

/// The header, of version 1.0, for little-endian values in C order.
pub(super) fn encode(shape: &[usize], element: Element) -> io::Result<Vec<u8>> {
    let code = element.code();
    let axes: String = shape.iter().map(|len| format!("{len}, ")).collect();
    let dictionary = format!("{{'descr': '<{code}', 'fortran_order': False, 'shape': ({axes}), }}");
    // Data start at a multiple of 64 bytes, so that they can be memory-mapped.
    let preamble = MAGIC.len() + 4;
    let len =
        u16::try_from((preamble + dictionary.len() + 1).next_multiple_of(64) - preamble).map_err(io::Error::other)?;
    let dictionary = format!("{dictionary:0$}\n", usize::from(len) - 1);
    Ok([MAGIC, &[1, 0], &len.to_le_bytes(), dictionary.as_bytes()].concat())
}
