//! The type in which values are stored, and the window that turns them into integers.

use crate::element::Element;
use crate::element::sealed::Values;
use crate::{Error, ErrorKind, Result, Sample};

/// A type that a file can hold in place of the one that was computed in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OutputType {
    /// Whole numbers from 0 to 255.
    Uint8,
    /// Whole numbers from 0 to 65,535.
    Uint16,
    /// Floats of 32 bits.
    Float32,
}

impl OutputType {
    /// Every type.
    pub const ALL: &[Self] = &[Self::Uint8, Self::Uint16, Self::Float32];

    /// Its name in NumPy.
    pub fn name(self) -> &'static str {
        self.element().name()
    }

    /// Whether values need a window to be stored in it.
    pub fn is_integer(self) -> bool {
        self.top().is_some()
    }

    fn element(self) -> Element {
        match self {
            Self::Uint8 => Element::U8,
            Self::Uint16 => Element::U16,
            Self::Float32 => Element::F32,
        }
    }

    /// The greatest value of a type of integers.
    fn top(self) -> Option<f64> {
        match self {
            Self::Uint8 => Some(u8::MAX.into()),
            Self::Uint16 => Some(u16::MAX.into()),
            Self::Float32 => None,
        }
    }
}

/// How the values of a volume are stored, and what they mean. By default they are stored as they come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Coding {
    /// The type in the file.
    pub output_type: Option<OutputType>,
    /// The values that become 0 and the greatest integer. Floats are never clipped, and their window only tells a viewer what to show.
    pub window: Option<[f64; 2]>,
    /// Whether the values are Hounsfield units, and not attenuation per mm.
    pub is_hounsfield: bool,
}

/// The way back from an integer to its value: `offset + slope · integer`.
#[derive(Clone, Copy)]
pub(crate) struct Rescale {
    pub offset: f64,
    pub slope: f64,
}

impl Coding {
    pub(crate) fn check(self) -> Result<()> {
        let complaint = match self.window {
            Some([low, high]) if !(low < high && (high - low).is_finite()) => {
                format!("the window {low}:{high} does not rise, or is not finite")
            }
            None if self.output_type.is_some_and(OutputType::is_integer) => "integers need a window".into(),
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Shape, complaint))
    }

    /// The type in the file, for values that come as `T`.
    pub(crate) fn element<T: Sample>(self) -> Element {
        self.output_type.map_or(T::values(&[]).element(), OutputType::element)
    }

    /// `None` for floats.
    pub(crate) fn rescale(self) -> Option<Rescale> {
        let [low, high] = self.window?;
        Some(Rescale { offset: low, slope: (high - low) / self.output_type?.top()? })
    }

    /// The unit of the values, if a file should state it. Plain floats state none, since they may be projections.
    pub(crate) fn unit(self) -> Option<&'static str> {
        if self.is_hounsfield { Some("HU") } else { self.rescale().map(|_| "1/mm") }
    }
}

/// Turns values into the type of a [`Coding`], and counts those that it clips.
#[derive(Default)]
pub(crate) struct Coder {
    coding: Coding,
    /// The values so far that lay below the window, and those that lay above it.
    pub clipped: [u64; 2],
    bytes: Vec<u8>,
    words: Vec<u16>,
    floats: Vec<f32>,
}

impl Coder {
    pub fn new(coding: Coding) -> Self {
        Self { coding, ..Self::default() }
    }

    pub fn code<'a, T: Sample>(&'a mut self, values: &'a [T]) -> Result<Values<'a>> {
        let wide = || values.iter().map(|&value| Into::<f64>::into(value));
        let (Some(Rescale { offset, slope }), Some([low, high])) = (self.coding.rescale(), self.coding.window) else {
            return self.narrowed(T::values(values));
        };
        self.clipped[0] += wide().filter(|&value| value < low).count() as u64;
        self.clipped[1] += wide().filter(|&value| value > high).count() as u64;
        // The casts round down and saturate.
        let levels = wide().map(|value| (value - offset) / slope + 0.5);
        if self.coding.output_type == Some(OutputType::Uint8) {
            self.bytes.clear();
            self.bytes.extend(levels.map(|level| level as u8));
            Ok(Values::U8(&self.bytes))
        } else {
            self.words.clear();
            self.words.extend(levels.map(|level| level as u16));
            Ok(Values::U16(&self.words))
        }
    }

    fn narrowed<'a>(&'a mut self, values: Values<'a>) -> Result<Values<'a>> {
        let (Some(OutputType::Float32), Values::F64(doubles)) = (self.coding.output_type, values) else {
            return Ok(values);
        };
        if let Some(value) = doubles.iter().find(|&&value| value.is_finite() && (value as f32).is_infinite()) {
            return Err(Error::unsupported(format!("the value {value:e} is too large to be written as float32")));
        }
        self.floats.clear();
        self.floats.extend(doubles.iter().map(|&value| value as f32));
        Ok(Values::F32(&self.floats))
    }
}
