//! Reading and writing files, checked against bytes built by hand.

mod angles;
mod arrays;
mod files;
mod outputs;
mod pictures;
mod series;
mod setups;
