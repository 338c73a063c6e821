//! Where a NRRD header places its samples.

use super::header::Header;
use crate::space::{Space, norm};
use crate::{Entry, Placement, units};

/// The fields that place an array of this shape in our own frame, which is right-handed. Rows run against y.
pub(super) fn fields(shape: &[usize], Placement { voxel, offset }: Placement) -> String {
    let rank = shape.len();
    let steps = [voxel[0], -voxel[1], voxel[2]];
    let list = |item: &dyn Fn(usize) -> String, between| (0..rank).map(item).collect::<Vec<_>>().join(between);
    let direction = |axis| format!("({})", list(&|k| if k == axis { steps[k] } else { 0.0 }.to_string(), ","));
    let directions = list(&direction, " ");
    let origin = list(&|k| (offset[k] - (shape[rank - 1 - k] - 1) as f64 / 2.0 * steps[k]).to_string(), ",");
    let units = list(&|_| "\"mm\"".into(), " ");
    format!("space dimension: {rank}\nspace directions: {directions}\nspace origin: ({origin})\nspace units: {units}\n")
}

/// Gives an entry its voxel, and names what else the header states. The values are always read in the order of the file.
pub(super) fn apply(header: &Header, entry: &mut Entry) {
    let directions = header.field("spacedirections").map(|text| vectors(&text));
    let steps: Vec<Option<f64>> = match (&directions, header.field("spacings")) {
        (Some(directions), _) => directions.iter().map(|vector| vector.as_deref().map(norm)).collect(),
        (None, Some(spacings)) => spacings.split_whitespace().map(|step| step.parse().ok().map(f64::abs)).collect(),
        (None, None) => return,
    };
    // The unit of a header that names none is the millimetre, as ITK and its viewers take it.
    let stated = header.field("spaceunits").or(header.field("units")).unwrap_or_default();
    let names: Vec<&str> = stated.split('"').skip(1).step_by(2).collect();
    let mut sizes = Vec::new();
    for (axis, step) in steps.iter().enumerate().take(3) {
        let Some(step) = step.filter(|step| step.is_finite()) else { break };
        let name = names.get(axis).or(names.first()).filter(|name| !name.is_empty()).unwrap_or(&"mm");
        let Some(unit) = units::millimetres(name) else {
            entry
                .doubts
                .push(format!("the size of a pixel or voxel is not applied, since its unit {name:?} is not known"));
            return;
        };
        sizes.push(unit * step);
    }
    if let [x, y, ..] = sizes[..] {
        entry.voxel = Some([x, y, sizes[sizes.len() - 1]]);
    }
    let steps = directions.into_iter().flatten().map_while(|vector| vector).collect();
    let origin = header.field("spaceorigin").and_then(|text| vectors(&text).pop()?).unwrap_or_default();
    entry.doubts.extend(Space { steps, origin }.doubt(&entry.shape, ["space directions", "space origin"]));
}

/// The vectors in a field, with `None` for an axis that is not in space.
fn vectors(text: &str) -> Vec<Option<Vec<f64>>> {
    let spaced = text.replace("none", "()");
    let vector = |item: &str| item.trim().strip_prefix('(')?.split(',').map(|part| part.trim().parse().ok()).collect();
    spaced.split_terminator(')').map(vector).collect()
}
