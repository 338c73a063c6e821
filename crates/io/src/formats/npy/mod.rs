//! NumPy's `.npy` format, as specified by `numpy.lib.format`.

mod header;

use std::io::{self, BufReader, Read};
use std::path::Path;

use crate::arrays::Arrays;
use crate::dense::Dense;
use crate::encoder::{Appender, Encoder, Outline, Writable};
use crate::entry::{LONGEST_STRING, Scalar};
use crate::format::{Format, Formats};
use crate::input::InputFile;
use crate::stream::{Codec, Stream};
use crate::streamed::Streamed;
use crate::{Entry, Error, Result, Staged, memory};
use header::{Dtype, Header};

pub(super) struct Npy;

impl Format for Npy {
    fn name(&self) -> &'static str {
        "npy"
    }

    fn title(&self) -> Option<&'static str> {
        Some("NumPy")
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[header::MAGIC]
    }

    fn open(&self, path: &Path, _: Formats) -> Result<Box<dyn Arrays>> {
        let file = InputFile::open(path)?;
        let len = file.len();
        let (entry, place) = describe(&mut BufReader::new(file), "", len)?;
        Ok(Box::new(Streamed::single(Stream::new(path, 0..len, Codec::Plain, None), entry, place)))
    }
}

impl Writable for Npy {
    fn extensions(&self) -> &'static [&'static str] {
        &["npy"]
    }

    fn start(&self, staged: &mut Staged, outline: Outline) -> io::Result<Box<dyn Encoder>> {
        Appender::LittleEndian.after(&header::encode(outline.shape, outline.element)?, staged)
    }
}

/// Reads the header of an array that takes `size` bytes, header included. If it holds numbers, it also gives their offset and form.
pub(super) fn describe(reader: &mut dyn Read, key: &str, size: u64) -> Result<(Entry, Option<(u64, Dense)>)> {
    let header = Header::read(reader)?;
    let mut entry = Entry::new(key, &header.shape, &header.dtype.name());
    let is_single = memory::count(&header.shape) == 1;
    let Dtype::Real(element) = header.dtype else {
        entry.value = is_single.then(|| text(reader, &header)).flatten().map(Scalar::Text);
        return Ok((entry.with_problem(&Error::unsupported(header.dtype.refusal())), None));
    };
    if let Err(error) = entry.check_size(element, size.saturating_sub(header.len), 1) {
        return Ok((entry.with_problem(&error), None));
    }
    let dense = Dense { element, big_endian: header.big_endian, fortran_order: header.fortran_order };
    entry.value = is_single.then(|| dense.read_one(reader).ok()).flatten().map(|value| Scalar::Number(element, value));
    Ok((entry, Some((header.len, dense))))
}

fn text(reader: &mut dyn Read, header: &Header) -> Option<String> {
    let mut take = |len: usize| {
        let mut bytes = vec![0; len];
        reader.read_exact(&mut bytes).ok().map(|()| bytes)
    };
    let text = match header.dtype {
        Dtype::Bytes(len) if len <= LONGEST_STRING => String::from_utf8_lossy(&take(len)?).into(),
        Dtype::Unicode(len) if len <= LONGEST_STRING => {
            let code = if header.big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
            let bytes = take(4 * len)?;
            let codes = bytes.as_chunks::<4>().0.iter();
            codes.map(|&bytes| char::from_u32(code(bytes))).collect::<Option<String>>()?
        }
        _ => return None,
    };
    Some(text.trim_end_matches('\0').to_owned())
}
