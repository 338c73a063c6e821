//! The JSON that describes a group or an array, in version 2 or 3 of Zarr.

use std::path::Path;

use serde_json::Value as Json;

use super::array::{Array, Chunk, Naming, Sharding};
use super::codec::Codec;
use crate::dense::Dense;
use crate::element::Element;
use crate::input::InputFile;
use crate::{Error, Result, memory};

/// A folder with one of these files is a group or an array.
pub(super) const NODE_FILES: [&str; 3] = ["zarr.json", ".zarray", ".zgroup"];

/// The most bytes of one such file. The root of a large store may repeat the metadata of all its arrays.
const LONGEST: u64 = 1 << 28;

/// No side, and no chunk or shard, has more elements. It keeps all offsets far from overflow.
const MOST_ELEMENTS: u128 = (usize::MAX >> 8) as u128;

/// A group or an array.
pub(super) struct Node {
    /// The description of an array, which a group lacks.
    pub array: Option<Json>,
    pub attributes: Json,
}

impl Node {
    /// `None` if the folder is neither.
    pub fn read(folder: &Path) -> Result<Option<Self>> {
        if let Some(mut node) = load(&folder.join("zarr.json"))? {
            let attributes = node["attributes"].take();
            return Ok(Some(Self { array: (node["node_type"] != "group").then_some(node), attributes }));
        }
        let array = load(&folder.join(".zarray"))?;
        if array.is_none() && !folder.join(".zgroup").exists() {
            return Ok(None);
        }
        Ok(Some(Self { array, attributes: load(&folder.join(".zattrs"))?.unwrap_or_default() }))
    }
}

/// The object in a file, unless there is no such file.
fn load(path: &Path) -> Result<Option<Json>> {
    if !path.exists() {
        return Ok(None);
    }
    let read = || {
        let bytes = InputFile::open(path)?.bytes_at(0, LONGEST)?;
        serde_json::from_str(&quote_non_finite(&String::from_utf8_lossy(&bytes))).map_err(Error::damaged)
    };
    Ok(Some(Json::Object(read().map_err(|error| error.at(path))?)))
}

/// Python writes an attribute that is not finite as a bare `NaN` or `Infinity`, which JSON forbids.
fn quote_non_finite(json: &str) -> String {
    let mut quoted = String::new();
    let mut is_in_string = false;
    for piece in json.split_inclusive('"') {
        if is_in_string {
            quoted += piece;
        } else {
            quoted +=
                &piece.replace("NaN", r#""NaN""#).replace("-Infinity", r#""-inf""#).replace("Infinity", r#""inf""#);
        }
        let backslashes = piece.bytes().rev().skip(1).take_while(|&byte| byte == b'\\').count();
        is_in_string ^= backslashes.is_multiple_of(2);
    }
    quoted
}

fn lacks(name: &str) -> Error {
    Error::malformed(format!("its metadata have no usable '{name}'"))
}

pub(super) fn shape(array: &Json) -> Result<Vec<usize>> {
    lengths(&array["shape"]).ok_or_else(|| lacks("shape"))
}

/// Its element type, as it is written.
pub(super) fn dtype(array: &Json) -> &str {
    array["dtype"].as_str().or(array["data_type"].as_str()).unwrap_or("structured")
}

pub(super) fn array(folder: &Path, array: &Json) -> Result<Array> {
    let shape = shape(array)?;
    let dtype = dtype(array);
    let element = Element::named(dtype.trim_start_matches(['<', '>', '|', '=']));
    let element = element.ok_or_else(|| Error::unsupported(format!("holds {dtype}, not real numbers")))?;
    let is_version_2 = match array["zarr_format"].as_u64() {
        Some(version @ (2 | 3)) => version == 2,
        _ => return Err(Error::unsupported("is in neither version 2 nor version 3 of Zarr")),
    };
    let grid = &array["chunk_grid"];
    if !is_version_2 && grid["name"] != "regular" {
        return Err(Error::unsupported("its chunks are not all of one shape; save it with a regular grid"));
    }
    if array["storage_transformers"].as_array().is_some_and(|all| !all.is_empty()) {
        return Err(Error::unsupported("its storage transformers cannot be read; save it without them"));
    }
    let file_shape = if is_version_2 { &array["chunks"] } else { &grid["configuration"]["chunk_shape"] };
    let file_shape = block_shape(file_shape, shape.len())?;
    let dense = Dense { element, big_endian: dtype.starts_with('>'), fortran_order: false };
    let mut chunk = Chunk { shape: file_shape.clone(), order: (0..shape.len()).collect(), dense, codecs: Vec::new() };
    let sharding = if is_version_2 {
        apply_version_2(array, &mut chunk)?;
        None
    } else {
        apply_version_3(&array["codecs"], &mut chunk)?
    };
    let naming = naming(array, is_version_2)?;
    let fill = Some(fill_value(&array["fill_value"], element).ok_or_else(|| lacks("fill_value"))?);
    Ok(Array { folder: folder.into(), shape, file_shape, naming, sharding, chunk, fill })
}

fn lengths(list: &Json) -> Option<Vec<usize>> {
    let length = |item: &Json| item.as_u64().filter(|&len| u128::from(len) <= MOST_ELEMENTS).map(|len| len as usize);
    list.as_array()?.iter().map(length).collect()
}

fn block_shape(list: &Json, rank: usize) -> Result<Vec<usize>> {
    let fits = |shape: &Vec<usize>| shape.len() == rank && (1..=MOST_ELEMENTS).contains(&memory::count(shape));
    lengths(list).filter(fits).ok_or_else(|| lacks("chunk shape"))
}

fn apply_version_2(array: &Json, chunk: &mut Chunk) -> Result<()> {
    match array["order"].as_str() {
        Some("C") => {}
        Some("F") => chunk.order.reverse(),
        _ => return Err(lacks("order")),
    }
    let filters = array["filters"].as_array().into_iter().flatten();
    for codec in filters.chain([&array["compressor"]]).filter(|codec| !codec.is_null()) {
        chunk.codecs.push(Codec::named(codec["id"].as_str().ok_or_else(|| lacks("compressor"))?, codec)?);
    }
    Ok(())
}

/// The name and the settings of each codec in a list. One with no settings may be just its name.
fn named(codecs: &Json) -> Result<Vec<(&str, &Json)>> {
    let all = codecs.as_array().ok_or_else(|| lacks("codecs"))?.iter();
    let all = all.map(|codec| Some((codec.as_str().or(codec["name"].as_str())?, &codec["configuration"])));
    all.collect::<Option<_>>().ok_or_else(|| lacks("codecs"))
}

/// Makes `chunk` that of a list of codecs, or else that within the shards which the list makes.
fn apply_version_3(codecs: &Json, chunk: &mut Chunk) -> Result<Option<Sharding>> {
    let [("sharding_indexed", settings)] = named(codecs)?[..] else {
        return apply_codecs(codecs, chunk).map(|()| None);
    };
    let inner = block_shape(&settings["chunk_shape"], chunk.shape.len())?;
    if !chunk.shape.iter().zip(&inner).all(|(shard, &inner)| shard.is_multiple_of(inner)) {
        return Err(lacks("chunk shape"));
    }
    chunk.shape = inner;
    apply_codecs(&settings["codecs"], chunk)?;
    let has_checksum = match named(&settings["index_codecs"])?[..] {
        [("bytes", bytes)] if bytes["endian"] != "big" => false,
        [("bytes", bytes), ("crc32c", _)] if bytes["endian"] != "big" => true,
        _ => return Err(Error::unsupported("the index of its shards cannot be read; save it without shards")),
    };
    Ok(Some(Sharding { index_is_first: settings["index_location"] == "start", has_checksum }))
}

fn apply_codecs(codecs: &Json, chunk: &mut Chunk) -> Result<()> {
    for (name, settings) in named(codecs)? {
        match name {
            "bytes" => chunk.dense.big_endian = settings["endian"] == "big",
            "transpose" => {
                let rank = chunk.order.len();
                let permutes = |order: &Vec<usize>| order.len() == rank && (0..rank).all(|axis| order.contains(&axis));
                let order = lengths(&settings["order"]).filter(permutes).ok_or_else(|| lacks("order"))?;
                chunk.order = order.into_iter().map(|axis| chunk.order[axis]).collect();
            }
            _ => chunk.codecs.push(Codec::named(name, settings)?),
        }
    }
    Ok(())
}

fn naming(array: &Json, is_version_2: bool) -> Result<Naming> {
    let encoding = &array["chunk_key_encoding"];
    let (starts_with_c, separator) = match encoding.as_str().or(encoding["name"].as_str()) {
        _ if is_version_2 => (false, &array["dimension_separator"]),
        Some("default") => (true, &encoding["configuration"]["separator"]),
        Some("v2") => (false, &encoding["configuration"]["separator"]),
        _ => return Err(lacks("chunk_key_encoding")),
    };
    let separator = match separator.as_str() {
        Some("/") => "/",
        Some(".") => ".",
        None if starts_with_c => "/",
        None => ".",
        _ => return Err(lacks("separator")),
    };
    Ok(Naming { starts_with_c, separator })
}

fn fill_value(value: &Json, element: Element) -> Option<f64> {
    match value {
        Json::Null => Some(0.0),
        Json::Bool(flag) => Some(f64::from(*flag)),
        Json::String(text) => match text.strip_prefix("0x") {
            Some(digits) => {
                let bits = u64::from_str_radix(digits, 16).ok()?.to_le_bytes();
                Dense { element, big_endian: false, fortran_order: false }.read_one(&mut &bits[..]).ok()
            }
            // These are NaN, Infinity and -Infinity.
            None => text.parse().ok(),
        },
        number => number.as_f64(),
    }
}
