//! ITK's MetaImage: a text header, with the values after it in `.mha` and in a file of their own beside `.mhd`.

mod header;
mod write;

use std::path::{Path, PathBuf};

use self::header::Header;
use super::rtk;
use crate::arrays::Arrays;
use crate::dense::Dense;
use crate::format::{Format, Formats, Probe};
use crate::input::InputFile;
use crate::layouts::Layout;
use crate::stream::{Codec, DEFLATE_RATIO, Stream};
use crate::streamed::Streamed;
use crate::{Entry, Error, ErrorKind, Result, memory, names, text};

/// The fields that turn stored values into others, with the value of each that changes nothing.
const UNAPPLIED: [(&str, f64); 2] =
    [("ElementToIntensityFunctionSlope", 1.0), ("ElementToIntensityFunctionOffset", 0.0)];

pub(super) struct MetaImage;

impl Format for MetaImage {
    fn name(&self) -> &'static str {
        "metaimage"
    }

    fn title(&self) -> Option<&'static str> {
        Some("MetaImage")
    }

    fn claims_file(&self, probe: &mut Probe) -> Result<bool> {
        let extension = probe.path.extension().unwrap_or_default();
        let has_extension = ["mha", "mhd"].iter().any(|known| extension.eq_ignore_ascii_case(known));
        let start = text::from_utf8_or_legacy(&probe.start);
        let first_key = start.split('=').next().unwrap_or_default().trim();
        Ok(has_extension || ["ObjectType", "NDims"].contains(&first_key))
    }

    fn open(&self, path: &Path, _: Formats) -> Result<Box<dyn Arrays>> {
        let header = Header::read(path)?;
        let entry = describe(&header)?;
        let detached = header.data_file()?.map(|name| data_file(path, name)).transpose()?;
        if let Some(missing) = detached.as_ref().filter(|file| !file.exists()) {
            let message =
                format!("its values are in {}, which is not there; put that file beside it", missing.display());
            let mut arrays = Streamed::default();
            arrays.push(entry.with_problem(&Error::new(ErrorKind::Io, message)), None);
            return Ok(Box::new(arrays));
        }
        let data_path = detached.as_deref().unwrap_or(path);
        let start = if detached.is_some() { 0 } else { header.len };
        let mut arrays = locate(&header, entry, data_path, start).map_err(|error| error.at(data_path))?;
        arrays.other_files.extend(detached);
        arrays.other_files.extend(rtk::file_beside(path));
        Ok(Box::new(arrays))
    }

    fn layouts(&self) -> &'static [Layout] {
        &[rtk::acquisition]
    }
}

fn describe(header: &Header) -> Result<Entry> {
    let shape = header.shape()?;
    let mut entry = Entry::new("", &shape, header.element()?.name());
    header.check_is_plain()?;
    if let Some(sizes @ [x, y, ..]) = header.spacing(shape.len())?.as_deref() {
        entry.voxel = Some([x, y, sizes.get(2).unwrap_or(y)].map(|size| size.abs()));
    }
    let space = header.space(shape.len())?;
    entry.space_doubt = space.doubt(&shape, ["directions", "Offset"]);
    entry.space = Some(space);
    for (name, neutral) in UNAPPLIED {
        let stated = header.number::<f64>(name)?.filter(|&value| value != neutral);
        entry.doubts.extend(stated.map(|value| format!("the file's {name} of {value} is not applied")));
    }
    Ok(entry)
}

fn data_file(header: &Path, name: &str) -> Result<PathBuf> {
    let path = names::locate(header.parent().unwrap_or(Path::new("")), name);
    if !path.exists() && (name.starts_with("LIST") || name.contains('%')) {
        return Err(Error::unsupported("its values lie in several files; save it as one .mha file"));
    }
    Ok(path)
}

/// Finds the values in a file, where they lie from `start` on unless the header says otherwise.
fn locate(header: &Header, entry: Entry, path: &Path, start: u64) -> Result<Streamed> {
    let element = header.element()?;
    let mut file = InputFile::open(path)?;
    let len = file.len();
    let is_compressed = header.is_set(&["CompressedData"]);
    let start = match header.number::<i64>("HeaderSize")? {
        Some(skipped @ 1..) => skipped as u64,
        // This size means that the values end the file.
        Some(-1) if !is_compressed => {
            entry.check_size(element, len - start, 1)?;
            len - memory::count(&entry.shape) as u64 * element.size() as u64
        }
        _ => start,
    };
    entry.check_size(element, len.saturating_sub(start), if is_compressed { DEFLATE_RATIO } else { 1 })?;
    let codec = match is_compressed {
        false => Codec::Plain,
        true if file.bytes_at(start, 2)? == b"\x1f\x8b" => Codec::Gzip,
        true => Codec::Zlib,
    };
    let big_endian = header.is_set(&["BinaryDataByteOrderMSB", "ElementByteOrderMSB"]);
    let dense = Dense { element, big_endian, fortran_order: false };
    Ok(Streamed::single(Stream::new(path, start..len, codec, None), entry, Some((0, dense))))
}
