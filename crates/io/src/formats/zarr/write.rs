//! Writes OME-Zarr 0.4, which lies in version 2 of Zarr. More viewers read it than read 0.5.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use serde_json::{Value as Json, json};

use super::pyramid::{Extent, Level};
use crate::bundle::STORE_MARK;
use crate::coding::Rescale;
use crate::element::sealed::Values;
use crate::encoder::{Encoder, Images, Outline};

/// Raised when a field under [`STORE_MARK`] is removed or changes its meaning.
const VERSION: u32 = 1;

pub(super) struct Writer {
    images: Images,
    finest: Level,
}

/// The levels of an array's pyramid.
pub(super) fn extents(outline: Outline) -> Vec<Extent> {
    let mut extents = Extent::pyramid(outline.stack(), voxel(outline));
    // Means over several projections would mean nothing.
    extents.truncate(if outline.placement.is_some() { usize::MAX } else { 1 });
    extents
}

impl Writer {
    /// Writes all the metadata into an empty folder.
    pub fn create(root: &Path, outline: Outline) -> io::Result<Self> {
        let extents = extents(outline);
        save(&root.join(".zgroup"), &json!({ "zarr_format": 2 }))?;
        save(&root.join(".zattrs"), &group_attributes(outline, &extents))?;
        let mut coarser = None;
        for (number, &extent) in extents.iter().enumerate().rev() {
            let folder = root.join(number.to_string());
            fs::create_dir(&folder)?;
            save(&folder.join(".zarray"), &array(outline, extent))?;
            save(&folder.join(".zattrs"), &array_attributes(outline))?;
            let is_2d = outline.shape.len() == 2;
            coarser =
                Some(Box::new(Level { folder, extent, element: outline.element, is_2d, coarser, sums: Vec::new() }));
        }
        let finest = *coarser.ok_or_else(|| io::Error::other("the pyramid has no level"))?;
        Ok(Self { images: Images::new(outline), finest })
    }
}

impl Encoder for Writer {
    fn write(&mut self, _: &mut File, values: Values) -> io::Result<()> {
        self.images.add(values, |slice, image| self.finest.add(slice, image))
    }
}

fn save(path: &Path, value: &Json) -> io::Result<()> {
    fs::write(path, format!("{value:#}\n"))
}

/// The size of a voxel along `[slices, rows, cols]`.
fn voxel(outline: Outline) -> [f64; 3] {
    let [x, y, z] = outline.placement.map_or([1.0; 3], |placement| placement.voxel);
    [z, y, x]
}

/// Of a list for `[slices, rows, cols]`, the items for the axes that the array has.
fn own<T: Clone>(outline: Outline, items: [T; 3]) -> Vec<T> {
    items[3 - outline.shape.len()..].to_vec()
}

fn array(outline: Outline, extent: Extent) -> Json {
    let order = match outline.element.size() {
        1 => '|',
        _ if cfg!(target_endian = "little") => '<',
        _ => '>',
    };
    json!({
        "zarr_format": 2,
        "shape": own(outline, extent.shape),
        "chunks": own(outline, extent.chunk()),
        "dtype": format!("{order}{}", outline.element.code()),
        "compressor": null,
        "filters": null,
        // xarray would take any number here to mark missing values.
        "fill_value": null,
        "order": "C",
        "dimension_separator": "/",
    })
}

/// These follow the CF conventions, by which xarray turns integers back into values.
fn array_attributes(outline: Outline) -> Json {
    let mut attributes = json!({ "_ARRAY_DIMENSIONS": own(outline, ["z", "y", "x"]) });
    if let Some(Rescale { offset, slope }) = outline.coding.rescale() {
        attributes["scale_factor"] = slope.into();
        attributes["add_offset"] = offset.into();
    }
    if let Some(unit) = outline.coding.unit() {
        attributes["units"] = unit.into();
    }
    attributes
}

fn group_attributes(outline: Outline, extents: &[Extent]) -> Json {
    let axes = ["z", "y", "x"].map(|name| match outline.placement {
        Some(_) => json!({ "name": name, "type": "space", "unit": "millimeter" }),
        None => json!({ "name": name, "type": "space" }),
    });
    let datasets = Vec::from_iter(extents.iter().enumerate().map(|(number, &extent)| {
        json!({ "path": number.to_string(), "coordinateTransformations": transformations(outline, extent) })
    }));
    let coding = outline.coding;
    let mut attributes = json!({
        "multiscales": [{ "version": "0.4", "name": "", "type": "mean", "axes": own(outline, axes), "datasets": datasets }],
        STORE_MARK: { "version": VERSION, "window": coding.window, "unit": coding.unit() },
    });
    if let Some(window) = coding.window {
        // The range that a viewer shows is in stored values.
        let [low, high] = coding
            .rescale()
            .map_or(window, |Rescale { offset, slope }| window.map(|end| ((end - offset) / slope).round()));
        let window = json!({ "min": low, "max": high, "start": low, "end": high });
        let channel = json!({ "label": "attenuation", "color": "FFFFFF", "active": true, "window": window });
        attributes["omero"] = json!({ "version": "0.4", "channels": [channel], "rdefs": { "model": "greyscale" } });
    }
    attributes
}

/// The size of a level's voxels, and the centre of its first. As in any image the second axis runs down the rows, so it is our −y.
fn transformations(outline: Outline, extent: Extent) -> Json {
    let fine = voxel(outline);
    let [x, y, z] = outline.placement.map_or([0.0; 3], |placement| placement.first_voxel(outline.stack()));
    let first = [z, -y, x];
    let scale = [0, 1, 2].map(|axis| fine[axis] * extent.factors[axis] as f64);
    let translation = [0, 1, 2].map(|axis| first[axis] + (scale[axis] - fine[axis]) / 2.0);
    json!([
        { "type": "scale", "scale": own(outline, scale) },
        { "type": "translation", "translation": own(outline, translation) },
    ])
}
