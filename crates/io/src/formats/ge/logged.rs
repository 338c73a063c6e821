//! The tables in which the scanner logs each image: `.pcj` has the motors' positions, and `.pcp` the angle and the exposure.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::{Error, Result, names, text};

/// A stage whose positions lie within so many mm has stood still.
const STILL: f64 = 0.002;

/// What a table says of the views.
pub(super) struct Log {
    /// In degrees. There is one for each view.
    pub angles: Vec<f64>,
    /// In columns. It is empty if the detector stood still.
    pub detector_moves: Vec<f64>,
    /// Whether the stage only turned, if the table says.
    pub is_stage_still: Option<bool>,
}

/// The file beside a header that has its name and another extension.
pub(super) fn beside(header: &Path, extension: &str) -> Option<PathBuf> {
    let spellings = [extension.to_lowercase(), extension.to_uppercase()];
    spellings.iter().map(|spelling| header.with_extension(spelling)).find(|path| path.is_file())
}

impl Log {
    /// Reads the first `count` views of the `.pcj`, or else of the `.pcp`. A table that cannot be used adds a doubt.
    pub fn read(header: &Path, count: usize, pitch: f64, doubts: &mut Vec<String>) -> Option<Self> {
        let mut table_beside = |extension: &str| {
            let path = beside(header, extension)?;
            let name = names::to_text(path.file_name()?);
            Table::read(&path, count).inspect_err(|error| doubts.push(format!("{name} is not used: {error}"))).ok()
        };
        let motors = table_beside("pcj");
        let exposures = table_beside("pcp");
        let of_motors = |title: &str| motors.as_ref()?.column(title);
        let of_exposures = |title: &str| exposures.as_ref()?.column(title);

        let unused = of_exposures("Use").map_or(0, |flags| flags.iter().filter(|&&flag| flag == 0.0).count());
        if unused > 0 {
            doubts.push(format!("the .pcp log marks {unused} of the images as not to be used, but they are used"));
        }
        let in_columns = |millimetres: Vec<f64>| millimetres.iter().map(|position| position / pitch).collect();
        let moves = of_motors("XD").map(in_columns).or_else(|| of_exposures("XDShift")).unwrap_or_default();
        let stage = ["XS", "YS", "ZS"].map(of_motors);
        let is_stage_still = stage.iter().flatten().map(|positions| spread(positions) <= STILL).reduce(|a, b| a && b);
        Some(Self {
            angles: of_motors("RS").or_else(|| of_exposures("RotPos"))?,
            detector_moves: about_middle(&moves),
            is_stage_still,
        })
    }
}

fn spread(values: &[f64]) -> f64 {
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    values.iter().map(|value| value - least).fold(0.0, f64::max)
}

/// Positions in columns, counted from the middle of their range, since the header's centre holds for that. They are none if they
/// hardly vary.
fn about_middle(positions: &[f64]) -> Vec<f64> {
    let spread = spread(positions);
    if !spread.is_finite() || spread < 0.1 {
        return Vec::new();
    }
    let middle = positions.iter().copied().fold(f64::INFINITY, f64::min) + spread / 2.0;
    positions.iter().map(|position| (1e3 * (position - middle)).round() / 1e3).collect()
}

/// The columns that are read. Others, such as the time, need not be numbers.
const TITLES: [&str; 8] = ["RS", "XS", "YS", "ZS", "XD", "RotPos", "XDShift", "Use"];

/// Those of [`TITLES`] that a table has, each with a value for every view.
struct Table(BTreeMap<&'static str, Vec<f64>>);

fn cells(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || c == ';' || c == '"').filter(|cell| !cell.is_empty())
}

impl Table {
    fn read(path: &Path, count: usize) -> Result<Self> {
        let text = text::read(path)?;
        let mut lines = (1..).zip(text.lines());
        let is_titles = |line: &str| cells(line).next().is_some_and(|first| first.eq_ignore_ascii_case("ImgNr"));
        let (_, titles) =
            lines.find(|(_, line)| is_titles(line)).ok_or_else(|| Error::malformed("it has no title ImgNr"))?;

        // A scan that was resumed logs some images again, and the later line is that of the file.
        let image_of = |line: &str| cells(line).next()?.parse::<usize>().ok();
        let by_image = BTreeMap::from_iter(lines.filter_map(|(number, line)| Some((image_of(line)?, (number, line)))));
        let line_of = |image| by_image.get(&image).ok_or_else(|| Error::malformed(format!("it lacks image {image}")));
        let views = (1..=count).map(line_of).collect::<Result<Vec<_>>>()?;

        let mut columns = BTreeMap::new();
        for title in TITLES {
            let Some(place) = cells(titles).position(|own| own.eq_ignore_ascii_case(title)) else { continue };
            let value = |&&(number, line): &&(usize, &str)| {
                let value = cells(line).nth(place).and_then(|cell| cell.replace(',', ".").parse::<f64>().ok());
                let lacking = || Error::malformed(format!("line {number} has no number under {title}"));
                value.filter(|value| value.is_finite()).ok_or_else(lacking)
            };
            columns.insert(title, views.iter().map(value).collect::<Result<_>>()?);
        }
        if !columns.contains_key("RS") && !columns.contains_key("RotPos") {
            return Err(Error::malformed("it has no column of angles"));
        }
        Ok(Self(columns))
    }

    fn column(&self, title: &str) -> Option<Vec<f64>> {
        self.0.get(title).cloned()
    }
}
