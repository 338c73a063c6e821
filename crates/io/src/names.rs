//! File names that need not be UTF-8, as text.
//!
//! A name is decoded as a text file is. So a header in a legacy code page and the files that it names agree, whichever
//! code page that was.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use crate::text;

/// A file's name as text. Unlike a lossy conversion, it keeps apart names that differ in bytes outside UTF-8.
pub(crate) fn to_text(name: &OsStr) -> String {
    text::from_utf8_or_legacy(name.as_encoded_bytes())
}

/// The path that a text file in `folder` means by `name`. It may be that nothing is there.
pub(crate) fn locate(folder: &Path, name: &str) -> PathBuf {
    let literal = folder.join(name);
    if name.is_ascii() || literal.exists() {
        return literal;
    }
    let mut path = folder.to_owned();
    for part in Path::new(name) {
        let legacy = if path.join(part).exists() { None } else { legacy_spelling(&path, part) };
        path = legacy.unwrap_or_else(|| path.join(part));
    }
    path
}

/// The item of a folder whose name reads as `name`.
fn legacy_spelling(folder: &Path, name: &OsStr) -> Option<PathBuf> {
    // The folder of a bare file name is the empty path, which cannot be listed.
    let items = fs::read_dir(Path::new(".").join(folder)).ok()?;
    let found = items.flatten().map(|item| item.file_name()).find(|own| *name == *to_text(own))?;
    Some(folder.join(found))
}

/// The regular files in the folder of `file`.
pub(crate) fn files_beside(file: &Path) -> Vec<PathBuf> {
    files_in(file.parent().unwrap_or(Path::new("")))
}

/// The regular files in a folder, in the order of their names. There are none if it cannot be listed.
pub(crate) fn files_in(folder: &Path) -> Vec<PathBuf> {
    let items = fs::read_dir(Path::new(".").join(folder)).into_iter().flatten().flatten();
    let mut files = Vec::from_iter(items.map(|item| folder.join(item.file_name())).filter(|path| path.is_file()));
    files.sort();
    files
}
