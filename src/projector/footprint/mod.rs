//! The fast projector pair.
//!
//! `scan` and `extent` hold the constants of a scan, and `shadow` the weights within the plane. `slices`, `centres`, `broad`, `turn`, `strips`
//! and `thin` apply them with pixels or cells in the lanes; `columns`, `packing`, `stack`, `tiles` and `axial` apply them with z in the lanes.
//! For free views, `window` places a virtual panel, `aimed` runs those kernels on it, `resampling` leads to the real panel, and
//! `free` joins them.

mod aimed;
mod axial;
mod broad;
mod centres;
mod columns;
mod extent;
mod free;
mod packing;
mod resampling;
mod scan;
mod shadow;
mod slices;
mod stack;
mod strips;
mod thin;
mod tiles;
mod turn;
mod window;

use core::marker::PhantomData;

pub(crate) use aimed::BATCH;
pub(crate) use extent::{Extent, batch_size};
pub use free::FreeFootprint;
pub(crate) use free::back_project_filtered;
pub(crate) use scan::{Law, Scan};

use super::{Projector, whole_scan};
use crate::geometry::{Geometry, Views};
use crate::num::simd::HAS_VECTORS;
use crate::{Error, Executor, LinearOperator, Real, Result, Workspace};

/// The separable-footprint projector (after Long, Fessler and Balter, 2010), vectorised in both directions.
///
/// The weight of a voxel in a cell is a product of three factors:
///
/// - the exact area that the voxel's cross-section shares with the wedge of rays onto the cell's column, divided by the
///   wedge's width at the voxel's centre;
/// - the share of the cell's height that the shadow of the voxel's axis covers;
/// - the secant of the ray's angle to the plane of the orbit.
///
/// In parallel beam a cell therefore holds exactly the mean of the line integrals over its area. Single slices, stacks
/// and cones use the same weights, and any ratio of voxel to cell is right.
///
/// Scratch in 2-D is a few detector rows and up to 73 000 elements of tiles for each thread, and with vector kernels one more
/// image if it is square. In 3-D it is a batch of views (32 large ones, or up to 128 small ones) and a band of at least 16 rows
/// of the volume.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::{Executor, LinearOperator, Workspace, projector::Footprint};
///
/// let geometry = Geometry::new(Beam::Parallel, Detector::line(4, 1.0)?, Grid::square(8, 0.5)?, Angles::half_turn(2))?;
/// let (projector, executor) = (Footprint::<f32>::new(&geometry)?, Executor::serial());
/// let mut scratch = vec![0.0; projector.scratch_len(executor)];
/// let mut data = [0.0; 8];
/// projector.forward(&[1.0; 64], &mut data, Workspace::new(&mut scratch, executor))?;
/// assert!(data.iter().all(|chord| (chord - 4.0).abs() < 1e-5));
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Footprint<'a, T> {
    geometry: Geometry<'a>,
    scan: Scan<'a>,
    forward: Forward<T>,
    precision: PhantomData<T>,
}

impl<'a, T: Real> Footprint<'a, T> {
    /// The projector of a circular or helical scan whose grid lies at least one voxel in front of the source.
    pub fn new(geometry: &Geometry<'a>) -> Result<Self> {
        Ok(Self {
            geometry: *geometry,
            scan: Scan::new(geometry, Law::LineIntegral)?,
            forward: compiled()?.forward,
            precision: PhantomData,
        })
    }

    /// The same, for one slice in parallel or fan beam. Firmware that makes no other holds no code to project a cone, which
    /// saves about 6 KiB on a Cortex-M4F.
    pub fn of_slice(geometry: &Geometry<'a>) -> Result<Self> {
        if !geometry.is_stack() || geometry.grid().size()[2] != 1 {
            return Err(Error::Unsupported { what: "this scan is not of one slice", advice: "use `Footprint::new`" });
        }
        Ok(Self {
            geometry: *geometry,
            scan: Scan::new(geometry, Law::LineIntegral)?,
            precision: PhantomData,
            forward: compiled()?.forward_slice,
        })
    }

    /// The scan.
    pub fn geometry(&self) -> &Geometry<'a> {
        &self.geometry
    }
}

impl<T: Real> LinearOperator<T> for Footprint<'_, T> {
    whole_scan!();

    fn scratch_len(&self, executor: Executor) -> usize {
        self.scan.extent(executor).scratch_len()
    }
}

impl<T: Real> Projector<T> for Footprint<'_, T> {
    fn view_count(&self) -> usize {
        self.geometry.view_count()
    }

    fn forward_views(&self, views: Views, volume: &[T], data: &mut [T], work: Workspace<T>) -> Result<()> {
        self.check_views(views, volume, data, &work)?;
        (self.forward)(&self.scan, views, volume, data, work)
    }

    fn adjoint_views(&self, views: Views, data: &[T], volume: &mut [T], work: Workspace<T>) -> Result<()> {
        self.check_views(views, volume, data, &work)?;
        self.scan.back(views, data, volume, false, work)
    }
}

impl Scan<'_> {
    /// Back-projects checked buffers, adding to `volume` or overwriting it.
    pub fn back<T: Real>(
        &self,
        views: Views,
        data: &[T],
        volume: &mut [T],
        add: bool,
        work: Workspace<T>,
    ) -> Result<()> {
        (compiled()?.back)(self, views, data, volume, add, work)
    }

    /// The transpose of [`back`](Self::back) under either law. It overwrites `data`.
    pub fn transpose_back<T: Real>(
        &self,
        views: Views,
        volume: &[T],
        data: &mut [T],
        work: Workspace<T>,
    ) -> Result<()> {
        (compiled()?.transpose_back)(self, views, volume, data, work)
    }
}

fn forward<T: Real>(scan: &Scan, views: Views, volume: &[T], data: &mut [T], mut work: Workspace<T>) -> Result<()> {
    let tables = scan.tables(&mut work)?;
    let extent = scan.extent(work.executor());
    let kernel = match extent.by_slices() {
        true => slices::forward,
        false if HAS_VECTORS && thin::suits_forward(scan, &extent) => thin::forward,
        false => columns::forward,
    };
    kernel(scan, &tables, views, volume, data, work)
}

fn forward_slice<T: Real>(
    scan: &Scan,
    views: Views,
    volume: &[T],
    data: &mut [T],
    mut work: Workspace<T>,
) -> Result<()> {
    let tables = scan.tables(&mut work)?;
    slices::forward(scan, &tables, views, volume, data, work)
}

fn transpose_back<T: Real>(
    scan: &Scan,
    views: Views,
    volume: &[T],
    data: &mut [T],
    mut work: Workspace<T>,
) -> Result<()> {
    let tables = scan.tables(&mut work)?;
    let kernel = match scan.extent(work.executor()).by_slices() {
        true => slices::forward,
        false if scan.overlaps_along::<T>(2) => columns::forward_overlapping,
        false => columns::forward,
    };
    kernel(scan, &tables, views, volume, data, work)
}

fn back<T: Real>(
    scan: &Scan,
    views: Views,
    data: &[T],
    volume: &mut [T],
    add: bool,
    mut work: Workspace<T>,
) -> Result<()> {
    let tables = scan.tables(&mut work)?;
    let extent = scan.extent(work.executor());
    let kernel = match extent.by_slices() {
        true => slices::back,
        false if HAS_VECTORS && thin::suits_back(scan, &extent) => thin::back,
        false => columns::back,
    };
    kernel(scan, &tables, views, data, volume, add, work)
}

type Forward<T> = fn(&Scan, Views, &[T], &mut [T], Workspace<T>) -> Result<()>;
type Back<T> = fn(&Scan, Views, &[T], &mut [T], bool, Workspace<T>) -> Result<()>;

#[derive(Clone, Copy)]
struct Compiled<T> {
    forward: Forward<T>,
    forward_slice: Forward<T>,
    back: Back<T>,
    transpose_back: Forward<T>,
}

crate::num::compiled!(if precompiled, Compiled { forward, forward_slice, back, transpose_back });
