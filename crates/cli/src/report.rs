//! The record of a run, for `--report`.

use std::fmt::Display;

use raysum::recipe::{self, Summary};
use raysum::solver::Outcome;
use raysum_io::Span;
use serde_json::{Map, Value};

use crate::args::InputArgs;
use crate::console;
use crate::failure::Result;
use crate::input::Input;
use crate::scan::Scan;

/// Raised when a field is removed or changes its meaning. Adding a field does not raise it.
const VERSION: u32 = 1;

pub struct Report {
    fields: Map<String, Value>,
    warnings: Vec<String>,
    is_silent: bool,
}

impl Report {
    pub fn new(command: &str, args: &InputArgs, input: &Input) -> Self {
        let mut report = Self { is_silent: false, ..Self::silent() };
        report.set("report_version", VERSION);
        report.set("raysum_version", env!("CARGO_PKG_VERSION"));
        report.set("command", command);
        report.set("input", args.path.to_string_lossy());
        report.set("format", input.source.format());
        report.set("layout", input.scan.layout);
        report.set("key", Some(input.entry().key()).filter(|key| !key.is_empty()));
        report.set("input_shape", input.entry().shape());
        report.set("input_dtype", input.entry().dtype());
        report.doubt(input);
        report
    }

    /// One that keeps its warnings without showing them.
    pub fn silent() -> Self {
        Self { fields: Map::new(), warnings: Vec::new(), is_silent: true }
    }

    /// Warns of what was assumed or passed over in a file.
    pub fn doubt(&mut self, input: &Input) {
        input.scan.doubts.iter().for_each(|doubt| self.warn(doubt));
        if let Some(name) = input.entry().missing_frame() {
            self.warn(format_args!("the frame {name} is missing from the series"));
        }
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub fn has(&self, name: &str) -> bool {
        self.fields.contains_key(name)
    }

    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.fields.insert(name.to_owned(), value.into());
    }

    /// A field, or null.
    pub fn get(&self, name: &str) -> &Value {
        self.fields.get(name).unwrap_or(&Value::Null)
    }

    /// Records a selection as `[start, stop, step]`.
    pub fn set_span(&mut self, name: &str, span: Span) {
        self.set(name, [span.index(0), span.index(span.len() - 1) + 1, span.step()]);
    }

    /// Records the geometry, and warns of what is doubtful in it.
    pub fn set_scan(&mut self, scan: &Scan) -> Result<()> {
        scan.warnings()?.into_iter().for_each(|warning| self.warn(warning));
        let Scan { in_file: detector, grid, angles, .. } = scan;
        self.set("beam", scan.beam_kind().name());
        self.set("sod", scan.beam.distances().map(|[sod, _]| sod));
        self.set("sdd", scan.beam.distances().map(|[_, sdd]| sdd));
        self.set("helix_feed", scan.feed);
        self.set("detector", [detector.cols(), detector.rows()]);
        self.set("detector_shape", scan.detector_shape());
        self.set("pitch", detector.pitch());
        self.set("center", detector.center()[0]);
        self.set("center_row", detector.center()[1]);
        self.set("size", grid.size());
        self.set("voxel", grid.voxel());
        self.set("volume_offset", grid.offset());
        self.set_span("views", angles.views);
        self.set("view_count", angles.views.len());
        self.set("angles_deg", Value::from_iter(angles.degrees()));
        Ok(())
    }

    /// Records what a recipe chose. JSON has no infinity, so a missing bound becomes null.
    pub fn set_parameters(&mut self, summary: &Summary) {
        for &(name, value) in summary.parameters() {
            match value {
                recipe::Value::Number(number) => self.set(name, number),
                recipe::Value::Count(count) => self.set(name, count),
                recipe::Value::Flag(flag) => self.set(name, flag),
                recipe::Value::Name(choice) => self.set(name, choice),
                other => self.set(name, format!("{other:?}")),
            }
        }
    }

    /// The same, and how it ended.
    pub fn set_summary(&mut self, summary: &Summary) {
        self.set_parameters(summary);
        self.set("iterations", 0);
        summary.outcome().into_iter().for_each(|outcome| self.set_outcome(outcome));
    }

    pub fn set_outcome(&mut self, Outcome { reason, progress, .. }: Outcome) {
        self.set("iterations", progress.iteration);
        self.set("stop_reason", reason.name());
        self.set("change", progress.change);
        self.set("objective", progress.objective);
        self.set("residual", progress.residual);
        self.set("forward_calls", progress.forward_calls);
        self.set("adjoint_calls", progress.adjoint_calls);
    }

    /// Shows a warning now and keeps it for the file. The same warning is given only once.
    pub fn warn(&mut self, warning: impl Display) {
        let warning = warning.to_string();
        if !self.warnings.contains(&warning) {
            if !self.is_silent {
                console::note(format_args!("warning: {warning}"));
            }
            self.warnings.push(warning);
        }
    }

    /// With one field on each line, so that a long list of angles does not bury the rest.
    pub fn to_json(&self) -> String {
        let fields = self.fields.iter().map(|(name, value)| format!("  {}: {value},\n", Value::from(name.as_str())));
        format!("{{\n{}  \"warnings\": {}\n}}\n", String::from_iter(fields), Value::from(self.warnings.as_slice()))
    }
}
