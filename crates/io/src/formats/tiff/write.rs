//! The directories of the TIFF files that are written.

use std::io::{self, Cursor};

use tiff::TiffResult;
use tiff::encoder::{Rational, TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::{SampleFormat, Tag};

use crate::coding::Rescale;
use crate::element::Element;
use crate::encoder::Outline;
use crate::{Placement, memory};

/// All that comes before the pixels of a stack in this machine's order. ImageJ reads only the first directory and expects the images
/// in one piece, so every directory goes first. It is BigTIFF if it passes 4 GiB. `more` are further lines for the description.
pub(super) fn header(outline: Outline, more: &str) -> io::Result<Vec<u8>> {
    let shape = outline.stack();
    let size = outline.element.size();
    let is_big = memory::count(&shape) * size as u128 + 256 * (shape[0] as u128 + 4) > u128::from(u32::MAX);
    let write = if is_big { directories::<TiffKindBig> } else { directories::<TiffKindStandard> };
    let description = description(outline) + more;
    let start = write(outline, &description, 0).map_err(io::Error::other)?.len().next_multiple_of(64);
    let mut header = write(outline, &description, start as u64).map_err(io::Error::other)?;
    header.resize(start, 0);
    Ok(header)
}

/// ImageJ's description.
fn description(outline: Outline) -> String {
    let [count, ..] = outline.stack();
    let mut description = format!("ImageJ=1.11a\nimages={count}\nslices={count}\n");
    if let Some(Placement { voxel: [_, _, z], .. }) = outline.placement {
        description += &format!("unit=mm\nspacing={z}\n");
    }
    match (outline.coding.rescale(), outline.coding.window) {
        // Its calibration function number 0 is a straight line.
        (Some(Rescale { offset, slope }), _) => description += &format!("cf=0\nc0={offset:?}\nc1={slope:?}\n"),
        // This is the range that it shows.
        (None, Some([low, high])) => description += &format!("min={low:?}\nmax={high:?}\n"),
        (None, None) => {}
    }
    description.extend(outline.coding.unit().map(|unit| format!("vunit={unit}\n")));
    description
}

fn directories<K: TiffKind>(outline: Outline, description: &str, start: u64) -> TiffResult<Vec<u8>> {
    let Outline { element, placement, .. } = outline;
    let [count, rows, cols] = outline.stack();
    let size = element.size();
    let sample_format =
        if matches!(element, Element::F32 | Element::F64) { SampleFormat::IEEEFP } else { SampleFormat::Uint };
    let page_len = (rows * cols * size) as u64;
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::<_, K>::new_generic(&mut bytes)?;
    for page in 0..count as u64 {
        let mut directory = encoder.image_directory()?;
        for (tag, len) in [(Tag::ImageWidth, cols), (Tag::ImageLength, rows), (Tag::RowsPerStrip, rows)] {
            directory.write_tag(tag, u32::try_from(len)?)?;
        }
        directory.write_tag(Tag::BitsPerSample, 8 * size as u16)?;
        directory.write_tag(Tag::SampleFormat, sample_format.to_u16())?;
        for tag in [Tag::Compression, Tag::PhotometricInterpretation, Tag::SamplesPerPixel, Tag::ResolutionUnit] {
            directory.write_tag(tag, 1_u16)?;
        }
        directory.write_tag(Tag::StripOffsets, K::convert_offset(start + page * page_len)?)?;
        directory.write_tag(Tag::StripByteCounts, K::convert_offset(page_len)?)?;
        for (tag, size) in [Tag::XResolution, Tag::YResolution].into_iter().zip(placement.map_or([1.0; 3], |p| p.voxel))
        {
            // Pixels over their length, with as many digits as a signed word holds.
            let pixels = 10_f64.powi((2e9 / size).log10().floor().clamp(0.0, 9.0) as i32);
            directory.write_tag(tag, Rational { n: pixels as u32, d: ((size * pixels).round() as u32).max(1) })?;
        }
        if page == 0 {
            directory.write_tag(Tag::ImageDescription, description)?;
        }
        directory.finish()?;
    }
    Ok(bytes.into_inner())
}
