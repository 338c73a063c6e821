use super::{Checkpoints, Overhang};
use crate::analytic::{Padding, Window};
use crate::error::check;
use crate::geometry::Geometry;
use crate::num::vector;
use crate::operator::Bands;
use crate::projector::Model;
use crate::prox::Bounds;
use crate::{Executor, Real, Result};

/// How a method measures its distance from the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Misfit {
    /// Least squares, the best for ordinary noise.
    #[default]
    L2,
    /// The sum of absolute values, which a few grossly wrong rays barely move.
    L1,
}

impl Misfit {
    /// Every choice.
    pub const ALL: &'static [Self] = &[Self::L2, Self::L1];

    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::L2 => "l2",
            Self::L1 => "l1",
        }
    }
}

/// What is known of the outline of an object.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// Nothing.
    #[default]
    Free,
    /// It is the same circle in every slice, and a single material is solid just inside it.
    Circle,
}

impl Shape {
    /// Every choice.
    pub const ALL: &'static [Self] = &[Self::Free, Self::Circle];

    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::Circle => "circle",
        }
    }
}

/// How an image is made from the rays that miss the metal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fill {
    /// By total variation, which is convex and fast.
    #[default]
    Tv,
    /// By [`CoPs`](crate::solver::CoPs) with the paper's prior, within the residual of the first image: on one thread, and with no weights.
    CoPs,
    /// By FBP, after linear interpolation across each shadow.
    Linear,
}

impl Fill {
    /// Every choice.
    pub const ALL: &'static [Self] = &[Self::Tv, Self::CoPs, Self::Linear];

    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tv => "tv",
            Self::CoPs => "co-ps",
            Self::Linear => "linear",
        }
    }
}

/// What a user may choose of a recipe. Everything has a default, and a method passes over what it has no use for.
///
/// ```
/// let mut settings = raysum::recipe::Settings::<f32>::default();
/// settings.strength = 2.0;
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings<'a, T> {
    /// Exactly this many iterations, unless the solver converges first. By default the data decides.
    pub iterations: Option<usize>,
    /// A factor on the automatic weight of the penalty. The default is 1.
    pub strength: f64,
    /// The weight of the penalty itself, as a [summary](super::Summary) gives it, in the place of the automatic one. For `mbir` it is
    /// the error that a ray is taken to have. The coarse levels of a cascade, which only make a start, keep their automatic weights.
    pub weight: Option<f64>,
    /// The image that the iterations start from, on the geometry's grid and in the data's units. There is then no cascade.
    pub start: Option<&'a [T]>,
    /// Where the state of the iterations is kept, so that a run that is killed can go on.
    pub checkpoints: Option<&'a dyn Checkpoints>,
    /// Bounds on the volume. By default FBP, CGLS, PCG, LARK and CLARK leave it free, and the other methods keep it non-negative.
    pub bounds: Option<Bounds>,
    /// The grids of a coarse-to-fine cascade, from 1 to 16, each half as fine as the next. It makes fewer if the coarsest would
    /// be under 4 voxels across. By default only `gp-bb`, `fb-tv` and `discrete` have more than one.
    pub levels: Option<usize>,
    /// The data term of `split-bregman`.
    pub misfit: Misfit,
    /// The `p` of `tpv`, above 0 and at most 2.
    pub exponent: Option<f64>,
    /// For `discrete`: the rising attenuations of up to 8 materials, air aside. By default there is one, found from the data.
    pub materials: &'a [f64],
    /// For `discrete`: what is known of the outline.
    pub shape: Shape,
    /// For `mar`: the attenuation above which a voxel is metal. By default it is [found](crate::sinogram::metal_threshold).
    pub metal: Option<f64>,
    /// For `mar`: how the rest is reconstructed.
    pub fill: Fill,
    /// For `roi`: a frame whose largest coefficients, of the extrapolated projections, are penalised. By default there is none.
    pub frame: Option<Bands>,
    /// The window of FBP.
    pub window: Window,
    /// The padding of FBP. By default it is [`Padding::suited_to`] the data.
    pub padding: Option<Padding>,
    /// The projector. FBP has gridding and the footprint's back-projector, and takes the second for any other name.
    pub projector: Model,
    /// A statistical weight for each ray, in proportion to the inverse of its variance, as its photon count is. Their
    /// scale does not matter. A weight of zero leaves the ray out. Others count only as far as noise outweighs the error of the
    /// voxel model, so in clean data they all become alike. FBP uses none of this, and MLEM only the zeros.
    pub weights: Option<&'a [T]>,
    /// Whether each weight is in proportion to the very count of photons that its line integral is the natural logarithm of. `mbir` then
    /// follows their Poisson likelihood.
    pub weights_are_counts: bool,
    /// The ways in which the object may leave the volume; by default any. The workspace has room for all of them, and is least
    /// with those [of the data](Overhang::of).
    pub overhang: Overhang,
    /// The first and the last slice that are wanted, if the others are solved only for their sake, as [those of a
    /// band](super::slices_to_solve) are. A method that stops by the change of its image then stops once these have settled. On a
    /// device that needs `fetches_iterates`.
    pub wanted_slices: Option<[usize; 2]>,
    /// A GPU to compute on, in `f32`. It makes the whole iterations of `tv`, `cgls`, `sirt` and `sart` if their vectors fit in it, the
    /// projections of the other methods, and FBP but that of a helix. The summary's `on_device` says which, and is absent if it did
    /// nothing, as with Siddon's projector.
    #[cfg(feature = "std")]
    pub device: Option<&'a dyn crate::device::Device>,
    /// Whether each iterate is fetched from a device for the observer. Otherwise the observer is shown an empty one.
    pub fetches_iterates: bool,
}

impl<T> Default for Settings<'_, T> {
    fn default() -> Self {
        Self {
            iterations: None,
            strength: 1.0,
            weight: None,
            start: None,
            checkpoints: None,
            bounds: None,
            levels: None,
            misfit: Misfit::L2,
            exponent: None,
            materials: &[],
            shape: Shape::Free,
            metal: None,
            fill: Fill::Tv,
            frame: None,
            window: Window::RamLak,
            padding: None,
            projector: Model::Auto,
            weights: None,
            weights_are_counts: false,
            overhang: Overhang::ANY,
            wanted_slices: None,
            #[cfg(feature = "std")]
            device: None,
            fetches_iterates: false,
        }
    }
}

impl<T: Real> Settings<'_, T> {
    pub(super) fn has_device(&self) -> bool {
        #[cfg(feature = "std")]
        return self.device.is_some();
        #[cfg(not(feature = "std"))]
        false
    }

    pub(super) fn check(&self) -> Result<()> {
        #[cfg(feature = "std")]
        self.device.map_or(Ok(()), |_| crate::device::check_precision::<T>())?;
        let bounds = self.bounds.unwrap_or(Bounds::NONE);
        let in_range = "within this precision's range";
        check::that(T::of(bounds.lower()) < T::infinity(), "the lower bound", bounds.lower(), in_range)?;
        check::that(T::of(bounds.upper()) > T::neg_infinity(), "the upper bound", bounds.upper(), in_range)?;

        let count = self.materials.len();
        check::that(count <= super::discrete::MOST_MATERIALS, "the number of materials", count as f64, "at most 8")?;
        let mut below = 0.0;
        for &material in self.materials {
            let rises = T::of(material) > T::of(below) && T::of(material).is_finite();
            check::that(rises, "a material's attenuation", material, "positive, finite and above the one before")?;
            below = material;
        }

        check::positive("the threshold of metal", self.metal.unwrap_or(1.0))?;
        let levels = self.levels.unwrap_or(1);
        check::that((1..=16).contains(&levels), "the number of levels", levels as f64, "between 1 and 16")?;
        let p = self.exponent.unwrap_or(1.0);
        check::that(p > 0.0 && p <= 2.0, "the exponent p", p, "above 0 and at most 2")?;
        check_strength(self.strength)?;
        check::non_negative("the weight of the penalty", self.weight.unwrap_or(0.0))?;
        Ok(())
    }

    pub(super) fn check_start(&self, geometry: &Geometry, executor: Executor) -> Result<()> {
        let Some(start) = self.start else { return Ok(()) };
        check::len("the start", geometry.grid().voxel_count(), start.len())?;
        vector::check_finite(executor, "the start", start)
    }
}

pub(super) fn check_strength(strength: f64) -> Result<f64> {
    check::that((0.0..=1e9).contains(&strength), "the strength", strength, "between 0 and 1e9")
}
