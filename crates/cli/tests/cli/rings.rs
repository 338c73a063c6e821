//! What `--rings` is told of the geometry, and what it does to a measured scan.

use crate::originals::located;
use crate::support::*;

/// 90 views of a thin tube about an axis that projects onto `center(row)`.
fn tube(rows: usize, center: impl Fn(usize) -> f64) -> Array {
    Array::from_fn(&[90, rows, 128], |n| {
        let u = n[2] as f64 - center(n[1]);
        let through = |radius: f64| chord([0.0; 3], radius, [u, -1.0, 0.0], [u, 1.0, 0.0]);
        0.03 * (through(40.0) - through(37.0))
    })
}

fn striped(clean: &Array) -> Array {
    Array::from_fn(&clean.shape, |n| clean.at(n) + if (44..54).contains(&n[2]) { 0.1 } else { 0.0 })
}

#[test]
fn a_tube_stays_wherever_the_axis_is() {
    let folder = Folder::new();
    let clean = tube(1, |_| 70.25);
    folder.write("s.npy", striped(&clean).npy());
    folder.write("clean.npy", clean.npy());
    let golden = Vec::from_iter((0..90).map(|view| format!("{}", f64::from(view) * 137.508 % 360.0)));
    folder.write("golden.txt", golden.join("\n"));
    for flags in
        ["--angles-deg 0:2", "--angles-deg 0:2 --crop 10:", "--angles-deg 0:-4 --bin 2", "--angles-deg golden.txt"]
    {
        let expected = folder.compute(&format!("repair clean.npy --center 70.25 {flags}"));
        folder.compute(&format!("repair s.npy --center 70.25 --rings {flags}")).assert_close(&expected, 0.02);
    }
}

#[test]
fn the_axis_is_followed_on_a_rolled_detector() {
    let folder = Folder::new();
    let clean = tube(65, |row| 63.5 + 5_f64.to_radians().tan() * (row as f64 - 32.0));
    folder.write("s.npy", striped(&clean).npy());
    folder.compute("repair s.npy --angles-deg 0:2 --detector-roll 5 --rings").assert_close(&clean, 0.05);
}

#[test]
fn the_strength_is_applied_and_reported() {
    let folder = Folder::new();
    let rays = striped(&tube(1, |_| 63.5));
    folder.write("s.npy", rays.npy());
    folder.compute("repair s.npy --angles-deg 0:2 --rings --ring-strength 0 --ring-width 31").assert_close(&rays, 1e-6);
    let report = folder.json("report.json");
    assert!(report["ring_strength"] == 0.0 && report["ring_width"] == 31);
    folder.refuses("repair s.npy -o r.npy --angles-deg 0:2 --ring-strength 2", 2, "--ring-strength needs --rings");
    folder.refuses("repair s.npy -o r.npy --angles-deg 0:2 --rings --ring-strength=-1", 2, "must be 0 or more");
}

#[test]
#[ignore = "needs the measured scans"]
fn the_rock_loses_its_stripes() {
    // The RMS of the mean view less its Gaussian blur of 8 columns.
    let [raw, filtered] = ["", "--rings"].map(|flags| {
        let rays =
            Folder::new().compute(&format!("repair {} {flags}", located("rock_rings/Sinogram_Rock_sample_3D.nxs")));
        let mean =
            Array::from_fn(&[5, 400], |n| (0..120).map(|view| rays.at(&[view, n[0], n[1]])).sum::<f64>() / 120.0);
        let detail = Array::from_fn(&mean.shape, |n| {
            let weights = Array::from_fn(&[400], |k| (-0.5 * (k[0].abs_diff(n[1]) as f64 / 8.0).powi(2)).exp());
            mean.at(n) - weights.dot(&mean.part(n[0])) / weights.values.iter().sum::<f64>()
        });
        (detail.dot(&detail) / 2000.0).sqrt()
    });
    println!("  the stripe RMS falls from {raw:.3} to {filtered:.3}");
    assert!(raw > 0.2 && filtered < 0.05);
}
