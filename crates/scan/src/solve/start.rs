//! The user's first image, read slab by slab.

use std::ops::Range;
use std::sync::Arc;

use raysum::geometry::Grid;
use raysum::num::vector;
use raysum_io::{Entry, Source, Span, memory};

use crate::error::{Result, fail};
use crate::machine::Number;
use crate::options::recon::ReconOptions;
use crate::options::values::Start;
use crate::read::finite::{read_finite, whole};
use crate::record::warning::{Warning, warning};
use crate::text::sizes;

/// A start whose densest row is so many times the largest line integral is in another unit.
const TOO_DENSE: f64 = 10.0;

/// A start whose values all lie within so many Hounsfield units of water is in another unit.
const TOO_FLAT: f64 = 10.0;

pub struct StartImage {
    values: Values,
    /// `[slices, rows, cols]`.
    shape: [usize; 3],
    /// The slice of the whole volume that its first one stands for.
    first_slice: usize,
    /// The attenuation of water, if the values are Hounsfield units.
    water: Option<f64>,
    /// The largest line integral along a row of what has been read.
    densest_row: f64,
    /// The largest size of a value that has been read, as it is stored.
    largest: f64,
    /// What its file leaves open or does not apply, such as the window of integers.
    doubts: Vec<String>,
}

enum Values {
    InFile { source: Box<Source>, entry: Box<Entry> },
    InMemory(Arc<[f64]>),
}

impl StartImage {
    /// Opens a start for some `slices` of a `volume`.
    pub fn open(start: &Start, options: &ReconOptions, volume: &Grid, slices: &Range<usize>) -> Result<Self> {
        let mut doubts = Vec::new();
        let (values, stored_shape) = match start {
            Start::File(file) => {
                let mut source = Box::new(Source::open(&file.path)?);
                let stored = source.select(file.key.as_deref()).map_err(|error| file.explain(error))?;
                let entry = Box::new(stored.as_volume());
                doubts = source.acquisition(file.key.as_deref()).map(|found| found.doubts).unwrap_or_default();
                let shape = entry.shape().to_vec();
                (Values::InFile { source, entry }, shape)
            }
            Start::Values { shape, values } if holds(shape, values.len()) => {
                (Values::InMemory(values.clone()), shape.clone())
            }
            Start::Values { shape, .. } => fail!([start] " has the wrong number of values for its shape {shape:?}"),
        };
        let wanted @ [all_slices, rows, cols] = volume.shape();
        let shape = match stored_shape[..] {
            [rows, cols] => [1, rows, cols],
            [slices, rows, cols] => [slices, rows, cols],
            _ => [0; 3],
        };
        // A completion widens the volume, and so the result that a start may be.
        let may_grow = options.repair.complete.is_some();
        let has_sides = shape[1..] == [rows, cols] || may_grow && shape[1] >= rows && shape[2] >= cols;
        if !has_sides || ![all_slices, slices.len()].contains(&shape[0]) {
            fail!(
                [start] " has the shape {stored_shape:?}, but the volume has {wanted:?}; "
                "make it on the same grid, or choose that grid with " [size] " and " [voxel]
            );
        }
        let first_slice = if shape[0] == all_slices { 0 } else { slices.start };
        Ok(Self { values, shape, first_slice, water: options.export.water, densest_row: 0.0, largest: 0.0, doubts })
    }

    /// The warnings about its file.
    pub fn warnings(&self, volume: &Grid) -> Vec<Warning> {
        let doubts = self.doubts.iter().map(|doubt| warning!(File: [start] ": {doubt}"));
        doubts.chain(self.grid_warning(volume)).collect()
    }

    /// A warning if the file states voxels of another width than the volume has.
    fn grid_warning(&self, volume: &Grid) -> Option<Warning> {
        let Values::InFile { entry, .. } = &self.values else { return None };
        let stated = entry.voxel()?;
        let own = volume.voxel();
        let differs = (0..2).any(|axis| (stated[axis] / own[axis] - 1.0).abs() > 1e-3);
        let [stated, own] = [&stated[..2], &own[..2]].map(sizes);
        differs.then(|| warning!(File: [start] " has voxels of {stated}, and is taken as it is for voxels of {own}"))
    }

    /// A warning if what has been read cannot be attenuation, given the largest line integral of the data.
    pub fn unit_warning(&self, data_peak: f64) -> Option<Warning> {
        if self.water.is_some() && self.largest < TOO_FLAT {
            return Some(
                warning!(DataKind: [start] " is all water, since " [water] " has it read as Hounsfield units"),
            );
        }
        (data_peak > 0.0 && self.densest_row > TOO_DENSE * data_peak)
            .then(|| warning!(DataKind: [start] " is far denser than the data allow; it must hold attenuation per mm, or with " [water] " Hounsfield units"))
    }

    /// Its values for some slices of the whole volume, on a `solved` grid with the same centre. Where it ends, its edge goes on.
    pub fn read<T: Number>(&mut self, slices: Range<usize>, solved: &Grid) -> Result<Vec<T>> {
        let [nx, ny, _] = solved.size();
        let [depth, rows, cols] = self.shape;
        let nearest = |index: usize, len: usize, own_len: usize| {
            (index + own_len.saturating_sub(len) / 2).saturating_sub(len.saturating_sub(own_len) / 2).min(own_len - 1)
        };
        let mut volume = memory::zeros("the start", &[slices.len(), ny, nx])?;
        for (slice, image) in slices.zip(volume.chunks_mut(nx * ny)) {
            let mut stored: Vec<T> = self.slice(slice.saturating_sub(self.first_slice).min(depth - 1))?;
            self.largest = self.largest.max(vector::max_abs(&stored));
            if let Some(water) = self.water {
                stored.iter_mut().for_each(|value| *value = T::of(water * (1.0 + Into::<f64>::into(*value) / 1000.0)));
            }
            for (row, line) in image.chunks_mut(nx).enumerate() {
                let stored_line = &stored[nearest(row, ny, rows) * cols..][..cols];
                line.iter_mut().enumerate().for_each(|(col, value)| *value = stored_line[nearest(col, nx, cols)]);
                let sum: f64 = stored_line.iter().map(|&value| Into::<f64>::into(value).abs()).sum();
                self.densest_row = self.densest_row.max(sum * solved.voxel()[0]);
            }
        }
        Ok(volume)
    }

    fn slice<T: Number>(&mut self, slice: usize) -> Result<Vec<T>> {
        let [_, rows, cols] = self.shape;
        match &mut self.values {
            Values::InFile { source, entry } => {
                let mut spans = whole(entry);
                if spans.len() == 3 {
                    spans[0] = Span::new(slice..slice + 1, 1);
                }
                read_finite(source, entry, &spans, "a start must be finite".into())
            }
            Values::InMemory(values) => {
                Ok(values[slice * rows * cols..][..rows * cols].iter().map(|&value| T::of(value)).collect())
            }
        }
    }
}

fn holds(shape: &[usize], len: usize) -> bool {
    shape.iter().try_fold(1_usize, |count, &side| count.checked_mul(side)) == Some(len)
}
