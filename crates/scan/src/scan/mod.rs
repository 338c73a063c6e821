//! A scan in a file, and what can be made of it.

mod align;
mod check;
pub mod file;
mod nominal;
mod reading;
mod reconstruct;
mod repair;
mod settle;
