//! `mbir` on simulated scans with the flaws of real ones.

use raysum::Executor;
use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
use raysum::phantom::{Ellipsoid, Phantom, to_poisson_counts};
use raysum::recipe::{Method, Settings, Summary, reconstruct_to_vec};

use crate::support::*;

const COLS: usize = 128;

fn scan(views: usize) -> Geometry<'static> {
    slice(Beam::Parallel, (COLS, 1.0), (COLS, 1.0), Angles::half_turn(views))
}

fn ball(centre: [f64; 3], radius: f64, density: f64) -> Ellipsoid {
    Ellipsoid::new(centre, [radius; 3], density)
}

/// A disc of attenuation 0.02 with pores and inclusions round its rim. It is uniform within 25 of its centre.
fn plate() -> Vec<Ellipsoid> {
    let feature = |number: usize| {
        let (sin, cos) = (0.7 * number as f64).sin_cos();
        ball([38.0 * cos, 38.0 * sin, 0.0], 2.0 + (number % 4) as f64 * 2.0, [-0.02, 0.015][number % 2])
    };
    [ball([0.0; 3], 52.0, 0.02)].into_iter().chain((0..9).map(feature)).collect()
}

fn solve(method: Method, geometry: &Geometry, data: &[f64]) -> (Vec<f64>, Summary) {
    reconstruct_to_vec(method, geometry, &Settings::default(), data, serial()).unwrap()
}

fn error(image: &[f64], parts: &[Ellipsoid], geometry: &Geometry) -> f64 {
    compare(image, &rasterized(&Phantom::new(parts).unwrap(), geometry.grid())).relative_error()
}

/// The largest departure from 0.02 in the plate's uniform middle, as a share of it.
fn false_structure(image: &[f64], geometry: &Geometry) -> f64 {
    deviation(&near(geometry.grid(), image, [0.0; 3], 24.0), 0.02)
}

#[test]
fn it_is_nearer_the_truth_than_tv_from_few_views_and_at_low_dose() {
    for (views, noise) in [(20, 0.01), (150, 0.08)] {
        let geometry = scan(views);
        let data = with_white_noise(&exact_of(&plate(), &geometry), noise, 1);
        let [tv, mbir] =
            [Method::Tv, Method::Mbir].map(|own| error(&solve(own, &geometry, &data).0, &plate(), &geometry));
        assert!(mbir < 0.85 * tv, "{views} views: {mbir} beside {tv}");
    }
}

#[test]
fn a_cone_is_better_than_by_tv_and_the_same_on_any_number_of_threads() {
    let detector = Detector::new([48, 40], [1.5, 1.5]).unwrap();
    let grid = Grid::new([40, 36, 32], [1.0; 3]).unwrap();
    let geometry = Geometry::new(Beam::Cone { sod: 120.0, sdd: 180.0 }, detector, grid, Angles::full_turn(15)).unwrap();
    let parts = [ball([0.0; 3], 14.0, 0.02), ball([5.0, -3.0, 4.0], 4.0, -0.02), ball([-5.0, 4.0, -4.0], 3.0, 0.02)];
    let data = with_white_noise(&exact_of(&parts, &geometry), 0.01, 2);
    let (image, _) = solve(Method::Mbir, &geometry, &data);
    let tv = error(&solve(Method::Tv, &geometry, &data).0, &parts, &geometry);
    assert!(error(&image, &parts, &geometry) < 0.85 * tv);
    let threaded = reconstruct_to_vec(Method::Mbir, &geometry, &Settings::default(), &data, Executor::threads(3));
    assert_eq!(threaded.unwrap().0, image);
}

#[test]
fn three_counts_a_ray_give_the_right_grey_level() {
    let geometry = scan(400);
    let photons = 24.0;
    let mut counts: Vec<f64> = exact_of(&[ball([0.0; 3], 52.0, 0.02)], &geometry);
    to_poisson_counts(&mut counts, photons, 5).unwrap();
    counts.iter_mut().for_each(|count| *count = count.max(0.5));
    let data = Vec::from_iter(counts.iter().map(|count| (photons / count).ln()));
    let bias = |are_counts: bool| {
        let mut settings = Settings::default();
        settings.weights = Some(&counts[..]);
        settings.weights_are_counts = are_counts;
        let (image, _) = reconstruct_to_vec(Method::Mbir, &geometry, &settings, &data, serial()).unwrap();
        mean(&near(geometry.grid(), &image, [0.0; 3], 40.0)) / 0.02 - 1.0
    };
    assert!(bias(true).abs() < 0.02, "{}", bias(true));
    // Weighted by its own count λ, a logarithm is about 1 / 2λ too light: 0.15 of the 2.08 through the middle.
    assert!(bias(false) < -0.05, "{}", bias(false));
}

#[test]
fn starved_rays_harm_it_less_than_tv() {
    let geometry = scan(90);
    let mut counts = Vec::from_iter(exact_of::<f64>(&plate(), &geometry).iter().map(|ray| 3.5 * ray));
    to_poisson_counts(&mut counts, 3000.0, 8).unwrap();
    assert!(counts.contains(&0.0));
    let data = Vec::from_iter(counts.iter().map(|count| (3000.0 / count.max(0.5)).ln()));
    let mut settings = Settings::default();
    settings.weights = Some(&counts[..]);
    settings.weights_are_counts = true;
    let [tv, mbir] = [Method::Tv, Method::Mbir].map(|method| {
        let (image, _) = reconstruct_to_vec(method, &geometry, &settings, &data, serial()).unwrap();
        error(&Vec::from_iter(image.iter().map(|value| value / 3.5)), &plate(), &geometry)
    });
    assert!(mbir < 0.85 * tv, "{mbir} beside {tv}");
}

#[test]
fn white_noise_is_not_taken_for_more() {
    let geometry = scan(60);
    let (_, summary) = solve(Method::Mbir, &geometry, &with_white_noise(&exact_of(&plate(), &geometry), 0.04, 3));
    assert!((summary.number("ray_error").unwrap() / 0.04 - 1.0).abs() < 0.2);
    assert!(summary.number("edge_error").unwrap() < 0.1);
}

#[test]
fn noise_that_a_scintillator_has_blurred_leaves_no_specks() {
    let geometry = scan(60);
    let white = with_white_noise(&exact_of(&plate(), &geometry), 0.04, 3);
    // The kernel (0.15, 0.7, 0.15) passes 0.88 of the noise at middle frequencies, and only 0.4 at the highest.
    let at = |ray: usize| white.get(ray).copied().unwrap_or_default();
    let data =
        Vec::from_iter((0..white.len()).map(|ray| 0.7 * at(ray) + 0.15 * (at(ray.wrapping_sub(1)) + at(ray + 1))));
    let (image, summary) = solve(Method::Mbir, &geometry, &data);
    assert!((summary.number("ray_error").unwrap() / (0.88 * 0.04) - 1.0).abs() < 0.2, "{summary:?}");
    assert!(false_structure(&image, &geometry) < 0.1);
}

#[test]
fn line_integrals_that_are_noisier_in_the_middle_leave_no_specks() {
    let geometry = scan(60);
    let mut data: Vec<f64> = exact_of(&plate(), &geometry);
    raysum::phantom::add_poisson_noise(&mut data, 3000.0, 4).unwrap();
    let (image, _) = solve(Method::Mbir, &geometry, &data);
    assert!(false_structure(&image, &geometry) < 0.1);

    // A mask that leaves no ray out changes nothing.
    let ones = vec![1.0; data.len()];
    let mut settings = Settings::default();
    settings.weights = Some(&ones[..]);
    assert_close(&reconstruct_to_vec(Method::Mbir, &geometry, &settings, &data, serial()).unwrap().0, &image, 1e-9);
}

#[test]
fn views_that_jitter_draw_no_false_cracks() {
    let geometry = scan(30);
    let shifts = with_white_noise(&[0.0; 30], 0.4, 6);
    let view = |(number, shift): (usize, &f64)| {
        let angle = [number as f64 * std::f64::consts::PI / 30.0];
        let detector = Detector::line(COLS, 1.0).unwrap().with_center(63.5 + shift).unwrap();
        exact_of::<f64>(
            &plate(),
            &Geometry::new(Beam::Parallel, detector, *geometry.grid(), Angles::radians(&angle)).unwrap(),
        )
    };
    let data = with_white_noise(&Vec::from_iter(shifts.iter().enumerate().flat_map(view)), 0.005, 7);
    let (image, summary) = solve(Method::Mbir, &geometry, &data);
    assert!((0.1..0.6).contains(&summary.number("edge_error").unwrap()), "{summary:?}");
    assert!(false_structure(&image, &geometry) < 0.1);
}
