//! Finds and reads the arrays of an open file, whatever its format.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use crate::arrays::Arrays;
use crate::dense::Target;
use crate::element::sealed::Destination;
use crate::entry::DERIVED;
use crate::{Entry, Error, ErrorKind, Result, Sample, Span, memory};

/// The arrays of an open file, behind the checks that every format needs. Its errors name the file.
pub(crate) struct Contents {
    pub path: PathBuf,
    pub arrays: Box<dyn Arrays>,
    /// Whether even numbers and lists have two axes in this format.
    pub has_padded_shapes: bool,
}

/// Turns a panic in another crate's decoder into an error.
pub(crate) fn guarded<R>(path: &Path, decode: impl FnOnce() -> Result<R>) -> Result<R> {
    let result = catch_unwind(AssertUnwindSafe(decode));
    // An interrupt unwinds too, and must not pass for damage.
    crate::Interrupt::poll();
    result.unwrap_or_else(|_| Err(Error::damaged("its decoder gave up"))).map_err(|error| error.at(path))
}

impl Contents {
    pub fn entries(&self) -> &[Entry] {
        self.arrays.entries()
    }

    pub fn find(&self, key: &str) -> Option<&Entry> {
        self.entries().iter().find(|entry| entry.key == key)
    }

    /// The array named `key` or, without a key, the only one that has two or more dimensions.
    pub fn select(&self, key: Option<&str>) -> Result<Entry> {
        let skips_padding = self.has_padded_shapes && self.entries().iter().any(|entry| entry.long_axes() >= 2);
        let dimensions = |entry: &Entry| if skips_padding { entry.long_axes() } else { entry.shape.len() };
        self.select_where(key, "of two or more dimensions", &|entry| dimensions(entry) >= 2)
    }

    /// The array named `key` or, without a key, the only one that `is_wanted`. `wanted` describes those in a message.
    pub fn select_where(&self, key: Option<&str>, wanted: &str, is_wanted: &dyn Fn(&Entry) -> bool) -> Result<Entry> {
        let entries = self.entries();
        let mut found: Vec<&Entry> = entries.iter().filter(|entry| is_wanted(entry)).collect();
        let fail = |cause: String| Error::new(ErrorKind::Key, cause).at(&self.path);
        let listed = if found.is_empty() { entries.iter().collect() } else { found.clone() };
        let listing = || {
            let items: Vec<_> =
                listed.iter().take(20).map(|entry| format!("{} {:?}", entry.key, entry.shape)).collect();
            items.join(", ") + if listed.len() > items.len() { " and more" } else { "" }
        };
        let entry = match (key, entries) {
            (_, []) => return Err(Error::malformed("holds no arrays").at(&self.path)),
            (None, [only]) => only,
            (Some(key), [only]) if only.key.is_empty() => {
                return Err(fail(format!("holds one unnamed array, so the key '{key}' is not needed")));
            }
            (Some(key), _) => {
                let plain = key.trim_matches('/').trim_end_matches(".npy");
                let found = self.find(key).or(self.find(plain)).or(self.find(&plain.replace('.', "/")));
                found.ok_or_else(|| fail(format!("has no array '{key}'; its keys are {}", listing())))?
            }
            (None, _) => {
                found.retain(|entry| entry.attribute(DERIVED).is_none());
                // A table of strings is no rival to the data, but damaged data still are.
                if found.len() > 1 {
                    found.retain(|entry| !matches!(entry.problem, Some((ErrorKind::Unsupported, _))));
                }
                let [only] = found[..] else {
                    return Err(fail(format!("has {} arrays {wanted}; its keys are {}", found.len(), listing())));
                };
                only
            }
        };
        self.check_readable(entry)?;
        Ok(entry.clone())
    }

    pub fn check_readable(&self, entry: &Entry) -> Result<()> {
        let Some((kind, problem)) = &entry.problem else { return Ok(()) };
        let message = match entry.key.as_str() {
            "" => problem.clone(),
            key => format!("array '{key}': {problem}"),
        };
        Err(Error::new(*kind, message).at(&self.path))
    }

    pub fn read<T: Sample>(&mut self, entry: &Entry) -> Result<Vec<T>> {
        let spans: Vec<Span> = entry.shape.iter().map(|&len| Span::all(len)).collect();
        self.read_part(entry, &spans)
    }

    pub fn read_part<T: Sample>(&mut self, entry: &Entry, spans: &[Span]) -> Result<Vec<T>> {
        let index = self.check_part(entry, spans)?;
        let shape: Vec<usize> = spans.iter().map(Span::len).collect();
        let mut values =
            memory::zeros(&format!("an array of shape {shape:?}"), &shape).map_err(|error| error.at(&self.path))?;
        if !values.is_empty() {
            self.fill(index, entry, spans, T::destination(&mut values))?;
        }
        Ok(values)
    }

    /// Checks that `spans` are a part of `entry`, and gives the index of the stored array that the entry is a view of.
    fn check_part(&self, entry: &Entry, spans: &[Span]) -> Result<usize> {
        let absent = || Error::new(ErrorKind::Key, format!("has no array '{}'", entry.key)).at(&self.path);
        let index = self.entries().iter().position(|stored| stored.key == entry.key).ok_or_else(absent)?;
        let stored = &self.entries()[index];
        self.check_readable(stored)?;
        if !fits(spans, &entry.shape) || stored.shape.len() != spans.len() {
            return Err(self.misfit(entry, spans));
        }
        Ok(index)
    }

    /// Reads a part that is not empty. The entry may have the stored array's axes in another order or reversed, and only some of
    /// its frames.
    fn fill(&mut self, index: usize, entry: &Entry, spans: &[Span], values: Destination) -> Result<()> {
        let mut stored_spans = spans.to_vec();
        let mut strides = vec![0; spans.len()];
        for (axis, &span) in spans.iter().enumerate() {
            let is_mirrored = entry.mirrored.contains(&entry.stored_axis(axis));
            stored_spans[entry.stored_axis(axis)] = if is_mirrored { span.mirrored(entry.shape[axis]) } else { span };
            strides[entry.stored_axis(axis)] = spans[axis + 1..].iter().map(Span::len).product();
        }
        let parts = match &entry.picks {
            Some(picks) => {
                let frames = stored_spans[0].iter().map(|i| picks.frames[i]);
                Span::runs(frames).map(|run| [&[run], &stored_spans[1..]].concat()).collect()
            }
            None => vec![stored_spans.clone()],
        };
        if !parts.iter().all(|part| fits(part, &self.entries()[index].shape)) {
            return Err(self.misfit(entry, spans));
        }
        let mut target = Target { values, start: 0, strides: &strides };
        let mut frames_done = 0;
        for part in parts {
            guarded(&self.path, || self.arrays.read(index, &part, target.at(&[frames_done])))?;
            frames_done += part.first().map_or(0, Span::len);
        }
        entry.mirrored.iter().for_each(|&axis| target.reverse(&stored_spans, axis));
        Ok(())
    }

    fn misfit(&self, entry: &Entry, spans: &[Span]) -> Error {
        let message = format!("{spans:?} is not a part of an array of shape {:?}", entry.shape);
        Error::new(ErrorKind::Shape, message).at(&self.path)
    }
}

fn fits(spans: &[Span], shape: &[usize]) -> bool {
    spans.len() == shape.len()
        && spans.iter().zip(shape).all(|(span, &len)| span.is_empty() || span.bounds().end <= len)
}
