//! Any binary file is refused or read, and a part of an array is the same as that part of the whole.
#![no_main]

use raysum_fuzz::{Input, check_source, reach, spare_decoders, with_file};
use raysum_io::{RawLayout, Result, Source};

/// The first byte picks one of these, which stands for the start of the file. `seeds.py` has the same list.
const FORMATS: [&[u8]; 9] =
    [b"", b"\x93NUMPY", b"PK", b"MATLAB", b"NRRD000", b"\x89HDF\r\n\x1a\n", b"II", b"MM", b"\x89PNG"];

libfuzzer_sys::fuzz_target!(init: spare_decoders(), |bytes: &[u8]| {
    reach("start");
    let input = &mut Input(bytes);
    let magic = input.pick(&FORMATS);
    let layout = magic.is_empty().then(|| raw(input));
    let _ = with_file(&[magic, input.0].concat(), |path| match layout {
        Some(layout) => Source::open_raw(path, &layout?).map(check_source),
        None => Source::open(path).map(check_source),
    });
});

fn raw(input: &mut Input) -> Result<RawLayout> {
    let shape: Vec<usize> = (0..input.byte() % 4).map(|_| input.count(4)).collect();
    let dtype = input.pick(&["uint8", ">u2", "int32be", "float16", "<f4", "f8", "bool", "i8"]);
    let layout = RawLayout::new(&shape, dtype)?.with_offset((input.count(9) as u64).wrapping_sub(5));
    Ok(if input.flag() { layout } else { layout.repeated() })
}
