//! The named methods, on arrays.

use std::ffi::OsString;
use std::sync::Arc;

use pyo3::prelude::*;
use raysum::prox::Bounds;
use raysum_scan::{Control, ExportOptions, LineIntegrals, Observer, ReconOptions, Record, Sink, Start, Step, Volume};

use crate::array::{Float, Object, Owned, in_precision_of, with_slice, with_slices};
use crate::failure::raise;
use crate::geometry::Scan;
use crate::host::{self, Callable, Host};
use crate::report::Findings;

/// The keywords of `raysum.reconstruct`. Plain numbers come as such, and all others in the syntax of their options.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Choices {
    iterations: Option<usize>,
    strength: Option<f64>,
    weight: Option<f64>,
    #[pyo3(from_py_with = start_of)]
    start: Option<Start>,
    bounds: Option<[f64; 2]>,
    levels: Option<usize>,
    exponent: Option<f64>,
    materials: Vec<f64>,
    metal: Option<f64>,
    slab: Option<usize>,
    spelt: Vec<(String, OsString)>,
    pub threads: Option<usize>,
}

/// A start that comes as an array of `float64`. One in a file is among the options in their syntax.
fn start_of(array: &Object) -> PyResult<Option<Start>> {
    if array.is_none() {
        return Ok(None);
    }
    let shape = array.getattr("shape")?.extract()?;
    with_slice(array, |values: &[f64]| Ok(Some(Start::Values { shape, values: values.into() })))
}

impl Choices {
    /// They name no threads, since the call is made in a pool of the right size.
    pub fn options(&self) -> PyResult<ReconOptions> {
        let mut options = ReconOptions::default();
        options.iterations = self.iterations;
        options.strength = self.strength;
        options.weight = self.weight;
        options.start.clone_from(&self.start);
        options.bounds = self.bounds.map(|[low, high]| Bounds::new(low, high)).transpose().map_err(raise)?;
        options.levels = self.levels;
        options.exponent = self.exponent;
        options.materials.clone_from(&self.materials);
        options.metal = self.metal;
        options.slab = self.slab;
        self.spelt.iter().try_for_each(|(option, value)| options.set(option, value)).map_err(raise)?;
        Ok(options)
    }
}

/// Passes a run's steps on to Python.
pub struct Relay<'a> {
    pub host: &'a Host<'a>,
    pub callback: Option<Callable>,
}

impl<T: Float> Observer<T> for Relay<'_> {
    fn step(&mut self, step: &Step<T>) -> Control {
        self.host.observe(self.callback.as_ref(), &step.progress, || Owned::shaped(step.image(), &step.shape()))
    }

    fn wants_images(&self) -> bool {
        self.callback.is_some()
    }
}

/// Fills an array from a run. A mask and Hounsfield units are made by the library's own sinks, and so go through one.
pub fn fill<T: Float>(
    mut array: &mut [T],
    options: &ReconOptions,
    run: impl FnOnce(&mut (dyn Sink<T> + Send)) -> raysum_scan::Result<Record>,
) -> raysum_scan::Result<Record> {
    if options.export == ExportOptions::default() {
        return run(&mut array);
    }
    let mut converted = Volume::default();
    let record = run(&mut converted)?;
    array.write(0, &converted.values).map(|()| record)
}

/// Fills `out` from line integrals and their weights.
#[pyfunction]
pub fn reconstruct(
    scan: &Scan,
    choices: Choices,
    arrays: (Object, Option<Object>),
    out: &Object,
    callback: Option<Py<PyAny>>,
) -> PyResult<Findings> {
    fn reconstruct<T: Float>(
        scan: &Scan,
        choices: &Choices,
        inputs: [Option<&Object>; 2],
        out: &Object,
        callback: Option<Callable>,
    ) -> PyResult<Findings> {
        let options = choices.options()?;
        with_slices::<T, 2, _>(out, inputs, |volume, [data, weights]| {
            host::run(out.py(), choices.threads, |host| {
                let rays = LineIntegrals::new(&scan.0, data.unwrap_or_default())?;
                let rays = weights.map_or(Ok(rays), |weights| rays.with_weights(weights))?;
                let record = fill(volume, &options, |sink| {
                    rays.reconstruct_into(&options, sink, &mut Relay { host, callback })
                })?;
                Ok(Findings::from(&record))
            })
        })
    }
    let inputs = [Some(&arrays.0), arrays.1.as_ref()];
    in_precision_of!(out, reconstruct(scan, &choices, inputs, out, callback.map(Arc::new)))
}

/// The first and the end of each slab's slices. It raises whatever a reconstruction would of these choices.
#[pyfunction]
pub fn slabs(scan: &Scan, choices: Choices, is_double: bool) -> PyResult<Vec<(usize, usize)>> {
    host::thread_count(choices.threads)?;
    let slabs = if is_double { raysum_scan::slabs::<f64> } else { raysum_scan::slabs::<f32> };
    let slabs = slabs(&scan.0, &choices.options()?).map_err(raise)?;
    Ok(slabs.into_iter().map(|slices| (slices.start, slices.end)).collect())
}
