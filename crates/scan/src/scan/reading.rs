//! A scan in a file as a source of line integrals.

use std::borrow::Cow;
use std::ops::Range;

use raysum::analytic::Padding;
use raysum::{Executor, sinogram};

use super::file::Scan;
use crate::error::{Result, fail};
use crate::geometry::owned::ScanGeometry;
use crate::hardening;
use crate::machine::{Machine, Number};
use crate::options::recon::RunOptions;
use crate::options::values::ArrayPath;
use crate::prepare::band::Band;
use crate::prepare::findings::{Mended, Projections, Survey};
use crate::prepare::{rings, survey};
use crate::read::reader::ReadingBytes;
use crate::record::facts::Record;
use crate::run::Run;
use crate::source::{Holding, Rays, Source};

impl Scan {
    /// The line integrals of some views and rows of the [geometry](Self::geometry). They have weights if those are `weighted` and
    /// the file holds counts or transmissions. A value is the same whatever part it is read in.
    pub fn read<T: Number>(
        &mut self,
        views: Range<usize>,
        rows: Range<usize>,
        weighted: bool,
        options: &RunOptions,
    ) -> Result<(Projections<T>, Record)> {
        let mut unobserved = ();
        let mut run = Run::new(options, &mut unobserved)?;
        let survey = self.survey.clone().map_or_else(|| self.settle(&mut run), Ok)?;
        let [all_views, all_rows, cols] = self.geometry.geometry()?.data_shape();
        if views.is_empty() || rows.is_empty() || views.end > all_views || rows.end > all_rows {
            fail!("the scan has no views {views:?} or rows {rows:?}");
        }
        let mut reading = Reading::<T>::new(self, survey);
        let held = if reading.needs_all_views() { 0..all_views } else { views.clone() };
        let cells = rows.len() * cols;
        let keep = |values: Cow<[T]>| {
            let mut values = values.into_owned();
            values.truncate((views.end - held.start) * cells);
            values.drain(..(views.start - held.start) * cells);
            values.shrink_to_fit();
            values
        };
        let Rays { data, weights } = reading.read(held.clone(), rows, weighted, &mut run.machine)?;
        let projections = Projections { data: keep(data), weights: weights.map(keep) };
        reading.finish(&mut run);
        run.heed_warnings()?;
        Ok((projections, run.record))
    }
}

/// One pass over some rows of a scan, in their order.
pub struct Reading<'a, T> {
    scan: &'a mut Scan,
    survey: Survey,
    /// The rows last read, which FBP asks for again with each batch of views.
    band: Option<(Range<usize>, Band<T>)>,
    mended: Mended,
    /// The first cropped row that has not been counted in `mended`. The slabs of a cone share rows.
    counted: usize,
}

impl<'a, T: Number> Reading<'a, T> {
    pub fn new(scan: &'a mut Scan, survey: Survey) -> Self {
        Self { scan, survey, band: None, mended: Mended::default(), counted: 0 }
    }

    /// Records what was done to the rows read, and warns of what was mended.
    pub fn finish(self, run: &mut Run<T>) {
        run.warn(self.mended.warnings());
        run.record.data = Some(self.scan.reader.facts(&self.survey, self.mended));
    }

    /// The steps that need the geometry, from the rows that were `read` to those that are `wanted`. Stripes go first, while they are
    /// still narrow.
    fn correct(
        &self,
        Projections { data, weights }: &mut Projections<T>,
        read: Range<usize>,
        wanted: Range<usize>,
        executor: Executor,
    ) -> Result<()> {
        let converter = &self.scan.reader.converter;
        rings::remove(&converter.options, &self.scan.geometry, read.clone(), data, executor)?;
        if let Some(phase) = converter.phase {
            phase.apply(read.len(), data, executor)?;
            let cols = self.scan.geometry.detector.cols();
            let kept = (wanted.start - read.start) * cols..(wanted.end - read.start) * cols;
            weights
                .iter_mut()
                .chain([&mut *data])
                .for_each(|frames| keep_of_each(frames, read.len() * cols, kept.clone()));
        }
        match converter.polynomial(&self.survey) {
            [] => Ok(()),
            polynomial => Ok(sinogram::apply_polynomial(polynomial, data, executor)?),
        }
    }

    fn take_band(&mut self, rows: &Range<usize>, machine: &mut Machine) -> Result<Band<T>> {
        if let Some((_, band)) = self.band.take().filter(|(held, _)| held == rows) {
            return Ok(band);
        }
        let crop = self.scan.reader.converter.crop;
        let band = self.scan.reader.band(rows, self.counted, &self.survey, machine)?;
        let fresh = band.dead.chunks(crop.cols.len()).take(band.fresh.end).skip(band.fresh.start);
        self.mended.dead_pixels += fresh.flatten().filter(|&&is_dead| is_dead).count();
        self.counted = self.counted.max(crop.unbinned(rows).end);
        Ok(band)
    }
}

impl<T: Number> Source<T> for Reading<'_, T> {
    fn geometry(&self) -> &ScanGeometry {
        &self.scan.geometry
    }

    fn is_2d(&self) -> bool {
        self.scan.is_2d()
    }

    fn may_grow(&self) -> bool {
        self.scan.stated.size.is_empty()
    }

    fn has_weights(&self) -> bool {
        self.scan.reader.converter.has_weights()
    }

    fn weights_are_counts(&self) -> bool {
        self.has_weights() && self.scan.reader.converter.keeps_counts
    }

    fn needs_all_views(&self) -> bool {
        self.scan.reader.converter.options.rings
    }

    fn halo(&self) -> usize {
        self.scan.reader.converter.phase.map_or(0, |phase| phase.halo())
    }

    fn is_file(&self) -> bool {
        true
    }

    fn is_surveyed(&self) -> bool {
        true
    }

    fn padding(&self) -> Result<Padding> {
        Ok(if self.survey.is_truncated { Padding::Edge } else { Padding::Zero })
    }

    fn bytes(&self, holding: Holding, executor: Executor) -> ReadingBytes {
        let reader = &self.scan.reader;
        let phase = reader.converter.phase;
        let rows = phase.map_or(holding.rows, |phase| phase.most_rows(holding.rows));
        let mut bytes = reader.bytes([holding.views, rows], holding.is_weighted, size_of::<T>(), executor);
        bytes.held += phase.map_or(0, |phase| phase.scratch_len::<T>(rows, executor)) as u128 * size_of::<T>() as u128;
        if reader.converter.options.finds_beam_hardening {
            let crop = reader.converter.crop;
            bytes.before += hardening::bytes([reader.views.len(), crop.rows.len().min(survey::ROWS), crop.cols.len()]);
        }
        if holding.has_marks {
            // The marks are held as they are stored, and binned.
            let stored_cells =
                holding.rows * self.scan.geometry.detector.cols() * reader.converter.crop.cells_per_bin();
            bytes.held += 2 * (reader.views.len() * size_of::<f32>()) as u128 * stored_cells as u128;
        }
        bytes
    }

    fn read(
        &mut self,
        views: Range<usize>,
        rows: Range<usize>,
        wanted: bool,
        machine: &mut Machine,
    ) -> Result<Rays<'_, T>> {
        let read = self.scan.reader.converter.rows_read(&rows);
        let band = self.take_band(&read, machine)?;
        let is_last = views.end + self.survey.lost_views.len() == self.scan.reader.views.len();
        let (mut projections, mended) = self.scan.reader.read(&band, views, &self.survey, wanted, machine)?;
        self.mended += mended;
        self.band = (!is_last).then_some((read.clone(), band));
        machine.compute(|executor| self.correct(&mut projections, read, rows, executor))?;
        Ok(Rays { data: projections.data.into(), weights: projections.weights.map(Cow::from) })
    }

    fn marks(&self, file: &ArrayPath, rows: &Range<usize>) -> Result<Vec<f32>> {
        self.scan.reader.marks(file, rows, &self.survey.lost_views)
    }
}

/// Shortens each frame of so many `cells` to those that are `kept`.
fn keep_of_each<T: Copy>(frames: &mut Vec<T>, cells: usize, kept: Range<usize>) {
    let count = frames.len() / cells;
    for frame in 0..count {
        frames.copy_within(frame * cells + kept.start..frame * cells + kept.end, frame * kept.len());
    }
    frames.truncate(count * kept.len());
    frames.shrink_to_fit();
}
