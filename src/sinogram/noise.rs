use crate::error::check;
use crate::num::{pieces, sort, span, span_mut, vector};
use crate::{Executor, Real, Result, Workspace};

/// Elements of workspace that [`noise_level`] needs for `rays` line integrals.
pub const fn noise_level_scratch_len(rays: usize, _executor: Executor) -> usize {
    if rays < 1 << 14 { rays } else { 1 << 14 }
}

/// Estimates the standard deviation of the noise on the rays that pass through the object.
///
/// It is the median absolute fourth difference along detector rows of `cols` cells, scaled for white Gaussian noise,
/// over cells above a tenth of the peak. Edges are too few to move the median; texture as fine as a cell counts as
/// noise. Shadows under eight cells wide, such as a wire's, are all edge, so the air beside them is measured instead. Rows of
/// fewer than five cells give 0.
///
/// With `weights` in proportion to the inverse variances, it is the deviation on a ray of weight 1.
///
/// ```
/// use raysum::{Executor, Workspace, phantom, sinogram};
///
/// // Of 10⁴ photons, a line integral of 1 leaves 10⁴ / e. Its variance is the inverse of that.
/// let (mut data, executor) = ([1.0_f32; 1000], Executor::serial());
/// phantom::add_poisson_noise(&mut data, 1e4, 7)?;
/// let mut buffer = vec![0.0; sinogram::noise_level_scratch_len(data.len(), executor)];
/// let deviation = sinogram::noise_level(100, &data, None, Workspace::new(&mut buffer, executor))?;
/// assert!((deviation / (1_f64.exp() / 1e4).sqrt() - 1.0).abs() < 0.15);
/// # Ok::<(), raysum::Error>(())
/// ```
pub fn noise_level<T: Real>(cols: usize, data: &[T], weights: Option<&[T]>, mut work: Workspace<T>) -> Result<f64> {
    super::check_rows(cols, data)?;
    check::weights_len(data.len(), weights)?;
    let samples = work.take(noise_level_scratch_len(data.len(), work.executor()))?;
    let mut survey = NoiseSurvey::new(cols, vector::max_abs(data), samples);
    let rows = || {
        pieces(data, cols).enumerate().map(|(line, row)| {
            work.executor().call_hook();
            (row, weights.map(|weights| span(weights, line * cols, cols)))
        })
    };
    rows().for_each(|(row, weights)| survey.count(row, weights));
    rows().for_each(|(row, weights)| survey.sample(row, weights));
    Ok(survey.level())
}

/// [`noise_level`] of rows that come some at a time: all are [counted](Self::count), and then all are [sampled](Self::sample).
pub(crate) struct NoiseSurvey<'a, T> {
    cols: usize,
    peak: T,
    at_edges: usize,
    inside: usize,
    in_air: usize,
    samples: &'a mut [T],
    /// The samples taken, and the candidates to pass over before the next.
    taken: usize,
    to_skip: usize,
}

impl<'a, T: Real> NoiseSurvey<'a, T> {
    pub fn new(cols: usize, peak: f64, samples: &'a mut [T]) -> Self {
        Self { cols, peak: T::of(peak), at_edges: 0, inside: 0, in_air: 0, samples, taken: 0, to_skip: 0 }
    }

    fn is_shadow(&self, ray: T) -> bool {
        ray.abs() > T::of(0.1) * self.peak
    }

    /// Half the peak, since a tenth would cut off the noise of a faint object.
    fn is_air(&self, rays: &[T; 5]) -> bool {
        rays.iter().fold(true, |all, ray| all & (ray.abs() <= T::of(0.5) * self.peak))
    }

    pub fn count(&mut self, data: &[T], weights: Option<&[T]>) {
        for_each_window(self.cols, data, weights, &mut |rays, _| {
            let is_inside = self.is_shadow(rays[0]) & self.is_shadow(rays[4]);
            self.inside += usize::from(self.is_shadow(rays[2]) & is_inside);
            self.at_edges += usize::from(self.is_shadow(rays[2]) & !is_inside);
            self.in_air += usize::from(self.is_air(rays));
        });
    }

    pub fn sample(&mut self, data: &[T], weights: Option<&[T]>) {
        let is_thin = self.at_edges > self.inside;
        let candidates = if is_thin { self.in_air } else { self.at_edges + self.inside };
        let stride = candidates.div_ceil(self.samples.len().max(1)).max(1);
        for_each_window(self.cols, data, weights, &mut |rays, weight| {
            let is_candidate = if is_thin { self.is_air(rays) } else { self.is_shadow(rays[2]) };
            if !is_candidate {
                return;
            }
            if let Some(sample) = self.samples.get_mut(self.taken).filter(|_| self.to_skip == 0) {
                let difference = rays[0] + rays[4] - T::of(4.0) * (rays[1] + rays[3]) + T::of(6.0) * rays[2];
                *sample = difference.abs() * weight.map_or(T::one(), T::sqrt);
                self.taken += 1;
                self.to_skip = stride;
            }
            self.to_skip = self.to_skip.saturating_sub(1);
        });
    }

    pub fn level(self) -> f64 {
        let samples = span_mut(self.samples, 0, self.taken);
        sort(samples);
        // The differences have variance 70 σ², and half of a Gaussian lies within 0.6745 of its deviation.
        samples.get(samples.len() / 2).map_or(0.0, |median| median.wide() / (0.6745 * libm::sqrt(70.0)))
    }
}

/// Visits each five neighbouring rays of a row, with the weight of the middle one if there are weights and that one is not zero.
#[inline]
fn for_each_window<T: Real>(
    cols: usize,
    data: &[T],
    weights: Option<&[T]>,
    visit: &mut impl FnMut(&[T; 5], Option<T>),
) {
    for (line, row) in pieces(data, cols).enumerate() {
        for first in 0..cols {
            let weight = weights.and_then(|weights| weights.get(line * cols + first + 2)).copied();
            if let Some(rays) = span(row, first, 5).first_chunk()
                && weight.is_none_or(|weight| weight > T::zero())
            {
                visit(rays, weight);
            }
        }
    }
}
