//! Arrays, angles and geometries in files.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use raysum_io::{Interrupt, Output, Picture, Placement, Setup, Source, Span};

use crate::array::{Float, Object, Owned, in_precision_of, with_slice};
use crate::failure::raise;
use crate::host;

pub fn lock<X>(shared: &Mutex<X>) -> MutexGuard<'_, X> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pyclass(frozen)]
pub struct Arrays(Mutex<Source>);

#[pymethods]
impl Arrays {
    #[new]
    fn new(py: Python, path: PathBuf) -> PyResult<Self> {
        Ok(Self(Mutex::new(host::run(py, None, |_| Ok(Source::open(path)?))?)))
    }

    /// Each array's key, shape and type.
    fn list(&self) -> Vec<(String, Vec<usize>, String)> {
        lock(&self.0)
            .entries()
            .iter()
            .map(|entry| (entry.key().into(), entry.shape().into(), entry.dtype().into()))
            .collect()
    }

    /// The shape and type of one.
    fn select(&self, key: Option<&str>) -> PyResult<(Vec<usize>, String)> {
        let entry = lock(&self.0).select(key).map_err(raise)?;
        Ok((entry.shape().into(), entry.dtype().into()))
    }

    /// Each span is a start, a stop and a step.
    fn read(&self, py: Python, key: Option<&str>, spans: Vec<[usize; 3]>, is_double: bool) -> PyResult<Owned> {
        let spans = Vec::from_iter(spans.into_iter().map(|[start, stop, step]| Span::new(start..stop, step)));
        let read = || {
            let mut source = lock(&self.0);
            let entry = source.select(key)?;
            if is_double {
                source.read_part::<f64>(&entry, &spans).map(Owned::new)
            } else {
                source.read_part::<f32>(&entry, &spans).map(Owned::new)
            }
        };
        host::run(py, None, |_| Ok(read()?))
    }
}

/// `placement` is the voxel's size and the volume's centre.
#[pyfunction]
pub fn write(path: PathBuf, shape: Vec<usize>, values: &Object, placement: Option<[[f64; 3]; 2]>) -> PyResult<()> {
    fn write<T: Float>(path: PathBuf, shape: &[usize], array: &Object, placement: Option<Placement>) -> PyResult<()> {
        let write = |values: &[T]| {
            let output = Output::new(&path)?;
            let staged = if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
                let picture = Picture::preview(shape, values, None)?;
                output.stage(|file| picture.write_png(file))?
            } else {
                raysum_io::stage_array(&output, shape, values, placement)?
            };
            // Ctrl-C may have come while the file was flushed to the disk.
            Interrupt::poll();
            staged.commit()
        };
        with_slice::<T, _>(array, |values| host::run(array.py(), None, |_| Ok(write(values)?)))
    }
    in_precision_of!(values, write(path, &shape, values, placement.map(|[voxel, offset]| Placement { voxel, offset })))
}

#[pyfunction]
pub fn read_angles(path: PathBuf, key: Option<&str>) -> PyResult<Vec<f64>> {
    raysum_io::read_angles(path, key).map_err(raise)
}

/// As the text of a geometry file of ours.
#[pyfunction]
pub fn read_geometry(path: PathBuf) -> PyResult<String> {
    Ok(Setup::read(path).map_err(raise)?.to_toml())
}

/// Writes the text of a geometry file, whole or not at all.
#[pyfunction]
pub fn write_geometry(path: PathBuf, toml: &str) -> PyResult<()> {
    let write = || Output::new(path)?.stage(|file| file.write_all(toml.as_bytes()))?.commit();
    write().map_err(raise)
}
