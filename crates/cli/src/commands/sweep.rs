//! `sweep`: one slice for each value of an option, as a labelled sheet and as a stack.

use std::path::Path;

use raysum_scan::{Error, ErrorKind, Number, Record, Result, Sweep};

use crate::args::Request;
use crate::console;
use crate::outputs::Outputs;
use crate::progress::Terminal;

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
    request.outputs.splice(0..0, [stack, ("output", sheet)]);
    Ok(request)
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
            .write_png(&mut bytes)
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
