//! An adaptive Wiener filter, whose weights `training/train.py` fits on generated images.

mod layer;
mod plane;
mod weights;

use self::plane::{Band, Plane};
use self::weights::Weights;
use crate::error::check;
use crate::num::{pieces, pieces_mut, span, span_mut, total, vector};
use crate::{Executor, Real, Result, Workspace};

/// The largest value of an image, over the level. Its square must stay well within the range of `f32`.
const LARGEST: f64 = 1e15;

/// The planes that are filtered at once. So many of those across x fill the cache lines of the volume.
const BATCH: usize = 16;

/// The fewest rows that are worth a task, whose margins cost about eight more.
const LEAST_BAND: usize = 32;

/// The trained denoiser that [`Method::Mbir`](crate::recipe::Method::Mbir) has as its prior. It is no prox, but stands in the place of one.
///
/// On a plane, with the image in units of the noise level, it is
///
/// ```text
/// x ← x − Wᵀ (m · W x)
/// ```
///
/// `W` is a bank of 24 filters of 7 × 7 pixels, with zero means and `‖W‖² ≤ 2`. A small network reads the sizes of the responses `W x`
/// nearby, and gives each the share `m` of it that is noise, between 0 and 1. So the network never writes to the image. It only
/// chooses among symmetric linear filters that keep the mean and amplify nothing, and it treats dark and bright alike. A pixel depends on
/// those up to 9 away, and the plane is mirrored at its edges.
///
/// It is trained to be called in every step of a solver, so one call removes only part of noise whose deviation is the level. To denoise
/// in one call, give twice the deviation.
///
/// It costs about 7700 multiplications for each voxel. A later release may train it anew.
///
/// ```
/// use raysum::{Executor, Workspace, num::Random, prox::AdaptiveWiener};
///
/// // A level of 5, with noise of deviation 0.1.
/// let mut random = Random::new(1);
/// let mut image: Vec<f64> = (0..32 * 32).map(|_| 5.0 + 0.1 * random.normal()).collect();
/// let shape = [1, 32, 32];
/// let len = AdaptiveWiener::<f64>::STORAGE_LEN + AdaptiveWiener::<f64>::scratch_len(shape, Executor::serial());
/// let mut buffer = vec![0.0; len];
/// let mut work = Workspace::new(&mut buffer, Executor::serial());
/// AdaptiveWiener::new(shape, &mut work)?.apply(0.2, 0, &mut image, work)?;
/// let variance = image.iter().map(|x| (x - 5.0) * (x - 5.0)).sum::<f64>() / 1024.0;
/// assert!(variance.sqrt() < 0.05);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Debug)]
pub struct AdaptiveWiener<'a, T> {
    shape: [usize; 3],
    weights: Weights<'a, T>,
}

/// The planes across one axis of a volume.
#[derive(Clone, Copy)]
struct Planes {
    are_slices: bool,
    count: usize,
    /// From one plane to the next, in the volume.
    step: usize,
    /// The rows and columns of each, and their strides in the volume.
    shape: [usize; 2],
    strides: [usize; 2],
}

impl Planes {
    /// Those across each axis of a volume of this shape.
    fn of([nz, ny, nx]: [usize; 3]) -> [Self; 3] {
        let slice = ny.saturating_mul(nx);
        [
            Self { are_slices: true, count: nz, step: slice, shape: [ny, nx], strides: [nx, 1] },
            Self { are_slices: false, count: ny, step: nx, shape: [nz, nx], strides: [slice, 1] },
            Self { are_slices: false, count: nx, step: 1, shape: [nz, ny], strides: [slice, nx] },
        ]
    }

    fn area(&self) -> usize {
        self.shape[0].saturating_mul(self.shape[1])
    }

    fn batch_len(&self) -> usize {
        self.area().saturating_mul(self.count.min(BATCH))
    }
}

impl<'a, T: Real> AdaptiveWiener<'a, T> {
    /// Elements of workspace that it keeps.
    pub const STORAGE_LEN: usize = weights::LEN;

    /// For a volume of `[slices, rows, cols]`.
    pub fn new(shape: [usize; 3], work: &mut Workspace<'a, T>) -> Result<Self> {
        check::that(!shape.contains(&0), "the shortest axis of the volume", 0.0, "at least 1")?;
        Ok(Self { shape, weights: Weights::load(work)? })
    }

    /// Elements of workspace that [`apply`](Self::apply) needs.
    pub fn scratch_len(shape: [usize; 3], executor: Executor) -> usize {
        let batch = Planes::of(shape).iter().map(Planes::batch_len).fold(0, usize::max);
        total([batch, Self::rows_len(shape, executor)])
    }

    /// The rows that the tasks keep between the layers.
    fn rows_len(shape: [usize; 3], executor: Executor) -> usize {
        let [_, ny, nx] = shape;
        plane::scratch_len(nx.max(ny)).saturating_mul(executor.thread_count())
    }

    /// Filters at a noise `level`, in each plane across an `axis` of the shape. The planes across axis 0 are the slices.
    pub fn apply(&self, level: f64, axis: usize, volume: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let executor = work.executor();
        check::that(axis < 3, "the axis", axis as f64, "0, 1 or 2")?;
        check::len("the volume", self.shape.into_iter().fold(1, usize::saturating_mul), volume.len())?;
        vector::check_finite(executor, "the volume", volume)?;
        check::positive("the inverse of the noise level", T::of(1.0 / level).wide())?;
        check::that(
            vector::max_abs(volume) <= LARGEST * level,
            "the noise level",
            level,
            "at least 1e-15 of the peak",
        )?;
        work.require(Self::scratch_len(self.shape, executor))?;

        let planes = Planes::of(self.shape)[axis];
        let rows = work.take(Self::rows_len(self.shape, executor))?;
        let batch = work.take(planes.batch_len())?;
        for first in (0..planes.count).step_by(BATCH) {
            let noise = span_mut(batch, 0, planes.area() * (planes.count - first).min(BATCH));
            let rest = span_mut(volume, first * planes.step, usize::MAX);
            self.find_noise(level, rest, planes, noise, rows, executor);
            self.subtract(level, noise, planes, rest, executor);
        }
        Ok(())
    }

    /// Fills `batch` with `Wᵀ (m · W x)` of the planes with which `volume` begins, one after another.
    fn find_noise(
        &self,
        level: f64,
        volume: &[T],
        planes: Planes,
        batch: &mut [T],
        rows: &mut [T],
        executor: Executor,
    ) {
        let Planes { step, shape, strides, .. } = planes;
        let [height, width] = shape;
        let tasks_per_plane = executor.thread_count().div_ceil((batch.len() / planes.area()).max(1));
        let band_height = height.div_ceil(tasks_per_plane).max(LEAST_BAND);
        let bands = pieces_mut(batch, planes.area()).enumerate().flat_map(|(number, noise)| {
            let plane = Plane { values: span(volume, number * step, usize::MAX), shape, strides };
            pieces_mut(noise, band_height * width).enumerate().map(move |(band, noise)| (plane, band, noise))
        });
        executor.for_each_with(bands, rows, |(plane, band, noise), scratch| {
            let gain = T::of(1.0 / level);
            let band =
                Band { plane, gain, first_row: band * band_height, weights: &self.weights, noise, scratch, executor };
            T::dispatch(executor.isa(), band);
        });
    }

    /// Takes `level` times a batch from the planes with which `volume` begins.
    fn subtract(&self, level: f64, batch: &[T], planes: Planes, volume: &mut [T], executor: Executor) {
        if planes.are_slices {
            return vector::axpy(executor, -level, batch, span_mut(volume, 0, batch.len()));
        }
        // Each slice holds one row of every upright plane.
        let level = T::of(level);
        let width = planes.shape[1];
        executor.for_each(pieces_mut(volume, planes.strides[0]).enumerate(), |(z, slice)| {
            for (number, plane) in pieces(batch, planes.area()).enumerate() {
                let voxels = span_mut(slice, number * planes.step, usize::MAX).iter_mut().step_by(planes.strides[1]);
                for (voxel, &noise) in voxels.zip(span(plane, z * width, width)) {
                    *voxel -= level * noise;
                }
            }
        });
    }
}
