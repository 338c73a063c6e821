//! What does not stop a run, but may spoil its result.

use std::fmt;

use crate::message::{Message, message};

/// What a [`Warning`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WarningKind {
    /// A file leaves something open that had to be assumed, or states something that is not applied.
    File,
    /// A numbered series lacks a frame.
    MissingFrame,
    /// Some views hold only zeros.
    EmptyViews,
    /// Some views were taken without beam or were blocked.
    LostViews,
    /// Frames of a flat or dark field went wrong, or the dark field is brighter than the projections.
    Field,
    /// The detector is saturated.
    Saturated,
    /// The values do not look like what they are taken for.
    DataKind,
    /// The level of air is doubtful.
    Air,
    /// Transmissions were too low to take their logarithm.
    Floored,
    /// Cells of the detector were found dead or faulty.
    DeadPixels,
    /// Many values were outliers.
    Outliers,
    /// The angles seem to be in another unit or form than was stated.
    Angles,
    /// The centre could not be found, lies beside the detector, or is not where the data put it.
    Center,
    /// The data fit better if the scanner turned the other way.
    Rotation,
    /// The rotation axis leans from the detector's columns.
    Tilt,
    /// The views are shifted sideways at random.
    Jitter,
    /// The data fit only with the array's axes in another order.
    Axes,
    /// The data fit their geometry badly, for none of those reasons.
    Misfit,
    /// The views do not cover every line through the field of view.
    MissingArc,
    /// The object is wider than the detector.
    Truncated,
    /// The volume of an iterative method does not hold the object, and no wider support could be solved.
    SmallVolume,
    /// The object's outline could not be estimated well.
    Outline,
    /// What looks like metal shadows too many rays to leave them out.
    MostlyMetal,
    /// An iterative method used all its iterations before its stopping rule was met.
    NotConverged,
    /// An option had no effect.
    NoEffect,
    /// The observer ended the run early.
    Interrupted,
    /// A warning of a later version of the core.
    Other,
    /// FBP was asked for slices near the ends of a helix, which it passes for too little of a turn.
    HelixEnds,
    /// The feed of a helix is too large for FBP.
    SteepHelix,
    /// Alignment left the geometry as it is stated, or doubts what it found.
    Alignment,
    /// Beam hardening could not be measured, or the object is not of one material.
    BeamHardening,
    /// Phase retrieval lacks rows that it needs, or its distance is not the geometry's.
    Phase,
    /// A job did not find in its own scan what it has on record, or a run cannot keep what it needs to be resumed.
    Job,
}

impl WarningKind {
    /// Its name in reports and in Python, which stays the same in later releases while a message may be reworded.
    pub fn code(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::MissingFrame => "missing-frame",
            Self::EmptyViews => "empty-views",
            Self::LostViews => "lost-views",
            Self::Field => "field",
            Self::Saturated => "saturated",
            Self::DataKind => "data-kind",
            Self::Air => "air",
            Self::Floored => "floored",
            Self::DeadPixels => "dead-pixels",
            Self::Outliers => "outliers",
            Self::Angles => "angles",
            Self::Center => "center",
            Self::Rotation => "rotation",
            Self::Tilt => "tilt",
            Self::Jitter => "jitter",
            Self::Axes => "axes",
            Self::Misfit => "misfit",
            Self::MissingArc => "missing-arc",
            Self::Truncated => "truncated",
            Self::SmallVolume => "small-volume",
            Self::Outline => "outline",
            Self::MostlyMetal => "mostly-metal",
            Self::NotConverged => "not-converged",
            Self::NoEffect => "no-effect",
            Self::Interrupted => "interrupted",
            Self::Other => "other",
            Self::HelixEnds => "helix-ends",
            Self::SteepHelix => "steep-helix",
            Self::Alignment => "alignment",
            Self::BeamHardening => "beam-hardening",
            Self::Phase => "phase",
            Self::Job => "job",
        }
    }
}

/// Something that the user should hear of.
#[derive(Clone, Debug, PartialEq)]
pub struct Warning {
    kind: WarningKind,
    message: Message,
}

impl Warning {
    pub(crate) fn new(kind: WarningKind, message: impl Into<Message>) -> Self {
        Self { kind, message: message.into() }
    }

    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }

    /// What to tell the user.
    pub fn message(&self) -> &Message {
        &self.message
    }
}

/// A warning of some kind, from the parts of a [`message`].
macro_rules! warning {
    ($kind:ident: $($part:tt)*) => {
        $crate::record::warning::Warning::new(
            $crate::record::warning::WarningKind::$kind,
            $crate::message::message!($($part)*),
        )
    };
}
pub(crate) use warning;

impl From<raysum::Warning> for Warning {
    fn from(warning: raysum::Warning) -> Self {
        use raysum::Warning as Core;
        let kind = match warning {
            Core::AnglesLookLikeDegrees { .. } => {
                return Self::new(WarningKind::Angles, message!("{warning}, with "[angles_deg]));
            }
            Core::AnglesLookLikeRadians { .. } => {
                return Self::new(WarningKind::Angles, message!("{warning}, with "[angles_rad]));
            }
            Core::AxisOffDetector { .. } => WarningKind::Center,
            Core::MissingArc { .. } => WarningKind::MissingArc,
            Core::Truncated => WarningKind::Truncated,
            Core::SmallVolume => WarningKind::SmallVolume,
            Core::MostlyMetal { .. } => WarningKind::MostlyMetal,
            Core::NotConverged { .. } => WarningKind::NotConverged,
            Core::HelixEnds { .. } => WarningKind::HelixEnds,
            Core::SteepHelix { .. } => WarningKind::SteepHelix,
            _ => WarningKind::Other,
        };
        Self::new(kind, warning.to_string())
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.fmt(f)
    }
}
