//! `sweep`: one slice for each value of an option, as a labelled sheet and as a stack.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use raysum_scan::{Error, ErrorKind, Number, Record, Result, Sweep};

use crate::args::Request;
use crate::console;
use crate::outputs::Outputs;
use crate::progress::Terminal;

/// The title of a sheet, by which a later sweep knows it.
const TITLE: &str = "raysum sweep";

pub fn run(request: &Request) -> Result<()> {
    let mut sweep = Sweep::open(&request.path, &request.job, &request.vary)?;
    let request = with_stack_as_result(request)?;
    let outputs = Outputs::check(&request)?;
    outputs.spare(&sweep.files())?;
    let write = if request.is_double == Some(true) { write::<f64> } else { write::<f32> };
    write(&mut sweep, &request, &outputs)
}

/// The stack is the array that this command writes, and the sheet goes beside it.
fn with_stack_as_result(request: &Request) -> Result<Request> {
    let mut request = request.clone();
    let (_, sheet) = request.outputs.remove(0);
    if !is_png(&sheet) {
        let advice = "the sheet is a PNG file; end its name in .png, and name the stack with --stack";
        return Err(Error::new(ErrorKind::Usage, format!("-o {}: {advice}", sheet.display())));
    }
    let named = request.outputs.iter().position(|(option, _)| *option == "stack");
    let stack = named.map_or_else(|| ("stack", sheet.with_extension("tif")), |place| request.outputs.remove(place));
    if named.is_none() && stack.1.exists() && !is_earlier_sweep(&sheet, &stack.1) {
        let advice = "is not the stack of an earlier sweep, and would be replaced; choose another -o, or give --stack";
        return Err(Error::new(ErrorKind::Input, format!("{} {advice}", stack.1.display())));
    }
    request.outputs.splice(0..0, [stack, ("output", sheet)]);
    Ok(request)
}

/// A sweep writes its stack just before its sheet, so a later file of the stack's name is something else.
fn is_earlier_sweep(sheet: &Path, stack: &Path) -> bool {
    let mut header = [0; 64];
    let is_read = File::open(sheet).and_then(|mut file| file.read_exact(&mut header)).is_ok();
    let [sheet_time, stack_time] = [sheet, stack].map(|path| fs::metadata(path).and_then(|file| file.modified()).ok());
    is_read && header.windows(TITLE.len()).any(|text| text == TITLE.as_bytes()) && stack_time <= sheet_time
}

fn is_png(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"))
}

fn write<T: Number>(sweep: &mut Sweep, request: &Request, outputs: &Outputs) -> Result<()> {
    let mut sink = outputs.writing::<T>()?;
    let (sheet, record) = sweep.run(&mut sink, &mut Terminal::new("sweep", true, request.is_quiet))?;
    let png = |_: &Record| {
        let mut bytes = Vec::new();
        sheet
            .write_titled_png(&mut bytes, Some(TITLE))
            .map_err(|error| Error::new(ErrorKind::Io, format!("cannot draw the sheet: {error}")))?;
        Ok(bytes)
    };
    sink.commit("sweep", &record, Some(("output", &png)))?;
    if !request.is_quiet {
        let [stack, sheet] = [0, 1].map(|place| request.outputs[place].1.display());
        let count = record.shape()[0];
        let slice = sweep.slice();
        console::note(format_args!("wrote {sheet} and {stack}: slice {slice}, for {count} values"));
    }
    Ok(())
}
