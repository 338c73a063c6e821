//! Writes an array piece by piece.

use std::io::{self, Write};
use std::marker::PhantomData;
use std::path::Path;

use crate::images::tiff;
use crate::{Error, ErrorKind, Output, Result, Sample, Staged, hdf5, memory, npy, nrrd};

/// A format that arrays are written in. All hold floats, uncompressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ArrayFormat {
    /// NumPy's.
    Npy,
    /// One page for each index of the first of three axes, with the voxel's size as ImageJ reads it. It is BigTIFF past 4 GiB.
    Tiff,
    /// With the voxel's size and the volume's place.
    Nrrd,
    /// The dataset `data`, with the voxel's size in its attribute `element_size_um`.
    Hdf5,
}

impl ArrayFormat {
    /// The format that a name's extension stands for: `.npy`, `.tif`, `.tiff`, `.nrrd`, `.h5`, `.hdf5` or `.hdf`.
    pub fn of(path: impl AsRef<Path>) -> Option<Self> {
        Some(match path.as_ref().extension()?.to_str()?.to_lowercase().as_str() {
            "npy" => Self::Npy,
            "tif" | "tiff" => Self::Tiff,
            "nrrd" => Self::Nrrd,
            "h5" | "hdf5" | "hdf" => Self::Hdf5,
            _ => return None,
        })
    }
}

/// Where a volume's voxels are, in mm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Placement {
    /// Their size along x, y and z.
    pub voxel: [f64; 3],
    /// The position of the volume's centre.
    pub offset: [f64; 3],
}

/// An array of two or three axes on its way to an [`Output`], in the order of its first axis. Dropping it leaves no file.
pub struct ArrayWriter<'a, T> {
    hdf5: Option<hdf5::Writer>,
    staged: Staged<'a>,
    is_little_endian: bool,
    /// The elements in one index of the first axis, and the indices written and left.
    frame: usize,
    done: usize,
    left: usize,
    sample: PhantomData<T>,
}

impl<T> std::fmt::Debug for ArrayWriter<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ArrayWriter").field("staged", &self.staged).field("left", &self.left).finish_non_exhaustive()
    }
}

impl<'a, T: Sample> ArrayWriter<'a, T> {
    /// Starts the file. It fails if the disk has no room for the whole of it.
    pub fn new(output: &'a Output, format: ArrayFormat, shape: &[usize], placement: Option<Placement>) -> Result<Self> {
        if !(2..=3).contains(&shape.len()) || shape.contains(&0) {
            return Err(Error::new(
                ErrorKind::Shape,
                format!("cannot write the shape {shape:?}; two or three axes are needed"),
            ));
        }
        let mut staged = output.begin(memory::count(shape).saturating_mul(size_of::<T>() as u128))?;
        let (header, mut hdf5) = (
            match format {
                ArrayFormat::Npy => npy::header(shape, size_of::<T>()),
                ArrayFormat::Tiff => tiff::header(shape, size_of::<T>(), placement),
                ArrayFormat::Nrrd => Ok(nrrd::header(shape, size_of::<T>(), placement)),
                ArrayFormat::Hdf5 => Ok(Vec::new()),
            },
            None,
        );
        header.and_then(|header| staged.file().write_all(&header)).map_err(|error| output.failure(error))?;
        if format == ArrayFormat::Hdf5 {
            let path = staged.temporary_path().ok_or_else(|| io::Error::other("HDF5 cannot go to a pipe or device"));
            hdf5 = Some(
                path.and_then(|path| hdf5::Writer::create::<T>(path, shape, placement))
                    .map_err(|e| output.failure(e))?,
            );
        }
        let is_little_endian = cfg!(target_endian = "little") || format != ArrayFormat::Tiff;
        Ok(Self {
            hdf5,
            staged,
            is_little_endian,
            frame: shape[1..].iter().product(),
            done: 0,
            left: shape[0],
            sample: PhantomData,
        })
    }

    /// The file that is being filled, for a signal handler to remove.
    pub fn temporary_path(&self) -> Option<&Path> {
        self.staged.temporary_path()
    }

    /// Adds any whole number of indices of the first axis, in C order.
    pub fn write(&mut self, values: &[T]) -> Result<()> {
        let (count, frame, left) = (values.len() / self.frame, self.frame, self.left);
        if !values.len().is_multiple_of(frame) || count > left {
            let message = format!("{} values are not up to {left} whole frames of {frame}", values.len());
            return Err(Error::new(ErrorKind::Shape, message));
        }
        let written = match &self.hdf5 {
            Some(writer) => writer.write(self.done, values),
            None if self.is_little_endian == cfg!(target_endian = "little") => {
                self.staged.file().write_all(bytemuck::cast_slice(values))
            }
            None => values.chunks(1 << 14).try_for_each(|piece| {
                let bytes: Vec<u8> =
                    piece.iter().flat_map(|value| bytemuck::bytes_of(value).iter().rev()).copied().collect();
                self.staged.file().write_all(&bytes)
            }),
        };
        (self.done, self.left) = (self.done + count, left - count);
        written.map_err(|error| self.staged.output.failure(error))
    }

    /// Ends the file, which must be full. It appears when it is committed.
    pub fn finish(self) -> Result<Staged<'a>> {
        if self.left > 0 {
            return Err(Error::new(ErrorKind::Shape, format!("{} frames of the array were never written", self.left)));
        }
        self.hdf5.map_or(Ok(()), hdf5::Writer::close).map_err(|error| self.staged.output.failure(error))?;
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
    let unknown =
        || Error::unsupported("cannot write this format; end the name in .tif, .nrrd, .h5 or .npy").at(output.name());
    let mut writer = ArrayWriter::new(output, ArrayFormat::of(output.name()).ok_or_else(unknown)?, shape, placement)?;
    writer.write(values)?;
    writer.finish()
}
