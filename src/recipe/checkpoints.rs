//! Saving the state of a recipe's iterations, so that another process can go on from it.

use core::fmt::Debug;
use core::panic::RefUnwindSafe;

use crate::Result;

/// Keeps the state of a recipe's main iterations, and gives it back to a later run of the same recipe.
///
/// That run makes its estimates and its start again, takes the saved state, and ends in the same bits as an unbroken run. It is for the
/// keeper to know that the data, the geometry, the settings, the instruction set and the version of this crate are the same.
///
/// `tv`, `mbir`, `cgls`, `sirt`, `sart`, `mlem` and the second image of `mar` have checkpoints, unless a device makes their whole
/// iterations. The other methods never call the keeper. Firmware has the checkpoints of a [`Stepper`](super::Stepper).
pub trait Checkpoints: Sync + RefUnwindSafe + Debug {
    /// Is called once before the first iteration. If there is a saved state, it calls `state` with a function that returns the saved
    /// words in their order.
    fn restore(&self, state: &mut CheckpointState) -> Result<()>;

    /// Is called after each iteration but the last. To save, it calls `state` with a function that keeps each word and returns it.
    fn offer(&self, state: &mut CheckpointState) -> Result<()>;
}

/// Passes every 32-bit word of a state to a function, and puts the answer in its place.
pub type CheckpointState<'a> = dyn FnMut(&mut dyn FnMut(u32) -> u32) -> Result<()> + 'a;

/// A keeper equals only itself.
impl PartialEq for dyn Checkpoints + '_ {
    fn eq(&self, other: &Self) -> bool {
        core::ptr::addr_eq(self, other)
    }
}
