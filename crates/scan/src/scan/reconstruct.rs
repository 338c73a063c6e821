//! From a scan in a file to a volume.

use std::ops::Range;
use std::path::{Path, PathBuf};

use raysum::recipe::Method;
use raysum_io::{Output, Staged};

use super::file::Scan;
use super::reading::Reading;
use crate::error::Result;
use crate::job_file::JobFile;
use crate::journal::Journal;
use crate::machine::Number;
use crate::observer::Observer;
use crate::options::recon::ReconOptions;
use crate::read::reader::Ahead;
use crate::record::facts::{ReconFacts, Record};
use crate::run::Run;
use crate::sink::{FileSink, Sink, Volume, check_spared};
use crate::solve::plan::Plan;
use crate::solve::{job, unused};

impl Scan {
    /// Reconstructs into memory, in the precision of `T`.
    pub fn reconstruct<T: Number>(&mut self, options: &ReconOptions) -> Result<(Volume<T>, Record)> {
        let mut volume = Volume::default();
        let record = self.reconstruct_into(options, &mut volume, &mut ())?;
        Ok((volume, record))
    }

    /// Reconstructs into a `.tif`, `.nrrd`, `.h5`, `.mrc`, `.mha`, `.zarr` or `.npy` file, or numbered TIFF slices such as `s_####.tif`,
    /// slab by slab, or draws a `.png` preview. The file appears whole or not at all, and never replaces one that the scan is read from.
    pub fn reconstruct_to_file<T: Number>(&mut self, path: impl AsRef<Path>, options: &ReconOptions) -> Result<Record> {
        let output = Output::new(path)?;
        check_spared("output", &output, &self.files_with(options))?;
        let mut sink = FileSink::<T>::new(&output)?;
        let mut record = self.reconstruct_into(options, &mut sink, &mut ())?;
        sink.flush(&mut record)?;
        sink.finish()?.into_iter().try_for_each(Staged::commit)?;
        Ok(record)
    }

    /// Reconstructs into any sink, while an observer follows.
    pub fn reconstruct_into<T: Number>(
        &mut self,
        options: &ReconOptions,
        sink: &mut dyn Sink<T>,
        observer: &mut dyn Observer<T>,
    ) -> Result<Record> {
        options.check()?;
        let mut run = Run::new(&options.run, observer)?;
        let shape = self.reconstruct_in(options, sink, &mut run)?;
        run.finish(shape)
    }

    /// The same for a job, with whose scan options this scan has been opened. A `journal` lets it go on after a kill.
    pub fn run_job<T: Number>(
        &mut self,
        job: &JobFile,
        journal: Option<&Journal>,
        sink: &mut dyn Sink<T>,
        observer: &mut dyn Observer<T>,
    ) -> Result<Record> {
        let (_, mut options) = job.options()?;
        let keeper = journal.map(|journal| &journal.0);
        options.run.memory = keeper.and_then(|keeper| keeper.earlier_limit()).or(options.run.memory);
        let mut run = Run::new(&options.run, observer)?;
        run.keeper = keeper;
        let shape = self.reconstruct_in(&options, sink, &mut run)?;
        // The record of a run that was cut short, or that took slabs over, is not that of the whole.
        let is_whole = |facts: &ReconFacts| !facts.is_interrupted && facts.resumed.is_none_or(|own| own.slabs == 0);
        if run.record.reconstruction().is_some_and(is_whole) {
            run.warn(job.disagreement(&self.files_with(&options), &run.record));
        }
        run.finish(shape)
    }

    /// Every file that a reconstruction with these options reads.
    pub fn files_with(&self, options: &ReconOptions) -> Vec<PathBuf> {
        let mut files = Vec::from_iter(self.files().into_iter().map(Path::to_owned));
        for named in options.files() {
            // A start may be a folder of slices, or a header with its values in another file.
            let source = raysum_io::Source::open(&named);
            files.extend(source.iter().flat_map(|source| source.files()).map(Path::to_owned));
            files.push(named);
        }
        files
    }

    fn reconstruct_in<T: Number>(
        &mut self,
        options: &ReconOptions,
        sink: &mut dyn Sink<T>,
        run: &mut Run<T>,
    ) -> Result<Vec<usize>> {
        self.introduce(run);
        // A job that cannot be done is refused before anything is read. It is planned again for the centre that is found.
        let (rows, bytes) = self.rows_and_bytes(options, sink, run)?;
        let ahead = Ahead { rows, is_reused: false, planned_bytes: bytes };
        run.decoded_bytes = self.reader.decode::<T>(ahead, &self.geometry, &options.run, &mut run.machine)?;
        let shape = self.solve(options, sink, run);
        self.reader.decoded = None;
        shape
    }

    /// The rows that a reconstruction reads, and the memory that it takes.
    pub(crate) fn rows_and_bytes<T: Number>(
        &mut self,
        options: &ReconOptions,
        sink: &dyn Sink<T>,
        run: &Run<T>,
    ) -> Result<(Range<usize>, u128)> {
        let survey = self.survey.clone().unwrap_or_default();
        let plan = Plan::new(&Reading::new(self, survey), options, sink, run.machine.executor)?;
        let (_, rows) = plan.part(&self.geometry, plan.slices.clone())?;
        Ok((rows, plan.bytes))
    }

    /// Surveys the scan unless that has been done, reconstructs it, and returns the shape that the sink was given.
    pub(crate) fn solve<T: Number>(
        &mut self,
        options: &ReconOptions,
        sink: &mut dyn Sink<T>,
        run: &mut Run<T>,
    ) -> Result<Vec<usize>> {
        run.leaves_rays_out = options.repair.missing.is_some();
        let survey = self.settle(run)?;
        self.reader.converter.keeps_counts = options.method == Method::Mbir;
        let mut reading = Reading::new(self, survey);
        let shape = job::reconstruct(&mut reading, options, sink, run).inspect(|_| reading.finish(run));
        self.reader.converter.keeps_counts = false;
        let shape = shape?;
        let unused = run.record.summary().map(|summary| unused::warnings(options, summary));
        run.warn(unused.into_iter().flatten());
        Ok(shape)
    }
}
