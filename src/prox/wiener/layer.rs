//! One row of a convolution from several channels to several.

use crate::Real;
use crate::num::simd::{MAX_LANES, Vector};

/// The registers of neighbouring pixels that share each weight.
const RUN: usize = 3;

/// Rows are a multiple of this long, on every instruction set.
pub(super) const GRAIN: usize = RUN * MAX_LANES;

/// The weights of a layer, and where its inputs lie.
pub(super) struct Layer<'a, T, const OUTPUTS: usize> {
    /// The biases, and then a row for each tap.
    pub weights: &'a [[T; OUTPUTS]],
    pub inputs: &'a [T],
    /// For each tap, the place in `inputs` that the first pixel reads.
    pub taps: &'a [usize],
}

impl<T: Real, const OUTPUTS: usize> Layer<'_, T, OUTPUTS> {
    /// Writes `len` pixels of each output, or a few more, into rows that are `pitch` apart. `OUTPUTS` is a multiple of 8.
    #[inline(always)]
    pub fn convolve<V: Vector<T>>(&self, len: usize, pitch: usize, outputs: &mut [T]) {
        // The sums take 24 of AVX-512's 32 registers, and 12 of AVX2's 16.
        if size_of::<V>() == 64 {
            self.convolve_by::<V, 8>(len, pitch, outputs);
        } else {
            self.convolve_by::<V, 4>(len, pitch, outputs);
        }
    }

    #[inline(always)]
    fn convolve_by<V: Vector<T>, const BLOCK: usize>(&self, len: usize, pitch: usize, outputs: &mut [T]) {
        let Some((biases, weights)) = self.weights.split_first() else { return };
        for pixel in (0..len).step_by(RUN * V::LANES) {
            for block in 0..OUTPUTS / BLOCK {
                let mut sums = [[V::splat(T::zero()); RUN]; BLOCK];
                for (sums, &bias) in sums.iter_mut().zip(&biases.as_chunks::<BLOCK>().0[block]) {
                    *sums = [V::splat(bias); RUN];
                }
                for (&tap, weights) in self.taps.iter().zip(weights) {
                    let Some(run) = self.inputs.get(tap + pixel..tap + pixel + RUN * V::LANES) else { return };
                    let values = [V::load(run, 0), V::load(run, V::LANES), V::load(run, 2 * V::LANES)];
                    for (sums, &weight) in sums.iter_mut().zip(&weights.as_chunks::<BLOCK>().0[block]) {
                        let weight = V::splat(weight);
                        for (sum, value) in sums.iter_mut().zip(values) {
                            *sum = value.mul_add(weight, *sum);
                        }
                    }
                }
                for (output, sums) in sums.iter().enumerate() {
                    let start = (block * BLOCK + output) * pitch + pixel;
                    let Some(run) = outputs.get_mut(start..start + RUN * V::LANES) else { return };
                    for (register, sum) in sums.iter().enumerate() {
                        sum.store(run, register * V::LANES);
                    }
                }
            }
        }
    }
}
