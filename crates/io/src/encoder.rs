//! The seam between the formats that are written and the rest of the crate.

use std::fs::File;
use std::io::{self, Write};
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::element::Element;
use crate::element::sealed::Values;
use crate::{Coding, Staged, memory};

/// Where a volume's voxels are, in mm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Placement {
    /// Their size along x, y and z.
    pub voxel: [f64; 3],
    /// The position of the volume's centre.
    pub offset: [f64; 3],
}

impl Placement {
    /// The centre of the first voxel of a volume of `[slices, rows, cols]`. Rows run against y, so it has the greatest y.
    pub(crate) fn first_voxel(self, [slices, rows, cols]: [usize; 3]) -> [f64; 3] {
        let reach = |len: usize, axis: usize| (len - 1) as f64 / 2.0 * self.voxel[axis];
        let [x, y, z] = self.offset;
        [x - reach(cols, 0), y + reach(rows, 1), z - reach(slices, 2)]
    }
}

/// What is known of an array before its values come.
#[derive(Clone, Copy)]
pub(crate) struct Outline<'a> {
    /// Two or three axes, none of them empty.
    pub shape: &'a [usize],
    /// The type that the values come to the encoder in: `U8`, `U16`, `F32` or `F64`.
    pub element: Element,
    pub placement: Option<Placement>,
    pub coding: Coding,
}

impl Outline<'_> {
    /// `[images, rows, cols]`, where an array of two axes is one image.
    pub fn stack(self) -> [usize; 3] {
        std::array::from_fn(|axis| (axis + self.shape.len()).checked_sub(3).map_or(1, |axis| self.shape[axis]))
    }
}

/// A format that arrays are written in.
pub(crate) trait Writable: Sync {
    /// The extensions that stand for it, in lower case. Messages suggest the first.
    fn extensions(&self) -> &'static [&'static str];

    /// If not, values that come as `f64` are rounded to `f32`.
    fn holds_float64(&self) -> bool {
        true
    }

    /// How many values it puts on the disk for an array.
    fn stored_count(&self, outline: Outline) -> u128 {
        memory::count(outline.shape)
    }

    /// Writes all that comes before the values into an empty file or folder.
    fn start(&self, staged: &mut Staged, outline: Outline) -> io::Result<Box<dyn Encoder>>;
}

/// Puts the values of one array into the file that was started for it.
pub(crate) trait Encoder: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Adds whole indices of the first axis, in C order.
    fn write(&mut self, file: &mut File, values: Values) -> io::Result<()>;

    /// Writes all that comes after the values.
    fn finish(self: Box<Self>, _file: &mut File) -> io::Result<()> {
        Ok(())
    }
}

/// The encoder for a format whose values simply follow its header, in this byte order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Appender {
    LittleEndian,
    NativeEndian,
}

impl Appender {
    pub fn after(self, header: &[u8], staged: &mut Staged) -> io::Result<Box<dyn Encoder>> {
        staged.file().write_all(header)?;
        Ok(Box::new(self))
    }
}

impl Encoder for Appender {
    fn write(&mut self, file: &mut File, values: Values) -> io::Result<()> {
        if *self == Self::NativeEndian || cfg!(target_endian = "little") {
            return file.write_all(values.bytes());
        }
        values.bytes().chunks(1 << 16).try_for_each(|piece| {
            let mut swapped = piece.to_vec();
            swapped.chunks_mut(values.element().size()).for_each(<[u8]>::reverse);
            file.write_all(&swapped)
        })
    }
}

/// Cuts values into whole images, for an encoder that needs those. An array of two axes may come a few rows at a time.
pub(crate) struct Images {
    /// The bytes in an image.
    len: usize,
    done: usize,
    partial: Vec<u8>,
}

impl Images {
    pub fn new(outline: Outline) -> Self {
        let [_, rows, cols] = outline.stack();
        Self { len: rows * cols * outline.element.size(), done: 0, partial: Vec::new() }
    }

    /// Gives `take` the number and the bytes of each image that these values complete.
    pub fn add(&mut self, values: Values, mut take: impl FnMut(usize, &[u8]) -> io::Result<()>) -> io::Result<()> {
        let mut bytes = values.bytes();
        if bytes.len() < self.len {
            self.partial.extend_from_slice(bytes);
            bytes = &self.partial;
        }
        for image in bytes.chunks_exact(self.len) {
            take(self.done, image)?;
            self.done += 1;
        }
        Ok(())
    }
}
