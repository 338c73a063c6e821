//! Between a solver and the run's observer.

use std::ops::ControlFlow;

use raysum::solver::Progress;

use super::cutout::Cutout;
use crate::error::Result;
use crate::journal::keeper::Keeper;
use crate::observer::{Control, Observer, Step};

/// Shows a slab's progress to the observer, and keeps its answer.
pub struct Watch<'a, T> {
    pub observer: &'a mut dyn Observer<T>,
    pub keeper: Option<&'a Keeper<'a>>,
    pub slab: usize,
    pub slab_count: usize,
    pub most_iterations: usize,
    pub cutout: Cutout,
    pub is_on_disk: bool,
    pub control: Control,
}

impl<T> Watch<'_, T> {
    pub fn see(&mut self, progress: &Progress, solved: &[T]) -> ControlFlow<()> {
        let Self { slab, slab_count, most_iterations, cutout, is_on_disk, .. } = *self;
        let control = self.observer.step(&Step {
            progress: *progress,
            slab,
            slab_count,
            most_iterations,
            solved,
            cutout,
            is_on_disk,
        });
        let is_iteration = progress.share_done.is_none();
        if control == Control::Cancel || is_iteration && control != Control::Continue {
            self.control = control;
            self.keeper.inspect(|keeper| keeper.close());
            return ControlFlow::Break(());
        }
        self.keeper.inspect(|keeper| keeper.tick());
        ControlFlow::Continue(())
    }

    /// An iterative method that is stopped still returns its image, so cancelling it has to be made an error here.
    pub fn heed(&self) -> Result<Control> {
        if self.control == Control::Cancel { Err(raysum::Error::Cancelled.into()) } else { Ok(self.control) }
    }
}
