//! A finished imputation, and its blocks of scores.

use super::blocks::{cut, cut_whole, overlap, Block, Blocks};
use super::bounded::Mark;
use super::equation::Form;
use super::file::{Draws, File, View};
use super::fit::widened;
use super::model::{Model, Scores, Seen};
use super::schedule::Schedule;
use super::scores::{Lanes, Part, Scored, Side, LANES};
use super::stack::Stack;
use super::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{column, column_mut, product, zeros, Matrix, Operand};
use crate::memory::claim;

/// What a chain left of one item.
pub struct Drawn {
    /// One for each of its equations.
    pub models: Vec<(Model, Form)>,
    pub draws: Draws,
    /// Columns that the screen left out, and whose uncertainty is to count.
    pub restored: Vec<usize>,
}

pub struct Imputed<'a> {
    pub(super) file: File<'a>,
    pub(super) schedule: Schedule<'a>,
    /// One for each equation.
    pub(super) models: Vec<Model>,
    /// For each item of a group, one for each draw.
    marks: Vec<Vec<Mark>>,
    /// Where each model's parameters start among all, and then their number.
    starts: Vec<usize>,
}

impl<'a> Imputed<'a> {
    pub fn new(problem: &'a Problem<'a>, items: Vec<Drawn>, control: &Control) -> Result<Self> {
        let own = Self::for_trials(problem, items, control)?;
        Ok(Self { marks: own.schedule.marks(&own.file, &own.models, control)?, ..own })
    }

    /// It can draw again, but lacks the marks that the scores of a group's draws need.
    pub fn for_trials(
        problem: &'a Problem<'a>,
        items: Vec<Drawn>,
        control: &Control,
    ) -> Result<Self> {
        let mut file = File::new(problem);
        let mut schedule = Schedule::new(&mut file, control)?;
        let mut shapes = Vec::new();
        for (item, Drawn { models, draws, restored }) in items.into_iter().enumerate() {
            control.check()?;
            file.set_all(item, draws);
            shapes.extend(models.into_iter().map(|(model, form)| (model, form, restored.clone())));
        }
        file.set_references();
        assert_eq!(shapes.len(), schedule.equations.len(), "a model for each equation");
        let models =
            control.map(schedule.equations.iter_mut().zip(shapes), |(equation, shape)| {
                let (model, form, mut restored) = shape;
                equation.take_form(problem, form);
                equation.take_bins(problem, &model.tops);
                restored
                    .retain(|one| equation.optional.contains(one) && !model.columns.contains(one));
                if restored.is_empty() {
                    Ok(model)
                } else {
                    widened(model, &restored, &file, equation, control)
                }
            })?;
        let mut starts = vec![0];
        for (model, equation) in models.iter().zip(&schedule.equations) {
            starts.push(starts[starts.len() - 1] + model.parameters.len());
            if equation.place.is_none() {
                file.set_bins(equation.item, &model.tops);
            }
        }
        Ok(Self { file, schedule, models, marks: Vec::new(), starts })
    }

    pub fn parameters(&self) -> usize {
        self.starts[self.models.len()]
    }

    /// The blocks of `units`, which are all complete, or else whole incomplete households.
    pub(super) fn scored<'b>(&'b self, units: &'b [usize]) -> Blocks<'b, Scored<'b>> {
        let (file, problem) = (&self.file, self.file.problem);
        let is_complete = units.first().is_some_and(|&unit| !file.varies[unit]);
        let (blocks, copies) = if is_complete {
            (cut(units, View::First, 1).collect(), 1)
        } else {
            (cut_whole(units, &problem.households, problem.copies), problem.copies)
        };
        let cells: usize = (0..problem.items.len()).map(|item| file.recipients(item).len()).sum();
        let lacking = cells as f64 / (file.incomplete.len() * problem.items.len()) as f64;
        let numbers = self.models.iter().zip(&self.schedule.equations).map(|(model, equation)| {
            let varying = (lacking * model.width() as f64) as usize;
            let count = equation.respondents.len() + equation.recipients.len();
            let rows = (count as u64 * units.len() as u64 / file.varies.len() as u64) as usize;
            rows.saturating_mul(model.width() + copies * (varying + model.outputs() + 2))
        });
        let modelled =
            || (0..self.models.len()).filter(|&at| self.starts[at + 1] > self.starts[at]);
        Blocks::new(blocks.into_iter(), numbers.fold(0, usize::saturating_add), move |block| {
            let side = |parts| Side { copies, rows: block.units.len() * copies, parts };
            Scored {
                units: block.units,
                households: &problem.households,
                copies,
                answers: side(modelled().filter_map(|at| self.answers(block, at)).collect()),
                draws: side(modelled().flat_map(|at| self.draws(block, at)).collect()),
            }
        })
    }

    fn part(&self, index: usize, positions: &[usize], stack: Stack, scores: Scores) -> Part {
        let parameters = self.starts[index]..self.starts[index + 1];
        let thresholds = self.models[index].thresholds();
        Part { parameters, thresholds, positions: positions.to_vec(), stack, scores }
    }

    fn answers(&self, block: Block, index: usize) -> Option<Part> {
        let (model, equation) = (&self.models[index], &self.schedule.equations[index]);
        let (positions, at): (Vec<_>, Vec<_>) = overlap(block.units, &equation.respondents).unzip();
        let units: Vec<usize> = positions.iter().map(|&position| block.units[position]).collect();
        (!units.is_empty()).then(|| {
            let stack =
                model.stack(&self.file, equation, &units, block.view, &equation.scales_at(&at));
            let scores = model.scores(&stack, &equation.seen(&at, stack.copies));
            self.part(index, &positions, stack, scores)
        })
    }

    /// Each draw's score less its reference's. In a block of several cells the two differ in the
    /// earlier cells too, and so are parts of their own.
    fn draws(&self, block: Block, index: usize) -> Vec<Part> {
        let (file, model, equation) =
            (&self.file, &self.models[index], &self.schedule.equations[index]);
        let positions: Vec<usize> =
            overlap(block.units, &equation.recipients).map(|at| at.0).collect();
        let units: Vec<usize> = positions.iter().map(|&position| block.units[position]).collect();
        let item = equation.item;
        if units.is_empty() {
            return Vec::new();
        }
        if equation.place.is_none() {
            let stack = model.stack(file, equation, &units, View::Through(item), &[]);
            let [drawn, references] = [false, true].map(|of_reference| {
                let bins = file.draws_of(item, &units, of_reference).map(|at| file.bin(item, at));
                Seen { spans: bins.map(|bin| [bin; 2]).collect(), masks: Vec::new() }
            });
            let scores = model.scores(&stack, &drawn).minus(model.scores(&stack, &references));
            return vec![self.part(index, &positions, stack, scores)];
        }
        let part = |(view, of_reference): (View, bool)| {
            let draws = file.draws_of(item, &units, of_reference);
            let marks: Vec<Mark> = draws.map(|at| self.marks[item][at]).collect();
            let scales: Vec<f64> = marks.iter().map(|mark| mark.scale).collect();
            let stack = model.stack(file, equation, &units, view, &scales);
            let scores = model.truncated_scores(&stack, &marks);
            self.part(
                index,
                &positions,
                stack,
                if of_reference { scores.negated() } else { scores },
            )
        };
        [(View::Through(item), false), (View::Before(item), true)].map(part).into()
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

    /// Changes of the parameters are kept in `steps`, coordinates in which the information is the
    /// identity. This gives them as changes, in groups of `LANES` columns.
    pub(super) fn directions(&self, steps: &Matrix) -> Vec<Vec<Lanes>> {
        let changes = self.times_roots(steps, false);
        claim::<Lanes>(steps.nrows(), steps.ncols().div_ceil(LANES));
        let mut groups = vec![vec![[0.0; LANES]; steps.nrows()]; steps.ncols().div_ceil(LANES)];
        for j in 0..steps.ncols() {
            let own = groups[j / LANES].iter_mut().zip(column(&changes, j));
            own.for_each(|(lanes, &change)| lanes[j % LANES] = change);
        }
        groups
    }

    /// A Newton step for each column of the scores that `add(block, group, totals)` totals. Groups
    /// with no `open` column are left at 0.
    pub(super) fn steps(
        &self,
        blocks: &Blocks<Scored>,
        open: &[bool],
        control: &Control,
        add: impl Fn(&Scored, usize, &mut [f64]) + Sync,
    ) -> Result<Matrix> {
        let length = self.parameters() * LANES;
        let totals =
            blocks.sum(control, length * open.len().div_ceil(LANES), |block, totals| {
                for (group, open) in open.chunks(LANES).enumerate() {
                    if open.contains(&true) {
                        add(block, group, &mut totals[group * length..][..length]);
                    }
                }
            })?;
        Ok(self.steps_of(&totals, open.len()))
    }

    /// The Newton steps for `totals` of scores, which hold so many `columns` in groups of `LANES`.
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
