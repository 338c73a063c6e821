//! What each level of the cascade does: its iterations, and the weights along them.

use core::f64::consts::PI;

use super::calibration::Circle;
use super::pull::Weights;
use super::search::Walk;
use crate::Real;
use crate::geometry::Geometry;
use crate::recipe::problem::Problem;
use crate::recipe::{Settings, Shape};

/// The gap in a half turn from which an arc is narrow. It is a little under 90°, so that an arc of 90° counts.
const NARROW_GAP: f64 = 0.49 * PI;

/// A grid with this many voxels across is too slow to search on, and shows no more of the walls.
const TOO_FINE: usize = 384;

/// The least radius to search in, in voxels. In a smaller circle, the errors of the voxels themselves pass for walls.
const LEAST_RADIUS: f64 = 40.0;

pub(super) struct Plan {
    pub iterations: usize,
    /// A short dual step makes a long primal one, which carries material into what no view shows.
    pub dual_step: f64,
    /// The weights at a share of the iterations, over the usual weight of a penalty.
    pub schedule: fn(f64) -> Weights,
    pub walk: Option<Walk>,
}

/// The bounds do most of the work, so the weight is low until the end, when it clears the specks.
pub(super) const FIRST: Plan = Plan {
    iterations: 700,
    dual_step: 0.07,
    schedule: |done| match done < 0.93 {
        true => Weights { variation: 0.1, pull: 0.2 * growth(done) },
        false => Weights { variation: 0.6, pull: 0.3 },
    },
    walk: None,
};

const FINER: Plan =
    Plan { iterations: 40, dual_step: 0.2, schedule: |_| Weights { variation: 2.0, pull: 1.0 }, walk: None };

/// The push of the walls sharpens too, so the pull is weaker than in [`FIRST`]. So is the end, which would wear thin walls away.
const FIRST_SEARCH: Plan = Plan {
    iterations: 1400,
    dual_step: 0.07,
    schedule: |done| match done < 0.95 {
        true => Weights { variation: 0.15, pull: 0.1 * growth(done) },
        false => Weights { variation: 0.4, pull: 0.2 },
    },
    walk: Some(Walk { walls: 1.2, temperature: 1e-3, mean_from: 0.5, until: 0.95 }),
};

/// Finer cells tell better how far along the rays an edge lies, so the walls may still move. It needs no noise to find them.
const FINER_SEARCH: Plan = Plan {
    iterations: 200,
    dual_step: 0.07,
    schedule: |done| match done < 0.85 {
        true => Weights { variation: 0.15, pull: 0.08 },
        false => Weights { variation: 0.6, pull: 0.3 },
    },
    walk: Some(Walk { walls: 0.3, temperature: 0.0, mean_from: 0.8, until: 0.85 }),
};

/// The pull rises from 0 to 1 once the convex problem has placed the material.
fn growth(done: f64) -> f64 {
    ((done - 0.3) / 0.55).clamp(0.0, 1.0)
}

impl Plan {
    /// That of this level, given the object's outline if it is a circle.
    pub fn of<T: Real>(problem: &Problem<T>, circle: Option<Circle>) -> Self {
        let is_resolved = circle.is_some_and(|circle| circle.radius_in_voxels(problem.geometry.grid()) >= LEAST_RADIUS);
        let searches = is_resolved && may_search(problem.geometry, problem.driver.settings);
        match (searches, problem.is_refining) {
            (false, false) => FIRST,
            (false, true) => FINER,
            (true, false) => FIRST_SEARCH,
            (true, true) => FINER_SEARCH,
        }
    }
}

/// Whether a level may search for walls. Only a circle of one material gives the outline and the attenuation from a narrow arc;
/// where those are wrong, the search would build walls of their errors.
pub(super) fn may_search<T: Real>(geometry: &Geometry, settings: &Settings<T>) -> bool {
    let [nx, ny, _] = geometry.grid().size();
    let is_calibrated = settings.shape == Shape::Circle && settings.materials.len() <= 1;
    let is_narrow = || geometry.orbit().is_some_and(|orbit| orbit.angles.gaps(PI)[0] > NARROW_GAP);
    is_calibrated && nx.min(ny) < TOO_FINE && is_narrow()
}
