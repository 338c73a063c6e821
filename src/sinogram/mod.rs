//! Work on projections before they are reconstructed. [`recipe::repair`](crate::recipe::repair) composes it, with automatic
//! parameters.
//!
//! | to | use |
//! |---|---|
//! | turn counts into line integrals and weights | [`to_line_integrals`], [`count_weights`] |
//! | mend dead cells and wild samples | [`mark_dead_cells`], [`mark_faulty_cells`], [`mark_outliers`]; [`fill_marked`] |
//! | remove flux drift and rings | [`air_levels`], [`StripeFilter`] |
//! | turn the fringes of phase contrast into thickness | [`Paganin`], [`paganin_length`] |
//! | find the rotation axis; join cells | [`find_center`], [`estimate_center`]; [`bin`] |
//! | remove noise and blur, one view at a time | [`SplineSmoother`], [`Pwls`], [`PenalizedLikelihood`]; [`smoothing_weight`] |
//! | fill in missing rays, one view at a time | [`interpolate_gaps`], [`mirror`] |
//! | fill them in from a whole slice | [`LegendreRestoration`], [`ChebyshevCompletion`]; [`Outline`] |
//! | go between a scan and a parallel sinogram | [`Lattice`], [`Sampler`] |
//! | leave rays out | [`mask_region`]; [`metal_threshold`] and [`mask_shadow`] |
//! | linearise the scan of one material | [`air_mode`], [`Hardening`], [`Cupping`], [`apply_polynomial`], [`fit_cylinder`] |
//! | judge the data | [`noise_level`], [`consistency_residual`] |

mod binning;
mod center;
mod chebyshev;
mod crosstalk;
mod cupping;
mod cylinder;
mod defects;
mod drift;
mod gaps;
mod hardening;
mod lattice;
mod legendre;
mod likelihood;
mod masks;
mod membrane;
mod mirror;
mod noise;
mod normalize;
mod opposites;
mod outline;
mod paganin;
mod pwls;
mod rebin;
mod residual;
mod sampler;
mod smoothing;
mod spline;
mod stripes;
mod tiles;

pub use binning::{Binning, bin};
pub use center::{CenterEstimate, Mismatch, estimate_center, find_center, find_center_scratch_len, opposite_mismatch};
pub use chebyshev::ChebyshevCompletion;
pub use crosstalk::Crosstalk;
pub use cupping::Cupping;
pub use cylinder::fit_cylinder;
pub use defects::{fill_marked, mark_dead_cells, mark_faulty_cells, mark_not_finite, mark_outliers};
pub use drift::{air_levels, air_levels_scratch_len, air_mode, brightest_level};
pub use gaps::interpolate_gaps;
pub use hardening::{Hardening, apply_polynomial};
pub use lattice::{Lattice, Mass};
pub use legendre::{LegendrePrior, LegendreRestoration};
pub use likelihood::PenalizedLikelihood;
pub(crate) use masks::neighbourhood;
pub use masks::{mask_region, mask_shadow, mask_shadow_scratch_len, metal_threshold};
pub use mirror::mirror;
pub(crate) use noise::NoiseSurvey;
pub use noise::{noise_level, noise_level_scratch_len};
pub use normalize::{DEFAULT_FLOOR, Repairs, count_weights, mean_frame, subtract_air, to_line_integrals};
pub use outline::Outline;
pub use paganin::{Paganin, paganin_length};
pub use pwls::Pwls;
pub use residual::{consistency_residual, consistency_residual_scratch_len};
pub use sampler::Sampler;
pub use smoothing::{smoothing_weight, smoothing_weight_scratch_len};
pub use spline::{Response, SplineSmoother};
pub use stripes::{StripeFilter, remove_stripes, remove_stripes_scratch_len};
pub use tiles::Tiling;

use crate::error::check;
use crate::{Real, Result};

pub(crate) const NEEDS_CIRCLE: &str = "a sinogram's consistency and outline are known only for a circular scan";

fn check_rows<T>(cols: usize, data: &[T]) -> Result<()> {
    let whole = cols > 0 && data.len().is_multiple_of(cols);
    check::that(whole, "the number of columns", cols as f64, "a divisor of the data's length").map(drop)
}

fn check_rays<T: Real>(data: &[T], weights: Option<&[T]>) -> Result<()> {
    weights.map_or_else(|| check::all_finite("the data", data), |weights| check_weighted(data.len(), data, weights))
}

pub(crate) fn check_weighted<T: Real>(len: usize, data: &[T], weights: &[T]) -> Result<()> {
    check::len("the data", len, data.len())?;
    check::len("the weights", len, weights.len())?;
    check::all_finite("the data", data)?;
    check::all_non_negative("the weights", weights)
}

/// The largest size among the rays whose weight is not zero.
pub(crate) fn measured_peak<T: Real>(data: &[T], weights: Option<&[T]>) -> f64 {
    let Some(weights) = weights else { return crate::num::vector::max_abs(data) };
    data.iter()
        .zip(weights)
        .filter(|(_, weight)| **weight > T::zero())
        .fold(0.0, |most, (ray, _)| ray.wide().abs().max(most))
}
