//! The way from the stored values of some detector rows to their mended line integrals.

use std::ops::Range;

use rayon::prelude::*;
use raysum::Executor;
use raysum::sinogram::{self, Binning, DEFAULT_FLOOR};
use raysum_io::{Span, memory};

use super::band::{Band, Fields, NO_SIGNAL};
use super::findings::{Mended, Projections, Survey};
use super::phase::Retrieval;
use super::{field_faults, photons, zingers};
use crate::error::{Error, Result};
use crate::geometry::crop::Crop;
use crate::machine::Number;
use crate::message::message;
use crate::options::scan::DataOptions;
use crate::options::values::{DataKind, NanPolicy, OutlierPolicy};

/// The rows that mending reads on each side: a neighbour, and that one's own.
pub const HALO: usize = 2;
/// The views in which faulty cells are looked for.
const SAMPLE: usize = 32;

/// The steps that the options ask for.
#[derive(Clone, Debug)]
pub struct Converter {
    pub options: DataOptions,
    pub kind: DataKind,
    pub crop: Crop,
    /// Whether low counts are their own weights, for a method that follows their likelihood. Otherwise they are steadied.
    pub keeps_counts: bool,
    /// There is none until the geometry is known.
    pub phase: Option<Retrieval>,
}

impl Converter {
    /// Whether the input tells how many photons each ray had, and the user wants that used.
    pub fn has_weights(&self) -> bool {
        !self.options.unweighted && self.kind != DataKind::LineIntegrals
    }

    pub fn fills_nan(&self) -> bool {
        self.options.nan == NanPolicy::Fill
    }

    pub fn mends_outliers(&self) -> bool {
        self.options.outliers.map_or(self.kind != DataKind::LineIntegrals, |policy| policy == OutlierPolicy::Mend)
    }

    /// Whether anything may be filled in from neighbours.
    pub fn mends(&self) -> bool {
        self.kind != DataKind::LineIntegrals || self.mends_outliers() || self.fills_nan()
    }

    pub fn halo(&self) -> usize {
        if self.mends() { HALO } else { 0 }
    }

    /// The binned rows that are read to make these.
    pub fn rows_read(&self, rows: &Range<usize>) -> Range<usize> {
        self.phase.map_or(rows.clone(), |phase| phase.widened(rows))
    }

    /// The places, among so many views, of those in which faulty cells are looked for.
    pub fn sample(&self, views: usize) -> Span {
        Span::new(0..if self.mends_outliers() { views } else { 0 }, views.div_ceil(SAMPLE))
    }

    /// The polynomial for beam hardening, as it is given or was found. It is empty if there is none.
    pub fn polynomial<'a>(&'a self, survey: &'a Survey) -> &'a [f64] {
        if self.options.finds_beam_hardening { &survey.beam_hardening } else { &self.options.beam_hardening }
    }

    /// The frames that are worked on at once, so that their marks take little memory.
    pub fn group_len(cells: usize, executor: Executor) -> usize {
        ((1 << 18) / cells).max(2 * executor.thread_count())
    }

    /// A band with these fields, where the level `white` stands for a flat one that is absent. That all its cells are dead is an
    /// error only if they `must_live`.
    pub fn band<T: Number>(
        &self,
        rows: Span,
        fields: Fields<T>,
        white: Option<f64>,
        must_live: bool,
    ) -> Result<Band<T>> {
        let Fields { flat, dark, drift } = fields;
        let flat = flat.unwrap_or_else(|| vec![T::of(white.unwrap_or(1.0))]);
        let size = [self.crop.cols.len(), rows.len()];
        let mut dead = vec![false; if self.mends() { size[0] * size[1] } else { 0 }];
        if self.kind == DataKind::Counts
            && let Err(error) = sinogram::mark_dead_cells(size, &flat, &dark, &mut dead)
        {
            if must_live {
                return Err(
                    Error::from(error).advise(message!("are " [flat] " and " [dark] " swapped, or out of range?"))
                );
            }
            dead.fill(true);
        }
        Ok(Band { drift, ..Band::new(rows, flat, dark, dead) })
    }

    /// Adds the cells that fail in a sample of stored views to the band's dead ones.
    pub fn find_faulty<T: Number>(&self, band: &mut Band<T>, mut sample: Vec<T>, executor: Executor) -> Result<()> {
        let size = [self.crop.cols.len(), band.rows.len()];
        if self.fills_nan() {
            zero_non_finite(&mut sample)?;
        }
        if self.kind == DataKind::Counts {
            field_faults::mark_zingers(band, size[0], &sample);
            photons::lift_zeros(band, size[0], &mut sample, executor);
        }
        if self.kind != DataKind::LineIntegrals {
            sinogram::to_line_integrals(size, &band.flat, &band.dark, DEFAULT_FLOOR, &mut sample, executor)?;
        }
        if band.keeps_dropouts {
            // A wire's shadow lingers on one cell where it turns round.
            sample.iter_mut().for_each(|ray| *ray = ray.min(T::of(NO_SIGNAL)));
        }
        Ok(sinogram::mark_faulty_cells(size, &sample, &mut band.dead)?)
    }

    /// Turns stored views of a band into the line integrals of its own rows, in the same memory. `numbers` are those of the views in
    /// the file. `air` has a level for each view, or is empty. They have weights if those are `wanted` and there are any.
    pub fn convert<T: Number>(
        &self,
        band: &Band<T>,
        mut data: Vec<T>,
        numbers: &[usize],
        air: &[f64],
        wanted: bool,
        executor: Executor,
    ) -> Result<(Projections<T>, Mended)> {
        let cells = band.rows.len() * self.crop.cols.len();
        let views = data.len() / cells;
        let size = [self.crop.cols.len() / self.crop.bin[0], band.own.len() / self.crop.bin[1]];
        let binned = size[0] * size[1];
        let group = (Self::group_len(cells, executor) / executor.thread_count()).min(views);
        // Fringes cancel only in the transmission.
        let bins_transmission = self.kind != DataKind::LineIntegrals || self.phase.is_some();
        let binning = if bins_transmission { Binning::Transmission } else { Binning::Mean };
        let is_weighted = wanted && self.has_weights();
        let mut weights = is_weighted.then(|| memory::zeros("the weights", &[views, binned])).transpose()?;
        let mut own_weights = weights.iter_mut().flat_map(|all| all.chunks_mut(group * binned));
        let groups = Vec::from_iter(data.chunks_mut(group * cells).map(|frames| (frames, own_weights.next())));
        let convert = |(number, (frames, weights)): (usize, (&mut [T], Option<&mut [T]>))| -> Result<Mended> {
            let first = number * group;
            let alone = executor.single();
            let mut photons = is_weighted.then(|| memory::zeros("the weights", &[frames.len()])).transpose()?;
            let numbers = &numbers[first..][..frames.len() / cells];
            let mended = self.mend(band, frames, numbers, photons.as_deref_mut(), alone)?;
            if let Some((weights, mut photons)) = weights.zip(photons) {
                self.shrink(band, Binning::Sum, &mut photons, alone)?;
                weights.copy_from_slice(&photons[..weights.len()]);
            }
            subtract_air(air.get(first..).unwrap_or_default(), frames, cells, alone)?;
            self.shrink(band, binning, frames, alone).map(|()| mended)
        };
        let mut mended = Mended::default();
        for own in groups.into_par_iter().enumerate().map(convert).collect::<Vec<_>>() {
            mended += own?;
        }
        // Each group has shrunk to its own start.
        for first in (0..views).step_by(group).filter(|_| binned < cells) {
            let len = group.min(views - first) * binned;
            data.copy_within(first * cells..first * cells + len, first * binned);
        }
        data.truncate(views * binned);
        data.shrink_to_fit();
        Ok((Projections { data, weights }, mended))
    }

    /// Turns the stored frames of the views with these `numbers` into mended line integrals, and fills any `photons` with their weights.
    pub fn mend<T: Number>(
        &self,
        band: &Band<T>,
        frames: &mut [T],
        numbers: &[usize],
        mut photons: Option<&mut [T]>,
        executor: Executor,
    ) -> Result<Mended> {
        if !self.mends() {
            return Ok(Mended::default());
        }
        let cols = self.crop.cols.len();
        let size = [cols, band.rows.len()];
        let cells = band.dead.len();
        let fresh = band.fresh.start * cols..band.fresh.end * cols;
        let count_marked =
            |marks: &[bool]| marks.chunks(cells).map(|frame| count(&frame[fresh.clone()], |mark| mark)).sum::<usize>();

        let mut marks = band.dead.repeat(frames.len() / cells);
        let dead = count_marked(&marks);
        if self.fills_nan() {
            sinogram::mark_not_finite(frames, &mut marks)?;
        }
        let unread = if self.fills_nan() { count_marked(&marks) } else { dead };
        if self.kind == DataKind::Counts {
            photons::lift_zeros(band, cols, frames, executor);
        }
        if self.kind != DataKind::LineIntegrals {
            if let Some(photons) = photons.as_deref_mut() {
                sinogram::count_weights(size, &band.flat, &band.dark, frames, photons)?;
                if self.kind == DataKind::Counts && !self.keeps_counts {
                    photons::steady_weights(cols, photons, executor);
                }
            }
            if let Some(drift) = &band.drift {
                drift.undo(&band.dark, numbers, frames, executor);
            }
            sinogram::to_line_integrals(size, &band.flat, &band.dark, DEFAULT_FLOOR, frames, executor)?;
        }
        if self.mends_outliers() {
            // What is known to be wrong must not count as a neighbour. Rows that lie apart are no neighbours either.
            if marks.contains(&true) {
                sinogram::fill_marked(size, &marks, frames, executor)?;
            }
            let neighbourhood = if band.rows.step() == 1 { size } else { [cols, 1] };
            let known = band.keeps_dropouts.then(|| marks.clone());
            sinogram::mark_outliers(neighbourhood, frames, &mut marks, executor)?;
            for ((mark, ray), &was_marked) in marks.iter_mut().zip(&*frames).zip(known.iter().flatten()) {
                *mark &= was_marked || ray.wide() < NO_SIGNAL;
            }
            zingers::mark(&band.zingers, numbers, &mut marks);
        }
        sinogram::fill_marked(size, &marks, frames, executor)?;
        for (weight, _) in photons.unwrap_or_default().iter_mut().zip(&marks).filter(|(_, mark)| **mark) {
            *weight = T::zero();
        }

        let ceiling = -T::of(DEFAULT_FLOOR).ln();
        let floored = frames.chunks(cells).map(|frame| count(&frame[fresh.clone()], |ray| ray >= ceiling));
        let has_floor = self.kind != DataKind::LineIntegrals;
        Ok(Mended {
            samples: frames.len() / cells * fresh.len(),
            floored: if has_floor { floored.sum() } else { 0 },
            outliers: count_marked(&marks) - unread,
            not_finite: unread - dead,
            dead_pixels: 0,
        })
    }

    /// Leaves the band's own rows of each frame, binned, at the start of `frames`.
    fn shrink<T: Number>(&self, band: &Band<T>, binning: Binning, frames: &mut [T], executor: Executor) -> Result<()> {
        let cols = self.crop.cols.len();
        let cells = band.rows.len() * cols;
        let own = band.own.len() * cols;
        let count = frames.len() / cells;
        if own < cells {
            for frame in 0..count {
                let start = frame * cells + band.own.start * cols;
                frames.copy_within(start..start + own, frame * own);
            }
        }
        if self.crop.cells_per_bin() > 1 {
            let mut binned = memory::zeros("the binned frames", &[count * own / self.crop.cells_per_bin()])?;
            let size = [cols, band.own.len()];
            sinogram::bin(size, self.crop.bin, binning, &frames[..count * own], &mut binned, executor)?;
            frames[..binned.len()].copy_from_slice(&binned);
        }
        Ok(())
    }
}

pub fn zero_non_finite<T: Number>(values: &mut [T]) -> Result<()> {
    let mut marks = vec![false; values.len()];
    sinogram::mark_not_finite(values, &mut marks)?;
    Ok(())
}

/// Subtracts each frame's own level, as far as there are levels.
pub fn subtract_air<T: Number>(levels: &[f64], frames: &mut [T], cells: usize, executor: Executor) -> Result<()> {
    for (frame, &level) in frames.chunks_mut(cells).zip(levels) {
        sinogram::subtract_air(level, frame, executor.single())?;
    }
    Ok(())
}

/// Short sums in narrow numbers fill a register far better than one long count does.
fn count<T: Copy>(values: &[T], is_counted: impl Fn(T) -> bool) -> usize {
    let of_part = |part: &[T]| part.iter().fold(0_u8, |sum, &value| sum.wrapping_add(u8::from(is_counted(value))));
    values.chunks(128).map(|part| usize::from(of_part(part))).sum()
}
