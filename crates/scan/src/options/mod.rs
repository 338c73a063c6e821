//! What a user may state, as types, and the syntax in which text states it.

pub mod export;
mod parse;
pub mod recon;
pub mod scan;
mod syntax;
mod usage;
pub mod values;
