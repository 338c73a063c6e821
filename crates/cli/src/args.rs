//! The commands, and the way from their flags to the library's options.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::sync::Arc;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches};
use raysum_scan::{Error, ErrorKind, JobFile, ReconOptions, Result, ScanOptions};

use crate::{console, flags};

const FIRST_STEPS: &str = "\
First steps:
  raysum info scan.h5                                         what the file holds, and what is still needed
  raysum sweep scan.h5 --vary center=290:300:1 -o sheet.png   one slice, for each value
  raysum recon scan.h5 -o volume.tif --preview volume.png     the whole volume";

pub enum Command {
    Demo(Request),
    Recon(Request),
    Sweep(Request),
    Repair(Request),
    Project(Request),
    Backproject(Request),
    Info(Request),
    Methods,
    Devices,
}

/// What a command's flags ask for. What it has no flag for keeps its default.
#[derive(Clone, Default)]
pub struct Request {
    /// The input or, for the demo, the folder to write to.
    pub path: PathBuf,
    /// All the inputs of the command. The requests for several scans share the list.
    pub all_paths: Arc<[PathBuf]>,
    /// The options as they were written: those of any job file, and the flags over them.
    pub job: JobFile,
    /// The file that `--job` names.
    pub job_path: Option<PathBuf>,
    pub scan: ScanOptions,
    pub recon: ReconOptions,
    /// Each file to write, with the option that names it.
    pub outputs: Vec<(&'static str, PathBuf)>,
    /// Whether to compute in `f64`, if that is stated.
    pub is_double: Option<bool>,
    pub is_quiet: bool,
    pub resumes: bool,
    /// What a sweep varies.
    pub vary: String,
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
            own: [flags::scans(), flags::outputs(), vec![flags::quiet()]].concat(),
            scan: measured.clone(),
            recon: [running.clone(), flags::method(), repairing.clone(), flags::output_type(), flags::export()]
                .concat(),
            make: Command::Recon,
        },
        Subcommand {
            name: "sweep",
            about: "Reconstruct one slice for a range of values of one option, side by side",
            own: [flags::sweep(), vec![flags::quiet()]].concat(),
            scan: measured.clone(),
            recon: [running.clone(), flags::method(), repairing.clone(), flags::export()].concat(),
            make: Command::Sweep,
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

/// Reads the command line, and any job file. A mistake in the command line ends the process with the code 2.
pub fn parse() -> Result<Command> {
    let subcommands = subcommands();
    let mut parser = clap::Command::new("raysum")
        .version(env!("CARGO_PKG_VERSION"))
        .about("X-ray CT reconstruction from noisy, few or missing projections")
        .after_help(FIRST_STEPS)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands(subcommands.iter().map(Subcommand::parser));
    let matches = parser.get_matches_mut();
    let chosen = subcommands.iter().find_map(|own| Some((own, matches.subcommand_matches(own.name)?)));
    let (subcommand, matches) = chosen.expect("clap requires one of the subcommands");
    match subcommand.request(matches) {
        Ok(request) => Ok((subcommand.make)(request)),
        Err(error) if error.kind() != ErrorKind::Usage => Err(error),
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
        let command = command.args(flags::everyday_first([&self.own[..], &self.scan, &self.recon].concat()));
        // A job can name the output.
        if self.name == "recon" { command.mut_arg("output", flags::unless_job) } else { command }
    }

    fn request(&self, matches: &ArgMatches) -> Result<Request> {
        let has = |flag: &str| self.own.iter().any(|own| own.get_id() == flag);
        let own = |flag: &str| has(flag).then(|| raw(matches, flag)).flatten();
        let mut written = JobFile::default();
        let options = given(&self.scan, matches).chain(given(&self.recon, matches));
        options
            .chain(own("precision").map(|value| ("precision".into(), value)))
            .try_for_each(|(option, value)| written.set(&option, value))?;
        let saved = own("job").map(JobFile::read).transpose()?.unwrap_or_default();
        let job = saved.overridden_by(&written);
        // The varied option is missing until a sweep sets it, and others may need it.
        let (scan, recon) = if has("vary") { Default::default() } else { job.options()? };

        let inputs = ["input", "out"].into_iter().filter(|flag| has(flag)).filter_map(|flag| matches.get_raw(flag));
        let mut paths = Vec::from_iter(inputs.flatten().map(PathBuf::from));
        // A job's output belongs to its own input, and must not be replaced by the volume of another.
        let output = own("output").or(job.get("output").filter(|_| paths.is_empty()));
        if has("job") {
            paths.extend(job.get("input").filter(|_| paths.is_empty()).map(PathBuf::from));
            let lacking = if paths.is_empty() { Some("an input") } else { output.is_none().then_some("-o") };
            if let Some(lacking) = lacking {
                return Err(Error::new(ErrorKind::Usage, format!("give {lacking} as well as --job")));
            }
        }
        let others = ["preview", "stack", "report", "save_geometry", "save_job"].into_iter();
        let outputs =
            [("output", output)].into_iter().chain(others.map(|option| (option, own(&option.replace('_', "-")))));
        Ok(Request {
            path: paths.first().cloned().unwrap_or_default(),
            all_paths: paths.into(),
            outputs: outputs.filter_map(|(option, path)| Some((option, path?.into()))).collect(),
            is_double: job.get("precision").map(|precision| precision.eq_ignore_ascii_case("f64")),
            is_quiet: own("quiet").is_some_and(|value| value == "true"),
            resumes: own("resume").is_some_and(|value| value == "true"),
            vary: own("vary").unwrap_or_default().to_string_lossy().into_owned(),
            job_path: own("job").map(PathBuf::from),
            job,
            scan,
            recon,
        })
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
