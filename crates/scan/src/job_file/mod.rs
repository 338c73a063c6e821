//! Every option of a run by name, as a file that repeats it.

mod found;
pub(crate) mod identity;
mod named;
mod paths;

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use raysum_io::job_text::{self, Item};

use self::identity::Identity;
use self::named::{assign, joined};
use crate::error::{Error, ErrorKind, Result, fail};
use crate::message::message;
use crate::options::recon::ReconOptions;
use crate::options::scan::ScanOptions;
use crate::record::facts::{Constraint, Record};
use crate::record::warning::{Warning, warning};

/// Options that say the same thing in two ways, so that one which overrides a job displaces the other.
const RIVALS: [[&str; 2]; 2] = [["angles_deg", "angles_rad"], ["strength", "weight"]];

/// The options of a reconstruction as text, each under its flag's name with `_` for `-`. Beside those of [`ScanOptions`] and
/// [`ReconOptions`] there are `input`, `output` and `precision`.
///
/// A saved job also has a table of what was found for its scan, such as the centre. A run finds those values anew, so the job
/// serves other scans too, and warns if the same scan gives others.
///
/// ```
/// let mut job = raysum_scan::JobFile::default();
/// job.set("method", "tv")?;
/// job.set("center", "295.8")?;
/// let (_scan_options, recon_options) = job.options()?;
/// assert_eq!(recon_options.method, raysum_scan::Method::Tv);
/// # Ok::<(), raysum_scan::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct JobFile {
    options: Vec<(String, OsString)>,
    found: Vec<(String, String)>,
}

impl JobFile {
    /// Reads a TOML file. The files that it names are looked for from its own folder.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let folder = path.parent().unwrap_or(Path::new(""));
        let text = job_text::read(path)?;
        let mut job = Self::default();
        for item in &text.options {
            let in_file = |error: Error| {
                let place = format!("{}: {}: ", path.display(), item.line);
                Error::new(ErrorKind::Input, message!((place)(error.message().spelled(|option| option.name.clone()))))
            };
            job.set_item(item, folder).map_err(in_file)?;
        }
        job.found = text.found.iter().map(|item| (item.key.clone(), joined(&item.key, &item.values))).collect();
        Ok(job)
    }

    fn set_item(&mut self, Item { key, values, .. }: &Item, folder: &Path) -> Result<()> {
        if values.len() > 1 && paths::may_name_file(key) {
            fail!("{key} takes no list here; write it as its flag takes it, or name a file");
        }
        self.set(key, paths::from_folder(key, &joined(key, values), folder))
    }

    /// Sets an option, in the place of any earlier value. It fails if there is no such option, or the value has the wrong syntax.
    pub fn set(&mut self, name: &str, value: impl AsRef<OsStr>) -> Result<()> {
        let value = value.as_ref();
        named::check(name, value)?;
        self.put(name, value.to_owned());
        Ok(())
    }

    fn put(&mut self, name: &str, value: OsString) {
        match self.options.iter_mut().find(|(own, _)| own == name) {
            Some((_, earlier)) => *earlier = value,
            None => self.options.push((name.to_owned(), value)),
        }
    }

    /// The value of an option, if it has been set.
    pub fn get(&self, name: &str) -> Option<&OsStr> {
        named::value_of(&self.options, name)
    }

    /// Takes the options of another job over its own. `weight` displaces `strength`, `angles_rad` displaces `angles_deg`, and the
    /// other way round.
    pub fn overridden_by(mut self, other: &Self) -> Self {
        let is_displaced = |name: &str| {
            RIVALS.iter().any(|pair| pair.contains(&name) && pair.iter().any(|one| other.get(one).is_some()))
        };
        self.options.retain(|(name, _)| !is_displaced(name));
        other.options.iter().for_each(|(name, value)| self.put(name, value.clone()));
        self
    }

    /// The typed options. It fails if they contradict each other.
    pub fn options(&self) -> Result<(ScanOptions, ReconOptions)> {
        let mut scan = ScanOptions::default();
        let mut recon = ReconOptions::default();
        self.options.iter().try_for_each(|(name, value)| assign(&mut scan, &mut recon, name, value))?;
        scan.check()?;
        recon.check()?;
        Ok((scan, recon))
    }

    /// Refuses a job that TOML cannot hold, so that a caller can know before its run.
    pub fn check_writable(&self, path: impl AsRef<Path>) -> Result<()> {
        self.option_lines(path.as_ref()).map(drop)
    }

    /// The text of the file at `path` that repeats a run of this job, which read these `files` and left this `record`.
    pub fn to_toml(&self, path: impl AsRef<Path>, files: &[PathBuf], record: &Record) -> Result<String> {
        let job = self.pinned(record);
        let version = job_text::VERSION;
        let mut text = format!("# A raysum job, for `raysum recon --job`. Each key is a flag.\nversion = {version}\n");
        text += &job.option_lines(path.as_ref())?;
        text += "\n# What raysum chose, read from the scan's files or found in its data. Each run finds these anew, so that the job\n\
                 # suits other scans. To change one, or to hold it for all scans, move its line above [found],\n\
                 # in the place of any line there for the same choice.\n[found]\n";
        text.extend(found::values(&job.options, record).iter().map(|(name, value)| job_text::line(name, value)));
        Ok(text + &job_text::line("checksum", &job.identity(files).checksum()))
    }

    /// With the choices that belong to the machine or the release and not to the scan, on which the bits of a result depend.
    fn pinned(&self, record: &Record) -> Self {
        let mut job = self.clone();
        let (Some(facts), Some(result)) = (record.reconstruction(), &record.result) else { return job };
        job.put("method", facts.method.name().into());
        job.put("precision", format!("f{}", result.bits).into());
        job.put("isa", result.executor.isa().name().into());
        if let Constraint::Available(bytes) = facts.constraint {
            job.put("memory", bytes.to_string().into());
        }
        if facts.constraint != Constraint::None {
            job.put("threads", result.executor.thread_count().to_string().into());
        }
        job
    }

    fn option_lines(&self, path: &Path) -> Result<String> {
        let folder = path.parent().unwrap_or(Path::new(""));
        let line = |(name, value): &(String, OsString)| match paths::for_folder(name, value, folder).to_str() {
            Some(text) => Ok(job_text::line(name, text)),
            None => fail!([save_job] " writes UTF-8, but the name " (value.display().to_string()) " is not; rename it"),
        };
        self.options.iter().map(line).collect()
    }

    /// That of a run of this job which reads these files.
    pub(crate) fn identity(&self, files: &[PathBuf]) -> Identity {
        Identity::of(&self.options, files)
    }

    /// A warning if this is the very run that the job was saved from, and it has found other values.
    pub(crate) fn disagreement(&self, files: &[PathBuf], record: &Record) -> Option<Warning> {
        let on_record = |name: &str| self.found.iter().find_map(|(own, value)| (own == name).then_some(value));
        if *on_record("checksum")? != self.identity(files).checksum() {
            return None;
        }
        let differs = |(name, value): (&str, String)| {
            let earlier = on_record(name).filter(|&earlier| *earlier != value)?;
            Some(format!("{name} is {value}, not {earlier}"))
        };
        let differences =
            Vec::from_iter(found::values(&self.options, record).into_iter().filter_map(differs)).join("; ");
        (!differences.is_empty()).then(|| {
            warning!(Job: "this run differs from the job's [found]: {differences}; to use a value, move it above [found]")
        })
    }
}
