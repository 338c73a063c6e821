//! Our projectors and Python's functions as operators.

use std::sync::Arc;

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use raysum::geometry::Views;
use raysum::projector::Projector;
use raysum::verify::{Fault, Verifier};
use raysum::{LinearOperator, Workspace};
use raysum_io::memory;
use raysum_scan::Error;

use crate::array::{Float, Object, Owned, in_precision_of, with_slices};
use crate::host::{self, Callable, Host};
use crate::ours::{self, Ours};

/// The views that a GPU projects between two looks at Ctrl-C: a whole number of the kernels' batches.
const VIEWS: usize = 1024;

#[derive(FromPyObject)]
enum Given {
    Projector(ours::Native),
    Functions(Py<PyAny>, Py<PyAny>, usize, usize),
}

pub enum Operator {
    Projector(Ours),
    /// Forward and adjoint, and the lengths of the range and the domain.
    Functions([Callable; 2], [usize; 2]),
}

impl Operator {
    pub fn new(given: &Object) -> PyResult<Self> {
        Ok(match given.extract()? {
            Given::Projector(native) => Self::Projector(Ours::new(native)?),
            Given::Functions(forward, adjoint, rows, cols) => {
                Self::Functions([forward, adjoint].map(Arc::new), [rows, cols])
            }
        })
    }

    pub fn with<T: Float, R>(
        &self,
        host: &Host,
        call: impl FnOnce(&dyn LinearOperator<T>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        match self {
            Self::Projector(ours) => ours.with(|projector, _| call(projector)),
            Self::Functions(functions, shape) => call(&Functions { host, functions, shape: *shape }),
        }
    }
}

/// Calls a function on a copy of `input`. It returns an array for `output`, if that is not empty, and a number.
pub fn call_on<T: Float>(host: &Host, function: &Callable, input: &[T], output: &mut [T]) -> raysum::Result<f64> {
    let (function, input) = (Arc::clone(function), Owned::new(input.to_vec()));
    let (values, number) = host.call(move |py| {
        let (array, number): (Option<Object>, f64) = function.bind(py).call1((input,))?.extract()?;
        Ok((array.map(|array| PyBuffer::<T>::get(&array)?.to_vec(py)).transpose()?.unwrap_or_default(), number))
    })?;
    if values.len() != output.len() {
        return Err(raysum::Error::Length {
            what: "what the function returned",
            expected: output.len(),
            actual: values.len(),
        });
    }
    output.copy_from_slice(&values);
    Ok(number)
}

struct Functions<'a> {
    host: &'a Host<'a>,
    functions: &'a [Callable; 2],
    shape: [usize; 2],
}

impl<T: Float> LinearOperator<T> for Functions<'_> {
    fn domain_len(&self) -> usize {
        self.shape[1]
    }

    fn range_len(&self) -> usize {
        self.shape[0]
    }

    fn forward(&self, x: &[T], y: &mut [T], work: Workspace<T>) -> raysum::Result<()> {
        self.check(x, y, &work).and_then(|()| call_on(self.host, &self.functions[0], x, y)).map(drop)
    }

    fn adjoint(&self, y: &[T], x: &mut [T], work: Workspace<T>) -> raysum::Result<()> {
        self.check(x, y, &work).and_then(|()| call_on(self.host, &self.functions[1], y, x)).map(drop)
    }
}

pub fn scratch<T: Float>(len: usize) -> Result<Vec<T>, Error> {
    Ok(memory::zeros("the workspace", &[len])?)
}

/// Projects, or back-projects.
#[pyfunction]
pub fn apply(
    projector: ours::Native,
    is_adjoint: bool,
    input: &Object,
    out: &Object,
    threads: Option<usize>,
) -> PyResult<()> {
    fn apply<T: Float>(
        ours: &Ours,
        is_adjoint: bool,
        input: &Object,
        out: &Object,
        threads: Option<usize>,
    ) -> PyResult<()> {
        with_slices::<T, 1, _>(out, [Some(input)], |output, [values]| {
            let values = values.unwrap_or_default();
            host::run(out.py(), threads, |host| {
                ours.with(|projector, _| apply_to(projector, is_adjoint, values, output, host))
            })
        })
    }
    in_precision_of!(out, apply(&Ours::new(projector)?, is_adjoint, input, out, threads))
}

fn apply_to<T: Float>(
    projector: &dyn Projector<T>,
    is_adjoint: bool,
    values: &[T],
    output: &mut [T],
    host: &Host,
) -> Result<(), Error> {
    let mut buffer = scratch(projector.scratch_len(host.executor))?;
    let mut work = Workspace::new(&mut buffer, host.executor);
    if is_adjoint {
        return Ok(projector.adjoint(values, output, work)?);
    }
    projector.check(values, output, &work)?;
    for (first, part) in (0..).step_by(VIEWS).zip(output.chunks_mut(VIEWS * projector.view_len())) {
        let views = Views::range(first, first + part.len() / projector.view_len(), 1)?;
        host.check().and_then(|()| projector.forward_views(views, values, part, work.scope()))?;
    }
    Ok(())
}

pub fn bound<T: Float>(operator: &dyn LinearOperator<T>, host: &Host) -> Result<f64, Error> {
    Ok(operator.norm_bound(Workspace::new(&mut scratch(operator.norm_scratch_len(host.executor))?, host.executor))?)
}

/// `like` is any array of the precision to work in.
#[pyfunction]
pub fn norm_bound(operator: &Object, like: &Object, threads: Option<usize>) -> PyResult<f64> {
    fn norm_bound<T: Float>(py: Python, operator: Operator, threads: Option<usize>) -> PyResult<f64> {
        host::run(py, threads, |host| operator.with::<T, _>(host, |operator| bound(operator, host)))
    }
    in_precision_of!(like, norm_bound(like.py(), Operator::new(operator)?, threads))
}

/// The defect, and if there is a fault: its text, and its mismatch or factor.
type Verdict = (f64, Option<String>, Option<f64>, Option<f64>);

#[pyfunction]
pub fn verify(
    operator: &Object,
    like: &Object,
    seed: u64,
    tolerance: Option<f64>,
    threads: Option<usize>,
) -> PyResult<Verdict> {
    fn verify<T: Float>(
        py: Python,
        operator: Operator,
        verifier: Verifier,
        threads: Option<usize>,
    ) -> PyResult<Verdict> {
        host::run(py, threads, |host| {
            operator.with::<T, _>(host, |a| {
                let mut buffer = scratch(Verifier::operator_workspace_len(a, host.executor))?;
                let mut work = Workspace::new(&mut buffer, host.executor);
                let fault = match verifier.operator(a, work.scope()) {
                    Ok(defect) => return Ok((defect, None, None, None)),
                    Err(Fault::Error(error)) => return Err(error.into()),
                    Err(fault) => fault,
                };
                let defect = verifier.with_tolerance(f64::INFINITY).adjoint(a, work).unwrap_or(f64::NAN);
                let mismatch = if let Fault::NotAdjoint { mismatch, .. } = fault { Some(mismatch) } else { None };
                let factor = if let Fault::Scale { factor, .. } = fault { Some(factor) } else { None };
                Ok((defect, Some(fault.to_string()), mismatch, factor))
            })
        })
    }
    let verifier = tolerance.map_or(Verifier::new(seed), |tolerance| Verifier::new(seed).with_tolerance(tolerance));
    in_precision_of!(like, verify(like.py(), Operator::new(operator)?, verifier, threads))
}
