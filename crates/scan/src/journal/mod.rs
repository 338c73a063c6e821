//! What a run keeps on disk so that it can go on after a kill: its finished slabs, and a checkpoint of the slab in hand.

mod checkpoint;
mod heading;
pub(crate) mod keeper;
mod log;

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use raysum_io::Output;

use self::heading::Heading;
use self::keeper::{Files, Keeper};
use crate::error::{Result, fail};
use crate::job_file::JobFile;

/// The hidden files beside an output from which a killed run goes on, to the same result. [`Scan::run_job`](crate::Scan::run_job)
/// fills them. They stay when it is dropped, so [`remove`](Self::remove) them once the output is committed.
#[derive(Debug)]
pub struct Journal<'a>(pub(crate) Keeper<'a>);

impl<'a> Journal<'a> {
    /// For a run of a job, which reads these `files`, that starts afresh. It keeps only what costs little beside the work: nothing in
    /// the first second, and none of FBP's slabs. If its files cannot be written, the run goes on without them.
    pub fn new(output: &'a Output, job: &JobFile, files: &[PathBuf]) -> Self {
        let heading = Heading { identity: job.identity(files), plan: String::new(), available: None };
        Self(Keeper::new(output, files_beside(output), heading))
    }

    /// For a run that goes on with a killed one, or starts afresh if there was none. It keeps every slab, and more checkpoints.
    ///
    /// It fails if the options or the files have changed since, or if that run is still going.
    pub fn resume(output: &'a Output, job: &JobFile, files: &[PathBuf]) -> Result<Self> {
        let Self(mut keeper) = Self::new(output, job, files);
        keeper.is_wanted = true;
        let name = output.name().display();
        let Ok(log) = File::options().read(true).write(true).open(&keeper.files.log) else { return Ok(Self(keeper)) };
        if keeper::is_held(&log) {
            fail!([resume] " cannot go on with {name}, since the run that makes it has not ended");
        }
        let Some(first) = log::entries(&log).next() else { return Ok(Self(keeper)) };
        let earlier = Heading::from_bytes(&first.content);
        let obstacle = match &earlier {
            Some(earlier) => earlier.obstacle(&keeper.identity()),
            None => Some("another release of raysum began it".into()),
        };
        if let Some(obstacle) = obstacle {
            fail!([resume] " cannot go on with {name}, since " (obstacle) "; leave out " [resume] " to start afresh");
        }
        earlier.into_iter().zip([log]).for_each(|(heading, log)| keeper.take_over(heading, log));
        Ok(Self(keeper))
    }

    /// The files that it may make, for a signal handler to remove.
    pub fn paths(&self) -> Vec<&Path> {
        let Files { log, checkpoint, draft } = &self.0.files;
        vec![log, checkpoint, draft]
    }

    /// Whether this run has made the files or taken them over. Otherwise any that exist belong to another run.
    pub fn is_written(&self) -> bool {
        self.0.is_written()
    }

    /// Cuts the files down to a note that the output is complete, and returns the path of that note. A list of scans that is resumed
    /// then passes over this one. Delete the notes when the whole list is done.
    pub fn mark_complete(self) -> PathBuf {
        self.0.mark_complete();
        self.0.files.log
    }

    /// Whether the run that is resumed was [complete](Self::mark_complete), and its output is still there.
    pub fn is_complete(&self) -> bool {
        let name = self.0.output.name();
        // The first of numbered slices has a zero for each `#`.
        let first_slice = name.with_file_name(name.file_name().unwrap_or_default().to_string_lossy().replace('#', "0"));
        self.0.is_marked_complete() && (name.exists() || first_slice.exists())
    }

    /// Removes the files, and with them those of any earlier run for the same output that has ended.
    pub fn remove(self) {
        let is_anothers = !self.is_written() && File::open(&self.0.files.log).is_ok_and(|log| keeper::is_held(&log));
        if !is_anothers {
            self.paths().into_iter().for_each(|path| drop(fs::remove_file(path)));
        }
    }
}

/// Numbered slices have them beside their folder, which may be made or replaced only at the end.
fn files_beside(output: &Output) -> Files {
    let path = Path::new(".").join(output.name());
    let is_numbered = path.file_name().is_some_and(|name| name.as_encoded_bytes().contains(&b'#'));
    let folder =
        path.ancestors().skip(1 + usize::from(is_numbered)).find(|folder| folder.is_dir()).unwrap_or(Path::new("."));
    let mut stem = OsString::new();
    for part in path.strip_prefix(folder).unwrap_or(&path) {
        stem.push(".");
        stem.push(part);
    }
    let ending_in = |ending: &str| folder.join(&stem).with_added_extension(ending);
    Files { log: ending_in("resume"), checkpoint: ending_in("checkpoint"), draft: ending_in("checkpoint-draft") }
}
