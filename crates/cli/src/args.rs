//! The commands, and the way from their flags to the library's options.

use std::ffi::OsStr;
use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches};
use raysum_scan::{ReconOptions, Result, ScanOptions};

use crate::{console, export_flags, flags};

pub enum Command {
    Demo(Request),
    Recon(Request),
    Repair(Request),
    Project(Request),
    Backproject(Request),
    Info(Request),
    Methods,
    Devices,
}

/// What a command's flags ask for. What it has no flag for keeps its default.
#[derive(Default)]
pub struct Request {
    /// The input or, for the demo, the folder to write to.
    pub path: PathBuf,
    pub scan: ScanOptions,
    pub recon: ReconOptions,
    /// Each file to write, with the option that names it.
    pub outputs: Vec<(&'static str, PathBuf)>,
    /// Whether to compute in `f64`, if that is stated.
    pub is_double: Option<bool>,
    pub is_quiet: bool,
}

/// A command, with its flags by what they set.
struct Subcommand {
    name: &'static str,
    about: &'static str,
    own: Vec<Arg>,
    scan: Vec<Arg>,
    recon: Vec<Arg>,
    make: fn(Request) -> Command,
}

fn subcommands() -> Vec<Subcommand> {
    let computing = [vec![flags::input_path()], flags::outputs(), vec![flags::quiet()]].concat();
    let placed = [flags::input(), flags::geometry()].concat();
    let measured = [placed.clone(), flags::data()].concat();
    let running = [flags::run(), flags::machine()].concat();
    let repairing = [flags::slices(), flags::repair()].concat();
    vec![
        Subcommand {
            name: "demo",
            about: "Simulate a few-view cone scan, reconstruct it, and write pictures",
            own: vec![flags::demo_folder(), flags::quiet()],
            scan: Vec::new(),
            recon: flags::machine(),
            make: Command::Demo,
        },
        Subcommand {
            name: "recon",
            about: "Reconstruct an image or volume from projections",
            own: computing.clone(),
            scan: measured.clone(),
            recon: [running.clone(), flags::method(), repairing.clone(), export_flags::export()].concat(),
            make: Command::Recon,
        },
        Subcommand {
            name: "repair",
            about: "Write the line integrals themselves, restored or completed",
            own: computing.clone(),
            scan: measured.clone(),
            recon: [running.clone(), repairing.clone()].concat(),
            make: Command::Repair,
        },
        Subcommand {
            name: "project",
            about: "Compute the line integrals through an image or volume",
            own: computing.clone(),
            scan: placed.clone(),
            recon: running.clone(),
            make: Command::Project,
        },
        Subcommand {
            name: "backproject",
            about: "Apply the exact transpose of project",
            own: computing,
            scan: placed,
            recon: running,
            make: Command::Backproject,
        },
        Subcommand {
            name: "info",
            about: "Show what a file holds, its geometry, and what is still needed",
            own: vec![flags::input_path()],
            scan: measured,
            recon: repairing,
            make: Command::Info,
        },
        Subcommand {
            name: "methods",
            about: "List the reconstruction methods, and when to use each",
            own: Vec::new(),
            scan: Vec::new(),
            recon: Vec::new(),
            make: |_| Command::Methods,
        },
        Subcommand {
            name: "devices",
            about: "List the GPUs that --device can name",
            own: Vec::new(),
            scan: Vec::new(),
            recon: Vec::new(),
            make: |_| Command::Devices,
        },
    ]
}

/// Reads the command line. A mistake in it ends the process with the code 2.
pub fn parse() -> Command {
    let subcommands = subcommands();
    let mut parser = clap::Command::new("raysum")
        .version(env!("CARGO_PKG_VERSION"))
        .about("X-ray CT reconstruction from noisy, few or missing projections")
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands(subcommands.iter().map(Subcommand::parser));
    let matches = parser.get_matches_mut();
    let chosen = subcommands.iter().find_map(|own| Some((own, matches.subcommand_matches(own.name)?)));
    let (subcommand, matches) = chosen.expect("clap requires one of the subcommands");
    match subcommand.request(matches) {
        Ok(request) => (subcommand.make)(request),
        Err(mistake) => {
            let parser = parser.find_subcommand_mut(subcommand.name).expect("it has just been matched");
            parser.error(clap::error::ErrorKind::ValueValidation, console::spelled(mistake.message())).exit()
        }
    }
}

impl Subcommand {
    fn parser(&self) -> clap::Command {
        // A repeated flag takes its last value, so that a script can add overrides to a fixed list.
        let command = clap::Command::new(self.name).about(self.about).args_override_self(true);
        command.args(&self.own).args(&self.scan).args(&self.recon)
    }

    fn request(&self, matches: &ArgMatches) -> Result<Request> {
        let own = |flag: &str| self.own.iter().any(|own| own.get_id() == flag).then(|| raw(matches, flag)).flatten();
        let outputs = ["output", "preview", "report", "save_geometry"].into_iter();
        let mut request = Request {
            path: own("input").or(own("out")).unwrap_or_default().into(),
            outputs: outputs.filter_map(|option| Some((option, own(&option.replace('_', "-"))?.into()))).collect(),
            is_double: own("precision").map(|precision| precision.eq_ignore_ascii_case("f64")),
            is_quiet: own("quiet").is_some_and(|value| value == "true"),
            ..Request::default()
        };
        given(&self.scan, matches).try_for_each(|(option, value)| request.scan.set(&option, value))?;
        given(&self.recon, matches).try_for_each(|(option, value)| request.recon.set(&option, value))?;
        request.scan.check()?;
        request.recon.check()?;
        Ok(request)
    }
}

/// A flag's value as it was written. A switch has `true` or `false`.
fn raw<'a>(matches: &'a ArgMatches, flag: &str) -> Option<&'a OsStr> {
    matches.get_raw(flag)?.next_back()
}

/// The options that some flags were given for, with their values.
fn given<'a>(flags: &'a [Arg], matches: &'a ArgMatches) -> impl Iterator<Item = (String, &'a OsStr)> {
    let names = flags.iter().map(|flag| flag.get_id().as_str());
    let written = names.filter(|name| matches.value_source(name) == Some(ValueSource::CommandLine));
    written.filter_map(|name| Some((name.replace('-', "_"), raw(matches, name)?)))
}
