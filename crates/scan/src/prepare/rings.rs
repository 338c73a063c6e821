//! Gives the stripe filter what the options and the geometry tell.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use raysum::geometry::{Source, ViewVectors};
use raysum::sinogram::StripeFilter;
use raysum::{Executor, Workspace};

use crate::error::Result;
use crate::geometry::owned::ScanGeometry;
use crate::machine::{Number, scratch};
use crate::options::scan::DataOptions;

/// Removes the stripes from some `rows` of a scan, in all its views, if the options ask for that.
pub fn remove<T: Number>(
    options: &DataOptions,
    scan: &ScanGeometry,
    rows: Range<usize>,
    data: &mut [T],
    executor: Executor,
) -> Result<()> {
    if !options.rings {
        return Ok(());
    }
    let geometry = scan.geometry()?;
    let mut views = vec![ViewVectors::ZERO; if scan.is_upright() { 0 } else { geometry.view_count() }];
    if !views.is_empty() {
        geometry.write_vectors(&mut views)?;
    }
    let angles = scan.orbit().map_or_else(|_| azimuths(&views), |orbit| orbit.angles.get().iter().collect());
    let centers = centers(scan, &views, rows.clone());
    remove_about(options, &angles, &centers, [scan.detector.cols(), rows.len()], data, executor)
}

/// The same for frames of `[cols, rows]` at these `angles`, in radians, with a centre for each row or for none.
pub fn remove_about<T: Number>(
    options: &DataOptions,
    angles: &[f64],
    centers: &[f64],
    size: [usize; 2],
    data: &mut [T],
    executor: Executor,
) -> Result<()> {
    let Turn { arc, ranks } = Turn::of(angles);
    let mut filter = StripeFilter::default();
    filter.strength = options.ring_strength.unwrap_or(1.0);
    filter.width = options.ring_width;
    filter.centers = centers;
    filter.arc = arc;
    filter.ranks = &ranks;
    let mut buffer = scratch(StripeFilter::scratch_len(size[0], executor))?;
    Ok(filter.apply(size, data, Workspace::new(&mut buffer, executor))?)
}

/// The column onto which the axis projects in each of some rows, as a mean over the `views`. An upright scan needs no views. There are
/// no centres if the axis does not cross the rows.
fn centers(scan: &ScanGeometry, views: &[ViewVectors], rows: Range<usize>) -> Vec<f64> {
    let detector = scan.detector;
    if views.is_empty() {
        return vec![detector.center()[0]; rows.len()];
    }
    let middle = [detector.cols(), detector.rows()].map(|len| (len - 1) as f64 / 2.0);
    let mut at_middle = 0.0;
    let mut lean = 0.0;
    for view in views {
        let low = view.locate([0.0; 3]);
        let high = view.locate([0.0, 0.0, scan.grid.voxel()[2]]);
        let own_lean = (high[0] - low[0]) / (high[1] - low[1]);
        at_middle += (low[0] - own_lean * low[1]) / views.len() as f64;
        lean += own_lean / views.len() as f64;
    }
    let centers = rows.map(|row| middle[0] + at_middle + lean * (row as f64 - middle[1]));
    centers.filter(|_| lean.abs() < 1.0 && at_middle.is_finite()).collect()
}

/// The angle of each free view about z, within half a turn of the one before.
fn azimuths(views: &[ViewVectors]) -> Vec<f64> {
    let next = |angle: &mut f64, view: &ViewVectors| {
        let (Source::Point([x, y, _]) | Source::Direction([x, y, _])) = view.source;
        *angle += (y.atan2(x) - *angle + PI).rem_euclid(TAU) - PI;
        Some(*angle)
    };
    views.iter().scan(0.0, next).collect()
}

/// How the views lie round the axis, as the fields of [`StripeFilter`] with these names have it.
struct Turn {
    arc: f64,
    ranks: Vec<usize>,
}

impl Turn {
    fn of(angles: &[f64]) -> Self {
        let place = |view: usize| angles[view].rem_euclid(TAU);
        let count = angles.len();
        let mut order = Vec::from_iter(0..count);
        order.sort_by(|&a, &b| place(a).total_cmp(&place(b)));
        let gap_before = |k: usize| (place(order[k]) - place(order[(k + count - 1) % count])).rem_euclid(TAU);
        let first = (0..count).max_by(|&a, &b| gap_before(a).total_cmp(&gap_before(b))).unwrap_or(0);
        let arc = (TAU - gap_before(first)) % TAU;
        // A scan that turns one way keeps the order of time, in which stripes come and go.
        if angles.is_sorted() || angles.iter().rev().is_sorted() {
            return Self { arc, ranks: Vec::new() };
        }
        order.rotate_left(first);
        let mut ranks = vec![0; count];
        order.into_iter().enumerate().for_each(|(rank, view)| ranks[view] = rank);
        Self { arc, ranks }
    }
}
