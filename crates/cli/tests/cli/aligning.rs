//! `--align`, on exact projections of balls with the noise of 10⁴ photons, and on measured scans.

use raysum::num::Random;
use serde_json::{Value, json};

use crate::real_data::data;
use crate::support::*;

const CELLS: usize = 56;
const MIDDLE: f64 = (CELLS - 1) as f64 / 2.0;
const PHOTONS: f64 = 1e4;
/// The source is so far from the axis, and the detector twice as far, with cells of 2.
const SOD: f64 = 90.0;

/// Each has a centre, a radius and an attenuation.
const BALLS: [([f64; 3], f64, f64); 7] = [
    ([1.0, -1.0, 0.0], 19.0, 0.02),
    ([9.0, 4.0, 7.0], 4.0, 0.06),
    ([-8.0, 7.0, -6.0], 5.0, 0.04),
    ([-3.0, -11.0, 3.0], 3.0, 0.08),
    ([6.0, -6.0, -10.0], 3.5, 0.06),
    ([-6.0, 2.0, 11.0], 4.0, -0.02),
    ([11.0, 5.0, -4.0], 2.5, 0.08),
];

#[derive(Clone)]
struct Scanner {
    is_cone: bool,
    rows: usize,
    first: f64,
    step: f64,
    center: [f64; 2],
    roll: f64,
    shifts: Vec<[f64; 2]>,
}

impl Scanner {
    fn upright(is_cone: bool, first: f64, step: f64, views: usize) -> Self {
        Self { is_cone, rows: CELLS, first, step, center: [MIDDLE; 2], roll: 0.0, shifts: vec![[0.0; 2]; views] }
    }

    /// With a wrong centre, a roll, and shifts of 3 cells RMS that hold no move of the object.
    fn disturbed(mut self, roll: f64) -> Self {
        let mut random = Random::new(7);
        let mut draw = || Vec::from_iter(self.shifts.iter().map(|_| 3.0 * random.normal()));
        let across = without(draw(), self.sinusoids());
        let along = without(draw(), vec![vec![1.0; across.len()]]);
        let (sin, cos) = roll.to_radians().sin_cos();
        self.shifts = across.iter().zip(along).map(|(u, v)| [u * cos + v * sin, v * cos - u * sin]).collect();
        self.center[0] += 1.7;
        self.roll = roll;
        self
    }

    fn angle(&self, view: usize) -> f64 {
        (self.first + self.step * view as f64).to_radians()
    }

    fn sinusoids(&self) -> Vec<Vec<f64>> {
        let terms: [fn(f64) -> f64; 3] = [|_| 1.0, f64::cos, f64::sin];
        terms.iter().map(|term| (0..self.shifts.len()).map(|view| term(self.angle(view))).collect()).collect()
    }

    /// The mean of four rays in each cell.
    fn scan(&self, balls: &[([f64; 3], f64, f64)]) -> Array {
        let mut random = Random::new(1);
        let (roll_sin, roll_cos) = self.roll.to_radians().sin_cos();
        Array::from_fn(&[self.shifts.len(), self.rows, CELLS], |n| {
            let (sin, cos) = self.angle(n[0]).sin_cos();
            let ray = |[right, down]: [f64; 2]| {
                let a = n[2] as f64 + right - self.center[0] - self.shifts[n[0]][0];
                let b = n[1] as f64 + down - self.center[1] - self.shifts[n[0]][1];
                let u = a * roll_cos - b * roll_sin;
                let through = [u * cos, u * sin, a * roll_sin + b * roll_cos];
                let start = if self.is_cone { [0.0; 3] } else { through };
                let from = [start[0] + SOD * sin, start[1] - SOD * cos, start[2]];
                balls.iter().map(|&(center, radius, value)| value * chord(center, radius, from, through)).sum::<f64>()
            };
            let integral =
                [[-0.25, -0.25], [-0.25, 0.25], [0.25, -0.25], [0.25, 0.25]].map(ray).iter().sum::<f64>() / 4.0;
            (PHOTONS / random.poisson(PHOTONS * (-integral).exp())).ln()
        })
    }

    /// The command, with the angles stated as `factor` times what they were.
    fn recon(&self, factor: f64) -> String {
        let beam =
            if self.is_cone { format!("--beam cone --sod {SOD} --sdd {} --pitch 2", 2.0 * SOD) } else { String::new() };
        format!("recon scan.npy {beam} --angles-deg={}:{}", factor * self.first, factor * self.step)
    }

    /// Aligns a scan of the balls, and returns its folder and the report.
    fn aligned(&self, factor: f64, flags: &str) -> (Folder, Value) {
        let folder = Folder::new();
        folder.write("scan.npy", self.scan(&BALLS).npy());
        folder.compute(&format!("{} --align {flags}", self.recon(factor)));
        let report = folder.json("report.json");
        (folder, report)
    }

    /// The RMS errors of the pictures' places in a report, along the columns and the rows.
    fn errors(&self, report: &Value) -> [f64; 2] {
        let off_center = [number(&report["center"]) - self.center[0], 0.0];
        [0, 1].map(|axis| {
            let found = |view: usize| number(&report["view_shifts"][view][axis]) + off_center[axis];
            rms(self.shifts.iter().enumerate().map(|(view, shift)| found(view) - shift[axis]))
        })
    }

    #[track_caller]
    fn assert_found(&self, report: &Value) {
        let roll = number(&report["detector_roll"]);
        let errors = self.errors(report);
        println!("roll {roll:.4} of {}, shifts within {errors:.3?}", self.roll);
        assert!((roll - self.roll).abs() < 0.03 && errors[0] < 0.15 && errors[1] < 0.15);
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn rms(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

/// What is left of some values beside a few vectors, by Gram and Schmidt.
fn without(values: Vec<f64>, mut vectors: Vec<Vec<f64>>) -> Vec<f64> {
    let Some(last) = vectors.pop() else { return values };
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let rest = |own: &[f64]| {
        let share = dot(own, &last) / dot(&last, &last);
        Vec::from_iter(own.iter().zip(&last).map(|(own, other)| own - share * other))
    };
    without(rest(&values), vectors.iter().map(|vector| rest(vector)).collect())
}

/// The RMS error of a volume of unit voxels about the origin, against the balls at their centres.
fn image_error(volume: &Array) -> f64 {
    let truth = Array::from_fn(&[CELLS; 3], |n| {
        let point = [n[2] as f64 - MIDDLE, MIDDLE - n[1] as f64, n[0] as f64 - MIDDLE];
        let holds = |center: [f64; 3], radius: f64| {
            (0..3).map(|i| (point[i] - center[i]).powi(2)).sum::<f64>() < radius * radius
        };
        BALLS.iter().filter(|ball| holds(ball.0, ball.1)).map(|ball| ball.2).sum()
    });
    assert_eq!(volume.shape, truth.shape);
    rms(volume.values.iter().zip(&truth.values).map(|(own, truth)| own - truth))
}

#[test]
fn finds_the_sense_the_roll_and_the_shifts_of_a_cone_and_saves_them() {
    let scanner = Scanner::upright(true, 0.0, 6.0, 60).disturbed(2.0);
    let (folder, report) = scanner.aligned(-1.0, "--save-geometry found.toml");
    assert_eq!(report["aligned"], json!(["sense", "center", "detector_roll", "column_shifts", "row_shifts"]));
    assert_eq!(report["angles_deg"][1], 6.0);
    assert_eq!(report["warnings"], json!([]));
    scanner.assert_found(&report);

    let aligned = Array::from_npy(&folder.read("out.npy"));
    assert!(folder.compute("recon scan.npy --geometry found.toml") == aligned);

    folder.write("shifts.npy", Array::from_fn(&[60, 2], |n| scanner.shifts[n[0]][n[1]]).npy());
    let stated = format!("--center {} --detector-roll 2 --view-shifts shifts.npy", scanner.center[0]);
    let ratio = image_error(&aligned) / image_error(&folder.compute(&format!("{} {stated}", scanner.recon(1.0))));
    println!("the image's error is {ratio:.3} times that in the true geometry");
    assert!(ratio < 1.2);
}

#[test]
fn aligns_a_half_turn_and_a_tilt_series() {
    for scanner in
        [Scanner::upright(false, 0.0, 1.5, 120).disturbed(-2.0), Scanner::upright(false, -70.0, 2.0, 71).disturbed(1.0)]
    {
        scanner.assert_found(&scanner.aligned(1.0, "--slices 27:28").1);
    }
}

#[test]
fn finds_the_central_row_of_a_cone() {
    let mut scanner = Scanner::upright(true, 0.0, 6.0, 60);
    scanner.center[1] -= 6.0;
    let (_, report) = scanner.aligned(1.0, "--slices 27:28");
    assert_eq!(report["aligned"], json!(["center_row"]));
    assert!((number(&report["center_row"]) - scanner.center[1]).abs() < 1.0, "{}", report["center_row"]);
}

#[test]
fn matches_the_views_that_make_no_part_of_the_image_and_states_shifts_for_the_file() {
    let mut scanner = Scanner::upright(false, 0.0, 0.6, 600).disturbed(0.0);
    scanner.rows = 1;
    scanner.center[1] = 0.0;
    scanner.shifts.iter_mut().for_each(|shift| shift[1] = 0.0);
    let (_, report) = scanner.aligned(1.0, "");
    assert_eq!(report["aligned"], json!(["center", "column_shifts"]));
    scanner.assert_found(&report);

    let (folder, report) = scanner.aligned(1.0, "--views 1::2 --bin 2 --save-geometry found.toml");
    let saved = raysum_io::Setup::read(folder.path("found.toml")).unwrap().view_shifts;
    assert!(saved.len() == 600 && saved.iter().step_by(2).all(|&shift| shift == [0.0; 2]));
    let found = |view: usize| saved[view][0] + number(&report["center"]) - scanner.center[0];
    let errors = Vec::from_iter((1..600).step_by(2).map(|view| found(view) - scanner.shifts[view][0]));
    let odd = Scanner::upright(false, 0.6, 1.2, 300);
    assert!(rms(without(errors, odd.sinusoids().split_off(1)).into_iter()) < 0.3);
}

#[test]
fn leaves_an_aligned_scan_as_it_is() {
    let scanner = Scanner::upright(false, 0.0, 3.0, 60);
    let (folder, report) = scanner.aligned(1.0, "--strict");
    assert_eq!(report["aligned"], json!([]));
    assert!(Array::from_npy(&folder.read("out.npy")) == folder.compute(&scanner.recon(1.0)));
}

#[test]
fn leaves_alone_the_height_of_cylinders() {
    // Each row of this scan is the middle one of the balls, so no shift of the rows can show.
    let mut scanner = Scanner::upright(false, 0.0, 3.0, 60).disturbed(0.0);
    scanner.rows = 1;
    scanner.center[1] = 0.0;
    scanner.shifts.iter_mut().for_each(|shift| shift[1] = 0.0);
    let row = scanner.scan(&BALLS);
    let noise = Array::noise(&[60, 32, CELLS], 3);
    let folder = Folder::new();
    folder.write("scan.npy", Array::from_fn(&noise.shape, |n| row.at(&[n[0], 0, n[2]]) + 0.02 * noise.at(n)).npy());
    folder.compute(&format!("{} --align --slices 16:17", scanner.recon(1.0)));
    let report = folder.json("report.json");
    assert!(!report["aligned"].as_array().unwrap().contains(&json!("row_shifts")));
    scanner.assert_found(&report);
}

#[test]
fn says_so_when_no_alignment_fits() {
    let full_turn = Scanner::upright(false, 0.0, 6.0, 60);
    let short_arc = Scanner::upright(false, 0.0, 1.0, 40);
    for (scanner, factor, words) in [(full_turn, 0.5, "no alignment explains"), (short_arc, 1.0, "over 55 degrees")] {
        let (_, report) = scanner.aligned(factor, "--slices 27:28");
        assert_eq!(report["aligned"], json!([]));
        assert!(report["warning_codes"].as_array().unwrap().contains(&json!("alignment")));
        assert!(report["warnings"].to_string().contains(words), "{}", report["warnings"]);
    }
}

#[test]
fn takes_blank_views_and_refuses_what_it_does_not_model() {
    let folder = Folder::new();
    folder.write("scan.npy", Array::from_fn(&[20, 16, 30], |_| 0.0).npy());
    let recon = "recon scan.npy --angles-deg 0:18 --beam cone --sod 90 --sdd 180 --align";
    folder.compute(recon);
    assert_eq!(folder.json("report.json")["aligned"], json!([]));
    folder.refuses(&format!("{recon} -o no.npy --helix-feed 5"), 1, "--align needs a circular scan");
    folder.refuses(&format!("{recon} -o no.npy --laminography 30"), 1, "--align cannot be used with");
}

#[test]
#[ignore = "needs the measured scans"]
fn real_data_tilt_series_becomes_a_disc() {
    let folder = Folder::new();
    folder.write("series.mrc", data("haadf_tilt/HAADF.mrc"));
    let slice = folder.compute("recon series.mrc --slices 110:111 --align");
    let report = folder.json("report.json");
    println!("\n{}: {}", report["aligned"], report["alignment_misfit"]);
    assert!(number(&report["alignment_misfit"][1]) < 0.1 * number(&report["alignment_misfit"][0]));
    // A disc 70 cells across covers 3850, and a sharp one has few cells that are neither in it nor out of it.
    let peak = slice.values.iter().copied().fold(0.0, f64::max);
    let above = |share: f64| slice.values.iter().filter(|&&value| value > share * peak).count();
    println!("{} cells are above half the peak, and {} more above 0.3", above(0.5), above(0.3) - above(0.5));
    assert!((3400..4300).contains(&above(0.5)) && above(0.3) - above(0.5) < 400);
}
