//! Where a dark-field tilt series shows vacuum. That tells two things that its file does not: the detector's offset, and for a needle
//! the direction of the axis.

use raysum_io::{Acquisition, Entry, Source, Span};

use crate::error::Result;
use crate::prepare::lost::quantile;
use crate::record::warning::{Warning, warning};

/// The most rows and columns that are looked at.
const MOST_CELLS: usize = 256;

/// A narrower frame has no edges to speak of.
const LEAST_CELLS: usize = 8;

/// An edge is in vacuum if nearly all of it lies within this share of the frame's contrast from its darkest part.
const MOST_SIGNAL: f64 = 0.1;

/// What the images of a tilt series show of it.
#[derive(Debug, Default)]
pub struct TiltSeries {
    /// What a dark-field detector reads beside the specimen.
    pub vacuum: Option<f64>,
    /// Says how the axis was taken, if nothing states that.
    pub axis_doubt: Option<Warning>,
}

impl TiltSeries {
    pub const LAYOUT: &str = "tilt series";

    /// Makes the axis of a scan's projections vertical: by the order of the file's `axes` if a user names one, or else as the
    /// file states it, or else as the images suggest.
    pub fn orient(source: &mut Source, scan: &mut Acquisition, axes: &[usize]) -> Result<Self> {
        if !axes.is_empty() {
            let named = source.select(None)?.transposed(axes)?;
            // The file's roll belongs to its own order of the axes.
            if named != scan.projections.transposed(&[0, 1, 2])? {
                scan.projections = named;
                scan.setup.detector_roll = None;
            }
        }
        let found = Vacuum::find(source, &scan.projections)?;
        if !axes.is_empty() || scan.setup.detector_roll.is_some() {
            return Ok(Self { vacuum: found.at_sides, axis_doubt: None });
        }
        // A needle on a horizontal axis reaches in from a side, and clears both ends.
        if found.at_sides.is_none() && found.at_ends.is_some() {
            scan.projections = scan.projections.transposed(&[0, 2, 1])?;
            let doubt = warning!(Axes:
                "the file does not state the tilt axis; it is taken as horizontal, since the specimen reaches in from a side; "
                "if it is vertical, give " [axes = "view,row,col"]);
            return Ok(Self { vacuum: found.at_ends, axis_doubt: Some(doubt) });
        }
        let doubt = warning!(Axes:
            "the file does not state the tilt axis; it is taken as vertical; if it is horizontal, give " [axes = "view,col,row"]);
        Ok(Self { vacuum: found.at_sides, axis_doubt: Some(doubt) })
    }
}

/// The level of the vacuum along each pair of edges, if both show nothing else in the first, the middle and the last view.
struct Vacuum {
    /// Along the first and the last column.
    at_sides: Option<f64>,
    /// Along the first and the last row.
    at_ends: Option<f64>,
}

impl Vacuum {
    /// Looks at projections of the shape `[view, row, col]`.
    fn find(source: &mut Source, projections: &Entry) -> Result<Self> {
        let (views, rows, cols) = match *projections.shape() {
            [views, rows, cols] if rows.min(cols) >= LEAST_CELLS => (views, rows, cols),
            _ => return Ok(Self { at_sides: None, at_ends: None }),
        };
        let [rows, cols] = [rows, cols].map(|len| Span::new(0..len, len.div_ceil(MOST_CELLS)));
        let mut at_sides = Vec::new();
        let mut at_ends = Vec::new();
        for view in [0, views / 2, views - 1] {
            let frame = source.read_part::<f64>(projections, &[Span::new(view..view + 1, 1), rows, cols])?;
            let lines = Vec::from_iter(frame.chunks(cols.len()));
            let sides = [0, cols.len() - 1].map(|col| lines.iter().map(|line| line[col]).collect());
            let ends = [0, rows.len() - 1].map(|row| lines[row].to_vec());
            let mut values = frame.clone();
            let darkest = quantile(&mut values, 0.02);
            let contrast = quantile(&mut values, 0.995) - darkest;
            let level = |mut edge: Vec<f64>| {
                let is_vacuum = quantile(&mut edge, 0.98) - darkest < MOST_SIGNAL * contrast;
                is_vacuum.then(|| quantile(&mut edge, 0.5))
            };
            at_sides.extend(sides.map(level));
            at_ends.extend(ends.map(level));
        }
        let median =
            |levels: Vec<Option<f64>>| Some(quantile(&mut levels.into_iter().collect::<Option<Vec<_>>>()?, 0.5));
        Ok(Self { at_sides: median(at_sides), at_ends: median(at_ends) })
    }
}
