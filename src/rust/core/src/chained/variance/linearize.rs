//! Linearization: the adjoint of moving the fractions, which gives each unit's influence on a total
//! through the models.

use super::outcome::Outcome;
use super::row_scores::ScoredChunk;
use super::scores::{mean_of, SOLVED_TOGETHER};
use super::state::Variance;
use crate::chained::data::chunks::{household_chunks, Chunks};
use crate::chained::models::{Lanes, LANES};
use crate::control::Control;
use crate::error::Result;
use crate::fixed_point;
use crate::linalg::{axpy, column_mut, zeros, Matrix, Operand};
use crate::memory::claim;

pub struct Linearized {
    /// The derivative of each outcome's total in each unit's weight, through the models. It has a
    /// row for each unit.
    pub influence: Matrix,
    /// For each set of factors, the sum over units of the factor times the outcomes' covariance
    /// matrix between the unit's copies.
    pub within: Vec<Matrix>,
}

/// The influence of many outcomes, as `basis` times `coefficients`.
pub struct Factored {
    pub basis: Matrix,
    pub coefficients: Matrix,
}

/// How much an outcome varies. Each is divided by this, so that one tolerance serves all.
fn size_of(outcome: &Outcome, copies: usize) -> f64 {
    let units = outcome.values.chunks(copies);
    let size = units.flat_map(|own| own.iter().map(|one| (one - own[0]).abs())).fold(0.0, f64::max);
    if size.is_normal() {
        size
    } else {
        1.0
    }
}

impl Variance<'_> {
    /// The influence on the totals of `outcomes`. Each set of `factors` has one for each unit.
    pub fn linearize(
        &self,
        outcomes: &[Outcome],
        factors: &[&[f64]],
        control: &Control,
    ) -> Result<Linearized> {
        let (file, copies) = (&self.file, self.file.problem.copies);
        let incomplete = self.scored(&file.incomplete);
        let sizes: Vec<f64> = outcomes.iter().map(|outcome| size_of(outcome, copies)).collect();
        let unsolved = vec![true; outcomes.len()];
        let direct = self.steps(&incomplete, &unsolved, control, |chunk, pack, totals| {
            let mut rows = vec![[0.0; LANES]; chunk.units.len() * copies];
            for (lane, j) in (pack * LANES..outcomes.len()).take(LANES).enumerate() {
                for (position, values) in outcomes[j].on(chunk.units) {
                    let own = rows[position * copies..].iter_mut().zip(values);
                    own.for_each(|(row, value)| row[lane] = (value - values[0]) / sizes[j]);
                }
            }
            self.add_covariances(chunk, rows, totals);
        })?;
        let mut steps = self.multipliers(&incomplete, &direct, control)?;
        steps.column_iter_mut().zip(sizes).for_each(|(mut own, size)| own *= size);
        let influence = self.influence(&incomplete, &steps, control)?;
        let within = factors.iter().map(|factors| self.within(outcomes, factors, control));
        Ok(Linearized { influence, within: within.collect::<Result<_>>()? })
    }

    /// The influence on each outcome's total in each of `count` domains, in a file without
    /// households. However many those are, the work is at most that of one outcome for each
    /// parameter.
    pub fn linearize_domains(
        &self,
        outcomes: &[Outcome],
        (domains, count): (&[usize], usize),
        control: &Control,
    ) -> Result<Factored> {
        let (size, copies) = (self.parameters(), self.file.problem.copies);
        let incomplete = self.scored(&self.file.incomplete);
        let (mut direct, mut sizes) = (zeros(size, count * outcomes.len()), Vec::new());
        for (j, outcome) in outcomes.iter().enumerate() {
            let scale = size_of(outcome, copies);
            let length = size * count.next_multiple_of(LANES);
            let totals = incomplete.sum(control, length, |chunk, totals| {
                let domain = |position: usize| domains[chunk.units[position]];
                let mut rows = vec![[0.0; LANES]; chunk.units.len() * copies];
                for (position, values) in outcome.on(chunk.units) {
                    let (own, lane) = (&mut rows[position * copies..], domain(position) % LANES);
                    let changes = values.iter().map(|value| (value - values[0]) / scale);
                    own.iter_mut().zip(changes).for_each(|(row, change)| row[lane] = change);
                }
                let start = |position: usize| domain(position) / LANES * size;
                chunk.drawn.add_totals_from(&self.deviations(chunk, rows), totals, start);
            })?;
            direct.columns_mut(j * count, count).copy_from(&self.steps_of(&totals, count));
            sizes.resize(sizes.len() + count, scale);
        }
        claim::<f64>(size, direct.ncols());
        let (seeds, mut coefficients) = if direct.ncols() > size {
            (Matrix::identity(size, size), direct)
        } else {
            (direct, Matrix::identity(sizes.len(), sizes.len()))
        };
        let steps = self.multipliers(&incomplete, &seeds, control)?;
        coefficients.column_iter_mut().zip(sizes).for_each(|(mut own, size)| own *= size);
        let basis = self.influence(&incomplete, &steps, control)?;
        Ok(Factored { basis, coefficients })
    }

    /// Solves `lambda = H^-1 sum w cov(u + s'lambda, B)`. Here H is the information, w a unit's
    /// weight, u the outcome, s the scores of what the unit reported and B those of its draws. The
    /// covariance is between its copies, and `direct` is the part that comes from u.
    fn multipliers(
        &self,
        chunks: &Chunks<ScoredChunk>,
        direct: &Matrix,
        control: &Control,
    ) -> Result<Matrix> {
        let mut steps = direct.clone();
        control.plan(direct.ncols().div_ceil(SOLVED_TOGETHER));
        for first in (0..direct.ncols()).step_by(SOLVED_TOGETHER) {
            let own =
                direct.columns(first, SOLVED_TOGETHER.min(direct.ncols() - first)).into_owned();
            let settled = fixed_point::solve(own.clone(), |steps, unsolved| {
                let directions = self.directions(steps);
                let fed_back = self.steps(chunks, unsolved, control, |chunk, pack, totals| {
                    self.add_covariances(chunk, chunk.reported.times(&directions[pack]), totals);
                })?;
                Ok(fed_back + &own)
            })?;
            steps.columns_mut(first, own.ncols()).copy_from(&settled);
            control.tick();
        }
        Ok(steps)
    }

    /// The mean score of what each unit reported, times each column of `steps`.
    fn influence<'b>(
        &'b self,
        incomplete: &Chunks<'b, ScoredChunk<'b>>,
        steps: &Matrix,
        control: &Control,
    ) -> Result<Matrix> {
        let complete = self.scored(&self.file.complete);
        let mut influence = zeros(self.file.weights.len(), steps.ncols());
        for first in (0..steps.ncols()).step_by(SOLVED_TOGETHER) {
            let width = SOLVED_TOGETHER.min(steps.ncols() - first);
            let directions = self.directions(&steps.columns(first, width).into_owned());
            for chunks in [&complete, incomplete] {
                let means = chunks.map(control, |chunk| {
                    let of_pack = |directions: &Vec<Lanes>| -> Vec<Lanes> {
                        chunk.reported.times(directions).chunks(chunk.copies).map(mean_of).collect()
                    };
                    (chunk.units, directions.iter().map(of_pack).collect::<Vec<_>>())
                })?;
                for (units, packs) in means {
                    for j in 0..width {
                        let own = column_mut(&mut influence, first + j);
                        let values = units.iter().zip(&packs[j / LANES]);
                        values.for_each(|(&unit, lanes)| own[unit] = lanes[j % LANES]);
                    }
                }
            }
        }
        Ok(influence)
    }

    /// Adds the weighted covariances, between each unit's copies, of `rows` and the scores of its
    /// draws.
    fn add_covariances(&self, chunk: &ScoredChunk, rows: Vec<Lanes>, totals: &mut [f64]) {
        chunk.drawn.add_totals(&chunk.household_sums(self.deviations(chunk, rows)), totals);
    }

    /// One matrix of [`Linearized::within`].
    fn within(&self, outcomes: &[Outcome], factors: &[f64], control: &Control) -> Result<Matrix> {
        let (size, copies) = (outcomes.len(), self.file.problem.copies);
        let units = household_chunks(&self.file.incomplete, &self.file.problem.households, copies)
            .into_iter();
        let chunks = Chunks::for_one_pass(units, |chunk| {
            let mut deviations = zeros(chunk.units.len() * copies, size);
            for (j, outcome) in outcomes.iter().enumerate() {
                for (position, values) in outcome.on(chunk.units) {
                    let mean = values.iter().sum::<f64>() / copies as f64;
                    let unit = chunk.units[position];
                    let root = (factors[unit] / (copies - 1) as f64).sqrt();
                    // A household's members vary together, and so are added up in its first.
                    let first = position - (unit - self.file.household(unit).start);
                    let own = column_mut(&mut deviations, j)[first * copies..].iter_mut();
                    own.zip(values).for_each(|(out, value)| *out += (value - mean) * root);
                }
            }
            Operand::of(&deviations).cross_product()
        });
        let sums = chunks.sum(control, size * size, |own, sums| axpy(sums, 1.0, own.as_slice()))?;
        Ok(Matrix::from_vec(size, size, sums))
    }
}
