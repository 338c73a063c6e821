//! What numbered slices may replace, and how they take their place in a folder.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::numbering::Numbering;
use crate::temporary::{self, Temporary};

/// Begins a line in the description of each slice of ours. ImageJ drops the line if it saves the file again.
pub(crate) const SLICE_MARK: &str = "raysum_slice=";

/// The description of a slice lies within so many bytes from its start.
const HEADER_LEN: u64 = 1024;

/// What the folder for a series holds.
#[derive(Default)]
pub(super) struct Survey {
    /// The slices of an earlier run that are replaced, in their order.
    earlier: Vec<OsString>,
    has_other_files: bool,
}

/// Refuses a folder in which `count` slices would replace a file that is not ours, or lie beside any that seem to be more of them.
pub(super) fn survey(folder: &Path, numbering: &Numbering, count: Option<usize>) -> io::Result<Survey> {
    let refuse = |why: String| Err(io::Error::other(why));
    if let Some(count) = count
        && let needed = (count - 1).to_string().len()
        && needed > numbering.digits
    {
        return refuse(format!("{count} slices need {needed} digits; write {} in the name", "#".repeat(needed)));
    }
    let mut survey = Survey::default();
    if !folder.exists() {
        return Ok(survey);
    }
    for name in sorted_names(folder)?.into_iter().filter(|name| !temporary::is_hidden(name)) {
        if !numbering.resembles(&name) {
            survey.has_other_files = true;
            continue;
        }
        let shown = name.display();
        if !is_ours(&folder.join(&name)) {
            return refuse(format!(
                "the folder holds {shown}, which is not a slice that raysum wrote; choose another folder or name"
            ));
        }
        if numbering.number(&name).is_none_or(|number| count.is_some_and(|count| number >= count)) {
            return refuse(format!(
                "the folder holds {shown} of an earlier series, which would stay among the new slices; \
                 remove that series, or choose another folder or name"
            ));
        }
        if fs::metadata(folder.join(&name))?.permissions().readonly() {
            return refuse(format!("{shown} is read-only; make it writable, or choose another folder or name"));
        }
        survey.earlier.push(name);
    }
    Ok(survey)
}

fn sorted_names(folder: &Path) -> io::Result<Vec<OsString>> {
    let mut names = fs::read_dir(folder)?.map(|item| Ok(item?.file_name())).collect::<io::Result<Vec<_>>>()?;
    names.sort();
    Ok(names)
}

fn is_ours(path: &Path) -> bool {
    let mut header = Vec::new();
    path.is_file()
        && File::open(path).and_then(|file| file.take(HEADER_LEN).read_to_end(&mut header)).is_ok()
        && header.windows(SLICE_MARK.len()).any(|text| text == SLICE_MARK.as_bytes())
}

/// A new folder appears in one step, and so does one that holds nothing else where the system can exchange two folders.
pub(super) fn commit(mut temporary: Temporary, folder: &Path, numbering: &Numbering) -> io::Result<()> {
    let names = sorted_names(&temporary.contents())?;
    let Survey { earlier, has_other_files } = survey(folder, numbering, Some(names.len()))?;
    if !folder.exists() {
        folder.parent().map_or(Ok(()), fs::create_dir_all)?;
        return fs::rename(temporary.contents(), folder);
    }
    if !has_other_files && exchange(&mut temporary, folder).is_some() {
        return Ok(());
    }
    // All the earlier slices go before any new one comes, so the two series are never mixed. The first slice goes first and comes
    // last, so a series that a kill cuts short lacks it.
    let retired = earlier.iter().map(|name| [folder.join(name), temporary.path().join(name)]);
    let placed = names.iter().rev().map(|name| [temporary.contents().join(name), folder.join(name)]);
    move_all(&Vec::from_iter(retired.chain(placed)))
}

/// Puts the new folder in the place of the old one, unless that could be noticed.
fn exchange(temporary: &mut Temporary, folder: &Path) -> Option<()> {
    // The user's shell would be left in a folder that is gone.
    if same_file::is_same_file(folder, ".").unwrap_or(true) {
        return None;
    }
    temporary.move_to(folder.parent()?).ok()?;
    // Another run may be filling a hidden folder of its own in there.
    if sorted_names(folder).ok()?.iter().any(|name| temporary::is_hidden(name)) {
        return None;
    }
    temporary::exchange(&temporary.contents(), folder).ok()
}

/// Makes every move, each from one path to another, or else takes them all back.
fn move_all(moves: &[[PathBuf; 2]]) -> io::Result<()> {
    for (done, [from, to]) in moves.iter().enumerate() {
        if let Err(error) = fs::rename(from, to) {
            moves[..done].iter().rev().for_each(|[from, to]| drop(fs::rename(to, from)));
            return Err(error);
        }
    }
    Ok(())
}
