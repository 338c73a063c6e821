//! One slice at a time, with neighbouring pixels in the lanes.

use super::Extent;
use super::centres::{Centres, EMPTY};
use super::scan::{Law, Scan, Tables};
use super::shadow::{Edges, Shadow, Tile, lanes};
use super::strips::{self, Strips};
use crate::geometry::Views;
use crate::num::simd::{HAS_VECTORS, Kernel, MAX_LANES, Pair, Vector, Window};
use crate::num::{align, greater, span, span_mut, total, vector::split_off};
use crate::{Real, Result, Workspace};

/// Rows of the image in one task of the back-projection.
const BAND: usize = 32;
/// The width of its tiles. They are summed in scratch, where rows do not collide in the cache as those of an image do.
pub(super) const WIDTH: usize = if HAS_VECTORS { 128 } else { 64 };

pub(super) const fn scratch_len(extent: &Extent) -> usize {
    let (lanes, strips) = if extent.vectors { (MAX_LANES, total(Strips::<()>::lengths(extent.grid))) } else { (1, 0) };
    let (table, edges) = (Edges::<()>::table_len(extent.detector[0]), Edges::<()>::len(extent.detector[0]));
    (MAX_LANES + edges + greater(2 * lanes * table + strips, table + WIDTH * BAND)).saturating_mul(extent.threads)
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
    // A task's views share its copies of each tile.
    let group = (views.count() / (4 * executor.thread_count()).max(1)).clamp(1, 24);
    let tasks = data.chunks_mut((group * scan.detector.cell_count()).max(1)).enumerate();
    executor.for_each_with(tasks, work.take(scratch_len(&scan.extent(executor)))?, |(index, data), scratch| {
        let views = views.part(index * group, group);
        T::dispatch(executor.isa(), Forward { scan, tables, views, volume, data, scratch });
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
}

impl<T: Real> Kernel<T> for Forward<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { scan, tables, views, volume, data, scratch } = self;
        let ([nx, ny, nz], cols, mut scratch) = (scan.grid.size(), scan.detector.cols(), align(scratch));
        let mut edges = Edges::carve(scan, &mut scratch);
        let weights = split_off(&mut scratch, 2 * V::LANES * Edges::<T>::table_len(scan.detector.cols()));
        let mut strips = Strips::carve(scan, scratch);
        data.fill(T::zero());
        for slice in 0..nz {
            for tile in Tile::cover(scan, 0..ny, [strips::tile_side(scan); 2]) {
                let pixels = span(volume, (slice * ny + tile.row) * nx + tile.col, usize::MAX);
                if V::LANES > 1 {
                    strips.pack::<V>(tile, pixels, nx);
                }
                for (position, view) in views.iter().enumerate() {
                    let Some(shadow) = Shadow::new(scan, scan.orbit.frame(view), tile) else { continue };
                    let cells = span_mut(data, (position * nz + slice) * cols + shadow.first, shadow.cells - 2);
                    if V::LANES == 1 || !strips.project::<V>(scan, tables, tile, &shadow, &mut edges, cells) {
                        shadow.trace::<V>(tables, &mut edges);
                        scatter::<T, V>(tile, &shadow, &edges, pixels, nx, weights, cells);
                    }
                }
            }
        }
        for line in data.chunks_mut(cols.max(1)) {
            line.iter_mut().zip(tables.gain).for_each(|(cell, &gain)| *cell *= gain);
        }
    }
}

/// Adds each pixel to its cells in turn: the scalar twin of [`Strips::project`], and its stand-in near the source.
#[inline(always)]
fn scatter<T: Real, V: Vector<T>>(
    tile: Tile,
    shadow: &Shadow<T>,
    edges: &Edges<T>,
    pixels: &[T],
    stride: usize,
    weights: &mut [T],
    cells: &mut [T],
) {
    for row in (0..tile.height).step_by(2) {
        for col in (0..tile.width).step_by(V::LANES) {
            let (first, spot) = shadow.tabulate::<V>(edges, [col, row], weights);
            for lower in 0..2.min(tile.height - row) {
                let (first, amplitude) = (first.pick(lower), spot.amplitude.pick(lower));
                let values = lanes(amplitude * V::load(pixels, (row + lower) * stride + col));
                for (lane, (first, value)) in
                    first.wholes().into_iter().zip(values).enumerate().take(V::LANES.min(tile.width - col))
                {
                    for tap in 0..shadow.taps {
                        let cell = cells.get_mut((first as usize + tap).wrapping_sub(1));
                        if let (Some(cell), Some(&weight)) =
                            (cell, weights.get((lower * shadow.taps + tap) * V::LANES + lane))
                        {
                            *cell += weight * value;
                        }
                    }
                }
            }
        }
    }
}

pub(super) fn back<T: Real>(
    scan: &Scan,
    tables: &Tables<T>,
    views: Views,
    data: &[T],
    volume: &mut [T],
    add: bool,
    mut work: Workspace<T>,
) -> Result<()> {
    let (executor, [nx, ny, _]) = (work.executor(), scan.grid.size());
    let tasks = volume.chunks_mut((nx * ny).max(1)).enumerate().flat_map(|(slice, image)| {
        image.chunks_mut((nx * BAND).max(1)).enumerate().map(move |(band, rows)| (slice, band * BAND, rows))
    });
    executor.for_each_with(tasks, work.take(scratch_len(&scan.extent(executor)))?, |(slice, row, band), scratch| {
        if !add {
            band.fill(T::zero());
        }
        let data = span(data, slice * scan.detector.cols(), usize::MAX);
        T::dispatch(executor.isa(), Back { scan, tables, views, data, row, band, scratch });
    });
    Ok(())
}

struct Back<'a, T> {
    scan: &'a Scan<'a>,
    tables: &'a Tables<'a, T>,
    views: Views,
    /// The views, from this slice's row of the first.
    data: &'a [T],
    row: usize,
    band: &'a mut [T],
    scratch: &'a mut [T],
}

impl<T: Real> Kernel<T> for Back<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { scan, tables, views, data, row, band, scratch } = self;
        let (nx, mut scratch) = (scan.grid.size()[0], align(scratch));
        let mut edges = Edges::carve(scan, &mut scratch);
        let values = split_off(&mut scratch, Edges::<T>::table_len(scan.detector.cols()));
        span_mut(values, 0, EMPTY).fill(T::zero());
        let sums = split_off(&mut scratch, WIDTH * BAND);
        for tile in Tile::cover(scan, row..row + BAND, [WIDTH, BAND]) {
            sums.fill(T::zero());
            for (position, view) in views.iter().enumerate() {
                let Some(shadow) = Shadow::new(scan, scan.orbit.frame(view), tile) else { continue };
                let cells = span(data, position * scan.detector.cell_count() + shadow.first, shadow.cells - 2);
                let gains = span(tables.gain, shadow.first, cells.len());
                for n in (0..shadow.cells + 3).step_by(V::LANES) {
                    (V::load(cells, n) * V::load(gains, n)).store(values, n + EMPTY);
                    // Views lie too far apart for the processor to foresee. The next one's shadow is mostly in the same place.
                    V::prefetch(cells, n.wrapping_add(scan.detector.cell_count()));
                }
                let rows = shadow.rows_per_window::<V>();
                if rows > 0 && !scan.arc && shadow.is_narrow() {
                    let centres = Centres::new::<V>(tile, &shadow, values, scan.divergent, &mut edges);
                    let inverse_square = scan.law == Law::InverseSquare;
                    match (scan.divergent, shadow.inside) {
                        (false, true) => centres.add_to::<V, false, false>(rows, false, sums),
                        (false, false) => centres.add_to::<V, false, true>(rows, false, sums),
                        (true, true) => centres.add_to::<V, true, false>(rows, inverse_square, sums),
                        (true, false) => centres.add_to::<V, true, true>(rows, inverse_square, sums),
                    }
                    continue;
                }
                shadow.trace::<V>(tables, &mut edges);
                let values = span(values, EMPTY - 1, usize::MAX);
                let gather = Gather { tile, shadow: &shadow, edges: &edges, values, rows };
                match (scan.divergent, rows > 0, shadow.taps) {
                    (false, true, taps) => gather.add_to::<V, false, true>(taps, sums),
                    (false, false, taps) => gather.add_to::<V, false, false>(taps, sums),
                    // The common case on an arc gets a loop of its own, unrolled.
                    (true, true, 3) => gather.add_to::<V, true, true>(3, sums),
                    (true, true, taps) => gather.add_to::<V, true, true>(taps, sums),
                    (true, false, taps) => gather.add_to::<V, true, false>(taps, sums),
                }
            }
            for (line, sums) in band.chunks_mut(nx.max(1)).zip(sums.chunks(WIDTH)) {
                span_mut(line, tile.col, tile.width).iter_mut().zip(sums).for_each(|(pixel, &sum)| *pixel += sum);
            }
        }
    }
}

/// One view of one tile, ready to be back-projected.
struct Gather<'a, T> {
    tile: Tile,
    shadow: &'a Shadow<T>,
    edges: &'a Edges<'a, T>,
    values: &'a [T],
    /// Rows that share a window.
    rows: usize,
}

impl<T: Real> Gather<'_, T> {
    #[inline(always)]
    fn add_to<V: Vector<T>, const DIVERGENT: bool, const NEAR: bool>(self, taps: usize, sums: &mut [T]) {
        let Self { tile, shadow, edges, values, rows } = self;
        let block = if NEAR { rows.max(1) } else { BAND };
        for row in (0..tile.height).step_by(block) {
            let rows = block.min(tile.height - row);
            for col in (0..tile.width).step_by(V::LANES) {
                let mut cover = shadow.cover::<V, DIVERGENT, NEAR>(edges, [col, row], rows);
                let values = Window::<T, V, NEAR>::open(values, cover.base);
                for sums in span_mut(sums, row * WIDTH, rows.next_multiple_of(2) * WIDTH).chunks_exact_mut(2 * WIDTH) {
                    let (upper, lower) = (col.min(WIDTH - V::LANES), col.min(WIDTH - V::LANES) + WIDTH);
                    let before = Pair(V::load(sums, upper), V::load(sums, lower));
                    let mut sum = if DIVERGENT { Pair::splat(T::zero()) } else { before };
                    let spot = cover.next_rows(
                        taps,
                        #[inline(always)]
                        |_, index, weight| sum = weight.mul_add(values.at_both(index), sum),
                    );
                    let sum = if DIVERGENT { sum.mul_add(spot.amplitude, before) } else { sum };
                    sum.0.store(sums, upper);
                    sum.1.store(sums, lower);
                }
            }
        }
    }
}
