//! Do the data fit their geometry, and if not, why?
//!
//! Each usual suspect has a test of its own on the surveyed rows. They run from the gross to the fine, and each goes on from what
//! the earlier ones have found, so that one fault draws one warning.

pub mod axes;
mod center;
mod fit;
mod jitter;
pub mod moves;
mod opposites;
pub mod rows;

use std::f64::consts::PI;

use raysum::Executor;

use self::center::Lean;
use self::fit::Misfit;
use self::opposites::Opposites;
use self::rows::{LEAST_ARC, Rows};
use crate::error::Result;
use crate::record::warning::{Warning, warning};

/// Data that a coarse image leaves so much of are badly explained. Beam hardening and scatter leave a few per cent.
const BAD_MISFIT: f64 = 0.04;
/// The factors by which the other sense, and another step, must lower the squared misfit. The two senses have equally much to fit,
/// while a narrower arc is easier.
const SENSE_GAIN: f64 = 1.3;
const STEP_GAIN: f64 = 2.0;
/// From here on other steps between the views are tried, which are these multiples of the stated one.
const NOTABLE_MISFIT: f64 = 0.01;
const STEP_FACTORS: [f64; 8] = [0.5, 0.8, 0.87, 0.94, 1.07, 1.15, 1.28, 2.0];
/// In cells of the result: the deviation of the views' shifts, the error of the centre, and its change from the first row to the
/// last, from which an image visibly suffers. Cells and their interpolation blur it by about half a cell as it is.
const MOST_JITTER: f64 = 0.45;
const MOST_OFFSET: f64 = 0.5;
/// In a half turn a wrong centre does not only blur each edge, but draws a streak from it.
const MOST_OFFSET_IN_HALF_TURN: f64 = 0.35;
const MOST_LEAN: f64 = 0.6;

/// What the check found.
#[derive(Clone, Debug, Default)]
pub struct Verdict {
    /// The share of the data, noise aside, that a coarse image does not explain in the geometry as it is stated.
    pub misfit: Option<f64>,
    pub warnings: Vec<Warning>,
}

impl Verdict {
    /// The most that another order of the axes may leave, to be taken for the right one. There is none if the rows have been shown
    /// to be sinograms.
    pub fn misfit_to_beat(&self, rows: &Rows) -> Option<f64> {
        match self.misfit.filter(|_| rows.span() > LEAST_ARC) {
            // A small misfit with a known cause needs no other.
            Some(misfit) if misfit < BAD_MISFIT && !self.warnings.is_empty() => None,
            Some(misfit) => (misfit > NOTABLE_MISFIT).then_some(misfit / 2.0),
            None => Some(BAD_MISFIT / 2.0),
        }
    }
}

/// What the check is told beside the rows.
#[derive(Clone, Copy)]
pub struct Circumstances {
    /// The file's column that is the rows' first.
    pub first_col: usize,
    /// The columns that are binned into one cell of the result.
    pub bin: usize,
    /// Whether the centre has been looked for in these rows.
    pub is_center_sought: bool,
}

pub fn check(rows: Rows, circumstances: Circumstances, executor: Executor) -> Result<Verdict> {
    let stated = fit::in_plane(&rows, executor)?;
    let mut checker = Checker { rows, misfit: stated, circumstances, executor, jitter: 0.0, warnings: Vec::new() };
    checker.check_jitter();
    if checker.rows.is_circular() {
        checker.check_rotation()?;
        checker.check_step()?;
        checker.check_center()?;
        checker.check_lean();
        checker.check_rest();
    }
    Ok(Verdict { misfit: stated.map(Misfit::share), warnings: checker.warnings })
}

struct Checker {
    /// Their geometry is the best that is known so far, and `misfit` is theirs.
    rows: Rows,
    misfit: Option<Misfit>,
    circumstances: Circumstances,
    executor: Executor,
    jitter: f64,
    warnings: Vec<Warning>,
}

impl Checker {
    /// A length in cells of the result, as columns of the rows.
    fn columns(&self, cells: f64) -> f64 {
        cells * self.circumstances.bin as f64
    }

    fn check_jitter(&mut self) {
        self.jitter = jitter::deviation(&self.rows).unwrap_or(0.0);
        let jitter = self.jitter;
        if jitter > self.columns(MOST_JITTER) {
            self.warnings.push(warning!(Jitter:
                "the views are shifted sideways at random, by about {jitter:.1} columns RMS, which blurs the image; "
                [align] " finds the shifts"));
        }
    }

    /// In parallel beam the other sense fits as well, and gives the mirror image.
    fn check_rotation(&mut self) -> Result<()> {
        let is_divergent = self.rows.beam.distances().is_some();
        let Some(stated) = self.misfit.filter(|_| is_divergent) else { return Ok(()) };
        let reversed = self.rows.turned(-1.0);
        let Some(other) = fit::in_plane(&reversed, self.executor)? else { return Ok(()) };
        let is_converged = self.rows.span() > LEAST_ARC;
        let is_better =
            |one: Misfit, other: Misfit| one.is_below(other, SENSE_GAIN) || is_converged && one.is_closer_than(other);
        if is_better(stated, other) {
            return Ok(());
        }
        // A wrong centre can hide the difference, and one that was found in the wrong sense is wrong.
        let stated = stated.min(self.at_own_center(&self.rows)?);
        let other = other.min(self.at_own_center(&reversed)?);
        if is_better(other, stated) || Opposites::new(&self.rows, self.executor).is_reversed() {
            self.warnings.push(warning!(Rotation:
                "the scanner seems to have turned the other way: the data clearly fit the negatives of these angles better; "
                "change the sign of the angles, or give " [align]));
            self.rows = reversed;
            self.misfit = Some(other);
        }
        Ok(())
    }

    fn at_own_center(&self, rows: &Rows) -> Result<Option<Misfit>> {
        center::find(rows, self.executor).map_or(Ok(None), |found| fit::in_plane(&rows.centered(found)?, self.executor))
    }

    fn check_step(&mut self) -> Result<()> {
        let by_opposites = Opposites::new(&self.rows, self.executor).better_step();
        let Some(factor) = by_opposites.map_or_else(|| self.step_of_best_image(), |factor| Ok(Some(factor)))? else {
            return Ok(());
        };
        let stated_arc = self.rows.span().to_degrees();
        let arc = factor * stated_arc;
        self.warnings.push(warning!(Angles:
            "the data do not fit angles that span {stated_arc:.0} degrees, and a span of roughly {arc:.0} fits far better; "
            "check the step between the views"));
        self.rows = self.rows.turned(factor);
        // The factor is only the nearest of a few, so what is left tells nothing more.
        self.misfit = None;
        Ok(())
    }

    /// The factor on the step with which a coarse image fits far better, as when a full turn is taken for half of one.
    fn step_of_best_image(&self) -> Result<Option<f64>> {
        let span = self.rows.span();
        // The image of a limited arc converges slowly, and so leaves more.
        let notable = NOTABLE_MISFIT * (LEAST_ARC / span).max(1.0).powi(2);
        let Some(stated) = self.misfit.filter(|misfit| misfit.least() > notable) else { return Ok(None) };
        let mut best = (1.0, stated);
        for factor in STEP_FACTORS.into_iter().filter(|factor| factor * span > LEAST_ARC) {
            let turned = self.rows.turned(factor);
            // A centre that was found with the wrong step is wrong, unless both make a full turn.
            let centered = if self.circumstances.is_center_sought && span.min(factor * span) < 1.8 * PI {
                self.at_own_center(&turned)?
            } else {
                None
            };
            let misfit = fit::in_plane(&turned, self.executor)?.map(|misfit| misfit.min(centered));
            best = misfit.filter(|misfit| misfit.share() < best.1.share()).map_or(best, |misfit| (factor, misfit));
        }
        let (factor, other) = best;
        if factor == 1.0 {
            return Ok(None);
        }
        let other = other.min(self.at_own_center(&self.rows.turned(factor))?);
        let stated = stated.min(self.at_own_center(&self.rows)?);
        // A limited arc may have a wrong centre that cannot be found, and another step can hide some of that.
        let gain = if span < LEAST_ARC { STEP_GAIN.powi(3) } else { STEP_GAIN };
        Ok((other.least() < BAD_MISFIT && other.is_below(stated, gain)).then_some(factor))
    }

    fn check_center(&mut self) -> Result<()> {
        if self.circumstances.is_center_sought {
            return Ok(());
        }
        // The two ends of a half turn, which decide its centre, each have a shift of their own.
        let most = if self.rows.span() < 1.5 * PI { MOST_OFFSET_IN_HALF_TURN } else { MOST_OFFSET };
        let tolerance = self.columns(most) + 2.0 * self.jitter;
        let Some(center) = center::elsewhere(&self.rows, tolerance, self.executor) else { return Ok(()) };
        let [found, used] =
            [center, self.rows.detector.center()[0]].map(|col| col + self.circumstances.first_col as f64);
        self.warnings.push(warning!(Center:
            "the data put the centre at column {found:.1}, but {used:.1} is used; give " [center = "auto"]));
        self.rows = self.rows.centered(center)?;
        self.misfit = self.misfit.and(fit::in_plane(&self.rows, self.executor)?);
        Ok(())
    }

    /// Says how badly the data fit, if what has been named does not account for it.
    fn check_rest(&mut self) {
        // A row off the plane of a cone's source is no true sinogram, and a shift by its width would leave nothing of a view.
        let obliquity = self.rows.middle().map_or(0.0, |row| self.rows.obliquity(row));
        let tolerated = BAD_MISFIT + 6.0 * obliquity + 8.0 * self.jitter / self.rows.detector.cols() as f64;
        if let Some(misfit) = self.misfit.filter(|misfit| misfit.least() > tolerated) {
            let percent = 100.0 * misfit.share();
            self.warnings.push(warning!(Misfit:
                "the data do not fit the geometry: no image explains {percent:.0}% of them; check the angles and their order, "
                "the distances and " [center] ", or try " [align] " if the object may have moved"));
        }
    }

    fn check_lean(&mut self) {
        if let Some(Lean { degrees, columns }) = center::lean(&self.rows, self.columns(MOST_LEAN), self.executor) {
            self.warnings.push(warning!(Tilt:
                "the rotation axis leans by {degrees:.2} degrees or more: the centre moves by {columns:+.1} columns down the rows "
                "surveyed, which doubles the edges in the outer slices; " [align] " finds the roll, and "
                [detector_roll] " states it"));
        }
    }
}
