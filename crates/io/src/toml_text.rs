//! What our TOML files share: the spelling of their keys, and errors that show the line.

use toml::de::DeTable;

use crate::{Error, Result};

pub(crate) fn parse(text: &str) -> Result<DeTable<'_>> {
    let table = DeTable::parse(text).map_err(|error| {
        let remedy = "write KEY = VALUE, with decimal points, no units, words in straight quotes and lists in brackets";
        error_at(text, error.span().map_or(0, |span| span.start), format!("{}; {remedy}", error.message().trim()))
    })?;
    Ok(table.into_inner())
}

/// A key as the options spell it.
pub(crate) fn plain(key: &str) -> String {
    key.to_lowercase().replace('-', "_").replace("centre", "center")
}

/// The number and the beginning of the line that holds a byte, for a message.
pub(crate) fn line_at(text: &str, offset: usize) -> String {
    let number = text.as_bytes()[..offset.min(text.len())].iter().filter(|&&byte| byte == b'\n').count();
    let line: String = text.lines().nth(number).unwrap_or_default().trim().chars().take(60).collect();
    format!("line {}: {line:?}", number + 1)
}

pub(crate) fn error_at(text: &str, offset: usize, complaint: String) -> Error {
    Error::malformed(format!("{}: {complaint}", line_at(text, offset)))
}
