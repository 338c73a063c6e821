//! What leads from line integrals to a volume.

use std::path::PathBuf;

use raysum::analytic::{Padding, Window};
use raysum::num::Isa;
use raysum::operator::Bands;
use raysum::projector::Model;
use raysum::prox::Bounds;
use raysum::recipe::repair::{self, Completion, Restoration};
use raysum::recipe::{Fill, Method, Misfit, Settings, Shape};
use raysum::sinogram::Outline;

use super::export::ExportOptions;
use super::usage::{check, conflict, require};
use super::values::{ArrayPath, DeviceChoice, Selection, Start};
use crate::error::Result;

/// What a user chooses of a reconstruction. The default is FBP of the whole volume, on all cores.
///
/// Assign to the fields, or [`set`](Self::set) an option from text. Those that [`Settings`] also has mean the same here.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ReconOptions {
    /// The method.
    pub method: Method,
    /// Exactly this many, unless the solver converges first. By default the data decide.
    pub iterations: Option<usize>,
    /// A factor on the automatic weight of the penalty.
    pub strength: Option<f64>,
    /// The weight of the penalty itself, as a report gives it. It is then the same in every slab and for every scan.
    pub weight: Option<f64>,
    /// The image that the iterations start from.
    pub start: Option<Start>,
    /// The least and the greatest value in the result.
    pub bounds: Option<Bounds>,
    /// The grids of a coarse-to-fine cascade.
    pub levels: Option<usize>,
    /// The data term of `split-bregman`.
    pub misfit: Option<Misfit>,
    /// The `p` of `tpv`.
    pub exponent: Option<f64>,
    /// For `discrete`: the rising attenuations of the materials, air aside.
    pub materials: Vec<f64>,
    /// For `discrete`: what is known of the outline.
    pub shape: Option<Shape>,
    /// For `mar`: the attenuation above which a voxel is metal.
    pub metal: Option<f64>,
    /// For `mar`: how the image is made from the other rays.
    pub fill: Option<Fill>,
    /// For `roi`: a frame in which the extrapolated projections are penalised.
    pub frame: Option<Bands>,
    /// The window on the ramp filter.
    pub filter: Window,
    /// What the ramp filter assumes beyond the detector's edges. By default the data decide.
    pub padding: Option<Padding>,
    /// The slices of the volume to make.
    pub slices: Selection,
    /// Solves each so many slices of a stack on their own. By default the methods with a penalty solve all together, the others 16,
    /// and FBP at most as many as fit in memory.
    pub slab: Option<usize>,
    /// What is done to the projections first.
    pub repair: RepairOptions,
    /// What becomes of the volume on its way out.
    pub export: ExportOptions,
    /// The memory, the threads and the projector.
    pub run: RunOptions,
}

/// Restoration and completion of the projections, and the rays to leave out.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RepairOptions {
    /// Removes noise and blur from each view.
    pub restore: Option<Restoration>,
    /// A factor on its automatic smoothing.
    pub restore_strength: Option<f64>,
    /// For `spline`: the full width at half height of the detector's Gaussian response, in cells.
    pub blur: Option<f64>,
    /// For `pwls`: the share that a cell hears of each neighbour across an edge, and across a corner.
    pub crosstalk: Option<[f64; 2]>,
    /// The columns and rows of the modules at whose borders crosstalk stops.
    pub module: Option<[usize; 2]>,
    /// Fills in missing views, the sides of truncated views, or any rays.
    pub complete: Option<Completion>,
    /// For a completion and for `roi`: the width and height of an ellipse about the axis that holds the object.
    pub outline: Option<[f64; 2]>,
    /// Marks the rays to leave out with values other than 0: one frame for all views, or the input's shape.
    pub missing: Option<ArrayPath>,
    /// The x, y and radius of a disc. The rays that miss it are left out.
    pub region: Option<[f64; 3]>,
}

/// How a computation runs.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RunOptions {
    /// The most bytes to use, beside any array of yours and a result that is held in memory. By default it is what is available.
    pub memory: Option<u64>,
    /// The folder for what does not fit in that: the vectors of `tv`, and the decoded frames of a compressed input. By default it is
    /// the system's for temporary files.
    pub scratch: Option<PathBuf>,
    /// The projector.
    pub projector: Model,
    /// Results do not depend on it, unless a limit on memory then cuts other slabs, which changes their rounding.
    /// By default it is the rayon pool that the call is made in, or else all cores.
    pub threads: Option<usize>,
    /// The instruction set. By default it is the fastest available.
    pub isa: Option<Isa>,
    /// A GPU takes the projections and FBP, in `f32`, and the limit on memory then holds for its own too.
    pub device: DeviceChoice,
    /// Whether any warning fails the run, which then writes no file.
    pub strict: bool,
}

impl ReconOptions {
    /// Refuses options that contradict each other or lie outside their range. Every function that takes them does this first.
    pub fn check(&self) -> Result<()> {
        if self.slab.is_some() && self.repair.complete.is_some() {
            return Err(conflict("slab", "complete"));
        }
        if self.weight.is_some() && self.strength.is_some() {
            return Err(conflict("weight", "strength"));
        }
        if self.start.is_some() && self.levels.is_some_and(|levels| levels > 1) {
            return Err(conflict("start", "levels"));
        }
        if let Some(weight) = self.weight {
            check(weight.is_finite() && weight >= 0.0, "weight", &weight, "0 or more")?;
        }
        check(self.slab != Some(0), "slab", &0, "at least 1")?;
        check(self.slices.step == 1, "slices", &self.slices, "in steps of 1")?;
        self.export.check()?;
        self.repair.check()
    }

    /// There is none for the methods that make their image from the data in one pass.
    pub(crate) fn used_start(&self) -> Option<&Start> {
        self.start.as_ref().filter(|_| !matches!(self.method, Method::Fbp | Method::Lark | Method::Clark))
    }

    /// Every file that the options name, which no output should replace.
    pub fn files(&self) -> Vec<PathBuf> {
        let start = self.start.iter().filter_map(Start::file);
        self.repair.missing.iter().chain(start).map(|file| file.path.clone()).collect()
    }

    /// What they say of the method itself, for a recipe of the core. It has no weights of the rays, no start and no device yet.
    pub fn settings<T>(&self) -> Settings<'_, T> {
        let mut settings = Settings::default();
        settings.iterations = self.iterations;
        settings.strength = self.strength.unwrap_or(settings.strength);
        settings.weight = self.weight;
        settings.bounds = self.bounds;
        settings.levels = self.levels;
        settings.misfit = self.misfit.unwrap_or_default();
        settings.exponent = self.exponent;
        settings.materials = &self.materials;
        settings.shape = self.shape.unwrap_or_default();
        settings.metal = self.metal;
        settings.fill = self.fill.unwrap_or_default();
        settings.frame = self.frame;
        settings.window = self.filter;
        settings.padding = self.padding;
        settings.projector = self.run.projector;
        settings
    }
}

impl RepairOptions {
    pub(crate) fn repairs(&self) -> bool {
        self.restore.is_some() || self.complete.is_some()
    }

    pub(crate) fn leaves_rays_out(&self) -> bool {
        self.missing.is_some() || self.region.is_some()
    }

    /// The core's options.
    pub(crate) fn settings(&self) -> Result<repair::Options> {
        let ellipse = |size: [f64; 2]| Outline::ellipse([0.0; 2], size.map(|side| side / 2.0), 0.0);
        let mut options = repair::Options::default();
        options.strength = self.restore_strength.unwrap_or(options.strength);
        options.blur = self.blur;
        options.crosstalk = self.crosstalk.unwrap_or(options.crosstalk);
        options.module = self.module;
        options.outline = self.outline.map(ellipse).transpose()?;
        Ok(options)
    }

    fn check(&self) -> Result<()> {
        let crosstalk = ("crosstalk", self.crosstalk.is_some());
        let tuning = [("restore_strength", self.restore_strength.is_some()), ("blur", self.blur.is_some()), crosstalk];
        require(("restore", self.restore.is_some()), &tuning)?;
        require(crosstalk, &[("module", self.module.is_some())])
    }
}

impl RunOptions {
    pub(crate) fn check(&self) -> Result<()> {
        check(self.threads != Some(0), "threads", &0, "at least 1")
    }
}
