//! RTK's model of a scanner.
//!
//! RTK turns about Y. Its X, Y and Z are our x, z and −y, and its gantry angle is our angle.

/// The views of an RTK geometry file.
#[derive(Clone, Debug, Default)]
pub(crate) struct RtkGeometry {
    pub views: Vec<View>,
    /// That of a cylindrical detector, or 0 for a flat one.
    pub radius: f64,
}

/// Lengths are in mm, and angles in degrees.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct View {
    pub gantry_angle: f64,
    pub in_plane_angle: f64,
    pub out_of_plane_angle: f64,
    pub sod: f64,
    /// It is 0 for parallel rays.
    pub sdd: f64,
    /// From the ray through the isocentre, along the turned X and Y.
    pub source_offset: [f64; 2],
    /// Likewise, of the point that is 0 in the projections' own coordinates.
    pub detector_offset: [f64; 2],
}

impl View {
    /// Takes RTK's `(X, Y, Z, 1)` to a multiple of `(u, v, 1)`, in the projections' own coordinates.
    pub fn matrix(&self) -> [[f64; 4]; 3] {
        let [x, y, z] = self.axes();
        let row = |[a, b, c]: [f64; 3], constant: f64| [a, b, c, constant];
        if self.sdd == 0.0 {
            return [row(x, -self.detector_offset[0]), row(y, -self.detector_offset[1]), row([0.0; 3], 1.0)];
        }
        let depth = row(z, -self.sod);
        let projected = |axis: [f64; 3], source: f64, detector: f64| {
            let from_source = row(axis, -source);
            std::array::from_fn(|k| (source - detector) * depth[k] - self.sdd * from_source[k])
        };
        let u = projected(x, self.source_offset[0], self.detector_offset[0]);
        let v = projected(y, self.source_offset[1], self.detector_offset[1]);
        [u, v, depth]
    }

    /// X, Y and Z after a turn by the gantry angle about Y, then out of the plane about the new X, and then in it about the new Z.
    fn axes(&self) -> [[f64; 3]; 3] {
        let turn = |from: [f64; 3], towards: [f64; 3], degrees: f64| {
            let (sin, cos) = degrees.to_radians().sin_cos();
            let turned = std::array::from_fn(|k| cos * from[k] + sin * towards[k]);
            let ahead = std::array::from_fn(|k| cos * towards[k] - sin * from[k]);
            (turned, ahead)
        };
        let (z, x) = turn([0.0, 0.0, 1.0], [1.0, 0.0, 0.0], self.gantry_angle);
        let (y, z) = turn([0.0, 1.0, 0.0], z, self.out_of_plane_angle);
        let (x, y) = turn(x, y, self.in_plane_angle);
        [x, y, z]
    }
}

impl RtkGeometry {
    /// Whether the views lie on one upright circle. The detector may move in its own plane.
    pub fn is_circle(&self) -> bool {
        let first = self.views[0];
        self.views.iter().all(|view| {
            [view.in_plane_angle, view.out_of_plane_angle] == [0.0; 2]
                && view.source_offset == [0.0; 2]
                && [view.sod, view.sdd] == [first.sod, first.sdd]
        })
    }

    /// RTK stores the gantry angles between 0 and 360 degrees. Here each is within half a turn of the one before.
    pub fn unwrapped_angles(&self) -> Vec<f64> {
        let unwrap = |previous: &mut f64, view: &View| {
            *previous = view.gantry_angle + 360.0 * ((*previous - view.gantry_angle) / 360.0).round();
            Some(*previous)
        };
        self.views.iter().scan(self.views[0].gantry_angle, unwrap).collect()
    }

    pub fn mean_detector_offset(&self) -> [f64; 2] {
        let first = self.views[0].detector_offset;
        // Counted from the first, so that equal offsets give exactly that one.
        let departure =
            |axis: usize| self.views.iter().map(|view| view.detector_offset[axis] - first[axis]).sum::<f64>();
        [0, 1].map(|axis| first[axis] + departure(axis) / self.views.len() as f64)
    }
}
