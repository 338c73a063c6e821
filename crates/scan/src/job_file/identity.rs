//! What makes two runs the same run.

use std::fs::Metadata;
use std::path::PathBuf;

use walkdir::{DirEntry, WalkDir};

use super::named::Named;
use super::paths;

/// The options on which no value of the result depends. The input counts by its files.
const INDIFFERENT: [&str; 5] = ["input", "output", "threads", "scratch", "strict"];

#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    /// A checksum of the names, lengths and times of the files that are read.
    pub files: String,
    /// In the order of their names.
    pub options: Vec<(String, String)>,
}

impl Identity {
    pub fn of(options: &Named, files: &[PathBuf]) -> Self {
        let state = |file: PathBuf| format!("{:?} {:?}", file.canonicalize().ok(), file.metadata().ok().map(stamp));
        // A store is listed as one folder, and a series of images file by file, since outputs may join those in their folder.
        let is_store =
            |path: &&PathBuf| path.is_dir() && !files.iter().any(|file| file != *path && file.starts_with(path));
        let in_stores = files.iter().filter(is_store).flat_map(WalkDir::new).flatten().map(DirEntry::into_path);
        let all = files.iter().cloned().chain(in_stores);
        let mut states = Vec::from_iter(all.filter(|file| file.is_file()).map(state));
        states.sort();
        states.dedup();
        let counted = options.iter().filter(|(name, _)| !INDIFFERENT.contains(&name.as_str()));
        let mut options = Vec::from_iter(
            counted.map(|(name, value)| (name.clone(), paths::absolute(name, value).to_string_lossy().into_owned())),
        );
        options.sort();
        Self { files: checksum(&states.join("\n")), options }
    }

    pub fn checksum(&self) -> String {
        let options = String::from_iter(self.options.iter().map(|(name, value)| format!("{name}={value}\n")));
        checksum(&(options + &self.files))
    }
}

fn checksum(text: &str) -> String {
    format!("crc-{:08x}", crc32fast::hash(text.as_bytes()))
}

/// The length, the time of the last write, and that of the last change of any kind, which no copying tool can set back.
#[cfg(unix)]
fn stamp(file: Metadata) -> [i128; 5] {
    use std::os::unix::fs::MetadataExt;
    [file.len().into(), file.mtime().into(), file.mtime_nsec().into(), file.ctime().into(), file.ctime_nsec().into()]
}

#[cfg(not(unix))]
fn stamp(file: Metadata) -> (u64, Option<std::time::SystemTime>) {
    (file.len(), file.modified().ok())
}
