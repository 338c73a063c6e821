//! The choice among the kinds of filtered back-projection.

use super::gridded::GriddedFbp;
use super::helical::HelicalFbp;
use super::{Fbp, FreeFbp, Padding, Window};
use crate::geometry::{Geometry, Views};
use crate::projector::Model;
use crate::{Error, Executor, Real, Result, Warning, Workspace};

/// The direct method that suits a geometry.
#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "the core has no heap to box one on")]
pub(crate) enum Direct<'a, T> {
    Circular(Fbp<'a, T>),
    Gridded(GriddedFbp<'a, T>),
    Helical(HelicalFbp<'a, T>),
    Free(FreeFbp<'a, T>),
}

impl<'a, T: Real> Direct<'a, T> {
    pub fn new(geometry: &Geometry<'a>, window: Window, padding: Padding, model: Model) -> Result<Self> {
        if model.or_gridding(geometry) == Model::Gridding {
            return GriddedFbp::new(geometry, window, padding).map(Self::Gridded);
        }
        match geometry.orbit() {
            Some(helix) if helix.feed != 0.0 => HelicalFbp::new(geometry, helix, window, padding).map(Self::Helical),
            Some(_) => Fbp::filtered(geometry, window, padding).map(Self::Circular),
            None => FreeFbp::filtered(geometry, window, padding).map(Self::Free),
        }
    }

    pub fn with_batch(self, views: usize) -> Self {
        match self {
            Self::Circular(fbp) => Self::Circular(fbp.with_batch(views)),
            Self::Gridded(fbp) => Self::Gridded(fbp.with_batch(views)),
            Self::Helical(fbp) => Self::Helical(fbp.with_batch(views)),
            Self::Free(fbp) => Self::Free(fbp.with_batch(views)),
        }
    }

    pub fn batch(&self) -> usize {
        match self {
            Self::Circular(fbp) => fbp.batch(),
            Self::Gridded(fbp) => fbp.batch(),
            Self::Helical(fbp) => fbp.batch(),
            Self::Free(fbp) => fbp.batch(),
        }
    }

    pub fn workspace_len(&self, executor: Executor) -> usize {
        match self {
            Self::Circular(fbp) => fbp.workspace_len(executor),
            Self::Gridded(fbp) => fbp.workspace_len(executor),
            Self::Helical(fbp) => fbp.workspace_len(executor),
            Self::Free(fbp) => fbp.workspace_len(executor),
        }
    }

    /// The transpose of the whole reconstruction, on checked buffers.
    pub fn transpose(&self, volume: &[T], data: &mut [T], work: Workspace<T>) -> Result<()> {
        match self {
            Self::Circular(fbp) => fbp.transpose(volume, data, work),
            Self::Gridded(fbp) => fbp.transpose(volume, data, work),
            Self::Helical(_) | Self::Free(_) => Err(Error::Unsupported {
                what: "FBP has no transpose for a helix, a misaligned scan or free views",
                advice: "use a circular scan, or the projector's own transpose",
            }),
        }
    }

    /// Writes the share of some views, or adds it. Returns the warning of a missing arc.
    pub fn back_project(
        &self,
        views: Views,
        data: &[T],
        volume: &mut [T],
        add: bool,
        mut work: Workspace<T>,
    ) -> Result<Option<Warning>> {
        match self {
            Self::Circular(fbp) => {
                let mut stream = fbp.stream(work.scope())?;
                stream.back_project(views, data, volume, add)?;
                Ok(stream.redundancy().warning())
            }
            Self::Gridded(fbp) => fbp.back_project(views, data, volume, add, work),
            Self::Helical(fbp) => fbp.back_project(views, data, volume, add, work).map(|()| None),
            Self::Free(fbp) => fbp.back_project(views, data, volume, add, work),
        }
    }
}
