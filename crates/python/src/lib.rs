//! The private half of the `raysum` Python package. The Python half makes arrays contiguous and gives each call its defaults; this
//! half borrows those arrays and calls the library. Neither holds any numerics.

mod array;
mod callables;
mod custom;
mod failure;
mod fbp;
mod files;
mod geometry;
mod host;
mod operator;
mod ours;
mod paged;
mod parts;
mod prior;
mod recipes;
mod reconstruct;
mod report;
mod scan;
mod solve;
mod verify;

use pyo3::prelude::*;

#[pymodule]
mod _raysum {
    #[pymodule_export]
    use super::custom::{estimates, reconstruct_with};
    #[pymodule_export]
    use super::fbp::{apply_fbp, check_fbp};
    #[pymodule_export]
    use super::files::{Arrays, read_angles, read_geometry, write, write_geometry};
    #[pymodule_export]
    use super::geometry::Scan;
    #[pymodule_export]
    use super::operator::{apply, norm_bound, verify};
    #[pymodule_export]
    use super::paged::{memory_limit, paged_tv};
    #[pymodule_export]
    use super::parts::{add_noise, find_center, line_integrals, phantom, prox, remove_stripes};
    #[pymodule_export]
    use super::recipes::{complete, devices, methods, padding, restore};
    #[pymodule_export]
    use super::reconstruct::{reconstruct, slabs};
    #[pymodule_export]
    use super::scan::OpenScan;
    #[pymodule_export]
    use super::solve::solve;
    #[pymodule_export]
    use super::verify::verify_projector;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
