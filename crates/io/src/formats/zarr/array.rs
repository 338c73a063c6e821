//! Reads any part of one array from the files of its chunks.

use std::io::{self, BufReader, Cursor};
use std::ops::Range;
use std::path::PathBuf;

use super::codec::{self, Codec};
use crate::dense::{Dense, Target};
use crate::input::InputFile;
use crate::{Error, Result, Span, chunks, memory};

/// The offset and the length that a shard's index gives to a chunk that was never written.
const UNWRITTEN: [u64; 2] = [u64::MAX; 2];

pub(super) struct Array {
    pub folder: PathBuf,
    pub shape: Vec<usize>,
    /// The elements that one file holds: a chunk, or a shard of several.
    pub file_shape: Vec<usize>,
    pub naming: Naming,
    pub sharding: Option<Sharding>,
    pub chunk: Chunk,
    /// The value of the chunks that were never written. There is none if every chunk must be there.
    pub fill: Option<f64>,
}

/// How the indices of a file make its name.
pub(super) struct Naming {
    pub starts_with_c: bool,
    pub separator: &'static str,
}

/// Where a shard lists the offset and the length of each of its chunks.
pub(super) struct Sharding {
    pub index_is_first: bool,
    pub has_checksum: bool,
}

/// How one chunk is stored. Those at the edge are stored whole too.
pub(super) struct Chunk {
    pub shape: Vec<usize>,
    /// The array's axes in the order in which they are stored, slowest first.
    pub order: Vec<usize>,
    pub dense: Dense,
    pub codecs: Vec<Codec>,
}

impl Array {
    pub fn read(&self, spans: &[Span], target: &mut Target) -> Result<()> {
        each_block(spans, &self.file_shape, target, |indices, spans, target| {
            let path = self.folder.join(self.naming.name(indices));
            let read = match (path.metadata(), &self.sharding) {
                (Err(error), _) if error.kind() == io::ErrorKind::NotFound => self.fill(spans, target),
                (_, Some(sharding)) => self.read_shard(&mut InputFile::open(&path)?, sharding, spans, target),
                (_, None) => InputFile::open(&path).and_then(|mut file| {
                    let whole = 0..file.len();
                    self.chunk.read(&mut file, whole, spans, target)
                }),
            };
            read.map_err(|error| error.at(&path))
        })
    }

    fn fill(&self, spans: &[Span], target: &mut Target) -> Result<()> {
        target.fill(spans, self.fill.ok_or_else(|| Error::malformed("this chunk is missing; copy the store again"))?)
    }

    fn read_shard(&self, file: &mut InputFile, sharding: &Sharding, spans: &[Span], target: &mut Target) -> Result<()> {
        let counts = Vec::from_iter(self.file_shape.iter().zip(&self.chunk.shape).map(|(shard, chunk)| shard / chunk));
        let index = sharding.index(file, counts.iter().product())?;
        each_block(spans, &self.chunk.shape, target, |indices, spans, target| {
            let number = indices.iter().zip(&counts).fold(0, |number, (index, count)| number * count + index);
            match index[number] {
                UNWRITTEN => self.fill(spans, target),
                [offset, len] => self.chunk.read(file, offset..offset.saturating_add(len), spans, target),
            }
        })
    }
}

/// Calls `read` for each block of a regular grid that a part meets, with the block's indices, the part within it, and that part's place.
fn each_block(
    spans: &[Span],
    block_shape: &[usize],
    target: &mut Target,
    mut read: impl FnMut(&[usize], &[Span], &mut Target) -> Result<()>,
) -> Result<()> {
    chunks::met(spans, block_shape).try_for_each(|indices| {
        let ranges = indices.iter().zip(block_shape).map(|(index, len)| index * len..(index + 1) * len);
        let (before, inside): (Vec<_>, Vec<_>) =
            spans.iter().zip(ranges).map(|(span, range)| span.within(&range)).unzip();
        read(&indices, &inside, &mut target.at(&before))
    })
}

impl Naming {
    fn name(&self, indices: &[usize]) -> String {
        let start = self.starts_with_c.then(|| "c".to_owned());
        let parts = Vec::from_iter(start.into_iter().chain(indices.iter().map(usize::to_string)));
        if parts.is_empty() { "0".into() } else { parts.join(self.separator) }
    }
}

impl Sharding {
    /// The offset and the length of each of a shard's `count` chunks.
    fn index(&self, file: &mut InputFile, count: usize) -> Result<Vec<[u64; 2]>> {
        let len = count * size_of::<[u64; 2]>();
        let checksum: &[Codec] = if self.has_checksum { &[Codec::Crc32c] } else { &[] };
        let stored_len = (len + checksum.len() * size_of::<u32>()) as u64;
        let rest = file.len().checked_sub(stored_len).ok_or_else(Error::cut_off)?;
        let stored = file.bytes_at(if self.index_is_first { 0 } else { rest }, stored_len)?;
        let bytes = codec::decode(checksum, stored, len)?;
        Ok(bytes.as_chunks().0.as_chunks().0.iter().map(|pair: &[[u8; 8]; 2]| pair.map(u64::from_le_bytes)).collect())
    }
}

impl Chunk {
    /// Its bytes, once it is decoded.
    pub fn len(&self) -> usize {
        self.shape.iter().product::<usize>() * self.dense.element.size()
    }

    /// Reads a part of the chunk that lies at some `place` in a file.
    fn read(&self, file: &mut InputFile, place: Range<u64>, spans: &[Span], target: &mut Target) -> Result<()> {
        if place.end > file.len() {
            return Err(Error::cut_off());
        }
        let shape = self.as_stored(&self.shape);
        let spans = self.as_stored(spans);
        let strides = self.as_stored(target.strides);
        let target = Target { strides: &strides, ..target.at(&[]) };
        let stored_len = place.end - place.start;
        if self.codecs.is_empty() {
            if stored_len != self.len() as u64 {
                return Err(Error::damaged(format!(
                    "the chunk has {stored_len} bytes, and should have {}",
                    self.len()
                )));
            }
            return self.dense.read(&mut BufReader::new(file), place.start, &shape, &spans, target);
        }
        memory::check("a chunk", self.len() as u128 + u128::from(stored_len))?;
        let bytes = codec::decode(&self.codecs, file.bytes_at(place.start, stored_len)?, self.len())?;
        self.dense.read(&mut Cursor::new(bytes), 0, &shape, &spans, target)
    }

    fn as_stored<T: Copy>(&self, along_axes: &[T]) -> Vec<T> {
        self.order.iter().map(|&axis| along_axes[axis]).collect()
    }
}
