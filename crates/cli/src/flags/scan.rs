//! The flags of `ScanOptions`, which lead from a file to line integrals.

use clap::Arg;
use raysum_io::BeamKind;
use raysum_scan::{DataKind, NanPolicy, OutlierPolicy};

use super::kinds::{listing, path, switch, under, value};
use super::order::{DATA, GEOMETRY, INPUT};

pub fn input() -> Vec<Arg> {
    under(
        INPUT,
        [
            value("key", "PATH", "The array or scan to read from a container, as a/b [default: the only one]"),
            value(
                "axes",
                "A,B[,C]",
                "The order of the file's axes, slowest first [default: view,row,col or view,col; for a volume, slice,row,col]",
            ),
            value("raw-shape", "N,N[,N]", "Read the input as raw binary of this shape, slowest axis first"),
            value(
                "raw-type",
                "TYPE",
                "The raw input's element type, such as uint16 or float32; add be for big-endian, as in uint16be",
            ),
            value("raw-offset", "BYTES", "The bytes before the raw input's first element [default: 0]"),
            value(
                "views",
                "START:STOP[:STEP]",
                "Use only these views and their angles; STOP is left out, as in Python",
            ),
        ],
    )
}

pub fn geometry() -> Vec<Arg> {
    under(GEOMETRY, [
        path("geometry", "FILE.toml",
            "A file that states these flags, a scanner's header or RTK's XML; flags override it, and both override the input"),
        value("beam", "BEAM", listing("The shape of the beam [default: parallel]", BeamKind::ALL, BeamKind::name)),
        value("sod", "MM", "The distance from the source to the rotation axis"),
        value("sdd", "MM", "The distance from the source to the detector"),
        value("angles-deg", "START:STEP[:COUNT]|FILE",
            "The angle of every view in the file, in degrees; FILE is text, CSV or an array, or FILE:KEY for one of several"),
        value("angles-rad", "START:STEP[:COUNT]|FILE", "As --angles-deg, in radians"),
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
        value("detector-tilt", "DEG", "The detector's turn about its central row; positive moves the last rows away from the source"),
        value("detector-slant", "DEG",
            "The detector's turn about its central column; positive moves the last columns away from the source"),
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
        DATA,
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
            value("dark", "FILE", "The counts without the beam, in the forms of --flat [default: the input's, else 0]"),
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
                "For --rings: an odd number of cells, over twice the widest stripe [default: a quarter of the columns, and at least 33]",
            ),
            value(
                "ring-strength",
                "S",
                "Above 1 it removes fainter stripes too; below 1 it is less likely to remove real detail [default: 1]",
            ),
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
