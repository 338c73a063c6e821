//! Where the loop over the slabs meets a journal.

use raysum::recipe::{Checkpoints, Method};

use super::Job;
use crate::error::Result;
use crate::journal::keeper::Outline;
use crate::machine::Number;
use crate::record::facts::Constraint;

/// A checkpoint of `tv` holds about so many volumes, and so many copies of the rays. Those of the other methods are smaller.
const STATE_VOLUMES: u128 = 4;
const STATE_RAYS: u128 = 3;

impl<'r, T: Number> Job<'_, 'r, T> {
    /// Begins the journal, and gives the sink the slabs that a killed run had finished. The slab in hand is then the next one.
    pub(super) fn take_over(&mut self, ray_count: usize) -> Result<()> {
        let Some(keeper) = self.run.keeper else { return Ok(()) };
        let outline = self.outline(ray_count);
        let slice_len = outline.slice_len;
        self.slab = keeper.begin::<T>(outline)?;
        if self.slab > 0 {
            let warnings = keeper.replay(slice_len, &mut |first, slice| self.sink.write(first, slice))?;
            self.run.warn(warnings);
        }
        Ok(())
    }

    fn outline(&self, ray_count: usize) -> Outline {
        let [nx, ny, _] = self.selected.size();
        let thickness = self.plan.thickness;
        let slab_count = self.facts.slab_count;
        let is_iterative = self.options.method != Method::Fbp;
        let isa = self.run.machine.executor.isa().name();
        let mut plan = format!("{isa} on slabs of {thickness} slices");
        if !is_iterative {
            plan += &format!(" in batches of {} views", self.plan.batch);
        }
        if self.plan.is_paged {
            // Their scratch decides how many slices are projected at once.
            plan += &format!(" from a scratch file with {} threads", self.run.machine.executor.thread_count());
        }
        let result_bytes = (self.selected.voxel_count() * size_of::<T>()) as u128;
        let all_states = STATE_VOLUMES * result_bytes + STATE_RAYS * (ray_count * size_of::<T>()) as u128;
        let state_bytes = if is_iterative { all_states / slab_count as u128 } else { 0 };
        let available = if let Constraint::Available(bytes) = self.plan.constraint { Some(bytes) } else { None };
        Outline { plan, available, slice_len: nx * ny, thickness, slab_count, is_iterative, result_bytes, state_bytes }
    }

    /// What keeps the checkpoints of the slab in hand.
    pub(super) fn checkpoints(&self, is_paged: bool) -> Option<&'r dyn Checkpoints> {
        let keeper = self.run.keeper?;
        keeper.begin_slab(self.slab, is_paged);
        Some(keeper)
    }
}
