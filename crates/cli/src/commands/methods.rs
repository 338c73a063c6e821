//! `raysum methods`.

use raysum_scan::{Method, Result};

use crate::console::print;

/// Scripts read the first word of each line, so there are no headings.
pub fn run() -> Result<()> {
    let width = Method::ALL.iter().map(|method| method.name().len()).max().unwrap_or(0);
    for method in Method::RECOMMENDED {
        print(format_args!("{:width$}  {}", method.name(), method.advice()))?;
    }
    for method in Method::ALL.iter().filter(|method| !Method::RECOMMENDED.contains(method)) {
        print(format_args!("{:width$}  (as published) {}", method.name(), method.advice()))?;
    }
    Ok(())
}
