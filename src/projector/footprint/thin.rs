//! A cone's volume of too few slices to fill the lanes along z. Pixels or cells take the lanes, as they do for one slice.
//!
//! The weights within the plane are those of the slice kernels. Each detector row in turn is a fan of its own, in which a voxel
//! counts by the share of that row which its shadow covers.

use core::ops::Range;

use super::Extent;
use super::packing::gain;
use super::scan::{Law, Scan, Tables};
use super::shadow::{Edges, Shadow, Tile};
use super::slices::{group_len, scatter};
use super::strips::{NEAR_SIDE, STRIDE, Strips};
use crate::geometry::Views;
use crate::num::simd::{Kernel, MAX_LANES, Pair, Vector, Window, splat};
use crate::num::{align, greater, larger, pieces, pieces_mut, smaller, span, span_mut, split_off};
use crate::{Executor, Real, Result, Workspace};

/// The most slices. Beyond that, a register along z is well enough used.
const MOST_SLICES: usize = 24;
/// The slices that the forward projection holds at once.
const GROUP: usize = 4;
/// The fans that take as long as one pass with z in the lanes.
const MOST_FANS: f64 = 26.0;
/// The tiles of the back-projection, and the detector rows that it holds at once.
const WIDTH: usize = 64;
const BAND: usize = 32;
const ROWS: usize = 32;

pub(super) const fn scratch_len(extent: &Extent) -> usize {
    let [_, _, slices] = extent.grid;
    let cols = extent.detector[0];
    if !extent.vectors || extent.stack || slices > MOST_SLICES {
        return 0;
    }
    let shared = MAX_LANES + Edges::<()>::len(cols) + 2 * MAX_LANES * Edges::<()>::table_len(cols);
    let back = ROWS * Edges::<()>::table_len(cols) + slices * WIDTH * BAND;
    (shared + greater(back, Strips::<()>::len(extent, GROUP))).saturating_mul(extent.threads)
}

/// Whether these kernels take a scan, and back-project it sooner than those of `columns`.
pub(super) fn suits_back(scan: &Scan, extent: &Extent) -> bool {
    let [hx, hy, _] = scan.grid.voxel();
    let cells_per_voxel = hx.max(hy) / (scan.unit * scan.step);
    scratch_len(extent) > 0 && scan.cone && !scan.arc && scan.orbit.feed == 0.0 && cells_per_voxel <= 1.5
}

/// The same of the projection. Away from the source's plane, a tile's shadow runs over many rows.
pub(super) fn suits_forward(scan: &Scan, extent: &Extent) -> bool {
    let [hx, hy, hz] = scan.grid.voxel();
    let slices = scan.grid.size()[2];
    let [bottom, top] = scan.grid.heights();
    let slant = 1.3 * NEAR_SIDE as f64 * hx.max(hy) / scan.unit * bottom.abs().max(top.abs()) / hz * scan.height;
    let fans = slices as f64 * scan.height + slices.div_ceil(GROUP) as f64 * (1.0 + slant);
    suits_back(scan, extent) && fans <= MOST_FANS
}

/// Where the slices' shadows lie on the detector's rows. Row `r` runs from `r` to `r + 1`.
#[derive(Clone, Copy)]
struct Heights<T> {
    /// The row onto which the source's own height falls.
    level: T,
    /// At the axis, in rows: the lower end of the first slice's shadow, the step to the next, and the height of each.
    lowest: T,
    step: T,
    height: T,
}

impl<T: Real> Heights<T> {
    fn new(scan: &Scan) -> Self {
        let middle = scan.grid.position([0.0; 3])[2] / scan.grid.voxel()[2];
        Self {
            level: T::of(scan.detector.center()[1] + 0.5),
            lowest: T::of((middle - scan.blur[2] / 2.0) * scan.height),
            step: T::of(scan.height),
            height: T::of(scan.blur[2] * scan.height),
        }
    }

    #[inline(always)]
    fn bottom(&self, slice: usize) -> T {
        self.lowest + T::of_index(slice) * self.step
    }

    /// The rows that some slices meet at magnifications between these two.
    #[inline(always)]
    fn rows(&self, slices: Range<usize>, [least, most]: [T; 2]) -> Range<usize> {
        let bottom = self.bottom(slices.start);
        let top = self.bottom(slices.end - 1) + self.height;
        let first = smaller(bottom * least, bottom * most) + self.level;
        let end = larger(top * least, top * most) + self.level + T::one();
        first.index()..end.index()
    }

    /// How much of a row the shadows of a register of voxels cover.
    #[inline(always)]
    fn overlap<V: Vector<T>>(&self, slice: usize, row: usize, magnification: V) -> V {
        let from = V::splat(self.level - T::of_index(row));
        let bottom = magnification.mul_add(V::splat(self.bottom(slice)), from);
        let top = magnification.mul_add(V::splat(self.height), bottom);
        (top.min(splat(1.0)) - bottom.max(splat(0.0))).max(splat(0.0))
    }
}

/// The least and the greatest magnification of a rectangle of a tile's pixels.
#[inline(always)]
fn magnifications<T: Real>(shadow: &Shadow<T>, [col, row]: [usize; 2], [width, height]: [usize; 2]) -> [T; 2] {
    let [di, dj, centre] = shadow.depth;
    let first = centre + di * (shadow.corner[0] + T::of_index(col)) + dj * (shadow.corner[1] + T::of_index(row));
    let along = di * T::of_index(width - 1);
    let down = dj * T::of_index(height - 1);
    let deepest = first + larger(along, T::zero()) + larger(down, T::zero());
    let nearest = first + smaller(along, T::zero()) + smaller(down, T::zero());
    [deepest.recip(), larger(nearest, shadow.least_depth).recip()]
}

fn shared(a: Range<usize>, b: &Range<usize>) -> Range<usize> {
    a.start.max(b.start)..a.end.min(b.end)
}

pub(super) fn forward<T: Real>(
    scan: &Scan,
    tables: &Tables<T>,
    views: Views,
    volume: &[T],
    data: &mut [T],
    mut work: Workspace<T>,
) -> Result<()> {
    let executor = work.executor();
    let group = group_len(views, executor);
    let tasks = pieces_mut(data, group * scan.detector.cell_count()).enumerate();
    executor.for_each_with(tasks, work.take(scratch_len(&scan.extent(executor)))?, |(index, data), scratch| {
        let views = views.part(index * group, group);
        T::dispatch(executor.isa(), Forward { scan, tables, views, volume, data, scratch, executor });
    });
    Ok(())
}

struct Forward<'a, T> {
    scan: &'a Scan<'a>,
    tables: &'a Tables<'a, T>,
    views: Views,
    volume: &'a [T],
    data: &'a mut [T],
    scratch: &'a mut [T],
    executor: Executor,
}

impl<T: Real> Kernel<T> for Forward<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        if V::LANES == 1 {
            return;
        }
        let Self { scan, tables, views, volume, data, scratch, executor } = self;
        let [nx, ny, nz] = scan.grid.size();
        let [cols, rows] = [scan.detector.cols(), scan.detector.rows()];
        let heights = Heights::new(scan);
        let mut scratch = align(scratch);
        let mut edges = Edges::carve(cols, &mut scratch);
        let weights = split_off(&mut scratch, 2 * V::LANES * Edges::<T>::table_len(cols));
        let mut strips = Strips::carve(scan, GROUP, scratch);
        data.fill(T::zero());
        for slices in (0..nz).step_by(GROUP).map(|first| first..nz.min(first + GROUP)) {
            for tile in Tile::cover(scan, 0..ny, [NEAR_SIDE; 2]) {
                executor.call_hook();
                for (place, slice) in slices.clone().enumerate() {
                    strips.pack::<V>(
                        place,
                        tile,
                        span(volume, (slice * ny + tile.row) * nx + tile.col, usize::MAX),
                        nx,
                    );
                }
                for (view, frame) in views.iter().zip(pieces_mut(data, rows * cols)) {
                    let Some(shadow) = Shadow::new(scan, scan.orbit.frame(view), tile) else { continue };
                    let plan = strips.cross::<V>(tables, tile, &shadow);
                    let magnifications = magnifications(&shadow, [0, 0], [tile.width, tile.height]);
                    for row in shared(heights.rows(slices.clone(), magnifications), &(0..rows)) {
                        let meets = |slice: &usize| heights.rows(*slice..slice + 1, magnifications).contains(&row);
                        let (Some(first), Some(last)) = (slices.clone().find(meets), slices.clone().rfind(meets))
                        else {
                            continue;
                        };
                        let fan = Fan { shadow: &shadow, heights, row, slices: first..last + 1 };
                        let cells = span_mut(frame, row * cols + shadow.first, shadow.cells - 2);
                        if let Some(plan) = plan {
                            fan.weigh::<V, true>(plan.axis, plan.strips, &mut strips);
                            strips.add_to::<V>(plan, true, cells);
                        } else {
                            fan.weigh::<V, false>(0, tile.height, &mut strips);
                            shadow.trace::<V>(tables, &mut edges);
                            scatter::<T, V>(tile, &shadow, &edges, strips.for_scaling(0).2, STRIDE, weights, cells);
                        }
                    }
                }
            }
        }
        for (line, cells) in pieces_mut(data, cols).enumerate() {
            for col in (0..cols).step_by(V::LANES) {
                (V::load(cells, col) * gain::<T, V>(scan, tables, line % rows, col)).store(cells, col);
            }
        }
    }
}

/// A tile as one detector row sees it.
struct Fan<'a, T> {
    shadow: &'a Shadow<T>,
    heights: Heights<T>,
    row: usize,
    /// Those of one group that may meet the row.
    slices: Range<usize>,
}

impl<T: Real> Fan<'_, T> {
    /// Sums the slices into the scaled copy, each pixel by its overlap with the row, and over its depth if this `DIVIDES`.
    #[inline(always)]
    fn weigh<V: Vector<T>, const DIVIDES: bool>(&self, axis: usize, count: usize, strips: &mut Strips<T>) {
        let [di, dj, centre] = self.shadow.depth;
        let [i, j] = self.shadow.corner;
        let [along, across] = if axis == 0 { [di, dj] } else { [dj, di] };
        let first = V::iota().mul_add(V::splat(along), V::splat(centre + di * i + dj * j));
        let (copies, copy_len, scaled) = strips.for_scaling(axis);
        for (strip, scaled) in scaled.chunks_exact_mut(STRIDE).take(count).enumerate() {
            for pixel in (0..NEAR_SIDE).step_by(2 * V::LANES) {
                let start = first + V::splat(across * T::of_index(strip) + along * T::of_index(pixel));
                // Past the edge of a small tile the pixels are zero, but the depth might be too.
                let depth = Pair(start, start + V::splat(along * T::of_index(V::LANES)));
                let magnification = depth.max(Pair::splat(self.shadow.least_depth)).recip();
                let mut sum = Pair::both(splat::<T, V>(0.0));
                for slice in self.slices.clone() {
                    let at = slice % GROUP * copy_len + strip * STRIDE + pixel;
                    let overlap = |magnification| self.heights.overlap::<V>(slice, self.row, magnification);
                    let values = Pair(V::load(copies, at), V::load(copies, at + V::LANES));
                    sum = values.mul_add(Pair(overlap(magnification.0), overlap(magnification.1)), sum);
                }
                let sum = if DIVIDES { sum * magnification } else { sum };
                sum.0.store(scaled, pixel);
                sum.1.store(scaled, pixel + V::LANES);
            }
        }
    }
}

/// The same rows of every slice.
type Bands<'a, T> = heapless::Vec<&'a mut [T], MOST_SLICES>;

pub(super) fn back<T: Real>(
    scan: &Scan,
    tables: &Tables<T>,
    views: Views,
    data: &[T],
    volume: &mut [T],
    add: bool,
    mut work: Workspace<T>,
) -> Result<()> {
    let executor = work.executor();
    let [nx, ny, _] = scan.grid.size();
    let mut slices: Bands<T> = pieces_mut(volume, nx * ny).take(MOST_SLICES).collect();
    let tasks =
        (0..ny).step_by(BAND).map(|row| (row, slices.iter_mut().map(|rest| split_off(rest, BAND * nx)).collect()));
    let scratch = work.take(scratch_len(&scan.extent(executor)))?;
    executor.for_each_with(tasks, scratch, |(row, mut bands): (usize, Bands<T>), scratch| {
        bands.iter_mut().filter(|_| !add).for_each(|band| band.fill(T::zero()));
        T::dispatch(executor.isa(), Back { scan, tables, views, data, row, bands: &mut bands, scratch, executor });
    });
    Ok(())
}

struct Back<'a, 'b, T> {
    scan: &'a Scan<'a>,
    tables: &'a Tables<'a, T>,
    views: Views,
    data: &'a [T],
    row: usize,
    bands: &'a mut [&'b mut [T]],
    scratch: &'a mut [T],
    executor: Executor,
}

impl<T: Real> Kernel<T> for Back<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        if V::LANES == 1 {
            return;
        }
        let Self { scan, tables, views, data, row, bands, scratch, executor } = self;
        let [nx, _, nz] = scan.grid.size();
        let [cols, rows] = [scan.detector.cols(), scan.detector.rows()];
        let heights = Heights::new(scan);
        let mut scratch = align(scratch);
        let mut edges = Edges::carve(cols, &mut scratch);
        let weights = split_off(&mut scratch, 2 * V::LANES * Edges::<T>::table_len(cols));
        let values = split_off(&mut scratch, ROWS * Edges::<T>::table_len(cols));
        let sums = split_off(&mut scratch, nz * WIDTH * BAND);
        for tile in Tile::cover(scan, row..row + BAND, [WIDTH, BAND]) {
            executor.call_hook();
            sums.fill(T::zero());
            for (view, frame) in views.iter().zip(pieces(data, rows * cols)) {
                let Some(shadow) = Shadow::new(scan, scan.orbit.frame(view), tile) else { continue };
                shadow.trace::<V>(tables, &mut edges);
                let met =
                    shared(heights.rows(0..nz, magnifications(&shadow, [0, 0], [tile.width, tile.height])), &(0..rows));
                for first in met.clone().step_by(ROWS) {
                    let held = first..met.end.min(first + ROWS);
                    let stride = shadow.cells.next_multiple_of(V::LANES) + V::LANES;
                    for (row, values) in held.clone().zip(pieces_mut(values, stride)) {
                        let cells = span(frame, row * cols + shadow.first, shadow.cells - 2);
                        span_mut(values, 0, 1).fill(T::zero());
                        for n in (0..shadow.cells - 1).step_by(V::LANES) {
                            (V::load(cells, n) * gain::<T, V>(scan, tables, row, shadow.first + n))
                                .store(values, n + 1);
                            V::prefetch(cells, n.wrapping_add(rows * cols));
                        }
                    }
                    let fans = Fans { tile, shadow: &shadow, edges: &edges, heights, held, values, stride };
                    let is_mean = scan.law == Law::InverseSquare;
                    match (shadow.rows_per_window::<V>() > 0, shadow.taps) {
                        // The common case gets a loop of its own, unrolled.
                        (true, 3) => fans.add_to::<V, true>(3, is_mean, weights, sums),
                        (true, taps) => fans.add_to::<V, true>(taps, is_mean, weights, sums),
                        (false, taps) => fans.add_to::<V, false>(taps, is_mean, weights, sums),
                    }
                }
            }
            for (band, sums) in bands.iter_mut().zip(sums.chunks(WIDTH * BAND)) {
                for (line, sums) in pieces_mut(band, nx).zip(sums.chunks(WIDTH)) {
                    span_mut(line, tile.col, tile.width).iter_mut().zip(sums).for_each(|(pixel, &sum)| *pixel += sum);
                }
            }
        }
    }
}

/// Some detector rows of one view, ready to be back-projected onto a tile.
struct Fans<'a, T> {
    tile: Tile,
    shadow: &'a Shadow<T>,
    edges: &'a Edges<'a, T>,
    heights: Heights<T>,
    /// The rows, and their cells as the shadow numbers them.
    held: Range<usize>,
    values: &'a [T],
    stride: usize,
}

impl<T: Real> Fans<'_, T> {
    /// A voxel takes the sum over the rows in its shadow, or if it `is_mean` their mean.
    #[inline(always)]
    fn add_to<V: Vector<T>, const NEAR: bool>(&self, taps: usize, is_mean: bool, weights: &mut [T], sums: &mut [T]) {
        let Self { tile, shadow, heights, .. } = *self;
        let zero = Pair::both(splat::<T, V>(0.0));
        let slices = sums.len() / (WIDTH * BAND);
        let mut fans = [zero; ROWS];
        // Near the source's plane all the tile's voxels meet much the same rows, and loops of one length are foreseen.
        let of_tile = magnifications(shadow, [0, 0], [tile.width, tile.height]);
        let furthest = larger(heights.bottom(0).abs(), heights.bottom(slices).abs());
        let is_level = (of_tile[1] - of_tile[0]) * furthest < T::of(0.5);
        let block = if NEAR { shadow.rows_per_window::<V>().max(2) } else { BAND };
        for [col, top] in
            (0..tile.height).step_by(block).flat_map(|top| (0..tile.width).step_by(V::LANES).map(move |col| [col, top]))
        {
            let mut cover = shadow.cover::<V, true, NEAR>(self.edges, [col, top], block.min(tile.height - top).max(2));
            for row in (top..tile.height.min(top + block)).step_by(2) {
                let spot = cover.next_rows(
                    taps,
                    #[inline(always)]
                    |tap, _, weight| {
                        weight.0.store(weights, 2 * tap * V::LANES);
                        weight.1.store(weights, (2 * tap + 1) * V::LANES);
                    },
                );
                let magnifications = if is_level { of_tile } else { magnifications(shadow, [col, row], [V::LANES, 2]) };
                let met = shared(heights.rows(0..slices, magnifications), &self.held);
                for (fan, detector_row) in fans.iter_mut().zip(met.clone()) {
                    let base = (detector_row - self.held.start) * self.stride + cover.base;
                    let window = Window::<T, V, NEAR>::open(self.values, base);
                    let mut index = spot.cell.split().0;
                    let mut sum = zero;
                    for tap in 0..taps {
                        let weight =
                            Pair(V::load(weights, 2 * tap * V::LANES), V::load(weights, (2 * tap + 1) * V::LANES));
                        sum = weight.mul_add(window.at_both(index), sum);
                        index = Pair(V::shift(index.0, 1), V::shift(index.1, 1));
                    }
                    *fan = sum;
                }
                let per_height =
                    if is_mean { spot.depth * Pair::splat(heights.height.recip()) } else { Pair::splat(T::one()) };
                let amplitude = spot.amplitude * per_height;
                for (slice, sums) in sums.chunks_exact_mut(WIDTH * BAND).enumerate() {
                    let mut sum = zero;
                    for detector_row in shared(heights.rows(slice..slice + 1, magnifications), &met) {
                        let overlap = |magnification| heights.overlap::<V>(slice, detector_row, magnification);
                        let overlaps = Pair(overlap(spot.inverse_depth.0), overlap(spot.inverse_depth.1));
                        sum = overlaps.mul_add(fans[(detector_row - met.start) % ROWS], sum);
                    }
                    let at = (row * WIDTH + col).min(WIDTH * (BAND - 1) - V::LANES);
                    let sum = sum.mul_add(amplitude, Pair(V::load(sums, at), V::load(sums, at + WIDTH)));
                    sum.0.store(sums, at);
                    sum.1.store(sums, at + WIDTH);
                }
            }
        }
    }
}
