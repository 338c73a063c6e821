//! The voxels that a scan has measured from every direction.
//!
//! Those are the voxels that every view sees. In a full turn one side of the detector suffices, since the opposite view sees what the
//! other side misses: that is how an offset detector extends the field.

use std::array::from_fn;
use std::ops::Range;

use raysum::geometry::{Beam, DetectorShape, Geometry, Grid, Orbit, Ray, View};

use crate::error::{Result, fail};
use crate::geometry::owned::ScanGeometry;

#[derive(Clone, Debug, PartialEq)]
pub enum FieldOfView {
    /// That of an upright orbit of half a turn or more: a cylinder about the axis, with cones at its ends in cone beam.
    Round { radius: f64, floor: End, roof: End },
    /// That of any other views: what lies within the edges of all their beams.
    Walled(Vec<Wall>),
}

/// Where a round field ends along z. At a distance `r` from the axis that is `height + slope · r`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct End {
    height: f64,
    slope: f64,
}

/// The half of space in which `normal · point ≥ level`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wall {
    normal: [f64; 3],
    level: f64,
}

/// How far the views go round the z axis.
#[derive(Clone, Copy, PartialEq)]
enum Arc {
    Limited,
    HalfTurn,
    FullTurn,
}

impl FieldOfView {
    pub fn of(scan: &ScanGeometry) -> Result<Self> {
        let geometry = scan.geometry()?;
        let arc = Arc::of(&geometry);
        // No voxel of a helix is seen by every view, so a misaligned one is taken as upright.
        let helix = scan.orbit().ok().filter(|orbit| orbit.feed.is_some_and(|feed| feed != 0.0));
        let upright = helix.map_or(Ok(geometry), |orbit| orbit.upright(scan.detector, scan.grid))?;
        match upright.orbit() {
            Some(orbit) if arc != Arc::Limited => Ok(round(&upright, orbit, arc)),
            _ if helix.is_none() && scan.orbit().is_err() && travels(&geometry) => {
                fail!([mask] " needs views that share one field, but these move along the object; leave it out")
            }
            _ => Ok(Self::Walled(views(&geometry).flat_map(|view| walls(&geometry, view, arc)).collect())),
        }
    }

    /// The columns of one row of a grid whose centres lie in the field.
    pub fn columns(&self, grid: &Grid, slice: usize, row: usize) -> Range<usize> {
        let [first_x, y, z] = grid.position([slice as f64, row as f64, 0.0]);
        let Some([left, right]) = self.chord(y, z) else { return 0..0 };
        let column = |x: f64| (x - first_x) / grid.voxel()[0];
        // The casts saturate.
        let end = ((column(right).floor() + 1.0) as usize).min(grid.size()[0]);
        (column(left).ceil() as usize).min(end)..end
    }

    /// The least and the greatest x in the field, at some y and z.
    fn chord(&self, y: f64, z: f64) -> Option<[f64; 2]> {
        match self {
            Self::Round { radius, floor, roof } => {
                let above = |end: &End, sign: f64| {
                    let room = sign * (z - end.height);
                    (room >= 0.0).then(|| if end.slope == 0.0 { *radius } else { room / end.slope.abs() })
                };
                let reach = radius.min(above(floor, 1.0)?).min(above(roof, -1.0)?);
                (y.abs() <= reach).then(|| (reach * reach - y * y).sqrt()).map(|half| [-half, half])
            }
            Self::Walled(walls) => {
                let mut left = f64::NEG_INFINITY;
                let mut right = f64::INFINITY;
                for &Wall { normal, level } in walls {
                    let needed = level - normal[1] * y - normal[2] * z;
                    if normal[0] > 0.0 {
                        left = left.max(needed / normal[0]);
                    } else if normal[0] < 0.0 {
                        right = right.min(needed / normal[0]);
                    } else if needed > 0.0 {
                        return None;
                    }
                }
                Some([left, right])
            }
        }
    }
}

impl Arc {
    /// It is told by the widest gap between the directions of the views, which may be uneven or have lost a few.
    fn of(geometry: &Geometry) -> Self {
        let azimuth = |view| {
            let [x, y, _] = middle_ray(geometry, view).direction;
            y.atan2(x).to_degrees()
        };
        let mut azimuths = Vec::from_iter(views(geometry).map(azimuth));
        azimuths.sort_by(f64::total_cmp);
        azimuths.extend(azimuths.first().map(|first| first + 360.0));
        let mut gaps = Vec::from_iter(azimuths.windows(2).map(|pair| pair[1] - pair[0]));
        gaps.sort_by(|a, b| b.total_cmp(a));
        let [widest, step, ..] = gaps[..] else { return Self::Limited };
        if widest <= 30.0 || widest <= 2.0 * step && widest < 135.0 {
            Self::FullTurn
        } else if widest - step <= 190.0 && step < 135.0 {
            Self::HalfTurn
        } else {
            Self::Limited
        }
    }
}

fn round(geometry: &Geometry, orbit: Orbit, arc: Arc) -> FieldOfView {
    let detector = geometry.detector();
    // How far the detector's two edges lie from the axis's own column, or from the source's row.
    let edges = |axis: usize, len: usize| {
        [-0.5, len as f64 - 0.5].map(|edge| (edge - detector.center()[axis]) * detector.pitch()[axis])
    };
    let [before, after] = edges(0, detector.cols());
    let side = if arc == Arc::FullTurn { after.max(-before) } else { after.min(-before) };
    let radius = match orbit.beam.distances() {
        None => side,
        Some([sod, sdd]) if detector.shape() == DetectorShape::Arc => sod * (side / sdd).sin(),
        Some([sod, sdd]) => sod * side / side.hypot(sdd),
    };
    let level = |height| End { height, slope: 0.0 };
    let [below, above] = edges(1, detector.rows());
    let [floor, roof] = match orbit.beam {
        _ if geometry.is_stack() => [f64::NEG_INFINITY, f64::INFINITY].map(level),
        beam if orbit.feed != 0.0 => {
            // A voxel on the axis must stay in sight for half a turn.
            let heights = || views(geometry).map(|view| middle_ray(geometry, view).origin[2]);
            let lowest = heights().fold(f64::INFINITY, f64::min) + orbit.feed.abs() / 2.0;
            let highest = heights().fold(f64::NEG_INFINITY, f64::max) - orbit.feed.abs() / 2.0;
            [lowest + below / beam.magnification(), highest + above / beam.magnification()].map(level)
        }
        Beam::Cone { sod, sdd } => [
            End { height: below * sod / sdd, slope: below.abs() / sdd },
            End { height: above * sod / sdd, slope: -above.abs() / sdd },
        ],
        _ => [below, above].map(level),
    };
    FieldOfView::Round { radius, floor, roof }
}

/// The planes through the edges of a view's detector that limit the field.
fn walls(geometry: &Geometry, view: View, arc: Arc) -> Vec<Wall> {
    let [_, rows, cols] = geometry.data_shape();
    let [top, bottom] = [-0.5, rows as f64 - 0.5];
    let [left, right] = [-0.5, cols as f64 - 0.5];
    let inside = ahead(middle_ray(geometry, view));
    let mut walls =
        Vec::from([left, right].map(|col| Wall::through(view.ray(top, col), view.ray(bottom, col), inside)));
    if arc == Arc::FullTurn {
        let axis = [0.0, 0.0, geometry.grid().offset()[2]];
        let short_side = usize::from(walls[1].clearance(axis) < walls[0].clearance(axis));
        walls.remove(short_side);
    }
    // Each slice of a stack has a row of its own.
    if !geometry.is_stack() {
        walls.extend([top, bottom].map(|row| Wall::through(view.ray(row, left), view.ray(row, right), inside)));
    }
    walls
}

/// Whether the origin's shadow moves over much of the detector's height, as it does in a helix.
fn travels(geometry: &Geometry) -> bool {
    let [_, rows, cols] = geometry.data_shape();
    let share_of_height = |view: View| {
        let inside = ahead(middle_ray(geometry, view));
        let wall = |row| Wall::through(view.ray(row, 0.0), view.ray(row, cols as f64), inside);
        let [below, above] = [-0.5, rows as f64 - 0.5].map(|row| wall(row).clearance([0.0; 3]));
        below / (below + above)
    };
    let shares = || views(geometry).map(share_of_height);
    shares().fold(f64::NEG_INFINITY, f64::max) - shares().fold(f64::INFINITY, f64::min) > 0.25
}

impl Wall {
    /// The plane that holds two rays of one view, and faces a point.
    fn through(one: Ray, other: Ray, inside: [f64; 3]) -> Self {
        let [a, b, c] = one.direction;
        let [d, e, f]: [f64; 3] = from_fn(|axis| ahead(other)[axis] - one.origin[axis]);
        let across = [b * f - c * e, c * d - a * f, a * e - b * d];
        let side = dot(across, inside) - dot(across, one.origin);
        let length = dot(across, across).sqrt().copysign(side);
        let normal = across.map(|component| component / length);
        Self { normal, level: dot(normal, one.origin) }
    }

    /// How far a point lies within it.
    fn clearance(&self, point: [f64; 3]) -> f64 {
        dot(self.normal, point) - self.level
    }
}

fn views<'a>(geometry: &'a Geometry) -> impl Iterator<Item = View<'a>> {
    (0..geometry.view_count()).filter_map(|view| geometry.view(view))
}

fn middle_ray(geometry: &Geometry, view: View) -> Ray {
    let [_, rows, cols] = geometry.data_shape();
    view.ray((rows - 1) as f64 / 2.0, (cols - 1) as f64 / 2.0)
}

/// A point of a ray that is not its source.
fn ahead(ray: Ray) -> [f64; 3] {
    from_fn(|axis| ray.origin[axis] + ray.direction[axis])
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}
