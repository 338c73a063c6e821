//! The threads, the clock and the memory of a computation.

use std::sync::Arc;
use std::time::{Duration, Instant};

use raysum::{Executor, Real};
use raysum_io::{Interrupt, Sample, Scratch, memory};

use crate::device::Gpu;
use crate::error::{Error, ErrorKind, Result};
use crate::message::message;
use crate::options::recon::RunOptions;

/// `f32` or `f64`: what the core computes with and files are read into.
pub trait Number: Real + Sample {}

impl Number for f32 {}
impl Number for f64 {}

#[derive(Clone)]
pub(crate) struct Machine {
    /// There is none when the caller's own pool is used.
    pool: Option<Arc<rayon::ThreadPool>>,
    pub executor: Executor,
    pub gpu: Option<Gpu>,
    pub memory_limit: Option<u64>,
    pub compute_time: Duration,
}

impl Machine {
    pub fn new<T>(options: &RunOptions) -> Result<Self> {
        options.check()?;
        let is_in_pool = options.threads.is_none() && rayon::current_thread_index().is_some();
        let executor = if is_in_pool { Executor::parallel() } else { Executor::threads(thread_count(options.threads)) };
        let executor = options.isa.map_or(Ok(executor), |isa| executor.with_isa(isa))?.with_hook(Interrupt::poll);
        let pool = if is_in_pool { None } else { Some(Arc::new(start_pool(executor.thread_count())?)) };
        if options.scratch.is_some() {
            // A folder that is named but useless is refused at once, and not when it is first needed.
            Scratch::new(options.scratch.as_deref())
                .map_err(|error| Error::from(error).advise(message!("correct "[scratch])))?;
        }
        let gpu = Gpu::open::<T>(options)?;
        Ok(Self { pool, executor, gpu, memory_limit: options.memory, compute_time: Duration::ZERO })
    }

    /// Runs `work` on the pool, and counts its time as computation.
    pub fn compute<R: Send>(&mut self, work: impl FnOnce(Executor) -> R + Send) -> R {
        let mut work = Some(work);
        let mut result = None;
        self.install(&mut |executor| result = work.take().map(|work| work(executor)));
        result.expect("the pool runs what it is given")
    }

    /// Runs `work` on the pool while this thread does the `chores`, which may compute too.
    pub fn compute_beside(
        &mut self,
        work: &mut (dyn FnMut(Executor) -> Result<()> + Send),
        chores: &mut dyn FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let mut own = self.clone();
        let mut computed = Ok(());
        let done = match own.pool.clone() {
            Some(pool) => pool.in_place_scope(|scope| {
                scope.spawn(|_| computed = self.compute(work));
                chores(&mut own)
            }),
            None => rayon::in_place_scope(|scope| {
                scope.spawn(|_| computed = self.compute(work));
                chores(&mut own)
            }),
        };
        computed.and(done)
    }

    /// Takes a trait object, so that rayon's machinery is compiled once and not for every caller.
    fn install(&mut self, work: &mut (dyn FnMut(Executor) + Send)) {
        let start = Instant::now();
        let executor = self.executor;
        match &self.pool {
            Some(pool) => pool.install(|| work(executor)),
            None => work(executor),
        }
        self.compute_time += start.elapsed();
    }

    /// Refuses a job that does not fit in memory, or within the limit.
    pub fn check_memory(&self, job: &str, bytes: u128) -> Result<()> {
        if let Some(limit) = self.memory_limit.map(u128::from).filter(|&limit| bytes > limit) {
            let bytes = memory::describe(bytes);
            let limit = memory::describe(limit);
            let refusal = message!(
                "{job} needs {bytes} of memory, but " [memory] " is {limit}; raise it, or use fewer views or slices"
            );
            return Err(Error::new(ErrorKind::Memory, refusal));
        }
        memory::check(job, bytes)
            .map_err(|error| Error::from(error).advise("use a smaller volume, or fewer views or slices"))
    }
}

fn thread_count(wanted: Option<usize>) -> usize {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    // Idle workers spin, so hundreds on one core would bring the work to a crawl.
    wanted.unwrap_or(cores).min(8 * cores)
}

fn start_pool(count: usize) -> Result<rayon::ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(count).build();
    pool.map_err(|error| Error::new(ErrorKind::Io, message!("cannot start {count} threads ({error}); lower "[threads])))
}

/// A workspace of `len` elements.
pub(crate) fn scratch<T: Number>(len: usize) -> Result<Vec<T>> {
    Ok(memory::zeros("the workspace", &[len])?)
}
