//! A model's penalized log likelihood over its equation's respondents, and what else is summed over
//! them.

use crate::chained::data::chunks::{chunks_of, Chunk, Chunks};
use crate::chained::data::{File, View};
use crate::chained::equations::Equation;
use crate::chained::models::{
    AddChunk, Bins, Donors, LikelihoodSums, Model, ModelMatrix, Observations, RespondentRows,
};
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, Vector};
use crate::newton::Local;

/// An equation's respondents, by whether their predictors vary between the copies.
pub struct Respondents<'a> {
    file: &'a File<'a>,
    equation: &'a Equation,
    complete: Vec<usize>,
    incomplete: Vec<usize>,
}

/// One chunk of the respondents.
struct Rows {
    matrix: ModelMatrix,
    observed: Observations,
    /// Each unit's weight, over its number of rows.
    weights: Vec<f64>,
}

/// The respondents' rows. They serve any model with the columns that they were made for.
pub struct Likelihood<'a> {
    chunks: Chunks<'a, Rows>,
    control: &'a Control,
}

impl<'a> Respondents<'a> {
    pub fn of(file: &'a File, equation: &'a Equation) -> Self {
        let (incomplete, complete) =
            equation.respondents.iter().partition(|&&unit| file.varies[unit]);
        Self { file, equation, complete, incomplete }
    }

    pub fn in_first_copy<'b>(&'b self, model: &Model, control: &'b Control) -> Likelihood<'b> {
        let all = &self.equation.respondents;
        Likelihood { chunks: self.rows(model, chunks_of(all, View::First, 1), all.len()), control }
    }

    pub fn in_all_copies<'b>(&'b self, model: &Model, control: &'b Control) -> Likelihood<'b> {
        let copies = self.file.problem.copies;
        let chunks = chunks_of(&self.complete, View::First, 1);
        let chunks = chunks.chain(chunks_of(&self.incomplete, View::All, copies));
        let rows = self.complete.len() + self.incomplete.len() * (copies + 1);
        Likelihood { chunks: self.rows(model, chunks, rows), control }
    }

    /// The chunks hold at most so many `rows`.
    fn rows<'b>(
        &'b self,
        model: &Model,
        chunks: impl Iterator<Item = Chunk<'b>>,
        rows: usize,
    ) -> Chunks<'b, Rows> {
        let (file, columns, intercept) =
            (self.file, model.columns.clone(), model.family.has_intercept());
        Chunks::new(chunks, rows * model.width(), move |Chunk { units, view }| {
            let (matrix, observed) =
                self.equation.respondent_rows(file, &columns, intercept, units, view);
            let weights = units.iter().map(|&unit| file.weights[unit] / matrix.copies as f64);
            Rows { weights: weights.collect(), matrix, observed }
        })
    }
}

impl Likelihood<'_> {
    /// The penalized log likelihood and its derivatives, with the model's parameters at `point`.
    /// Only the lower triangle of the information is filled.
    pub fn at(&self, model: &Model, point: &[f64]) -> Result<Local> {
        let size = point.len();
        let mut totals =
            self.chunks.sum(self.control, LikelihoodSums::length(size), |rows, totals| {
                let mut sums = LikelihoodSums::within(totals, size);
                model.family.add_likelihood(
                    point,
                    &rows.matrix,
                    &rows.observed,
                    &rows.weights,
                    &mut sums,
                );
            })?;
        let sums = LikelihoodSums::within(&mut totals, size);
        let mut local = Local {
            value: if model.family.is_valid(point) { *sums.value } else { f64::NAN },
            gradient: Vector::from_column_slice(sums.gradient),
            information: Matrix::from_column_slice(size, size, sums.information),
            tolerance: 0.0,
        };
        let precision = model.precision();
        let priors = model.slopes().map(|j| (j, precision));
        for (j, precision) in priors.chain(model.family.shrunk().map(|j| (j, 1.0))) {
            local.value -= 0.5 * precision * point[j] * point[j];
            local.gradient[j] -= precision * point[j];
            local.information[(j, j)] += precision;
        }
        Ok(local)
    }
}

impl RespondentRows for Likelihood<'_> {
    fn sum(&self, length: usize, add: &AddChunk) -> Result<Vec<f64>> {
        self.chunks.sum(self.control, length, |rows, sums| add(&rows.matrix, &rows.weights, sums))
    }
}

/// The model with its `root`, from the information in all copies of the file as it stands.
pub fn with_root(
    model: Model,
    file: &File,
    equation: &Equation,
    control: &Control,
) -> Result<Model> {
    let respondents = Respondents::of(file, equation);
    let local = respondents.in_all_copies(&model, control).at(&model, &model.parameters)?;
    Ok(Model { root: Cholesky::new(&local.information).inverse_root(), ..model })
}

/// What the model's draws need of its respondents, from the first copy of the file.
pub fn donors(
    model: &Model,
    bins: Bins,
    file: &File,
    equation: &Equation,
    control: &Control,
) -> Result<Donors> {
    let respondents = Respondents::of(file, equation);
    let rows = respondents.in_first_copy(model, control);
    let latent = model.family.latent_distribution(&model.parameters, &bins, &rows)?;
    Ok(Donors { bins, latent })
}
