//! From C's pointers to Rust's slices.

use core::ffi::c_void;
use core::ops::Range;

use raysum::{Executor, Workspace};

use crate::status::{Failure, Outcome, RAYSUM_LENGTH, RAYSUM_MISALIGNED, RAYSUM_NULL};

/// The alignment of `memory`, in bytes. `malloc` gives it, and so does an array of `double`.
pub const RAYSUM_ALIGNMENT: usize = 8;

/// The addresses of an array, if it can be one.
fn addresses<X>(name: &'static str, start: *const X, len: usize) -> Outcome<Range<usize>> {
    if start.is_null() {
        return Err(Failure::Argument(RAYSUM_NULL, name, "is null"));
    }
    if !start.is_aligned() {
        return Err(Failure::Argument(RAYSUM_MISALIGNED, name, "is misaligned"));
    }
    let bytes = len.checked_mul(size_of::<X>()).filter(|&bytes| bytes <= isize::MAX as usize);
    let end = bytes.and_then(|bytes| start.addr().checked_add(bytes));
    end.map(|end| start.addr()..end).ok_or(Failure::Argument(RAYSUM_LENGTH, name, "is longer than any array"))
}

/// Copies a value from the caller.
pub unsafe fn read<X: Copy>(name: &'static str, from: *const X) -> Outcome<X> {
    // SAFETY: the pointer is checked, and the rest is the caller's contract.
    addresses(name, from, 1).map(|_| unsafe { from.read() })
}

/// Hands a value to the caller.
pub unsafe fn write<X>(name: &'static str, to: *mut X, value: X) -> Outcome {
    // SAFETY: as for `read`.
    addresses(name, to, 1).map(|_| unsafe { to.write(value) })
}

/// The bytes of `len` elements, unless no memory can be that large.
pub fn bytes_of<X>(len: usize) -> Outcome<usize> {
    let too_large = raysum::Error::TooLarge { what: "the memory", shape: [1, 1, len] };
    Ok(len.checked_mul(size_of::<X>()).filter(|&bytes| bytes <= isize::MAX as usize).ok_or(too_large)?)
}

#[derive(Clone, Default)]
struct Loan {
    name: &'static str,
    addresses: Range<usize>,
    exclusive: bool,
}

/// The buffers of one call. A slice exists only once it is known to obey Rust's rules of aliasing.
#[derive(Clone, Default)]
pub struct Loans {
    /// No call has more buffers than this.
    loans: [Loan; 8],
    count: usize,
}

impl Loans {
    fn add(&mut self, name: &'static str, addresses: Range<usize>, exclusive: bool) -> Outcome {
        let clashes = |other: &&Loan| {
            (exclusive || other.exclusive)
                && addresses.start.max(other.addresses.start) < addresses.end.min(other.addresses.end)
        };
        if let Some(other) = self.loans.iter().find(clashes) {
            return Err(Failure::Overlap([other.name, name]));
        }
        self.loans[self.count] = Loan { name, addresses, exclusive };
        self.count += 1;
        Ok(())
    }

    /// The same loans, less one that ends with the call.
    pub fn without(&self, name: &str) -> Self {
        Self { loans: self.loans.clone().map(|loan| if loan.name == name { Loan::default() } else { loan }), ..*self }
    }

    pub unsafe fn input<'a, X>(&mut self, name: &'static str, start: *const X, len: usize) -> Outcome<&'a [X]> {
        self.add(name, addresses(name, start, len)?, false)?;
        // SAFETY: nothing writes to these addresses during the call, and the rest is the caller's contract.
        Ok(unsafe { core::slice::from_raw_parts(start, len) })
    }

    pub unsafe fn output<'a, X>(&mut self, name: &'static str, start: *mut X, len: usize) -> Outcome<&'a mut [X]> {
        self.add(name, addresses(name, start, len)?, true)?;
        // SAFETY: nothing else uses these addresses during the call, and the rest is the caller's contract.
        Ok(unsafe { core::slice::from_raw_parts_mut(start, len) })
    }

    /// An input that may be left out.
    pub unsafe fn optional<'a, X>(&mut self, name: &'static str, at: *const X, len: usize) -> Outcome<Option<&'a [X]>> {
        // SAFETY: the caller's contract.
        (!at.is_null()).then(|| unsafe { self.input(name, at, len) }).transpose()
    }

    /// Checks that the memory is aligned and holds what is needed, and reserves that much.
    pub fn reserve(&mut self, memory: *mut c_void, given: usize, needed: usize) -> Outcome {
        let start = addresses("memory", memory.cast::<Aligned>(), 0)?.start;
        if given < needed {
            return Err(Failure::Memory { needed, given });
        }
        self.add("memory", start..addresses("memory", memory.cast::<u8>(), needed)?.end, true)
    }

    /// The memory as a workspace of `len` elements.
    pub unsafe fn workspace<'a, T>(
        &mut self,
        (memory, bytes): (*mut c_void, usize),
        len: usize,
        executor: Executor,
    ) -> Outcome<Workspace<'a, T>> {
        self.reserve(memory, bytes, bytes_of::<T>(len)?)?;
        // SAFETY: as for `output`. Any bits are a number.
        Ok(Workspace::new(unsafe { core::slice::from_raw_parts_mut(memory.cast(), len) }, executor))
    }
}

#[repr(align(8))]
struct Aligned;
const _: () = assert!(align_of::<Aligned>() == RAYSUM_ALIGNMENT);
