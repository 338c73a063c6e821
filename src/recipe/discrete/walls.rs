//! What a narrow arc cannot show, and total variation would remove: the walls between holes, and the shell round them.
//!
//! A wall that no ray runs along leaves only a faint ridge in the image, and joining its two holes makes their outline shorter.
//! The push here is towards material alone, so walls grow from their ends and cracks do not.

use super::calibration::Circle;
use crate::geometry::Grid;
use crate::num::{larger, smaller, span, vector};
use crate::operator::Mollifier;
use crate::{Executor, LinearOperator, Real, Result, Workspace};

/// The deviation of the Gaussian through which ridges are seen, over the circle's radius.
const SCALE: f64 = 1.0 / 31.0;

/// The least and the most of that deviation, in voxels.
const SCALE_LIMITS: [f64; 2] = [1.5, 12.0];

/// The curvature across a ridge that noise can make. Curvatures are in units of the material over the deviation squared.
const FAINTEST_RIDGE: f64 = 0.007;

/// The push of a ridge rises no further, so that a whole wall has no advantage over a faint one.
const STRONGEST_PUSH: f64 = 0.11;

/// The weight of the curvature along a ridge, which a wall lacks and a speck has.
const UNEVENNESS: f64 = 0.15;

/// The rings, of equal width, into which the circle is cut.
const RINGS: usize = 32;

/// The share of material in a ring above which it is pushed.
const MOSTLY: f64 = 0.72;

/// The push on a ring that is all material.
const RING_PUSH: f64 = 0.05;

/// A push towards material in each voxel, which works against total variation and has the unit of its weight.
pub(super) struct Walls {
    pub grid: Grid,
    /// The attenuation of the material.
    pub level: f64,
    pub circle: Circle,
}

impl Walls {
    /// Overwrites `push` with that on this image, and `smoothed` on the way. Workspace: one image.
    pub fn push<T: Real>(&self, image: &[T], smoothed: &mut [T], push: &mut [T], work: Workspace<T>) -> Result<()> {
        let executor = work.executor();
        let scale = (SCALE * self.circle.radius_in_voxels(&self.grid)).clamp(SCALE_LIMITS[0], SCALE_LIMITS[1]);
        Mollifier::new(self.grid.shape(), scale)?.forward(image, smoothed, work)?;
        vector::scale(executor, scale * scale / self.level, smoothed);
        self.raise_ridges(smoothed, push, executor);
        self.fill_rings(image, push, executor);
        Ok(())
    }

    /// Writes the push of the ridge through each voxel, within its slice. There is none at the slice's border.
    fn raise_ridges<T: Real>(&self, smoothed: &[T], push: &mut [T], executor: Executor) {
        let [_, rows, cols] = self.grid.shape();
        let [faintest, strongest, unevenness] = [FAINTEST_RIDGE, STRONGEST_PUSH, UNEVENNESS].map(T::of);
        executor.for_each(push.chunks_mut(cols).enumerate(), |(line, push)| {
            push.fill(T::zero());
            if line % rows == 0 || line % rows == rows - 1 {
                return;
            }
            let [above, own, below] =
                [line - 1, line, line + 1].map(|line| span(smoothed, line * cols, cols).windows(3));
            for (push, ((above, own), below)) in push.iter_mut().skip(1).zip(above.zip(own).zip(below)) {
                let [across, along] = curvatures([above, own, below]);
                let ridge = larger(-across - faintest, T::zero());
                *push = smaller(ridge, strongest) - unevenness * along.abs();
            }
        });
    }

    /// Adds a push on each ring that is mostly material already, so that the wall of a tube is as thick where no view shows it.
    fn fill_rings<T: Real>(&self, image: &[T], push: &mut [T], executor: Executor) {
        let [_, rows, cols] = self.grid.shape();
        let ring_of = |index: usize| {
            let at = self.grid.position([0.0, (index / cols) as f64, (index % cols) as f64]);
            (self.circle.distance(at) / self.circle.radius * RINGS as f64) as usize
        };
        executor.for_each(push.chunks_mut(rows * cols).zip(image.chunks(rows * cols)), |(push, slice)| {
            let mut rings = [Ring::default(); RINGS];
            for (index, x) in slice.iter().enumerate() {
                if let Some(ring) = rings.get_mut(ring_of(index)) {
                    ring.voxels += 1.0;
                    ring.material += x.wide() / self.level;
                }
            }
            for (index, push) in push.iter_mut().enumerate() {
                if let Some(ring) = rings.get(ring_of(index)) {
                    *push += T::of(RING_PUSH * (ring.material / ring.voxels - MOSTLY).max(0.0) / (1.0 - MOSTLY));
                }
            }
        });
    }
}

#[derive(Clone, Copy, Default)]
struct Ring {
    voxels: f64,
    /// How many of them its material would fill.
    material: f64,
}

/// The lower and the higher eigenvalue of the Hessian in the middle of three rows of three voxels.
fn curvatures<T: Real>([above, own, below]: [&[T]; 3]) -> [T; 2] {
    let xx = own[0] + own[2] - own[1] - own[1];
    let yy = above[1] + below[1] - own[1] - own[1];
    let xy = (above[0] + below[2] - above[2] - below[0]) * T::of(0.25);
    let mean = (xx + yy) * T::of(0.5);
    let spread = ((xx - mean) * (xx - mean) + xy * xy).sqrt();
    [mean - spread, mean + spread]
}
