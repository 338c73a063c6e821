//! ImageJ's description of a file: `name=value` lines on its first page.

use super::hyperstack::{self, Axis, Plane};
use crate::images::{ImageFile, not_grey};
use crate::{Error, Result, units};

struct Settings<'a>(&'a str);

impl Settings<'_> {
    fn text(&self, name: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('=')).map(str::trim)
    }

    fn count(&self, name: &str) -> usize {
        self.text(name).and_then(|count| count.parse().ok()).unwrap_or(1).max(1)
    }
}

/// `pixel_lengths` are those of the first page's resolution tags.
pub(super) fn apply(
    description: &str,
    pixel_lengths: Option<[f64; 2]>,
    file_len: u64,
    file: &mut ImageFile,
) -> Result<()> {
    let settings = Settings(description);
    // These are the units of the windows that raysum writes. ImageJ's own signed integers start at −32768.
    let is_window = matches!(settings.text("vunit"), Some("1/mm" | "HU")) && settings.text("c0") != Some("-32768.0");
    if let [Some("0"), Some(offset), Some(slope)] = ["cf", "c0", "c1"].map(|name| settings.text(name))
        && is_window
    {
        file.doubts
            .push(format!("the file's integers stand for {offset} + {slope} times their value, which is not applied"));
    } else if settings.text("cf").is_some() {
        let message = "holds values that ImageJ calibrates, as it does signed 16-bit ones; there, make the type 32-bit and save it again";
        return Err(Error::unsupported(message));
    }
    apply_units(&settings, pixel_lengths, file);
    // Past 4 GiB, ImageJ describes only the first image, and the others follow it.
    if let [first] = file.pages[..]
        && let Some(pages) = hyperstack::following(first, settings.count("images"), file_len)?
    {
        file.pages = pages;
    }
    let axes = [('c', "channels"), ('z', "slices"), ('t', "frames")];
    let axes = axes.map(|(letter, name)| Axis { letter, len: settings.count(name) });
    let count = file.pages.len();
    if hyperstack::plane_count(&axes) == Some(count) {
        file.parts = hyperstack::split("", &axes, (0..count).map(|page| Plane { number: page, page }));
    } else if ![1, settings.count("images")].contains(&settings.count("channels")) {
        return Err(not_grey());
    } else {
        file.is_incomplete = settings.count("images") > count;
    }
    Ok(())
}

fn apply_units(settings: &Settings, pixel_lengths: Option<[f64; 2]>, file: &mut ImageFile) {
    let Some(unit) = settings.text("unit").filter(|unit| !["", "pixel", "pixels"].contains(unit)) else { return };
    let [x, y] = pixel_lengths.unwrap_or([1.0; 2]);
    // ImageJ leaves out a depth of 1, and a unit that is the same as that of x.
    let z = settings.text("spacing").and_then(|z| z.parse().ok()).map_or(1.0, f64::abs);
    let names = [unit, settings.text("yunit").unwrap_or(unit), settings.text("zunit").unwrap_or(unit)];
    if let [Some(x_unit), Some(y_unit), Some(z_unit)] = names.map(units::millimetres) {
        // ImageJ takes the dots per inch of any picture for its scale, and saves them so.
        let is_for_print =
            x_unit == units::INCH && units::pixel_size([1.0 / (x_unit * x), 1.0 / (y_unit * y)]).is_none();
        file.voxel = (!is_for_print).then_some([x_unit * x, y_unit * y, z_unit * z]);
    } else {
        file.voxel = None;
        file.doubts
            .push(format!("the size of a pixel or voxel is not applied, since its units {names:?} are not known"));
    }
}
