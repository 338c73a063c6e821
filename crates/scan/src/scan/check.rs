//! Gives the check what it needs of a scan in a file.

use std::borrow::Cow;

use raysum::geometry::Detector;

use super::file::Scan;
use crate::check::axes::Candidate;
use crate::check::rows::Rows;
use crate::check::{self, Circumstances, Verdict};
use crate::error::Result;
use crate::machine::Machine;
use crate::options::values::DataKind;
use crate::prepare::findings::CenterFrom;
use crate::prepare::straighten;
use crate::prepare::survey::Sinograms;
use crate::record::warning::{Warning, WarningKind};

/// The check takes rows whose rays stray up or down by at most this share of their length.
const MOST_HEIGHT_ERROR: f64 = 0.005;

impl Scan {
    /// Holds the surveyed rows against the geometry that the survey has settled. The check is only advice, and it tries geometries
    /// and frames that the run will not use, so a failure of its own is no verdict and no error.
    pub(crate) fn check(&mut self, sinograms: &Sinograms, machine: &mut Machine) -> Verdict {
        self.try_check(sinograms, machine).unwrap_or_default()
    }

    fn try_check(&mut self, sinograms: &Sinograms, machine: &mut Machine) -> Result<Verdict> {
        let crop = self.reader.converter.crop;
        let is_center_doubted = self.survey_warnings.iter().any(|warning| warning.kind() == WarningKind::Center);
        let circumstances = Circumstances {
            first_col: crop.cols.index(0),
            bin: crop.bin[0],
            is_center_sought: self.center_from() == CenterFrom::Data || is_center_doubted,
        };
        let Some(rows) = self.rows(sinograms)? else { return Ok(Verdict::default()) };
        let mut verdict = machine.compute(|executor| check::check(rows.clone(), circumstances, executor))?;
        if rows.is_circular()
            && let Some(most) = verdict.misfit_to_beat(&rows)
            && let Ok(Some(warning)) = self.try_other_axes(&rows, most, machine)
        {
            verdict.warnings = vec![warning];
        }
        Ok(verdict)
    }

    /// There are none if the scan is so misaligned that its rows are no sinograms.
    pub(super) fn rows(&self, sinograms: &Sinograms) -> Result<Option<Rows>> {
        let crop = self.reader.converter.crop;
        let orbit = self.geometry.orbit()?;
        let in_file = self.geometry.in_file;
        if straighten::height_error(orbit, &in_file) > MOST_HEIGHT_ERROR * in_file.cols() as f64 {
            return Ok(None);
        }
        let detector = Detector::new([crop.cols.len(), 1], in_file.pitch())?
            .with_shape(in_file.shape())
            .with_center(in_file.center()[0] - crop.cols.index(0) as f64)?;
        let heights = crop.heights(sinograms.rows.iter().copied(), &in_file);
        let frames = match orbit.is_upright() {
            true => Cow::from(&sinograms.frames),
            false => straighten::frames(orbit, &detector, &heights, &sinograms.frames)?.into(),
        };
        let angles = orbit.angles.get().iter().collect();
        Ok(Some(Rows::new(straighten::beam(orbit), orbit.feed.unwrap_or(0.0), angles, detector, &heights, &frames)))
    }

    /// A layout says which axis is which, so only a bare array is tried.
    fn try_other_axes(&mut self, rows: &Rows, most: f64, machine: &mut Machine) -> Result<Option<Warning>> {
        let input = &mut self.reader.input;
        if input.acquisition.layout.is_some() {
            return Ok(None);
        }
        let shape = input.projection_shape();
        let mut fits = Vec::new();
        for candidate in Candidate::all(shape, &self.geometry.orbit()?.angles.stated) {
            let spans = input.spans(candidate.plane(shape));
            let mut plane: Vec<f32> = input.source.read_part(&input.acquisition.projections, &spans)?;
            if self.reader.converter.kind != DataKind::LineIntegrals {
                // The fields were read in the wrong order too, so the brightest value stands for them.
                let white = plane.iter().copied().fold(0.0, f32::max);
                plane.iter_mut().for_each(|value| *value = -(*value / white).max(1e-4).ln());
            }
            // An order whose values or geometry the core refuses is not the right one.
            let misfit = machine.compute(|executor| candidate.misfit(&plane, rows, most, executor)).ok().flatten();
            fits.extend(misfit.map(|misfit| (misfit, candidate)));
        }
        let as_stored = Vec::from_iter(0..input.entry().shape().len());
        let places = if input.options.axes.is_empty() { &as_stored } else { &input.options.axes };
        Ok(fits.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, best)| best.warning(places)))
    }
}
