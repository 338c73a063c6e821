//! Lays out the device's memory, and routes every call of software `f64` through a counter.

use std::fmt::Write;
use std::{env, fs, path::Path};

/// The double-precision helpers of the Arm run-time ABI.
const HELPERS: &str = "dadd dsub drsub dmul ddiv dneg dcmpeq dcmplt dcmple dcmpge dcmpgt dcmpun \
                       d2f f2d d2iz d2uiz d2lz d2ulz i2d ui2d l2d ul2d";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=memory.x");
    if env::var("CARGO_CFG_TARGET_OS")? != "none" {
        return Ok(());
    }
    println!("cargo::rustc-link-search={}", env::var("CARGO_MANIFEST_DIR")?);
    println!("cargo::rustc-link-arg=-Tlink.x");
    let mut wrappers = String::new();
    for helper in HELPERS.split_whitespace() {
        println!("cargo::rustc-link-arg=--wrap=__aeabi_{helper}");
        writeln!(wrappers, "counted __aeabi_{helper}")?;
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("wrappers.s"), wrappers)?)
}
