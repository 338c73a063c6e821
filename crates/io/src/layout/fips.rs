//! The open data of the Finnish Inverse Problems Society: a MATLAB struct with `sinogram` and `parameters`.

use super::{Acquisition, choose, in_degrees};
use crate::{BeamKind, Entry, Result, Setup, Source, units};

pub(super) fn read(source: &mut Source, key: Option<&str>) -> Result<Option<Acquisition>> {
    let mut groups = source.groups_with("parameters/distanceSourceOrigin");
    groups.retain(|group| source.find(&format!("{group}sinogram")).is_some_and(|sinogram| sinogram.shape.len() == 2));
    let scans = groups.into_iter().map(|group| (group.clone(), group + "sinogram")).collect();
    let Some((group, data)) = choose(scans, key.map(|key| key.replace('.', "/")).as_deref())? else { return Ok(None) };
    let parameter = |name: &str| source.find(&format!("{group}parameters/{name}"));
    let unit = parameter("distanceUnit").and_then(Entry::text).map_or(Some(1.0), units::millimetres);
    let length = |name: &str| Some(unit? * parameter(name)?.number()?);
    let (sod, sdd, pitch) = (length("distanceSourceOrigin"), length("distanceSourceDetector"), length("pixelSizePost"));
    let angles =
        parameter("angles").cloned().map(|angles| source.read::<f64>(&angles)).transpose()?.and_then(in_degrees);
    let setup = Setup { beam: Some(BeamKind::Fan), sod, sdd, pitch: Vec::from_iter(pitch), angles, ..Setup::default() };
    Ok(Some(Acquisition {
        layout: Some("FIPS"),
        projections: source.select(Some(&data))?,
        setup,
        ..Acquisition::default()
    }))
}
