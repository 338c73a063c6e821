//! Ends work from another thread, wherever that work has got to.

use std::cell::OnceCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local! {
    static HEEDED: OnceCell<Interrupt> = const { OnceCell::new() };
}

/// A request to stop, which some threads heed. Its clones are the same request.
///
/// A thread that heeds it unwinds at its next [`poll`](Self::poll), so no code between there and [`catch`](Self::catch) has to
/// pass an error on, and temporary files are removed as they are dropped. Reading and writing poll for every piece of an array. A
/// [`Source`](crate::Source) that was being read should be opened anew.
///
/// ```
/// use raysum_io::Interrupt;
///
/// let interrupt = Interrupt::default();
/// interrupt.heed_on_this_thread();
/// assert_eq!(interrupt.catch(Interrupt::poll), Some(()));
/// interrupt.set(true);
/// assert_eq!(interrupt.catch(Interrupt::poll), None);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Has the calling thread heed this for the rest of its life, unless it already heeds another.
    pub fn heed_on_this_thread(&self) {
        HEEDED.with(|heeded| heeded.set(self.clone()).ok());
    }

    /// Makes the request, or withdraws it.
    pub fn set(&self, is_requested: bool) {
        self.0.store(is_requested, Ordering::Relaxed);
    }

    /// Whether the request stands.
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Unwinds, without a message, if the calling thread heeds a request that stands.
    pub fn poll() {
        let is_requested = HEEDED.try_with(|heeded| heeded.get().is_some_and(Self::is_set)).unwrap_or(false);
        // To unwind from a destructor that is itself run by unwinding would abort the process.
        if is_requested && !std::thread::panicking() {
            resume_unwind(Box::new("interrupted"));
        }
    }

    /// What `work` returns, or `None` if the request ended it. Without a request, a panic is passed on.
    pub fn catch<R>(&self, work: impl FnOnce() -> R) -> Option<R> {
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(result) => Some(result),
            Err(_) if self.is_set() => None,
            Err(panic) => resume_unwind(panic),
        }
    }
}
