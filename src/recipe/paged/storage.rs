//! Vectors that lie in a storage, and passes over them.

use core::ops::Range;

use crate::num::vector::add_each;
use crate::num::{Codec, span_mut, split_off};
use crate::{Executor, Real, Result, Workspace};

/// The elements of each vector that a task holds at once.
const CHUNK: usize = 1 << 15;
/// The tasks of one pass. Their number is fixed, so its sums do not depend on the threads.
const TASKS: usize = 64;

/// One long array that is not in memory, such as a file. Several threads may read and write at once, in ranges that do not overlap.
///
/// A failure that [`Error`](crate::Error) cannot express is best kept by the implementation, which returns any error to end the run.
pub trait Storage<T>: Sync {
    /// Makes it at least `len` elements long, keeping what it holds. This is the place to refuse a size.
    fn reserve(&self, len: usize) -> Result<()>;

    /// Fills `values` with the elements from number `first`, which have been written.
    fn read(&self, first: usize, values: &mut [T]) -> Result<()>;

    /// Replaces the elements from number `first`.
    fn write(&self, first: usize, values: &[T]) -> Result<()>;
}

/// A vector in a storage.
#[derive(Clone, Copy)]
pub(crate) struct Page<'s, T> {
    storage: &'s dyn Storage<T>,
    start: usize,
    pub len: usize,
}

impl<T: Real> Page<'_, T> {
    pub fn read(&self, first: usize, values: &mut [T]) -> Result<()> {
        self.storage.read(self.start + first, values)
    }

    pub fn write(&self, first: usize, values: &[T]) -> Result<()> {
        self.storage.write(self.start + first, values)
    }

    /// [`read`](Self::read) on all threads.
    pub fn load(&self, first: usize, values: &mut [T], executor: Executor) -> Result<()> {
        let parts = values.chunks_mut(8 * CHUNK).enumerate();
        executor.try_for_each_with(parts, &mut [(); 0], |(part, own), _| self.read(first + part * 8 * CHUNK, own))
    }

    /// [`write`](Self::write) on all threads.
    pub fn store(&self, first: usize, values: &[T], executor: Executor) -> Result<()> {
        let parts = values.chunks(8 * CHUNK).enumerate();
        executor.try_for_each_with(parts, &mut [(); 0], |(part, own), _| self.write(first + part * 8 * CHUNK, own))
    }

    /// Saves or restores all its values, as many at a time as the workspace holds.
    pub fn exchange(&self, codec: &mut Codec, mut work: Workspace<T>) -> Result<()> {
        let buffer = work.take(work.available().clamp(1, 8 * CHUNK))?;
        for run in runs(self.len, buffer.len()) {
            let values = span_mut(buffer, 0, run.len());
            self.read(run.start, values)?;
            codec.vector(values);
            self.write(run.start, values)?;
        }
        Ok(())
    }
}

/// The part of a storage that is still free. What is taken from a copy of it is free again in the original.
#[derive(Clone, Copy)]
pub(crate) struct Pages<'s, T> {
    storage: &'s dyn Storage<T>,
    used: usize,
}

impl<'s, T: Real> Pages<'s, T> {
    pub fn new(storage: &'s dyn Storage<T>) -> Self {
        Self { storage, used: 0 }
    }

    /// Makes room for so many more elements, so that a lack of it shows before the work.
    pub fn reserve(&self, len: usize) -> Result<()> {
        self.storage.reserve(self.used.saturating_add(len))
    }

    /// Takes a vector for which there is room. Its values are arbitrary.
    pub fn take(&mut self, len: usize) -> Page<'s, T> {
        let page = Page { storage: self.storage, start: self.used, len };
        self.used = self.used.saturating_add(len);
        page
    }
}

/// What a pass does with a vector.
#[derive(Clone, Copy)]
pub(super) enum Access<'s, T> {
    Read(Page<'s, T>),
    Write(Page<'s, T>),
    Update(Page<'s, T>),
    /// An empty slice stands for it.
    Absent,
}

impl<'s, T> Access<'s, T> {
    fn page(self) -> Option<Page<'s, T>> {
        match self {
            Self::Read(page) | Self::Write(page) | Self::Update(page) => Some(page),
            Self::Absent => None,
        }
    }
}

/// The elements of whole rows of this length that a task holds of each vector.
pub(super) fn chunk_len(row: usize) -> usize {
    CHUNK.next_multiple_of(2 * row)
}

/// The workspace of a pass over three vectors whose operation needs `scratch`.
pub(super) fn pass_len(row: usize, scratch: usize, executor: Executor) -> usize {
    (3 * chunk_len(row) + scratch).saturating_mul(executor.thread_count())
}

/// Works on a chunk of each vector with one thread, and returns some numbers of it.
pub(super) type Operation<'a, T, const N: usize> = dyn Fn([&mut [T]; N], Workspace<T>) -> Result<[f64; 3]> + Sync + 'a;

/// One pass over vectors of one length, in chunks of whole rows. Returns the sums of the operation's numbers.
pub(super) fn sum_over<T: Real, const N: usize>(
    vectors: [Access<T>; N],
    row: usize,
    work: Workspace<T>,
    operation: &Operation<T, N>,
) -> Result<[f64; 3]> {
    fold_over(vectors, row, work, operation, add_each)
}

/// The same with the greatest of each, or 0.
pub(super) fn most_over<T: Real, const N: usize>(
    vectors: [Access<T>; N],
    work: Workspace<T>,
    operation: &Operation<T, N>,
) -> Result<[f64; 3]> {
    fold_over(vectors, 1, work, operation, |a, b| core::array::from_fn(|i| a[i].max(b[i])))
}

fn fold_over<T: Real, const N: usize>(
    vectors: [Access<T>; N],
    row: usize,
    mut work: Workspace<T>,
    operation: &Operation<T, N>,
    join: fn([f64; 3], [f64; 3]) -> [f64; 3],
) -> Result<[f64; 3]> {
    let executor = work.executor();
    let chunk = chunk_len(row);
    let len = vectors.iter().find_map(|vector| vector.page()).map_or(0, |page| page.len);
    let share = len.div_ceil(TASKS).next_multiple_of(chunk).max(chunk);
    let mut results = [[0.0; 3]; TASKS];
    let tasks = runs(len, share).zip(&mut results);
    executor.try_for_each_with(tasks, work.take(work.available())?, |(own, result), scratch| {
        for first in own.clone().step_by(chunk) {
            let mut work = Workspace::new(scratch, executor.single());
            let mut room = work.take(N * chunk)?;
            let count = |vector: Access<T>| vector.page().map_or(0, |_| chunk.min(own.end - first));
            let mut chunks = vectors.map(|vector| span_mut(split_off(&mut room, chunk), 0, count(vector)));
            for (vector, chunk) in vectors.iter().zip(&mut chunks) {
                if let Access::Read(page) | Access::Update(page) = vector {
                    page.read(first, chunk)?;
                }
            }
            *result = join(*result, operation(chunks.each_mut().map(|chunk| &mut **chunk), work)?);
            for (vector, chunk) in vectors.iter().zip(&chunks) {
                if let Access::Write(page) | Access::Update(page) = vector {
                    page.write(first, chunk)?;
                }
            }
        }
        Ok(())
    })?;
    Ok(results.into_iter().fold([0.0; 3], join))
}

/// `0..count` in runs of `len`.
pub(super) fn runs(count: usize, len: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    (0..count).step_by(len.max(1)).map(move |first| first..count.min(first + len))
}
