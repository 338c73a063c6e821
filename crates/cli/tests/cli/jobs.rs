//! `--save-job`, `--job`, and several scans in one command.

use std::fs;

use crate::support::*;

fn counts(center: f64) -> Vec<u8> {
    let integrals = rods(3, center, 0.01);
    Array::from_fn(&integrals.shape, |n| 1000.0 * (-integrals.at(n)).exp()).npy()
}

/// The value of a key, as it is written.
fn value<'a>(job: &'a str, key: &str) -> &'a str {
    job.lines()
        .find_map(|line| line.strip_prefix(key)?.strip_prefix(" = "))
        .unwrap_or_else(|| panic!("no {key} in {job}"))
}

fn with_scan() -> Folder {
    let folder = Folder::new();
    folder.write("a.npy", counts(33.25));
    folder.write("flat.npy", Array::from_fn(&[3, 64], |_| 1000.0).npy());
    folder.write("angles.txt", String::from_iter((0..60).map(|view| format!("{}\n", 3 * view))));
    folder
}

const FLAGS: &str = "--flat flat.npy --angles-deg angles.txt";

#[test]
fn a_saved_job_repeats_its_run_to_the_bit_and_lists_what_was_found() {
    let folder = with_scan();
    for flags in
        ["--filter hann", "--method tv --rings --precision f64 --pitch 0.50", "--method sirt --align --bounds :"]
    {
        folder.run(&format!("recon a.npy {FLAGS} {flags} -o first.npy --save-job job.toml --report first.json"));
        let first = folder.read("first.npy");
        fs::remove_file(folder.path("first.npy")).unwrap();
        folder.run("recon --job job.toml --report again.json");
        assert!(folder.read("first.npy") == first, "{flags}");
        let [before, after] = ["first.json", "again.json"].map(|name| folder.json(name));
        assert_eq!(before["warning_codes"], after["warning_codes"]);

        let job = folder.text("job.toml");
        assert_eq!(value(&job, "version"), "1");
        assert!((value(&job, "center").parse::<f64>().unwrap() - 33.25).abs() < 0.2, "{job}");
        assert_eq!(value(&job, "isa"), before["isa"].to_string());
        assert_eq!(value(&job, "data"), "\"counts\"");
    }
    folder.run(&format!("recon a.npy {FLAGS} --output-type uint8 -o r.tif --save-job job.toml --report r.json"));
    let window = folder.json("r.json")["window"].clone();
    let ends = value(&folder.text("job.toml"), "window")
        .trim_matches('"')
        .split(':')
        .map(|end| end.parse().unwrap())
        .collect::<Vec<f64>>();
    assert!((0..2).all(|end| (ends[end] - window[end].as_f64().unwrap()).abs() < 1e-12));
}

#[test]
fn a_job_moves_with_its_files_and_flags_override_it() {
    let folder = with_scan();
    fs::create_dir(folder.path("jobs")).unwrap();
    let first = folder
        .compute(&format!("recon a.npy {FLAGS} --method tv --iterations 3 --strength 2 --save-job jobs/job.toml"));
    let pinned = folder.compute(&format!("recon a.npy {FLAGS} --method tv --iterations 3 --weight 0.01"));
    fs::create_dir(folder.path("moved")).unwrap();
    for name in ["a.npy", "flat.npy", "angles.txt", "jobs"] {
        fs::rename(folder.path(name), folder.path("moved").join(name)).unwrap();
    }
    assert_eq!(folder.compute("recon --job moved/jobs/job.toml"), first);
    assert_eq!(folder.compute("recon --job moved/jobs/job.toml --weight 0.01"), pinned);
    folder.run("sweep --job moved/jobs/job.toml --vary strength=1,3 -o sheet.png --report sweep.json");
    let weights = folder.json("sweep.json")["weights"].clone();
    assert!((weights[1].as_f64().unwrap() / weights[0].as_f64().unwrap() - 3.0).abs() < 1e-9);
}

#[test]
fn a_value_that_is_changed_among_the_found_draws_a_warning() {
    let folder = with_scan();
    folder.run(&format!("recon a.npy {FLAGS} -o r.npy --save-job job.toml"));
    let job = folder.text("job.toml");
    folder.write("job.toml", job.replace(value(&job, "center"), "30.0"));
    folder.refuses("recon --job job.toml --strict", 1, "not 30.0; to use a value, move it above [found]");
}

#[test]
fn a_job_may_be_written_by_hand() {
    let folder = with_scan();
    let job = "Angles-Deg = '0:3'\r\nflat = 1_000\r\ncentre = 33\r\nsize = [40, 48]\r\nbounds = [0, 1e-1]\r\nrings = false\r\n";
    folder.write("job.toml", [&b"\xef\xbb\xbf"[..], job.as_bytes()].concat());
    let by_flags = folder.compute("recon a.npy --angles-deg 0:3 --flat 1000 --center 33 --size 40x48 --bounds 0:0.1");
    assert_eq!(folder.compute("recon a.npy --job job.toml"), by_flags);
}

#[test]
fn a_wrong_job_is_refused_with_its_line() {
    let folder = with_scan();
    for (job, words) in [
        ("version = 2\nnovel = 1", "is a job of version 2"),
        ("method = 'tv'\nstrenght = 2", "line 2: \"strenght = 2\": there is no option strenght"),
        ("iterations = 2.5", "invalid value '2.5' for iterations"),
        ("center = 1\ncentre = 2", "a second time"),
        ("center = 33,5", "line 1"),
        ("angles_deg = [0, 3]", "takes no list"),
        ("[geometry]\nsod = 3", "must be a number"),
    ] {
        folder.write("job.toml", job);
        folder.refuses("recon a.npy --job job.toml -o r.npy", 1, words);
    }
    folder.write("job.toml", "input = 'a.npy'\noutput = 'r.npy'\nangles_deg = '0:3'");
    folder.refuses("recon flat.npy --job job.toml", 2, "give -o as well as --job");
    folder.refuses("recon --job job.toml --report job.toml", 1, "would overwrite the input");
}

#[test]
fn each_of_several_scans_finds_its_own_centre_and_a_bad_one_is_listed() {
    let folder = with_scan();
    folder.write("b.npy", "no scan");
    folder.write("c.npy", counts(29.5));
    folder.run(&format!("recon a.npy {FLAGS} -o first.npy --save-job job.toml"));
    let batch = folder.attempt("recon a.npy b.npy c.npy --job job.toml -o r_{name}.npy --report {name}.json");
    assert_eq!(batch.code, Some(1));
    assert!(batch.stderr.contains("1 of 3 scans failed:\n  b.npy: "), "{}", batch.stderr);
    assert_eq!(folder.read("r_a.npy"), folder.read("first.npy"));
    assert!((folder.json("c.json")["center"].as_f64().unwrap() - 29.5).abs() < 0.2);
    assert!(!folder.path("r_b.npy").exists());
}

#[test]
fn the_outputs_of_several_scans_never_meet() {
    let folder = with_scan();
    for name in ["monday", "tuesday"] {
        fs::create_dir(folder.path(name)).unwrap();
    }
    folder.write("monday/scan.npy", counts(30.0));
    folder.write("tuesday/scan.npy", counts(32.0));
    folder.run(&format!("recon monday/scan.npy tuesday/scan.npy {FLAGS} -o out/"));
    assert!(folder.path("out/monday_scan.tif").exists() && folder.path("out/tuesday_scan.tif").exists());

    folder.refuses(&format!("recon a.npy monday/scan.npy {FLAGS} -o r.npy"), 2, "-o must hold {name}");
    folder.refuses(&format!("recon a.npy monday/scan.npy {FLAGS} -o out --report r.json"), 2, "--report must hold");
    folder.refuses(&format!("recon a.npy ./a.npy {FLAGS} -o out"), 2, "would have the same {name}");
    folder.write("a_r.npy", counts(31.0));
    let batch = folder.attempt(&format!("recon a.npy a_r.npy {FLAGS} -o {{name}}_r.npy"));
    assert!(batch.stderr.contains("would overwrite the input a_r.npy"), "{}", batch.stderr);
    assert_eq!(folder.read("a_r.npy"), counts(31.0));
}
