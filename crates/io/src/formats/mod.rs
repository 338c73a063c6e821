//! The formats, and the lists through which the rest of the crate finds them.

mod bruker;
#[cfg(feature = "dicom")]
mod dicom;
mod folder;
mod foreign;
mod ge;
#[cfg(feature = "hdf5")]
mod hdf5;
mod mat;
mod metaimage;
mod mrc;
mod nikon;
mod npy;
mod npz;
mod nrrd;
mod png;
mod raw;
mod rtk;
mod tescan;
mod tiff;
#[cfg(feature = "zarr")]
mod zarr;
mod zeiss;

use std::path::Path;

pub use self::raw::RawLayout;
use crate::encoder::Writable;
use crate::format::Formats;
use crate::{Error, text};

/// The formats that are recognised. Signatures are compared first, and then each format is asked in this order.
///
/// [`Folder`](folder::Folder) claims every folder, so a format that is a special folder goes before it. Likewise one that
/// takes over a kind of file that [`Foreign`](foreign::Foreign) refuses goes before that.
pub(crate) const READ: Formats = Formats(&[
    &tiff::Tiff,
    #[cfg(feature = "hdf5")]
    &hdf5::Hdf5,
    &mat::Mat,
    &npy::Npy,
    &npz::Npz,
    &png::Png,
    &nrrd::Nrrd,
    #[cfg(feature = "dicom")]
    &dicom::Dicom,
    &mrc::Mrc,
    &metaimage::MetaImage,
    &rtk::Rtk,
    &zeiss::Zeiss,
    &foreign::Foreign,
    &nikon::Nikon,
    #[cfg(feature = "zarr")]
    &zarr::Zarr,
    &ge::Ge,
    &bruker::Bruker,
    &tescan::Tescan,
    &folder::Folder,
]);

/// The formats that are written, in the order in which messages suggest them.
const WRITTEN: &[(ArrayFormat, &dyn Writable)] = &[
    (ArrayFormat::Tiff, &tiff::Tiff),
    (ArrayFormat::Nrrd, &nrrd::Nrrd),
    #[cfg(feature = "hdf5")]
    (ArrayFormat::Hdf5, &hdf5::Hdf5),
    (ArrayFormat::Mrc, &mrc::Mrc),
    (ArrayFormat::MetaImage, &metaimage::MetaImage),
    #[cfg(feature = "zarr")]
    (ArrayFormat::Zarr, &zarr::Zarr),
    (ArrayFormat::Npy, &npy::Npy),
];

/// A format that arrays are written in. None is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ArrayFormat {
    /// NumPy's.
    Npy,
    /// One page for each index of the first of three axes, with the voxel's size as ImageJ reads it. It is BigTIFF past 4 GiB.
    /// Under a name such as `s_####.tif`, each page is a file of its own.
    Tiff,
    /// With the voxel's size and the volume's place.
    Nrrd,
    /// The dataset `data`, with the voxel's size in its attribute `element_size_um`.
    Hdf5,
    /// MRC2014, with the voxel's size and the volume's place. It holds the rows of a volume from the last to the first, and no `f64`.
    Mrc,
    /// ITK's `.mha`, with the voxel's size and the volume's place.
    MetaImage,
    /// OME-Zarr 0.4, with a pyramid of coarser copies of a volume.
    Zarr,
}

impl ArrayFormat {
    /// The format that a name's extension stands for: `.npy`, `.tif`, `.tiff`, `.nrrd`, `.h5`, `.hdf5`, `.hdf`, `.mrc`,
    /// `.mha` or `.zarr`.
    pub fn of(path: impl AsRef<Path>) -> Option<Self> {
        Self::of_extension(path.as_ref().extension()?.to_str()?)
    }

    fn of_extension(extension: &str) -> Option<Self> {
        let extension = extension.to_lowercase();
        let found = WRITTEN.iter().find(|(_, writable)| writable.extensions().contains(&extension.as_str()));
        found.map(|&(format, _)| format)
    }

    pub(crate) fn writable(self) -> Option<&'static dyn Writable> {
        WRITTEN.iter().find(|&&(format, _)| format == self).map(|&(_, writable)| writable)
    }

    /// The error for an output in none of these formats.
    pub(crate) fn unknown() -> Error {
        let endings: Vec<String> = WRITTEN.iter().map(|(_, format)| format!(".{}", format.extensions()[0])).collect();
        Error::unsupported(format!("cannot write this format; end the name in {}", text::alternatives(&endings)))
    }
}
