//! Where a scanner's header is only a guide, the data decide.

use raysum_io::{Center, Setup};

use super::align::negated;
use super::file::Scan;
use crate::check::moves;
use crate::prepare::findings::Survey;
use crate::prepare::survey::Sinograms;
use crate::record::warning::{Warning, WarningKind, warning};

impl Scan {
    /// The sense of rotation and the centre to use instead, if the check has found fault with those of a nominal header. What the
    /// user has stated is left alone.
    pub(super) fn corrections_of_header(&self) -> Option<Setup> {
        let acquisition = &self.reader.input.acquisition;
        let verdict = self.verdict.as_ref().filter(|_| acquisition.is_nominal && !self.is_aligned)?;
        let is_faulted = |kind: WarningKind| verdict.warnings.iter().any(|warning| warning.kind() == kind);
        let header = &acquisition.setup;
        let mut corrected = Setup::default();
        if is_faulted(WarningKind::Rotation) && self.stated.angles == header.angles {
            corrected.angles = header.angles.as_ref().map(negated);
        }
        if is_faulted(WarningKind::Center) && self.stated.center == header.center {
            corrected.center = Some(Center::Auto);
        }
        (corrected != Setup::default()).then_some(corrected)
    }

    /// Tells what was `corrected`, once the scan has been surveyed again.
    pub(super) fn describe_corrections(&self, corrected: &Setup) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if corrected.angles.is_some() {
            warnings.push(warning!(File:
                "the data clearly show that the scanner turned the other way than is usual for its make, "
                "so the header's angles are negated; " [no_check] " keeps them"));
        }
        if let Some(Center::At(stated)) = self.stated.center.filter(|_| corrected.center.is_some()) {
            let found = self.geometry.in_file.center()[0];
            warnings.push(warning!(File:
                "the header puts the centre at column {stated:.2}, but the data clearly put it at {found:.2}, which is used; "
                [no_check] " keeps the header's"));
        }
        warnings
    }

    /// The logged moves of the detector as shifts of the views, if the frames still show them and no other shifts are stated.
    pub(super) fn shifts_left_in_frames(&self, survey: &Survey, sinograms: &Sinograms) -> Option<Setup> {
        let input = &self.reader.input;
        let logged = &input.acquisition.detector_moves;
        if logged.len() != input.projection_shape()[0] || !self.stated.view_shifts.is_empty() {
            return None;
        }
        let used = self.reader.views.iter().enumerate().filter(|(place, _)| !survey.lost_views.contains(place));
        let of_used = Vec::from_iter(used.map(|(_, view)| logged[view]));
        let sign = moves::sign(&sinograms.frames, self.reader.converter.crop.cols.len(), &of_used)?;
        let mut setup = Setup::default();
        // Adding zero leaves a shift of 0 without a sign.
        setup.view_shifts = logged.iter().map(|columns| [sign * columns + 0.0, 0.0]).collect();
        Some(setup)
    }
}
