//! A scan in a file.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use raysum_io::{AngleValues, Setup, ViewAngles};
use raysum_scan::{Error, RunOptions, Scan, ScanOptions, Sink, Survey, Volume};

use crate::array::{Float, Object, Owned, with_slices};
use crate::files::lock;
use crate::geometry::to_toml;
use crate::host::{self, Callable, Host};
use crate::reconstruct::{Choices, Relay, fill};
use crate::report::Findings;

/// All that another process needs to open the same scan.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Request {
    path: PathBuf,
    /// The options in their own syntax.
    spelt: Vec<(String, OsString)>,
    /// Angles that come as an array, and whether they are in degrees.
    angles: Option<(Vec<f64>, bool)>,
    /// The shifts, vectors and matrices that come as arrays, as the text of a geometry file.
    per_view: Option<String>,
}

/// A survey as a dictionary, which can be pickled.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct Surveyed {
    white: Option<f64>,
    air: Vec<f64>,
    center: Option<f64>,
    is_truncated: bool,
    lost_views: Vec<usize>,
    has_opaque_detail: bool,
    zingers: Vec<[usize; 2]>,
    /// As the text of a geometry file.
    aligned: Option<String>,
    beam_hardening: Vec<f64>,
}

fn setup_of(toml: Option<String>) -> Result<Setup, Error> {
    Ok(toml.as_deref().map(Setup::from_toml).transpose()?.unwrap_or_default())
}

impl From<Survey> for Surveyed {
    fn from(survey: Survey) -> Self {
        let Survey {
            white,
            air,
            center,
            is_truncated,
            lost_views,
            has_opaque_detail,
            zingers,
            aligned,
            beam_hardening,
            ..
        } = survey;
        let aligned = (aligned != Setup::default()).then(|| aligned.to_toml());
        Self { white, air, center, is_truncated, lost_views, has_opaque_detail, zingers, aligned, beam_hardening }
    }
}

impl TryFrom<Surveyed> for Survey {
    type Error = Error;

    fn try_from(surveyed: Surveyed) -> Result<Self, Error> {
        let mut survey = Self::default();
        survey.white = surveyed.white;
        survey.air = surveyed.air;
        survey.center = surveyed.center;
        survey.is_truncated = surveyed.is_truncated;
        survey.lost_views = surveyed.lost_views;
        survey.has_opaque_detail = surveyed.has_opaque_detail;
        survey.zingers = surveyed.zingers;
        survey.aligned = setup_of(surveyed.aligned)?;
        survey.beam_hardening = surveyed.beam_hardening;
        Ok(survey)
    }
}

#[pyclass(frozen)]
pub struct OpenScan(Mutex<Scan>);

#[pymethods]
impl OpenScan {
    /// It adopts a survey that has been made before.
    #[new]
    fn new(py: Python, request: Request, surveyed: Option<Surveyed>) -> PyResult<Self> {
        let open = || -> Result<Scan, Error> {
            let mut options = ScanOptions::default();
            options.geometry = setup_of(request.per_view)?;
            options.geometry.angles =
                request.angles.map(|(list, in_degrees)| ViewAngles { values: AngleValues::List(list), in_degrees });
            request.spelt.iter().try_for_each(|(option, value)| options.set(option, value))?;
            let mut scan = Scan::open(&request.path, &options)?;
            surveyed.map_or(Ok(()), |surveyed| scan.adopt(surveyed.try_into()?))?;
            Ok(scan)
        };
        Ok(Self(Mutex::new(host::run(py, None, |_| open())?)))
    }

    fn survey(&self, py: Python, threads: Option<usize>) -> PyResult<(Surveyed, Findings)> {
        let (survey, record) = host::run(py, threads, |_| lock(&self.0).survey::<f32>(&RunOptions::default()))?;
        Ok((survey.into(), Findings::from(&record)))
    }

    /// The geometry file of the line integrals, and whether they have two axes.
    fn describe(&self) -> PyResult<(String, bool)> {
        let scan = lock(&self.0);
        Ok((to_toml(scan.geometry())?, scan.is_2d()))
    }

    /// The line integrals of a range of views and of rows, their weights, and what was mended.
    fn read(
        &self,
        py: Python,
        ranges: [[usize; 2]; 2],
        is_weighted: bool,
        is_double: bool,
        threads: Option<usize>,
    ) -> PyResult<Read> {
        fn read<T: Float>(scan: &mut Scan, [views, rows]: [[usize; 2]; 2], is_weighted: bool) -> Result<Read, Error> {
            let (part, record) =
                scan.read::<T>(views[0]..views[1], rows[0]..rows[1], is_weighted, &RunOptions::default())?;
            Ok((Owned::new(part.data), part.weights.map(Owned::new), Findings::from(&record)))
        }
        let read = if is_double { read::<f64> } else { read::<f32> };
        host::run(py, threads, |_| read(&mut lock(&self.0), ranges, is_weighted))
    }

    /// Fills `out`, or else returns the volume.
    fn reconstruct(
        &self,
        py: Python,
        choices: Choices,
        is_double: bool,
        out: Option<Object>,
        callback: Option<Py<PyAny>>,
    ) -> PyResult<(Option<Owned>, Findings)> {
        let reconstruct = if is_double { Self::reconstruct_in::<f64> } else { Self::reconstruct_in::<f32> };
        reconstruct(self, py, &choices, out.as_ref(), callback.map(Arc::new))
    }
}

impl OpenScan {
    fn reconstruct_in<T: Float>(
        &self,
        py: Python,
        choices: &Choices,
        out: Option<&Object>,
        callback: Option<Callable>,
    ) -> PyResult<(Option<Owned>, Findings)> {
        let options = choices.options()?;
        let run = |host: &Host, sink: &mut (dyn Sink<T> + Send)| {
            lock(&self.0).reconstruct_into(&options, sink, &mut Relay { host, callback })
        };
        if let Some(out) = out {
            let record = with_slices::<T, 0, _>(out, [], |values, []| {
                host::run(py, choices.threads, |host| fill(values, &options, |sink| run(host, sink)))
            })?;
            return Ok((None, Findings::from(&record)));
        }
        let mut volume = Volume::default();
        let record = host::run(py, choices.threads, |host| run(host, &mut volume))?;
        Ok((Some(Owned::shaped(volume.values, &volume.layout.shape)), Findings::from(&record)))
    }
}

type Read = (Owned, Option<Owned>, Findings);
