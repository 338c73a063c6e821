//! Converts a dense stored array, or a part of it, in one forward pass and small pieces.

use std::io::{Cursor, Read, Seek, SeekFrom};
use std::ops::Range;

use crate::element::Element;
use crate::element::sealed::Destination;
use crate::{Error, ErrorKind, Result, Sample, Span};

/// Elements converted at a time: few enough to stay in cache.
const PIECE: usize = 4096;

/// Where the elements of a part go: element `[i, j, …]` to `start + i * strides[0] + j * strides[1] + …`.
pub(crate) struct Target<'a> {
    pub values: Destination<'a>,
    pub start: usize,
    pub strides: &'a [usize],
}

impl Target<'_> {
    /// The same, from this index along each of the first axes.
    pub fn at(&mut self, index: &[usize]) -> Target<'_> {
        let values = match &mut self.values {
            Destination::F32(values) => Destination::F32(values),
            Destination::F64(values) => Destination::F64(values),
        };
        let start = self.start + index.iter().zip(self.strides).map(|(i, stride)| i * stride).sum::<usize>();
        Target { values, start, strides: self.strides }
    }

    /// One index along the first axis, without that axis.
    pub fn frame(&mut self, index: usize) -> Target<'_> {
        let whole = self.at(&[index]);
        Target { strides: &whole.strides[1..], ..whole }
    }

    /// Reverses one axis of the part `spans`, which has been read.
    pub fn reverse(&mut self, spans: &[Span], axis: usize) {
        let len = spans[axis].len();
        let stride = self.strides[axis];
        for first in self.line_starts(spans, axis) {
            let pairs = (0..len / 2).map(|i| [first + i * stride, first + (len - 1 - i) * stride]);
            match &mut self.values {
                Destination::F32(values) => pairs.for_each(|[a, b]| values.swap(a, b)),
                Destination::F64(values) => pairs.for_each(|[a, b]| values.swap(a, b)),
            }
        }
    }

    /// Gives every element of the part `spans` one value.
    pub fn fill(&mut self, spans: &[Span], value: f64) -> Result<()> {
        let Some(last) = spans.len().checked_sub(1) else { return self.put(0, 1, &[value]) };
        let line = vec![value; spans[last].len()];
        self.line_starts(spans, last).try_for_each(|first| self.put(first - self.start, self.strides[last], &line))
    }

    /// The place of the first element of each line along `axis` in the part `spans`.
    fn line_starts(&self, spans: &[Span], axis: usize) -> impl Iterator<Item = usize> + use<> {
        let lens: Vec<usize> =
            (0..spans.len()).map(|other| if other == axis { 1 } else { spans[other].len() }).collect();
        let strides = self.strides.to_vec();
        let start = self.start;
        (0..lens.iter().product()).map(move |mut rest: usize| {
            let mut place = start;
            for (len, stride) in lens.iter().zip(&strides).rev() {
                place += rest % len * stride;
                rest /= len;
            }
            place
        })
    }

    fn put(&mut self, offset: usize, stride: usize, values: &[f64]) -> Result<()> {
        fn convert<T: Sample>(out: &mut [T], stride: usize, values: &[f64]) {
            if stride == 1 {
                out.iter_mut().zip(values).for_each(|(out, &value)| *out = T::nearest(value));
            } else {
                out.iter_mut().step_by(stride).zip(values).for_each(|(out, &value)| *out = T::nearest(value));
            }
        }
        crate::Interrupt::poll();
        let overflows = |&value: &f64| (value as f32).is_infinite() & value.is_finite();
        match &mut self.values {
            Destination::F64(out) => convert(&mut out[self.start + offset..], stride, values),
            Destination::F32(_) if values.iter().fold(false, |any, value| any | overflows(value)) => {
                let value = values.iter().copied().find(overflows).unwrap_or_default();
                return Err(Error::new(
                    ErrorKind::Overflow,
                    format!("the value {value:e} is too large for 32-bit floats"),
                ));
            }
            Destination::F32(out) => convert(&mut out[self.start + offset..], stride, values),
        }
        Ok(())
    }
}

/// How the elements of a dense array are stored.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dense {
    pub element: Element,
    pub big_endian: bool,
    pub fortran_order: bool,
}

pub(crate) trait Bytes: Read + Seek {}

impl<R: Read + Seek> Bytes for R {}

struct Axis {
    span: Span,
    file_stride: u64,
    out_stride: usize,
}

impl Dense {
    /// In C order, as this machine holds it in memory.
    pub fn native(element: Element) -> Self {
        Self { element, big_endian: cfg!(target_endian = "big"), fortran_order: false }
    }

    /// The next element.
    pub fn read_one(self, reader: &mut dyn Read) -> Result<f64> {
        let mut bytes = vec![0; self.element.size()];
        let mut values = Vec::new();
        reader.read_exact(&mut bytes).map_err(Error::reading)?;
        self.element.decode(&bytes, self.big_endian, &mut values);
        Ok(values[0])
    }

    /// Reads the part `spans` of the array that begins at `offset`. The spans lie within `shape`, and the array's end fits in `u64`.
    pub fn read(
        self,
        reader: &mut dyn Bytes,
        offset: u64,
        shape: &[usize],
        spans: &[Span],
        mut target: Target,
    ) -> Result<()> {
        if spans.iter().any(Span::is_empty) {
            return Ok(());
        }
        let mut axes = Vec::new();
        let mut file_stride = 1;
        for i in (0..shape.len()).map(|i| if self.fortran_order { i } else { shape.len() - 1 - i }) {
            axes.push(Axis { span: spans[i], file_stride, out_stride: target.strides[i] });
            file_stride *= shape[i] as u64;
        }
        let scalar = Axis { span: Span::all(1), file_stride: 1, out_stride: 1 };
        let (line, outer) = axes.split_first().unwrap_or((&scalar, &[]));
        let size = self.element.size();
        let step = line.span.step();
        let per_piece = (PIECE / step).max(1);
        let mut bytes = vec![0; PIECE * size];
        let mut values = Vec::with_capacity(PIECE);
        let mut position = None;

        for number in 0..outer.iter().map(|axis| axis.span.len()).product() {
            let mut rest = number;
            let mut file_start = 0;
            let mut out_start = 0;
            for axis in outer {
                let i = rest % axis.span.len();
                rest /= axis.span.len();
                file_start += axis.span.index(i) as u64 * axis.file_stride;
                out_start += i * axis.out_stride;
            }
            for first in (0..line.span.len()).step_by(per_piece) {
                let piece = &mut bytes[..((per_piece.min(line.span.len() - first) - 1) * step + 1) * size];
                let start = offset + (file_start + line.span.index(first) as u64) * size as u64;
                match position.and_then(|position| i64::try_from(start - position).ok()) {
                    Some(0) => Ok(()),
                    Some(ahead) => reader.seek_relative(ahead),
                    None => reader.seek(SeekFrom::Start(start)).map(drop),
                }
                .and_then(|()| reader.read_exact(piece))
                .map_err(Error::reading)?;
                position = Some(start + piece.len() as u64);

                self.element.decode(piece, self.big_endian, &mut values);
                if step > 1 {
                    values = values.into_iter().step_by(step).collect();
                }
                target.put(out_start + first * line.out_stride, line.out_stride, &values)?;
            }
        }
        Ok(())
    }

    /// Copies what `spans` select of one decoded `block` of the array.
    pub fn read_block(self, bytes: &[u8], block: &[Range<usize>], spans: &[Span], target: &mut Target) -> Result<()> {
        let (before, inside): (Vec<_>, Vec<_>) =
            spans.iter().zip(block).map(|(span, range)| span.within(range)).unzip();
        let shape: Vec<usize> = block.iter().map(Range::len).collect();
        self.read(&mut Cursor::new(bytes), 0, &shape, &inside, target.at(&before))
    }
}
