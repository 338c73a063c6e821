//! The chunks of a regular grid that a part of an array meets.

use crate::Span;

/// The indices of each chunk that holds an element of the part `spans`, in C order. No side of a chunk is 0.
pub(crate) fn met(spans: &[Span], chunk_shape: &[usize]) -> impl Iterator<Item = Vec<usize>> + use<> {
    let along = |(span, &len): (&Span, &usize)| {
        let mut met: Vec<usize> = span.iter().map(|index| index / len).collect();
        met.dedup();
        met
    };
    let axes: Vec<Vec<usize>> = spans.iter().zip(chunk_shape).map(along).collect();
    (0..axes.iter().map(Vec::len).product()).map(move |mut rest: usize| {
        let mut chunk = vec![0; axes.len()];
        for (index, met) in chunk.iter_mut().zip(&axes).rev() {
            *index = met[rest % met.len()];
            rest /= met.len();
        }
        chunk
    })
}
