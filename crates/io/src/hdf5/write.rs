use std::io;
use std::path::Path;

use rust_hdf5::{H5Dataset, H5File, H5Type};

use crate::{Placement, Sample};

/// A file of one contiguous dataset, `data`.
pub(crate) struct Writer {
    file: H5File,
    dataset: H5Dataset,
    shape: Vec<usize>,
}

impl Writer {
    pub fn create<T: Sample>(path: &Path, shape: &[usize], placement: Option<Placement>) -> io::Result<Self> {
        let create = || {
            let file = H5File::options().no_locking().create(path)?;
            let dataset = match size_of::<T>() {
                4 => file.new_dataset::<f32>().shape(shape).create("data"),
                _ => file.new_dataset::<f64>().shape(shape).create("data"),
            }?;
            if let Some(Placement { voxel: [x, y, z], .. }) = placement {
                let attribute = dataset.new_attr::<f64>().shape([3]).create(super::ELEMENT_SIZE)?;
                attribute.write_array(&[z, y, x].map(|size| 1e3 * size))?;
            }
            rust_hdf5::Result::Ok(Self { file, dataset, shape: shape.to_vec() })
        };
        create().map_err(|error| io::Error::other(error.to_string()))
    }

    /// Writes whole indices of the first axis, from `first` on.
    pub fn write<T: Sample>(&self, first: usize, values: &[T]) -> io::Result<()> {
        match size_of::<T>() {
            4 => self.write_as::<f32>(first, bytemuck::cast_slice(values)),
            _ => self.write_as::<f64>(first, bytemuck::cast_slice(values)),
        }
    }

    fn write_as<W: H5Type>(&self, first: usize, values: &[W]) -> io::Result<()> {
        let (mut starts, mut counts) = (vec![0; self.shape.len()], self.shape.clone());
        (starts[0], counts[0]) = (first, values.len() / self.shape[1..].iter().product::<usize>());
        self.dataset.write_slice(&starts, &counts, values).map_err(|error| io::Error::other(error.to_string()))
    }

    pub fn close(self) -> io::Result<()> {
        drop(self.dataset);
        self.file.close().map_err(|error| io::Error::other(error.to_string()))
    }
}
