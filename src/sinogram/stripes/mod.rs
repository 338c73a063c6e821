//! Stripes, which cells with a wrong response draw through a sinogram, and which become rings in the image.

mod dense;
mod edges;
mod isolated;
mod lines;
mod partial;
mod row;

use core::f64::consts::PI;

use self::row::{GROUPS, Row};
use super::normalize::check_frames;
use crate::error::check;
use crate::num::{total, vector};
use crate::{Executor, Real, Result, Workspace};

/// With fewer views or columns, nothing tells a stripe from the object.
const LEAST: usize = 8;
/// The frames that one task corrects.
const FRAMES: usize = 16;

/// Removes narrow, broad, partial and dense stripes, with no parameter to set.
///
/// A stripe stays in its columns while the object moves on. What stays of the object, such as a tube about the axis, shows on both
/// sides of the axis, and a stripe on one. Each row is averaged into 40 groups of neighbouring views, from which three kinds of
/// error are estimated in turn. Only those are subtracted, so no ray is smoothed.
///
/// | Stripes | Are found as |
/// |---|---|
/// | Partial | Edges that rise and fall together over the views, far more than their neighbours do |
/// | Isolated, narrow or broad | A steady rise and an equal fall, sharp or soft, with no mirror image about the axis |
/// | Dense, and drifting | At each of five scales, the steady detail times its Wiener gain, from the measured powers of stripes and object |
///
/// Fewer than 8 views or columns are left as they are.
///
/// ```
/// use raysum::{Executor, Workspace, sinogram::StripeFilter};
///
/// // A tube about the axis at column 31.5, and a stripe as wide as its wall.
/// let chord = |radius: f64, ray: usize| (radius.powi(2) - ((ray % 64) as f64 - 31.5).powi(2)).max(0.0).sqrt();
/// let wall = |ray: usize| chord(20.0, ray) - chord(18.0, ray);
/// let stripe = |ray: usize| if matches!(ray % 64, 3..6) { 1.0 } else { 0.0 };
/// let mut data = Vec::from_iter((0..16 * 64).map(|ray| wall(ray) + stripe(ray)));
/// let mut filter = StripeFilter::default();
/// filter.centers = &[31.5];
/// let mut buffer = vec![0.0_f64; StripeFilter::scratch_len(64, Executor::serial())];
/// filter.apply([64, 1], &mut data, Workspace::new(&mut buffer, Executor::serial()))?;
/// assert!(data.iter().enumerate().all(|(ray, left)| (left - wall(ray)).abs() < 0.01));
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StripeFilter<'a> {
    /// Above 1 more is taken for stripes, and below 1 more for the object. At 0 nothing is removed.
    pub strength: f64,
    /// An odd number of columns, over twice the widest stripe. It also vouches that whatever is so narrow and steady is a stripe,
    /// where its mirror image is not on the detector. The default is [`usual_width`](Self::usual_width), with no such promise.
    pub width: Option<usize>,
    /// For each row, the column onto which the axis projects. Without them, broad stripes stay.
    pub centers: &'a [f64],
    /// The angle that the views span, in radians. In less than the default, half a turn, more of the object stays in its columns.
    pub arc: f64,
    /// For each view, its place in the order of the angles. It is empty if they lie in that order.
    pub ranks: &'a [usize],
}

impl Default for StripeFilter<'_> {
    fn default() -> Self {
        Self { strength: 1.0, width: None, centers: &[], arc: PI, ranks: &[] }
    }
}

impl StripeFilter<'_> {
    /// A quarter of the columns, and at least 33.
    pub fn usual_width(cols: usize) -> usize {
        (cols / 4).max(32) | 1
    }

    /// Elements of workspace that [`apply`](Self::apply) needs for rows of `cols` columns: about 200 rows for each thread.
    pub fn scratch_len(cols: usize, executor: Executor) -> usize {
        let errors = cols.saturating_mul(GROUPS);
        total([errors, task_len(cols)]).saturating_mul(executor.thread_count())
    }

    /// Corrects line integrals of `[view, row, col]` in place. Each row's result depends on that row alone.
    pub fn apply<T: Real>(&self, [cols, rows]: [usize; 2], data: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let cells = check_frames("the line integrals", cols.saturating_mul(rows), data)?;
        let views = data.len() / cells;
        let executor = work.executor();
        self.check(views, rows)?;
        work.require(Self::scratch_len(cols, executor))?;
        if views < LEAST || cols < LEAST || self.strength == 0.0 {
            return Ok(());
        }
        let threads = executor.thread_count();
        let table_len = views.min(GROUPS) * cols;
        let errors = work.take(threads * table_len)?;
        let scratch = work.take(threads * task_len(cols))?;
        for first in (0..rows).step_by(threads) {
            let tasks = (first..rows).zip(errors.chunks_mut(table_len));
            executor.try_for_each_with(tasks, scratch, |(row, errors), scratch| {
                let sinogram = data.chunks(cells).map(|frame| &frame[row * cols..][..cols]);
                self.estimate(sinogram, &self.row(row, cols), errors, Workspace::new(scratch, executor.single()))
            })?;
            executor.for_each(data.chunks_mut(FRAMES * cells).enumerate(), |(task, frames)| {
                for (view, frame) in (task * FRAMES..).zip(frames.chunks_mut(cells)) {
                    let start = self.group_of(view, views) * cols;
                    for (line, errors) in frame[first * cols..].chunks_mut(cols).zip(errors.chunks(table_len)) {
                        line.iter_mut().zip(&errors[start..]).for_each(|(ray, &error)| *ray -= error);
                    }
                }
            });
        }
        vector::check_computed(executor, "the line integrals without their stripes", data)
    }

    fn check(&self, views: usize, rows: usize) -> Result<()> {
        check::non_negative("the strength of the ring filter", self.strength)?;
        check::non_negative("the arc of the views", self.arc)?;
        if let Some(width) = self.width {
            let is_valid = width >= 3 && width % 2 == 1;
            check::that(is_valid, "the width of the ring filter", width as f64, "odd, and at least 3")?;
        }
        if !self.centers.is_empty() {
            check::len("the rows' centres", rows, self.centers.len())?;
            check::all_finite("the rows' centres", self.centers)?;
        }
        if let Some(&last) = self.ranks.iter().max() {
            check::len("the views' ranks", views, self.ranks.len())?;
            check::that(last < views, "the largest rank of a view", last as f64, "less than the number of views")?;
        }
        Ok(())
    }

    fn row(&self, row: usize, cols: usize) -> Row {
        Row {
            cols,
            center: self.centers.get(row).copied(),
            widest: self.width.unwrap_or(Self::usual_width(cols)).min(cols) / 2,
            widest_unmirrored: self.width.map_or(0, |width| width / 2),
            half_turns: (self.arc / PI).min(2.0),
            // Beyond these bounds nothing more changes, and squares would overflow.
            strength: self.strength.clamp(1e-3, 1e3),
        }
    }

    fn group_of(&self, view: usize, views: usize) -> usize {
        self.ranks.get(view).copied().unwrap_or(view) * views.min(GROUPS) / views
    }

    /// Overwrites `errors`, which is `[group, col]`, with the stripes of one row.
    fn estimate<'a, T: Real>(
        &self,
        sinogram: impl ExactSizeIterator<Item = &'a [T]>,
        row: &Row,
        errors: &mut [T],
        mut work: Workspace<T>,
    ) -> Result<()> {
        self.average(sinogram, row.cols, errors);
        let peak = T::of(vector::max_abs(errors));
        if !peak.is_normal() {
            errors.fill(T::zero());
            return Ok(());
        }
        // With a peak of 1, the data's unit does not matter.
        errors.iter_mut().for_each(|mean| *mean /= peak);
        let means = work.take(errors.len())?;
        means.copy_from_slice(errors);
        partial::remove(row, means, work.scope())?;
        isolated::remove(row, means, work.scope())?;
        dense::remove(row, means, work)?;
        errors.iter_mut().zip(&*means).for_each(|(before, &after)| *before = (*before - after) * peak);
        Ok(())
    }

    /// Overwrites `means` with the mean view of each group.
    fn average<'a, T: Real>(&self, sinogram: impl ExactSizeIterator<Item = &'a [T]>, cols: usize, means: &mut [T]) {
        let views = sinogram.len();
        let mut counts = [0; GROUPS];
        means.fill(T::zero());
        for (view, line) in sinogram.enumerate() {
            let group = self.group_of(view, views);
            counts[group] += 1;
            let share = T::of_index(counts[group]).recip();
            means[group * cols..].iter_mut().zip(line).for_each(|(mean, &ray)| *mean += share * (ray - *mean));
        }
    }
}

/// The scratch with which one thread estimates the stripes of a row.
fn task_len(cols: usize) -> usize {
    let means = GROUPS;
    let stages = partial::LINES.max(isolated::LINES).max(dense::LINES);
    cols.saturating_mul(means + stages)
}

/// Elements of workspace that [`remove_stripes`] needs for views of `cols` columns, however many.
pub fn remove_stripes_scratch_len(cols: usize, _views: usize, executor: Executor) -> usize {
    StripeFilter::scratch_len(cols, executor)
}

/// The [`StripeFilter`] for a scan whose axis is not known.
///
/// It removes stripes narrower than half of `width`, an odd number. A real ring about the axis that is as thin goes too.
///
/// ```
/// use raysum::{Executor, Workspace, sinogram};
///
/// let clean: Vec<f64> = (0..16 * 32).map(|ray| f64::from(ray / 32) + 0.25 * f64::from(ray % 32)).collect();
/// let mut data: Vec<f64> = (0..).zip(&clean).map(|(ray, p)| if ray % 32 == 15 { p + 0.125 } else { *p }).collect();
/// let mut buffer = vec![0.0; sinogram::remove_stripes_scratch_len(32, 16, Executor::serial())];
/// sinogram::remove_stripes([32, 1], 9, &mut data, Workspace::new(&mut buffer, Executor::serial()))?;
/// assert!(data.iter().zip(&clean).all(|(ray, p)| (ray - p).abs() < 1e-12));
/// # Ok::<(), raysum::Error>(())
/// ```
pub fn remove_stripes<T: Real>(size: [usize; 2], width: usize, data: &mut [T], work: Workspace<T>) -> Result<()> {
    StripeFilter { width: Some(width), ..StripeFilter::default() }.apply(size, data, work)
}
