//! From raw counts to clean line integrals, and the parts of a scan.

use raysum::analytic::Fbp;
use raysum::geometry::{Angles, Beam, Detector, DetectorShape, Geometry, Grid};
use raysum::phantom::{Ellipsoid, add_poisson_noise};
use raysum::sinogram::{self, Binning, Paganin};

use crate::support::*;

const FAN: Beam = Beam::Fan { sod: 250.0, sdd: 250.0 };

/// Off the axis, and with no symmetry. It reaches about 45 from the axis.
fn object(scale: f64) -> [Ellipsoid; 4] {
    let discs =
        [([6.0, -8.0], 34.0, 0.02), ([20.0, 5.0], 7.0, 0.04), ([-12.0, -20.0], 5.0, -0.015), ([-9.0, 8.0], 3.0, 0.06)];
    discs.map(|([x, y], radius, density)| Ellipsoid::disc([scale * x, scale * y], scale * radius, density / scale))
}

fn center_of(geometry: &Geometry, data: &[f32]) -> raysum::Result<f64> {
    let guess = geometry.detector().with_center(63.5)?;
    let orbit = geometry.orbit().unwrap();
    let geometry = Geometry::new(orbit.beam, guess, *geometry.grid(), orbit.angles)?;
    with_work(sinogram::find_center_scratch_len(&geometry, serial()), serial(), |work| {
        sinogram::find_center(&geometry, data, work)
    })
}

#[test]
fn the_centre_is_found_in_half_and_whole_turns() {
    let shuffled: Vec<f64> = (0..120).map(|view| f64::from(view * 49 % 120) * 3.0 - 77.0).collect();
    let cases = [
        (Angles::half_turn(180), 1.0, [52.3, 63.5, 75.8]),
        (Angles::even_degrees(250.0, -3.0, 61), 1.0, [52.3, 63.5, 75.8]),
        (Angles::even_degrees(10.0, 1.0, 220), 1.0, [52.3, 63.5, 75.8]),
        (Angles::half_turn(360), 1.7, [57.1, 63.0, 70.6]),
        (Angles::full_turn(45), 1.0, [52.3, 63.5, 75.8]),
        (Angles::degrees(&shuffled), 2.0, [14.2, 60.75, 110.4]),
    ];
    for (beam, shape) in [(Beam::Parallel, DetectorShape::Flat), (FAN, DetectorShape::Flat), (FAN, DetectorShape::Arc)]
    {
        for (angles, scale, center) in
            cases.iter().flat_map(|(angles, scale, all)| all.map(|center| (*angles, *scale, center)))
        {
            let detector = Detector::line(128, 1.0).unwrap().with_shape(shape).with_center(center).unwrap();
            let geometry = Geometry::new(beam, detector, Grid::square(8, 1.0).unwrap(), angles).unwrap();
            let mut data = exact_of::<f32>(&object(scale), &geometry);
            add_poisson_noise(&mut data, 5000.0, 1).unwrap();
            let found = center_of(&geometry, &data).unwrap();
            assert!(
                (found - center).abs() < 0.25,
                "{beam:?}, {} views, scale {scale}: {found}, not {center}",
                angles.count()
            );
        }
    }
}

#[test]
fn no_centre_is_made_up() {
    let scan = |angles| slice(Beam::Parallel, (128, 1.0), (8, 1.0), angles);
    let (narrow, whole) = (scan(Angles::even_degrees(0.0, 1.0, 120)), scan(Angles::full_turn(60)));
    assert_refused(center_of(&narrow, &exact_of(&object(1.0), &narrow)), "half a turn");
    for data in [random(60 * 128, 0.0, 1.0, 1), vec![0.0; 60 * 128], vec![2.0; 60 * 128]] {
        assert_refused(center_of(&whole, &data), "no centre");
    }
}

#[test]
fn air_is_followed_from_view_to_view_where_there_is_any() {
    let geometry = slice(Beam::Parallel, (128, 1.0), (8, 1.0), Angles::full_turn(96));
    let drift = |view: usize| 0.3 + 0.002 * view as f64 + if view > 40 { 0.1 } else { 0.0 };
    for (scale, has_air) in [(1.0, true), (2.5, false), (6.0, false)] {
        let (mut data, mut levels) = (exact_of::<f64>(&object(scale), &geometry), [f64::NAN; 96]);
        data.iter_mut().enumerate().for_each(|(ray, value)| *value += drift(ray / 128));
        add_poisson_noise(&mut data, 1e5, 1).unwrap();
        let len = sinogram::air_levels_scratch_len([128, 1], 96, serial());
        let found = with_work(len, serial(), |work| sinogram::air_levels([128, 1], &data, &mut levels, work)).unwrap();
        assert_eq!(found, has_air, "{scale}");
        assert_close(&levels, &core::array::from_fn::<_, 96, _>(|view| if has_air { drift(view) } else { 0.0 }), 0.006);
    }
}

#[test]
fn only_what_no_object_can_cause_is_marked() {
    // A slope, with a dark wire and a bright crack of one cell each.
    let clean = |cell: usize| {
        1.0 + 0.01 * (cell % 16) as f64 + f64::from(cell % 16 == 3) * 2.0 - f64::from(cell % 16 == 6) * 0.9
    };
    let (mut frame, mut marks) = (Vec::from_iter((0..16 * 7).map(clean)), [false; 16 * 7]);
    let faults = [
        (10, 0.1),
        (2 * 16 + 12, 13.8),
        (4 * 16 + 10, -2.0),
        (4 * 16 + 11, -1.0),
        (6 * 16 + 13, 13.8),
        (6 * 16 + 14, 13.8),
    ];
    faults.iter().for_each(|&(cell, value)| frame[cell] = value);
    sinogram::mark_outliers([16, 7], &frame, &mut marks, serial()).unwrap();
    assert!((0..marks.len()).filter(|&cell| marks[cell]).eq(faults.map(|(cell, _)| cell)), "{marks:?}");

    marks[16..32].fill(true);
    frame[16..32].fill(99.0);
    sinogram::fill_marked([16, 7], &marks, &mut frame, serial()).unwrap();
    assert_close(&frame, &Vec::from_iter((0..16 * 7).map(clean)), 1e-12);
}

#[test]
fn noise_and_starvation_are_not_faults() {
    let geometry = slice(Beam::Parallel, (128, 1.0), (8, 1.0), Angles::full_turn(64));
    let (mut data, mut cells) = (exact_of::<f64>(&[Ellipsoid::disc([0.0; 2], 50.0, 0.04)], &geometry), [false; 128]);
    raysum::phantom::to_poisson_counts(&mut data, 100.0, 1).unwrap();
    (0..64).step_by(4).for_each(|view| data[view * 128 + 5] = 0.0);
    (0..64).for_each(|view| data[view * 128 + 120] = 400.0);
    let repairs = sinogram::to_line_integrals([128, 1], &[100.0], &[0.0], 1e-6, &mut data, serial()).unwrap();
    assert!(repairs.floored > 200);
    sinogram::mark_faulty_cells([128, 1], &data, &mut cells).unwrap();
    assert!((0..128).filter(|&cell| cells[cell]).eq([5, 120]));
}

#[test]
fn a_cell_is_dead_beside_its_neighbours() {
    let (flat, mut marks) =
        ([110.0, 10.0, 120.0, 100.0, 14.0, 90.0, 60.0, 30.0, 18.0, 16.0, 15.0, 14.0, 14.0], [false; 13]);
    sinogram::mark_dead_cells([13, 1], &flat, &[10.0], &mut marks).unwrap();
    assert!((0..13).filter(|&cell| marks[cell]).eq([1, 4]));
}

#[test]
fn stripes_go_and_the_object_stays() {
    let geometry = slice(Beam::Parallel, (128, 1.0), (8, 1.0), Angles::full_turn(240));
    let clean = exact_of::<f64>(&object(1.0), &geometry);
    // A wrong gain in air, another on a slope, a pair, and a wrong dark level, which shows only in the shadow.
    let fault = |col: usize, p: f64| match col {
        10 | 38 => p + 0.05,
        70 | 71 => p - 0.05,
        58 => -((-p).exp() + 0.015).ln(),
        _ => p,
    };
    let [kept, mended] =
        [clean.clone(), clean.iter().enumerate().map(|(ray, &p)| fault(ray % 128, p)).collect()].map(|mut data| {
            let len = sinogram::remove_stripes_scratch_len(128, 240, serial());
            with_work(len, serial(), |work| sinogram::remove_stripes([128, 1], 9, &mut data, work)).unwrap();
            data
        });
    assert!(compare(&kept, &clean).relative_error() < 0.005);
    for col in [10, 38, 58, 70, 71] {
        let left = mean(&Vec::from_iter((col..clean.len()).step_by(128).map(|ray| mended[ray] - clean[ray])));
        assert!(left.abs() < 0.01, "column {col}: {left}");
    }
}

#[test]
fn a_binned_and_cropped_detector_stays_where_it_was() {
    let detector = Detector::new([11, 6], [0.5, 2.0]).unwrap().with_center(3.25).unwrap();
    let binned = detector.cropped(1..11, 2..6).unwrap().binned([3, 2]).unwrap();
    // The first cell is now the old columns 1 to 3 and rows 2 and 3.
    assert_eq!((binned.cols(), binned.rows(), binned.pitch()), (3, 2, [1.5, 4.0]));
    assert_close(&[-binned.center()[0] * 1.5, -binned.center()[1] * 4.0], &[(2.0 - 3.25) * 0.5, 0.0], 1e-12);
    assert_refused(detector.cropped(0..12, 0..6), "columns kept");
    assert_refused(detector.binned([1, 7]), "binning factor");

    let mut cell = [0.0];
    sinogram::bin([2, 1], [2, 1], Binning::Transmission, &[2_f64.ln(), 4_f64.ln()], &mut cell, serial()).unwrap();
    assert_close(&cell, &[-0.375_f64.ln()], 1e-12);
}

#[test]
fn slabs_make_the_whole_volume() {
    let detector = Detector::new([20, 30], [1.0, 0.7]).unwrap().with_center_row(11.3).unwrap();
    let cone = Beam::Cone { sod: 30.0, sdd: 45.0 };
    for (beam, slices, height) in
        [(cone, 30, 0.5), (cone, 12, 2.5), (cone, 40, 0.1), (Beam::Parallel, 17, 1.1), (FAN, 30, 1.0)]
    {
        let grid = Grid::new([14, 14, slices], [0.8, 0.8, height]).unwrap().with_offset([1.0, -2.0, 0.6]).unwrap();
        let geometry = Geometry::new(beam, detector, grid, Angles::full_turn(7)).unwrap();
        let data = random::<f64>(geometry.ray_count(), -1.0, 1.0, 1);
        let fbp = |geometry: &Geometry, data: &[f64]| {
            let (fbp, mut volume) = (Fbp::new(geometry).unwrap(), vec![0.0; geometry.grid().voxel_count()]);
            with_work(fbp.workspace_len(serial()), serial(), |work| fbp.reconstruct(data, &mut volume, work)).unwrap();
            volume
        };
        for thickness in [1, 5] {
            let slabs = (0..slices).step_by(thickness).flat_map(|first| {
                let (slab, rows) = geometry.slab(first..slices.min(first + thickness)).unwrap();
                assert!(rows.len() < 30 || height > 2.0);
                fbp(
                    &slab,
                    &Vec::from_iter(data.chunks(600).flat_map(|view| &view[20 * rows.start..20 * rows.end]).copied()),
                )
            });
            assert_close(&Vec::from_iter(slabs), &fbp(&geometry, &data), 1e-11);
        }
    }
}

#[test]
fn the_centre_is_that_of_the_whole_object_and_not_of_a_symmetric_part() {
    let rods = |places: &[f64]| Vec::from_iter(places.iter().map(|&x| Ellipsoid::disc([x, 0.0], 7.0, 0.04)));
    for (places, center) in [(&[-28.0, 28.0][..], 61.2), (&[-33.0, 33.0], 66.9), (&[-36.0, -12.0, 12.0, 36.0], 64.4)] {
        let detector = Detector::line(128, 1.0).unwrap().with_center(center).unwrap();
        let geometry =
            Geometry::new(Beam::Parallel, detector, Grid::square(8, 1.0).unwrap(), Angles::half_turn(180)).unwrap();
        for seed in 1..=4 {
            let mut data = exact_of::<f32>(&rods(places), &geometry);
            add_poisson_noise(&mut data, 2e4, seed).unwrap();
            let found = center_of(&geometry, &data).unwrap();
            assert!((found - center).abs() < 0.25, "{places:?}: {found}, not {center}");
        }
    }
}

#[test]
fn the_centre_is_found_from_several_frames_at_each_stop() {
    let mut random = raysum::num::Random::new(1);
    for stops in [180, 360] {
        let degrees = Vec::from_iter((0..4 * stops).map(|frame| f64::from(frame / 4) + 0.003 * random.normal()));
        let detector = Detector::line(128, 1.0).unwrap().with_center(68.3).unwrap();
        let geometry =
            Geometry::new(Beam::Parallel, detector, Grid::square(8, 1.0).unwrap(), Angles::degrees(&degrees)).unwrap();
        let mut data = exact_of::<f32>(&object(1.0), &geometry);
        add_poisson_noise(&mut data, 5000.0, 1).unwrap();
        let found = center_of(&geometry, &data).unwrap();
        assert!((found - 68.3).abs() < 0.25, "{stops} stops: {found}");
    }
}

#[test]
fn the_centre_is_right_or_uncertain_however_poor_the_data() {
    let lattice =
        (0..81).map(|rod| Ellipsoid::disc([rod / 9, rod % 9].map(|at| 19.0 * f64::from(at) - 71.0), 5.0, 0.02));
    let objects = [object(1.0).to_vec(), object(2.0).to_vec(), lattice.collect()];
    let mut random = raysum::num::Random::new(1);
    for (kind, parts) in objects.iter().enumerate() {
        for angles in [Angles::half_turn(180), Angles::even_degrees(0.0, 1.0, 174), Angles::full_turn(180)] {
            for (contrast, photons) in [(1.0, 2e4), (1.0, 200.0), (0.02, 2e4), (0.1, 100.0)] {
                let center = 56.0 + 15.0 * random.uniform();
                let detector = Detector::line(128, 1.0).unwrap().with_center(center).unwrap();
                let geometry = Geometry::new(Beam::Parallel, detector, Grid::square(8, 1.0).unwrap(), angles).unwrap();
                let mut data = exact_of::<f32>(parts, &geometry);
                for view in data.chunks_mut(128) {
                    let flicker = 0.1 * random.normal() as f32;
                    view.iter_mut().for_each(|ray| *ray = contrast * *ray + flicker);
                }
                add_poisson_noise(&mut data, photons, random.bits()).unwrap();
                let case = format!("object {kind}, {} views, contrast {contrast}, {photons} photons", angles.count());
                let is_easy = kind < 2 && contrast == 1.0 && photons > 1e3;
                match center_of(&geometry, &data) {
                    Ok(found) => assert!((found - center).abs() < 0.75, "{case}: {found}, not {center}"),
                    Err(error) => assert!(!is_easy, "{case}: {error}"),
                }
            }
        }
    }
}

#[test]
fn noise_is_averaged_away_until_the_centre_shows() {
    // The noise of one ray is over half the object's greatest line integral.
    let detector = Detector::line(128, 1.0).unwrap().with_center(58.4).unwrap();
    let geometry = Geometry::new(FAN, detector, Grid::square(8, 1.0).unwrap(), Angles::full_turn(720)).unwrap();
    let data = with_white_noise(&exact_of(&object(1.0), &geometry), 1.2, 1);
    let estimate = with_work(sinogram::find_center_scratch_len(&geometry, serial()), serial(), |work| {
        sinogram::estimate_center(&geometry, &data, work).unwrap()
    });
    assert!((estimate.column - 58.4).abs() < estimate.uncertainty.min(0.5), "{estimate:?}");
}

#[test]
fn a_table_in_some_rows_is_not_air() {
    let geometry = slice(Beam::Parallel, (128, 1.0), (8, 1.0), Angles::half_turn(30));
    let sample = exact_of::<f64>(&object(1.0), &geometry);
    for table_rows in 1..5 {
        let row = |view: usize, row: usize| (0..128).map(move |col| (view * 128 + col, row < table_rows));
        let rays = (0..30).flat_map(|view| (0..5).flat_map(move |own| row(view, own)));
        let mut data = Vec::from_iter(rays.map(|(ray, is_table)| 0.02 + if is_table { 0.2 } else { sample[ray] }));
        add_poisson_noise(&mut data, 1e5, 1).unwrap();
        let mut levels = [f64::NAN; 30];
        let len = sinogram::air_levels_scratch_len([128, 5], 30, serial());
        assert!(with_work(len, serial(), |work| sinogram::air_levels([128, 5], &data, &mut levels, work)).unwrap());
        assert_close(&levels, &[0.02; 30], 0.006);
    }
}

#[test]
fn single_precision_logarithms_are_right_to_rounding_over_their_whole_range() {
    let transmissions = Vec::from_iter((-40_000..40_000).map(|step| (f64::from(step) * 1.7e-3).exp() as f32));
    let near_one = Vec::from_iter((-500..500).map(|step| 1.0 + step as f32 * f32::EPSILON));
    for (executor, given) in every_isa().flat_map(|executor| [(executor, &transmissions), (executor, &near_one)]) {
        let mut rays = given.clone();
        raysum::sinogram::to_line_integrals([100, 1], &[1.0], &[0.0], 1e-30, &mut rays, executor).unwrap();
        for (&ray, &transmission) in rays.iter().zip(given) {
            let exact = -f64::from(transmission).ln();
            assert!((f64::from(ray) - exact).abs() <= 1.5 * f64::from(f32::EPSILON) * exact.abs(), "{transmission}");
        }
    }
}

#[test]
fn the_phase_filter_inverts_the_stencil() {
    // The last has so many columns that only a part of their mirror image is padded on.
    for ([cols, rows], lengths) in
        [([7, 5], [3.0, 1.5]), ([1, 9], [2.0, 40.0]), ([5, 1], [0.0, 0.0]), ([150, 4], [0.8, 2.0])]
    {
        let truth: Vec<f64> = random(3 * rows * cols, 0.5, 0.5001, 1);
        let propagated = |ray: usize| {
            let second = |stride: usize, len: usize| {
                let place = ray / stride % len;
                let before = if place > 0 { ray - stride } else { ray };
                let after = if place + 1 < len { ray + stride } else { ray };
                truth[before] - 2.0 * truth[ray] + truth[after]
            };
            truth[ray] - lengths[0] * lengths[0] * second(1, cols) - lengths[1] * lengths[1] * second(cols, rows)
        };
        let filter = Paganin::new([cols, rows], lengths).unwrap();
        let [alone, shared] = [serial(), raysum::Executor::threads(2)].map(|executor| {
            let mut data = Vec::from_iter((0..truth.len()).map(|ray| -propagated(ray).ln()));
            with_work(filter.scratch_len(executor), executor, |work| filter.apply(&mut data, work)).unwrap();
            data
        });
        assert_close(&alone, &Vec::from_iter(truth.iter().map(|transmission| -transmission.ln())), 1e-9);
        assert_eq!(alone, shared);
    }
    let filter = Paganin::new([2, 1], [1.0; 2]).unwrap();
    let counts = with_work(filter.scratch_len(serial()), serial(), |work| filter.apply(&mut [1200.0, 900.0], work));
    assert_refused(counts, "−ln of a transmission");
    assert_refused(Paganin::<f32>::new([2, 1], [f64::NAN, 1.0]), "length of the phase filter");
}
