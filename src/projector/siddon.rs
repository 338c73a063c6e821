use core::marker::PhantomData;
use core::ops::Range;

use super::{Projector, whole_scan};
use crate::error::check;
use crate::geometry::{Geometry, Grid, Ray, Views, dot};
use crate::num::{larger, smaller, vector};
use crate::operator::Rows;
use crate::{LinearOperator, Real, Result, Workspace};

/// Exact intersection lengths of one ray per cell with the voxels (Siddon, 1985), for every geometry.
///
/// A ray that runs within a face between voxels gives half its length to each side. No scratch is needed.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::{operator::Rows, projector::Siddon};
///
/// let angles = Angles::degrees(&[45.0]);
/// let geometry = Geometry::new(Beam::Parallel, Detector::line(1, 1.0)?, Grid::square(4, 1.0)?, angles)?;
/// let mut diagonal = 0.0;
/// Siddon::<f64>::new(&geometry).row(0, &mut |_voxel, length| diagonal += length)?;
/// assert!((diagonal - 32_f64.sqrt()).abs() < 1e-12);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Siddon<'a, T> {
    geometry: Geometry<'a>,
    precision: PhantomData<T>,
}

impl<'a, T: Real> Siddon<'a, T> {
    /// The projector of a scan.
    pub fn new(geometry: &Geometry<'a>) -> Self {
        Self { geometry: *geometry, precision: PhantomData }
    }

    /// The scan.
    pub fn geometry(&self) -> &Geometry<'a> {
        &self.geometry
    }
}

impl<T: Real> LinearOperator<T> for Siddon<'_, T> {
    whole_scan!();
}

impl<T: Real> Projector<T> for Siddon<'_, T> {
    fn view_count(&self) -> usize {
        self.geometry.view_count()
    }

    fn forward_views(&self, views: Views, volume: &[T], data: &mut [T], work: Workspace<T>) -> Result<()> {
        self.check_views(views, volume, data, &work)?;
        let (geometry, [_, rows, cols]) = (&self.geometry, self.geometry.data_shape());
        let lines = views.iter().flat_map(|view| (0..rows).map(move |row| (view, row)));
        work.executor().for_each(lines.zip(data.chunks_mut(cols.max(1))), |((view, row), line)| {
            let Some(view) = geometry.view(view) else { return };
            for (col, cell) in line.iter_mut().enumerate() {
                let mut sum = T::zero();
                trace(geometry.grid(), &view.ray(row as f64, col as f64), whole(geometry.grid()), |voxel, length| {
                    sum += volume.get(voxel).map_or(T::zero(), |&value| value * length);
                });
                *cell = sum;
            }
        });
        Ok(())
    }

    fn adjoint_views(&self, views: Views, data: &[T], volume: &mut [T], work: Workspace<T>) -> Result<()> {
        self.check_views(views, volume, data, &work)?;
        let (geometry, grid, cols) = (&self.geometry, self.geometry.grid(), self.geometry.detector().cols().max(1));
        // Each thread owns a slab across the outermost axis longer than one voxel, and traces every ray through it.
        let axis = if grid.shape()[0] > 1 { 0 } else { 1 };
        let layers = grid.shape()[axis].max(1);
        let (thickness, layer_len) = (layers.div_ceil(work.executor().thread_count().max(1)), volume.len() / layers);
        let executor = work.executor();
        vector::fill(executor, T::zero(), volume);
        executor.for_each(volume.chunks_mut((thickness * layer_len).max(1)).enumerate(), |(index, slab)| {
            let mut part = whole(grid);
            part[axis] = index * thickness..layers.min((index + 1) * thickness);
            let before = index * thickness * layer_len;
            for (view, data) in views.iter().zip(data.chunks(geometry.detector().cell_count().max(1))) {
                let Some(view) = geometry.view(view) else { return };
                for (cell, &value) in data.iter().enumerate().filter(|(_, value)| !value.is_zero()) {
                    executor.call_hook();
                    trace(
                        grid,
                        &view.ray((cell / cols) as f64, (cell % cols) as f64),
                        part.clone(),
                        |voxel, length| {
                            if let Some(voxel) = slab.get_mut(voxel - before) {
                                *voxel += value * length;
                            }
                        },
                    );
                }
            }
        });
        Ok(())
    }
}

impl<T: Real> Rows<T> for Siddon<'_, T> {
    fn row(&self, index: usize, visit: &mut dyn FnMut(usize, T)) -> Result<()> {
        check::that(index < self.range_len(), "the row", index as f64, "below the number of rays")?;
        let (cells, cols) = (self.view_len().max(1), self.geometry.detector().cols().max(1));
        if let Some(view) = self.geometry.view(index / cells) {
            let (grid, cell) = (self.geometry.grid(), index % cells);
            trace(grid, &view.ray((cell / cols) as f64, (cell % cols) as f64), whole(grid), visit);
        }
        Ok(())
    }
}

#[inline]
fn whole(grid: &Grid) -> [Range<usize>; 3] {
    grid.shape().map(|n| 0..n)
}

/// A ray's progress through the planes between the voxels of one axis.
#[derive(Clone, Copy)]
struct Crossings<T> {
    /// The ray's coordinate at `t = 0`, in voxels, as a whole and a fractional part.
    whole: isize,
    fraction: T,
    /// Length of ray per voxel, with the sign of the direction.
    per_voxel: T,
}

impl<T: Real> Crossings<T> {
    /// Where the ray meets a plane. It depends on nothing else, so a ray has the same lengths in whatever part of the
    /// grid it is traced.
    #[inline(always)]
    fn at(&self, plane: usize) -> T {
        (T::of_index((plane as isize - self.whole) as usize) - self.fraction) * self.per_voxel
    }
}

/// Visits the voxels of `part` (`[slices, rows, cols]`) that the ray crosses, with its length in each.
#[inline(always)]
fn trace<T: Real>(grid: &Grid, ray: &Ray, part: [Range<usize>; 3], mut visit: impl FnMut(usize, T)) {
    // Measuring from the point nearest the grid's centre keeps `f32` accurate however far the source is.
    let to_centre = core::array::from_fn(|a| grid.offset()[a] - ray.origin[a]);
    let nearest = dot(to_centre, ray.direction);
    let [nx, ny, _] = grid.size();
    let (mut enter, mut leave) = (T::of(ray.start - nearest), T::infinity());
    let (mut moving, mut fixed) = ([None; 3], [0..1, 0..1, 0..1]);
    let mut share = T::one();
    for (axis, (a, sign)) in [(2, 1.0), (1, -1.0), (0, 1.0)].into_iter().enumerate() {
        let scale = sign / grid.voxel()[a];
        let position = (nearest * ray.direction[a] - to_centre[a]) * scale + grid.size()[a] as f64 / 2.0;
        // The sine of 180° is not quite zero.
        if ray.direction[a].abs() < 1e-13 {
            let (low, high) = (libm::floor(position - 1e-9), libm::floor(position + 1e-9));
            share *= if low < high { T::of(0.5) } else { T::one() };
            fixed[axis] = (low as usize).max(part[axis].start)..((high + 1.0) as usize).min(part[axis].end);
        } else {
            let whole = libm::round(position).clamp(-1e9, 1e9);
            let per_voxel = T::of(1.0 / (ray.direction[a] * scale));
            let crossings = Crossings { whole: whole as isize, fraction: T::of(position - whole), per_voxel };
            let (first, last) = (crossings.at(part[axis].start), crossings.at(part[axis].end));
            (enter, leave) = (larger(enter, smaller(first, last)), smaller(leave, larger(first, last)));
            moving[axis] = Some(crossings);
        }
    }
    if enter >= leave {
        return;
    }
    let strides = [nx * ny, nx, 1];
    let (mut start, mut first_planes) = (0, [0; 3]);
    for axis in 0..3 {
        let Some(crossings) = moving[axis] else { continue };
        // Bisect for the voxel that holds the entry point, with the comparisons that the walk itself makes.
        let forwards = crossings.per_voxel > T::zero();
        let (mut low, mut high) = (part[axis].start, part[axis].end);
        while high - low > 1 {
            let middle = low + (high - low) / 2;
            if (crossings.at(middle) <= enter) == forwards { low = middle } else { high = middle }
        }
        start += low * strides[axis];
        first_planes[axis] = if forwards { high } else { low };
    }
    let next_at = |axis: usize, plane| moving[axis].map_or(T::infinity(), |crossings| crossings.at(plane));
    let steps = moving.map(|crossings| if crossings.is_some_and(|c| c.per_voxel > T::zero()) { 1 } else { -1_isize });
    for slice in fixed[0].clone() {
        for row in fixed[1].clone() {
            for col in fixed[2].clone() {
                let (mut voxel, mut t) = (start + slice * strides[0] + row * strides[1] + col, enter);
                let mut planes = first_planes;
                let mut next: [T; 3] = core::array::from_fn(|axis| next_at(axis, planes[axis]));
                while t < leave {
                    let until = smaller(smaller(next[0], next[1]), next[2]);
                    if until > t {
                        visit(voxel, (until - t) * share);
                    }
                    t = until;
                    for axis in 0..3 {
                        if next[axis] <= until {
                            voxel = voxel.wrapping_add_signed(steps[axis] * strides[axis] as isize);
                            planes[axis] = planes[axis].wrapping_add_signed(steps[axis]);
                            next[axis] = next_at(axis, planes[axis]);
                        }
                    }
                }
            }
        }
    }
}
