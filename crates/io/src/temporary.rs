//! The hidden file or folder that an output is written to, and the removal of those that killed processes left.
//!
//! A file is removed only if it passes two tests:
//!
//! 1. Its name ends in a *seal*, a checksum of the rest of the name and of this machine's name. So it is ours, and its
//!    writer ran here. That matters on network file systems, whose locks may not reach other machines.
//! 2. Nobody holds it. A writer takes hold of its file before it seals the name, and keeps hold until that name is gone.
//!    The operating system lets go for a process that dies.
//!
//! A file that cannot be held is never sealed, and so never removed. A folder is held by a file within it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use flate2::Crc;
use sysinfo::System;

const PREFIX: &str = ".raysum-";

/// Within a temporary folder, the file that is held, and the folder that becomes the output.
const HELD: &str = "held";
const CONTENTS: &str = "contents";

/// An open file, or a folder, under a hidden name. Dropping it deletes it.
#[derive(Debug)]
pub(crate) struct Temporary {
    /// The file itself, or the one by which the folder is held.
    pub file: File,
    path: PathBuf,
    is_renamed: bool,
}

impl Temporary {
    /// Makes an empty file in `folder`, with the user's usual permissions.
    pub fn create(folder: &Path) -> io::Result<Self> {
        let path = folder.join(unique_name());
        let file = File::create_new(&path)?;
        Ok(Self { file, path, is_renamed: false }.held())
    }

    /// Makes a folder in `folder`, whose [`contents`](Self::contents) are empty.
    pub fn create_folder(folder: &Path) -> io::Result<Self> {
        let path = folder.join(unique_name());
        fs::create_dir(&path)?;
        let file = File::create_new(path.join(HELD)).inspect_err(|_| remove(&path))?;
        let temporary = Self { file, path, is_renamed: false }.held();
        fs::create_dir(temporary.contents())?;
        Ok(temporary)
    }

    /// Takes hold and seals the name, where that can be done.
    fn held(mut self) -> Self {
        if let Some(host) = System::host_name()
            && let Some(name) = self.path.file_name().and_then(OsStr::to_str)
            && take_hold(&self.file)
        {
            let sealed = self.path.with_file_name(sealed(name, &host));
            if fs::rename(&self.path, &sealed).is_ok() {
                self.path = sealed;
            }
        }
        self
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Where the files go, in a temporary folder.
    pub fn contents(&self) -> PathBuf {
        self.path.join(CONTENTS)
    }

    /// Moves it to another folder, under the same hidden name.
    pub fn move_to(&mut self, folder: &Path) -> io::Result<()> {
        let path = folder.join(self.path.file_name().unwrap_or_default());
        fs::rename(&self.path, &path)?;
        self.path = path;
        Ok(())
    }

    /// Gives the file its final name, replacing any file that had it.
    pub fn rename(mut self, target: &Path) -> io::Result<()> {
        fs::rename(&self.path, target)?;
        self.is_renamed = true;
        // Closing would not free the lock while a forked process has the handle too, and HDF5 refuses a locked file.
        self.file.unlock().ok();
        Ok(())
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        if !self.is_renamed {
            remove(&self.path);
        }
    }
}

fn remove(path: &Path) {
    if !path.is_dir() {
        fs::remove_file(path).ok();
        return;
    }
    // The held file goes last, so that a later run can finish what a kill leaves of this.
    fs::remove_dir_all(path.join(CONTENTS)).ok();
    fs::remove_dir_all(path).ok();
}

/// Whether a name is that of a temporary, of this run or another.
pub(crate) fn is_hidden(name: &OsStr) -> bool {
    name.to_str().is_some_and(|name| name.starts_with(PREFIX))
}

/// Exchanges two folders in one step, and gives the `new` one the permissions of the `old`. Not every file system can.
#[cfg(any(target_os = "linux", target_vendor = "apple"))]
pub(crate) fn exchange(new: &Path, old: &Path) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, chown};

    use rustix::fs::{CWD, RenameFlags, renameat_with};
    let earlier = fs::metadata(old)?;
    chown(new, Some(earlier.uid()), Some(earlier.gid()))?;
    fs::set_permissions(new, earlier.permissions())?;
    Ok(renameat_with(CWD, new, CWD, old, RenameFlags::EXCHANGE)?)
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
pub(crate) fn exchange(_new: &Path, _old: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Removes the temporary files in `folder` whose writers have died. Whatever is in doubt is left.
pub(crate) fn remove_abandoned(folder: &Path) {
    let Some(host) = System::host_name() else { return };
    let Ok(items) = fs::read_dir(folder) else { return };
    for item in items.flatten() {
        let is_ours = item.file_name().to_str().is_some_and(|name| is_sealed(name, &host));
        // No name is used twice, so a file that is free now cannot be taken again before it is removed.
        let is_abandoned = |kind: fs::FileType| {
            kind.is_file() && is_free(&item.path()) || kind.is_dir() && is_free(&item.path().join(HELD))
        };
        if is_ours && item.file_type().is_ok_and(is_abandoned) {
            remove(&item.path());
        }
    }
}

fn unique_name() -> String {
    // Forked processes draw the same random keys, so the process and the time go in too.
    let token = RandomState::new().hash_one((std::process::id(), SystemTime::now()));
    format!("{PREFIX}{token:016x}")
}

fn sealed(name: &str, host: &str) -> String {
    let mut checksum = Crc::new();
    checksum.update(name.as_bytes());
    checksum.update(host.as_bytes());
    format!("{name}-{:08x}", checksum.sum())
}

fn is_sealed(name: &str, host: &str) -> bool {
    name.starts_with(PREFIX) && name.rsplit_once('-').is_some_and(|(plain, _)| name == sealed(plain, host))
}

#[cfg(not(windows))]
fn take_hold(file: &File) -> bool {
    !has_mandatory_locks(file) && file.try_lock().is_ok()
}

#[cfg(not(windows))]
fn is_free(path: &Path) -> bool {
    // The lock is a shared one because NFS grants no other to a reader.
    File::open(path).is_ok_and(|file| file.try_lock_shared().is_ok())
}

/// On an SMB share a lock also shuts out the second handle that the HDF5 library writes through.
#[cfg(target_os = "linux")]
fn has_mandatory_locks(file: &File) -> bool {
    const SMB_FILE_SYSTEMS: [u32; 2] = [0xff53_4d42, 0xfe53_4d42];
    rustix::fs::fstatfs(file).is_ok_and(|disk| SMB_FILE_SYSTEMS.contains(&(disk.f_type as u32)))
}

#[cfg(not(any(windows, target_os = "linux")))]
fn has_mandatory_locks(_: &File) -> bool {
    false
}

/// On Windows an open handle is hold enough, and a lock would shut out the HDF5 library's second handle.
#[cfg(windows)]
fn take_hold(_: &File) -> bool {
    true
}

#[cfg(windows)]
fn is_free(path: &Path) -> bool {
    use std::os::windows::fs::OpenOptionsExt;
    File::options().read(true).share_mode(0).open(path).is_ok()
}
