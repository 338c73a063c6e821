//! What holds of every recipe.

use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
use raysum::phantom::{Ellipsoid, Phantom, add_poisson_noise, to_poisson_counts};
use raysum::recipe::{Method, Misfit, Reconstructor, Settings, reconstruct_to_vec};
use raysum::sinogram::{count_weights, to_line_integrals};
use raysum::solver::{Reason, unobserved};

use crate::support::*;

/// Those for any object, which leaves `discrete` out too.
fn iterative() -> impl Iterator<Item = Method> {
    Method::ALL.iter().copied().filter(|method| ![Method::Fbp, Method::Discrete].contains(method))
}

fn image(method: Method, geometry: &Geometry, weights: Option<&[f32]>, data: &[f32]) -> Vec<f32> {
    let mut settings = Settings::default();
    settings.weights = weights;
    reconstruct_to_vec(method, geometry, &settings, data, serial()).unwrap().0
}

/// A scan of the head in units of `unit`, with this attenuation per voxel of skull: line integrals, weights and the truth.
fn head(views: usize, unit: f64, density: f64, photons: f32) -> (Geometry<'static>, [Vec<f32>; 3]) {
    let geometry = slice(
        Beam::Fan { sod: 200.0 * unit, sdd: 300.0 * unit },
        (72, 1.5 * unit),
        (64, unit),
        Angles::full_turn(views),
    );
    let phantom = Phantom::shepp_logan_2d().scaled(32.0 * unit, density / unit).unwrap();
    let (mut data, mut weights) = (exact(&phantom, &geometry, 3), vec![0.0; geometry.ray_count()]);
    to_poisson_counts(&mut data, photons.into(), 1).unwrap();
    count_weights([72, 1], &[photons], &[0.0], &data, &mut weights).unwrap();
    to_line_integrals([72, 1], &[photons], &[0.0], 1e-6, &mut data, serial()).unwrap();
    (geometry, [data, weights, rasterized(&phantom, geometry.grid())])
}

#[test]
fn a_method_chosen_at_compile_time_gives_the_same_image() {
    const FBP: Reconstructor<f32> = Reconstructor::new(Method::Fbp);
    const TV: Reconstructor<f32> = Reconstructor::new(Method::Tv);
    let (geometry, [data, ..]) = head(21, 1.0, 0.1, 1e5);
    let settings = Settings::default();
    for (method, reconstructor) in [(Method::Fbp, FBP), (Method::Tv, TV)] {
        let len = reconstructor.workspace_len(&geometry, &settings, serial()).unwrap();
        let mut volume = vec![f32::NAN; geometry.grid().voxel_count()];
        with_work(len, serial(), |work| {
            reconstructor.reconstruct(&geometry, &settings, &data, &mut volume, work, &mut unobserved).unwrap()
        });
        assert_eq!(volume, image(method, &geometry, None, &data), "{method:?}");
    }
}

#[test]
fn every_recipe_beats_fbp_from_few_views_whatever_the_units() {
    let (geometry, [data, _, truth]) = head(21, 1.0, 0.1, 1e5);
    let error = |image: &[f32]| compare(image, &truth).relative_error();
    for method in iterative() {
        let plain = image(method, &geometry, None, &data);
        assert!(
            error(&plain) < 0.95 * error(&image(Method::Fbp, &geometry, None, &data)),
            "{method:?}: {}",
            error(&plain)
        );
        for (unit, gain) in [(1e-3, 1e-12), (50.0, 1e12)] {
            let scaled: Vec<f32> = data.iter().map(|b| b * gain).collect();
            let restored: Vec<f32> = image(method, &head(21, unit, 0.1, 1e5).0, None, &scaled)
                .iter()
                .map(|x| x * unit as f32 / gain)
                .collect();
            assert!(compare(&restored, &plain).relative_error() < 0.01, "{method:?} with unit {unit} and gain {gain}");
        }
    }
}

#[test]
fn counts_as_weights_help_where_rays_are_starved() {
    let (geometry, [data, weights, truth]) = head(90, 1.0, 0.6, 3000.0);
    assert!(weights.contains(&0.0));
    // `mbir` infers weights where it is given none. Its own tests give it counts.
    for method in iterative().filter(|&method| method != Method::Mbir) {
        let [plain, weighted] = [None, Some(&weights[..])]
            .map(|weights| compare(&image(method, &geometry, weights, &data), &truth).relative_error());
        assert!(weighted < plain, "{method:?}: {weighted} weighted and {plain} not");
    }
}

#[test]
fn a_ray_of_weight_zero_is_left_out() {
    let (geometry, [mut data, _, truth]) = head(40, 1.0, 0.1, 1e5);
    let weights: Vec<f32> = (0..data.len()).map(|ray| f32::from(ray % 72 != 20)).collect();
    data.iter_mut().skip(20).step_by(72).for_each(|dead| *dead = 0.0);
    for method in iterative() {
        let [plain, masked] = [None, Some(&weights[..])]
            .map(|weights| compare(&image(method, &geometry, weights, &data), &truth).relative_error());
        assert!(masked < 0.8 * plain, "{method:?}: {masked} masked and {plain} not");
    }
}

#[test]
fn cgls_stops_near_its_best_where_the_noise_estimate_misses_the_errors() {
    let (geometry, [mut data, _, truth]) = head(30, 1.0, 0.1, 1e5);
    // A flickering source: smooth along each row, and no image explains it.
    for (view, offset) in data.chunks_mut(72).zip(random::<f32>(30, -0.1, 0.1, 1)) {
        view.iter_mut().for_each(|ray| *ray += offset);
    }
    let error = |iterations| {
        let mut settings = Settings::default();
        settings.iterations = iterations;
        let image = reconstruct_to_vec(Method::Cgls, &geometry, &settings, &data, serial()).unwrap().0;
        compare(&image, &truth).relative_error()
    };
    let best = (1..=20).map(|n| error(Some(5 * n))).fold(f64::INFINITY, f64::min);
    assert!(error(None) < 1.1 * best, "{} beside {best}", error(None));
}

/// The methods that share an objective.
const TWINS: [&[Method]; 2] = [
    &[Method::Tv, Method::Fista, Method::Vmila, Method::Fpgm, Method::SplitBregman],
    &[Method::GpBb, Method::Gpsr, Method::Sgp, Method::Sfbem],
];

#[test]
fn recipes_with_one_objective_reach_the_same_image() {
    let ((geometry, [data, weights, _]), mut settings) = (head(15, 1.0, 0.1, 1e4), Settings::default());
    settings.weights = Some(&weights[..]);
    // `gp-bb` is the slowest of its twins, and still 2e-3 from their image after 1500 iterations.
    for (twins, iterations, most) in [(TWINS[0], 1500, 2e-3), (TWINS[1], 6000, 2e-4)] {
        settings.iterations = Some(iterations);
        let image = |method| reconstruct_to_vec(method, &geometry, &settings, &data, serial()).unwrap().0;
        let first = image(twins[0]);
        for &method in &twins[1..] {
            let difference = compare(&image(method), &first).relative_error();
            assert!(difference < most, "{method:?}: {difference}");
        }
    }
}

#[test]
fn clark_stops_near_its_limit_on_every_instruction_set() {
    let ((geometry, [data, ..]), mut long) = (head(21, 1.0, 0.1, 1e5), Settings::default());
    long.iterations = Some(2000);
    let limit = reconstruct_to_vec(Method::Clark, &geometry, &long, &data, serial()).unwrap().0;
    for executor in every_isa() {
        let image = reconstruct_to_vec(Method::Clark, &geometry, &Settings::default(), &data, executor).unwrap().0;
        let distance = compare(&image, &limit).relative_error();
        assert!(distance < 0.01, "{:?}: {distance}", executor.isa());
    }
}

#[test]
fn in_cone_beam_every_recipe_beats_fdk_and_twins_stop_near_each_other() {
    let (detector, grid) = (Detector::new([48, 40], [1.5; 2]).unwrap(), Grid::new([40, 40, 32], [1.0; 3]).unwrap());
    let geometry = Geometry::new(Beam::Cone { sod: 120.0, sdd: 180.0 }, detector, grid, Angles::full_turn(15)).unwrap();
    let parts = [
        Ellipsoid::new([0.0; 3], [13.5, 18.0, 12.5], 0.1),
        Ellipsoid::new([0.0; 3], [11.0, 15.0, 10.0], -0.06),
        Ellipsoid::new([0.0, 6.0, 3.0], [4.0, 5.0, 4.5], 0.03),
    ];
    let phantom = Phantom::new(&parts).unwrap();
    let (mut data, truth) = (exact::<f32>(&phantom, &geometry, 2), rasterized(&phantom, &grid));
    add_poisson_noise(&mut data, 1e4, 1).unwrap();
    let fdk = compare(&image(Method::Fbp, &geometry, None, &data), &truth).relative_error();
    let mut objectives = Vec::new();
    for method in iterative() {
        let (volume, summary) = reconstruct_to_vec(method, &geometry, &Settings::default(), &data, serial()).unwrap();
        let (outcome, error) = (summary.outcome().unwrap(), compare(&volume, &truth).relative_error());
        assert!(error < fdk && outcome.reason != Reason::Iterations, "{method:?}: {error} against {fdk}, {outcome:?}");
        objectives.extend(outcome.progress.objective.map(|objective| (method, objective)));
    }
    for twins in TWINS {
        let found: Vec<_> = objectives.iter().filter(|(method, _)| twins.contains(method)).collect();
        assert!(
            found.len() == twins.len() && found.iter().all(|twin| (twin.1 / found[0].1 - 1.0).abs() < 0.01),
            "{found:?}"
        );
    }
}

#[test]
fn any_recipe_can_start_from_coarser_grids() {
    let ((geometry, [data, weights, truth]), mut settings) = (head(21, 1.0, 0.1, 1e5), Settings::default());
    let fbp = compare(&image(Method::Fbp, &geometry, None, &data), &truth).relative_error();
    // 64 voxels halve only four times before they are too few.
    (settings.levels, settings.weights) = (Some(9), Some(&weights[..]));
    for method in iterative() {
        let (image, summary) = reconstruct_to_vec(method, &geometry, &settings, &data, serial()).unwrap();
        let error = compare(&image, &truth).relative_error();
        assert!(summary.number("levels") == Some(5.0) && error < fbp, "{method:?}: {error} against {fbp}, {summary:?}");
    }
    settings.levels = Some(0);
    assert_refused(reconstruct_to_vec(Method::Tv, &geometry, &settings, &data, serial()), "the number of levels");
}

#[test]
fn a_recipe_counts_the_projections_of_its_start_too() {
    let ((geometry, [data, ..]), mut settings) = (head(20, 1.0, 0.1, 1e5), Settings::default());
    settings.iterations = Some(4);
    // FISTA: FBP, three pairs for the norm, and the start's projection.
    for (method, calls) in [(Method::Art, [4.0, 4.0]), (Method::Cgls, [5.0, 5.0]), (Method::Fista, [8.0, 8.0])] {
        let last =
            reconstruct_to_vec(method, &geometry, &settings, &data, serial()).unwrap().1.outcome().unwrap().progress;
        assert_eq!([last.forward_calls, last.adjoint_calls], calls, "{method:?}");
    }
}

#[test]
fn the_l1_misfit_halves_the_error_where_one_ray_in_a_hundred_is_wild() {
    let ((geometry, [mut data, _, truth]), mut settings) = (head(60, 1.0, 0.1, 1e5), Settings::default());
    let (peak, mut random) = (data.iter().copied().fold(0.0, f32::max), raysum::num::Random::new(3));
    for _ in 0..data.len() / 100 {
        let ray = random.bits() as usize % data.len();
        data[ray] += if random.bits() & 1 == 0 { peak } else { -peak };
    }
    let mut error = |misfit, strength| {
        (settings.misfit, settings.strength) = (misfit, strength);
        let image = reconstruct_to_vec(Method::SplitBregman, &geometry, &settings, &data, serial()).unwrap().0;
        compare(&image, &truth).relative_error()
    };
    // Least squares gets the best of several weights, and ℓ1 the automatic one.
    let (squares, absolute) =
        ([1.0, 2.0, 4.0, 8.0, 16.0].map(|strength| error(Misfit::L2, strength)), error(Misfit::L1, 1.0));
    println!("error with outliers: l1 {absolute:.4}; l2 at strengths 1 to 16 {squares:.4?}");
    assert!(squares.iter().all(|&squares| absolute < 0.5 * squares));
}

#[test]
fn tpv_ends_on_its_constraint_for_any_exponent() {
    let ((geometry, [data, _, truth]), mut settings) = (head(21, 1.0, 0.1, 1e5), Settings::default());
    let fbp = compare(&image(Method::Fbp, &geometry, None, &data), &truth).relative_error();
    settings.bounds = Some(raysum::prox::Bounds::NONE);
    for p in [0.5, 1.0, 1.5, 2.0] {
        settings.exponent = Some(p);
        let (image, summary) = reconstruct_to_vec(Method::Tpv, &geometry, &settings, &data, serial()).unwrap();
        let share = summary.outcome().unwrap().progress.residual.unwrap() / summary.number("discrepancy").unwrap();
        assert!((share - 1.0).abs() < 0.05 && compare(&image, &truth).relative_error() < fbp, "p = {p}: {share}");
    }
}

#[test]
fn names_are_read_back() {
    assert!(Method::ALL.iter().all(|&method| method.name().to_uppercase().parse() == Ok(method)));
    assert_refused("svd".parse::<Method>(), "no method has this name");
}
