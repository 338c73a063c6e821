use raysum_io::{ArrayFormat, ArrayWriter, ErrorKind, Output, Placement, Source, stage_array};

use crate::files::*;

/// A folder of images that each hold their place in the list.
fn folder(names: &[&str]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (place, name) in names.iter().enumerate() {
        stage_array(&Output::new(folder.path().join(name)).unwrap(), &[1, 1], &[place as f32], None)
            .unwrap()
            .commit()
            .unwrap();
    }
    folder
}

#[test]
fn names_sort_by_their_numbers() {
    let cases: [(&[&str], Option<&str>); 10] = [
        (&["p8.tif", "P9.TIF", "p10.tiff", "p11.tif"], None),
        (&["a_0.75.tif", "a_1.0.tif", "a_1.25.tif", "a_1.5.tif", "a_10.0.tif"], Some("a_1.75.tif")),
        (&["v1.9.tif", "v1.10.tif", "v1.11.tif"], None),
        (&["20240131_0098.tif", "20240131_0099.tif", "20240201_0100.tif"], None),
        (&["t000.tif", "t002.tif", "t004.tif", "t008.tif"], Some("t006.tif")),
        (&["p_-10.tif", "p_-5.tif", "p_0.tif", "p_+5.tif", "p_15.tif"], Some("p_10.tif")),
        (&["p-1.tif", "p-2.tif", "p-3.tif"], None),
        (&["p_-1.50.tif", "p_-1.00.tif", "p_0.00.tif", "p_0.50.tif"], Some("p_-0.50.tif")),
        (&["1.tif", "2.tif", "3.tif", "5.tif"], Some("4.tif")),
        (&["at1700000001.tif", "at1700000004.tif", "at1700000008.tif", "at1700000011.tif"], None),
    ];
    for (names, missing) in cases {
        let folder = folder(names);
        let mut source = Source::open(&folder).unwrap();
        let entry = source.acquisition(None).unwrap().projections;
        assert!(
            source.read::<f32>(&entry).unwrap().into_iter().eq((0..names.len()).map(|place| place as f32)),
            "{names:?}"
        );
        assert_eq!(entry.missing_frame(), missing);
    }
}

#[test]
fn two_scans_in_a_folder_are_never_joined() {
    let folder = folder(&["s1_0.tif", "s1_1.tif", "s2_0.tif", "s2_1.tif"]);
    let mut source = Source::open(&folder).unwrap();
    assert_fails(source.acquisition(None), ErrorKind::Key, "s1_#.tif [2, 1, 1], s2_#.tif [2, 1, 1]");
    let entry = source.acquisition(Some("s2_#.tif")).unwrap().projections;
    assert_eq!(source.read::<f32>(&entry).unwrap(), [2.0, 3.0]);
}

#[test]
fn an_array_written_in_pieces_reads_back_or_leaves_nothing() {
    let (folder, values) = (tempfile::tempdir().unwrap(), Vec::from_iter((0..24).map(f64::from)));
    let (output, voxel) = (Output::new(folder.path().join("a")).unwrap(), [0.25, 0.5, 2.0]);
    for format in [ArrayFormat::Npy, ArrayFormat::Tiff, ArrayFormat::Nrrd, ArrayFormat::Hdf5] {
        let start =
            || ArrayWriter::new(&output, format, &[4, 2, 3], Some(Placement { voxel, offset: [0.0; 3] })).unwrap();
        let (mut half, mut whole) = (start(), start());
        half.write(&values[..12]).unwrap();
        assert_fails(half.write(&values[..5]), ErrorKind::Shape, "whole frames");
        assert_fails(half.finish(), ErrorKind::Shape, "never written");
        values.chunks(18).for_each(|piece| whole.write(piece).unwrap());
        whole.finish().unwrap().commit().unwrap();
        assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);

        let mut source = Source::open(output.name()).unwrap();
        let entry = source.select(None).unwrap();
        assert_eq!((entry.shape(), entry.voxel()), (&[4, 2, 3][..], (format != ArrayFormat::Npy).then_some(voxel)));
        assert_eq!(source.read::<f64>(&entry).unwrap(), values);
    }
    if cfg!(unix) {
        assert_fails(output.check_room(1 << 70), ErrorKind::Io, "the disk has");
    }
}
