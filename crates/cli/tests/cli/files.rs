//! The same numbers give the same result, however they are stored.

use crate::support::*;

/// At 0 degrees a parallel beam sums each column of each slice.
const SUM_COLUMNS: &str = "--angles-deg 0:1:1 --detector 4";

/// A small whole number as an element of a NumPy type, least significant byte first.
fn encode(code: &str, value: u8) -> Vec<u8> {
    match code {
        "f2" => [0x0000_u16, 0x3c00, 0x4000, 0x4200, 0x4400][usize::from(value)].to_le_bytes().to_vec(),
        "f4" => f32::from(value).to_le_bytes().to_vec(),
        "f8" => f64::from(value).to_le_bytes().to_vec(),
        _ => u64::from(value).to_le_bytes()[..code[1..].parse().unwrap()].to_vec(),
    }
}

#[test]
fn every_type_order_and_byte_order() {
    let folder = Folder::new();
    for code in ["b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"] {
        let levels = if code == "b1" { 2 } else { 5 };
        let value = |k: usize, j: usize, i: usize| ((7 * k + j * j + 3 * i + i * j) % levels) as f64;
        let expected = Array::from_fn(&[1, 2, 4], |n| (0..3).map(|j| value(n[1], j, n[2])).sum());
        for (mark, fortran) in [('<', false), ('<', true), ('>', false), ('>', true)] {
            let stored = match fortran {
                false => Array::from_fn(&[2, 3, 4], |n| value(n[0], n[1], n[2])),
                true => Array::from_fn(&[4, 3, 2], |n| value(n[2], n[1], n[0])),
            };
            let data = stored.values.iter().flat_map(|&value| {
                let mut bytes = encode(code, value as u8);
                if mark == '>' {
                    bytes.reverse();
                }
                bytes
            });
            let bytes = npy(&format!("{mark}{code}"), fortran, &[2, 3, 4], data);
            folder.write("v.npz", npz(&[("volume", bytes.clone())]));
            folder.write("v.npy", bytes);
            for name in ["v.npy", "v.npz"] {
                folder.compute(&format!("project {name} {SUM_COLUMNS}")).assert_close(&expected, 1e-4);
            }
        }
    }
}

#[test]
fn the_output_type_follows_the_precision() {
    let folder = Folder::new();
    folder.write("f8.npy", npy("<f8", false, &[1, 4], [0; 32]));
    folder.write("f4.npy", npy("<f4", false, &[1, 4], [0; 16]));
    let cases = [
        ("project f8.npy", "<f8"),
        ("project f4.npy", "<f4"),
        ("backproject f8.npy", "<f8"),
        ("backproject f8.npy --precision f32", "<f4"),
        ("recon f8.npy", "<f4"),
        ("recon f4.npy --precision f64", "<f8"),
    ];
    for (command, descr) in cases {
        folder.compute(&format!("{command} {SUM_COLUMNS}"));
        assert!(String::from_utf8_lossy(&folder.read("out.npy")).contains(descr), "{command}");
    }
}

#[test]
fn angles_in_every_form_agree() {
    let folder = Folder::new();
    let degrees = Array { shape: vec![3], values: vec![-22.5, 22.5, 67.5] };
    folder.write("v.npy", Array::noise(&[5, 5], 1).npy());
    folder.write("a.npy", degrees.npy());
    folder.write("a.npz", npz(&[("theta", degrees.npy()), ("time", Array::noise(&[3], 2).npy())]));
    folder.write("a.txt", "\u{feff}Winkel\r\n-22,5\r\n\r\n22,5\r\n67,5\r\n");
    let project = |angles: &str| folder.compute(&format!("project v.npy --detector 8 {angles}"));
    let expected = project("--angles-deg -22.5:45:3");
    let eighth = std::f64::consts::FRAC_PI_4;
    let radians = format!("--angles-rad {}:{eighth}:3", -eighth / 2.0);
    for angles in ["--angles-deg a.npy", "--angles-deg a.npz:theta", "--angles-deg a.txt", &radians] {
        project(angles).assert_close(&expected, 1e-12);
    }
}

#[test]
fn views_select_from_data_and_angles_alike() {
    let folder = Folder::new();
    let all = Array::noise(&[10, 2, 6], 3);
    folder.write("all.npz", npz(&[("scan/data", all.npy()), ("other", Array::noise(&[2, 2], 4).npy())]));
    folder.write("some.npy", Array::from_fn(&[3, 2, 6], |n| all.at(&[1 + 3 * n[0], n[1], n[2]])).npy());
    folder.write("a.txt", "5 25 45 65 85 105 125 145 165 185");
    for command in ["backproject", "recon"] {
        let expected = folder.compute(&format!("{command} some.npy --angles-deg 25:60"));
        for flags in ["5:20 --views 1:9:3", "5:20:10 --views -9:-1:3", "a.txt --views 1::3"] {
            assert_eq!(folder.compute(&format!("{command} all.npz --key scan/data --angles-deg {flags}")), expected);
        }
    }
}

#[test]
fn the_preview_has_row_zero_on_top() {
    // Rays at 0 and 90 degrees through x = +2 and y = +1 cross at row 2, column 5.
    let folder = Folder::new();
    folder.write("s.npy", Array::from_fn(&[2, 7], |n| f64::from(n == [0, 5] || n == [1, 4])).npy());
    folder.run("backproject s.npy --angles-deg 0:90 -o only.png --preview also.PNG");
    assert_eq!(from_png(&folder.read("only.png")).peak(), [2, 5]);
    assert_eq!(folder.read("also.PNG"), folder.read("only.png"));
}

#[test]
fn what_is_written_in_any_format_is_read_back_the_same_way_up() {
    let folder = Folder::new();
    folder.write("s.npy", rods(3, 31.5, 0.0).npy());
    let scan = "--angles-deg 0:3 --pitch 0.5";
    let volume = folder.compute(&format!("recon s.npy {scan}"));
    folder.write("v.npy", volume.npy());
    let projecting = "--angles-deg 0:30:6 --detector 64 --pitch 0.5 --precision f32 --strict";
    let projections = folder.compute(&format!("project v.npy --voxel 0.5 {projecting}"));
    let starting = format!("recon s.npy {scan} --method sirt --iterations 1 --start");
    let started = folder.compute(&format!("{starting} v.npy"));
    for ending in [".tif", ".nrrd", ".h5", ".mrc", ".mha", ".zarr", "/s_#.tif"] {
        let read = ending.trim_end_matches("/s_#.tif");
        let ending = ending.replace('#', "##");
        folder.run(&format!("recon s.npy {scan} -o v{ending}"));
        folder.compute(&format!("project v{read} {projecting}")).assert_close(&projections, 1e-5);
        assert!(folder.compute(&format!("{starting} v{read}")) == started, "{ending}");
        folder.run(&format!("repair s.npy {scan} -o p{ending}"));
        assert!(folder.compute(&format!("recon p{read} {scan} --strict")) == volume, "{ending}");
    }
}
