//! The scores of a chunk's rows in every model's parameters.
//!
//! Each copy of a unit has two kinds. The scores of what it reported say how its weight moves the
//! parameters. The scores of its draws say, by Brook's lemma, how the parameters move the
//! probability of that copy.
//!
//! Many statistics, or replicates, are handled together. A *pack* is `LANES` of them.

use crate::chained::models::{add_scaled, Lanes, ModelMatrix, Scores, LANES};
use crate::linalg::vectorized;
use crate::memory::claim;
use std::ops::Range;

/// So many statistics, or replicates, are solved for together.
pub const SOLVED_TOGETHER: usize = 8 * LANES;

#[inline(always)]
pub fn mean_of(rows: &[Lanes]) -> Lanes {
    let mut mean = [0.0; LANES];
    rows.iter().for_each(|row| add_scaled(&mut mean, 1.0 / rows.len() as f64, row));
    mean
}

/// One model's scores, for some units of a chunk.
pub struct ModelScores {
    /// The model's parameters among those of all models.
    pub parameters: Range<usize>,
    /// The units' positions in the chunk.
    pub positions: Vec<usize>,
    pub matrix: ModelMatrix,
    pub scores: Scores,
}

/// One kind of scores for the rows of a chunk. A row's score is the sum of those that `models` have
/// for it, so one cell may have scores in several models.
pub struct RowScores {
    pub copies: usize,
    pub rows: usize,
    pub models: Vec<ModelScores>,
}

impl RowScores {
    /// Each row's score times `changes`, which has an entry for each parameter.
    pub fn times(&self, changes: &[Lanes]) -> Vec<Lanes> {
        claim::<Lanes>(self.rows, 1);
        let mut rows = vec![[0.0; LANES]; self.rows];
        let mut scratch = vec![[0.0; LANES]; self.copies];
        vectorized(
            #[inline(always)]
            || {
                for ModelScores { parameters, positions, matrix, scores } in &self.models {
                    let changes = &changes[parameters.clone()];
                    for (unit, position) in positions.iter().enumerate() {
                        let own = &mut rows[position * self.copies..][..self.copies];
                        scores.add_product(matrix, unit, changes, own, &mut scratch);
                    }
                }
            },
        );
        rows
    }

    /// Adds each row's score times its weights to `totals`, which holds `LANES` for each parameter.
    pub fn add_totals(&self, weights: &[Lanes], totals: &mut [f64]) {
        self.add_totals_from(weights, totals, |_| 0);
    }

    /// The same, where the totals for the unit at a position begin at `start(position)`.
    pub fn add_totals_from(
        &self,
        weights: &[Lanes],
        totals: &mut [f64],
        start: impl Fn(usize) -> usize,
    ) {
        let totals = pulp::as_arrays_mut(totals).0;
        let mut scratch = vec![[0.0; LANES]; self.copies];
        vectorized(
            #[inline(always)]
            || {
                for ModelScores { parameters, positions, matrix, scores } in &self.models {
                    for (unit, &position) in positions.iter().enumerate() {
                        let totals = &mut totals[start(position)..][parameters.clone()];
                        let own = &weights[position * self.copies..][..self.copies];
                        scores.add_transposed_product(matrix, unit, own, totals, &mut scratch);
                    }
                }
            },
        );
    }
}

pub struct ScoredChunk<'a> {
    pub units: &'a [usize],
    /// The household of every unit in the class, if there are any.
    pub households: &'a [usize],
    /// The number of rows that each unit has.
    pub copies: usize,
    pub reported: RowScores,
    pub drawn: RowScores,
}

impl ScoredChunk<'_> {
    /// Gives each row the sum over its household's rows in the same copy.
    pub fn household_sums(&self, mut rows: Vec<Lanes>) -> Vec<Lanes> {
        let units = if self.households.is_empty() { &[] } else { self.units };
        let mut start = 0;
        for members in units.chunk_by(|&a, &b| self.households[a] == self.households[b]) {
            let own = &mut rows[start..][..members.len() * self.copies];
            start += own.len();
            let (sums, others) = own.split_at_mut(self.copies);
            for other in others.chunks(self.copies) {
                sums.iter_mut().zip(other).for_each(|(sum, row)| add_scaled(sum, 1.0, row));
            }
            others.chunks_mut(self.copies).for_each(|other| other.copy_from_slice(sums));
        }
        rows
    }
}
