//! The back-projection of a tile whose pixels reach at most one cell past the one under their centre, on a flat detector.
//!
//! A pixel takes that cell's value, and of the step to each neighbour the share that lies beyond the edge between them. These
//! are the weights of `shadow`. They take half the work, since both edges lie on a known side of the centre, and at a
//! distance that the centre's place in the cell gives.

use super::shadow::{Edges, Shadow, Tile, trapezoid};
use super::slices::WIDTH;
use crate::Real;
use crate::num::simd::{Pair, Vector, Window};
use crate::num::{smaller, span_mut};

/// Empty cells before the first of a table. A pixel centred on the outer one meets no column.
pub(super) const EMPTY: usize = 2;

/// One view of one tile. Entry `n` of `edges` is the edge before cell `n` of `values`, and lengths are in cells.
pub(super) struct Centres<'a, T> {
    tile: Tile,
    shadow: &'a Shadow<T>,
    values: &'a [T],
    /// The value before each edge, less that after it.
    steps: &'a [T],
    /// The square root of a trapezoid's steepness, and its reach and ramp times that.
    scales: &'a [T],
    reaches: &'a [T],
    ramps: &'a [T],
}

/// The share of a pixel beyond an edge, which lies `inside` from the trapezoid's end. Both arguments are scaled.
#[inline(always)]
fn share<T: Real, V: Vector<T>>(inside: Pair<V>, ramp: Pair<V>) -> Pair<V> {
    let sloped = inside.max(Pair::splat(T::zero())).min(ramp);
    sloped * sloped.mul_neg_add(Pair::splat(T::of(0.5)), inside)
}

/// A closure can have an attribute only as an argument.
#[inline(always)]
fn inlined<F>(closure: F) -> F {
    closure
}

impl<'a, T: Real> Centres<'a, T> {
    #[inline(always)]
    pub fn new<V: Vector<T>>(
        tile: Tile,
        shadow: &'a Shadow<T>,
        values: &'a [T],
        divergent: bool,
        edges: &'a mut Edges<T>,
    ) -> Self {
        let (steps, scales, reaches, ramps) =
            (&mut *edges.offset, &mut *edges.steepness, &mut *edges.reach, &mut *edges.ramp);
        V::splat(T::zero()).store(steps, 0);
        for n in (0..shadow.cells + EMPTY).step_by(V::LANES) {
            (V::load(values, n) - V::load(values, n + 1)).store(steps, n + 1);
        }
        let across = shadow.across.map(|across| V::splat(-across * shadow.per_tangent()));
        // In parallel beam all edges are alike.
        for n in (0..if divergent { shadow.cells + EMPTY + 1 } else { 1 }).step_by(V::LANES) {
            let offset = (V::iota() + V::splat(T::of_index(n) - T::one())) - V::splat(shadow.middle);
            let normals = [0, 1].map(
                #[inline(always)]
                |axis| offset.mul_add(V::splat(shadow.depth[axis]), across[axis]),
            );
            let (wide, ramp) = trapezoid(normals, shadow.blur);
            let scale = (wide * ramp).sqrt().recip();
            scale.store(scales, n);
            ((wide + ramp) * V::splat(T::of(0.5)) * scale).store(reaches, n);
            (ramp * scale).store(ramps, n);
        }
        Self { tile, shadow, values, steps, scales, reaches, ramps }
    }

    /// Adds the view to a tile of sums, `rows` rows to a window. Unless `CLAMP`, the tile must fall on the detector.
    #[inline(always)]
    pub fn add_to<V: Vector<T>, const DIVERGENT: bool, const CLAMP: bool>(
        &self,
        rows: usize,
        inverse_square: bool,
        sums: &mut [T],
    ) {
        let (Self { tile, shadow, .. }, s, open) = (self, Pair::<V>::splat, Window::<T, V, true>::open);
        let ([di, dj, centre], [ai, aj]) = (shadow.depth, shadow.across.map(|across| across * shadow.per_tangent()));
        let (middle, last) = (shadow.middle + T::one(), T::of_index(shadow.cells + 1));
        let [scale, reach, ramp] =
            [self.scales, self.reaches, self.ramps].map(|table| table.first().copied().unwrap_or_default());
        for row in (0..tile.height).step_by(rows.max(1)) {
            let rows = rows.min(tile.height - row);
            for col in (0..tile.width).step_by(V::LANES) {
                let (i, j) = (shadow.corner[0] + T::of_index(col), shadow.corner[1] + T::of_index(row));
                let first = if DIVERGENT { (i * ai + j * aj) / (i * di + j * dj + centre) } else { i * ai + j * aj };
                let base = smaller(middle + first - shadow.fall::<V>(rows), last).index();
                let (values, steps) = (open(self.values, base), open(self.steps, base));
                let (scales, reaches, ramps) =
                    (open(self.scales, base), open(self.reaches, base), open(self.ramps, base));
                let (i, from) = (V::iota() + V::splat(i), T::of_index(base));
                let (across, depth) = (i * V::splat(ai), i.mul_add(V::splat(di), V::splat(centre)));
                let across = if DIVERGENT { across } else { across + V::splat(middle - from) };
                let (across, depth) = (Pair(across, across + V::splat(aj)), Pair(depth, depth + V::splat(dj)));
                let mut j = s(j);
                let mut locate = inlined(
                    #[inline(always)]
                    || {
                        let (mut place, depth) = (j.mul_add(s(aj), across), j.mul_add(s(dj), depth));
                        let inverse_depth = depth.recip();
                        j = j + s(T::of(2.0));
                        if DIVERGENT {
                            place = place.mul_add(inverse_depth, s(middle - from));
                        }
                        if CLAMP {
                            place = place.max(s(T::of(0.5) - from)).min(s(last + T::of(0.5) - from));
                        }
                        (place.split(), depth, inverse_depth)
                    },
                );
                // Rows are located a turn ahead, since the whole chain of steps is longer than the processor looks ahead.
                let mut next = locate();
                for sums in span_mut(sums, row * WIDTH, rows.next_multiple_of(2) * WIDTH).chunks_exact_mut(2 * WIDTH) {
                    let (upper, lower) = (col.min(WIDTH - V::LANES), col.min(WIDTH - V::LANES) + WIDTH);
                    let before = Pair(V::load(sums, upper), V::load(sums, lower));
                    let ((left, fraction), depth, inverse_depth) = core::mem::replace(&mut next, locate());
                    let right = Pair(V::shift(left.0, 1), V::shift(left.1, 1));
                    let (to_left, to_right) = if DIVERGENT {
                        let (after, short) = (fraction * depth, fraction.mul_neg_add(depth, depth));
                        (
                            share(after.mul_neg_add(scales.at_both(left), reaches.at_both(left)), ramps.at_both(left)),
                            share(
                                short.mul_neg_add(scales.at_both(right), reaches.at_both(right)),
                                ramps.at_both(right),
                            ),
                        )
                    } else {
                        (
                            share(fraction.mul_neg_add(s(scale), s(reach)), s(ramp)),
                            share(fraction.mul_add(s(scale), s(reach - scale)), s(ramp)),
                        )
                    };
                    let mean = to_left.mul_add(steps.at_both(left), values.at_both(left));
                    let mean = to_right.mul_neg_add(steps.at_both(right), mean);
                    let sum = match (DIVERGENT, inverse_square) {
                        (false, _) => before + mean,
                        (true, false) => mean.mul_add(inverse_depth, before),
                        (true, true) => (mean * inverse_depth).mul_add(inverse_depth, before),
                    };
                    sum.0.store(sums, upper);
                    sum.1.store(sums, lower);
                }
            }
        }
    }
}
