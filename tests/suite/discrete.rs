//! The recipe for objects of a few materials, and what it estimates on the way.

use raysum::Executor;
use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
use raysum::phantom::{Ellipsoid, Phantom, add_poisson_noise};
use raysum::recipe::{Method, Settings, Shape, Summary, reconstruct_to_vec};
use raysum::sinogram::{air_mode, fit_cylinder};

use crate::support::*;

const FAN: Beam = Beam::Fan { sod: 200.0, sdd: 300.0 };

/// A disc with holes, of unit density.
const PLATE: [Ellipsoid; 5] = [
    Ellipsoid::disc([1.5, -1.0], 28.0, 1.0),
    Ellipsoid::ellipse([-10.0, 6.0], [7.0, 4.0], -1.0),
    Ellipsoid::disc([12.0, 8.0], 5.0, -1.0),
    Ellipsoid::ellipse([4.0, -13.0], [4.0, 7.0], -1.0),
    Ellipsoid::disc([-12.0, -10.0], 3.5, -1.0),
];

fn scan(angles: Angles<'static>) -> Geometry<'static> {
    slice(FAN, (110, 1.0), (64, 1.0), angles)
}

/// On a grid that is fine enough to search for walls.
fn fine_scan_of_thirty_degrees() -> Geometry<'static> {
    slice(FAN, (180, 0.6), (128, 0.5), Angles::even_degrees(20.0, 1.0, 31))
}

/// With the thickness `20 p + 5 p²`, and air at 0.02.
fn measured(parts: &[Ellipsoid], geometry: &Geometry) -> Vec<f32> {
    let thickness = exact::<f32>(&Phantom::new(parts).unwrap(), geometry, 3);
    let mut data: Vec<f32> = thickness.iter().map(|t| (4.0 + t / 5.0).sqrt() - 2.0 + 0.02).collect();
    add_poisson_noise(&mut data, 2e5, 1).unwrap();
    data
}

fn solve(geometry: &Geometry, data: &[f32], shape: Shape, materials: &[f64]) -> raysum::Result<(Vec<f32>, Summary)> {
    let mut settings = Settings::default();
    (settings.shape, settings.materials) = (shape, materials);
    reconstruct_to_vec(Method::Discrete, geometry, &settings, data, serial())
}

/// Matthews' correlation with the parts, of the voxels above half the 80th percentile.
fn matthews(image: &[f32], parts: &[Ellipsoid], grid: &Grid) -> f64 {
    let [image, truth] = [image.to_vec(), rasterized(&Phantom::new(parts).unwrap(), grid)].map(|mut image| {
        let mut sorted = image.clone();
        sorted.sort_by(f32::total_cmp);
        let top = sorted[sorted.len() * 4 / 5];
        image.iter_mut().for_each(|x| *x = f32::from(*x > top / 2.0));
        image
    });
    compare(&image, &truth).correlation()
}

#[test]
fn from_forty_degrees_it_finds_the_air_the_circle_the_hardening_and_the_holes() {
    let geometry = scan(Angles::even_degrees(20.0, 1.0, 41));
    let data = measured(&PLATE, &geometry);
    let (image, summary) = solve(&geometry, &data, Shape::Circle, &[]).unwrap();
    let found = |name| summary.number(name).unwrap();
    assert_close(&[found("circle_x"), found("circle_y"), found("circle_radius")], &[1.5, -1.0, 28.0], 0.3);
    assert_close(&[found("air_offset")], &[0.02], 1e-3);
    let peak = f64::from(data.iter().copied().fold(0.0, f32::max)) - 0.02;
    assert_close(&[found("hardening") / peak], &[0.25], 0.05);

    let tv = reconstruct_to_vec(Method::Tv, &geometry, &Settings::default(), &data, serial()).unwrap().0;
    let scores = [&image, &solve(&geometry, &data, Shape::Free, &[]).unwrap().0, &tv]
        .map(|image| matthews(image, &PLATE, geometry.grid()));
    println!("Matthews' correlation with a circle, with a free shape, and of TV: {scores:.3?}");
    assert!(scores[0] > 0.95 && scores[1] > scores[2] && summary.warnings().len() == 1, "{summary:?}");

    // Other units, and a gain on the data.
    let small = slice(Beam::Fan { sod: 0.2, sdd: 0.3 }, (110, 1e-3), (64, 1e-3), Angles::even_degrees(20.0, 1.0, 41));
    let scaled = solve(&small, &data.iter().map(|b| b * 1e6).collect::<Vec<_>>(), Shape::Circle, &[]).unwrap().0;
    assert!(compare(&scaled.iter().map(|x| x / 1e9).collect::<Vec<_>>(), &image).relative_error() < 0.02);
}

/// A disc of unit density with 22 round holes, packed on a sunflower's spiral so that thin walls run between them in every direction.
fn sieve() -> Vec<Ellipsoid> {
    let holes = (0..22).map(|index| {
        let (sin, cos) = (2.4 * f64::from(index)).sin_cos();
        let distance = 4.6 * (f64::from(index) + 0.5).sqrt();
        Ellipsoid::disc([distance * cos, distance * sin], 3.3, -1.0)
    });
    holes.chain([Ellipsoid::disc([0.0; 2], 28.0, 1.0)]).collect()
}

#[test]
fn from_thirty_degrees_it_finds_the_walls_between_close_holes() {
    let geometry = fine_scan_of_thirty_degrees();
    let image = solve(&geometry, &measured(&sieve(), &geometry), Shape::Circle, &[]).unwrap().0;
    let score = matthews(&image, &sieve(), geometry.grid());
    println!("Matthews' correlation with the sieve: {score:.3}");
    // Without the search, the holes run together and the score is 0.89.
    assert!(score > 0.92);
}

#[test]
fn it_builds_no_wall_in_a_wide_hole() {
    let geometry = fine_scan_of_thirty_degrees();
    let parts = [PLATE[0], Ellipsoid::disc([7.0, 3.0], 15.0, -1.0)];
    let (image, summary) = solve(&geometry, &measured(&parts, &geometry), Shape::Circle, &[]).unwrap();
    let densest = near(geometry.grid(), &image, [7.0, 3.0, 0.0], 12.0).into_iter().fold(0.0, f64::max);
    assert!(densest < 0.1 * summary.number("material").unwrap(), "{densest}");
    assert!(matthews(&image, &parts, geometry.grid()) > 0.97);
}

#[test]
fn the_search_for_walls_takes_a_cone_on_any_threads_and_in_any_units() {
    let solve_in = |unit: f64, gain: f32, executor: Executor| {
        let cone = Beam::Cone { sod: 200.0 * unit, sdd: 300.0 * unit };
        let detector = Detector::new([120, 2], [0.9 * unit; 2]).unwrap();
        let grid = Grid::new([104, 100, 2], [0.6 * unit; 3]).unwrap();
        let geometry = Geometry::new(cone, detector, grid, Angles::even_degrees(20.0, 2.0, 21)).unwrap();
        let plate = Phantom::new(&PLATE).unwrap().scaled(unit, 0.03 / unit).unwrap();
        let data = Vec::from_iter(exact::<f32>(&plate, &geometry, 3).iter().map(|b| b * gain));
        let mut settings = Settings::default();
        settings.shape = Shape::Circle;
        settings.iterations = Some(400);
        let image = reconstruct_to_vec(Method::Discrete, &geometry, &settings, &data, executor).unwrap().0;
        Vec::from_iter(image.iter().map(|x| x * unit as f32 / gain))
    };
    let image = solve_in(1.0, 1.0, serial());
    let score = matthews(&image, &PLATE, &Grid::new([104, 100, 2], [0.6; 3]).unwrap());
    assert!(score > 0.95, "{score}");
    assert_eq!(image, solve_in(1.0, 1.0, Executor::threads(3)));
    let error = compare(&solve_in(1e-3, 1e6, serial()), &image).relative_error();
    assert!(error < 0.02, "{error}");
}

#[test]
fn from_nine_views_of_any_shape_it_undoes_the_cupping() {
    let (geometry, parts) =
        (scan(Angles::full_turn(9)), [Ellipsoid::ellipse([0.0; 2], [29.0, 21.0], 1.0), PLATE[1], PLATE[2]]);
    let (image, summary) = solve(&geometry, &measured(&parts, &geometry), Shape::Free, &[]).unwrap();
    let levels = [[0.0, -4.0, 0.0], [-24.0, 0.0, 0.0]]
        .map(|at| mean(&near(geometry.grid(), &image, at, 3.0)) / summary.number("material").unwrap());
    println!(
        "nine views: correlation {:.3}, middle and rim at {levels:.3?} of the material",
        matthews(&image, &parts, geometry.grid())
    );
    assert!(matthews(&image, &parts, geometry.grid()) > 0.98);
    assert_close(&levels, &[1.0; 2], 0.02);
    assert_refused(solve(&geometry, &measured(&parts, &geometry), Shape::Circle, &[]), "not those of a circle");
}

#[test]
fn known_materials_come_out_at_their_levels_in_a_cone() {
    let (detector, grid) = (Detector::new([48, 40], [1.5; 2]).unwrap(), Grid::new([40, 40, 28], [1.0; 3]).unwrap());
    let geometry =
        Geometry::new(Beam::Cone { sod: 120.0, sdd: 180.0 }, detector, grid, Angles::even_degrees(0.0, 7.0, 9))
            .unwrap();
    let parts =
        [Ellipsoid::new([0.0; 3], [15.0, 17.0, 11.0], 0.02), Ellipsoid::new([3.0, 4.0, 1.0], [6.0, 5.0, 5.0], 0.03)];
    let (data, truth) =
        (exact::<f32>(&Phantom::new(&parts).unwrap(), &geometry, 2), rasterized(&Phantom::new(&parts).unwrap(), &grid));
    let tv = reconstruct_to_vec(Method::Tv, &geometry, &Settings::default(), &data, serial()).unwrap().0;
    let image = solve(&geometry, &data, Shape::Free, &[0.02, 0.05]).unwrap().0;
    let wrong = |image: &[f32]| {
        let class = |x: &f32| usize::from(*x > 0.01) + usize::from(*x > 0.035);
        image.iter().zip(&truth).filter(|(x, truth)| class(x) != class(truth)).count()
    };
    println!("voxels of the wrong material: {}, and {} by TV", wrong(&image), wrong(&tv));
    assert!(2 * wrong(&image) < wrong(&tv));
    assert_close(
        &[[3.0, 4.0, 1.0], [-7.0, -6.0, 0.0]].map(|at| mean(&near(&grid, &image, at, 3.0))),
        &[0.05, 0.02],
        5e-4,
    );
    assert_refused(solve(&geometry, &data, Shape::Free, &[0.05, 0.02]), "above the one before");
}

#[test]
fn what_the_data_cannot_tell_is_not_guessed() {
    let geometry = scan(Angles::half_turn(8));
    assert_eq!(air_mode(&[3.0_f32, 2.5, 2.8], None), Ok(0.0));
    // Face on, a thin plate is fainter than 5% of its edge.
    assert_close(&[air_mode(&[[0.1_f32; 40].as_slice(), &[3.0; 90], &[100.0]].concat(), None).unwrap()], &[0.1], 1e-6);
    assert_refused(fit_cylinder(&geometry, &vec![1.0_f32; 880], None), "too few views");
    assert_refused(solve(&geometry, &vec![0.0; 880], Shape::Circle, &[]), "too few views");
}
