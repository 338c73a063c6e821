//! Files from a fuzzer's bytes, and what must hold of any file that opens.

use std::path::Path;

use raysum_io::{Entry, Result, Source, Span};

use crate::tally::reach;

/// Lends the path of a file that holds `bytes`, alone in its folder.
pub fn with_file<R>(bytes: &[u8], read: impl FnOnce(&std::path::Path) -> R) -> R {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("input");
    std::fs::write(&path, bytes).unwrap();
    read(&path)
}

/// `raysum-io` turns a panic in another crate's decoder into an error. Only one that escapes, or one of our own, is a finding.
pub fn spare_decoders() {
    let abort = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| match panic.location() {
        Some(place) if Path::new(place.file()).is_absolute() => eprintln!("a decoder's panic at {place}"),
        _ => abort(panic),
    }));
}

fn len(entry: &Entry) -> usize {
    entry.shape().iter().fold(1, |len, &side| len.saturating_mul(side))
}

/// Reads the scan and the arrays of a source, whole and in part.
pub fn check_source(mut source: Source) {
    reach(source.format());
    let mut entries = source.entries().to_vec();
    // A large array may be real, and takes the memory that it states.
    if entries.iter().all(|entry| len(entry) < 1 << 16)
        && let Ok(scan) = source.acquisition(None)
    {
        entries.splice(0..0, [Some(scan.projections), scan.flats, scan.darks].into_iter().flatten());
    }
    let mut any = false;
    for entry in entries.iter().take(8).filter(|entry| entry.buffer_bytes() < 1 << 26) {
        let _ = (entry.value(), entry.voxel());
        any |= compare(&mut source, entry).is_ok();
    }
    any.then(|| reach("read"));
}

fn compare(source: &mut Source, entry: &Entry) -> Result<()> {
    let shape = entry.shape();
    let side = |(axis, &len): (usize, &usize)| Span::new(len.min(9) / 3..len.min(if axis < 4 { 9 } else { 1 }), 2);
    let spans: Vec<Span> = shape.iter().enumerate().map(side).collect();
    let part = source.read_part::<f64>(entry, &spans)?;
    if (1..=4096).contains(&len(entry)) {
        let whole = source.read::<f64>(entry)?;
        let indices = spans.iter().zip(shape).fold(vec![0], |starts, (span, len)| {
            starts.iter().flat_map(|start| span.iter().map(move |index| start * len + index)).collect()
        });
        assert!(
            indices.iter().map(|&index| whole[index].to_bits()).eq(part.iter().map(|value| value.to_bits())),
            "{entry:?}"
        );
    }
    Ok(())
}
