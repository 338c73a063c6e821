//! A look at a file that may not yet be enough to reconstruct from.

use raysum_io::{BeamKind, Entry, Setup, Source, Span};

use crate::error::{Error, Result};
use crate::geometry::crop::Crop;
use crate::geometry::stated::Stated;
use crate::geometry::{angles, free};
use crate::message::{Message, message};
use crate::options::recon::RunOptions;
use crate::options::scan::ScanOptions;
use crate::prepare::findings::CenterFrom;
use crate::read::finite::{non_finite, whole};
use crate::read::input::Input;
use crate::read::reader::Reader;
use crate::record::warning::Warning;
use crate::run::Run;
use crate::scan::file::Scan;

/// Larger arrays are described by a sample of their first axis, so that a look stays quick.
const MOST_VALUES: usize = 1 << 23;

/// What an array's values are like.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Values {
    /// The least and the greatest of those that are finite, if any is.
    pub range: Option<[f64; 2]>,
    /// The indices along the first axis that were looked at, if they were not all.
    pub sampled: Option<usize>,
    /// Says how many are NaN or infinite, and where the first is.
    pub non_finite: Option<String>,
}

impl Values {
    /// Reads the array, or a sample of a large one.
    pub fn of(source: &mut Source, entry: &Entry) -> Result<Self> {
        let mut spans = whole(entry);
        let step = entry.shape().iter().fold(1, |len: usize, &n| len.saturating_mul(n)).div_ceil(MOST_VALUES);
        if step > 1 {
            spans[0] = Span::new(0..spans[0].len(), step);
        }
        let values = source.read_part::<f64>(entry, &spans)?;
        let finite = values.iter().filter(|value| value.is_finite());
        let range = finite.map(|&value| [value; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        Ok(Self { range, sampled: (step > 1).then(|| spans[0].len()), non_finite: non_finite(&values, &spans) })
    }
}

/// What is known of a scan, what is doubtful in it, and what it still needs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Inspection {
    /// `[views, rows, cols]` in the file.
    pub shape: [usize; 3],
    /// What the options and the files state, with nothing filled in.
    pub stated: Setup,
    /// What must be stated before there is a geometry.
    pub needs: Vec<Message>,
    /// The geometry, if nothing is needed.
    pub geometry: Option<Described>,
    /// The doubts about the files, the geometry and the values.
    pub warnings: Vec<Warning>,
    /// What a survey of the values refused.
    pub refusal: Option<Error>,
}

/// A scan's geometry, after its survey.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Described {
    /// All of it, for the detector as the file has it.
    pub setup: Setup,
    /// The angles of the selected views. Free views have none.
    pub angles_deg: Vec<f64>,
    /// Where its centre comes from.
    pub center_from: CenterFrom,
    /// The share of the data that it leaves [unexplained](crate::Record::misfit).
    pub misfit: Option<f64>,
    /// What [alignment](crate::Record::alignment) found.
    pub alignment: Option<String>,
    /// The coefficients that were found for beam hardening. It is empty unless they were looked for.
    pub beam_hardening: Vec<f64>,
}

impl Inspection {
    /// Surveys the scan in a source that [the options opened](crate::InputOptions::open), as far as its geometry allows.
    pub fn of(source: Source, options: &ScanOptions) -> Result<Self> {
        options.check()?;
        let mut input = Input::of(source, &options.input)?;
        let stated = Stated::of_projections(options, &mut input.acquisition)?;
        let setup = stated.setup.clone();
        let shape = input.projection_shape();
        let needs = needs(&setup);
        let mut unobserved = ();
        // Only alignment is worth starting threads for.
        let threads = if options.align { None } else { Some(1) };
        let mut run = Run::<f32>::new(&RunOptions { threads, ..RunOptions::default() }, &mut unobserved)?;
        let mut geometry = None;
        let surveyed = if needs.is_empty() {
            let mut scan = Scan::of(input, stated, options)?;
            let surveyed = scan.settle(&mut run).map(drop);
            let angles_deg = scan.geometry.orbit().map_or(Vec::new(), |orbit| orbit.angles.degrees().collect());
            let setup = scan.geometry.file_setup()?;
            let center_from = scan.center_from();
            let alignment = run.record.alignment();
            let beam_hardening = scan.survey.map(|survey| survey.beam_hardening).unwrap_or_default();
            let misfit = run.record.misfit;
            geometry = Some(Described { setup, angles_deg, center_from, misfit, alignment, beam_hardening });
            surveyed
        } else {
            run.warn([input.warnings(), stated.warnings].concat());
            let crop = Crop::new(&options.data, shape)?;
            let views = options.input.views.of("views", shape[0], "views")?;
            let surveyed = Reader::new(input, &options.data, crop, views)?.survey::<f32>(None, None, &mut run.machine);
            surveyed.and_then(|surveyed| {
                run.warn(surveyed.warnings);
                surveyed.survey.map(drop)
            })
        };
        Ok(Self { shape, stated: setup, needs, geometry, warnings: run.record.warnings, refusal: surveyed.err() })
    }
}

fn needs(setup: &Setup) -> Vec<Message> {
    let mut needs = Vec::new();
    if free::is_stated(setup) {
        return needs;
    }
    if setup.beam.is_some_and(|beam| beam != BeamKind::Parallel) && setup.sod.and(setup.sdd).is_none() {
        needs.push(message!([sod] " and " [sdd]));
    }
    if setup.angles.is_none() {
        needs.push(angles::needed());
        if setup.beam.is_none() {
            needs.push(message!("unless the beam is parallel: " [beam = "fan"] " or cone, " [sod] " and " [sdd]));
        }
    }
    needs
}
