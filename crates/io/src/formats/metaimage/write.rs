//! Writes MetaImage as one `.mha` file: lines of `name = value`, and then the elements.

use std::io;

use super::MetaImage;
use crate::Staged;
use crate::coding::Rescale;
use crate::element::Element;
use crate::encoder::{Appender, Encoder, Outline, Writable};

impl Writable for MetaImage {
    fn extensions(&self) -> &'static [&'static str] {
        &["mha"]
    }

    fn start(&self, staged: &mut Staged, outline: Outline) -> io::Result<Box<dyn Encoder>> {
        Appender::LittleEndian.after(header(outline).as_bytes(), staged)
    }
}

/// Every list starts with the last of our axes.
fn header(outline: Outline) -> String {
    let Outline { shape, element, placement, coding } = outline;
    let rank = shape.len();
    let mut fields = vec![
        ("ObjectType", "Image".into()),
        ("NDims", rank.to_string()),
        ("BinaryData", "True".into()),
        ("BinaryDataByteOrderMSB", "False".into()),
        ("CompressedData", "False".into()),
    ];
    if let Some(placement) = placement {
        // Rows run against y, in a frame that is right-handed as ITK's is.
        fields.push(("TransformMatrix", if rank == 2 { "1 0 0 -1" } else { "1 0 0 0 -1 0 0 0 1" }.into()));
        fields.push(("Offset", spaced(&placement.first_voxel(outline.stack())[..rank])));
        fields.push(("ElementSpacing", spaced(&placement.voxel[..rank])));
    }
    fields.push(("DimSize", spaced(shape.iter().rev())));
    if let Some(Rescale { offset, slope }) = coding.rescale() {
        fields.push(("ElementToIntensityFunctionSlope", format!("{slope:?}")));
        fields.push(("ElementToIntensityFunctionOffset", format!("{offset:?}")));
    }
    // ITK does not show the two fields above, but it does show those that it does not know.
    fields.extend(coding.window.map(|window| ("IntensityWindow", spaced(window))));
    fields.extend(coding.unit().map(|unit| ("IntensityUnit", unit.into())));
    let element_type = match element {
        Element::U8 => "MET_UCHAR",
        Element::U16 => "MET_USHORT",
        Element::F32 => "MET_FLOAT",
        _ => "MET_DOUBLE",
    };
    fields.push(("ElementType", element_type.into()));
    fields.push(("ElementDataFile", "LOCAL".into()));
    fields.iter().map(|(name, value)| format!("{name} = {value}\n")).collect()
}

fn spaced(numbers: impl IntoIterator<Item: std::fmt::Debug>) -> String {
    Vec::from_iter(numbers.into_iter().map(|number| format!("{number:?}"))).join(" ")
}
