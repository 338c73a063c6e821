//! Where the volume that was asked for lies within the grid that is solved.

use crate::Real;
use crate::geometry::Grid;
use crate::num::{pieces, pieces_mut, span, span_mut};

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Place {
    /// `[nx, ny, nz]` of the volume, and the columns, rows and slices of the grid that come before it.
    pub size: [usize; 3],
    pub before: [usize; 3],
}

impl Place {
    pub fn whole(grid: &Grid) -> Self {
        Self { size: grid.size(), before: [0; 3] }
    }

    /// The slice of the volume that is nearest to one of the grid.
    pub fn nearest_slice(self, solved_slice: usize) -> usize {
        solved_slice.saturating_sub(self.before[2]).min(self.size[2] - 1)
    }

    /// Writes one slice of the volume into its place in a `solved` slice with so many columns, and converts each value.
    pub fn paste_slice<T: Real>(self, image: &[T], cols: usize, solved: &mut [T], convert: impl Fn(T) -> T) {
        let [first_col, first_row, _] = self.before;
        for (line, solved_line) in pieces(image, self.size[0]).zip(pieces_mut(solved, cols).skip(first_row)) {
            let own = span_mut(solved_line, first_col, line.len());
            own.iter_mut().zip(line).for_each(|(own, &value)| *own = convert(value));
        }
    }

    /// The same for the whole volume. The slices of the grid beyond its ends repeat its first and its last.
    pub fn paste<T: Real>(self, volume: &[T], grid: &Grid, solved: &mut [T], convert: impl Fn(T) -> T) {
        let [cols, rows, _] = grid.size();
        let image_len = self.size[0] * self.size[1];
        for (slice, own) in pieces_mut(solved, cols * rows).enumerate() {
            self.paste_slice(span(volume, self.nearest_slice(slice) * image_len, image_len), cols, own, &convert);
        }
    }

    /// Whether the volume leaves no margin at the sides of a grid.
    pub fn spans(self, grid: &Grid) -> bool {
        self.size[..2] == grid.size()[..2]
    }
}
