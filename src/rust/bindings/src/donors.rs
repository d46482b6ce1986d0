use crate::call::{answer, run};
use crate::convert::{counts, indices, matrix, numbers, Fields};
use crate::value::{record, Value};
use extendr_api::prelude::*;
use svyimpute_core::matching::{Matching, Rule};
use svyimpute_core::memory::claim;
use svyimpute_core::sampling::{self, Balance};
use svyimpute_core::{propensity_scores, Pool};

pub fn read_pools(pools: &List) -> Vec<Pool> {
    let pool = |value: Robj| {
        let fields = Fields::nested(&value);
        Pool { donors: fields.indices("donors"), recipients: fields.indices("recipients") }
    };
    pools.values().map(pool).collect()
}

pub fn read_rule(fields: &Fields) -> Rule<'_> {
    Rule {
        count: fields.count("count"),
        reach: fields.optional("reach", numbers),
        beyond_nearest: fields.flag("beyond_nearest"),
        weights: fields.optional("weights", numbers),
        spans: None,
        streams: None,
    }
}

#[extendr]
fn match_donors(points: Robj, pools: List, rule: List, cap: f64, seed: f64, session: List) -> Robj {
    answer(|| {
        let (pools, rule) = (read_pools(&pools), Fields::of(&rule));
        let matching = Matching::new(matrix(&points), &pools, read_rule(&rule), seed as u64);
        let matches = run(&session, |control| match cap.is_finite() {
            true => matching.nearest_capped(cap as usize, control),
            false => matching.nearest(control),
        })?;
        let distances: Vec<f64> = matches.iter().map(|pair| pair.distance).collect();
        Ok(record!(
            donor = Value::positions(matches.iter().map(|pair| pair.donor)),
            distance = distances
        ))
    })
}

/// A column for each recipient, with 0 where its pool runs out.
#[extendr]
fn nearest_donors(
    points: Robj,
    pools: List,
    rule: List,
    count: i32,
    seed: f64,
    session: List,
) -> Robj {
    answer(|| {
        let (pools, rule, count) = (read_pools(&pools), Fields::of(&rule), count as usize);
        let (streams, spans) = (rule.optional("streams", indices), rule.counts("spans"));
        let rule = Rule { streams: streams.as_deref(), spans: Some(&spans), ..read_rule(&rule) };
        let matching = Matching::new(matrix(&points), &pools, rule, seed as u64);
        let donors = run(&session, |control| matching.neighbours(count, control))?;
        claim::<i32>(donors.len(), 1);
        let table = donors.iter().map(|donor| donor.map_or(0, |row| row as i32 + 1)).collect();
        Ok(Value::Integers(table).shaped(count, donors.len() / count))
    })
}

#[extendr]
fn draw_random(pools: List, weights: Robj, seed: f64, session: List) -> Robj {
    answer(|| {
        let (pools, weights) = (read_pools(&pools), numbers(&weights));
        Ok(Value::positions(run(&session, |control| {
            sampling::draw_random(&pools, weights, seed as u64, control)
        })?))
    })
}

#[extendr]
fn draw_balanced(pools: List, balance: List, seed: f64, session: List) -> Robj {
    answer(|| {
        let (pools, fields) = (read_pools(&pools), Fields::of(&balance));
        let domains = indices(fields.get("cells"));
        let balance = Balance {
            weights: fields.numbers("weights"),
            values: fields.numbers("values"),
            mass: fields.numbers("mass"),
            domains: &domains,
        };
        let drawn = run(&session, |control| {
            sampling::draw_balanced(&pools, &balance, seed as u64, control)
        })?;
        let fractions: Vec<f64> = drawn.iter().map(|pair| pair.share).collect();
        Ok(record!(
            low = Value::positions(drawn.iter().map(|pair| pair.low)),
            high = Value::positions(drawn.iter().map(|pair| pair.high)),
            fraction = fractions
        ))
    })
}

#[extendr]
fn round_balanced(fractions: Robj, weights: Robj, seed: f64, session: List) -> Robj {
    answer(|| {
        let (fractions, weights) = (matrix(&fractions), numbers(&weights));
        let rounded = run(&session, |control| {
            sampling::round_balanced(&fractions, weights, seed as u64, control)
        })?;
        Ok(record!(
            level = Value::positions(rounded.levels),
            landed = Value::positions(rounded.landed)
        ))
    })
}

#[extendr]
fn response_probabilities(
    x: Robj,
    responded: Robj,
    weights: Robj,
    class_sizes: Robj,
    session: List,
) -> Robj {
    answer(|| {
        let (x, responded, weights, sizes) =
            (matrix(&x), numbers(&responded), numbers(&weights), counts(&class_sizes));
        let scores = run(&session, |control| {
            propensity_scores::fit(&x, responded, weights, &sizes, control)
        })?;
        Ok(record!(
            values = scores.values,
            dropped = Value::positions(scores.dropped),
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
