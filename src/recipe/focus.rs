//! The change of the slices that are wanted, among more that are solved.
//!
//! Few rays cross the outermost slices of a band, so those settle many times more slowly than its middle, which they hardly affect.

use core::cell::{Cell, RefCell};
use core::ops::Range;

use crate::geometry::Grid;
use crate::num::{Codec, pieces_mut, span, vector};
use crate::solver::{Progress, relative};
use crate::{Executor, Real, Result, Workspace};

/// The most slices that are watched.
const WATCHED: usize = 8;

/// Evenly spaced slices of a solved grid, from a first to a last.
#[derive(Clone, Copy)]
pub(super) struct Watched {
    first: usize,
    last: usize,
    slice_len: usize,
}

impl Watched {
    pub fn new([first, last]: [usize; 2], solved: &Grid) -> Self {
        let [nx, ny, nz] = solved.size();
        let last = last.min(nz - 1);
        Self { first: first.min(last), last, slice_len: nx * ny }
    }

    fn count(self) -> usize {
        (self.last - self.first + 1).min(WATCHED)
    }

    pub fn voxel_count(self) -> usize {
        self.count() * self.slice_len
    }

    /// The voxels of each.
    pub fn slices(self) -> impl Iterator<Item = Range<usize>> {
        (0..self.count()).map(move |number| {
            let slice = self.first + number * (self.last - self.first) / (self.count() - 1).max(1);
            slice * self.slice_len..(slice + 1) * self.slice_len
        })
    }

    /// The same slices, in a vector that holds no others.
    pub fn gathered(self) -> Self {
        Self { first: 0, last: self.count() - 1, ..self }
    }
}

pub(super) struct Focus<'a, T> {
    watched: Watched,
    /// The length of the iterates that it is for. A recipe may solve others on the way.
    iterate_len: usize,
    previous: RefCell<&'a mut [T]>,
    has_previous: Cell<bool>,
    executor: Executor,
}

impl<'a, T: Real> Focus<'a, T> {
    pub fn new(watched: Watched, iterate_len: usize, work: &mut Workspace<'a, T>) -> Result<Self> {
        let previous = RefCell::new(work.take(watched.voxel_count())?);
        Ok(Self { watched, iterate_len, previous, has_previous: Cell::new(false), executor: work.executor() })
    }
}

/// What a driver asks of a [`Focus`].
pub(super) trait Change<T> {
    /// The relative change since the last call. There is none at first, or if the slices are empty.
    fn change(&self, iterate: &[T]) -> Option<f64>;

    /// Saves or restores what it remembers of the last call.
    fn exchange(&self, codec: &mut Codec);

    /// The progress with that change, if it is less.
    fn amend(&self, progress: Progress, iterate: &[T]) -> Progress {
        Progress { change: self.change(iterate).map_or(progress.change, |own| own.min(progress.change)), ..progress }
    }
}

impl<T: Real> Change<T> for Focus<'_, T> {
    fn change(&self, iterate: &[T]) -> Option<f64> {
        let mut previous = self.previous.try_borrow_mut().ok().filter(|_| iterate.len() == self.iterate_len)?;
        let mut sums = [0.0; 2];
        for (voxels, previous) in self.watched.slices().zip(pieces_mut(&mut previous, self.watched.slice_len)) {
            let own = vector::sweep(
                self.executor,
                [previous],
                [span(iterate, voxels.start, voxels.len())],
                |[old], [new]| {
                    let moved = new - core::mem::replace(old, new);
                    [moved * moved, new * new]
                },
            );
            sums = vector::add_each(sums, own);
        }
        let [moved, size] = sums;
        (self.has_previous.replace(true) && size > 0.0).then(|| relative(moved, size))
    }

    fn exchange(&self, codec: &mut Codec) {
        let mut has_previous = self.has_previous.get();
        codec.flag(&mut has_previous);
        self.has_previous.set(has_previous);
        if let Ok(mut previous) = self.previous.try_borrow_mut() {
            codec.vector(&mut previous);
        }
    }
}
