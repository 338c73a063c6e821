//! Files that are read by position.
//!
//! A forked process shares the offset of every open file with its parent. A reader that relied on that offset would get
//! other bytes whenever either process read, so each reader here keeps a position of its own.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use crate::{Error, ErrorKind, Result};

/// A regular file that is open for reading. It never depends on the offset that the operating system keeps.
pub(crate) struct InputFile {
    file: File,
    len: u64,
    position: u64,
}

impl InputFile {
    /// Opens a regular file that is not empty.
    pub fn open(path: &Path) -> Result<Self> {
        // Checked before opening, which would wait for ever on a pipe that has no writer.
        let metadata = fs::metadata(path).map_err(Error::reading)?;
        if !metadata.is_file() {
            let what = if metadata.is_dir() { "a folder" } else { "a pipe or device" };
            return Err(Error::new(ErrorKind::Io, format!("is {what}; name a file")));
        }
        if metadata.len() == 0 {
            return Err(Error::malformed("the file is empty; copy or save it again"));
        }
        let file = File::open(path).map_err(Error::reading)?;
        Ok(Self { file, len: metadata.len(), position: 0 })
    }

    /// Opens a file again that has passed the checks of [`open`](Self::open).
    pub fn reopen(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let len = file.metadata()?.len();
        Ok(Self { file, len, position: 0 })
    }

    /// The length that the file had when it was opened.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// The `most` bytes from `offset` on, or fewer where the file ends.
    pub fn bytes_at(&mut self, offset: u64, most: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.seek(SeekFrom::Start(offset)).map_err(Error::reading)?;
        self.take(most).read_to_end(&mut bytes).map_err(Error::reading)?;
        Ok(bytes)
    }
}

impl Read for InputFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        crate::Interrupt::poll();
        let len = read_at(&self.file, buffer, self.position)?;
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for InputFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
            SeekFrom::End(by) => self.len.checked_add_signed(by),
        };
        self.position = match position {
            Some(position) if position <= self.len => position,
            // Whether a position outside the file is possible at all is for the operating system to say.
            _ => self.file.seek(SeekFrom::Start(position.unwrap_or(u64::MAX)))?,
        };
        Ok(self.position)
    }
}

#[cfg(unix)]
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    std::os::unix::fs::FileExt::read_at(file, buffer, offset)
}

#[cfg(windows)]
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    std::os::windows::fs::FileExt::seek_read(file, buffer, offset)
}

/// Other systems have no positioned reads, and no forks either.
#[cfg(not(any(unix, windows)))]
fn read_at(mut file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek(SeekFrom::Start(offset))?;
    file.read(buffer)
}
