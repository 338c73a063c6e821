//! What the sweep cannot see of the iterative proxes: their single iterations, their gaps and their storage.

use raysum::function::{Function, KullbackLeibler, Tikhonov};
use raysum::operator::{Dense, Diagonal, Gradient};
use raysum::prox::*;
use raysum::{Result, Workspace};

use crate::support::*;

const N: usize = 7;

type Vector = [f64; N];

fn each(element: impl FnMut(usize) -> f64) -> Vector {
    std::array::from_fn(element)
}

fn sum(term: impl FnMut(usize) -> f64) -> f64 {
    each(term).iter().sum()
}

fn between(low: f64, high: f64, seed: u64) -> Vector {
    random(N, low, high, seed).try_into().unwrap()
}

fn room<'a>(len: usize) -> Workspace<'a, f64> {
    Workspace::new(vec![f64::NAN; len].leak(), serial())
}

fn apply(g: &mut dyn Prox<f64>, step: Step<f64>, v: &[f64]) -> Vec<f64> {
    let mut x = v.to_vec();
    g.prox(step, &mut x, room(g.scratch_len(v.len(), serial()))).unwrap();
    x
}

fn value(g: &dyn Function<f64>, x: &[f64]) -> f64 {
    g.value(x, room(g.scratch_len(x.len(), serial()))).unwrap()
}

/// Steps on a dual from `p`, if `is_accelerated` with the momentum `k / (k + 3)` and with restarts.
fn ascend(mut p: Vector, iterations: usize, is_accelerated: bool, step: impl Fn(Vector) -> Vector) -> Vector {
    let (mut ahead, mut k) = (p, 0.0);
    for _ in 0..iterations {
        let new = step(ahead);
        let is_against = sum(|i| (ahead[i] - new[i]) * (new[i] - p[i])) > 0.0;
        (ahead, p) = (each(|i| new[i] + k / (k + 3.0) * (new[i] - p[i])), new);
        k = if is_against || !is_accelerated { 0.0 } else { k + 1.0 };
    }
    p
}

#[test]
fn a_composed_prox_ascends_its_dual_from_the_last_call() {
    let (mut k, v, weight) = (between(0.3, 1.5, 1), between(-2.0, 2.0, 2), 0.8);
    k[0] = 2.0;
    let (operator, mut p) = (Diagonal::new(&k).unwrap(), [0.0; N]);
    let composed = Composed::new(operator, Tikhonov::new(weight).unwrap(), &mut room(99)).unwrap();
    let mut composed = composed.with_iterations(7).with_tolerance(0.0).unwrap();
    // The last step differs so much that the dual starts afresh.
    for (t, is_warm) in [(3.0, false), (1.5, true), (40.0, false)] {
        let (primal, sigma) = (|p: Vector| each(|i| v[i] - t * k[i] * p[i]), 1.0 / (4.0 * t));
        let step = |p: Vector| each(|i| (p[i] + sigma * k[i] * primal(p)[i]) / (1.0 + sigma / weight));
        p = ascend(if is_warm { p } else { [0.0; N] }, 7, true, step);
        assert_close(&apply(&mut composed, Step::new(t), &v), &primal(p), 1e-12);
        // h(Kx) + h*(p) − ⟨p, Kx⟩.
        assert_close(
            &[composed.gap()],
            &[sum(|i| (weight * k[i] * primal(p)[i] - p[i]).powi(2)) / (2.0 * weight)],
            1e-12,
        );
    }
    let mut bounded = composed.with_bounds(Bounds::NON_NEGATIVE);
    assert_close(&[value(&bounded, &[1.0; N])], &[0.4 * sum(|i| k[i] * k[i])], 1e-12);
    assert_eq!(value(&bounded, &[-1.0; N]), f64::INFINITY);
    assert!(apply(&mut bounded, Step::new(1.0), &v).iter().all(|&x| x >= 0.0));
}

#[test]
fn a_composed_prox_stops_at_its_tolerance_at_any_scale() {
    let (k, v) = (between(0.3, 1.5, 1), between(-2.0, 2.0, 2));
    for scale in [1e-6, 1.0, 1e6] {
        let composed = Composed::new(Diagonal::new(&k).unwrap(), Tikhonov::new(0.8).unwrap(), &mut room(99)).unwrap();
        let x = apply(&mut composed.with_tolerance(1e-3).unwrap(), Step::new(3.0), &v.map(|v| scale * v));
        let error = compare(&x, &each(|i| scale * v[i] / (1.0 + 2.4 * k[i] * k[i]))).relative_error();
        assert!((1e-5..5e-3).contains(&error), "{error}");
    }
}

#[test]
fn the_tv_prox_of_a_row_ascends_its_dual_from_the_last_call() {
    let (gradient, v, scaling, weight) =
        (Gradient::new([N]).unwrap(), between(-2.0, 2.0, 3), between(0.3, 2.0, 4), 0.6);
    let difference = |x: Vector| each(|i| x[(i + 1).min(N - 1)] - x[i]);
    for (is_accelerated, is_scaled) in [(false, false), (false, true), (true, false), (true, true)] {
        let work = &mut room(99);
        let tv =
            if is_accelerated { Tv::converging(gradient, weight, 0.0, work) } else { Tv::new(gradient, weight, work) };
        let (mut tv, mut p, s) = (tv.unwrap().with_iterations(6), [0.0; N], if is_scaled { scaling } else { [1.0; N] });
        for t in [3.0, 2.0] {
            let primal = |p: Vector| each(|i| v[i] - weight * t * s[i] * (if i > 0 { p[i - 1] } else { 0.0 } - p[i]));
            let length = if is_accelerated { 1.0 } else { 1.9 } / (weight * t * gradient.norm_squared_bound());
            p = ascend(p, 6, is_accelerated, |p| {
                each(|i| (p[i] + length / s[i].max(s[(i + 1).min(N - 1)]) * difference(primal(p))[i]).clamp(-1.0, 1.0))
            });
            let (step, d) = (Step::new(t).with_scaling(is_scaled.then_some(&scaling[..])), difference(primal(p)));
            assert_close(&apply(&mut tv, step, &v), &primal(p), 1e-12);
            assert_close(&[tv.gap()], &[weight * sum(|i| d[i].abs() - p[i] * d[i])], 1e-12);
        }
    }
}

#[test]
fn the_tv_prox_stops_at_its_tolerance_at_any_scale() {
    let (gradient, v) = (Gradient::new([20, 20]).unwrap(), random::<f64>(400, 0.0, 1.0, 5));
    for (scale, t) in [(1.0, 1.0), (1e-5, 1e3), (1e5, 1e-3)] {
        let (mut tv, v) = (
            Tv::converging(gradient, 0.3 * scale / t, 1e-5, &mut room(1600)).unwrap(),
            Vec::from_iter(v.iter().map(|v| scale * v)),
        );
        let x = apply(&mut tv, Step::new(t), &v);
        let share = tv.gap() / (value(&tv, &x) + 200.0 * compare(&x, &v).rmse().powi(2) / t);
        assert!((2e-6..=1e-5).contains(&share), "{share}");
    }
}

#[test]
fn the_ellipsoid_states_its_gap_and_its_surface() {
    let (a, b, q, radius) = (between(0.3, 3.0, 1), between(-1.0, 1.0, 2), between(2.0, 3.0, 3), 0.5);
    let operator = Diagonal::new(&a).unwrap();
    let set = || DataEllipsoid::new(&operator, &b, radius, &mut room(N)).unwrap().with_tolerance(1e-3).unwrap();
    let mut short = set().with_iterations(2);
    let x = apply(&mut short, Step::new(4.0), &q);
    let w = each(|i| (q[i] - x[i]) / a[i]);
    let length = sum(|i| w[i] * w[i]).sqrt();
    let apart = sum(|i| (a[i] * x[i] - b[i] - radius * w[i] / length).powi(2)).sqrt();
    assert_close(&[short.gap()], &[length * apart / 4.0], 1e-12);

    let at = |share: f64| each(|i| (b[i] + f64::from(i == 0) * share * radius) / a[i]);
    assert_eq!([1.0019, 1.0021].map(|share| value(&set(), &at(share))), [0.0, f64::INFINITY]);
    assert_eq!(apply(&mut set(), Step::new(1.0), &at(1.0009)), at(1.0009));
    assert_close(&apply(&mut set(), Step::new(1.0), &at(1.0011)), &at(1.0), 1e-12);

    // Conjugate gradients need about one iteration for each unknown, and a second call almost none.
    let exact = apply(&mut set().with_tolerance(1e-12).unwrap(), Step::new(1.0), &q);
    assert_close(&apply(&mut set().with_iterations(2 * N), Step::new(1.0), &q), &exact, 2e-3);
    let mut warm = set();
    apply(&mut warm, Step::new(1.0), &q);
    assert_close(&apply(&mut warm.with_iterations(2), Step::new(1.0), &q), &exact, 2e-3);
}

#[test]
fn the_printed_descent_takes_fluxes_midway_between_pixels() {
    let (spacing, v, t) = ([0.8, 1.3], random::<f64>(12, 0.0, 1.0, 1), 1e-3);
    let gradient = Gradient::new([3, 4]).unwrap().with_spacing([1.0, spacing[0], spacing[1]]).unwrap();
    let at = |r: i32, c: i32| if (0..3).contains(&r) && (0..4).contains(&c) { v[(4 * r + c) as usize] } else { 0.0 };
    let flux = |r: i32, c: i32, axis: usize| {
        let [down, right] = [[1, 0], [0, 1]][axis];
        let normal = (at(r + down, c + right) - at(r, c)) / spacing[axis];
        let middle =
            |by: i32| (at(r + by * right, c + by * down) + at(r + by * right + down, c + by * down + right)) / 2.0;
        let tangents = [-1, 1].map(|by| ((middle(by) - middle(0)) / spacing[1 - axis]).powi(2));
        normal / (normal * normal + mean(&tangents) + 0.04).sqrt()
    };
    let expected = (0..12).map(|j| {
        let (r, c) = (j / 4, j % 4);
        let outflow =
            (flux(r, c, 0) - flux(r - 1, c, 0)) / spacing[0] + (flux(r, c, 1) - flux(r, c - 1, 1)) / spacing[1];
        (at(r, c) + t * 0.7 * outflow).max(0.0)
    });
    let descent = TvDescent::new(gradient, 0.7, 0.2).unwrap().with_iterations(1);
    assert_close(&apply(&mut descent.with_half_point_stencil(), Step::new(t), &v), &Vec::from_iter(expected), 1e-12);

    // One step of 0.15 between two pixels, with a smoothing of 0.2.
    let pair = TvDescent::new(Gradient::new([2]).unwrap(), 0.7, 0.2).unwrap();
    assert_close(&[value(&pair, &[1.0, 1.15]) - value(&pair, &[1.0, 1.0])], &[0.7 * 0.05], 1e-12);
    assert_eq!([value(&pair, &[-1.0, 1.0]), Prox::<f64>::gap(&pair)], [f64::INFINITY; 2]);
    // Both move by the root of d = 0.7 (0.5 − 2d) / hypot(0.5 − 2d, 0.2), which bisection finds.
    let halve = |[low, high]: [f64; 2], _| {
        let d = (low + high) / 2.0;
        if d > 0.7 * (0.5 - 2.0 * d) / (0.5 - 2.0 * d).hypot(0.2) { [low, d] } else { [d, high] }
    };
    let d = (0..50).fold([0.0, 0.25], halve)[0];
    assert_close(
        &apply(&mut pair.with_tolerance(0.0).unwrap(), Step::new(1.0), &[1.0, 1.5]),
        &[1.0 + d, 1.5 - d],
        1e-7,
    );
}

#[test]
fn a_set_ends_where_it_says() {
    let bounds = Bounds::new(-2.0, 3.0).unwrap();
    let sets: [(&dyn Function<f64>, [f64; 2]); 5] = [
        (&bounds, [3.0, 1.0]),
        (&L1Ball::new(7e3).unwrap(), [3e3, -4e3]),
        (&L2Ball::new(5e-3).unwrap(), [3e-3, -4e-3]),
        (&Budget::at_most(bounds, 3.0).unwrap(), [1.0, 2.0]),
        (&Budget::exactly(bounds, -3.0).unwrap().with_costs(&[1.0, -2.0]).unwrap(), [1.0, 2.0]),
    ];
    for (set, edge) in sets {
        let beyond = |share: f64| value(set, &edge.map(|x| x * (1.0 + share)));
        assert_eq!([0.0, 2.0 * f64::EPSILON, 1e-12].map(beyond), [0.0, 0.0, f64::INFINITY], "{edge:?}");
    }
}

#[test]
fn each_keeps_the_storage_that_it_states() {
    let gradient = Gradient::new([3, 4]).unwrap();
    let kept = |make: &dyn Fn(&mut Workspace<f64>) -> Result<()>| {
        let mut work = room(999);
        make(&mut work).map(|()| 999 - work.available()).unwrap()
    };
    assert_eq!(kept(&|work| Tv::new(gradient, 1.0, work).map(drop)), Tv::<f64>::storage_len(&gradient));
    assert_eq!(kept(&|work| TvBall::of_radius(gradient, 1.0, work).map(drop)), TvBall::<f64>::storage_len(&gradient));
}

#[test]
fn what_has_no_answer_is_an_error() {
    assert_refused(Conjugate::new(&mut L1::new(1.0).unwrap()).value(&[0.5], room(9)), "a conjugate's value");
    // No x has (x, x) within 0.1 of (0, 1).
    let a = Dense::new([2, 1], &[1.0, 1.0]).unwrap();
    let set = DataEllipsoid::new(&a, &[0.0, 1.0], 0.1, &mut room(2)).unwrap();
    assert_refused(set.with_iterations(200).prox(Step::new(1.0), &mut [3.0], room(99)), "no image fits the data");
}

#[test]
fn a_metric_that_is_an_operator_is_refused_with_bounds_and_with_a_scaled_step() {
    let (metric, gradient) = (Diagonal::new(&[1.0; N]).unwrap(), Gradient::new([N]).unwrap());
    for (bounds, step) in [(Bounds::NON_NEGATIVE, Step::new(1.0)), (Bounds::NONE, Step::scaled(1.0, &[2.0; N]))] {
        let g = Composed::new(gradient, L1::new(1.0).unwrap(), &mut room(99)).unwrap().with_metric(&metric, 1.0);
        assert_refused(g.unwrap().with_bounds(bounds).prox(step, &mut [1.0; N], room(99)), "neither bounds nor");
    }
}

#[test]
fn the_prox_of_kullback_leibler_keeps_its_digits_far_from_the_data() {
    // The root of m² − (v − 1) m − 1 is about 1 / (1 − v) far below, and v − 1 far above.
    let found = apply(&mut KullbackLeibler::new(&[1.0; 2], 0.0).unwrap(), Step::new(1.0), &[1.0 - 1e9, 1.0 + 1e9]);
    assert_close(&[found[0] * 1e9, found[1] / 1e9], &[1.0; 2], 1e-12);
}

#[test]
fn a_ball_of_no_radius_gives_its_centre_in_any_metric() {
    let mut point = L2Ball::around(&[1.0, 2.0], 0.0).unwrap();
    assert_eq!(apply(&mut point, Step::scaled(1.0, &[0.5, 3.0]), &[7.0, -7.0]), [1.0, 2.0]);
}

#[test]
fn a_large_background_neither_cancels_nor_overflows_the_poisson_prox() {
    // The slope 1 − b / (x + background) tends to 1, so the prox tends to v − t.
    for background in [1e9, 1e18, 1e30] {
        let (mut fit, mut x) = (KullbackLeibler::new(&[2.0_f32, 0.0], background).unwrap(), [3.25, 0.5]);
        fit.prox(Step::new(1.5), &mut x, Workspace::new(&mut [], serial())).unwrap();
        assert!((x[0] - 1.75).abs() < 1e-6 && x[1] == -1.0, "{background}: {x:?}");
    }
}

#[test]
fn a_projection_does_not_depend_on_the_length_of_the_step() {
    let sets: [(&mut dyn Prox<f32>, [f32; 2]); 3] = [
        (&mut Budget::exactly(Bounds::NONE, 10.0).unwrap(), [0.0, 10.0]),
        (&mut L2Ball::around(&[0.0; 2], 5.0).unwrap(), [3.0, 4.0]),
        (&mut L1Ball::new(20.0).unwrap(), [5.0, 15.0]),
    ];
    for (set, [first, second]) in sets {
        for length in [3e-39, 1.0, 1e38] {
            let mut x = [30.0, 40.0];
            set.prox(Step::new(length), &mut x, Workspace::new(&mut [], serial())).unwrap();
            assert!((x[0] - first).abs() < 1e-4 && (x[1] - second).abs() < 1e-4, "{length}: {x:?}");
        }
    }
}
