//! The polynomial that undoes beam hardening, found from images of the data's powers.

mod patches;

use self::patches::{Patch, Patches, TERMS};
use crate::error::check;
use crate::num::BandInverse;
use crate::{Real, Result, Workspace};

/// From one segmentation to the next, the residual at which a patch is let go shrinks from about the size of a strong cupping.
const TOLERANCES: [f64; 5] = [0.5, 0.3, 0.15, 0.1, 0.1];
/// A patch that is off by this share of the material's attenuation, and by far more than noise, is of another material.
const FOREIGN: f64 = 0.2;
/// The least number of patches within the material.
const LEAST_PATCHES: usize = 24;

/// The polynomial in the line integral that makes an object of one material flat, and how well it does.
///
/// Reconstruction is linear, so the image of `c₁ p + c₂ p² + c₃ p³` is that sum of the images of `p`, `p²` and `p³`. The
/// coefficients are those for which it is nearest to 1 within the material and to 0 in air, away from their borders. The material is
/// what lies above half of the level that holds half of the mass. It is segmented again as the fit improves, and patches of another
/// material are let go. [`apply_polynomial`](super::apply_polynomial) takes the result.
///
/// ```
/// use raysum::{Executor, Workspace, sinogram::Cupping};
///
/// // A disc whose first image is flat once half of the second is added.
/// let radius = |pixel: usize| ((pixel % 96) as f64 - 47.5).hypot((pixel / 96) as f64 - 47.5) / 40.0;
/// let disc = |profile: fn(f64) -> f64| Vec::from_iter((0..96 * 96).map(radius).map(|r| f64::from(r < 1.0) * profile(r)));
/// let images = [disc(|r| 0.75 + 0.25 * r * r), disc(|r| 0.5 - 0.5 * r * r), disc(|r| 1.0 - r)];
/// let mut buffer = vec![0.0; Cupping::scratch_len(96, 1)];
/// let found = Cupping::fit(96, [&images[0], &images[1], &images[2]], Workspace::new(&mut buffer, Executor::serial()))?;
/// assert!((found.unwrap().coefficients[1] - 0.5).abs() < 1e-6);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cupping {
    /// The first is 1, so a thin sheet keeps its attenuation. The third is 0 unless it clearly helps. They are 1, 0 and 0 if no
    /// polynomial that keeps rising up to `p = 2` does.
    pub coefficients: [f64; 3],
    /// How uneven the material and the air are without the polynomial: the RMS over the material's level, with noise, fine grain and
    /// other materials left out.
    pub before: f64,
    /// The same with it.
    pub after: f64,
    /// The share of the object's area that is of other materials.
    pub foreign: f64,
}

impl Cupping {
    /// Elements of workspace that [`fit`](Self::fit) needs for so many slices of `side` by `side` pixels.
    pub fn scratch_len(side: usize, slices: usize) -> usize {
        Patches::<f64>::scratch_len(side, slices)
    }

    /// From linear reconstructions of `p`, `p²` and `p³`, where `p` is scaled to a peak of 1. Each has the same slices of `side` by
    /// `side` pixels, of which the inscribed circle is used. There is no result if too little of the object is over 7 pixels thick.
    pub fn fit<T: Real>(side: usize, images: [&[T]; 3], work: Workspace<T>) -> Result<Option<Self>> {
        for image in images {
            check::len("the images of the powers", images[0].len(), image.len())?;
            super::normalize::check_frames("the images of the powers", side.saturating_mul(side), image)?;
        }
        let mut patches = Patches::new(side, images, work)?;
        let mut law = Law([1.0, 0.0, 0.0]);
        let mut trust = Trust { law, tolerance: 1.0 };
        for tolerance in TOLERANCES {
            let Some(level) = patches.segment(law.0) else { return Ok(None) };
            if patches.material_count() < LEAST_PATCHES {
                return Ok(None);
            }
            law = Law(law.0.map(|coefficient| coefficient / level));
            for _ in 0..3 {
                trust = Trust { law, tolerance: tolerance.max(4.0 * trust.scatter(&patches, law).noise) };
                law = trust.best_law(&patches);
            }
        }
        let Some(plain) = trust.fit(&patches, 1) else { return Ok(None) };
        let after = trust.scatter(&patches, law);
        Ok(Some(Self {
            coefficients: law.0.map(|coefficient| coefficient / law.0[0]),
            before: trust.scatter(&patches, plain).systematic,
            after: after.systematic,
            foreign: foreign_share(&patches, law, FOREIGN.max(5.0 * after.noise)),
        }))
    }
}

/// The coefficients that give the material a level of 1.
#[derive(Clone, Copy)]
struct Law([f64; TERMS]);

impl Law {
    fn residual(self, patch: &Patch) -> f64 {
        let value: f64 = self.0.iter().zip(patch.means).map(|(coefficient, mean)| coefficient * mean).sum();
        value - f64::from(patch.is_material)
    }

    /// Whether it keeps half of its first slope up to twice the peak. Rows that were not fitted may hold longer paths.
    fn keeps_rising(self) -> bool {
        let [linear, quadratic, cubic] = self.0;
        let slope = |p: f64| linear + p * (2.0 * quadratic + 3.0 * cubic * p);
        linear > 0.0 && (1..=16).all(|step| slope(f64::from(step) / 8.0) > 0.5 * linear)
    }
}

/// The RMS residual of the patches, in two parts.
struct Scatter {
    /// What neighbouring patches have in common, and the steps that run between them.
    systematic: f64,
    noise: f64,
}

/// Weights that let go of the patches which a law misses by far more than a tolerance.
#[derive(Clone, Copy)]
struct Trust {
    law: Law,
    tolerance: f64,
}

impl Trust {
    fn weight(self, patch: &Patch) -> f64 {
        let miss = self.law.residual(patch) / self.tolerance;
        patch.weight / ((1.0 + miss * miss) * (1.0 + miss * miss))
    }

    /// Weighted least squares for the first so many `terms`.
    fn fit<T: Real>(self, patches: &Patches<T>, terms: usize) -> Option<Law> {
        // Each row of the band matrix starts at its diagonal.
        let mut normal = [[0.0; TERMS]; TERMS];
        let mut law = [0.0; TERMS];
        for patch in patches.iter() {
            let weight = self.weight(&patch);
            for row in 0..terms {
                law[row] += weight * patch.means[row] * f64::from(patch.is_material);
                for col in row..terms {
                    normal[row][col - row] += weight * patch.means[row] * patch.means[col];
                }
            }
        }
        BandInverse::new(TERMS - 1, normal[..terms].as_flattened_mut()).ok()?.solve(&mut law[..terms]).ok()?;
        Some(Law(law)).filter(|law| law.keeps_rising())
    }

    /// The law of the least degree that no higher one clearly beats.
    fn best_law<T: Real>(self, patches: &Patches<T>) -> Law {
        let unevenness = |law: Law| self.scatter(patches, law).systematic;
        let laws = (1..=TERMS).filter_map(|terms| self.fit(patches, terms));
        laws.reduce(|best, law| if unevenness(law) < 0.85 * unevenness(best) { law } else { best }).unwrap_or(self.law)
    }

    fn scatter<T: Real>(self, patches: &Patches<T>, law: Law) -> Scatter {
        let mut weights = f64::MIN_POSITIVE;
        let mut products = 0.0;
        let mut differences = 0.0;
        for [left, right] in patches.neighbours() {
            let weight = self.weight(&left).min(self.weight(&right));
            let [left, right] = [left, right].map(|patch| law.residual(&patch));
            weights += weight;
            products += weight * left * right;
            differences += weight * 0.5 * (left - right) * (left - right);
        }
        // Across the border of another material neighbours differ, as they do in noise. But then the pair beside them differs alike.
        let mut steps = 0.0;
        for square in patches.squares() {
            let weight = square.iter().map(|patch| self.weight(patch)).fold(f64::INFINITY, f64::min);
            let [a, b, c, d] = square.map(|patch| law.residual(&patch));
            steps += weight * 0.5 * ((b - a) * (d - c) + (c - a) * (d - b));
        }
        let systematic = libm::sqrt((products.max(0.0) + steps.max(0.0)) / weights);
        Scatter { systematic, noise: libm::sqrt(differences / weights) }
    }
}

/// The share of the object's area that a law misses by more than `limit`. What is taken for air and is not counts as part of it.
fn foreign_share<T: Real>(patches: &Patches<T>, law: Law, limit: f64) -> f64 {
    let is_foreign =
        |patch: &Patch| if patch.is_material { law.residual(patch).abs() } else { law.residual(patch) } > limit;
    let foreign: f64 = patches.iter().filter(is_foreign).map(|patch| patch.area).sum();
    let object: f64 =
        patches.iter().filter(|patch| patch.is_material || is_foreign(patch)).map(|patch| patch.area).sum();
    foreign / object
}
