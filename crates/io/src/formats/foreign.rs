//! Files that people bring and that cannot be read. They are refused by name, with a remedy.

use crate::format::{Format, Probe};
use crate::{Error, Result};

/// The first bytes of each kind, and the complaint about it.
const REFUSED: &[(&[u8], &str)] = &[
    (b"\x1f\x8b", "is a gzip archive; unpack it"),
    (b"\xff\xd8\xff", "is a JPEG image, whose values are not the measured ones; save it as TIFF"),
    (b"version https://git-lfs", "is a Git LFS pointer; fetch the file with git lfs pull"),
];

pub(super) struct Foreign;

impl Format for Foreign {
    fn name(&self) -> &'static str {
        "foreign"
    }

    fn claims_file(&self, probe: &mut Probe) -> Result<bool> {
        match REFUSED.iter().find(|(signature, _)| probe.start.starts_with(signature)) {
            Some(&(_, complaint)) => Err(Error::unsupported(complaint)),
            None => Ok(false),
        }
    }
}
