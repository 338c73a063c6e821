//! NRRD: a text header, a blank line, and the elements with the last of our axes first in every list.

mod header;
mod space;

use std::io::{self, BufRead, BufReader, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use self::header::Header;
use crate::arrays::Arrays;
use crate::dense::Dense;
use crate::element::Element;
use crate::encoder::{Appender, Encoder, Outline, Writable};
use crate::format::{Format, Formats};
use crate::input::InputFile;
use crate::stream::{Codec, DEFLATE_RATIO, Stream};
use crate::streamed::Streamed;
use crate::{Entry, Error, Result, Staged, memory, names};

pub(super) struct Nrrd;

impl Format for Nrrd {
    fn name(&self) -> &'static str {
        "nrrd"
    }

    fn title(&self) -> Option<&'static str> {
        Some("NRRD")
    }

    fn signatures(&self) -> &'static [&'static [u8]] {
        &[b"NRRD000"]
    }

    fn open(&self, path: &Path, _: Formats) -> Result<Box<dyn Arrays>> {
        Ok(Box::new(describe(path)?))
    }
}

impl Writable for Nrrd {
    fn extensions(&self) -> &'static [&'static str] {
        &["nrrd"]
    }

    fn start(&self, staged: &mut Staged, outline: Outline) -> io::Result<Box<dyn Encoder>> {
        Appender::LittleEndian.after(&encode_header(outline), staged)
    }
}

fn describe(path: &Path) -> Result<Streamed> {
    let header = Header::read(path)?;
    let lacks = |name: &str| Error::malformed(format!("the header is cut off, or has no usable '{name}'"));
    let element = header.field("type").as_deref().and_then(element).ok_or_else(|| lacks("type"))?;
    let shape =
        header.field("sizes").and_then(|sizes| sizes.split_whitespace().rev().map(|n| n.parse().ok()).collect());
    let shape: Vec<usize> = shape.ok_or_else(|| lacks("sizes"))?;
    let (codec, ratio) = match header.field("encoding").ok_or_else(|| lacks("encoding"))?.as_str() {
        "raw" => (Codec::Plain, 1),
        "gz" | "gzip" => (Codec::Gzip, DEFLATE_RATIO),
        other => return Err(Error::unsupported(format!("its encoding is {other:?}; save it as raw or gzip"))),
    };
    let mut entry = Entry::new("", &shape, element.name());
    let is_scalar = |kind: &str| ["domain", "space", "time", "list", "stub", "scalar", "none", "???"].contains(&kind);
    if let Some(kind) = header.field("kinds").unwrap_or_default().split_whitespace().find(|kind| !is_scalar(kind)) {
        entry
            .doubts
            .push(format!("the file has an axis of the kind {kind:?}, which is taken as one of views or of space"));
    }
    space::apply(&header, &mut entry);
    if let (Some(low), Some(high)) = (header.field("oldmin"), header.field("oldmax")) {
        entry.doubts.push(format!("the file's integers stand for values from {low} to {high}, which is not applied"));
    }

    let detached = header.verbatim("datafile").map(|name| data_file(path, name)).transpose()?;
    let data_path = detached.as_deref().unwrap_or(path);
    let skip = |name: &str| header.field(name).map_or(Ok(0), |count| count.parse::<i64>().map_err(|_| lacks(name)));
    let header_len = if detached.is_some() { 0 } else { header.len };
    let stored = after_lines(data_path, header_len, skip("lineskip")?).map_err(|error| error.at(data_path))?;
    let stored_len = stored.end.saturating_sub(stored.start);
    entry.check_size(element, stored_len, ratio)?;
    // Bytes are skipped after decompression. A count of −1 means that the values end the file.
    let offset = match skip("byteskip")? {
        -1 if codec == Codec::Plain => stored_len - (memory::count(&shape) as u64) * element.size() as u64,
        count => u64::try_from(count).map_err(|_| lacks("byte skip"))?,
    };
    if codec == Codec::Plain {
        entry.check_size(element, stored_len.saturating_sub(offset), ratio)?;
    }
    let dense = Dense { element, big_endian: header.field("endian").as_deref() == Some("big"), fortran_order: false };
    let mut arrays = Streamed::single(Stream::new(data_path, stored, codec, None), entry, Some((offset, dense)));
    arrays.other_files.extend(detached);
    Ok(arrays)
}

/// The file in which a detached header's values lie.
fn data_file(header: &Path, name: &str) -> Result<PathBuf> {
    let path = names::locate(header.parent().unwrap_or(Path::new("")), name);
    if !path.exists() && (name.starts_with("LIST") || name.contains('%')) {
        return Err(Error::unsupported("its data lie in several files; save it as one .nrrd file"));
    }
    Ok(path)
}

/// The rest of a file after so many lines from `start`.
fn after_lines(path: &Path, mut start: u64, lines: i64) -> Result<Range<u64>> {
    let mut file = InputFile::open(path)?;
    let len = file.len();
    file.seek(SeekFrom::Start(start)).map_err(Error::reading)?;
    let mut reader = BufReader::new(file);
    for _ in 0..lines {
        match reader.skip_until(b'\n').map_err(Error::reading)? {
            0 => return Err(Error::cut_off()),
            skipped => start += skipped as u64,
        }
    }
    Ok(start..len)
}

fn element(name: &str) -> Option<Element> {
    let name = name.trim_end_matches("_t").replace("unsigned ", "u").replace("signed ", "");
    let sized = match name.trim_start_matches('u').trim_end_matches(" int").replace(' ', "").as_str() {
        "char" => "int8",
        "short" => "int16",
        "int" => "int32",
        "longlong" => "int64",
        "float" => "float32",
        "double" => "float64",
        _ => return Element::named(&name),
    };
    Element::named(&format!("{}{sized}", if name.starts_with('u') { "u" } else { "" }))
}

/// The header for little-endian values.
fn encode_header(Outline { shape, element, placement, coding }: Outline) -> Vec<u8> {
    let rank = shape.len();
    let name = match element {
        Element::F32 => "float",
        Element::F64 => "double",
        integer => integer.name(),
    };
    let sizes = shape.iter().rev().map(usize::to_string).collect::<Vec<_>>().join(" ");
    let mut header =
        format!("NRRD0004\ntype: {name}\ndimension: {rank}\nsizes: {sizes}\nendian: little\nencoding: raw\n");
    header.extend(placement.map(|placement| space::fields(shape, placement)));
    header.extend(coding.unit().map(|unit| format!("sample units: {unit}\n")));
    if let Some([low, high]) = coding.rescale().and(coding.window) {
        header += &format!("old min: {low:?}\nold max: {high:?}\n");
    }
    (header + "\n").into_bytes()
}
