//! The files that options name. A job names them from its own folder, so that it can move along with them.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use crate::options::syntax::{self, Angles};
use crate::options::values::FieldSource;

pub fn may_name_file(option: &str) -> bool {
    let of_geometry = ["geometry", "angles_deg", "angles_rad", "view_shifts", "vectors", "matrices"];
    of_geometry.contains(&option)
        || ["input", "output", "flat", "dark", "missing", "start", "scratch"].contains(&option)
}

fn names_file(option: &str, value: &OsStr) -> bool {
    match option {
        "flat" | "dark" => matches!(syntax::field(value), FieldSource::File(_)),
        "angles_deg" | "angles_rad" => matches!(syntax::angles(value), Ok(Angles::File(_))),
        _ => may_name_file(option),
    }
}

/// A value that a job in `folder` has, as this process must take it.
pub fn from_folder(option: &str, value: &str, folder: &Path) -> OsString {
    if names_file(option, value.as_ref()) { folder.join(value).into() } else { value.into() }
}

/// A value of this process as a job in `folder` must have it. A file is named by the way from there, unless it lies elsewhere and
/// was named from the root.
pub fn for_folder(option: &str, value: &OsStr, folder: &Path) -> OsString {
    let whole = absolute(option, value);
    let folder = resolved(&folder.join("job")).parent().map(Path::to_owned).unwrap_or_default();
    let is_near = Path::new(value).is_relative() || Path::new(&whole).starts_with(&folder);
    match pathdiff::diff_paths(&whole, folder).filter(|_| is_near && names_file(option, value)) {
        Some(way) if way.starts_with("..") => way.into(),
        // The dot keeps a name such as `100` from being read as a number.
        Some(way) => Path::new(".").join(way).into(),
        None => whole,
    }
}

/// A value that means the same from any folder.
pub fn absolute(option: &str, value: &OsStr) -> OsString {
    if names_file(option, value) { resolved(Path::new(value)).into() } else { value.to_owned() }
}

/// The path with its folders resolved, as far as they exist. The last part may be a link, an output or `FILE:KEY`, and is left alone.
fn resolved(path: &Path) -> PathBuf {
    let path = Path::new(".").join(path);
    let from = |ancestor: &Path| Some(ancestor.canonicalize().ok()?.join(path.strip_prefix(ancestor).ok()?));
    path.ancestors().skip(usize::from(path.file_name().is_some())).find_map(from).unwrap_or_else(|| path.clone())
}
