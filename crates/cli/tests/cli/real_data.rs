//! Measured scans against independent reconstructions, with default parameters.
//!
//! The scans are not in the repository. They are read from `$RAYSUM_DATA`, or else from `../shared/data` beside it:
//! `cargo test -p raysum-cli real_data -- --ignored --nocapture --test-threads 1`.

use std::path::PathBuf;

use crate::originals::{STEEL_WIRE, located, original};
use crate::support::*;

pub const WALNUT_CONE: &str =
    "--beam cone --sod 210.66 --sdd 553.74 --pitch 0.4 --angles-deg 0:1.5 --size 256 --voxel 0.15";

const WALNUT_FAN: &str = "--beam fan --sod 110 --sdd 300 --pitch 0.35 --angles-deg 0:3 --air 1260";

const HTC: &str = "--beam fan --sod 410.66 --sdd 553.74 --pitch 0.2 --size 512";

pub fn data_folder() -> PathBuf {
    let beside = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data");
    std::env::var_os("RAYSUM_DATA").map_or_else(beside, PathBuf::from)
}

pub fn data(name: &str) -> Vec<u8> {
    let path = data_folder().join(name);
    std::fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}; set RAYSUM_DATA", path.display()))
}

fn reconstruct(input: &str, flags: &str) -> Array {
    let folder = Folder::new();
    folder.write("input", data(input));
    let result = folder.compute(&format!("recon input {flags}"));
    let report = folder.json("report.json");
    let [iterations, seconds, threads] = ["iterations", "compute_seconds", "threads"].map(|name| &report[name]);
    println!("\n{input} {flags}\n  {iterations} iterations, {seconds} s, {threads} threads, {}", report["warnings"]);
    result
}

/// The correlation and the slope of `image` against `reference`, where `inside(down, right)` of the middle pixel.
pub fn compare(label: &str, image: &Array, reference: &Array, inside: impl Fn(f64, f64) -> bool) -> (f64, f64) {
    let middle = (reference.shape[0] - 1) as f64 / 2.0;
    let mask = Array::from_fn(&reference.shape, |n| f64::from(inside(n[0] as f64 - middle, n[1] as f64 - middle)));
    let [a, b] = [image, reference].map(|array| {
        let mean = array.dot(&mask) / mask.dot(&mask);
        Array::from_fn(&mask.shape, |n| mask.at(n) * (array.at(n) - mean))
    });
    let (correlation, slope) = (a.dot(&b) / (a.dot(&a) * b.dot(&b)).sqrt(), a.dot(&b) / b.dot(&b));
    println!("  {label}: correlation {correlation:.5}, slope {slope:.4}");
    (correlation, slope)
}

/// The radius of the circle that every view of a fan sees.
pub fn field_radius(sod: f64, sdd: f64, half_width: f64) -> f64 {
    sod * half_width / half_width.hypot(sdd)
}

#[test]
#[ignore = "needs the measured scans"]
fn walnut_cone_fdk() {
    let volume = original(&format!("walnut_cone/walnut_cone.npz {WALNUT_CONE} --center auto"), 127.5);
    let reference = Array::from_npy(&data("walnut_cone/reference_fdk_slices.npy"));
    let seen = |radius: f64, z: f64| {
        let (radius, z) = (0.15 * radius.abs(), 0.15 * z.abs());
        radius <= field_radius(210.66, 553.74, 51.2) && z * 553.74 / (210.66 - radius) <= 51.2
    };
    let figures = [0, 1, 2].map(|axis| {
        let slice = Array::from_fn(&[256, 256], |n| volume.at(&[&n[..axis], &[128], &n[axis..]].concat()));
        let inside = |down: f64, right: f64| if axis == 0 { seen(down.hypot(right), 0.5) } else { seen(right, down) };
        compare(&format!("slice across axis {axis}"), &slice, &reference.part(axis), inside)
    });
    assert!(figures.iter().all(|(correlation, slope)| *correlation >= 0.99 && (slope - 1.0).abs() <= 0.03));
}

#[test]
#[ignore = "needs the measured scans"]
fn walnut_cone_tv_of_40_views() {
    let volume = reconstruct("walnut_cone/walnut_cone.npz", &format!("{WALNUT_CONE} --views 0:240:6 --method tv"));
    let reference = Array::from_npy(&data("walnut_cone/reference_fdk_slices.npy")).part(0);
    let (correlation, _) = compare("central slice", &volume.part(128), &reference, |y, x| y.hypot(x) < 120.0);
    assert!(correlation >= 0.975);
}

#[test]
#[ignore = "needs the measured scans"]
fn a_quarter_of_the_tooth_by_tv() {
    let quarter = reconstruct("tooth/tooth.h5", "--size 100 --volume-offset -50,-50 --method tv").part(0);
    let whole = Array::from_npy(&data("tooth/reference_fbp.npy"));
    let middle = whole.shape[0] / 2;
    let reference = Array::from_fn(&[100, 100], |n| whole.at(&[middle + n[0], middle - 100 + n[1]]));
    let ones = Array::from_fn(&[100, 100], |_| 1.0);
    assert!((quarter.dot(&ones) / reference.dot(&ones) - 1.0).abs() < 0.02);
    assert!(compare("the quarter", &quarter, &reference, |_, _| true).0 > 0.95);
}

fn dense_walnut() -> Array {
    let dense = from_png(&data("walnut_fan/walnut.png"));
    Array::from_fn(&dense.shape, |n| dense.at(&[327 - n[0], n[1]]))
}

#[test]
#[ignore = "needs the measured scans"]
fn walnut_fan_from_every_fourth_view() {
    let (flags, upright) = (format!("{WALNUT_FAN} --center 162.73 --views 0:120:4"), dense_walnut());
    let correlation = |method: &str| {
        compare(
            method,
            &reconstruct("walnut_fan/sinogram.npy", &format!("{flags} --method {method}")),
            &upright,
            |_, _| true,
        )
        .0
    };
    let fbp = correlation("fbp");
    for method in raysum::recipe::Method::ALL.iter().map(|method| method.name()) {
        let least = match method {
            "fbp" => continue,
            "tv" => 0.96,
            "cgls" | "sirt" | "sart" | "art" | "mlem" | "pcg" | "lark" => fbp,
            // One cannot fill in what no view shows, and the other takes shell and kernel for one material.
            "clark" | "discrete" => fbp,
            // The rest have a penalty that keeps edges.
            _ => 0.95,
        };
        assert!(correlation(method) > least, "{method}");
    }
}

#[test]
#[ignore = "needs the measured scans"]
fn htc2022_ta_fbp() {
    let image = reconstruct("htc2022/htc2022_ta_full.mat", "--size 512");
    let reference = Array::from_npy(&data("htc2022/reference_fbp_ta.npy"));
    let radius = field_radius(410.66, 553.74, 56.0) / 0.1483223173;
    let (correlation, _) = compare("field of view", &image, &reference, |y, x| y.hypot(x) <= radius);
    assert!(correlation >= 0.999);
}

/// The RMSE of FBP with each set of flags against that of the whole scan `ta`, within what `cols` central columns see.
fn errors_on_ta<const N: usize>(input: &Array, cols: usize, flags: [&str; N]) -> [f64; N] {
    let (folder, radius) = (Folder::new(), field_radius(410.66, 553.74, 0.1 * cols as f64) / 0.1483223173);
    folder.write("input", input.npy());
    let reference = Array::from_npy(&data("htc2022/reference_fbp_ta.npy"));
    let mask = Array::from_fn(&[512, 512], |n| f64::from((n[0] as f64 - 255.5).hypot(n[1] as f64 - 255.5) <= radius));
    flags.map(|flags| {
        let image = folder.compute(&format!("recon input {HTC} --angles-deg 0:0.5 {flags}"));
        let difference = Array::from_fn(&mask.shape, |n| mask.at(n) * (image.at(n) - reference.at(n)));
        let error = (difference.dot(&difference) / mask.dot(&mask)).sqrt();
        println!(
            "  {flags}: RMSE {error:.5} per mm in {:.2} s",
            folder.json("report.json")["compute_seconds"].as_f64().unwrap()
        );
        error
    })
}

fn ta() -> Array {
    Array::from_npy(&data("htc2022/htc2022_ta_full_sinogram.npy"))
}

#[test]
#[ignore = "needs the measured scans"]
fn htc2022_ta_truncated_to_its_central_columns() {
    let ta = ta();
    let cut = Array::from_fn(&[721, 336], |n| ta.at(&[n[0], n[1] + 112]));
    let [zeros, _, chebyshev, mirror] =
        errors_on_ta(&cut, 336, ["--padding zero", "--padding edge", "--complete chebyshev", "--complete mirror"]);
    assert!(chebyshev <= zeros / 4.0 && mirror < zeros);
}

#[test]
#[ignore = "needs the measured scans"]
fn htc2022_ta_from_two_thirds_of_a_half_turn() {
    let [plain, legendre, chebyshev] = errors_on_ta(
        &ta(),
        560,
        ["--views 0:241", "--views 0:241 --complete legendre", "--views 0:241 --complete chebyshev"],
    );
    assert!(legendre < plain && chebyshev < plain);
}

#[test]
#[ignore = "needs the measured scans"]
fn htc2022_ta_with_poisson_noise() {
    for photons in [500.0, 5000.0] {
        let mut counts = ta();
        raysum::phantom::to_poisson_counts(&mut counts.values, photons, 1).unwrap();
        let flags = [
            "--filter ram-lak",
            "--restore spline",
            "--restore pwls",
            "--filter shepp-logan",
            "--filter cosine",
            "--filter hamming",
            "--filter hann",
        ];
        let flags = flags.map(|flags| format!("--flat {photons} {flags}"));
        let [ramp, spline, pwls, ..] = errors_on_ta(&counts, 560, flags.each_ref().map(String::as_str));
        assert!(spline < ramp && pwls < ramp);
    }
}

/// 1 where an image by `discrete` is above half the material in the folder's report, and 0 elsewhere.
fn segmented(image: &Array, folder: &Folder) -> Array {
    let half = folder.json("report.json")["material"].as_f64().unwrap() / 2.0;
    Array::from_fn(&image.shape, |n| f64::from(image.at(n) > half))
}

#[test]
#[ignore = "needs the measured scans"]
fn htc2022_limited_angles_by_discrete() {
    let scores = (1..=7).map(|level| {
        let (folder, name) = (Folder::new(), format!("htc2022/htc2022_0{level}a"));
        folder.write("input", data(&format!("{name}_limited.mat")));
        let image = folder.compute("recon input --size 512 --method discrete --shape circle");
        let report = folder.json("report.json");
        let solid = segmented(&image, &folder);
        let truth = Array::from_npy(&data(&format!("{name}_recon_fbp_seg.npy")));
        // Between binary images, correlation is Matthews' coefficient.
        compare(&format!("{name} in {} s", report["compute_seconds"]), &solid, &truth, |_, _| true).0
    });
    let mean = scores.sum::<f64>() / 7.0;
    println!("  mean {mean:.4}");
    assert!(mean >= 0.91);
}

#[test]
#[ignore = "needs the measured scans"]
fn htc2022_thin_walls_from_thirty_degrees_by_discrete() {
    let folder = Folder::new();
    folder.write("input", data("htc2022/htc2022_tb_full.mat"));
    let truth = Array::from_npy(&data("htc2022/htc2022_tb_full_recon_fbp_seg.npy"));
    let scores = [80, 200, 320].map(|first| {
        let views = format!("--views {first}:{}", first + 61);
        let image = folder.compute(&format!("recon input {views} --size 512 --method discrete --shape circle"));
        compare(&views, &segmented(&image, &folder), &truth, |_, _| true).0
    });
    // Total variation alone joins the cells, and scores about 0.84.
    assert!(scores.iter().sum::<f64>() / 3.0 >= 0.91);
}

#[test]
#[ignore = "needs the measured scans"]
fn walnut_fan_from_its_central_columns() {
    let (folder, whole, dense) = (Folder::new(), Array::from_npy(&data("walnut_fan/sinogram.npy")), dense_walnut());
    folder.write("input", Array::from_fn(&[120, 164], |n| whole.at(&[n[0], n[1] + 82])).npy());
    let middle = Array::from_fn(&[164, 164], |n| dense.at(&[n[0] + 82, n[1] + 82]));
    let [zeros, edge, roi] = ["--padding zero", "--padding edge", "--method roi"].map(|flags| {
        let image = folder.compute(&format!("recon input {WALNUT_FAN} --center 80.73 --size 164 {flags}"));
        compare(flags, &image, &middle, |y, x| y.hypot(x) < 78.0).0
    });
    assert!(roi > zeros && roi > edge && roi >= 0.95);
}

#[test]
#[ignore = "needs the measured scans"]
fn steel_wire_by_mar() {
    let folder = Folder::new();
    let flags = format!("recon {} --size 160", located(STEEL_WIRE));
    let [fbp, mar] =
        ["fbp", "mar"].map(|method| folder.compute(&format!("{flags} --slices 88:93 --method {method}")).part(2));
    let (report, reference) =
        (folder.json("report.json"), Array::from_npy(&data("steel_wire/reference_fbp.npy")).part(2));
    println!("  metal above {}, in {} voxels of 5 slices", report["metal"], report["metal_voxels"]);
    // The wire is about 20 pixels across.
    assert!((250..450).contains(&(report["metal_voxels"].as_u64().unwrap() / 5)));
    assert!(compare("the slice", &mar, &reference, |y, x| y.hypot(x) < 70.0).0 >= 0.98);

    // The cylinder is uniform, so what varies in it are streaks.
    let plastic =
        |y: usize, x: usize| (0..81).all(|k| (0.004..0.03).contains(&reference.at(&[y + k / 9 - 4, x + k % 9 - 4])));
    let places: Vec<[usize; 2]> =
        (10..150).flat_map(|y| (10..150).map(move |x| [y, x])).filter(|&[y, x]| plastic(y, x)).collect();
    let [before, after] = [&fbp, &mar].map(|image| {
        let mean = places.iter().map(|n| image.at(n)).sum::<f64>() / places.len() as f64;
        [mean, (places.iter().map(|n| (image.at(n) - mean).powi(2)).sum::<f64>() / places.len() as f64).sqrt()]
    });
    println!(
        "  mean and deviation on {} pixels of the cylinder: {before:.5?} by FBP, {after:.5?} by mar",
        places.len()
    );
    assert!(places.len() > 500 && after[1] < before[1] / 2.0 && (after[0] / before[0] - 1.0).abs() < 0.1);

    folder.compute(&format!("{flags} --slices 120:121 --method mar"));
    assert_eq!(folder.json("report.json")["metal_voxels"], 0);
}

/// XCIST simulated four turns at 70 keV, about an ellipse of water with two balls of bone.
#[test]
#[ignore = "needs the measured scans"]
fn xcist_helix_by_fbp() {
    let scanner = "--beam cone --detector-shape arc --sod 540 --sdd 950 --pitch 2.5 --center 95.25";
    let flags = format!("{scanner} --angles-deg 720:-2 --helix-feed 17 --size 160x160x41 --voxel 1.5");
    let volume =
        reconstruct("xcist/helix_mono70.npz", &format!("--key counts --flat input:flat --dark input:dark {flags}"));
    let mean_near = |[x, y, z]: [f64; 3], [radius, half_height]: [f64; 2]| {
        let mask = Array::from_fn(&volume.shape, |n| {
            let across = (1.5 * (n[2] as f64 - 79.5) - x).hypot(1.5 * (79.5 - n[1] as f64) - y);
            f64::from(across < radius && (1.5 * (n[0] as f64 - 20.0) - z).abs() < half_height)
        });
        volume.dot(&mask) / mask.dot(&mask)
    };
    let mut worst = 0.0_f64;
    for slice in -20..=20 {
        for [x, y] in [[0.0, 0.0], [-85.0, 0.0], [85.0, 0.0], [30.0, 55.0], [-30.0, -55.0]] {
            let water = mean_near([x, y, 1.5 * f64::from(slice)], [10.0, 0.5]);
            worst = worst.max((water / 0.01926 - 1.0).abs());
        }
    }
    let bone = mean_near([50.0, 0.0, -10.0], [6.0, 5.0]) / 0.0493 - 1.0;
    println!(
        "  water is off by {:.2}% in the worst patch of any slice, and bone by {:.2}%",
        100.0 * worst,
        100.0 * bone
    );
    assert!(worst < 0.01 && bone.abs() < 0.01);
}
