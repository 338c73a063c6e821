//! `info`, `methods` and `demo`.

use crate::support::*;

#[track_caller]
fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}

#[test]
fn info_lists_arrays_and_what_is_needed() {
    let folder = Folder::new();
    let data = Array::from_fn(&[4, 2, 6], |n| if n == [3, 0, 1] { f64::INFINITY } else { n[2] as f64 - 0.5 });
    let sdd = npy("<f4", false, &[], 553.74f32.to_le_bytes());
    folder.write("s.npz", npz(&[("data", data.npy()), ("sdd", sdd), ("meta", npy("|O", false, &[], []))]));
    let bare = folder.run("info s.npz").stdout;
    assert_says(
        &bare,
        &["float64 [4, 2, 6]", "float32 = 553.74", "object", "-0.5 to 4.5", "[3, 0, 1]", "--angles-deg"],
    );

    let full = folder.run("info s.npz --beam cone --sod 10 --sdd 40 --angles-deg -1:0.5").stdout;
    assert_says(&full, &["magnification 4", "4, from -1 to 0.5, in steps of 0.5", "6x6x2 voxels of 0.25x", "radians?"]);
    assert!(!full.contains("needed"), "{full}");

    folder.write("two.npz", npz(&[("a", data.npy()), ("b", data.npy())]));
    assert_says(&folder.run("info two.npz").stdout, &["--key"]);
    folder.write("a.txt", "angle\n0\n10\n30\n");
    assert_says(&folder.run("info a.txt").stdout, &["3, from 0 to 30, in steps of 10 to 20"]);
}

#[test]
fn every_listed_method_runs() {
    let folder = Folder::new();
    // Every projection of a Gaussian is that Gaussian, times σ√(2π).
    let bell = |index: usize| (-(index as f64 - 16.0).powi(2) / 32.0).exp();
    let truth = Array::from_fn(&[33, 33], |n| bell(n[0]) * bell(n[1]));
    folder.write("s.npy", Array::from_fn(&[36, 33], |n| 4.0 * std::f64::consts::TAU.sqrt() * bell(n[1])).npy());
    let listing = folder.run("methods").stdout;
    let names: Vec<&str> = listing.lines().map(|line| line.split_once(' ').unwrap().0).collect();
    assert_eq!(names[..3], ["fbp", "mbir", "tv"], "{listing}");
    assert_eq!(names.len(), raysum::recipe::Method::ALL.len());
    // A bell is no object of one material.
    for name in names.into_iter().filter(|&name| name != "discrete") {
        let image = folder.compute(&format!("recon s.npy --angles-deg 0:5 --method {name}"));
        let error = Array::from_fn(&truth.shape, |n| image.at(n) - truth.at(n));
        assert!(error.dot(&error) < 0.01 * truth.dot(&truth), "{name}");
    }
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let folder = Folder::new();
    folder.write("s.npy", Array::noise(&[4, 6], 1).npy());
    for line in ["methods", "info s.npy", "--help", "recon s.npy -o r.npy --angles-rad 0:45"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = folder.command(line).stderr(writer.try_clone().unwrap()).stdout(writer).status().unwrap();
        assert_eq!(status.code(), Some(0), "{line}");
    }
}

#[test]
fn the_demo_prints_the_errors_of_the_volumes_it_writes() {
    let folder = Folder::new();
    let stdout = folder.run("demo --out new/demo").stdout;
    let [truth, fdk, tv] =
        ["truth", "fdk", "tv"].map(|name| Array::from_npy(&folder.read(&format!("new/demo/{name}.npy"))));
    let [fdk, tv] = [fdk, tv].map(|x| ((x.dot(&x) - 2.0 * x.dot(&truth)) / truth.dot(&truth) + 1.0).sqrt());
    assert!(tv < fdk / 2.0, "TV {tv}, FDK {fdk}");
    assert_says(&stdout, &[&format!("{:.1}%", 100.0 * fdk), &format!("{:.1}%", 100.0 * tv)]);
    let picture = from_png(&folder.read("new/demo/comparison.png"));
    assert!(picture.shape[1] >= 3 * truth.shape[2]);
}
