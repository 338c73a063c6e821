//! The images of `mbir` on real specimens, beside those of `tv`. `benches/image_quality.py` prints the same figures, and draws them.

use std::io::{Cursor, Read};

use crate::originals::located;
use crate::real_data::data;
use crate::support::*;

fn recon(flags: &str) -> Array {
    Folder::new().compute(&format!("recon {}", located(flags)))
}

fn truth(scan: &str) -> Array {
    let mut bytes = Vec::new();
    zip::ZipArchive::new(Cursor::new(data(scan)))
        .unwrap()
        .by_name("truth.npy")
        .unwrap()
        .read_to_end(&mut bytes)
        .unwrap();
    Array::from_npy(&bytes)
}

/// The mean of some values of an image, given by their row and column.
fn mean_where(image: &Array, inside: impl Fn(f64, f64) -> bool) -> f64 {
    let mask = Array::from_fn(&image.shape, |n| f64::from(inside(n[0] as f64, n[1] as f64)));
    image.dot(&mask) / mask.dot(&mask)
}

fn psnr(image: &Array, truth: &Array) -> f64 {
    let squares = Array::from_fn(&truth.shape, |n| (image.at(n) - truth.at(n)).powi(2));
    let mean_square = mean_where(&squares, |row, col| (row - 127.5).hypot(col - 127.5) < 125.0);
    20.0 * (truth.at(&truth.peak()) / mean_square.sqrt()).log10()
}

#[test]
#[ignore = "needs the measured scans"]
fn real_texture_is_better_than_by_tv() {
    for (key, photons, step, least) in [("few", 1e5, 3.75, 33.3), ("dose", 3e3, 0.5, 32.3), ("arc", 1e5, 1.0, 28.1)] {
        let scores = ["skull_base", "shoulder", "chest", "liver", "rock"].map(|name| {
            let scan = format!("textures/{name}.npz");
            let flags =
                format!("{scan} --key {key} --flat {photons} --angles-deg 0:{step} --center 143.5 --air 0 --size 256");
            let [tv, mbir] =
                ["tv", "mbir"].map(|method| psnr(&recon(&format!("{flags} --method {method}")), &truth(&scan)));
            assert!(mbir > tv - 0.1, "{name}, {key}: {mbir} beside {tv}");
            mbir
        });
        assert!(scores.iter().sum::<f64>() / 5.0 >= least, "{key}: {scores:?}");
    }
}

#[test]
#[ignore = "needs the measured scans"]
fn an_eighth_of_the_views_predicts_the_rest_better_than_by_tv() {
    for scan in [
        "tooth/tooth.h5",
        "quail_fan/QuailChestPhantomAMid_ct_project_2d.mat --center 275.15",
        "walnut_fan/sinogram.npy --beam fan --sod 110 --sdd 300 --pitch 0.35 --angles-deg 0:3 --air 1260 --center 162.73",
    ] {
        let folder = Folder::new();
        let views = folder.compute(&format!("repair {} --save-geometry all.toml", located(scan)));
        let cells = views.values.len() / views.shape[0];
        let [tv, mbir] = ["tv", "mbir"].map(|method| {
            folder.run(&format!("recon {} --views ::8 --method {method} -o image.npy", located(scan)));
            let predicted = folder.compute("project image.npy --geometry all.toml");
            let left_out = (0..views.values.len()).filter(|ray| !(ray / cells).is_multiple_of(8));
            left_out.map(|ray| (predicted.values[ray] - views.values[ray]).powi(2)).sum::<f64>()
        });
        assert!(mbir < tv, "{scan}: {mbir} beside {tv}");
    }
}

#[test]
#[ignore = "needs the measured scans"]
fn the_tooth_from_a_sixth_of_its_views_has_its_own_cracks_and_no_others() {
    let [tv, mbir] =
        ["tv", "mbir"].map(|method| recon(&format!("tooth/tooth.h5 --views ::6 --method {method}")).part(0));
    // The darkest pixel in a box of the reference's rows and columns, over the dentine's attenuation.
    let darkest = |image: &Array, [top, left]: [usize; 2], shape: [usize; 2]| {
        let part = Array::from_fn(&shape, |n| image.at(&[120 + top + n[0], 120 + left + n[1]]));
        part.values.into_iter().fold(f64::INFINITY, f64::min) / 0.0047
    };
    // All the views show whole dentine at the lower right, where `tv` draws a crack, and a real crack above it.
    assert!(darkest(&tv, [300, 230], [30, 30]) < 0.6);
    assert!(darkest(&mbir, [300, 230], [30, 30]) > 0.85);
    assert!(darkest(&mbir, [210, 255], [20, 20]) < 0.4);
}

#[test]
#[ignore = "needs the measured scans"]
fn four_counts_a_ray_give_the_level_of_the_blurred_scan() {
    // The logarithm of blurred counts has almost no bias. This compares the whole thorax, since noise moves a small region by 3%.
    let reference = Array::from_npy(&data("pet_transmission/reference_fbp_smoothed.npy"));
    let thorax = |row: f64, col: f64| ((row - 85.0) / 32.0).hypot((col - 79.5) / 48.0) < 1.0;
    let scan = "pet_transmission/phan_trans.mat --flat pet_transmission/phan_blank.mat --axes col,view";
    for method in ["mbir", "tv"] {
        let image = recon(&format!("{scan} --angles-deg -15:0.9375 --pitch 3.375 --center 79.5 --method {method}"));
        let ratio = mean_where(&image, thorax) / mean_where(&reference, thorax);
        assert!((ratio - 1.0).abs() < 0.025, "{method}: {ratio}");
    }
}

#[test]
#[ignore = "needs the measured scans"]
fn a_helix_without_noise_has_no_star_round_its_bone() {
    let scan = "xcist/helix_mono70.npz --key counts --flat xcist/helix_mono70.npz:flat --detector-shape arc --sod 540 --sdd 950";
    let helix = "--beam cone --pitch 2.5 --angles-deg 720:-2 --helix-feed 17 --center 95.25 --views ::4";
    let slice = recon(&format!("{scan} {helix} --method mbir")).part(30);
    let around = |n: &[usize]| (8.0..14.0).contains(&(n[0] as f64 - 95.5).hypot(n[1] as f64 - 130.5));
    let departures = Array::from_fn(&slice.shape, |n| f64::from(around(n)) * (slice.at(n) / 0.01926 - 1.0).abs());
    assert!(departures.at(&departures.peak()) < 0.03, "{}", departures.at(&departures.peak()));
}
