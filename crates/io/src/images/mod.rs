//! Stacks of images: the pages of a file, or a numbered series of files.

mod png;
pub(crate) mod series;
pub(crate) mod tiff;

use std::path::{Path, PathBuf};

use self::series::Series;
use crate::dense::{Dense, Target};
use crate::element::Element;
use crate::source::{Format, recognise};
use crate::stream::{Codec, Stream};
use crate::{Entry, Error, ErrorKind, Result, Span};

/// One image in a file.
#[derive(Clone, Copy)]
struct Page {
    shape: [usize; 2],
    element: Element,
    storage: Storage,
    /// What decoding it takes.
    buffer_bytes: usize,
}

#[derive(Clone, Copy)]
enum Storage {
    /// In one piece from this offset, so that any rows can be read alone.
    Plain {
        offset: u64,
        big_endian: bool,
    },
    Tiff {
        number: usize,
    },
    Png,
}

#[derive(Default)]
pub(crate) struct Images {
    files: Vec<PathBuf>,
    entries: Vec<Entry>,
    /// For each entry, its pages and their files.
    stacks: Vec<Vec<(usize, Page)>>,
    /// The file last decoded, since finding a page means passing all before it.
    decoder: Option<(usize, tiff::Reader)>,
}

impl Images {
    pub fn of_file(path: &Path) -> Result<Self> {
        let mut images = Self::default();
        let entry = images.stack("", vec![path.to_owned()])?;
        images.entries.push(entry);
        Ok(images)
    }

    pub fn of_folder(folder: &Path) -> Result<Self> {
        let found = series::in_folder(folder)?;
        if found.is_empty() {
            let message = "is a folder with no TIFF or PNG images; name a file in it, or the folder of the projections";
            return Err(Error::new(ErrorKind::Io, message));
        }
        Ok(Self::of_series(found))
    }

    pub fn of_series(all: Vec<Series>) -> Self {
        let mut images = Self::default();
        for Series { key, files, missing, twins } in all {
            let count = files.len();
            let stack = match twins {
                Some([a, b]) => {
                    Err(Error::malformed(format!("{a} and {b} have one number; move one out of the folder")))
                }
                None => images.stack(&key, files),
            };
            let mut entry = stack.unwrap_or_else(|error| {
                images.stacks.push(Vec::new());
                Entry::new(&key, &[count, 0, 0], "unknown").with_problem(&error)
            });
            entry.missing_frame = missing;
            entry.attributes.push(("files".into(), count.to_string()));
            images.entries.push(entry);
        }
        images
    }

    /// Adds the stack of all pages in some files.
    fn stack(&mut self, key: &str, files: Vec<PathBuf>) -> Result<Entry> {
        let (mut stack, mut voxel, first_file) = (Vec::<(usize, Page)>::new(), None, self.files.len());
        self.files.extend(files);
        for (file, path) in self.files.iter().enumerate().skip(first_file) {
            let pages = recognise(path).and_then(|format| match format {
                Some("tiff") => tiff::pages(path),
                Some("png") => Ok((vec![png::page(path)?], None)),
                _ => Err(Error::malformed("is not a TIFF or PNG image; copy it again, or move it out of the folder")),
            });
            let pages =
                pages.map(|(pages, stated)| (voxel = voxel.or(stated), pages).1).map_err(|error| error.at(path))?;
            for (number, page) in pages.iter().enumerate() {
                let first = stack.first().map_or(page, |(_, first)| first);
                if page.shape != first.shape {
                    let ([rows, cols], [first_rows, first_cols]) = (page.shape, first.shape);
                    let which = if pages.len() > 1 { format!("page {}", number + 1) } else { "this frame".into() };
                    let message = format!(
                        "{which} is {cols}x{rows} pixels, but the first frame is {first_cols}x{first_rows}; \
                         all must have one size, so replace or remove the odd one"
                    );
                    return Err(Error::new(ErrorKind::Shape, message).at(path));
                }
                stack.push((file, *page));
            }
        }
        let &(_, Page { shape: [rows, cols], element, .. }) =
            stack.first().ok_or_else(|| Error::damaged("it has no image"))?;
        if let Some((file, odd)) = stack.iter().find(|(_, page)| page.element != element) {
            let (odd, usual) = (odd.element.name(), element.name());
            let message = format!("holds {odd}, but the first frame holds {usual}; save all frames in one type");
            return Err(Error::malformed(message).at(&self.files[*file]));
        }
        let shape = [stack.len(), rows, cols];
        let buffer_bytes = stack.iter().map(|(_, page)| page.buffer_bytes).max().unwrap_or(0);
        let entry =
            Entry { voxel, buffer_bytes, ..Entry::new(key, &shape[usize::from(stack.len() == 1)..], element.name()) };
        self.stacks.push(stack);
        Ok(entry)
    }

    fn read_page(&mut self, file: usize, page: Page, spans: &[Span], target: Target) -> Result<()> {
        let path = &self.files[file];
        match page.storage {
            Storage::Plain { offset, big_endian } => {
                let dense = Dense { element: page.element, big_endian, fortran_order: false };
                dense.read(&mut Stream::new(path, 0..u64::MAX, Codec::Plain, None), offset, &page.shape, spans, target)
            }
            Storage::Tiff { number } => {
                let reader = self.decoder.take().filter(|(open, _)| *open == file).map(|(_, reader)| reader);
                let reader = reader.map_or_else(|| tiff::Reader::open(path), Ok)?;
                self.decoder.insert((file, reader)).1.read(number, page, spans, target)
            }
            Storage::Png => png::read(path, page, spans, target),
        }
    }
}

impl Format for Images {
    fn entries(&self) -> &[Entry] {
        &self.entries
    }

    fn read(&mut self, index: usize, spans: &[Span], mut target: Target) -> Result<()> {
        let (frames, within) = spans.split_at(spans.len() - 2);
        for (i, frame) in frames.first().unwrap_or(&Span::all(1)).iter().enumerate() {
            let (file, page) = self.stacks[index][frame];
            let target = if frames.is_empty() { target.at(&[]) } else { target.frame(i) };
            self.read_page(file, page, within, target).map_err(|error| error.at(&self.files[file]))?;
        }
        Ok(())
    }

    fn other_files(&self) -> Vec<&Path> {
        self.files.iter().map(PathBuf::as_path).collect()
    }
}

fn not_grey() -> Error {
    Error::unsupported("is a colour image, or has several channels; save it as a grey one")
}
