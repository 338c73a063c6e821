//! The `raysum` command. It translates between files, flags and the library, and holds no numerics.
//!
//! This library is the command's own, and the Python package's, which prepares scans in the same way. It is no stable interface.
#![allow(missing_docs)]
#![doc(hidden)]

mod angles;
mod args;
mod commands;
mod console;
mod crop;
mod failure;
mod input;
mod interrupt;
mod measurement;
mod mending;
mod outputs;
mod plan;
mod prepare;
mod report;
mod runner;
mod scan;
mod setup;
mod slabs;
mod values;

use std::process::ExitCode;

use args::Command;
use commands::project::Direction;
pub use failure::{Cause, Failure};
pub use measurement::Measurement;
pub use mending::complete;
pub use plan::SLAB;
pub use prepare::{Projections, Survey};
pub use report::Report;
pub use runner::{Number, Runner};
pub use scan::Scan;

pub fn main() -> ExitCode {
    interrupt::watch();
    let result = match args::parse() {
        Command::Demo(args) => commands::demo::run(&args),
        Command::Recon(args) => commands::recon::run(&args),
        Command::Repair(args) => commands::repair::run(&args),
        Command::Project(args) => commands::project::run(&args, Direction::Forward),
        Command::Backproject(args) => commands::project::run(&args, Direction::Back),
        Command::Info(args) => commands::info::run(&args),
        Command::Methods => commands::methods::run(),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) if failure.cause == Cause::Interrupt => ExitCode::from(interrupt::EXIT_CODE),
        Err(failure) => {
            console::note(format_args!("error: {failure}"));
            ExitCode::FAILURE
        }
    }
}
