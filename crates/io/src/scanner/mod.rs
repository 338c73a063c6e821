//! What the readers of laboratory scanners share: a text header beside a numbered series of images.

mod frames;
mod header;
mod orbit;

pub(crate) use self::frames::{folder_of, numbered, projections};
pub(crate) use self::header::Header;
pub(crate) use self::orbit::{axis_shift, even_degrees};
