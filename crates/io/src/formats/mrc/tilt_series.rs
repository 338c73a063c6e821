//! An MRC file as the tilt series of an electron microscope.

use std::path::{Path, PathBuf};

use super::extended::Logged;
use super::header::Header;
use crate::contents::Contents;
use crate::{Acquisition, AngleValues, BeamKind, Error, Result, Setup, ViewAngles, angle_text, names, text};

/// The endings of the names that IMOD and AreTomo give to a series that they have turned upright.
const ALIGNED: [&str; 3] = [".ali", "_ali.mrc", "_ali.st"];

/// A file is a tilt series if it has angles, or a name that only a series has.
pub(super) fn acquisition(contents: &mut Contents, key: Option<&str>) -> Result<Option<Acquisition>> {
    let path = &contents.path;
    let header = Header::read(path)?;
    let logged = Logged::read(path, &header)?;
    let name = lower_case_name(path);
    let is_aligned = ALIGNED.iter().any(|ending| name.ends_with(ending));
    let mut projections = contents.select(key)?;
    let views = header.shape()[0];

    let mut doubts = Vec::new();
    let mut tilts = logged.tilts;
    if let Some(list) = angle_file(path, is_aligned).filter(|_| views > 1) {
        let listed = read_tilts(&list).map_err(|error| error.at(&list))?;
        if listed.len() == views {
            tilts = listed;
        } else {
            let count = listed.len();
            doubts.push(format!("{} is not used, since it has {count} angles for {views} images", list.display()));
        }
    }
    if views == 1 || tilts.is_empty() && !is_aligned && !name.ends_with(".st") {
        return Ok(Some(Acquisition { projections, doubts, ..Acquisition::default() }));
    }

    if !projections.rows_rise {
        projections.mirrored = vec![1];
    }
    // An aligned series keeps the labels of the raw one.
    let axis_angle = if is_aligned { Some(0.0) } else { labelled_axis_angle(&header).or(logged.axis_angle) };
    let axis = Axis::at(axis_angle.unwrap_or(0.0));
    if axis.is_horizontal {
        projections = projections.transposed(&[0, 2, 1])?;
    }
    let values = AngleValues::List(tilts.iter().map(|tilt| 0.0 + axis.sense * tilt).collect());
    let setup = Setup {
        beam: Some(BeamKind::Parallel),
        angles: (!tilts.is_empty()).then_some(ViewAngles { values, in_degrees: true }),
        detector_roll: axis_angle.map(|_| axis.roll),
        ..Setup::default()
    };
    Ok(Some(Acquisition { layout: Some("tilt series"), projections, setup, doubts, ..Acquisition::default() }))
}

/// How the tilt axis lies in the images.
struct Axis {
    /// Whether it runs along the rows rather than the columns.
    is_horizontal: bool,
    /// The detector's roll in degrees, once the images are transposed to make the axis about vertical.
    roll: f64,
    /// The factor that turns the microscope's tilts into our angles.
    sense: f64,
}

impl Axis {
    /// The axis that is turned anticlockwise from y by so many degrees.
    fn at(degrees: f64) -> Self {
        let (sin, cos) = degrees.to_radians().sin_cos();
        let is_horizontal = sin.abs() > cos.abs();
        let (across, along) = if is_horizontal { (cos, -sin) } else { (-sin, cos) };
        // A tilt turns the specimen about the axis by the right-hand rule, and our angle turns the scanner about z. The two are
        // opposite where z points along the axis.
        let roll = ((across / along).atan().to_degrees() * 1e6).round() / 1e6;
        Self { is_horizontal, roll: 0.0 + roll, sense: -along.signum() }
    }
}

/// The angle that SerialEM and IMOD write into a label, as in `Tilt axis angle = 85.3, binning = 1`.
fn labelled_axis_angle(header: &Header) -> Option<f64> {
    header.labels().iter().rev().find_map(|label| {
        let (_, rest) = label.split_once("Tilt axis angle")?;
        let number = rest.trim_start_matches([' ', '=']).split([',', ' ', '\0']).next()?;
        number.parse().ok().filter(|degrees: &f64| degrees.is_finite())
    })
}

fn lower_case_name(path: &Path) -> String {
    names::to_text(path.file_name().unwrap_or_default()).to_lowercase()
}

/// The list of angles beside a series. `.tlt` holds those that alignment has refined, and `.rawtlt` those of the stage.
pub(super) fn angle_file(series: &Path, is_aligned: bool) -> Option<PathBuf> {
    let name = lower_case_name(series);
    let (stem, extension) = name.rsplit_once('.').unwrap_or((&name, ""));
    // A tomogram lies beside the lists of the series that it came from.
    if ["rec", "map"].contains(&extension) {
        return None;
    }
    let stems = [stem, stem.trim_end_matches("_ali").trim_end_matches("_preali")];
    let extensions = if is_aligned { ["tlt", "rawtlt"] } else { ["rawtlt", "tlt"] };
    let beside = names::files_beside(series);
    let mut wanted = stems.iter().flat_map(|stem| extensions.map(|extension| format!("{stem}.{extension}")));
    wanted.find_map(|wanted| beside.iter().find(|file| lower_case_name(file) == wanted).cloned())
}

fn read_tilts(list: &Path) -> Result<Vec<f64>> {
    let tilts = angle_text::parse(&text::read(list)?)?;
    if tilts.is_empty() {
        return Err(Error::malformed("holds no angles; write one number on each line, or remove the file"));
    }
    Ok(tilts)
}
