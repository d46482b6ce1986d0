//! Linearization: the adjoint of moving the fractions.

use super::blocks::{cut_whole, Blocks};
use super::imputed::Imputed;
use super::scores::{add_scaled, mean_of, Lanes, Outcome, Scored, BATCH, LANES};
use crate::control::Control;
use crate::error::Result;
use crate::fixed_point;
use crate::linalg::{axpy, column_mut, zeros, Matrix, Operand};
use crate::memory::claim;

pub struct Linearized {
    /// What each unit adds to each outcome's total through the models, for a unit of its weight.
    pub influence: Matrix,
    /// For each set of masses, its sum over the units of the outcomes' covariances between copies.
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

impl Imputed<'_> {
    pub fn linearize(
        &self,
        outcomes: &[Outcome],
        masses: &[&[f64]],
        control: &Control,
    ) -> Result<Linearized> {
        let (file, copies) = (&self.file, self.file.problem.copies);
        let incomplete = self.scored(&file.incomplete);
        let sizes: Vec<f64> = outcomes.iter().map(|outcome| size_of(outcome, copies)).collect();
        let open = vec![true; outcomes.len()];
        let direct = self.steps(&incomplete, &open, control, |block, group, totals| {
            let mut rows = vec![[0.0; LANES]; block.units.len() * copies];
            for (lane, j) in (group * LANES..outcomes.len()).take(LANES).enumerate() {
                for (position, values) in outcomes[j].on(block.units) {
                    let own = rows[position * copies..].iter_mut().zip(values);
                    own.for_each(|(row, value)| row[lane] = (value - values[0]) / sizes[j]);
                }
            }
            self.add_covariances(block, rows, totals);
        })?;
        let mut steps = self.multipliers(&incomplete, &direct, control)?;
        steps.column_iter_mut().zip(sizes).for_each(|(mut own, size)| own *= size);
        let influence = self.influence(&incomplete, &steps, control)?;
        let within = masses.iter().map(|masses| self.within(outcomes, masses, control));
        Ok(Linearized { influence, within: within.collect::<Result<_>>()? })
    }

    /// The same for each outcome within each of `count` groups, in a file without households.
    /// However many those are, the work is at most that of one outcome for each parameter.
    pub fn linearize_groups(
        &self,
        outcomes: &[Outcome],
        (groups, count): (&[usize], usize),
        control: &Control,
    ) -> Result<Factored> {
        let (size, copies) = (self.parameters(), self.file.problem.copies);
        let incomplete = self.scored(&self.file.incomplete);
        let (mut direct, mut sizes) = (zeros(size, count * outcomes.len()), Vec::new());
        for (j, outcome) in outcomes.iter().enumerate() {
            let scale = size_of(outcome, copies);
            let length = size * count.next_multiple_of(LANES);
            let totals = incomplete.sum(control, length, |block, totals| {
                let group = |position: usize| groups[block.units[position]];
                let mut rows = vec![[0.0; LANES]; block.units.len() * copies];
                for (position, values) in outcome.on(block.units) {
                    let (own, lane) = (&mut rows[position * copies..], group(position) % LANES);
                    let changes = values.iter().map(|value| (value - values[0]) / scale);
                    own.iter_mut().zip(changes).for_each(|(row, change)| row[lane] = change);
                }
                let start = |position: usize| group(position) / LANES * size;
                block.draws.add_totals_from(&self.deviations(block, rows), totals, start);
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

    /// Solves `lambda = H^-1 sum w cov(u + s'lambda, B)`, whose part from `u` is `direct`.
    fn multipliers(
        &self,
        blocks: &Blocks<Scored>,
        direct: &Matrix,
        control: &Control,
    ) -> Result<Matrix> {
        let mut steps = direct.clone();
        control.plan(direct.ncols().div_ceil(BATCH));
        for first in (0..direct.ncols()).step_by(BATCH) {
            let own = direct.columns(first, BATCH.min(direct.ncols() - first)).into_owned();
            let settled = fixed_point::solve(own.clone(), |steps, open| {
                let directions = self.directions(steps);
                let fed_back = self.steps(blocks, open, control, |block, group, totals| {
                    self.add_covariances(block, block.answers.slopes(&directions[group]), totals);
                })?;
                Ok(fed_back + &own)
            })?;
            steps.columns_mut(first, own.ncols()).copy_from(&settled);
            control.tick();
        }
        Ok(steps)
    }

    /// Each unit's mean score along each of the `steps`.
    fn influence<'b>(
        &'b self,
        incomplete: &Blocks<'b, Scored<'b>>,
        steps: &Matrix,
        control: &Control,
    ) -> Result<Matrix> {
        let complete = self.scored(&self.file.complete);
        let mut influence = zeros(self.file.weights.len(), steps.ncols());
        for first in (0..steps.ncols()).step_by(BATCH) {
            let width = BATCH.min(steps.ncols() - first);
            let directions = self.directions(&steps.columns(first, width).into_owned());
            for blocks in [&complete, incomplete] {
                let means = blocks.map(control, |block| {
                    let of_group = |directions: &Vec<Lanes>| -> Vec<Lanes> {
                        block.answers.slopes(directions).chunks(block.copies).map(mean_of).collect()
                    };
                    (block.units, directions.iter().map(of_group).collect::<Vec<_>>())
                })?;
                for (units, groups) in means {
                    for j in 0..width {
                        let own = column_mut(&mut influence, first + j);
                        let values = units.iter().zip(&groups[j / LANES]);
                        values.for_each(|(&unit, lanes)| own[unit] = lanes[j % LANES]);
                    }
                }
            }
        }
        Ok(influence)
    }

    /// Adds the weighted covariances, between each unit's copies, of `rows` and the draws' scores.
    fn add_covariances(&self, block: &Scored, rows: Vec<Lanes>, totals: &mut [f64]) {
        block.draws.add_totals(&block.pooled(self.deviations(block, rows)), totals);
    }

    /// `rows` less their unit's mean, times its weight over one less than its copies.
    pub(super) fn deviations(&self, block: &Scored, mut rows: Vec<Lanes>) -> Vec<Lanes> {
        for (&unit, own) in block.units.iter().zip(rows.chunks_mut(block.copies)) {
            let (mean, factor) =
                (mean_of(own), self.file.weights[unit] / (block.copies - 1) as f64);
            for row in own {
                add_scaled(row, -1.0, &mean);
                *row = row.map(|value| value * factor);
            }
        }
        rows
    }

    fn within(&self, outcomes: &[Outcome], masses: &[f64], control: &Control) -> Result<Matrix> {
        let (size, copies) = (outcomes.len(), self.file.problem.copies);
        let units =
            cut_whole(&self.file.incomplete, &self.file.problem.households, copies).into_iter();
        let blocks = Blocks::new(units, usize::MAX, |block| {
            let mut deviations = zeros(block.units.len() * copies, size);
            for (j, outcome) in outcomes.iter().enumerate() {
                for (position, values) in outcome.on(block.units) {
                    let mean = values.iter().sum::<f64>() / copies as f64;
                    let unit = block.units[position];
                    let root = (masses[unit] / (copies - 1) as f64).sqrt();
                    // A household's members vary together, and so are added up in its first.
                    let first = position - (unit - self.file.household(unit).start);
                    let own = column_mut(&mut deviations, j)[first * copies..].iter_mut();
                    own.zip(values).for_each(|(out, value)| *out += (value - mean) * root);
                }
            }
            Operand::of(&deviations).cross_product()
        });
        let sums = blocks.sum(control, size * size, |own, sums| axpy(sums, 1.0, own.as_slice()))?;
        Ok(Matrix::from_vec(size, size, sums))
    }
}
