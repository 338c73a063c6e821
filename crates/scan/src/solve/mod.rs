//! From a source to a sink, slab by slab.

pub mod cutout;
pub mod job;
pub mod plan;
mod start;
pub mod unused;
pub mod watch;
