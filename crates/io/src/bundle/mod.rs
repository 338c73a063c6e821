//! Outputs that are many files: a Zarr store, or numbered slices.
//!
//! Each is filled in a hidden folder and then moved into place. Only what an earlier run of ours wrote is ever replaced.

mod numbering;
mod slices;
mod store;

use std::io;
use std::path::Path;

pub(crate) use self::numbering::Numbering;
pub(crate) use self::slices::SLICE_MARK;
pub(crate) use self::store::STORE_MARK;
use crate::temporary::Temporary;

#[derive(Clone, Debug)]
pub(crate) enum Bundle {
    /// The target is the store's own folder.
    Store,
    /// The target is the name with its `#`, in the folder that the slices go to.
    Slices(Numbering),
}

impl Bundle {
    /// The kind that a name stands for, if any.
    pub fn of(name: &Path) -> Option<Self> {
        let is_store = name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zarr"));
        if is_store { Some(Self::Store) } else { Numbering::of(name).map(Self::Slices) }
    }

    /// Checks that writing so many images would lose nothing but an earlier result, and mix with nothing. Until their `count` is known,
    /// any earlier series of ours passes.
    pub fn check(&self, target: &Path, count: Option<usize>) -> io::Result<()> {
        match self {
            Self::Store => store::check(target),
            Self::Slices(numbering) => slices::survey(folder_of(target), numbering, count).map(drop),
        }
    }

    /// Whether a file or folder, whose path has its links resolved, is among those that would be replaced.
    pub fn covers(&self, target: &Path, path: &Path) -> bool {
        match self {
            Self::Store => path.starts_with(target),
            Self::Slices(numbering) => {
                path.parent() == target.parent() && path.file_name().is_some_and(|name| numbering.resembles(name))
            }
        }
    }

    /// Moves the contents of a temporary folder into place. The check is made again, since the run may have been long.
    pub fn commit(&self, temporary: Temporary, target: &Path) -> io::Result<()> {
        match self {
            Self::Store => store::commit(&temporary, target),
            Self::Slices(numbering) => slices::commit(temporary, folder_of(target), numbering),
        }
    }
}

fn folder_of(target: &Path) -> &Path {
    target.parent().unwrap_or(Path::new("."))
}
