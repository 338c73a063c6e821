//! `raysum sweep`.

use crate::support::*;

const SCAN: &str = "s.npy --angles-deg 0:3";

fn with_rods(rows: usize) -> Folder {
    let folder = Folder::new();
    folder.write("s.npy", rods(rows, 33.0, 0.01).npy());
    folder
}

fn swept(folder: &Folder, flags: &str) -> Array {
    folder.run(&format!("sweep {flags} -o sheet.png --stack stack.npy --report sweep.json"));
    Array::from_npy(&folder.read("stack.npy"))
}

#[test]
fn the_true_centre_leaves_the_least_negative_mass() {
    let folder = with_rods(3);
    let stack = swept(&folder, &format!("{SCAN} --vary center=30:35:0.5"));
    assert_eq!(stack.shape[0], 11);
    let negative_mass = Array::from_fn(&[11], |n| stack.part(n[0]).values.iter().map(|value| value.min(0.0)).sum());
    let report = folder.json("sweep.json");
    assert_eq!(report["values"][negative_mass.peak()[0]], 33.0);
    assert_eq!([&report["vary"], &report["slice"]], [&serde_json::json!("center"), &serde_json::json!(1)]);
}

#[test]
fn each_image_is_the_slice_that_recon_makes_with_that_value() {
    let folder = with_rods(9);
    let counts = Array::from_fn(&[60, 9, 64], |n| (1000.0 + 30.0 * f64::from(n[2] == 20)) * (-rods_at(n)).exp());
    folder.write("c.npy", counts.npy());
    let of_counts = "c.npy --angles-deg 0:3 --flat 1000 --center 33 --pitch 0.001";
    let cases = [
        (format!("{SCAN} --size 64"), "center", ["31.5", "34"]),
        (format!("{SCAN} --size 64x64x9 --center 33"), "detector-roll", ["-1", "2"]),
        (format!("{SCAN} --center 33 --method tv --iterations 5"), "strength", ["0.25", "4"]),
        (format!("{SCAN} --center 33 --method tv --iterations 5"), "weight", ["0.01", "1"]),
        (format!("{of_counts} --rings"), "ring-strength", ["0", "2"]),
        (format!("{of_counts} --energy 20 --distance 10"), "paganin", ["5", "100"]),
    ];
    for (flags, option, values) in cases {
        let stack = swept(&folder, &format!("{flags} --slices 6:7 --vary {option}={}", values.join(",")));
        assert_ne!(stack.part(0), stack.part(1), "{option}");
        for (place, value) in values.into_iter().enumerate() {
            let alone = folder.compute(&format!("recon {flags} --slices 6:7 --{option} {value}"));
            assert!(stack.part(place) == alone.part(0), "{option} {value}");
        }
    }
}

fn rods_at(index: &[usize]) -> f64 {
    static RODS: std::sync::LazyLock<Array> = std::sync::LazyLock::new(|| rods(9, 33.0, 0.01));
    RODS.at(index)
}

#[test]
fn the_sheet_has_a_label_and_a_picture_for_each_value_and_the_stack_lies_beside_it() {
    let folder = Folder::new();
    folder.write("s.npy", Array { shape: vec![60, 64], ..rods(1, 31.5, 0.0) }.npy());
    folder
        .run(&format!("sweep {SCAN} --method tv --iterations 2 --vary weight=0:0.3:0.1 -o sheet.png --report r.json"));
    assert_eq!(folder.names(), ["r.json", "s.npy", "sheet.png", "sheet.tif"]);
    assert_eq!(folder.json("r.json")["values"], serde_json::json!([0.0, 0.1, 0.2, 0.3]));
    let sheet = from_png(&folder.read("sheet.png"));
    // Four pictures of 64 pixels, each enlarged to 256, stand in two rows below labels of 26 pixels, with gaps of 4.
    assert_eq!(sheet.shape, [2 * (26 + 256) + 4, 2 * 256 + 4]);
    let corners = [[0, 0], [0, 260], [286, 0], [286, 260]];
    let labels = corners.map(|[top, left]| Array::from_fn(&[26, 256], |n| sheet.at(&[top + n[0], left + n[1]])));
    assert!((1..4).all(|one| !labels[..one].contains(&labels[one])));
    // The denser rod is at x = 12, y = -8.
    assert!(corners.iter().all(|[top, left]| sheet.at(&[top + 26 + 4 * 40, left + 4 * 44]) > 200.0));
}

#[test]
fn mistakes_are_refused_and_nothing_is_written() {
    let folder = with_rods(3);
    for (flags, code, words) in [
        ("--vary center", 2, "OPTION=START:STOP:STEP"),
        ("--vary size=1:2:1", 2, "must be one of center"),
        ("--vary center=35:30:1", 2, "do not lead"),
        ("--vary center=30:35:0", 2, "do not lead"),
        ("--vary center=0:1e9:1e-3", 2, "more than 200"),
        ("--vary paganin=1,2", 2, "--paganin needs --energy"),
        ("--vary center=30,31 --slices 0:2", 1, "--slices 0:1"),
        ("--vary center=30,31 --stack s.npy", 1, "would overwrite the input"),
        ("--vary center=30,31 -o sheet.tif", 2, "end its name in .png"),
        ("--vary strength=1,2 --strict", 1, "--strength has no effect on fbp"),
    ] {
        folder.refuses(&format!("sweep {SCAN} --center 33 -o sheet.png {flags}"), code, words);
    }
}

#[test]
fn the_stack_replaces_that_of_an_earlier_sweep_and_never_a_volume() {
    let folder = with_rods(3);
    let sweep = format!("sweep {SCAN} --vary center=30,31 -o v.png");
    let recon = format!("recon {SCAN} --center 33 -o v.tif");
    folder.run(&sweep);
    folder.run(&sweep);
    folder.run(&recon);
    // Some disks keep coarse times.
    let volume = std::fs::File::options().write(true).open(folder.path("v.tif")).unwrap();
    volume.set_modified(std::time::SystemTime::now() + std::time::Duration::from_secs(3)).unwrap();
    folder.refuses(&sweep, 1, "v.tif is not the stack of an earlier sweep");
    folder.run(&format!("{recon} --preview v.png"));
    folder.refuses(&sweep, 1, "v.tif is not the stack of an earlier sweep");
    folder.run(&format!("{sweep} --stack v.tif"));
}
