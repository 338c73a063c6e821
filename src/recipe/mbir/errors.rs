//! The errors of the rays, beyond those of their photons.
//!
//! Scintillators correlate the noise, so the differences between neighbouring cells understate it. And a ray that grazes an edge meets
//! phase contrast, jitter and the nonlinear mean over its cell. A prior that trusts such a ray draws a thin line along it, which looks
//! like a crack. So the variance of a ray of weight `w` is taken as
//!
//! ```text
//! deviation² / w + (edge_shift · slope of the projection)²
//! ```
//!
//! Where voxels are wider than cells, this holds for the [bins](Bins) of rays that are as wide.

use super::windows::{self, Bins};
use crate::num::{pieces, smaller, vector};
use crate::recipe::problem::Problem;
use crate::{Executor, Real, Result, Workspace};

/// A ray lies in the object's shadow above this share of the peak, and in air below that one.
pub(super) const SHADOW: f64 = 0.05;
const AIR: f64 = 0.02;

/// The fewest rays through air that show the colour of the noise.
const LEAST_AIR: f64 = 500.0;

/// The deviation is at least this share of the error that voxels cause. The residual does not show that error, since a close fit
/// absorbs it, as a star of streaks round any sharp, dense body.
const MODEL_SHARE: f64 = 0.75;

/// The factor by which the residual can miss the errors. A fit takes up some of them, and leaves out some of the object's texture.
const DOUBT: f64 = 1.25;

/// The shift that the residual can show in exact data too, since voxels and the filter round sharp edges off.
const OWN_SHIFT: f64 = 0.12;

/// The same for the shifts of whole rows, which a short trial leaves.
const OWN_JITTER: f64 = 0.04;

/// The times that the variances are fitted, each with the weights of the fit before.
const FITS: usize = 4;

/// A square counts as at most this many variances, so that a few wild rays do not set the level for all.
const WILD: f64 = 25.0;

#[derive(Clone, Copy)]
pub(super) struct Errors {
    /// The deviation of a ray of weight 1, away from edges.
    pub deviation: f64,
    /// The shift, in cells or in voxels if those are wider, that would give the rays at edges their further error.
    pub edge_shift: f64,
}

impl Errors {
    /// Errors that are no larger at edges.
    pub fn even(deviation: f64) -> Self {
        Self { deviation, edge_shift: 0.0 }
    }

    /// The least errors that a problem has: its noise, or in very clean data the error of modelling the object by voxels.
    pub fn least<T: Real>(problem: &Problem<T>) -> Self {
        Self::even(problem.noise.max(MODEL_SHARE * libm::sqrt(problem.model_variance().max(0.0))))
    }

    /// The same weights, with all errors larger by a factor.
    pub fn times(self, factor: f64) -> Self {
        Self { deviation: factor * self.deviation, edge_shift: factor * self.edge_shift }
    }

    /// Measures the errors in the residual of a projection.
    pub fn of_residual<T: Real>(stage: &Problem<T>, projection: &[T], mut work: Workspace<T>) -> Result<Self> {
        let executor = work.executor();
        let bins = Bins::of_voxels(stage.geometry);
        let weights = stage.weights.as_deref().unwrap_or_default();
        let spare = work.take(projection.len())?;
        let middle = work.take(projection.len())?;
        let top = work.take(projection.len())?;

        let residuals = &mut *spare;
        let inputs = [projection, stage.data, weights];
        vector::update(executor, [residuals], inputs, |[r], [p, b, w]| *r = w.sqrt() * (p - b));
        bins.measure(windows::middle_band, residuals, middle, executor);
        Bins::of_cells(stage.geometry).measure(windows::top_band, residuals, top, executor);
        let slopes = spare;
        bins.measure(windows::slope, projection, slopes, executor);

        let least = Self::least(stage);
        let residual = Residual { projection, weights, middle, top, slopes, executor };
        let Some(found) = residual.in_shadow(stage.error) else { return Ok(least) };
        // Texture and correlated noise look alike within the object, but only the noise is in the air too.
        let likely = residual.colour_in_air().map_or(found.deviation, |colour| colour * stage.noise);
        let deviation = likely.clamp(found.deviation / DOUBT, found.deviation * DOUBT).max(least.deviation);
        let jitter = jitter(stage, projection, deviation) / bins.cells as f64;
        Ok(Self { deviation, edge_shift: found.edge_shift.max(jitter) })
    }

    /// Lowers the weights by the error at edges.
    pub fn distrust_edges<T: Real>(
        self,
        stage: &mut Problem<T>,
        projection: &[T],
        mut work: Workspace<T>,
    ) -> Result<()> {
        let executor = work.executor();
        let Some(weights) = stage.weights.as_deref_mut().filter(|_| self.edge_shift > 0.0) else { return Ok(()) };
        let slopes = work.take(projection.len())?;
        Bins::of_voxels(stage.geometry).measure(windows::slope, projection, slopes, executor);
        let ratio = self.edge_shift / self.deviation;
        let growth = T::of(ratio * ratio);
        vector::update(executor, [weights], [slopes], |[w], [slope]| *w /= T::one() + growth * *w * slope);
        Ok(())
    }
}

/// The root mean square of the shifts, in cells, that would bring each row nearest to its projection.
///
/// A view that is displaced is wrong by its slope all along, which the middle band hardly shows. Rounded edges are as wrong on one
/// side as on the other, and do not count here.
fn jitter<T: Real>(stage: &Problem<T>, projection: &[T], deviation: f64) -> f64 {
    let cols = stage.geometry.detector().cols();
    let weights = stage.weights.as_deref().unwrap_or_default();
    let mut explained = 0.0;
    let mut slopes = 0.0;
    for ((projected, measured), weights) in
        pieces(projection, cols).zip(pieces(stage.data, cols)).zip(pieces(weights, cols))
    {
        let mut along = 0.0;
        let mut norm = 0.0;
        for col in 1..cols - 1 {
            let slope = (projected[col + 1] - projected[col - 1]).wide() / 2.0;
            along += weights[col].wide() * slope * (measured[col] - projected[col]).wide();
            norm += weights[col].wide() * slope * slope;
        }
        if norm > 0.0 {
            // Noise alone gives `along² / norm` a mean of one variance. Four are taken off, so that chance seldom shows as jitter.
            explained += along * along / norm - 4.0 * deviation * deviation;
            slopes += norm;
        }
    }
    libm::sqrt((explained / slopes - OWN_JITTER * OWN_JITTER).max(0.0))
}

/// For each ray, the weighted residual's power in two bands and the projection's squared slope.
struct Residual<'a, T> {
    projection: &'a [T],
    weights: &'a [T],
    middle: &'a [T],
    top: &'a [T],
    slopes: &'a [T],
    executor: Executor,
}

impl<T: Real> Residual<'_, T> {
    /// Fits `power ≈ deviation² + edge_shift² · w · slope²` from a first `guess` of the deviation, if there is any residual.
    fn in_shadow(&self, guess: f64) -> Option<Errors> {
        let shadow = T::of(SHADOW * vector::max_abs(self.projection));
        let inputs = [self.middle, self.slopes, self.weights, self.projection];
        let mut level = guess * guess;
        let mut line = Line::default();
        for _ in 0..FITS {
            let unit = T::of(1.0 / level);
            let growth = T::of(line.slope);
            line = Line::through(vector::sweep(self.executor, [], inputs, |[], [power, slope, w, p]| {
                let edge = w * slope * unit;
                let variance = T::one() + growth * edge;
                let power = smaller(power * unit, T::of(WILD) * variance);
                // A square scatters in proportion to its mean.
                let trust = if p > shadow && w > T::zero() { (variance * variance).recip() } else { T::zero() };
                [trust, trust * edge, trust * edge * edge, trust * power, trust * edge * power]
            }))?;
            level *= line.intercept;
        }
        let shift_squared = line.slope - 2.0 * line.slope_error - OWN_SHIFT * OWN_SHIFT;
        Some(Errors { deviation: libm::sqrt(level), edge_shift: libm::sqrt(shift_squared.max(0.0)) })
    }

    /// The deviation in the middle band over that in the top one, if enough rays pass through noisy air.
    fn colour_in_air(&self) -> Option<f64> {
        let air = T::of(AIR * vector::max_abs(self.projection));
        let inputs = [self.middle, self.top, self.weights, self.projection];
        let [count, middle, top] = vector::sweep(self.executor, [], inputs, |[], [middle, top, w, p]| {
            let inside = if p < air && w > T::zero() { T::one() } else { T::zero() };
            [inside, inside * middle.sqrt(), inside * top.sqrt()]
        });
        (count >= LEAST_AIR && top > 0.0).then(|| middle / top)
    }
}

/// A line that does not fall, through squares of normal values.
#[derive(Default)]
struct Line {
    intercept: f64,
    slope: f64,
    /// How far chance moves the slope.
    slope_error: f64,
}

impl Line {
    /// By weighted least squares, from the sums of `1`, `x`, `x²`, `y` and `xy`. There is none if the squares vanish.
    fn through([count, x, xx, y, xy]: [f64; 5]) -> Option<Self> {
        let mean = Some(y / count).filter(|&mean| mean > 0.0)?;
        let spread = xx - x * x / count;
        if spread <= 1e-3 * xx {
            return Some(Self { intercept: mean, ..Self::default() });
        }
        let slope = ((xy - x * mean) / spread).max(0.0);
        // The square of a standard normal value has the variance 2. The windows of neighbouring rays overlap, which about doubles it.
        Some(Self {
            intercept: (mean - slope * x / count).max(0.1 * mean),
            slope,
            slope_error: libm::sqrt(4.0 / spread),
        })
    }
}
