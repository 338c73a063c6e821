//! Joins RTK's views, which are in mm, with the cells of a detector.

use super::rtk::{RtkGeometry, View};
use super::stated::{AngleValues, BeamKind, Center, GeometryFile, Setup, ViewAngles};
use crate::space::norm;
use crate::{Acquisition, Entry, Error, Result};

impl GeometryFile {
    /// Completes a geometry that places its views in mm and knows no cells, as RTK's does. Any other is left as it is.
    ///
    /// The cells are those of the `input`'s projections, with the origin and the directions that their file states. A pitch or a
    /// detector that the user has `stated` comes first, and a detector without an origin is centred. The input loses any geometry
    /// of its own.
    pub fn fit_to_detector(&mut self, stated: &Setup, input: Option<&mut Acquisition>) -> Result<()> {
        let Some(geometry) = &self.rtk else { return Ok(()) };
        let panel = Panel::new(stated, input.as_ref().map(|input| &input.projections))?;
        self.setup = geometry.on(&panel)?;
        if let Some(input) = input {
            let projections = &mut input.projections;
            if projections.shape[0] != geometry.views.len() {
                let message = format!(
                    "the geometry has {} views, but the input has {}",
                    geometry.views.len(),
                    projections.shape[0]
                );
                return Err(Error::malformed(message));
            }
            let applied = projections.space_doubt.take();
            input.doubts.retain(|doubt| Some(doubt) != applied.as_ref() && !self.doubts.contains(doubt));
            input.setup = Setup::default();
        }
        Ok(())
    }
}

/// The cells of a detector in the projections' own coordinates.
struct Panel {
    /// The centre of the first cell.
    origin: [f64; 2],
    col_step: [f64; 2],
    row_step: [f64; 2],
}

impl Panel {
    fn new(stated: &Setup, projections: Option<&Entry>) -> Result<Self> {
        if let Some(panel) = projections.filter(|_| stated.pitch.is_empty()).and_then(Self::in_file) {
            return Ok(panel);
        }
        let [cols, rows] = match (projections.map(Entry::shape), &stated.detector[..]) {
            (Some(&[_, rows, cols]), _) | (None, &[cols, rows]) => [cols, rows],
            (Some(&[_, cols]), _) => [cols, 1],
            _ => return Err(Error::malformed("an RTK geometry has no detector; state its columns and its rows")),
        };
        let [width, height] = match (&stated.pitch[..], projections.and_then(Entry::voxel)) {
            (&[width, height, ..], _) | ([], Some([width, height, _])) => [width, height],
            (&[pitch], _) => [pitch; 2],
            ([], None) => return Err(Error::malformed("an RTK geometry has no size for the cells; state the pitch")),
        };
        // The origin is a place on the detector, so it stays at its cell if the pitch is stated anew.
        let zero = projections.and_then(Self::in_file).map(|panel| panel.cell([0.0; 2], 1.0));
        let [col, row] = zero.unwrap_or([cols, rows].map(|len| (len as f64 - 1.0) / 2.0));
        Ok(Self { origin: [-col * width, -row * height], col_step: [width, 0.0], row_step: [0.0, height] })
    }

    fn in_file(projections: &Entry) -> Option<Self> {
        let space = projections.space.as_ref().filter(|_| projections.shape.len() == 3)?;
        let in_plane = |vector: &[f64]| [vector[0], vector[1]];
        let step = |axis: usize| in_plane(&space.steps[2 - projections.stored_axis(axis)]);
        let panel = Self { origin: in_plane(&space.origin), col_step: step(2), row_step: step(1) };
        panel.area().is_normal().then_some(panel)
    }

    /// That of one cell, which is negative if the detector is mirrored.
    fn area(&self) -> f64 {
        self.col_step[0] * self.row_step[1] - self.col_step[1] * self.row_step[0]
    }

    fn is_upright(&self) -> bool {
        self.col_step[0] > 0.0 && self.row_step[1] > 0.0 && self.col_step[1] == 0.0 && self.row_step[0] == 0.0
    }

    /// The column and the row of a point, in homogeneous coordinates of this `weight`. A move has the weight 0.
    fn cell(&self, point: [f64; 2], weight: f64) -> [f64; 2] {
        let [u, v] = [0, 1].map(|axis| point[axis] - weight * self.origin[axis]);
        let col = u * self.row_step[1] - v * self.row_step[0];
        let row = v * self.col_step[0] - u * self.col_step[1];
        [col / self.area(), row / self.area()]
    }

    /// The matrix that takes our `(x, y, z, 1)` to a multiple of `(col, row, 1)`.
    fn matrix(&self, view: &View) -> [f64; 12] {
        let [u, v, weight] = view.matrix().map(|[x, y, z, constant]| [x, -z, y, constant]);
        let cells = [0, 1, 2, 3].map(|k| self.cell([u[k], v[k]], weight[k]));
        let rows = [cells.map(|[col, _]| col), cells.map(|[_, row]| row), weight];
        std::array::from_fn(|place| rows[place / 4][place % 4])
    }
}

impl RtkGeometry {
    /// What is known without the cells: the beam, the distances of the first view, and the gantry angles.
    pub fn orbit(&self) -> Setup {
        let View { sod, sdd, .. } = self.views[0];
        let is_cone = sdd != 0.0;
        Setup {
            beam: Some(if is_cone { BeamKind::Cone } else { BeamKind::Parallel }),
            sod: is_cone.then_some(sod),
            sdd: is_cone.then_some(sdd),
            is_arc: (self.radius != 0.0).then_some(true),
            angles: Some(ViewAngles { values: AngleValues::List(self.unwrapped_angles()), in_degrees: true }),
            ..Setup::default()
        }
    }

    /// An orbit where that describes the views, since only an orbit can be checked and aligned. Otherwise matrices.
    fn on(&self, panel: &Panel) -> Result<Setup> {
        let orbit = Setup { pitch: vec![norm(&panel.col_step), norm(&panel.row_step)], ..self.orbit() };
        let is_orbit = self.is_circle() && panel.is_upright();
        let is_about_source = self.views.iter().all(|view| view.sdd == self.radius && view.detector_offset == [0.0; 2]);
        if self.radius != 0.0 && !(is_orbit && is_about_source) {
            return Err(Error::unsupported(
                "a cylindrical detector must be upright and centred on a source that moves on a circle",
            ));
        }
        if !is_orbit {
            let matrices = self.views.iter().map(|view| panel.matrix(view)).collect();
            return Ok(Setup { beam: orbit.beam, pitch: orbit.pitch, matrices, ..Setup::default() });
        }
        let mean = self.mean_detector_offset();
        let [col, row] = panel.cell(mean.map(|offset| -offset), 1.0);
        let shift = |view: &View| panel.cell([0, 1].map(|axis| mean[axis] - view.detector_offset[axis]), 0.0);
        let is_steady = self.views.iter().all(|view| view.detector_offset == mean);
        let view_shifts = if is_steady { Vec::new() } else { self.views.iter().map(shift).collect() };
        Ok(Setup { center: Some(Center::At(col)), center_row: Some(row), view_shifts, ..orbit })
    }
}
