//! One slice at a time, with neighbouring pixels in the lanes.

use super::Extent;
use super::broad::{self, Broad};
use super::centres::{self, Centres, EMPTY};
use super::scan::{Scan, Tables};
use super::shadow::{Edges, Shadow, Tile};
use super::strips::{self, Strips};
use super::turn::{self, AddTurned, Pairing};
use crate::geometry::Views;
use crate::num::simd::{HAS_VECTORS, Kernel, MAX_LANES, Pair, Vector, Window, lanes};
use crate::num::{align, greater, pieces, pieces_mut, span, span_mut, split_off, total};
use crate::{Executor, Real, Result, Workspace};

/// Rows of the image in one task of the back-projection.
pub(super) const BAND: usize = 32;
/// The width of its tiles. They are summed in scratch, where rows do not collide in the cache as those of an image do.
pub(super) const WIDTH: usize = if HAS_VECTORS { 128 } else { 64 };

pub(super) const fn scratch_len(extent: &Extent) -> usize {
    total([tasks_len(extent), turn::scratch_len(extent)])
}

const fn tasks_len(extent: &Extent) -> usize {
    let (lanes, strips) = if extent.vectors { (MAX_LANES, Strips::<()>::len(extent, 1)) } else { (1, 0) };
    let (cols, (views, tables)) = (extent.detector[0], if extent.vectors { (2, centres::TABLES) } else { (1, 0) });
    let sums = if extent.vectors { 2 * views } else { views };
    let back = (views + tables) * centres::table_len(cols) + sums * WIDTH * BAND;
    let forward = 2 * lanes * Edges::<()>::table_len(cols) + strips;
    (MAX_LANES + Edges::<()>::len(cols) + greater(forward, back)).saturating_mul(extent.threads)
}

/// The views of one forward task, which share its copies of each tile.
pub(super) fn group_len(views: Views, executor: Executor) -> usize {
    (views.count() / (4 * executor.thread_count()).max(1)).clamp(1, 24)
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
    let tasks = data.chunks_mut((group * scan.detector.cell_count()).max(1)).enumerate();
    executor.for_each_with(tasks, work.take(tasks_len(&scan.extent(executor)))?, |(index, data), scratch| {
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
        let Self { scan, tables, views, volume, data, scratch, executor } = self;
        let has_strips = V::LANES > 1 && strips::suits::<T>(scan);
        let ([nx, ny, nz], cols, mut scratch) = (scan.grid.size(), scan.detector.cols(), align(scratch));
        let mut edges = Edges::carve(cols, &mut scratch);
        let weights = split_off(&mut scratch, 2 * V::LANES * Edges::<T>::table_len(scan.detector.cols()));
        let mut strips = Strips::carve(scan, 1, scratch);
        data.fill(T::zero());
        for slice in 0..nz {
            for tile in Tile::cover(scan, 0..ny, [strips::tile_side(scan); 2]) {
                executor.call_hook();
                let pixels = span(volume, (slice * ny + tile.row) * nx + tile.col, usize::MAX);
                if has_strips {
                    strips.pack::<V>(0, tile, pixels, nx);
                }
                for (position, view) in views.iter().enumerate() {
                    let Some(shadow) = Shadow::new(scan, scan.orbit.frame(view), tile) else { continue };
                    let cells = span_mut(data, (position * nz + slice) * cols + shadow.first, shadow.cells - 2);
                    if !has_strips || !strips.project::<V>(scan, tables, tile, &shadow, cells) {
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
pub(super) fn scatter<T: Real, V: Vector<T>>(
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
    let (extent, isa) = (scan.extent(executor), executor.isa());
    let (scratch, turned) = (work.take(tasks_len(&extent))?, work.take(turn::scratch_len(&extent))?);
    let found = if HAS_VECTORS && !turned.is_empty() { Pairing::find(scan, views) } else { None };
    let (pairing, mut rest) = found.map_or((Pairing::none(views), Default::default()), |found| (found, &mut *turned));
    let tasks =
        bands(volume, [nx, ny]).map(|(slice, row, band)| (slice, row, [split_off(&mut rest, band.len()), band]));
    executor.for_each_with(tasks, scratch, |(slice, row, [turned, band]), scratch| {
        turned.fill(T::zero());
        if !add {
            band.fill(T::zero());
        }
        let data = span(data, slice * scan.detector.cols(), usize::MAX);
        T::dispatch(isa, Back { scan, tables, views, pairing, data, row, bands: [band, turned], scratch });
    });
    if found.is_some() {
        executor.for_each(bands(volume, [nx, ny]), |(slice, row, band)| {
            T::dispatch(isa, AddTurned { turned: span(turned, slice * nx * ny, nx * ny), side: nx, row, band });
        });
    }
    Ok(())
}

/// Each band of each slice, after its slice and its first row.
fn bands<T>(volume: &mut [T], [nx, ny]: [usize; 2]) -> impl Iterator<Item = (usize, usize, &mut [T])> {
    pieces_mut(volume, nx * ny).enumerate().flat_map(move |(slice, image)| {
        pieces_mut(image, nx * BAND).enumerate().map(move |(band, rows)| (slice, band * BAND, rows))
    })
}

struct Back<'a, T> {
    scan: &'a Scan<'a>,
    tables: &'a Tables<'a, T>,
    views: Views,
    pairing: Pairing,
    /// The views, from this slice's row of the first.
    data: &'a [T],
    row: usize,
    /// Of the image, and of the turned image if there are pairs.
    bands: [&'a mut [T]; 2],
    scratch: &'a mut [T],
}

impl<T: Real> Kernel<T> for Back<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { scan, tables, views, pairing, data, row, mut bands, scratch } = self;
        let (nx, cols, mut scratch) = (scan.grid.size()[0], scan.detector.cols(), align(scratch));
        let mut edges = Edges::carve(cols, &mut scratch);
        let most = if V::LANES > 1 { 2 } else { 1 };
        let sums = split_off(&mut scratch, most * WIDTH * BAND);
        let block_sums = split_off(&mut scratch, if V::LANES > 1 { sums.len() } else { 0 });
        let mut values: [&mut [T]; 2] = core::array::from_fn(|_| split_off(&mut scratch, centres::table_len(cols)));
        values.iter_mut().for_each(|values| span_mut(values, 0, EMPTY).fill(T::zero()));
        let mut centres = Centres::carve(cols, &mut scratch);
        for tile in Tile::cover(scan, row..row + BAND, [WIDTH, BAND]) {
            sums.fill(T::zero());
            let mut has_blocks = false;
            for (first, second) in pairing.positions() {
                let Some(shadow) = Shadow::new(scan, scan.orbit.frame(views.at(first)), tile) else { continue };
                let count = if second.is_some() { most } else { 1 };
                let rows = shadow.rows_per_window::<V>();
                let is_broad = V::LANES > 1 && rows == 0;
                let len = shadow.cells + if shadow.inside && !is_broad { 1 } else { 2 * V::LANES };
                let gains = span(tables.gain, shadow.first, shadow.cells - 2);
                for (values, position) in values.iter_mut().zip([first, second.unwrap_or(first)]).take(count) {
                    let cells = span(data, position * scan.detector.cell_count() + shadow.first, gains.len());
                    for n in (0..len).step_by(V::LANES) {
                        (V::load(cells, n) * V::load(gains, n)).store(values, n + EMPTY);
                        // Views lie too far apart for the processor to foresee. The next one's shadow is mostly in the same place.
                        V::prefetch(cells, n.wrapping_add(scan.detector.cell_count()));
                    }
                }
                if is_broad {
                    centres.take_steps::<V>(span(&values, 0, count), len);
                    shadow.trace_first::<V>(shadow.cells + V::LANES, tables, &mut edges);
                    let broad = Broad { tile, shadow: &shadow, edges: &edges, values: &values, steps: &centres.steps };
                    if !core::mem::replace(&mut has_blocks, true) {
                        block_sums.fill(T::zero());
                    }
                    match count {
                        1 => broad.add_to::<V, 1>(block_sums, [WIDTH, BAND]),
                        _ => broad.add_to::<V, 2>(block_sums, [WIDTH, BAND]),
                    }
                    continue;
                }
                if rows > 0 && !scan.arc && shadow.is_narrow() {
                    centres.take_steps::<V>(span(&values, 0, count), len);
                    centres.trace::<V>(&shadow, scan.divergent);
                    match (scan.divergent, count) {
                        (false, 1) => centres.add_to::<V, false, 1>((tile, &shadow), &values, rows, sums),
                        (false, _) => centres.add_to::<V, false, 2>((tile, &shadow), &values, rows, sums),
                        (true, 1) => centres.add_to::<V, true, 1>((tile, &shadow), &values, rows, sums),
                        (true, _) => centres.add_to::<V, true, 2>((tile, &shadow), &values, rows, sums),
                    }
                    continue;
                }
                shadow.trace::<V>(tables, &mut edges);
                for (values, sums) in values.iter().zip(pieces_mut(sums, WIDTH * BAND)).take(count) {
                    let values = span(values, EMPTY - 1, usize::MAX);
                    let gather = Gather { tile, shadow: &shadow, edges: &edges, values, rows };
                    match (scan.divergent, V::LANES > 1, shadow.taps) {
                        (false, true, taps) => gather.add_to::<V, false, true>(taps, sums),
                        (false, false, taps) => gather.add_to::<V, false, false>(taps, sums),
                        // The common case on an arc gets a loop of its own, unrolled.
                        (true, true, 3) => gather.add_to::<V, true, true>(3, sums),
                        (true, true, taps) => gather.add_to::<V, true, true>(taps, sums),
                        (true, false, taps) => gather.add_to::<V, true, false>(taps, sums),
                    }
                }
            }
            for (sums, blocks) in
                pieces_mut(sums, WIDTH * BAND).zip(pieces(block_sums, WIDTH * BAND)).filter(|_| has_blocks)
            {
                for (pixel, sum) in sums.iter_mut().enumerate() {
                    let place = broad::place(V::LANES, [pixel % WIDTH, pixel / WIDTH], BAND);
                    *sum += blocks.get(place).copied().unwrap_or_default();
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
