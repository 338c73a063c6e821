//! A tile of voxel columns against packed views, in both directions, with a resampling along z.

use core::ops::Range;

use super::axial::{AddTo, PAD, Resampling, Taps};
use super::columns::{Job, Layout, SIDE};
use super::scan::{Law, Scan, Tables};
use super::shadow::{Edges, Shadow, Tile};
use crate::Real;
use crate::geometry::Views;
use crate::num::simd::{Kernel, MAX_LANES, Pair, Vector, lanes};
use crate::num::{align, span, span_mut, split_off};

/// A register of neighbouring voxel columns in one view, with all that can be worked out for them together.
struct Columns<'a, T> {
    /// The first one's `[col, row]` within the tile, and how many there are.
    place: [usize; 2],
    count: usize,
    /// Each one's first detector column in the packed view.
    cells: [u32; MAX_LANES],
    /// One register for each of `taps`, and a factor on them.
    weights: &'a [T],
    taps: usize,
    amplitudes: [T; MAX_LANES],
    /// The registers of outputs that the resampling reaches, and in the back-projection those of its inputs.
    outputs: [[u32; MAX_LANES]; 2],
    inputs: [[u32; MAX_LANES]; 2],
    /// The resampling's start, step and width, for the first of those outputs.
    resampling: [[T; MAX_LANES]; 3],
}

impl<T: Real> Columns<'_, T> {
    #[inline(always)]
    fn taps<V: Vector<T>, const K: usize>(&self, lane: usize, done: usize, stride: usize) -> Taps<V, K> {
        let mut weights = [V::splat(self.amplitudes[lane % MAX_LANES]); K];
        if let Some(table) = self.weights.get(done * V::LANES..(done + K) * V::LANES) {
            for (k, weight) in weights.iter_mut().enumerate() {
                *weight = *weight * V::splat(table[k * V::LANES + lane % V::LANES]);
            }
        }
        Taps { weights, stride }
    }

    /// Taps are applied two to four at a time. This is how many to take when `done` are done.
    #[inline(always)]
    fn group<V: Vector<T>>(&self, done: usize) -> usize {
        if V::LANES == 1 {
            // Scalar code is for small processors, and a third size would only make it larger.
            2 + (self.taps - done) % 2
        } else if self.taps - done == 5 {
            3
        } else {
            (self.taps - done).min(4)
        }
    }

    #[inline(always)]
    fn resampling(&self, lane: usize) -> Resampling<T> {
        let [start, step, width] = &self.resampling;
        Resampling { start: start[lane % MAX_LANES], step: step[lane % MAX_LANES], width: width[lane % MAX_LANES] }
    }
}

/// The first element and the length of a lane's range of registers.
#[inline(always)]
fn elements<T, V: Vector<T>>([first, count]: &[[u32; MAX_LANES]; 2], lane: usize) -> (usize, usize) {
    (first[lane % MAX_LANES] as usize * V::LANES, count[lane % MAX_LANES] as usize * V::LANES)
}

/// The first, and the number, of the registers of a column of `len` that hold elements `from` to `to`. A range
/// that misses the column may still get the register at its end, which then meets only zeros.
#[inline(always)]
fn registers<T: Real, V: Vector<T>>(from: V, to: V, len: usize) -> [V; 2] {
    let (zero, per_register) = (V::splat(T::zero()), V::splat(T::of_index(V::LANES).recip()));
    let first = from.max(zero).min(V::splat(T::of_index(len))) * per_register;
    let last = to.max(zero).min(V::splat(T::of_index(len - 1))) * per_register;
    let (first, last) = (first - first.split().1, last - last.split().1);
    [first, (last - first + V::splat(T::one())).max(zero)]
}

/// Visits the columns of a tile in one view. The forward direction resamples from voxels to rows, and the backward one
/// from rows to voxels.
#[inline(always)]
fn visit_columns<T: Real, V: Vector<T>, const FORWARD: bool>(
    (scan, tables): (&Scan, &Tables<T>),
    view: usize,
    tile: Tile,
    edges: &mut Edges<T>,
    weights: &mut [T],
    mut visit: impl FnMut(&Columns<T>),
) {
    let frame = scan.orbit.frame(view);
    let Some(shadow) = Shadow::new(scan, frame, tile) else { return };
    shadow.trace::<V>(tables, edges);
    let (s, count, zero, one) = (V::splat, T::of_index, V::splat(T::zero()), V::splat(T::one()));
    let (slices, rows) = (scan.grid.size()[2], scan.detector.rows());
    // The row onto which the height of the source falls: for the tile's first column of voxels, and its change to the next.
    let [x, y, _] = scan.grid.position([0.0, tile.row as f64, tile.col as f64]);
    let first_level = s(T::of(scan.detector.center()[1] + 0.5 - scan.shear[0] * x - scan.shear[1] * y));
    let level_along = s(T::of(-scan.shear[0] * scan.grid.voxel()[0]));
    let level_down = s(T::of(scan.shear[1] * scan.grid.voxel()[1]));
    let lowest = s(T::of((scan.grid.position([-0.5, 0.0, 0.0])[2] - frame[2]) / scan.grid.voxel()[2]));
    let (height_at_axis, blur) = (s(T::of(scan.height)), s(T::of(scan.blur[2])));
    for row in (0..tile.height).step_by(2) {
        for col in (0..tile.width).step_by(V::LANES) {
            let (cells, spot) = shadow.tabulate::<V>(edges, [col, row], weights);
            let magnification = if scan.cone { shadow.magnification(&spot) } else { Pair::both(one) };
            for lower in 0..2.min(tile.height - row) {
                let level = (V::iota() + s(count(col)))
                    .mul_add(level_along, s(count(row + lower)).mul_add(level_down, first_level));
                // A voxel's height, and the lower face of the first, in detector rows.
                let height = height_at_axis * magnification.pick(lower);
                let (per_height, bottom) = (one / height, lowest.mul_add(height, level));
                let (start, step, width, per_step, [inputs, outputs]) = if FORWARD {
                    (zero - bottom * per_height, per_height, per_height, height, [slices, rows])
                } else {
                    (
                        bottom + (height - height * blur) * s(T::of(0.5)),
                        height,
                        height * blur,
                        per_height,
                        [rows, slices],
                    )
                };
                let amplitude = match scan.law {
                    Law::LineIntegral if FORWARD => spot.amplitude.pick(lower) * height,
                    Law::LineIntegral => spot.amplitude.pick(lower),
                    Law::InverseSquare if FORWARD => spot.amplitude.pick(lower),
                    Law::InverseSquare => spot.amplitude.pick(lower) / width,
                };
                let first_met = (start + width).mul_neg_add(per_step, one);
                let [first, number] = registers(
                    first_met - first_met.max(zero).split().1,
                    (s(count(inputs)) - start) * per_step,
                    outputs,
                );
                // The spare row at each end absorbs rounding, so that no weight falls on the sums of another column.
                let read = registers(start - one, s(count(outputs)).mul_add(step, start + width), inputs);
                let start = (first * s(count(V::LANES))).mul_add(step, start + s(count(PAD)));
                visit(&Columns {
                    place: [col, row + lower],
                    count: V::LANES.min(tile.width - col),
                    cells: (cells.pick(lower) + s(count(shadow.first))).wholes(),
                    weights: span(weights, lower * shadow.taps * V::LANES, usize::MAX),
                    taps: shadow.taps,
                    amplitudes: lanes(amplitude),
                    outputs: [first.wholes(), number.wholes()],
                    inputs: [read[0].wholes(), read[1].wholes()],
                    resampling: [lanes(start), lanes(step), lanes(width)],
                });
            }
        }
    }
}

/// Adds some tiles of a band, packed `[row, col, z]`, to some packed views. The volume's first tile overwrites them.
pub(super) struct Project<'a, T> {
    pub views: Views,
    pub rows: Range<usize>,
    pub tiles: Range<usize>,
    pub band: &'a [T],
    pub packed: &'a mut [T],
    pub scratch: &'a mut [T],
}

impl<T: Real> Kernel<T> for Job<'_, T, Project<'_, T>> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { scan, tables, layout, task: Project { views, rows, tiles, band, packed, scratch } } = self;
        let mut scratch = align(scratch);
        let mut edges = Edges::carve(scan.detector.cols(), &mut scratch);
        if rows.start == 0 && tiles.start == 0 {
            packed.fill(T::zero());
        }
        for tile in Tile::cover(scan, rows.clone(), [SIDE; 2]).take(tiles.end).skip(tiles.start) {
            let corner = (tile.row - rows.start) * layout.width + tile.col;
            for (view, packed) in views.iter().zip(packed.chunks_mut(layout.view_len.max(1))) {
                visit_columns::<T, V, true>(
                    (scan, tables),
                    view,
                    tile,
                    &mut edges,
                    scratch,
                    #[inline(always)]
                    |columns| {
                        let [col, row] = columns.place;
                        let voxels = span(band, (corner + row * layout.width + col) * layout.voxel_stride, usize::MAX);
                        let mut done = 0;
                        while done < columns.taps {
                            match columns.group::<V>(done) {
                                2 => spread::<T, V, 2>(&layout, columns, done, voxels, packed),
                                3 => spread::<T, V, 3>(&layout, columns, done, voxels, packed),
                                _ => spread::<T, V, 4>(&layout, columns, done, voxels, packed),
                            }
                            done += columns.group::<V>(done);
                        }
                    },
                );
            }
        }
    }
}

/// Applies `K` taps, after the first `done`, of each column.
#[inline(always)]
fn spread<T: Real, V: Vector<T>, const K: usize>(
    layout: &Layout,
    columns: &Columns<T>,
    done: usize,
    voxels: &[T],
    packed: &mut [T],
) {
    let Layout { voxel_stride, cell_stride, pad, .. } = *layout;
    for lane in 0..columns.count.min(V::LANES) {
        let (first, len) = elements::<T, V>(&columns.outputs, lane);
        let Some(voxels) = voxels.get(lane * voxel_stride..(lane + 1) * voxel_stride + pad) else { return };
        let Some(cells) = packed.get_mut((columns.cells[lane] as usize + done) * cell_stride + first..) else { return };
        columns.taps::<V, K>(lane, done, cell_stride).spread(voxels, columns.resampling(lane), len, cells);
    }
}

/// The same task where the boxes of neighbouring slices overlap, which a [`Resampling`] from voxels to rows cannot express. It takes
/// the numbers of the back-projection, and adds each voxel to its rows in turn.
pub(super) struct Overlapping<'a, T>(pub Project<'a, T>);

impl<T: Real> Kernel<T> for Job<'_, T, Overlapping<'_, T>> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { scan, tables, layout, task: Overlapping(task) } = self;
        let Project { views, rows, tiles, band, packed, scratch } = task;
        let mut scratch = align(scratch);
        let mut edges = Edges::carve(scan.detector.cols(), &mut scratch);
        let sums = span_mut(split_off(&mut scratch, layout.cell_stride), 0, scan.detector.rows());
        if rows.start == 0 && tiles.start == 0 {
            packed.fill(T::zero());
        }
        for tile in Tile::cover(scan, rows.clone(), [SIDE; 2]).take(tiles.end).skip(tiles.start) {
            let corner = (tile.row - rows.start) * layout.width + tile.col;
            for (view, packed) in views.iter().zip(packed.chunks_mut(layout.view_len.max(1))) {
                visit_columns::<T, V, false>(
                    (scan, tables),
                    view,
                    tile,
                    &mut edges,
                    scratch,
                    #[inline(always)]
                    |columns| {
                        let [col, row] = columns.place;
                        let voxels = span(band, (corner + row * layout.width + col) * layout.voxel_stride, usize::MAX);
                        scatter::<T, V>(&layout, columns, voxels, sums, packed);
                    },
                );
            }
        }
    }
}

/// The transpose of [`gather`]. `sums` has an element for each detector row.
#[inline(always)]
fn scatter<T: Real, V: Vector<T>>(
    layout: &Layout,
    columns: &Columns<T>,
    voxels: &[T],
    sums: &mut [T],
    packed: &mut [T],
) {
    let Layout { voxel_stride, cell_stride, pad, .. } = *layout;
    for lane in 0..columns.count.min(V::LANES) {
        let (first, len) = elements::<T, V>(&columns.outputs, lane);
        let column = span(span(voxels, lane * voxel_stride, voxel_stride), pad + first, len);
        columns.resampling(lane).transpose(column, sums);
        for tap in 0..columns.taps {
            let weight = columns.amplitudes[lane] * columns.weights[tap * V::LANES + lane];
            let cells = span_mut(packed, (columns.cells[lane] as usize + tap) * cell_stride, cell_stride);
            cells.iter_mut().zip(&*sums).for_each(|(cell, &sum)| *cell += weight * sum);
        }
    }
}

/// Sums some packed views into a tile, packed `[row, col, z]`.
pub(super) struct BackProject<'a, T> {
    pub views: Views,
    pub tile: Tile,
    pub packed: &'a [T],
    pub columns: &'a mut [T],
    /// Whether it adds to what the tile holds.
    pub add: bool,
    pub scratch: &'a mut [T],
}

impl<T: Real> Kernel<T> for Job<'_, T, BackProject<'_, T>> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { scan, tables, layout, task: BackProject { views, tile, packed, columns: voxels, add, scratch } } =
            self;
        let mut scratch = align(scratch);
        let mut edges = Edges::carve(scan.detector.cols(), &mut scratch);
        let sums = split_off(&mut scratch, layout.cell_stride + 2 * PAD);
        sums.fill(T::zero());
        if !add {
            voxels.fill(T::zero());
        }
        for (view, packed) in views.iter().zip(packed.chunks(layout.view_len.max(1))) {
            visit_columns::<T, V, false>(
                (scan, tables),
                view,
                tile,
                &mut edges,
                scratch,
                #[inline(always)]
                |columns| {
                    let [col, row] = columns.place;
                    let voxels = span_mut(voxels, (row * SIDE + col) * layout.voxel_stride, usize::MAX);
                    match columns.taps {
                        2 if V::LANES > 1 => gather::<T, V, 2>(&layout, columns, packed, sums, voxels),
                        3 if V::LANES > 1 => gather::<T, V, 3>(&layout, columns, packed, sums, voxels),
                        _ => gather::<T, V, 0>(&layout, columns, packed, sums, voxels),
                    }
                },
            );
        }
    }
}

/// Adds a view to each column: with `K` taps, or with any number if that is 0.
#[inline(always)]
fn gather<T: Real, V: Vector<T>, const K: usize>(
    layout: &Layout,
    columns: &Columns<T>,
    packed: &[T],
    sums: &mut [T],
    voxels: &mut [T],
) {
    let Layout { voxel_stride, cell_stride, .. } = *layout;
    for lane in 0..columns.count.min(V::LANES) {
        let (cells, own) = (columns.cells[lane] as usize * cell_stride, lane * voxel_stride);
        let (first, len) = elements::<T, V>(&columns.inputs, lane);
        let (Some(cells), Some(read)) = (packed.get(cells + first..), sums.get_mut(PAD + first..PAD + first + len))
        else {
            return;
        };
        combine::<T, V, K>(columns, lane, cell_stride, cells, read);
        let (first, len) = elements::<T, V>(&columns.outputs, lane);
        let Some(voxels) = voxels.get_mut(own + first..own + first + len) else { return };
        columns.resampling(lane).apply::<V>(sums, AddTo(voxels));
    }
}

#[inline(always)]
fn combine<T: Real, V: Vector<T>, const K: usize>(
    columns: &Columns<T>,
    lane: usize,
    stride: usize,
    cells: &[T],
    sums: &mut [T],
) {
    let (taps, mut done) = (if K == 0 { columns.taps } else { K }, 0);
    while done < taps {
        let (group, cells, add) =
            (if K == 0 { columns.group::<V>(done) } else { K }, span(cells, done * stride, usize::MAX), done > 0);
        match group {
            2 => columns.taps::<V, 2>(lane, done, stride).combine(cells, add, sums),
            3 => columns.taps::<V, 3>(lane, done, stride).combine(cells, add, sums),
            _ => columns.taps::<V, 4>(lane, done, stride).combine(cells, add, sums),
        }
        done += group;
    }
}
