//! The named methods and repairs.

use std::sync::Arc;

use pyo3::prelude::*;
use raysum::Workspace;
use raysum::analytic::{Padding, Window};
use raysum::operator::Bands;
use raysum::projector::Model;
use raysum::prox::Bounds;
use raysum::recipe::repair::{self, Completion, Options, Restoration};
use raysum::recipe::{self, Fill, Method, Misfit, Settings, Shape};
use raysum::sinogram::Outline;
use raysum_cli::{Projections, Report, Runner};

use crate::array::{Float, Object, Owned, in_precision_of, with_slice, with_slices};
use crate::failure::{choose, raise};
use crate::geometry::{Scan, to_toml};
use crate::host::{self, Callable};
use crate::operator::scratch;

/// Each method's name, when to use it, and whether it is slice-wise.
#[pyfunction]
pub fn methods() -> Vec<(&'static str, &'static str, bool)> {
    Method::ALL.iter().map(|method| (method.name(), method.advice(), method.is_slice_wise())).collect()
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Choices {
    method: String,
    iterations: Option<usize>,
    strength: f64,
    bounds: Option<[f64; 2]>,
    levels: Option<usize>,
    misfit: String,
    exponent: Option<f64>,
    materials: Vec<f64>,
    shape: String,
    metal: Option<f64>,
    fill: String,
    frame: Option<String>,
    filter: String,
    padding: Option<String>,
    projector: String,
    threads: Option<usize>,
}

impl Choices {
    fn settings<T>(&self) -> PyResult<Settings<'_, T>> {
        let mut settings = Settings::default();
        (settings.iterations, settings.strength, settings.levels) = (self.iterations, self.strength, self.levels);
        (settings.exponent, settings.materials, settings.metal) = (self.exponent, &self.materials, self.metal);
        settings.bounds = self.bounds.map(|[low, high]| Bounds::new(low, high)).transpose().map_err(raise)?;
        settings.misfit = choose("misfit", Misfit::ALL, Misfit::name, &self.misfit)?;
        settings.shape = choose("shape", Shape::ALL, Shape::name, &self.shape)?;
        settings.fill = choose("fill", Fill::ALL, Fill::name, &self.fill)?;
        let frame = |name| choose("frame", &[Bands::SHEARLETS, Bands::WAVELETS], Bands::name, name);
        settings.frame = self.frame.as_deref().map(frame).transpose()?;
        settings.window = choose("filter", Window::ALL, Window::name, &self.filter)?;
        let padding = |name| choose("padding", &[Padding::Zero, Padding::Edge], Padding::name, name);
        settings.padding = self.padding.as_deref().map(padding).transpose()?;
        settings.projector = choose("projector", Model::ALL, Model::name, &self.projector)?;
        Ok(settings)
    }
}

/// Returns the report, as JSON.
#[pyfunction]
pub fn reconstruct(
    scan: &Scan,
    choices: Choices,
    arrays: (Object, Option<Object>),
    out: &Object,
    callback: Option<Py<PyAny>>,
) -> PyResult<String> {
    fn reconstruct<T: Float>(
        scan: &Scan,
        choices: &Choices,
        inputs: [Option<&Object>; 2],
        out: &Object,
        callback: Option<Callable>,
    ) -> PyResult<String> {
        let method =
            choices.method.parse().or_else(|_| choose("method", Method::ALL, Method::name, &choices.method))?;
        with_slices::<T, 2, _>(out, inputs, |volume, [data, weights]| {
            let mut settings = choices.settings()?;
            settings.weights = weights;
            host::run(out.py(), choices.threads, |host| {
                let (geometry, mut report) = (scan.geometry()?, Report::silent());
                let mut buffer = scratch(recipe::workspace_len(method, &geometry, &settings, host.executor)?)?;
                let (work, data) = (Workspace::new(&mut buffer, host.executor), data.unwrap_or_default());
                let mut observer = |progress: &_, image: &[T]| host.observe(callback.as_ref(), progress, image);
                let summary = recipe::reconstruct(method, &geometry, &settings, data, volume, work, &mut observer)?;
                report.set("method", method.name());
                report.set_summary(&summary);
                summary.warnings().iter().for_each(|warning| report.warn(warning));
                Ok(report.to_json())
            })
        })
    }
    in_precision_of!(
        out,
        reconstruct(scan, &choices, [Some(&arrays.0), arrays.1.as_ref()], out, callback.map(Arc::new))
    )
}

/// The padding that FBP would choose.
#[pyfunction]
pub fn padding(scan: &Scan, data: &Object) -> PyResult<&'static str> {
    fn padding<T: Float>(scan: &Scan, data: &Object) -> PyResult<&'static str> {
        with_slice::<T, _>(data, |data| {
            Ok(Padding::suited_to(&scan.geometry().map_err(raise)?, data).map_err(raise)?.name())
        })
    }
    in_precision_of!(data, padding(scan, data))
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Restoring {
    method: String,
    strength: f64,
    blur: Option<f64>,
    crosstalk: [f64; 2],
    module: Option<[usize; 2]>,
    threads: Option<usize>,
}

/// In place.
#[pyfunction]
pub fn restore(scan: &Scan, choices: Restoring, data: &Object, weights: Option<Object>) -> PyResult<()> {
    fn restore<T: Float>(scan: &Scan, choices: &Restoring, data: &Object, weights: Option<&Object>) -> PyResult<()> {
        let (how, mut options) =
            (choose("method", Restoration::ALL, Restoration::name, &choices.method)?, Options::default());
        (options.strength, options.blur, options.crosstalk, options.module) =
            (choices.strength, choices.blur, choices.crosstalk, choices.module);
        with_slices::<T, 1, _>(data, [weights], |rays, [weights]| {
            host::run(data.py(), choices.threads, |host| {
                let geometry = scan.geometry()?;
                let mut buffer = scratch(how.workspace_len::<T>(&geometry, &options, host.executor)?)?;
                Ok(repair::restore(how, &geometry, &options, weights, rays, Workspace::new(&mut buffer, host.executor))
                    .map(drop)?)
            })
        })
    }
    in_precision_of!(data, restore(scan, &choices, data, weights.as_ref()))
}

/// The completed projections, their geometry file, and the report.
#[pyfunction]
pub fn complete(
    scan: &Scan,
    method: &str,
    outline: Option<[f64; 2]>,
    arrays: (Object, Option<Object>),
    threads: Option<usize>,
) -> PyResult<(Owned, String, String)> {
    fn complete<T: Float>(
        scan: &Scan,
        how: Completion,
        options: Options,
        arrays: (Object, Option<Object>),
        threads: usize,
    ) -> PyResult<(Owned, String, String)> {
        let copy = |array: &Object| with_slice::<T, _>(array, |values| Ok(values.to_vec()));
        let mut projections = Projections { data: copy(&arrays.0)?, weights: arrays.1.as_ref().map(copy).transpose()? };
        let completed = arrays.0.py().detach(|| {
            let (mut scan, mut runner, mut report) = (scan.orbit()?.clone(), Runner::quiet(threads)?, Report::silent());
            raysum_cli::complete(how, &options, false, &mut scan, &mut projections, &mut runner, &mut report)?;
            Ok::<_, raysum_cli::Failure>((Owned::new(projections.data), to_toml(scan), report.to_json()))
        });
        completed.map_err(raise)
    }
    let (how, mut options) = (choose("method", Completion::ALL, Completion::name, method)?, Options::default());
    options.outline =
        outline.map(|size| Outline::ellipse([0.0; 2], size.map(|side| side / 2.0), 0.0)).transpose().map_err(raise)?;
    in_precision_of!(&arrays.0, complete(scan, how, options, arrays, host::thread_count(threads)?))
}
