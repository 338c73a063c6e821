//! A stepper's state as bytes: 32-bit little-endian words. First come the mark, the version of the format and a fingerprint of the
//! problem, then the state, and last a checksum of all those.

use super::{Stepped, Stepper};
use crate::num::Codec;
use crate::projector::Projector;
use crate::{Error, Real, Result};

const MARK: u32 = u32::from_le_bytes(*b"RSUM");
const VERSION: u32 = 1;
const HEADER_WORDS: usize = 3;

/// Folds a word into a checksum. It is one to one in each argument, so a change of any one word always shows.
fn fold(checksum: u32, word: u32) -> u32 {
    (checksum ^ word).wrapping_mul(0x9e37_79b1).rotate_left(15)
}

impl<T: Real, P: Projector<T>, M: Stepped<T>> Stepper<'_, T, P, M> {
    /// The bytes of a checkpoint, which are the same throughout a run.
    pub fn checkpoint_len(&mut self) -> usize {
        let mut words = HEADER_WORDS + 1;
        self.exchange(&mut Codec(&mut |word| {
            words += 1;
            word
        }));
        4 * words
    }

    /// Writes a checkpoint, four bytes at a time and in order, so it needs no buffer. The stepper does not change.
    ///
    /// It holds the volume, the method's state, and what the rules of stopping have seen. It does not hold the projections. Its
    /// format has the version 1, and is the same on every target.
    ///
    /// ```
    /// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
    /// use raysum::recipe::{CglsStepper, Projections};
    /// use raysum::{Executor, Workspace, projector::Siddon, solver::Solver};
    ///
    /// let scan = Geometry::new(Beam::Parallel, Detector::line(2, 1.0)?, Grid::square(2, 1.0)?, Angles::half_turn(3))?;
    /// let stepper = || {
    ///     let work = Workspace::new(vec![0.0_f32; 100].leak(), Executor::serial());
    ///     let data = Projections::all(&[4.0, 6.0, 5.0, 4.0, 6.0, 3.0]);
    ///     CglsStepper::new(Siddon::new(&scan), data, vec![0.0; 4].leak(), work)
    /// };
    /// let mut unbroken = stepper()?;
    /// unbroken.step()?;
    /// let mut bytes = Vec::new();
    /// unbroken.save(&mut |word| Ok(bytes.extend(word)))?;
    ///
    /// let mut resumed = stepper()?;
    /// resumed.restore_from(&bytes)?;
    /// assert_eq!(resumed.step()?, unbroken.step()?);
    /// assert_eq!(resumed.solution(), unbroken.solution());
    /// # Ok::<(), raysum::Error>(())
    /// ```
    pub fn save(&mut self, write: &mut dyn FnMut([u8; 4]) -> Result<()>) -> Result<()> {
        let mut written = Ok(());
        let mut checksum = 0;
        let put: &mut dyn FnMut(u32) -> u32 = &mut |word| {
            checksum = fold(checksum, word);
            written = written.and_then(|()| write(word.to_le_bytes()));
            word
        };
        put(MARK);
        put(VERSION);
        put(self.fingerprint());
        self.exchange(&mut Codec(put));
        written.and_then(|()| write(checksum.to_le_bytes()))
    }

    /// Goes on from a checkpoint, to the same bits as an unbroken run on this instruction set. `read` returns the four bytes at an
    /// offset, and is asked for each twice.
    ///
    /// The stepper must have been made for the same geometry, with the same views and choices. A checkpoint that is damaged, or is of
    /// other data, lengths or choices, is an error that changes nothing. The geometry is not checked: after a new calibration, start
    /// afresh. If `read` fails only on its second pass, the state is lost, and the stepper must be restored again.
    pub fn restore(&mut self, read: &mut dyn FnMut(usize) -> Result<[u8; 4]>) -> Result<()> {
        let mut word_at = |index: usize| read(4 * index).map(u32::from_le_bytes);
        let require = |holds: bool, what: &'static str| match holds {
            true => Ok(()),
            false => Err(Error::Unsupported { what, advice: "use another checkpoint, or start afresh" }),
        };
        require(word_at(0)? == MARK, "these bytes are no checkpoint")?;
        require(word_at(1)? == VERSION, "the checkpoint has a format that this release does not know")?;
        require(word_at(2)? == self.fingerprint(), "the checkpoint is of another method, scan or choice of options")?;
        let last = self.checkpoint_len() / 4 - 1;
        let mut checksum = 0;
        for index in 0..last {
            checksum = fold(checksum, word_at(index)?);
        }
        require(word_at(last)? == checksum, "the checkpoint is damaged")?;

        let mut index = HEADER_WORDS;
        let mut loaded = Ok(());
        self.exchange(&mut Codec(&mut |old| {
            let word = word_at(index);
            index += 1;
            word.inspect_err(|error| loaded = Err(*error)).unwrap_or(old)
        }));
        loaded
    }

    /// [`restore`](Self::restore) from memory.
    pub fn restore_from(&mut self, checkpoint: &[u8]) -> Result<()> {
        let expected = self.checkpoint_len();
        self.restore(&mut |offset| {
            let word = checkpoint.get(offset..).and_then(<[u8]>::first_chunk);
            word.copied().ok_or(Error::Length { what: "the checkpoint", expected, actual: checkpoint.len() })
        })
    }

    /// A checksum of the problem, but for its projector.
    #[inline(never)]
    fn fingerprint(&self) -> u32 {
        let mut checksum = M::TAG;
        let mut codec = Codec(&mut |word| {
            checksum = fold(checksum, word);
            word
        });
        for mut len in [size_of::<T>(), self.volume.len(), self.projections.padded().len(), self.projections.count()] {
            codec.count(&mut len);
        }
        for mut choice in self.method.choices() {
            codec.number(&mut choice);
        }
        for &ray in self.projections.padded() {
            codec.element(ray);
        }
        checksum
    }

    /// Passes every field of the state through the codec, which saves it or replaces it.
    #[inline(never)]
    fn exchange(&mut self, codec: &mut Codec) {
        codec.vector(self.volume);
        codec.flag(&mut self.is_started);
        self.counts.exchange(codec);
        self.monitor.exchange(codec);
        self.method.exchange(codec);
    }
}
