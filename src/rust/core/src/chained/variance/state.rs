//! The scores of a finished imputation, and the Newton steps that their totals give.
//!
//! A change of the parameters is kept as *steps*: coordinates in which the information is the
//! identity. One tolerance then serves all parameters.

use super::drawn::DrawnBins;
use super::scores::{mean_of, ModelScores, RowScores, ScoredChunk};
use crate::chained::data::chunks::{chunks_of, household_chunks, overlap, Chunk, Chunks};
use crate::chained::data::{File, View};
use crate::chained::equations::Equation;
use crate::chained::imputed::Imputed;
use crate::chained::models::{add_scaled, Lanes, Model, LANES};
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{column, column_mut, product, zeros, Matrix, Operand};
use crate::memory::claim;

pub struct Variance<'a> {
    pub(super) file: &'a File<'a>,
    equations: &'a [Equation],
    /// One for each equation.
    models: &'a [Model],
    /// One for each item.
    drawn: Vec<DrawnBins<'a>>,
    /// Where each model's parameters start among all, and then their number.
    starts: Vec<usize>,
}

impl<'a> Variance<'a> {
    pub fn new(imputed: &'a Imputed<'a>, control: &Control) -> Result<Self> {
        let Imputed { file, schedule, models } = imputed;
        let mut starts = vec![0];
        models.iter().for_each(|one| starts.push(starts[starts.len() - 1] + one.parameters.len()));
        let drawn = DrawnBins::of_each_item(imputed, control)?;
        Ok(Self { file, equations: &schedule.equations, models, drawn, starts })
    }

    /// The number of parameters in all models together.
    pub(super) fn parameters(&self) -> usize {
        self.starts[self.models.len()]
    }

    /// The scores of `units`, which are all complete, or else whole incomplete households.
    pub(super) fn scored<'b>(&'b self, units: &'b [usize]) -> Chunks<'b, ScoredChunk<'b>> {
        let problem = self.file.problem;
        let is_complete = units.first().is_some_and(|&unit| !self.file.varies[unit]);
        let (chunks, copies) = if is_complete {
            (chunks_of(units, View::First, 1).collect(), 1)
        } else {
            (household_chunks(units, &problem.households, problem.copies), problem.copies)
        };
        let modelled =
            || (0..self.models.len()).filter(|&at| !self.models[at].parameters.is_empty());
        Chunks::new(chunks.into_iter(), self.numbers_held(units.len(), copies), move |chunk| {
            let rows = |models| RowScores { copies, rows: chunk.units.len() * copies, models };
            ScoredChunk {
                units: chunk.units,
                households: &problem.households,
                copies,
                reported: rows(
                    modelled().filter_map(|at| self.reported_scores(chunk, at)).collect(),
                ),
                drawn: rows(modelled().flat_map(|at| self.drawn_scores(chunk, at)).collect()),
            }
        })
    }

    /// About how many numbers the scores of so many units take.
    fn numbers_held(&self, units: usize, copies: usize) -> usize {
        let (file, items) = (self.file, self.file.problem.items.len());
        let cells: usize = (0..items).map(|item| file.recipients(item).len()).sum();
        let share_missing = cells as f64 / (file.incomplete.len() * items) as f64;
        let numbers = self.models.iter().zip(self.equations).map(|(model, equation)| {
            let varying = (share_missing * model.width() as f64) as usize;
            let predictors = model.family.linear_predictors(model.width()).len();
            let count = equation.respondents.len() + equation.recipients.len();
            let rows = (count as u64 * units as u64 / file.varies.len() as u64) as usize;
            rows.saturating_mul(model.width() + copies * (varying + predictors + 2))
        });
        numbers.fold(0, usize::saturating_add)
    }

    /// One model's scores for what a chunk's units reported, if any is among its respondents.
    fn reported_scores(&self, chunk: Chunk, index: usize) -> Option<ModelScores> {
        let (model, equation) = (&self.models[index], &self.equations[index]);
        let (positions, units) = members(chunk, &equation.respondents)?;
        let intercept = model.family.has_intercept();
        let (matrix, observed) =
            equation.respondent_rows(self.file, &model.columns, intercept, &units, chunk.view);
        let scores = model.scores(&matrix, &observed);
        let parameters = self.starts[index]..self.starts[index + 1];
        Some(ModelScores { parameters, positions, matrix, scores })
    }

    /// One model's terms in Brook's lemma: the score of each draw, less that of the unit's
    /// reference draw. In both, the earlier blocks are as drawn and the later ones are at their
    /// reference.
    fn drawn_scores(&self, chunk: Chunk, index: usize) -> Vec<ModelScores> {
        let (file, model, equation) = (self.file, &self.models[index], &self.equations[index]);
        let Some((positions, units)) = members(chunk, &equation.recipients) else {
            return Vec::new();
        };
        let item = equation.item;
        let [(drawn, scales), (references, reference_scales)] = [false, true]
            .map(|of_reference| self.drawn[item].select(file.draws_of(item, &units, of_reference)));
        let term = |matrix, scores| {
            let parameters = self.starts[index]..self.starts[index + 1];
            ModelScores { parameters, positions: positions.clone(), matrix, scores }
        };
        let matrix = equation.model_matrix(file, model, &units, View::Through(item), &scales);
        let scores = model.scores(&matrix, &drawn);
        if equation.membership.is_none() {
            let difference = scores.minus(model.scores(&matrix, &references));
            return vec![term(matrix, difference)];
        }
        // The reference differs in the earlier cells of its own block too, and so has its own
        // matrix.
        let other =
            equation.model_matrix(file, model, &units, View::Before(item), &reference_scales);
        let negated = model.scores(&other, &references).negated();
        vec![term(matrix, scores), term(other, negated)]
    }

    /// Centres `rows` within each unit, and multiplies them by its weight over `copies - 1`. Their
    /// product with any other rows is then a weighted sum of covariances between copies.
    pub(super) fn deviations(&self, chunk: &ScoredChunk, mut rows: Vec<Lanes>) -> Vec<Lanes> {
        for (&unit, own) in chunk.units.iter().zip(rows.chunks_mut(chunk.copies)) {
            let (mean, factor) =
                (mean_of(own), self.file.weights[unit] / (chunk.copies - 1) as f64);
            for row in own {
                add_scaled(row, -1.0, &mean);
                *row = row.map(|value| value * factor);
            }
        }
        rows
    }

    /// Multiplies each model's rows of `vectors` by its root, or by that root's transpose.
    fn times_roots(&self, vectors: &Matrix, transposed: bool) -> Matrix {
        let mut out = zeros(vectors.nrows(), vectors.ncols());
        for (model, ends) in self.models.iter().zip(self.starts.windows(2)) {
            let root =
                if transposed { Operand::of(&model.root).t() } else { Operand::of(&model.root) };
            let own = product(root, Operand::of(vectors).rows(ends[0]..ends[1]));
            out.rows_mut(ends[0], ends[1] - ends[0]).copy_from(&own);
        }
        out
    }

    /// The changes of the parameters that `steps` stand for, pack after pack.
    pub(super) fn directions(&self, steps: &Matrix) -> Vec<Vec<Lanes>> {
        let columns = self.times_roots(steps, false);
        claim::<Lanes>(steps.nrows(), steps.ncols().div_ceil(LANES));
        let mut packs = vec![vec![[0.0; LANES]; steps.nrows()]; steps.ncols().div_ceil(LANES)];
        for j in 0..steps.ncols() {
            let own = packs[j / LANES].iter_mut().zip(column(&columns, j));
            own.for_each(|(lanes, &change)| lanes[j % LANES] = change);
        }
        packs
    }

    /// A Newton step for each column, from the totals of scores that `add(chunk, pack, totals)`
    /// adds up. A pack with no `unsolved` column is left at 0.
    pub(super) fn steps(
        &self,
        chunks: &Chunks<ScoredChunk>,
        unsolved: &[bool],
        control: &Control,
        add: impl Fn(&ScoredChunk, usize, &mut [f64]) + Sync,
    ) -> Result<Matrix> {
        let length = self.parameters() * LANES;
        let totals =
            chunks.sum(control, length * unsolved.len().div_ceil(LANES), |chunk, totals| {
                for (pack, unsolved) in unsolved.chunks(LANES).enumerate() {
                    if unsolved.contains(&true) {
                        add(chunk, pack, &mut totals[pack * length..][..length]);
                    }
                }
            })?;
        Ok(self.steps_of(&totals, unsolved.len()))
    }

    /// The Newton steps for `totals` of scores, which hold so many `columns` pack after pack.
    pub(super) fn steps_of(&self, totals: &[f64], columns: usize) -> Matrix {
        let length = self.parameters() * LANES;
        let mut gradients = zeros(self.parameters(), columns);
        for j in 0..columns {
            let own = totals[j / LANES * length..].iter().skip(j % LANES).step_by(LANES);
            column_mut(&mut gradients, j).iter_mut().zip(own).for_each(|(g, total)| *g = *total);
        }
        self.times_roots(&gradients, true)
    }
}

/// Those of a chunk's units that are among `units`: their positions in the chunk, and themselves.
/// `None` if there are none.
fn members(chunk: Chunk, units: &[usize]) -> Option<(Vec<usize>, Vec<usize>)> {
    let found = overlap(chunk.units, units).map(|(position, at)| (position, units[at]));
    let (positions, units): (Vec<usize>, Vec<usize>) = found.unzip();
    (!units.is_empty()).then_some((positions, units))
}
