//! Numbers and scans from a fuzzer's bytes.

use raysum::geometry::{Angles, Beam, Detector, DetectorShape, Geometry, Grid};
use raysum::num::Random;
use raysum::{Real, Result};

/// The limits of the library's checks and of both precisions.
const EDGES: [f64; 16] = [
    0.0,
    1.0,
    2.0,
    5e-324,
    1e-160,
    1e-45,
    2e-38,
    1e-18,
    1e-12,
    1e9,
    1e12,
    1e18,
    3e38,
    f64::MAX,
    f64::INFINITY,
    f64::NAN,
];

/// The fuzzer's bytes, followed by zeros. Most values are ordinary, so that the few that are not get past the checks on the others.
pub struct Input<'a>(pub &'a [u8]);

impl Input<'_> {
    /// The next byte.
    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    /// Yes or no.
    pub fn flag(&mut self) -> bool {
        self.byte() & 1 == 1
    }

    /// Yes for one byte in 32, and not for those that the fuzzer favours.
    pub fn rarely(&mut self) -> bool {
        self.byte() >> 3 == 21
    }

    /// One of the choices.
    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()]
    }

    /// A number from `low` to `high`, or rarely one of any size.
    pub fn number(&mut self, low: f64, high: f64) -> f64 {
        let (is_wild, a, b) = (self.rarely(), self.byte(), self.byte());
        let sign = if a & 6 == 6 { -1.0 } else { 1.0 };
        match (is_wild, a & 1) {
            (false, _) => low + (high - low) * f64::from(u16::from_be_bytes([a ^ 128, b])) / 65536.0,
            (true, 0) => sign * EDGES[usize::from(b) % EDGES.len()],
            (true, _) => sign * (1.0 + f64::from(a >> 3) / 32.0) * 2_f64.powi(i32::from(b) - 128),
        }
    }

    /// A count from 1 to `most`, or rarely an absurd one.
    pub fn count(&mut self, most: usize) -> usize {
        const ABSURD: [u64; 8] = [0, 1 << 20, (1 << 20) + 1, 1 << 31, 1 << 32, 1 << 61, 1 << 63, u64::MAX];
        if self.rarely() { self.pick(&ABSURD) as usize } else { 1 + (usize::from(self.byte()) + most / 2) % most }
    }

    /// Positive values of any one scale, of which one may be anything.
    pub fn values<T: Real>(&mut self, len: usize) -> Vec<T> {
        let (mut values, scale) = (vec![T::zero(); len], self.number(0.5, 2.0));
        Random::new(self.byte().into()).fill(self.pick(&[0.1, 0.0, 1.0]) * scale, scale, &mut values);
        let (at, odd) = (usize::from(self.byte()), self.number(0.0, 2.0));
        values.iter_mut().skip(at).take(1).for_each(|value| *value = T::of(odd));
        values
    }
}

/// The numbers of a circular or helical scan, unchecked, with the meanings of the C interface.
#[derive(Debug)]
#[allow(missing_docs)]
pub struct Scan {
    pub beam: Beam,
    pub is_arc: bool,
    pub feed: f64,
    pub cells: [usize; 2],
    pub pitch: [f64; 2],
    pub center: [f64; 2],
    pub size: [usize; 3],
    pub voxel: [f64; 3],
    pub offset: [f64; 3],
    pub views: usize,
    /// The first angle and the step, unless there is a list.
    pub even: [f64; 2],
    pub list: Vec<f64>,
}

impl Scan {
    /// One that usually has at most `[nx, ny, nz]` voxels, `[cols, rows]` cells and `views`.
    pub fn new(input: &mut Input, size: [usize; 3], cells: [usize; 2], views: usize) -> Self {
        let (kind, is_stack, unit) = (input.byte() % 4, input.flag(), input.number(0.5, 1.5));
        let (mut size, mut cells, views) =
            (size.map(|n| input.count(n)), cells.map(|n| input.count(n)), input.count(views));
        let mut voxel = [(); 3].map(|()| unit * input.number(0.3, 1.7));
        let mut offset = [(); 3].map(|()| unit * input.number(-2.0, 2.0));
        if input.flag() {
            (size[1], voxel[1], offset[0], offset[1]) = (size[0], voxel[0], 0.0, 0.0);
        }
        let sod = unit * size[0].max(size[1]) as f64 * input.number(1.0, 9.0);
        let sdd = sod * input.number(1.0, 3.0);
        let beam = [Beam::Parallel, Beam::Fan { sod, sdd }, Beam::Cone { sod, sdd }][usize::from(kind.min(2))];
        let mut pitch = [(); 2].map(|()| unit * input.number(0.2, 3.8));
        let mut center = cells.map(|n| (n as f64 - 1.0) / 2.0 + n as f64 * input.number(-0.6, 0.6));
        if kind == 1 || kind == 0 && is_stack {
            (cells[1], pitch[1], center[1], offset[2]) = (size[2], voxel[2], (size[2] as f64 - 1.0) / 2.0, 0.0);
        }
        let (is_arc, feed) = (input.flag() && kind > 0, if kind == 3 { unit * input.number(-3.0, 5.0) } else { 0.0 });
        // Steps that divide a quarter turn have a kernel of their own.
        let steps = [360.0 / views as f64, 180.0 / views as f64, 11.25, input.number(-90.0, 90.0)];
        let even = [input.number(-360.0, 360.0), input.pick(&steps)];
        let list =
            (0..if input.flag() && views < 99 { views } else { 0 }).map(|_| input.number(-360.0, 360.0)).collect();
        Self { beam, is_arc, feed, cells, pitch, center, size, voxel, offset, views, even, list }
    }

    /// Whether no count is absurd.
    pub fn is_small(&self) -> bool {
        self.size.iter().chain(&self.cells).chain([&self.views]).all(|&count| count < 1000)
    }

    /// The scan, checked.
    pub fn geometry(&self) -> Result<Geometry<'_>> {
        let shape = if self.is_arc { DetectorShape::Arc } else { DetectorShape::Flat };
        let detector = Detector::new(self.cells, self.pitch)?.with_shape(shape);
        let detector = detector.with_center(self.center[0])?.with_center_row(self.center[1])?;
        let grid = Grid::new(self.size, self.voxel)?.with_offset(self.offset)?;
        let even = Angles::even_degrees(self.even[0], self.even[1], self.views);
        let angles = if self.list.is_empty() { even } else { Angles::degrees(&self.list) };
        match self.feed {
            0.0 => Geometry::new(self.beam, detector, grid, angles),
            feed => Geometry::helical(self.beam, detector, grid, angles, feed),
        }
    }
}

/// Whether every value is finite.
pub fn is_finite<T: Real>(values: &[T]) -> bool {
    values.iter().all(|value| value.is_finite())
}
