//! One way to list and read arrays, whatever the file format.

use std::path::Path;

use crate::contents::{Contents, guarded};
use crate::format::Format;
use crate::layouts::Layout;
use crate::{Acquisition, Entry, RawLayout, Result, Sample, Span, formats};

/// An open file, or folder of images, that holds arrays. The format is recognised by content, not by name.
///
/// | [`format`](Self::format) | Arrays |
/// |---|---|
/// | `npy`, `npz` | NumPy's |
/// | `tiff`, `png` | One grey image, or the stack of a TIFF file's pages; or each of its channels, times and series, under a key such as `c0` |
/// | `folder` | Each series of such files, in the order of their numbers, under a key such as `raw_#.tif` |
/// | `xtekct` | The projections that a Nikon header names |
/// | `skyscan`, `pca` | The projections beside a Bruker SkyScan log, or a GE or Waygate header |
/// | `tescan` | The projections, flat fields and dark fields beside Tescan's settings |
/// | `hdf5` | Every dataset, through links and virtual datasets |
/// | `zarr` | Every array of a store of version 2 or 3. Of an OME-Zarr pyramid, the finest is taken unless a key names another. |
/// | `mat` | MATLAB's arrays as MATLAB indexes them, with keys such as `scan/sinogram` for the fields of a struct |
/// | `txrm` | The `images` of a Zeiss file, and its `reference` |
/// | `dicom` | Each series in a folder or a file as a volume, under a key such as `series2` if there are several |
/// | `rtk` | None, since it is only a geometry |
/// | `nrrd`, `mrc`, `metaimage`, `raw` | One array |
///
/// Values are converted as they are read, so the result is the only copy in memory.
pub struct Source {
    name: &'static str,
    layouts: &'static [Layout],
    pub(crate) contents: Contents,
}

impl std::fmt::Debug for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Source").field("path", &self.contents.path).finish_non_exhaustive()
    }
}

impl Source {
    /// Opens a file or a folder, and reads the descriptions of its arrays.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_any(path.as_ref())
    }

    fn open_any(path: &Path) -> Result<Self> {
        let format = guarded(path, || formats::READ.recognise(path)?.ok_or_else(|| formats::READ.unrecognised()))?;
        Self::open_as(path, format)
    }

    /// Opens a file that holds nothing but the elements of one array, and perhaps a header to pass over.
    pub fn open_raw(path: impl AsRef<Path>, layout: &RawLayout) -> Result<Self> {
        Self::open_as(path.as_ref(), layout)
    }

    fn open_as(path: &Path, format: &dyn Format) -> Result<Self> {
        let arrays = guarded(path, || format.open(path, formats::READ))?;
        let contents = Contents { path: path.to_owned(), arrays, has_padded_shapes: format.pads_shapes() };
        Ok(Self { name: format.name(), layouts: format.layouts(), contents })
    }

    /// The format's short name.
    pub fn format(&self) -> &'static str {
        self.name
    }

    /// The path that was opened, and every other file that its arrays lie in.
    pub fn files(&self) -> Vec<&Path> {
        [vec![self.contents.path.as_path()], self.contents.arrays.other_files()].concat()
    }

    /// Every array in the file, including those that cannot be read.
    pub fn entries(&self) -> &[Entry] {
        self.contents.entries()
    }

    /// The array named `key` or, without a key, the only one that has two or more dimensions.
    ///
    /// Fails if that array cannot be read, or with a list of the keys if there is no such array.
    pub fn select(&self, key: Option<&str>) -> Result<Entry> {
        self.contents.select(key)
    }

    /// Reads a whole array, in C order.
    pub fn read<T: Sample>(&mut self, entry: &Entry) -> Result<Vec<T>> {
        self.contents.read(entry)
    }

    /// Reads the part of an array given by one span per axis, in C order.
    ///
    /// NaN and infinities are passed on. A finite value too large for `T` is an error.
    pub fn read_part<T: Sample>(&mut self, entry: &Entry, spans: &[Span]) -> Result<Vec<T>> {
        self.contents.read_part(entry, spans)
    }

    /// The scan in this source. It recognises Data Exchange, NeXus NXtomo, the Core Imaging Library's NeXus files, the MATLAB structs
    /// of the Finnish Inverse Problems Society, the files of Zeiss, Nikon, Bruker, GE and Tescan, MRC tilt series, MetaImage projections
    /// beside an RTK geometry, and series of images whose flat and dark fields are named so.
    /// Anything else is the array that [`select`](Self::select) gives.
    ///
    /// `key` names the projections, or the group of one scan among several.
    pub fn acquisition(&mut self, key: Option<&str>) -> Result<Acquisition> {
        let mut scan = match self.arrangement(key)? {
            Some(found) => found,
            None => Acquisition { projections: self.select(key)?, ..Acquisition::default() },
        };
        self.contents.check_readable(&scan.projections)?;
        let arrays = [&scan.projections].into_iter().chain(&scan.flats).chain(&scan.darks);
        for doubt in arrays.flat_map(|array| array.doubts.iter().chain(&array.space_doubt)) {
            scan.doubts.extend((!scan.doubts.contains(doubt)).then(|| doubt.clone()));
        }
        Ok(scan)
    }

    /// What [`acquisition`](Self::acquisition) finds if the source has a known arrangement, and otherwise `None`. A file that
    /// holds only flat or dark fields is no error here: its projections have a [problem](Entry::problem).
    pub fn arrangement(&mut self, key: Option<&str>) -> Result<Option<Acquisition>> {
        let key = key.map(|key| key.trim_matches('/'));
        let found = self.layouts.iter().find_map(|layout| layout(&mut self.contents, key).transpose());
        found.transpose().map_err(|error| error.at(&self.contents.path))
    }
}
