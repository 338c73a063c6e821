//! The types of the options' values.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use raysum_io::Span;

use crate::error::{Error, Result, fail};
use crate::message::Message;

/// Indices as Python's slices select them, except that an index beyond the end is an error. The default is all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Selection {
    /// The first index. A negative one counts from the end.
    pub start: Option<isize>,
    /// The first index that is left out.
    pub stop: Option<isize>,
    /// From one index to the next.
    pub step: usize,
}

impl Default for Selection {
    fn default() -> Self {
        Self { start: None, stop: None, step: 1 }
    }
}

impl From<Range<isize>> for Selection {
    fn from(range: Range<isize>) -> Self {
        Self { start: Some(range.start), stop: Some(range.end), step: 1 }
    }
}

impl Selection {
    /// The indices that `option` selects out of `len` things, which an error calls `what`.
    pub(crate) fn of(self, option: &str, len: usize, what: &str) -> Result<Span> {
        let option = || Message::option(option, None);
        let place = |index: isize| {
            let place = usize::try_from(index).ok().or(len.checked_add_signed(index));
            match place.filter(|&place| place <= len) {
                Some(place) => Ok(place),
                None => fail!((option()) " reaches {index}, but there are {len} {what}; stay within 0:{len}"),
            }
        };
        let start = self.start.map_or(Ok(0), place)?;
        let stop = self.stop.map_or(Ok(len), place)?;
        if start >= stop {
            fail!((option()) " {start}:{stop} selects none of the {len} {what}; STOP is the first index left out");
        }
        Ok(Span::new(start..stop, self.step.min(len)))
    }
}

/// The indices from a span's first to its last.
pub(crate) fn extent(span: Span) -> Range<usize> {
    span.index(0)..span.index(span.len() - 1) + 1
}

/// An array in a file. Its syntax is `FILE`, or `FILE:KEY` for one of several.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ArrayPath {
    /// The file, or a folder of images.
    pub path: PathBuf,
    /// The array's name in a container.
    pub key: Option<String>,
}

impl ArrayPath {
    /// Turns an error from reading this array into one that says how to name a key.
    pub(crate) fn explain(&self, error: raysum_io::Error) -> Error {
        if error.kind() == raysum_io::ErrorKind::Key && self.key.is_none() {
            Error::from(error).advise(format!("choose one by writing {}:KEY", self.path.display()))
        } else {
            error.into()
        }
    }
}

impl fmt::Display for ArrayPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path.display())?;
        self.key.iter().try_for_each(|key| write!(f, ":{key}"))
    }
}

/// A file that lists the angle of every view: text, CSV or an array.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AngleFile {
    /// Where the list is. In a table, the key is a column's title.
    pub file: ArrayPath,
    /// Their unit, which is otherwise the radian.
    pub in_degrees: bool,
}

/// A flat or dark field.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum FieldSource {
    /// One number for every cell.
    Level(f64),
    /// One frame, or several to average.
    File(ArrayPath),
}

/// The image that the iterations start from. It has the shape of the whole volume, or of the slices that are selected.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Start {
    /// A volume in any format that is read.
    File(ArrayPath),
    /// A volume in memory.
    Values {
        /// `[slice, row, col]` or `[row, col]`.
        shape: Vec<usize>,
        /// In C order.
        values: Arc<[f64]>,
    },
}

impl Start {
    pub(crate) fn file(&self) -> Option<&ArrayPath> {
        if let Self::File(file) = self { Some(file) } else { None }
    }
}

/// The line integral of air.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Air {
    /// Measured at the sides of each view.
    Auto,
    /// The same in every view.
    Level(f64),
}

/// Defines a set of choices, with the names by which text states them.
macro_rules! choices {
    ($(#[$doc:meta])* $kind:ident { $($(#[$own:meta])* $choice:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $kind { $($(#[$own])* $choice,)* }

        impl $kind {
            /// Every choice.
            pub const ALL: &'static [Self] = &[$(Self::$choice),*];

            /// Its name in lower case.
            pub fn name(self) -> &'static str {
                match self { $(Self::$choice => $name,)* }
            }
        }
    };
}

choices! {
    /// What an input's values are.
    DataKind {
        /// What the detector read.
        Counts = "counts",
        /// The share of the beam that came through.
        Transmission = "transmission",
        /// The negated logarithm of that share.
        LineIntegrals = "line-integrals",
    }
}

choices! {
    /// What to do with zingers, dropouts and the pixels that have many.
    OutlierPolicy {
        /// Interpolate them, and give them the weight zero.
        Mend = "mend",
        /// Take them as measured.
        Keep = "keep",
    }
}

choices! {
    /// What to do with NaN and infinities.
    #[derive(Default)]
    NanPolicy {
        /// Stop with an error that says where the first one is.
        #[default]
        Refuse = "refuse",
        /// Interpolate them, and give them the weight zero.
        Fill = "fill",
    }
}

/// What a run computes on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceChoice {
    /// The CPU alone.
    #[default]
    Cpu,
    /// The best GPU that is not software.
    Gpu,
    /// One of the [`devices`](crate::devices), by its place in that list or by a part of its name.
    Named(String),
}

impl From<&str> for DeviceChoice {
    fn from(name: &str) -> Self {
        match name.trim().to_lowercase().as_str() {
            "cpu" => Self::Cpu,
            "gpu" => Self::Gpu,
            name => Self::Named(name.to_owned()),
        }
    }
}
