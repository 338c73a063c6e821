//! The `raysum` binary, run on files in temporary folders.

mod aligning;
mod checks;
mod commands;
#[cfg(feature = "gpu")]
mod device;
mod errors;
mod files;
mod flaws;
mod grids;
mod hardening;
mod jobs;
mod library;
mod memory;
mod misaligned;
mod originals;
mod other_makers;
mod projection;
mod quality;
mod raw;
mod real_data;
mod reconstruction;
mod repair;
#[cfg(unix)]
mod resuming;
mod rings;
#[cfg(unix)]
mod safety;
mod shortcuts;
mod special;
mod support;
mod survey;
mod sweeps;
mod tuning;
mod zeiss;
