//! The passes of the TV prox in its common form, each as one vector loop over a line: isotropic, with no weights, scaling or
//! momentum, and with Neumann boundaries. `field` has the general forms.

use crate::num::simd::{HAS_VECTORS, Kernel, MAX_LANES, Vector};
use crate::num::span;
use crate::operator::Gradient;
use crate::{Executor, Real};

/// The differences along slices, rows and columns. An axis with none has a scale of zero.
#[derive(Clone, Copy)]
pub(super) struct Stencil<T> {
    gradient: Gradient,
    scales: [T; 3],
    /// The component of the field for each axis; 3 for none.
    components: [usize; 3],
}

impl<T: Real> Stencil<T> {
    pub fn of(gradient: Gradient) -> Option<Self> {
        (HAS_VECTORS && gradient.is_neumann() && gradient.line_len() > 1).then(|| {
            let (mut scales, mut components) = ([T::zero(); 3], [3; 3]);
            for (component, axis) in gradient.axes().enumerate() {
                (scales[axis % 3], components[axis % 3]) = (T::of(gradient.spacing()[axis % 3]).recip(), component);
            }
            Self { gradient, scales, components }
        })
    }

    /// The field along each axis, in that axis's own line. Any component stands in for one that is missing, since a load from
    /// an empty slice is slow.
    fn field<'a>(&self, p: &'a [T], lines: [usize; 3]) -> [&'a [T]; 3] {
        let len = self.gradient.image_len();
        [0, 1, 2].map(|axis| self.gradient.line(span(p, self.components[axis] % 3 * len, len), lines[axis]))
    }

    /// A line of the image, and the next along each outer axis. The last is its own next.
    fn neighbours<'a>(&self, x: &'a [T], line: usize) -> [&'a [T]; 3] {
        let next = |axis: usize| {
            let (position, stride) = self.gradient.place(axis, line);
            if position + 1 < self.gradient.shape()[axis] { line + stride } else { line }
        };
        [next(0), next(1), line].map(|line| self.gradient.line(x, line))
    }

    /// `x ← clamp(v − μ Dᵀp)`. The field must be zero where there is no difference, as every step leaves it.
    pub fn primal(&self, [p, v]: [&[T]; 2], mu: T, bounds: [T; 2], x: &mut [T], executor: Executor) {
        let factors = self.scales.map(|scale| scale * mu);
        self.gradient.for_each_line(executor, [x], &mut [], |line, [x], _| {
            let (mut earlier, mut before_factors) = ([line; 3], factors);
            for axis in 0..2 {
                match self.gradient.place(axis, line) {
                    (0, _) => before_factors[axis] = T::zero(),
                    (_, stride) => earlier[axis] -= stride,
                }
            }
            let (own, before, v) = (self.field(p, [line; 3]), self.field(p, earlier), self.gradient.line(v, line));
            T::dispatch(executor.isa(), Primal { own, before, v, factors: [factors, before_factors], bounds, x });
            []
        });
    }

    /// `p ← project(p + length · Dx)`.
    pub fn ascend(&self, x: &[T], length: T, p: &mut [T], executor: Executor) {
        let factors = self.scales.map(|scale| scale * length);
        self.gradient.for_each_line(executor, self.gradient.split(p), &mut [], |line, mut parts, _| {
            let p = self.components.map(|component| parts.get_mut(component).map(core::mem::take).unwrap_or_default());
            T::dispatch(executor.isa(), Ascend { lines: self.neighbours(x, line), factors, p });
            []
        });
    }

    /// `Σ |Dx|`, and `Σ |Dx| − ⟨p, Dx⟩`.
    pub fn measure(&self, [x, p]: [&[T]; 2], executor: Executor) -> [f64; 2] {
        self.gradient.for_each_line::<T, 0, 2>(executor, [], &mut [], |line, [], _| {
            let task = Measure { lines: self.neighbours(x, line), scales: self.scales, p: self.field(p, [line; 3]) };
            T::dispatch(executor.isa(), task)
        })
    }
}

/// A register of `Dx` times the factors. Lanes past the line are zero.
#[inline(always)]
fn differences<T: Real, V: Vector<T>>([above, below, own]: [&[T]; 3], factors: [T; 3], at: usize) -> [V; 3] {
    let here = V::load(own, at);
    // Both loads stop one short of the line's end, where there is no difference.
    let along = V::load(own, at + 1) - V::load(span(own, 0, own.len().saturating_sub(1)), at);
    [
        (V::load(above, at) - here) * V::splat(factors[0]),
        (V::load(below, at) - here) * V::splat(factors[1]),
        along * V::splat(factors[2]),
    ]
}

#[inline(always)]
fn dot<T, V: Vector<T>>(a: [V; 3], b: [V; 3]) -> V {
    a[0].mul_add(b[0], a[1].mul_add(b[1], a[2] * b[2]))
}

struct Primal<'a, T> {
    own: [&'a [T]; 3],
    before: [&'a [T]; 3],
    v: &'a [T],
    factors: [[T; 3]; 2],
    bounds: [T; 2],
    x: &'a mut [T],
}

impl<T: Real> Kernel<T> for Primal<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { own, before, v, factors, bounds, x } = self;
        let [[a, b, c], [d, e, _]] = factors;
        let (factors, before_factors) =
            ([V::splat(a), V::splat(b), V::splat(c)], [V::splat(d), V::splat(e), V::splat(c)]);
        let mut first = [T::zero(); MAX_LANES + 1];
        V::load(own[2], 0).store(&mut first, 1);
        for at in (0..x.len()).step_by(V::LANES) {
            let left = if at == 0 { V::load(&first, 0) } else { V::load(own[2], at - 1) };
            let outflow = dot([V::load(own[0], at), V::load(own[1], at), V::load(own[2], at)], factors)
                - dot([V::load(before[0], at), V::load(before[1], at), left], before_factors);
            // In this order a NaN comes through.
            V::splat(bounds[1]).min(V::splat(bounds[0]).max(V::load(v, at) + outflow)).store(x, at);
        }
    }
}

struct Ascend<'a, T> {
    lines: [&'a [T]; 3],
    factors: [T; 3],
    p: [&'a mut [T]; 3],
}

impl<T: Real> Kernel<T> for Ascend<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { lines, factors, p: [p0, p1, p2] } = self;
        for at in (0..p2.len()).step_by(V::LANES) {
            let [d0, d1, d2] = differences::<T, V>(lines, factors, at);
            let moved = [
                if p0.is_empty() { d0 } else { V::load(p0, at) + d0 },
                if p1.is_empty() { d1 } else { V::load(p1, at) + d1 },
                V::load(p2, at) + d2,
            ];
            let shrink = V::splat(T::one()) / dot(moved, moved).max(V::splat(T::one())).sqrt();
            if !p0.is_empty() {
                (moved[0] * shrink).store(p0, at);
            }
            if !p1.is_empty() {
                (moved[1] * shrink).store(p1, at);
            }
            (moved[2] * shrink).store(p2, at);
        }
    }
}

struct Measure<'a, T> {
    lines: [&'a [T]; 3],
    scales: [T; 3],
    p: [&'a [T]; 3],
}

impl<T: Real> Kernel<T> for Measure<'_, T> {
    type Output = [f64; 2];

    #[inline(always)]
    fn run<V: Vector<T>>(self) -> [f64; 2] {
        let (Self { lines, scales, p }, mut sums) = (self, [0.0; 2]);
        // Short blocks are summed in the array's precision, as in `sweep`.
        for block in (0..lines[2].len()).step_by(16 * V::LANES) {
            let (mut variation, mut slack) = (V::splat(T::zero()), V::splat(T::zero()));
            for at in (block..lines[2].len().min(block + 16 * V::LANES)).step_by(V::LANES) {
                let d = differences::<T, V>(lines, scales, at);
                let size = dot(d, d).sqrt();
                let product = dot(d, [V::load(p[0], at), V::load(p[1], at), V::load(p[2], at)]);
                (variation, slack) = (variation + size, slack + (size - product));
            }
            let mut lanes = [[T::zero(); MAX_LANES]; 2];
            variation.store(&mut lanes[0], 0);
            slack.store(&mut lanes[1], 0);
            for (sum, lanes) in sums.iter_mut().zip(lanes) {
                *sum += lanes.iter().take(V::LANES).fold(T::zero(), |sum, &lane| sum + lane).wide();
            }
        }
        sums
    }
}
