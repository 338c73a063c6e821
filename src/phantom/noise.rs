use crate::error::check;
use crate::num::{Random, pieces_mut};
use crate::{Executor, Real, Result};

/// Replaces each line integral `p` by a photon count drawn from `Poisson(photons · exp(−p))`.
pub fn to_poisson_counts<T: Real>(data: &mut [T], photons: f64, seed: u64) -> Result<()> {
    draw_counts(data, photons, seed, Executor::serial())
}

/// Replaces each line integral by the one measured with `photons` in the open beam. A count of 0 is taken as 1.
pub fn add_poisson_noise<T: Real>(data: &mut [T], photons: f64, seed: u64) -> Result<()> {
    add_detector_noise(data, photons, 0.0, seed)
}

/// The same with Gaussian electronic noise of this variance on the counts, which are then raised to at least 1 (Zhang, Wang and
/// Xing, 2011, equations 14 and 15).
pub fn add_detector_noise<T: Real>(data: &mut [T], photons: f64, variance: f64, seed: u64) -> Result<()> {
    add_detector_noise_on(data, photons, variance, seed, Executor::serial())
}

/// As [`add_detector_noise`], for an executor with a hook. The numbers are drawn in order, so it uses one thread.
pub fn add_detector_noise_on<T: Real>(
    data: &mut [T],
    photons: f64,
    variance: f64,
    seed: u64,
    executor: Executor,
) -> Result<()> {
    let deviation = libm::sqrt(check::non_negative("the variance", variance)?);
    let mut random = Random::new(!seed);
    draw_counts(data, photons, seed, executor)?;
    replace_in_order(data, executor, |count| libm::log(photons / (count + deviation * random.normal()).max(1.0)));
    Ok(())
}

fn draw_counts<T: Real>(data: &mut [T], photons: f64, seed: u64, executor: Executor) -> Result<()> {
    check::that(photons > 0.0 && photons <= 1e20, "the number of photons", photons, "positive, at most 1e20")?;
    check::elements("line integrals", data, "finite and above −30", |p| p.is_finite() && p > T::of(-30.0))?;
    let mut random = Random::new(seed);
    replace_in_order(data, executor, |p| random.poisson(photons * libm::exp(-p)));
    Ok(())
}

fn replace_in_order<T: Real>(data: &mut [T], executor: Executor, mut replace: impl FnMut(f64) -> f64) {
    for part in pieces_mut(data, 1 << 14) {
        executor.call_hook();
        part.iter_mut().for_each(|value| *value = T::of(replace(value.wide())));
    }
}
