//! From a scan in a file to a volume.

use std::path::Path;

use raysum::recipe::Method;
use raysum_io::{Output, Staged};

use super::file::Scan;
use super::reading::Reading;
use crate::error::Result;
use crate::machine::Number;
use crate::observer::Observer;
use crate::options::recon::ReconOptions;
use crate::record::facts::Record;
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
        let marks = options.repair.missing.iter().map(|file| file.path.as_path());
        check_spared("output", &output, &Vec::from_iter(self.files().into_iter().chain(marks)))?;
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
        run.leaves_rays_out = options.repair.missing.is_some();
        self.introduce(&mut run);
        // A job that cannot be done is refused before anything is read. It is planned again for the centre that is found.
        let survey = self.survey.clone().unwrap_or_default();
        let plan = Plan::new(&Reading::new(self, survey), options, sink, run.machine.executor)?;
        let (_, rows) = plan.part(&self.geometry, plan.slices.clone())?;
        run.decoded_bytes =
            self.reader.decode::<T>(&rows, &self.geometry, plan.bytes, &options.run, &mut run.machine)?;
        let shape = self.settle(&mut run).and_then(|survey| {
            self.reader.converter.keeps_counts = options.method == Method::Mbir;
            let mut reading = Reading::new(self, survey);
            let shape = job::reconstruct(&mut reading, options, sink, &mut run)?;
            reading.finish(&mut run);
            Ok(shape)
        });
        self.reader.decoded = None;
        self.reader.converter.keeps_counts = false;
        let shape = shape?;
        let unused = run.record.summary().map(|summary| unused::warnings(options, summary));
        run.warn(unused.into_iter().flatten());
        run.finish(shape)
    }
}
