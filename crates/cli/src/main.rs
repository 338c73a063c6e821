//! The `raysum` command: flags, signals, progress and JSON around `raysum-scan`.

mod args;
mod commands;
mod console;
mod export_flags;
mod flags;
mod interrupt;
mod outputs;
mod progress;
mod report;

use std::process::ExitCode;

use raysum_scan::{Direction, ErrorKind};

use self::args::Command;

fn main() -> ExitCode {
    interrupt::watch();
    let result = match args::parse() {
        Command::Demo(request) => commands::demo::run(&request),
        Command::Recon(request) => commands::compute::recon(&request),
        Command::Repair(request) => commands::compute::repair(&request),
        Command::Project(request) => commands::compute::transform(&request, Direction::Forward),
        Command::Backproject(request) => commands::compute::transform(&request, Direction::Back),
        Command::Info(request) => commands::info::run(&request),
        Command::Devices => commands::devices::run(),
        Command::Methods => commands::methods::run(),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        // The run has already said that it was interrupted, and what it saved.
        Err(error) if error.kind() == ErrorKind::Cancelled => ExitCode::from(interrupt::EXIT_CODE),
        Err(error) => {
            console::note(format_args!("error: {}", console::spelled(error.message())));
            ExitCode::FAILURE
        }
    }
}
