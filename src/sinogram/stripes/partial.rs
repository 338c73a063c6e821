//! Stripes that come and go, because a cell fails for a while or only at some intensities.
//!
//! Only what changes over the views is looked at. What is left of such a stripe is steady, and the later stages take it.

use core::ops::RangeInclusive;

use super::edges::{self, Runs};
use super::lines::{self, column, median, median_of, reflected, running_median};
use super::row::{GROUPS, ROUNDING, Row};
use crate::{Real, Result, Workspace};

/// The lines of scratch: two tables, and four more.
pub const LINES: usize = 2 * GROUPS + 4;
/// A jump must last for over half of so many groups. Few edges of an object linger as long.
const WINDOW: usize = 11;
/// How many times the power of its neighbours' lasting jumps an edge must have.
const CONTRAST: f64 = 16.0;
/// How many times as long as beside it a jump of that size must last at the edge. The shadow of a wire lingers where it turns round,
/// but it comes and goes through the neighbouring columns.
const DWELL: f64 = 3.5;
/// Within about so many columns of the axis, in half a turn, a wire lingers for long enough. So there that factor rises steeply.
const NEAR: f64 = 80.0;

pub fn remove<T: Real>(row: &Row, means: &mut [T], mut work: Workspace<T>) -> Result<()> {
    let groups = means.len() / row.cols;
    if groups <= WINDOW {
        return Ok(());
    }
    let len = row.cols - 1;
    let [jumps, lasting] = lines::take(&mut work, groups * len)?;
    let [usual, differences, power, open] = lines::take(&mut work, len)?;

    // The mean view holds every steady stripe, so that without it they hide no other.
    for (line, jumps) in means.chunks(row.cols).zip(jumps.chunks_mut(len)) {
        edges::differences(line, jumps);
    }
    lines::mean_line(jumps, usual);
    lines::subtract_line(jumps, usual);
    for jumps in jumps.chunks_mut(len) {
        differences.copy_from_slice(jumps);
        edges::jumps(differences, jumps);
    }
    usual.iter_mut().enumerate().for_each(|(edge, usual)| *usual = median_of(column(jumps, len, edge)));
    lines::subtract_line(jumps, usual);

    power.fill(T::zero());
    for (group, lasting) in lasting.chunks_mut(len).enumerate() {
        let first = group.saturating_sub(WINDOW / 2).min(groups - WINDOW);
        let near: [&[T]; WINDOW] = core::array::from_fn(|k| &jumps[(first + k) * len..][..len]);
        for edge in 0..len {
            lasting[edge] = median::<T, WINDOW>(core::array::from_fn(|k| near[k][edge]));
        }
        power.iter_mut().zip(&*lasting).for_each(|(power, &jump)| *power += jump * jump);
    }
    let changes = Changes { jumps, lasting, power };
    for (edge, open) in open.iter_mut().enumerate() {
        *open = if changes.is_fault(edge, row) { T::one() } else { T::zero() };
    }

    // The two edges of a stripe need agree only in how they change.
    lines::mean_line(lasting, usual);
    lines::subtract_line(lasting, usual);
    Runs { jumps: &*lasting, widest: row.widest, closure: 0.4 }.for_each(open, |run, open| {
        let width = run.end() - run.start();
        if ![*run.start(), *run.end()].into_iter().any(|edge| sways(row, lasting, edge, width)) {
            subtract(run.clone(), open, jumps, means);
        }
        open[run].fill(T::zero());
    });
    Ok(())
}

/// How the jump at each edge departs from its usual size.
struct Changes<'a, T> {
    /// `[group, edge]`.
    jumps: &'a [T],
    /// Their running median over [`WINDOW`] groups.
    lasting: &'a [T],
    /// For each edge, the sum of the squares of that.
    power: &'a [T],
}

impl<T: Real> Changes<'_, T> {
    fn is_fault(&self, edge: usize, row: &Row) -> bool {
        let len = self.power.len();
        let power = self.power[edge].wide() * row.strength * row.strength;
        let beside = |distance: usize| [edge.saturating_sub(distance), (edge + distance).min(len - 1)];
        let stands_out =
            |side: usize| power > CONTRAST * (running_median(self.power, side, 9).wide() + ROUNDING * ROUNDING);
        if !beside(5).into_iter().all(stands_out) {
            return false;
        }
        let peak = column(self.lasting, len, edge)
            .fold(T::zero(), |peak, jump| if jump.abs() > peak.abs() { jump } else { peak });
        // A strong edge of the object that passes counts for no more than the fault itself would, and noise for nothing.
        let power_at = |other: usize| {
            let shares = column(self.jumps, len, other)
                .map(|jump| (jump / peak).min(T::one()))
                .filter(|&share| share > T::of(0.35));
            shares.fold(T::zero(), |sum, share| sum + share * share) * peak * peak
        };
        let power_about = |side: usize| median_of((side..side + 5).map(|other| power_at(reflected(other, 2, len))));
        let nearness = NEAR / (row.radius(edge as f64 + 0.5) * row.half_turns * row.half_turns).max(1.0);
        let dwell = DWELL + nearness * nearness;
        beside(3).into_iter().all(|side| power > dwell * power_about(side).wide())
    }
}

/// Whether an edge across the axis changes in step with this one, as the walls of a tube do that is a little off the axis. Such a
/// wall is found within about its own `width` of the mirror image.
fn sways(row: &Row, lasting: &[impl Real], edge: usize, width: usize) -> bool {
    let len = row.cols - 1;
    let Some(place) = row.mirror(edge as f64 + 1.0, 0).map(|place| (place + 0.5) as usize) else { return false };
    let product = |a: usize, b: usize| {
        column(lasting, len, a).zip(column(lasting, len, b)).map(|(a, b)| (a * b).wide()).sum::<f64>()
    };
    let own = product(edge, edge);
    let reach = width.clamp(3, 8);
    (place.saturating_sub(reach)..(place + reach + 1).min(len)).any(|other| {
        let power = product(other, other);
        let shared = product(edge, other);
        power > 0.1 * own && shared * shared > 0.3 * own * power
    })
}

/// Subtracts from each group the stripe between the open edges of a run, as the mean of its heights from the left and from the right.
fn subtract<T: Real>(run: RangeInclusive<usize>, open: &[T], jumps: &[T], means: &mut [T]) {
    let len = open.len();
    let groups = jumps.len() / len;
    for (group, line) in means.chunks_mut(len + 1).enumerate() {
        // The median of three groups keeps when the stripe starts and stops, and drops the edges of the object that cross it.
        let jump =
            |edge: usize| open[edge] * median([0, 1, 2].map(|k| jumps[reflected(group + k, 1, groups) * len + edge]));
        let mut height = T::of(-0.5) * run.clone().fold(T::zero(), |sum, edge| sum + jump(edge));
        for edge in *run.start()..*run.end() {
            height += jump(edge);
            line[edge + 1] -= height;
        }
    }
}
