//! What a Zarr store may replace, and how it does so.

use std::fs;
use std::io;
use std::path::Path;

use crate::temporary::{self, Temporary};

/// The attribute of the root group by which a store of ours is known.
pub(crate) const STORE_MARK: &str = "raysum";

/// The files of Zarr's own, and those that file managers leave in any folder that they show.
const DISPOSABLE: [&str; 7] = [".zgroup", ".zarray", ".zattrs", ".zmetadata", ".DS_Store", "Thumbs.db", "desktop.ini"];

/// Passes nothing at all, an empty folder, or a store of ours to which nothing has been added.
pub(super) fn check(target: &Path) -> io::Result<()> {
    if !target.exists() || target.is_dir() && fs::read_dir(target)?.next().is_none() {
        return Ok(());
    }
    let attributes = fs::read(target.join(".zattrs")).unwrap_or_default();
    let attributes: serde_json::Value = serde_json::from_slice(&attributes).unwrap_or_default();
    if attributes.get(STORE_MARK).is_none() {
        return Err(io::Error::other(
            "it exists, and is not an OME-Zarr that raysum wrote; remove it or choose another name",
        ));
    }
    if fs::metadata(target)?.permissions().readonly() {
        return Err(io::Error::other("it is read-only; make it writable or choose another name"));
    }
    check_files(target)
}

fn check_files(folder: &Path) -> io::Result<()> {
    for item in fs::read_dir(folder)? {
        let item = item?;
        let name = item.file_name();
        let name = name.to_string_lossy();
        if !name.bytes().all(|byte| byte.is_ascii_digit()) && !DISPOSABLE.contains(&&*name) {
            let added = item.path();
            let added = added.display();
            return Err(io::Error::other(format!("{added} would be lost; move it out or choose another name")));
        }
        if item.file_type()?.is_dir() {
            check_files(&item.path())?;
        }
    }
    Ok(())
}

pub(super) fn commit(temporary: &Temporary, target: &Path) -> io::Result<()> {
    check(target)?;
    let new = temporary.contents();
    if !target.exists() {
        return fs::rename(new, target);
    }
    if temporary::exchange(&new, target).is_ok() {
        return Ok(());
    }
    // The earlier store waits outside the temporary folder, so that a kill between the two steps cannot have it cleaned away.
    let earlier = temporary.path().with_extension("replaced");
    fs::rename(target, &earlier)?;
    if let Err(error) = fs::rename(new, target) {
        fs::rename(&earlier, target).ok();
        return Err(error);
    }
    fs::remove_dir_all(earlier).ok();
    Ok(())
}
