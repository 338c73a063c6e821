//! Element types: those of files, and the two that are computed with.

use half::f16;

/// A type that arrays are read into and written from: `f32` or `f64`.
pub trait Sample: sealed::Sealed + Copy + Default + Into<f64> + Send + Sync + 'static {}

impl Sample for f32 {}
impl Sample for f64 {}

pub(crate) mod sealed {
    use super::Element;

    /// A slice of either sample type, so that formats can be trait objects.
    pub enum Destination<'a> {
        F32(&'a mut [f32]),
        F64(&'a mut [f64]),
    }

    /// A slice of any type that is written.
    #[derive(Clone, Copy)]
    pub enum Values<'a> {
        U8(&'a [u8]),
        U16(&'a [u16]),
        F32(&'a [f32]),
        F64(&'a [f64]),
    }

    impl<'a> Values<'a> {
        /// The values in this machine's byte order.
        pub(crate) fn bytes(self) -> &'a [u8] {
            match self {
                Self::U8(values) => values,
                Self::U16(values) => bytemuck::cast_slice(values),
                Self::F32(values) => bytemuck::cast_slice(values),
                Self::F64(values) => bytemuck::cast_slice(values),
            }
        }

        pub(crate) fn element(self) -> Element {
            match self {
                Self::U8(_) => Element::U8,
                Self::U16(_) => Element::U16,
                Self::F32(_) => Element::F32,
                Self::F64(_) => Element::F64,
            }
        }

        pub(crate) fn len(self) -> usize {
            self.bytes().len() / self.element().size()
        }
    }

    pub trait Sealed: bytemuck::Pod {
        fn destination(values: &mut [Self]) -> Destination<'_>;
        fn values(values: &[Self]) -> Values<'_>;
        fn nearest(value: f64) -> Self;
    }

    impl Sealed for f32 {
        fn destination(values: &mut [Self]) -> Destination<'_> {
            Destination::F32(values)
        }
        fn values(values: &[Self]) -> Values<'_> {
            Values::F32(values)
        }
        fn nearest(value: f64) -> Self {
            value as f32
        }
    }

    impl Sealed for f64 {
        fn destination(values: &mut [Self]) -> Destination<'_> {
            Destination::F64(values)
        }
        fn values(values: &[Self]) -> Values<'_> {
            Values::F64(values)
        }
        fn nearest(value: f64) -> Self {
            value
        }
    }
}

/// A real element type as a file stores it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Element {
    Bool,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F16,
    F32,
    F64,
}

impl Element {
    /// By NumPy's name, such as `uint16`, or its code, such as `u2`.
    pub fn named(name: &str) -> Option<Self> {
        use Element::*;
        [Bool, I8, I16, I32, I64, U8, U16, U32, U64, F16, F32, F64]
            .into_iter()
            .find(|element| element.name() == name || element.code() == name)
    }

    /// NumPy's code without the byte order, such as `u2`.
    pub fn code(self) -> String {
        format!("{}{}", &self.name()[..1], self.size())
    }

    pub fn size(self) -> usize {
        match self {
            Self::Bool | Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 | Self::F16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Bool => "bool",
            Self::I8 => "int8",
            Self::I16 => "int16",
            Self::I32 => "int32",
            Self::I64 => "int64",
            Self::U8 => "uint8",
            Self::U16 => "uint16",
            Self::U32 => "uint32",
            Self::U64 => "uint64",
            Self::F16 => "float16",
            Self::F32 => "float32",
            Self::F64 => "float64",
        }
    }

    /// Replaces `values` by the elements stored in `bytes`.
    pub fn decode(self, bytes: &[u8], big_endian: bool, values: &mut Vec<f64>) {
        fn each<const N: usize>(
            (bytes, big_endian, values): (&[u8], bool, &mut Vec<f64>),
            from_little_endian: impl Fn([u8; N]) -> f64,
        ) {
            values.clear();
            values.extend(bytes.as_chunks::<N>().0.iter().map(|&(mut element)| {
                if big_endian {
                    element.reverse();
                }
                from_little_endian(element)
            }));
        }
        let job = (bytes, big_endian, values);
        match self {
            Self::Bool => each(job, |[byte]| f64::from(byte != 0)),
            Self::I8 => each(job, |b| i8::from_le_bytes(b).into()),
            Self::I16 => each(job, |b| i16::from_le_bytes(b).into()),
            Self::I32 => each(job, |b| i32::from_le_bytes(b).into()),
            Self::I64 => each(job, |b| i64::from_le_bytes(b) as f64),
            Self::U8 => each(job, |b| u8::from_le_bytes(b).into()),
            Self::U16 => each(job, |b| u16::from_le_bytes(b).into()),
            Self::U32 => each(job, |b| u32::from_le_bytes(b).into()),
            Self::U64 => each(job, |b| u64::from_le_bytes(b) as f64),
            Self::F16 => each(job, |b| f16::from_le_bytes(b).to_f64_const()),
            Self::F32 => each(job, |b| f32::from_le_bytes(b).into()),
            Self::F64 => each(job, f64::from_le_bytes),
        }
    }

    /// A decoded value with no more digits than the stored type has.
    pub fn format(self, value: f64) -> String {
        match self {
            Self::Bool => (value != 0.0).to_string(),
            Self::F16 | Self::F32 => format!("{:?}", value as f32),
            Self::F64 => format!("{value:?}"),
            _ => value.to_string(),
        }
    }
}
