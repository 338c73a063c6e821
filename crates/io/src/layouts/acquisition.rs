//! What a layout finds.

use crate::contents::Contents;
use crate::{Entry, Result, Setup};

/// Looks for a scan that is arranged in one way, and gives `None` if there is none.
///
/// The key names the projections, or the group of one scan among several.
pub(crate) type Layout = fn(&mut Contents, Option<&str>) -> Result<Option<Acquisition>>;

/// What a [`Source`](crate::Source) holds of one scan.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Acquisition {
    /// The name of the arrangement that was recognised, such as `NXtomo`.
    pub layout: Option<&'static str>,
    /// `[view, row, col]` or `[view, col]`, if there is a layout. Otherwise it is the array as it is stored.
    pub projections: Entry,
    /// Frames of the open beam.
    pub flats: Option<Entry>,
    /// Frames without the beam.
    pub darks: Option<Entry>,
    /// What the open beam reads in frames that the scanner has already flattened, or where it took no flat field.
    pub white_level: Option<f64>,
    /// What the detector reads without the beam, where that is stated in place of frames.
    pub dark_level: Option<f64>,
    /// Whether the projections are known to be a detector's counts.
    pub are_counts: bool,
    /// Whether the format settles the signs of the views' shifts. Otherwise they are a motor's log, whose signs the data must show.
    pub are_shifts_signed: bool,
    /// The geometry, as far as the file states it.
    pub setup: Setup,
    /// Whether the sense of rotation and the centre are only what is usual for this make of scanner, or what its motors read.
    /// Data that clearly contradict them are then to be believed.
    pub is_nominal: bool,
    /// The columns by which the detector was moved for each view, where the scanner usually undoes that in the frames that it
    /// saves. They are shifts of the views, of either sign, only if the frames still show them.
    pub detector_moves: Vec<f64>,
    /// What was assumed or passed over, for the user to hear of.
    pub doubts: Vec<String>,
}
