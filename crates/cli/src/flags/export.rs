//! The flags that prepare a volume for a viewer.

use clap::Arg;
use raysum_io::OutputType;

use super::{OUTPUT, listing, switch, under, value};

pub fn output_type() -> Vec<Arg> {
    let help = "The type of the values in the output [default: that of --precision]";
    under(OUTPUT, [value("output-type", "TYPE", listing(help, OutputType::ALL, OutputType::name))])
}

pub fn export() -> Vec<Arg> {
    under(
        OUTPUT,
        [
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
