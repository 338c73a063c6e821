//! Where a reconstruction takes its line integrals from: a file, or arrays in memory.

use std::borrow::Cow;
use std::ops::Range;

use raysum::Executor;
use raysum::analytic::Padding;

use crate::error::Result;
use crate::geometry::owned::ScanGeometry;
use crate::machine::Machine;
use crate::options::values::ArrayPath;
use crate::read::reader::ReadingBytes;

/// Line integrals and their weights. Those of an array in memory are not copied unless they are changed.
pub struct Rays<'a, T: Clone> {
    pub data: Cow<'a, [T]>,
    pub weights: Option<Cow<'a, [T]>>,
}

/// How much of a scan is held at once.
#[derive(Clone, Copy)]
pub struct Holding {
    pub views: usize,
    pub rows: usize,
    pub is_weighted: bool,
    /// Whether a file of marks is read beside them.
    pub has_marks: bool,
}

pub trait Source<T: Clone> {
    fn geometry(&self) -> &ScanGeometry;

    /// Whether a result of one slice loses that axis.
    fn is_2d(&self) -> bool;

    /// Whether nothing states the volume's size, so that a completion may widen it.
    fn may_grow(&self) -> bool;

    fn has_weights(&self) -> bool;

    /// Whether those are the rays' own counts.
    fn weights_are_counts(&self) -> bool {
        false
    }

    /// Whether it can give some rows only in all their views at once.
    fn needs_all_views(&self) -> bool;

    /// The further rows that it works through on each side of any that it gives.
    fn halo(&self) -> usize {
        0
    }

    /// Whether its rays are read from a file, which takes time that can be spent computing.
    fn is_file(&self) -> bool;

    /// Whether it has been surveyed, so that its padding is known without a pass over the data.
    fn is_surveyed(&self) -> bool;

    /// The padding that suits FBP of the whole scan.
    fn padding(&self) -> Result<Padding>;

    fn bytes(&self, holding: Holding, executor: Executor) -> ReadingBytes;

    /// Some views of some rows. They have weights if those are `wanted` and there are any.
    fn read(
        &mut self,
        views: Range<usize>,
        rows: Range<usize>,
        wanted: bool,
        machine: &mut Machine,
    ) -> Result<Rays<'_, T>>;

    /// The marks in a file for some rows: of every view, or of one frame that stands for all.
    fn marks(&self, file: &ArrayPath, rows: &Range<usize>) -> Result<Vec<f32>>;
}
