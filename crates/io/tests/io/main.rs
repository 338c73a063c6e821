//! Reading and writing files, checked against bytes built by hand.

mod abandoned;
mod angles;
mod arrays;
mod files;
#[cfg(target_os = "linux")]
mod forks;
mod interrupts;
// Other systems refuse names that are not Unicode.
#[cfg(target_os = "linux")]
mod names;
mod outputs;
mod pictures;
mod scanners;
mod series;
mod setups;
