//! Replicates. Nothing is drawn again: the parameters move, and the fractions move with them.

use super::outcome::Outcome;
use super::row_scores::ScoredChunk;
use super::scores::{mean_of, SOLVED_TOGETHER};
use super::state::Variance;
use crate::chained::data::chunks::{overlap, Chunks};
use crate::chained::models::{Lanes, LANES};
use crate::control::Control;
use crate::error::Result;
use crate::fixed_point;
use crate::glm::logistic::decay;
use crate::linalg::{column_mut, vectorized, zeros, Matrix};
use crate::replicates::Replicates;

/// Replicate weights, with the design's row of each unit.
struct Weights<'a> {
    replicates: &'a Replicates<'a>,
    rows: &'a [usize],
}

impl Weights<'_> {
    /// For each of `units`, its weights in the replicates from `first` on. Spare lanes hold 0.
    fn lanes(&self, first: usize, units: &[usize]) -> Vec<Lanes> {
        let rows: Vec<usize> = units.iter().map(|&unit| self.rows[unit]).collect();
        let mut lanes = vec![[0.0; LANES]; units.len()];
        for (lane, replicate) in (first..self.replicates.count()).take(LANES).enumerate() {
            let weights = self.replicates.weights(replicate, &rows);
            lanes.iter_mut().zip(weights).for_each(|(own, weight)| own[lane] = weight);
        }
        lanes
    }
}

/// The fraction of each row of a chunk, once the parameters have moved by `directions`.
fn moved(chunk: &ScoredChunk, directions: &[Lanes]) -> Vec<Lanes> {
    let mut rows = chunk.household_sums(chunk.drawn.times(directions));
    // A unit's fractions sum to 1, so its m draws show only (m - 1) / m of the change.
    let stretch = chunk.copies as f64 / (chunk.copies - 1) as f64;
    vectorized(
        #[inline(always)]
        || {
            for own in rows.chunks_mut(chunk.copies) {
                let mut highest = own[0];
                for row in own.iter() {
                    (0..LANES).for_each(|lane| highest[lane] = highest[lane].max(row[lane]));
                }
                for row in own.iter_mut() {
                    for lane in 0..LANES {
                        row[lane] = decay(stretch * (highest[lane] - row[lane]));
                    }
                }
                let scales = mean_of(own).map(|mean| (mean * chunk.copies as f64).recip());
                for row in own.iter_mut() {
                    (0..LANES).for_each(|lane| row[lane] *= scales[lane]);
                }
            }
        },
    );
    rows
}

/// What moving the fractions adds to each row's weight.
fn moved_weights(chunk: &ScoredChunk, directions: &[Lanes], weights: &[Lanes]) -> Vec<Lanes> {
    let (mut rows, start) = (moved(chunk, directions), 1.0 / chunk.copies as f64);
    for (own, weights) in rows.chunks_mut(chunk.copies).zip(weights) {
        for row in own {
            (0..LANES).for_each(|lane| row[lane] = (row[lane] - start) * weights[lane]);
        }
    }
    rows
}

pub struct Refits {
    /// The parameters' steps, with a column for each replicate.
    pub steps: Matrix,
    /// The replicates whose iteration did not converge. Their steps are the first-order
    /// approximation.
    pub linear: Vec<usize>,
}

impl Variance<'_> {
    /// Fits the parameters under each replicate's weights. Moving them moves the fractions, which
    /// moves them again, so this is a fixed point. `rows` has each unit's row in the design.
    pub fn refit(
        &self,
        replicates: &Replicates,
        rows: &[usize],
        control: &Control,
    ) -> Result<Refits> {
        let (file, count) = (&self.file, replicates.count());
        let weights = Weights { replicates, rows };
        let (complete, incomplete) = (self.scored(&file.complete), self.scored(&file.incomplete));
        let (mut table, mut linear) = (zeros(self.parameters(), count), Vec::new());
        control.plan(count.div_ceil(SOLVED_TOGETHER));
        for first in (0..count).step_by(SOLVED_TOGETHER) {
            let all = vec![true; SOLVED_TOGETHER.min(count - first)];
            let scaled = |chunk: &ScoredChunk, pack: usize| -> Vec<Lanes> {
                let own = weights.lanes(first + pack * LANES, chunk.units);
                own.into_iter().map(|lanes| lanes.map(|one| one * file.weight_scale)).collect()
            };
            let reweighted = |chunk: &ScoredChunk, pack: usize, totals: &mut [f64]| {
                let mut changes = Vec::with_capacity(chunk.units.len() * chunk.copies);
                for (&unit, lanes) in chunk.units.iter().zip(scaled(chunk, pack)) {
                    let change = lanes.map(|one| (one - file.weights[unit]) / chunk.copies as f64);
                    changes.resize(changes.len() + chunk.copies, change);
                }
                chunk.reported.add_totals(&changes, totals);
            };
            let direct = self.steps(&complete, &all, control, reweighted)?
                + self.steps(&incomplete, &all, control, reweighted)?;
            let (mut steps, unsettled) =
                fixed_point::attempt(direct.clone(), |steps, unsolved| {
                    let directions = self.directions(steps);
                    let fed_back =
                        self.steps(&incomplete, unsolved, control, |chunk, pack, totals| {
                            let changes =
                                moved_weights(chunk, &directions[pack], &scaled(chunk, pack));
                            chunk.reported.add_totals(&changes, totals);
                        })?;
                    Ok(fed_back + &direct)
                })?;
            let first_order =
                self.linear_steps(&incomplete, direct.select_columns(&unsettled), control)?;
            unsettled
                .iter()
                .zip(first_order.column_iter())
                .for_each(|(&j, own)| steps.set_column(j, &own));
            linear.extend(unsettled.iter().map(|j| first + j));
            table.columns_mut(first, all.len()).copy_from(&steps);
            control.tick();
        }
        Ok(Refits { steps: table, linear })
    }

    /// The same fixed point from its `direct` part, with the fractions taken as linear in the
    /// parameters.
    fn linear_steps(
        &self,
        chunks: &Chunks<ScoredChunk>,
        direct: Matrix,
        control: &Control,
    ) -> Result<Matrix> {
        fixed_point::solve(direct.clone(), |steps, unsolved| {
            let directions = self.directions(steps);
            let fed_back = self.steps(chunks, unsolved, control, |chunk, pack, totals| {
                let rows = self
                    .deviations(chunk, chunk.household_sums(chunk.drawn.times(&directions[pack])));
                chunk.reported.add_totals(&rows, totals);
            })?;
            Ok(fed_back + &direct)
        })
    }

    /// What moving the fractions by `steps` adds to the outcomes' totals, with a row for each
    /// replicate.
    pub fn shifts(
        &self,
        steps: &Matrix,
        replicates: &Replicates,
        rows: &[usize],
        outcomes: &[Outcome],
        control: &Control,
    ) -> Result<Matrix> {
        let (count, weights) = (steps.ncols(), Weights { replicates, rows });
        let directions = self.directions(steps);
        let chunks = self.scored(&self.file.incomplete);
        let totals = chunks.sum(control, count * outcomes.len(), |chunk, totals| {
            for (directions, first) in directions.iter().zip((0..).step_by(LANES)) {
                let changes = moved_weights(chunk, directions, &weights.lanes(first, chunk.units));
                for (outcome, totals) in outcomes.iter().zip(totals.chunks_mut(count)) {
                    for (position, values) in outcome.on(chunk.units) {
                        for (change, value) in changes[position * chunk.copies..].iter().zip(values)
                        {
                            let own = totals[first..].iter_mut().zip(change);
                            // The changes sum to 0, so any one value may be taken from all.
                            own.for_each(|(total, change)| *total += change * (value - values[0]));
                        }
                    }
                }
            }
        })?;
        Ok(Matrix::from_vec(count, outcomes.len(), totals))
    }

    /// The fractions of the copies of the incomplete `units`, with a column for each of `steps`.
    pub fn fractions(&self, steps: &Matrix, units: &[usize], control: &Control) -> Result<Matrix> {
        let directions = self.directions(steps);
        let mut members: Vec<usize> = units.to_vec();
        members.dedup_by_key(|unit| self.file.household(*unit).start);
        let members: Vec<usize> =
            members.iter().flat_map(|&unit| self.file.household(unit)).collect();
        let chunks = self.scored(&members).map(control, |chunk| -> Vec<Vec<Lanes>> {
            let wanted = |rows: Vec<Lanes>| {
                let own = overlap(chunk.units, units).map(|at| &rows[at.0 * chunk.copies..]);
                own.flat_map(|rows| &rows[..chunk.copies]).copied().collect()
            };
            directions.iter().map(|directions| wanted(moved(chunk, directions))).collect()
        })?;
        let mut fractions = zeros(units.len() * self.file.problem.copies, steps.ncols());
        for j in 0..steps.ncols() {
            let own = chunks.iter().flat_map(|packs| &packs[j / LANES]);
            column_mut(&mut fractions, j)
                .iter_mut()
                .zip(own)
                .for_each(|(out, row)| *out = row[j % LANES]);
        }
        Ok(fractions)
    }
}
