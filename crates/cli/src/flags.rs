//! Every flag with its help. What a value means, and its syntax, are the library's.

use clap::builder::ValueParser;
use clap::{Arg, ArgAction};
use raysum::analytic::Window;
use raysum::num::Isa;
use raysum::projector::Model;
use raysum::recipe::repair::{Completion, Restoration};
use raysum::recipe::{Fill, Misfit, Shape};
use raysum_io::BeamKind;
use raysum_scan::{DataKind, NanPolicy, OutlierPolicy};

/// A flag whose value may start with a hyphen, as `-88.2:2` does. It sets the option of its name, with `_` for `-`.
pub fn value(name: &'static str, value_name: &'static str, help: impl Into<String>) -> Arg {
    path(name, value_name, help).value_parser(ValueParser::os_string()).allow_hyphen_values(true)
}

/// A flag whose value may not, or a forgotten path would swallow the next flag.
fn path(name: &'static str, value_name: &'static str, help: impl Into<String>) -> Arg {
    let arg = Arg::new(name).long(name).help(help.into());
    arg.value_name(value_name).value_parser(ValueParser::path_buf())
}

pub fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).help(help).action(ArgAction::SetTrue)
}

/// Lists the library's own choices, so that a new one needs no change here.
pub fn listing<T: Copy>(help: &str, all: &[T], name: fn(T) -> &'static str) -> String {
    format!("{help} [possible values: {}]", Vec::from_iter(all.iter().map(|&choice| name(choice))).join(", "))
}

pub fn under(heading: &'static str, flags: impl IntoIterator<Item = Arg>) -> Vec<Arg> {
    flags.into_iter().map(|flag| flag.help_heading(heading)).collect()
}

pub fn input_path() -> Arg {
    let help = "A TIFF, HDF5, NeXus, MATLAB, NumPy, PNG, NRRD or Nikon .xtekct file, or a folder of numbered images";
    Arg::new("input").value_name("INPUT").required(true).value_parser(ValueParser::path_buf()).help(help)
}

pub fn demo_folder() -> Arg {
    path("out", "DIR", "Folder to write to; made if it is missing")
        .short('o')
        .visible_alias("output")
        .default_value("demo")
}

pub fn quiet() -> Arg {
    switch("quiet", "Show no progress bar and no closing line; warnings and errors are still shown").short('q')
}

pub fn outputs() -> Vec<Arg> {
    vec![
        path(
            "output",
            "OUTPUT",
            "The result, as .tif, .nrrd, .h5, .mrc, .mha, .zarr or .npy, or as numbered slices such as slices/s_####.tif; \
             a name ending in .png gives only the preview",
        )
        .short('o')
        .required(true),
        path("preview", "FILE.png", "Also draw the image, or the three central slices of the volume"),
        path("report", "FILE.json", "Also write every parameter used, the time and the warnings"),
        path(
            "save-geometry",
            "FILE.toml",
            "Also write the whole geometry, with the centre that was found, for --geometry",
        ),
        value(
            "precision",
            "PRECISION",
            "Of the computation and the output [default: f32; f64 for project and backproject of float64 input]",
        )
        .value_parser(["f32", "f64"])
        .ignore_case(true),
    ]
}

pub fn input() -> Vec<Arg> {
    vec![
        value("key", "PATH", "The array or scan to read from a container, as a/b [default: the only one]"),
        value(
            "axes",
            "A,B[,C]",
            "The order of the file's axes, slowest first [default: view,row,col or view,col; for a volume, slice,row,col]",
        ),
        value("raw-shape", "N,N[,N]", "Read the input as raw binary of this shape, slowest axis first"),
        value("raw-type", "TYPE", "Its element type, such as uint16 or float32; add be for big-endian, as in uint16be"),
        value("raw-offset", "BYTES", "The bytes before its first element [default: 0]"),
        value("views", "START:STOP[:STEP]", "Use only these views and their angles; STOP is left out, as in Python"),
    ]
}

pub fn run() -> Vec<Arg> {
    vec![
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
    ]
}

pub fn machine() -> Vec<Arg> {
    vec![
        value(
            "threads",
            "N",
            "The number of threads; with the same slabs, results do not depend on it [default: all cores]",
        ),
        value("isa", "ISA", listing("The instruction set [default: the fastest available]", Isa::ALL, Isa::name)),
    ]
}

pub fn geometry() -> Vec<Arg> {
    under("Geometry (lengths in mm)", [
        path("geometry", "FILE.toml",
            "A file that states these flags, or a Nikon header; flags override it, and both override the input"),
        value("beam", "BEAM", listing("The shape of the beam [default: parallel]", BeamKind::ALL, BeamKind::name)),
        value("sod", "MM", "The distance from the source to the rotation axis"),
        value("sdd", "MM", "The distance from the source to the detector"),
        value("angles-deg", "START:STEP[:COUNT]|FILE",
            "The angle of every view in the file, in degrees; FILE is text, CSV or an array, or FILE:KEY for one of several"),
        value("angles-rad", "START:STEP[:COUNT]|FILE", "The same in radians"),
        value("detector", "COLS[xROWS]", "The detector's size; needed by project, and compared with the input elsewhere"),
        value("pitch", "U[xV]", "The width and height of a detector cell [default: 1]"),
        value("detector-shape", "SHAPE",
            "A plane, or a cylinder about the source [default: flat] [possible values: flat, arc]"),
        value("center", "COL|auto",
            "The file's column, from 0, onto which the rotation axis projects [default: auto for counts, else (COLS-1)/2]")
            .alias("centre"),
        value("center-row", "ROW", "The row, from 0, in the plane of the source [default: (ROWS-1)/2]").alias("centre-row"),
        value("size", "NX[xNY[xNZ]]",
            "The volume's size in voxels; NX alone is a square, or a cube in cone beam [default: the field of view]"),
        value("voxel", "X[xYxZ]", "The size of a voxel [default: the pitch at the rotation axis]"),
        value("volume-offset", "X,Y[,Z]", "The position of the volume's centre"),
        value("helix-feed", "MM", "How far the source rises in one turn of a helical cone scan"),
        value("detector-roll", "DEG",
            "The detector's turn about the ray to (center, center-row); positive turns the columns' direction towards +z"),
        value("detector-tilt", "DEG", "Its turn about the central row; positive moves the last rows away from the source"),
        value("detector-slant", "DEG",
            "Its turn about the central column; positive moves the last columns away from the source"),
        value("axis-shift", "MM",
            "How far the axis lies along the columns from the ray that meets the detector squarely; --center is still where it projects"),
        value("laminography", "DEG", "The angle by which the beam rises towards +z"),
        path("view-shifts", "FILE", "[view, 2]: the columns and rows by which each view's picture is displaced"),
        path("vectors", "FILE",
            "[view, 12], in place of an orbit: the source (in parallel beam, the direction), the detector's middle, its column step and its row step"),
        path("matrices", "FILE", "[view, 3, 4], in place of an orbit: each takes (x, y, z, 1) to a multiple of (col, row, 1)"),
    ])
}

pub fn data() -> Vec<Arg> {
    under(
        "Data",
        [
            value(
                "data",
                "KIND",
                listing(
                    "What the input's values are [default: counts with a flat or dark field, or where the file says so; else line-integrals]",
                    DataKind::ALL,
                    DataKind::name,
                ),
            ),
            value(
                "flat",
                "FILE",
                "The counts without the object: frames to average (FILE, FOLDER or FILE:KEY), or one number [default: the input's, else air's]",
            ),
            value("dark", "FILE", "The counts without the beam, in the same forms [default: the input's, else 0]"),
            value(
                "air",
                "LEVEL|auto",
                "The line integral of air, to subtract; auto measures it at the sides of each view [default: auto for counts, else 0]",
            ),
            value(
                "outliers",
                "HOW",
                listing(
                    "What to do with zingers, dropouts and the pixels that have many [default: mend, but keep for line integrals]",
                    OutlierPolicy::ALL,
                    OutlierPolicy::name,
                ),
            ),
            value(
                "nan",
                "HOW",
                listing("What to do with NaN and infinities [default: refuse]", NanPolicy::ALL, NanPolicy::name),
            ),
            switch("rings", "Remove the stripes that become rings"),
            value(
                "ring-width",
                "CELLS",
                "An odd number, over twice the widest stripe [default: a quarter of the columns, and at least 33]",
            ),
            value("ring-strength", "S", "More takes more for stripes, and less spares more of the object [default: 1]"),
            value(
                "paganin",
                "DELTA_OVER_BETA",
                "Retrieve the phase by Paganin's method, for a material with this delta/beta",
            ),
            value("energy", "KEV", "For paganin: the beam's energy"),
            value(
                "distance",
                "MM",
                "For paganin: from the object to the detector [default: in fan and cone beam, SDD - SOD]",
            ),
            value(
                "beam-hardening",
                "C1,C2[,…]|auto",
                "Replace each line integral p by C1 p + C2 p^2 + ...; auto finds them for an object of one main material",
            ),
            value("crop", "START:STOP[,START:STOP]", "Use only these columns, and these rows, of the file"),
            value("bin", "N[xM]", "Join so many columns, and rows, into one cell"),
            switch(
                "unweighted",
                "Treat all rays alike [default: iterative methods weight counts and transmissions by their photons]",
            ),
            switch("align", "Find the sense of rotation, the centre, the roll and each view's shift from the data"),
            switch("no-check", "Take the geometry on trust [default: it is checked against the data]"),
        ],
    )
}

pub fn slices() -> Vec<Arg> {
    under("Data", [value("slices", "START:STOP", "Make only these slices of the volume; STOP is left out")])
}

pub fn repair() -> Vec<Arg> {
    under(
        "Repair of the projections",
        [
            value(
                "restore",
                "HOW",
                listing("Remove noise and blur from each view", Restoration::ALL, Restoration::name),
            ),
            value("restore-strength", "S", "Multiplies its automatic smoothing [default: 1]"),
            value(
                "blur",
                "CELLS",
                "For spline: the full width at half height of the detector's Gaussian response [default: a box one cell wide]",
            ),
            value(
                "crosstalk",
                "EDGE[,CORNER]",
                "For pwls: the share that a cell hears of each neighbour across an edge, and across a corner [default: 0]",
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
        "Method",
        [
            value(
                "method",
                "NAME",
                "The reconstruction method, such as mbir for few views; 'raysum methods' says when to use each [default: fbp]",
            ),
            value("iterations", "N", "The number of iterations [default: until the image stops changing]"),
            value("strength", "S", "Multiplies the automatic weight of the penalty; more is smoother [default: 1]"),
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
