//! What the attributes of a group say of its arrays, in versions 0.1 to 0.5 of OME-Zarr.

use serde_json::Value as Json;

use crate::entry::DERIVED;
use crate::{Entry, units};

/// One level of an image's pyramid.
pub(super) struct Level<'a> {
    image: &'a Json,
    dataset: &'a Json,
    is_finest: bool,
    /// Whether the image holds the labels of a segmentation.
    is_label: bool,
}

impl<'a> Level<'a> {
    /// The level at a `path` within a group that has these attributes, if there is one.
    pub fn find(attributes: &'a Json, path: &str) -> Option<Self> {
        // Version 0.5 keeps everything under one key.
        let attributes = attributes.get("ome").unwrap_or(attributes);
        attributes["multiscales"].as_array()?.iter().find_map(|image| {
            let datasets = image["datasets"].as_array()?;
            let number = datasets
                .iter()
                .position(|own| own["path"].as_str().is_some_and(|own| own.trim_matches('/') == path))?;
            let is_label = attributes.get("image-label").is_some();
            Some(Self { image, dataset: &datasets[number], is_finest: number == 0, is_label })
        })
    }

    /// Gives an entry its voxel. `axes` are the stored axes that the entry keeps.
    pub fn apply(&self, axes: &[usize], entry: &mut Entry) {
        if !self.is_finest || self.is_label {
            entry.attributes.push((DERIVED.into(), String::new()));
        }
        let described = |axis: usize| &self.image["axes"][axis];
        if axes.iter().zip(&entry.shape).any(|(&axis, &len)| len > 1 && described(axis)["type"] == "channel") {
            entry.doubts.push("the file has an axis of channels, which is taken as one of views or of space".into());
        }
        let names = Vec::from_iter(axes.iter().filter_map(|&axis| described(axis)["name"].as_str()));
        if names.contains(&"x") && names.contains(&"y") && !names.ends_with(&["y", "x"]) {
            entry
                .doubts
                .push(format!("the file's order of axes {names:?} is not applied: they are taken as they are stored"));
        }
        let mut sizes = Vec::new();
        for &axis in axes.iter().rev().take(3).take_while(|&&axis| described(axis)["type"] == "space") {
            let Some(name) = described(axis)["unit"].as_str() else {
                let doubt = "the file's scale is not applied, since its axes have no unit";
                entry.doubts.extend((self.scale(axis) != 1.0).then(|| doubt.into()));
                break;
            };
            let Some(unit) = units::millimetres(name) else {
                let doubt =
                    format!("the size of a pixel or voxel is not applied, since its unit {name:?} is not known");
                entry.doubts.push(doubt);
                return;
            };
            let scale = self.scale(axis);
            if scale < 0.0 {
                entry
                    .doubts
                    .push("the file's negative scale is not applied: its axes are taken as they are stored".into());
            }
            sizes.push(unit * scale.abs());
        }
        if let [x, y, ..] = sizes[..] {
            entry.voxel = Some([x, y, sizes[sizes.len() - 1]]);
            entry.doubts.extend(self.place_doubt(axes, &entry.shape));
        }
    }

    /// The level's own transformations come first, and then those of the whole image.
    fn transformations(&self) -> impl Iterator<Item = &'a Json> {
        [self.dataset, self.image]
            .into_iter()
            .filter_map(|owner| owner["coordinateTransformations"].as_array())
            .flatten()
    }

    fn scale(&self, axis: usize) -> f64 {
        self.transformations().filter_map(|step| step["scale"][axis].as_f64()).product()
    }

    /// Where a fractional index along an axis lies.
    fn position(&self, axis: usize, index: f64) -> f64 {
        self.transformations().fold(index, |position, step| {
            position * step["scale"][axis].as_f64().unwrap_or(1.0) + step["translation"][axis].as_f64().unwrap_or(0.0)
        })
    }

    /// Programs that know no place for a volume put its corner at the origin. A coarse level may be off by part of its own voxel.
    fn place_doubt(&self, axes: &[usize], shape: &[usize]) -> Option<String> {
        let is_far = |axis: usize, index: f64| self.position(axis, index).abs() > 0.5 * self.scale(axis).abs();
        let is_cornered = axes.iter().all(|&axis| !is_far(axis, 0.0));
        let is_centred = axes.iter().zip(shape).all(|(&axis, &len)| !is_far(axis, (len as f64 - 1.0) / 2.0));
        (!is_cornered && !is_centred)
            .then(|| "the file's translation moves its centre from the origin, which is not applied".into())
    }
}
