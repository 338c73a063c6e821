//! Reads the views from RTK's XML.

use roxmltree::{Document, Node, ParsingOptions};

use crate::setup::rtk::{RtkGeometry, View};
use crate::{Error, Result};

pub(super) const ROOT: &str = "RTKThreeDCircularGeometry";

/// RTK itself refuses a file whose matrices are further than this from its parameters.
const MOST_MISMATCH: f64 = 1e-3;

/// No scanner has a length or an angle near this, and sums of smaller numbers stay finite.
const LARGEST: f64 = 1e100;

/// The views, and what the file states that they cannot hold.
pub(super) fn parse(text: &str) -> Result<(RtkGeometry, Vec<String>)> {
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text.trim_start(), options)
        .map_err(|error| Error::malformed(format!("is not well-formed XML ({error}); copy or save it again")))?;
    let root = document.root_element();
    if !is_named(root, ROOT) {
        return Err(Error::unsupported(format!("is XML, but not RTK's {ROOT}")));
    }
    if let Some(version) = root.attribute("version").filter(|version| !["2", "3"].contains(&version.trim())) {
        return Err(Error::unsupported(format!(
            "is version {version:?} of RTK's geometry, but only 2 and 3 are known"
        )));
    }
    let mut reader = Reader::default();
    for node in root.children().filter(Node::is_element) {
        if is_named(node, "Projection") { reader.add_view(node)? } else { reader.set(node)? }
    }
    if reader.geometry.views.is_empty() {
        return Err(Error::malformed("has no Projection"));
    }
    Ok((reader.geometry, reader.doubts))
}

#[derive(Default)]
struct Reader {
    geometry: RtkGeometry,
    /// A parameter holds for every later view until it is stated again.
    current: View,
    doubts: Vec<String>,
}

impl Reader {
    fn add_view(&mut self, projection: Node) -> Result<()> {
        let parts = || projection.children().filter(Node::is_element);
        parts().filter(|&node| !is_named(node, "Matrix")).try_for_each(|node| self.set(node))?;
        if let Some(node) = parts().find(|&node| is_named(node, "Matrix")) {
            let stated = numbers(node)?;
            let computed = self.current.matrix();
            let agree = stated.iter().zip(computed.as_flattened()).all(|(a, b)| (a - b).abs() <= MOST_MISMATCH);
            if stated.len() != 12 || !agree {
                return Err(complaint(
                    node,
                    "does not agree with the view's parameters; write the file again with RTK",
                ));
            }
        }
        self.geometry.views.push(self.current);
        Ok(())
    }

    fn set(&mut self, node: Node) -> Result<()> {
        let name = node.tag_name().name();
        let view = &mut self.current;
        let parameter = match name.to_lowercase().as_str() {
            "gantryangle" | "angle" => &mut view.gantry_angle,
            "inplaneangle" => &mut view.in_plane_angle,
            "outofplaneangle" => &mut view.out_of_plane_angle,
            "sourcetoisocenterdistance" => &mut view.sod,
            "sourcetodetectordistance" => &mut view.sdd,
            "sourceoffsetx" => &mut view.source_offset[0],
            "sourceoffsety" => &mut view.source_offset[1],
            "projectionoffsetx" => &mut view.detector_offset[0],
            "projectionoffsety" => &mut view.detector_offset[1],
            "radiuscylindricaldetector" => &mut self.geometry.radius,
            _ => {
                let doubt = format!("the geometry's {name} is not applied");
                self.doubts.extend((!self.doubts.contains(&doubt)).then_some(doubt));
                return Ok(());
            }
        };
        let [value] = numbers(node)?[..] else { return Err(complaint(node, "is not one number; correct it")) };
        *parameter = value;
        Ok(())
    }
}

fn is_named(node: Node, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

fn numbers(node: Node) -> Result<Vec<f64>> {
    let words = node.children().filter(Node::is_text).filter_map(|part| part.text()).flat_map(str::split_whitespace);
    let number = |word: &str| word.parse().ok().filter(|number: &f64| number.abs() < LARGEST);
    words.map(number).collect::<Option<_>>().ok_or_else(|| complaint(node, "is not made of finite numbers; correct it"))
}

fn complaint(node: Node, what: &str) -> Error {
    let line = node.document().text_pos_at(node.range().start).row;
    Error::malformed(format!("line {line}: {} {what}", node.tag_name().name()))
}
