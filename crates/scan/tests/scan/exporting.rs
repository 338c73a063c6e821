//! The options for export, in the sinks that a Rust caller has.

use raysum_io::Source;
use raysum_scan::{LineIntegrals, Value};

use crate::support::*;

#[test]
fn a_volume_in_memory_is_masked_and_in_hounsfield_units() {
    let counts = Counts::new("counts.npy", 3, |_| {});
    let (plain, _) = counts.open().reconstruct::<f32>(&choosing("slab=2")).unwrap();
    let (volume, _) = counts.open().reconstruct::<f32>(&choosing("slab=2 mask=true water=0.016")).unwrap();
    for (index, (value, attenuation)) in volume.values.iter().zip(plain.values).enumerate() {
        let [x, y] = [index % COLS, index / COLS % COLS].map(|place| place as f32 - 24.0);
        let expected = if x.hypot(y) > 24.5 { -1000.0 } else { 1000.0 * (attenuation - 0.016) / 0.016 };
        assert!((value - expected).abs() < 1e-3, "{value} at {x}, {y}");
    }
}

#[test]
fn a_file_of_integers_reports_what_it_clipped() {
    let counts = Counts::new("counts.npy", 3, |_| {});
    let path = counts.folder.path().join("volume.zarr");
    let options = choosing("output_type=uint8 window=-1:0.01");
    let record = counts.open().reconstruct_to_file::<f32>(&path, &options).unwrap();
    let report = record.report();
    let Some((_, Value::Number(share))) = report.fields().iter().find(|(name, _)| *name == "clipped_above") else {
        panic!("{report:?}")
    };
    let (floats, _) = counts.open().reconstruct::<f32>(&choosing("")).unwrap();
    let above = floats.values.iter().filter(|&&value| value > 0.01).count();
    assert!(above > 2500);
    assert_eq!(*share, above as f64 / floats.values.len() as f64);

    let mut store = Source::open(&path).unwrap();
    let entry = store.select(None).unwrap();
    assert_eq!((entry.dtype(), entry.shape()), ("uint8", &[3, COLS, COLS][..]));
    assert_eq!(store.read::<f32>(&entry).unwrap()[COLS * COLS / 2], 255.0);
}

#[test]
fn what_a_sink_cannot_apply_is_refused() {
    let geometry = geometry(1);
    let data = cylinder(18.0, 1);
    let scan = LineIntegrals::new(&geometry, &data).unwrap();
    let mut image = vec![0.0; COLS * COLS];
    for words in ["output_type=uint16", "mask=true", "water=0.02"] {
        let error = scan.reconstruct_into(&choosing(words), &mut image.as_mut_slice(), &mut ()).unwrap_err();
        assert!(error.to_string().contains("for a file"), "{error}");
    }
}
