//! The constants of a scan, in the kernels' units.
//!
//! A ray is named by its *tangent* `τ = t / L`, where `t` is the distance across the central ray and `L` the depth along
//! it, both over SOD. In parallel beam `L = 1` and `t` is in cells, so the same formulas hold.

use core::f64::consts::FRAC_PI_2;

use super::{Extent, batch_size};
use crate::geometry::{Beam, Detector, DetectorShape, Geometry, Grid, Orbit};
use crate::num::Isa;
use crate::{Error, Executor, Real, Result, Workspace};

/// What a voxel's weights mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Law {
    /// Line integrals: the projector.
    LineIntegral,
    /// The mean of the cells in the voxel's shadow, times `(SOD / distance)²`: the last step of FBP.
    InverseSquare,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Scan<'a> {
    pub orbit: Orbit<'a>,
    pub detector: Detector,
    pub grid: Grid,
    pub law: Law,
    pub stack: bool,
    pub divergent: bool,
    pub arc: bool,
    /// Whether z is magnified.
    pub cone: bool,
    /// The length that `t` and `L` are measured in.
    pub unit: f64,
    /// A column's width: in tangent, or in radians on an arc.
    pub step: f64,
    /// A voxel's height at the axis, in detector rows.
    pub height: f64,
    /// The size of the box that casts a voxel's shadow, in voxels along x, y and z.
    pub blur: [f64; 3],
    /// The slope of a ray per detector row from the central one; 0 unless the beam is a cone.
    pub rise: f64,
    /// The detector rows by which a parallel beam that rises lowers a voxel's shadow, for each unit of x and of y.
    pub shear: [f64; 2],
    /// The most views that one call holds in scratch.
    pub batch: usize,
}

/// What is the same in every view, for each column or each edge between columns.
#[derive(Clone, Copy)]
pub(crate) struct Tables<'a, T> {
    /// The tangent of each edge as a sum of two numbers, so that its difference from a nearby one is precise.
    pub high: &'a [T],
    pub low: &'a [T],
    /// A cell's own factor is `gain · √(1 + tilt · (row − center_row)²)`.
    pub gain: &'a [T],
    pub tilt: &'a [T],
}

/// A number as a sum of two, the second for what rounding takes from the first.
pub(super) fn split<T: Real>(value: f64) -> [T; 2] {
    [T::of(value), T::of(value - T::of(value).wide())]
}

/// The sum of two such numbers, with the rounding error of the first parts kept.
fn add_split<T: Real>([a, a_low]: [T; 2], [b, b_low]: [T; 2]) -> [T; 2] {
    let sum = a + b;
    let lost = (a - (sum - (sum - a))) + (b - (sum - a)) + (a_low + b_low);
    [sum + lost, lost - ((sum + lost) - sum)]
}

impl<'a> Scan<'a> {
    pub fn new(geometry: &Geometry<'a>, law: Law) -> Result<Self> {
        Self::stacked_or_not(geometry, law, geometry.is_stack())
    }

    /// If it is a `stack`, each row sees one slice, whatever their heights.
    pub fn stacked_or_not(geometry: &Geometry<'a>, law: Law, stack: bool) -> Result<Self> {
        let Some(orbit) = geometry.orbit() else {
            let what = "the footprint projector needs a circular or helical orbit";
            return Err(Error::Unsupported { what, advice: "use Siddon's projector" });
        };
        let detector = *geometry.detector();
        let grid = *geometry.grid();
        let ([du, dv], [hx, hy, hz]) = (detector.pitch(), grid.voxel());
        let (distances, magnification) = (orbit.beam.distances(), orbit.beam.magnification());
        let height = if stack { 1.0 } else { hz * magnification / dv };
        // A shadow at least one cell wide interpolates linearly; a narrower one would pick the nearest cell.
        let blur = match law {
            Law::LineIntegral => [1.0; 3],
            Law::InverseSquare => {
                [hx * magnification / du, hy * magnification / du, height].map(|cells| cells.recip().max(1.0))
            }
        };
        let cone = matches!(orbit.beam, Beam::Cone { .. }) && !stack;
        let scan = Self {
            orbit,
            detector,
            grid,
            law,
            stack,
            divergent: distances.is_some(),
            arc: detector.shape() == DetectorShape::Arc,
            cone,
            unit: distances.map_or(du, |[sod, _]| sod),
            step: distances.map_or(1.0, |[_, sdd]| du / sdd),
            height,
            blur,
            rise: distances.filter(|_| cone).map_or(0.0, |[_, sdd]| dv / sdd),
            shear: [0.0; 2],
            batch: batch_size([detector.cols(), detector.rows()], stack, orbit.angles.count()),
        };
        scan.check_source()?;
        Ok(scan)
    }

    /// For one view of parallel rays that rise by `slope` for each unit that they advance.
    pub fn with_slope(self, slope: f64) -> Self {
        let [cos, sin, _] = self.orbit.frame(0);
        let rows = slope / self.detector.pitch()[1];
        Self { shear: [-sin * rows, cos * rows], ..self }
    }

    /// Whether the boxes that cast the shadows of neighbouring voxels overlap along x, y or z, by more than rounding.
    #[inline]
    pub fn overlaps_along<T: Real>(&self, axis: usize) -> bool {
        self.blur[axis % 3] > 1.0 + 4.0 * T::EPSILON
    }

    pub fn check_source(&self) -> Result<()> {
        if self.divergent && !self.clears_source() {
            return Err(Error::Unsupported {
                what: "the volume reaches the source in some view",
                advice: "make the volume smaller, or use Siddon's projector with an iterative method",
            });
        }
        Ok(())
    }

    fn clears_source(&self) -> bool {
        let ([nx, ny, _], [hx, hy, _], [ox, oy, _]) = (self.grid.size(), self.grid.voxel(), self.grid.offset());
        let room = self.unit * (1.0 - 1e-4) - (hx * self.blur[0]).max(hy * self.blur[1]);
        self.grid.radius() < room
            || (0..self.orbit.angles.count()).all(|view| {
                let [cos, sin, _] = self.orbit.frame(view);
                ox * sin - oy * cos + (nx as f64 * hx * sin.abs() + ny as f64 * hy * cos.abs()) / 2.0 < room
            })
    }

    /// The tangent at a fractional edge. Column `k` lies between edges `k` and `k + 1`.
    pub fn tangent(&self, edge: f64) -> f64 {
        let across = (edge - 0.5 - self.detector.center()[0]) * self.step;
        if !self.arc {
            return across;
        }
        // A detector widened by whole cells can pass 90°. The views need `sincos` anyway, and `tan` would be more code.
        let (sin, cos) = libm::sincos(across.clamp(1e-7 - FRAC_PI_2, FRAC_PI_2 - 1e-7));
        sin / cos
    }

    /// The inverse of [`tangent`](Self::tangent).
    #[inline]
    pub fn edge(&self, tangent: f64) -> f64 {
        (if self.arc { libm::atan(tangent) } else { tangent }) / self.step + self.detector.center()[0] + 0.5
    }

    pub fn extent(&self, executor: Executor) -> Extent {
        Extent {
            grid: self.grid.size(),
            detector: [self.detector.cols(), self.detector.rows()],
            batch: self.batch,
            stack: self.stack,
            threads: executor.thread_count(),
            vectors: executor.isa() != Isa::Scalar,
        }
    }

    /// The columns that the detector lacks, before and after, to hold the grid's shadow in every view. It stops half a
    /// detector past the long side's reach, and on an arc short of 90°.
    pub fn margins(&self) -> [usize; 2] {
        let (cols, center) = (self.detector.cols() as f64, self.detector.center()[0] + 0.5);
        let sine = self.grid.radius() / self.unit;
        let tangent = if self.divergent { sine / libm::sqrt((1.0 - sine * sine).max(0.01)) } else { sine };
        let reach = (self.edge(tangent) - center).min(center.max(cols - center) + cols / 2.0);
        [reach - center, reach + center - cols].map(|lack| libm::ceil(lack.min(2.0 * cols)) as usize)
    }

    #[inline(never)]
    fn arc_edge(&self, edge: usize) -> f64 {
        self.tangent(edge as f64)
    }

    #[inline(never)]
    fn arc_gain(&self, area: f64, col: usize) -> f64 {
        let tangent = self.tangent(col as f64 + 0.5);
        area * libm::sqrt(1.0 + tangent * tangent) / (self.arc_edge(col + 1) - self.arc_edge(col))
    }

    pub fn tables<'w, T: Real>(&self, work: &mut Workspace<'w, T>) -> Result<Tables<'w, T>> {
        let edges = self.detector.cols() + 1;
        let (high, low, gain, tilt) = (work.take(edges)?, work.take(edges)?, work.take(edges)?, work.take(edges)?);
        // Only an arc needs `f64` for each column, which is slow where the processor lacks it.
        let (mut next, step) = (split::<T>(self.tangent(0.0)), split(self.step));
        for (edge, (high, low)) in high.iter_mut().zip(low.iter_mut()).enumerate() {
            [*high, *low] = if self.arc { split(self.arc_edge(edge)) } else { next };
            next = add_split(next, step);
        }
        let area = self.grid.voxel()[0] * self.grid.voxel()[1] / self.unit;
        let (flat_gain, rise_squared) = (T::of(area / self.step), T::of(self.rise * self.rise));
        for (col, ((gain, tilt), &edge)) in gain.iter_mut().zip(tilt.iter_mut()).zip(&*high).enumerate() {
            (*gain, *tilt) = match self.law {
                Law::InverseSquare => (T::one(), T::zero()),
                Law::LineIntegral if !self.divergent => (flat_gain, T::zero()),
                Law::LineIntegral if self.arc => (T::of(self.arc_gain(area, col)), rise_squared),
                Law::LineIntegral => {
                    let tangent = edge + T::of(0.5) * step[0];
                    let secant_squared = T::one() + tangent * tangent;
                    (flat_gain * secant_squared.sqrt(), rise_squared / secant_squared)
                }
            };
        }
        Ok(Tables { high, low, gain, tilt })
    }
}
