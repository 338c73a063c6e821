//! Every flag with its help. What a value means, and its syntax, are the library's.

mod kinds;
mod order;
mod own;
mod recon;
mod scan;

pub use order::everyday_first;
pub use own::{demo_folder, input_path, outputs, quiet, scans, sweep, unless_job};
pub use recon::{export, machine, method, output_type, repair, run, slices};
pub use scan::{data, geometry, input};
