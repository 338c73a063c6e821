//! Writes an array piece by piece.

use std::marker::PhantomData;
use std::path::Path;

use crate::coding::Coder;
use crate::element::Element;
use crate::element::sealed::Values;
use crate::encoder::{Encoder, Outline, Writable};
use crate::{ArrayFormat, Coding, Error, ErrorKind, Output, OutputType, Placement, Result, Sample, Staged};

/// About so many values are converted at a time, unless one frame has more.
const PIECE: usize = 1 << 16;

/// An array of two or three axes on its way to an [`Output`], in the order of its first axis. Dropping it leaves no file.
pub struct ArrayWriter<'a, T> {
    writer: Writer<'a>,
    coder: Coder,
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
        Self::with_coding(output, format, shape, placement, Coding::default())
    }

    /// Starts a file that stores the values in another type, or says what they mean.
    pub fn with_coding(
        output: &'a Output,
        format: ArrayFormat,
        shape: &[usize],
        placement: Option<Placement>,
        coding: Coding,
    ) -> Result<Self> {
        coding.check()?;
        let (writable, outline) = outlined::<T>(format, shape, placement, coding)?;
        let writer = Writer::new(begin(output, format, writable, outline)?, writable, outline)?;
        Ok(Self { writer, coder: Coder::new(outline.coding), sample: PhantomData })
    }

    /// Checks that the disk has room for such an array, and that it would replace nothing that it should not. It leaves no file, and
    /// the window need not be known yet.
    pub fn check(
        output: &Output,
        format: ArrayFormat,
        shape: &[usize],
        placement: Option<Placement>,
        coding: Coding,
    ) -> Result<()> {
        let (writable, outline) = outlined::<T>(format, shape, placement, coding)?;
        // The reader of a pipe would take its closing for the end.
        if output.is_stream() { Ok(()) } else { begin(output, format, writable, outline).map(drop) }
    }

    /// The file or folder that is being filled, for a signal handler to remove.
    pub fn temporary_path(&self) -> Option<&Path> {
        self.writer.staged.temporary_path()
    }

    /// Adds any whole number of indices of the first axis, in C order.
    pub fn write(&mut self, values: &[T]) -> Result<()> {
        self.writer.count(values.len())?;
        // A large slab is converted in pieces, so that it needs no second copy.
        let piece_len = PIECE.next_multiple_of(self.writer.frame_len);
        values.chunks(piece_len).try_for_each(|piece| self.writer.write(self.coder.code(piece)?))
    }

    /// How many values so far lay below the window of the integers, and how many above it.
    pub fn clipped(&self) -> [u64; 2] {
        self.coder.clipped
    }

    /// Ends the file, which must be full. It appears when it is committed.
    pub fn finish(self) -> Result<Staged<'a>> {
        self.writer.finish()
    }
}

/// How a format writes an array whose values come as `T`.
fn outlined<T: Sample>(
    format: ArrayFormat,
    shape: &[usize],
    placement: Option<Placement>,
    mut coding: Coding,
) -> Result<(&'static dyn Writable, Outline<'_>)> {
    if !(2..=3).contains(&shape.len()) || shape.contains(&0) {
        let message = format!("cannot write the shape {shape:?}; two or three axes are needed");
        return Err(Error::new(ErrorKind::Shape, message));
    }
    let writable = format.writable().ok_or_else(ArrayFormat::unknown)?;
    if !writable.holds_float64() && coding.element::<T>() == Element::F64 {
        coding.output_type = Some(OutputType::Float32);
    }
    Ok((writable, Outline { shape, element: coding.element::<T>(), placement, coding }))
}

/// Opens the empty file or folder for an array.
fn begin<'a>(output: &'a Output, format: ArrayFormat, writable: &dyn Writable, outline: Outline) -> Result<Staged<'a>> {
    let bytes = writable.stored_count(outline).saturating_mul(outline.element.size() as u128);
    // A name that stands for many files does so only in its own format.
    let is_as_named = ArrayFormat::of(output.name()) == Some(format);
    if is_as_named { output.begin_images(outline.stack()[0], bytes) } else { output.begin(bytes) }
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
    fn new(mut staged: Staged<'a>, writable: &dyn Writable, outline: Outline) -> Result<Self> {
        let shape = outline.shape;
        let encoder = writable.start(&mut staged, outline).map_err(|error| staged.output.failure(error))?;
        Ok(Self { encoder, staged, frame_len: shape[1..].iter().product(), frames_left: shape[0] })
    }

    /// Counts `len` values as written, if they are whole frames for which there is room.
    fn count(&mut self, len: usize) -> Result<()> {
        let Self { frame_len, frames_left, .. } = *self;
        let frames = len / frame_len;
        if !len.is_multiple_of(frame_len) || frames > frames_left {
            let message = format!("{len} values are not up to {frames_left} whole frames of {frame_len}");
            return Err(Error::new(ErrorKind::Shape, message));
        }
        self.frames_left -= frames;
        Ok(())
    }

    fn write(&mut self, values: Values) -> Result<()> {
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
