//! Where a file places the samples of an array. The values are always read in the order of the file.

/// A position and directions in the file's own frame and unit.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Space {
    /// From one sample to the next along each axis, with the fastest axis first.
    pub steps: Vec<Vec<f64>>,
    /// The centre of the first sample.
    pub origin: Vec<f64>,
}

impl Space {
    /// Says what is not applied when the array is taken as a volume of this shape about the axis. The two names are those that the
    /// format has for the steps and the origin.
    pub fn doubt(&self, shape: &[usize], [steps, origin]: [&str; 2]) -> Option<String> {
        if !self.has_usual_directions() {
            return Some(format!(
                "the file's {steps} {:?} are not applied: its axes are taken as they are stored",
                self.steps
            ));
        }
        let centre = self.displaced_centre(shape)?;
        let centre = Vec::from_iter(centre.iter().map(|middle| format!("{middle:.4}"))).join(", ");
        Some(format!("the file's {origin} puts its centre at ({centre}), which is not applied"))
    }

    /// Rows may run either way, since viewers draw the first on top whichever way y points.
    fn has_usual_directions(&self) -> bool {
        self.steps.iter().enumerate().all(|(axis, step)| {
            step.get(axis).is_some_and(|&own| (own > 0.0 || axis == 1) && own.abs() > (1.0 - 1e-6) * norm(step))
        })
    }

    /// Programs that know no place for a volume put its corner at the origin.
    fn displaced_centre(&self, shape: &[usize]) -> Option<Vec<f64>> {
        let mut centre = Vec::new();
        let mut is_shifted = false;
        for (axis, ((step, corner), &len)) in self.steps.iter().zip(&self.origin).zip(shape.iter().rev()).enumerate() {
            let middle = corner + step[axis] * (len as f64 - 1.0) / 2.0;
            is_shifted |= middle.abs() > 0.1 * step[axis].abs();
            centre.push(middle);
        }
        (is_shifted && norm(&self.origin) > 0.0).then_some(centre)
    }
}

pub(crate) fn norm(vector: &[f64]) -> f64 {
    vector.iter().map(|part| part * part).sum::<f64>().sqrt()
}
