//! The values that a run gave to the options which its job left open.

use super::named::{self, Named, joined};
use crate::record::facts::Record;
use crate::record::report::Value;

/// Fields of the report that have an option's name, but list every view, select everything, or mean something else.
const NO_OPTIONS: [&str; 9] =
    ["input", "angles_deg", "view_shifts", "views", "slices", "crop", "start", "threads", "device"];

/// What `align` changes, even if it was given.
const ALIGNED: [&str; 2] = ["center", "detector_roll"];

/// Each has the syntax of its option.
pub fn values(given: &Named, record: &Record) -> Vec<(&'static str, String)> {
    let report = record.report();
    let field = |name: &str| report.fields().iter().find(|(own, _)| *own == name).map(|(_, value)| value);
    let bound = |name: &str| field(name).map(|value| text(name, value).unwrap_or_default());
    let bounds = bound("lower_bound").zip(bound("upper_bound")).map(|(low, high)| ("bounds", format!("{low}:{high}")));

    let is_open = |name: &str| match named::value_of(given, name) {
        Some(given) => given.eq_ignore_ascii_case("auto") || record.alignment.is_some() && ALIGNED.contains(&name),
        None => !NO_OPTIONS.contains(&name),
    };
    let has_one_air_level = field("air_drift") == Some(&Value::Number(0.0));
    let fields = report.fields().iter().filter_map(|(name, value)| match (*name, value) {
        // The scan's own frames are named by the path that it was opened with, which another run may spell otherwise.
        ("flat" | "dark", Value::Text(_)) => None,
        // These would contradict the weight, and a cone that cannot be cut into slabs.
        ("strength", _) if field("weight").is_some() => None,
        ("slab", _) if field("slabs") == Some(&Value::Count(1)) => None,
        ("air", _) if !has_one_air_level => Some(("air", "auto".into())),
        _ => Some((*name, text(name, value)?)),
    });
    fields.chain(bounds).filter(|(name, text)| is_open(name) && named::check(name, text.as_ref()).is_ok()).collect()
}

fn text(name: &str, value: &Value) -> Option<String> {
    match value {
        Value::Null => None,
        Value::Flag(flag) => Some(flag.to_string()),
        Value::Count(count) => Some(count.to_string()),
        Value::Number(number) => Some(format!("{number:?}")),
        Value::Text(text) => Some(text.clone()),
        Value::List(items) => {
            Some(joined(name, &items.iter().map(|item| text(name, item)).collect::<Option<Vec<_>>>()?))
        }
    }
}
