//! The means of some images over small patches that lie wholly in the material, or wholly in air.

use crate::num::{total, vector};
use crate::{Real, Result, Workspace};

/// The number of images.
pub const TERMS: usize = 3;
/// The side of the tiles, each of which may have a patch of air and one of material. Their means have little noise, which would
/// otherwise draw a fit towards the coefficients that cancel it.
const TILE: usize = 6;
/// The pixels on each side of a border that its blur may reach.
const MARGIN: usize = 3;
/// The weight of all air, over that of all material. Air shows the streaks between parts, and also scatter, which no polynomial undoes.
const AIR: f64 = 0.25;

pub struct Patch {
    pub is_material: bool,
    /// In pixels.
    pub area: f64,
    /// Its area, scaled in air to make up [`AIR`].
    pub weight: f64,
    pub means: [f64; TERMS],
}

/// The pixels of one patch, and then the sum of each image over them.
type Sums<T> = [T; 1 + TERMS];

pub struct Patches<'a, T> {
    side: usize,
    images: [&'a [T]; TERMS],
    /// For each tile, those of its air and those of its material.
    sums: &'a mut [[Sums<T>; 2]],
    air_weight: f64,
    /// As large as an image.
    combined: &'a mut [T],
    /// One slice.
    spare: &'a mut [T],
}

impl<'a, T: Real> Patches<'a, T> {
    pub fn scratch_len(side: usize, slices: usize) -> usize {
        let spare = side.saturating_mul(side);
        total([Self::sums_len(side, slices), spare.saturating_mul(slices), spare])
    }

    fn sums_len(side: usize, slices: usize) -> usize {
        side.div_ceil(TILE).saturating_pow(2).saturating_mul(slices).saturating_mul(2 * (1 + TERMS))
    }

    pub fn new<'w: 'a>(side: usize, images: [&'a [T]; TERMS], mut work: Workspace<'w, T>) -> Result<Self> {
        let slices = images[0].len() / (side * side);
        work.require(Self::scratch_len(side, slices))?;
        let sums = work.take(Self::sums_len(side, slices))?.as_chunks_mut().0.as_chunks_mut().0;
        let combined = work.take(images[0].len())?;
        Ok(Self { side, images, sums, air_weight: 0.0, combined, spare: work.take(side * side)? })
    }

    /// Makes the patches anew, from the sum of the images with these coefficients. Returns the material's level in it, if it has mass.
    pub fn segment(&mut self, coefficients: [f64; TERMS]) -> Option<f64> {
        let side = self.side;
        let coefficients = coefficients.map(T::of);
        for (pixel, value) in self.combined.iter_mut().enumerate() {
            let terms = self.images.iter().zip(coefficients).map(|(image, coefficient)| coefficient * image[pixel]);
            *value = if is_in_field(side, pixel) { terms.fold(T::zero(), |sum, term| sum + term) } else { T::zero() };
        }
        self.box_mean(1);
        let level = level_of_half_mass(self.combined)?;
        self.combined.iter_mut().for_each(|value| *value = T::of(f64::from(value.wide() > level / 2.0)));
        self.box_mean(MARGIN);

        let tiles = side.div_ceil(TILE);
        self.sums.fill([[T::zero(); 1 + TERMS]; 2]);
        for (pixel, share) in self.combined.iter().map(|share| share.wide()).enumerate() {
            // One stray pixel in the window is noise, and no border.
            if is_in_field(side, pixel) && !(0.03..0.97).contains(&share) {
                let tile = (pixel / (side * side) * tiles + pixel / side % side / TILE) * tiles + pixel % side / TILE;
                let [area, sums @ ..] = &mut self.sums[tile][usize::from(share > 0.5)];
                *area += T::one();
                sums.iter_mut().zip(self.images).for_each(|(sum, image)| *sum += image[pixel]);
            }
        }
        let [air, material] = [0, 1].map(|kind| self.sums.iter().map(|tile| tile[kind][0].wide()).sum::<f64>());
        self.air_weight = (AIR * material / air.max(1.0)).min(1.0);
        Some(level)
    }

    /// Replaces each pixel of the combined image by the mean of those within `reach` along both axes.
    fn box_mean(&mut self, reach: usize) {
        let side = self.side;
        let transposed_mean = |from: &[T], to: &mut [T]| {
            for (row, line) in from.chunks(side).enumerate() {
                for col in 0..side {
                    let window = &line[col.saturating_sub(reach)..(col + reach + 1).min(side)];
                    to[col * side + row] =
                        window.iter().fold(T::zero(), |sum, &value| sum + value) / T::of_index(window.len());
                }
            }
        };
        for slice in self.combined.chunks_mut(side * side) {
            transposed_mean(slice, self.spare);
            transposed_mean(self.spare, slice);
        }
    }

    /// A sliver of a tile is too noisy to count.
    fn patch(&self, tile: usize, is_material: bool) -> Option<Patch> {
        let [area, sums @ ..] = self.sums[tile][usize::from(is_material)].map(T::wide);
        let weight = if is_material { area } else { area * self.air_weight };
        (area >= TILE as f64).then(|| Patch { is_material, area, weight, means: sums.map(|sum| sum / area) })
    }

    pub fn iter(&self) -> impl Iterator<Item = Patch> {
        (0..self.sums.len()).flat_map(|tile| [false, true].map(|is_material| self.patch(tile, is_material))).flatten()
    }

    pub fn material_count(&self) -> usize {
        self.iter().filter(|patch| patch.is_material).count()
    }

    /// The squares of four patches of the material, each in reading order.
    pub fn squares(&self) -> impl Iterator<Item = [Patch; 4]> {
        let tiles = self.side.div_ceil(TILE);
        let square = move |last: usize| {
            let [a, b, c, d] = [tiles + 1, tiles, 1, 0].map(|back| self.patch(last - back, true));
            Some([a?, b?, c?, d?])
        };
        (0..self.sums.len())
            .filter(move |tile| tile % tiles > 0 && !(tile / tiles).is_multiple_of(tiles))
            .filter_map(square)
    }

    /// The pairs of patches of one kind that lie side by side.
    pub fn neighbours(&self) -> impl Iterator<Item = [Patch; 2]> {
        let tiles = self.side.div_ceil(TILE);
        let pair =
            |tile: usize, is_material: bool| Some([self.patch(tile - 1, is_material)?, self.patch(tile, is_material)?]);
        (0..self.sums.len())
            .filter(move |tile| tile % tiles > 0)
            .flat_map(move |tile| [pair(tile, false), pair(tile, true)])
            .flatten()
    }
}

/// Whether a pixel lies within the inscribed circle, and clear of the bright ring that any offset of the data draws there.
fn is_in_field(side: usize, pixel: usize) -> bool {
    let [x, y] = [pixel % side, pixel / side % side].map(|index| (2 * index + 1) as f64 / side as f64 - 1.0);
    x * x + y * y < 0.96 * 0.96
}

/// The value above which half of an image's sum lies. Noise adds nothing to the sum, so a small object in much air has its own level.
fn level_of_half_mass<T: Real>(image: &[T]) -> Option<f64> {
    let mass_above = |level: f64| image.iter().map(|value| value.wide()).filter(|&value| value > level).sum::<f64>();
    let half = Some(mass_above(f64::MIN) / 2.0).filter(|half| half.is_normal() && *half > 0.0)?;
    let mut low = 0.0;
    let mut high = vector::max_abs(image);
    for _ in 0..12 {
        let middle = (low + high) / 2.0;
        if mass_above(middle) > half { low = middle } else { high = middle }
    }
    Some(high)
}
