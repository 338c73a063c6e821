//! Steady stripes that stand out from their surroundings, narrow or broad.
//!
//! Such a stripe is a flank that rises and another that falls as far. Its height is summed from those, so the columns beside it are
//! not touched, as they would be by any linear filter.

use core::ops::{Range, RangeInclusive};

use super::edges::{self, Runs};
use super::lines::{self, column, median_of, running_median};
use super::row::{GROUPS, ROUNDING, Row};
use crate::num::quantile;
use crate::{Real, Result, Workspace};

/// The lines of scratch: one table, and seven more.
pub const LINES: usize = GROUPS + 7;
/// How many times its median deviation over the groups a flank must be high.
const STEADINESS: f64 = 1.75;
/// A flank with this share of its mirror image across the axis may be the object's.
const MIRRORED: f64 = 0.4;
/// A stripe keeps over this share of its height in nearly every group, and also with what lies opposite taken away.
const LEFT: f64 = 0.25;
/// The edges by which a mirror image may be out of place.
const SLACK: usize = 2;

/// One search, for flanks of some width.
#[derive(Clone, Copy)]
struct Search {
    /// The levels by which the data are blurred. At 0 a flank is a single edge, and otherwise a run of edges of one sign.
    levels: u32,
    /// The edges over which the slope of the object is taken.
    trend: usize,
    /// How many times as high a flank must be as the usual jumps would add up to by chance. Stripes that stand out less are left for the dense stage.
    contrast: f64,
    /// See [`Runs::closure`].
    closure: f64,
}

const SEARCHES: [Search; 3] = [
    Search { levels: 0, trend: 5, contrast: 13.5, closure: 0.3 },
    Search { levels: 1, trend: 17, contrast: 8.0, closure: 0.5 },
    Search { levels: 2, trend: 41, contrast: 8.0, closure: 0.5 },
];

pub fn remove<T: Real>(row: &Row, means: &mut [T], mut work: Workspace<T>) -> Result<()> {
    for search in SEARCHES.into_iter().filter(|search| search.trend / 4 <= row.widest) {
        let mut work = work.scope();
        let flanks = if search.levels == 0 { Flanks::sharp } else { Flanks::soft }(row, search, means, &mut work)?;
        let [heights] = lines::take(&mut work, row.cols - 1)?;
        let [open] = lines::take(&mut work, row.cols - 1)?;
        flanks.measure(heights);
        open.copy_from_slice(heights);
        Runs { jumps: &*heights, widest: row.widest, closure: search.closure }.for_each(open, |run, open| {
            let is_object = flanks.may_be_object(&run, means);
            if is_object == [false; 2] {
                flanks.subtract(run.clone(), open, means);
            }
            // A stripe beside a wall may have been paired with the wall's flank. Its own stays open for its true partner.
            let spared = [usize::from(is_object == [false, true]), usize::from(is_object == [true, false])];
            open[run.start() + spared[0]..=run.end() - spared[1]].fill(T::zero());
        });
    }
    Ok(())
}

/// How the slope at each edge departs from the object's.
struct Flanks<'a, T> {
    row: &'a Row,
    search: Search,
    /// `[group, edge]`.
    jumps: &'a [T],
    /// What they have in common.
    steady: &'a [T],
    /// The usual size of that.
    usual: &'a [T],
}

impl<'a, T: Real> Flanks<'a, T> {
    fn sharp(row: &'a Row, search: Search, means: &[T], work: &mut Workspace<'a, T>) -> Result<Self> {
        let len = row.cols - 1;
        let jumps = work.take(means.len() / row.cols * len)?;
        let [steady, usual, line, spare] = lines::take(work, len)?;
        for (mean, jumps) in means.chunks(row.cols).zip(jumps.chunks_mut(len)) {
            edges::differences(mean, line);
            edges::jumps(line, jumps);
        }
        steady.iter_mut().enumerate().for_each(|(edge, steady)| *steady = median_of(column(jumps, len, edge)));
        line.iter_mut().zip(&*steady).for_each(|(size, jump)| *size = jump.abs());
        lines::coarse_median(line, 64, usual, spare);
        Ok(Self { row, search, jumps, steady, usual })
    }

    /// A long median in every group would be slow. So there the trend is a mean, and only the steady slope is held against a median.
    fn soft(row: &'a Row, search: Search, means: &[T], work: &mut Workspace<'a, T>) -> Result<Self> {
        let len = row.cols - 1;
        let groups = means.len() / row.cols;
        let jumps = work.take(groups * len)?;
        let [steady, usual, slope] = lines::take(work, len)?;
        let [line, spare] = lines::take(work, row.cols)?;
        let trend_of = |line: &[T], edge: usize| {
            let left = edge.saturating_sub(search.trend / 2);
            let right = (edge + 1 + search.trend / 2).min(len);
            (line[right] - line[left]) / T::of_index(right - left)
        };
        slope.fill(T::zero());
        for (mean, jumps) in means.chunks(row.cols).zip(jumps.chunks_mut(len)) {
            line.copy_from_slice(mean);
            (0..search.levels).for_each(|level| lines::blur(line, 1 << level, spare));
            edges::differences(line, jumps);
            for (edge, (jump, slope)) in jumps.iter_mut().zip(&mut *slope).enumerate() {
                let trend = trend_of(line, edge);
                *jump -= trend;
                *slope += trend;
            }
        }
        for (edge, (slope, size)) in slope.iter_mut().zip(&mut *usual).enumerate() {
            let jump = median_of(column(jumps, len, edge));
            *slope = *slope / T::of_index(groups) + jump;
            *size = jump.abs();
        }
        let size = quantile(usual, 0.5);
        usual.fill(size);
        for (edge, steady) in steady.iter_mut().enumerate() {
            *steady = slope[edge] - running_median(slope, edge, search.trend);
        }
        Ok(Self { row, search, jumps, steady, usual })
    }

    /// The edges of the flank that holds this one.
    fn about(&self, edge: usize) -> Range<usize> {
        let is_alike = |jump: &&T| self.search.levels > 0 && **jump * self.steady[edge] > T::zero();
        let before = self.steady[..edge].iter().rev().take_while(is_alike).count();
        let after = self.steady[edge + 1..].iter().take_while(is_alike).count();
        edge - before..edge + 1 + after
    }

    /// Overwrites `heights` with that of each flank that stands out, at its middle edge, and elsewhere with zero.
    fn measure(&self, heights: &mut [T]) {
        let len = self.steady.len();
        heights.fill(T::zero());
        let mut start = 0;
        while start < len {
            let flank = self.about(start);
            let middle = (flank.start + flank.end - 1) / 2;
            let height = sum(&self.steady[flank.clone()]);
            let size = height.wide().abs() * self.row.strength;
            let least = self.search.contrast * libm::sqrt(flank.len() as f64) * (self.usual[middle].wide() + ROUNDING);
            if size > least && size > STEADINESS * self.deviation(&flank) {
                heights[middle] = height;
            }
            start = flank.end;
        }
    }

    /// The median deviation of a flank's height over the groups.
    fn deviation(&self, flank: &Range<usize>) -> f64 {
        let heights = self.jumps.chunks(self.steady.len()).map(|jumps| sum(&jumps[flank.clone()]));
        let usual = median_of(heights.clone());
        median_of(heights.map(|height| (height - usual).abs())).wide()
    }

    /// Whether each flank at the ends of a run could be that of a tube about the axis, or of something that lingers.
    fn may_be_object(&self, run: &RangeInclusive<usize>, means: &[T]) -> [bool; 2] {
        let width = run.end() - run.start();
        let flanks = [*run.start(), *run.end()].map(|edge| self.about(edge));
        let is_opposed = |flank: &Range<usize>| self.opposed_height(flank.clone()) / self.height(flank) >= LEFT;
        if !flanks.iter().all(is_opposed) {
            return [true; 2];
        }
        if self.is_box(run, means) {
            return [false; 2];
        }
        // A rod that covers the axis never leaves it.
        let holds_axis = |center: f64| (*run.start() as f64..*run.end() as f64 + 1.0).contains(&center);
        if self.row.center.is_some_and(holds_axis) || !self.is_ever_present(&flanks) {
            return [true; 2];
        }
        flanks.map(|flank| self.is_mirrored(flank).unwrap_or(width > self.row.widest_unmirrored))
    }

    /// Whether two flanks show in nearly all groups, as those of a stripe must. What lingers for most of a scan has left in the rest.
    fn is_ever_present(&self, flanks: &[Range<usize>; 2]) -> bool {
        let share = |jumps: &[T], flank: &Range<usize>| sum(&jumps[flank.clone()]).wide() / self.height(flank);
        let groups = self.jumps.chunks(self.steady.len());
        let absences = groups.clone().filter(|jumps| share(jumps, &flanks[0]) + share(jumps, &flanks[1]) < 2.0 * LEFT);
        10 * absences.count() <= groups.len()
    }

    fn height(&self, edges: &Range<usize>) -> f64 {
        sum(&self.steady[edges.clone()]).wide()
    }

    /// The mean height of some edges in the [opposed groups](Row::opposed_groups).
    fn opposed_height(&self, edges: Range<usize>) -> f64 {
        let len = self.steady.len();
        let groups = self.row.opposed_groups(self.jumps.len() / len);
        let total: f64 = groups.clone().map(|group| sum(&self.jumps[group * len..][edges.clone()]).wide()).sum();
        total / groups.count() as f64
    }

    /// Whether the run is a box off the axis: one edge up and one down, with the same slope on either side. The shadow of a wall is
    /// none, since it trails off towards the axis.
    fn is_box(&self, run: &RangeInclusive<usize>, means: &[T]) -> bool {
        let is_about_axis = self.row.radius((run.start() + run.end() + 1) as f64 / 2.0) <= SLACK as f64;
        if self.search.levels > 0 || self.row.center.is_some() && is_about_axis {
            return false;
        }
        let [first, last] = [*run.start(), *run.end()];
        let edges = [first.saturating_sub(1), first, last, (last + 1).min(self.steady.len() - 1)];
        let slopes = means.chunks(self.row.cols).map(|line| edges.map(|edge| line[edge + 1] - line[edge]));
        let gap = median_of(slopes.clone().map(|[before, rise, fall, after]| rise + fall - before - after));
        let bend = median_of(slopes.clone().map(|[before, _, _, after]| before - after));
        let height = median_of(slopes.map(|[_, rise, fall, _]| T::of(0.5) * (rise - fall)));
        gap.abs() + bend.abs() < T::of(0.3) * height.abs()
    }

    /// Whether a flank has its mirror image across the axis, give or take a little. There is no answer if that is off the detector, or
    /// if the views do not go far enough round to show it.
    fn is_mirrored(&self, flank: Range<usize>) -> Option<bool> {
        let start = (self.row.mirror(flank.end as f64, self.search.trend / 4)? + 0.5) as usize;
        let end = (self.row.mirror(flank.start as f64, self.search.trend / 4)? + 0.5) as usize;
        let height = self.height(&flank);
        let starts = start.saturating_sub(SLACK)..=start + SLACK;
        let ends = end.saturating_sub(SLACK)..=(end + SLACK).min(self.steady.len());
        let opposites =
            starts.flat_map(|start| ends.clone().filter(move |&end| end > start).map(move |end| start..end));
        if opposites.clone().any(|edges| -self.height(&edges) / height > MIRRORED) {
            return Some(true);
        }
        // In half a turn, a tube that is a little off the axis has its mirror image only at the other end of the scan.
        let own = self.opposed_height(flank);
        let cancels = |edges: Range<usize>| (own + self.opposed_height(edges)) / height < LEFT;
        let mut near = opposites.filter(|edges| edges.start.abs_diff(start) + edges.end.abs_diff(end) <= 1);
        self.row.has_opposite_views().then(|| near.any(cancels))
    }

    /// Subtracts the stripe that the open flanks of a run bound. Its rises and its falls are both scaled to their mean, so it closes.
    fn subtract(&self, run: RangeInclusive<usize>, heights: &[T], means: &mut [T]) {
        let own = &heights[run.clone()];
        let rise = own.iter().fold(T::zero(), |sum, &height| sum + height.max(T::zero()));
        let fall = rise - sum(own);
        let span = self.about(*run.start()).start..self.about(*run.end()).end;
        let mut flanks = run.filter(|&edge| !heights[edge].is_zero()).map(|edge| self.about(edge)).peekable();
        let mut height = T::zero();
        for edge in span.start..span.end - 1 {
            flanks.next_if(|flank| flank.end <= edge);
            if flanks.peek().is_some_and(|flank| flank.contains(&edge)) {
                let jump = self.steady[edge];
                height += jump * T::of(0.5) * (rise + fall) / if jump > T::zero() { rise } else { fall };
            }
            means[edge + 1..].iter_mut().step_by(self.row.cols).for_each(|mean| *mean -= height);
        }
    }
}

fn sum<T: Real>(values: &[T]) -> T {
    values.iter().fold(T::zero(), |sum, &value| sum + value)
}
