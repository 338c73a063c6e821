//! `recon` of any number of scans with the same options. It goes on past one that fails.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use raysum_scan::{Error, ErrorKind, Result};

use super::compute;
use crate::args::Request;
use crate::console::{self, flag};
use crate::interrupt;

/// What stands for a scan's name in an output's path.
const NAME: &str = "{name}";

pub fn run(request: &Request) -> Result<()> {
    let requests = one_for_each_scan(request)?;
    if let [only] = &requests[..] {
        let has_name = request.outputs != only.outputs;
        return if has_name { recon_into_folders(only) } else { compute::recon(only) }.map(drop);
    }
    let mut notes = Vec::new();
    let result = run_all(&requests, &mut notes);
    if result.is_ok() || !request.resumes {
        notes.iter().for_each(|note| drop(std::fs::remove_file(note)));
    }
    result
}

/// Adds to the `notes` the file that marks each scan as complete.
fn run_all(requests: &[Request], notes: &mut Vec<PathBuf>) -> Result<()> {
    let count = requests.len();
    let mut failures = Vec::new();
    for (number, request) in (1..).zip(requests) {
        let scan = request.path.display();
        // Warnings do not name their scan, so this line is shown even to the quiet.
        console::note(format_args!("scan {number} of {count}: {scan}"));
        match recon_into_folders(request) {
            Ok(note) => notes.extend(note),
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(error) => {
                let reason = console::spelled(error.message());
                console::note(format_args!("error: {reason}"));
                failures.push(format!("\n  {scan}: {reason}"));
            }
        }
        if interrupt::begin_again() && number < count {
            console::note(format_args!("interrupted after scan {number} of {count}"));
            return Err(raysum::Error::Cancelled.into());
        }
    }
    match failures.len() {
        0 => Ok(()),
        failed => Err(Error::new(ErrorKind::Input, format!("{failed} of {count} scans failed:{}", failures.concat()))),
    }
}

/// Makes the folders of the outputs first, since those that are named after the scans cannot well be made by hand.
fn recon_into_folders(request: &Request) -> Result<Option<PathBuf>> {
    for folder in request.outputs.iter().filter_map(|(_, path)| path.parent()) {
        // A folder that cannot be made is reported when its output is checked.
        std::fs::create_dir_all(folder).ok();
    }
    compute::recon(request)
}

fn one_for_each_scan(request: &Request) -> Result<Vec<Request>> {
    let paths = &request.all_paths;
    let mut outputs = request.outputs.clone();
    if paths.len() > 1 {
        for (option, path) in &mut outputs {
            if *option == "output" && (path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator)) {
                path.push(format!("{NAME}.tif"));
            }
            if named(path, &"a".into()) == *path {
                let flag = flag(option);
                let advice = format!("with several scans, {flag} must hold {NAME}, which stands for the name of each");
                return Err(Error::new(ErrorKind::Usage, advice));
            }
        }
    }
    let for_scan = |(path, name): (&PathBuf, OsString)| {
        let outputs = Vec::from_iter(outputs.iter().map(|(option, path)| (*option, named(path, &name))));
        let mut job = request.job.clone();
        job.set("input", path)?;
        job.set("output", &outputs[0].1)?;
        Ok(Request { path: path.clone(), outputs, job, ..request.clone() })
    };
    paths.iter().zip(names(paths)?).map(for_scan).collect()
}

/// A path with a scan's name for each `{name}`.
fn named(path: &Path, name: &OsString) -> PathBuf {
    let with_name = |part: &std::ffi::OsStr| match part.to_str() {
        Some(text) => Vec::from_iter(text.split(NAME).map(OsString::from)).join(name.as_os_str()),
        None => part.to_owned(),
    };
    if path.to_string_lossy().contains(NAME) { path.iter().map(with_name).collect() } else { path.to_owned() }
}

/// Each scan's file name without its ending, or its folder's name. Scanners often give all their files one name, so as many of the
/// folders above are put before it as it takes to tell the scans apart.
fn names(paths: &[PathBuf]) -> Result<Vec<OsString>> {
    let parts = |path: &PathBuf| {
        let whole = std::path::absolute(path).unwrap_or_else(|_| path.into());
        let whole = if path.is_dir() { whole.canonicalize().unwrap_or(whole) } else { whole.with_extension("") };
        Vec::from_iter(whole.iter().skip(1).map(OsString::from))
    };
    let parts = Vec::from_iter(paths.iter().map(parts));
    let deepest = parts.iter().map(Vec::len).max().unwrap_or(0).max(1);
    let mut twins = None;
    for depth in 1..=deepest {
        let names = Vec::from_iter(parts.iter().map(|own| own[own.len().saturating_sub(depth)..].join("_".as_ref())));
        // Names that differ only in their letter case are one name on many disks.
        let same = |one: usize| Some([(0..one).find(|&other| names[other].eq_ignore_ascii_case(&names[one]))?, one]);
        twins = (0..names.len()).find_map(same);
        if twins.is_none() {
            return Ok(names);
        }
    }
    let [one, other] = twins.unwrap_or_default().map(|place| paths[place].display());
    Err(Error::new(ErrorKind::Usage, format!("{one} and {other} would have the same {NAME}; reconstruct them apart")))
}
