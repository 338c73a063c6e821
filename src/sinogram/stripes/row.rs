//! What the stages know of the row that they work on.

/// The most groups of neighbouring views into which a row is averaged. Each stage is given their means as `[group, col]`, with a
/// peak of 1, and subtracts the stripes that it finds.
pub const GROUPS: usize = 40;
/// Differences between those means that are smaller than this may be rounding.
pub const ROUNDING: f64 = 1e-6;

pub struct Row {
    pub cols: usize,
    /// The column onto which the axis projects.
    pub center: Option<f64>,
    /// The columns of the widest stripe that is looked for.
    pub widest: usize,
    /// The same, where the mirror image that would show it to be a tube is not on the detector.
    pub widest_unmirrored: usize,
    /// The arc of the views, up to 2.
    pub half_turns: f64,
    /// Divides what a stripe must stand out from.
    pub strength: f64,
}

impl Row {
    /// The place as far from the axis on its other side, if the detector reaches there, with `margin` columns to spare.
    pub fn mirror(&self, place: f64, margin: usize) -> Option<f64> {
        let opposite = 2.0 * self.center? - place;
        (margin as f64..=(self.cols - 1) as f64 - margin as f64).contains(&opposite).then_some(opposite)
    }

    /// Whether the views go far enough round for the last to see the mirror image of the first.
    pub fn has_opposite_views(&self) -> bool {
        self.half_turns > 0.9
    }

    /// Those of so many groups that another sees from the other side. Their mean is symmetric about the axis, whatever the object.
    pub fn opposed_groups(&self, groups: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        let at_each_end = ((groups as f64 * (1.0 - 1.0 / self.half_turns) + 0.5) as usize).max(groups.div_ceil(20));
        (0..groups).filter(move |&group| group < at_each_end || group + at_each_end >= groups)
    }

    /// The distance of a place from the axis, or else from the detector's middle.
    pub fn radius(&self, place: f64) -> f64 {
        (place - self.center.unwrap_or((self.cols - 1) as f64 / 2.0)).abs()
    }
}
