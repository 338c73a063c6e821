//! Signals leave no file behind, and a file's name may be any bytes.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command};

use crate::support::*;

/// Starts a run of many slabs under a shell's `prelude`, and waits until its hidden file holds one.
fn writing(folder: &Folder, prelude: &str, slices: usize) -> Child {
    folder.write("s.npy", Array::noise(&[30, slices, 32], 1).npy());
    let script = format!(
        "{prelude}; exec \"$0\" recon s.npy -o r.npy --angles-deg 0:6 --method sirt --iterations 100 --slab 1 --threads 1 -q"
    );
    let mut command = Command::new("sh");
    let mut child =
        command.args(["-c", &script, env!("CARGO_BIN_EXE_raysum")]).current_dir(folder.path("")).spawn().unwrap();
    let has_slab =
        |name: &String| name.starts_with('.') && folder.path(name).metadata().is_ok_and(|file| file.len() > 4096);
    while !folder.names().iter().any(has_slab) {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    child
}

fn send(signal: i32, child: &Child) {
    assert!(Command::new("kill").args([format!("-{signal}"), child.id().to_string()]).status().unwrap().success());
}

#[test]
fn a_signal_that_ends_the_run_leaves_the_earlier_result_and_nothing_else() {
    // A shell's background job ignores SIGQUIT, and one under nohup SIGHUP, so those two are not sure to arrive here.
    for signal in [libc::SIGUSR1, libc::SIGALRM, libc::SIGXCPU] {
        let folder = Folder::new();
        folder.write("r.npy", "an earlier result");
        let mut child = writing(&folder, "ulimit -c 0", 2000);
        send(signal, &child);
        assert_eq!(child.wait().unwrap().signal(), Some(signal));
        assert_eq!(folder.names(), ["r.npy", "s.npy"]);
        assert_eq!(folder.read("r.npy"), b"an earlier result");
    }
}

#[test]
fn a_hangup_that_is_ignored_stays_so() {
    let folder = Folder::new();
    let mut child = writing(&folder, "trap '' HUP", 60);
    send(libc::SIGHUP, &child);
    assert!(child.wait().unwrap().success());
    assert_eq!(Array::from_npy(&folder.read("r.npy")).shape, [60, 32, 32]);
}

#[test]
fn the_next_run_removes_what_a_killed_one_left() {
    let folder = Folder::new();
    let mut child = writing(&folder, "true", 2000);
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(folder.names().len(), 2);
    folder.run("recon s.npy -o r.npy --angles-deg 0:6 --slices 0:1");
    assert_eq!(folder.names(), ["r.npy", "s.npy"]);
}

#[cfg(target_os = "linux")]
#[test]
fn every_file_may_have_a_name_that_is_not_utf8() {
    let folder = Folder::new();
    let level = |value: f64| Array::from_fn(&[8], |_| value).npy();
    let files = [
        ("", "in.npy", Array::from_fn(&[4, 8], |n| 100.0 + 500.0 * (n[1] as f64 - 3.5).abs()).npy()),
        ("--flat", "fields.npz:flat", npz(&[("flat", level(2000.0)), ("other", level(1.0))])),
        ("--dark", "dark.npy", level(50.0)),
        ("--missing", "marks.npy", Array::from_fn(&[8], |n| f64::from(n[0] == 2)).npy()),
        ("--angles-deg", "angles.txt", b"0\n45\n90\n135\n".to_vec()),
        ("--geometry", "scan.toml", b"pitch = 0.5\ncenter = 3.5".to_vec()),
    ];
    let [plain, odd] = [&b"plain-"[..], b"fl\xe4t-"].map(|prefix| {
        let named = |name: &str| OsStr::from_bytes(&[prefix, name.as_bytes()].concat()).to_owned();
        let mut command = folder.command("recon --method sirt --iterations 2");
        for (flag, name, bytes) in &files {
            std::fs::write(folder.path("").join(named(name.trim_end_matches(":flat"))), bytes).unwrap();
            command.args(Some(flag).filter(|flag| !flag.is_empty())).arg(named(name));
        }
        let finished =
            command.arg("-o").arg(named("out.npy")).arg("--report").arg(named("report.json")).output().unwrap();
        assert!(finished.status.success(), "{}", String::from_utf8_lossy(&finished.stderr));
        std::fs::read(folder.path("").join(named("out.npy"))).unwrap()
    });
    assert_eq!(plain, odd);
}
