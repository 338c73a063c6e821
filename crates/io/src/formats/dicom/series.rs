//! Stacks the slices of one series into a volume.

use super::slice::Slice;
use crate::space::{Space, norm};
use crate::{Entry, Error, Result};

/// Positions are decimals of few digits. A gap that is this share off the usual one is more than rounding.
const LEAST_UNEVEN: f64 = 0.02;

/// A gap that is this share off shows that a slice is missing, or that two lie in one place.
const MOST_UNEVEN: f64 = 0.25;

/// Sorts some slices along their normal, and describes the volume that they make. It has a problem if they make none.
pub(super) fn stack(key: &str, slices: &mut [Slice]) -> Entry {
    let normal = normal(&slices[0]);
    let has_positions = slices.iter().all(|slice| slice.position.is_some());
    let place = |slice: &Slice| if has_positions { height(slice, normal) } else { slice.instance };
    slices.sort_by(|one, other| place(one).total_cmp(&place(other)));

    let layout = slices[0].layout;
    let shape = [slices.len(), layout.rows.into(), layout.cols.into()];
    let mut entry = Entry::new(key, if slices.len() == 1 { &shape[1..] } else { &shape }, layout.element.name());
    // A slice is decoded whole, and each of its values becomes an `f64`.
    entry.buffer_bytes = (2 * layout.element.size() + size_of::<f64>()) * shape[1] * shape[2];
    match check_alike(slices).and_then(|()| place_in_space(slices, has_positions, &mut entry)) {
        Ok(()) => entry,
        Err(error) => entry.with_problem(&error),
    }
}

fn normal(slice: &Slice) -> [f64; 3] {
    let [across, down] = slice.directions;
    [(1, 2), (2, 0), (0, 1)].map(|(next, last)| across[next] * down[last] - across[last] * down[next])
}

fn height(slice: &Slice, normal: [f64; 3]) -> f64 {
    slice.position.unwrap_or_default().iter().zip(normal).map(|(position, direction)| position * direction).sum()
}

fn check_alike(slices: &[Slice]) -> Result<()> {
    let first = &slices[0];
    let numbers = |slice: &Slice| [slice.directions.as_flattened(), &slice.pixel.unwrap_or_default()].concat();
    for slice in slices {
        slice.check_is_decodable()?;
        let is_close = numbers(first).iter().zip(numbers(slice)).all(|(one, other)| (one - other).abs() < 1e-3);
        if [slice.layout.rows, slice.layout.cols] != [first.layout.rows, first.layout.cols] || !is_close {
            return Err(Error::malformed(format!(
                "{} differs in size or orientation from {}; keep only the slices of one volume",
                slice.path.display(),
                first.path.display()
            )));
        }
    }
    Ok(())
}

/// Gives an entry its voxel, and names what else the slices state.
fn place_in_space(slices: &[Slice], has_positions: bool, entry: &mut Entry) -> Result<()> {
    let first = &slices[0];
    let last = &slices[slices.len() - 1];
    let [width, height] = first.pixel.unwrap_or([1.0; 2]);
    let mut depth = first.depth.unwrap_or(width);
    let mut slice_step = normal(first).map(|part| part * depth);
    if let Some((from, to)) = first.position.zip(last.position).filter(|_| has_positions && slices.len() > 1) {
        depth = even_gap(slices, &mut entry.doubts)?;
        slice_step = [0, 1, 2].map(|axis| (to[axis] - from[axis]) / (slices.len() - 1) as f64);
    } else if first.path != last.path {
        entry.doubts.push("the slices state no positions, so they are in the order of their instance numbers".into());
    }
    entry.voxel = first.pixel.map(|_| [width, height, depth]);

    let [across, down] = first.directions;
    let steps = [across.map(|part| part * width), down.map(|part| part * height), slice_step];
    let steps = steps.iter().take(entry.shape.len()).filter(|step| norm(*step) > 0.0).map(|step| step.to_vec());
    let space = Space { steps: steps.collect(), origin: first.position.unwrap_or_default().to_vec() };
    entry.doubts.extend(space.doubt(&entry.shape, ["directions", "ImagePositionPatient"]));
    entry.doubts.extend(
        first.padding.map(|value| format!("the file's PixelPaddingValue of {value} is read as any other value")),
    );
    Ok(())
}

/// The mean distance between sorted slices, which must be about evenly spaced.
fn even_gap(slices: &[Slice], doubts: &mut Vec<String>) -> Result<f64> {
    let normal = normal(&slices[0]);
    let gaps = Vec::from_iter(slices.windows(2).map(|pair| height(&pair[1], normal) - height(&pair[0], normal)));
    let least = gaps.iter().copied().fold(f64::INFINITY, f64::min);
    let most = gaps.iter().copied().fold(0.0, f64::max);
    let mean = gaps.iter().sum::<f64>() / gaps.len() as f64;
    let spread = (most - least) / mean;
    let found = format!("the slices lie between {least:.4} and {most:.4} mm apart");
    if spread.is_nan() || spread > MOST_UNEVEN {
        return Err(Error::malformed(format!("{found}; add any that are missing, and keep only one for each place")));
    }
    doubts.extend((spread > LEAST_UNEVEN).then(|| format!("{found}, and are taken as evenly spaced")));
    Ok(mean)
}
