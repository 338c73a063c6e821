//! Reads what the converter and the survey work on, for any views and rows.

use std::any::Any;
use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;

use raysum::Executor;
use raysum::sinogram::{self, Binning, StripeFilter};
use raysum_io::{Center, Span, memory};

use super::decoded::{Decoded, Request};
use super::field::Field;
use super::field_kind::FieldKind;
use super::finite::{check_finite, read_finite};
use super::input::Input;
use crate::error::{Result, fail};
use crate::geometry::crop::Crop;
use crate::geometry::owned::ScanGeometry;
use crate::machine::{Machine, Number};
use crate::message::message;
use crate::options::recon::RunOptions;
use crate::options::scan::DataOptions;
use crate::options::values::{Air, ArrayPath, DataKind, FieldSource, NanPolicy};
use crate::prepare::band::{Band, Fields};
use crate::prepare::converter::{Converter, HALO};
use crate::prepare::drift::Drift;
use crate::prepare::findings::{Mended, Projections, Survey};
use crate::prepare::lost;
use crate::prepare::overview::{Extent, Overview, OverviewBytes};
use crate::prepare::survey::{self, AirRow, Pilot, PilotRows, Surveyed};
use crate::record::facts::DataFacts;

/// An input of projections, with its flat and dark fields.
#[derive(Debug)]
pub struct Reader {
    pub input: Input,
    pub converter: Converter,
    /// The views selected.
    pub views: Span,
    flat: Option<Field>,
    dark: Option<Field>,
    /// For the length of a run, the [`Decoded`] frames in its precision.
    pub decoded: Option<Box<dyn Any + Send + Sync>>,
}

/// The most memory that reading takes.
#[derive(Clone, Copy, Default)]
pub struct ReadingBytes {
    /// Before any line integrals are held: for the survey, and to find faulty cells.
    pub before: u128,
    /// The line integrals and their weights, and what making them takes.
    pub held: u128,
}

/// The binned rows that are about to be read.
pub struct Ahead {
    pub rows: Range<usize>,
    /// Whether they will be read several times, so that they are worth holding even if the file is not compressed.
    pub is_reused: bool,
    /// What the rest of the run will take.
    pub planned_bytes: u128,
}

impl Reader {
    /// Checks the data options against the input, and opens the fields.
    pub fn new(input: Input, options: &DataOptions, crop: Crop, views: Span) -> Result<Self> {
        let own = &input.acquisition;
        let has_fields = options.flat.is_some() || options.dark.is_some();
        let usual = if has_fields || own.are_counts { DataKind::Counts } else { DataKind::LineIntegrals };
        let kind = options.kind.unwrap_or(usual);
        if has_fields && kind != DataKind::Counts {
            fail!(
                [flat] " and " [dark] " do not apply to " [data = kind.name()] "; leave them out, or use " [data = "counts"]
            );
        }
        let mut flat = Some(Field::Level(1.0));
        let mut dark = None;
        if kind == DataKind::Counts {
            flat = Field::open(options.flat.as_ref(), FieldKind::Flat, &input)?;
            dark = Field::open(options.dark.as_ref(), FieldKind::Dark, &input)?;
        }
        let mut options = options.clone();
        if options.kind.is_none() && kind == DataKind::LineIntegrals {
            options.air = options.air.or(input.tilt_series.vacuum.map(Air::Level));
        }
        Ok(Self {
            input,
            converter: Converter { options, kind, crop, keeps_counts: false, phase: None },
            views,
            flat,
            dark,
            decoded: None,
        })
    }

    /// Every file that the arrays lie in.
    pub fn files(&self) -> Vec<&Path> {
        let fields = self.flat.iter().chain(&self.dark).flat_map(Field::files);
        self.input.source.files().into_iter().chain(fields).collect()
    }

    pub fn facts(&self, survey: &Survey, mended: Mended) -> DataFacts {
        let flat = self.flat.as_ref().map(Field::origin).or(survey.white.map(FieldSource::Level));
        DataFacts {
            converter: self.converter.clone(),
            flat: flat.filter(|_| self.converter.kind == DataKind::Counts),
            dark: self.dark.as_ref().map(Field::origin),
            survey: survey.clone(),
            lost_views: survey.lost_views.iter().map(|&place| self.views.index(place)).collect(),
            mended,
        }
    }

    /// If the input is compressed, decodes the rows ahead and those of the survey, for the reads to come. Returns the memory that
    /// they take.
    pub fn decode<T: Number>(
        &mut self,
        Ahead { rows, is_reused, planned_bytes }: Ahead,
        geometry: &ScanGeometry,
        options: &RunOptions,
        machine: &mut Machine,
    ) -> Result<u128> {
        let Self { ref input, views, .. } = *self;
        let crop = self.converter.crop;
        let own = crop.unbinned(&self.converter.rows_read(&rows));
        // A band reads its neighbours too, and further ones to fill in a dead row.
        let mut rows = BTreeSet::from_iter(own.start.saturating_sub(2 * HALO)..crop.rows.len().min(own.end + 2 * HALO));
        if input.entry().compressed_chunk().is_some() {
            rows.extend(PilotRows::new(&crop, Some(geometry)).rows.iter());
        }
        let request = Request { input, views, crop, rows: Vec::from_iter(rows), is_reused, options, planned_bytes };
        let Some(decoded) = Decoded::<T>::new(request, machine)? else { return Ok(0) };
        let bytes = decoded.bytes();
        self.decoded = Some(Box::new(decoded));
        Ok(bytes)
    }

    /// Reads a few whole views and a few rows of every view, and surveys them. `center` is what the user stated.
    pub fn survey<T: Number>(
        &mut self,
        geometry: Option<&ScanGeometry>,
        center: Option<Center>,
        machine: &mut Machine,
    ) -> Result<Surveyed> {
        // These rows may not be among those that the user wants, so a NaN here is no error.
        let mut converter = self.converter.clone();
        converter.options.nan = NanPolicy::Fill;
        let rows = PilotRows::new(&converter.crop, geometry);
        let overview = self.overview::<T>(machine)?;
        let measures_air = converter.options.air.map_or(converter.kind == DataKind::Counts, |air| air == Air::Auto);
        let clearer_row = overview.as_ref().filter(|_| measures_air).and_then(|all| all.clearer_row(rows.rows));
        let air_row = clearer_row.map(|row| self.air_row(row)).transpose()?;
        let frames = self.stored::<T>(Span::all(self.views.len()), rows.rows, true)?;
        let fields = self.fields(rows.rows, true)?;
        let name = self.input.path.display().to_string();
        let holds_integers = self.input.entry().dtype().contains("int");
        let pilot = Pilot { rows, views: self.views, frames, fields, name, holds_integers, overview, air_row };
        let mut surveyed = machine.compute(|executor| survey::survey(&converter, pilot, geometry, center, executor));
        surveyed.warnings.splice(..0, self.flat.iter().chain(&self.dark).filter_map(Field::warning));
        Ok(surveyed)
    }

    /// There is none where the surveyed rows are all the rows.
    fn overview_extent(&self) -> Option<Extent> {
        (self.converter.crop.rows.len() > survey::ROWS).then(|| Extent::new(self.views.len(), &self.converter.crop))
    }

    fn overview<T: Number>(&mut self, machine: &mut Machine) -> Result<Option<Overview<T>>> {
        let Some(extent) = self.overview_extent() else { return Ok(None) };
        let fields = self.fields(extent.rows, true)?;
        let stored = self.stored(extent.views, extent.rows, true)?;
        machine.compute(|executor| Overview::new(&self.converter, extent, stored, fields, executor)).map(Some)
    }

    fn air_row<T: Number>(&mut self, row: usize) -> Result<AirRow<T>> {
        let row = Span::new(row..row + 1, 1);
        Ok(AirRow {
            row,
            frames: self.stored(Span::all(self.views.len()), row, true)?,
            fields: self.fields(row, true)?,
        })
    }

    /// Prepares to read some binned rows. The findings of the cropped rows before `counted` are not counted again.
    pub fn band<T: Number>(
        &mut self,
        rows: &Range<usize>,
        counted: usize,
        survey: &Survey,
        machine: &mut Machine,
    ) -> Result<Band<T>> {
        let Crop { rows: all, cols, .. } = self.converter.crop;
        let own = self.converter.crop.unbinned(rows);
        let fills_nan = self.converter.fills_nan();
        let sample = self.converter.sample(self.views.len());
        let mut halo = self.converter.halo();
        loop {
            let held = own.start.saturating_sub(halo)..all.len().min(own.end + halo);
            let span = Span::new(held.clone(), 1);
            let fields = self.fields::<T>(span, fills_nan)?;
            let mut band = self.converter.band(span, fields, survey.white, held.len() == all.len())?;
            band.keeps_dropouts = survey.has_opaque_detail;
            band.zingers.clone_from(&survey.zingers);
            if !sample.is_empty() && band.dead.contains(&false) {
                let views = self.stored::<T>(sample, span, fills_nan)?;
                machine.compute(|executor| self.converter.find_faulty(&mut band, views, executor))?;
            }
            // A dead row is filled in from the nearest live ones, however far they are.
            let is_lost = |row: usize| !band.dead[row * cols.len()..][..cols.len()].contains(&false);
            let any_is_lost = |mut rows: Range<usize>| halo > 0 && rows.any(is_lost);
            let edge = HALO.min(held.len());
            let needs_earlier = held.start > 0 && any_is_lost(0..edge);
            let needs_later = held.end < all.len() && any_is_lost(held.len() - edge..held.len());
            if !needs_earlier && !needs_later {
                band.own = own.start - held.start..own.end - held.start;
                band.fresh = counted.clamp(own.start, own.end) - held.start..band.own.end;
                return Ok(band);
            }
            halo *= 2;
        }
    }

    /// The line integrals of some views of a band, by their places among those that are used.
    pub fn read<T: Number>(
        &mut self,
        band: &Band<T>,
        views: Range<usize>,
        survey: &Survey,
        weighted: bool,
        machine: &mut Machine,
    ) -> Result<(Projections<T>, Mended)> {
        let mut stored = Vec::new();
        let mut numbers = Vec::new();
        for run in kept_runs(&views, &survey.lost_views) {
            numbers.extend(run.clone().map(|place| self.views.index(place)));
            let mut frames = self.stored::<T>(Span::new(run, 1), band.rows, self.converter.fills_nan())?;
            if stored.is_empty() {
                stored = frames;
            } else {
                stored.reserve_exact(frames.len());
                stored.append(&mut frames);
            }
        }
        let air = survey.air.get(views).unwrap_or_default();
        machine.compute(|executor| self.converter.convert(band, stored, &numbers, air, weighted, executor))
    }

    /// The marks of the rays in some binned rows: of every view that is not `lost`, or of one frame. A binned ray is marked if any of its
    /// parts is.
    pub fn marks(&self, file: &ArrayPath, rows: &Range<usize>, lost: &[usize]) -> Result<Vec<f32>> {
        let crop = self.converter.crop;
        let (mut source, entry) = self.input.companion(file)?;
        let shape = self.input.entry().shape();
        let Some(skipped) = (0..2).find(|&skipped| entry.shape() == &shape[skipped..]) else {
            let own = entry.shape();
            let frame = &shape[1..];
            fail!(
                "{file}: has the shape {own:?}; give " [missing] " the input's shape {shape:?}, or that of one frame {frame:?}"
            )
        };
        let rows = crop.rows.part(Span::new(crop.unbinned(rows), 1));
        let spans = self.input.spans([self.views, rows, crop.cols]);
        let remedy = "mark rays with 1, and the others with 0".into();
        let mut marks: Vec<f32> = read_finite(&mut source, &entry, &spans[skipped..], remedy)?;
        if skipped == 0 {
            lost::remove(&mut marks, rows.len() * crop.cols.len(), lost);
        }
        marks.iter_mut().for_each(|mark| *mark = f32::from(*mark != 0.0));
        let mut binned = memory::zeros("the marks", &[marks.len() / crop.cells_per_bin()])?;
        sinogram::bin([crop.cols.len(), rows.len()], crop.bin, Binning::Sum, &marks, &mut binned, Executor::serial())?;
        Ok(binned)
    }

    /// For so many views of so many binned rows, in numbers of `size` bytes.
    pub fn bytes(&self, [views, rows]: [usize; 2], weighted: bool, size: usize, executor: Executor) -> ReadingBytes {
        let converter = &self.converter;
        let crop = converter.crop;
        let frames = |count: usize, cells: usize| count as u128 * cells as u128 * size as u128;
        let cells = (rows * crop.bin[1] + 2 * converter.halo()).min(crop.rows.len()) * crop.cols.len();
        let binned_cells = rows * (crop.cols.len() / crop.bin[0]);

        let input_decoding = self.input.entry().buffer_bytes();
        let decoding = self.flat.iter().chain(&self.dark).map(Field::buffer_bytes).fold(input_decoding, usize::max);
        let series = self.flat.as_ref().map_or(0, |flat| flat.series_count(&self.input));
        let band = frames(if converter.mends() { 4 + series } else { 0 }, cells) + decoding as u128;
        let sample = frames(converter.sample(self.views.len()).len(), cells);
        // A further row that is read for its air is let go before the centre's scratch is taken, and so fits in this too.
        let pilot_cells = crop.rows.len().min(survey::ROWS) * crop.cols.len();
        let pilot = frames(self.views.len() + series + 8, pilot_cells) * 5 / 2 + input_decoding as u128;
        let overview =
            self.overview_extent().map_or_else(OverviewBytes::default, |extent| extent.bytes(&crop, series, size));

        let group = Converter::group_len(cells, executor).min(views);
        let converting = frames(if converter.mends() || crop.cells_per_bin() > 1 { 2 * group } else { 0 }, cells);
        let stripes = StripeFilter::scratch_len(crop.cols.len() / crop.bin[0], executor);
        let rings = frames(usize::from(converter.options.rings), stripes);
        let weights = frames(if weighted { views } else { 0 }, binned_cells);
        ReadingBytes {
            before: (overview.making + decoding as u128).max(overview.kept + pilot).max(band + sample),
            held: band + frames(views, cells) + weights + converting + rings,
        }
    }

    /// The fields of some cropped rows.
    fn fields<T: Number>(&mut self, rows: Span, fills_nan: bool) -> Result<Fields<T>> {
        let part = [self.converter.crop.rows.part(rows), self.converter.crop.cols];
        let mut mean = |field: &mut Field| field.mean(&mut self.input, part, fills_nan);
        let flat = self.flat.as_mut().map(&mut mean).transpose()?;
        let dark = self.dark.as_mut().map_or(Ok(vec![T::zero()]), mean)?;
        let series = self.flat.as_mut().map_or(Ok(Vec::new()), |flat| flat.series(&mut self.input, part, fills_nan))?;
        let drift = flat.as_ref().and_then(|flat| Drift::new(series, flat, &dark));
        Ok(Fields { flat, dark, drift })
    }

    /// Reads some of the selected views, by their places among them, of some cropped rows.
    fn stored<T: Number>(&mut self, views: Span, rows: Span, allows_nan: bool) -> Result<Vec<T>> {
        let crop = self.converter.crop;
        let spans = self.input.spans([self.views.part(views), crop.rows.part(rows), crop.cols]);
        let Input { source, acquisition, .. } = &mut self.input;
        let decoded = self.decoded.as_ref().and_then(|decoded| decoded.downcast_ref::<Decoded<T>>());
        let values = match decoded.map_or(Ok(None), |decoded| decoded.read(views, rows))? {
            Some(values) => values,
            None => source.read_part(&acquisition.projections, &spans)?,
        };
        if !allows_nan {
            let remedy = message!("mend the file, or add " [nan = "fill"] " to interpolate such values");
            check_finite(source, &values, &spans, remedy)?;
        }
        Ok(values)
    }
}

/// The runs of selected views that make some of those in use, given the rising places of the ones that are left out.
fn kept_runs(used: &Range<usize>, lost: &[usize]) -> Vec<Range<usize>> {
    let kept = (0..).filter(|place| lost.binary_search(place).is_err());
    let places = Vec::from_iter(kept.skip(used.start).take(used.len()));
    places.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()).collect()
}
