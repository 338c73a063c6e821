//! Ctrl-C. During iterations the first one asks for the image so far. Any other ends the process, and leaves no file.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::console;

/// As a shell reports a process that Ctrl-C ended.
pub const EXIT_CODE: u8 = 130;

static CAN_SAVE: AtomicBool = AtomicBool::new(false);
static IS_ASKED: AtomicBool = AtomicBool::new(false);
static TEMPORARIES: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

pub fn watch() {
    let signalled = Arc::new(AtomicBool::new(false));
    let seen = Arc::clone(&signalled);
    let watcher = std::thread::Builder::new().spawn(move || {
        loop {
            std::thread::sleep(Duration::from_millis(20));
            if !seen.load(SeqCst) {
                continue;
            }
            if !CAN_SAVE.load(SeqCst) || IS_ASKED.swap(true, SeqCst) {
                let temporaries = hold();
                temporaries.iter().for_each(|path| drop(std::fs::remove_file(path)));
                console::note("interrupted; nothing was written");
                std::process::exit(EXIT_CODE.into());
            }
            console::note("interrupted; the image will be saved after this iteration, unless you press Ctrl-C again");
            // A signal to both the process and its group is one request.
            std::thread::sleep(Duration::from_millis(250));
            seen.store(false, SeqCst);
        }
    });
    for signal in [SIGINT, SIGTERM].into_iter().filter(|_| watcher.is_ok()) {
        signal_hook::flag::register(signal, Arc::clone(&signalled)).ok();
    }
}

/// From now on there is an image to save.
pub fn allow_saving() {
    CAN_SAVE.store(true, SeqCst);
}

pub fn is_asked() -> bool {
    IS_ASKED.load(SeqCst)
}

/// Keeps the process from ending. The list is of the files to remove if it does.
pub fn hold() -> MutexGuard<'static, Vec<PathBuf>> {
    TEMPORARIES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes a file that is removed if the process is ended.
pub fn making<R, E>(make: impl FnOnce() -> Result<R, E>, path: fn(&R) -> Option<&Path>) -> Result<R, E> {
    let mut temporaries = hold();
    make().inspect(|made| temporaries.extend(path(made).map(Path::to_owned)))
}
