use super::Isa;
use crate::{Error, Result};

/// How work runs: on how many threads, and with which instruction set.
///
/// Work is cut into tasks whose bounds do not affect rounding, so results are bit-identical for any thread count on a
/// given instruction set.
#[derive(Clone, Copy, Debug)]
pub struct Executor {
    threads: usize,
    isa: Isa,
    #[cfg(feature = "rayon")]
    hook: Option<fn()>,
}

/// The hook plays no part, since it cannot change a result.
impl PartialEq for Executor {
    fn eq(&self, other: &Self) -> bool {
        self.threads == other.threads && self.isa == other.isa
    }
}

impl Eq for Executor {}

impl Executor {
    /// The calling thread alone, with the best instruction set available.
    pub fn serial() -> Self {
        Self {
            threads: 1,
            isa: Isa::best(),
            #[cfg(feature = "rayon")]
            hook: None,
        }
    }

    /// Up to `count` threads of the current rayon pool, between 1 and 1024.
    ///
    /// Call from inside the pool (`ThreadPool::install`) where no allocation is allowed: rayon's queue for work from
    /// outside grows now and then.
    #[cfg(feature = "rayon")]
    pub fn threads(count: usize) -> Self {
        Self { threads: count.clamp(1, 1024), ..Self::serial() }
    }

    /// Every thread of the current rayon pool.
    #[cfg(feature = "rayon")]
    pub fn parallel() -> Self {
        Self::threads(rayon::current_num_threads())
    }

    /// Selects an instruction set, which this processor must have.
    pub fn with_isa(self, isa: Isa) -> Result<Self> {
        if isa.is_available() {
            Ok(Self { isa, ..self })
        } else {
            Err(Error::Unsupported {
                what: "this processor or build lacks the instruction set asked for",
                advice: "leave the choice automatic",
            })
        }
    }

    /// Has each thread call `hook` before every task, and now and then within a long one. It must be quick.
    ///
    /// A hook that unwinds ends any call within a fraction of a second, also where no observer is asked. The buffers that the
    /// call was writing then hold nothing of use.
    ///
    /// ```
    /// use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
    ///
    /// let executor = raysum::Executor::threads(2).with_hook(|| resume_unwind(Box::new("stopped")));
    /// let mut values = [0.0_f32; 8];
    /// assert!(catch_unwind(AssertUnwindSafe(|| raysum::num::vector::fill(executor, 1.0, &mut values))).is_err());
    /// assert_eq!(values, [0.0; 8]);
    /// ```
    #[cfg(feature = "rayon")]
    pub fn with_hook(self, hook: fn()) -> Self {
        Self { hook: Some(hook), ..self }
    }

    /// For a loop that cannot be cut into tasks and that may run for long.
    #[inline(always)]
    pub(crate) fn call_hook(self) {
        #[cfg(feature = "rayon")]
        if let Some(hook) = self.hook {
            hook();
        }
    }

    /// The largest number of tasks that run at once.
    pub fn thread_count(self) -> usize {
        self.threads
    }

    /// The instruction set in use.
    pub fn isa(self) -> Isa {
        self.isa
    }

    /// The same instruction set on one thread, for work inside a task.
    pub fn single(self) -> Self {
        Self { threads: 1, ..self }
    }

    /// Runs `task` on every item, in any order.
    pub fn for_each<I>(self, items: I, task: impl Fn(I::Item) + Sync)
    where
        I: Iterator + Send,
    {
        self.for_each_with(items, &mut [(); 0], |item, _| task(item));
    }

    /// As [`for_each`](Self::for_each), lending each task one of [`thread_count`](Self::thread_count) equal parts of
    /// `scratch`.
    pub fn for_each_with<I, T: Send>(self, items: I, scratch: &mut [T], task: impl Fn(I::Item, &mut [T]) + Sync)
    where
        I: Iterator + Send,
    {
        #[cfg(feature = "rayon")]
        self.share(items, scratch, &task);
        #[cfg(not(feature = "rayon"))]
        items.for_each(|item| task(item, scratch));
    }

    /// As [`for_each_with`](Self::for_each_with), returning an error of one of the tasks that fail.
    pub fn try_for_each_with<I, T: Send>(
        self,
        items: I,
        scratch: &mut [T],
        task: impl Fn(I::Item, &mut [T]) -> Result<()> + Sync,
    ) -> Result<()>
    where
        I: Iterator + Send,
    {
        #[cfg(feature = "rayon")]
        return self.try_share(items, scratch, &task);
        #[cfg(not(feature = "rayon"))]
        items.into_iter().try_for_each(|item| task(item, scratch))
    }
}

/// Tasks arrive here as trait objects. Each is then compiled once, for the serial and the threaded loop alike, and callers
/// with the same kind of items share the loops.
#[cfg(feature = "rayon")]
mod threaded {
    use std::sync::{Mutex, OnceLock};

    use super::Executor;
    use crate::Result;
    use crate::num::span_mut;

    /// A closure as a trait object with one method. `dyn Fn` has three, and each can get its own copy of the closure's body.
    pub(super) trait Task<Item, T, Output>: Sync {
        fn run(&self, item: Item, scratch: &mut [T]) -> Output;
    }

    impl<Item, T, Output, F: Fn(Item, &mut [T]) -> Output + Sync> Task<Item, T, Output> for F {
        fn run(&self, item: Item, scratch: &mut [T]) -> Output {
            self(item, scratch)
        }
    }

    impl Executor {
        #[inline(never)]
        pub(super) fn share<I, T: Send>(self, items: I, scratch: &mut [T], task: &dyn Task<I::Item, T, ()>)
        where
            I: Iterator + Send,
        {
            let part = scratch.len() / self.threads.max(1);
            let workers = self.threads.min(items.size_hint().1.unwrap_or(usize::MAX));
            if workers <= 1 {
                let scratch = span_mut(scratch, 0, part);
                for item in items {
                    self.call_hook();
                    task.run(item, scratch);
                }
                return;
            }
            let queue = Mutex::new(items);
            let next = || queue.lock().ok()?.next();
            fork(workers, scratch, part, &|(), scratch: &mut [T]| {
                while let Some(item) = next() {
                    self.call_hook();
                    task.run(item, scratch);
                }
            });
        }

        #[inline(never)]
        pub(super) fn try_share<I, T: Send>(
            self,
            mut items: I,
            scratch: &mut [T],
            task: &dyn Task<I::Item, T, Result<()>>,
        ) -> Result<()>
        where
            I: Iterator + Send,
        {
            if self.threads <= 1 {
                return items.try_for_each(|item| {
                    self.call_hook();
                    task.run(item, scratch)
                });
            }
            let failure = OnceLock::new();
            self.share(items, scratch, &|item, scratch: &mut [T]| {
                if let Err(error) = task.run(item, scratch) {
                    failure.get_or_init(|| error);
                }
            });
            failure.into_inner().map_or(Ok(()), Err)
        }
    }

    /// Starts workers through `join`, which unlike `spawn` does not allocate.
    fn fork<T: Send>(workers: usize, scratch: &mut [T], part: usize, worker: &dyn Task<(), T, ()>) {
        if workers <= 1 {
            return worker.run((), span_mut(scratch, 0, part));
        }
        let half = workers / 2;
        let (left, right) = scratch.split_at_mut(half * part);
        rayon::join(|| fork(half, left, part, worker), || fork(workers - half, right, part, worker));
    }
}
