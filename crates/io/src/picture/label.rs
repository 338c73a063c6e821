//! Text drawn with a bitmap font.

use std::convert::Infallible;

use embedded_graphics::mono_font::{MonoTextStyle, iso_8859_1::FONT_9X18};
use embedded_graphics::pixelcolor::Gray8;
use embedded_graphics::prelude::*;
use embedded_graphics::text::{Baseline, Text};

use super::Picture;
use crate::Result;

const MARGIN: usize = 4;

impl Picture {
    /// Adds Latin-1 text above the picture, which is widened if the text needs it.
    pub fn labelled(&self, text: &str) -> Result<Self> {
        self.below(&render(text)?)
    }

    pub(super) fn below(&self, label: &Self) -> Result<Self> {
        let width = self.width.max(label.width);
        let mut both = Self::black(width, label.height + self.height)?;
        both.paste(label, (width - label.width) / 2, 0);
        both.paste(self, (width - self.width) / 2, label.height);
        Ok(both)
    }
}

/// White text on black, with a margin.
pub(super) fn render(text: &str) -> Result<Picture> {
    let style = MonoTextStyle::new(&FONT_9X18, Gray8::WHITE);
    let corner = Point::new(MARGIN as i32, MARGIN as i32);
    let text = Text::with_baseline(text, corner, style, Baseline::Top);
    let Size { width, height } = text.bounding_box().size;
    let picture = Picture::black(width as usize + 2 * MARGIN, height as usize + 2 * MARGIN)?;
    let mut canvas = Canvas(picture);
    let Ok(_) = text.draw(&mut canvas);
    Ok(canvas.0)
}

/// Keeps the font crate's traits out of the public interface.
struct Canvas(Picture);

impl OriginDimensions for Canvas {
    fn size(&self) -> Size {
        Size::new(self.0.width as u32, self.0.height as u32)
    }
}

impl DrawTarget for Canvas {
    type Color = Gray8;
    type Error = Infallible;

    fn draw_iter<I>(&mut self, pixels: I) -> std::result::Result<(), Infallible>
    where
        I: IntoIterator<Item = Pixel<Gray8>>,
    {
        let bounds = self.bounding_box();
        for Pixel(at, color) in pixels.into_iter().filter(|pixel| bounds.contains(pixel.0)) {
            self.0.pixels[at.y as usize * self.0.width + at.x as usize] = color.luma();
        }
        Ok(())
    }
}
