//! `--resume`, after a kill at any moment.

use std::fs;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use crate::support::*;

const SCAN: &str = "recon s.npy --angles-deg 0:3 --center 31.5 --no-check --threads 1 -q";
const CONE: &str = "--beam cone --sod 300 --sdd 300";

fn with_rods(rows: usize) -> Folder {
    let folder = Folder::new();
    folder.write("s.npy", rods(rows, 31.5, 0.02).npy());
    folder
}

fn start(folder: &Folder, line: &str) -> Child {
    folder.command(line).stderr(Stdio::null()).spawn().unwrap()
}

/// Starts a run, and returns it once one of its hidden files is longer than so many bytes.
fn running_with(folder: &Folder, line: &str, name: &str, bytes: u64) -> Child {
    let mut child = start(folder, line);
    while !folder.path(name).metadata().is_ok_and(|file| file.len() > bytes) {
        assert_eq!(child.try_wait().unwrap(), None, "{line} ended without writing {name}");
        std::thread::sleep(Duration::from_millis(1));
    }
    child
}

fn kill(mut child: Child) {
    child.kill().unwrap();
    child.wait().unwrap();
}

#[test]
fn runs_that_are_killed_at_random_moments_end_as_an_unbroken_one() {
    let folder = with_rods(24);
    let cases = [
        "--slab 1 --size 256 --voxel 0.25x0.25x1".to_owned(),
        "--method sirt --slab 2 --iterations 30".to_owned(),
        format!("--method tv --iterations 80 {CONE}"),
    ];
    for (seed, flags) in (1..).zip(cases) {
        let began = Instant::now();
        folder.run(&format!("{SCAN} {flags} -o whole.npy"));
        let whole_time = began.elapsed();
        let line = format!("{SCAN} {flags} -o r.npy --resume");
        for moment in Array::noise(&[4], seed).values {
            let child = start(&folder, &line);
            std::thread::sleep(whole_time.mul_f64(0.3 + 0.3 * moment));
            kill(child);
        }
        folder.run(&line);
        assert!(folder.read("r.npy") == folder.read("whole.npy"), "{flags}");
        assert_eq!(folder.names(), ["r.npy", "s.npy", "whole.npy"]);
    }
}

#[test]
fn finished_slabs_are_taken_over_with_their_warnings_and_a_damaged_one_is_made_again() {
    let folder = with_rods(40);
    let line = format!("{SCAN} --method sirt --slab 1 --iterations 100 --crop 12:52 --preview p.png --report r.json");
    folder.run(&format!("{line} -o whole.npy"));
    let [whole_preview, whole_report] = [folder.read("p.png"), folder.read("r.json")];
    let slab_bytes = 4 * 40 * 40;
    kill(running_with(&folder, &format!("{line} -o r.npy --resume"), ".r.npy.resume", 7 * slab_bytes));
    assert!(!folder.path("r.npy").exists());
    let mut journal = folder.read(".r.npy.resume");
    journal[5 * slab_bytes as usize - 100] ^= 1;
    folder.write(".r.npy.resume", journal);

    folder.run(&format!("{line} -o r.npy --resume --threads 2"));
    assert!(folder.read("r.npy") == folder.read("whole.npy") && folder.read("p.png") == whole_preview);
    let report = folder.json("r.json");
    assert_eq!(report["resumed_slabs"], 4);
    assert_eq!(report["warnings"], serde_json::from_slice::<serde_json::Value>(&whole_report).unwrap()["warnings"]);
}

#[test]
fn iterations_go_on_from_their_checkpoint_in_memory_and_in_a_scratch_file() {
    let folder = with_rods(24);
    for memory in ["1G", "11.5M"] {
        let line = format!("{SCAN} {CONE} --method tv --iterations 300 --memory {memory} --report r.json");
        folder.run(&format!("{line} -o whole.npy"));
        let whole = folder.json("r.json");
        assert_eq!(whole["paged_slab"].is_u64(), memory != "1G");
        kill(running_with(&folder, &format!("{line} -o r.npy --resume"), ".r.npy.checkpoint", 0));
        folder.run(&format!("{line} -o r.npy --resume"));
        assert!(folder.read("r.npy") == folder.read("whole.npy"), "{memory}");
        let resumed = folder.json("r.json");
        assert!(resumed["resumed_iterations"].as_u64().unwrap() > 0);
        for field in ["iterations", "objective", "change", "forward_calls"] {
            assert_eq!(resumed[field], whole[field], "{field}");
        }
    }
}

#[test]
fn other_options_another_input_and_a_living_run_are_refused() {
    let folder = with_rods(200);
    let line = format!("{SCAN} --method sirt --slab 1 --iterations 2000 -o r.npy");
    // A run keeps its slabs even if nobody has asked for that.
    let child = running_with(&folder, &line, ".r.npy.resume", 0);
    let refusal = |flags: &str| {
        let finished = folder.attempt(&format!("{line} --resume {flags}"));
        assert_eq!(finished.code, Some(1), "{}", finished.stderr);
        finished.stderr
    };
    assert!(refusal("").contains("has not ended"));
    kill(child);
    let journal = folder.read(".r.npy.resume");
    assert!(refusal("--center 32").contains("--center was 31.5, and is 32"));
    assert!(refusal("--rings").contains("--rings was not given, and is true"));
    assert!(refusal("--precision f64").contains("--precision"));

    // The file keeps its length and its time of writing.
    let written = folder.path("s.npy").metadata().unwrap().modified().unwrap();
    folder.write("s.npy", rods(200, 31.0, 0.02).npy());
    fs::File::options().write(true).open(folder.path("s.npy")).unwrap().set_modified(written).unwrap();
    assert!(refusal("").contains("the input, or a file that an option names, has changed"));
    assert_eq!(folder.read(".r.npy.resume"), journal);

    folder.run(&format!("{line} --slices 0:1 --iterations 1"));
    assert_eq!(folder.names(), ["r.npy", "s.npy"]);
}

#[test]
fn an_image_that_was_saved_in_a_hurry_is_not_taken_for_finished_slabs() {
    let folder = with_rods(40);
    let line = format!("{SCAN} --method sirt --slab 1 --iterations 100 --resume");
    folder.run(&format!("{line} -o whole.npy"));
    let mut child = running_with(&folder, &format!("{line} -o r.npy"), ".r.npy.resume", 4 * 64 * 64);
    assert!(std::process::Command::new("kill").arg(child.id().to_string()).status().unwrap().success());
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert!(folder.read("r.npy") != folder.read("whole.npy"));
    folder.run(&format!("{line} -o r.npy --report r.json"));
    assert!(folder.read("r.npy") == folder.read("whole.npy"));
    assert!(folder.json("r.json")["resumed_slabs"].as_u64().unwrap() > 0);
}

#[test]
fn numbered_integer_slices_go_on_from_a_store_and_a_changed_chunk_is_noticed() {
    let folder = with_rods(40);
    folder.run("repair s.npy --angles-deg 0:3 -o s.zarr");
    let line =
        format!("{SCAN} --method sirt --slab 1 --iterations 100 --output-type uint8 --mask").replace("s.npy", "s.zarr");
    folder.run(&format!("{line} -o whole/s_##.tif"));
    let line = format!("{line} -o r/s_##.tif --resume --report r.json");
    kill(running_with(&folder, &line, ".r.s_##.tif.resume", 3 * 4 * 64 * 64));
    folder.run(&line);
    assert!(folder.json("r.json")["resumed_slabs"].as_u64().unwrap() > 1);
    for name in (0..40).map(|slice| format!("s_{slice:02}.tif")) {
        assert!(folder.read(&format!("r/{name}")) == folder.read(&format!("whole/{name}")), "{name}");
    }

    kill(running_with(&folder, &line, ".r.s_##.tif.resume", 0));
    let mut chunk = folder.path("s.zarr");
    while chunk.is_dir() {
        chunk.push(if chunk.join("c").exists() { "c" } else { "0" });
    }
    fs::write(&chunk, fs::read(&chunk).unwrap()).unwrap();
    assert!(folder.attempt(&line).stderr.contains("has changed"));
}

#[test]
fn a_list_of_scans_goes_on_with_the_one_that_was_killed() {
    let folder = with_rods(100);
    for name in ["a.npy", "b.npy"] {
        folder.write(name, rods(1, 31.5, 0.02).npy());
    }
    let line = format!("{SCAN} --method sirt --slab 1 --iterations 100 -o r_{{name}}.npy")
        .replace("s.npy", "a.npy b.npy s.npy");
    kill(running_with(&folder, &format!("{line} --resume"), ".r_s.npy.resume", 0));
    // A mark in one output shows that it is not made again. The other is, since it has gone.
    let first = folder.read("r_a.npy");
    folder.write("r_a.npy", "a mark");
    fs::remove_file(folder.path("r_b.npy")).unwrap();
    folder.run(&format!("{line} --resume"));
    assert_eq!([folder.read("r_a.npy"), folder.read("r_b.npy")], [b"a mark".to_vec(), first.clone()]);
    let all = ["a.npy", "b.npy", "r_a.npy", "r_b.npy", "r_s.npy", "s.npy"];
    assert_eq!(folder.names(), all);

    folder.run(&format!("{line} --slices 0:1"));
    assert_eq!(folder.read("r_a.npy"), first);
    assert_eq!(folder.names(), all);
}
