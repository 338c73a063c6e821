//! The state of a solver as a sequence of 32-bit words.

use super::Real;
use crate::Result;

/// Passes each word of a state to a function, and puts the answer in its place. One list of a solver's fields therefore serves to
/// save them, where the function returns what it is given, and to restore them.
pub(crate) struct Codec<'c>(pub &'c mut dyn FnMut(u32) -> u32);

impl Codec<'_> {
    /// Two words, the lower first.
    #[inline(never)]
    fn bits(&mut self, bits: u64) -> u64 {
        let low = (self.0)(bits as u32);
        let high = (self.0)((bits >> 32) as u32);
        u64::from(high) << 32 | u64::from(low)
    }

    #[inline(never)]
    pub fn number(&mut self, number: &mut f64) {
        *number = f64::from_bits(self.bits(number.to_bits()));
    }

    /// It takes two words on any target.
    #[inline(never)]
    pub fn count(&mut self, count: &mut usize) {
        *count = self.bits(*count as u64) as usize;
    }

    pub fn flag(&mut self, flag: &mut bool) {
        *flag = (self.0)(u32::from(*flag)) != 0;
    }

    /// One word for `f32`, and two for `f64`.
    pub fn element<T: Real>(&mut self, element: T) -> T {
        if size_of::<T>() == size_of::<f32>() {
            T::of(f32::from_bits((self.0)((element.wide() as f32).to_bits())).into())
        } else {
            T::of(f64::from_bits(self.bits(element.wide().to_bits())))
        }
    }

    #[inline(never)]
    pub fn vector<T: Real>(&mut self, vector: &mut [T]) {
        vector.iter_mut().for_each(|element| *element = self.element(*element));
    }
}

/// A solver, or a part of one, that can list all that it carries from one iteration to the next.
pub(crate) trait Saved {
    fn save_or_restore(&mut self, codec: &mut Codec) -> Result<()>;
}
