//! Many labelled pictures on one sheet.

use super::Picture;
use super::canvas::GAP;
use super::label::render;
use crate::Result;

/// A smaller picture is enlarged to about this many pixels across.
const LEAST_SIDE: usize = 256;

/// A label grows by its own size for each so many pixels of the picture's width, to stay legible when the whole sheet is in view.
const WIDTH_PER_SIZE: usize = 300;

impl Picture {
    /// Lays pictures out in rows, on a sheet that is a little wider than high, each below its Latin-1 label. None loses a pixel.
    pub fn sheet(panels: &[(String, Self)]) -> Result<Self> {
        let tiles = panels.iter().map(|(label, picture)| tile(label, picture)).collect::<Result<Vec<_>>>()?;
        let width = tiles.iter().map(|tile| tile.width + GAP).max().unwrap_or(GAP);
        let height = tiles.iter().map(|tile| tile.height + GAP).max().unwrap_or(GAP);
        let rows = tiles.len().isqrt().max(1);
        let cols = tiles.len().div_ceil(rows).max(1);
        let mut sheet = Self::black(cols * width - GAP, rows * height - GAP)?;
        for (place, tile) in tiles.iter().enumerate() {
            sheet.paste(tile, place % cols * width, place / cols * height);
        }
        Ok(sheet)
    }
}

fn tile(label: &str, picture: &Picture) -> Result<Picture> {
    let picture = picture.enlarged(LEAST_SIDE.div_ceil(picture.width.max(picture.height).max(1)))?;
    let label = render(label)?.enlarged((picture.width / WIDTH_PER_SIZE).max(1))?;
    picture.below(&label)
}
