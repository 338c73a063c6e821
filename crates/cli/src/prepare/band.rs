//! Some detector rows: their fields and dead cells, and the way from their counts to mended line integrals.

use std::ops::Range;

use raysum::Executor;
use raysum::sinogram::{self, DEFAULT_FLOOR};
use raysum_io::Span;

use super::{Preparation, Tally};
use crate::args::{DataKind, NanPolicy};
use crate::failure::{Failure, Result};
use crate::runner::{Number, Runner};

/// The rows that mending reads on each side: a neighbour, and that one's own.
const HALO: usize = 2;
/// The views in which faulty cells are looked for.
const SAMPLE: usize = 32;

pub struct Band<T> {
    /// Among the cropped rows.
    pub(super) rows: Span,
    /// The places among those of the rows that were asked for, and of those among them that no earlier band had.
    pub(super) own: Range<usize>,
    fresh: Range<usize>,
    flat: Vec<T>,
    dark: Vec<T>,
    dead: Vec<bool>,
}

impl Preparation {
    pub(super) fn halo(&self) -> usize {
        if self.mends() { HALO } else { 0 }
    }

    pub(super) fn sample(&self) -> Span {
        Span::new(0..if self.mends_outliers() { self.views.len() } else { 0 }, self.views.len().div_ceil(SAMPLE))
    }

    /// Prepares to read some binned rows.
    pub fn band<T: Number>(&mut self, rows: &Range<usize>, runner: &mut Runner) -> Result<Band<T>> {
        let (own, all, cols, mut halo) =
            (self.crop.unbinned(rows), self.crop.rows.len(), self.crop.cols.len(), self.halo());
        loop {
            let held = own.start.saturating_sub(halo)..all.min(own.end + halo);
            let mut band = self.fields::<T>(Span::new(held.clone(), 1), held.len() == all)?;
            if !self.sample().is_empty() && band.dead.contains(&false) {
                let mut sample = self.read_raw::<T>(self.sample(), band.rows)?;
                runner.compute(|executor| self.find_faulty(&mut band, &mut sample, executor))?;
            }
            // A dead row is filled in from the nearest live ones, however far they are.
            let is_lost = |row: usize| !band.dead[row * cols..][..cols].contains(&false);
            let is_open = |rows: Range<usize>| halo > 0 && rows.into_iter().any(is_lost);
            let edge = HALO.min(held.len());
            if held.start > 0 && is_open(0..edge) || held.end < all && is_open(held.len() - edge..held.len()) {
                halo *= 2;
                continue;
            }
            band.own = own.start - held.start..own.end - held.start;
            band.fresh = self.tally.next_row.clamp(own.start, own.end) - held.start..band.own.end;
            self.tally.next_row = self.tally.next_row.max(own.end);
            let fresh = band.dead.iter().take(band.fresh.end * cols).skip(band.fresh.start * cols);
            self.tally.dead_pixels += fresh.filter(|&&dead| dead).count();
            return Ok(band);
        }
    }

    /// Reads the fields of some rows. That all their cells are dead is an error only if they `must_live`.
    pub(super) fn fields<T: Number>(&mut self, rows: Span, must_live: bool) -> Result<Band<T>> {
        let (part, size) = ([self.crop.rows.part(rows), self.crop.cols], [self.crop.cols.len(), rows.len()]);
        let broken = (self.args.nan == NanPolicy::Fill).then(T::zero);
        let flat = self.flat.mean(&mut self.input, part, self.survey.white.unwrap_or(1.0), broken)?;
        let dark = self.dark.mean(&mut self.input, part, 0.0, broken)?;
        let mut dead = vec![false; if self.mends() { size[0] * size[1] } else { 0 }];
        if self.kind == DataKind::Counts
            && let Err(error) = sinogram::mark_dead_cells(size, &flat, &dark, &mut dead)
        {
            if must_live {
                return Err(Failure::from(error).advise("are --flat and --dark swapped, or out of range?"));
            }
            dead.fill(true);
        }
        Ok(Band { rows, own: 0..rows.len(), fresh: 0..0, flat, dark, dead })
    }

    /// Adds the cells that fail in some raw views to the band's dead ones. This uses up the views.
    pub(super) fn find_faulty<T: Number>(&self, band: &mut Band<T>, views: &mut [T], executor: Executor) -> Result<()> {
        let size = [self.crop.cols.len(), band.rows.len()];
        if self.args.nan == NanPolicy::Fill {
            sinogram::mark_not_finite(views, &mut vec![false; views.len()])?;
        }
        if self.kind != DataKind::LineIntegrals {
            sinogram::to_line_integrals(size, &band.flat, &band.dark, DEFAULT_FLOOR, views, executor)?;
        }
        Ok(sinogram::mark_faulty_cells(size, views, &mut band.dead)?)
    }

    /// Turns raw frames into mended line integrals. It hands back `photons`, filled with their weights.
    pub(super) fn convert<'a, T: Number>(
        &self,
        band: &Band<T>,
        frames: &mut [T],
        mut photons: Option<&'a mut [T]>,
        tally: &mut Tally,
        executor: Executor,
    ) -> Result<Option<&'a mut [T]>> {
        if !self.mends() {
            return Ok(photons);
        }
        let (size @ [cols, _], cells) = ([self.crop.cols.len(), band.rows.len()], band.dead.len());
        let fresh = (0..frames.len())
            .step_by(cells)
            .map(|start| start + band.fresh.start * cols..start + band.fresh.end * cols);
        let marked =
            |marks: &[bool]| fresh.clone().map(|part| marks[part].iter().filter(|&&mark| mark).count()).sum::<usize>();
        let mut marks = band.dead.repeat(frames.len() / cells);
        let dead = marked(&marks);
        if self.args.nan == NanPolicy::Fill {
            sinogram::mark_not_finite(frames, &mut marks)?;
        }
        let unread = marked(&marks);
        if self.kind != DataKind::LineIntegrals {
            if let Some(photons) = photons.as_deref_mut() {
                sinogram::count_weights(size, &band.flat, &band.dark, frames, photons)?;
            }
            sinogram::to_line_integrals(size, &band.flat, &band.dark, DEFAULT_FLOOR, frames, executor)?;
        }
        if self.mends_outliers() {
            // What is known to be wrong must not count as a neighbour. Rows that lie apart are no neighbours either.
            if marks.contains(&true) {
                sinogram::fill_marked(size, &marks, frames, executor)?;
            }
            sinogram::mark_outliers(
                if band.rows.step() == 1 { size } else { [cols, 1] },
                frames,
                &mut marks,
                executor,
            )?;
        }
        sinogram::fill_marked(size, &marks, frames, executor)?;
        for (weight, _) in
            photons.iter_mut().flat_map(|photons| photons.iter_mut().zip(&marks)).filter(|(_, mark)| **mark)
        {
            *weight = T::zero();
        }
        let floored = -T::of(DEFAULT_FLOOR).ln();
        tally.floored +=
            fresh.clone().map(|part| frames[part].iter().filter(|&&ray| ray >= floored).count()).sum::<usize>();
        tally.samples += fresh.clone().map(|part| part.len()).sum::<usize>();
        (tally.not_finite, tally.outliers) =
            (tally.not_finite + unread - dead, tally.outliers + marked(&marks) - unread);
        Ok(photons)
    }
}
