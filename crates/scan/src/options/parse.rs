//! Each option's name, and the syntax that its value has.

use std::ffi::OsStr;

use raysum::analytic::{Padding, Window};
use raysum::num::Isa;
use raysum::operator::Bands;
use raysum::projector::Model;
use raysum::recipe::repair::{Completion, Restoration};
use raysum::recipe::{Fill, Misfit, Shape};
use raysum_io::{BeamKind, OutputType, ViewAngles};

use super::recon::ReconOptions;
use super::scan::ScanOptions;
use super::syntax::{self, Angles, COMMA, Parsed, TIMES, choice, count, list, number, positive};
use super::usage::{conflict, mistake, unknown};
use super::values::{AngleFile, DataKind, NanPolicy, OutlierPolicy, Start};
use crate::error::Result;
use crate::message::{Message, message};

impl ScanOptions {
    /// Sets an option from text, as the command's input, geometry and data flags take it. A switch such as `rings` takes `true` or
    /// `false`. A file's name need not be UTF-8.
    ///
    /// ```
    /// let mut options = raysum_scan::ScanOptions::default();
    /// options.set("pitch", "0.2x0.4")?;
    /// assert_eq!(options.geometry.pitch, [0.2, 0.4]);
    /// # Ok::<(), raysum_scan::Error>(())
    /// ```
    pub fn set(&mut self, name: &str, value: impl AsRef<OsStr>) -> Result<()> {
        let in_degrees = self.angle_file.as_ref().map(|file| file.in_degrees);
        let in_degrees = in_degrees.or(self.geometry.angles.as_ref().map(|angles| angles.in_degrees));
        if matches!((name, in_degrees), ("angles_deg", Some(false)) | ("angles_rad", Some(true))) {
            return Err(conflict("angles_deg", "angles_rad"));
        }
        explained(name, value.as_ref(), self.assign(name, value.as_ref()))
    }

    /// Returns whether there is such an option.
    fn assign(&mut self, name: &str, value: &OsStr) -> Parsed<bool> {
        let text = &*value.to_string_lossy();
        let Self { input, geometry, data, .. } = self;
        match name {
            "key" => input.key = Some(text.into()),
            "axes" => input.axes = syntax::axes(text)?,
            "raw_shape" => input.raw_shape = syntax::shape(text)?,
            "raw_type" => input.raw_type = Some(text.into()),
            "raw_offset" => input.raw_offset = syntax::offset(text)?,
            "views" => input.views = syntax::stepped_selection(text)?,

            "geometry" => self.geometry_file = Some(value.into()),
            "angles_deg" | "angles_rad" => self.assign_angles(syntax::angles(value)?, name == "angles_deg"),
            "beam" => geometry.beam = Some(choice(text, BeamKind::ALL, BeamKind::name)?),
            "sod" => geometry.sod = Some(positive(text)?),
            "sdd" => geometry.sdd = Some(positive(text)?),
            "detector" => geometry.detector = list(text, TIMES, 2, count)?,
            "pitch" => geometry.pitch = list(text, TIMES, 2, positive)?,
            "detector_shape" => geometry.is_arc = Some(choice(text, &["flat", "arc"], |shape| shape)? == "arc"),
            "center" | "centre" => geometry.center = Some(syntax::center(text)?),
            "center_row" | "centre_row" => geometry.center_row = Some(number(text)?),
            "size" => geometry.size = list(text, TIMES, 3, count)?,
            "voxel" => geometry.voxel = list(text, TIMES, 3, positive)?,
            "volume_offset" => geometry.volume_offset = syntax::position(text)?,
            "helix_feed" => geometry.helix_feed = Some(number(text)?),
            "detector_roll" => geometry.detector_roll = Some(number(text)?),
            "detector_tilt" => geometry.detector_tilt = Some(number(text)?),
            "detector_slant" => geometry.detector_slant = Some(number(text)?),
            "axis_shift" => geometry.axis_shift = Some(number(text)?),
            "laminography" => geometry.laminography = Some(number(text)?),
            "view_shifts" => self.view_shifts_file = Some(syntax::array(value)),
            "vectors" => self.vectors_file = Some(syntax::array(value)),
            "matrices" => self.matrices_file = Some(syntax::array(value)),

            "data" => data.kind = Some(choice(text, DataKind::ALL, DataKind::name)?),
            "flat" => data.flat = Some(syntax::field(value)),
            "dark" => data.dark = Some(syntax::field(value)),
            "air" => data.air = Some(syntax::air(text)?),
            "outliers" => data.outliers = Some(choice(text, OutlierPolicy::ALL, OutlierPolicy::name)?),
            "nan" => data.nan = choice(text, NanPolicy::ALL, NanPolicy::name)?,
            "rings" => data.rings = syntax::switch(text)?,
            "ring_width" => data.ring_width = Some(syntax::odd_width(text)?),
            "ring_strength" => data.ring_strength = Some(number(text)?),
            "paganin" => data.paganin = Some(positive(text)?),
            "energy" => data.energy = Some(positive(text)?),
            "distance" => data.distance = Some(positive(text)?),
            "beam_hardening" => {
                let is_auto = text.eq_ignore_ascii_case("auto");
                data.beam_hardening = if is_auto { Vec::new() } else { list(text, COMMA, usize::MAX, number)? };
                data.finds_beam_hardening = is_auto;
            }
            "crop" => data.crop = syntax::pair(text, syntax::selection)?,
            "bin" => data.bin = list(text, TIMES, 2, count)?,
            "unweighted" => data.unweighted = syntax::switch(text)?,
            "align" => self.align = syntax::switch(text)?,
            "no_check" => self.no_check = syntax::switch(text)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn assign_angles(&mut self, angles: Angles, in_degrees: bool) {
        self.geometry.angles = None;
        self.angle_file = None;
        match angles {
            Angles::Even(values) => self.geometry.angles = Some(ViewAngles { values, in_degrees }),
            Angles::File(file) => self.angle_file = Some(AngleFile { file, in_degrees }),
        }
    }
}

impl ReconOptions {
    /// Sets an option from text, as the command's method, repair and run flags take it.
    ///
    /// ```
    /// let mut options = raysum_scan::ReconOptions::default();
    /// options.set("memory", "2KiB")?;
    /// assert_eq!(options.run.memory, Some(2048));
    /// # Ok::<(), raysum_scan::Error>(())
    /// ```
    pub fn set(&mut self, name: &str, value: impl AsRef<OsStr>) -> Result<()> {
        explained(name, value.as_ref(), self.assign(name, value.as_ref()))
    }

    /// Returns whether there is such an option.
    fn assign(&mut self, name: &str, value: &OsStr) -> Parsed<bool> {
        const PADDINGS: &[Option<Padding>] = &[None, Some(Padding::Zero), Some(Padding::Edge)];
        let text = &*value.to_string_lossy();
        let Self { repair, export, run, .. } = self;
        match name {
            "method" => self.method = syntax::method(text)?,
            "iterations" => self.iterations = Some(count(text)?),
            "strength" => self.strength = Some(number(text)?),
            "weight" => self.weight = Some(number(text)?),
            "start" => self.start = Some(Start::File(syntax::array(value))),
            "bounds" => self.bounds = Some(syntax::bounds(text)?),
            "levels" => self.levels = Some(count(text)?),
            "misfit" => self.misfit = Some(choice(text, Misfit::ALL, Misfit::name)?),
            "exponent" => self.exponent = Some(positive(text)?),
            "materials" => self.materials = list(text, COMMA, usize::MAX, positive)?,
            "shape" => self.shape = Some(choice(text, Shape::ALL, Shape::name)?),
            "metal" => self.metal = Some(positive(text)?),
            "fill" => self.fill = Some(choice(text, Fill::ALL, Fill::name)?),
            "frame" => self.frame = Some(choice(text, &[Bands::SHEARLETS, Bands::WAVELETS], Bands::name)?),
            "filter" => self.filter = choice(text, Window::ALL, Window::name)?,
            "padding" => self.padding = choice(text, PADDINGS, |padding| padding.map_or("auto", Padding::name))?,
            "slices" => self.slices = syntax::selection(text)?,
            "slab" => self.slab = Some(count(text)?),

            "restore" => repair.restore = Some(choice(text, Restoration::ALL, Restoration::name)?),
            "restore_strength" => repair.restore_strength = Some(number(text)?),
            "blur" => repair.blur = Some(positive(text)?),
            "crosstalk" => repair.crosstalk = Some(syntax::pair(text, number)?),
            "module" => repair.module = Some(syntax::sides(text, count)?),
            "complete" => repair.complete = Some(choice(text, Completion::ALL, Completion::name)?),
            "outline" => repair.outline = Some(syntax::sides(text, positive)?),
            "missing" => repair.missing = Some(syntax::array(value)),
            "region" => repair.region = Some(syntax::disc(text)?),

            "output_type" => export.output_type = Some(choice(text, OutputType::ALL, OutputType::name)?),
            "window" => export.window = Some(syntax::window(text)?),
            "mask" => export.mask = syntax::switch(text)?,
            "water" => export.water = Some(positive(text)?),

            "scratch" => run.scratch = Some(value.into()),
            "memory" => run.memory = Some(syntax::bytes(text)?),
            "projector" => run.projector = choice(text, Model::ALL, Model::name)?,
            "threads" => run.threads = Some(syntax::threads(text)?),
            "device" => run.device = text.into(),
            "strict" => run.strict = syntax::switch(text)?,
            "isa" => run.isa = Some(choice(text, Isa::ALL, Isa::name)?),
            _ => return Ok(false),
        }
        Ok(true)
    }
}

/// Sets an option of either kind.
pub(crate) fn set_either(scan: &mut ScanOptions, recon: &mut ReconOptions, name: &str, value: &OsStr) -> Result<()> {
    let is_of_scan = ScanOptions::default().assign(name, value) != Ok(false);
    if is_of_scan { scan.set(name, value) } else { recon.set(name, value) }
}

fn explained(name: &str, value: &OsStr, assigned: Parsed<bool>) -> Result<()> {
    let value = value.display();
    match assigned {
        Ok(true) => Ok(()),
        Ok(false) => Err(unknown(name)),
        Err(reason) => {
            Err(mistake(message!("invalid value '{value}' for " (Message::option(name, None)) ": {reason}")))
        }
    }
}
