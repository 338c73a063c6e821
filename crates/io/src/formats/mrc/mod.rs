//! MRC: the volumes and tilt series of electron microscopy. A binary header, an extended one, and the values in C order.

mod extended;
mod header;
mod tilt_series;
mod write;

use std::path::Path;

use self::extended::Logged;
use self::header::{ANGSTROM, Header};
use crate::arrays::Arrays;
use crate::dense::Dense;
use crate::format::{Format, Formats, Probe};
use crate::input::InputFile;
use crate::layouts::Layout;
use crate::stream::{Codec, Stream};
use crate::streamed::Streamed;
use crate::{Entry, Result};

/// The extensions by which a file without the mark `MAP` is known.
const EXTENSIONS: [&str; 7] = ["mrc", "mrcs", "st", "ali", "preali", "rec", "map"];

pub(super) struct Mrc;

impl Format for Mrc {
    fn name(&self) -> &'static str {
        "mrc"
    }

    fn title(&self) -> Option<&'static str> {
        Some("MRC")
    }

    fn claims_file(&self, probe: &mut Probe) -> Result<bool> {
        let extension = probe.path.extension().unwrap_or_default();
        let has_extension = EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known));
        Ok((has_extension || Header::is_marked(&probe.start)) && Header::of(&probe.start).is_some())
    }

    fn open(&self, path: &Path, _: Formats) -> Result<Box<dyn Arrays>> {
        let header = Header::read(path)?;
        let element = header.element()?;
        let shape = header.shape();
        let mut entry = Entry::new("", if shape[0] == 1 { &shape[1..] } else { &shape }, element.name());
        let start = header.extended()?.end;
        let len = InputFile::open(path)?.len();
        entry.check_size(element, len.saturating_sub(start), 1)?;

        let logged = Logged::read(path, &header)?;
        entry.voxel = voxel(&header, &logged);
        entry.rows_rise = header.axes()[1] > 0;
        entry.doubts.extend(header.space().doubt(&entry.shape, ["directions", "origin"]));
        // This is how our own files of integers state what their values stand for.
        let rescale = header.labels().into_iter().find(|label| label.starts_with("value = "));
        entry.doubts.extend(rescale.map(|label| format!("the file's label {:?} is not applied", label.trim_end())));
        let dense = Dense { element, big_endian: header.0.big_endian, fortran_order: false };
        let mut arrays = Streamed::single(Stream::new(path, start..len, Codec::Plain, None), entry, Some((0, dense)));
        arrays.other_files.extend(tilt_series::angle_file(path, false));
        Ok(Box::new(arrays))
    }

    fn layouts(&self) -> &'static [Layout] {
        &[tilt_series::acquisition]
    }
}

/// In mm. Programs that know no size write 1 Å, and binning such a file then makes that 2, 3 or 4 Å.
fn voxel(header: &Header, logged: &Logged) -> Option<[f64; 3]> {
    let stated = header.voxel().unwrap_or([1.0; 3]);
    let is_binning = [1.0, 2.0, 3.0, 4.0].contains(&stated[0]) && stated[1] == stated[0];
    match logged.pixel {
        Some(pixel) if is_binning => Some([pixel * stated[0]; 3]),
        _ => (stated[..2] != [1.0; 2]).then(|| stated.map(|size| size * ANGSTROM)),
    }
}
