//! The record of a run, for `--report`.

use std::fmt::Display;
use std::io::{self, Write};

use raysum::recipe::{self, Summary};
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
        let mut report = Self::of(input, false);
        report.set("report_version", VERSION);
        report.set("raysum_version", env!("CARGO_PKG_VERSION"));
        report.set("command", command);
        report.set("input", args.path.to_string_lossy());
        report.set("format", input.source.format());
        report.set("layout", input.scan.layout);
        report.set("key", Some(input.entry().key()).filter(|key| !key.is_empty()));
        report.set("input_shape", input.entry().shape());
        report.set("input_dtype", input.entry().dtype());
        report
    }

    /// One that keeps its warnings without showing them.
    pub fn silent(input: &Input) -> Self {
        Self::of(input, true)
    }

    fn of(input: &Input, is_silent: bool) -> Self {
        let mut report = Self { fields: Map::new(), warnings: Vec::new(), is_silent };
        input.scan.doubts.iter().for_each(|doubt| report.warn(doubt));
        if let Some(name) = input.entry().missing_frame() {
            report.warn(format_args!("the frame {name} is missing from the series"));
        }
        report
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
        self.set("iterations", summary.outcome().map_or(0, |outcome| outcome.progress.iteration));
        if let Some(outcome) = summary.outcome() {
            self.set("stop_reason", outcome.reason.name());
            self.set("change", outcome.progress.change);
            self.set("objective", outcome.progress.objective);
            self.set("residual", outcome.progress.residual);
            self.set("forward_calls", outcome.progress.forward_calls);
            self.set("adjoint_calls", outcome.progress.adjoint_calls);
        }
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

    /// Writes one field on each line, so that a long list of angles does not bury the rest.
    pub fn write(&self, file: &mut dyn Write) -> io::Result<()> {
        writeln!(file, "{{")?;
        for (name, value) in &self.fields {
            writeln!(file, "  {}: {value},", Value::from(name.as_str()))?;
        }
        writeln!(file, "  \"warnings\": {}\n}}", Value::from(self.warnings.as_slice()))
    }
}
