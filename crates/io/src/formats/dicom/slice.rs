//! One frame of a DICOM file: where it lies in the patient, and how its pixels are stored.

use std::ops::Range;
use std::path::{Path, PathBuf};

use dicom_dictionary_std::tags;
use dicom_encoding::TransferSyntax;

use super::file::{DataSet, Pixels};
use crate::element::Element;
use crate::input::InputFile;
use crate::{Error, Result};

#[derive(Clone)]
pub(super) struct Slice {
    pub path: PathBuf,
    pub series: SeriesId,
    pub instance: f64,
    pub layout: PixelLayout,
    pub syntax: &'static TransferSyntax,
    /// The stretches of the file that hold the frame. There are several only if it is compressed.
    pub stored: Vec<Range<u64>>,
    pub is_compressed: bool,
    pub slope: f64,
    pub intercept: f64,
    pub padding: Option<f64>,
    /// The centre of the first pixel, in mm.
    pub position: Option<[f64; 3]>,
    /// The directions in which the column and the row numbers rise.
    pub directions: [[f64; 3]; 2],
    /// A pixel's width and height, in mm.
    pub pixel: Option<[f64; 2]>,
    /// The distance to the next slice as the file states it, or else the thickness.
    pub depth: Option<f64>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SeriesId {
    pub number: i64,
    uid: String,
    /// Some scanners put the overview on which the slices were planned into their series.
    pub is_localizer: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct PixelLayout {
    pub rows: u16,
    pub cols: u16,
    pub element: Element,
    /// The low bits of an element that hold the value.
    pub bits: u16,
}

impl PixelLayout {
    fn read(set: &DataSet) -> Result<Self> {
        let count = |tag| Ok(set.number(0, tag)?.map(|number| number as u16));
        let needed = |tag| {
            count(tag)?
                .filter(|&count| count > 0)
                .ok_or_else(|| Error::damaged(format_args!("it has no attribute {tag}")))
        };
        let is_grey = set.text(0, tags::PHOTOMETRIC_INTERPRETATION).is_none_or(|kind| kind.starts_with("MONOCHROME"));
        if !is_grey || count(tags::SAMPLES_PER_PIXEL)?.is_some_and(|samples| samples != 1) {
            return Err(Error::unsupported("is a colour image, whose values are not the measured ones"));
        }
        let allocated = needed(tags::BITS_ALLOCATED)?;
        let sign = if count(tags::PIXEL_REPRESENTATION)? == Some(1) { "" } else { "u" };
        let element = Element::named(&format!("{sign}int{allocated}")).filter(|_| allocated <= 32);
        let element = element
            .ok_or_else(|| Error::unsupported(format!("has pixels of {allocated} bits; save it with 8, 16 or 32")))?;
        let bits = count(tags::BITS_STORED)?.filter(|bits| (1..allocated).contains(bits)).unwrap_or(allocated);
        Ok(Self { rows: needed(tags::ROWS)?, cols: needed(tags::COLUMNS)?, element, bits })
    }

    pub fn frame_bytes(self) -> u64 {
        u64::from(self.rows) * u64::from(self.cols) * self.element.size() as u64
    }
}

impl Slice {
    /// The frames of a file, of which there are none if it is no image.
    pub fn all_in(path: &Path) -> Result<Vec<Self>> {
        let (set, syntax) = DataSet::read(path)?;
        let Some(pixels) = &set.pixels else {
            // An image states its rows before its pixels.
            return if set.text(0, tags::ROWS).is_some() { Err(Error::cut_off()) } else { Ok(Vec::new()) };
        };
        let layout = PixelLayout::read(&set)?;
        let count = set.number(0, tags::NUMBER_OF_FRAMES)?.map_or(1, |count| count as u64).max(1);
        let series = SeriesId {
            number: set.number(0, tags::SERIES_NUMBER)?.unwrap_or(0.0) as i64,
            uid: set.text(0, tags::SERIES_INSTANCE_UID).unwrap_or_default(),
            is_localizer: set.text(0, tags::IMAGE_TYPE).is_some_and(|kind| kind.contains("LOCALIZER")),
        };
        // An older multi-frame file places only its first frame.
        let has_positions = count == 1 || set.places_each_frame();
        let slice = |(frame, stored)| {
            let orientation = set.numbers(frame, tags::IMAGE_ORIENTATION_PATIENT)?;
            let [a, b, c, d, e, f] = orientation.unwrap_or([1.0, 0.0, 0.0, 0.0, 1.0, 0.0]);
            let between = set.number(frame, tags::SPACING_BETWEEN_SLICES)?.filter(|&depth| depth != 0.0);
            Ok(Self {
                path: path.to_owned(),
                series: series.clone(),
                instance: set.number(frame, tags::INSTANCE_NUMBER)?.unwrap_or(0.0),
                layout,
                syntax,
                stored,
                is_compressed: matches!(pixels, Pixels::Fragments(_)),
                slope: set.number(frame, tags::RESCALE_SLOPE)?.filter(|&slope| slope != 0.0).unwrap_or(1.0),
                intercept: set.number(frame, tags::RESCALE_INTERCEPT)?.unwrap_or(0.0),
                padding: set.number(frame, tags::PIXEL_PADDING_VALUE)?,
                position: set.numbers(frame, tags::IMAGE_POSITION_PATIENT)?.filter(|_| has_positions),
                directions: [[a, b, c], [d, e, f]],
                // The distance between rows comes first.
                pixel: set.numbers(frame, tags::PIXEL_SPACING)?.map(|[height, width]| [width, height]),
                depth: between.or(set.number(frame, tags::SLICE_THICKNESS)?).map(f64::abs),
            })
        };
        frames(pixels, layout, count, InputFile::open(path)?.len())?.into_iter().enumerate().map(slice).collect()
    }
}

/// The stretches of a file that hold each of its frames.
fn frames(pixels: &Pixels, layout: PixelLayout, count: u64, file_len: u64) -> Result<Vec<Vec<Range<u64>>>> {
    match pixels {
        Pixels::Native(all) => {
            let len = layout.frame_bytes();
            if len.saturating_mul(count) > all.end.min(file_len).saturating_sub(all.start) {
                return Err(Error::cut_off());
            }
            let frame = |index: u64| all.start + index * len..all.start + (index + 1) * len;
            Ok((0..count).map(|index| vec![frame(index)]).collect())
        }
        Pixels::Fragments(all) if all.is_empty() || all.iter().any(|part| part.end > file_len) => Err(Error::cut_off()),
        Pixels::Fragments(all) if count == 1 => Ok(vec![all.clone()]),
        Pixels::Fragments(all) if count == all.len() as u64 => Ok(all.chunks(1).map(<[_]>::to_vec).collect()),
        Pixels::Fragments(all) => Err(Error::unsupported(format!(
            "its {count} frames are compressed in {} fragments; unpack the file first, for example with gdcmconv --raw",
            all.len()
        ))),
    }
}
