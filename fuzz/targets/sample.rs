//! One file of a sample scan is altered among its companions, and the scan is then refused or read. `fuzz/sample` runs this.
#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;

use raysum_fuzz::{check_source, reach, spare_decoders};
use raysum_io::{GeometryFile, Setup, Source};

static ALTERED: LazyLock<PathBuf> = LazyLock::new(|| named_by("RAYSUM_FUZZ_ALTERED"));
static OPENED: LazyLock<PathBuf> = LazyLock::new(|| named_by("RAYSUM_FUZZ_OPENED"));

/// A header can name other files, and must not reach any outside the sample's folder.
const WAYS_OUT: [&[u8]; 4] = [b"../", b"=/", b"= /", b"\n/"];

fn named_by(variable: &str) -> PathBuf {
    std::env::var_os(variable).expect("run this through fuzz/sample").into()
}

libfuzzer_sys::fuzz_target!(init: spare_decoders(), |bytes: &[u8]| {
    reach("start");
    if WAYS_OUT.iter().any(|way| bytes.windows(way.len()).any(|window| window == *way)) {
        return;
    }
    std::fs::write(&*ALTERED, bytes).unwrap();
    if let Ok(source) = Source::open(&*OPENED) {
        check_source(source);
    }
    if let Ok(GeometryFile { setup, .. }) = GeometryFile::read(&*OPENED) {
        reach("geometry");
        let text = setup.to_toml();
        assert!(Setup::from_toml(&text).is_ok(), "{text}");
    }
});
