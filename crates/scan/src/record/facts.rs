//! The record of a run.

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use raysum::Executor;
use raysum::projector::Model;
use raysum::recipe::{Method, Summary};
use raysum_io::{Entry, Setup};

use super::warning::Warning;
use crate::align::found::Found;
use crate::geometry::owned::ScanGeometry;
use crate::message::Message;
use crate::options::export::ExportOptions;
use crate::options::recon::RepairOptions;
use crate::options::values::FieldSource;
use crate::prepare::converter::Converter;
use crate::prepare::findings::{CenterFrom, Mended, Survey};

/// What a run found, chose and did. [`report`](Self::report) gives all of it as flat fields.
#[derive(Clone, Debug, Default)]
pub struct Record {
    pub(crate) warnings: Vec<Warning>,
    pub(crate) input: Option<InputFacts>,
    /// The scan in the file, before any slices are selected or any repair extends it.
    pub(crate) geometry: Option<ScanGeometry>,
    pub(crate) center_from: Option<CenterFrom>,
    pub(crate) misfit: Option<f64>,
    pub(crate) alignment: Option<Found>,
    pub(crate) data: Option<DataFacts>,
    pub(crate) repairs: Option<RepairFacts>,
    pub(crate) work: Option<Work>,
    pub(crate) result: Option<ResultFacts>,
    pub(crate) export: Option<ExportFacts>,
    pub(crate) setup: Option<Setup>,
    pub(crate) advice: Option<Message>,
    pub(crate) sweep: Option<SweepFacts>,
}

impl Record {
    /// Every warning, in the order in which they arose.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// What was learnt of the whole scan, if it was read from a file.
    pub fn survey(&self) -> Option<&Survey> {
        self.data.as_ref().map(|data| &data.survey)
    }

    /// The share of the data, noise aside, that a coarse image leaves unexplained, if the geometry was checked and one could be made.
    pub fn misfit(&self) -> Option<f64> {
        self.misfit
    }

    /// One line that says what [alignment](crate::ScanOptions::align) found, if it was asked for.
    pub fn alignment(&self) -> Option<String> {
        self.alignment.as_ref().map(Found::text)
    }

    /// One line that gives the window of a file of integers, and the share of the voxels that it clipped.
    pub fn clipping(&self) -> Option<String> {
        let ExportFacts { options, clipped, .. } = self.export.as_ref()?;
        let [below, above] = (*clipped)?.map(|share| 100.0 * share);
        let [low, high] = options.window?;
        let name = options.output_type?.name();
        let unit = if options.water.is_some() { " HU" } else { "" };
        // Single precision keeps the line short, and the report has every digit.
        let window = format!("{}:{}{unit}", low as f32, high as f32);
        Some(format!(
            "{name} holds the window {window}; clipped {below:.4}% of the voxels below it and {above:.4}% above"
        ))
    }

    /// What was mended in the rows read, if they were read from a file.
    pub fn mended(&self) -> Option<Mended> {
        self.data.as_ref().map(|data| data.mended)
    }

    /// What the method chose and how it ended, in the slab that took the most iterations.
    pub fn summary(&self) -> Option<&Summary> {
        self.reconstruction().map(|facts| &facts.summary)
    }

    /// Whether the observer [hurried](crate::Control::Hurry) the run to its end.
    pub fn is_interrupted(&self) -> bool {
        self.reconstruction().is_some_and(|facts| facts.is_interrupted)
    }

    /// The shape of the result, which is empty if there is none.
    pub fn shape(&self) -> &[usize] {
        self.result.as_ref().map_or(&[], |result| &result.shape)
    }

    /// The time spent on all but reading and writing files.
    pub fn compute_time(&self) -> Duration {
        self.result.as_ref().map_or(Duration::ZERO, |result| result.compute_time)
    }

    /// The geometry to save, with the centre that was found: that of the projections that were made, or else of those that were
    /// read.
    pub fn setup(&self) -> Option<&Setup> {
        self.setup.as_ref()
    }

    /// The options with which to read repaired projections, where those of the input would be wrong for them.
    pub fn advice(&self) -> Option<&Message> {
        self.advice.as_ref()
    }

    /// One line that says what was taken over from a killed run, if [that](crate::Journal::resume) was asked for.
    pub fn resumption(&self) -> Option<String> {
        let facts = self.reconstruction()?;
        let all = facts.slab_count;
        Some(match facts.resumed? {
            Resumed { slabs: 0, iterations: 0 } => "there was nothing to go on from, so all was made afresh".into(),
            Resumed { slabs: 0, iterations } => format!("went on after iteration {iterations}"),
            Resumed { slabs, iterations: 0 } => format!("went on after {slabs} of {all} slabs"),
            Resumed { slabs, iterations } => {
                format!("went on after {slabs} of {all} slabs and {iterations} iterations")
            }
        })
    }

    pub(crate) fn reconstruction(&self) -> Option<&ReconFacts> {
        if let Some(Work::Reconstruction(facts)) = &self.work { Some(facts) } else { None }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct InputFacts {
    pub path: PathBuf,
    pub format: &'static str,
    pub layout: Option<&'static str>,
    pub entry: Entry,
}

#[derive(Clone, Debug)]
pub(crate) struct DataFacts {
    pub converter: Converter,
    pub flat: Option<FieldSource>,
    pub dark: Option<FieldSource>,
    pub survey: Survey,
    pub mended: Mended,
    /// The numbers in the file of the views that were left out.
    pub lost_views: Vec<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RepairFacts {
    pub options: RepairOptions,
    pub restoration: Option<Summary>,
    pub completion: Option<CompletionFacts>,
    pub surround: Option<SurroundFacts>,
}

#[derive(Clone, Debug)]
pub(crate) struct CompletionFacts {
    pub summary: Summary,
    pub added_columns: [usize; 2],
    /// The scan that it made, whose volume may have grown.
    pub geometry: ScanGeometry,
}

/// How `roi` was made to hold the whole object.
#[derive(Clone, Debug)]
pub(crate) struct SurroundFacts {
    pub added_columns: [usize; 2],
    pub radius: f64,
    pub solved_size: [usize; 3],
}

#[derive(Clone, Debug)]
pub(crate) enum Work {
    Reconstruction(Box<ReconFacts>),
    Repair { rows: Range<usize>, consistency_residual: Option<f64> },
    Transform { name: &'static str, projector: Model, workspace_bytes: usize },
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ReconFacts {
    pub method: Method,
    pub summary: Summary,
    pub slices: Range<usize>,
    pub slab_count: usize,
    pub thickness: usize,
    /// The planned peak of all memory, and the largest workspace of any slab.
    pub memory_bytes: u128,
    pub workspace_bytes: usize,
    pub is_interrupted: bool,
    pub constraint: Constraint,
    /// What was taken over from a killed run, if it was asked for.
    pub resumed: Option<Resumed>,
}

/// What kept a plan from being the fastest. Its pieces, and so its rounding, then depend on that amount and on the threads.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Constraint {
    #[default]
    None,
    /// The user's limit on memory.
    Limit,
    /// The bytes that were available.
    Available(u64),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Resumed {
    pub slabs: usize,
    /// The iterations of the next slab that its checkpoint held.
    pub iterations: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct SweepFacts {
    pub option: &'static str,
    pub values: Vec<f64>,
    pub weights: Vec<f64>,
    pub slice: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct ResultFacts {
    pub shape: Vec<usize>,
    pub bits: usize,
    pub executor: Executor,
    /// The GPU's name, if there was one.
    pub device: Option<String>,
    pub compute_time: Duration,
}

#[derive(Clone, Debug)]
pub(crate) struct ExportFacts {
    /// With the window that was found, if none was given.
    pub options: ExportOptions,
    /// The shares of the voxels below and above the window, if they were clipped.
    pub clipped: Option<[f64; 2]>,
    /// The share that the mask set to air.
    pub masked: f64,
}
