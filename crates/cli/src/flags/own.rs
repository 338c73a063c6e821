//! The flags that the command acts on itself: the files that it reads and writes, and what it prints.

use clap::builder::ValueParser;
use clap::{Arg, ArgAction};

use super::kinds::{path, switch, under, value};
use super::order::{JOBS, OUTPUT, RUN};

pub fn input_path() -> Arg {
    let help = "A scanner's file or header, an array in any usual format, or a folder of numbered images";
    Arg::new("input").value_name("INPUT").required(true).value_parser(ValueParser::path_buf()).help(help)
}

/// The inputs of `recon`, and the flags that repeat or resume a run.
pub fn scans() -> Vec<Arg> {
    let help = "A scanner's file or header, an array in any usual format, or a folder of numbered images; with several, put {name} in -o";
    let jobs = [
        job(),
        path("save-job", "FILE.toml", "Also write every option of this run, for --job"),
        switch("resume", "Go on with a run that was killed, or start afresh if there is none, and keep the progress"),
    ];
    [vec![unless_job(input_path().help(help).action(ArgAction::Append))], under(JOBS, jobs)].concat()
}

fn job() -> Arg {
    path("job", "FILE.toml", "Take the options from this file; flags override it")
}

pub fn unless_job(flag: Arg) -> Arg {
    flag.required(false).required_unless_present("job")
}

pub fn sweep() -> Vec<Arg> {
    let vary = "The option to vary and its values, STOP included, as in center=290:300:0.5 or strength=0.5,1,2,4";
    let outputs = [
        path(
            "stack",
            "FILE",
            "The same images as a volume, with their values [default: the sheet's name, ending in .tif]",
        ),
        report(),
        precision(),
    ];
    let own = vec![
        unless_job(input_path()),
        value("vary", "OPTION=START:STOP:STEP", vary).required(true),
        path("output", "SHEET.png", "The sheet, with one labelled picture for each value").short('o').required(true),
        job(),
    ];
    [own, under(OUTPUT, outputs)].concat()
}

pub fn demo_folder() -> Arg {
    path("out", "DIR", "Folder to write to; made if it is missing")
        .short('o')
        .visible_alias("output")
        .default_value("demo")
}

pub fn quiet() -> Arg {
    switch("quiet", "Show no progress bar and no closing line; warnings and errors are still shown")
        .short('q')
        .help_heading(RUN)
}

pub fn outputs() -> Vec<Arg> {
    under(
        OUTPUT,
        [
            path(
                "output",
                "OUTPUT",
                "The result, as .tif, .nrrd, .h5, .mrc, .mha, .zarr or .npy, or as numbered slices such as slices/s_####.tif; \
                 a name ending in .png gives only the preview",
            )
            .short('o')
            .required(true),
            path("preview", "FILE.png", "Also draw the image, or the three central slices of the volume"),
            report(),
            path(
                "save-geometry",
                "FILE.toml",
                "Also write the whole geometry, with the centre that was found, for --geometry",
            ),
            precision(),
        ],
    )
}

fn report() -> Arg {
    path("report", "FILE.json", "Also write every parameter used, the time and the warnings")
}

fn precision() -> Arg {
    value(
        "precision",
        "PRECISION",
        "The floats of the computation and the output [default: f32; f64 for project and backproject of float64 input]",
    )
    .value_parser(["f32", "f64"])
    .ignore_case(true)
}
