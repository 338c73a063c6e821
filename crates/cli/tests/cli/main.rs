//! The `raysum` binary, run on files in temporary folders.

mod commands;
mod errors;
mod files;
mod grids;
mod originals;
mod projection;
mod raw;
mod real_data;
mod reconstruction;
mod repair;
mod special;
mod support;
