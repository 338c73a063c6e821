//! The scan that a method is really given: a grid that has grown around the volume, and the rays that it holds.

use core::ops::Range;

use crate::geometry::Geometry;
use crate::num::span;
use crate::recipe::Settings;
use crate::recipe::focus::Watched;
use crate::recipe::place::Place;
use crate::recipe::rays::Rays;
use crate::{Executor, Real};

/// A grid may grow to so many voxels whatever its size, and otherwise to 8 times its own and the detector's.
const ALWAYS_ALLOWED: f64 = (1 << 20) as f64;

#[derive(Clone, Copy)]
pub(super) struct Part<'a> {
    pub geometry: Geometry<'a>,
    pub first_view: usize,
    pub first_row: usize,
    /// `[nx, ny, nz]` of the volume that was asked for, and the columns, rows and slices that were added before it.
    asked: [usize; 3],
    before: [usize; 3],
    /// The share of a slice by which the grid was lowered, to be level with the rows.
    lowered: f64,
}

impl<'a> Part<'a> {
    pub fn whole(geometry: &Geometry<'a>) -> Self {
        let asked = geometry.grid().size();
        Self { geometry: *geometry, first_view: 0, first_row: 0, asked, before: [0; 3], lowered: 0.0 }
    }

    /// Its own among the rays of the whole scan.
    pub fn rays<'r, T: Copy>(&self, whole: &Rays<'r, T>) -> Rays<'r, T> {
        Rays { first_view: self.first_view, first_row: self.first_row, is_part: self.is_grown(), ..*whole }
    }

    /// Its slices that decide when a method stops, unless all do.
    pub fn watched<T>(&self, settings: &Settings<T>) -> Option<Watched> {
        let wanted = settings.wanted_slices?.map(|slice| slice.saturating_add(self.before[2]));
        Some(Watched::new(wanted, self.geometry.grid()))
    }

    /// That of the volume that was asked for, to the nearest slice.
    pub fn place(&self) -> Place {
        let [cols, rows, slices] = self.before;
        Place { size: self.asked, before: [cols, rows, slices + usize::from(self.lowered > 0.5)] }
    }

    pub fn is_grown(&self) -> bool {
        self.geometry.grid().size() != self.asked
    }

    /// Keeps the views and rows whose rays cross the volume, and adds the slices through which those rays enter and leave. There
    /// is nothing beyond `radius` from the axis.
    pub fn lengthened(self, radius: f64) -> Option<Self> {
        let level = self.levelled(radius).unwrap_or(self);
        let whole = level.geometry;
        let grid = *whole.grid();
        let [views, rows, _] = whole.data_shape();
        let [bottom, top] = grid.heights();
        let (band, kept_rows) = whole.slab(0..grid.size()[2]).unwrap_or((whole, 0..rows));
        let course = super::course(&band)?;
        let heights = |views| course.heights(views, 0..kept_rows.len(), radius);
        let crosses = |view: &usize| {
            let [low, high] = heights(*view..view + 1);
            !course.is_helix() || low < top && high > bottom
        };
        let kept_views = (0..views).find(crosses)?..(0..views).rfind(crosses)? + 1;
        let [low, high] = heights(kept_views.clone());
        let [below, above] = [bottom - low, high - top].map(|lack| libm::ceil(lack / grid.voxel()[2] - 1e-3) as usize);
        let geometry = band.with_views(kept_views.clone()).with_grid(grid).ok()?;
        let part = Self { geometry, first_view: kept_views.start, first_row: kept_rows.start, ..level };
        part.grown([0, 0, below], [0, 0, above])
    }

    /// Lowers slices that straddle the rows, where the rays run nearly level through all of them. There is none otherwise.
    ///
    /// Each row then measures the mean of two slices, so slices that are too bright and too dark by turns cast no shadow. To fit
    /// a horizontal edge, a solver sends such a ripple through the whole volume. Steeper rays see it, and put it out.
    fn levelled(self, radius: f64) -> Option<Self> {
        let orbit = self.geometry.orbit().filter(|orbit| orbit.feed == 0.0)?;
        let grid = self.geometry.grid();
        let slice_height = grid.voxel()[2];
        let row_height = self.geometry.ray_spacing()[1];
        let [bottom, top] = grid.heights();
        let rise = orbit.beam.distances().map_or(0.0, |[sod, _]| bottom.abs().max(top.abs()) * 2.0 * radius / sod);
        let drift = (slice_height - row_height).abs() * grid.size()[2] as f64;
        let middle = grid.position([(grid.size()[2] / 2) as f64, 0.0, 0.0])[2];
        let row = middle / row_height + self.geometry.detector().center()[1];
        let lowered = row - libm::floor(row);
        if rise > 3.0 * slice_height || drift > 0.5 * row_height || !(0.05..0.95).contains(&lowered) {
            return None;
        }
        let [x, y, z] = grid.offset();
        let geometry = self.geometry.with_grid(grid.with_offset([x, y, z - lowered * slice_height]).ok()?).ok()?;
        Self { geometry, lowered, ..self }.grown([0; 3], [0, 0, 1])
    }

    /// Adds a margin on all four sides, which takes up the errors of the surround, and makes each side a whole number of the
    /// surround's voxels. Those are `ratios` times as large along x and y.
    pub fn widened(self, ratios: [usize; 2]) -> Option<Self> {
        let added = |axis: usize| {
            let len = self.asked[axis];
            let margin = ratios[axis].saturating_mul(2).min(len / 4).max(4);
            Some((len + 2 * margin).checked_next_multiple_of(ratios[axis])? - len)
        };
        let [cols, rows] = [added(0)?, added(1)?];
        self.grown([cols / 2, rows / 2, 0], [cols.div_ceil(2), rows.div_ceil(2), 0])
    }

    /// There is none if it would be out of all proportion, as for voxels far smaller than a cell.
    fn grown(self, before: [usize; 3], after: [usize; 3]) -> Option<Self> {
        let grid = self.geometry.grid().grown(before, after).ok()?;
        let [nx, ny, nz] = self.asked.map(|len| len as f64);
        let allowed = 8.0 * nx * ny * (nz + self.geometry.detector().rows() as f64);
        let geometry = self.geometry.with_grid(grid).ok()?;
        let before = core::array::from_fn(|axis| self.before[axis] + before[axis]);
        (grid.voxel_count() as f64 <= allowed.max(ALWAYS_ALLOWED)).then_some(Self { geometry, before, ..self })
    }

    /// Takes the volume that was asked for out of the one that is solved.
    pub fn cut_out<T: Real>(&self, solved: &[T], volume: &mut [T], executor: Executor) {
        let [nx, ny, _] = self.asked;
        executor.for_each(volume.chunks_mut(nx * ny).enumerate(), |(slice, image)| {
            let Range { start, end } = self.voxels_of(slice);
            self.cut_slice(span(solved, start, end - start), image);
        });
    }

    /// The whole solved slices that one which was asked for overlaps.
    pub fn voxels_of(&self, slice: usize) -> Range<usize> {
        let [cols, rows, _] = self.geometry.grid().size();
        let first = self.before[2] + slice;
        first * rows * cols..(first + 1 + usize::from(self.lowered > 0.0)) * rows * cols
    }

    /// Makes that slice the mean of them.
    pub fn cut_slice<T: Real>(&self, solved: &[T], image: &mut [T]) {
        let [nx, _, _] = self.asked;
        let [cols, rows, _] = self.geometry.grid().size();
        let [first_col, first_row, _] = self.before;
        for (row, line) in image.chunks_mut(nx).enumerate() {
            let first = (first_row + row) * cols + first_col;
            line.iter_mut().zip(span(solved, first, nx)).for_each(|(own, &value)| *own = value);
            let above = span(solved, first + rows * cols, nx);
            line.iter_mut().zip(above).for_each(|(own, &next)| *own += T::of(self.lowered) * (next - *own));
        }
    }
}
