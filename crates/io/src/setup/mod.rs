//! A scan's geometry as far as one source states it, and the files that hold one.

mod read;
pub(crate) mod rtk;
mod rtk_fit;
mod stated;
mod toml_read;
mod toml_write;

pub use stated::{AngleValues, BeamKind, Center, GeometryFile, Setup, ViewAngles};
