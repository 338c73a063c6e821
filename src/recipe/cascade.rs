//! Coarse to fine (Jia et al., 2011; Park et al., 2012): each level's result is the start of the next.

use core::cell::Cell;

use super::driver::Driver;
use super::pipeline::{Begin, Guess, Recipe};
use super::rays::{Rays, Surround};
use super::{Settings, Summary, Value, detail};
use crate::geometry::{Geometry, Grid};
use crate::num::total;
use crate::operator::Resample;
use crate::solver::{Calls, unobserved};
use crate::{Executor, LinearOperator, Real, Result, Workspace};

/// The most iterations on a coarse level.
const COARSE_ITERATIONS: usize = 50;

/// The fewest columns, and rows, that binning leaves. The estimate of the noise needs five columns.
const FEWEST_CELLS: [usize; 2] = [8, 4];

/// The level below another.
struct Level<'a> {
    geometry: Geometry<'a>,
    /// The columns, and the rows, of the finer level that make one of its cells.
    bin: [usize; 2],
    /// From its grid to the finer one.
    up: Resample,
}

/// The same extent with half as many voxels along each axis, but the same slices in a stack.
fn halved(geometry: &Geometry) -> Result<Grid> {
    let grid = geometry.grid();
    let [nx, ny, nz] = grid.size();
    let size = [nx.div_ceil(2), ny.div_ceil(2), if geometry.is_stack() { nz } else { nz.div_ceil(2) }];
    let voxel = core::array::from_fn(|axis| grid.voxel()[axis] * (grid.size()[axis] as f64 / size[axis] as f64));
    Grid::new(size, voxel)?.with_offset(grid.offset())
}

/// The columns, and the rows, that together are about as large as a voxel. Finer cells only slow the projector.
fn cells_in_a_voxel(geometry: &Geometry) -> [usize; 2] {
    let [hx, hy, hz] = geometry.grid().voxel();
    let [du, dv] = geometry.ray_spacing();
    let whole = |ratio: f64, most: usize| ((ratio + 0.2) as usize).min(most).max(1);
    let across = whole(hx.min(hy) / du, geometry.detector().cols() / FEWEST_CELLS[0]);
    let down = whole(hz / dv, geometry.detector().rows() / FEWEST_CELLS[1]);
    [across, if geometry.is_stack() { 1 } else { down }]
}

impl<T: Real> Recipe<T> {
    pub fn level_count(&self, geometry: &Geometry, settings: &Settings<T>) -> usize {
        let [nx, ny, _] = geometry.grid().size();
        if settings.start.is_some() { 1 } else { settings.levels.unwrap_or((self.levels)(nx.min(ny))) }
    }

    /// There is none below the last of the `levels`, or below 4 voxels across, or where the projector cannot take it.
    fn coarser<'a>(&self, geometry: &Geometry<'a>, settings: &Settings<T>, levels: usize) -> Option<Level<'a>> {
        let [nx, ny, _] = geometry.grid().size();
        if levels <= 1 || nx.min(ny) < 8 {
            return None;
        }
        let unbinned = geometry.with_grid(halved(geometry).ok()?).ok()?;
        let bin = if self.has_own_cascade { [1, 1] } else { cells_in_a_voxel(&unbinned) };
        let coarse = unbinned.with_cells_binned(bin).ok()?;
        self.projector(&coarse, settings).ok()?;
        Some(Level { geometry: coarse, bin, up: Resample::new(coarse.grid(), geometry.grid()) })
    }

    /// The `surround` is the grid of one, if there is any.
    pub fn cascade_len(
        &self,
        geometry: &Geometry,
        settings: &Settings<T>,
        levels: usize,
        surround: Option<Grid>,
        executor: Executor,
    ) -> Result<usize> {
        let data_and_weights = geometry.ray_count().saturating_mul(if settings.weights.is_some() { 2 } else { 1 });
        let mut most = self.workspace_len(geometry, settings, executor)?;
        if let Some(grid) = surround {
            most = most.max(total([data_and_weights, Surround::<T>::scratch_len(grid, geometry, executor)?]));
        }
        let Some(level) = self.coarser(geometry, settings, levels) else { return Ok(most) };
        let coarse = level.geometry.grid();
        if self.adds_detail() {
            most = most.max(total([data_and_weights, detail::scratch_len(geometry, coarse, settings, executor)]));
        }
        let solving = self.cascade_len(&level.geometry, settings, levels - 1, surround, executor)?;
        let refining = LinearOperator::<T>::scratch_len(&level.up, executor);
        Ok(most.max(total([coarse.voxel_count(), solving.max(refining)])))
    }

    /// Reconstructs on up to `levels` grids, of which the geometry's is the finest. Returns the number of them.
    pub fn cascade(
        &self,
        geometry: &Geometry,
        levels: usize,
        rays: &Rays<T>,
        Guess { volume, mut begin }: Guess<T>,
        mut work: Workspace<T>,
        driver: Driver<T>,
    ) -> Result<usize> {
        let mut levels_below = 0;
        if let Some(level) = self.coarser(geometry, driver.settings, levels) {
            levels_below = self.start_from(&level, levels - 1, rays, volume, work.scope(), &driver)?;
            begin = Begin::FromCoarser(*level.geometry.grid());
        }
        driver.summary.record("levels", Value::Count(levels_below + 1));
        self.reconstruct(geometry, rays, Guess { volume, begin }, work, driver)?;
        Ok(levels_below + 1)
    }

    /// Solves from a coarse `level` down, and interpolates the result into the finer `volume`. Returns the number of levels solved.
    ///
    /// They only make a start, so the observer does not see them. Their projections count by their share of the voxels.
    fn start_from(
        &self,
        level: &Level,
        levels: usize,
        rays: &Rays<T>,
        volume: &mut [T],
        mut work: Workspace<T>,
        finer: &Driver<T>,
    ) -> Result<usize> {
        let mut summary = Summary::default();
        let settings = Settings { iterations: None, weight: None, ..*finer.settings };
        let calls = Cell::default();
        let observer = &mut unobserved;
        let driver = Driver::new(&settings, COARSE_ITERATIONS, &calls, observer, &mut summary).coarse();
        let rays = Rays { bin: [rays.bin[0] * level.bin[0], rays.bin[1] * level.bin[1]], ..*rays };
        let image = work.take(level.geometry.grid().voxel_count())?;
        let solved = self.cascade(
            &level.geometry,
            levels,
            &rays,
            Guess { volume: image, begin: Begin::Afresh },
            work.scope(),
            driver,
        )?;
        level.up.forward(image, volume, work)?;

        let last = summary.outcome().map(|outcome| outcome.progress).unwrap_or_default();
        let share = image.len() as f64 / volume.len() as f64;
        finer.calls.update(|calls| calls + Calls::of(&last) * share);
        Ok(solved)
    }
}
