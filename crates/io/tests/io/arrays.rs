use raysum_io::{ErrorKind, Output, Result, Sample, Source, Span, memory, stage_array};

use crate::files::*;

fn read<T: Sample>(bytes: &[u8], key: Option<&str>) -> Result<Vec<T>> {
    let file = file(bytes);
    let mut source = Source::open(&file)?;
    source.read(&source.select(key)?)
}

#[test]
fn every_element_type_in_both_byte_orders() {
    // Two elements each, most significant byte first.
    let cases: [(&str, &[u8], [f64; 2]); 12] = [
        ("b1", &[0, 1], [0.0, 1.0]),
        ("i1", &[0x80, 0x7f], [-128.0, 127.0]),
        ("u1", &[0x80, 0xff], [128.0, 255.0]),
        ("i2", &[0xff, 0xfe, 1, 2], [-2.0, 258.0]),
        ("u2", &[0xff, 0xfe, 1, 2], [65534.0, 258.0]),
        ("i4", &[0xff, 0xff, 0xff, 0xfe, 0, 1, 0, 2], [-2.0, 65538.0]),
        ("u4", &[0x80, 0, 0, 0, 0, 1, 0, 2], [2147483648.0, 65538.0]),
        ("i8", &[255, 255, 255, 255, 255, 255, 255, 254, 0, 0, 0, 1, 0, 0, 0, 0], [-2.0, 4294967296.0]),
        ("u8", &[128, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 3], [2f64.powi(63), 3.0]),
        ("f2", &[0xbe, 0, 0, 1], [-1.5, 2f64.powi(-24)]),
        ("f4", &[0xbf, 0xc0, 0, 0, 0x41, 0x20, 0, 0], [-1.5, 10.0]),
        ("f8", &[0xbf, 0xf8, 0, 0, 0, 0, 0, 0, 0x40, 0x24, 0, 0, 0, 0, 0, 0], [-1.5, 10.0]),
    ];
    for (code, big, expected) in cases {
        let little: Vec<u8> = big.chunks(big.len() / 2).flat_map(|b| b.iter().rev()).copied().collect();
        for (mark, data) in [('>', big), ('<', &little)] {
            let bytes = npy(&format!("'{mark}{code}'"), false, "(1, 2)", data);
            assert_eq!(read::<f64>(&bytes, None).unwrap(), expected, "{mark}{code}");
            assert_eq!(read::<f32>(&bytes, None).unwrap(), expected.map(|v| v as f32));
        }
    }
}

#[test]
fn headers_of_every_version_and_writer() {
    let headers = [
        (2, "{'descr': '|u1', 'fortran_order': False, 'shape': (1, 2), }   \n"),
        (3, "{\"shape\":(1,2),\"fortran_order\":False,\"descr\":\"u1\"}"),
        (1, "{u'descr': u'|u1', 'fortran_order': False, 'shape': (1L, 2L)}\n"),
    ];
    for (version, header) in headers {
        assert_eq!(read::<f32>(&npy_with_header(version, header, &[3, 4]), None).unwrap(), [3.0, 4.0]);
    }
}

#[test]
fn parts_agree_in_every_order_and_container() {
    // The last axis is longer than one piece of the stream.
    let [n0, n1, n2] = [5, 3, 20_000];
    let value = |i: usize, j: usize, k: usize| (i * 1_000_000 + j * 100_000 + k) as u32;
    let selections = [
        [(0..n0, 1), (0..n1, 1), (0..n2, 1)],
        [(1..n0, 3), (2..n1, 1), (7..n2, 3)],
        [(4..n0, usize::MAX), (0..2, 1), (1..n2, 9000)],
        [(2..2, 1), (0..n1, 1), (0..n2, 1)],
    ];
    for fortran in [false, true] {
        let stored_at = |n: usize| match fortran {
            false => value(n / (n1 * n2), n / n2 % n1, n % n2),
            true => value(n % n0, n / n0 % n1, n / (n0 * n1)),
        };
        let data: Vec<u8> = (0..n0 * n1 * n2).flat_map(|n| stored_at(n).to_le_bytes()).collect();
        let plain = npy("'<u4'", fortran, "(5, 3, 20000)", &data);
        let members = [("a.npy", plain.clone())];
        for bytes in [plain, npz(deflated(), &members), npz(stored().large_file(true), &members)] {
            let file = file(bytes);
            let mut source = Source::open(&file).unwrap();
            let entry = source.select(None).unwrap();
            for selection in &selections {
                let [a, b, c] = selection.clone().map(|(range, step)| range.step_by(step));
                let mut expected = Vec::new();
                for (i, j) in a.flat_map(|i| b.clone().map(move |j| (i, j))) {
                    expected.extend(c.clone().map(|k| value(i, j, k) as f32));
                }
                let spans = selection.clone().map(|(range, step)| Span::new(range, step));
                assert!(source.read_part::<f32>(&entry, &spans).unwrap() == expected, "{spans:?}");
            }
            let outside = [Span::all(6), Span::all(1), Span::all(1)];
            assert_fails(source.read_part::<f32>(&entry, &outside), ErrorKind::Shape, "[5, 3, 20000]");
        }
    }
}

#[test]
fn other_element_types_are_refused_by_name() {
    let cases = [
        ("'<c8'", "complex64"),
        ("'|O'", "object"),
        ("[('a,', '<f4'), ('b', '<i4', (2,))]", "structured"),
        ("'<U3'", "str"),
        ("'<f16'", "f16"),
        ("'<M8[ns]'", "M8[ns]"),
    ];
    for (descr, name) in cases {
        assert_fails(read::<f32>(&npy(descr, false, "(1, 1)", &[0; 16]), None), ErrorKind::Unsupported, name);
    }
    assert_fails(read::<f32>(b"\x1f\x8brest", None), ErrorKind::Unsupported, "gzip");
    assert_fails(read::<f32>(&npy_with_header(4, "{}", &[]), None), ErrorKind::Unsupported, "version 4.0");
}

#[test]
fn a_file_cut_anywhere_is_an_error() {
    let plain = npy_f64("(2, 2)", &[1.0, 2.0, 3.0, 4.0]);
    for bytes in [npz(deflated(), &[("a.npy", plain.clone())]), plain] {
        for len in 6..bytes.len() {
            assert_fails(read::<f32>(&bytes[..len], None), ErrorKind::Malformed, "cut off");
        }
    }
}

#[test]
fn a_changed_byte_in_an_archive_never_changes_the_values() {
    let values = [1.0, 2.0, 3.0, 4.0];
    for options in [stored(), deflated()] {
        let whole = npz(options, &[("a.npy", npy_f64("(2, 2)", &values))]);
        for place in 0..whole.len() {
            let mut bytes = whole.clone();
            bytes[place] ^= 0x11;
            assert!(read::<f64>(&bytes, None).ok().is_none_or(|read| read == values), "byte {place}");
        }
    }
}

#[test]
fn absurd_sizes_are_refused_with_the_amount() {
    let terabytes = npy("'<f4'", false, "(1048576, 1048576)", &[0; 4]);
    assert_fails(read::<f32>(&terabytes, None), ErrorKind::Malformed, "4.0 TiB");
    let overflowing = npy("'<f4'", false, &format!("({})", "4294967296, ".repeat(5)), &[]);
    assert_fails(read::<f32>(&overflowing, None), ErrorKind::Malformed, "cut off");
    assert_fails(read::<f32>(b"\x93NUMPY\x02\0\xff\xff\xff\xff", None), ErrorKind::Malformed, "4294967295");
    assert_fails(memory::zeros::<f64>("it", &[1 << 20, 1 << 30]), ErrorKind::Memory, "8.0 PiB");
}

#[test]
fn only_finite_values_overflow() {
    let large = npy_f64("(1, 2)", &[1.0, -1e39]);
    assert_fails(read::<f32>(&large, None), ErrorKind::Overflow, "-1e39");
    assert_eq!(read::<f64>(&large, None).unwrap(), [1.0, -1e39]);
    assert_eq!(read::<f32>(&npy_f64("(1, 1)", &[f64::INFINITY]), None).unwrap(), [f32::INFINITY]);
}

#[test]
fn archives_list_everything_and_read_what_they_can() {
    let mut members = vec![
        ("settings.npy", npy("'|O'", false, "(2, 2)", b"pickle")),
        ("broken.npy", b"rubbish rubbish".to_vec()),
        ("notes.txt", b"not an array".to_vec()),
        ("sod.npy", npy("'<f4'", false, "()", &210.66f32.to_le_bytes())),
        ("name.npy", npy("'<U3'", false, "()", b"o\0\0\0k\0\0\0\0\0\0\0")),
        ("scan/data.npy", npy_f64("(1, 2)", &[5.0, 6.0])),
    ];
    let bytes = npz(deflated(), &members);
    let file = file(&bytes);
    let source = Source::open(&file).unwrap();
    let listed = source.entries().iter().map(|e| (e.key(), e.dtype(), e.value(), e.problem().is_some()));
    let expected = [
        ("settings", "object", None, true),
        ("broken", "unknown", None, true),
        ("sod", "float32", Some("210.66".into()), false),
        ("name", "str", Some("\"ok\"".into()), true),
        ("scan/data", "float64", None, false),
    ];
    assert_eq!(listed.collect::<Vec<_>>(), expected);
    assert_eq!(read::<f64>(&bytes, None).unwrap(), [5.0, 6.0]);
    assert_eq!(read::<f32>(&bytes, Some("sod")).unwrap(), [210.66]);
    assert_fails(read::<f64>(&bytes, Some("data")), ErrorKind::Key, "scan/data [1, 2]");

    members.push(("flat.npy", npy_f64("(1, 2)", &[7.0, 8.0])));
    let bytes = npz(stored(), &members);
    assert_fails(read::<f64>(&bytes, None), ErrorKind::Key, "scan/data [1, 2], flat [1, 2]");
    assert_eq!(read::<f64>(&bytes, Some("/scan/data")).unwrap(), [5.0, 6.0]);
}

#[test]
fn written_files_follow_the_specification() {
    let folder = tempfile::tempdir().unwrap();
    let output = Output::new(folder.path().join("a.npy")).unwrap();
    stage_array(&output, &[1, 2], &[-1.5f32, 10.0], None).unwrap().commit().unwrap();
    let header = format!("{:117}\n", "{'descr': '<f4', 'fortran_order': False, 'shape': (1, 2, ), }");
    assert_eq!(
        std::fs::read(output.name()).unwrap(),
        npy_with_header(1, &header, &[0, 0, 0xc0, 0xbf, 0, 0, 0x20, 0x41])
    );
    assert!(stage_array(&output, &[1, 3], &[1.0f64], None).is_err());
}
