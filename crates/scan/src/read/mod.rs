//! All the reading of a scan's files.

mod decoded;
mod field;
mod field_kind;
pub mod finite;
pub mod input;
pub mod reader;
mod tilt_series;
