//! The named methods with a user's own parts, and the estimates behind their parameters.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use pyo3::prelude::*;
use raysum::Workspace;
use raysum::projector::Projector;
use raysum::recipe::{Custom, Estimates};
use raysum::solver::Progress;
use raysum_scan::{Control, Gpu, Start};

use crate::array::{Float, Object, Owned, in_precision_of, with_inputs, with_slices};
use crate::callables::GivenProjector;
use crate::failure::raise;
use crate::geometry::Scan;
use crate::host::{self, Callable};
use crate::operator::scratch;
use crate::prior::GivenPrior;
use crate::reconstruct::Choices;
use crate::report::Findings;

struct Parts {
    projector: Option<GivenProjector>,
    prior: Option<GivenPrior>,
    callback: Option<Callable>,
}

/// Fills `out` from line integrals and their weights. `parts` are the projector and the prior, of which either may be absent.
#[pyfunction]
pub fn reconstruct_with(
    scan: &Scan,
    choices: Choices,
    arrays: (Object, Option<Object>),
    parts: (Option<Object>, Option<Object>),
    out: &Object,
    callback: Option<Py<PyAny>>,
) -> PyResult<Findings> {
    let parts = Parts {
        projector: parts.0.as_ref().map(GivenProjector::new).transpose()?,
        prior: parts.1.as_ref().map(GivenPrior::new).transpose()?,
        callback: callback.map(Arc::new),
    };
    let inputs = [Some(&arrays.0), arrays.1.as_ref()];
    in_precision_of!(out, reconstruct(scan, &choices, inputs, &parts, out))
}

fn reconstruct<T: Float>(
    scan: &Scan,
    choices: &Choices,
    inputs: [Option<&Object>; 2],
    parts: &Parts,
    out: &Object,
) -> PyResult<Findings> {
    let options = choices.options()?;
    options.check().map_err(raise)?;
    with_slices::<T, 2, _>(out, inputs, |volume, [data, weights]| {
        host::run(out.py(), choices.threads, |host| {
            let geometry = scan.geometry()?;
            let gpu = Gpu::open::<T>(&options.run)?;
            let mut settings = options.settings();
            settings.device = gpu.as_ref().map(Gpu::device);
            settings.fetches_iterates = parts.callback.is_some();
            settings.weights = weights;
            let start = match &options.start {
                Some(Start::Values { values, .. }) => Some(Vec::from_iter(values.iter().map(|&value| T::of(value)))),
                _ => None,
            };
            settings.start = start.as_deref();
            let mut observer = |progress: &Progress, image: &[T]| {
                let scale = T::of(progress.data_scale.unwrap_or(1.0));
                let in_data_units = || Owned::new(image.iter().map(|&value| scale * value).collect());
                match host.observe(parts.callback.as_ref(), progress, in_data_units) {
                    Control::Continue => ControlFlow::Continue(()),
                    _ => ControlFlow::Break(()),
                }
            };
            let mut solve = |projector: Option<&dyn Projector<T>>| {
                let mut prior = parts.prior.as_ref().map(|prior| prior.on(host));
                let mut custom = Custom::new(options.method);
                if let Some(projector) = projector {
                    custom = custom.with_projector(projector);
                }
                if let Some(prior) = &mut prior {
                    custom = custom.with_prior(prior.as_prior());
                }
                let mut buffer = scratch(custom.workspace_len(&geometry, &settings, host.executor)?)?;
                let work = Workspace::new(&mut buffer, host.executor);
                let data = data.unwrap_or_default();
                Ok(Findings::from(&custom.reconstruct(&geometry, &settings, data, volume, work, &mut observer)?))
            };
            match &parts.projector {
                Some(given) => given.with(host, |projector, _| solve(Some(projector))),
                None => solve(None),
            }
        })
    })
}

/// The fields of `raysum.Estimates`.
#[pyfunction]
pub fn estimates(scan: &Scan, data: &Object, weights: Option<Object>) -> PyResult<BTreeMap<&'static str, f64>> {
    fn estimate<T: Float>(scan: &Scan, data: &Object, weights: Option<&Object>) -> PyResult<Estimates> {
        with_inputs::<T, _>(data, weights, |rays, weights| {
            host::run(data.py(), None, |host| {
                let geometry = scan.geometry()?;
                let mut buffer = scratch(Estimates::workspace_len(&geometry, weights.is_some(), host.executor))?;
                Ok(Estimates::of(&geometry, rays, weights, Workspace::new(&mut buffer, host.executor))?)
            })
        })
    }
    let found = in_precision_of!(data, estimate(scan, data, weights.as_ref()))?;
    Ok(BTreeMap::from([
        ("data_scale", found.data_scale),
        ("noise", found.noise),
        ("error", found.error),
        ("attenuation", found.attenuation),
        ("weight", found.weight),
    ]))
}
