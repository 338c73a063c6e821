use raysum_io::{AngleValues, BeamKind, Center, ErrorKind, Setup, ViewAngles};

use crate::files::*;

fn cone() -> Setup {
    let mut setup = Setup::default();
    (setup.beam, setup.sod, setup.sdd) = (Some(BeamKind::Cone), Some(76.5), Some(1100.0));
    (setup.detector, setup.pitch) = (vec![2000, 1000], vec![0.2, 0.25]);
    let values = AngleValues::Even { start: -5.5, step: -0.125, count: Some(2880) };
    setup.angles = Some(ViewAngles { values, in_degrees: true });
    setup
}

/// As editors on Windows save text.
fn savings(text: &str) -> [Vec<u8>; 4] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n\r\n"));
    let wide = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    [text.into(), text.to_uppercase().into(), windows.into(), wide]
}

#[test]
fn version_1_reads_in_every_spelling() {
    let texts = [
        "version = 1\nbeam = \"cone\"\nsod = 76.5\nsdd = 1_100\ndetector = [2000, 1000]\npitch = [0.2, 0.25]\n\
         angles_deg = { start = -5.5, step = -0.125, count = 2880 }\n",
        "# ours\nBeam='Cone'\nSOD=76.5\nsdd=1.1e3\ndetector='2000x1000'\npitch='0.2x0.25'\nangles-deg='-5.5:-0.125:2880'",
    ];
    for bytes in texts.into_iter().flat_map(savings) {
        assert_eq!(Setup::read(file(bytes)).unwrap(), cone());
    }
}

#[test]
fn what_is_written_reads_back() {
    let mut setup = cone();
    (setup.center, setup.center_row, setup.helix_feed, setup.is_arc) =
        (Some(Center::At(0.1 + 0.2)), Some(-3.0), Some(1e-7), Some(true));
    (setup.size, setup.voxel, setup.volume_offset) = (vec![3, 4, 5], vec![1e21], vec![-1.0, 2.0]);
    assert_eq!(Setup::read(file(setup.to_toml())).unwrap(), setup);
    (setup.center, setup.angles) =
        (Some(Center::Auto), Some(ViewAngles { values: AngleValues::List(vec![0.0, 1.5]), in_degrees: false }));
    assert_eq!(Setup::read(file(setup.to_toml())).unwrap(), setup);
}

#[test]
fn faults_name_their_line() {
    let cases = [
        ("sod = 1\nsdd = 210,66", "line 2: \"sdd = 210,66\""),
        ("beam = cone", "quotes"),
        ("pitch = [0,4]", "pitch must be above 0"),
        ("pitch = '1,5'", "a finite number"),
        ("sod = nan", "a finite number"),
        ("size = 2.5", "a whole number"),
        ("\nsid = 3", "line 2: \"sid = 3\": the keys are"),
        ("sod = 1\nSOD = 2", "second time"),
        ("angles_deg = [0]\nangles_rad = [0]", "second time"),
        ("angles_deg = { start = 0, stop = 180 }", "step = 1.5"),
        ("# nothing", "no geometry"),
    ];
    for (text, words) in cases {
        assert_fails(Setup::read(file(text)), ErrorKind::Malformed, words);
    }
    assert_fails(Setup::read(file("tilt = 1\nversion = 2")), ErrorKind::Unsupported, "update raysum");
}

#[test]
fn nikon_headers() {
    let text = "[XTekCT]\nName=a\nSrcToObject=76.5\nSrcToDetector=1100\nDetectorPixelsX=2000\nDetectorPixelsY=1000\n\
                DetectorPixelSizeX=0.2\nDetectorPixelSizeY=0.25\nCentreOfRotationTop=0\nProjections=2880\nInitialAngle=5.5\n\
                AngularStep=0.125\nUnits=mm\n[Xrays]\nSrcToObject=1\n";
    for bytes in [text, &text.replace('.', ",")].into_iter().flat_map(savings) {
        assert_eq!(Setup::read(file(bytes)).unwrap(), cone());
    }
    assert_fails(Setup::read(file(&text[..60])), ErrorKind::Malformed, "cut off");
    assert_fails(Setup::read(file(text.replace("1100", "1.100,5"))), ErrorKind::Malformed, "line 4");
}
