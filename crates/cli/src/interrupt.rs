//! Signals. During iterations the first Ctrl-C or `SIGTERM` asks for the image so far. Any other signal that ends the process
//! leaves no file.

use std::ffi::c_int;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::console;

/// As a shell reports a process that Ctrl-C ended.
pub const EXIT_CODE: u8 = 130;

static CAN_SAVE: AtomicBool = AtomicBool::new(false);
static IS_ASKED: AtomicBool = AtomicBool::new(false);
static IS_COMMITTED: AtomicBool = AtomicBool::new(false);
static HAS_WRITTEN: AtomicBool = AtomicBool::new(false);
static CAN_RESUME: AtomicBool = AtomicBool::new(false);
static TEMPORARIES: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

pub fn watch() {
    let asked = Arc::new(AtomicBool::new(false));
    let ended_by = Arc::new(AtomicUsize::new(0));
    let flags = (Arc::clone(&asked), Arc::clone(&ended_by));
    if std::thread::Builder::new().spawn(move || poll(&flags.0, &flags.1)).is_err() {
        return;
    }
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&asked)).ok();
    }
    for signal in ending_signals() {
        signal_hook::flag::register_usize(signal, Arc::clone(&ended_by), signal as usize).ok();
    }
}

fn poll(asked: &AtomicBool, ended_by: &AtomicUsize) {
    loop {
        std::thread::sleep(Duration::from_millis(20));
        if let signal @ 1.. = ended_by.load(SeqCst) {
            let _ending = remove_temporaries();
            // Whoever waits for the process should see the signal that ended it.
            signal_hook::low_level::emulate_default_handler(signal as c_int).ok();
            std::process::exit(128 + signal as i32);
        }
        if !asked.load(SeqCst) {
            continue;
        }
        if !CAN_SAVE.load(SeqCst) || IS_ASKED.swap(true, SeqCst) {
            let _ending = remove_temporaries();
            if IS_COMMITTED.load(SeqCst) {
                // The request stands, for any scan that follows.
                continue;
            }
            console::note(match CAN_RESUME.load(SeqCst) {
                true => "interrupted; the same command goes on from here",
                false if HAS_WRITTEN.load(SeqCst) => "interrupted; nothing was written for this scan",
                false => "interrupted; nothing was written",
            });
            std::process::exit(EXIT_CODE.into());
        }
        console::note("interrupted; the image will be saved after this iteration, unless you press Ctrl-C again");
        // A signal to both the process and its group is one request.
        std::thread::sleep(Duration::from_millis(250));
        asked.store(false, SeqCst);
    }
}

/// The other signals that terminals, batch systems and limits end a process with. One that is ignored, as under `nohup`, stays so.
#[cfg(unix)]
fn ending_signals() -> impl Iterator<Item = c_int> {
    use signal_hook::consts::{SIGALRM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ};
    [SIGHUP, SIGQUIT, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ].into_iter().filter(|&signal| !is_ignored(signal))
}

#[cfg(not(unix))]
fn ending_signals() -> impl Iterator<Item = c_int> {
    std::iter::empty()
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`. With no new action, the call only writes the present one there.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

/// While the guard lives, no new file is made.
fn remove_temporaries() -> MutexGuard<'static, Vec<PathBuf>> {
    let temporaries = hold();
    temporaries.iter().for_each(|path| remove(path));
    temporaries
}

fn remove(path: &Path) {
    std::fs::remove_file(path).ok();
    // The run may still add a file to a folder while that is being emptied.
    for _ in 0..100 {
        if !path.is_dir() || std::fs::remove_dir_all(path).is_ok() {
            return;
        }
    }
}

/// From now on there is an image to save.
pub fn allow_saving() {
    CAN_SAVE.store(true, SeqCst);
}

/// The outputs have their names, so Ctrl-C comes too late to say that nothing was written.
pub fn committed() {
    IS_COMMITTED.store(true, SeqCst);
}

/// The run keeps its progress, so that Ctrl-C loses little.
pub fn allow_resuming() {
    CAN_RESUME.store(true, SeqCst);
}

/// Makes ready for the next of several scans, and returns whether the user has asked to stop.
pub fn begin_again() -> bool {
    HAS_WRITTEN.store(true, SeqCst);
    [&CAN_SAVE, &IS_COMMITTED].into_iter().for_each(|flag| flag.store(false, SeqCst));
    is_asked()
}

pub fn is_asked() -> bool {
    IS_ASKED.load(SeqCst)
}

/// Keeps the process from ending. The list is of the files to remove if it does.
pub fn hold() -> MutexGuard<'static, Vec<PathBuf>> {
    TEMPORARIES.lock().unwrap_or_else(PoisonError::into_inner)
}
