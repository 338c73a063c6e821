//! Phase retrieval from one distance, for an object of one material.

use core::f64::consts::PI;

use super::normalize::{DEFAULT_FLOOR, check_frames};
use crate::error::check;
use crate::num::{DefaultFft, Direction, Fft, larger, logarithms, total, vector};
use crate::{Executor, Real, Result, Workspace};

/// Planck's constant times the speed of light, in keV mm.
const HC: f64 = 1.239_841_984e-6;
/// The kernel is followed until it has fallen by so many factors of `e`.
const DECAYS: f64 = 12.0;
/// No detector measures a transmission whose logarithm is larger than this.
const MOST_RAY: f64 = 50.0;

/// The filter of Paganin, Mayo, Gureyev, Miller and Wilkins (2002), which turns the fringes of propagation into contrast.
///
/// Behind one material, a short distance `z` turns the transmission `T` into `(1 − ℓ² ∇²) T`, with `ℓ² = (δ/β) λ z / 4π`. The filter
/// solves for `T`, and gives `−ln T`: the attenuation `4π β / λ` times the thickness.
///
/// `∇²` is that of the five-point stencil. Its inverse is positive and decays exponentially, so some rows of a frame need only
/// [`reach`](Self::reach) more on each side. Beyond its borders a frame is taken as its mirror image, so a single row stands for an
/// object that does not change along the axis. Transmissions stop at [`DEFAULT_FLOOR`].
///
/// ```
/// use raysum::{Executor, Workspace, sinogram::Paganin};
///
/// // With ℓ one cell, the transmissions ½, ¾, ¾ become ¼, 1, ¾.
/// let mut data = [0.25_f64, 1.0, 0.75].map(|transmission| -transmission.ln());
/// let filter = Paganin::new([3, 1], [1.0, 1.0])?;
/// let mut buffer = vec![0.0; filter.scratch_len(Executor::serial())];
/// filter.apply(&mut data, Workspace::new(&mut buffer, Executor::serial()))?;
/// assert!(data.iter().zip([0.5, 0.75, 0.75]).all(|(ray, transmission)| ((-ray).exp() - transmission).abs() < 1e-12));
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Paganin<T: Real> {
    cols: usize,
    rows: usize,
    lengths: [f64; 2],
    fft: DefaultFft<T>,
}

/// The length `ℓ` of the [`Paganin`] filter on the detector, in mm. The detector lies `distance` mm behind the object, of which it
/// sees an image with this `magnification`.
///
/// By Fresnel's scaling theorem, a point source acts as a plane wave over `distance / magnification`, whose picture is then magnified.
pub fn paganin_length(delta_over_beta: f64, energy_kev: f64, distance: f64, magnification: f64) -> Result<f64> {
    let ratio = check::positive("δ/β", delta_over_beta)?;
    let wavelength = HC / check::positive("the energy", energy_kev)?;
    let distance = check::positive("the distance to the detector", distance)?;
    let magnification = check::positive("the magnification", magnification)?;
    check::computed(
        "the length of the phase filter",
        libm::sqrt(ratio * wavelength * distance * magnification / (4.0 * PI)),
    )
}

impl<T: Real> Paganin<T> {
    /// For frames of `[cols, rows]`. The `lengths` are `ℓ` in columns and in rows.
    pub fn new([cols, rows]: [usize; 2], lengths: [f64; 2]) -> Result<Self> {
        check::that(cols > 0 && rows > 0, "the number of cells in a frame", 0.0, "at least 1")?;
        for length in lengths {
            check::that(
                (0.0..=1e6).contains(&length),
                "the length of the phase filter",
                length,
                "from 0 to 10⁶ cells",
            )?;
        }
        // A line and its mirror image are one period. Less of that image will do, if the seam is out of reach.
        let padded = DefaultFft::<T>::fast_points(total([cols, 2 * Self::reach(lengths[0])]));
        Ok(Self { cols, rows, lengths, fft: Fft::plan(padded.min(cols.saturating_mul(2)))? })
    }

    /// The cells beyond which a filter of this `length`, in cells, has under 10⁻⁵ of its weight.
    pub fn reach(length: f64) -> usize {
        let decay_per_cell = 2.0 * libm::asinh(0.5 / length);
        libm::ceil(DECAYS / decay_per_cell) as usize
    }

    /// Elements of workspace that [`apply`](Self::apply) needs: up to two frames, and up to four for each thread.
    pub fn scratch_len(&self, executor: Executor) -> usize {
        total([self.pivots_len(), self.task_len().saturating_mul(executor.thread_count())])
    }

    fn pivots_len(&self) -> usize {
        self.fft.points().saturating_mul(self.rows)
    }

    fn task_len(&self) -> usize {
        let spectra = self.pivots_len().saturating_mul(2);
        total([spectra, self.fft.scratch_len()])
    }

    /// Filters the line integrals of any number of frames, in place.
    pub fn apply(&self, data: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let cells = check_frames("the line integrals", self.cols.saturating_mul(self.rows), data)?;
        let peak = vector::max_abs(data);
        check::that(peak <= MOST_RAY, "the largest line integral", peak, "at most 50, as −ln of a transmission is")?;
        let executor = work.executor();
        work.require(self.scratch_len(executor))?;
        let inverse_pivots = work.take(self.pivots_len())?;
        let scratch = work.take(self.task_len() * executor.thread_count())?;
        self.factor(inverse_pivots);
        executor.try_for_each_with(data.chunks_mut(cells), scratch, |frame, scratch| {
            let (spectra, scratch) = scratch.split_at_mut(2 * inverse_pivots.len());
            self.load(frame, spectra.as_chunks_mut().0);
            self.fft.transform(Direction::Forward, spectra, scratch)?;
            self.solve(inverse_pivots, spectra.as_chunks_mut().0);
            self.fft.transform(Direction::Inverse, spectra, scratch)?;
            self.store(spectra.as_chunks().0, frame);
            Ok(())
        })
    }

    /// After an FFT along the rows, each frequency `k` has a tridiagonal system across them. Its entries beside the diagonal are `−ℓ²`,
    /// and each of its rows sums to `1 + (2 ℓ sin(k/2))²`. This overwrites `inverses`, `[row, frequency]`, with those of its pivots.
    fn factor(&self, inverses: &mut [T]) {
        let points = self.fft.points();
        let coupling = self.lengths[1] * self.lengths[1];
        for frequency in 0..points {
            let across = 2.0 * self.lengths[0] * libm::sin(PI * frequency as f64 / points as f64);
            let row_sum = 1.0 + across * across;
            // What the pivot has beyond the coupling to the next row. Carrying that avoids a difference of large numbers.
            let mut excess = row_sum;
            for (row, inverse) in inverses[frequency..].iter_mut().step_by(points).enumerate() {
                let pivot = if row + 1 < self.rows { excess + coupling } else { excess };
                *inverse = T::of(1.0 / pivot);
                excess = row_sum + coupling * excess / pivot;
            }
        }
    }

    /// Each line gets a row's transmissions, then the mirror image of the row's end, and then that of its start.
    fn load(&self, frame: &[T], lines: &mut [[T; 2]]) {
        for (rays, line) in frame.chunks(self.cols).zip(lines.chunks_mut(self.fft.points())) {
            let (own, padding) = line.split_at_mut(self.cols);
            own.iter_mut().zip(rays).for_each(|(point, &ray)| *point = [(-ray).exp(), T::zero()]);
            let (after, before) = padding.split_at_mut(padding.len() / 2);
            after.iter_mut().zip(own.iter().rev()).for_each(|(point, mirrored)| *point = *mirrored);
            before.iter_mut().rev().zip(&*own).for_each(|(point, mirrored)| *point = *mirrored);
        }
    }

    /// Elimination down the rows and substitution back up, for all frequencies side by side.
    fn solve(&self, inverse_pivots: &[T], spectra: &mut [[T; 2]]) {
        let points = self.fft.points();
        let coupling = T::of(self.lengths[1] * self.lengths[1]);
        let mut above: &[[T; 2]] = &[];
        for (line, inverses) in spectra.chunks_mut(points).zip(inverse_pivots.chunks(points)) {
            line.iter_mut()
                .zip(above)
                .for_each(|(own, above)| *own = [0, 1].map(|part| own[part] + coupling * above[part]));
            line.iter_mut().zip(inverses).for_each(|(own, &inverse)| *own = own.map(|part| part * inverse));
            above = line;
        }
        let mut below: &[[T; 2]] = &[];
        for (line, inverses) in spectra.chunks_mut(points).zip(inverse_pivots.chunks(points)).rev() {
            for ((own, below), &inverse) in line.iter_mut().zip(below).zip(inverses) {
                *own = [0, 1].map(|part| own[part] + coupling * inverse * below[part]);
            }
            below = line;
        }
    }

    fn store(&self, lines: &[[T; 2]], frame: &mut [T]) {
        let scale = T::of_index(self.fft.points()).recip();
        for (rays, line) in frame.chunks_mut(self.cols).zip(lines.chunks(self.fft.points())) {
            rays.iter_mut().zip(line).for_each(|(ray, point)| *ray = larger(scale * point[0], T::of(DEFAULT_FLOOR)));
            logarithms(rays);
            rays.iter_mut().for_each(|ray| *ray = -*ray);
        }
    }
}
