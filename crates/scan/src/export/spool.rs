//! A volume that waits on disk until all of it has come, and its window is known.

use std::path::Path;

use raysum_io::{OutputType, Scratch, memory};

use super::window::Finder;
use crate::error::{Error, Result};
use crate::machine::Number;
use crate::message::message;

#[derive(Debug)]
pub struct Spool {
    scratch: Scratch,
    finder: Finder,
    /// The values in the whole volume, and those that have come.
    len: usize,
    filled: usize,
}

impl Spool {
    /// Claims the room for `len` values in a folder.
    pub fn new<T: Number>(output_type: OutputType, len: usize, folder: Option<&Path>) -> Result<Self> {
        let advise = |error| {
            Error::from(error).advise(message!(
                "the volume waits there until its window is known, so give " [window] ", or another folder with " [scratch]
            ))
        };
        let scratch = Scratch::new(folder).map_err(advise)?;
        scratch.reserve::<T>(len).map_err(advise)?;
        Ok(Self { scratch, finder: Finder::new(output_type, len as u128), len, filled: 0 })
    }

    /// Takes the next values. With the last it gives the window.
    pub fn add<T: Number>(&mut self, values: &[T]) -> Result<Option<[f64; 2]>> {
        self.scratch.write(self.filled, values)?;
        self.finder.add(values.iter().map(|&value| value.into()));
        self.filled += values.len();
        Ok((self.filled >= self.len).then(|| self.finder.window()))
    }

    /// Gives the values back, one slice of so many at a time.
    pub fn replay<T: Number>(self, slice_len: usize, mut take: impl FnMut(&[T]) -> Result<()>) -> Result<()> {
        let mut slice = memory::zeros("a slice", &[slice_len])?;
        for first in (0..self.filled).step_by(slice_len) {
            self.scratch.read(first, &mut slice)?;
            take(&slice)?;
        }
        Ok(())
    }
}
