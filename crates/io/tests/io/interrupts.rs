//! Reads and writes on a thread that has been asked to stop.

use raysum_io::{Interrupt, Output, Source, stage_array};

#[test]
fn an_interrupt_ends_reads_and_writes_and_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let output = Output::new(folder.path().join("image.npy")).unwrap();
    let write = || stage_array(&output, &[2, 2], &[1.0_f32; 4], None).unwrap().commit().unwrap();
    let interrupt = Interrupt::default();
    let heeding = || {
        interrupt.heed_on_this_thread();
        interrupt.set(true);
        assert_eq!(interrupt.catch(write), None);
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);

        interrupt.set(false);
        write();
        let mut source = Source::open(output.name()).unwrap();
        let entry = source.select(None).unwrap();
        interrupt.set(true);
        // The guard against a decoder's panics must not take it for a damaged file.
        assert!(interrupt.catch(|| source.read::<f32>(&entry)).is_none());
    };
    std::thread::scope(|scope| scope.spawn(heeding).join().unwrap());
    assert!(Source::open(output.name()).is_ok(), "this thread heeds no interrupt");
}
