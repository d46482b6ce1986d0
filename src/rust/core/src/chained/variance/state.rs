//! The scores of a finished imputation, and the Newton steps that their totals give.
//!
//! A change of the parameters is kept as *steps*: coordinates in which the information is the
//! identity. One tolerance then serves all parameters.

use super::drawn::DrawnBins;
use super::row_scores::{RowScores, ScoredChunk};
use super::scores::{mean_of, ModelScores};
use super::tilts::Tilts;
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
    /// The same for the file's previous draws, if it has them.
    previous: Option<Vec<DrawnBins<'a>>>,
    /// Where each model's parameters start among all, and then their number.
    starts: Vec<usize>,
}

impl<'a> Variance<'a> {
    pub fn new(imputed: &'a Imputed<'a>, control: &Control) -> Result<Self> {
        let Imputed { file, schedule, models } = imputed;
        let mut starts = vec![0];
        models.iter().for_each(|one| starts.push(starts[starts.len() - 1] + one.parameters.len()));
        let bins_in = |file| DrawnBins::of_each_item(imputed, file, control);
        let (drawn, previous) =
            (bins_in(file)?, file.previous.as_deref().map(bins_in).transpose()?);
        Ok(Self { file, equations: &schedule.equations, models, drawn, previous, starts })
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
            let empty = || RowScores::new(chunk.units.len(), copies);
            let (mut reported, mut drawn) = (empty(), empty());
            for at in modelled() {
                reported.models.extend(self.reported_scores(chunk, at));
                self.add_drawn_scores(chunk, at, &mut drawn);
            }
            let (units, households) = (chunk.units, &problem.households[..]);
            ScoredChunk { units, households, copies, reported, drawn }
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

    /// Adds one model's part in the derivative of each copy's log probability.
    ///
    /// That is the score of the last sweep's draw, given the copy as it then stood, and the
    /// [`Tilts`] that the earlier sweeps left. A chain that is not flexible has no previous
    /// draws, and takes Brook's lemma: the score of each draw, less that of the unit's reference
    /// draw, with the later blocks at their reference in both.
    fn add_drawn_scores(&self, chunk: Chunk, index: usize, all: &mut RowScores) {
        let (file, model, equation) = (self.file, &self.models[index], &self.equations[index]);
        let Some((positions, units)) = members(chunk, &equation.recipients) else { return };
        let (item, parameters) = (equation.item, self.starts[index]..self.starts[index + 1]);
        let (drawn, scales) = self.drawn[item].select(file.draws_of(item, &units, false));
        let (others, other_scales) = match &self.previous {
            Some(previous) => previous[item].select(file.draws_of(item, &units, false)),
            None => self.drawn[item].select(file.draws_of(item, &units, true)),
        };
        let matrix = equation.model_matrix(file, model, &units, View::Through(item), &scales);
        // A joined item's other draw differs in the earlier cells of its own block too.
        let other_matrix = equation
            .membership
            .map(|_| equation.model_matrix(file, model, &units, View::Before(item), &other_scales));
        let other_scores = model.scores(other_matrix.as_ref().unwrap_or(&matrix), &others);
        let term = |matrix, scores| ModelScores {
            parameters: parameters.clone(),
            positions: positions.clone(),
            matrix,
            scores,
        };
        let scores = model.scores(&matrix, &drawn);
        let own = term(matrix, scores);
        match (&self.previous, other_matrix) {
            (Some(_), matrix) => {
                let previous = (matrix.as_ref().unwrap_or(&own.matrix), &other_scores);
                all.tilts.push(Tilts::new(file, item, &units, &own, previous));
                all.models.push(own);
            }
            (None, Some(matrix)) => all.models.extend([own, term(matrix, other_scores.negated())]),
            (None, None) => {
                all.models.push(ModelScores { scores: own.scores.minus(other_scores), ..own })
            }
        }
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
