//! The weights that the photons of each ray earn it.

use super::errors::SHADOW;
use super::windows::{self, Bins};
use crate::num::{larger, smaller, vector};
use crate::recipe::problem::Problem;
use crate::{Executor, Real, Result, Workspace};

/// The most by which the logarithm of the variance is taken to rise from air to the peak.
const STEEPEST: f64 = 4.0;

/// A rise below this may be chance, or the object's own texture.
const LEAST_RISE: f64 = 0.3;

/// Sets the weights of a stage, given the projection of an image. A user's weights stay, unless they are counts or a mere mask.
pub(super) fn weigh<T: Real>(stage: &mut Problem<T>, projection: &[T], work: Workspace<T>) -> Result<()> {
    let executor = work.executor();
    if is_mask(stage.weights.as_deref().unwrap_or_default(), executor) {
        return infer(stage, projection, work);
    }
    if stage.driver.settings.weights_are_counts {
        follow_likelihood(stage, projection, executor);
    }
    Ok(())
}

/// Whether these weights only leave rays out, and treat the others alike.
fn is_mask<T: Real>(weights: &[T], executor: Executor) -> bool {
    let largest = T::of(vector::max_abs(weights));
    let is_between = |w: T| w > T::zero() && w < largest;
    vector::sum(executor, [weights], |[w]| if is_between(w) { T::one() } else { T::zero() }) == 0.0
}

/// Gives counts the weights with which least squares has the gradient of their Poisson likelihood, at this projection.
///
/// For a count `y`, its line integral `b` and the projection `p`, that gradient is `y (1 − exp(b − p))`. It is `p − b` times the
/// logarithmic mean of `y` and of the count that `p` predicts. Weighted by `y` alone, low counts make the image too light.
fn follow_likelihood<T: Real>(stage: &mut Problem<T>, projection: &[T], executor: Executor) {
    let model_share = T::of(stage.model_variance() / (stage.error * stage.error));
    let Some(weights) = stage.weights.as_deref_mut().filter(|_| stage.noise > 0.0) else { return };
    let scale = T::of(stage.driver.scale);
    vector::update(executor, [weights], [projection, stage.data], |[w], [p, b]| {
        let excess = smaller(larger(scale * (b - p), T::of(-10.0)), T::of(10.0));
        let mean_over_count = if excess == T::zero() { T::one() } else { excess.exp_m1() / excess };
        // A weight is the inverse of the photons' variance plus the model's, and only the first of those changes.
        let photons_share = larger(T::one() - model_share * *w, T::zero());
        *w /= photons_share / mean_over_count + (T::one() - photons_share);
    });
}

/// Line integrals that come without counts are still noisier where they are high, and there one level for all would leave specks.
/// So their variance is taken to grow exponentially, at the rate that leads from the lighter part of the shadow to the darker.
fn infer<T: Real>(stage: &mut Problem<T>, projection: &[T], mut work: Workspace<T>) -> Result<()> {
    let executor = work.executor();
    let peak = vector::max_abs(projection);
    let powers = work.take(projection.len())?;
    Bins::of_cells(stage.geometry).measure(windows::top_band, stage.data, powers, executor);
    // Edges are few and large, so no ray counts for more than four deviations.
    let most = T::of(4.0 * stage.noise);
    let part = |low: f64, high: f64| {
        let [count, height, size] = vector::sweep(executor, [], [projection, powers], |[], [p, power]| {
            let inside = if p > T::of(low) && p <= T::of(high) { T::one() } else { T::zero() };
            [inside, inside * p, inside * smaller(power.sqrt(), most)]
        });
        Part { height: height / count, deviation: size / count }
    };
    let middle = part(SHADOW * peak, peak).height;
    let lighter = part(SHADOW * peak, middle);
    let darker = part(middle, peak);
    let rise = 2.0 * libm::log(darker.deviation / lighter.deviation) * peak / (darker.height - lighter.height);
    // An empty part gives no number, and then no weights.
    let Some(weights) = stage.weights.as_deref_mut().filter(|_| rise > LEAST_RISE) else { return Ok(()) };
    let rate = T::of(rise.min(STEEPEST) / peak);
    let middle = T::of(middle);
    vector::update(executor, [weights], [projection], |[w], [p]| *w *= (rate * (middle - p)).exp());
    Ok(())
}

/// The means over some rays, of their projection and of the size of their noise.
struct Part {
    height: f64,
    deviation: f64,
}
