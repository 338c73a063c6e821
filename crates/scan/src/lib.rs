//! From a CT scanner's files to a volume. The `raysum` command and the Python package both call this library, and give its results.
//!
//! ```
//! use raysum_scan::{Method, ReconOptions, Scan, ScanOptions};
//!
//! # let folder = tempfile::tempdir()?;
//! # let (input, output) = (folder.path().join("counts.tif"), folder.path().join("volume.tif"));
//! # let chord = |col: usize| 2.0 * (400.0 - (col as f32 - 32.0).powi(2)).max(0.0).sqrt();
//! # let counts = Vec::from_iter((0..60 * 65).map(|ray| 1000.0 * (-0.02 * chord(ray % 65)).exp()));
//! # raysum_io::stage_array(&raysum_io::Output::new(&input)?, &[60, 65], &counts, None)?.commit()?;
//! // The file holds 60 views of a disc whose attenuation is 0.02.
//! let mut stated = ScanOptions::default();
//! stated.set("angles_deg", "0:3")?;
//! stated.set("flat", "1000")?;
//! let mut scan = Scan::open(&input, &stated)?;
//!
//! let mut options = ReconOptions::default();
//! options.method = Method::Tv;
//! let (volume, record) = scan.reconstruct::<f32>(&options)?;
//! assert!((volume.values[32 * 65 + 32] - 0.02).abs() < 4e-4);
//! assert_eq!(record.warnings(), []);
//!
//! scan.reconstruct_to_file::<f32>(&output, &options)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | reconstruct, repair or read a scan in a file | [`Scan`], opened with [`ScanOptions`] |
//! | do the same for arrays in memory | [`LineIntegrals`], on a [`ScanGeometry`] |
//! | choose the method, the slices, the repairs and the memory | [`ReconOptions`] |
//! | try several values of an option on one slice | [`Sweep`] |
//! | save a run's options, repeat it, or go on after a kill | [`JobFile`], [`Journal`], [`Scan::run_job`] |
//! | write integers or Hounsfield units, or mask what was not measured | [`ExportOptions`] |
//! | compute on a GPU, with the `gpu` feature | [`RunOptions::device`], [`devices`] |
//! | take the result as it is made | [`Sink`], [`FileSink`], [`Volume`] |
//! | show progress, or stop early | [`Observer`] |
//! | learn what was found and done | [`Record`], and from it a [`Report`] |
//! | name options as your own program spells them | [`Message::spelled`] |
//! | look at a file whose geometry may be incomplete | [`inspect`] |
//! | project or back-project a file | [`Transform`] |
//!
//! Every option has the name of the command's flag, with `_` for `-`.

mod align;
mod check;
mod device;
mod error;
mod export;
mod geometry;
mod hardening;
pub mod inspect;
mod job_file;
mod journal;
mod line_integrals;
mod machine;
mod message;
mod observer;
mod options;
mod prepare;
mod read;
mod record;
mod repair;
mod run;
mod scan;
mod sink;
mod solve;
mod source;
mod storage;
mod sweep;
#[doc(hidden)]
pub mod text;
mod transform;

pub use device::{Adapter, Gpu, devices};
pub use error::{Error, ErrorKind, Result};
pub use geometry::owned::ScanGeometry;
pub use job_file::JobFile;
pub use journal::Journal;
pub use line_integrals::LineIntegrals;
pub use machine::Number;
pub use message::{Mention, Message};
pub use observer::{Control, Observer, Stage, Step};
pub use options::export::ExportOptions;
pub use options::recon::{ReconOptions, RepairOptions, RunOptions};
pub use options::scan::{DataOptions, InputOptions, ScanOptions};
pub use options::values::{
    Air, AngleFile, ArrayPath, DataKind, DeviceChoice, FieldSource, NanPolicy, OutlierPolicy, Selection, Start,
};
pub use prepare::findings::{CenterFrom, Mended, Projections, Survey};
pub use raysum::recipe::Method;
pub use raysum_io::OutputType;
pub use record::facts::Record;
pub use record::report::{Report, Value};
pub use record::warning::{Warning, WarningKind};
pub use scan::file::Scan;
pub use sink::{FileSink, Layout, Sink, Volume, check_spared};
pub use solve::plan::slabs;
pub use storage::ScratchStorage;
pub use sweep::Sweep;
pub use transform::{Direction, Transform};

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct Readme;
