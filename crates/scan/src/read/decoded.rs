//! The frames of a compressed input, decoded once and on all threads.
//!
//! The survey reads a few rows of every frame, and each slab a few more. Every such read would decode the whole of each frame again.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use raysum::recipe::Storage;
use raysum_io::{Source, Span, memory};

use super::input::Input;
use crate::error::Result;
use crate::geometry::crop::Crop;
use crate::machine::{Machine, Number};
use crate::options::recon::RunOptions;
use crate::storage::ScratchStorage;

/// The elements that one task decodes, unless a chunk has more. A smaller input is quickly decoded again.
const BLOCK: usize = 1 << 18;

/// Some cropped rows of every selected view, as the file has them.
pub struct Decoded<T> {
    /// Their rising places among the cropped rows.
    rows: Vec<usize>,
    cols: usize,
    frames: Frames<T>,
}

enum Frames<T> {
    InMemory(Vec<Mutex<Vec<T>>>),
    OnDisk(ScratchStorage),
}

/// What is to be decoded, and within which memory.
pub struct Request<'a> {
    pub input: &'a Input,
    pub views: Span,
    pub crop: Crop,
    pub rows: Vec<usize>,
    /// Whether they are to be held whatever their size, and even if they are not compressed.
    pub is_reused: bool,
    pub options: &'a RunOptions,
    /// What the rest of the run will take.
    pub planned_bytes: u128,
}

/// Places among the selected views, and among the rows that are kept.
struct Block {
    views: Range<usize>,
    rows: Range<usize>,
}

impl Request<'_> {
    /// Each lies in chunks of its own, as far as the selected views follow those of the file.
    fn blocks(&self, [chunk_views, chunk_rows]: [usize; 2]) -> Vec<Block> {
        let cols = self.crop.cols.len();
        let rows_per_block = (BLOCK / (chunk_views * cols)).max(1).next_multiple_of(chunk_rows);
        let cells = rows_per_block.min(self.crop.rows.len()) * cols;
        let views_per_block = (BLOCK / cells).max(1).next_multiple_of(chunk_views);
        let views = runs(self.views.iter().map(|view| view / views_per_block));
        let rows = runs(self.rows.iter().map(|&row| self.crop.rows.index(row) / rows_per_block));
        views
            .iter()
            .flat_map(|views| rows.iter().map(|rows| Block { views: views.clone(), rows: rows.clone() }))
            .collect()
    }

    /// The first row to the last of a block, among the cropped ones.
    fn bounds(&self, block: &Block) -> Range<usize> {
        self.rows[block.rows.start]..self.rows[block.rows.end - 1] + 1
    }
}

/// The places of the runs of equal keys.
fn runs(keys: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    let keys = Vec::from_iter(keys.enumerate());
    keys.chunk_by(|a, b| a.1 == b.1).map(|run| run[0].0..run[0].0 + run.len()).collect()
}

impl<T: Number> Decoded<T> {
    /// There is none for an input that is read once and is small or not compressed, or if no folder was named and the system's has no room.
    pub fn new(request: Request, machine: &mut Machine) -> Result<Option<Self>> {
        let Request { input, views, crop, options, .. } = request;
        let cols = crop.cols.len();
        let len = views.len() * request.rows.len() * cols;
        let [chunk_views, chunk_rows] = match input.entry().compressed_chunk().as_deref() {
            Some(&[chunk_views, chunk_rows, _]) if len > BLOCK => [chunk_views, chunk_rows],
            _ if request.is_reused => [1, 1],
            _ => return Ok(None),
        };
        let bytes = len as u128 * size_of::<T>() as u128;
        let frames = if options.memory.is_none() && bytes + request.planned_bytes <= memory::available() / 2 {
            Frames::InMemory((0..views.len()).map(|_| Mutex::default()).collect())
        } else {
            match on_disk::<T>(len, options) {
                Ok(storage) => Frames::OnDisk(storage),
                Err(error) => return if options.scratch.is_some() { Err(error) } else { Ok(None) },
            }
        };
        let decoded = Self { rows: request.rows.clone(), cols, frames };

        let blocks = request.blocks([chunk_views.max(1), chunk_rows.max(1)]);
        let largest =
            blocks.iter().map(|block| block.views.len() * request.bounds(block).len() * cols).max().unwrap_or(0);
        let worker_bytes = (input.entry().buffer_bytes() + largest * size_of::<T>()) as u128;
        let room = options.memory.map_or_else(memory::available, u128::from) / 2;
        let workers = ((room / worker_bytes) as usize).clamp(1, machine.executor.thread_count().min(blocks.len()));
        let queue = Mutex::new(blocks.iter());
        let next = || queue.lock().ok()?.next();
        let work = |_| {
            // A source reads for one thread at a time, so each has its own.
            let mut source = input.options.open(&input.path)?;
            let done = std::iter::from_fn(next).try_for_each(|block| decoded.decode(&request, block, &mut source));
            done.inspect_err(|_| std::iter::from_fn(next).for_each(drop))
        };
        machine.compute(|_| (0..workers).into_par_iter().try_for_each(work))?;
        Ok(Some(decoded))
    }

    fn decode(&self, request: &Request, block: &Block, source: &mut Source) -> Result<()> {
        let Request { input, views, crop, .. } = *request;
        let bounds = request.bounds(block);
        let spans =
            [views.part(Span::new(block.views.clone(), 1)), crop.rows.part(Span::new(bounds.clone(), 1)), crop.cols];
        let values: Vec<T> = source.read_part(input.entry(), &input.spans(spans))?;
        for (view, frame) in block.views.clone().zip(values.chunks(bounds.len() * self.cols)) {
            let mut place = block.rows.start;
            for run in self.rows[block.rows.clone()].chunk_by(|a, b| a + 1 == *b) {
                self.write(view, place, &frame[(run[0] - bounds.start) * self.cols..][..run.len() * self.cols])?;
                place += run.len();
            }
        }
        Ok(())
    }

    fn write(&self, view: usize, place: usize, values: &[T]) -> Result<()> {
        let cells = self.rows.len() * self.cols;
        match &self.frames {
            Frames::InMemory(frames) => {
                let mut frame = frames[view].lock().unwrap_or_else(PoisonError::into_inner);
                frame.resize(cells, T::zero());
                frame[place * self.cols..][..values.len()].copy_from_slice(values);
                Ok(())
            }
            Frames::OnDisk(storage) => {
                storage.write(view * cells + place * self.cols, values).map_err(|error| storage.explain(error))
            }
        }
    }

    /// Some views of some rows, by their places among the selected and the cropped ones. There are none unless it has all those rows.
    pub fn read(&self, views: Span, rows: Span) -> Result<Option<Vec<T>>> {
        let Ok(places) =
            rows.iter().map(|row| self.rows.binary_search(&row)).collect::<std::result::Result<Vec<_>, _>>()
        else {
            return Ok(None);
        };
        let mut values = memory::zeros("the frames", &[views.len(), rows.len(), self.cols])?;
        let mut rest = values.as_mut_slice();
        for view in views.iter() {
            for run in places.chunk_by(|a, b| a + 1 == *b) {
                let own = rest.split_off_mut(..run.len() * self.cols).unwrap_or_default();
                match &self.frames {
                    Frames::InMemory(frames) => {
                        let frame = frames[view].lock().unwrap_or_else(PoisonError::into_inner);
                        own.copy_from_slice(&frame[run[0] * self.cols..][..own.len()]);
                    }
                    Frames::OnDisk(storage) => {
                        let first = (view * self.rows.len() + run[0]) * self.cols;
                        storage.read(first, own).map_err(|error| storage.explain(error))?;
                    }
                }
            }
        }
        Ok(Some(values))
    }

    /// What it holds in memory.
    pub fn bytes(&self) -> u128 {
        let Frames::InMemory(frames) = &self.frames else { return 0 };
        (frames.len() * self.rows.len() * self.cols * size_of::<T>()) as u128
    }
}

fn on_disk<T: Number>(len: usize, options: &RunOptions) -> Result<ScratchStorage> {
    let storage = ScratchStorage::new(options)?;
    Storage::<T>::reserve(&storage, len).map_err(|error| storage.explain(error))?;
    Ok(storage)
}
