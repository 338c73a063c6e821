//! DICOM images as volumes: a folder with a file for each slice, or one file of many frames.

mod decode;
mod file;
mod series;
mod slice;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use self::file::PREAMBLE;
use self::slice::{SeriesId, Slice};
use crate::arrays::Arrays;
use crate::dense::{Dense, Target};
use crate::element::Element;
use crate::format::{Format, Formats, Probe};
use crate::input::InputFile;
use crate::{Entry, Error, Result, Span, names};

pub(super) struct Dicom;

impl Format for Dicom {
    fn name(&self) -> &'static str {
        "dicom"
    }

    fn title(&self) -> Option<&'static str> {
        Some("DICOM")
    }

    fn claims_file(&self, probe: &mut Probe) -> Result<bool> {
        Ok(is_marked(probe.path))
    }

    /// A folder of projections may also hold a few DICOM files, and a DICOM series a few pictures.
    fn claims_folder(&self, path: &Path) -> bool {
        let is_picture = |file: &PathBuf| {
            let extension = file.extension().unwrap_or_default();
            ["tif", "tiff", "png"].iter().any(|known| extension.eq_ignore_ascii_case(known))
        };
        let (pictures, others): (Vec<_>, Vec<_>) = names::files_in(path).into_iter().partition(is_picture);
        others.len() > pictures.len() && others.iter().filter(|file| is_marked(file)).nth(pictures.len()).is_some()
    }

    fn open(&self, path: &Path, _: Formats) -> Result<Box<dyn Arrays>> {
        let mut files = if path.is_dir() { names::files_in(path) } else { vec![path.to_owned()] };
        files.retain(|file| is_marked(file));
        let mut by_series: BTreeMap<SeriesId, Vec<Slice>> = BTreeMap::new();
        for file in &files {
            for slice in Slice::all_in(file).map_err(|error| error.at(file))? {
                by_series.entry(slice.series.clone()).or_default().push(slice);
            }
        }
        if by_series.is_empty() {
            return Err(Error::unsupported("holds DICOM without images; name the folder in which the slices lie"));
        }
        let mut volumes = Volumes { entries: Vec::new(), slices: Vec::new(), files };
        let is_alone = by_series.len() == 1;
        for (id, mut slices) in by_series {
            let key = if is_alone { String::new() } else { volumes.unused_key(&id) };
            volumes.entries.push(series::stack(&key, &mut slices));
            volumes.slices.push(slices);
        }
        Ok(Box::new(volumes))
    }
}

fn is_marked(path: &Path) -> bool {
    InputFile::open(path).and_then(|mut file| file.bytes_at(PREAMBLE, 4)).is_ok_and(|mark| mark == b"DICM")
}

struct Volumes {
    entries: Vec<Entry>,
    /// Those of each entry, in order.
    slices: Vec<Vec<Slice>>,
    files: Vec<PathBuf>,
}

impl Volumes {
    fn unused_key(&self, id: &SeriesId) -> String {
        let name = format!("{}{}", if id.is_localizer { "localizer" } else { "series" }, id.number);
        let mut key = name.clone();
        let mut copies = 1;
        while self.entries.iter().any(|entry| entry.key == key) {
            copies += 1;
            key = format!("{name}-{copies}");
        }
        key
    }
}

impl Arrays for Volumes {
    fn entries(&self) -> &[Entry] {
        &self.entries
    }

    fn read(&mut self, index: usize, spans: &[Span], mut target: Target) -> Result<()> {
        let (chosen, within) = spans.split_at(spans.len() - 2);
        let copy = |slice: &Slice, target: &mut Target| {
            let rows = within[0].bounds();
            let values = slice.read_rows(rows.clone()).map_err(|error| error.at(&slice.path))?;
            let block = [rows, 0..slice.layout.cols.into()];
            Dense::native(Element::F64).read_block(bytemuck::cast_slice(&values), &block, within, target)
        };
        let slices = &self.slices[index];
        match chosen {
            [chosen] => chosen.iter().enumerate().try_for_each(|(place, i)| copy(&slices[i], &mut target.frame(place))),
            _ => copy(&slices[0], &mut target),
        }
    }

    fn other_files(&self) -> Vec<&Path> {
        self.files.iter().map(PathBuf::as_path).collect()
    }
}
