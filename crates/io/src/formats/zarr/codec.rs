//! The codecs that turn the bytes of a chunk into other bytes.

use std::io::Read;

use flate2::read::MultiGzDecoder;
use rust_hdf5::format::messages::filter::{
    FILTER_BLOSC, FILTER_DEFLATE, FILTER_SHUFFLE, FILTER_ZSTD, reverse_filters_masked_bounded,
};
use rust_hdf5::{Filter, FilterPipeline};
use serde_json::Value as Json;

use crate::{Error, Result};

const CRC32C: crc::Crc<u32, crc::Table<16>> = crc::Crc::<u32, crc::Table<16>>::new(&crc::CRC_32_ISCSI);

/// A byte of LZ4 unpacks to at most so many.
const LZ4_RATIO: usize = 255;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Codec {
    Blosc,
    Zstd,
    Zlib,
    Gzip,
    Lz4,
    /// Gathers the bytes of elements of this size by their place.
    Shuffle(u32),
    Crc32c,
}

impl Codec {
    /// By its name in either version of Zarr.
    pub fn named(name: &str, settings: &Json) -> Result<Self> {
        Ok(match name.trim_start_matches("numcodecs.") {
            "blosc" => Self::Blosc,
            "zstd" => Self::Zstd,
            "zlib" => Self::Zlib,
            "gzip" => Self::Gzip,
            "lz4" => Self::Lz4,
            "shuffle" => Self::Shuffle(settings["elementsize"].as_u64().unwrap_or(4).clamp(1, 1 << 16) as u32),
            "crc32c" if settings["location"] != "start" => Self::Crc32c,
            _ => {
                let remedy = "save it with blosc, zstd, gzip or no compression";
                return Err(Error::unsupported(format!("its codec {name:?} cannot be read; {remedy}")));
            }
        })
    }

    /// `None` if the bytes are damaged, or unpack to more than `limit`.
    fn decode(self, mut stored: Vec<u8>, limit: usize) -> Option<Vec<u8>> {
        let filtered = |id, cd_values| {
            let pipeline = FilterPipeline { filters: vec![Filter { id, flags: 0, cd_values }] };
            reverse_filters_masked_bounded(&pipeline, &stored, 0, limit).ok()
        };
        match self {
            Self::Blosc => filtered(FILTER_BLOSC, Vec::new()),
            Self::Zstd => filtered(FILTER_ZSTD, Vec::new()),
            Self::Zlib => filtered(FILTER_DEFLATE, Vec::new()),
            Self::Shuffle(size) => filtered(FILTER_SHUFFLE, vec![size]),
            Self::Gzip => {
                let mut bytes = Vec::new();
                MultiGzDecoder::new(&stored[..]).take(limit as u64).read_to_end(&mut bytes).ok().map(|_| bytes)
            }
            Self::Lz4 => {
                let (len, block) = lz4_flex::block::uncompressed_size(&stored).ok()?;
                (len <= limit.min(LZ4_RATIO * block.len())).then(|| lz4_flex::decompress(block, len).ok())?
            }
            Self::Crc32c => {
                let (bytes, checksum) = stored.split_last_chunk()?;
                let sound_len = (CRC32C.checksum(bytes) == u32::from_le_bytes(*checksum)).then_some(bytes.len())?;
                stored.truncate(sound_len);
                Some(stored)
            }
        }
    }
}

/// Undoes some codecs, from the last to the first, which must give `len` bytes.
pub(super) fn decode(codecs: &[Codec], stored: Vec<u8>, len: usize) -> Result<Vec<u8>> {
    // What lies between two codecs may be a little longer than the chunk.
    let limit = len + len / 8 + 1024;
    let decoded = codecs.iter().rev().try_fold(stored, |bytes, codec| codec.decode(bytes, limit));
    decoded.filter(|bytes| bytes.len() == len).ok_or_else(|| Error::damaged("a chunk cannot be decoded"))
}
