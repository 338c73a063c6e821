use std::{fs, io};

use raysum_io::{ArrayFormat, ArrayWriter, Coding, ErrorKind, Output, OutputType, Source};

use crate::files::assert_fails;

#[test]
fn the_old_file_stays_until_the_commit() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out");
    fs::write(&path, "old").unwrap();
    let output = Output::new(&path).unwrap();

    let failed = output.stage(|file| file.write_all(b"half").and(Err(io::Error::other("disk full"))));
    assert_fails(failed, ErrorKind::Io, "disk full");
    drop(output.stage(|file| file.write_all(b"abandoned")).unwrap());
    let staged = output.stage(|file| file.write_all(b"new")).unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"old");
    staged.commit().unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"new");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn bad_paths_fail_at_once_and_good_ones_leave_no_trace() {
    let folder = tempfile::tempdir().unwrap();
    assert_fails(Output::new(&folder), ErrorKind::Io, "is a folder");
    assert_fails(Output::new(folder.path().join("new/")), ErrorKind::Io, "is a folder");
    assert_fails(Output::new(folder.path().join("no/out")), ErrorKind::Io, "does not exist");
    assert_fails(Output::new(folder.path().join("x".repeat(300))), ErrorKind::Io, "cannot write");
    let output = Output::new(folder.path().join("out")).unwrap();
    assert!(output.replaces(folder.path().join("./out")));
    assert!(!output.replaces(folder.path().join("other")));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[cfg(unix)]
#[test]
fn links_are_followed_and_permissions_are_the_usual_ones() {
    let folder = tempfile::tempdir().unwrap();
    let [real, link, hard, fresh] = ["real", "link", "hard", "fresh"].map(|n| folder.path().join(n));
    fs::write(&real, "old").unwrap();
    std::os::unix::fs::symlink(&real, &link).unwrap();
    fs::hard_link(&real, &hard).unwrap();
    assert!(Output::new(&link).unwrap().replaces(&hard));

    for path in [&link, &fresh] {
        Output::new(path).unwrap().stage(|file| file.write_all(b"new")).unwrap().commit().unwrap();
    }
    assert!(link.is_symlink());
    assert_eq!(fs::read(&real).unwrap(), b"new");
    assert_eq!(fresh.metadata().unwrap().permissions(), hard.metadata().unwrap().permissions());
}

#[test]
fn an_image_may_come_row_by_row() {
    let folder = tempfile::tempdir().unwrap();
    let mut coding = Coding::default();
    coding.output_type = Some(OutputType::Uint8);
    for (name, opened) in [("slices/s_##.tif", "slices/s_00.tif"), ("image.zarr", "image.zarr")] {
        let output = Output::new(folder.path().join(name)).unwrap();
        let format = ArrayFormat::of(name).unwrap();
        let start = |window| {
            let mut coding = coding;
            coding.window = window;
            ArrayWriter::<f64>::with_coding(&output, format, &[3, 2], None, coding)
        };
        assert_fails(start(None), ErrorKind::Shape, "integers need a window");
        let mut writer = start(Some([-1.0, 509.0])).unwrap();
        [[-2.0, -1.0], [1.9, 2.1], [510.0, f64::MAX]].iter().for_each(|row| writer.write(row).unwrap());
        assert_eq!(writer.clipped(), [1, 2]);
        writer.finish().unwrap().commit().unwrap();

        let mut source = Source::open(folder.path().join(opened)).unwrap();
        let entry = source.select(None).unwrap();
        assert_eq!(source.read::<f32>(&entry).unwrap(), [0.0, 0.0, 1.0, 2.0, 255.0, 255.0]);
    }
}
