use crate::call::{answer, run};
use crate::convert::{
    counts, indices, matrix, numbers, positions, r_numbers, with_dimensions, Fields,
};
use extendr_api::prelude::*;
use svyimpute_core::matching::Matching;
use svyimpute_core::sampling::{self, Balance};
use svyimpute_core::{propensity_scores, Pool};

fn read(pools: &List) -> Vec<Pool> {
    let pool = |value: Robj| {
        let fields = Fields::nested(&value);
        Pool { donors: fields.indices("donors"), recipients: fields.indices("recipients") }
    };
    pools.values().map(pool).collect()
}

#[extendr]
fn match_donors(points: Robj, pools: List, cap: f64, seed: f64, session: List) -> List {
    answer(|| {
        let pools = read(&pools);
        let matching = Matching::new(matrix(&points), &pools, seed as u64);
        let matches = run(&session, |control| match cap.is_finite() {
            true => matching.nearest_capped(cap as usize, control),
            false => matching.nearest(control),
        })?;
        let distances: Vec<f64> = matches.iter().map(|found| found.distance).collect();
        Ok(list!(
            donor = positions(matches.iter().map(|found| found.donor)),
            distance = r_numbers(&distances)
        ))
    })
}

/// A column for each recipient, with 0 where its pool runs out.
#[extendr]
fn nearest_donors(points: Robj, pools: List, count: i32, seed: f64, session: List) -> List {
    answer(|| {
        let (pools, count) = (read(&pools), count as usize);
        let matching = Matching::new(matrix(&points), &pools, seed as u64);
        let donors = run(&session, |control| matching.neighbours(count, control))?;
        let table =
            Integers::from_values(donors.iter().map(|donor| donor.map_or(0, |row| row as i32 + 1)));
        Ok(with_dimensions(table.into(), count, donors.len() / count))
    })
}

#[extendr]
fn draw_random(pools: List, weights: Robj, seed: f64, session: List) -> List {
    answer(|| {
        let (pools, weights) = (read(&pools), numbers(&weights));
        Ok(positions(run(&session, |control| {
            sampling::draw_random(&pools, weights, seed as u64, control)
        })?))
    })
}

#[extendr]
fn draw_balanced(pools: List, balance: List, seed: f64, session: List) -> List {
    answer(|| {
        let (pools, fields) = (read(&pools), Fields::of(&balance));
        let cells = indices(fields.get("cells"));
        let balance = Balance {
            weights: fields.numbers("weights"),
            values: fields.numbers("values"),
            mass: fields.numbers("mass"),
            cells: &cells,
        };
        let drawn = run(&session, |control| {
            sampling::draw_balanced(&pools, &balance, seed as u64, control)
        })?;
        let fractions: Vec<f64> = drawn.iter().map(|pair| pair.share).collect();
        Ok(list!(
            low = positions(drawn.iter().map(|pair| pair.low)),
            high = positions(drawn.iter().map(|pair| pair.high)),
            fraction = r_numbers(&fractions)
        ))
    })
}

#[extendr]
fn round_balanced(fractions: Robj, weights: Robj, seed: f64, session: List) -> List {
    answer(|| {
        let (fractions, weights) = (matrix(&fractions), numbers(&weights));
        let rounded = run(&session, |control| {
            sampling::round_balanced(&fractions, weights, seed as u64, control)
        })?;
        Ok(list!(level = positions(rounded.levels), landed = positions(rounded.landed)))
    })
}

#[extendr]
fn response_probabilities(
    x: Robj,
    responded: Robj,
    weights: Robj,
    class_sizes: Robj,
    session: List,
) -> List {
    answer(|| {
        let (x, responded, weights, sizes) =
            (matrix(&x), numbers(&responded), numbers(&weights), counts(&class_sizes));
        let scores = run(&session, |control| {
            propensity_scores::fit(&x, responded, weights, &sizes, control)
        })?;
        Ok(list!(
            values = r_numbers(&scores.values),
            dropped = positions(scores.dropped),
            converged = scores.converged
        ))
    })
}

extendr_module! {
    mod donors;
    fn match_donors;
    fn nearest_donors;
    fn draw_random;
    fn draw_balanced;
    fn round_balanced;
    fn response_probabilities;
}
