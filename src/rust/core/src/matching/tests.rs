//! One suite, run over every search strategy and checked against brute force.

use super::*;
use crate::linalg::Matrix;
use crate::testing::{assert_close, noise};

const NEAREST: Rule = Rule {
    count: 1,
    reach: None,
    beyond_nearest: false,
    weights: None,
    spans: None,
    streams: None,
};

fn each_strategy(points: &Matrix, pools: &[Pool], test: impl Fn(&Matching)) {
    each_strategy_under(NEAREST, points, pools, test);
}

fn each_strategy_under(rule: Rule, points: &Matrix, pools: &[Pool], test: impl Fn(&Matching)) {
    for strategy in [Strategy::Sorted, Strategy::Tree, Strategy::Scan] {
        if strategy != Strategy::Sorted || points.ncols() == 1 {
            test(&Matching {
                points: View::of(points),
                pools,
                rule,
                seed: 1,
                strategy: Some(strategy),
            });
        }
    }
}

fn split(donors: usize, rows: usize) -> Vec<Pool> {
    vec![Pool { donors: (0..donors).collect(), recipients: (donors..rows).collect() }]
}

fn distances(points: &Matrix, row: usize, donors: impl Iterator<Item = usize>) -> Vec<f64> {
    let mut found: Vec<f64> =
        donors.map(|donor| (points.row(row) - points.row(donor)).norm()).collect();
    found.sort_by(f64::total_cmp);
    found
}

#[test]
fn donors_and_neighbours_are_those_of_brute_force() {
    for (dimensions, grain) in [(1, 1e9), (1, 5.0), (3, 1e9), (3, 2.0), (12, 1.0)] {
        let points =
            noise(dimensions as u64, 500, dimensions).map(|value| (value * grain).round() / grain);
        each_strategy(&points, &split(400, 500), |matching| {
            let matches = matching.nearest(&Control::default()).unwrap();
            let neighbours = matching.neighbours(7, &Control::default()).unwrap();
            for ((row, found), near) in (400..500).zip(matches).zip(neighbours.chunks(7)) {
                let expected = distances(&points, row, 0..400);
                assert_close(
                    &distances(&points, row, [found.donor].into_iter()),
                    &expected[..1],
                    1e-12,
                );
                assert_close(&[found.distance], &expected[..1], 1e-12);
                let distinct: std::collections::HashSet<usize> =
                    near.iter().map(|d| d.unwrap() as usize).collect();
                assert_close(&distances(&points, row, distinct.into_iter()), &expected[..7], 1e-12);
            }
        });
    }
}

#[test]
fn tied_donors_are_used_evenly_across_sites() {
    // Three donors on one side and one on the other, at distances that differ by rounding.
    let mut positions = vec![0.1, 0.1, 0.1, 0.1 + 0.2, 0.9];
    positions.extend([0.2; 20_000]);
    each_strategy(&Matrix::from_vec(20_005, 1, positions), &split(5, 20_005), |matching| {
        let mut shares = [0.0; 5];
        matching
            .nearest(&Control::default())
            .unwrap()
            .iter()
            .for_each(|m| shares[m.donor] += 1.0 / 20_000.0);
        assert_close(&shares, &[0.25, 0.25, 0.25, 0.25, 0.0], 0.01);
    });
}

#[test]
fn a_cap_holds_over_pools_and_no_free_donor_is_nearer() {
    let points = noise(1, 500, 2).map(|value| (value * 6.0).round());
    let half = |recipients: std::ops::Range<usize>| Pool {
        donors: (0..200).collect(),
        recipients: recipients.collect(),
    };
    each_strategy(&points, &[half(200..350), half(350..500)], |matching| {
        let matches = matching.nearest_capped(2, &Control::default()).unwrap();
        let mut uses = [0; 200];
        matches.iter().for_each(|found| uses[found.donor] += 1);
        assert_eq!(uses.iter().max(), Some(&2));
        for (row, found) in (200..500).zip(&matches) {
            assert!(
                found.distance
                    <= distances(&points, row, (0..200).filter(|&d| uses[d] < 2))[0] + 1e-12
            );
        }
        assert!(matches!(
            matching.nearest_capped(1, &Control::default()),
            Err(Error::DonorsExhausted { .. })
        ));
    });
}

#[test]
fn a_small_pool_gives_all_it_has() {
    each_strategy(&Matrix::from_vec(3, 1, vec![5.0, 1.0, 0.0]), &split(2, 3), |matching| {
        assert_eq!(matching.neighbours(3, &Control::default()).unwrap(), [Some(1), Some(0), None]);
    });
}

/// Seven donors, the first three tied, and then recipients at 0.
fn weighted_line(recipients: usize) -> (Matrix, Vec<f64>) {
    let rows = 7 + recipients;
    let (mut positions, mut weights) =
        (vec![0.3, 0.3, 0.3, -0.4, 0.5, 0.6, 2.0], vec![1.0, 2.0, 5.0, 8.0, 4.0, 20.0, 60.0]);
    positions.resize(rows, 0.0);
    weights.resize(rows, 1.0);
    (Matrix::from_vec(rows, 1, positions), weights)
}

fn frequencies(donors: impl ExactSizeIterator<Item = usize>) -> [f64; 7] {
    let (mut frequencies, each) = ([0.0; 7], 1.0 / donors.len() as f64);
    donors.for_each(|donor| frequencies[donor] += each);
    frequencies
}

#[test]
fn candidates_are_drawn_by_weight() {
    let (points, weights) = weighted_line(40_000);
    let reach = vec![0.42; points.nrows()];
    // The count, the reach, whether it adds to the nearest's distance, and who is then a candidate.
    for (count, reach, beyond_nearest, candidates) in [
        (1, None, false, 3),
        (6, None, false, 6),
        (6, Some(&reach[..]), false, 4),
        (6, Some(&reach[..]), true, 5),
    ] {
        let rule = Rule { count, reach, beyond_nearest, weights: Some(&weights), ..NEAREST };
        let total: f64 = weights[..candidates].iter().sum();
        let mut expected: Vec<f64> = weights[..candidates].iter().map(|w| w / total).collect();
        expected.resize(7, 0.0);
        // Within a reach, the sites' chances are tilted; the first three donors are one site.
        let each: Vec<f64> =
            (0..7).map(|at| if at < 3 { 8.0 / 3.0 / total } else { expected[at] }).collect();
        let squares: f64 = each.iter().map(|p| p * p).sum();
        let tilt = |at: usize| if reach.is_some() { 1.0 + each[at] - squares } else { 1.0 };
        let tilted: Vec<f64> = (0..7).map(|at| expected[at] * tilt(at)).collect();
        each_strategy_under(rule, &points, &split(7, points.nrows()), |matching| {
            let donors = matching.nearest(&Control::default()).unwrap();
            assert_close(&frequencies(donors.iter().map(|m| m.donor)), &tilted, 0.01);
            let near = matching.neighbours(3, &Control::default()).unwrap();
            assert_close(&frequencies(near.iter().map(|d| d.unwrap() as usize)), &expected, 0.01);
        });
    }
}

#[test]
fn weights_hold_after_tied_donors_leave() {
    let weights: Vec<f64> = (1..=23).map(|number| f64::from(number * number % 11 + 1)).collect();
    let donors: Vec<usize> = (0..23).collect();
    let mut sites = Sites::new(&View::of(&Matrix::zeros(23, 1)), &donors, Some(&weights));
    let site_donor = |offset| SiteDonor { site: 0, offset, squared_distance: 0.0 };
    while sites.size(0) > 0 {
        let left: Vec<f64> =
            (0..sites.size(0)).map(|at| weights[sites.donor(site_donor(at))]).collect();
        let total: f64 = left.iter().sum();
        assert_close(&[sites.mass(0)], &[total], 1e-12);
        for offset in 0..left.len() {
            let middle = left[..offset].iter().sum::<f64>() + left[offset] / 2.0;
            assert_eq!(sites.offset_at(0, middle / total), offset);
        }
        sites.remove(site_donor(total as usize % left.len()));
    }
}

#[test]
fn a_span_keeps_neighbours_near() {
    let points = Matrix::from_fn(31, 1, |row, _| ((row + 1) % 31) as f64);
    each_strategy_under(
        Rule { spans: Some(&[6]), ..NEAREST },
        &points,
        &split(30, 31),
        |matching| {
            let near = matching.neighbours(20, &Control::default()).unwrap();
            assert_eq!(near.into_iter().flatten().collect::<Vec<_>>(), [0, 1, 2, 3, 4, 5]);
        },
    );
}
