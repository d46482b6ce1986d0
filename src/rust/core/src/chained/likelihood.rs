//! A model's penalized log likelihood, over the units that reported its item.

use super::blocks::{cut, Block, Blocks};
use super::equation::Equation;
use super::file::{File, View};
use super::model::{Model, Seen};
use super::stack::Stack;
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, Vector};
use crate::newton::Local;

pub struct Respondents<'a> {
    file: &'a File<'a>,
    equation: &'a Equation,
    complete: Vec<usize>,
    incomplete: Vec<usize>,
}

struct Rows {
    stack: Stack,
    seen: Seen,
    weights: Vec<f64>,
}

pub struct Likelihood<'a>(Blocks<'a, Rows>);

impl<'a> Respondents<'a> {
    pub fn of(file: &'a File, equation: &'a Equation) -> Self {
        let (incomplete, complete) =
            equation.respondents.iter().partition(|&&unit| file.varies[unit]);
        Self { file, equation, complete, incomplete }
    }

    /// Both likelihoods serve any model with the columns of `shape`.
    pub fn in_first_copy(&self, shape: &Model) -> Likelihood<'_> {
        let all = &self.equation.respondents;
        self.likelihood(shape, cut(all, View::First, 1), all.len())
    }

    pub fn in_all_copies(&self, shape: &Model) -> Likelihood<'_> {
        let copies = self.file.problem.copies;
        let blocks = cut(&self.complete, View::First, 1);
        let blocks = blocks.chain(cut(&self.incomplete, View::All, copies));
        self.likelihood(shape, blocks, self.complete.len() + self.incomplete.len() * (copies + 1))
    }

    /// The blocks hold at most so many `rows`.
    fn likelihood<'b>(
        &'b self,
        shape: &Model,
        blocks: impl Iterator<Item = Block<'b>>,
        rows: usize,
    ) -> Likelihood<'b> {
        let (file, shape) = (self.file, shape.clone());
        Likelihood(Blocks::new(blocks, rows * shape.width(), move |Block { units, view }| {
            let at = self.equation.positions(units);
            let stack =
                shape.stack(file, self.equation, units, view, &self.equation.scales_at(&at));
            Rows {
                seen: self.equation.seen(&at, stack.copies),
                weights: units
                    .iter()
                    .map(|&unit| file.weights[unit] / stack.copies as f64)
                    .collect(),
                stack,
            }
        }))
    }
}

impl Likelihood<'_> {
    /// Only the lower triangle of the information is filled.
    pub fn at(&self, model: &Model, point: &[f64], control: &Control) -> Result<Local> {
        let size = point.len();
        let sums = self.0.sum(control, 1 + size + size * size, |rows, sums| {
            model.add_likelihood(point, &rows.stack, &rows.seen, &rows.weights, sums);
        })?;
        let mut local = Local {
            value: if model.is_ordered(point) { sums[0] } else { f64::NAN },
            gradient: Vector::from_column_slice(&sums[1..=size]),
            information: Matrix::from_column_slice(size, size, &sums[1 + size..]),
            tolerance: 0.0,
        };
        let precision = model.precision();
        for j in model.slopes() {
            local.value -= 0.5 * precision * point[j] * point[j];
            local.gradient[j] -= precision * point[j];
            local.information[(j, j)] += precision;
        }
        Ok(local)
    }

    /// What `add(predictor, weight, sums)` makes of every row of a cumulative model.
    pub fn sum_by_predictor(
        &self,
        model: &Model,
        length: usize,
        control: &Control,
        add: impl Fn(f64, f64, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        self.0.sum(control, length, |Rows { stack, weights, .. }, sums| {
            let predictors = model.predict(&model.parameters, stack);
            for (unit, &weight) in weights.iter().enumerate() {
                predictors[stack.rows_of(unit)].iter().for_each(|&one| add(one, weight, sums));
            }
        })
    }
}

impl Model {
    /// The ridge on the link's own scale.
    pub(super) fn precision(&self) -> f64 {
        self.ridge / self.link.spread().powi(2)
    }

    pub(super) fn is_ordered(&self, point: &[f64]) -> bool {
        point[..self.thresholds()].windows(2).all(|pair| pair[0] < pair[1])
    }

    /// The model, with its information in the file as it stands.
    pub(super) fn with_root(
        self,
        file: &File,
        equation: &Equation,
        control: &Control,
    ) -> Result<Self> {
        let respondents = Respondents::of(file, equation);
        let local = respondents.in_all_copies(&self).at(&self, &self.parameters, control)?;
        Ok(Self { root: Cholesky::new(&local.information).inverse_root(), ..self })
    }
}
