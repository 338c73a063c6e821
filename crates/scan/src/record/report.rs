//! A record as flat, named fields, from which a front end makes JSON or a dictionary.

use raysum::geometry::DetectorShape;
use raysum::recipe::{self, Summary};
use raysum::sinogram::{DEFAULT_FLOOR, StripeFilter};
use raysum::solver::Outcome;
use raysum_io::Span;

use super::facts::{DataFacts, ExportFacts, InputFacts, ReconFacts, Record, RepairFacts, ResultFacts, Work};
use crate::geometry::orbit::Orbit;
use crate::geometry::owned::{ScanGeometry, Trajectory};
use crate::options::values::{DataKind, FieldSource, extent};
use crate::prepare::findings::{CenterFrom, mean};

/// The value of a field of a [`Report`].
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// There is none, or it is not finite, as a missing bound is.
    Null,
    /// Yes or no.
    Flag(bool),
    /// A whole number.
    Count(usize),
    /// A finite number.
    Number(f64),
    /// A name, or a choice.
    Text(String),
    /// A value for each axis or view.
    List(Vec<Value>),
}

/// The fields of the command's report, but for those that name the command and its output, and the warnings' texts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    fields: Vec<(&'static str, Value)>,
}

impl Record {
    /// Everything that is on record, under the names that the command's report has.
    pub fn report(&self) -> Report {
        let mut report = Report::default();
        self.input.iter().for_each(|input| report.add_input(input));
        self.geometry.iter().for_each(|geometry| report.add_geometry(geometry));
        if let Some(origin) = self.center_from {
            report.add_center_from(origin);
            report.set("data_misfit", self.misfit);
        }
        if let Some(found) = &self.alignment {
            report.set("aligned", &found.names()[..]);
            report.set("alignment_misfit", found.misfits);
        }
        self.data.iter().for_each(|data| report.add_data(data));
        self.repairs.iter().for_each(|repairs| report.add_repairs(repairs, self.geometry.as_ref()));
        self.work.iter().for_each(|work| report.add_work(work));
        if let Some(sweep) = &self.sweep {
            report.set("vary", sweep.option);
            report.set("values", &sweep.values[..]);
            report.set("weights", &sweep.weights[..]);
            report.set("slice", sweep.slice);
        }
        self.result.iter().for_each(|result| report.add_result(result));
        self.export.iter().for_each(|export| report.add_export(export));
        report.set("warning_codes", &Vec::from_iter(self.warnings.iter().map(|warning| warning.kind().code()))[..]);
        report
    }
}

/// The fields that say how a solver's run ended.
impl From<Outcome> for Report {
    fn from(outcome: Outcome) -> Self {
        let mut report = Self::default();
        report.add_outcome(outcome);
        report
    }
}

/// The parameters of one of the core's recipes, how it ended, and the codes of its warnings.
impl From<&Summary> for Report {
    fn from(summary: &Summary) -> Self {
        let mut report = Self::default();
        report.add_parameters(summary);
        summary.outcome().into_iter().for_each(|outcome| report.add_outcome(outcome));
        let codes = summary.warnings().iter().map(|&warning| crate::Warning::from(warning).kind().code());
        report.set("warning_codes", &Vec::from_iter(codes)[..]);
        report
    }
}

impl Report {
    /// Each field's name and value. No name comes twice.
    pub fn fields(&self) -> &[(&'static str, Value)] {
        &self.fields
    }

    fn set(&mut self, name: &'static str, value: impl Field) {
        self.put(name, value.value());
    }

    fn put(&mut self, name: &'static str, value: Value) {
        match self.fields.iter_mut().find(|(own, _)| *own == name) {
            Some((_, earlier)) => *earlier = value,
            None => self.fields.push((name, value)),
        }
    }

    fn add_input(&mut self, InputFacts { path, format, layout, entry }: &InputFacts) {
        self.set("input", &*path.to_string_lossy());
        self.set("format", *format);
        self.set("layout", *layout);
        self.set("key", Some(entry.key()).filter(|key| !key.is_empty()));
        self.set("input_shape", entry.shape());
        self.set("input_dtype", entry.dtype());
    }

    fn add_geometry(&mut self, geometry: &ScanGeometry) {
        let ScanGeometry { in_file: detector, grid, .. } = geometry;
        let (beam, view_count) = match &geometry.trajectory {
            Trajectory::Orbit(orbit) => (Some(orbit.beam_kind()), orbit.angles.get().count()),
            Trajectory::Free(free) => (free.beam_kind(), free.vectors.used.len()),
        };
        // What only an orbit has is null for free views.
        let orbit = geometry.orbit().ok();
        let distances = orbit.and_then(|orbit| orbit.beam.distances());
        let mounting = orbit.map(|orbit| orbit.mounting);
        self.set("beam", beam.map(|beam| beam.name()));
        self.set("sod", distances.map(|[sod, _]| sod));
        self.set("sdd", distances.map(|[_, sdd]| sdd));
        self.set("helix_feed", orbit.and_then(|orbit| orbit.feed));
        self.set("detector", [detector.cols(), detector.rows()]);
        self.set("detector_shape", if detector.shape() == DetectorShape::Arc { "arc" } else { "flat" });
        self.set("pitch", detector.pitch());
        self.set("center", orbit.map(|_| detector.center()[0]));
        self.set("center_row", orbit.map(|_| detector.center()[1]));
        self.set("detector_roll", mounting.map(|own| own.detector_roll_deg));
        self.set("detector_tilt", mounting.map(|own| own.detector_tilt_deg));
        self.set("detector_slant", mounting.map(|own| own.detector_slant_deg));
        self.set("axis_shift", mounting.map(|own| own.axis_shift));
        self.set("laminography", mounting.map(|own| own.laminography_deg));
        self.set("size", grid.size());
        self.set("voxel", grid.voxel());
        self.set("volume_offset", grid.offset());
        self.set("views", geometry.views());
        self.set("view_count", view_count);
        self.set("angles_deg", orbit);
        self.set("view_shifts", orbit.map(|orbit| &orbit.shifts.used[..]).filter(|shifts| !shifts.is_empty()));
    }

    fn add_center_from(&mut self, origin: CenterFrom) {
        let name = match origin {
            CenterFrom::Given => "given",
            CenterFrom::Data => "data",
            CenterFrom::Middle => "middle",
        };
        self.set("center_from", name);
    }

    fn add_data(&mut self, DataFacts { converter, flat, dark, survey, mended, lost_views }: &DataFacts) {
        let most_air = survey.air.iter().copied().reduce(f64::max).unwrap_or(0.0);
        let least_air = survey.air.iter().copied().reduce(f64::min).unwrap_or(0.0);
        let options = &converter.options;
        let hardening = converter.polynomial(survey);
        let crop = converter.crop;
        self.set("data", converter.kind.name());
        self.set("flat", flat.as_ref());
        self.set("dark", dark.as_ref());
        self.set("transmission_floor", (converter.kind != DataKind::LineIntegrals).then_some(DEFAULT_FLOOR));
        self.set("floored_values", mended.floored);
        self.set("dead_pixels", mended.dead_pixels);
        self.set("mended_outliers", mended.outliers);
        self.set("filled_nan", mended.not_finite);
        self.set("lost_views", &lost_views[..]);
        self.set("air", mean(&survey.air));
        self.set("air_drift", most_air - least_air);
        let usual_width = StripeFilter::usual_width(crop.cols.len() / crop.bin[0]);
        self.set("ring_width", options.rings.then_some(options.ring_width.unwrap_or(usual_width)));
        self.set("ring_strength", options.rings.then_some(options.ring_strength.unwrap_or(1.0)));
        self.set("paganin", options.paganin);
        self.set("energy", options.energy);
        self.set("distance", converter.phase.map(|phase| phase.distance));
        self.set("paganin_cells", converter.phase.map(|phase| phase.lengths));
        self.set("beam_hardening", Some(hardening).filter(|terms| !terms.is_empty()));
        self.set("bin", crop.bin);
        self.set("crop", [crop.cols, crop.rows].map(extent).map(|kept| [kept.start, kept.end]));
    }

    fn add_repairs(&mut self, repairs: &RepairFacts, whole: Option<&ScanGeometry>) {
        let RepairFacts { options, restoration, completion, surround } = repairs;
        self.set("missing", options.missing.as_ref().map(ToString::to_string).as_deref());
        options.region.iter().for_each(|&region| self.set("region", region));
        if let Some(summary) = restoration {
            self.add_parameters(summary);
            self.set("module", options.module);
        }
        if let Some(completion) = completion {
            let [nx, ny, _] = completion.geometry.grid.size();
            whole.iter().for_each(|whole| self.set("size", [nx, ny, whole.grid.size()[2]]));
            self.add_parameters(&completion.summary);
            self.set("added_columns", completion.added_columns);
            self.set("completed_center", completion.geometry.detector.center()[0]);
            self.set("completed_angles_deg", completion.geometry.orbit().ok());
        }
        if let Some(surround) = surround {
            self.set("added_columns", surround.added_columns);
            self.set("outline_from", if options.outline.is_some() { "given" } else { "data" });
            self.set("outline_radius", surround.radius);
            self.set("solved_size", surround.solved_size);
        }
    }

    fn add_work(&mut self, work: &Work) {
        match work {
            Work::Reconstruction(facts) => self.add_reconstruction(facts),
            Work::Repair { rows, consistency_residual } => {
                self.set("slices", Span::new(rows.clone(), 1));
                self.set("consistency_residual", *consistency_residual);
            }
            Work::Transform { name, projector, workspace_bytes } => {
                self.set("method", *name);
                self.set("iterations", 0);
                self.set("projector", projector.name());
                self.set("workspace_bytes", *workspace_bytes);
            }
        }
    }

    fn add_reconstruction(&mut self, facts: &ReconFacts) {
        self.set("slices", Span::new(facts.slices.clone(), 1));
        self.set("method", facts.method.name());
        self.set("slabs", facts.slab_count);
        self.set("slab", facts.thickness);
        self.set("memory_bytes", usize::try_from(facts.memory_bytes).ok());
        self.set("workspace_bytes", facts.workspace_bytes);
        self.add_parameters(&facts.summary);
        self.set("iterations", 0);
        facts.summary.outcome().into_iter().for_each(|outcome| self.add_outcome(outcome));
        self.set("interrupted", facts.is_interrupted);
        if let Some(resumed) = facts.resumed {
            self.set("resumed_slabs", resumed.slabs);
            self.set("resumed_iterations", resumed.iterations);
        }
    }

    fn add_parameters(&mut self, summary: &Summary) {
        for &(name, value) in summary.parameters() {
            match value {
                recipe::Value::Number(number) => self.set(name, number),
                recipe::Value::Count(count) => self.set(name, count),
                recipe::Value::Flag(flag) => self.set(name, flag),
                recipe::Value::Name(choice) => self.set(name, choice),
                other => self.set(name, format!("{other:?}").as_str()),
            }
        }
    }

    fn add_outcome(&mut self, Outcome { reason, progress, .. }: Outcome) {
        self.set("iterations", progress.iteration);
        self.set("stop_reason", reason.name());
        self.set("change", progress.change);
        self.set("objective", progress.objective);
        self.set("residual", progress.residual);
        self.set("forward_calls", progress.forward_calls);
        self.set("adjoint_calls", progress.adjoint_calls);
    }

    fn add_export(&mut self, ExportFacts { options, clipped, masked }: &ExportFacts) {
        self.set("output_type", options.output_type.map(|own| own.name()));
        self.set("window", options.window);
        self.set("clipped_share", clipped.map(|[below, above]| below + above));
        self.set("clipped_below", clipped.map(|[below, _]| below));
        self.set("clipped_above", clipped.map(|[_, above]| above));
        self.set("mask", options.mask);
        self.set("masked_share", *masked);
        self.set("water", options.water);
    }

    fn add_result(&mut self, ResultFacts { shape, bits, executor, device, compute_time }: &ResultFacts) {
        self.set("output_shape", &shape[..]);
        self.set("precision", format!("f{bits}").as_str());
        self.set("threads", executor.thread_count());
        self.set("isa", executor.isa().name());
        self.set("device", device.as_deref().unwrap_or("cpu"));
        self.set("compute_seconds", compute_time.as_secs_f64());
    }
}

/// What can be a field's value.
trait Field {
    fn value(self) -> Value;
}

impl Field for bool {
    fn value(self) -> Value {
        Value::Flag(self)
    }
}

impl Field for usize {
    fn value(self) -> Value {
        Value::Count(self)
    }
}

impl Field for f64 {
    fn value(self) -> Value {
        if self.is_finite() { Value::Number(self) } else { Value::Null }
    }
}

impl Field for &str {
    fn value(self) -> Value {
        Value::Text(self.into())
    }
}

impl<X: Field> Field for Option<X> {
    fn value(self) -> Value {
        self.map_or(Value::Null, X::value)
    }
}

impl<X: Field + Copy> Field for &[X] {
    fn value(self) -> Value {
        Value::List(self.iter().map(|&item| item.value()).collect())
    }
}

impl<X: Field + Copy, const N: usize> Field for [X; N] {
    fn value(self) -> Value {
        self.as_slice().value()
    }
}

/// `[start, stop, step]`.
impl Field for Span {
    fn value(self) -> Value {
        [extent(self).start, extent(self).end, self.step()].value()
    }
}

/// Its angles, in degrees.
impl Field for &Orbit {
    fn value(self) -> Value {
        Value::List(self.angles.degrees().map(Field::value).collect())
    }
}

impl Field for &FieldSource {
    fn value(self) -> Value {
        match self {
            FieldSource::Level(level) => level.value(),
            FieldSource::File(file) => Value::Text(file.to_string()),
        }
    }
}
