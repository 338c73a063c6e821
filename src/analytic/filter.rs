use core::f64::consts::PI;

use super::smoothstep;
use super::truncation::cut_sides;
use crate::error::check;
use crate::geometry::Geometry;
use crate::num::{Direction, Fft, span, span_mut};
use crate::operator::convolve;
use crate::{Real, Result, Warning};

/// The window on the ramp filter. Later ones trade more sharpness for less noise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Window {
    /// None.
    #[default]
    RamLak,
    /// `sin(πf) / πf`, with `f` in cycles per cell.
    SheppLogan,
    /// `cos(πf)`.
    Cosine,
    /// `0.54 + 0.46 cos(2πf)`.
    Hamming,
    /// `0.5 + 0.5 cos(2πf)`.
    Hann,
}

impl Window {
    /// Every window, sharpest first.
    pub const ALL: &'static [Self] = &[Self::RamLak, Self::SheppLogan, Self::Cosine, Self::Hamming, Self::Hann];

    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::RamLak => "ram-lak",
            Self::SheppLogan => "shepp-logan",
            Self::Cosine => "cosine",
            Self::Hamming => "hamming",
            Self::Hann => "hann",
        }
    }

    fn gain(self, frequency: f64) -> f64 {
        let x = PI * frequency;
        // Firmware links `sincos` for its views, and so is spared `sin` and `cos`.
        let (sin, cos) = libm::sincos(if matches!(self, Self::Hamming | Self::Hann) { 2.0 * x } else { x });
        match self {
            Self::SheppLogan if x > 0.0 => sin / x,
            Self::RamLak | Self::SheppLogan => 1.0,
            Self::Cosine => cos,
            Self::Hamming => 0.54 + 0.46 * cos,
            Self::Hann => 0.5 + 0.5 * cos,
        }
    }
}

/// What a view is taken to hold beyond the detector's ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Padding {
    /// Nothing: right for an object within the field of view.
    #[default]
    Zero,
    /// The last cell's value, fading to nothing over half the detector's width. It removes most of the bright rim and
    /// the cupping of a truncated scan.
    Edge,
}

impl Padding {
    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Zero => "zero",
            Self::Edge => "edge",
        }
    }

    /// What to tell the user of data that this padding is [suited to](Self::suited_to).
    pub fn warning(self) -> Option<Warning> {
        (self == Self::Edge).then_some(Warning::Truncated)
    }

    /// [`Edge`](Self::Edge) if the views are truncated: if, in any row, the outermost columns read over a tenth of the largest
    /// mean of any cell, and more than noise and stripes, in all views or in some. In a full turn the side nearer to the axis does
    /// not count, since the other side sees the lines that it misses.
    pub fn suited_to<T: Real>(geometry: &Geometry, data: &[T]) -> Result<Self> {
        check::len("the projection data", geometry.ray_count(), data.len())?;
        Ok(Self::suited_to_rows(geometry, geometry.detector().rows(), data))
    }

    /// The same from so many of the rows, in every view.
    pub(crate) fn suited_to_rows<T: Real>(geometry: &Geometry, rows: usize, data: &[T]) -> Self {
        let [first_is_cut, last_is_cut] = cut_sides([geometry.view_count(), rows, geometry.detector().cols()], data);
        let course = geometry.course();
        let off_middle = course.map_or(0.0, |course| course.off_middle());
        let sees_both_sides = || course.is_some_and(|course| course.is_full_turn());
        let is_made_up_for = |shortness: f64| shortness > 0.5 && sees_both_sides();
        let is_cut = first_is_cut && !is_made_up_for(-off_middle) || last_is_cut && !is_made_up_for(off_middle);
        if is_cut { Self::Edge } else { Self::Zero }
    }
}

/// The ramp filter of one detector row, as a linear convolution.
#[derive(Clone, Debug)]
pub(crate) struct Ramp<F> {
    pub fft: F,
    cols: usize,
    /// Cells of padding on each side.
    pub pad: usize,
    /// Cells of output before the detector's first. Filtered views do not vanish where the detector ends.
    pub before: usize,
}

impl<F> Ramp<F> {
    pub fn new<T>(cols: usize, padding: Padding, [before, after]: [usize; 2]) -> Result<Self>
    where
        F: Fft<T>,
    {
        let pad = if padding == Padding::Edge { cols / 2 } else { 0 };
        Ok(Self { fft: F::plan(F::fast_points(2 * (cols + pad + before.max(after))))?, cols, pad, before })
    }

    /// Writes the frequency response of the spatial-domain kernel, which unlike a sampled `|f|` has no bias at zero.
    /// `arc_step` is the angle between the cells of an arc detector.
    pub fn response<T: Real>(
        &self,
        window: Window,
        arc_step: Option<f64>,
        response: &mut [T],
        line: &mut [T],
        scratch: &mut [T],
    ) -> Result<()>
    where
        F: Fft<T>,
    {
        let n = self.fft.points();
        for (k, point) in line.as_chunks_mut::<2>().0.iter_mut().enumerate() {
            let k = k.min(n - k);
            let distance = match arc_step {
                // No two cells are half a turn apart, where the kernel has a pole; only their padding can be.
                Some(step) if k as f64 * step > 0.95 * PI => f64::INFINITY,
                Some(step) => libm::sincos(k as f64 * step).0 / step,
                None => k as f64,
            };
            let tap = if k == 0 { 0.25 } else { -((k % 2) as f64) / (PI * PI * distance * distance) };
            *point = [T::of(tap), T::zero()];
        }
        self.fft.transform(Direction::Forward, line, scratch)?;
        for (k, (gain, point)) in response.iter_mut().zip(line.as_chunks::<2>().0).enumerate() {
            *gain = point[0] * T::of(window.gain(k.min(n - k) as f64 / n as f64) / n as f64);
        }
        Ok(())
    }

    /// Where the detector's cells go in a complex line. The real and the imaginary parts each carry one row.
    pub fn cells<'a, T>(&self, line: &'a mut [T]) -> &'a mut [[T; 2]] {
        span_mut(line.as_chunks_mut().0, self.before.max(self.pad), self.cols)
    }

    /// The share of the outermost cell's value that the padding holds so many cells beyond it.
    pub fn fade<T: Real>(&self, cells: usize) -> T {
        smoothstep(T::one() - T::of_index(cells) * T::of_index(self.pad + 1).recip())
    }

    /// Pads and filters a line that is zero outside its [`cells`](Self::cells), and returns its outputs.
    pub fn apply<'a, T: Real>(&self, response: &[T], line: &'a mut [T], scratch: &mut [T]) -> Result<&'a [[T; 2]]>
    where
        F: Fft<T>,
    {
        let (start, points) = (self.before.max(self.pad), line.as_chunks_mut::<2>().0);
        for cells in 1..=self.pad {
            let fade = self.fade::<T>(cells);
            for (edge, outside) in [(start, start - cells), (start + self.cols - 1, start + self.cols - 1 + cells)] {
                if let Ok([edge, outside]) = points.get_disjoint_mut([edge, outside]) {
                    *outside = edge.map(|value| value * fade);
                }
            }
        }
        convolve(&self.fft, response, line, scratch)?;
        Ok(span(line.as_chunks().0, start - self.before, usize::MAX))
    }

    /// Where [`apply`](Self::apply) leaves its outputs.
    pub fn outputs<'a, T>(&self, line: &'a mut [T]) -> &'a mut [[T; 2]] {
        span_mut(line.as_chunks_mut().0, self.before.max(self.pad) - self.before, usize::MAX)
    }

    /// The transpose of [`apply`](Self::apply): from a line that is zero outside its [`outputs`](Self::outputs), to its cells.
    pub fn transpose<'a, T: Real>(&self, response: &[T], line: &'a mut [T], scratch: &mut [T]) -> Result<&'a [[T; 2]]>
    where
        F: Fft<T>,
    {
        // The kernel is even, so the convolution is its own transpose.
        convolve(&self.fft, response, line, scratch)?;
        let first = self.before.max(self.pad);
        let last = first + self.cols - 1;
        let points = line.as_chunks_mut::<2>().0;
        for cells in 1..=self.pad {
            let fade = self.fade::<T>(cells);
            for (edge, outside) in [(first, first - cells), (last, last + cells)] {
                if let Ok([edge, outside]) = points.get_disjoint_mut([edge, outside]) {
                    *edge = [edge[0] + outside[0] * fade, edge[1] + outside[1] * fade];
                }
            }
        }
        Ok(self.cells(line))
    }
}
