//! The names of numbered slices, such as `s_####.tif`.

use std::ffi::OsStr;
use std::path::Path;

/// A file's name with a run of `#` where the number goes.
#[derive(Clone, Debug)]
pub(crate) struct Numbering {
    before: String,
    pub digits: usize,
    after: String,
}

impl Numbering {
    /// `None` unless the name is that of a TIFF file with such a run. A lone `#` counts only at the end, since `core#3.tif` is an
    /// ordinary name.
    pub fn of(path: &Path) -> Option<Self> {
        let extension = path.extension()?.to_str()?;
        let stem = path.file_stem()?.to_str()?;
        let end = stem.rfind("##").map(|last| last + 2).or(stem.ends_with('#').then_some(stem.len()))?;
        let before = stem[..end].trim_end_matches('#');
        let is_tiff = ["tif", "tiff"].iter().any(|known| extension.eq_ignore_ascii_case(known));
        let after = format!("{}.{extension}", &stem[end..]);
        is_tiff.then(|| Self { before: before.into(), digits: end - before.len(), after })
    }

    pub fn name(&self, number: usize) -> String {
        let Self { before, digits, after } = self;
        format!("{before}{number:0digits$}{after}")
    }

    /// Whether a viewer would take a file of this name for one of the series, whatever its number of digits and its letter case.
    pub fn resembles(&self, name: &OsStr) -> bool {
        let plain = |text: &str| text.to_lowercase().replace(".tiff", ".tif");
        let name = plain(&name.to_string_lossy());
        let number = name.strip_prefix(&plain(&self.before)).and_then(|rest| rest.strip_suffix(&plain(&self.after)));
        number.is_some_and(|number| !number.is_empty() && number.bytes().all(|byte| byte.is_ascii_digit()))
    }

    /// The number of a file that has exactly one of these names.
    pub fn number(&self, name: &OsStr) -> Option<usize> {
        let number = name.to_str()?.strip_prefix(&self.before)?.strip_suffix(&self.after)?.parse().ok()?;
        (*name == *self.name(number)).then_some(number)
    }
}
