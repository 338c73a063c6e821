//! What each subcommand does.

pub mod batch;
pub mod compute;
pub mod demo;
pub mod devices;
pub mod info;
pub mod methods;
pub mod sweep;
