//! The headings of the help, and the order of the flags in it.

use clap::Arg;

/// The flags that most runs need, in the order in which the help lists them before all others.
const EVERYDAY: [&str; 13] = [
    "vary",
    "output",
    "preview",
    "angles-deg",
    "center",
    "slices",
    "bin",
    "rings",
    "method",
    "strength",
    "output-type",
    "memory",
    "job",
];

/// The headings of the other flags, in their order.
const HEADINGS: [&str; 8] = [OUTPUT, JOBS, INPUT, GEOMETRY, DATA, METHOD, REPAIR, RUN];
pub const OUTPUT: &str = "Output";
pub const JOBS: &str = "Jobs";
pub const INPUT: &str = "Input";
pub const GEOMETRY: &str = "Geometry (lengths in mm)";
pub const DATA: &str = "Corrections of the data";
pub const METHOD: &str = "Method";
pub const REPAIR: &str = "Repair of the projections";
pub const RUN: &str = "Running";

/// Puts a command's flags in the order of its help. clap lists those without a heading first.
pub fn everyday_first(flags: Vec<Arg>) -> Vec<Arg> {
    let everyday = |flag: &Arg| EVERYDAY.iter().position(|&name| flag.get_id() == name);
    let heading = |flag: &Arg| HEADINGS.iter().position(|&heading| flag.get_help_heading() == Some(heading));
    let mut flags = Vec::from_iter(flags.into_iter().map(|flag| match everyday(&flag) {
        Some(_) => flag.help_heading(None),
        None => flag,
    }));
    flags.sort_by_key(|flag| (heading(flag), everyday(flag)));
    flags
}
