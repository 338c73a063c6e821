//! `--weight` and `--start`.

use crate::support::*;

const SCAN: &str = "recon s.npy --angles-deg 0:3 --center 31.5";
const CONE: &str = "recon s.npy --angles-deg 0:3 --center 31.5 --beam cone --sod 2000 --sdd 2000 --no-check";

fn with_rods(rows: usize) -> Folder {
    let folder = Folder::new();
    folder.write("s.npy", rods(rows, 31.5, 0.02).npy());
    folder
}

#[test]
fn the_weight_in_a_report_gives_that_image_again() {
    let folder = with_rods(1);
    for method in ["tv", "mbir", "fista", "gpsr", "discrete"] {
        let flags = format!("{SCAN} --method {method} --iterations 4 --levels 1");
        let by_strength = folder.compute(&format!("{flags} --strength 3"));
        let weight = folder.json("report.json")["weight"].clone();
        folder.compute(&format!("{flags} --weight {weight}")).assert_close(&by_strength, 1e-6);
        assert!((folder.json("report.json")["strength"].as_f64().unwrap() - 3.0).abs() < 1e-9, "{method}");
        assert_ne!(folder.compute(&flags), by_strength, "{method}");
    }
}

#[test]
fn a_weight_holds_for_every_slab_where_the_automatic_one_differs() {
    let folder = with_rods(4);
    let weight_of = |flags: &str| {
        folder.compute(&format!("{SCAN} --method tv --iterations 5 {flags}"));
        folder.json("report.json")["weight"].as_f64().unwrap()
    };
    assert!(weight_of("--slices 3:4") > 1.05 * weight_of("--slices 0:1"));
    assert_eq!([weight_of("--slices 3:4 --weight 0.3"), weight_of("--weight 0.3")], [0.3; 2]);
}

/// The minimiser of `½‖Ax − b‖² + w TV(x)` for a large `w` is the constant that fits best, `⟨A1, b⟩ / ‖A1‖²`.
#[test]
fn a_large_weight_leaves_a_constant() {
    let folder = Folder::new();
    folder.write("s.npy", Array::from_fn(&[2, 4], |n| [1.0, 2.0, 2.0, 3.0][n[1]]).npy());
    let image = folder.compute("recon s.npy --angles-deg 0:90 --method tv --weight 100 --iterations 3000 --no-check");
    image.assert_close(&Array::from_fn(&[4, 4], |_| 0.5), 0.01);
}

#[test]
fn a_start_that_fits_the_data_stays() {
    let folder = Folder::new();
    let truth = Array::from_fn(&[3, 16, 16], |n| {
        f64::from((4..9).contains(&n[1]) && (6..12).contains(&n[2])) * (1 + n[0]) as f64
    });
    folder.write("truth.npy", truth.npy());
    folder.run("project truth.npy -o s.npy --detector 24 --angles-deg 0:60:3");
    let flags = "recon s.npy --angles-deg 0:60 --size 16 --no-check --iterations 3";
    for method in ["sirt", "sart", "cgls", "mlem", "tv --weight 0", "sirt --slab 2"] {
        folder.compute(&format!("{flags} --method {method} --start truth.npy")).assert_close(&truth, 1e-3);
        assert_eq!(folder.json("report.json")["start"], "given");
        let afresh = folder.compute(&format!("{flags} --method {method}"));
        assert!((afresh.at(&[2, 6, 8]) - 3.0).abs() > 0.1, "{method}");
    }
    folder.write("hu.npy", Array::from_fn(&truth.shape, |n| 1000.0 * (truth.at(n) - 2.0) / 2.0).npy());
    let in_hounsfield_units = folder.compute(&format!("{flags} --method sirt --water 2 --start hu.npy"));
    in_hounsfield_units.assert_close(&Array::from_npy(&folder.read("hu.npy")), 0.5);
    // It may be the whole volume, or only the slices that are selected.
    folder.write("last.npy", truth.part(2).npy());
    for start in ["truth.npy", "last.npy"] {
        let slice = folder.compute(&format!("{flags} --method sirt --slices 2:3 --start {start}"));
        slice.part(0).assert_close(&truth.part(2), 1e-3);
    }
}

#[test]
fn a_start_finds_its_place_in_a_support_that_has_grown_and_in_a_scratch_file() {
    let folder = with_rods(24);
    for (flags, paging) in [(format!("{CONE} --size 64x64x12"), "11.5M"), (format!("{SCAN} --size 30"), "11.5M")] {
        let flags = format!("{flags} --method tv --threads 1");
        let settled = folder.compute(&format!("{flags} --iterations 40"));
        let report = folder.json("report.json");
        assert!(report["solved_slices"].is_u64() || report["surround_width"].is_f64(), "{report}");
        // A mark in the start outlives one iteration, where it was put.
        let mark = [5, 9, 20];
        folder.write("start.npy", Array::from_fn(&settled.shape, |n| settled.at(n) + 0.3 * f64::from(n == mark)).npy());
        let once = format!("{flags} --iterations 1 --weight 0 --start start.npy");
        let in_memory = folder.compute(&once);
        assert_eq!(in_memory.peak(), mark);
        folder.compute(&format!("{once} --memory {paging}")).assert_close(&in_memory, 1e-4);
        assert!(folder.json("report.json")["paged_slab"].is_u64());
    }
}

#[test]
fn what_cannot_be_a_start_or_a_weight_is_refused_or_warned_of() {
    let folder = with_rods(1);
    folder.write("small.npy", Array::noise(&[32, 32], 1).npy());
    folder.write("nan.npy", Array::from_fn(&[64, 64], |n| if n == [2, 3] { f64::NAN } else { 0.0 }).npy());
    folder.write("grey.npy", Array::from_fn(&[64, 64], |_| 1000.0).npy());
    folder.run(&format!("{SCAN} -o v.nrrd"));
    folder.run(&format!("{SCAN} -o integers.nrrd --output-type uint16"));
    for (flags, code, words) in [
        ("--start small.npy", 1, "--start has the shape [32, 32], but the volume has [1, 64, 64]"),
        ("--start nan.npy", 1, "at index [2, 3]"),
        ("--start grey.npy --strict", 1, "far denser than the data allow"),
        ("--start grey.npy -o grey.npy", 1, "would overwrite the input"),
        ("--start grey.npy --levels 2", 2, "--start cannot be used with --levels"),
        ("--start grey.npy --method fbp --strict", 1, "--start has no effect on fbp"),
        ("--start grey.npy --method lark --strict", 1, "--start has no effect on lark"),
        ("--start v.nrrd --water 0.02 --strict", 1, "--start is all water"),
        ("--start integers.nrrd --strict", 1, "warning file: --start: "),
        ("--weight 1 --strength 2", 2, "--weight cannot be used with --strength"),
        ("--weight -1", 2, "--weight must be 0 or more"),
        ("--weight 1 --method sirt --strict", 1, "--weight has no effect on sirt"),
    ] {
        folder.refuses(&format!("{SCAN} --method tv --iterations 1 -o out.npy {flags}"), code, words);
    }
}
