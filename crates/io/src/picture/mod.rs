//! Grey previews of images and volumes.

mod canvas;
mod label;
mod scale;
mod sheet;
mod slices;

pub use canvas::Picture;
pub use scale::GrayScale;
pub use slices::CentralSlices;
