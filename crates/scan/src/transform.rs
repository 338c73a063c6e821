//! Projection and back-projection of a file: one operator, in either direction.

use std::path::Path;

use raysum::projector::AnyProjector;
use raysum::{LinearOperator, Workspace};
use raysum_io::{Center, Setup, Source, Span, memory};

use crate::device::Gpu;
use crate::error::{Result, fail};
use crate::geometry::crop::Crop;
use crate::geometry::defaults::Height;
use crate::geometry::owned::ScanGeometry;
use crate::geometry::stated::Stated;
use crate::machine::{Number, scratch};
use crate::observer::{Observer, Stage};
use crate::options::recon::RunOptions;
use crate::options::scan::{DataOptions, ScanOptions};
use crate::read::finite::{read_finite, whole};
use crate::read::input::Input;
use crate::record::facts::{Record, Work};
use crate::record::warning::{Warning, warning};
use crate::run::Run;
use crate::sink::{Layout, Sink, write_finite};
use crate::text::sizes;

/// Which way a [`Transform`] goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From a volume to its line integrals.
    Forward,
    /// From line integrals to a volume, by the exact transpose.
    Back,
}

/// An open file that is to be projected or back-projected. Its values are taken as they are, and must fit in memory.
#[derive(Debug)]
pub struct Transform {
    input: Input,
    direction: Direction,
    scan: ScanGeometry,
    warnings: Vec<Warning>,
}

impl Transform {
    /// Opens a volume, or projections. It takes the input and geometry options, and refuses those for the data.
    pub fn open(path: impl AsRef<Path>, options: &ScanOptions, direction: Direction) -> Result<Self> {
        options.check()?;
        if options.data != DataOptions::default() {
            fail!("projection and back-projection take the values as they are, so no data option applies");
        }
        let mut input = Input::open(path.as_ref(), &options.input)?;
        let Stated { setup, warnings } = match direction {
            Direction::Forward => {
                input.acquisition.projections = input.entry().as_volume();
                Stated::read(options, &voxel_of(&input))?
            }
            Direction::Back => Stated::of_projections(options, &mut input.acquisition)?,
        };
        if setup.center == Some(Center::Auto) {
            fail!("only recon, repair and info can find the centre; give " [center] " a column");
        }
        let scan = match direction {
            Direction::Forward => {
                ScanGeometry::of_volume(&setup, input.volume_size(), input.is_2d(), options.input.views)?
            }
            Direction::Back => {
                input.geometry(&setup, Crop::new(&options.data, input.projection_shape())?, Height::Origin)?
            }
        };
        scan.check_rays()?;
        let mut warnings = [input.warnings(), warnings, scan.warnings()?].concat();
        warnings.extend(rtk_volume_doubt(&input, options).filter(|_| direction == Direction::Forward));
        Ok(Self { input, direction, scan, warnings })
    }

    /// The files that the values lie in, which no output should replace.
    pub fn files(&self) -> Vec<&Path> {
        self.input.source.files()
    }

    /// The stored element type under its NumPy name, such as `float64`.
    pub fn dtype(&self) -> &str {
        self.input.entry().dtype()
    }

    /// Computes the result in the precision of `T`, and gives it to a sink.
    pub fn apply_into<T: Number>(
        &mut self,
        options: &RunOptions,
        sink: &mut dyn Sink<T>,
        observer: &mut dyn Observer<T>,
    ) -> Result<Record> {
        let mut run = Run::new(options, observer)?;
        let geometry = self.scan.geometry()?;
        let projector = run.machine.compute(|_| AnyProjector::<T>::new(&geometry, options.projector))?;
        let gpu = run.machine.gpu.clone();
        let scratch_len = if gpu.is_some() { 0 } else { projector.scratch_len(run.machine.executor) };
        let shape @ [views, rows, cols] = geometry.data_shape();
        let job = format!("a volume of {} with {views} views of {cols}x{rows}", sizes(&self.scan.grid.size()));
        let len = self.scan.grid.voxel_count() as u128 + geometry.ray_count() as u128 + scratch_len as u128;
        run.machine.check_memory(&job, len * size_of::<T>() as u128)?;
        run.warn(self.warnings.clone());
        run.heed_warnings()?;

        let direction = self.direction;
        let is_2d = self.input.is_2d();
        let (name, spans, layout) = match direction {
            Direction::Forward => ("project", whole(self.input.entry()), Layout::of_projections(shape, is_2d)),
            Direction::Back => {
                let spans = self.input.spans([self.scan.views(), Span::all(rows), Span::all(cols)]);
                ("backproject", spans, Layout::of_volume(&self.scan.grid, is_2d))
            }
        };
        sink.begin(&layout)?;
        let Input { source, acquisition, .. } = &mut self.input;
        let remedy = "replace such values, for example with numpy.nan_to_num".into();
        let given = read_finite::<T>(source, &acquisition.projections, &spans, remedy)?;
        run.observer.stage(Stage::Solving);
        let result = run.machine.compute(|executor| -> Result<Vec<T>> {
            let projector = Gpu::projector::<T>(gpu.as_ref(), &geometry, options.projector)?;
            let mut result = memory::zeros("the result", &layout.shape)?;
            let mut buffer = scratch(scratch_len)?;
            let work = Workspace::new(&mut buffer, executor);
            match direction {
                Direction::Forward => projector.forward(&given, &mut result, work)?,
                Direction::Back => projector.adjoint(&given, &mut result, work)?,
            }
            Ok(result)
        })?;
        write_finite(sink, &result)?;

        let workspace_bytes = scratch_len * size_of::<T>();
        run.record.input = Some(self.input.facts());
        run.record.geometry = Some(self.scan.clone());
        run.record.setup = Some(self.scan.file_setup()?);
        run.record.work = Some(Work::Transform { name, projector: projector.model(), workspace_bytes });
        run.finish(layout.shape)
    }
}

/// RTK's volumes have the rotation axis along their rows, and ours along their slices. Nothing in a MetaImage says whose it is.
fn rtk_volume_doubt(input: &Input, options: &ScanOptions) -> Option<Warning> {
    let geometry = Source::open(options.geometry_file.as_ref()?).ok()?;
    let may_be_from_rtk = geometry.format() == "rtk" && input.source.format() == "metaimage";
    (may_be_from_rtk && options.input.axes.is_empty()).then(|| warning!(Axes:
        "the volume is turned about the axis of its slices; for one in RTK's frame, which turns about Y, give " [axes = "row,slice,col"]))
}

/// All that a volume's file states of a geometry.
fn voxel_of(input: &Input) -> Setup {
    let mut setup = Setup::default();
    setup.voxel = input.entry().voxel().map_or(Vec::new(), |voxel| voxel[..input.entry().shape().len()].to_vec());
    setup
}
