//! Finds the polynomial for beam hardening from the surveyed rows, and judges whether it can be trusted.

use raysum::analytic::{Padding, Window};
use raysum::geometry::{Detector, Grid};
use raysum::recipe::{self, Method, Settings};
use raysum::sinogram::{self, Binning, Cupping};
use raysum::{Executor, Workspace};

use crate::check::rows::{LEAST_ARC, Rows, Sinogram};
use crate::error::Result;
use crate::machine::scratch;
use crate::message::{Message, message};
use crate::options::scan::DataOptions;
use crate::prepare::rings;
use crate::record::warning::{Warning, warning};

/// The most pixels across the images that are fitted, and about the most views that they are made from.
const SIDE: usize = 384;
const VIEWS: usize = 600;
/// Rows of a cone that are more [oblique](Rows::obliquity) are used only if there is no other.
const MOST_OBLIQUITY: f64 = 0.02;
/// A polynomial that adds a smaller share to the peak is not worth applying.
const LEAST_HARDENING: f64 = 0.02;
/// One that adds a larger share is not dropped without a warning.
const CLEAR_HARDENING: f64 = 0.1;
/// Hardening explains nearly all that is uneven in one material. A dense shell about a light core leaves more than this share.
const MOST_LEFT: f64 = 0.35;
/// An object is of one material if it is less uneven than this, and has less than this share of others.
const EVEN: f64 = 0.03;
const PURE: f64 = 0.01;
/// With more than this share of others, it has no main material.
const MIXED: f64 = 0.25;

pub struct Found {
    /// In powers of the line integral from the first. They are just 1 if nothing is corrected.
    pub coefficients: Vec<f64>,
    pub warning: Option<Warning>,
}

impl Found {
    /// No correction, for this reason.
    pub fn none(reason: impl Into<Message>) -> Self {
        let warning = warning!(BeamHardening: "beam hardening is not corrected: "(reason.into()));
        Self { coefficients: vec![1.0], warning: Some(warning) }
    }
}

/// The most bytes that [`find`] takes for so many rows of so many columns and views.
pub fn bytes([views, rows, cols]: [usize; 3]) -> u128 {
    let side = cols.min(SIDE);
    let images = (3 * rows + 4) * side * side + Cupping::scratch_len(side, rows);
    let rays = (2 * rows + 4) as u128 * views as u128 * cols as u128;
    (images as u128 + rays) * size_of::<f32>() as u128
}

pub fn find(rows: &Rows, options: &DataOptions, is_truncated: bool, executor: Executor) -> Result<Found> {
    let Some(middle) = rows.middle() else { return Ok(Found::none("the rows surveyed show no object")) };
    if !rows.is_circular() {
        return Ok(Found::none("it cannot be measured in a helical scan"));
    }
    if rows.span() < LEAST_ARC {
        return Ok(Found::none("it cannot be measured in under half a turn"));
    }
    if is_truncated {
        return Ok(Found::none("it cannot be told from the truncation of the views"));
    }
    let is_level = |own: &&Sinogram| rows.obliquity(own) <= MOST_OBLIQUITY.max(rows.obliquity(middle));
    let level = Rows { sinograms: rows.sinograms.iter().filter(is_level).cloned().collect(), ..rows.clone() };
    let thinned = level.thinned(0, (rows.angles.len() / VIEWS).max(1));
    let Powers { peak, side, images } = Powers::new(&thinned, options, executor)?;
    let mut buffer = scratch(Cupping::scratch_len(side, thinned.sinograms.len()))?;
    let cupping = Cupping::fit(side, images.each_ref().map(Vec::as_slice), Workspace::new(&mut buffer, executor))?;
    Ok(cupping
        .map_or_else(|| Found::none("the object has too few thick parts to measure it in"), |own| judge(own, peak)))
}

/// The images of the first three powers of the line integrals over their `peak`.
struct Powers {
    peak: f64,
    side: usize,
    /// Each has a slice for each row.
    images: [Vec<f32>; 3],
}

impl Powers {
    fn new(rows: &Rows, options: &DataOptions, executor: Executor) -> Result<Self> {
        let cols = rows.detector.cols();
        let center = rows.detector.center()[0];
        // An offset detector sees a field that is wider than itself.
        let across = 2.0 * center.max((cols - 1) as f64 - center).min(cols as f64) + 1.0;
        let bin = [(across / SIDE as f64).ceil().min(cols as f64) as usize, 1];
        let detector = rows.detector.binned(bin)?;
        let grid = field(rows, &detector)?;
        let geometry = rows.slice(detector, grid)?;
        let mut settings = Settings::default();
        settings.window = Window::Hann;
        settings.padding = Some(Padding::Zero);

        let mut sinograms = Vec::new();
        for sinogram in &rows.sinograms {
            let mut rays = sinogram.values.to_vec();
            if options.rings {
                rings::remove_about(options, &rows.angles, &[center], [cols, 1], &mut rays, executor)?;
            }
            sinograms.push(rays);
        }
        let peak = sinograms.iter().flatten().fold(f32::MIN_POSITIVE, |peak, ray| peak.max(ray.abs()));
        let mut images = [const { Vec::new() }; 3];
        let mut binned = vec![0.0; geometry.ray_count()];
        for rays in &sinograms {
            for (order, image) in (0..).zip(&mut images) {
                // As in the polynomial, rays below zero have no higher powers.
                let power = Vec::from_iter(rays.iter().map(|ray| ray / peak * (ray / peak).max(0.0).powi(order)));
                sinogram::bin([cols, 1], bin, Binning::Mean, &power, &mut binned, executor)?;
                image.extend(recipe::reconstruct_to_vec(Method::Fbp, &geometry, &settings, &binned, executor)?.0);
            }
        }
        Ok(Self { peak: peak.into(), side: grid.size()[0], images })
    }
}

/// The square about the circle that is measured: by the detector's longer side in a full turn, and otherwise by its shorter one.
fn field(rows: &Rows, detector: &Detector) -> Result<Grid> {
    let sides = [detector.center()[0] + 0.5, detector.cols() as f64 - 0.5 - detector.center()[0]];
    let cells = if rows.span() > 2.0 * LEAST_ARC { sides[0].max(sides[1]) } else { sides[0].min(sides[1]) };
    let voxel = detector.pitch()[0] / rows.beam.magnification();
    let half_width = cells.clamp(1.0, SIDE as f64 / 2.0) * voxel;
    let radius = rows.beam.distances().map_or(half_width, |[sod, _]| sod * half_width / half_width.hypot(sod));
    Ok(Grid::square((2.0 * radius / voxel).ceil() as usize, voxel)?)
}

fn judge(cupping: Cupping, peak: f64) -> Found {
    let Cupping { coefficients, before, after, foreign, .. } = cupping;
    let hardening = coefficients[1] + coefficients[2];
    let is_hardened = hardening > LEAST_HARDENING;
    let is_explained = is_hardened && after < MOST_LEFT * before && foreign < MIXED;
    // In four digits, the coefficients that are reported are easily given again, for the same result.
    let rounded = |value: f64| format!("{value:.3e}").parse().unwrap_or(value);
    let terms = (0..).zip(coefficients).filter(|&(order, term)| order < 2 || term != 0.0);
    let polynomial = Vec::from_iter(terms.map(|(order, term)| rounded(term / peak.powi(order))));
    // Adding zero turns the −0 of an empty sum into 0.
    let percent = 100.0 * foreign + 0.0;
    if is_explained {
        let warning = (foreign > PURE).then(|| warning!(BeamHardening:
            "the object is not of one material: beam hardening is corrected for the main one, but {percent:.0}% of it is of others, "
            "whose values are wrong and may cast streaks"));
        return Found { coefficients: polynomial, warning };
    }
    if before < EVEN && foreign < PURE && hardening < CLEAR_HARDENING {
        return Found { coefficients: vec![1.0], warning: None };
    }
    let uneven = 100.0 * after;
    let finding = format!(
        "the object is not of one material (at best it is uneven by {uneven:.1}%, and {percent:.0}% of it is far off)"
    );
    if !is_hardened {
        return Found::none(finding);
    }
    let listed = Vec::from_iter(polynomial.iter().map(f64::to_string)).join(",");
    Found::none(message!("{finding}; the flattest image is that of " [beam_hardening] " {listed}"))
}
