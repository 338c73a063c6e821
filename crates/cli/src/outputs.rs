//! The files that a command writes: checked before the work, filled during it, and committed together after it.

use std::path::Path;

use raysum_io::{ArrayFormat, ArrayWriter, CentralSlices, Output, Placement, Sample, Setup};

use crate::args::RunArgs;
use crate::failure::{Result, fail};
use crate::interrupt;
use crate::report::Report;

#[derive(Clone, Copy, PartialEq)]
enum Content {
    Array(ArrayFormat),
    Preview,
    Report,
    Geometry,
}

pub struct Outputs(Vec<(&'static str, Content, Output)>);

impl Outputs {
    /// Checks that every output can be written, and that none replaces an input or another output.
    pub fn check(args: &RunArgs, inputs: &[impl AsRef<Path>]) -> Result<Self> {
        let is_png = |path: &Path| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"));
        let wanted = [
            ("-o", Some(&args.output), ArrayFormat::of(&args.output).map_or(Content::Preview, Content::Array)),
            ("--preview", args.preview.as_ref(), Content::Preview),
            ("--report", args.report.as_ref(), Content::Report),
            ("--save-geometry", args.save_geometry.as_ref(), Content::Geometry),
        ];
        let mut outputs = Self(Vec::new());
        for (flag, path, content) in wanted {
            let Some(path) = path else { continue };
            let (output, name) = (Output::new(path)?, path.display());
            if let Some((other, ..)) = outputs.0.iter().find(|(.., other)| output.replaces(other.name())) {
                fail!("{other} and {flag} both name {name}; give each its own file");
            }
            match (content, flag) {
                (Content::Preview, _) if is_png(path) => {}
                (Content::Preview, "-o") => {
                    fail!(
                        "-o {name}: cannot write this format; end the name in .tif, .nrrd, .h5 or .npy, or in .png for a preview"
                    )
                }
                (Content::Preview, _) => fail!("{flag} {name}: previews are PNG files; end the name in .png"),
                _ => {}
            }
            outputs.0.push((flag, content, output));
        }
        outputs.spare(inputs).map(|()| outputs)
    }

    /// Checks that no output replaces one of these files.
    pub fn spare(&self, inputs: &[impl AsRef<Path>]) -> Result<()> {
        for (flag, _, output) in self.0.iter().filter(|(.., output)| output.name().exists()) {
            if let Some(input) =
                inputs.iter().map(AsRef::as_ref).find(|input| input.is_file() && output.replaces(input))
            {
                fail!(
                    "{flag} {} would overwrite the input {}; choose another name",
                    output.name().display(),
                    input.display()
                );
            }
        }
        Ok(())
    }

    /// Prepares to take a result of this shape, and checks that the disk has room for it.
    pub fn begin<T: Sample>(&self, shape: Vec<usize>, placement: Option<Placement>) -> Result<Writing<'_, T>> {
        let array = self.0.iter().find_map(|(_, content, output)| match content {
            Content::Array(format) => Some((output, *format)),
            _ => None,
        });
        if let Some((output, _)) = array {
            output.check_room(shape.iter().fold(size_of::<T>() as u128, |bytes, &len| bytes * len as u128))?;
        }
        let slices = self.has_preview().then(|| CentralSlices::new(&shape)).transpose()?;
        Ok(Writing { outputs: self, array, writer: None, slices, shape, placement })
    }

    pub fn has_preview(&self) -> bool {
        self.0.iter().any(|(_, content, _)| *content == Content::Preview)
    }
}

pub struct Writing<'a, T> {
    outputs: &'a Outputs,
    array: Option<(&'a Output, ArrayFormat)>,
    /// Started by the first values, so that a job that is killed before them leaves nothing.
    writer: Option<ArrayWriter<'a, T>>,
    slices: Option<CentralSlices>,
    pub shape: Vec<usize>,
    placement: Option<Placement>,
}

impl<T: Sample> Writing<'_, T> {
    /// Takes the next whole indices of the first axis.
    pub fn write(&mut self, values: &[T]) -> Result<()> {
        if !values.iter().fold(true, |all, &value| all & value.into().is_finite()) {
            let remedy = if size_of::<T>() == 4 { "use --precision f64" } else { "scale the input down" };
            fail!("the result is too large for its number type; {remedy}");
        }
        if let Some((output, format)) = self.array.take() {
            let start = || ArrayWriter::new(output, format, &self.shape, self.placement);
            self.writer = Some(interrupt::making(start, ArrayWriter::temporary_path)?);
        }
        self.slices.iter_mut().for_each(|slices| slices.add(values));
        Ok(self.writer.iter_mut().try_for_each(|writer| writer.write(values))?)
    }

    pub fn commit(self, report: &Report, setup: &Setup) -> Result<()> {
        let mut staged = Vec::from_iter(self.writer.map(ArrayWriter::finish).transpose()?);
        let picture = self.slices.map(|slices| slices.picture(None)).transpose()?;
        let _together = interrupt::hold();
        for (_, content, output) in &self.outputs.0 {
            staged.push(match (content, &picture) {
                (Content::Preview, Some(picture)) => output.stage(|file| picture.write_png(file))?,
                (Content::Report, _) => output.stage(|file| file.write_all(report.to_json().as_bytes()))?,
                (Content::Geometry, _) => output.stage(|file| file.write_all(setup.to_toml().as_bytes()))?,
                _ => continue,
            });
        }
        Ok(staged.into_iter().try_for_each(|file| file.commit())?)
    }
}
