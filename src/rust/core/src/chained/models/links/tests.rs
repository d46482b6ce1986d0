//! One suite for every link.

use super::link::interval;
use super::*;
use crate::testing::assert_close;
use std::f64::consts::PI;

/// Every interval between two of these quantiles, and those that are open at an end.
fn intervals_of(link: &dyn Link) -> Vec<[f64; 2]> {
    let inner = [1e-12, 1e-4, 0.1, 0.45, 0.55, 0.8, 0.999, 1.0 - 1e-12].map(|p| link.quantile(p));
    pairs(&[&[-FAR], &inner[..], &[FAR]].concat())
}

fn pairs(ends: &[f64]) -> Vec<[f64; 2]> {
    let from = |at: usize| ends[at + 1..].iter().map(move |&high| [ends[at], high]);
    (0..ends.len()).flat_map(from).collect()
}

fn log_probability(link: &dyn Link, low: f64, high: f64) -> f64 {
    if link.distribution(low) < 0.5 {
        (link.distribution(high) - link.distribution(low)).ln()
    } else {
        (link.log_survival(low).exp() - link.log_survival(high).exp()).ln()
    }
}

/// Compares an interval's log probability with its definition, and the derivatives with finite
/// differences.
fn assert_interval(link: &dyn Link, [low, high]: [f64; 2], row: &Intervals) {
    let at = |a: f64, b: f64| log_probability(link, low + a * 1e-4, high + b * 1e-4);
    assert_close(&[row.offset[0] + row.mass[0].ln()], &[at(0.0, 0.0)], 1e-12);
    let first = [at(1.0, 0.0) - at(-1.0, 0.0), at(0.0, 1.0) - at(0.0, -1.0)];
    assert_close(&row.score.concat(), &first.map(|change| change / 2e-4), 1e-6);
    let second = [
        at(1.0, 0.0) + at(-1.0, 0.0) - 2.0 * at(0.0, 0.0),
        at(0.0, 1.0) + at(0.0, -1.0) - 2.0 * at(0.0, 0.0),
        (at(1.0, 1.0) + at(-1.0, -1.0) - at(1.0, -1.0) - at(-1.0, 1.0)) / 4.0,
    ];
    assert_close(&row.information.concat(), &second.map(|change| -change / 1e-8), 1e-4);
}

#[test]
fn a_links_functions_describe_one_distribution() {
    for link in LINKS {
        for probability in [1e-6, 0.02, 0.3, 0.5, 0.9, 0.9999] {
            let x = link.quantile(probability);
            let slope = |of: &dyn Fn(f64) -> f64| (of(x + 1e-5) - of(x - 1e-5)) / 2e-5;
            assert_close(&[link.distribution(x) / probability], &[1.0], 1e-9);
            assert_close(&[link.log_survival(x)], &[(1.0 - probability).ln()], 1e-9);
            assert_close(&[link.log_density(x)], &[slope(&|x| link.distribution(x)).ln()], 1e-6);
            assert_close(&[link.log_density_slope(x)], &[slope(&|x| link.log_density(x))], 1e-6);
        }
        let quantiles = (0..100_000).map(|at| link.quantile((f64::from(at) + 0.5) / 1e5));
        let moment = |power| quantiles.clone().map(|x| x.powi(power)).sum::<f64>() / 1e5;
        let deviation = (moment(2) - moment(1).powi(2)).sqrt();
        assert_close(&[link.relative_scale() * PI / 3f64.sqrt()], &[deviation], 1e-3);
    }
}

#[test]
fn intervals_equal_the_definition_and_its_differences() {
    for &link in LINKS {
        for ends @ [low, high] in intervals_of(link) {
            assert_interval(link, ends, &link.intervals(&[low], &[high]));
            let by_default = Intervals::of(&[low], &[high], |low, high| interval(link, low, high));
            assert_interval(link, ends, &by_default);
        }
    }
}

#[test]
fn the_vectorized_intervals_hold_far_into_the_tails() {
    for link in [&Logit as &dyn Link, &Probit] {
        let ends = [-FAR, -20.0, -6.0, -1.3, -0.2, 0.1, 0.7, 3.0, 9.0, 25.0, FAR];
        for ends @ [low, high] in pairs(&ends) {
            assert_interval(link, ends, &link.intervals(&[low], &[high]));
        }
    }
}
