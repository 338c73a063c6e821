//! The forward projection of a tile as a gather, with neighbouring cells in the lanes.
//!
//! The tile is cut into strips, its rows or its columns, whichever the rays cross more steeply. What lies between two
//! edges in a strip is the whole pixels between the boundaries nearest to them, plus what each edge cuts off or adds. That
//! gives the same areas as `shadow` does, and neighbouring cells share the work on their common edge.

use super::Extent;
use super::scan::{Law, Scan, Tables};
use super::shadow::{Edges, Shadow, Tile, least_ramp};
use crate::Real;
use crate::num::simd::{MAX_LANES, Pair, Vector, Window, lanes, transpose};
use crate::num::{greater, larger, lesser, pieces, smaller, span, span_mut, split_off};

/// The most pixels along each side of a tile.
const SIDE: usize = 128;
/// The same with a source less than `FAR` large tiles from the axis, where a tile's worst wedge sets the work of all.
pub(super) const NEAR_SIDE: usize = 64;
const FAR: f64 = 6.0;
/// Zeros between strips: room for a register of cells of which only one meets the tile.
const PAD: usize = 48;
pub(super) const STRIDE: usize = SIDE + PAD;
/// The most parts that a wedge is cut into, so that a register of them fits a window.
const MOST_PARTS: usize = 16;
/// Room for the edges of those parts across any tile.
const PART_EDGES: usize = 1024;

const fn copy_len(strips: usize) -> usize {
    2 * PAD + strips * STRIDE
}

#[inline]
pub(super) fn tile_side(scan: &Scan) -> usize {
    let ([nx, ny, _], [hx, hy, _]) = (scan.grid.size(), scan.grid.voxel());
    let is_far = nx.min(ny) >= SIDE && scan.unit >= FAR * SIDE as f64 * hx.max(hy);
    if scan.divergent && !is_far { NEAR_SIDE } else { SIDE }
}

/// Whether strips give the scan's weights. They cannot if the pixels' boxes overlap, or if the weights depend on a pixel's angle.
#[inline]
pub(super) fn suits<T: Real>(scan: &Scan) -> bool {
    scan.law == Law::LineIntegral || !(scan.arc || scan.overlaps_along::<T>(0) || scan.overlaps_along::<T>(1))
}

/// Padded copies of a tile in some slices, by rows and by columns, and the tables of one view.
pub(super) struct Strips<'a, T> {
    copies: [&'a mut [T]; 2],
    /// The lengths of one slice's copies.
    lengths: [usize; 2],
    /// One of the copies, divided by the depths of a view.
    scaled: &'a mut [T],
    /// The edges' positions and slopes, and the two sums of each.
    tables: [&'a mut [T]; 4],
}

impl<T> Strips<'_, T> {
    /// The lengths of the three copies, for a grid of this size. A tile's strips are followed by an empty one.
    const fn lengths([nx, ny, _]: [usize; 3]) -> [usize; 3] {
        [copy_len(lesser(ny, SIDE) + 1), copy_len(lesser(nx, SIDE) + 1), copy_len(lesser(greater(nx, ny), SIDE) + 1)]
    }

    const fn table_len(cols: usize) -> usize {
        greater(Edges::<()>::table_len(cols), PART_EDGES)
    }

    pub const fn len(extent: &Extent, slices: usize) -> usize {
        let [rows, cols, scaled] = Self::lengths(extent.grid);
        slices * (rows + cols) + scaled + 4 * Self::table_len(extent.detector[0])
    }
}

/// How the wedges of one view are summed over a tile.
#[derive(Clone, Copy)]
pub(super) struct Plan<T> {
    /// 0 if the strips are rows, and 1 if they are columns.
    pub axis: usize,
    pub strips: usize,
    length: usize,
    /// The wedges, and the parts that each is cut into.
    cells: usize,
    parts: usize,
    descending: bool,
    /// The widest part in pixels, and the greatest slope of an edge.
    widest: T,
    flattest: T,
}

/// Where the edges cross a tile's strips. Edge `n` is at index `n + 1`.
#[derive(Clone, Copy)]
struct Crossings<'a, T> {
    /// Each edge's position at the middle of the first strip, in pixels from the strip's start.
    positions: &'a [T],
    /// Its movement from one strip to the next.
    slopes: &'a [T],
    edges: usize,
    /// Whether later edges lie at earlier pixels.
    descending: bool,
    strips: usize,
    length: usize,
}

impl<'a, T: Real> Strips<'a, T> {
    pub fn carve(scan: &Scan, slices: usize, mut scratch: &'a mut [T]) -> Self {
        let [rows, cols, scaled] = Self::lengths(scan.grid.size());
        let copies = [rows, cols].map(|len| split_off(&mut scratch, slices * len));
        let scaled = split_off(&mut scratch, scaled);
        if scan.divergent {
            scaled.fill(T::zero());
        }
        let tables = core::array::from_fn(|_| split_off(&mut scratch, Self::table_len(scan.detector.cols())));
        Self { copies, lengths: [rows, cols], scaled, tables }
    }

    #[inline(always)]
    pub fn pack<V: Vector<T>>(&mut self, slice: usize, tile: Tile, pixels: &[T], stride: usize) {
        let [rows, cols] = &mut self.copies;
        let rows = span_mut(rows, slice * self.lengths[0], self.lengths[0]);
        let cols = span_mut(cols, slice * self.lengths[1], self.lengths[1]);
        span_mut(rows, 0, copy_len(tile.height + 1)).fill(T::zero());
        span_mut(cols, 0, copy_len(tile.width + 1)).fill(T::zero());
        for row in 0..tile.height {
            for col in (0..tile.width).step_by(V::LANES) {
                V::load(span(pixels, row * stride, tile.width), col).store(rows, PAD + row * STRIDE + col);
            }
        }
        transpose::<T, V>(
            [tile.height, tile.width],
            #[inline(always)]
            |row, col| V::load(rows, PAD + row * STRIDE + col),
            #[inline(always)]
            |col, row, register| register.store(cols, PAD + col * STRIDE + row),
        );
    }

    /// Adds the tile's first slice to `cells`. Where the rays are too flat or too far apart it does not, and returns false.
    #[inline(always)]
    pub fn project<V: Vector<T>>(
        &mut self,
        scan: &Scan,
        tables: &Tables<T>,
        tile: Tile,
        shadow: &Shadow<T>,
        cells: &mut [T],
    ) -> bool {
        let Some(plan) = self.cross::<V>(tables, tile, shadow) else { return false };
        let pixels = &*self.copies[plan.axis];
        if scan.divergent && shadow.inverse_square {
            divide_by_depth::<T, V, SIDE, true>(shadow, plan.axis, plan.strips, pixels, self.scaled);
        } else if scan.divergent && tile_side(scan) == SIDE {
            divide_by_depth::<T, V, SIDE, false>(shadow, plan.axis, plan.strips, pixels, self.scaled);
        } else if scan.divergent {
            divide_by_depth::<T, V, NEAR_SIDE, false>(shadow, plan.axis, plan.strips, pixels, self.scaled);
        }
        self.add_to::<V>(plan, scan.divergent, cells);
        true
    }

    /// The copies of all slices along an axis, the length of each, and the scaled copy. Each begins at its first pixel.
    #[inline(always)]
    pub fn for_scaling(&mut self, axis: usize) -> (&[T], usize, &mut [T]) {
        (span(self.copies[axis % 2], PAD, usize::MAX), self.lengths[axis % 2], span_mut(self.scaled, PAD, usize::MAX))
    }

    /// Finds where the edges cross the strips, unless the rays are too flat or too far apart.
    #[inline(always)]
    pub fn cross<V: Vector<T>>(&mut self, tables: &Tables<T>, tile: Tile, shadow: &Shadow<T>) -> Option<Plan<T>> {
        let last = shadow.cells - 2;
        let [first_i, first_j] = shadow.normals(shadow.offsets::<V>(tables, 0));
        let [last_i, last_j] = shadow.normals(shadow.offsets::<V>(tables, last));
        let axis = usize::from(lanes((first_i + last_i).abs())[0] < lanes((first_j + last_j).abs())[0]);
        let (length, strips) = if axis == 0 { (tile.width, tile.height) } else { (tile.height, tile.width) };
        // Strips are taken two at a time; one past the tile is empty.
        let strips = strips.next_multiple_of(2);
        let ends =
            if axis == 0 { [lanes(first_i)[0], lanes(last_i)[0]] } else { [lanes(first_j)[0], lanes(last_j)[0]] };
        let descending = ends[0] > T::zero();
        if ends[0] * ends[1] <= T::zero() {
            return None;
        }

        let [positions, slopes, ..] = &mut self.tables;
        let (middle, first_strip) = (V::splat(T::of_index(length) * T::of(0.5)), V::splat(shadow.corner[1 - axis]));
        for n in (0..last + 1).step_by(V::LANES) {
            let offset = shadow.offsets::<V>(tables, n);
            let [i, j] = shadow.normals(offset);
            let (along, across) = if axis == 0 { (i, j) } else { (j, i) };
            let scale = V::splat(-T::one()) / along;
            (across * scale).store(slopes, n + 1);
            across
                .mul_add(first_strip, offset * V::splat(shadow.depth[2]))
                .mul_add(scale, middle)
                .store(positions, n + 1);
        }

        // Wedges are widest and flattest at one of the tile's corners.
        let at = |table: &[T], n: usize| table.get(n).copied().unwrap_or_default();
        let (mut widest, mut narrowest, mut flattest) = (T::zero(), T::infinity(), T::zero());
        for n in [1, last] {
            flattest = larger(flattest, larger(at(slopes, n).abs(), at(slopes, n + 1).abs()));
            for strip in [T::of(-0.5), T::of_index(strips) - T::of(0.5)] {
                let width = (at(positions, n + 1) - at(positions, n)) + (at(slopes, n + 1) - at(slopes, n)) * strip;
                let width = if descending { -width } else { width };
                (widest, narrowest) = (larger(widest, width), smaller(narrowest, width));
            }
        }
        if narrowest <= T::zero() || flattest > T::of(3.0) {
            return None;
        }

        // Areas add up, so a wedge that is too wide for the windows can be summed in parts.
        let fitting = T::of((V::REACH as f64 - 1.2) / (V::LANES - 1).max(1) as f64);
        let mut parts = (widest / fitting).index() + 1;
        if V::REACH == 0 || parts > MOST_PARTS || last * parts + 3 * MAX_LANES > PART_EDGES {
            parts = 1;
        }
        if parts > 1 {
            refine(positions, last, parts);
            refine(slopes, last, parts);
        }
        Some(Plan {
            axis,
            strips,
            length,
            cells: last,
            parts,
            descending,
            widest: widest / T::of_index(parts),
            flattest,
        })
    }

    /// Adds the scaled copy to `cells`, or else the first slice's own.
    #[inline(always)]
    pub fn add_to<V: Vector<T>>(&mut self, plan: Plan<T>, is_scaled: bool, cells: &mut [T]) {
        let Plan { axis, strips, length, descending, widest, flattest, .. } = plan;
        let last = plan.cells * plan.parts;
        let pixels = if is_scaled { &*self.scaled } else { &*self.copies[axis % 2] };
        let [positions, slopes, whole, parts] = &mut self.tables;
        // The most whole pixels between two edges, the pixels from a register's first edge to its last, and how far
        // beyond the tile a register can read.
        let wholes = (widest + T::of(1.001)).index().min(length + 8);
        let spread = widest * T::of_index(V::LANES - 1) + T::of(1.1);
        let overhang = spread + widest + widest + T::of(4.0) * flattest + T::of(4.0);
        let crossings = Crossings { positions, slopes, edges: last + 1, descending, strips, length };
        let sums = [&mut **whole, &mut **parts];
        // The common cases get loops of their own, unrolled.
        match (spread < T::of_index(V::REACH) && overhang < T::of_index(PAD), flattest > T::one(), wholes) {
            (true, false, 1) => crossings.gather::<V, true, false>(1, pixels, sums),
            (true, false, 2) => crossings.gather::<V, true, false>(2, pixels, sums),
            (true, true, 1 | 2) => crossings.gather::<V, true, true>(2, pixels, sums),
            (true, _, _) => crossings.gather::<V, true, true>(wholes, pixels, sums),
            (false, false, _) => crossings.gather::<V, false, false>(wholes, pixels, sums),
            (false, true, _) => crossings.gather::<V, false, true>(wholes, pixels, sums),
        }
        for n in (0..last).step_by(V::LANES) {
            let (left, right) = if descending { (n + 1, n) } else { (n, n + 1) };
            let area = V::load(whole, left) + (V::load(parts, right) - V::load(parts, left));
            if plan.parts == 1 {
                (V::load(cells, n) + area).store(cells, n);
            } else {
                area.store(whole, n);
            }
        }
        for (cell, areas) in cells.iter_mut().zip(pieces(whole, plan.parts)).filter(|_| plan.parts > 1) {
            *cell += areas.iter().fold(T::zero(), |sum, &area| sum + area);
        }
    }
}

/// Puts evenly spaced entries between those of a table of edges, so that each of its `cells` has so many `parts`.
fn refine<T: Real>(table: &mut [T], cells: usize, parts: usize) {
    let Some(table) = table.get_mut(1..cells * parts + 2 + MAX_LANES) else { return };
    let mut next = table.get(cells).copied().unwrap_or_default();
    span_mut(table, cells * parts, usize::MAX).fill(next);
    for cell in (0..cells).rev() {
        let own = table.get(cell).copied().unwrap_or_default();
        let step = (next - own) / T::of_index(parts);
        for (part, entry) in span_mut(table, cell * parts, parts).iter_mut().enumerate() {
            *entry = own + step * T::of_index(part);
        }
        next = own;
    }
}

#[inline(always)]
fn divide_by_depth<T: Real, V: Vector<T>, const LEN: usize, const SQUARED: bool>(
    shadow: &Shadow<T>,
    axis: usize,
    strips: usize,
    pixels: &[T],
    scaled: &mut [T],
) {
    let ([di, dj, centre], [i, j]) = (shadow.depth, shadow.corner);
    let (along, across) = if axis == 0 { (di, dj) } else { (dj, di) };
    let first = V::iota().mul_add(V::splat(along), V::splat(centre + di * i + dj * j));
    for strip in 0..strips {
        let line = PAD + strip * STRIDE..PAD + strip * STRIDE + LEN;
        let (Some(pixels), Some(scaled)) = (pixels.get(line.clone()), scaled.get_mut(line)) else { return };
        let start = Pair::both(first + V::splat(across * T::of_index(strip)));
        for pair in 0..LEN / (2 * V::LANES) {
            let (left, right) = (2 * pair * V::LANES, (2 * pair + 1) * V::LANES);
            let offsets = Pair(V::splat(along * T::of_index(left)), V::splat(along * T::of_index(right)));
            // Past the edge of a small tile the pixels are zero, but the depth might be too.
            let depth = (start + offsets).max(Pair::splat(shadow.least_depth));
            // The divider is the slowest part, so one reciprocal serves both.
            let inverse = (depth.0 * depth.1).recip();
            let factor = Pair(depth.1 * inverse, depth.0 * inverse);
            let factor = if SQUARED { factor * factor } else { factor };
            (V::load(pixels, left) * factor.0).store(scaled, left);
            (V::load(pixels, right) * factor.1).store(scaled, right);
        }
    }
}

impl<T: Real> Crossings<'_, T> {
    /// The pairs of strips in which the wedge between two edges, `left` and `right`, may meet the tile.
    #[inline(always)]
    fn strips_met(&self, left: usize, right: usize) -> core::ops::Range<usize> {
        let at = |table: &[T], n: usize| table.get(n).copied().unwrap_or_default();
        let (mut from, mut to) = (T::zero(), T::of_index(self.strips));
        // Both conditions read `room + rate · strip > 0`.
        let before_end = (T::of_index(self.length) - at(self.positions, left), -at(self.slopes, left));
        for (room, rate) in [before_end, (at(self.positions, right), at(self.slopes, right))] {
            if rate > T::zero() {
                from = larger(from, T::of(0.49) - room / rate);
            } else if rate < T::zero() {
                to = smaller(to, T::of(1.51) - room / rate);
            }
        }
        from.index() / 2..to.index().min(SIDE).div_ceil(2)
    }

    /// Writes two sums over the strips for each edge: the whole pixels from its nearest boundary to that of the edge on
    /// its right, at most `wholes`; and the area between its nearest boundary and itself, which is negative to the left.
    ///
    /// An edge reaches three boundaries if `FLAT`, and otherwise one.
    #[inline(always)]
    fn gather<V: Vector<T>, const NEAR: bool, const FLAT: bool>(
        self,
        wholes: usize,
        pixels: &[T],
        sums: [&mut [T]; 2],
    ) {
        let s = Pair::<V>::splat;
        let (zero, half, one) = (s(T::zero()), s(T::of(0.5)), s(T::one()));
        // Positions count from the zeros before the strip, less the two pixels that an edge can reach back.
        let (padding, end) = (T::of(PAD as f64 - 2.0), s(T::of_index(PAD + self.length + 1)));
        let (start, reach) = (s(T::of_index(PAD - 6)), if NEAR { 2 * V::LANES + wholes + 3 } else { STRIDE + PAD });
        for n in (0..self.edges).step_by(V::LANES) {
            let last = self.edges.min(n + V::LANES);
            let (right, leftmost, pairs) = if self.descending {
                (n, last, self.strips_met(last, n.max(1)))
            } else {
                (n + 2, n + 1, self.strips_met(n + 1, self.edges.min(last + 1)))
            };
            let (slope, right_slope) =
                (Pair::both(V::load(self.slopes, n + 1)), Pair::both(V::load(self.slopes, right)));
            let (first, right_first) = (
                V::load(self.positions, n + 1) + V::splat(padding),
                V::load(self.positions, right) + V::splat(padding),
            );
            let (first, right_first) = (Pair(first, first + slope.0), Pair(right_first, right_first + right_slope.0));
            // At a distance d from a boundary, the edge cuts a triangle of area (top − |d| · rate)² off the far side.
            let rate = (slope.abs().max(s(least_ramp())) * s(T::of(2.0))).sqrt().recip();
            let top = slope.abs() * half * rate;

            // Windows open at the leftmost edge. It is followed in fixed point, so that their loads wait for no register.
            let at = |table: &[T]| table.get(leftmost).copied().unwrap_or_default();
            let fixed = |value: T| (value * T::of(65536.0)).index();
            let number = T::of_index(2 * pairs.start);
            let mut place = fixed(at(self.positions) + at(self.slopes) * number + padding + T::of(0.49));
            let stride = fixed(at(self.slopes) + T::of(4.0)).wrapping_sub(4 << 16);

            let (mut whole, mut part, mut number) = (zero, zero, s(number));
            for pair in pairs {
                let (mut here, mut next) = (number.mul_add(slope, first), number.mul_add(right_slope, right_first));
                if !NEAR {
                    (here, next) = (here.max(start).min(end), next.max(start).min(end));
                }
                let (boundary, below) = (here.round(), place.wrapping_add(stride));
                let (upper, lower) = if NEAR { (place >> 16, below >> 16) } else { (0, 0) };
                let index = boundary.split().0;
                let index = Pair(V::shift(index.0, -(upper as i32)), V::shift(index.1, -(lower as i32)));
                place = below.wrapping_add(stride);
                let (upper, lower) = (pair % SIDE * 2 * STRIDE + upper, (pair % SIDE * 2 + 1) * STRIDE + lower);
                let (Some(upper), Some(lower)) = (pixels.get(upper..upper + reach), pixels.get(lower..lower + reach))
                else {
                    break;
                };
                let around = Around::<T, V, NEAR> { strips: [upper, lower], index };

                let past = here - boundary;
                let cut = past.abs().mul_neg_add(rate, top).max(zero);
                let (before, after) = (around.pixel(1), around.pixel(2));
                part = cut.mul_add(cut, past.max(zero)).mul_add(after, part);
                part = cut.mul_neg_add(cut, past.min(zero)).mul_add(before, part);
                if FLAT {
                    let (left, right) =
                        ((one + past).mul_neg_add(rate, top).max(zero), (one - past).mul_neg_add(rate, top).max(zero));
                    part = (left * left).mul_add(before - around.pixel(0), part);
                    part = (right * right).mul_add(around.pixel(3) - after, part);
                }
                let mut count = next.round() - boundary;
                for pixel in 0..wholes {
                    let taken = if pixel + 1 == wholes { count } else { count.min(one) };
                    (whole, count) = (taken.mul_add(around.pixel(2 + pixel), whole), count - taken);
                }
                number = number + s(T::of(2.0));
            }
            (whole.0 + whole.1).store(sums[0], n);
            (part.0 + part.1).store(sums[1], n);
        }
    }
}

/// The pixels of two strips round the boundaries nearest to a register of edges.
struct Around<'a, T, V: Vector<T>, const NEAR: bool> {
    strips: [&'a [T]; 2],
    index: Pair<V::Index>,
}

impl<T, V: Vector<T>, const NEAR: bool> Around<'_, T, V, NEAR> {
    /// Pixels 1 and 2 are those before and after the boundary.
    #[inline(always)]
    fn pixel(&self, number: usize) -> Pair<V> {
        let open = Window::<T, V, NEAR>::open;
        Pair(open(self.strips[0], number).at(self.index.0), open(self.strips[1], number).at(self.index.1))
    }
}
