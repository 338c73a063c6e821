//! The flat field, or the dark one.

use std::path::Path;

use raysum::sinogram;
use raysum_io::{Entry, Source, Span, memory};
use serde_json::Value;

use crate::failure::{Result, fail};
use crate::input::{Input, read_finite, whole};
use crate::runner::Number;
use crate::values;

pub enum Field {
    Absent,
    Level(f64),
    /// In a file of their own, or else in the input.
    Frames {
        source: Option<Source>,
        entry: Box<Entry>,
        name: String,
    },
}

impl Field {
    /// The flag's, or else the input's own.
    pub fn open(flag: Option<&values::Field>, own: Option<&Entry>, input: &Input) -> Result<Self> {
        let (mut source, entry, name) = match (flag, own) {
            (Some(values::Field::Level(level)), _) => return Ok(Self::Level(*level)),
            (Some(values::Field::File(file)), _) => {
                input.companion(file).map(|(source, entry)| (Some(source), entry, file.to_string()))?
            }
            (None, Some(entry)) => (None, entry.clone(), format!("{}:{}", input.path().display(), entry.key())),
            (None, None) => return Ok(Self::Absent),
        };
        let [_, rows, cols] = input.projection_shape();
        match (entry.shape(), &mut source) {
            _ if entry.problem().is_some() => fail!("{name}: {}", entry.problem().unwrap_or_default()),
            ([] | [1] | [1, 1], Some(source)) => {
                return Ok(Self::Level(read_finite(source, &entry, &whole(&entry), "give a finite number")?[0]));
            }
            (&[c] | &[1..=usize::MAX, c], _) if rows == 1 && c == cols => {}
            (&[r, c] | &[1..=usize::MAX, r, c], _) if [r, c] == [rows, cols] => {}
            (shape, _) => fail!(
                "{name}: has the shape {shape:?}, which does not match the projections; \
                 give one frame [{rows}, {cols}] or several [frames, {rows}, {cols}]"
            ),
        }
        Ok(Self::Frames { source, entry: Box::new(entry), name })
    }

    pub fn or(self, level: Option<f64>) -> Self {
        match (self, level) {
            (Self::Absent, Some(level)) => Self::Level(level),
            (field, _) => field,
        }
    }

    pub fn files(&self) -> Vec<&Path> {
        if let Self::Frames { source: Some(source), .. } = self { source.files() } else { Vec::new() }
    }

    pub fn buffer_bytes(&self) -> usize {
        if let Self::Frames { entry, .. } = self { entry.buffer_bytes() } else { 0 }
    }

    pub fn describe(&self) -> Option<Value> {
        match self {
            Self::Absent => None,
            Self::Level(level) => Some(Value::from(*level)),
            Self::Frames { name, .. } => Some(Value::from(name.as_str())),
        }
    }

    /// The mean frame in some of the file's rows and columns, or one number for all. Where it is not finite it is `broken`.
    pub fn mean<T: Number>(
        &mut self,
        input: &mut Input,
        [rows, cols]: [Span; 2],
        absent: f64,
        broken: Option<T>,
    ) -> Result<Vec<T>> {
        let has_rows = input.projection_shape()[1] > 1;
        let (source, entry) = match self {
            Self::Absent => return Ok(vec![T::of(absent)]),
            Self::Level(level) => return Ok(vec![T::of(*level)]),
            Self::Frames { source, entry, .. } => (source.as_mut().unwrap_or(&mut input.source), &**entry),
        };
        let within = if has_rows || entry.shape().len() == 3 { vec![rows, cols] } else { vec![cols] };
        let count = (entry.shape().len() > within.len()).then(|| entry.shape()[0]);
        let mut mean = memory::zeros("a mean frame", &[rows.len(), cols.len()])?;
        for frame in 0..count.unwrap_or(1) {
            let spans = [count.map(|_| Span::new(frame..frame + 1, 1)).as_slice(), &within].concat();
            let values = match broken {
                None => {
                    read_finite(source, entry, &spans, "mend the file, or add --nan fill to treat such pixels as dead")?
                }
                Some(broken) => source
                    .read_part::<T>(entry, &spans)?
                    .into_iter()
                    .map(|v| if v.is_finite() { v } else { broken })
                    .collect(),
            };
            sinogram::mean_frame(&values, frame, &mut mean)?;
        }
        Ok(mean)
    }
}
