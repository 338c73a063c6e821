//! Test objects with exact projections, and noise.
//!
//! ```
//! use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
//! use raysum::{Executor, phantom};
//!
//! let geometry = Geometry::new(Beam::Parallel, Detector::line(64, 1.0)?, Grid::square(64, 1.0)?, Angles::half_turn(30))?;
//! let head = phantom::Phantom::shepp_logan_2d().scaled(32.0, 0.05)?;
//! let (mut truth, mut data) = (vec![0.0_f32; 64 * 64], vec![0.0_f32; 30 * 64]);
//! head.rasterize(geometry.grid(), 4, &mut truth, Executor::serial())?;
//! head.project(&geometry, 4, &mut data, Executor::serial())?;
//! phantom::add_poisson_noise(&mut data, 1e5, 7)?;
//! # Ok::<(), raysum::Error>(())
//! ```

mod ellipsoid;
mod noise;
mod rods;
mod shepp_logan;

pub use ellipsoid::Ellipsoid;
pub use noise::{add_detector_noise, add_detector_noise_on, add_poisson_noise, to_poisson_counts};
pub use rods::project_polychromatic;

use crate::error::check;
use crate::geometry::{Geometry, Grid, Ray};
use crate::{Executor, Real, Result};

/// A sum of ellipsoids.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Phantom<'a> {
    parts: &'a [Ellipsoid],
    length: f64,
    density: f64,
}

impl<'a> Phantom<'a> {
    /// The sum of `parts`, whose semi-axes must be positive and whose other numbers must be finite.
    pub fn new(parts: &'a [Ellipsoid]) -> Result<Self> {
        parts.iter().try_for_each(Ellipsoid::check)?;
        Ok(Self::of(parts))
    }

    const fn of(parts: &'a [Ellipsoid]) -> Self {
        Self { parts, length: 1.0, density: 1.0 }
    }

    /// Multiplies every length by `length`, and every density by `density`.
    pub fn scaled(self, length: f64, density: f64) -> Result<Self> {
        let length = check::positive("the phantom's scale", self.length * length)?;
        Ok(Self { length, density: check::finite("the phantom's density", self.density * density)?, ..self })
    }

    /// The density at `[x, y, z]`.
    pub fn density_at(&self, point: [f64; 3]) -> f64 {
        let point = point.map(|coordinate| coordinate / self.length);
        self.density * self.parts.iter().map(|part| part.density_at(point)).sum::<f64>()
    }

    /// The exact integral along a ray.
    pub fn line_integral(&self, ray: &Ray) -> f64 {
        let mut ray = *ray;
        ray.origin = ray.origin.map(|coordinate| coordinate / self.length);
        self.density * self.length * self.parts.iter().map(|part| part.line_integral(&ray)).sum::<f64>()
    }

    /// Writes each voxel's mean density, from `samples` points along each of its axes. A single slice is sampled in its
    /// middle plane alone.
    pub fn rasterize<T: Real>(&self, grid: &Grid, samples: usize, volume: &mut [T], executor: Executor) -> Result<()> {
        check::len("the volume", grid.voxel_count(), volume.len())?;
        let [nx, ny, nz] = grid.size();
        let (across, along_z) = (offsets(samples)?, offsets(if nz == 1 { 1 } else { samples })?);
        executor.for_each(volume.chunks_mut(nx).enumerate(), |(line, voxels)| {
            let (slice, row) = ((line / ny) as f64, (line % ny) as f64);
            for (col, voxel) in voxels.iter_mut().enumerate() {
                let density = |k, j, i| self.density_at(grid.position([slice + k, row + j, col as f64 + i]));
                *voxel = T::of(mean(&along_z, |k| mean(&across, |j| mean(&across, |i| density(k, j, i)))));
            }
        });
        Ok(())
    }

    /// Writes each cell's mean line integral, from `samples` rays along each of its axes; along its width alone in a
    /// stack of slices. One sample is the ray through the cell's centre.
    pub fn project<T: Real>(
        &self,
        geometry: &Geometry,
        samples: usize,
        data: &mut [T],
        executor: Executor,
    ) -> Result<()> {
        check::len("the projection data", geometry.ray_count(), data.len())?;
        let [_, rows, cols] = geometry.data_shape();
        let (across, along_z) = (offsets(samples)?, offsets(if geometry.is_stack() { 1 } else { samples })?);
        executor.for_each(data.chunks_mut(cols).enumerate(), |(line, cells)| {
            let Some(view) = geometry.view(line / rows) else { return };
            for (col, cell) in cells.iter_mut().enumerate() {
                let integral = |j, i| self.line_integral(&view.ray((line % rows) as f64 + j, col as f64 + i));
                *cell = T::of(mean(&along_z, |j| mean(&across, |i| integral(j, i))));
            }
        });
        Ok(())
    }
}

/// The midpoints of `samples` equal parts of `[−½, ½]`.
fn offsets(samples: usize) -> Result<impl ExactSizeIterator<Item = f64> + Clone> {
    check::that((1..=256).contains(&samples), "the number of samples", samples as f64, "between 1 and 256")?;
    Ok((0..samples).map(move |sample| (sample as f64 + 0.5) / samples as f64 - 0.5))
}

fn mean(offsets: &(impl ExactSizeIterator<Item = f64> + Clone), value: impl Fn(f64) -> f64) -> f64 {
    offsets.clone().map(value).sum::<f64>() / offsets.len() as f64
}
