//! `--crop` and `--bin`: from the detector in the file to the one that is reconstructed from.

use std::ops::Range;

use raysum::geometry::Detector;
use raysum_io::Span;

use crate::args::DataArgs;
use crate::failure::{Result, fail};
use crate::values::select;

#[derive(Clone, Copy)]
pub struct Crop {
    /// Those of the file, in whole bins.
    pub cols: Span,
    pub rows: Span,
    pub bin: [usize; 2],
}

impl Crop {
    pub fn none([_, rows, cols]: [usize; 3]) -> Self {
        Self { cols: Span::all(cols), rows: Span::all(rows), bin: [1; 2] }
    }

    pub fn new(args: &DataArgs, [_, rows, cols]: [usize; 3]) -> Result<Self> {
        let kept = |axis: usize, what, len| select(args.crop.and_then(|crop| crop.get(axis)), ("crop", what), len);
        let (cols, rows) = (kept(0, "columns", cols)?, kept(1, "rows", rows)?);
        let bin = args.bin.map_or([1; 2], |bin| [bin.first, bin.get(1).unwrap_or(bin.first.min(rows.len()))]);
        if bin[0] > cols.len() || bin[1] > rows.len() {
            fail!("--bin {}x{} is more than the detector's {}x{} cells", bin[0], bin[1], cols.len(), rows.len());
        }
        let whole_bins = |span: Span, factor: usize| span.part(Span::all(span.len() / factor * factor));
        Ok(Self { cols: whole_bins(cols, bin[0]), rows: whole_bins(rows, bin[1]), bin })
    }

    pub fn apply(&self, detector: Detector) -> Result<Detector> {
        let range = |span: Span| span.index(0)..span.index(0) + span.len();
        Ok(detector.cropped(range(self.cols), range(self.rows))?.binned(self.bin)?)
    }

    /// The places among the cropped rows that make some binned ones.
    pub fn unbinned(&self, rows: &Range<usize>) -> Range<usize> {
        rows.start * self.bin[1]..rows.end * self.bin[1]
    }
}
