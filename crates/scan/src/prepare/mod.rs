//! From stored values to line integrals. Nothing here reads a file or shows a warning: each step returns what it found.
//!
//! What needs the whole scan comes from a survey of a few rows of every view, and of a few whole views. All else depends only on a
//! sample's own view and neighbours, or on its own row. So a value is the same however the scan is cut into parts. Phase retrieval
//! has neighbours without end, and reads all that matter.

mod air;
pub mod average;
pub mod band;
mod center;
pub mod converter;
mod counts;
pub mod drift;
mod field_faults;
pub mod findings;
pub mod lost;
pub mod overview;
pub mod phase;
mod photons;
pub mod rings;
pub mod straighten;
pub mod survey;
mod zingers;
