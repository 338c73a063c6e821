//! Named methods with automatic parameters: the way in for most users, and what the command line calls.
//!
//! A recipe chooses its weights and when to stop from the data. The result does not depend on the unit of length or on
//! the scale of the data.
//!
//! | to | use |
//! |---|---|
//! | run a method | [`reconstruct`]; to link only that one, [`Reconstructor`] |
//! | run it on your own projector, or with your own prior | [`Custom`] |
//! | make one iteration at a time, as firmware does | [`Stepper`] |
//! | run `tv` on a scan that does not fit in memory | [`PagedTv`] |
//! | go on with a run that was killed | [`Checkpoints`] |
//! | take the automatic weight for a method of your own | [`Estimates`] |

mod cascade;
mod checkpoints;
mod classic;
mod constrained;
mod custom;
mod detail;
mod discrete;
mod driver;
mod estimates;
mod fbp;
mod focus;
mod kernels;
mod long_steps;
mod mbir;
mod metal;
mod method;
mod paged;
mod pcg;
mod pipeline;
mod place;
mod primal_dual;
mod prior;
mod problem;
mod rays;
mod region;
pub mod repair;
#[cfg(feature = "std")]
mod resident;
mod scaled;
mod settings;
mod smooth_tv;
mod split_bregman;
mod start;
mod stepper;
mod summary;
mod support;
mod tally;
mod tv;

use core::cell::Cell;

pub use checkpoints::{CheckpointState, Checkpoints};
pub use custom::Custom;
pub use estimates::Estimates;
pub use fbp::StreamedFbp;
pub use method::Method;
pub use paged::{Delegate, Piece, Storage};
pub use prior::{Denoiser, Prior};
pub use settings::{Fill, Misfit, Settings, Shape};
pub use stepper::{CglsStepper, Projections, SartStepper, Stepped, Stepper, TvStepper};
pub use summary::{Summary, Value};
pub use support::{Overhang, PagedTv, slices_to_solve};

use self::driver::Driver;
use self::pipeline::Recipe;
use crate::analytic::Padding;
use crate::error::check;
use crate::geometry::Geometry;
use crate::num::vector;
use crate::solver::Observer;
use crate::{Error, Executor, Real, Result, Workspace};

/// Elements of workspace that [`reconstruct`] needs. It is an error if the method cannot take the geometry or settings.
pub fn workspace_len<T: Real>(
    method: Method,
    geometry: &Geometry,
    settings: &Settings<T>,
    executor: Executor,
) -> Result<usize> {
    (compiled()?.workspace_len)(method, geometry, settings, executor)
}

/// Reconstructs `volume` from the line integrals in `data`.
///
/// The volume need not hold the object. Where the data show that it does not, an iterative method solves on a wider support, and
/// returns this part of it.
///
/// The observer sees every iteration of the main solve, and none of the coarse or preliminary ones that make its start. The iterate, objective and residual that it is shown are those of the data divided
/// by its [`data_scale`](crate::solver::Progress::data_scale). The calls counted are all of the recipe's projections, those of its start included.
/// If it cancels, `volume` holds the last iterate, in the data's own units.
///
/// FBP calls the observer after each batch of views, with the [share done](crate::solver::Progress::share_done). Cancelling it
/// is an error, since part of the views make no image.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::recipe::{self, Method, Settings};
/// use raysum::{Executor, Workspace, solver::unobserved};
///
/// // Every ray runs for 4 units through a square of attenuation 0.5.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(4, 1.0)?, Grid::square(4, 1.0)?, Angles::half_turn(2))?;
/// let (data, mut image) = ([2.0_f32; 2 * 4], [0.0; 4 * 4]);
/// let (settings, executor) = (Settings::default(), Executor::serial());
/// let mut buffer = vec![0.0; recipe::workspace_len(Method::Tv, &scan, &settings, executor)?];
/// let work = Workspace::new(&mut buffer, executor);
/// recipe::reconstruct(Method::Tv, &scan, &settings, &data, &mut image, work, &mut unobserved)?;
/// assert!(image.iter().all(|value| (value - 0.5).abs() < 0.01));
/// # Ok::<(), raysum::Error>(())
/// ```
pub fn reconstruct<T: Real>(
    method: Method,
    geometry: &Geometry,
    settings: &Settings<T>,
    data: &[T],
    volume: &mut [T],
    work: Workspace<T>,
    observer: &mut Observer<T>,
) -> Result<Summary> {
    (compiled()?.reconstruct)(method, geometry, settings, data, volume, work, observer)
}

type WorkspaceLen<T> = fn(Method, &Geometry, &Settings<T>, Executor) -> Result<usize>;
type Reconstruct<T> =
    fn(Method, &Geometry, &Settings<T>, &[T], &mut [T], Workspace<T>, &mut Observer<T>) -> Result<Summary>;

#[derive(Clone, Copy)]
struct Compiled<T> {
    workspace_len: WorkspaceLen<T>,
    reconstruct: Reconstruct<T>,
}

// Firmware seldom calls a recipe, and should not wait for them all to compile.
crate::num::compiled!(if all(precompiled, feature = "std"), Compiled { workspace_len: measure, reconstruct: solve });

/// Whether the table above holds functions that this crate has compiled.
const IS_PRECOMPILED: bool = cfg!(all(precompiled, feature = "std"));

fn measure<T: Real>(method: Method, geometry: &Geometry, settings: &Settings<T>, executor: Executor) -> Result<usize> {
    Reconstructor::new(method).measure(geometry, settings, executor)
}

fn solve<T: Real>(
    method: Method,
    geometry: &Geometry,
    settings: &Settings<T>,
    data: &[T],
    volume: &mut [T],
    work: Workspace<T>,
    observer: &mut Observer<T>,
) -> Result<Summary> {
    Reconstructor::new(method).solve(geometry, settings, data, volume, work, observer)
}

/// One method in one precision. Make it in a `const`, and the other methods are neither compiled nor linked, unless the
/// recipes are precompiled in this crate.
///
/// [`reconstruct`] gives the same results, but its method is chosen at run time, so a program that calls it holds them all.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::recipe::{Method, Reconstructor, Settings};
/// use raysum::{Executor, Workspace, solver::unobserved};
///
/// const TV: Reconstructor<f32> = Reconstructor::new(Method::Tv);
///
/// // Every ray runs for 4 units through a square of attenuation 0.5.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(4, 1.0)?, Grid::square(4, 1.0)?, Angles::half_turn(2))?;
/// let settings = Settings::default();
/// let executor = Executor::serial();
/// let mut buffer = vec![0.0; TV.workspace_len(&scan, &settings, executor)?];
/// let mut image = [0.0; 4 * 4];
/// TV.reconstruct(&scan, &settings, &[2.0; 2 * 4], &mut image, Workspace::new(&mut buffer, executor), &mut unobserved)?;
/// assert!(image.iter().all(|value| (value - 0.5).abs() < 0.01));
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Reconstructor<T> {
    method: Method,
    recipe: Option<fn() -> Recipe<T>>,
}

impl<T: Real> Reconstructor<T> {
    /// The reconstructor of `method`.
    pub const fn new(method: Method) -> Self {
        Self { method, recipe: method.recipe() }
    }

    /// [`workspace_len`] for this method.
    pub fn workspace_len(&self, geometry: &Geometry, settings: &Settings<T>, executor: Executor) -> Result<usize> {
        if IS_PRECOMPILED {
            workspace_len(self.method, geometry, settings, executor)
        } else {
            self.measure(geometry, settings, executor)
        }
    }

    /// [`reconstruct`] by this method.
    pub fn reconstruct(
        &self,
        geometry: &Geometry,
        settings: &Settings<T>,
        data: &[T],
        volume: &mut [T],
        work: Workspace<T>,
        observer: &mut Observer<T>,
    ) -> Result<Summary> {
        if IS_PRECOMPILED {
            reconstruct(self.method, geometry, settings, data, volume, work, observer)
        } else {
            self.solve(geometry, settings, data, volume, work, observer)
        }
    }

    fn measure(&self, geometry: &Geometry, settings: &Settings<T>, executor: Executor) -> Result<usize> {
        settings.check()?;
        match self.recipe.map(|make| make()) {
            Some(recipe) => recipe.support_len(geometry, settings, executor),
            None => fbp::workspace_len(geometry, settings, executor),
        }
    }

    fn solve(
        &self,
        geometry: &Geometry,
        settings: &Settings<T>,
        data: &[T],
        volume: &mut [T],
        work: Workspace<T>,
        observer: &mut Observer<T>,
    ) -> Result<Summary> {
        let executor = work.executor();
        let recipe = self.recipe.map(|make| make());
        let needed = self.measure(geometry, settings, executor)?;
        // FBP reads no weights.
        let weights = settings.weights.filter(|_| recipe.is_some());
        let mut summary = check_scan(geometry, data, weights, volume, executor)?;
        work.require(needed)?;
        settings.check_start(geometry, executor)?;
        if let Some(recipe) = recipe {
            let calls = Cell::default();
            let driver = Driver::new(settings, self.method.most_iterations(settings), &calls, observer, &mut summary);
            recipe.solve_on_support(geometry, data, volume, work, driver)?;
        } else {
            let scan = fbp::Scan { geometry, data, suited: Padding::suited_to(geometry, data)? };
            fbp::reconstruct(scan, settings, volume, work, observer, &mut summary)?;
        }
        vector::check_computed(executor, "the volume", volume)?;
        Ok(summary)
    }
}

/// Checks the arrays of a reconstruction, and opens its summary with the geometry's warnings.
fn check_scan<T: Real>(
    geometry: &Geometry,
    data: &[T],
    weights: Option<&[T]>,
    volume: &[T],
    executor: Executor,
) -> Result<Summary> {
    estimates::check_rays(geometry, data, weights, executor)?;
    check::len("the volume", geometry.grid().voxel_count(), volume.len())?;
    open_summary(geometry)
}

/// One with the geometry's warnings. It is an error if no ray meets the volume.
fn open_summary(geometry: &Geometry) -> Result<Summary> {
    if !geometry.sees_grid() {
        let advice = "check the centre, the offsets and the distances";
        return Err(Error::Unsupported { what: "no ray meets the volume", advice });
    }
    let mut summary = Summary::default();
    geometry.warnings().for_each(|warning| summary.warn(warning));
    Ok(summary)
}

/// [`reconstruct`] into a new vector, with no observer. It allocates the workspace too, and no more than these data need.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::recipe::{Method, Settings, reconstruct_to_vec};
///
/// // Every ray runs for 4 units through a square of attenuation 0.5.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(4, 1.0)?, Grid::square(4, 1.0)?, Angles::half_turn(2))?;
/// let (image, _) = reconstruct_to_vec(Method::Cgls, &scan, &Settings::default(), &[2.0_f32; 8], raysum::Executor::serial())?;
/// assert!(image.iter().all(|value| (value - 0.5).abs() < 1e-4));
/// # Ok::<(), raysum::Error>(())
/// ```
#[cfg(feature = "alloc")]
pub fn reconstruct_to_vec<T: Real>(
    method: Method,
    geometry: &Geometry,
    settings: &Settings<T>,
    data: &[T],
    executor: Executor,
) -> Result<(alloc::vec::Vec<T>, Summary)> {
    let mut settings = *settings;
    if method != Method::Fbp {
        settings.overhang = settings.overhang.shown_by(geometry, data, settings.weights)?;
    }
    let settings = &settings;
    let mut buffer = crate::num::zeros(workspace_len(method, geometry, settings, executor)?)?;
    let mut volume = crate::num::zeros(geometry.grid().voxel_count())?;
    let work = Workspace::new(&mut buffer, executor);
    let summary = reconstruct(method, geometry, settings, data, &mut volume, work, &mut crate::solver::unobserved)?;
    Ok((volume, summary))
}
