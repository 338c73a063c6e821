//! Writes an array piece by piece.

use std::marker::PhantomData;
use std::path::Path;

use crate::element::sealed::Values;
use crate::encoder::{Encoder, Outline};
use crate::{ArrayFormat, Error, ErrorKind, Output, Placement, Result, Sample, Staged, memory};

/// An array of two or three axes on its way to an [`Output`], in the order of its first axis. Dropping it leaves no file.
pub struct ArrayWriter<'a, T> {
    writer: Writer<'a>,
    sample: PhantomData<T>,
}

impl<T> std::fmt::Debug for ArrayWriter<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Writer { staged, frames_left, .. } = &self.writer;
        f.debug_struct("ArrayWriter").field("staged", staged).field("left", frames_left).finish_non_exhaustive()
    }
}

impl<'a, T: Sample> ArrayWriter<'a, T> {
    /// Starts the file. It fails if the disk has no room for the whole of it.
    pub fn new(output: &'a Output, format: ArrayFormat, shape: &[usize], placement: Option<Placement>) -> Result<Self> {
        let outline = Outline { shape, value_size: size_of::<T>(), placement };
        Ok(Self { writer: Writer::new(output, format, outline)?, sample: PhantomData })
    }

    /// The file that is being filled, for a signal handler to remove.
    pub fn temporary_path(&self) -> Option<&Path> {
        self.writer.staged.temporary_path()
    }

    /// Adds any whole number of indices of the first axis, in C order.
    pub fn write(&mut self, values: &[T]) -> Result<()> {
        self.writer.write(T::values(values))
    }

    /// Ends the file, which must be full. It appears when it is committed.
    pub fn finish(self) -> Result<Staged<'a>> {
        self.writer.finish()
    }
}

/// The body of [`ArrayWriter`], which is compiled once for both precisions. A frame is one index of the first axis.
struct Writer<'a> {
    /// It comes first so that it is dropped first, and closes any handle of its own before the file is removed.
    encoder: Box<dyn Encoder>,
    staged: Staged<'a>,
    frame_len: usize,
    frames_left: usize,
}

impl<'a> Writer<'a> {
    fn new(output: &'a Output, format: ArrayFormat, outline: Outline) -> Result<Self> {
        let shape = outline.shape;
        if !(2..=3).contains(&shape.len()) || shape.contains(&0) {
            let message = format!("cannot write the shape {shape:?}; two or three axes are needed");
            return Err(Error::new(ErrorKind::Shape, message));
        }
        let writable = format.writable().ok_or_else(ArrayFormat::unknown)?;
        let mut staged = output.begin(memory::count(shape).saturating_mul(outline.value_size as u128))?;
        let encoder = writable.start(&mut staged, outline).map_err(|error| output.failure(error))?;
        Ok(Self { encoder, staged, frame_len: shape[1..].iter().product(), frames_left: shape[0] })
    }

    fn write(&mut self, values: Values) -> Result<()> {
        let Self { frame_len, frames_left, .. } = *self;
        let frames = values.len() / frame_len;
        if !values.len().is_multiple_of(frame_len) || frames > frames_left {
            let message = format!("{} values are not up to {frames_left} whole frames of {frame_len}", values.len());
            return Err(Error::new(ErrorKind::Shape, message));
        }
        self.frames_left -= frames;
        self.encoder.write(self.staged.file(), values).map_err(|error| self.staged.output.failure(error))
    }

    fn finish(mut self) -> Result<Staged<'a>> {
        if self.frames_left > 0 {
            let message = format!("{} frames of the array were never written", self.frames_left);
            return Err(Error::new(ErrorKind::Shape, message));
        }
        self.encoder.finish(self.staged.file()).map_err(|error| self.staged.output.failure(error))?;
        self.staged.synced()
    }
}

/// Stages a whole array, in the format that [the output's name](ArrayFormat::of) stands for.
pub fn stage_array<'a, T: Sample>(
    output: &'a Output,
    shape: &[usize],
    values: &[T],
    placement: Option<Placement>,
) -> Result<Staged<'a>> {
    let format = ArrayFormat::of(output.name()).ok_or_else(|| ArrayFormat::unknown().at(output.name()))?;
    let mut writer = ArrayWriter::new(output, format, shape, placement)?;
    let frame_len = writer.writer.frame_len;
    for frames in values.chunks((1_usize << 22).next_multiple_of(frame_len)) {
        crate::Interrupt::poll();
        writer.write(frames)?;
    }
    writer.finish()
}
