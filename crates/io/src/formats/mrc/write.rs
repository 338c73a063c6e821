//! Writes MRC2014: a header of 256 words, and then the sections, in this machine's byte order.
//!
//! MRC is right-handed and has no field for directions, so the rows of a volume are written last to first. The rows of projections
//! already rise along the rotation axis, and keep their order.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};

use super::Mrc;
use super::header::ANGSTROM;
use crate::Staged;
use crate::coding::Rescale;
use crate::element::Element;
use crate::element::sealed::Values;
use crate::encoder::{Encoder, Images, Outline, Writable};

const LABEL_LEN: usize = 80;

/// The bytes of MRC2014 are signed, so ours are stored less this, as IMOD stores its own.
const BYTE_SHIFT: u8 = 128;

impl Writable for Mrc {
    fn extensions(&self) -> &'static [&'static str] {
        &["mrc"]
    }

    fn holds_float64(&self) -> bool {
        false
    }

    fn start(&self, staged: &mut Staged, outline: Outline) -> io::Result<Box<dyn Encoder>> {
        let header = Header::new(outline)?;
        staged.file().write_all(&header.0)?;
        Ok(Box::new(Sections {
            header,
            can_seek: staged.temporary_path().is_some(),
            is_volume: outline.placement.is_some(),
            element: if outline.element == Element::U8 { Element::I8 } else { outline.element },
            cols: outline.stack()[2],
            images: Images::new(outline),
            statistics: Statistics::default(),
        }))
    }
}

struct Header([u8; 1024]);

impl Header {
    /// The numbers of the words are those of the standard, which counts from 1.
    fn new(outline: Outline) -> io::Result<Self> {
        let [nz, ny, nx] = outline.stack();
        let mut size = [0; 3];
        for (word, len) in size.iter_mut().zip([nx, ny, nz]) {
            *word = i32::try_from(len).map_err(io::Error::other)?;
        }
        let mode = match outline.element {
            Element::U8 => 0,
            Element::U16 => 6,
            _ => 2,
        };
        // Space group 1 is a volume, and 0 an image or a stack of them, whose cell is one section thick.
        let is_volume = outline.placement.is_some() && outline.shape.len() == 3;
        let sampling = [size[0], size[1], if is_volume { size[2] } else { 1 }];
        let mut header = Self([0; 1024]);
        header.put(1, &size);
        header.put(4, &[mode]);
        header.put(8, &sampling);
        header.put(14, &[90_f32; 3]);
        header.put(17, &[1, 2, 3]);
        header.put(23, &[i32::from(is_volume)]);
        header.put(28, &[20141]);
        header.put(53, b"MAP ");
        header.put(54, &[if cfg!(target_endian = "little") { 0x44_u8 } else { 0x11 }; 2]);
        // A maximum below the minimum, a mean below both and a negative deviation say that none is known yet.
        header.put(20, &[0_f32, -1.0, -2.0]);
        header.put(55, &[-1_f32]);
        if let Some(placement) = outline.placement {
            let cell = [0, 1, 2].map(|axis| f64::from(sampling[axis]) * placement.voxel[axis]);
            let [x, top, z] = placement.first_voxel([nz, ny, nx]);
            let origin = [x, top - (ny - 1) as f64 * placement.voxel[1], z];
            header.put(11, &cell.map(|length| (length / ANGSTROM) as f32));
            header.put(50, &origin.map(|length| (length / ANGSTROM) as f32));
        }
        let labels = labels(outline);
        header.put(56, &[labels.len() as i32]);
        header
            .put(57, String::from_iter(labels.iter().map(|label| format!("{label:LABEL_LEN$.LABEL_LEN$}"))).as_bytes());
        Ok(header)
    }

    fn put<T: bytemuck::Pod>(&mut self, word: usize, values: &[T]) {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        self.0[4 * (word - 1)..][..bytes.len()].copy_from_slice(bytes);
    }
}

/// MRC has no field for a window or a unit, so lines of text hold them.
fn labels(Outline { element, coding, .. }: Outline) -> Vec<String> {
    let mut labels = vec!["raysum".to_owned()];
    if let Some(Rescale { offset, slope }) = coding.rescale() {
        let offset = if element == Element::U8 { offset + f64::from(BYTE_SHIFT) * slope } else { offset };
        labels.push(format!("value = {offset:?} + {slope:?} * stored"));
    }
    labels.extend(coding.window.map(|[low, high]| format!("window = {low:?} {high:?}")));
    labels.extend(coding.unit().map(|unit| format!("unit = {unit}")));
    labels
}

struct Sections {
    header: Header,
    /// Whether the statistics can go into the header at the end, which they cannot in a pipe.
    can_seek: bool,
    is_volume: bool,
    /// As it is stored.
    element: Element,
    cols: usize,
    images: Images,
    statistics: Statistics,
}

impl Encoder for Sections {
    fn write(&mut self, file: &mut File, values: Values) -> io::Result<()> {
        let mut file = BufWriter::with_capacity(1 << 16, file);
        let mut stored = Vec::new();
        let mut numbers = Vec::new();
        self.images.add(values, |_, image| {
            let mut rows = Vec::from_iter(image.chunks(self.cols * self.element.size()));
            if self.is_volume {
                rows.reverse();
            }
            let shift = if self.element == Element::I8 { BYTE_SHIFT } else { 0 };
            for row in rows {
                stored.clear();
                stored.extend(row.iter().map(|byte| byte.wrapping_sub(shift)));
                self.element.decode(&stored, cfg!(target_endian = "big"), &mut numbers);
                self.statistics.add(&numbers);
                file.write_all(&stored)?;
            }
            Ok(())
        })?;
        file.flush()
    }

    fn finish(mut self: Box<Self>, file: &mut File) -> io::Result<()> {
        if !self.can_seek {
            return Ok(());
        }
        let Statistics { count, least, most, mean, squares } = self.statistics;
        self.header.put(20, &[least, most, mean].map(|value| value as f32));
        self.header.put(55, &[(squares / count).sqrt() as f32]);
        file.rewind()?;
        file.write_all(&self.header.0)
    }
}

/// Viewers set their contrast by these.
struct Statistics {
    count: f64,
    least: f64,
    most: f64,
    mean: f64,
    /// The sum of the squared differences from the mean.
    squares: f64,
}

impl Default for Statistics {
    fn default() -> Self {
        Self { count: 0.0, least: f64::INFINITY, most: f64::NEG_INFINITY, mean: 0.0, squares: 0.0 }
    }
}

impl Statistics {
    /// Joins the row's own mean and squares to those so far, which loses no digits to a large mean.
    fn add(&mut self, row: &[f64]) {
        let len = row.len() as f64;
        let row_mean = row.iter().sum::<f64>() / len;
        let row_squares: f64 = row.iter().map(|value| (value - row_mean).powi(2)).sum();
        let difference = row_mean - self.mean;
        let share = len / (self.count + len);
        self.squares += row_squares + difference.powi(2) * self.count * share;
        self.mean += difference * share;
        self.count += len;
        self.least = row.iter().copied().fold(self.least, f64::min);
        self.most = row.iter().copied().fold(self.most, f64::max);
    }
}
