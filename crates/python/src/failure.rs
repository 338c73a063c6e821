//! Errors as exceptions.

use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyValueError};
use raysum_cli::{Cause, Failure};

/// The words that follow a flag in a message as its value.
const VALUES: [&str; 11] =
    ["auto", "cone", "counts", "fan", "fill", "keep", "line-integrals", "pwls", "roi", "transmission", "tv"];

pub fn raise(failure: impl Into<Failure>) -> PyErr {
    let failure = failure.into();
    let message = as_keywords(&failure.message);
    match failure.cause {
        Cause::Memory => PyMemoryError::new_err(message),
        Cause::System => PyOSError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

/// Spells each flag in a message as its keyword: `--angles-deg` as `angles_deg=`, and `--nan fill` as `nan='fill'`. The message may be JSON.
pub fn as_keywords(message: &str) -> String {
    let spaced = format!(" {message}");
    let mut parts = spaced.split(" --");
    let mut text = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (flag, rest) =
            part.split_at(part.find(|c: char| !c.is_ascii_lowercase() && c != '-').unwrap_or(part.len()));
        let keyword = flag.replace('-', "_");
        let value = rest.strip_prefix(' ').and_then(|rest| rest.split([' ', ',', ':', ';']).next());
        // A flag is a whole word, and part of a file's name is not.
        let is_flag = !flag.is_empty() && rest.chars().next().is_none_or(|next| " ,:;'=".contains(next));
        text += &match value.filter(|value| VALUES.contains(value)) {
            _ if !is_flag => format!(" --{part}"),
            Some(value) => format!(" {keyword}='{value}'{}", &rest[1 + value.len()..]),
            None => format!(" {keyword}={rest}"),
        };
    }
    text.split_off(1)
}

/// One of the library's choices, by name.
pub fn choose<T: Copy>(what: &str, all: &[T], name: fn(T) -> &'static str, text: &str) -> pyo3::PyResult<T> {
    all.iter().copied().find(|&choice| name(choice).eq_ignore_ascii_case(text)).ok_or_else(|| {
        let names: Vec<&str> = all.iter().map(|&choice| name(choice)).collect();
        PyValueError::new_err(format!("{what} must be one of {}, but is {text:?}", names.join(", ")))
    })
}
