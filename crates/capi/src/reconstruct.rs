//! The named methods, with automatic parameters.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::ops::ControlFlow;

use raysum::recipe::{self, Method, Settings};
use raysum::solver::Progress;

use crate::buffer::{bytes_of, read, write};
use crate::scan::{Scan, raysum_scan};
use crate::solver::raysum_progress;
use crate::status::{Failure, Outcome, RAYSUM_INVALID, guard, raysum_error, raysum_status};

/// Sees each iteration. Returning anything but 0 ends the run there.
pub type raysum_observer =
    Option<unsafe extern "C" fn(context: *mut c_void, progress: *const raysum_progress) -> c_int>;

unsafe fn choose(scan: &Scan, name: *const c_char) -> Outcome<(Method, Settings<'static, f32>)> {
    // SAFETY: the pointer is checked, and the rest is the caller's contract.
    let name = unsafe { read("method", name).map(|_| CStr::from_ptr(name)) }?;
    let method = Method::ALL.iter().find(|method| method.name().as_bytes() == name.to_bytes());
    let mut settings = Settings::default();
    settings.projector = scan.model;
    let unknown = Failure::Argument(RAYSUM_INVALID, "method", "is none of those that `raysum methods` lists");
    Ok((*method.ok_or(unknown)?, settings))
}

/// The memory of `raysum_reconstruct`. Not in a bare-metal build.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn raysum_reconstruct_bytes(
    scan: *const raysum_scan,
    method: *const c_char,
    bytes: *mut usize,
    error: *mut raysum_error,
) -> raysum_status {
    // SAFETY: the caller's contract.
    unsafe {
        guard(error, || {
            let (scan, _) = Scan::read(scan)?;
            let (method, settings) = choose(&scan, method)?;
            let len = recipe::workspace_len(method, &scan.geometry, &settings, scan.executor)?;
            write("bytes", bytes, bytes_of::<f32>(len)?)
        })
    }
}

/// Reconstructs by a method of the command line, such as "tv", which chooses its weight and when to stop. `strength` multiplies
/// that weight, and is usually 1. `iterations` is 0 to leave it to the method. `observer` may be NULL. Not in a bare-metal build.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn raysum_reconstruct(
    scan: *const raysum_scan,
    method: *const c_char,
    strength: f64,
    iterations: usize,
    data: *const f32,
    data_len: usize,
    volume: *mut f32,
    volume_len: usize,
    memory: *mut c_void,
    bytes: usize,
    observer: raysum_observer,
    context: *mut c_void,
    error: *mut raysum_error,
) -> raysum_status {
    // SAFETY: the caller's contract.
    unsafe {
        guard(error, || {
            let (scan, mut loans) = Scan::read(scan)?;
            let (method, mut settings) = choose(&scan, method)?;
            (settings.strength, settings.iterations) = (strength, (iterations > 0).then_some(iterations));
            let (data, volume) = (loans.input("data", data, data_len)?, loans.output("volume", volume, volume_len)?);
            let len = recipe::workspace_len(method, &scan.geometry, &settings, scan.executor)?;
            let work = loans.workspace((memory, bytes), len, scan.executor)?;
            let mut observe = |progress: &Progress, _: &[f32]| match observer {
                Some(observer) if observer(context, &progress.into()) != 0 => ControlFlow::Break(()),
                _ => ControlFlow::Continue(()),
            };
            Ok(recipe::reconstruct(method, &scan.geometry, &settings, data, volume, work, &mut observe).map(drop)?)
        })
    }
}
