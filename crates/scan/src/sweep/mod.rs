//! One slice, reconstructed for each of several values of one option.

mod range;

use std::ops::Range;
use std::path::{Path, PathBuf};

use raysum::geometry::Grid;
use raysum_io::{GrayScale, Picture, Setup, memory};

use self::range::{Reach, Variation};
use crate::error::{Error, Result, fail};
use crate::job_file::JobFile;
use crate::machine::Number;
use crate::message::{Message, message};
use crate::observer::Observer;
use crate::options::recon::ReconOptions;
use crate::options::scan::ScanOptions;
use crate::options::values::{Selection, extent};
use crate::prepare::findings::Survey;
use crate::prepare::phase::Retrieval;
use crate::read::reader::Ahead;
use crate::record::facts::{Record, SweepFacts};
use crate::run::Run;
use crate::scan::file::Scan;
use crate::sink::{Layout, Sink, Volume};

/// A scan, and the values of one option to try on one of its slices. The rows of that slice are read once for all of them.
#[derive(Debug)]
pub struct Sweep {
    scan: Scan,
    variation: Variation,
    trials: Vec<Trial>,
    slice: usize,
}

/// The options with one of the values.
#[derive(Clone, Debug)]
struct Trial {
    scan: ScanOptions,
    recon: ReconOptions,
    /// The part of the geometry that is varied, if any.
    varied: Setup,
    /// The option of the data that is varied, if any, and its value.
    correction: Option<(&'static str, String)>,
}

/// The image of each value, and the weight of its penalty if the method has one.
struct Stack<T> {
    images: Volume<T>,
    weights: Vec<f64>,
}

impl Sweep {
    /// Opens a scan with the options of a job. `vary` is `OPTION=START:STOP:STEP`, in which `STOP` is included, or `OPTION=A,B,C`.
    ///
    /// The job's `slices` must select one slice. The default is the middle one, and for `detector_roll` one a quarter of the way
    /// through the volume, since a roll hardly moves the middle.
    pub fn open(path: impl AsRef<Path>, job: &JobFile, vary: &str) -> Result<Self> {
        let variation = Variation::parse(vary)?;
        let trials = variation.values.iter().map(|value| Trial::new(job, &variation, value));
        let mut trials = trials.collect::<Result<Vec<_>>>()?;
        let middle = &trials[trials.len() / 2];
        let mut scan = Scan::open(&path, &middle.scan)?;
        if variation.reach == Reach::Geometry && scan.reader.input.acquisition.is_nominal {
            // The check may correct this header, and the sweep must start from the geometry that a reconstruction would use.
            scan = Scan::open(&path, &job.options()?.0)?;
        }
        let slice = chosen_slice(middle.recon.slices, scan.geometry.grid.size()[2], &variation)?;
        trials.iter_mut().for_each(|trial| trial.recon.slices = (slice as isize..slice as isize + 1).into());
        Ok(Self { scan, variation, trials, slice })
    }

    /// Every file that it reads, which no output should replace.
    pub fn files(&self) -> Vec<PathBuf> {
        self.scan.files_with(&self.trials[0].recon)
    }

    /// The number of the slice that it makes.
    pub fn slice(&self) -> usize {
        self.slice
    }

    /// Gives the sink the images as a stack, in the order of the values. It returns them on one labelled sheet too, all in the
    /// same greys, with the record of the last one.
    pub fn run<T: Number>(
        &mut self,
        sink: &mut dyn Sink<T>,
        observer: &mut dyn Observer<T>,
    ) -> Result<(Picture, Record)> {
        let mut run = Run::new(&self.trials[0].recon.run, observer)?;
        let stack = self.read_once(&mut run).and_then(|()| self.reconstruct_all(&mut run));
        self.scan.reader.decoded = None;
        let Stack { images: Volume { layout, values }, weights } = stack?;
        run.heed_warnings()?;
        sink.begin(&layout)?;
        sink.write(0, &values)?;

        let Variation { option, values: texts, .. } = &self.variation;
        let window = self.trials[0].recon.export.window;
        let scale =
            Some(window.map_or_else(|| GrayScale::robust(&values), |[black, white]| GrayScale::new(black, white)));
        let mut panels = Vec::new();
        for (place, image) in values.chunks(values.len() / texts.len()).enumerate() {
            let mut label = format!("{} {}", option.replace('_', "-"), texts[place]);
            // The weight is what carries a strength over to the other slices.
            if let Some(weight) = weights.get(place).filter(|_| *option == "strength") {
                label += &format!(", weight {weight:.2e}");
            }
            panels.push((label, Picture::preview(&layout.shape[1..], image, scale)?));
        }
        let numbers = texts.iter().filter_map(|text| text.parse().ok()).collect();
        run.record.sweep = Some(SweepFacts { option, values: numbers, weights, slice: self.slice });
        Ok((Picture::sheet(&panels)?, run.finish(layout.shape)?))
    }

    /// Holds the rows that any value needs, and surveys the scan with the middle value.
    fn read_once<T: Number>(&mut self, run: &mut Run<T>) -> Result<()> {
        let Self { scan, trials, .. } = self;
        scan.introduce(run);
        let grid = scan.geometry.grid;
        let mut all_rows: Option<Range<usize>> = None;
        let mut planned_bytes = 0;
        let middle = &trials[trials.len() / 2];
        for trial in trials.iter().chain([middle]) {
            trial.apply(scan, None, grid)?;
            let (rows, bytes) = scan.rows_and_bytes(&trial.recon, &Volume::default(), run)?;
            let rows = scan.reader.converter.rows_read(&rows);
            all_rows = Some(all_rows.map_or(rows.clone(), |all| all.start.min(rows.start)..all.end.max(rows.end)));
            planned_bytes = planned_bytes.max(bytes);
        }
        let ahead = Ahead { rows: all_rows.unwrap_or_default(), is_reused: true, planned_bytes };
        run.decoded_bytes = scan.reader.decode::<T>(ahead, &scan.geometry, &middle.recon.run, &mut run.machine)?;
        run.leaves_rays_out = middle.recon.repair.missing.is_some();
        scan.settle(run).map(drop)
    }

    fn reconstruct_all<T: Number>(&mut self, run: &mut Run<T>) -> Result<Stack<T>> {
        let survey = self.scan.survey.clone();
        let grid = self.scan.geometry.grid;
        let mut stack = Volume::default();
        let mut weights = Vec::new();
        for (place, (trial, value)) in self.trials.iter().zip(&self.variation.values).enumerate() {
            let with_value = |error: Error| {
                let option = Message::option(self.variation.option, Some(value.clone()));
                Error::new(error.kind(), message!("with " (option) ": " (error.message().clone())))
            };
            let mut image = Volume::default();
            trial.apply(&mut self.scan, survey.as_ref(), grid).map_err(with_value)?;
            self.scan.solve(&trial.recon, &mut image, run).map_err(with_value)?;
            weights.extend(run.record.summary().and_then(|summary| summary.number("weight")));
            if place == 0 {
                let sides = &image.layout.shape[image.layout.shape.len() - 2..];
                let shape = [&[self.trials.len()], sides].concat();
                stack = Volume {
                    values: memory::zeros("the stack", &shape)?,
                    layout: Layout { shape, placement: image.layout.placement, ..Layout::default() },
                };
            }
            if image.values.len() * self.trials.len() != stack.values.len() {
                fail!("the image changes its size with " (Message::option(self.variation.option, None)) "; give " [size]);
            }
            stack.write(place * image.values.len(), &image.values)?;
        }
        self.scan.survey = survey;
        Ok(Stack { images: stack, weights })
    }
}

impl Trial {
    fn new(job: &JobFile, variation: &Variation, value: &str) -> Result<Self> {
        let mut varied = JobFile::default();
        varied.set(variation.option, value)?;
        if variation.option.starts_with("ring_") {
            varied.set("rings", "true")?;
        }
        let (mut scan, mut recon) = job.clone().overridden_by(&varied).options()?;
        // A job's integers are meant for its volume.
        recon.export.output_type = None;
        if variation.reach != Reach::Geometry {
            let correction = (variation.reach == Reach::Data).then(|| (variation.option, value.to_owned()));
            return Ok(Self { scan, recon, varied: Setup::default(), correction });
        }
        // All the values but one are wrong on purpose, so the check would only say that.
        scan.no_check = true;
        Ok(Self { scan, recon, varied: varied.options()?.0.geometry, correction: None })
    }

    /// Gives a scan this value, on the grid that all values share. What a `survey` has found stays, but for what is varied.
    fn apply(&self, scan: &mut Scan, survey: Option<&Survey>, grid: Grid) -> Result<()> {
        match survey.cloned() {
            Some(survey) => scan.adopt(Survey { aligned: self.varied.clone().or(survey.aligned), ..survey })?,
            None => scan.geometry = scan.geometry_with(self.varied.clone())?,
        }
        scan.geometry.grid = grid;
        let stated = self.varied.clone().or(scan.stated.clone());
        // The scan's options hold what its format has filled in, so only the varied one is set.
        let converter = &mut scan.reader.converter;
        let mut options = ScanOptions { data: converter.options.clone(), ..ScanOptions::default() };
        self.correction.iter().try_for_each(|(option, value)| options.set(option, value))?;
        converter.phase = Retrieval::new(&options.data, &stated, &scan.geometry)?;
        converter.options = options.data;
        Ok(())
    }
}

fn chosen_slice(selection: Selection, slice_count: usize, variation: &Variation) -> Result<usize> {
    if selection == Selection::default() {
        return Ok(slice_count / if variation.option == "detector_roll" { 4 } else { 2 });
    }
    let slices = extent(selection.of("slices", slice_count, "slices")?);
    if slices.len() > 1 {
        let one = format!("{}:{}", slices.start, slices.start + 1);
        fail!("a sweep makes one slice, so select one, as with "[slices = one]);
    }
    Ok(slices.start)
}
