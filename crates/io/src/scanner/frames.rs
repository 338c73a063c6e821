//! The images that lie beside a header.

use std::path::Path;

use crate::contents::Contents;
use crate::format::Formats;
use crate::images::series::{self, Series};
use crate::{Entry, Error, ErrorKind, Result};

pub(crate) fn folder_of(header: &Path) -> &Path {
    header.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The images beside a header that are named by a prefix and a number, for a scan of about `count` views.
///
/// A prefix may end in digits, so `bone1` also begins the names of the scan `bone12`. Those then have far higher numbers.
pub(crate) fn numbered(header: &Path, prefix: &str, count: usize, formats: Formats) -> Result<Option<Series>> {
    let highest = count.saturating_mul(2).max(9999);
    let prefix = prefix.to_lowercase();
    let is_member = |stem: &str| {
        let stem = stem.to_lowercase();
        let digits = stem.strip_prefix(&prefix).map(|rest| rest.strip_prefix('_').unwrap_or(rest));
        let digits = digits.filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()));
        digits.and_then(|digits| digits.parse::<usize>().ok()).is_some_and(|number| number <= highest)
    };
    let found = series::among(folder_of(header), &formats.image_extensions(), &is_member)?;
    Ok(found.into_iter().max_by_key(|series| series.files.len()))
}

/// The first array that a header has opened, without a last frame beyond its `count`, which closes the turn.
pub(crate) fn projections(contents: &Contents, count: usize) -> Result<Entry> {
    let missing = "names projections that are not there; put the scan's numbered TIFF files beside it";
    let stored = contents.entries().first().ok_or_else(|| Error::new(ErrorKind::Io, missing))?;
    let has_closing_frame = stored.shape.len() == 3 && stored.shape[0].checked_sub(1) == Some(count);
    Ok(if has_closing_frame { stored.picked((0..count).collect()) } else { stored.clone() })
}
