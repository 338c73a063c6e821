//! Holds the rays of a circular scan against those that run along the same lines from the other side.

use core::f64::consts::{PI, TAU};
use core::ops::Range;

use crate::geometry::spread::{survey, wrap};
use crate::geometry::{Detector, DetectorShape, Geometry, Orbit};
use crate::num::{lesser, total};
use crate::{Error, Executor, Real, Result, Workspace};

/// The most directions that a turn is resampled to.
const MOST_DIRECTIONS: usize = 360;
/// The least arc over which each end of a half turn is fitted by a line, in radians.
const END_ARC: f64 = 0.035;
/// Any scan may lack this much of half a turn, and one of few views three steps.
const SEAM: f64 = 10_f64.to_radians();
/// Angles that differ by less, in radians, are equal but for rounding.
const ROUNDING: f64 = 1e-4;

/// The views in the order of the rotation.
pub(super) struct Rotation<'a, T> {
    orbit: Orbit<'a>,
    detector: Detector,
    data: &'a [T],
    /// Its inverse keeps all sums within range, whatever the data's unit.
    peak: f64,
    /// Each view's angle from the first, and its number in the scan.
    order: &'a [[T; 2]],
    step: f64,
    /// From the first view to the last.
    span: f64,
    /// How far each end is extrapolated to make half a turn.
    overhang: f64,
    executor: Executor,
}

impl<'a, T: Real> Rotation<'a, T> {
    pub const fn storage_len(views: usize) -> usize {
        views.saturating_mul(2)
    }

    pub fn new<'w: 'a>(geometry: &Geometry<'a>, data: &'a [T], work: &mut Workspace<'w, T>) -> Result<Self> {
        let orbit = geometry.circle("the centre can be found only in a circular scan")?;
        let detector = *geometry.detector();
        let count = geometry.view_count();
        let spread = survey(orbit.angles, TAU, work.scope().take(count)?);
        let fan = 2.0 * orbit.line(&detector, detector.center()[0] + detector.cols() as f64 / 4.0)[1];
        let seam = (3.0 * spread.usual).clamp(SEAM, PI / 8.0);
        if count < 4 || TAU - spread.widest < PI - fan - seam {
            let what = "the centre can be found only from four views or more, over half a turn or more";
            return Err(Error::Unsupported { what, advice: "give the centre" });
        }
        let order = work.take(Self::storage_len(count))?.as_chunks_mut::<2>().0;
        for (view, (place, angle)) in order.iter_mut().zip(orbit.angles.iter()).enumerate() {
            *place = [T::of(wrap(angle - spread.after_widest + ROUNDING, TAU) - ROUNDING), T::of_index(view)];
        }
        order.sort_unstable_by(|a, b| a[0].wide().total_cmp(&b[0].wide()));
        let span = order[count - 1][0].wide();
        let overhang = if PI - span <= seam + ROUNDING { (PI - span).max(0.0) / 2.0 } else { 0.0 };
        let peak = crate::num::vector::max_abs(data).max(T::min_positive_value().wide());
        Ok(Self { orbit, detector, data, peak, order, step: spread.usual, span, overhang, executor: work.executor() })
    }

    /// Whether most rays have an opposite.
    fn is_full(&self) -> bool {
        self.span > 1.5 * PI
    }

    /// The least arc that the views can be averaged over. An end needs two views to be extrapolated from.
    pub fn least_arc(&self) -> f64 {
        let needed = if self.is_full() { self.step } else { (2.0 * self.step).max(END_ARC).max(2.0 * self.overhang) };
        needed.max(TAU / most_directions(self.order.len()) as f64)
    }

    /// The angle and the number of the view at a place in the order, which goes on round the turn in both senses.
    fn view(&self, place: isize) -> (f64, usize) {
        let count = self.order.len() as isize;
        let [angle, view] = self.order[place.rem_euclid(count) as usize];
        (angle.wide() + TAU * place.div_euclid(count) as f64, view.index())
    }

    /// Writes the frame at an angle: in each cell, the value of a line through the views within `arc` of it, the nearer ones
    /// weighing more. Returns false if the angle lies in a gap between the views that is too wide for that.
    fn resample(&self, angle: f64, arc: f64, frame: &mut [T]) -> bool {
        let next = self.order.partition_point(|place| place[0].wide() < angle) as isize;
        let before = self.view(next - 1).0;
        let after = self.view(next).0;
        let nearest = if angle - before < after - angle { before } else { after };
        let (middle, reach) = if after - before <= (3.0 * self.step).max(arc).min(PI / 2.0) {
            (angle, arc.max(after - before))
        } else if (angle - nearest).abs() <= self.overhang + ROUNDING {
            (nearest, arc)
        } else {
            return false;
        };
        let earlier = (1..).map(|back| self.view(next - back)).take_while(|view| middle - view.0 < reach);
        let later = (0..).map(|ahead| self.view(next + ahead)).take_while(|view| view.0 - middle < reach);
        let near = earlier.chain(later);
        let weight = |at: f64| 1.0 - (at - middle).abs() / reach;
        let sum: f64 = near.clone().map(|(at, _)| weight(at)).sum();
        let mean = near.clone().map(|(at, _)| weight(at) * at).sum::<f64>() / sum;
        let scatter: f64 = near.clone().map(|(at, _)| weight(at) * (at - mean) * (at - mean)).sum();
        // A line through the repeats of one view would have their noise for its slope.
        let lever = (angle - mean) / (scatter + 3e-4 * sum * reach * reach);
        frame.fill(T::zero());
        for (at, view) in near {
            let share = weight(at) * (1.0 / sum + lever * (at - mean)) / self.peak;
            for (value, ray) in frame.iter_mut().zip(&self.data[view * self.detector.cell_count()..]) {
                *value += T::of(share * ray.wide());
            }
        }
        true
    }

    /// Of the ray so many columns from the axis.
    fn fan_angle(&self, cells: f64) -> f64 {
        let across = self.orbit.beam.distances().map_or(0.0, |[_, sdd]| cells * self.detector.pitch()[0] / sdd);
        if self.detector.shape() == DetectorShape::Arc { across } else { libm::atan(across) }
    }
}

/// It is even, so that the opposite of each direction is among them.
const fn most_directions(views: usize) -> usize {
    lesser(views, MOST_DIRECTIONS).next_multiple_of(2)
}

/// How well opposite rays agree. Each row of each direction is taken about its own mean, since the flux may change.
#[derive(Clone, Copy)]
pub(super) struct Agreement {
    /// Their mean squared difference.
    pub mismatch: f64,
    /// The sum of their variances.
    pub variance: f64,
    /// About how many of the differences are independent.
    pub samples: f64,
}

/// Sums over pairs of opposite rays.
#[derive(Default)]
struct Pairs {
    count: f64,
    own: f64,
    other: f64,
    squares: f64,
    squared_differences: f64,
}

impl Pairs {
    fn add(&mut self, own: f64, other: f64) {
        self.count += 1.0;
        self.own += own;
        self.other += other;
        self.squares += own * own + other * other;
        self.squared_differences += (own - other) * (own - other);
    }
}

/// What the rows of a scan look like, whatever level is added to each.
#[derive(Default)]
struct Profiles {
    rays: f64,
    /// The sum of the squared differences from each row's mean.
    scatter: f64,
    /// How far above the least value in its row any outermost ray lies.
    highest_end: f64,
}

impl Profiles {
    fn add<T: Real>(&mut self, row: &[T]) {
        let rays = row.iter().map(|ray| ray.wide());
        let mean = rays.clone().sum::<f64>() / row.len() as f64;
        let least = rays.clone().fold(f64::INFINITY, f64::min);
        self.rays += row.len() as f64;
        self.scatter += rays.map(|ray| (ray - mean) * (ray - mean)).sum::<f64>();
        self.highest_end = self.highest_end.max(row[0].max(row[row.len() - 1]).wide() - least);
    }

    fn variance(&self) -> f64 {
        (self.scatter / self.rays).max(1e-9)
    }
}

/// The scan at evenly spaced directions round a turn, averaged over views and along its rows.
pub(super) struct Turn<'a, T> {
    rotation: &'a Rotation<'a, T>,
    frames: &'a [T],
    /// For each direction, 1 if it has a frame and 0 if it lies in a gap.
    is_seen: &'a [T],
    /// How many directions further on a ray's opposite lies, for each half cell from `(cols − 1) / 2` before the axis.
    across: &'a [T],
    /// The blur's half width in cells, which keeps a feature overlapping itself from one direction to the next.
    pub blur: usize,
    profiles: Profiles,
}

impl<'a, T: Real> Turn<'a, T> {
    pub const fn storage_len([views, rows, cols]: [usize; 3]) -> usize {
        let directions = most_directions(views);
        let frames = directions.saturating_mul(rows).saturating_mul(cols);
        let across = cols.saturating_mul(2);
        total([frames, directions, across, cols])
    }

    /// Averages the views over `arc`, which is no less than the rotation's least.
    pub fn new(rotation: &'a Rotation<'a, T>, arc: f64, mut work: Workspace<'a, T>) -> Result<Self> {
        let cols = rotation.detector.cols();
        let cells = rotation.detector.cell_count();
        let directions = (2 * libm::round(PI / arc) as usize).clamp(2, most_directions(rotation.order.len()));
        let blur = (libm::round(arc * cols as f64 / 8.0) as usize).clamp(1, cols.div_ceil(16));
        let frames = work.take(directions * cells)?;
        let is_seen = work.take(directions)?;
        let across = work.take(2 * cols)?;
        for (halves, across) in across.iter_mut().enumerate() {
            let fan_angle = rotation.fan_angle((halves as f64 + 1.0 - cols as f64) / 2.0);
            *across = T::of((directions as f64 * (0.5 - fan_angle / PI)).clamp(0.0, directions as f64 - 1.0));
        }
        let spare = work.take(cols)?;
        let mut profiles = Profiles::default();
        for (direction, (frame, is_seen)) in frames.chunks_mut(cells).zip(is_seen.iter_mut()).enumerate() {
            rotation.executor.call_hook();
            *is_seen = T::zero();
            if !rotation.resample(TAU * direction as f64 / directions as f64 - rotation.overhang, arc, frame) {
                continue;
            }
            *is_seen = T::one();
            for row in frame.chunks_mut(cols) {
                running_mean(blur, row, spare);
                running_mean(blur, spare, row);
                profiles.add(row);
            }
        }
        Ok(Self { rotation, frames, is_seen, across, blur, profiles })
    }

    pub fn cols(&self) -> usize {
        self.rotation.detector.cols()
    }

    pub fn is_full(&self) -> bool {
        self.rotation.is_full()
    }

    /// That of all rays, each about its row's mean.
    pub fn variance(&self) -> f64 {
        self.profiles.variance()
    }

    /// Whether the object lies within the detector in every direction.
    pub fn is_whole(&self) -> bool {
        self.profiles.highest_end < 0.5 * libm::sqrt(self.profiles.variance())
    }

    /// The columns that have a mirror image on the detector for this trial, and for all within `slack` of it. The outermost are
    /// left out, since their blur lacks what lies beyond them.
    pub fn columns(&self, trial: usize, slack: usize) -> Range<usize> {
        let rim = self.blur / 2;
        let first = (trial + slack + 1).saturating_sub(self.cols());
        let end = (trial + 1).saturating_sub(slack).min(self.cols());
        first + rim..end.saturating_sub(rim)
    }

    /// The mismatch as a share of the variance. Air agrees with air about any centre, so a little is added to both.
    pub fn score(&self, agreement: &Agreement, columns: &Range<usize>) -> f64 {
        let floor = 1e-4 * self.profiles.variance() * self.cols() as f64 / (columns.len() + 1) as f64;
        (agreement.mismatch + floor) / (agreement.variance + floor)
    }

    /// Holds some columns against their opposites about the centre `trial / 2`, in at most `most` directions.
    pub fn compare(&self, trial: usize, columns: &Range<usize>, most: usize) -> Agreement {
        self.rotation.executor.call_hook();
        let cols = self.cols();
        let cells = self.rotation.detector.cell_count();
        let directions = self.is_seen.len();
        let stride = self.blur.div_ceil(2);
        let wrapped = |direction: usize| if direction < directions { direction } else { direction - directions };
        let is_seen = |direction: usize| self.is_seen[wrapped(direction)] > T::zero();
        let across = |col: usize| self.across[(2 * col + cols).saturating_sub(trial + 1)].wide();
        // Each pair is taken from its earlier ray only.
        let with_opposite = if self.is_full() {
            directions
        } else {
            let seen = (self.rotation.span + 2.0 * self.rotation.overhang + ROUNDING) / TAU * directions as f64;
            (seen - across(columns.end.saturating_sub(1)) + 1.0) as usize
        };
        let mut mismatch = 0.0;
        let mut variance = 0.0;
        let mut count = 0.0;
        for direction in (0..with_opposite).step_by(with_opposite.div_ceil(most).max(1)).filter(|&own| is_seen(own)) {
            for start in (0..cells).step_by(cols) {
                let row = |direction: usize| &self.frames[wrapped(direction) * cells + start..][..cols];
                let mut pairs = Pairs::default();
                let mut first = columns.start;
                while first < columns.end {
                    // The opposites of a run of columns lie between the same two directions.
                    let steps = across(first) as usize;
                    let is_exact = across(first) == steps as f64;
                    let is_alike =
                        |col: usize| if is_exact { across(col) == steps as f64 } else { across(col) > steps as f64 };
                    let count =
                        leading((columns.end - first).div_ceil(stride), |number| is_alike(first + number * stride));
                    let before = direction + steps;
                    let after = before + usize::from(!is_exact);
                    let [own, earlier, later] = [direction, before, after].map(row);
                    for col in (0..if is_seen(before) && is_seen(after) { count } else { 0 })
                        .map(|number| first + number * stride)
                    {
                        let mut other = earlier[trial - col].wide();
                        if !is_exact {
                            other += (across(col) - steps as f64) * (later[trial - col].wide() - other);
                        }
                        pairs.add(own[col].wide(), other);
                    }
                    first += count * stride;
                }
                let Pairs { own, other, .. } = pairs;
                if pairs.count > 1.0 {
                    mismatch += pairs.squared_differences - (own - other) * (own - other) / pairs.count;
                    variance += pairs.squares - (own * own + other * other) / pairs.count;
                    count += pairs.count - 1.0;
                }
            }
        }
        // A full turn meets each pair twice.
        let repeats = (2 * self.blur + 1) as f64 / stride as f64 * if self.is_full() { 2.0 } else { 1.0 };
        let per_pair = 1.0 / f64::max(count, 1.0);
        Agreement { mismatch: mismatch * per_pair, variance: variance * per_pair, samples: count / repeats }
    }
}

/// How many of the numbers below `count` pass a test, if those come first and include 0.
fn leading(count: usize, passes: impl Fn(usize) -> bool) -> usize {
    let mut passing = 1;
    let mut failing = count + 1;
    while failing - passing > 1 {
        let middle = (passing + failing) / 2;
        if passes(middle - 1) { passing = middle } else { failing = middle }
    }
    passing
}

/// The mean of the cells within `reach`, with the row's ends repeated.
fn running_mean<T: Real>(reach: usize, row: &[T], means: &mut [T]) {
    let at = |col: usize| row[col.saturating_sub(reach).min(row.len() - 1)].wide();
    let mut sum: f64 = (0..2 * reach).map(at).sum();
    for (col, mean) in means.iter_mut().enumerate() {
        sum += at(col + 2 * reach);
        *mean = T::of(sum / (2 * reach + 1) as f64);
        sum -= at(col);
    }
}
