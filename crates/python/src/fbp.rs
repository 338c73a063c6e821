//! FBP as a linear map, and its transpose.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use raysum::Workspace;
use raysum::analytic::{Padding, Window};
use raysum::recipe::{Settings, StreamedFbp};
use raysum::solver::unobserved;

use crate::array::{Float, Object, in_precision_of, with_slices};
use crate::failure::{choose, raise};
use crate::geometry::Scan;
use crate::host;
use crate::operator::scratch;

/// The scan, the filter and the padding.
#[derive(FromPyObject)]
pub struct Native(Py<Scan>, String, String);

#[derive(Clone, Copy)]
struct Choices<'a> {
    scan: &'a Scan,
    window: Window,
    padding: Padding,
}

impl<'a> Choices<'a> {
    fn new(Native(scan, filter, padding): &'a Native) -> PyResult<Self> {
        let scan = scan.get();
        let is_circle = scan.geometry().map_err(raise)?.orbit().is_some_and(|orbit| orbit.feed == 0.0);
        if !is_circle {
            return Err(PyValueError::new_err(
                "FBP has a gradient only for a circular scan, and not for a helix, a misaligned scan or free views; \
                 projection and back-projection have one for any scan",
            ));
        }
        let window = choose("filter", Window::ALL, Window::name, filter)?;
        let padding = choose("padding", &[Padding::Zero, Padding::Edge], Padding::name, padding)?;
        Ok(Self { scan, window, padding })
    }
}

/// Raises what `apply_fbp` would of this scan, filter and padding.
#[pyfunction]
pub fn check_fbp(fbp: Native) -> PyResult<()> {
    Choices::new(&fbp).map(drop)
}

/// Takes line integrals to a volume, or if it `is_transposed` a volume to line integrals.
#[pyfunction]
pub fn apply_fbp(
    fbp: Native,
    is_transposed: bool,
    input: &Object,
    out: &Object,
    threads: Option<usize>,
) -> PyResult<()> {
    fn apply_fbp<T: Float>(
        choices: Choices,
        is_transposed: bool,
        input: &Object,
        out: &Object,
        threads: Option<usize>,
    ) -> PyResult<()> {
        with_slices::<T, 1, _>(out, [Some(input)], |output, [values]| {
            let values = values.unwrap_or_default();
            host::run(out.py(), threads, |host| {
                let geometry = choices.scan.geometry()?;
                let mut settings = Settings::default();
                settings.window = choices.window;
                let mut fbp = StreamedFbp::new(&geometry, &settings, choices.padding)?;
                let mut buffer = scratch(fbp.workspace_len(host.executor))?;
                let work = Workspace::new(&mut buffer, host.executor);
                if is_transposed {
                    return Ok(fbp.transpose(values, output, work)?);
                }
                fbp.add(values, output, work, &mut unobserved)?;
                Ok(fbp.finish(output, host.executor).map(drop)?)
            })
        })
    }
    in_precision_of!(out, apply_fbp(Choices::new(&fbp)?, is_transposed, input, out, threads))
}
