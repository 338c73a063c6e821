//! How a failure reaches C.

use core::ffi::c_char;
use core::fmt::{self, Write};

use raysum::Error;
use raysum::verify::Fault;

/// RAYSUM_OK, or one of the failures that follow it. Later versions may add failures.
pub type raysum_status = i32;

/// The call succeeded.
pub const RAYSUM_OK: raysum_status = 0;
/// A pointer is null.
pub const RAYSUM_NULL: raysum_status = 1;
/// A pointer is not aligned for its type.
pub const RAYSUM_MISALIGNED: raysum_status = 2;
/// An array has the wrong length.
pub const RAYSUM_LENGTH: raysum_status = 3;
/// The memory is too small.
pub const RAYSUM_MEMORY: raysum_status = 4;
/// An output overlaps another argument.
pub const RAYSUM_OVERLAP: raysum_status = 5;
/// A parameter, or an element of an array, is outside its range.
pub const RAYSUM_INVALID: raysum_status = 6;
/// The input is valid, but not for this method or this build.
pub const RAYSUM_UNSUPPORTED: raysum_status = 7;
/// A computation left the range of its number type.
pub const RAYSUM_NOT_FINITE: raysum_status = 8;
/// A callback returned something other than 0.
pub const RAYSUM_CALLBACK: raysum_status = 9;
/// A handle is finished, moved or of another kind.
pub const RAYSUM_HANDLE: raysum_status = 10;
/// A check found a fault in what it was given to test.
pub const RAYSUM_FAULT: raysum_status = 11;
/// A bug in raysum.
pub const RAYSUM_INTERNAL: raysum_status = 12;

/// The cause of a failure, with its numbers.
#[repr(C)]
pub struct raysum_error {
    /// A string in UTF-8, empty after a success.
    pub message: [c_char; 320],
}

/// What a status means, in a few words. The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn raysum_status_message(status: raysum_status) -> *const c_char {
    let message = match status {
        RAYSUM_OK => c"success",
        RAYSUM_NULL => c"a pointer is null",
        RAYSUM_MISALIGNED => c"a pointer is misaligned",
        RAYSUM_LENGTH => c"an array has the wrong length",
        RAYSUM_MEMORY => c"the memory is too small",
        RAYSUM_OVERLAP => c"two buffers overlap",
        RAYSUM_INVALID => c"a value is outside its range",
        RAYSUM_UNSUPPORTED => c"the method cannot take this input",
        RAYSUM_NOT_FINITE => c"a result is not finite",
        RAYSUM_CALLBACK => c"a callback failed or cancelled",
        RAYSUM_HANDLE => c"the handle is not valid",
        RAYSUM_FAULT => c"the check found a fault",
        RAYSUM_INTERNAL => c"a bug in raysum",
        _ => c"an unknown status",
    };
    message.as_ptr()
}

pub type Outcome<R = ()> = Result<R, Failure>;

pub enum Failure {
    Core(Error),
    Fault(Fault),
    /// A status, an argument, and what is wrong with it.
    Argument(raysum_status, &'static str, &'static str),
    Overlap([&'static str; 2]),
    Memory {
        needed: usize,
        given: usize,
    },
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Core(error)
    }
}

impl Failure {
    pub fn invalid(name: &'static str, value: u32, requirement: &'static str) -> Self {
        Self::Core(Error::Parameter { name, value: value.into(), requirement })
    }

    fn status(&self) -> raysum_status {
        match self {
            Self::Core(Error::Length { .. }) => RAYSUM_LENGTH,
            Self::Core(Error::Workspace { .. }) | Self::Memory { .. } => RAYSUM_MEMORY,
            Self::Core(Error::Unsupported { .. }) => RAYSUM_UNSUPPORTED,
            Self::Core(Error::NotFinite { .. }) => RAYSUM_NOT_FINITE,
            Self::Core(Error::Cancelled) => RAYSUM_CALLBACK,
            Self::Core(_) => RAYSUM_INVALID,
            Self::Fault(_) => RAYSUM_FAULT,
            Self::Argument(status, ..) => *status,
            Self::Overlap(_) => RAYSUM_OVERLAP,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Core(error) => error.fmt(f),
            Self::Fault(fault) => fault.fmt(f),
            Self::Argument(_, name, fault) => write!(f, "`{name}` {fault}"),
            Self::Overlap([first, second]) => write!(f, "`{first}` and `{second}` overlap"),
            Self::Memory { needed, given } => {
                write!(f, "{needed} bytes needed, {given} given")
            }
        }
    }
}

/// The room left in a message, short of its terminator. It takes whole characters.
struct Room<'a>(&'a mut [u8]);

impl Write for Room<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            let slot = self.0.split_off_mut(..character.len_utf8()).ok_or(fmt::Error)?;
            character.encode_utf8(slot);
        }
        Ok(())
    }
}

/// Runs the body of an exported function, and reports how it went. A panic stops here.
pub unsafe fn guard(error: *mut raysum_error, body: impl FnOnce() -> Outcome) -> raysum_status {
    #[cfg(feature = "std")]
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(body)).unwrap_or(Err(Failure::Argument(
        RAYSUM_INTERNAL,
        "raysum",
        "has a bug, and stopped this call",
    )));
    #[cfg(not(feature = "std"))]
    let outcome = body();
    // SAFETY: the caller's contract.
    unsafe { report(outcome, error) }
}

unsafe fn report(outcome: Outcome, error: *mut raysum_error) -> raysum_status {
    // SAFETY: a pointer that is not null is valid for the whole message, which needs no alignment.
    if let Some([text @ .., end]) = unsafe { error.cast::<[u8; size_of::<raysum_error>()]>().as_mut() } {
        text.fill(0);
        *end = 0;
        if let Err(failure) = &outcome {
            let _ = write!(Room(text), "{failure}");
        }
    }
    outcome.map_or_else(|failure| failure.status(), |()| RAYSUM_OK)
}

#[test]
fn a_panic_becomes_a_status() {
    let mut error = raysum_error { message: [1; _] };
    // SAFETY: the message is whole, and then terminated.
    let (status, text) =
        unsafe { (guard(&mut error, || panic!("planted")), core::ffi::CStr::from_ptr(error.message.as_ptr())) };
    assert_eq!((status, text), (RAYSUM_INTERNAL, c"`raysum` has a bug, and stopped this call"));
}

#[test]
fn a_long_message_is_cut_between_characters() {
    let mut room = [0; 4];
    assert!(Room(&mut room).write_str("abc°").is_err());
    assert_eq!(&room, b"abc\0");
}
