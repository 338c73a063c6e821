//! Options as text under their names.

use std::ffi::{OsStr, OsString};

use crate::error::Result;
use crate::message::{Message, message};
use crate::options::parse::set_either;
use crate::options::recon::ReconOptions;
use crate::options::scan::ScanOptions;
use crate::options::syntax;
use crate::options::usage::mistake;

/// Each option's name and its value. No name comes twice.
pub type Named = [(String, OsString)];

pub fn value_of<'a>(options: &'a Named, name: &str) -> Option<&'a OsStr> {
    options.iter().find_map(|(own, value)| (own == name).then_some(value.as_os_str()))
}

/// Fails if there is no such option, or the value has the wrong syntax.
pub fn check(name: &str, value: &OsStr) -> Result<()> {
    assign(&mut ScanOptions::default(), &mut ReconOptions::default(), name, value)
}

pub fn assign(scan: &mut ScanOptions, recon: &mut ReconOptions, name: &str, value: &OsStr) -> Result<()> {
    match name {
        "input" | "output" => Ok(()),
        "precision" => syntax::choice(&value.to_string_lossy(), &["f32", "f64"], |name| name)
            .map(drop)
            .map_err(|reason| mistake(message!("invalid value for " (Message::option(name, None)) ": {reason}"))),
        _ => set_either(scan, recon, name, value),
    }
}

/// A list of values as the flag of this option takes it.
pub fn joined(name: &str, values: &[String]) -> String {
    values.join(match name {
        "detector" | "pitch" | "size" | "voxel" | "bin" | "module" | "outline" => "x",
        "bounds" | "window" | "views" | "slices" => ":",
        _ => ",",
    })
}
