//! Writes a file of one contiguous dataset, `data`.

use std::fs::File;
use std::io;
use std::path::Path;

use rust_hdf5::types::VarLenUnicode;
use rust_hdf5::{H5Dataset, H5File, Hdf5Error};

use super::voxel;
use crate::coding::Rescale;
use crate::element::Element;
use crate::element::sealed::Values;
use crate::encoder::{Encoder, Outline};

/// The library opens the file by its path, so the handle that an [`Encoder`] is given goes unused.
pub(super) struct Writer {
    file: H5File,
    dataset: H5Dataset,
    shape: Vec<usize>,
    frames_done: usize,
}

fn failure(error: Hdf5Error) -> io::Error {
    io::Error::other(error.to_string())
}

impl Writer {
    pub fn create(path: &Path, Outline { shape, element, placement, coding }: Outline) -> io::Result<Self> {
        let file = H5File::options().no_locking().create(path).map_err(failure)?;
        let dataset = match element {
            Element::U8 => file.new_dataset::<u8>().shape(shape).create("data"),
            Element::U16 => file.new_dataset::<u16>().shape(shape).create("data"),
            Element::F32 => file.new_dataset::<f32>().shape(shape).create("data"),
            _ => file.new_dataset::<f64>().shape(shape).create("data"),
        };
        let dataset = dataset.map_err(failure)?;
        if let Some(placement) = placement {
            let attribute = dataset.new_attr::<f64>().shape([3]).create(voxel::ATTRIBUTE).map_err(failure)?;
            attribute.write_array(&voxel::to_attribute(placement.voxel)).map_err(failure)?;
        }
        // These are the names of the CF conventions, which netCDF's readers apply.
        if let Some(Rescale { offset, slope }) = coding.rescale() {
            for (name, value) in [("scale_factor", slope), ("add_offset", offset)] {
                let attribute = dataset.new_attr::<f64>().shape(()).create(name).map_err(failure)?;
                attribute.write_numeric(&value).map_err(failure)?;
            }
        }
        if let Some(unit) = coding.unit() {
            let attribute = dataset.new_attr::<VarLenUnicode>().shape(()).create("units").map_err(failure)?;
            attribute.write_string(unit).map_err(failure)?;
        }
        Ok(Self { file, dataset, shape: shape.to_vec(), frames_done: 0 })
    }
}

impl Encoder for Writer {
    fn write(&mut self, _: &mut File, values: Values) -> io::Result<()> {
        let mut starts = vec![0; self.shape.len()];
        starts[0] = self.frames_done;
        let mut counts = self.shape.clone();
        counts[0] = values.len() / self.shape[1..].iter().product::<usize>();
        self.frames_done += counts[0];
        let written = match values {
            Values::U8(values) => self.dataset.write_slice(&starts, &counts, values),
            Values::U16(values) => self.dataset.write_slice(&starts, &counts, values),
            Values::F32(values) => self.dataset.write_slice(&starts, &counts, values),
            Values::F64(values) => self.dataset.write_slice(&starts, &counts, values),
        };
        written.map_err(failure)
    }

    fn finish(self: Box<Self>, _: &mut File) -> io::Result<()> {
        drop(self.dataset);
        self.file.close().map_err(failure)
    }
}
