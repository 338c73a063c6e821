//! Gives alignment the frames of a scan in a file, and states what it finds as a geometry.

use raysum::geometry::{Beam, DetectorShape};
use raysum::num::vector;
use raysum::sinogram::{self, Binning};
use raysum_io::{AngleValues, Center, Setup, ViewAngles, memory};

use super::file::Scan;
use super::reading::Reading;
use crate::align::found::Found;
use crate::align::frames::{Frames, LEAST_ROWS};
use crate::align::pose::{Pose, Problem};
use crate::align::{self, Aligned, center, check_alignable, signs};
use crate::error::Result;
use crate::machine::Machine;
use crate::prepare::findings::Survey;
use crate::record::warning::{Warning, warning};
use crate::source::Source;

/// The frames are binned until they have at most so many cells and columns, and take at most so many bytes in all.
const MOST_CELLS: usize = 336 * 336;
const MOST_COLS: usize = 1024;
const MOST_BYTES: u128 = 1 << 30;
/// Memory is no reason to bin them to fewer columns.
const LEAST_COLS: usize = 64;
/// About so many rays are read at once.
const BATCH: usize = 1 << 22;
/// Jitter throws a few views of a narrower object past the edge. Up to this share, the others still show all of it.
const MOST_CUT: f64 = 0.1;
/// A move of the pictures by less than this, in cells of the result, does not show in it.
const LEAST_MOVE: f64 = 0.05;

pub struct Alignment {
    /// The parts of the geometry that are changed.
    pub setup: Setup,
    pub found: Found,
    pub warning: Option<Warning>,
}

/// A scan's frames, ready to be aligned.
struct Posed {
    problem: Problem,
    /// The pose that is stated, in the cells of the frames and in those of the file.
    stated: Pose,
    in_file: Pose,
    /// The columns and rows of the file that make one cell of the frames.
    cell: [f64; 2],
}

impl Posed {
    /// Another pose in the cells of the file. Only the changes are converted, so a part that is left alone keeps its bits.
    fn to_file(&self, pose: Pose) -> Pose {
        let Self { stated, in_file, cell, .. } = self;
        let moved = |in_file: [f64; 2], from: [f64; 2], to: [f64; 2]| {
            [0, 1].map(|axis| in_file[axis] + (to[axis] - from[axis]) * cell[axis])
        };
        let views = 0..pose.shifts.len();
        Pose {
            center: moved(in_file.center, stated.center, pose.center),
            shifts: views.map(|view| moved(in_file.shifts[view], stated.shifts[view], pose.shifts[view])).collect(),
            ..pose
        }
    }
}

impl Scan {
    /// Aligns the scan, from the geometry that its survey has settled. It computes in `f32` whatever the run's precision is.
    pub(super) fn align(&mut self, survey: &Survey, machine: &mut Machine) -> Result<Alignment> {
        let posed = self.posed(survey, machine)?;
        let Aligned { pose, misfits, warning } =
            machine.compute(|executor| align::align(&posed.problem, &posed.stated, executor))?;
        let pose = posed.to_file(pose);
        let found = Found::new(&posed.in_file, &pose, misfits);
        Ok(Alignment { setup: self.setup_of(&found, &pose.shifts, survey)?, found, warning })
    }

    /// Whether the views' shifts are the input's own log of its motors.
    pub(super) fn has_logged_shifts(&self) -> bool {
        let input = &self.reader.input.acquisition;
        let logged = &input.setup.view_shifts;
        !input.are_shifts_signed
            && !logged.is_empty()
            && *logged == self.stated.view_shifts
            && check_alignable(&self.geometry).is_ok()
    }

    /// A log does not say how its motors' axes lie on the images, so the data choose the sign of each. Returns the shifts if they
    /// change, and a warning if the data cannot tell.
    pub(super) fn orient_shifts(&mut self, survey: &Survey, machine: &mut Machine) -> Result<(Setup, Option<Warning>)> {
        let Posed { problem, stated, .. } = self.posed(survey, machine)?;
        let factors = machine.compute(|executor| signs::of_shifts(&problem, &stated, executor))?;
        let mut setup = Setup::default();
        let used = factors.map(|factor| factor.unwrap_or(1.0));
        if used != [1.0; 2] {
            // Adding zero leaves a shift of 0 without a sign.
            let scaled = |shift: &[f64; 2]| [0, 1].map(|axis| used[axis] * shift[axis] + 0.0);
            setup.view_shifts = self.stated.view_shifts.iter().map(scaled).collect();
        }
        let warning = factors.contains(&None).then(|| warning!(Alignment:
            "the file's translations are applied as shifts of the views, but the data do not show whether their signs are right; "
            "if edges are doubled, give " [view_shifts] " or " [align]));
        Ok((setup, warning))
    }

    /// The file's column onto which the axis projects, from all rows, if they decide it.
    pub(super) fn center_of_frames(&mut self, survey: &Survey, machine: &mut Machine) -> Result<Option<f64>> {
        if check_alignable(&self.geometry).is_err() {
            return Ok(None);
        }
        let posed = self.posed(survey, machine)?;
        let pose = machine.compute(|executor| center::find(&posed.problem, &posed.stated, executor))?;
        Ok(pose.map(|pose| (100.0 * posed.to_file(pose).center[0]).round() / 100.0))
    }

    fn posed(&mut self, survey: &Survey, machine: &mut Machine) -> Result<Posed> {
        let bin = self.bin_to_align(machine)?;
        let frames = self.binned_frames(survey, bin, machine)?;
        let orbit = self.geometry.orbit()?;
        let detector = self.geometry.detector.binned(bin)?;
        let is_stack_of_fans = matches!(orbit.beam, Beam::Fan { .. }) && self.geometry.detector.rows() > 1;
        let problem = Problem {
            beam: orbit.beam,
            mounting: orbit.mounting,
            detector,
            angles: orbit.angles.get().iter().collect(),
            is_truncated: survey.is_truncated && frames.share_cut() > MOST_CUT,
            frames,
            can_move: detector.shape() == DetectorShape::Flat && !is_stack_of_fans,
            least_move: LEAST_MOVE / bin[0] as f64,
        };
        let mut in_file = Pose {
            is_reversed: false,
            center: self.geometry.in_file.center(),
            roll: orbit.mounting.detector_roll_deg.to_radians(),
            shifts: orbit.shifts.used.clone(),
        };
        in_file.shifts.resize(problem.angles.len(), [0.0; 2]);
        let cell = [0, 1].map(|axis| (bin[axis] * self.reader.converter.crop.bin[axis]) as f64);
        let shifts = in_file.shifts.iter().map(|shift| [shift[0] / cell[0], shift[1] / cell[1]]).collect();
        let stated = Pose { center: detector.center(), shifts, ..in_file.clone() };
        Ok(Posed { problem, stated, in_file, cell })
    }

    /// The least binning with which the frames are small enough, and fit in memory.
    fn bin_to_align(&self, machine: &Machine) -> Result<[usize; 2]> {
        let [views, rows, cols] = self.geometry.geometry()?.data_shape();
        let most_bytes = machine.memory_limit.map_or(MOST_BYTES, |limit| MOST_BYTES.min(limit.into()));
        let mut across = 1;
        loop {
            let down = across.min(rows / (2 * LEAST_ROWS)).max(1);
            let cells = (cols / across) * (rows / down);
            let bytes = align::bytes(views, cells);
            let is_small = cells <= MOST_CELLS && cols / across <= MOST_COLS && bytes <= most_bytes;
            if is_small || cols / (across + 1) < LEAST_COLS {
                return machine.check_memory("the alignment", bytes).map(|()| [across, down]);
            }
            across += 1;
        }
    }

    /// Reads all line integrals, and keeps them binned and scaled to a peak of 1.
    fn binned_frames(&mut self, survey: &Survey, bin: [usize; 2], machine: &mut Machine) -> Result<Frames> {
        let [views, rows, cols] = self.geometry.geometry()?.data_shape();
        let size = [cols / bin[0], rows / bin[1]];
        let mut values: Vec<f32> = memory::zeros("the frames to align", &[views, size[1], size[0]])?;
        let mut reading = Reading::<f32>::new(self, survey.clone());
        // A part is some whole frames, or else some rows of all of them.
        let (batch, band) = if reading.needs_all_views() {
            (views, (BATCH / (views * cols * bin[1])).max(1))
        } else {
            ((BATCH / (rows * cols)).max(1), size[1])
        };
        for first_row in (0..size[1]).step_by(band) {
            let band = band.min(size[1] - first_row);
            for first_view in (0..views).step_by(batch) {
                let part = first_view..views.min(first_view + batch);
                let rays =
                    reading.read(part.clone(), first_row * bin[1]..(first_row + band) * bin[1], false, machine)?;
                let read_size = [cols, band * bin[1]];
                for (view, frame) in part.zip(rays.data.chunks(read_size[0] * read_size[1])) {
                    let binned = &mut values[(view * size[1] + first_row) * size[0]..][..band * size[0]];
                    sinogram::bin(read_size, bin, Binning::Mean, frame, binned, machine.executor.single())?;
                }
            }
        }
        let peak = (vector::max_abs(&values) as f32).max(f32::MIN_POSITIVE);
        values.iter_mut().for_each(|value| *value /= peak);
        Ok(Frames { size, values })
    }

    /// States what was found for the whole file. `shifts` are those of the views in use, and the others keep theirs.
    fn setup_of(&self, found: &Found, shifts: &[[f64; 2]], survey: &Survey) -> Result<Setup> {
        let orbit = self.geometry.orbit()?;
        let mut setup = Setup::default();
        setup.angles = found.is_reversed.then(|| negated(&orbit.angles.stated));
        setup.center = found.center.map(Center::At);
        setup.center_row = found.center_row;
        setup.detector_roll = found.roll_deg;
        if let Some(row) = found.center_row {
            // Heights count from the central row. The volume moves with them, so that its slices show what they would have shown.
            let in_file = self.geometry.in_file;
            let rise = (in_file.center()[1] - row) * in_file.pitch()[1] / orbit.beam.magnification();
            let [x, y, z] = self.geometry.grid.offset();
            let unaided = self.geometry_with(setup.clone())?.grid;
            if (unaided.offset()[2] - z - rise).abs() > 1e-3 * unaided.voxel()[2] {
                setup.volume_offset = vec![x, y, z + rise];
            }
        }
        if found.shift_rms != [None; 2] {
            setup.view_shifts = orbit.shifts.stated.to_vec();
            setup.view_shifts.resize(orbit.angles.stated_count(), [0.0; 2]);
            let selected = orbit.angles.views.iter().enumerate();
            let used = selected.filter(|(place, _)| !survey.lost_views.contains(place));
            for ((_, view), &shift) in used.zip(shifts) {
                setup.view_shifts[view] = shift;
            }
        }
        Ok(setup)
    }
}

pub(super) fn negated(angles: &ViewAngles) -> ViewAngles {
    // Subtracting from zero leaves an angle of 0 without a sign.
    let values = match &angles.values {
        &AngleValues::Even { start, step, count } => AngleValues::Even { start: 0.0 - start, step: -step, count },
        AngleValues::List(list) => AngleValues::List(list.iter().map(|angle| 0.0 - angle).collect()),
    };
    ViewAngles { values, ..*angles }
}
