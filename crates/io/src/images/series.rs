//! The images of a folder, grouped by their names and put in the order of their numbers.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::{Error, Result, names};

/// The decimals of a fraction that count.
const DECIMALS: usize = 6;
const ONE: i128 = 10_i128.pow(DECIMALS as u32);

/// Files whose names differ only in numbers.
pub(crate) struct Series {
    /// Their name, with `#` for each number that varies.
    pub key: String,
    pub files: Vec<PathBuf>,
    /// The name of the first file that the numbering skips.
    pub missing: Option<String>,
    /// Two names with the same numbers.
    pub twins: Option<[String; 2]>,
}

struct Name {
    path: PathBuf,
    text: String,
    /// Where its numbers are.
    fields: Vec<Range<usize>>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Pattern {
    /// The name in lower case, with `/` for each number.
    text: String,
    /// The characters beyond ASCII of a name that is not UTF-8. Its code page is only guessed, so their case must match too.
    legacy: String,
}

impl Name {
    /// `None` unless the path is a visible file with one of the extensions.
    fn new(path: PathBuf, extensions: &[&str]) -> Option<Self> {
        let text = names::to_text(path.file_name()?);
        let extension = path.extension()?;
        let is_image = extensions.iter().any(|known| extension.eq_ignore_ascii_case(known));
        let mut fields = Vec::new();
        let mut start = 0;
        for run in text.as_bytes()[..text.rfind('.')?].chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
            // In `p_-12` the dash is a sign, and in `p-12` it is not.
            let before = &text.as_bytes()[..start];
            let sign = usize::from(matches!(before, [b'-' | b'+'] | [.., b'_' | b'=', b'-' | b'+']));
            fields.extend(run[0].is_ascii_digit().then_some(start - sign..start + run.len()));
            start += run.len();
        }
        (is_image && !text.starts_with('.') && !path.is_dir()).then_some(Self { path, text, fields })
    }

    fn digits(&self, field: usize) -> &str {
        &self.text[self.fields[field].clone()]
    }

    /// Whether the next field is this one's fraction, as in the angle `12.25`.
    fn has_fraction(&self, field: usize) -> bool {
        self.fields.get(field + 1).is_some_and(|next| self.text[self.fields[field].end..next.start] == *".")
    }

    /// A field's value in millionths, with its fraction. A time stamp keeps its last digit.
    fn value(&self, field: usize) -> i128 {
        let fraction = if self.has_fraction(field) { self.digits(field + 1) } else { "" };
        format!("{}{fraction:0<DECIMALS$.DECIMALS$}", self.digits(field)).parse().unwrap_or(i128::MAX)
    }

    /// What it shares with the other names of its series.
    fn pattern(&self) -> Pattern {
        let text = self.replaced(|_| Some("/".into())).to_lowercase().replace(".tiff", ".tif");
        let is_utf8 = self.path.file_name().is_some_and(|name| name.to_str().is_some());
        let legacy = if is_utf8 { String::new() } else { self.text.replace(|c: char| c.is_ascii(), "") };
        Pattern { text, legacy }
    }

    /// The name with other text in place of some fields.
    fn replaced(&self, with: impl Fn(usize) -> Option<String>) -> String {
        let mut text = self.text.clone();
        for (field, range) in self.fields.iter().enumerate().rev() {
            with(field).into_iter().for_each(|other| text.replace_range(range.clone(), &other));
        }
        text
    }
}

/// Every series among the files that have one of the extensions.
pub(crate) fn in_folder(folder: &Path, extensions: &[&str]) -> Result<Vec<Series>> {
    among(folder, extensions, &|_| true)
}

/// The same, among the files whose name without its extension `is_member`.
pub(crate) fn among(folder: &Path, extensions: &[&str], is_member: &dyn Fn(&str) -> bool) -> Result<Vec<Series>> {
    let mut groups = BTreeMap::<Pattern, Vec<Name>>::new();
    for item in fs::read_dir(folder).map_err(Error::reading)? {
        if let Some(name) = Name::new(item.map_err(Error::reading)?.path(), extensions)
            && name.text.rsplit_once('.').is_some_and(|(stem, _)| is_member(stem))
        {
            groups.entry(name.pattern()).or_default().push(name);
        }
    }
    let mut all: Vec<Series> = groups.into_values().flat_map(split).collect();
    make_keys_distinct(&mut all);
    Ok(all)
}

/// Names in two encodings may read alike, and an array is found by its key. So the second such key ends in ` (2)`.
fn make_keys_distinct(all: &mut [Series]) {
    let mut taken = BTreeSet::new();
    for series in all {
        let plain = series.key.clone();
        let mut copy = 1;
        while !taken.insert(series.key.clone()) {
            copy += 1;
            series.key = format!("{plain} ({copy})");
        }
    }
}

/// Sorts names of one pattern. They are several series if no number counts through them all, as with `a1_#` and `a2_#`.
fn split(mut names: Vec<Name>) -> Vec<Series> {
    let whole = |name: &Name, field: usize| name.digits(field).replace('+', "").trim_start_matches('0').to_owned();
    let varies = |field: &usize| names.iter().any(|name| whole(name, *field) != whole(&names[0], *field));
    let marked: Vec<usize> = (0..names[0].fields.len()).filter(varies).collect();
    // After a constant, as in `v1.9` and `v1.10`, a number counts on its own.
    let is_fraction = |field: usize| field > 0 && marked.contains(&(field - 1)) && names[0].has_fraction(field - 1);
    let varying: Vec<usize> = marked.iter().copied().filter(|&field| !is_fraction(field)).collect();
    let values = |name: &Name| Vec::from_iter(varying.iter().map(|&field| name.value(field)));
    names.sort_by_cached_key(|name| (values(name), name.text.clone()));
    let twins = names.windows(2).find(|two| values(&two[0]) == values(&two[1]));
    let twins = twins.map(|two| [0, 1].map(|which| two[which].text.clone()));
    let counts = |&&field: &&usize| names.windows(2).all(|two| two[0].value(field) < two[1].value(field));
    let counter = varying.iter().find(counts).copied();
    if counter.is_none() && twins.is_none() && varying.len() > 1 {
        let mut parts = Vec::new();
        while let Some(first) = names.first() {
            let len = names.iter().take_while(|name| name.value(varying[0]) == first.value(varying[0])).count();
            parts.extend(split(names.drain(..len).collect()));
        }
        return parts;
    }
    let key = names[0].replaced(|field| marked.contains(&field).then(|| "#".into()));
    let missing = counter.and_then(|field| first_missing(&names, field));
    vec![Series { key, missing, twins, files: names.into_iter().map(|name| name.path).collect() }]
}

/// Numbers that mostly rise by one step skip a file where they rise by more.
fn first_missing(names: &[Name], field: usize) -> Option<String> {
    let steps = Vec::from_iter(names.windows(2).map(|two| two[1].value(field).abs_diff(two[0].value(field))));
    let least = *steps.iter().min()?;
    let is_regular = steps.iter().all(|step| step % least == 0)
        && 2 * steps.iter().filter(|&&step| step == least).count() >= steps.len();
    let before = &names[steps.iter().position(|&step| step > least).filter(|_| is_regular)?];
    let number = before.value(field).checked_add_unsigned(least)?;
    let sign = if number < 0 { "-" } else { "" };
    let digits = before.digits(field).trim_start_matches(['-', '+']);
    let width = if digits.starts_with('0') { digits.len() } else { 1 };
    Some(before.replaced(|own| match own.checked_sub(field)? {
        0 => Some(format!("{sign}{:0width$}", number.abs() / ONE)),
        1 if before.has_fraction(field) => {
            let fraction = format!("{:0DECIMALS$}", number.abs() % ONE);
            Some(format!("{:0<1$}", fraction.trim_end_matches('0'), before.digits(own).len()))
        }
        _ => None,
    }))
}
