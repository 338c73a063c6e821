//! A picture, and the ways to arrange and save it.

use std::io::{self, Write};

use crate::{Result, memory};

/// Pixels between neighbouring panels.
pub(super) const GAP: usize = 4;

/// An 8-bit grey picture.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Picture {
    pub(super) width: usize,
    pub(super) height: usize,
    pub(super) pixels: Vec<u8>,
}

impl Picture {
    /// Joins panels from left to right, aligned at the top, on black.
    pub fn side_by_side(panels: &[Self]) -> Result<Self> {
        let width: usize = panels.iter().map(|panel| panel.width + GAP).sum();
        let height = panels.iter().map(|panel| panel.height).max().unwrap_or(0);
        let mut joined = Self::black(width.saturating_sub(GAP), height)?;
        let mut left = 0;
        for panel in panels {
            joined.paste(panel, left, 0);
            left += panel.width + GAP;
        }
        Ok(joined)
    }

    /// Draws each pixel as a square of `factor` by `factor` pixels.
    pub fn enlarged(&self, factor: usize) -> Result<Self> {
        let width = self.width.saturating_mul(factor);
        let height = self.height.saturating_mul(factor);
        let mut large = Self::black(width, height)?;
        for (i, pixel) in large.pixels.iter_mut().enumerate() {
            *pixel = self.pixels[i / width / factor * self.width + i % width / factor];
        }
        Ok(large)
    }

    /// Writes the picture as an 8-bit grey PNG file.
    pub fn write_png(&self, file: impl Write) -> io::Result<()> {
        self.write_titled_png(file, None)
    }

    /// The same with a Latin-1 title, which comes right after the file's header.
    pub fn write_titled_png(&self, file: impl Write, title: Option<&str>) -> io::Result<()> {
        let side = |len: usize| u32::try_from(len).map_err(io::Error::other);
        let mut encoder = png::Encoder::new(file, side(self.width)?, side(self.height)?);
        encoder.set_color(png::ColorType::Grayscale);
        encoder.set_depth(png::BitDepth::Eight);
        title.map_or(Ok(()), |title| encoder.add_text_chunk("Title".into(), title.into()))?;
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&self.pixels)?;
        Ok(writer.finish()?)
    }

    pub(super) fn black(width: usize, height: usize) -> Result<Self> {
        Ok(Self { width, height, pixels: memory::filled("the picture", &[height, width], 0)? })
    }

    pub(super) fn paste(&mut self, panel: &Self, left: usize, top: usize) {
        for row in 0..panel.height {
            let from = &panel.pixels[row * panel.width..][..panel.width];
            self.pixels[(top + row) * self.width + left..][..panel.width].copy_from_slice(from);
        }
    }
}
