//! Proxes, phantoms and the preparation of counts. All work in place.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use raysum::operator::Gradient;
use raysum::phantom::{Ellipsoid, Phantom, add_detector_noise_on};
use raysum::prox::{Bounds, Budget, GroupL1, L1, L1Ball, L2Ball, Lp, Norm, Prox, Step, Tv};
use raysum::{Workspace, sinogram};
use raysum_scan::{Error, ErrorKind};

use crate::array::{Float, Object, in_precision_of, with_slice, with_slices};
use crate::failure::raise;
use crate::geometry::Scan;
use crate::host;
use crate::operator::scratch;

/// A function by its name and its numbers.
#[derive(FromPyObject)]
pub struct Penalty(String, Vec<f64>);

impl Penalty {
    /// TV makes two iterations in each call if its tolerance is NaN, as suits a solver that calls it again and again.
    pub fn with<T: Float, R>(
        &self,
        host: &host::Host,
        call: impl FnOnce(&mut dyn Prox<T>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        match (self.0.as_str(), &self.1[..]) {
            ("bounds", &[low, high]) => call(&mut Bounds::new(low, high)?),
            ("l1", &[weight]) => call(&mut L1::new(weight)?),
            ("group_l1", &[components, weight]) => call(&mut GroupL1::new(components as usize, weight)?),
            ("lp", &[p, weight]) => call(&mut Lp::new(p, weight)?),
            ("l1_ball", &[radius]) => call(&mut L1Ball::new(radius)?),
            ("l2_ball", &[radius]) => call(&mut L2Ball::new(radius)?),
            ("simplex", &[total]) => call(&mut Budget::exactly(Bounds::NON_NEGATIVE, total)?),
            ("tv", &[weight, low, high, tolerance, isotropic, nz, ny, nx, hz, hy, hx]) => {
                let gradient = Gradient::new([nz, ny, nx].map(|len| len as usize))?.with_spacing([hz, hy, hx])?;
                let mut buffer =
                    scratch(Tv::<T>::storage_len(&gradient).saturating_mul(if tolerance.is_nan() { 1 } else { 2 }))?;
                let work = &mut Workspace::new(&mut buffer, host.executor);
                let tv = match tolerance.is_nan() {
                    true => Tv::new(gradient, weight, work)?.with_iterations(2),
                    false => Tv::converging(gradient, weight, tolerance, work)?,
                };
                let norm = if isotropic == 0.0 { Norm::Anisotropic } else { Norm::Isotropic };
                call(&mut tv.with_norm(norm).with_bounds(Bounds::new(low, high)?))
            }
            (name, _) => Err(Error::new(ErrorKind::Usage, format!("there is no prox {name:?} with these numbers"))),
        }
    }
}

#[pyfunction]
pub fn prox(penalty: Penalty, x: &Object, threads: Option<usize>) -> PyResult<()> {
    fn prox<T: Float>(penalty: &Penalty, x: &Object, threads: Option<usize>) -> PyResult<()> {
        with_slices::<T, 0, _>(x, [], |values, []| {
            host::run(x.py(), threads, |host| {
                penalty.with(host, |prox| {
                    let mut buffer = scratch(prox.scratch_len(values.len(), host.executor))?;
                    Ok(prox.prox(Step::new(1.0), values, Workspace::new(&mut buffer, host.executor)).map(drop)?)
                })
            })
        })
    }
    in_precision_of!(x, prox(&penalty, x, threads))
}

/// Each part is its centre, its semi-axes, its angle and its density. With none, `name` is that of a phantom to scale.
#[derive(FromPyObject)]
pub struct Parts(String, Vec<([f64; 3], [f64; 3], f64, f64)>, f64, f64);

/// Writes a phantom's volume, or its exact projections.
#[pyfunction]
pub fn phantom(
    parts: Parts,
    scan: &Scan,
    is_projected: bool,
    samples: usize,
    out: &Object,
    threads: Option<usize>,
) -> PyResult<()> {
    fn phantom<T: Float>(
        phantom: Phantom,
        scan: &Scan,
        is_projected: bool,
        samples: usize,
        out: &Object,
        threads: Option<usize>,
    ) -> PyResult<()> {
        with_slices::<T, 0, _>(out, [], |values, []| {
            host::run(out.py(), threads, |host| match is_projected {
                true => Ok(phantom.project(&scan.geometry()?, samples, values, host.executor)?),
                false => Ok(phantom.rasterize(scan.geometry()?.grid(), samples, values, host.executor)?),
            })
        })
    }
    let Parts(name, parts, length, density) = parts;
    let parts = Vec::from_iter(
        parts.into_iter().map(|(at, axes, angle, density)| Ellipsoid::new(at, axes, density).turned_degrees(angle)),
    );
    let chosen = match name.as_str() {
        "" => Phantom::new(&parts).map_err(raise)?,
        "shepp-logan-2d" => Phantom::shepp_logan_2d(),
        "shepp-logan-3d" => Phantom::shepp_logan_3d(),
        _ => return Err(PyValueError::new_err(format!("there is no phantom {name:?}"))),
    };
    in_precision_of!(
        out,
        phantom(chosen.scaled(length, density).map_err(raise)?, scan, is_projected, samples, out, threads)
    )
}

#[pyfunction]
pub fn add_noise(data: &Object, photons: f64, seed: u64) -> PyResult<()> {
    fn add_noise<T: Float>(data: &Object, photons: f64, seed: u64) -> PyResult<()> {
        with_slices::<T, 0, _>(data, [], |rays, []| {
            host::run(data.py(), Some(1), |host| Ok(add_detector_noise_on(rays, photons, 0.0, seed, host.executor)?))
        })
    }
    in_precision_of!(data, add_noise(data, photons, seed))
}

/// `flats` and `darks` are frames of `size`, or one number.
#[pyfunction]
pub fn line_integrals(
    size: [usize; 2],
    flats: &Object,
    darks: &Object,
    data: &Object,
    threads: Option<usize>,
) -> PyResult<()> {
    fn line_integrals<T: Float>(
        size: [usize; 2],
        fields: [&Object; 2],
        data: &Object,
        threads: Option<usize>,
    ) -> PyResult<()> {
        with_slices::<T, 2, _>(data, fields.map(Some), |counts, fields| {
            host::run(data.py(), threads, |host| {
                let [flat, dark] = fields.map(Option::unwrap_or_default).map(|frames| -> Result<_, Error> {
                    let mut mean = scratch(frames.len().min(size[0] * size[1]))?;
                    Ok(sinogram::mean_frame(frames, 0, &mut mean).map(|()| mean)?)
                });
                Ok(sinogram::to_line_integrals(size, &flat?, &dark?, sinogram::DEFAULT_FLOOR, counts, host.executor)
                    .map(drop)?)
            })
        })
    }
    in_precision_of!(data, line_integrals(size, [flats, darks], data, threads))
}

#[pyfunction]
pub fn remove_stripes(size: [usize; 2], width: usize, data: &Object, threads: Option<usize>) -> PyResult<()> {
    fn remove_stripes<T: Float>(size: [usize; 2], width: usize, data: &Object, threads: Option<usize>) -> PyResult<()> {
        with_slices::<T, 0, _>(data, [], |rays, []| {
            host::run(data.py(), threads, |host| {
                let views = rays.len() / (size[0] * size[1]).max(1);
                let mut buffer = scratch(sinogram::remove_stripes_scratch_len(size[0], views, host.executor))?;
                Ok(sinogram::remove_stripes(size, width, rays, Workspace::new(&mut buffer, host.executor))?)
            })
        })
    }
    in_precision_of!(data, remove_stripes(size, width, data, threads))
}

#[pyfunction]
pub fn find_center(scan: &Scan, data: &Object) -> PyResult<f64> {
    fn find_center<T: Float>(scan: &Scan, data: &Object) -> PyResult<f64> {
        with_slice::<T, _>(data, |rays| {
            host::run(data.py(), Some(1), |host| {
                let geometry = scan.geometry()?;
                let mut buffer = scratch(sinogram::find_center_scratch_len(&geometry, host.executor))?;
                Ok(sinogram::find_center(&geometry, rays, Workspace::new(&mut buffer, host.executor))?)
            })
        })
    }
    in_precision_of!(data, find_center(scan, data))
}
