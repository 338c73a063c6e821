//! From attenuation to what a viewer takes: the mask, Hounsfield units, and the window of integers.

pub mod conversion;
mod field_of_view;
pub mod spool;
mod window;
