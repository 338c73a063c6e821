//! The flags of `ReconOptions`, which lead from line integrals to a volume.

use clap::Arg;
use raysum::analytic::Window;
use raysum::num::Isa;
use raysum::projector::Model;
use raysum::recipe::repair::{Completion, Restoration};
use raysum::recipe::{Fill, Misfit, Shape};
use raysum_io::OutputType;

use super::kinds::{listing, path, switch, under, value};
use super::order::{DATA, METHOD, OUTPUT, REPAIR, RUN};

pub fn run() -> Vec<Arg> {
    under(
        RUN,
        [
            value(
                "memory",
                "LIMIT",
                "The most memory to use, such as 8GiB; recon then works in slabs [default: what is available]",
            ),
            value(
                "scratch",
                "DIR",
                "The folder for what does not fit in memory: tv's vectors, and decoded frames [default: the system's]",
            ),
            value("projector", "PROJECTOR", listing("The projector model [default: auto]", Model::ALL, Model::name)),
            value(
                "device",
                "DEVICE",
                "What to compute on: cpu, gpu, or a number or part of a name from `raysum devices` [default: cpu]",
            ),
            switch("strict", "Fail, and write nothing, if there is any warning"),
        ],
    )
}

pub fn machine() -> Vec<Arg> {
    under(
        RUN,
        [
            value(
                "threads",
                "N",
                "The number of threads; with the same slabs, results do not depend on it [default: all cores]",
            ),
            value("isa", "ISA", listing("The instruction set [default: the fastest available]", Isa::ALL, Isa::name)),
        ],
    )
}

pub fn slices() -> Vec<Arg> {
    under(DATA, [value("slices", "START:STOP", "Make only these slices of the volume; STOP is left out")])
}

pub fn repair() -> Vec<Arg> {
    under(
        REPAIR,
        [
            value(
                "restore",
                "HOW",
                listing("Remove noise and blur from each view", Restoration::ALL, Restoration::name),
            ),
            value("restore-strength", "S", "Multiplies the automatic smoothing of --restore [default: 1]"),
            value(
                "blur",
                "CELLS",
                "For spline: the full width at half height of the detector's Gaussian response [default: a box one cell wide]",
            ),
            value(
                "crosstalk",
                "EDGE[,CORNER]",
                "For pwls: the share of a neighbour's signal that leaks into a cell across an edge, and across a corner [default: 0]",
            ),
            value(
                "module",
                "COLS[xROWS]",
                "The size of the modules at whose borders crosstalk stops [default: the whole detector]",
            ),
            value(
                "complete",
                "HOW",
                listing(
                    "Fill in what is missing: views (legendre), the sides of truncated views (mirror), or any rays (chebyshev)",
                    Completion::ALL,
                    Completion::name,
                ),
            ),
            value(
                "outline",
                "X[xY]",
                "For --complete and --method roi: the width and height of an ellipse about the axis that holds the object [default: estimated]",
            ),
            value(
                "missing",
                "FILE",
                "Marks the rays to leave out with values other than 0: one frame for all views, or the input's shape",
            ),
            value("region", "X,Y,RADIUS", "Leaves out the rays that miss this disc"),
        ],
    )
}

pub fn method() -> Vec<Arg> {
    under(
        METHOD,
        [
            value(
                "method",
                "NAME",
                "The reconstruction method, such as mbir for few views; 'raysum methods' says when to use each [default: fbp]",
            ),
            value("iterations", "N", "The number of iterations [default: until the image stops changing]"),
            value("strength", "S", "Multiplies the automatic weight of the penalty; more is smoother [default: 1]"),
            value(
                "weight",
                "W",
                "The weight of the penalty itself, as --report gives it; it is then the same for all slices and scans",
            ),
            path(
                "start",
                "FILE",
                "The image or volume that the iterations start from [default: the method's own, mostly FBP]",
            ),
            value(
                "bounds",
                "LO:HI",
                "The least and greatest value in the result; an empty side is unbounded [default: none for fbp, cgls, pcg, lark and clark, else 0:]",
            ),
            value(
                "levels",
                "N",
                "Solve on this many grids, coarse to fine, each half as fine as the next [default: 1, or more for gp-bb, fb-tv and discrete]",
            ),
            value(
                "slab",
                "N",
                "In parallel and fan beam, solve each N slices on their own [default: 16 for cgls, sirt, sart, art and mlem, else all together]",
            ),
            value(
                "misfit",
                "MISFIT",
                listing(
                    "The data term of split-bregman; l1 ignores wild rays [default: l2]",
                    Misfit::ALL,
                    Misfit::name,
                ),
            ),
            value(
                "exponent",
                "P",
                "The p of tpv: less favours flat regions more, 1 is total variation, and 2 smooths [default: 0.8]",
            ),
            value(
                "materials",
                "A[,B…]",
                "For discrete: the rising attenuations of the materials, air aside [default: one, found from the data]",
            ),
            value(
                "shape",
                "SHAPE",
                listing("For discrete: what is known of the object's outline [default: free]", Shape::ALL, Shape::name),
            ),
            value(
                "metal",
                "LEVEL",
                "For mar: the attenuation above which a voxel is metal [default: found from the image]",
            ),
            value(
                "fill",
                "FILL",
                listing("For mar: how the image is made from the other rays [default: tv]", Fill::ALL, Fill::name),
            ),
            value(
                "frame",
                "FRAME",
                "For roi: also penalise the extrapolated projections in this frame [default: none] [possible values: shearlets, wavelets]",
            ),
            value(
                "filter",
                "WINDOW",
                listing("The window on the ramp filter [default: ram-lak]", Window::ALL, Window::name),
            ),
            value(
                "padding",
                "PADDING",
                "What the ramp filter assumes beyond the detector's edges [default: auto] [possible values: auto, zero, edge]",
            ),
        ],
    )
}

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
