//! What the files of registers share.

/// Methods that work on registers alone.
macro_rules! methods {
    ($(fn $name:ident($($arguments:tt)*) -> $output:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name($($arguments)*) -> $output {
            // SAFETY: the processor has these instructions (see the top of the calling module), they touch no memory,
            // and any bits are a valid integer.
            unsafe { $body }
        }
    )*};
}
pub(super) use methods;

/// A register type and its four operators.
macro_rules! register {
    ($name:ident($raw:ty): $($trait:ident $method:ident $intrinsic:ident),*) => {
        #[derive(Clone, Copy)]
        struct $name($raw);
        $(impl core::ops::$trait for $name {
            type Output = Self;
            methods! { fn $method(self, other: Self) -> Self { Self($intrinsic(self.0, other.0)) } }
        })*
    };
}
pub(super) use register;

/// Marks its branch as seldom taken.
#[cold]
#[inline(always)]
pub(super) fn rare() {}
