//! The filter on some rows of a plane. Rows pass through all the layers one at a time, so what lies between them stays in the cache.
//!
//! No layer is padded. The plane is mirrored at its edges instead, and each layer's row and column 0 are those at which its
//! window begins in the layer before.

use super::layer::{GRAIN, Layer};
use super::weights::{FILTERS, HIDDEN, SPREAD, WIDTH, Weights};
use crate::num::simd::{Kernel, MAX_LANES, Vector, splat};
use crate::num::{align, span, span_mut, split_off};
use crate::{Executor, Real};

/// The steps between the taps of the two hidden layers.
const NEAR: usize = 1;
const FAR: usize = 2;
/// How far a share depends on the responses, and the result on the image.
const NETWORK_REACH: usize = NEAR + FAR;
const REACH: usize = WIDTH - 1 + NETWORK_REACH;

/// The columns that the responses have beyond those of the result.
const MARGIN: usize = WIDTH - 1 + 2 * NETWORK_REACH;
/// The most columns that are made at once. Their rows take about 400 kB in `f32`.
const STRIP: usize = 6 * GRAIN - MARGIN;

/// The square of a response that is small beside the noise. It rounds off the size `⁴√(response² + FLOOR)` at zero.
const FLOOR: f64 = 1.0 / 32.0;

/// One plane of a volume.
#[derive(Clone, Copy)]
pub(super) struct Plane<'a, T> {
    pub values: &'a [T],
    pub shape: [usize; 2],
    pub strides: [usize; 2],
}

/// Writes `Wᵀ (m · W x)` for some whole rows, where `x` is the plane times `gain`.
pub(super) struct Band<'a, T> {
    pub plane: Plane<'a, T>,
    pub gain: T,
    pub first_row: usize,
    pub weights: &'a Weights<'a, T>,
    pub noise: &'a mut [T],
    pub scratch: &'a mut [T],
    pub executor: Executor,
}

/// The last `DEPTH` rows of a layer.
struct Ring<'a, T, const DEPTH: usize, const CHANNELS: usize> {
    values: &'a mut [T],
    pitch: usize,
}

impl<'a, T: Real, const DEPTH: usize, const CHANNELS: usize> Ring<'a, T, DEPTH, CHANNELS> {
    fn carve(scratch: &mut &'a mut [T], pitch: usize) -> Self {
        Self { values: split_off(scratch, DEPTH * CHANNELS * pitch), pitch }
    }

    /// All the channels of a row, one after another.
    #[inline(always)]
    fn row(&mut self, row: usize) -> &mut [T] {
        span_mut(self.values, row % DEPTH * CHANNELS * self.pitch, CHANNELS * self.pitch)
    }

    /// The layer that reads a window of `[rows, cols]` taps, `step` apart, from `first_row` on.
    #[inline(always)]
    fn window<'w, const OUTPUTS: usize>(
        &'w self,
        first_row: usize,
        [rows, cols]: [usize; 2],
        step: usize,
        weights: &'w [[T; OUTPUTS]],
        taps: &'w mut [usize],
    ) -> Layer<'w, T, OUTPUTS> {
        let taps = span_mut(taps, 0, CHANNELS * rows * cols);
        for (tap, place) in taps.iter_mut().enumerate() {
            let channel = tap / (rows * cols);
            let row = first_row + tap / cols % rows * step;
            *place = (row % DEPTH * CHANNELS + channel) * self.pitch + tap % cols * step;
        }
        Layer { weights, inputs: self.values, taps }
    }
}

/// What the layers keep, for a strip of the plane.
struct Rows<'a, T> {
    /// The pixels that each layer makes, and the distance between its channels.
    len: usize,
    pitch: usize,
    image: Ring<'a, T, WIDTH, 1>,
    responses: Ring<'a, T, { NETWORK_REACH + 1 }, FILTERS>,
    sizes: Ring<'a, T, { NETWORK_REACH + 1 }, FILTERS>,
    entry: Ring<'a, T, { 2 * NEAR + 1 }, HIDDEN>,
    near: Ring<'a, T, { 2 * FAR + 1 }, HIDDEN>,
    far: Ring<'a, T, 1, HIDDEN>,
    /// The network's estimate of the signal, and then `m · W x`.
    removed: Ring<'a, T, 1, FILTERS>,
    spread: Ring<'a, T, 1, SPREAD>,
    taps: [usize; FILTERS * WIDTH],
}

/// The channels of all those rows.
const CHANNEL_ROWS: usize = WIDTH + (2 * NETWORK_REACH + 3) * FILTERS + (2 * NETWORK_REACH + 3) * HIDDEN + SPREAD;

/// The columns in each strip of a plane this wide.
fn strip_width(width: usize) -> usize {
    width.div_ceil(width.div_ceil(STRIP).max(1)).max(1)
}

/// The distance between channels, which leaves room for a window to reach past the last pixel.
fn pitch(width: usize) -> usize {
    (width.min(STRIP) + MARGIN).next_multiple_of(GRAIN) + MAX_LANES
}

/// Elements of scratch for a [`Band`] of a plane that is at most this wide.
pub(super) fn scratch_len(width: usize) -> usize {
    CHANNEL_ROWS * pitch(width) + MAX_LANES
}

/// The place in `0..len` that lies at `index − REACH` when that line is mirrored at both ends.
#[inline(always)]
fn mirrored(index: usize, len: usize) -> usize {
    let period = 2 * len.max(1);
    let folded = (index + REACH * (period - 1)) % period;
    folded.min(period - 1 - folded)
}

impl<T: Real> Kernel<T> for Band<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { plane, gain, first_row, weights, noise, scratch, executor } = self;
        let [height, width] = plane.shape;
        let band_height = noise.len() / width.max(1);
        let strip = strip_width(width);
        let mut rows = Rows::carve(strip, scratch);
        noise.fill(T::zero());
        for first_col in (0..width).step_by(strip) {
            for row in 0..band_height + 2 * REACH {
                executor.call_hook();
                let line = span(plane.values, mirrored(first_row + row, height) * plane.strides[0], usize::MAX);
                for (col, value) in span_mut(rows.image.row(row), 0, strip + 2 * REACH).iter_mut().enumerate() {
                    let col = first_col + col;
                    let col = if (REACH..width + REACH).contains(&col) { col - REACH } else { mirrored(col, width) };
                    *value = line.get(col * plane.strides[1]).map_or(T::zero(), |&value| gain * value);
                }
                let Some(last) = rows.advance::<V>(row, weights) else { continue };
                // That row of responses reaches the rows of the result from `last` upwards.
                for up in (0..WIDTH).filter(|&up| up <= last && last - up < band_height) {
                    let sums = span_mut(noise, (last - up) * width + first_col, strip.min(width - first_col));
                    for (sum, &part) in sums.iter_mut().zip(span(rows.spread.values, up * rows.pitch, strip)) {
                        *sum += part;
                    }
                }
            }
        }
    }
}

impl<'a, T: Real> Rows<'a, T> {
    fn carve(strip: usize, scratch: &'a mut [T]) -> Self {
        let pitch = pitch(strip);
        let mut scratch = align(scratch);
        // Nothing depends on the lanes beyond a strip, but they should not be slow to compute with.
        span_mut(scratch, 0, CHANNEL_ROWS * pitch).fill(T::zero());
        Self {
            len: strip + MARGIN,
            pitch,
            image: Ring::carve(&mut scratch, pitch),
            responses: Ring::carve(&mut scratch, pitch),
            sizes: Ring::carve(&mut scratch, pitch),
            entry: Ring::carve(&mut scratch, pitch),
            near: Ring::carve(&mut scratch, pitch),
            far: Ring::carve(&mut scratch, pitch),
            removed: Ring::carve(&mut scratch, pitch),
            spread: Ring::carve(&mut scratch, pitch),
            taps: [0; FILTERS * WIDTH],
        }
    }

    /// Takes the image's newest row as far through the layers as the rows before it allow. If that is to the end, it returns the
    /// number of the row of responses that is now `spread`.
    #[inline(always)]
    fn advance<V: Vector<T>>(&mut self, newest: usize, weights: &Weights<T>) -> Option<usize> {
        let Self { len, pitch, .. } = *self;
        let taps = &mut self.taps;

        let row = newest.checked_sub(WIDTH - 1)?;
        let analysis = self.image.window(row, [WIDTH; 2], 1, weights.analysis, taps);
        analysis.convolve::<V>(len, pitch, self.responses.row(row));
        measure::<T, V>(self.responses.row(row), self.sizes.row(row));
        self.sizes.window(row, [1, 1], 1, weights.entry, taps).convolve::<V>(len, pitch, self.entry.row(row));
        rectify::<T, V>(&[], self.entry.row(row));

        let row = row.checked_sub(2 * NEAR)?;
        self.entry.window(row, [3, 3], NEAR, weights.near, taps).convolve::<V>(len, pitch, self.near.row(row));
        rectify::<T, V>(span(self.entry.row(row + NEAR), NEAR, usize::MAX), self.near.row(row));

        let row = row.checked_sub(2 * FAR)?;
        self.near.window(row, [3, 3], FAR, weights.far, taps).convolve::<V>(len, pitch, self.far.values);
        rectify::<T, V>(span(self.near.row(row + FAR), FAR, usize::MAX), self.far.values);

        self.far.window(0, [1, 1], 1, weights.exit, taps).convolve::<V>(len, pitch, self.removed.values);
        let responses = self.responses.row(row + NETWORK_REACH);
        let sizes = self.sizes.row(row + NETWORK_REACH);
        for (filter, &direct) in weights.direct.iter().enumerate() {
            let centre = filter * pitch + NETWORK_REACH;
            let signals = span_mut(self.removed.values, filter * pitch, pitch - MAX_LANES);
            weigh::<T, V>(span(responses, centre, pitch), span(sizes, centre, pitch), direct, signals);
        }
        self.removed.window(0, [1, WIDTH], 1, weights.synthesis, taps).convolve::<V>(len, pitch, self.spread.values);
        Some(row)
    }
}

/// `size = ⁴√(response² + FLOOR)`.
#[inline(always)]
fn measure<T: Real, V: Vector<T>>(responses: &[T], sizes: &mut [T]) {
    for (responses, sizes) in responses.chunks_exact(V::LANES).zip(sizes.chunks_exact_mut(V::LANES)) {
        let response = V::load(responses, 0);
        response.mul_add(response, splat(FLOOR)).sqrt().sqrt().store(sizes, 0);
    }
}

/// `feature ← skipped + max(feature, 0)`, with zeros past the end of `skipped`.
#[inline(always)]
fn rectify<T: Real, V: Vector<T>>(skipped: &[T], features: &mut [T]) {
    for (register, features) in features.chunks_exact_mut(V::LANES).enumerate() {
        let rectified = V::load(features, 0).max(splat(0.0));
        let sum = if skipped.is_empty() { rectified } else { rectified + V::load(skipped, register * V::LANES) };
        sum.store(features, 0);
    }
}

/// Replaces the network's part of each `signal` by `m · response`, with `m = 1 / (1 + signal²)²`. A signal is on the scale of a size,
/// so `m` falls with the square of the response, as the share of noise does in Wiener's filter.
#[inline(always)]
fn weigh<T: Real, V: Vector<T>>(responses: &[T], sizes: &[T], direct: T, signals: &mut [T]) {
    let inputs = responses.chunks_exact(V::LANES).zip(sizes.chunks_exact(V::LANES));
    for ((responses, sizes), signals) in inputs.zip(signals.chunks_exact_mut(V::LANES)) {
        let signal = V::load(sizes, 0).mul_add(V::splat(direct), V::load(signals, 0));
        let root = signal.mul_add(signal, splat(1.0)).recip();
        (V::load(responses, 0) * root * root).store(signals, 0);
    }
}
