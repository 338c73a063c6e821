//! Phase retrieval: the filter's length on the detector in use, and the rows that it needs beside those that are wanted.

use std::ops::Range;

use raysum::sinogram::{self, Paganin};
use raysum::{Executor, Workspace};
use raysum_io::Setup;

use crate::error::{Error, Result, fail};
use crate::geometry::owned::ScanGeometry;
use crate::machine::{Number, scratch};
use crate::message::message;
use crate::options::scan::DataOptions;
use crate::record::warning::{Warning, warning};
use crate::text::rounded;

/// A filter that is shorter than this, in cells, changes next to nothing.
const LEAST_LENGTH: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
pub struct Retrieval {
    /// From the object to the detector, in mm.
    pub distance: f64,
    /// In columns and in rows, after any binning.
    pub lengths: [f64; 2],
    /// `[cols, rows]` of the detector in use.
    size: [usize; 2],
}

impl Retrieval {
    /// There is none unless the options ask for it.
    pub fn new(options: &DataOptions, stated: &Setup, scan: &ScanGeometry) -> Result<Option<Self>> {
        let Some((ratio, energy)) = options.paganin.zip(options.energy) else { return Ok(None) };
        if stated.pitch.is_empty() && scan.orbit().is_ok() {
            fail!([paganin] " needs the size of the detector's cells; give it in mm with " [pitch]);
        }
        let Some(distance) = options.distance.or(distance_of(scan)) else {
            fail!([paganin] " needs the distance from the object to the detector; give it in mm with " [distance])
        };
        let pitch = scan.detector.pitch();
        let magnification = pitch[0] / scan.geometry()?.ray_spacing()[0];
        let length = sinogram::paganin_length(ratio, energy, distance, magnification)?;
        let width = pitch[0] * scan.detector.cols() as f64;
        if length > width {
            let [length, width] = [length, width].map(rounded);
            fail!(
                [paganin] " would blur over {length} mm, and the detector is {width} mm wide; "
                "are " [pitch] " and " [distance] " in mm, and " [energy] " in keV?"
            );
        }
        let size = [scan.detector.cols(), scan.detector.rows()];
        Ok(Some(Self { distance, lengths: pitch.map(|pitch| length / pitch), size }))
    }

    pub fn warnings(&self, scan: &ScanGeometry, is_cropped_in_height: bool) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if self.lengths.iter().all(|&length| length < LEAST_LENGTH) {
            let length = rounded(self.lengths[0]);
            warnings.push(warning!(NoEffect:
                [paganin] " blurs over only {length} cells; are " [pitch] " and " [distance] " in mm, and " [energy] " in keV?"));
        }
        if let Some(own) = distance_of(scan).filter(|own| (self.distance / own - 1.0).abs() > 0.1) {
            let own = rounded(own);
            warnings.push(warning!(Phase:
                "the geometry puts the detector {own} mm behind the axis, which is not the " [distance] " used for the phase"));
        }
        if is_cropped_in_height && self.size[1] < self.halo() {
            let reach = self.halo();
            warnings.push(warning!(Phase:
                "phase retrieval reaches over {reach} rows, and does not see those that " [crop] " leaves out; "
                "to make only some slices, use " [slices]));
        }
        warnings
    }

    /// The further rows that are read on each side.
    pub fn halo(&self) -> usize {
        Paganin::<f32>::reach(self.lengths[1])
    }

    /// The rows from which these are made.
    pub fn widened(&self, rows: &Range<usize>) -> Range<usize> {
        rows.start.saturating_sub(self.halo())..self.size[1].min(rows.end.saturating_add(self.halo()))
    }

    /// The most rows from which so many are made.
    pub fn most_rows(&self, rows: usize) -> usize {
        self.size[1].min(self.halo().saturating_mul(2).saturating_add(rows))
    }

    /// The workspace for frames of so many rows. Where there can be no such filter it is 0, and [`apply`](Self::apply) says why.
    pub fn scratch_len<T: Number>(&self, rows: usize, executor: Executor) -> usize {
        Paganin::<T>::new([self.size[0], rows], self.lengths).map_or(0, |filter| filter.scratch_len(executor))
    }

    pub fn apply<T: Number>(&self, rows: usize, data: &mut [T], executor: Executor) -> Result<()> {
        let filter = Paganin::new([self.size[0], rows], self.lengths)?;
        let mut buffer = scratch(filter.scratch_len(executor))?;
        let applied = filter.apply(data, Workspace::new(&mut buffer, executor));
        applied.map_err(|error| Error::from(error).advise(message!("correct " [data] ", or leave out " [paganin])))
    }
}

/// From the axis to the detector, if the source is a point and they lie apart.
fn distance_of(scan: &ScanGeometry) -> Option<f64> {
    let [sod, sdd] = scan.orbit().ok()?.beam.distances()?;
    (sdd > sod).then_some(sdd - sod)
}
