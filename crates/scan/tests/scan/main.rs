//! The pipeline as a Rust user meets it.

mod exporting;
mod messages;
mod observing;
mod pipeline;
mod support;
