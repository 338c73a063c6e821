//! The TOML of a job file, as keys with their values in text. What the keys mean is for `raysum-scan` to say.

use std::path::Path;

use toml::de::{DeTable, DeValue};
use toml_writer::ToTomlValue;

use crate::{Error, Result, text, toml_text};

/// The version of the job files written, and the latest that is read.
pub const VERSION: u32 = 1;

/// A job has a hundred keys at most, so a longer list is some other file.
const MOST_KEYS: usize = 500;

/// One key and its value.
#[derive(Clone, Debug)]
pub struct Item {
    /// The key, in lower case and with `_` for `-`.
    pub key: String,
    /// The one value, or those of a list.
    pub values: Vec<String>,
    /// Where it stands, for a message.
    pub line: String,
}

/// The keys of a job file, in their order.
#[derive(Clone, Debug)]
pub struct JobText {
    /// Those before any table.
    pub options: Vec<Item>,
    /// Those of the table `found`.
    pub found: Vec<Item>,
}

/// Reads a job file.
pub fn read(path: &Path) -> Result<JobText> {
    text::read(path).and_then(|text| parse(&text)).map_err(|error| error.at(path))
}

fn parse(text: &str) -> Result<JobText> {
    let mut table = toml_text::parse(text)?;
    // A later version may have keys that this one would call misspelt.
    if let Some(version) = table.remove("version") {
        match scalar(version.get_ref()).and_then(|number| number.parse::<u32>().ok()) {
            Some(1..=VERSION) => {}
            Some(later @ 1..) => {
                let refusal =
                    format!("is a job of version {later}, and this raysum reads up to {VERSION}; update raysum");
                return Err(Error::unsupported(refusal));
            }
            _ => {
                return Err(toml_text::error_at(text, version.span().start, "must be a whole number from 1 on".into()));
            }
        }
    }
    let found = match table.remove("found").map(|found| (found.span().start, found.into_inner())) {
        Some((_, DeValue::Table(found))) => items(text, &found)?,
        Some((offset, _)) => return Err(toml_text::error_at(text, offset, "must be a table, [found]".into())),
        None => Vec::new(),
    };
    Ok(JobText { options: items(text, &table)?, found })
}

fn items(text: &str, table: &DeTable) -> Result<Vec<Item>> {
    if table.len() > MOST_KEYS {
        return Err(Error::malformed(format!("has {} keys, too many for a job", table.len())));
    }
    let mut pairs = Vec::from_iter(table);
    pairs.sort_by_key(|(key, _)| key.span().start);
    let mut items: Vec<Item> = Vec::new();
    for (key, value) in pairs {
        let offset = key.span().start;
        let key = toml_text::plain(key.get_ref());
        if items.iter().any(|earlier| earlier.key == key) {
            return Err(toml_text::error_at(text, offset, format!("this states {key} a second time; keep one")));
        }
        let values = match value.get_ref() {
            DeValue::Array(list) if !list.is_empty() => list.iter().map(|one| scalar(one.get_ref())).collect(),
            one => scalar(one).map(|text| vec![text]),
        };
        let forms = "must be a number, a list of numbers, true, false, or text in quotes as its flag takes it";
        let values = values.ok_or_else(|| toml_text::error_at(text, offset, forms.into()))?;
        items.push(Item { key, values, line: toml_text::line_at(text, offset) });
    }
    Ok(items)
}

fn scalar(value: &DeValue) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix()).ok().map(|n| n.to_string()),
        DeValue::Float(number) => Some(number.as_str().into()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        _ => None,
    }
}

/// The line that reads back as this key with this very text. Plain numbers and switches go without quotes.
pub fn line(key: &str, text: &str) -> String {
    let is_bare = text.parse::<bool>().is_ok()
        || text.parse::<i64>().is_ok_and(|number| number.to_string() == text)
        || text.parse::<f64>().is_ok_and(|number| number.is_finite() && format!("{number:?}") == text);
    format!("{key} = {}\n", if is_bare { text.to_owned() } else { text.to_toml_value() })
}
