//! `recon`, `repair`, `project` and `backproject`: each opens its input, lets the library fill the outputs, and commits them.

use std::path::{Path, PathBuf};

use raysum_io::Output;
use raysum_scan::{Direction, Journal, Method, Number, Record, Result, Scan, Transform};

use crate::args::Request;
use crate::outputs::Outputs;
use crate::progress::Terminal;
use crate::{console, interrupt};

/// An open input, and what is to be made of it.
enum Job<'a> {
    Recon { scan: Scan, files: &'a [PathBuf], journal: &'a Journal<'a> },
    Repair(Scan),
    Transform(Transform, &'static str),
}

/// Reconstructs one scan. If it is one of several, it leaves a note that it is complete, and returns the path of that note.
pub fn recon(request: &Request) -> Result<Option<PathBuf>> {
    let outputs = Outputs::check(request)?;
    let scan = Scan::open(&request.path, &request.scan)?;
    let files = &scan.files_with(&request.recon);
    outputs.spare(files)?;
    outputs.named("save_job").map_or(Ok(()), |output| request.job.check_writable(output.name()))?;
    let journal = if request.resumes {
        Journal::resume(outputs.result(), &request.job, files).inspect(|_| interrupt::allow_resuming())?
    } else {
        Journal::new(outputs.result(), &request.job, files)
    };
    // Unless it is to be resumed, a run that ends leaves nothing of its own behind. What a killed one left is not its own.
    if !request.resumes && !journal.paths().iter().any(|path| path.exists()) {
        interrupt::hold().extend(journal.paths().into_iter().map(Path::to_owned));
    }
    if request.recon.method != Method::Fbp {
        interrupt::allow_saving();
    }
    let is_complete = if journal.is_complete() {
        if !request.is_quiet {
            console::note(format_args!("resumed: {} is already complete", outputs.result().name().display()));
        }
        Ok(true)
    } else {
        let record = Job::Recon { scan, files, journal: &journal }.run(request, &outputs, false);
        record.map(|record| !record.is_interrupted())
    };
    if is_complete == Ok(true) && request.all_paths.len() > 1 {
        return Ok(Some(journal.mark_complete()));
    }
    if is_complete == Ok(true) || !request.resumes && journal.is_written() {
        journal.remove();
    }
    if is_complete == Ok(false) && request.resumes {
        console::note("the same command goes on from the progress that was kept, and replaces this image");
    }
    if is_complete? { Ok(None) } else { Err(raysum::Error::Cancelled.into()) }
}

pub fn repair(request: &Request) -> Result<()> {
    let outputs = Outputs::check(request)?;
    let scan = Scan::open(&request.path, &request.scan)?;
    outputs.spare(&scan.files())?;
    let record = Job::Repair(scan).run(request, &outputs, false)?;
    if let Some(flags) = record.advice().map(console::spelled) {
        console::note(format_args!("the result has a geometry of its own, which --save-geometry writes: {flags}"));
    }
    Ok(())
}

pub fn transform(request: &Request, direction: Direction) -> Result<()> {
    let outputs = Outputs::check(request)?;
    let transform = Transform::open(&request.path, &request.scan, direction)?;
    outputs.spare(&transform.files())?;
    let is_stored_double = transform.dtype() == "float64";
    let command = if direction == Direction::Forward { "project" } else { "backproject" };
    Job::Transform(transform, command).run(request, &outputs, is_stored_double).map(drop)
}

impl Job<'_> {
    /// Computes in the precision that is asked for, or else in `f64` if it `prefers_double`.
    fn run(self, request: &Request, outputs: &Outputs, prefers_double: bool) -> Result<Record> {
        let is_double = request.is_double.unwrap_or(prefers_double);
        let record =
            if is_double { self.run_in::<f64>(request, outputs) } else { self.run_in::<f32>(request, outputs) }?;
        if !request.is_quiet {
            record.alignment().iter().for_each(|found| console::note(format_args!("aligned: {found}")));
            record.resumption().iter().for_each(|found| console::note(format_args!("resumed: {found}")));
            let name = outputs.result().name().display();
            let seconds = record.compute_time().as_secs_f64();
            console::note(format_args!("wrote {name}: shape {:?}, computed in {seconds:.2} s", record.shape()));
        }
        Ok(record)
    }

    fn run_in<T: Number>(self, request: &Request, outputs: &Outputs) -> Result<Record> {
        let options = &request.recon;
        let terminal = |label| Terminal::new(label, options.iterations.is_none(), request.is_quiet);
        let mut sink = outputs.writing::<T>()?;
        match self {
            Self::Recon { mut scan, files, journal } => {
                let label = options.method.name();
                let record = scan.run_job(&request.job, Some(journal), &mut sink, &mut terminal(label))?;
                let path = outputs.named("save_job").map_or(Path::new(""), Output::name);
                let job = |record: &Record| request.job.to_toml(path, files, record).map(String::into_bytes);
                sink.commit("recon", &record, Some(("save_job", &job))).map(|()| record)
            }
            Self::Repair(mut scan) => {
                let record = scan.repair_into(options, &mut sink, &mut terminal("repair"))?;
                sink.commit("repair", &record, None).map(|()| record)
            }
            Self::Transform(mut transform, command) => {
                let record = transform.apply_into(&options.run, &mut sink, &mut terminal(command))?;
                sink.commit(command, &record, None).map(|()| record)
            }
        }
    }
}
