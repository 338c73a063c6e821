//! An open scan.

use std::path::{Path, PathBuf};

use raysum_io::Setup;

use crate::align::check_alignable;
use crate::align::found::Found;
use crate::check::Verdict;
use crate::error::Result;
use crate::geometry::crop::Crop;
use crate::geometry::defaults::Height;
use crate::geometry::owned::ScanGeometry;
use crate::geometry::stated::Stated;
use crate::options::scan::ScanOptions;
use crate::prepare::findings::Survey;
use crate::prepare::phase::Retrieval;
use crate::read::input::Input;
use crate::read::reader::Reader;
use crate::record::warning::Warning;

/// A scan in a file. It holds no data, and reads what each call needs.
///
/// The first call that needs values [surveys](Self::survey) the scan. Until then an unstated centre is the detector's middle.
#[derive(Debug)]
pub struct Scan {
    pub(crate) reader: Reader,
    /// What the options and the files state, with nothing filled in.
    pub(crate) stated: Setup,
    pub(crate) geometry: ScanGeometry,
    pub(crate) survey: Option<Survey>,
    /// Those of the files and the options, and those of the survey.
    pub(super) file_warnings: Vec<Warning>,
    pub(super) survey_warnings: Vec<Warning>,
    /// There is none until the survey, or if the options ask for none.
    pub(super) verdict: Option<Verdict>,
    pub(super) alignment: Option<Found>,
    pub(super) is_checked: bool,
    pub(super) is_aligned: bool,
    /// The files that the options name.
    named_files: Vec<PathBuf>,
}

impl Scan {
    /// Opens a file or a folder of images, and reads nothing but descriptions and angles.
    pub fn open(path: impl AsRef<Path>, options: &ScanOptions) -> Result<Self> {
        options.check()?;
        let mut input = Input::open(path.as_ref(), &options.input)?;
        let stated = Stated::of_projections(options, &mut input.acquisition)?;
        Self::of(input, stated, options)
    }

    pub(crate) fn of(input: Input, stated: Stated, options: &ScanOptions) -> Result<Self> {
        let crop = Crop::new(&options.data, input.projection_shape())?;
        let geometry = input.geometry(&stated.setup, crop, Height::FieldOfView)?;
        let phase = Retrieval::new(&options.data, &stated.setup, &geometry)?;
        let is_cropped_in_height = crop.rows.len() + crop.bin[1] <= input.projection_shape()[1];
        let of_phase = phase.map_or(Vec::new(), |phase| phase.warnings(&geometry, is_cropped_in_height));
        let file_warnings = [input.warnings(), stated.warnings, of_phase].concat();
        if options.align {
            check_alignable(&geometry)?;
        }
        let mut reader = Reader::new(input, &options.data, crop, geometry.views())?;
        reader.converter.phase = phase;
        Ok(Self {
            reader,
            stated: stated.setup,
            geometry,
            survey: None,
            file_warnings,
            survey_warnings: Vec::new(),
            verdict: None,
            alignment: None,
            is_checked: !options.no_check,
            is_aligned: options.align,
            named_files: options.files(),
        })
    }

    /// The geometry of the line integrals, after any selection of views, crop and binning, and without the views that the survey
    /// finds lost.
    pub fn geometry(&self) -> &ScanGeometry {
        &self.geometry
    }

    /// Whether the input has two axes, `[view, col]`, so that its results have two as well.
    pub fn is_2d(&self) -> bool {
        self.reader.input.is_2d()
    }

    /// Every file that the scan is read from, which no output should replace.
    pub fn files(&self) -> Vec<&Path> {
        self.reader.files().into_iter().chain(self.named_files.iter().map(PathBuf::as_path)).collect()
    }
}
