use core::str::FromStr;

use super::pipeline::Recipe;
use super::{
    Settings, classic, constrained, discrete, kernels, long_steps, mbir, metal, pcg, region, scaled, smooth_tv,
    split_bregman, tv,
};
use crate::{Error, Real, Result};

/// A reconstruction method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Filtered back-projection, which is FDK in cone beam.
    #[default]
    Fbp,
    /// Non-negative least squares with total variation, started from FBP.
    Tv,
    /// Least squares by conjugate gradients, stopped early. Bounds, if any, are applied at the end.
    Cgls,
    /// The simultaneous iterative reconstruction technique.
    Sirt,
    /// SIRT on ordered subsets of the views.
    Sart,
    /// The algebraic reconstruction technique, ray by ray, on Siddon's projector.
    Art,
    /// Maximum-likelihood expectation maximisation on the line integrals, with negative ones taken as zero.
    Mlem,
    /// The objective of [`Tv`](Self::Tv), by FISTA.
    Fista,
    /// Least squares with a quadratic penalty on differences, by conjugate gradients with a Fourier preconditioner. Bounds, if
    /// any, are applied at the end.
    Pcg,
    /// Smoothed total variation by gradient projection with Barzilai-Borwein steps. A large grid starts at half its resolution.
    GpBb,
    /// Steps on the data and on total variation in turns, balanced by the noise. The strength scales the noise's variance.
    AsdPocs,
    /// The objective of [`GpBb`](Self::GpBb), with a line search that always lowers it and costs no projection.
    Gpsr,
    /// Smoothed total variation with a barrier that keeps the misfit within the noise, by Nesterov's method. The strength scales
    /// the noise's variance too.
    Abocs,
    /// The objective of [`GpBb`](Self::GpBb), by scaled gradient projection with Ritz steps.
    Sgp,
    /// The same objective, by the scaled forward-backward method with extrapolation.
    Sfbem,
    /// The objective of [`Tv`](Self::Tv), by the variable-metric line-search method with an inexact prox.
    Vmila,
    /// Edge-preserving total variation: CGLS steps on the data, and a TV prox that spares the highest edges.
    Eptv,
    /// The objective of [`Tv`](Self::Tv), by plain forward-backward steps on up to four levels.
    FbTv,
    /// The least smoothed total variation within the noise, by Nesterov's method. The strength scales the noise's variance.
    /// Bounds are applied at the end.
    Nesta,
    /// The objective of [`Tv`](Self::Tv), by the monotone fast proximal gradient method.
    Fpgm,
    /// Proximal gradient steps with total variation, where only the gradient is preconditioned. Its limit is near the image of
    /// [`Tv`](Self::Tv), and minimises nothing.
    UnmatchedPg,
    /// The objective of [`Tv`](Self::Tv), or with an ℓ1 [misfit](super::Settings::misfit), by linearized split Bregman.
    SplitBregman,
    /// The least total p-variation within the noise, by reweighted Chambolle-Pock. The strength scales the noise's variance.
    /// Bounds are applied at the end.
    Tpv,
    /// The approximate inverse with the arctangent filter, whose `τ` the strength scales. Bounds, if any, are applied at the end.
    Lark,
    /// The approximate inverse of data that is denoised for the total variation of its image. Bounds, if any, are applied at the end.
    Clark,
    /// Metal artefact reduction. Without metal it is [`Tv`](Self::Tv); with it, the observer sees a second run.
    Mar,
    /// Smoothed total variation from the rays through a region, by scaled gradient projection. The other rays have
    /// the weight zero; see [`mask_region`](crate::sinogram::mask_region).
    Roi,
    /// For objects of air and one or a few [materials](super::Settings::materials), and only for those.
    Discrete,
    /// Model-based reconstruction with a trained filter as its prior: the best image from few views, low dose or a missing arc.
    /// It measures the rays' errors from its own residual, and the strength scales those. It has no objective.
    Mbir,
}

struct Description {
    name: &'static str,
    /// The most iterations that the method makes unasked.
    iteration_limit: usize,
    /// When to use it.
    advice: &'static str,
}

impl Description {
    const fn new(name: &'static str, iteration_limit: usize, advice: &'static str) -> Self {
        Self { name, iteration_limit, advice }
    }
}

impl Method {
    /// Every method.
    pub const ALL: &'static [Self] = &[
        Self::Fbp,
        Self::Tv,
        Self::Cgls,
        Self::Sirt,
        Self::Sart,
        Self::Art,
        Self::Mlem,
        Self::Fista,
        Self::Pcg,
        Self::GpBb,
        Self::AsdPocs,
        Self::Gpsr,
        Self::Abocs,
        Self::Sgp,
        Self::Sfbem,
        Self::Vmila,
        Self::Eptv,
        Self::FbTv,
        Self::Nesta,
        Self::Fpgm,
        Self::UnmatchedPg,
        Self::SplitBregman,
        Self::Tpv,
        Self::Lark,
        Self::Clark,
        Self::Mar,
        Self::Roi,
        Self::Discrete,
        Self::Mbir,
    ];

    /// The few that a user should choose among. The others are there as their papers give them, to audit and to compare with.
    pub const RECOMMENDED: &'static [Self] = &[Self::Fbp, Self::Mbir, Self::Tv, Self::Sart, Self::Mar, Self::Discrete];

    const fn describe(self) -> Description {
        match self {
            Self::Fbp => Description::new("fbp", 0, "many views and little noise; the fastest (FDK in cone beam)"),
            Self::Tv => Description::new(
                "tv",
                300,
                "few views, noise or a missing arc, quickly and beyond memory; keeps edges, and leaves flat patches",
            ),
            Self::Cgls => Description::new(
                "cgls",
                100,
                "plain least squares in few iterations, for any geometry; allows negative values",
            ),
            Self::Sirt => Description::new("sirt", 1000, "a smooth, non-negative image with no prior; slow but steady"),
            Self::Sart => {
                Description::new("sart", 100, "a non-negative image with no prior; that of sirt, several times sooner")
            }
            Self::Art => Description::new("art", 100, "the ray-by-ray classic, for comparison; one thread"),
            Self::Mlem => {
                Description::new("mlem", 500, "objects with much empty space, or data that are emission counts")
            }
            Self::Fista => {
                Description::new("fista", 1000, "the image of tv by the textbook route, for comparison; slower")
            }
            Self::Pcg => Description::new(
                "pcg",
                200,
                "a smooth image that is linear in the data, in few iterations; allows negative values",
            ),
            Self::GpBb => Description::new(
                "gp-bb",
                1000,
                "an image like that of tv, with softer steps, by Barzilai-Borwein gradient projection",
            ),
            Self::AsdPocs => Description::new(
                "asd-pocs",
                500,
                "the classic alternation of data and total variation, for comparison; slow",
            ),
            Self::Gpsr => {
                Description::new("gpsr", 1000, "the image of gp-bb, with an objective that falls in every iteration")
            }
            Self::Abocs => Description::new(
                "abocs",
                1000,
                "total variation that fits the data as closely as its noise allows, and no closer",
            ),
            Self::Sgp => Description::new(
                "sgp",
                500,
                "the image of gp-bb by scaled gradient projection, with an objective that never rises",
            ),
            Self::Sfbem => Description::new("sfbem", 500, "the image of sgp in less memory, by momentum; not monotone"),
            Self::Vmila => {
                Description::new("vmila", 500, "the image of tv, with an objective that never rises; slower")
            }
            Self::Eptv => {
                Description::new("eptv", 200, "high edges, as of metal or bone, that tv would lower; not convex")
            }
            Self::FbTv => Description::new(
                "fb-tv",
                3000,
                "the objective of tv by plain forward-backward steps, coarse to fine; slow",
            ),
            Self::Nesta => {
                Description::new("nesta", 300, "the smoothest image that fits the data within its noise; slow")
            }
            Self::Fpgm => Description::new(
                "fpgm",
                1000,
                "the image of tv in fewer iterations than fista, with an objective that never rises",
            ),
            Self::UnmatchedPg => Description::new(
                "unmatched-pg",
                300,
                "an image near that of tv, by a preconditioned gradient and a plain prox",
            ),
            Self::SplitBregman => Description::new(
                "split-bregman",
                2000,
                "the image of tv; with the l1 misfit, for scans with zingers or other wild rays",
            ),
            Self::Tpv => {
                Description::new("tpv", 2000, "piecewise constant objects from fewer views than tv needs; not convex")
            }
            Self::Lark => Description::new(
                "lark",
                200,
                "a missing arc and very little noise; uses no prior, and allows negative values",
            ),
            Self::Clark => Description::new(
                "clark",
                1000,
                "an approximate inverse like lark, of data denoised by total variation; slow",
            ),
            Self::Mar => {
                Description::new("mar", 300, "metal that streaks the image; leaves out its rays and puts it back")
            }
            Self::Roi => {
                Description::new("roi", 1000, "an object wider than the detector, or only the rays through a region")
            }
            Self::Discrete => Description::new(
                "discrete",
                700,
                "objects of one or a few materials, from a narrow arc or very few views",
            ),
            Self::Mbir => Description::new(
                "mbir",
                60,
                "few views, noise or a missing arc; the best image, in several times the time of tv",
            ),
        }
    }

    /// The function that makes its recipe, or `None` for the direct method.
    pub(super) const fn recipe<T: Real>(self) -> Option<fn() -> Recipe<T>> {
        Some(match self {
            Self::Fbp => return None,
            Self::Tv => tv::primal_dual,
            Self::Cgls => classic::cgls,
            Self::Sirt => classic::sirt,
            Self::Sart => classic::sart,
            Self::Art => classic::art,
            Self::Mlem => classic::mlem,
            Self::Fista => tv::fista,
            Self::Pcg => pcg::pcg,
            Self::GpBb => smooth_tv::gp_bb,
            Self::AsdPocs => smooth_tv::asd_pocs,
            Self::Gpsr => smooth_tv::gpsr,
            Self::Abocs => smooth_tv::abocs,
            Self::Sgp => scaled::sgp,
            Self::Sfbem => scaled::sfbem,
            Self::Vmila => scaled::vmila,
            Self::Eptv => long_steps::eptv,
            Self::FbTv => tv::forward_backward,
            Self::Nesta => constrained::nesta,
            Self::Fpgm => tv::fpgm,
            Self::UnmatchedPg => long_steps::unmatched,
            Self::SplitBregman => split_bregman::split_bregman,
            Self::Tpv => constrained::tpv,
            Self::Lark => kernels::lark,
            Self::Clark => kernels::clark,
            Self::Mar => metal::mar,
            Self::Roi => region::roi,
            Self::Discrete => discrete::discrete,
            Self::Mbir => mbir::mbir,
        })
    }

    /// The name that [`FromStr`] reads.
    pub fn name(self) -> &'static str {
        self.describe().name
    }

    /// When to use it, in one line.
    pub fn advice(self) -> &'static str {
        self.describe().advice
    }

    /// Whether it has no penalty to tie a slice to its neighbours, so that a [stack](crate::geometry::Geometry::is_stack) can be
    /// solved in parts.
    pub fn is_slice_wise(self) -> bool {
        matches!(self, Self::Fbp | Self::Cgls | Self::Sirt | Self::Sart | Self::Art | Self::Mlem)
    }

    /// The most iterations that it makes unasked.
    pub(super) const fn iteration_limit(self) -> usize {
        self.describe().iteration_limit
    }

    /// The most iterations that it makes with these settings; 0 for a direct method.
    pub fn most_iterations<T>(self, settings: &Settings<T>) -> usize {
        if self == Self::Fbp { 0 } else { settings.iterations.unwrap_or(self.iteration_limit()) }
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let name = if name.eq_ignore_ascii_case("fdk") { "fbp" } else { name };
        let unknown =
            Error::Unsupported { what: "no method has this name", advice: "choose one from the list of methods" };
        Self::ALL.iter().copied().find(|method| method.name().eq_ignore_ascii_case(name)).ok_or(unknown)
    }
}
