//! The one driver of FBP: for the named method, for the start of the others, and for scans that are read in parts.

use core::ops::ControlFlow;

use super::{Settings, Summary, Value};
use crate::analytic::{Direct, Padding, Window};
#[cfg(feature = "std")]
use crate::device;
use crate::error::check;
use crate::geometry::{Geometry, Views};
use crate::num::{span, vector};
use crate::projector::Model;
use crate::prox::{Bounds, Prox, Step};
use crate::solver::{Observer, Progress, unobserved};
use crate::{Error, Executor, Real, Result, Warning, Workspace};

/// [`Method::Fbp`](super::Method::Fbp) for a scan whose views arrive in order, some at a time. It takes a circle, a helix, or the
/// free views that [`FreeFbp`](crate::analytic::FreeFbp) takes.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::recipe::{Settings, StreamedFbp};
/// use raysum::{Executor, Workspace, analytic::Padding, solver::unobserved};
///
/// // Every view of a disc of radius 6.5 and attenuation 1 holds the same chords.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(13, 1.0)?, Grid::square(3, 1.0)?, Angles::half_turn(4))?;
/// let chords = Vec::from_iter((-6..=6_i8).map(|r| 2.0 * (6.5 * 6.5 - f32::from(r * r)).sqrt()));
/// let executor = Executor::serial();
/// let mut fbp = StreamedFbp::new(&scan, &Settings::default(), Padding::Zero)?;
/// let mut buffer = vec![0.0; fbp.workspace_len(executor)];
/// let mut image = [f32::NAN; 3 * 3];
/// for _ in 0..4 {
///     fbp.add(&chords, &mut image, Workspace::new(&mut buffer, executor), &mut unobserved)?;
/// }
/// fbp.finish(&mut image, executor)?;
/// assert!(image.iter().all(|value| (value - 1.0).abs() < 0.02));
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct StreamedFbp<'a, T> {
    geometry: Geometry<'a>,
    fbp: Direct<'a, T>,
    /// The projector that the user chose.
    #[cfg_attr(not(feature = "std"), expect(dead_code, reason = "only a device asks for it"))]
    model: Model,
    window: Window,
    padding: Padding,
    suited: Padding,
    bounds: Option<Bounds>,
    views_added: usize,
    missing_arc: Option<Warning>,
    /// There is none for a helix or for gridding, which stay on the CPU.
    #[cfg(feature = "std")]
    device: Option<OnDevice<'a>>,
}

#[cfg(feature = "std")]
#[derive(Clone, Copy, Debug)]
struct OnDevice<'a> {
    device: &'a dyn device::Device,
    /// The volume comes back after each batch, so batches are large.
    batch: usize,
}

impl<'a, T: Real> StreamedFbp<'a, T> {
    /// Plans it with the window, padding, projector and bounds of `settings`. `suited` is the [padding that suits](Padding::suited_to) the
    /// whole scan, which no part of it can tell. Their device is not taken; see `on`.
    pub fn new(geometry: &Geometry<'a>, settings: &Settings<T>, suited: Padding) -> Result<Self> {
        let padding = settings.padding.unwrap_or(suited);
        let is_open = settings.projector == Model::Auto;
        let model = if is_open && settings.has_device() { Model::Footprint } else { settings.projector };
        Ok(Self {
            geometry: *geometry,
            fbp: Direct::new(geometry, settings.window, padding, model)?,
            model: settings.projector,
            window: settings.window,
            padding,
            suited,
            bounds: settings.bounds,
            views_added: 0,
            missing_arc: None,
            #[cfg(feature = "std")]
            device: None,
        })
    }

    /// Filters and back-projects on a device, in `f32`, unless the scan is a helix or gridding was asked for. It then takes up to
    /// 256 views at a time, which needs no more workspace.
    #[cfg(feature = "std")]
    pub fn on(self, device: &'a dyn device::Device) -> Result<Self> {
        device::check_precision::<T>()?;
        let fbp = match self.fbp {
            Direct::Gridded(_) if self.model == Model::Auto => {
                Direct::new(&self.geometry, self.window, self.padding, Model::Footprint)?.with_batch(1)
            }
            fbp => fbp,
        };
        let stays_on_cpu = matches!(fbp, Direct::Helical(_) | Direct::Gridded(_));
        Ok(Self { fbp, device: (!stays_on_cpu).then_some(OnDevice { device, batch: 256 }), ..self })
    }

    /// On the device that the settings name, if any.
    pub(super) fn placed(self, settings: &Settings<'a, T>) -> Result<Self> {
        #[cfg(feature = "std")]
        if let Some(device) = settings.device {
            return self.on(device);
        }
        let _ = settings;
        Ok(self)
    }

    /// Filters at most `views` at a time. Fewer need less workspace and more time.
    pub fn with_batch(self, views: usize) -> Self {
        Self { fbp: self.fbp.with_batch(views), ..self }
    }

    /// The most views that it filters at a time.
    pub fn batch(&self) -> usize {
        #[cfg(feature = "std")]
        if let Some(OnDevice { batch, .. }) = self.device {
            return batch;
        }
        self.fbp.batch()
    }

    /// The back-projector: [`Model::Footprint`], or [`Model::Gridding`]. With the second a batch costs nearly as much as the whole
    /// scan, and a thick slab gains nothing.
    pub fn model(&self) -> Model {
        if matches!(self.fbp, Direct::Gridded(_)) { Model::Gridding } else { Model::Footprint }
    }

    /// Elements of workspace that [`add`](Self::add) needs.
    pub fn workspace_len(&self, executor: Executor) -> usize {
        self.fbp.workspace_len(executor)
    }

    /// Takes the line integrals of the next whole views. The first call overwrites `volume`, and later ones add to it.
    ///
    /// The observer hears of each batch. Cancelling is an error, since part of the views make no image.
    pub fn add(
        &mut self,
        data: &[T],
        volume: &mut [T],
        mut work: Workspace<T>,
        observer: &mut Observer<T>,
    ) -> Result<()> {
        let cells = self.geometry.detector().cell_count();
        let first = self.views_added;
        let count = data.len().div_ceil(cells);
        check::len("the projection data", count * cells, data.len())?;
        for (skip, views) in Views::range(first, first + count, 1)?.batches(self.batch()) {
            let batch = span(data, skip * cells, views.count() * cells);
            let rays_before = self.views_added * cells;
            let added = self.back_project(views, batch, volume, rays_before > 0, work.scope());
            self.missing_arc = added.map_err(|error| shifted(error, rays_before))?;
            self.views_added += views.count();
            let share_done = Some(self.views_added as f64 / self.geometry.view_count() as f64);
            if let ControlFlow::Break(()) = observer(&Progress { share_done, ..Progress::default() }, volume) {
                return Err(Error::Cancelled);
            }
        }
        Ok(())
    }

    /// Writes the share of some views, or adds it. Returns the warning of a missing arc.
    fn back_project(
        &self,
        views: Views,
        data: &[T],
        volume: &mut [T],
        add: bool,
        work: Workspace<T>,
    ) -> Result<Option<Warning>> {
        #[cfg(feature = "std")]
        if let Some(OnDevice { device, .. }) = self.device {
            views.check(self.geometry.view_count())?;
            check::len("the volume", self.geometry.grid().voxel_count(), volume.len())?;
            vector::check_finite(work.executor(), "the projection data", data)?;
            let (data, volume) = (device::single(data)?, device::single_mut(volume)?);
            let (plan, warning) = match &self.fbp {
                Direct::Circular(fbp) => device::tables::of_fbp(fbp, views, work)?,
                Direct::Free(fbp) => device::tables::of_free_fbp(fbp, views, work)?,
                Direct::Helical(_) | Direct::Gridded(_) => unreachable!("these are given no device"),
            };
            device.load(&plan)?.stream(crate::operator::Side::Adjoint, Views::all(views.count()), data, volume, add)?;
            return Ok(warning);
        }
        self.fbp.back_project(views, data, volume, add, work)
    }

    /// Writes `data ← Fᵀ volume`, where `F` is the linear map from all the line integrals to the volume, before any bounds. That
    /// takes a gradient with respect to the image back to one with respect to the data.
    ///
    /// It needs the workspace of [`add`](Self::add), and runs on the CPU. A helix and free views are errors.
    pub fn transpose(&self, volume: &[T], data: &mut [T], work: Workspace<T>) -> Result<()> {
        let executor = work.executor();
        check::len("the volume", self.geometry.grid().voxel_count(), volume.len())?;
        check::len("the projection data", self.geometry.ray_count(), data.len())?;
        vector::check_finite(executor, "the volume", volume)?;
        self.fbp.transpose(volume, data, work)?;
        vector::check_computed(executor, "the projection data", data)
    }

    /// Applies the bounds, and says what was done. It is an error if a view is still to come, or if the volume has overflowed.
    pub fn finish(self, volume: &mut [T], executor: Executor) -> Result<Summary> {
        check::len("the views that were added", self.geometry.view_count(), self.views_added)?;
        vector::check_computed(executor, "the volume", volume)?;
        let mut summary = Summary::default();
        self.describe(&mut summary);
        self.conclude(volume, executor, &mut summary)?;
        Ok(summary)
    }

    /// What is said of the named method, and not of the start of another.
    fn describe(&self, summary: &mut Summary) {
        summary.record("projector", Value::Name(self.model().name()));
        if let Direct::Helical(fbp) = &self.fbp {
            fbp.warnings().for_each(|warning| summary.warn(warning));
        }
    }

    pub(super) fn conclude(self, volume: &mut [T], executor: Executor, summary: &mut Summary) -> Result<()> {
        #[cfg(feature = "std")]
        self.device.iter().for_each(|_| summary.record("on_device", Value::Name("fbp")));
        summary.record("filter", Value::Name(self.window.name()));
        summary.record("padding", Value::Name(self.padding.name()));
        self.missing_arc.into_iter().chain(self.suited.warning()).for_each(|warning| summary.warn(warning));
        if let Some(mut bounds) = self.bounds {
            bounds.prox(Step::new(1.0), volume, Workspace::new(&mut [], executor))?;
            summary.record_bounds(bounds);
        }
        Ok(())
    }
}

/// Makes the place of a bad value count from the scan's first ray, and not from its batch's.
fn shifted(mut error: Error, rays_before: usize) -> Error {
    if let Error::Element { index, .. } = &mut error {
        *index += rays_before;
    }
    error
}

pub(super) fn workspace_len<T: Real>(geometry: &Geometry, settings: &Settings<T>, executor: Executor) -> Result<usize> {
    let len = |suited| Ok(StreamedFbp::new(geometry, settings, suited)?.workspace_len(executor));
    Ok(len(Padding::Zero)?.max(len(Padding::Edge)?))
}

/// All the views of a scan.
pub(super) struct Scan<'s, T> {
    pub geometry: &'s Geometry<'s>,
    pub data: &'s [T],
    /// The padding that suits them.
    pub suited: Padding,
}

pub(super) fn reconstruct<T: Real>(
    scan: Scan<T>,
    settings: &Settings<T>,
    volume: &mut [T],
    work: Workspace<T>,
    observer: &mut Observer<T>,
    summary: &mut Summary,
) -> Result<()> {
    let executor = work.executor();
    let mut fbp = StreamedFbp::new(scan.geometry, settings, scan.suited)?.placed(settings)?;
    fbp.add(scan.data, volume, work, observer)?;
    fbp.describe(summary);
    fbp.conclude(volume, executor, summary)
}

/// The start of an iterative method. That makes its own use of the ends of a helix, so what FBP lacks there draws no warning.
pub(super) fn write_start<T: Real>(
    scan: Scan<T>,
    settings: &Settings<T>,
    volume: &mut [T],
    work: Workspace<T>,
    summary: &mut Summary,
) -> Result<()> {
    let executor = work.executor();
    let mut fbp = StreamedFbp::new(scan.geometry, settings, scan.suited)?.placed(settings)?;
    fbp.add(scan.data, volume, work, &mut unobserved)?;
    fbp.conclude(volume, executor, summary)
}
