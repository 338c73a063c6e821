//! What the fuzz targets share.

mod files;
mod tally;
#[cfg(feature = "numerics")]
mod values;

pub use files::{check_source, spare_decoders, with_file};
pub use tally::reach;
#[cfg(feature = "numerics")]
pub use values::{Input, Scan, is_finite};
