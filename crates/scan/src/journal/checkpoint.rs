//! The file that holds the state of a slab's iterations: a heading, the state's words, and the number of iterations made.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::Path;

use raysum::recipe::CheckpointState;

use super::log::{self, Kind};

/// Writes a state to the `draft`, which then replaces the checkpoint at `path`.
pub fn save(
    path: &Path,
    draft: &Path,
    heading: &[u8],
    iterations: usize,
    state: &mut CheckpointState,
) -> io::Result<()> {
    let mut file = BufWriter::new(File::create(draft)?);
    let mut written = log::append(&mut file, Kind::Heading, heading);
    let mut words = Vec::with_capacity(log::LONGEST / size_of::<u32>());
    let mut flush = |words: &mut Vec<u32>| {
        if written.is_ok() {
            written = log::append(&mut file, Kind::Values, bytemuck::cast_slice(words));
        }
        words.clear();
    };
    state(&mut |word| {
        words.push(word);
        if size_of_val(&words[..]) == log::LONGEST {
            flush(&mut words);
        }
        word
    })
    .map_err(io::Error::other)?;
    flush(&mut words);
    written?;
    log::append(&mut file, Kind::End, iterations.to_string().as_bytes())?;
    file.into_inner()?.sync_data()?;
    fs::rename(draft, path)
}

/// Restores the state, and returns its iterations. There are none, and nothing changes, unless the file is whole and has this heading.
pub fn restore(path: &Path, heading: &[u8], state: &mut CheckpointState) -> raysum::Result<usize> {
    let Ok(file) = File::open(path) else { return Ok(0) };
    let Some(iterations) = iterations_if_whole(&file, heading) else { return Ok(0) };
    let pieces = log::entries(&file).filter(|entry| entry.kind == Kind::Values);
    let mut words = pieces.flat_map(|entry| bytemuck::pod_collect_to_vec::<u8, u32>(&entry.content));
    let mut is_short = false;
    state(&mut |own| {
        let saved = words.next();
        is_short |= saved.is_none();
        saved.unwrap_or(own)
    })?;
    if is_short || words.next().is_some() {
        let what = "the checkpoint does not fit the iterations that it was saved from";
        return Err(raysum::Error::Unsupported { what, advice: "start afresh" });
    }
    Ok(iterations)
}

fn iterations_if_whole(file: &File, heading: &[u8]) -> Option<usize> {
    let mut entries = log::entries(file);
    entries.next().filter(|first| first.content == heading)?;
    let end = entries.find(|entry| entry.kind == Kind::End)?;
    str::from_utf8(&end.content).ok()?.parse().ok()
}
