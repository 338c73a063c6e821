//! The levels of a pyramid, which are filled as the slices of the finest come.
//!
//! Chunks are not compressed, so each slice is simply appended to the files of the chunks that it crosses. No more than one slice of
//! each level is ever held, however deep a chunk is.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use crate::element::Element;
use crate::memory;

/// The largest chunk, as `[slices, rows, cols]`. It takes 4 MiB in 16 bits.
const LARGEST_CHUNK: [usize; 3] = [32, 256, 256];

/// The coarsest level has no side longer than this.
const COARSEST_SIDE: usize = 64;

/// The size of one level. Every list is `[slices, rows, cols]`.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub shape: [usize; 3],
    /// How many voxels of the finest level make one of this.
    pub factors: [usize; 3],
}

impl Extent {
    /// Every level, from the finest on. `voxel` is the size of its voxels.
    pub fn pyramid(shape: [usize; 3], voxel: [f64; 3]) -> Vec<Self> {
        let finest = Self { shape, factors: [1; 3] };
        let coarser = |level: &Self| {
            let longest = level.shape.into_iter().max().unwrap_or(1);
            (longest > COARSEST_SIDE || longest > 1 && level.shape == shape).then(|| level.halved(voxel))
        };
        std::iter::successors(Some(finest), coarser).collect()
    }

    /// Thick slices are not joined until the pixels have grown to about their size.
    fn halved(self, voxel: [f64; 3]) -> Self {
        let [thickness, height, width] = [0, 1, 2].map(|axis| voxel[axis] * self.factors[axis] as f64);
        let waits = thickness > 1.5 * height.max(width) && self.shape[1..] != [1, 1];
        let steps = [0, 1, 2].map(|axis| if self.shape[axis] == 1 || axis == 0 && waits { 1 } else { 2 });
        Self {
            shape: [0, 1, 2].map(|axis| self.shape[axis].div_ceil(steps[axis])),
            factors: [0, 1, 2].map(|axis| self.factors[axis] * steps[axis]),
        }
    }

    /// Chunks at the edge are stored whole, so the sides are cut evenly to pad them least.
    pub fn chunk(self) -> [usize; 3] {
        [0, 1, 2].map(|axis| self.shape[axis].div_ceil(self.shape[axis].div_ceil(LARGEST_CHUNK[axis])))
    }

    /// The values on the disk, with that padding.
    pub fn stored_count(self) -> u128 {
        memory::count(&[0, 1, 2].map(|axis| self.shape[axis].next_multiple_of(self.chunk()[axis])))
    }
}

/// A level that is being filled, with all those that are coarser.
pub(super) struct Level {
    pub folder: PathBuf,
    pub extent: Extent,
    pub element: Element,
    /// Whether the array is one image, whose chunks have only two numbers.
    pub is_2d: bool,
    pub coarser: Option<Box<Level>>,
    /// For each voxel of the coarser level's next slice, the sum of those in it that have come.
    pub sums: Vec<f64>,
}

impl Level {
    /// Takes the slice of this number, in this machine's byte order.
    pub fn add(&mut self, slice: usize, image: &[u8]) -> io::Result<()> {
        self.append(slice, image)?;
        let Some(coarser) = &mut self.coarser else { return Ok(()) };
        let shape = self.extent.shape;
        let steps = [0, 1, 2].map(|axis| coarser.extent.factors[axis] / self.extent.factors[axis]);
        let [_, coarse_rows, coarse_cols] = coarser.extent.shape;
        self.sums.resize(coarse_rows * coarse_cols, 0.0);
        let mut values = Vec::new();
        for (row, bytes) in image.chunks(shape[2] * self.element.size()).enumerate() {
            self.element.decode(bytes, cfg!(target_endian = "big"), &mut values);
            let sums = &mut self.sums[row / steps[1] * coarse_cols..];
            sums.iter_mut().zip(values.chunks(steps[2])).for_each(|(sum, pair)| *sum += pair.iter().sum::<f64>());
        }
        if !(slice + 1).is_multiple_of(steps[0]) && slice + 1 < shape[0] {
            return Ok(());
        }
        // The last voxel of an odd side holds fewer than the others.
        let joined = |axis: usize, coarse: usize| steps[axis].min(shape[axis] - coarse * steps[axis]);
        let coarse_slice = slice / steps[0];
        let mut means = Vec::with_capacity(self.sums.len() * self.element.size());
        for (row, sums) in self.sums.chunks(coarse_cols).enumerate() {
            let lines = joined(0, coarse_slice) * joined(1, row);
            for (col, sum) in sums.iter().enumerate() {
                push_nearest(&mut means, self.element, sum / (lines * joined(2, col)) as f64);
            }
        }
        self.sums.clear();
        coarser.add(coarse_slice, &means)
    }

    /// Appends a slice to each chunk that it crosses, and ends those chunks after their last.
    fn append(&self, slice: usize, image: &[u8]) -> io::Result<()> {
        let [slices, _, cols] = self.extent.shape;
        let [depth, height, width] = self.extent.chunk();
        let row_len = cols * self.element.size();
        let tile_row_len = width * self.element.size();
        let layer = if self.is_2d { self.folder.clone() } else { self.folder.join((slice / depth).to_string()) };
        let is_first = slice.is_multiple_of(depth);
        let is_last = (slice + 1).is_multiple_of(depth) || slice + 1 == slices;
        if is_first && !self.is_2d {
            fs::create_dir(&layer)?;
        }
        let mut tile = vec![0; height * tile_row_len];
        for (band, rows) in image.chunks(height * row_len).enumerate() {
            let folder = layer.join(band.to_string());
            if is_first {
                fs::create_dir(&folder)?;
            }
            for (number, start) in (0..row_len).step_by(tile_row_len).enumerate() {
                let len = tile_row_len.min(row_len - start);
                tile.fill(0);
                for (place, row) in tile.chunks_mut(tile_row_len).zip(rows.chunks(row_len)) {
                    place[..len].copy_from_slice(&row[start..start + len]);
                }
                let mut file =
                    File::options().append(true).create_new(is_first).open(folder.join(number.to_string()))?;
                file.write_all(&tile)?;
                if is_last {
                    tile.fill(0);
                    (slice % depth + 1..depth).try_for_each(|_| file.write_all(&tile))?;
                    // Network file systems report a full disk only here.
                    file.sync_data()?;
                }
            }
        }
        Ok(())
    }
}

/// Halves go to the even integer, or each level would be a little brighter than the last.
fn push_nearest(bytes: &mut Vec<u8>, element: Element, value: f64) {
    match element {
        Element::U8 => bytes.push(value.round_ties_even() as u8),
        Element::U16 => bytes.extend((value.round_ties_even() as u16).to_ne_bytes()),
        Element::F32 => bytes.extend((value as f32).to_ne_bytes()),
        _ => bytes.extend(value.to_ne_bytes()),
    }
}
