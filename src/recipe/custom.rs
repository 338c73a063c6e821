//! A recipe with parts that its user supplies.

use core::cell::Cell;

use super::driver::Driver;
use super::pipeline::{Begin, Guess, Recipe};
use super::place::Place;
use super::problem::Problem;
use super::rays::Rays;
use super::tally::Tally;
use super::{Fill, Method, Prior, Settings, Summary, check_scan};
use crate::geometry::Geometry;
use crate::num::vector;
use crate::projector::Projector;
use crate::solver::{Calls, Observer};
use crate::{Error, Executor, Real, Result, Warning, Workspace};

/// A named method on your own projector, or `tv` with your own prior, or both. The weight, the scaling, the start and the stop are
/// automatic, as they are in [`reconstruct`](super::reconstruct).
///
/// Your parts know one grid, so there is no cascade and no [wider support](super::Overhang). A volume that does not hold the object
/// draws a warning.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::recipe::{Custom, Method, Prior, Settings};
/// use raysum::{Executor, projector::Siddon, prox::Bounds};
///
/// // Every ray runs for 4 units through a square of attenuation 0.5, but the prior allows no more than 0.25.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(4, 1.0)?, Grid::square(4, 1.0)?, Angles::half_turn(2))?;
/// let projector = Siddon::new(&scan);
/// let mut at_most = Bounds::new(0.0, 0.25)?;
/// let mut recipe = Custom::new(Method::Tv).with_projector(&projector).with_prior(Prior::Prox(&mut at_most));
/// let (image, _) = recipe.reconstruct_to_vec(&scan, &Settings::default(), &[2.0_f32; 8], Executor::serial())?;
/// assert_eq!(image, [0.25; 16]);
/// # Ok::<(), raysum::Error>(())
/// ```
pub struct Custom<'a, T> {
    method: Method,
    projector: Option<&'a dyn Projector<T>>,
    prior: Option<Prior<'a, T>>,
}

impl<'a, T: Real> Custom<'a, T> {
    /// Any iterative method, so far with its own parts.
    pub const fn new(method: Method) -> Self {
        Self { method, projector: None, prior: None }
    }

    /// Projects with this, which must have the shapes of the geometry. The start and the weight come from the geometry, so it should
    /// describe the projector fairly, as [`Verifier`](crate::verify::Verifier) can check. The projector may have any unit of length.
    ///
    /// `art`, `discrete`, and `mar` with [`Fill::CoPs`] need more of a projector than its products, and refuse it.
    pub fn with_projector(self, projector: &'a dyn Projector<T>) -> Self {
        Self { projector: Some(projector), ..self }
    }

    /// Puts this in the place of total variation. The method must be [`Method::Tv`].
    pub fn with_prior(self, prior: Prior<'a, T>) -> Self {
        Self { prior: Some(prior), ..self }
    }

    /// Elements of workspace that [`reconstruct`](Self::reconstruct) needs. It is an error if the method cannot take the parts, the
    /// geometry or the settings.
    pub fn workspace_len(&self, geometry: &Geometry, settings: &Settings<T>, executor: Executor) -> Result<usize> {
        (compiled()?.workspace_len)(self, geometry, settings, executor)
    }

    /// As [`reconstruct`](super::reconstruct).
    pub fn reconstruct(
        &mut self,
        geometry: &Geometry,
        settings: &Settings<T>,
        data: &[T],
        volume: &mut [T],
        work: Workspace<T>,
        observer: &mut Observer<T>,
    ) -> Result<Summary> {
        (compiled()?.reconstruct)(self, geometry, settings, data, volume, work, observer)
    }

    /// [`reconstruct`](Self::reconstruct) into a new vector, with no observer. It allocates the workspace too.
    #[cfg(feature = "alloc")]
    pub fn reconstruct_to_vec(
        &mut self,
        geometry: &Geometry,
        settings: &Settings<T>,
        data: &[T],
        executor: Executor,
    ) -> Result<(alloc::vec::Vec<T>, Summary)> {
        let mut buffer = crate::num::zeros(self.workspace_len(geometry, settings, executor)?)?;
        let mut volume = crate::num::zeros(geometry.grid().voxel_count())?;
        let work = Workspace::new(&mut buffer, executor);
        let summary = self.reconstruct(geometry, settings, data, &mut volume, work, &mut crate::solver::unobserved)?;
        Ok((volume, summary))
    }

    /// The method's recipe, if it can take the parts.
    fn recipe(&self, settings: &Settings<T>) -> Result<Recipe<T>> {
        settings.check()?;
        let refuse = |what, advice| Err(Error::Unsupported { what, advice });
        let Some(recipe) = self.method.recipe().map(|make| make()) else {
            return refuse("FBP takes no projector and no prior", "choose an iterative method, such as tv");
        };
        let needs_ours =
            matches!((self.method, settings.fill), (Method::Art | Method::Discrete, _) | (Method::Mar, Fill::CoPs));
        if self.projector.is_some() && needs_ours {
            return refuse("this method needs more of a projector than its products", "choose another, such as tv");
        }
        if self.prior.is_some() && self.method != Method::Tv {
            return refuse("a prior takes the place of total variation in the method tv", "choose that method");
        }
        if settings.levels.is_some_and(|levels| levels > 1) {
            return refuse("your own parts know one grid, and a cascade needs several", "leave the levels at 1");
        }
        Ok(Recipe { bounds: self.prior.as_ref().map_or(recipe.bounds, Prior::default_bounds), ..recipe })
    }
}

/// The user's projector, or else the recipe's.
fn tally<'t, T: Real>(
    users: Option<&'t dyn Projector<T>>,
    recipe: &Recipe<T>,
    geometry: &'t Geometry,
    settings: &Settings<T>,
    calls: &'t Cell<Calls>,
) -> Result<Tally<'t, T>> {
    match users {
        Some(projector) => Tally::users(projector, geometry, calls),
        None => Ok(Tally::ours(recipe.projector(geometry, settings)?, calls)),
    }
}

fn measure<T: Real>(
    custom: &Custom<T>,
    geometry: &Geometry,
    settings: &Settings<T>,
    executor: Executor,
) -> Result<usize> {
    let recipe = custom.recipe(settings)?;
    let calls = Cell::default();
    let projector = tally(custom.projector, &recipe, geometry, settings, &calls)?;
    let solving = match &custom.prior {
        Some(prior) => prior.workspace_len(&projector, executor)?,
        None => recipe.solving_len(&projector, settings, executor)?,
    };
    recipe.workspace_len_with(&projector, solving, settings, executor)
}

fn solve<T: Real>(
    custom: &mut Custom<T>,
    geometry: &Geometry,
    settings: &Settings<T>,
    data: &[T],
    volume: &mut [T],
    work: Workspace<T>,
    observer: &mut Observer<T>,
) -> Result<Summary> {
    let executor = work.executor();
    work.require(measure(custom, geometry, settings, executor)?)?;
    let mut summary = check_scan(geometry, data, settings.weights, volume, executor)?;
    settings.check_start(geometry, executor)?;
    if settings.overhang.shown_by(geometry, data, settings.weights)?.leaves_volume() {
        summary.warn(Warning::SmallVolume);
    }

    let recipe = custom.recipe(settings)?;
    let calls = Cell::default();
    let projector = tally(custom.projector, &recipe, geometry, settings, &calls)?;
    let solver = if matches!(custom.prior, Some(Prior::Smooth(_))) { Method::Gpsr } else { custom.method };
    let driver = Driver::new(settings, solver.most_iterations(settings), &calls, observer, &mut summary);
    let rays = Rays::whole(geometry, data, settings.weights);
    let guess = Guess { volume, begin: Begin::of(settings, Place::whole(geometry.grid())) };
    let mut solve = |problem: &mut Problem<T>, volume: &mut [T], work: Workspace<T>| match &mut custom.prior {
        Some(prior) => prior.solve(problem, volume, work),
        None => (recipe.solve)(problem, volume, work),
    };
    projector
        .placed(settings, |projector| recipe.reconstruct_with(projector, &rays, guess, work, driver, &mut solve))?;
    vector::check_computed(executor, "the volume", volume)?;
    Ok(summary)
}

type WorkspaceLen<T> = fn(&Custom<T>, &Geometry, &Settings<T>, Executor) -> Result<usize>;
type Reconstruct<T> =
    fn(&mut Custom<T>, &Geometry, &Settings<T>, &[T], &mut [T], Workspace<T>, &mut Observer<T>) -> Result<Summary>;

#[derive(Clone, Copy)]
struct Compiled<T> {
    workspace_len: WorkspaceLen<T>,
    reconstruct: Reconstruct<T>,
}

crate::num::compiled!(if all(precompiled, feature = "std"), Compiled { workspace_len: measure, reconstruct: solve });
