//! The array that is worked on, and what its file says of it.

use std::path::{Path, PathBuf};

use raysum_io::{Acquisition, Entry, ErrorKind, Setup, Source, Span};

use super::tilt_series::TiltSeries;
use crate::error::{Result, fail};
use crate::geometry::crop::Crop;
use crate::geometry::defaults::Height;
use crate::geometry::owned::{Frames, ScanGeometry};
use crate::options::scan::InputOptions;
use crate::options::values::ArrayPath;
use crate::record::facts::InputFacts;
use crate::record::warning::{Warning, WarningKind, warning};

/// An open 2-D or 3-D array with at least one element.
#[derive(Debug)]
pub struct Input {
    pub path: PathBuf,
    pub source: Source,
    /// The array is its `projections`, with the axes in our order.
    pub acquisition: Acquisition,
    pub options: InputOptions,
    /// It is empty for any other scan.
    pub tilt_series: TiltSeries,
}

impl Input {
    pub fn open(path: &Path, options: &InputOptions) -> Result<Self> {
        Self::of(options.open(path)?, options)
    }

    pub fn of(mut source: Source, options: &InputOptions) -> Result<Self> {
        let mut acquisition = source.acquisition(options.key.as_deref()).map_err(|error| options.explain(error))?;
        let path = source.files()[0].to_owned();
        let name = path.display();
        let shape = acquisition.projections.shape();
        if !(2..=3).contains(&shape.len()) {
            fail!(
                "{name}: has the shape {shape:?}, but 2 or 3 axes are needed: projections are [view, column] or \
                 [view, row, column], and volumes [row, column] or [slice, row, column]"
            );
        }
        if shape.contains(&0) {
            fail!("{name}: has the shape {shape:?}, and so holds no values");
        }
        let named = options.axes.len();
        if named > 0 && named != shape.len() {
            fail!([axes] " names {named} axes, but {name} has the shape {shape:?}");
        }
        // This layout stores its axes in any order, and the order that a user names is that of the file.
        if named > 0 && acquisition.layout == Some("CIL") {
            acquisition.projections = source.select(Some(acquisition.projections.key()))?;
        }
        let mut tilt_series = TiltSeries::default();
        if acquisition.layout == Some(TiltSeries::LAYOUT) {
            tilt_series = TiltSeries::orient(&mut source, &mut acquisition, &options.axes)?;
        } else {
            acquisition.projections = in_our_order(&acquisition.projections, &options.axes)?;
        }
        if let Some(sizes) = acquisition.projections.voxel().filter(|_| acquisition.setup.pitch.is_empty()) {
            // The rows of a single sinogram are its views.
            acquisition.setup.pitch = sizes[..acquisition.projections.shape().len() - 1].to_vec();
        }
        for field in [&mut acquisition.flats, &mut acquisition.darks].into_iter().flatten() {
            *field = in_our_order(field, &options.axes)?;
        }
        Ok(Self { path, source, acquisition, options: options.clone(), tilt_series })
    }

    pub fn entry(&self) -> &Entry {
        &self.acquisition.projections
    }

    pub fn is_2d(&self) -> bool {
        self.entry().shape().len() == 2
    }

    /// `[views, rows, cols]`.
    pub fn projection_shape(&self) -> [usize; 3] {
        let shape = self.entry().shape();
        if self.is_2d() { [shape[0], 1, shape[1]] } else { [shape[0], shape[1], shape[2]] }
    }

    /// `[nx, ny, nz]`.
    pub fn volume_size(&self) -> [usize; 3] {
        let shape = self.entry().shape();
        if self.is_2d() { [shape[1], shape[0], 1] } else { [shape[2], shape[1], shape[0]] }
    }

    /// The spans of the array for some views, rows and columns.
    pub fn spans(&self, [views, rows, cols]: [Span; 3]) -> Vec<Span> {
        if self.is_2d() { vec![views, cols] } else { vec![views, rows, cols] }
    }

    /// The scan that made these projections.
    pub fn geometry(&self, setup: &Setup, crop: Crop, height: Height) -> Result<ScanGeometry> {
        let [_, rows, cols] = self.projection_shape();
        let views = self.options.views;
        let frames = Frames { projections: self.entry(), size: [cols, rows], is_2d: self.is_2d(), views, crop };
        ScanGeometry::of_frames(setup, frames, height)
    }

    /// What was assumed or passed over in the file.
    pub fn warnings(&self) -> Vec<Warning> {
        let doubts = self.acquisition.doubts.iter().map(|doubt| Warning::new(WarningKind::File, doubt.as_str()));
        let missing = self.entry().missing_frame();
        doubts
            .chain(missing.map(|name| warning!(MissingFrame: "the frame {name} is missing from the series")))
            .chain(self.tilt_series.axis_doubt.clone())
            .collect()
    }

    pub fn facts(&self) -> InputFacts {
        InputFacts {
            path: self.path.clone(),
            format: self.source.format(),
            layout: self.acquisition.layout,
            entry: self.entry().clone(),
        }
    }

    /// Opens an array that goes with the input, such as a mask.
    pub fn companion(&self, file: &ArrayPath) -> Result<(Source, Entry)> {
        let source = self.open_companion(file)?;
        let entry = source.select(file.key.as_deref()).map_err(|error| file.explain(error))?;
        Ok((source, self.aligned(&entry)?))
    }

    /// Opens a file that goes with the input. It is raw if the input is.
    pub fn open_companion(&self, file: &ArrayPath) -> Result<Source> {
        let frame_shape = self.options.raw_shape.get(1..).unwrap_or_default();
        let raw = self.options.raw_layout(frame_shape)?.filter(|_| self.options.axes.is_empty());
        Ok(match (Source::open(&file.path), raw) {
            (Err(error), Some(frame)) if error.kind() == ErrorKind::Unrecognized => {
                Source::open_raw(&file.path, &frame.repeated())?
            }
            (opened, _) => opened?,
        })
    }

    /// An array of such a file, which is stored as the input is: with its axes in the same order, and mirrored alike.
    pub fn aligned(&self, entry: &Entry) -> Result<Entry> {
        Ok(in_our_order(entry, &self.options.axes)?.mirrored_like(self.entry()))
    }
}

/// An array with one axis fewer than `order` lacks the views.
fn in_our_order(entry: &Entry, order: &[usize]) -> Result<Entry> {
    let Some((&views, within)) = order.split_first() else { return Ok(entry.clone()) };
    let frame: Vec<usize> = within.iter().map(|&axis| axis - usize::from(axis > views)).collect();
    let fitting = [order, &frame].into_iter().find(|order| order.len() == entry.shape().len());
    Ok(fitting.map_or(Ok(entry.clone()), |order| entry.transposed(order))?)
}
