//! Headers of `Key=Value` lines under `[Section]` titles.

use std::path::Path;

use crate::format::Probe;
use crate::{Error, Result, text};

/// The keys by which a maker's header is recognised stand within so many bytes of its start.
const PROBED_LEN: u64 = 1 << 13;

/// The most views, rows or columns that a geometry may have.
const MOST_COUNT: f64 = (1 << 20) as f64;

/// The largest length that a geometry may have, and the inverse of the smallest. Products of a few such numbers stay finite.
const LARGEST: f64 = 1e12;

/// The settings of a header, or of one of its sections. Keys and titles match in any letter case.
pub(crate) struct Header(Vec<Line>);

#[derive(Clone)]
struct Line {
    number: usize,
    /// It is `None` before the first title.
    section: Option<String>,
    key: String,
    value: String,
}

impl Header {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self::parse(&text::read(path)?, '='))
    }

    /// The start of a file that may be a header. It is empty if the file is no text.
    pub fn probed_text(probe: &mut Probe) -> Result<String> {
        Ok(text::decode(&probe.file.bytes_at(0, PROBED_LEN)?).unwrap_or_default())
    }

    /// Lines that are neither a title nor have the `separator` are passed over.
    pub fn parse(text: &str, separator: char) -> Self {
        /// Each line keeps its title, so a damaged one must not be long.
        const LONGEST_TITLE: usize = 64;
        let mut lines = Vec::new();
        let mut section = None;
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            if let Some(title) = line.strip_prefix('[') {
                section = Some(title.trim_end_matches(']').trim().chars().take(LONGEST_TITLE).collect());
            } else if let Some((key, value)) = line.split_once(separator) {
                lines.push(Line {
                    number,
                    section: section.clone(),
                    key: key.trim().to_owned(),
                    value: value.trim().trim_matches('"').trim().to_owned(),
                });
            }
        }
        Self(lines)
    }

    /// The settings under a title, and any that come before the first title.
    pub fn section(&self, title: &str) -> Self {
        let is_within = |line: &&Line| line.section.as_ref().is_none_or(|own| own.eq_ignore_ascii_case(title));
        Self(self.0.iter().filter(is_within).cloned().collect())
    }

    /// Whether there is such a setting, even an empty one.
    pub fn has(&self, key: &str) -> bool {
        self.0.iter().any(|line| line.key.eq_ignore_ascii_case(key))
    }

    /// The line number and the value of a setting that is not empty.
    pub fn line(&self, key: &str) -> Option<(usize, &str)> {
        let line = self.0.iter().find(|line| line.key.eq_ignore_ascii_case(key) && !line.value.is_empty());
        line.map(|line| (line.number, line.value.as_str()))
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.line(key).map(|(_, value)| value)
    }

    /// Whether a setting has this value, in any letter case.
    pub fn says(&self, key: &str, value: &str) -> bool {
        self.text(key).is_some_and(|own| own.eq_ignore_ascii_case(value))
    }

    /// The scanners' software writes in its user's locale, and never groups thousands.
    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        let Some((line, text)) = self.line(key) else { return Ok(None) };
        let number = text.replace(',', ".").parse().ok().filter(|number: &f64| number.abs() <= LARGEST);
        number
            .map(Some)
            .ok_or_else(|| Error::malformed(format!("line {line}: {key} is {text:?}, not a number; correct it")))
    }

    /// A number that is stated and is not 0.
    pub fn nonzero(&self, key: &str) -> Result<Option<f64>> {
        Ok(self.number(key)?.filter(|&number| number != 0.0))
    }

    pub fn positive(&self, key: &str) -> Result<f64> {
        let lacking = || Error::malformed(format!("has no {key} above 0; the header may be cut off, so copy it again"));
        self.number(key)?.filter(|&number| number >= 1.0 / LARGEST).ok_or_else(lacking)
    }

    pub fn count(&self, key: &str) -> Result<usize> {
        match self.positive(key)? {
            count if count.fract() != 0.0 => Err(Error::malformed(format!("{key} is not a whole number; correct it"))),
            count if count > MOST_COUNT => Err(Error::malformed(format!("{key} is over {MOST_COUNT}; correct it"))),
            count => Ok(count as usize),
        }
    }

    /// The detector's `[cols, rows]`, or nothing if the header leaves them to its images.
    pub fn detector(&self, cols: &str, rows: &str) -> Result<Vec<usize>> {
        if self.text(cols).is_none() && self.text(rows).is_none() {
            return Ok(Vec::new());
        }
        Ok(vec![self.count(cols)?, self.count(rows)?])
    }

    /// Those of some settings that are in use, each as its key and its value. One that is 0 or off is not in use.
    pub fn in_use(&self, keys: &[&str]) -> Vec<String> {
        let is_idle = |key: &str| ["off", "false", "no"].iter().any(|idle| self.says(key, idle));
        let is_used = |key: &&&str| !is_idle(key) && !matches!(self.nonzero(key), Ok(None));
        keys.iter().filter(is_used).filter_map(|key| Some(format!("{key} of {}", self.text(key)?))).collect()
    }

    /// A doubt for each of some settings that is in use.
    pub fn unapplied(&self, keys: &[&str]) -> Vec<String> {
        self.in_use(keys).iter().map(|setting| format!("the header's {setting} is not applied")).collect()
    }
}
