//! The window of a volume that comes piece by piece. It is made of exact ranks, so the pieces do not change it.

use raysum_io::OutputType;

/// In 8 bits, one voxel in so many is given up at each end, so that a few specks of metal do not take all the greys.
const VOXELS_PER_CLIPPED: u128 = 10_000;

#[derive(Debug)]
pub struct Finder {
    /// Of the negated values.
    lowest: Greatest,
    highest: Greatest,
}

impl Finder {
    /// For a volume of `count` voxels. 16 bits have greys to spare, so their window holds every value.
    pub fn new(output_type: OutputType, count: u128) -> Self {
        let wanted = rank(output_type, count) as usize;
        Self { lowest: Greatest::new(wanted), highest: Greatest::new(wanted) }
    }

    pub fn bytes(output_type: OutputType, count: u128) -> u128 {
        let ends = 2;
        ends * 2 * rank(output_type, count) * size_of::<f64>() as u128
    }

    pub fn add(&mut self, values: impl Iterator<Item = f64>) {
        for value in values {
            self.lowest.add(-value);
            self.highest.add(value);
        }
    }

    /// The window, which rises even if all the values are the same.
    pub fn window(&mut self) -> [f64; 2] {
        let [least, low] = self.lowest.first_and_last().map(|negated| -negated);
        let [most, high] = self.highest.first_and_last();
        if low < high {
            [low, high]
        } else if least < most {
            [least, most]
        } else {
            [least, least + least.abs().max(1.0)]
        }
    }
}

/// The place of the window's ends among the sorted values, counted from 1 at each end.
fn rank(output_type: OutputType, count: u128) -> u128 {
    if output_type == OutputType::Uint8 { count / VOXELS_PER_CLIPPED + 1 } else { 1 }
}

/// Keeps the `wanted` greatest values, among up to twice as many candidates.
#[derive(Debug)]
struct Greatest {
    wanted: usize,
    candidates: Vec<f64>,
    /// So many values have already reached this.
    bar: f64,
}

impl Greatest {
    fn new(wanted: usize) -> Self {
        Self { wanted, candidates: Vec::with_capacity(2 * wanted), bar: f64::NEG_INFINITY }
    }

    fn add(&mut self, value: f64) {
        if value > self.bar {
            self.candidates.push(value);
            if self.candidates.len() == 2 * self.wanted {
                self.thin();
            }
        }
    }

    fn thin(&mut self) {
        if self.candidates.len() >= self.wanted {
            self.bar = *self.candidates.select_nth_unstable_by(self.wanted - 1, |a, b| b.total_cmp(a)).1;
            self.candidates.truncate(self.wanted);
        }
    }

    /// The greatest value, and the least of those that are wanted.
    fn first_and_last(&mut self) -> [f64; 2] {
        self.thin();
        [self.candidates.iter().copied().fold(self.bar, f64::max), self.bar]
    }
}
