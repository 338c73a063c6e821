//! Chunks that bitshuffle compressed with Zstandard, which the library cannot decode.

use std::io::Read;
use std::ops::Range;

use rust_hdf5::format::messages::filter::{FILTER_BSHUF, reverse_filters};
use rust_hdf5::{Filter, FilterPipeline, H5Dataset};
use rust_zstd::DecompressReader;

use super::failure::{failure, is_unwritten};
use crate::dense::{Dense, Target};
use crate::{Error, Result, Span, chunks, memory};

/// The filter's fifth parameter names its compressor.
const ZSTANDARD: u32 = 3;

/// Whether this is the dataset's only filter.
pub(super) fn is_used_by(dataset: &H5Dataset) -> bool {
    let filters = dataset.filters().unwrap_or_default();
    matches!(&filters[..], [only] if only.id == FILTER_BSHUF && only.cd_values.get(4) == Some(&ZSTANDARD))
}

/// Reads a part, and leaves the target as it is where a chunk was never written.
pub(super) fn read(dataset: &H5Dataset, dense: Dense, spans: &[Span], target: &mut Target) -> Result<()> {
    let mut shape = dataset.chunk_dims().unwrap_or_default();
    shape.truncate(spans.len());
    if shape.len() < spans.len() || shape.contains(&0) {
        return Err(Error::damaged("its chunks have no shape"));
    }
    let mut bytes = memory::filled("a chunk", &[&shape[..], &[dense.element.size()]].concat(), 0)?;
    for chunk in chunks::met(spans, &shape) {
        let (stored, skipped_filters) = match dataset.read_chunk_raw_at(&chunk) {
            Err(error) if is_unwritten(&error) => continue,
            read => read.map_err(failure)?,
        };
        let decoded = if skipped_filters == 0 {
            decode(&stored, dense.element.size(), &mut bytes)
                .ok_or_else(|| Error::damaged("a chunk cannot be decoded"))?
        } else {
            stored
        };
        let block: Vec<Range<usize>> =
            chunk.iter().zip(&shape).map(|(index, len)| index * len..(index + 1) * len).collect();
        dense.read_block(&decoded, &block, spans, target)?;
    }
    Ok(())
}

/// A chunk is its length, the length of a block, and blocks that each follow their compressed length. The last few elements,
/// which do not fill a group of eight, are stored as they are. `shuffled` is scratch of the chunk's length.
fn decode(mut stored: &[u8], element_size: usize, shuffled: &mut [u8]) -> Option<Vec<u8>> {
    let word = |bytes: &[u8]| Some(u32::from_be_bytes(bytes.try_into().ok()?) as usize);
    let len = u64::from_be_bytes(stored.split_off(..8)?.try_into().ok()?);
    let block_len = word(stored.split_off(..4)?)?;
    let group_len = 8 * element_size;
    if len != shuffled.len() as u64 || block_len == 0 || !block_len.is_multiple_of(group_len) {
        return None;
    }
    let (blocks, tail) = shuffled.split_at_mut(shuffled.len() / group_len * group_len);
    let block_len = block_len.min(blocks.len().max(group_len));
    let mut frames = Vec::new();
    for _ in blocks.chunks(block_len) {
        let stored_len = word(stored.split_off(..4)?)?;
        frames.extend_from_slice(stored.split_off(..stored_len)?);
    }
    DecompressReader::new(&frames[..]).read_exact(blocks).ok()?;
    stored.read_exact(tail).ok()?;
    // The library can undo the shuffle alone.
    let cd_values = vec![0, 0, element_size as u32, (block_len / element_size) as u32, 0];
    reverse_filters(&FilterPipeline { filters: vec![Filter { id: FILTER_BSHUF, flags: 0, cd_values }] }, shuffled).ok()
}
