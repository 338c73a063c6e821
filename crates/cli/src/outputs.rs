//! The files that a command writes: checked before the work, filled during it, and committed together after it.

use std::path::Path;

use raysum_io::{Output, Setup, Staged};
use raysum_scan::{Error, ErrorKind, FileSink, Layout, Number, Record, Result, Sink, check_spared};

use crate::args::Request;
use crate::console::flag;
use crate::{console, interrupt, report};

pub struct Outputs {
    /// Each output with the option that names it. The result comes first.
    files: Vec<(&'static str, Output)>,
    is_quiet: bool,
}

impl Outputs {
    /// Checks that every output can be written, and that none replaces another or a file that the flags name.
    pub fn check(request: &Request) -> Result<Self> {
        let mut outputs = Self { files: Vec::new(), is_quiet: request.is_quiet };
        for (option, path) in &request.outputs {
            let output = Output::new(path)?;
            let clashes = |other: &Output| output.replaces(other.name()) || other.replaces(output.name());
            if let Some((other, _)) = outputs.files.iter().find(|(_, other)| clashes(other)) {
                let both = format!("{} and {} both name {}", flag(other), flag(option), path.display());
                return Err(Error::new(ErrorKind::Input, both + "; give each its own file"));
            }
            outputs.files.push((option, output));
        }
        outputs.writing::<f32>()?;
        outputs.spare(&request.all_paths)?;
        outputs.spare(&[request.scan.files(), request.recon.files()].concat())?;
        // A job may be saved over the file that it was read from, but nothing else may.
        let mut others = outputs.files.iter().filter(|(option, _)| *option != "save_job");
        others.try_for_each(|(option, output)| check_spared(option, output, request.job_path.as_slice()))?;
        Ok(outputs)
    }

    /// Checks that no output replaces one of these files.
    pub fn spare(&self, inputs: &[impl AsRef<Path>]) -> Result<()> {
        self.files.iter().try_for_each(|(option, output)| check_spared(option, output, inputs))
    }

    pub fn writing<T: Number>(&self) -> Result<Writing<'_, T>> {
        let mut files = FileSink::new(self.result())?;
        if let Some(preview) = self.named("preview") {
            files = files.with_preview(preview)?;
        }
        Ok(Writing { outputs: self, files })
    }

    pub fn result(&self) -> &Output {
        &self.files[0].1
    }

    pub fn named(&self, option: &str) -> Option<&Output> {
        self.files.iter().find_map(|(own, output)| (*own == option).then_some(output))
    }
}

/// Makes the bytes of a file from the complete record of a run.
pub type Content<'a> = dyn Fn(&Record) -> Result<Vec<u8>> + 'a;

/// The library's sink, whose hidden file is removed if a signal ends the process.
pub struct Writing<'a, T> {
    outputs: &'a Outputs,
    files: FileSink<'a, T>,
}

impl<T: Number> Sink<T> for Writing<'_, T> {
    fn begin(&mut self, layout: &Layout) -> Result<()> {
        let _probing = interrupt::hold();
        self.files.begin(layout)
    }

    fn write(&mut self, first: usize, values: &[T]) -> Result<()> {
        if first == 0 {
            self.start()?;
        }
        self.files.write(first, values).inspect_err(|_| await_signal())
    }

    fn working_bytes(&self, shape: [usize; 3]) -> u128 {
        self.files.working_bytes(shape)
    }
}

impl<T: Number> Writing<'_, T> {
    /// Makes the hidden file, if it can be made yet, and lists it for removal.
    fn start(&mut self) -> Result<()> {
        let mut temporaries = interrupt::hold();
        temporaries.extend(self.files.start()?.map(Path::to_owned));
        Ok(())
    }

    /// Writes the report, the geometry and any `further` file, and gives every file its name.
    pub fn commit(mut self, command: &str, record: &Record, further: Option<(&str, &Content)>) -> Result<()> {
        // Integers may have waited for their window until now. Writing them takes a while, so a signal can still end that.
        let mut record = record.clone();
        self.start()?;
        self.files.flush(&mut record).inspect_err(|_| await_signal())?;

        let report = || report::to_json(command, self.outputs.result().name(), &record);
        let geometry = || record.setup().map(Setup::to_toml).unwrap_or_default();
        let _together = interrupt::hold();
        let mut staged = self.files.finish()?;
        if let Some(output) = self.outputs.named("report") {
            staged.push(output.stage(|file| file.write_all(report().as_bytes()))?);
        }
        if let Some(output) = self.outputs.named("save_geometry") {
            staged.push(output.stage(|file| file.write_all(geometry().as_bytes()))?);
        }
        if let Some((option, content)) = further
            && let Some(output) = self.outputs.named(option)
        {
            let bytes = content(&record)?;
            staged.push(output.stage(|file| file.write_all(&bytes))?);
        }
        staged.into_iter().try_for_each(Staged::commit)?;
        interrupt::committed();
        record.clipping().into_iter().filter(|_| !self.outputs.is_quiet).for_each(console::note);
        Ok(())
    }
}

/// A write fails if a signal has just removed its folder. The process must then end by that signal, and not by the failure.
fn await_signal() {
    drop(interrupt::hold());
}
