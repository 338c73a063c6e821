//! What the survey of a scan settles, and in which order.

use raysum_io::{Center, Setup};

use super::align::Alignment;
use super::file::Scan;
use crate::error::{Result, fail};
use crate::geometry::defaults::Height;
use crate::geometry::owned::{ScanGeometry, with_stated_volume};
use crate::hardening;
use crate::machine::{Machine, Number};
use crate::options::recon::RunOptions;
use crate::prepare::findings::{CenterFrom, Survey};
use crate::prepare::survey::Sinograms;
use crate::record::facts::Record;
use crate::record::warning::WarningKind;
use crate::run::Run;

impl Scan {
    /// Reads a few rows of every view and finds from them the level of air, the centre and whether the object is wider than the
    /// detector, and checks the geometry against them or aligns it, unless that has been done. The record holds
    /// the geometry and the warnings so far.
    pub fn survey<T: Number>(&mut self, options: &RunOptions) -> Result<(Survey, Record)> {
        let mut unobserved = ();
        let mut run = Run::<T>::new(options, &mut unobserved)?;
        let survey = self.settle(&mut run)?;
        run.heed_warnings()?;
        Ok((survey, run.record))
    }

    /// Takes the results of a survey of the same scan, which another process may have made, and so spares its own.
    pub fn adopt(&mut self, survey: Survey) -> Result<()> {
        let selected = self.reader.views.len();
        let lost = &survey.lost_views;
        if lost.len() >= selected || !lost.is_sorted_by(|a, b| a < b) || lost.last() >= Some(&selected) {
            fail!("the survey's lost views are not some of the scan's {selected}; has its file changed?");
        }
        let levels = survey.air.len();
        let views = selected - lost.len();
        if levels != 0 && levels != views {
            fail!("the survey has air levels for {levels} views, but the scan has {views}; has its file changed?");
        }
        let mut found = survey.aligned.clone();
        found.center = found.center.or(survey.center.map(Center::At));
        self.geometry = self.geometry_with(found)?.without_views(lost)?;
        self.survey = Some(survey);
        Ok(())
    }

    /// That of all selected views, with some parts as they were `found` and the rest as they are stated.
    pub(crate) fn geometry_with(&self, found: Setup) -> Result<ScanGeometry> {
        self.reader.input.geometry(&found.or(self.stated.clone()), self.reader.converter.crop, Height::FieldOfView)
    }

    /// Tells a run of the input and its doubts.
    pub(crate) fn introduce<T>(&self, run: &mut Run<T>) {
        run.record.input = Some(self.reader.input.facts());
        run.warn(self.file_warnings.clone());
    }

    /// Surveys the scan unless that has been done, and tells a run all that is known of it.
    pub(crate) fn settle<T: Number>(&mut self, run: &mut Run<T>) -> Result<Survey> {
        self.introduce(run);
        run.warn(self.geometry.warnings()?);
        if self.survey.is_none() {
            // A survey that fails half way must not pass for a whole one in the next call.
            self.make_survey(run).inspect_err(|_| self.survey = None)?;
        }
        run.warn(self.survey_warnings.clone());
        run.warn(self.geometry.warnings()?);
        if let Some(verdict) = self.verdict.as_ref().filter(|_| !run.leaves_rays_out) {
            run.warn(verdict.warnings.clone());
            run.record.misfit = verdict.misfit;
        }
        run.record.alignment = self.alignment.clone();
        run.record.geometry = Some(self.geometry.clone());
        run.record.center_from = Some(self.center_from());
        let survey = self.survey.clone().unwrap_or_default();
        let stated = survey.aligned.clone().or(self.stated.clone());
        run.record.setup = Some(with_stated_volume(self.geometry.file_setup()?, &stated));
        Ok(survey)
    }

    fn make_survey<T: Number>(&mut self, run: &mut Run<T>) -> Result<()> {
        self.survey_from(&Setup::default(), run)?;
        if let Some(corrected) = self.corrections_of_header() {
            self.survey_from(&corrected, run)?;
            let told = self.describe_corrections(&corrected);
            self.survey_warnings.extend(told);
        }
        Ok(())
    }

    /// Surveys the scan with some parts of its geometry `known` to be other than stated.
    fn survey_from<T: Number>(&mut self, known: &Setup, run: &mut Run<T>) -> Result<()> {
        let (mut survey, mut sinograms) = self.survey_rows(known.clone(), run)?;
        if let Some(shifted) = self.shifts_left_in_frames(&survey, &sinograms) {
            (survey, sinograms) = self.survey_rows(shifted.or(known.clone()), run)?;
        }
        if self.has_logged_shifts() {
            let (corrected, warning) = self.orient_shifts(&survey, &mut run.machine)?;
            if corrected != Setup::default() {
                // The centre depends on the shifts.
                (survey, sinograms) = self.survey_rows(corrected.or(known.clone()), run)?;
            }
            self.survey_warnings.extend(warning);
        }
        let is_center_doubted = self.survey_warnings.iter().any(|warning| warning.kind() == WarningKind::Center);
        if is_center_doubted
            && !self.is_aligned
            && !self.geometry.is_upright()
            && let Some(center) = self.center_of_frames(&survey, &mut run.machine)?
        {
            self.survey_warnings.retain(|warning| warning.kind() != WarningKind::Center);
            self.adopt(Survey { center: Some(center), ..survey.clone() })?;
        }
        let mut is_realigned = false;
        if self.is_aligned {
            let Alignment { setup, found, warning } = self.align(&survey, &mut run.machine)?;
            if warning.is_none() {
                self.survey_warnings.retain(|warning| warning.kind() != WarningKind::Center);
            }
            self.survey_warnings.extend(warning);
            self.alignment = Some(found);
            is_realigned = setup != Setup::default();
            self.adopt(Survey { aligned: setup.or(survey.aligned), ..survey })?;
        }
        // Alignment has held all rows against the geometry, which the check could do only for a few.
        if self.is_checked && !is_realigned {
            self.verdict = Some(self.check(&sinograms, &mut run.machine));
        }
        if self.reader.converter.options.finds_beam_hardening {
            self.find_hardening(&sinograms, &mut run.machine)?;
        }
        Ok(())
    }

    /// Adds the polynomial for beam hardening to the survey.
    fn find_hardening(&mut self, sinograms: &Sinograms, machine: &mut Machine) -> Result<()> {
        let rows = if self.geometry.orbit().is_ok() { self.rows(sinograms)? } else { None };
        let options = &self.reader.converter.options;
        let survey = self.survey.get_or_insert_default();
        let found = match rows {
            Some(rows) => machine.compute(|executor| hardening::find(&rows, options, survey.is_truncated, executor))?,
            None => {
                hardening::Found::none("it is measured in detector rows, and those of this geometry are no sinograms")
            }
        };
        survey.beam_hardening = found.coefficients;
        self.survey_warnings.extend(found.warning);
        Ok(())
    }

    /// Surveys a few rows, in the stated geometry with some parts `aligned`, and adopts the result.
    fn survey_rows<T: Number>(&mut self, mut aligned: Setup, run: &mut Run<T>) -> Result<(Survey, Sinograms)> {
        // The survey itself holds a centre that it finds.
        let center = aligned.center.take().or(self.stated.center);
        let geometry = self.geometry_with(aligned.clone())?;
        let surveyed = self.reader.survey::<T>(Some(&geometry), center, &mut run.machine)?;
        let survey = surveyed.survey.inspect_err(|_| run.warn(surveyed.warnings.clone()))?;
        let survey = Survey { aligned, ..survey };
        self.adopt(survey.clone())?;
        self.survey_warnings = surveyed.warnings;
        Ok((survey, surveyed.sinograms))
    }

    pub(crate) fn center_from(&self) -> CenterFrom {
        let found = self.survey.as_ref().and_then(|survey| survey.aligned.center.or(survey.center.map(Center::At)));
        match (found, self.stated.center) {
            (Some(_), _) => CenterFrom::Data,
            (None, _) if self.geometry.orbit().is_err() => CenterFrom::Given,
            (None, Some(Center::At(_))) => CenterFrom::Given,
            (None, _) => CenterFrom::Middle,
        }
    }
}
