//! Each measured scan from its instrument's own files, by the command that `docs/scans.md` gives.

use crate::real_data::{compare, data, data_folder, field_radius};
use crate::support::*;

pub const STEEL_WIRE: &str =
    "steel_wire/tiffs --flat steel_wire/flat_00001.tiff --dark steel_wire/dark_00001.tiff --angles-deg -88.2:2";

/// The flags, with each path in the folder of the scans.
pub fn located(flags: &str) -> String {
    let locate =
        |word: &str| if word.contains('/') { data_folder().join(word).display().to_string() } else { word.into() };
    flags.split(' ').map(locate).collect::<Vec<_>>().join(" ")
}

/// Reconstructs, and checks the centre that was used.
pub fn original(flags: &str, center: f64) -> Array {
    let folder = Folder::new();
    let (image, report) = (folder.compute(&format!("recon {}", located(flags))), folder.json("report.json"));
    println!("\n{flags}\n  centre {} from the {}, {}", report["center"], report["center_from"], report["warnings"]);
    assert!((report["center"].as_f64().unwrap() - center).abs() <= 0.5);
    image
}

fn assert_matches(image: &Array, reference: &Array, radius: f64) {
    let margin = (image.shape[0] - reference.shape[0]) / 2;
    let middle = Array::from_fn(&reference.shape, |n| image.at(&[n[0] + margin, n[1] + margin]));
    let (correlation, slope) = compare("field of view", &middle, reference, |y, x| y.hypot(x) <= radius);
    assert!(correlation >= 0.98 && (slope - 1.0).abs() < 0.03);
}

fn reference(name: &str) -> Array {
    Array::from_npy(&data(name))
}

#[test]
#[ignore = "needs the measured scans"]
fn tooth() {
    assert_matches(&original("tooth/tooth.h5", 295.8).part(0), &reference("tooth/reference_fbp.npy"), 295.0);
}

#[test]
#[ignore = "needs the measured scans"]
fn steel_wire() {
    let (volume, slices) = (original(STEEL_WIRE, 85.85), reference("steel_wire/reference_fbp.npy"));
    for (index, row) in [40, 68, 90, 120].into_iter().enumerate() {
        assert_matches(&volume.part(row), &slices.part(index), 73.0);
    }
    let flags = located(&format!("{STEEL_WIRE} --angles-deg steel_wire/angles.txt"));
    Folder::new().refuses(&format!("recon {flags} -o r.tif"), 1, "111 angles for 91 views");
}

#[test]
#[ignore = "needs the measured scans"]
fn neutron_rods() {
    let flags = "neutron_rods/sinogram_360_neutron_image.tif --data counts --angles-deg 0:0.786026 --size 360";
    let (image, clean) = (original(flags, 245.0), reference("neutron_rods/reference_fbp.npy"));
    assert_matches(&image, &clean, 245.0);
    // The dead columns would draw rings at these radii.
    for radius in [69.0, 101.0] {
        let ring = Array::from_fn(&clean.shape, |n| {
            f64::from(((n[0] as f64 - 179.5).hypot(n[1] as f64 - 179.5) - radius).abs() < 1.5)
        });
        let [ours, uncorrected] = [&image, &reference("neutron_rods/reference_fbp_uncorrected.npy")].map(|image| {
            let error = Array::from_fn(&ring.shape, |n| ring.at(n) * (image.at(n) - clean.at(n)));
            (error.dot(&error) / ring.dot(&ring)).sqrt()
        });
        println!("  at radius {radius}: RMS error {ours:.1e}, and {uncorrected:.1e} without the repair");
        assert!(ours < uncorrected / 20.0);
    }
}

#[test]
#[ignore = "needs the measured scans"]
fn htc2022() {
    let radius = field_radius(410.66, 553.74, 56.0) / 0.1483223173;
    for name in ["ta", "tb", "solid_disc"] {
        let image = original(&format!("htc2022/htc2022_{name}_full.mat --size 512 --center auto"), 279.5);
        if name == "ta" {
            assert_matches(&image, &reference("htc2022/reference_fbp_ta.npy"), radius);
        }
        // Acrylic has about 0.03 per mm.
        let solid = Array::from_fn(&image.shape, |n| f64::from(image.at(n) > 0.018));
        let truth = reference(&format!("htc2022/htc2022_{name}_full_recon_fbp_seg.npy"));
        assert!(compare("segmented", &solid, &truth, |y, x| y.hypot(x) <= radius).0 >= 0.98);
    }
}

#[test]
#[ignore = "needs the measured scans"]
fn walnut_fan() {
    let flags = "walnut_fan/walnut_sinogram.png --axes col,view --beam fan --sod 110 --sdd 300 --pitch 0.35 --angles-deg 0:3 \
                 --center auto --air auto --method sirt";
    let image = original(flags, 162.73);
    // The reference is of the values over 65535.
    assert_matches(
        &Array::from_fn(&image.shape, |n| image.at(n) / 65535.0),
        &reference("walnut_fan/reference_sirt.npy"),
        160.0,
    );
}

#[test]
#[ignore = "needs the measured scans"]
fn nikon_header() {
    let said = Folder::new().run(&format!("info {}", located("nikon_header/settings.xtekct"))).stdout;
    for words in
        ["sod = 76.71925", "sdd = 1127.464", "[2000, 2000]", "3142, from -5.8474", "0.0136092 mm", "the projections"]
    {
        assert!(said.contains(words), "{words:?} is not in:\n{said}");
    }
}
