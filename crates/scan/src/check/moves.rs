//! Do the pictures follow the moves that a detector made between the views?
//!
//! The object changes smoothly from view to view, and the moves are random. So the sinograms are smoothest along the angle once the
//! pictures are where they belong.

/// The share by which undoing the moves must lower the roughness.
const GAIN: f64 = 0.02;

/// The sign with which the pictures are displaced by `moves`, in columns, or `None` if they stand still. The `frames` are
/// `[view, row, col]`.
pub fn sign(frames: &[f32], cols: usize, moves: &[f64]) -> Option<f64> {
    let reach = moves.iter().map(|columns| columns.abs()).reduce(f64::max)?.ceil();
    if moves.len() < 3 || 8.0 * reach > cols as f64 {
        return None;
    }
    // Blocks wider than the moves average out the noise, and the panel's own pattern, which moves even in pictures that do not.
    let blocks = Blocks { margin: reach as usize, width: 2 * reach as usize + 1 };
    let roughness = |factor: f64| {
        let sums_of = |(frame, columns): (&[f32], &f64)| {
            Vec::from_iter(frame.chunks(cols).flat_map(|row| blocks.sums(row, factor * columns)))
        };
        let views = Vec::from_iter(frames.chunks(frames.len() / moves.len()).zip(moves).map(sums_of));
        views.windows(3).map(curvature).sum::<f64>()
    };
    let unmoved = roughness(0.0);
    let [along, against] = [1.0, -1.0].map(roughness);
    // The right sign removes what the moves add, and the wrong one adds three times as much again. Interpolation alone smooths both.
    let gain = unmoved - along.min(against);
    let loss = along.max(against) - unmoved;
    (gain > GAIN * unmoved && loss > gain).then_some(if along < against { 1.0 } else { -1.0 })
}

/// The squared second differences of three neighbouring views.
fn curvature(views: &[Vec<f64>]) -> f64 {
    (0..views[0].len()).map(|block| (views[0][block] - 2.0 * views[1][block] + views[2][block]).powi(2)).sum()
}

/// Runs of `width` columns that cover a row, but for a `margin` at each end.
struct Blocks {
    margin: usize,
    width: usize,
}

impl Blocks {
    /// The sum of each block, `shift` columns further along the row. The shift is at most the margin.
    fn sums(&self, row: &[f32], shift: f64) -> impl Iterator<Item = f64> {
        let width = self.width;
        let start = self.margin as f64 + shift;
        let count = (row.len() - 2 * self.margin - 1) / width;
        (0..count).map(move |block| {
            let cells = &row[start as usize + block * width..][..=width];
            let whole: f64 = cells[..width].iter().map(|&cell| f64::from(cell)).sum();
            whole + start.fract() * f64::from(cells[width] - cells[0])
        })
    }
}
