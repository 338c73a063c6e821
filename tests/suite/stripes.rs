//! Stripes of every kind go, and what only looks like them stays.

use raysum::Executor;
use raysum::geometry::{Angles, Beam};
use raysum::phantom::Ellipsoid;
use raysum::sinogram::StripeFilter;

use crate::support::*;

const COLS: usize = 256;
const VIEWS: usize = 160;
const CENTER: f64 = 127.5;

/// Each disc is `(centre, radius, attenuation)`. The scan has a little noise.
fn scan_over(discs: &[([f64; 2], f64, f64)], angles: Angles) -> Vec<f64> {
    let parts = Vec::from_iter(discs.iter().map(|&(center, radius, density)| Ellipsoid::disc(center, radius, density)));
    with_white_noise(&exact_of(&parts, &slice(Beam::Parallel, (COLS, 1.0), (8, 1.0), angles)), 0.002, 1)
}

fn scan(discs: &[([f64; 2], f64, f64)]) -> Vec<f64> {
    scan_over(discs, Angles::half_turn(VIEWS))
}

fn specimen() -> Vec<f64> {
    scan(&[([14.0, -18.0], 85.0, 0.008), ([50.0, 10.0], 16.0, 0.01), ([-30.0, -50.0], 12.0, -0.006)])
}

fn usual() -> StripeFilter<'static> {
    let mut filter = StripeFilter::default();
    filter.centers = &[CENTER];
    filter
}

fn attempt(filter: StripeFilter, size: [usize; 2], data: &[f64], executor: Executor) -> raysum::Result<Vec<f64>> {
    let mut data = data.to_vec();
    with_work(StripeFilter::scratch_len(size[0], executor), executor, |work| filter.apply(size, &mut data, work))?;
    Ok(data)
}

fn filtered(filter: StripeFilter, data: &[f64]) -> Vec<f64> {
    attempt(filter, [COLS, 1], data, serial()).unwrap()
}

/// The norm of the differences between neighbouring columns of `a - b`, which weighs an error much as the ramp filter does.
fn roughness(a: &[f64], b: &[f64]) -> f64 {
    let error = Vec::from_iter(a.iter().zip(b).map(|(a, b)| a - b));
    error.chunks(COLS).flat_map(|view| view.windows(2)).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f64>().sqrt()
}

/// The share that is left of an error, which is a function of the view, the column and the true line integral.
fn share_left(filter: StripeFilter, error: impl Fn(usize, usize, f64) -> f64) -> f64 {
    let clean = specimen();
    let striped = Vec::from_iter(clean.iter().enumerate().map(|(ray, &p)| p + error(ray / COLS, ray % COLS, p)));
    roughness(&filtered(filter, &striped), &clean) / roughness(&striped, &clean)
}

#[track_caller]
fn assert_removed(most_left: f64, error: impl Fn(usize, usize, f64) -> f64) {
    let left = share_left(usual(), error);
    assert!(left < most_left, "{left} is left");
}

#[test]
fn narrow_and_broad_stripes_go() {
    for width in [1, 2, 3, 8, 24] {
        assert_removed(0.15, |_, col, _| if (60..60 + width).contains(&col) { 0.05 } else { 0.0 });
    }
    assert_removed(0.3, |_, col, _| -0.2 * (-0.5 * ((col as f64 - 170.0) / 3.0).powi(2)).exp());
}

#[test]
fn partial_stripes_go() {
    for width in [1, 2, 6] {
        let is_struck = |view: usize, col: usize| (48..100).contains(&view) && (180..180 + width).contains(&col);
        assert_removed(0.2, |view, col, _| if is_struck(view, col) { 0.08 } else { 0.0 });
    }
    // A cell that fails only in the shadow.
    assert_removed(0.3, |_, col, p| if col == 205 && p > 0.6 { 0.1 } else { 0.0 });
}

#[test]
fn dense_stripes_go_although_they_drift() {
    let offsets = with_white_noise(&[0.0; COLS], 0.03, 2);
    let drifts = with_white_noise(&[0.0; COLS], 0.03, 3);
    assert_removed(0.1, |_, col, _| offsets[col]);
    assert_removed(0.15, |view, col, _| offsets[col] + drifts[col] * view as f64 / VIEWS as f64);
}

#[test]
fn the_strength_and_the_width_limit_what_goes() {
    let broad = |_, col: usize, _| if (60..80).contains(&col) { 0.05 } else { 0.0 };
    let mut filter = usual();
    filter.width = Some(9);
    assert!(share_left(filter, broad) > 0.5);
    filter = usual();
    filter.strength = 0.0;
    assert_eq!(share_left(filter, broad), 1.0);

    let faint = with_white_noise(&[0.0; COLS], 0.002, 2);
    let [gentle, firm] = [0.2, 1.0].map(|strength| {
        filter.strength = strength;
        share_left(filter, |_, col, _| faint[col])
    });
    assert!(gentle > 1.5 * firm, "{gentle} and {firm}");
}

#[test]
fn a_clean_scan_a_tube_and_a_wire_stay() {
    let tube = |center: [f64; 2], wall: f64| scan(&[(center, 100.0, 0.03), (center, 100.0 - wall, -0.03)]);
    let scans = [
        ("the specimen", specimen()),
        ("a thin tube", tube([0.0; 2], 1.5)),
        ("a thick tube", tube([0.0; 2], 12.0)),
        ("a tube a little off the axis", tube([0.4, -0.7], 2.0)),
        ("a tube further off", tube([-1.5, 2.0], 3.0)),
        ("a wire on the axis", scan(&[([0.0; 2], 1.0, 0.5)])),
        ("a wire near it", scan(&[([9.0, 14.0], 0.7, 0.5)])),
        ("a rod near it", scan(&[([1.0, 14.0], 9.0, 0.05)])),
    ];
    for (name, clean) in scans {
        let error = compare(&filtered(usual(), &clean), &clean).max_error();
        assert!(error < 0.02, "{name}: {error}");
    }
}

#[test]
fn what_lingers_in_a_short_arc_stays() {
    let clean = scan_over(&[([60.0, 0.0], 15.0, 0.03)], Angles::even_degrees(-15.0, 0.5, 60));
    let mut filter = usual();
    filter.arc = 30_f64.to_radians();
    assert_close(&filtered(filter, &clean), &clean, 0.01);
}

#[test]
fn neither_threads_nor_other_rows_nor_the_order_of_the_views_matter() {
    let offsets = with_white_noise(&[0.0; COLS], 0.03, 2);
    let striped = Vec::from_iter(specimen().iter().zip(offsets.iter().cycle()).map(|(p, offset)| p + offset));
    let alone = filtered(usual(), &striped);

    let stack = Vec::from_iter(striped.chunks(COLS).flat_map(|line| [&offsets, &[0.0; COLS][..], line].concat()));
    let mut filter = usual();
    filter.centers = &[100.0, 50.0, CENTER];
    let stack = attempt(filter, [COLS, 3], &stack, Executor::threads(2)).unwrap();
    assert!(stack.chunks(COLS).skip(2).step_by(3).eq(alone.chunks(COLS)));

    let ranks = Vec::from_iter((0..VIEWS).map(|view| view * 61 % VIEWS));
    let shuffled = |data: &[f64]| Vec::from_iter(ranks.iter().flat_map(|rank| &data[rank * COLS..][..COLS]).copied());
    filter = usual();
    filter.ranks = &ranks;
    assert_close(&filtered(filter, &shuffled(&striped)), &shuffled(&alone), 1e-9);
}

#[test]
fn any_size_scale_and_centre_give_finite_rays() {
    for (cols, views) in [(1, 20), (7, 9), (8, 8), (9, 13), (17, 41), (70, 12)] {
        for (scale, center) in [(0.0, 3.0), (1e-200, 0.0), (1e200, -5.0), (1.0, cols as f64 - 1.0), (1.0, 1e300)] {
            let centers = [center];
            let mut filter = usual();
            filter.centers = &centers;
            filter.strength = 1e300;
            let data = random(cols * views, -scale, scale, 4);
            assert!(attempt(filter, [cols, 1], &data, serial()).unwrap().iter().all(|ray| ray.is_finite()));
        }
    }
}

#[test]
fn bad_settings_are_refused() {
    let refused = |change: fn(&mut StripeFilter), words: &str| {
        let mut filter = usual();
        change(&mut filter);
        assert_refused(attempt(filter, [8, 1], &[0.0; 16], serial()), words);
    };
    refused(|filter| filter.strength = -1.0, "strength");
    refused(|filter| filter.width = Some(4), "odd");
    refused(|filter| filter.arc = f64::NAN, "arc");
    refused(|filter| filter.centers = &[1.0, 2.0], "centres");
    refused(|filter| filter.ranks = &[0, 2], "rank");
}
