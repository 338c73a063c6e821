//! Forward and back projection.

use core::ffi::c_void;

use raysum::LinearOperator;
use raysum::operator::Side;

use crate::buffer::{bytes_of, write};
use crate::scan::{Scan, raysum_scan};
use crate::status::{Outcome, guard, raysum_error, raysum_status};

/// The memory of `raysum_forward` and `raysum_adjoint`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn raysum_projector_bytes(
    scan: *const raysum_scan,
    bytes: *mut usize,
    error: *mut raysum_error,
) -> raysum_status {
    // SAFETY: the caller's contract.
    unsafe {
        guard(error, || {
            let (scan, _) = Scan::read(scan)?;
            write("bytes", bytes, bytes_of::<f32>(scan.projector()?.scratch_len(scan.executor))?)
        })
    }
}

unsafe fn apply(
    scan: *const raysum_scan,
    side: Side,
    input: (*const f32, usize),
    output: (*mut f32, usize),
    memory: (*mut c_void, usize),
) -> Outcome {
    let [from, to] = if side == Side::Forward { ["volume", "data"] } else { ["data", "volume"] };
    // SAFETY: the caller's contract.
    unsafe {
        let (scan, mut loans) = Scan::read(scan)?;
        let (input, output) = (loans.input(from, input.0, input.1)?, loans.output(to, output.0, output.1)?);
        let projector = scan.projector()?;
        let work = loans.workspace(memory, projector.scratch_len(scan.executor), scan.executor)?;
        Ok(projector.apply(side, input, output, work)?)
    }
}

/// Overwrites `data` with the line integrals of `volume`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn raysum_forward(
    scan: *const raysum_scan,
    volume: *const f32,
    volume_len: usize,
    data: *mut f32,
    data_len: usize,
    memory: *mut c_void,
    bytes: usize,
    error: *mut raysum_error,
) -> raysum_status {
    // SAFETY: the caller's contract.
    unsafe { guard(error, || apply(scan, Side::Forward, (volume, volume_len), (data, data_len), (memory, bytes))) }
}

/// Overwrites `volume` with the back-projection of `data`: the exact transpose of `raysum_forward`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn raysum_adjoint(
    scan: *const raysum_scan,
    data: *const f32,
    data_len: usize,
    volume: *mut f32,
    volume_len: usize,
    memory: *mut c_void,
    bytes: usize,
    error: *mut raysum_error,
) -> raysum_status {
    // SAFETY: the caller's contract.
    unsafe { guard(error, || apply(scan, Side::Adjoint, (data, data_len), (volume, volume_len), (memory, bytes))) }
}
