//! The scores of a chunk's rows in all models' parameters.
//!
//! Each copy of a unit has two kinds. The scores of what it reported say how its weight moves the
//! parameters. The scores of its draws say how the parameters move the probability of that copy.

use super::scores::ModelScores;
use super::tilts::Tilts;
use crate::chained::models::{add_scaled, Lanes, LANES};
use crate::linalg::vectorized;
use crate::memory::claim;

/// One kind of scores for the rows of a chunk. A row's score is the sum of those that `models` have
/// for it, so one cell may have scores in several models.
pub struct RowScores {
    pub copies: usize,
    pub rows: usize,
    pub models: Vec<ModelScores>,
    pub tilts: Vec<Tilts>,
}

impl RowScores {
    pub fn new(units: usize, copies: usize) -> Self {
        Self { copies, rows: units * copies, models: Vec::new(), tilts: Vec::new() }
    }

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
                for tilts in &self.tilts {
                    tilts.add_product(changes, &mut rows);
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
                for tilts in &self.tilts {
                    tilts.add_transposed_product(weights, totals, &start);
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
