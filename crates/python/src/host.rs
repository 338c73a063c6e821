//! Runs work on other threads, without the GIL. The calling thread meanwhile watches for Ctrl-C and runs the Python callbacks, which
//! therefore see the thread that they expect.
//!
//! When Python raises an exception, the workers unwind at their next task or their next piece of a file. So a call can be stopped
//! if it is made through [`run`], and needs no checks of its own.

use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;
use rayon::ThreadPool;
use raysum::Executor;
use raysum::solver::Progress;
use raysum_io::Interrupt;
use raysum_scan::{Control, Error};

use crate::array::Owned;
use crate::failure::raise;

/// A Python function that any thread can hold.
pub type Callable = Arc<Py<PyAny>>;

type Request = Box<dyn FnOnce(Python) -> PyResult<()> + Send>;

pub struct Host<'a> {
    pub executor: Executor,
    requests: Sender<Request>,
    interrupt: &'a Interrupt,
}

/// Threads that heed one interrupt.
struct Workers {
    pool: ThreadPool,
    interrupt: Interrupt,
    /// A forked child has none of its parent's threads.
    process: u32,
}

/// The workers not in use. A call has some to itself, so a callback can call the library again, and stopping one call stops no other.
static IDLE: Mutex<Vec<Workers>> = Mutex::new(Vec::new());

impl Workers {
    fn idle(count: usize) -> Option<Self> {
        let mut idle = IDLE.try_lock().ok()?;
        let suits = |own: &Self| own.process == std::process::id() && own.pool.current_num_threads() == count;
        let place = idle.iter().position(suits)?;
        Some(idle.swap_remove(place))
    }

    fn start(count: usize) -> PyResult<Self> {
        let interrupt = Interrupt::default();
        let heeded = interrupt.clone();
        let builder = rayon::ThreadPoolBuilder::new().num_threads(count);
        let pool = builder.start_handler(move |_| heeded.heed_on_this_thread()).build();
        let pool = pool.map_err(|error| PyOSError::new_err(format!("cannot start {count} threads: {error}")))?;
        Ok(Self { pool, interrupt, process: std::process::id() })
    }

    fn release(self) {
        self.interrupt.set(false);
        if let Ok(mut idle) = IDLE.try_lock() {
            idle.push(self);
        }
    }
}

pub fn thread_count(threads: Option<usize>) -> PyResult<usize> {
    static CORES: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    let cores = *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from));
    match threads {
        Some(0) => Err(PyValueError::new_err("threads must be at least 1")),
        _ => Ok(threads.unwrap_or(cores).min(8 * cores).min(1024)),
    }
}

pub fn run<R: Send>(
    py: Python,
    threads: Option<usize>,
    work: impl FnOnce(&Host) -> Result<R, Error> + Send,
) -> PyResult<R> {
    let count = thread_count(threads)?;
    let workers = Workers::idle(count).map_or_else(|| Workers::start(count), Ok)?;
    let executor = Executor::threads(count).with_hook(Interrupt::poll);
    let interrupt = &workers.interrupt;
    let mut raised = None;
    let mut result = None;
    py.detach(|| {
        let (requests, inbox) = channel::<Request>();
        let result = &mut result;
        workers.pool.in_place_scope(|scope| {
            scope.spawn(move |_| *result = interrupt.catch(|| work(&Host { executor, requests, interrupt })));
            loop {
                let served = match inbox.recv_timeout(Duration::from_millis(50)) {
                    Err(RecvTimeoutError::Disconnected) => break,
                    _ if raised.is_some() => Ok(()),
                    Ok(request) => Python::attach(request),
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals()),
                };
                if let Err(error) = served {
                    raised = Some(error);
                    interrupt.set(true);
                }
            }
        });
    });
    workers.release();
    match raised {
        Some(exception) => Err(exception),
        None => result.unwrap_or_else(|| Err(raysum::Error::Cancelled.into())).map_err(raise),
    }
}

impl Host<'_> {
    /// An error once Python has raised an exception.
    pub fn check(&self) -> raysum::Result<()> {
        if self.interrupt.is_set() { Err(raysum::Error::Cancelled) } else { Ok(()) }
    }

    /// Runs `call` on the thread that called the library.
    pub fn call<R: Send + 'static>(
        &self,
        call: impl FnOnce(Python) -> PyResult<R> + Send + 'static,
    ) -> raysum::Result<R> {
        let (reply, answer) = channel();
        self.requests.send(Box::new(move |py| call(py).map(|result| drop(reply.send(result))))).ok();
        answer.recv().map_err(|_| raysum::Error::Cancelled)
    }

    /// Shows an iteration to the callback, which ends the slab by returning true. An exception cancels the run.
    pub fn observe(&self, callback: Option<&Callable>, progress: &Progress, image: impl FnOnce() -> Owned) -> Control {
        let Some(callback) = callback.filter(|_| progress.share_done.is_none()).cloned() else {
            return if self.check().is_ok() { Control::Continue } else { Control::Cancel };
        };
        let Progress { iteration, change, objective, residual, data_scale, .. } = *progress;
        // A recipe works on data that it has divided by this scale.
        let scale = data_scale.unwrap_or(1.0);
        let objective = objective.map(|objective| objective * scale * scale);
        let residual = residual.map(|residual| residual * scale);
        let arguments = (iteration, image(), change, objective, residual);
        match self.call(move |py| callback.bind(py).call1(arguments)?.is_truthy()) {
            Ok(false) => Control::Continue,
            Ok(true) => Control::EndSlab,
            Err(_) => Control::Cancel,
        }
    }
}
