//! A finished imputation, and the scores of its rows in every model's parameters.
//!
//! A unit's copies have two kinds. Its answers' scores move the parameters. Its draws' scores, by
//! Brook's lemma, say how the parameters move each copy's probability.

use super::blocks::{cut, Block, Blocks};
use super::file::{File, View};
use super::fit::widened;
use super::model::{Model, Scores};
use super::stack::Stack;
use super::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{column, column_mut, product, vectorized, Matrix, Operand};
use std::ops::Range;

/// Statistics, or replicates, are carried this many at a time in the processor's vectors.
pub const LANES: usize = 8;
pub type Lanes = [f64; LANES];
/// So many are solved for together.
pub const BATCH: usize = 8 * LANES;

#[inline(always)]
pub fn add_scaled(target: &mut Lanes, factor: f64, source: &Lanes) {
    for lane in 0..LANES {
        target[lane] += factor * source[lane];
    }
}

#[inline(always)]
pub fn mean_of(rows: &[Lanes]) -> Lanes {
    let mut mean = [0.0; LANES];
    rows.iter().for_each(|row| add_scaled(&mut mean, 1.0 / rows.len() as f64, row));
    mean
}

/// One column of a statistic, on the copies of the `units` in which it can vary.
pub struct Outcome<'a> {
    /// In rising order.
    pub units: &'a [usize],
    /// The copies of each unit in turn.
    pub values: &'a [f64],
}

impl Outcome<'_> {
    /// Its values on the copies of each unit that it has among `units`, with that unit's position.
    pub(super) fn on<'a>(&'a self, units: &'a [usize]) -> impl Iterator<Item = (usize, &'a [f64])> {
        let copies = self.values.len() / self.units.len().max(1);
        let first = self.units.partition_point(|unit| *unit < units[0]);
        let within = self.units[first..].iter().take_while(|unit| **unit <= units[units.len() - 1]);
        within.zip(first..).filter_map(move |(unit, index)| {
            Some((units.binary_search(unit).ok()?, &self.values[index * copies..][..copies]))
        })
    }
}

/// One model's scores, for some units of a block.
struct Part {
    /// The model's parameters among all.
    parameters: Range<usize>,
    thresholds: usize,
    /// The units' positions in the block.
    positions: Vec<usize>,
    stack: Stack,
    scores: Scores,
}

impl Part {
    #[inline(always)]
    fn add_slopes(&self, directions: &[Lanes], rows: &mut [Lanes], scratch: &mut [Lanes]) {
        let (stack, copies) = (&self.stack, self.stack.copies);
        let (thresholds, coefficients) =
            directions[self.parameters.clone()].split_at(self.thresholds);
        for (unit, position) in self.positions.iter().enumerate() {
            let (own, out) = (stack.rows_of(unit), &mut rows[position * copies..][..copies]);
            for (output, slopes) in self.scores.slopes.chunks(stack.rows()).enumerate() {
                let coefficients = &coefficients[output * stack.width..][..stack.width];
                // Two running sums, so that neither waits for the other.
                let mut halves = [[0.0; LANES]; 2];
                let pairs = stack.fixed(unit).chunks(2).zip(coefficients.chunks(2));
                for (values, directions) in pairs {
                    add_scaled(&mut halves[0], values[0], &directions[0]);
                    if values.len() == 2 {
                        add_scaled(&mut halves[1], values[1], &directions[1]);
                    }
                }
                scratch.fill(std::array::from_fn(|lane| halves[0][lane] + halves[1][lane]));
                for (column, values) in stack.varying(unit) {
                    let direction = coefficients[column];
                    scratch.iter_mut().zip(values).for_each(|(s, &v)| add_scaled(s, v, &direction));
                }
                for ((out, change), &slope) in
                    out.iter_mut().zip(&*scratch).zip(&slopes[own.clone()])
                {
                    add_scaled(out, slope, change);
                }
            }
            for (which, values) in &self.scores.edges {
                for ((out, &which), &value) in
                    out.iter_mut().zip(&which[own.clone()]).zip(&values[own.clone()])
                {
                    add_scaled(out, value, &thresholds[usize::from(which)]);
                }
            }
        }
    }

    #[inline(always)]
    fn add_totals(&self, masses: &[Lanes], totals: &mut [Lanes], scratch: &mut [Lanes]) {
        let (stack, copies) = (&self.stack, self.stack.copies);
        let (thresholds, coefficients) =
            totals[self.parameters.clone()].split_at_mut(self.thresholds);
        for (unit, position) in self.positions.iter().enumerate() {
            let (own, masses) = (stack.rows_of(unit), &masses[position * copies..][..copies]);
            for (output, slopes) in self.scores.slopes.chunks(stack.rows()).enumerate() {
                let coefficients = &mut coefficients[output * stack.width..][..stack.width];
                let mut sum = [0.0; LANES];
                for ((scaled, mass), slope) in
                    scratch.iter_mut().zip(masses).zip(&slopes[own.clone()])
                {
                    *scaled = mass.map(|mass| mass * slope);
                    add_scaled(&mut sum, 1.0, scaled);
                }
                for (total, &value) in coefficients.iter_mut().zip(stack.fixed(unit)) {
                    add_scaled(total, value, &sum);
                }
                for (column, values) in stack.varying(unit) {
                    let mut sum = coefficients[column];
                    scratch.iter().zip(values).for_each(|(s, &v)| add_scaled(&mut sum, v, s));
                    coefficients[column] = sum;
                }
            }
            for (which, values) in &self.scores.edges {
                for ((mass, &which), &value) in
                    masses.iter().zip(&which[own.clone()]).zip(&values[own.clone()])
                {
                    add_scaled(&mut thresholds[usize::from(which)], value, mass);
                }
            }
        }
    }
}

/// One kind of scores, for the rows of a block.
pub struct Side {
    copies: usize,
    rows: usize,
    parts: Vec<Part>,
}

impl Side {
    /// Each row's scores times `directions`, which has an entry for each parameter.
    pub fn slopes(&self, directions: &[Lanes]) -> Vec<Lanes> {
        let (mut rows, mut scratch) =
            (vec![[0.0; LANES]; self.rows], vec![[0.0; LANES]; self.copies]);
        vectorized(
            #[inline(always)]
            || {
                for part in &self.parts {
                    part.add_slopes(directions, &mut rows, &mut scratch);
                }
            },
        );
        rows
    }

    /// Adds each row's scores times its `masses` to `totals`, which holds `LANES` for each parameter.
    pub fn add_totals(&self, masses: &[Lanes], totals: &mut [f64]) {
        let (totals, mut scratch) =
            (pulp::as_arrays_mut(totals).0, vec![[0.0; LANES]; self.copies]);
        vectorized(
            #[inline(always)]
            || {
                for part in &self.parts {
                    part.add_totals(masses, totals, &mut scratch);
                }
            },
        );
    }
}

pub struct Scored<'a> {
    pub units: &'a [usize],
    pub copies: usize,
    pub answers: Side,
    pub draws: Side,
}

/// What a chain left of one item.
pub struct Drawn {
    pub model: Model,
    /// Those of each recipient in turn.
    pub donors: Vec<u32>,
    /// Columns that the screen left out, and whose uncertainty is to count.
    pub restored: Vec<usize>,
}

pub struct Imputed<'a> {
    pub(super) file: File<'a>,
    pub(super) models: Vec<Model>,
    /// Where each model's parameters start among all, and then their number.
    starts: Vec<usize>,
}

impl<'a> Imputed<'a> {
    pub fn new(problem: &'a Problem<'a>, items: Vec<Drawn>, control: &Control) -> Result<Self> {
        let mut file = File::new(problem);
        let mut shapes = Vec::new();
        for (item, Drawn { model, donors, restored }) in items.into_iter().enumerate() {
            control.check()?;
            file.set_bins(item, &model.tops);
            file.set_donors(item, donors);
            file.set_references(item);
            shapes.push((item, model, restored));
        }
        let models = control.map(shapes, |(item, model, restored)| {
            if restored.is_empty() {
                Ok(model)
            } else {
                widened(model, &restored, &file, item, control)
            }
        })?;
        let mut starts = vec![0];
        models
            .iter()
            .for_each(|model| starts.push(starts[starts.len() - 1] + model.parameters.len()));
        Ok(Self { file, models, starts })
    }

    pub fn parameters(&self) -> usize {
        self.starts[self.models.len()]
    }

    /// The blocks of `units`, which are all complete or all incomplete.
    pub(super) fn scored<'b>(&'b self, units: &'b [usize]) -> Blocks<'b, Scored<'b>> {
        let is_complete =
            units.first().is_some_and(|unit| self.file.complete.binary_search(unit).is_ok());
        let (view, copies) =
            if is_complete { (View::First, 1) } else { (View::All, self.file.problem.copies) };
        let cells: usize =
            (0..self.models.len()).map(|item| self.file.recipients(item).len()).sum();
        let lacking = cells as f64 / (self.file.incomplete.len() * self.models.len()) as f64;
        let per_unit = |model: &Model| {
            let varying = (lacking * model.width() as f64) as usize;
            model.width() + copies * (varying + model.outputs() + 2)
        };
        let numbers = units.len() * self.models.iter().map(per_unit).sum::<usize>();
        Blocks::new(cut(units, view, copies), numbers, move |block| {
            let side = |reported| Side {
                copies,
                rows: block.units.len() * copies,
                parts: (0..self.models.len())
                    .filter_map(|item| self.part(block, item, reported))
                    .collect(),
            };
            Scored { units: block.units, copies, answers: side(true), draws: side(false) }
        })
    }

    fn part(&self, block: Block, item: usize, reported: bool) -> Option<Part> {
        let (file, model) = (&self.file, &self.models[item]);
        let (positions, units): (Vec<usize>, Vec<usize>) = (0..)
            .zip(block.units.iter().copied())
            .filter(|&(_, unit)| file.reported(item, unit) == reported)
            .unzip();
        if units.is_empty() || model.parameters.is_empty() {
            return None;
        }
        let stack =
            model.stack(file, &units, if reported { block.view } else { View::Before(item) });
        let scores = if reported {
            model.scores(&stack, &file.reported_bins(item, &units, stack.copies))
        } else {
            let (drawn, references) = file.drawn_bins(item, &units);
            model.scores(&stack, &drawn).minus(model.scores(&stack, &references))
        };
        let parameters = self.starts[item]..self.starts[item + 1];
        Some(Part { parameters, thresholds: model.thresholds(), positions, stack, scores })
    }

    /// Multiplies each model's rows of `vectors` by its root, or by that root's transpose.
    fn times_roots(&self, vectors: &Matrix, transposed: bool) -> Matrix {
        let mut out = Matrix::zeros(vectors.nrows(), vectors.ncols());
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
        let mut groups = vec![vec![[0.0; LANES]; steps.nrows()]; steps.ncols().div_ceil(LANES)];
        for j in 0..steps.ncols() {
            let own = groups[j / LANES].iter_mut().zip(column(&changes, j));
            own.for_each(|(lanes, &change)| lanes[j % LANES] = change);
        }
        groups
    }

    /// The `columns` Newton steps for the scores that `add(block, group, totals)` totals. Groups with
    /// no `open` column are left at 0.
    pub(super) fn steps(
        &self,
        blocks: &Blocks<Scored>,
        open: &[bool],
        control: &Control,
        add: impl Fn(&Scored, usize, &mut [f64]) + Sync,
    ) -> Result<Matrix> {
        let (size, length) = (self.parameters(), self.parameters() * LANES);
        let totals =
            blocks.sum(control, length * open.len().div_ceil(LANES), |block, totals| {
                for (group, open) in open.chunks(LANES).enumerate() {
                    if open.contains(&true) {
                        add(block, group, &mut totals[group * length..][..length]);
                    }
                }
            })?;
        let mut gradients = Matrix::zeros(size, open.len());
        for j in 0..open.len() {
            let own = totals[j / LANES * length..].iter().skip(j % LANES).step_by(LANES);
            column_mut(&mut gradients, j).iter_mut().zip(own).for_each(|(g, total)| *g = *total);
        }
        Ok(self.times_roots(&gradients, true))
    }
}
