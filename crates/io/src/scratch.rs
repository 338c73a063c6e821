//! A file for what does not fit in memory.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use crate::output::free_space;
use crate::{Error, ErrorKind, Result, Sample, memory};

/// An array in a file with no name, which the operating system removes however the process ends. Threads can share it.
///
/// ```
/// let scratch = raysum_io::Scratch::new(None)?;
/// scratch.reserve::<f32>(100)?;
/// scratch.write(98, &[1.0_f32, 2.0])?;
/// let mut last = [0.0_f32];
/// scratch.read(99, &mut last)?;
/// assert_eq!(last, [2.0]);
/// # Ok::<(), raysum_io::Error>(())
/// ```
#[derive(Debug)]
pub struct Scratch {
    file: File,
    folder: PathBuf,
}

impl Scratch {
    /// An empty one in a folder, which by default is the system's for temporary files.
    pub fn new(folder: Option<&Path>) -> Result<Self> {
        let folder = folder.map_or_else(std::env::temp_dir, Path::to_owned);
        let file = tempfile::tempfile_in(&folder).map_err(|error| failure(&folder, &error))?;
        Ok(Self { file, folder })
    }

    /// Makes it at least `len` elements long. It is an error if the disk has no room for that.
    pub fn reserve<T: Sample>(&self, len: usize) -> Result<()> {
        let bytes = len as u128 * size_of::<T>() as u128;
        let reserving = || {
            let held = u128::from(self.file.metadata()?.len());
            if bytes <= held {
                return Ok(());
            }
            if let Some(room) = free_space(&self.file).map(|free| free + held).filter(|&room| room < bytes) {
                let [bytes, room] = [bytes, room].map(memory::describe);
                return Err(io::Error::other(format!("it takes {bytes}, but the disk has {room} free")));
            }
            grow(&self.file, u64::try_from(bytes).map_err(io::Error::other)?)
        };
        reserving().map_err(|error| failure(&self.folder, &error))
    }

    /// Fills `values` with the elements from number `first`.
    pub fn read<T: Sample>(&self, first: usize, values: &mut [T]) -> Result<()> {
        crate::Interrupt::poll();
        let offset = first as u64 * size_of::<T>() as u64;
        read_exact_at(&self.file, bytemuck::cast_slice_mut(values), offset)
            .map_err(|error| failure(&self.folder, &error))
    }

    /// Replaces the elements from number `first`.
    pub fn write<T: Sample>(&self, first: usize, values: &[T]) -> Result<()> {
        crate::Interrupt::poll();
        let offset = first as u64 * size_of::<T>() as u64;
        write_all_at(&self.file, bytemuck::cast_slice(values), offset).map_err(|error| failure(&self.folder, &error))
    }
}

fn failure(folder: &Path, error: &io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot keep a scratch file in {}: {error}", folder.display()))
}

/// Claims the disk's blocks too where that can be done, so that they cannot run out in the middle of a long run.
fn grow(file: &File, bytes: u64) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, bytes) {
        Err(rustix::io::Errno::OPNOTSUPP) => {}
        claimed => return Ok(claimed?),
    }
    file.set_len(bytes)
}

#[cfg(unix)]
fn read_exact_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

#[cfg(unix)]
fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, offset)
}

/// Elsewhere a read or a write moves the file's position, so they take turns.
#[cfg(not(unix))]
static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());

#[cfg(not(unix))]
fn read_exact_at(mut file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    let _turn = TURN.lock();
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Read::read_exact(&mut file, bytes)
}

#[cfg(not(unix))]
fn write_all_at(mut file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    let _turn = TURN.lock();
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Write::write_all(&mut file, bytes)
}
