//! Arrays and scans in files.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use raysum_cli::{Failure, Measurement, Report, Runner, Survey};
use raysum_io::{Output, Picture, Placement, Setup, Source, Span};

use crate::array::{Float, Object, Owned, in_precision_of, with_slice};
use crate::failure::{as_keywords, raise};
use crate::geometry::to_toml;
use crate::host::thread_count;

fn lock<X>(shared: &Mutex<X>) -> MutexGuard<'_, X> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pyclass(frozen)]
pub struct Arrays(Mutex<Source>);

#[pymethods]
impl Arrays {
    #[new]
    fn new(py: Python, path: PathBuf) -> PyResult<Self> {
        Ok(Self(Mutex::new(py.detach(|| Source::open(path)).map_err(raise)?)))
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
        py.detach(read).map_err(raise)
    }
}

/// `placement` is the voxel's size and the volume's centre.
#[pyfunction]
pub fn write(path: PathBuf, shape: Vec<usize>, values: &Object, placement: Option<[[f64; 3]; 2]>) -> PyResult<()> {
    fn write<T: Float>(path: PathBuf, shape: &[usize], array: &Object, placement: Option<Placement>) -> PyResult<()> {
        let write = |values: &[T]| {
            let output = Output::new(&path)?;
            if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
                let picture = Picture::preview(shape, values, None)?;
                return output.stage(|file| picture.write_png(file))?.commit();
            }
            raysum_io::stage_array(&output, shape, values, placement)?.commit()
        };
        with_slice::<T, _>(array, |values| array.py().detach(|| write(values)).map_err(raise))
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

/// The open beam, the air levels, the centre and whether the scan is truncated.
type Surveyed = (Option<f64>, Vec<f64>, Option<f64>, bool);

#[pyclass(frozen)]
pub struct OpenScan {
    measurement: Mutex<Measurement>,
    /// That of the survey, as JSON.
    #[pyo3(get)]
    report: String,
}

#[pymethods]
impl OpenScan {
    /// From the command's flags, any further geometry, and the survey if it has been made before.
    #[new]
    fn new(py: Python, flags: Vec<OsString>, toml: Option<&str>, surveyed: Option<Surveyed>) -> PyResult<Self> {
        let open = || -> Result<Self, Failure> {
            let setup = toml.map(Setup::from_toml).transpose()?.unwrap_or_default();
            let mut measurement = Measurement::of_flags(flags, setup)?;
            let mut report = Report::silent();
            match surveyed {
                Some((white, air, center, is_truncated)) => {
                    measurement.adopt(Survey { white, air, center, is_truncated })?
                }
                None => measurement.survey::<f32>(&mut Runner::quiet(1)?, &mut report)?,
            }
            Ok(Self { measurement: Mutex::new(measurement), report: as_keywords(&report.to_json()) })
        };
        py.detach(open).map_err(raise)
    }

    /// The geometry file of the line integrals, whether they have two axes, and the survey.
    fn describe(&self) -> (String, bool, Surveyed) {
        let measurement = lock(&self.measurement);
        let Survey { white, air, center, is_truncated } = measurement.preparation.survey.clone();
        (to_toml(measurement.scan.clone()), measurement.input().is_2d(), (white, air, center, is_truncated))
    }

    /// The line integrals of a range of views and of rows, their weights, and the report.
    fn read(
        &self,
        py: Python,
        ranges: [[usize; 2]; 2],
        is_weighted: bool,
        is_double: bool,
        threads: Option<usize>,
    ) -> PyResult<Read> {
        fn read<T: Float>(
            measurement: &mut Measurement,
            [views, rows]: [[usize; 2]; 2],
            is_weighted: bool,
            threads: usize,
        ) -> Result<Read, Failure> {
            let mut report = Report::silent();
            let part = measurement.read_part::<T>(
                views[0]..views[1],
                rows[0]..rows[1],
                is_weighted,
                &mut Runner::quiet(threads)?,
                &mut report,
            )?;
            Ok((Owned::new(part.data), part.weights.map(Owned::new), as_keywords(&report.to_json())))
        }
        let (threads, read) = (thread_count(threads)?, if is_double { read::<f64> } else { read::<f32> });
        py.detach(|| read(&mut lock(&self.measurement), ranges, is_weighted, threads)).map_err(raise)
    }
}

type Read = (Owned, Option<Owned>, String);
