//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::bundle::{Bundle, Numbering};
use crate::temporary::{self, Temporary};
use crate::{Error, ErrorKind, Result, memory};

/// A path that was found to be writable.
///
/// Make it before a long computation, so that a mistyped path fails at once. Nothing is left on
/// disk until [`stage`](Self::stage), and an existing file stays intact until [`Staged::commit`].
///
/// For an array, a name such as `volume.zarr` stands for a store, and one such as `slices/s_####.tif` for numbered files, whose folder
/// need not exist yet. Neither replaces anything but an earlier output of its kind.
#[derive(Debug)]
pub struct Output {
    /// As the user wrote it, for messages.
    name: PathBuf,
    /// With links resolved, so that a link is written through and not replaced.
    target: PathBuf,
    /// Pipes and devices cannot be replaced by renaming.
    is_stream: bool,
    /// The files that the name stands for, if they are many.
    bundle: Option<Bundle>,
}

/// A temporary file beside its target. Dropping it deletes the file.
#[derive(Debug)]
#[must_use = "the file appears only when it is committed"]
pub struct Staged<'a> {
    pub(crate) output: &'a Output,
    sink: Sink,
}

#[derive(Debug)]
enum Sink {
    /// A pipe or device, which is written to directly.
    Stream(File),
    Temporary(Temporary),
    /// The hidden folder of an output of many files.
    Folder(Temporary, Bundle),
}

impl Output {
    /// Checks that a file can be written at `path`.
    ///
    /// It also removes from that folder the temporary files that killed processes on this machine left there.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        let output = Self::locate(path.as_ref())?;
        if !output.is_stream {
            // This comes first, since what was abandoned may be what fills the disk.
            temporary::remove_abandoned(output.folder());
            output.temporary().map_err(|error| output.failure(error))?;
        }
        if let Some(bundle) = &output.bundle {
            if let Bundle::Slices(_) = bundle {
                // A run that began before the slices' folder was there, or that was killed as it ended, worked further up.
                output.folder().parent().into_iter().for_each(temporary::remove_abandoned);
            }
            bundle.check(&output.target, None).map_err(|error| output.failure(error))?;
        }
        Ok(output)
    }

    /// Finds what a name stands for, and changes nothing on the disk.
    fn locate(name: &Path) -> Result<Self> {
        let refuse = |why: String| Error::new(ErrorKind::Io, why).at(name);
        let failed = |error| writing(error, name);
        let bundle = Bundle::of(name);
        let found_at = |target| Ok(Self { name: name.into(), target, is_stream: false, bundle: bundle.clone() });
        match bundle {
            Some(Bundle::Slices(_)) => return found_at(resolved(name).map_err(failed)?),
            Some(Bundle::Store) if name.exists() => return found_at(fs::canonicalize(name).map_err(failed)?),
            _ => {}
        }
        let names_folder = bundle.is_none() && name.to_string_lossy().ends_with(std::path::is_separator);
        let Some(file_name) = name.file_name().filter(|_| !names_folder && !name.is_dir()) else {
            return Err(refuse("is a folder; name a file in it".into()));
        };
        let target = match fs::metadata(name) {
            Ok(found) if !found.is_file() => {
                return Ok(Self { name: name.into(), target: name.into(), is_stream: true, bundle: None });
            }
            Ok(found) if found.permissions().readonly() => {
                return Err(refuse("is read-only; make it writable or name another file".into()));
            }
            Ok(_) => fs::canonicalize(name).map_err(failed)?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let folder = name.parent().filter(|folder| !folder.as_os_str().is_empty());
                let folder = folder.unwrap_or(Path::new("."));
                let missing = |_| refuse(format!("the folder {} does not exist; create it first", folder.display()));
                fs::canonicalize(folder).map_err(missing)?.join(file_name)
            }
            Err(error) => return Err(failed(error)),
        };
        found_at(target)
    }

    /// Whether writing this output would replace the file at `path`, under any of its names.
    pub fn replaces(&self, path: impl AsRef<Path>) -> bool {
        let path = path.as_ref();
        if self.is_stream {
            false
        } else if let Some(bundle) = &self.bundle {
            resolved(path).is_ok_and(|path| bundle.covers(&self.target, &path))
        } else if path.is_file() {
            same_file::is_same_file(&self.target, path).unwrap_or(false)
        } else {
            !path.exists() && Self::locate(path).is_ok_and(|other| other.target == self.target)
        }
    }

    /// Writes the contents to a temporary file. A pipe or device is written to directly.
    ///
    /// Stage all the outputs of a job before committing any, and a full disk leaves none.
    pub fn stage(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<Staged<'_>> {
        let mut staged = self.begin(0)?;
        let mut buffered = BufWriter::new(staged.file());
        write(&mut buffered).and_then(|()| buffered.flush()).map_err(|error| self.failure(error))?;
        drop(buffered);
        staged.synced()
    }

    /// The path as it was given.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// Checks that the disk has room for so many bytes.
    pub fn check_room(&self, bytes: u128) -> Result<()> {
        if self.is_stream { Ok(()) } else { self.begin(bytes).map(drop) }
    }

    /// Opens an empty file that will take so many bytes.
    pub(crate) fn begin(&self, bytes: u128) -> Result<Staged<'_>> {
        if self.is_stream {
            let file = File::options().write(true).open(&self.target).map_err(|error| self.failure(error))?;
            return Ok(Staged { output: self, sink: Sink::Stream(file) });
        }
        let temporary = self.temporary().map_err(|error| self.failure(error))?;
        check_space(&temporary, bytes).map_err(|error| self.failure(error))?;
        Ok(Staged { output: self, sink: Sink::Temporary(temporary) })
    }

    /// Opens what will take so many images: an empty folder if the name stands for many files, and otherwise an empty file.
    pub(crate) fn begin_images(&self, count: usize, bytes: u128) -> Result<Staged<'_>> {
        let Some(bundle) = &self.bundle else { return self.begin(bytes) };
        let begin = || {
            bundle.check(&self.target, Some(count))?;
            let temporary = Temporary::create_folder(self.folder())?;
            check_space(&temporary, bytes)?;
            Ok(Staged { output: self, sink: Sink::Folder(temporary, bundle.clone()) })
        };
        begin().map_err(|error| self.failure(error))
    }

    pub(crate) fn is_stream(&self) -> bool {
        self.is_stream
    }

    pub(crate) fn failure(&self, error: io::Error) -> Error {
        writing(error, &self.name)
    }

    /// Where its temporaries go: in its own folder, or the nearest above that exists.
    fn folder(&self) -> &Path {
        self.target.ancestors().skip(1).find(|folder| folder.exists()).unwrap_or(Path::new("."))
    }

    fn temporary(&self) -> io::Result<Temporary> {
        let temporary = Temporary::create(self.folder())?;
        if let Ok(existing) = fs::metadata(&self.target) {
            // Some file systems have no permissions to keep.
            temporary.file.set_permissions(existing.permissions()).ok();
        }
        Ok(temporary)
    }
}

impl Staged<'_> {
    pub(crate) fn file(&mut self) -> &mut File {
        match &mut self.sink {
            Sink::Stream(file) => file,
            Sink::Temporary(temporary) | Sink::Folder(temporary, _) => &mut temporary.file,
        }
    }

    /// The folder to fill, for an output of many files.
    pub(crate) fn folder(&self) -> Option<PathBuf> {
        if let Sink::Folder(temporary, _) = &self.sink { Some(temporary.contents()) } else { None }
    }

    /// The names to give them, if they are numbered slices.
    pub(crate) fn numbering(&self) -> Option<&Numbering> {
        if let Sink::Folder(_, Bundle::Slices(numbering)) = &self.sink { Some(numbering) } else { None }
    }

    /// The temporary file or folder, for a signal handler to remove. A pipe or device has none.
    pub fn temporary_path(&self) -> Option<&Path> {
        match &self.sink {
            Sink::Stream(_) => None,
            Sink::Temporary(temporary) | Sink::Folder(temporary, _) => Some(temporary.path()),
        }
    }

    pub(crate) fn synced(self) -> Result<Self> {
        if let Sink::Temporary(temporary) = &self.sink {
            // Network file systems report a full disk only here.
            temporary.file.sync_data().map_err(|error| self.output.failure(error))?;
        }
        Ok(self)
    }

    /// Gives the file its name, replacing any file that had it.
    pub fn commit(self) -> Result<()> {
        let target = &self.output.target;
        let committed = match self.sink {
            Sink::Stream(_) => Ok(()),
            Sink::Temporary(temporary) => temporary.rename(target),
            Sink::Folder(temporary, bundle) => bundle.commit(temporary, target),
        };
        committed.map_err(|error| self.output.failure(error))
    }
}

/// A path with its links resolved, as far as it exists.
fn resolved(path: &Path) -> io::Result<PathBuf> {
    match (fs::canonicalize(path), path.parent(), path.file_name()) {
        (Err(error), Some(folder), Some(name)) if error.kind() == io::ErrorKind::NotFound => {
            Ok(resolved(if folder.as_os_str().is_empty() { Path::new(".") } else { folder })?.join(name))
        }
        (found, ..) => found,
    }
}

fn check_space(temporary: &Temporary, bytes: u128) -> io::Result<()> {
    let Some(free) = free_space(&temporary.file).filter(|&free| free < bytes) else { return Ok(()) };
    let bytes = memory::describe(bytes);
    let free = memory::describe(free);
    Err(io::Error::other(format!("it takes {bytes}, but the disk has {free} free")))
}

#[cfg(unix)]
pub(crate) fn free_space(file: &File) -> Option<u128> {
    // Some file systems report no size at all.
    let disk = rustix::fs::fstatvfs(file).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(u128::from(disk.f_bfree) * u128::from(disk.f_frsize))
}

#[cfg(not(unix))]
pub(crate) fn free_space(_: &File) -> Option<u128> {
    None
}

fn writing(error: io::Error, path: &Path) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write: {error}")).at(path)
}
