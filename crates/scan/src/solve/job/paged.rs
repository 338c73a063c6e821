//! `tv` of a slab that does not fit in memory: from the source into a scratch file, and from there to the sink.

use std::ops::Range;

use raysum::Workspace;
use raysum::num::vector;
use raysum::recipe::PagedTv;
use raysum::solver::Progress;
use raysum_io::memory;

use super::{Job, Solved, watch};
use crate::device::Gpu;
use crate::error::{Error, ErrorKind, Result};
use crate::geometry::owned::ScanGeometry;
use crate::journal::keeper::write_and_keep;
use crate::machine::{Number, scratch};
use crate::message::message;
use crate::solve::cutout::Cutout;
use crate::source::{Holding, Rays, Source};
use crate::storage::ScratchStorage;

/// The allocator may keep what reading has freed, unless the pieces were large.
const MOST_RETAINED: u128 = 64 << 20;

impl<T: Number> Job<'_, '_, T> {
    /// Solves the `scan` of some `rows`, and gives the sink the `slices`, which begin at its slice number `first`.
    pub(super) fn page(
        &mut self,
        source: &mut dyn Source<T>,
        scan: &ScanGeometry,
        rows: Range<usize>,
        first: usize,
        slices: &Range<usize>,
    ) -> Result<Solved> {
        let room = self.paging_room().unwrap_or(0);
        let geometry = scan.geometry()?;
        let gpu = self.run.machine.gpu.clone();
        let mut settings = self.options.settings();
        settings.device = gpu.as_ref().map(Gpu::device);
        settings.weights = source.has_weights().then_some(&[]);
        settings.wanted_slices = self.plan.wanted_slices;
        settings.start = self.start.as_ref().map(|_| &[][..]);
        settings.checkpoints = self.checkpoints(true);
        let storage = ScratchStorage::new(&self.options.run)?;
        let explain = |error| match error {
            raysum::Error::Workspace { .. } => {
                let refusal =
                    message!("the object leaves the volume, and solving all that its rays cross needs more "[memory]);
                Error::new(ErrorKind::Memory, refusal)
            }
            error => storage.explain(error),
        };
        let tv = PagedTv::new(&geometry, &settings, &storage).map_err(explain)?;

        let all_views = geometry.view_count();
        let holding = self.holding(source, all_views, rows.len(), room);
        let mut data_peak: f64 = 0.0;
        for band in rows.clone().step_by(holding.rows).map(|row| row..rows.end.min(row + holding.rows)) {
            for views in (0..all_views).step_by(holding.views).map(|view| view..all_views.min(view + holding.views)) {
                let Rays { data, weights } = source.read(views.clone(), band.clone(), true, &mut self.run.machine)?;
                let own_rows = band.start - rows.start..band.end - rows.start;
                tv.write_rays(views, own_rows, &data, weights.as_deref()).map_err(explain)?;
                data_peak = data_peak.max(vector::max_abs(&data));
            }
        }
        let solved = self.solved_slices(slices);
        if let Some(start) = &mut self.start {
            for (place, slice) in solved.enumerate() {
                tv.write_start(place..place + 1, &start.read(slice..slice + 1, geometry.grid())?).map_err(explain)?;
            }
            self.run.warn(start.unit_warning(data_peak));
        }

        let [nx, ny, _] = geometry.grid().size();
        let cutout = Cutout { solved: geometry.grid().shape(), kept: [slices.len(), ny, nx], first };
        let reading = source.bytes(holding, self.run.machine.executor);
        let retained = (reading.before + reading.held).min(MOST_RETAINED);
        let elements = |bytes: u128| (bytes / size_of::<T>() as u128) as usize;
        let least = PagedTv::least_workspace_len(&geometry, &settings, self.run.machine.executor)?;
        let workspace_len = elements(room.saturating_sub(retained)).max(least).min(elements(room));
        self.facts.workspace_bytes = workspace_len * size_of::<T>();
        self.facts.memory_bytes = self.facts.memory_bytes.max(room);
        let (mut watch, machine) = watch(self.run, self.options, self.slab, self.facts.slab_count, cutout);
        watch.is_on_disk = true;
        let summary = machine.compute(|executor| {
            let mut buffer = scratch(workspace_len)?;
            let mut observer = |progress: &Progress, volume: &[T]| watch.see(progress, volume);
            tv.solve(None, Workspace::new(&mut buffer, executor), &mut observer).map_err(explain)
        })?;
        let control = watch.heed()?;

        let keeper = self.run.keeper;
        keeper.inspect(|keeper| keeper.keep_warnings(summary.warnings()));
        let mut image = memory::zeros("a slice", &[ny, nx])?;
        for (place, slice) in slices.clone().enumerate() {
            tv.read_slices(first + place..first + place + 1, &mut image).map_err(explain)?;
            write_and_keep(self.sink, keeper, (slice - self.plan.slices.start) * nx * ny, &image)?;
        }
        Ok(Solved { summary, control })
    }

    /// As many views and rows as can be read at once in an eighth of the `room`.
    fn holding(&self, source: &dyn Source<T>, views: usize, rows: usize, room: u128) -> Holding {
        let views = if source.needs_all_views() { views } else { views.min(64) };
        let mut holding = Holding { views, rows, is_weighted: source.has_weights(), has_marks: false };
        loop {
            let bytes = source.bytes(holding, self.run.machine.executor);
            if bytes.held > room / 8 && holding.views > 1 && !source.needs_all_views() {
                holding.views /= 2;
            } else if (bytes.held > room / 8 || bytes.before > room) && holding.rows > 1 {
                holding.rows = holding.rows.div_ceil(2);
            } else {
                return holding;
            }
        }
    }
}
