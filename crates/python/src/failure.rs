//! Errors as exceptions.

use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyValueError};
use raysum_cli::{Cause, Failure};

pub fn raise(failure: impl Into<Failure>) -> PyErr {
    let failure = failure.into();
    let message = as_keywords(&failure.message);
    match failure.cause {
        Cause::Memory => PyMemoryError::new_err(message),
        Cause::System => PyOSError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

/// Spells each flag in a message as its keyword: `--angles-deg` as `angles_deg=`.
pub fn as_keywords(message: &str) -> String {
    let mut parts = message.split(" --");
    let mut text = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (flag, rest) =
            part.split_at(part.find(|c: char| !c.is_ascii_lowercase() && c != '-').unwrap_or(part.len()));
        text += &format!(" {}={rest}", flag.replace('-', "_"));
    }
    text
}

/// One of the library's choices, by name.
pub fn choose<T: Copy>(what: &str, all: &[T], name: fn(T) -> &'static str, text: &str) -> pyo3::PyResult<T> {
    all.iter().copied().find(|&choice| name(choice).eq_ignore_ascii_case(text)).ok_or_else(|| {
        let names: Vec<&str> = all.iter().map(|&choice| name(choice)).collect();
        PyValueError::new_err(format!("{what} must be one of {}, but is {text:?}", names.join(", ")))
    })
}
