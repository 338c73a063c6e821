//! The sizes of the filter's layers, and their trained weights.

use crate::num::split_off;
use crate::{Real, Result, Workspace};

/// The side of each filter of the bank.
pub(super) const WIDTH: usize = 7;
pub(super) const FILTERS: usize = 24;
/// The channels within the network.
pub(super) const HIDDEN: usize = 16;
/// `Wᵀ` spreads a row of responses over [`WIDTH`] rows. One more, of zeros, fills the kernel's registers.
pub(super) const SPREAD: usize = 8;

const ANALYSIS_LEN: usize = (WIDTH * WIDTH + 1) * FILTERS;
const ENTRY_LEN: usize = (FILTERS + 1) * HIDDEN;
const HIDDEN_LEN: usize = (9 * HIDDEN + 1) * HIDDEN;
const EXIT_LEN: usize = (HIDDEN + 1) * FILTERS;
const SYNTHESIS_LEN: usize = (FILTERS * WIDTH + 1) * SPREAD;
pub(super) const LEN: usize = ANALYSIS_LEN + ENTRY_LEN + 2 * HIDDEN_LEN + EXIT_LEN + FILTERS + SYNTHESIS_LEN;

/// The fields of [`Weights`] in their order, as little-endian `f32`. `training/train.py` writes it.
static TRAINED: &[u8; 4 * LEN] = include_bytes!("weights.f32");

/// Each layer has a row of biases, and then a row for each tap: by input channel, then down, then across. A row has one weight for
/// each output.
#[derive(Debug)]
pub(super) struct Weights<'a, T> {
    pub analysis: &'a [[T; FILTERS]],
    pub entry: &'a [[T; HIDDEN]],
    pub near: &'a [[T; HIDDEN]],
    pub far: &'a [[T; HIDDEN]],
    pub exit: &'a [[T; FILTERS]],
    /// What each response's own size adds to the network's estimate of its signal.
    pub direct: &'a [T],
    pub synthesis: &'a [[T; SPREAD]],
}

impl<'a, T: Real> Weights<'a, T> {
    pub fn load(work: &mut Workspace<'a, T>) -> Result<Self> {
        let mut rest = work.take(LEN)?;
        for (weight, &bytes) in rest.iter_mut().zip(TRAINED.as_chunks().0) {
            *weight = T::of(f64::from(f32::from_le_bytes(bytes)));
        }
        let mut next = |len| &*split_off(&mut rest, len);
        Ok(Self {
            analysis: next(ANALYSIS_LEN).as_chunks().0,
            entry: next(ENTRY_LEN).as_chunks().0,
            near: next(HIDDEN_LEN).as_chunks().0,
            far: next(HIDDEN_LEN).as_chunks().0,
            exit: next(EXIT_LEN).as_chunks().0,
            direct: next(FILTERS),
            synthesis: next(SYNTHESIS_LEN).as_chunks().0,
        })
    }
}
