//! NeXus NXtomo: one stack of frames, and an `image_key` that says which is a projection, a flat field or a dark one.

use super::{Acquisition, choose, in_degrees};
use crate::{Entry, Error, ErrorKind, Result, Source};

const PROJECTION: f64 = 0.0;
const FLAT: f64 = 1.0;
const DARK: f64 = 2.0;

/// Each entry's group and the key of its frames. The detector's own come first, before the links to them.
fn scans(source: &Source, key: Option<&str>) -> Vec<(String, String)> {
    let mut groups = source.groups_with("image_key");
    groups.retain(|group| source.find(&format!("{group}data")).is_some());
    groups.sort_by_key(|group| (key != Some(&format!("{group}data")), !group.contains("instrument/")));
    let mut scans: Vec<(String, String)> = Vec::new();
    for group in groups {
        let parent = group.trim_end_matches('/').rfind('/').map_or("", |end| &group[..=end]);
        let entry = parent.strip_suffix("instrument/").unwrap_or(parent);
        if scans.iter().all(|(other, _)| other != entry) {
            scans.push((entry.to_owned(), format!("{group}data")));
        }
    }
    let is_declared = |(entry, _): &(String, String)| {
        source.find(&format!("{entry}definition")).and_then(Entry::text) == Some("NXtomo")
    };
    if scans.iter().any(is_declared) && scans.iter().all(|(_, data)| key != Some(data)) {
        scans.retain(is_declared);
    }
    scans
}

pub(super) fn read(source: &mut Source, key: Option<&str>) -> Result<Option<Acquisition>> {
    let Some((entry, data)) = choose(scans(source, key), key)? else { return Ok(None) };
    let (frames, detector) = (source.select(Some(&data))?, &data[..data.len() - "data".len()]);
    let count = frames.shape.first().copied().unwrap_or(0);
    // This variant marks with −1 the frames that were taken again to check the alignment.
    let keys = source.first_of(detector, &["image_key_control", "image_key"]).unwrap_or_default();
    let kinds = source.read::<f64>(&keys)?;
    if kinds.len() != count || frames.shape.len() < 2 {
        let message =
            format!("{} has {} values for {count} frames; the scan may not have finished", keys.key, kinds.len());
        return Err(Error::new(ErrorKind::Shape, message));
    }
    let of_kind = |kind: f64| (0..count).filter(|&frame| kinds[frame] == kind).collect::<Vec<_>>();
    let picked = |kind: f64| Some(of_kind(kind)).filter(|picks| !picks.is_empty()).map(|picks| frames.picked(picks));
    let mut scan = Acquisition {
        layout: Some("NXtomo"),
        projections: picked(PROJECTION)
            .ok_or_else(|| Error::malformed(format!("{} marks no frame as a projection", keys.key)))?,
        flats: picked(FLAT),
        darks: picked(DARK),
        ..Acquisition::default()
    };
    scan.are_counts = scan.flats.is_some() || frames.dtype.contains("int");
    if let Some(stored) = source.first_of(&entry, &["sample/rotation_angle", "data/rotation_angle"]) {
        let angles = source.angles(&stored, &mut scan.doubts)?;
        scan.setup.angles = in_degrees(if angles.len() == count {
            of_kind(PROJECTION).iter().map(|&i| angles[i]).collect()
        } else {
            angles
        });
    }
    let size = |axis: &str| {
        let name = format!("{axis}_pixel_size");
        source.length(&entry, &[&format!("sample/{name}")]).or(source.length(detector, &[&name]))
    };
    scan.setup.pitch = [size("x"), size("y")].into_iter().map_while(|size| size).collect();
    // The layout does not say which way a cone turns, so its distances alone do not make one.
    if let Some((sod, behind)) =
        source.length(&entry, &["instrument/source/distance"]).zip(source.length(detector, &["distance"]))
        && behind > 0.05 * sod
    {
        let sdd = sod + behind;
        scan.doubts.push(format!(
            "the file's distances, SOD {sod} mm and SDD {sdd} mm, suggest a cone beam, but are not applied"
        ));
    }
    Ok(Some(scan))
}
