//! What a user may state, as types, and the syntax in which text states it.

pub mod export;
pub mod parse;
pub mod recon;
pub mod scan;
pub mod syntax;
pub mod usage;
pub mod values;
