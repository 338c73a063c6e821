//! The flags that prepare a volume for a viewer.

use clap::Arg;
use raysum_io::OutputType;

use crate::flags::{listing, switch, under, value};

pub fn export() -> Vec<Arg> {
    let types = listing(
        "The type of the values in the output [default: that of --precision]",
        OutputType::ALL,
        OutputType::name,
    );
    under(
        "Export",
        [
            value("output-type", "TYPE", types),
            value(
                "window",
                "LO:HI",
                "The values that become 0 and the greatest integer, and black and white in the preview \
                 [default: found from the whole volume]",
            ),
            switch("mask", "Set the voxels outside the field of view to air"),
            value(
                "water",
                "MU",
                "Give Hounsfield units, from this attenuation of water; --window is then in those units",
            ),
        ],
    )
}
