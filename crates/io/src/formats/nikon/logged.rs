//! The angles that the scanner logged, beside those of its header.

use std::fs;
use std::path::{Path, PathBuf};

use crate::scanner::folder_of;
use crate::{AngleValues, GeometryFile, angle_text, names, nikon_angles, text};

/// Takes the angles of the scan's own list where the header's even ones do not describe it, as after a scan by the golden angle.
///
/// A list that is everywhere within a step of the header is passed over, since it holds only readings of a moving stage.
pub(super) fn apply(header: &Path, stated: &mut GeometryFile) -> Option<()> {
    let values = &mut stated.setup.angles.as_mut()?.values;
    let AngleValues::Even { start, step, count: Some(count) } = *values else { return None };
    let path = find_list(header)?;
    let listed = angle_text::parse_cells(&nikon_angles::column(&path, &text::read(&path).ok()?)?).ok()?;
    let mut angles = nikon_angles::in_our_sense(&listed, start);
    if !(count..=count.saturating_add(1)).contains(&angles.len()) {
        return None;
    }
    angles.truncate(count);
    let departure = |(view, angle): (usize, &f64)| nikon_angles::distance(angle - angles[0], step * view as f64);
    let farthest = angles.iter().enumerate().map(departure).fold(0.0, f64::max);
    if farthest > step.abs() {
        let name = names::to_text(path.file_name()?);
        stated.doubts.push(format!(
            "the angles are taken from {name}, which is up to {farthest:.2} degrees from the header's even steps"
        ));
        *values = AngleValues::List(angles);
    }
    Some(())
}

/// The list beside a header that has its name, or none.
fn find_list(header: &Path) -> Option<PathBuf> {
    let stem = names::to_text(header.file_stem()?).to_lowercase();
    let known = [format!("{stem}.ang"), format!("{stem}_ctdata.txt"), "_ctdata.txt".into()];
    let beside: Vec<_> = fs::read_dir(folder_of(header)).ok()?.flatten().collect();
    let named = |name: &String| beside.iter().find(|item| names::to_text(&item.file_name()).to_lowercase() == *name);
    known.iter().filter_map(named).map(fs::DirEntry::path).find(|path| path.is_file())
}
