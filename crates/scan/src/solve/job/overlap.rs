//! FBP of a file as a stream: while the pool computes one piece, the calling thread writes the last slab and reads the next piece.
//!
//! Each queue holds one item, and the plan has counted both.

use std::ops::Range;

use raysum::Workspace;
use raysum_io::memory;

use super::{Job, add_views, plan_fbp, watch};
use crate::error::Result;
use crate::journal::keeper::write_and_keep;
use crate::machine::{Machine, Number, scratch};
use crate::record::warning::Warning;
use crate::solve::cutout::Cutout;
use crate::source::Source;

/// Some views of the rows of a slab.
struct Piece {
    views: Range<usize>,
    rows: Range<usize>,
}

impl Piece {
    fn read<T: Number>(self, source: &mut dyn Source<T>, machine: &mut Machine) -> Result<Vec<T>> {
        Ok(source.read(self.views, self.rows, false, machine)?.data.into_owned())
    }
}

impl<T: Number> Job<'_, '_, T> {
    pub(super) fn filter_overlapped(&mut self, source: &mut dyn Source<T>) -> Result<()> {
        let whole = source.geometry().clone();
        let suited = source.padding()?;
        let gpu = self.run.machine.gpu.clone();
        let all = whole.geometry()?.view_count();
        let at_once = self.plan.views;
        let batches = (0..all).step_by(at_once).map(|first| first..all.min(first + at_once));
        let keeper = self.run.keeper;
        let slabs = self.plan.slabs().skip(self.slab);
        let rows = slabs.map(|slices| Ok(whole.shadowed(slices)?.1)).collect::<Result<Vec<_>>>()?;
        let mut pieces = rows.iter().flat_map(|rows| batches.clone().map(|views| Piece { views, rows: rows.clone() }));
        let mut read_next = |machine: &mut Machine| pieces.next().map(|piece| piece.read(source, machine)).transpose();

        let mut next = read_next(&mut self.run.machine)?;
        let mut buffer = Vec::new();
        let mut volume = Vec::new();
        // The slab before, and the number of its first value while it waits to be written.
        let mut finished = Vec::new();
        let mut waiting = None;
        for (slab, slices) in self.plan.slabs().enumerate().skip(self.slab) {
            self.run.heed_warnings()?;
            let (scan, _) = whole.shadowed(slices.clone())?;
            let geometry = scan.geometry()?;
            let cells = geometry.detector().cell_count();
            let mut fbp = plan_fbp(&geometry, self.options, suited, self.plan.batch, gpu.as_ref())?;
            let workspace_len = fbp.workspace_len(self.run.machine.executor);
            self.admit(&geometry, at_once * cells, workspace_len)?;
            if buffer.len() < workspace_len {
                drop(buffer);
                buffer = scratch(workspace_len)?;
            }
            // No slab is thicker than those before it.
            if volume.is_empty() {
                volume = memory::zeros("the volume", &geometry.grid().shape())?;
            }
            volume.truncate(geometry.grid().voxel_count());

            let cutout = Cutout::whole(geometry.grid().shape());
            let (mut watch, machine) = watch(self.run, self.options, slab, self.facts.slab_count, cutout);
            for _ in batches.clone() {
                let data = next.take().unwrap_or_default();
                machine.compute_beside(
                    &mut |executor| {
                        add_views(
                            &mut fbp,
                            &data,
                            cells,
                            &mut volume,
                            Workspace::new(&mut buffer, executor),
                            &mut watch,
                        )
                    },
                    &mut |machine| {
                        waiting.take().map_or(Ok(()), |first| write_and_keep(self.sink, keeper, first, &finished))?;
                        read_next(machine).map(|data| next = data)
                    },
                )?;
            }
            self.facts.summary = machine.compute(|executor| fbp.finish(&mut volume, executor))?;
            self.run.warn(self.facts.summary.warnings().iter().copied().map(Warning::from));
            keeper.inspect(|keeper| keeper.keep_warnings(self.facts.summary.warnings()));
            waiting = Some((slices.start - self.plan.slices.start) * (volume.len() / slices.len()));
            std::mem::swap(&mut volume, &mut finished);
        }
        waiting.map_or(Ok(()), |first| write_and_keep(self.sink, keeper, first, &finished))
    }
}
