//! One column of voxels against the few detector columns in its shadow, with z in the lanes.

// Loops over the taps index their arrays: iterators over registers are not reliably unrolled.
#![allow(clippy::needless_range_loop)]

use crate::Real;
use crate::num::simd::{Vector, Window};
use crate::num::{larger, smaller};

/// Zeros before and after a column that is resampled, so that windows need no care at its ends.
pub(super) const PAD: usize = 32;

/// One more than the most halvings of an interval. Past that, gathers do less work.
const LEVELS: usize = 8;

/// Output `j` is the integral of a column of unit cells from `start + j · step` over `width`. The column begins and ends
/// with [`PAD`] zeros, and `start` counts from the first of them.
#[derive(Clone, Copy)]
pub(super) struct Resampling<T> {
    pub start: T,
    pub step: T,
    pub width: T,
}

/// Where the registers of a resampling go.
pub(super) trait Sink<V> {
    /// The elements that it takes, a multiple of the lanes.
    fn len(&self) -> usize;
    fn put(&mut self, at: usize, value: V);
}

impl<T: Real> Resampling<T> {
    #[inline(always)]
    pub fn apply<V: Vector<T>>(self, column: &[T], sink: impl Sink<V>) {
        // The width is never less than the step, so it bounds how far apart a register's inputs are.
        let widest = |taps: f64| T::of(((V::REACH as f64 - taps - 0.1) / (V::LANES - 1) as f64).min(taps - 1.0));
        let drift = (self.step - T::one()) * T::of_index(V::LANES - 1);
        if V::PERMUTES_SINGLY && drift.abs() < T::of(0.99) && self.width <= T::of(2.0) {
            self.in_step::<V>(drift, column, sink);
        } else if self.width <= widest(2.0) {
            self.taps::<V, true>(2, column, sink);
        } else if self.width <= widest(3.0) {
            self.taps::<V, true>(3, column, sink);
        } else if V::REACH > 0 && self.step == self.width && self.width <= widest(3.0) * T::of_index(1 << (LEVELS - 1))
        {
            self.in_parts::<V>(widest(3.0), column, sink);
        } else {
            self.taps::<V, false>(self.width.index().min(column.len()) + 2, column, sink);
        }
    }

    /// The transpose of [`apply`](Self::apply). It overwrites `column`, which lacks the zeros at its ends.
    #[inline(always)]
    pub fn transpose(self, outputs: &[T], column: &mut [T]) {
        column.fill(T::zero());
        let start = self.start - T::of_index(PAD);
        for (number, &output) in outputs.iter().enumerate() {
            let from = start + T::of_index(number) * self.step;
            let end = from + self.width;
            let mut from = larger(from, T::zero());
            let mut cell = from.index();
            while from < end
                && let Some(sum) = column.get_mut(cell)
            {
                cell += 1;
                let to = smaller(T::of_index(cell), end);
                *sum += (to - from) * output;
                from = to;
            }
        }
    }

    #[inline(always)]
    fn taps<V: Vector<T>, const NEAR: bool>(self, taps: usize, column: &[T], mut sink: impl Sink<V>) {
        let (mut numbers, mut at) = (V::iota(), 0);
        while at < sink.len().saturating_sub(V::LANES - 1) {
            // With three taps the interval is wider than a cell.
            let Some(sum) = self.register::<V, NEAR>(taps, NEAR && taps == 3, numbers, column) else { return };
            sink.put(at, sum);
            (at, numbers) = (at + V::LANES, numbers + V::splat(T::of_index(V::LANES)));
        }
    }

    /// Where a register's inputs `drift` from its outputs by less than a cell, four shifted loads hold them with no permute.
    #[inline(always)]
    fn in_step<V: Vector<T>>(self, drift: T, column: &[T], mut sink: impl Sink<V>) {
        let (s, lag) = (V::splat, smaller(drift, T::zero()));
        let (zero, one, width) = (s(T::zero()), s(T::one()), s(self.width));
        let first_end = V::iota().mul_neg_add(s(self.step - T::one()), s(T::one() + lag));
        let (mut number, mut at) = (zero, 0);
        while at < sink.len().saturating_sub(V::LANES - 1) {
            let (index, fraction) = number.mul_add(s(self.step), s(self.start + lag)).split();
            let base = V::rebase(index).0;
            let Some(cells) = column.get(base..base + V::LANES + 3) else { return };
            // How much of each interval lies before the end of each of its first three cells.
            let end = first_end - fraction;
            let (a, b, c) = (end.max(zero).min(width), (end + one).min(width), (end + s(T::of(2.0))).min(width));
            let sum = (b - a).mul_add(V::load(cells, 1), a * V::load(cells, 0));
            sink.put(at, (width - c).mul_add(V::load(cells, 3), (c - b).mul_add(V::load(cells, 2), sum)));
            (at, number) = (at + V::LANES, number + s(T::of_index(V::LANES)));
        }
    }

    /// Halves the intervals until they fit a window, and adds the halves together again. They must abut.
    #[inline(always)]
    fn in_parts<V: Vector<T>>(self, widest: T, column: &[T], mut sink: impl Sink<V>) {
        let (mut part, mut halvings) = (self, 0);
        while part.width > widest && halvings + 1 < LEVELS {
            (part.width, halvings) = (part.width * T::of(0.5), halvings + 1);
        }
        part.step = part.width;
        let (zero, evens) = (V::splat(T::zero()), (V::iota() + V::iota()).split().0);
        let (mut numbers, mut pending, mut at) = (V::iota(), [zero; LEVELS], 0);
        while at < sink.len().saturating_sub(V::LANES - 1) {
            for count in 0..1_usize << halvings {
                // A window that leaves the column begins or ends among its zeros, and meets nothing else.
                let (mut sum, mut level) = (part.register::<V, true>(3, false, numbers, column).unwrap_or(zero), 0);
                while count >> level & 1 == 1 {
                    let before = pending[level % LEVELS];
                    (sum, level) =
                        (V::permute(before, sum, evens) + V::permute(before, sum, V::shift(evens, 1)), level + 1);
                }
                (pending[level % LEVELS], numbers) = (sum, numbers + V::splat(T::of_index(V::LANES)));
            }
            sink.put(at, pending[halvings % LEVELS]);
            at += V::LANES;
        }
    }

    /// The outputs with these `numbers`, or `None` if their window leaves the column.
    #[inline(always)]
    fn register<V: Vector<T>, const NEAR: bool>(
        self,
        taps: usize,
        is_wide: bool,
        numbers: V,
        column: &[T],
    ) -> Option<V> {
        let (zero, one) = (V::splat(T::zero()), V::splat(T::one()));
        let (mut from, mut left) = (numbers.mul_add(V::splat(self.step), V::splat(self.start)), V::splat(self.width));
        if !NEAR {
            // A wide interval can begin before the zeros do.
            (from, left) = (from.max(zero), (left + from.min(zero)).max(zero));
        }
        let (index, fraction) = from.split();
        let (base, mut index) = if NEAR { V::rebase(index) } else { (0, index) };
        let window = Window::<T, V, NEAR>::whole(column, base)?;
        let mut weight = if is_wide { one - fraction } else { (one - fraction).min(left) };
        let mut sum = weight * window.at(index);
        for tap in 1..taps {
            (left, index) = (left - weight, V::shift(index, 1));
            weight = if tap + 1 == taps { left } else { left.min(one) };
            sum = weight.mul_add(window.at(index), sum);
        }
        Some(sum)
    }
}

/// Adds to a column.
pub(super) struct AddTo<'a, T>(pub &'a mut [T]);

impl<T, V: Vector<T>> Sink<V> for AddTo<'_, T> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    fn put(&mut self, at: usize, value: V) {
        (V::load(self.0, at) + value).store(self.0, at);
    }
}

/// Adds to `K` columns of one length, with a weight for each.
struct Spread<'a, T, V, const K: usize> {
    columns: [&'a mut [T]; K],
    weights: [V; K],
}

impl<T, V: Vector<T>, const K: usize> Sink<V> for Spread<'_, T, V, K> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.columns[0].len()
    }

    #[inline(always)]
    fn put(&mut self, at: usize, value: V) {
        for k in 0..K {
            self.weights[k].mul_add(value, V::load(self.columns[k], at)).store(self.columns[k], at);
        }
    }
}

/// A voxel column's weights in `K` neighbouring detector columns.
#[derive(Clone, Copy)]
pub(super) struct Taps<V, const K: usize> {
    pub weights: [V; K],
    /// Elements from one detector column to the next.
    pub stride: usize,
}

impl<V, const K: usize> Taps<V, K> {
    /// Adds `voxels`, resampled, to the first `len` elements of each detector column in `cells`.
    #[inline(always)]
    pub fn spread<T: Real>(self, voxels: &[T], resampling: Resampling<T>, len: usize, mut cells: &mut [T])
    where
        V: Vector<T>,
    {
        let mut columns: [&mut [T]; K] = core::array::from_fn(|_| Default::default());
        for column in &mut columns {
            let Some((this, rest)) = cells.split_at_mut_checked(self.stride) else { return };
            let Some(this) = this.get_mut(..len) else { return };
            (*column, cells) = (this, rest);
        }
        resampling.apply(voxels, Spread { columns, weights: self.weights });
    }

    /// Sums the start of each detector column in `cells` into `sums`, adding to them or overwriting them.
    #[inline(always)]
    pub fn combine<T: Real>(self, cells: &[T], add: bool, sums: &mut [T])
    where
        V: Vector<T>,
    {
        let mut columns: [&[T]; K] = [&[]; K];
        for (k, column) in columns.iter_mut().enumerate() {
            let Some(this) = cells.get(k * self.stride..).and_then(|rest| rest.get(..sums.len())) else { return };
            *column = this;
        }
        let mut at = 0;
        while at < sums.len().saturating_sub(V::LANES - 1) {
            let first = V::load(columns[0], at);
            let mut sum = if add { self.weights[0].mul_add(first, V::load(sums, at)) } else { self.weights[0] * first };
            for k in 1..K {
                sum = self.weights[k].mul_add(V::load(columns[k], at), sum);
            }
            sum.store(sums, at);
            at += V::LANES;
        }
    }
}
