//! What the sweeps before the last add to the derivative of a copy's log probability.
//!
//! The last sweep's scores are exact. But where a unit lacks several related items, a copy also
//! remembers its previous draws, and a change of the parameters moved those too. That move is taken
//! to be an exponential tilt of each cell, in its normal score and the square of that, or in the
//! indicators of its levels. A tilt in one cell changes no other cell's conditional distribution,
//! so its coefficients are those of a regression within the unit: of the change in the cell's score
//! from the previous draw to the last, on the change in those functions.
//!
//! Every score is thus taken at a value that the chain really drew. Brook's lemma needs no previous
//! draws, but takes scores at mixtures of two draws, which no model was fitted to.

use super::scores::ModelScores;
use crate::chained::data::File;
use crate::chained::models::{add_scaled, Lanes, ModelMatrix, Scores, LANES};
use crate::linalg::{dot, vectorized};
use crate::memory::claim;
use std::ops::Range;

/// The regression's ridge, in variances of each function between the copies. It bounds the tilt of
/// a cell that hardly moved.
const RIDGE: f64 = 0.2;
/// A function is left out if the earlier ones leave under this proportion of its changes.
const REDUNDANT: f64 = 1e-9;

/// One model's tilts in a chunk. Each is the product of a function's values in a unit's copies and
/// a coefficient, which is linear in the parameters.
pub struct Tilts {
    parameters: Range<usize>,
    copies: usize,
    /// For each tilt, its unit's position in the chunk.
    positions: Vec<usize>,
    /// For each tilt, its function in the previous draws.
    values: Vec<f64>,
    /// For each tilt, the derivatives of its coefficient.
    slopes: Vec<f64>,
}

/// One function of a cell, in each of a unit's copies.
#[derive(Default)]
struct Function {
    previous: Vec<f64>,
    /// From the previous draw to the last.
    changes: Vec<f64>,
    /// What the sum of the squared changes comes to with the ridge.
    squares: f64,
}

impl Function {
    fn set(&mut self, last: &[f64], previous: &[f64], of: impl Fn(f64) -> f64) {
        self.previous.clear();
        self.previous.extend(previous.iter().map(|&value| of(value)));
        self.changes.clear();
        self.changes.extend(last.iter().zip(&self.previous).map(|(&now, before)| of(now) - before));
    }

    /// Makes its changes orthogonal to those of the `earlier` functions. Returns whether any is
    /// left.
    fn orthogonalize(&mut self, earlier: &[Self]) -> bool {
        let whole = dot(&self.changes, &self.changes);
        for other in earlier {
            let slope = dot(&self.changes, &other.changes) / dot(&other.changes, &other.changes);
            self.changes.iter_mut().zip(&other.changes).for_each(|(own, by)| *own -= slope * by);
            self.previous.iter_mut().zip(&other.previous).for_each(|(own, by)| *own -= slope * by);
        }
        let (left, count) = (dot(&self.changes, &self.changes), self.previous.len() as f64);
        let mean = self.previous.iter().sum::<f64>() / count;
        self.previous.iter_mut().for_each(|value| *value -= mean);
        self.squares = left + RIDGE * dot(&self.previous, &self.previous) / (count - 1.0);
        left > REDUNDANT * whole
    }
}

/// Puts the functions of an item's cell that changed first in `functions`, and returns their
/// number.
fn find_functions(file: &File, item: usize, unit: usize, functions: &mut [Function]) -> usize {
    let (own, previous) =
        (&file.problem.items[item], file.previous.as_ref().expect("earlier draws"));
    let (slot, mut count) = (file.slot(item, unit).expect("a recipient"), 0);
    let powers = if own.nominal { 1 } else { 2 };
    for (&source, power) in
        own.measures.iter().flat_map(|own| (1..=powers).map(move |to| (own, to)))
    {
        let (earlier, [function, ..]) = functions.split_at_mut(count) else { break };
        let (last, before) = (file.drawn_values(source, slot), previous.drawn_values(source, slot));
        function.set(last, before, |value| if power == 1 { value } else { value * value });
        count += usize::from(function.orthogonalize(earlier));
    }
    count
}

impl Tilts {
    /// `last` has the scores of the `units`' last draws of an item, and `previous` those of the
    /// draws that they replaced.
    pub fn new(
        file: &File,
        item: usize,
        units: &[usize],
        last: &ModelScores,
        previous: (&ModelMatrix, &Scores),
    ) -> Self {
        let (parameters, copies) = (last.parameters.clone(), file.problem.copies);
        let (mut positions, mut values, mut slopes) = (Vec::new(), Vec::new(), Vec::new());
        let mut functions: [Function; LANES] = Default::default();
        let [mut weights, mut scratch] = [(); 2].map(|()| vec![[0.0; LANES]; copies]);
        let mut totals = vec![[0.0; LANES]; parameters.len()];
        claim::<f64>(2 * units.len(), parameters.len() + copies);
        // A unit with no other block has forgotten its previous draws.
        for (index, &unit) in
            units.iter().enumerate().filter(|own| file.has_other_blocks(item, *own.1))
        {
            let count = find_functions(file, item, unit, &mut functions);
            totals.fill([0.0; LANES]);
            for (sign, (matrix, scores)) in [(1.0, (&last.matrix, &last.scores)), (-1.0, previous)]
            {
                for (lane, own) in functions[..count].iter().enumerate() {
                    let each = weights.iter_mut().zip(&own.changes);
                    each.for_each(|(weight, change)| weight[lane] = sign * change / own.squares);
                }
                vectorized(
                    #[inline(always)]
                    || {
                        scores.add_transposed_product(
                            matrix,
                            index,
                            &weights,
                            &mut totals,
                            &mut scratch,
                        )
                    },
                );
            }
            for (lane, own) in functions[..count].iter().enumerate() {
                positions.push(last.positions[index]);
                values.extend(&own.previous);
                slopes.extend(totals.iter().map(|total| total[lane]));
            }
        }
        Self { parameters, copies, positions, values, slopes }
    }

    /// Each tilt's position, rows, values and slopes.
    #[inline(always)]
    fn each(&self) -> impl Iterator<Item = (usize, Range<usize>, &[f64], &[f64])> {
        let parts = self.values.chunks(self.copies).zip(self.slopes.chunks(self.parameters.len()));
        self.positions.iter().zip(parts).map(|(&position, (values, slopes))| {
            (position, position * self.copies..(position + 1) * self.copies, values, slopes)
        })
    }

    /// Adds what `changes` in all models' parameters do to the log probability of each of `rows`.
    #[inline(always)]
    pub fn add_product(&self, changes: &[Lanes], rows: &mut [Lanes]) {
        for (_, own, values, slopes) in self.each() {
            let (mut coefficient, changes) = ([0.0; LANES], &changes[self.parameters.clone()]);
            slopes
                .iter()
                .zip(changes)
                .for_each(|(&by, change)| add_scaled(&mut coefficient, by, change));
            rows[own]
                .iter_mut()
                .zip(values)
                .for_each(|(row, &by)| add_scaled(row, by, &coefficient));
        }
    }

    /// The transpose of that. The totals for the unit at a position begin at `start(position)`.
    #[inline(always)]
    pub fn add_transposed_product(
        &self,
        weights: &[Lanes],
        totals: &mut [Lanes],
        start: impl Fn(usize) -> usize,
    ) {
        for (position, own, values, slopes) in self.each() {
            let (mut sum, totals) =
                ([0.0; LANES], &mut totals[start(position)..][self.parameters.clone()]);
            weights[own]
                .iter()
                .zip(values)
                .for_each(|(weight, &by)| add_scaled(&mut sum, by, weight));
            totals.iter_mut().zip(slopes).for_each(|(total, &by)| add_scaled(total, by, &sum));
        }
    }
}
