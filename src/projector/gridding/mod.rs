//! The projector pair that works through Fourier space.
//!
//! `family` has the geometry, `fft` and `nufft` the transforms, `stages` the kernels, and `passes` their tasks and buffers.

mod family;
mod fft;
mod nufft;
mod passes;
mod stages;

use core::marker::PhantomData;

use self::family::Family;
pub(crate) use self::passes::Stack;
use super::footprint::{Law, Scan};
use super::{Projector, whole_scan};
use crate::geometry::{Geometry, Views};
use crate::{Error, Executor, LinearOperator, Real, Result, Workspace};

/// A parallel-beam projector whose time grows as `N² log N`, by the Fourier slice theorem on a linogram (Edholm and Herman, 1987).
///
/// It has the weights of [`Footprint`](super::Footprint) without their frequencies above 0.8 cycles per cell. The two agree to
/// about 10⁻³ on an object, and to a few percent on white noise. The pair is an exact transpose.
///
/// The cut leaves a ripple of about 1% around each weight, so **some entries are negative**. It does not suit the methods that divide
/// by sums of entries, such as SIRT and MLEM, and its [`absolute`](LinearOperator::absolute) products and its norm bound ignore the
/// ripple. A call costs nearly as much for a few views as for all.
///
/// Scratch is about two images and four sinograms of one slice, and for each thread 130 rows of either.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::{Executor, LinearOperator, projector::Gridding};
///
/// // The middle ray of the first view runs for 32 units through the square.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(47, 1.0)?, Grid::square(32, 1.0)?, Angles::half_turn(40))?;
/// let data = Gridding::<f32>::new(&scan)?.forward_to_vec(&[1.0; 32 * 32], Executor::serial())?;
/// assert!((data[23] - 32.0).abs() < 0.1);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Gridding<'a, T> {
    geometry: Geometry<'a>,
    stack: Stack<'a>,
    precision: PhantomData<T>,
}

impl<'a, T: Real> Gridding<'a, T> {
    /// The projector of a parallel-beam [stack](Geometry::is_stack), whose voxels are from 1/16 to 16 cells wide.
    pub fn new(geometry: &Geometry<'a>) -> Result<Self> {
        check(geometry)?;
        let stack = Stack::new(Scan::new(geometry, Law::LineIntegral)?);
        Ok(Self { geometry: *geometry, stack, precision: PhantomData })
    }

    /// The scan.
    pub fn geometry(&self) -> &Geometry<'a> {
        &self.geometry
    }
}

/// Checks that gridding can take a scan.
pub(crate) fn check(geometry: &Geometry) -> Result<()> {
    let refuse = |what| Err(Error::Unsupported { what, advice: "leave the choice of projector automatic" });
    if !geometry.is_stack() || geometry.orbit().is_none_or(|orbit| orbit.beam.distances().is_some()) {
        return refuse("gridding needs an upright parallel beam, with one slice for each detector row");
    }
    if !cells_per_voxel(geometry).iter().all(|cells| (1.0 / 16.0..=16.0).contains(cells)) {
        return refuse("gridding needs voxels that are from 1/16 to 16 cells wide");
    }
    Ok(())
}

fn cells_per_voxel(geometry: &Geometry) -> [f64; 2] {
    [0, 1].map(|axis| geometry.grid().voxel()[axis] / geometry.detector().pitch()[0])
}

/// Bare metal holds gridding only in a program that names [`Gridding`].
pub(crate) const IS_LINKED: bool = cfg!(not(target_os = "none"));

/// Whether gridding is as good as the footprint projector on a scan, and at least twice as fast. The slices play no part.
pub(crate) fn is_better(geometry: &Geometry) -> bool {
    let [nx, ny, _] = geometry.grid().size();
    let [along_x, along_y] = cells_per_voxel(geometry);
    // Smaller voxels hold detail beyond its band. In a small image the ripple at the edges is a large share, and time no matter.
    if !IS_LINKED || check(geometry).is_err() || along_x.min(along_y) < 0.7 || nx.min(ny) < 256 {
        return false;
    }
    let updates = nx as f64 * ny as f64 * geometry.view_count() as f64 * along_x.max(along_y).max(1.0);
    let cost = |scan| Family::both(&scan).iter().map(Family::cost).sum::<f64>();
    Scan::new(geometry, Law::LineIntegral).is_ok_and(|scan| 2.0 * cost(scan) <= updates)
}

impl<'a> Stack<'a> {
    /// For a scan that has passed the [`check`].
    pub fn new(scan: Scan<'a>) -> Self {
        Self { scan, families: Family::both(&scan) }
    }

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

    /// The transpose of [`back`](Self::back). It overwrites `data`.
    pub fn forward<T: Real>(&self, views: Views, volume: &[T], data: &mut [T], work: Workspace<T>) -> Result<()> {
        (compiled()?.forward)(self, views, volume, data, work)
    }
}

impl<T: Real> LinearOperator<T> for Gridding<'_, T> {
    whole_scan!();

    fn scratch_len(&self, executor: Executor) -> usize {
        self.stack.scratch_len::<T>(executor)
    }
}

impl<T: Real> Projector<T> for Gridding<'_, T> {
    fn view_count(&self) -> usize {
        self.geometry.view_count()
    }

    fn forward_views(&self, views: Views, volume: &[T], data: &mut [T], work: Workspace<T>) -> Result<()> {
        self.check_views(views, volume, data, &work)?;
        self.stack.forward(views, volume, data, work)
    }

    fn adjoint_views(&self, views: Views, data: &[T], volume: &mut [T], work: Workspace<T>) -> Result<()> {
        self.check_views(views, volume, data, &work)?;
        self.stack.back(views, data, volume, false, work)
    }
}

type Forward<T> = fn(&Stack, Views, &[T], &mut [T], Workspace<T>) -> Result<()>;
type Back<T> = fn(&Stack, Views, &[T], &mut [T], bool, Workspace<T>) -> Result<()>;

#[derive(Clone, Copy)]
struct Compiled<T> {
    forward: Forward<T>,
    back: Back<T>,
}

crate::num::compiled!(if all(precompiled, feature = "std"), Compiled { forward: passes::forward, back: passes::back });
