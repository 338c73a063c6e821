//! Files for the `raysum` CT reconstruction library.
//!
//! | To | Use |
//! |---|---|
//! | read arrays, whole or in part, from TIFF, HDF5, MATLAB, NumPy, PNG, NRRD, MRC, MetaImage, DICOM, Zeiss or raw files | [`Source`] |
//! | find a scan's projections, flat and dark fields and geometry among them | [`Source::acquisition`] |
//! | read the views' angles, shifts or vectors, or read and write a geometry file | [`read_angles`], [`read_per_view`], [`Setup`] |
//! | write TIFF, NRRD, HDF5, MRC, MetaImage, OME-Zarr or `.npy` | [`stage_array`]; piece by piece or as integers, [`ArrayWriter`] |
//! | draw PNG previews | [`Picture`], [`CentralSlices`] |
//! | make a file appear whole or not at all | [`Output`] |
//! | end a long read or write from another thread | [`Interrupt`] |
//! | refuse a size that cannot fit | [`memory`] |
//! | keep such an array on disk for a while | [`Scratch`] |
//!
//! Arrays in memory are always in C order, whatever the file holds.
//!
//! ```
//! use raysum_io::{Output, Source, stage_array};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("image.tif");
//! let output = Output::new(&path)?;
//! stage_array(&output, &[2, 2], &[1.0f32, 2.0, 3.0, 4.0], None)?.commit()?;
//!
//! let mut source = Source::open(&path)?;
//! let entry = source.select(None)?;
//! assert_eq!(entry.shape(), [2, 2]);
//! assert_eq!(source.read::<f64>(&entry)?, [1.0, 2.0, 3.0, 4.0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
// The layouts of NeXus and Data Exchange, and some of the tools for formats, serve HDF5 alone.
#![cfg_attr(not(feature = "hdf5"), allow(dead_code, unused_imports, unused_variables))]

mod angle_text;
mod angles;
mod arrays;
mod bundle;
mod chunks;
mod coding;
mod contents;
mod dense;
mod element;
mod encoder;
mod entry;
mod error;
mod format;
mod formats;
mod images;
mod input;
mod interrupt;
#[doc(hidden)]
pub mod job_text;
mod layouts;
pub mod memory;
mod names;
mod nikon_angles;
mod output;
mod per_view;
mod picture;
mod scanner;
mod scratch;
mod setup;
mod source;
mod space;
mod span;
mod stream;
mod streamed;
mod table;
mod temporary;
mod text;
mod toml_text;
mod units;
mod writer;

pub use angles::read_angles;
pub use coding::{Coding, OutputType};
pub use element::Sample;
pub use encoder::Placement;
pub use entry::Entry;
pub use error::{Error, ErrorKind, Result};
pub use formats::{ArrayFormat, RawLayout};
pub use interrupt::Interrupt;
pub use layouts::Acquisition;
pub use output::{Output, Staged};
pub use per_view::read_per_view;
pub use picture::{CentralSlices, GrayScale, Picture};
pub use scratch::Scratch;
pub use setup::{AngleValues, BeamKind, Center, GeometryFile, Setup, ViewAngles};
pub use source::Source;
pub use span::Span;
pub use writer::{ArrayWriter, stage_array};
