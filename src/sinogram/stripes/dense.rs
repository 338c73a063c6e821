//! Stripes in every column, which may drift during the scan.
//!
//! An undecimated wavelet transform along the row splits each group into details of five scales. At each, the part of the detail that
//! stays over the groups is stripes plus object, and the Wiener gain `stripes / (stripes + object)` of their powers takes the first.
//! Both powers are measured, so a scan without stripes gets a gain of zero.

use core::f64::consts::PI;

use super::lines::{self, interpolated, local_mean};
use super::row::{GROUPS, ROUNDING, Row};
use crate::num::{larger, quantile, smaller};
use crate::{Real, Result, Workspace};

/// The cosines over the scan with which the stripes may drift.
const DRIFTS: usize = 2;
/// The lines of scratch: the tables, the lines of [`Scale`], the ceilings, the outline, and those of one fit.
pub const LINES: usize = 3 * GROUPS + 4 + (1 + DRIFTS) + 1 + 7;
/// The number of scales. Steady detail that is any coarser is mostly the object's.
const LEVELS: u32 = 5;
/// The median of the square of a normal number, over its variance.
const MEDIAN_SQUARE: f64 = 0.455;
/// Dense stripes seldom reach so many times their mean power in one place.
const PEAK: f64 = 5.0;
/// A lone stripe has over so many times the power of its mirror image, and of what moves through its columns.
const OVER_MIRROR: f64 = 4.0;
const OVER_MOVING: f64 = 3.0;
/// The stripes' power is taken as even over so many steps of a scale.
const STRETCH: usize = 48;

pub fn remove<T: Real>(row: &Row, means: &mut [T], mut work: Workspace<T>) -> Result<()> {
    let cols = row.cols;
    let [coarse, detail, weights] = lines::take(&mut work, means.len())?;
    let [weight, moving, samples, spare] = lines::take(&mut work, cols)?;
    let [ceiling, outline] = lines::take(&mut work, cols)?;
    let mut drift_ceilings: [_; DRIFTS] = lines::take(&mut work, cols)?;
    measure_outline(means, outline, work.scope())?;
    coarse.copy_from_slice(means);
    ceiling.fill(T::infinity());
    drift_ceilings.iter_mut().for_each(|ceiling| ceiling.fill(T::infinity()));
    let mut scale = Scale { row, step: 1, detail, weights, weight, moving, samples, spare };
    for step in (0..LEVELS).map(|level| 1 << level).take_while(|&step| step <= row.widest && 8 * step <= cols) {
        scale.split_off(step, coarse);
        scale.remove_steady(outline, ceiling, means, work.scope())?;
        for (order, own) in (1..).zip(&mut drift_ceilings) {
            own.iter_mut().zip(&*ceiling).for_each(|(own, &steady)| *own = smaller(*own, steady));
            scale.remove_drift(order, own, means, work.scope())?;
        }
    }
    Ok(())
}

/// Overwrites `outline` with the power that the object's outline may have in the finest detail, judged by the detail that is too coarse
/// for stripes. Where a round surface is grazed the profile is a square root, whose detail has a power in proportion to the step.
fn measure_outline<T: Real>(means: &[T], outline: &mut [T], mut work: Workspace<T>) -> Result<()> {
    let [coarser, spare] = lines::take(&mut work, outline.len())?;
    let step = 1 << LEVELS;
    lines::mean_line(means, outline);
    (0..LEVELS).for_each(|level| lines::blur(outline, 1 << level, spare));
    coarser.copy_from_slice(outline);
    lines::blur(coarser, step, spare);
    outline.iter_mut().zip(&*coarser).for_each(|(own, &coarser)| *own = (*own - coarser).powi(2) / T::of_index(step));
    local_mean(outline, step / 2, spare);
    Ok(())
}

/// The detail of one scale.
struct Scale<'a, T> {
    row: &'a Row,
    step: usize,
    /// `[group, col]`, less the parts that have been fitted.
    detail: &'a mut [T],
    /// `[group, col]`: the inverse power of what moves through each place. So the views in which a column is quiet tell its stripe.
    weights: &'a mut [T],
    /// Their sum over the groups.
    weight: &'a mut [T],
    /// The power of what moves, as those weights see it.
    moving: &'a mut [T],
    /// How many independent views of the object each column has.
    samples: &'a mut [T],
    spare: &'a mut [T],
}

impl<T: Real> Scale<'_, T> {
    fn groups(&self) -> usize {
        self.detail.len() / self.row.cols
    }

    /// Takes the next detail out of `coarse`, and weighs it.
    fn split_off(&mut self, step: usize, coarse: &mut [T]) {
        let cols = self.row.cols;
        let groups = self.groups();
        self.step = step;
        for (coarse, detail) in coarse.chunks_mut(cols).zip(self.detail.chunks_mut(cols)) {
            detail.copy_from_slice(coarse);
            lines::blur(coarse, step, self.spare);
            detail.iter_mut().zip(&*coarse).for_each(|(detail, &coarse)| *detail -= coarse);
        }

        self.weights.copy_from_slice(self.detail);
        lines::mean_line(self.detail, self.moving);
        lines::subtract_line(self.weights, self.moving);
        for power in self.weights.chunks_mut(cols) {
            power.iter_mut().for_each(|change| *change = *change * *change);
            local_mean(power, step, self.spare);
        }
        // A share of the mean power keeps a group that is quiet by chance from taking all the weight.
        lines::mean_line(self.weights, self.moving);
        self.weight.fill(T::zero());
        for weights in self.weights.chunks_mut(cols) {
            for ((own, sum), &mean) in weights.iter_mut().zip(&mut *self.weight).zip(&*self.moving) {
                *own = (*own + T::of(0.05) * mean + T::of(0.01 * ROUNDING * ROUNDING)).recip();
                *sum += *own;
            }
        }
        let scaled_count = T::of(groups as f64 / (self.row.strength * self.row.strength));
        self.moving.iter_mut().zip(&*self.weight).for_each(|(moving, &weight)| *moving = scaled_count / weight);

        // A point at a radius of r columns crosses about r / step details in half a turn.
        for (col, samples) in self.samples.iter_mut().enumerate() {
            let crossed = (0.8 * self.row.radius(col as f64) / step as f64).max(3.0).min(groups as f64);
            *samples = T::of((crossed * self.row.half_turns.min(1.0)).max(1.0));
        }
    }

    /// Overwrites `mean` with the weighted mean over the groups of some `term` of a group's number and its detail.
    fn weighted_mean(&self, mean: &mut [T], term: impl Fn(usize, T) -> T) {
        let cols = self.row.cols;
        mean.fill(T::zero());
        for (group, (detail, weights)) in self.detail.chunks(cols).zip(self.weights.chunks(cols)).enumerate() {
            for ((sum, &detail), &weight) in mean.iter_mut().zip(detail).zip(weights) {
                *sum += weight * term(group, detail);
            }
        }
        mean.iter_mut().zip(&*self.weight).for_each(|(sum, &weight)| *sum /= weight);
    }

    fn local_power(&mut self, values: &[T], power: &mut [T]) {
        power.iter_mut().zip(values).for_each(|(power, &value)| *power = value * value);
        local_mean(power, self.step, self.spare);
    }

    /// Lowers the `ceiling` to the power of dense stripes, given each column's noisy guess of it. No scale is allowed more than the
    /// finer one has: the coarser the scale, the fewer independent guesses there are, and the more of them the object spoils.
    fn lower_ceiling(&mut self, guesses: &mut [T], local: &mut [T], ceiling: &mut [T]) {
        lines::coarse_median(guesses, STRETCH * self.step, local, self.spare);
        let overall = larger(quantile(guesses, 0.5), T::zero());
        ceiling
            .iter_mut()
            .zip(&*local)
            .for_each(|(ceiling, &local)| *ceiling = smaller(*ceiling, larger(local, overall)));
    }

    /// Subtracts the stripes' share of the steady detail from `means`, and all of it from the detail.
    fn remove_steady(&mut self, outline: &[T], dense: &mut [T], means: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let cols = self.row.cols;
        let [steady, power, error, guesses, local] = lines::take(&mut work, cols)?;
        self.weighted_mean(steady, |_, detail| detail);
        lines::subtract_line(self.detail, steady);
        self.local_power(steady, power);
        // The variance of the mean of what moves.
        (0..cols).for_each(|col| error[col] = self.moving[col] / self.samples[col]);

        // What is round about the axis cancels against its mirror image, and stripes do not.
        for (col, guess) in guesses.iter_mut().enumerate() {
            let (square, error) = match self.row.mirror(col as f64, 0) {
                Some(place) => {
                    let odd = steady[col] - interpolated(steady, place);
                    (T::of(0.5) * odd * odd, T::of(0.5) * (error[col] + interpolated(error, place)))
                }
                None => (steady[col] * steady[col], error[col]),
            };
            *guess = square / T::of(MEDIAN_SQUARE) - error;
        }
        self.lower_ceiling(guesses, local, dense);

        // The finest detail of a thin wall depends on where within a cell it falls, which differs between the two sides.
        let over_mirror = T::of(if self.step == 1 { 8.0 * OVER_MIRROR } else { OVER_MIRROR });
        for col in 0..cols {
            let near = |place: f64| [place - 1.0, place, place + 1.0].map(|near| interpolated(power, near.max(0.0)));
            let mirrored = self
                .row
                .mirror(col as f64, 2 * self.step)
                .map_or(power[col], |place| near(place).into_iter().fold(T::zero(), larger));
            let outline = outline[col] * T::of(self.step as f64 / (self.row.strength * self.row.strength));
            let explained = larger(larger(over_mirror * mirrored, T::of(OVER_MOVING) * self.moving[col]), outline);
            let lone = if self.row.has_opposite_views() { power[col] - explained } else { T::zero() };
            let stripes = larger(dense[col], lone);
            let resting = smaller(power[col], larger(mirrored, outline)) - T::of(PEAK * self.row.strength) * dense[col];
            steady[col] *= gain(stripes, error[col] + larger(resting, T::zero()));
        }
        lines::subtract_line(means, steady);
        Ok(())
    }

    /// Subtracts the stripes' share of what changes as a cosine of so many half periods, from `means` and from the detail.
    fn remove_drift(&mut self, order: usize, dense: &mut [T], means: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let cols = self.row.cols;
        let groups = self.groups() as f64;
        let cosine: [T; GROUPS] =
            core::array::from_fn(|group| T::of(libm::cos(PI * order as f64 * (group as f64 + 0.5) / groups)));
        let [offset, variance, drift, error, power, guesses, local] = lines::take(&mut work, cols)?;

        // Weighted least squares in each column, on the cosine less its weighted mean.
        self.weighted_mean(offset, |group, _| cosine[group]);
        self.weighted_mean(variance, |group, _| cosine[group] * cosine[group]);
        self.weighted_mean(drift, |group, detail| cosine[group] * detail);
        self.weighted_mean(error, |_, detail| detail * detail);
        for col in 0..cols {
            variance[col] = larger(variance[col] - offset[col] * offset[col], T::of(1e-4));
            drift[col] /= variance[col];
            // Times the weight, the misfits of neighbouring columns are alike, and can be averaged.
            error[col] = larger(error[col] - drift[col] * drift[col] * variance[col], T::zero()) * self.weight[col];
        }
        local_mean(error, self.step, self.spare);
        for col in 0..cols {
            error[col] /=
                self.weight[col] * variance[col] * self.samples[col] * T::of(self.row.strength * self.row.strength);
            guesses[col] = drift[col] * drift[col] / T::of(MEDIAN_SQUARE) - error[col];
        }
        self.lower_ceiling(guesses, local, dense);

        self.local_power(drift, power);
        for col in 0..cols {
            let excess = power[col] - T::of(PEAK) * (dense[col] + error[col]);
            drift[col] *= gain(dense[col], error[col] + larger(excess, T::zero()));
        }
        for table in [means, &mut *self.detail] {
            for (line, &cosine) in table.chunks_mut(cols).zip(&cosine) {
                for ((value, &drift), &offset) in line.iter_mut().zip(&*drift).zip(&*offset) {
                    *value -= drift * (cosine - offset);
                }
            }
        }
        Ok(())
    }
}

/// Wiener's, from the powers of the two.
fn gain<T: Real>(stripes: T, object: T) -> T {
    stripes / (stripes + object + T::min_positive_value())
}
