//! A journal during a run: what it keeps, and when.

use std::fs::{self, File, TryLockError};
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use raysum::recipe::{CheckpointState, Checkpoints};
use raysum_io::Output;

use super::checkpoint;
use super::heading::Heading;
use super::log::{self, Kind};
use crate::error::{Result, fail};
use crate::job_file::identity::Identity;
use crate::machine::Number;
use crate::record::facts::Resumed;
use crate::record::warning::{Warning, WarningKind, warning};
use crate::sink::Sink;

/// A run that nobody has asked to resume holds its entries in memory until it is this old, or they take this many bytes.
const QUIET_TIME: Duration = Duration::from_secs(1);
const MOST_PENDING: usize = 1 << 20;

/// The rate at which a checkpoint is taken to be written, until one has been timed.
const BYTES_PER_SECOND: f64 = 2e8;

/// The warnings that belong to a slab, and so would be lost with it.
const OF_A_SLAB: [WarningKind; 6] = {
    use WarningKind::*;
    [NotConverged, SmallVolume, MostlyMetal, Truncated, HelixEnds, SteepHelix]
};

#[derive(Debug)]
pub struct Files {
    pub log: PathBuf,
    pub checkpoint: PathBuf,
    pub draft: PathBuf,
}

/// What a journal has to know of a run's plan.
pub struct Outline {
    /// All that the rounding depends on, in words.
    pub plan: String,
    pub available: Option<u64>,
    /// The values in a slice, the slices in a slab, and the slabs.
    pub slice_len: usize,
    pub thickness: usize,
    pub slab_count: usize,
    pub is_iterative: bool,
    /// About the bytes of the result, and of a checkpoint.
    pub result_bytes: u128,
    pub state_bytes: u128,
}

#[derive(Debug)]
pub struct Keeper<'a> {
    pub output: &'a Output,
    pub files: Files,
    /// Whether the user has asked to resume.
    pub is_wanted: bool,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    heading: Heading,
    /// It is locked for as long as it is open.
    log: Option<File>,
    /// The entries that wait for it to be made.
    pending: Vec<u8>,
    began: Instant,
    /// The values of the result that are kept. Those of the last slab never are, since the run ends with it.
    kept: Range<usize>,
    /// The room on the disk that the result and the journal take together.
    room: u128,
    /// Whether nothing more is kept, and the failure that made it so.
    is_closed: bool,
    failure: Option<io::Error>,
    resumed: Resumed,
    solving: Solving,
}

/// The slab in hand.
#[derive(Debug)]
struct Solving {
    /// The heading of its checkpoints.
    heading: Vec<u8>,
    iterations: usize,
    last_saved: Instant,
    saving_time: Duration,
}

/// Whether a process that still runs has the file. If not, this one now has it.
pub fn is_held(log: &File) -> bool {
    matches!(log.try_lock(), Err(TryLockError::WouldBlock))
}

/// Gives whole slices to the sink, and then to any journal.
pub fn write_and_keep<T: Number>(
    sink: &mut dyn Sink<T>,
    keeper: Option<&Keeper>,
    first: usize,
    values: &[T],
) -> Result<()> {
    sink.write(first, values)?;
    keeper.inspect(|keeper| keeper.keep(first, values));
    Ok(())
}

impl<'a> Keeper<'a> {
    pub(super) fn new(output: &'a Output, files: Files, heading: Heading) -> Self {
        let began = Instant::now();
        let state = State {
            heading,
            log: None,
            pending: Vec::new(),
            began,
            kept: 0..0,
            room: 0,
            is_closed: false,
            failure: None,
            resumed: Resumed::default(),
            solving: Solving { heading: Vec::new(), iterations: 0, last_saved: began, saving_time: Duration::ZERO },
        };
        Self { output, files, is_wanted: false, state: Mutex::new(state) }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn identity(&self) -> Identity {
        self.state().heading.identity.clone()
    }

    pub(super) fn take_over(&self, heading: Heading, log: File) {
        let mut state = self.state();
        state.heading = heading;
        state.log = Some(log);
    }

    pub fn is_written(&self) -> bool {
        self.state().log.is_some()
    }

    /// Leaves only the heading and an end. A failure to write them costs no more than making the output again.
    pub(super) fn mark_complete(&self) {
        let mut state = self.state();
        // The lock is let go first, since the new log takes it again.
        state.log = None;
        if let Ok(mut log) = self.new_log(0) {
            let heading = log::append(&mut log, Kind::Heading, &state.heading.to_bytes());
            heading.and_then(|()| log::append(&mut log, Kind::End, &[])).ok();
        }
    }

    pub(super) fn is_marked_complete(&self) -> bool {
        self.state().log.iter().flat_map(log::entries).nth(1).is_some_and(|entry| entry.kind == Kind::End)
    }

    /// The memory within which the killed run was planned, if that was what happened to be available.
    pub fn earlier_limit(&self) -> Option<u64> {
        self.state().heading.available
    }

    /// Starts the run, and returns the number of slabs that a killed one had finished.
    pub fn begin<T: Number>(&self, outline: Outline) -> Result<usize> {
        let mut state = self.state();
        let slab_len = outline.slice_len * outline.thickness;
        let keeps_slabs = outline.slab_count > 1 && (self.is_wanted || outline.is_iterative);
        state.kept = 0..if keeps_slabs { (outline.slab_count - 1) * slab_len } else { 0 };
        state.room = outline.result_bytes * (1 + u128::from(keeps_slabs)) + 2 * outline.state_bytes;
        state.solving.saving_time = Duration::from_secs_f64(outline.state_bytes as f64 / BYTES_PER_SECOND);
        state.began = Instant::now();
        let Some(mut log) = state.log.as_ref() else {
            state.heading.plan = outline.plan;
            state.heading.available = outline.available;
            let heading = state.heading.to_bytes();
            self.append(&mut state, Kind::Heading, &heading);
            return Ok(0);
        };
        if state.heading.plan != outline.plan {
            let [was, is] = [&state.heading.plan, &outline.plan];
            fail!(
                [resume] " cannot go on, since the killed run used {was}, and this one would use {is}; "
                "give it the same " [isa] ", the same " [threads] " and as much free memory"
            );
        }

        // Whatever follows the last whole slab is cut off.
        let slab_bytes = slab_len * size_of::<T>();
        let mut value_bytes = 0;
        let mut slabs = 0;
        let mut end = 0;
        for entry in log::entries(log).filter(|entry| matches!(entry.kind, Kind::Heading | Kind::Values)) {
            value_bytes += if entry.kind == Kind::Values { entry.content.len() } else { 0 };
            if value_bytes % slab_bytes == 0 && value_bytes / slab_bytes < outline.slab_count {
                slabs = value_bytes / slab_bytes;
                end = entry.end;
            }
        }
        let cut = log.set_len(end).and_then(|()| log.seek(SeekFrom::End(0)));
        state.heed(cut.map(drop));
        state.kept.start = slabs * slab_len;
        state.resumed.slabs = slabs;
        Ok(slabs)
    }

    /// Gives `write` each slice of the slabs that were finished, with the number of its first value, and returns their warnings.
    pub fn replay<T: Number>(
        &self,
        slice_len: usize,
        write: &mut dyn FnMut(usize, &[T]) -> Result<()>,
    ) -> Result<Vec<Warning>> {
        let state = self.state();
        let mut warnings = Vec::new();
        let mut values: Vec<T> = Vec::new();
        let mut first = 0;
        for entry in state.log.iter().flat_map(log::entries) {
            match entry.kind {
                Kind::Values => values.extend(bytemuck::pod_collect_to_vec::<u8, T>(&entry.content)),
                Kind::Warning => warnings.extend(decoded_warning(&entry.content)),
                Kind::Heading | Kind::End => {}
            }
            while values.len() >= slice_len && first < state.kept.start {
                write(first, &values[..slice_len])?;
                values.drain(..slice_len);
                first += slice_len;
            }
        }
        if first < state.kept.start {
            let path = self.files.log.display();
            fail!("{path}: cannot be read again; leave out " [resume] " to start afresh");
        }
        Ok(warnings)
    }

    /// Keeps whole slices of the result, whose first value is number `first`.
    fn keep<T: Number>(&self, first: usize, values: &[T]) {
        let mut state = self.state();
        if state.kept.contains(&first) {
            let bytes: &[u8] = bytemuck::cast_slice(values);
            bytes.chunks(log::LONGEST).for_each(|piece| self.append(&mut state, Kind::Values, piece));
        }
    }

    /// Keeps the warnings of a slab whose values are about to be kept.
    pub fn keep_warnings(&self, warnings: &[raysum::Warning]) {
        let mut state = self.state();
        for warning in warnings.iter().map(|&warning| Warning::from(warning)) {
            if OF_A_SLAB.contains(&warning.kind()) && !state.kept.is_empty() {
                self.append(&mut state, Kind::Warning, format!("{} {warning}", warning.kind().code()).as_bytes());
            }
        }
    }

    /// Hears that the iterations of a slab begin. Those in a scratch file have another state than those in memory.
    pub fn begin_slab(&self, slab: usize, is_paged: bool) {
        let mut state = self.state();
        state.solving.heading = [state.heading.to_bytes(), format!("\0slab {slab}, paged {is_paged}").into()].concat();
        state.solving.iterations = 0;
        state.solving.last_saved = Instant::now();
    }

    /// Makes the file, if the run has become old enough for that.
    pub fn tick(&self) {
        self.make_log(&mut self.state());
    }

    /// Keeps nothing more, since what follows is not what an unbroken run would make.
    pub fn close(&self) {
        self.state().is_closed = true;
    }

    pub fn resumed(&self) -> Option<Resumed> {
        self.is_wanted.then(|| self.state().resumed)
    }

    /// A warning, once, if the user relies on a journal that could not be written.
    pub fn warning(&self) -> Option<Warning> {
        let failure = self.state().failure.take().filter(|_| self.is_wanted)?;
        let path = self.files.log.display();
        Some(warning!(Job: [resume] " cannot keep this run's progress in {path}: {failure}"))
    }

    fn append(&self, state: &mut State, kind: Kind, content: &[u8]) {
        if state.is_closed {
            return;
        }
        let appended = match &mut state.log {
            Some(log) => log::append(log, kind, content),
            None => log::append(&mut state.pending, kind, content),
        };
        state.heed(appended);
        self.make_log(state);
    }

    fn make_log(&self, state: &mut State) {
        let is_due = || self.is_wanted || state.pending.len() > MOST_PENDING || state.began.elapsed() > QUIET_TIME;
        if state.log.is_none() && !state.is_closed && is_due() {
            let pending = std::mem::take(&mut state.pending);
            let made = self.new_log(state.room).and_then(|log| state.log.insert(log).write_all(&pending));
            state.heed(made);
        }
    }

    /// An empty one, in the place of any that an earlier run has left. It must not take the room that the result needs.
    fn new_log(&self, room: u128) -> io::Result<File> {
        self.output.check_room(room).map_err(io::Error::other)?;
        let log = File::options().read(true).write(true).create(true).truncate(false).open(&self.files.log)?;
        if is_held(&log) {
            return Err(io::Error::other("another run is using it"));
        }
        fs::remove_file(&self.files.checkpoint).ok();
        log.set_len(0)?;
        Ok(log)
    }

    /// The time between checkpoints. They take 5% of a run that is to be resumed, and 1% of any other.
    fn interval(&self, saving_time: Duration) -> Duration {
        if self.is_wanted { (20 * saving_time).max(QUIET_TIME / 4) } else { (100 * saving_time).max(2 * QUIET_TIME) }
    }
}

impl State {
    /// A journal that cannot be written ends itself, and not the run.
    fn heed(&mut self, written: io::Result<()>) {
        if let Err(failure) = written {
            self.is_closed = true;
            self.failure = Some(failure);
        }
    }
}

fn decoded_warning(content: &[u8]) -> Option<Warning> {
    let (code, text) = str::from_utf8(content).ok()?.split_once(' ')?;
    Some(Warning::new(OF_A_SLAB.into_iter().find(|kind| kind.code() == code)?, text))
}

impl Checkpoints for Keeper<'_> {
    fn restore(&self, solver: &mut CheckpointState) -> raysum::Result<()> {
        let mut state = self.state();
        if self.is_wanted && state.log.is_some() {
            state.solving.iterations = checkpoint::restore(&self.files.checkpoint, &state.solving.heading, solver)?;
            state.resumed.iterations += state.solving.iterations;
        }
        Ok(())
    }

    fn offer(&self, solver: &mut CheckpointState) -> raysum::Result<()> {
        let mut state = self.state();
        state.solving.iterations += 1;
        let Solving { ref heading, iterations, last_saved, saving_time } = state.solving;
        if state.log.is_some() && !state.is_closed && last_saved.elapsed() >= self.interval(saving_time) {
            let began = Instant::now();
            let saved = checkpoint::save(&self.files.checkpoint, &self.files.draft, heading, iterations, solver);
            if saved.is_err() {
                fs::remove_file(&self.files.draft).ok();
            }
            state.heed(saved);
            state.solving.saving_time = began.elapsed();
            state.solving.last_saved = Instant::now();
        }
        Ok(())
    }
}
