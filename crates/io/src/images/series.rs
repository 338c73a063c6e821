//! The images of a folder, grouped by their names and put in the order of their numbers.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// Files whose names differ only in numbers.
pub(crate) struct Series {
    /// Their name, with `#` for each number that varies.
    pub key: String,
    pub files: Vec<PathBuf>,
    /// The name of the first file that the numbering skips.
    pub missing: Option<String>,
}

struct Name {
    path: PathBuf,
    text: String,
    /// Where its numbers are.
    fields: Vec<Range<usize>>,
}

impl Name {
    fn new(path: PathBuf) -> Option<Self> {
        let (text, extension) = (path.file_name()?.to_string_lossy().into_owned(), path.extension()?);
        let is_image = ["tif", "tiff", "btf", "tf8", "png"].iter().any(|known| extension.eq_ignore_ascii_case(known));
        let (mut fields, mut start) = (Vec::new(), 0);
        for run in text.as_bytes()[..text.rfind('.')?].chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
            fields.extend(run[0].is_ascii_digit().then_some(start..start + run.len()));
            start += run.len();
        }
        (is_image && !text.starts_with('.') && !path.is_dir()).then_some(Self { path, text, fields })
    }

    fn digits(&self, field: usize) -> &str {
        &self.text[self.fields[field].clone()]
    }

    /// Of any length, so that a time stamp keeps its last digit.
    fn whole(&self, field: usize) -> (usize, &str) {
        let digits = self.digits(field).trim_start_matches('0');
        (digits.len(), digits)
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

pub(crate) fn in_folder(folder: &Path) -> Result<Vec<Series>> {
    let mut groups = BTreeMap::<String, Vec<Name>>::new();
    for item in fs::read_dir(folder).map_err(Error::reading)? {
        if let Some(name) = Name::new(item.map_err(Error::reading)?.path()) {
            let pattern = name.replaced(|_| Some("/".into())).to_lowercase().replace(".tiff", ".tif");
            groups.entry(pattern).or_default().push(name);
        }
    }
    Ok(groups.into_values().flat_map(split).collect())
}

/// Sorts names of one pattern. They are several series if no number counts through them all, as with `a1_#` and `a2_#`.
fn split(mut names: Vec<Name>) -> Vec<Series> {
    let varies = |field: &usize| names.iter().any(|name| name.whole(*field) != names[0].whole(*field));
    let varying: Vec<usize> = (0..names[0].fields.len()).filter(varies).collect();
    // In `12.5` and `12.25`, an angle, the second number is a fraction.
    let is_fraction = |name: &Name, field: usize| {
        field > 0
            && varying.contains(&(field - 1))
            && name.text[name.fields[field - 1].end..name.fields[field].start] == *"."
    };
    let compare = |a: &Name, b: &Name, field: usize| match is_fraction(a, field) {
        true => a.digits(field).cmp(b.digits(field)),
        false => a.whole(field).cmp(&b.whole(field)),
    };
    names.sort_by(|a, b| {
        varying
            .iter()
            .map(|&field| compare(a, b, field))
            .fold(Ordering::Equal, Ordering::then)
            .then(a.text.cmp(&b.text))
    });
    let counts = |&&field: &&usize| names.windows(2).all(|two| two[0].whole(field) < two[1].whole(field));
    let counter = varying.iter().find(counts).copied();
    if counter.is_none() && varying.len() > 1 && !is_fraction(&names[0], varying[1]) {
        let mut parts = Vec::new();
        while let Some(first) = names.first() {
            let len = names.iter().take_while(|name| name.whole(varying[0]) == first.whole(varying[0])).count();
            parts.extend(split(names.drain(..len).collect()));
        }
        return parts;
    }
    let key = names[0].replaced(|field| varying.contains(&field).then(|| "#".into()));
    let is_whole = |field: &usize| !varying.contains(&(field + 1)) || !is_fraction(&names[0], field + 1);
    let missing = counter.filter(is_whole).and_then(|field| first_missing(&names, field));
    vec![Series { key, missing, files: names.into_iter().map(|name| name.path).collect() }]
}

/// Numbers that mostly rise by one step skip a file where they rise by more.
fn first_missing(names: &[Name], field: usize) -> Option<String> {
    let numbers: Vec<u128> = names.iter().map(|name| name.digits(field).parse().ok()).collect::<Option<_>>()?;
    let steps: Vec<u128> = numbers.windows(2).map(|two| two[1] - two[0]).collect();
    let least = *steps.iter().min()?;
    let is_regular = steps.iter().all(|step| step % least == 0)
        && 2 * steps.iter().filter(|&&step| step == least).count() >= steps.len();
    let before = steps.iter().position(|&step| step > least).filter(|_| is_regular)?;
    let (number, width) = (numbers[before] + least, names[before].fields[field].len());
    Some(names[before].replaced(|own| (own == field).then(|| format!("{number:0width$}"))))
}
