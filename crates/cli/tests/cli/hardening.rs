//! `--beam-hardening auto`, on balls in a beam of three energies.

use serde_json::json;

use crate::originals::located;
use crate::support::*;

/// The share of the beam at each energy, and its attenuation as a multiple of the mean.
const SPECTRUM: [[f64; 2]; 3] = [[0.3, 1.8], [0.4, 0.85], [0.3, 0.4]];
const ONE_ENERGY: [[f64; 2]; 1] = [[1.0, 1.0]];

/// The centre, the radius, and what it adds to the attenuation per mm of a thin sheet.
type Ball = ([f64; 3], f64, f64);

const BODY: Ball = ([4.0, -3.0, 0.0], 48.0, 0.03);
const HOLE: Ball = ([24.0, 12.0, 0.0], 12.0, -0.03);

/// 120 views over a turn of 128 columns, with a little noise. A point source is 300 mm from the axis, where the detector lies.
fn scan(balls: &[Ball], spectrum: &[[f64; 2]], point_source: bool, rows: usize) -> Array {
    let noise = Array::noise(&[120, rows, 128], 1);
    Array::from_fn(&noise.shape, |n| {
        let (sin, cos) = (3.0 * n[0] as f64).to_radians().sin_cos();
        let u = n[2] as f64 - 63.5;
        let cell = [u * cos, u * sin, 3.0 * (n[1] as f64 - (rows - 1) as f64 / 2.0)];
        let source =
            if point_source { [300.0 * sin, -300.0 * cos, 0.0] } else { [cell[0] + sin, cell[1] - cos, cell[2]] };
        let path: f64 = balls.iter().map(|&(center, radius, step)| step * chord(center, radius, source, cell)).sum();
        0.01 * noise.at(n) - spectrum.iter().map(|[share, factor]| share * (-factor * path).exp()).sum::<f64>().ln()
    })
}

/// The corrected rays, and the report.
fn corrected(rays: &Array, flags: &str) -> (Array, serde_json::Value) {
    let folder = Folder::new();
    folder.write("s.npy", rays.npy());
    let rays = folder.compute(&format!("repair s.npy --angles-deg 0:3 --pitch 1x3 {flags}"));
    (rays, folder.json("report.json"))
}

#[test]
fn one_material_is_made_linear_in_every_beam() {
    for (beam, rows) in [("", 1), ("--beam fan --sod 300 --sdd 300", 1), ("--beam cone --sod 300 --sdd 300", 35)] {
        let [hardened, linear] =
            [&SPECTRUM[..], &ONE_ENERGY].map(|energies| scan(&[BODY, HOLE], energies, !beam.is_empty(), rows));
        let (rays, report) = corrected(&hardened, &format!("{beam} --beam-hardening auto"));
        assert_eq!(report["warnings"], json!([]), "{beam}");
        // The longest path is 2.9, and reads 1.9 before the correction.
        rays.assert_close(&linear, 0.15);

        let terms = Vec::from_iter(report["beam_hardening"].as_array().unwrap().iter().map(ToString::to_string));
        assert_eq!(corrected(&hardened, &format!("{beam} --beam-hardening {}", terms.join(","))).0, rays);
        let folder = Folder::new();
        folder.write("s.npy", hardened.npy());
        let info = folder.run(&format!("info s.npy --angles-deg 0:3 --pitch 1x3 {beam} --beam-hardening auto")).stdout;
        let printed = info.lines().find_map(|line| line.strip_prefix("hardening ")).unwrap();
        corrected(&hardened, &format!("{beam} --beam-hardening {printed}")).0.assert_close(&linear, 0.15);
    }
}

#[test]
fn a_beam_of_one_energy_is_left_alone() {
    let rays = scan(&[BODY, HOLE], &ONE_ENERGY, false, 1);
    let (kept, report) = corrected(&rays, "--beam-hardening auto");
    kept.assert_close(&rays, 1e-6);
    assert_eq!([&report["beam_hardening"], &report["warnings"]], [&json!([1.0]), &json!([])]);
}

#[test]
fn a_dense_shell_is_not_taken_for_cupping() {
    for step in [-0.004, -0.02] {
        let (_, report) =
            corrected(&scan(&[BODY, (BODY.0, 34.0, step)], &ONE_ENERGY, false, 1), "--beam-hardening auto");
        assert_eq!([&report["beam_hardening"], &report["warning_codes"]], [&json!([1.0]), &json!(["beam-hardening"])]);
    }
}

#[test]
fn a_second_material_draws_a_warning() {
    let (_, report) = corrected(&scan(&[BODY, (HOLE.0, 10.0, 0.03)], &SPECTRUM, false, 1), "--beam-hardening auto");
    assert!(report["warnings"][0].as_str().unwrap().contains("not of one material"), "{}", report["warnings"]);
    assert!(report["beam_hardening"][1].as_f64() > Some(0.1));
}

#[test]
fn where_it_cannot_be_measured_the_reason_is_given() {
    let solid = scan(&[BODY], &SPECTRUM, false, 1);
    let cases = [
        (&solid, "--views 0:40", "under half a turn"),
        (&solid, "--crop 30:98", "truncation"),
        (&scan(&[(HOLE.0, 3.0, 0.3)], &SPECTRUM, false, 1), "", "too few thick parts"),
        (&Array::from_fn(&solid.shape, |_| 0.0), "", "no object"),
    ];
    for (rays, flags, reason) in cases {
        let (_, report) = corrected(rays, &format!("{flags} --beam-hardening auto"));
        assert!(report["warnings"].to_string().contains(reason), "{}", report["warnings"]);
        assert_eq!(report["beam_hardening"], json!([1.0]));
    }
}

#[test]
#[ignore = "needs the measured scans"]
fn the_acrylic_disc_loses_its_cupping() {
    let truth = Array::from_npy(&crate::real_data::data("htc2022/htc2022_ta_full_recon_fbp_seg.npy"));
    let centroid = [0, 1].map(|axis| truth.dot(&Array::from_fn(&truth.shape, |n| n[axis] as f64)) / truth.dot(&truth));
    // Acrylic that is at least 4 pixels from air, within a ring about the disc's centre. Its radius is 236.
    let ring = |radii: std::ops::Range<f64>| {
        Array::from_fn(&truth.shape, |n| {
            let is_in_ring = radii.contains(&(n[0] as f64 - centroid[0]).hypot(n[1] as f64 - centroid[1]));
            let is_acrylic =
                |k: usize| truth.at(&[(n[0] + k / 9).clamp(4, 515) - 4, (n[1] + k % 9).clamp(4, 515) - 4]) > 0.0;
            f64::from(is_in_ring && (0..81).all(is_acrylic))
        })
    };
    let rings = [ring(215.0..250.0), ring(0.0..80.0)];
    let [plain, flattened] = ["", "--beam-hardening auto"].map(|flags| {
        let folder = Folder::new();
        let image = folder.compute(&format!("recon {} --size 512 {flags}", located("htc2022/htc2022_ta_full.mat")));
        let [rim, middle] = rings.each_ref().map(|ring| image.dot(ring) / ring.dot(ring));
        println!(
            "  the rim is {:.3} times the middle, with {}",
            rim / middle,
            folder.json("report.json")["beam_hardening"]
        );
        rim / middle - 1.0
    });
    assert!(plain > 0.3 && flattened.abs() < 0.05);
}
