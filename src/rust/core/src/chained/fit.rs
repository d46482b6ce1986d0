//! Fitting an item's model to the units that reported it, with a ridge only where it needs one.

use super::bins::Ladder;
use super::equation::Equation;
use super::file::File;
use super::likelihood::{Likelihood, Respondents};
use super::links::Link;
use super::model::Model;
use super::screen::{Choice, Screen};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix, Vector};
use crate::newton::{maximize_within, Local};
use std::cell::RefCell;

/// A slope whose standard error is larger than this, as a log odds ratio, is not held by the data.
const LOOSE: f64 = 2.5;
/// The precisions of the normal prior that a ridge stands for, on the same scale.
const WEAKEST_RIDGE: f64 = 1.0 / (LOOSE * LOOSE);
const STRONGEST_RIDGE: f64 = 4.0;
/// The Newton decrement after which one more step ends a new model's fit.
const NEW_TOLERANCE: f64 = 0.1;
/// The same in a sweep, for each parameter and for each observation. Most sweeps then take one step.
const SWEEP_TOLERANCE: [f64; 2] = [0.25, 0.02];
/// Beyond this, a step on the link's scale would only saturate it.
const REACH: f64 = 30.0;

pub struct Fit {
    pub model: Model,
    pub choice: Choice,
    /// The variance of each parameter, by the model.
    pub variances: Vec<f64>,
}

/// The model without predictors.
fn flat_model(link: Link, ladder: &Ladder, columns: &[usize]) -> Model {
    let cumulative = ladder.cumulative();
    let slopes = vec![0.0; columns.len()];
    let parameters = if link == Link::Multinomial {
        let odds = |ends: &[f64]| ((ends[1] - ends[0]) / cumulative[1]).max(f64::MIN_POSITIVE).ln();
        cumulative[1..].windows(2).flat_map(|ends| [&[odds(ends)], &slopes[..]].concat()).collect()
    } else {
        let inner = &cumulative[1..cumulative.len() - 1];
        inner.iter().map(|&below| link.quantile(below)).chain(slopes).collect()
    };
    let (tops, columns) = (ladder.tops.clone(), columns.to_vec());
    Model { link, tops, columns, parameters, ridge: 0.0, root: Matrix::zeros(0, 0) }
}

/// The model with columns that its screen left out, as though they had been fitted and come to 0.
/// Whether a column is chosen varies from sample to sample, as its coefficient would have.
pub fn widened(
    model: Model,
    added: &[usize],
    file: &File,
    equation: &Equation,
    control: &Control,
) -> Result<Model> {
    let ridge = model.ridge.max(WEAKEST_RIDGE);
    Model { ridge, ..model.with_columns(added) }.with_root(file, equation, control)
}

impl Fit {
    /// Chooses the columns and the link, and fits them to the first copy of the file.
    pub fn new(
        file: &File,
        equation: &Equation,
        ladder: &Ladder,
        available: impl Fn(usize) -> bool,
        control: &Control,
    ) -> Result<Self> {
        let bins = ladder.tops.len();
        let respondents = Respondents::of(file, equation);
        let choice = if bins == 1 {
            Choice { columns: Vec::new(), redundant: Vec::new(), screened: false, crowded: false }
        } else {
            Screen { file, equation, ladder }.choose(available, control)?
        };
        let is_ordered = bins > 2 && !equation.nominal;
        let link = if is_ordered { Link::Logit } else { Link::Multinomial };
        let ridge = if choice.crowded { 1.0 } else { 0.0 };
        let model = Model { ridge, ..flat_model(link, ladder, &choice.columns) };
        let rows = respondents.in_first_copy(&model);
        let mut fit = Self { model, choice, variances: Vec::new() };
        let mut value = fit.climb(&rows, NEW_TOLERANCE, control)?;
        for _ in 0..if fit.choice.crowded { 3 } else { 0 } {
            fit.tune_ridge();
            value = fit.climb(&rows, NEW_TOLERANCE, control)?;
        }
        if is_ordered {
            let logit = (fit.model.clone(), fit.variances.clone());
            fit.model.link = Link::Probit;
            fit.model.parameters.iter_mut().for_each(|one| *one *= Link::Probit.spread());
            // Without predictors the two are one model, and rounding must not choose.
            if fit.climb(&rows, NEW_TOLERANCE, control)? <= value + NEW_TOLERANCE {
                (fit.model, fit.variances) = logit;
            }
        }
        Ok(fit)
    }

    /// Moves the parameters towards the fit to all copies.
    pub fn sweep(&mut self, file: &File, equation: &Equation, control: &Control) -> Result<()> {
        let respondents = Respondents::of(file, equation);
        let size: f64 = equation.respondents.iter().map(|&unit| file.weights[unit]).sum();
        let tolerance =
            SWEEP_TOLERANCE[0] * self.model.parameters.len() as f64 + SWEEP_TOLERANCE[1] * size;
        let rows = respondents.in_all_copies(&self.model);
        self.climb(&rows, tolerance, control).map(drop)
    }

    /// One of MacKay's steps towards the ridge under which the data are likeliest.
    fn tune_ridge(&mut self) {
        let (model, precision) = (&self.model, self.model.precision());
        let determined: f64 = model.slopes().map(|j| 1.0 - precision * self.variances[j]).sum();
        let squares: f64 = model.slopes().map(|j| model.parameters[j].powi(2)).sum();
        let ridge = determined / squares.max(f64::MIN_POSITIVE) * model.link.spread().powi(2);
        self.model.ridge = ridge.clamp(WEAKEST_RIDGE, STRONGEST_RIDGE);
    }

    /// Returns the penalized log likelihood, from just before the last step.
    fn climb(&mut self, rows: &Likelihood, tolerance: f64, control: &Control) -> Result<f64> {
        let start = Vector::from_column_slice(&self.model.parameters);
        let last = RefCell::new(None);
        let solution = maximize_within(REACH, start, control, |point| {
            let local = rows.at(&self.model, point.as_slice(), control);
            let Ok(local) = local else { return Local::undefined() };
            if local.value.is_finite() {
                last.replace(Some((point.clone(), local.value, local.information.clone())));
            }
            Local { tolerance, ..local }
        })?;
        control.check()?;
        let (Some(solution), Some((before, value, information))) = (solution, last.take()) else {
            return Err(Error::Overflow);
        };
        let root = Cholesky::new(&information).inverse_root();
        self.variances = root.row_iter().map(|row| row.norm_squared()).collect();
        let loosest = (LOOSE * self.model.link.spread()).powi(2);
        let is_loose = self.model.slopes().any(|j| self.variances[j] > loosest);
        if self.model.ridge == 0.0
            && (is_loose || !solution.full_rank)
            && self.model.slopes().count() > 0
        {
            self.model.ridge = WEAKEST_RIDGE;
            return self.climb(rows, tolerance.min(NEW_TOLERANCE), control);
        }
        // The last step is taken unseen, and may cross the thresholds of a very light bin.
        let mut point = solution.point;
        while !self.model.is_ordered(point.as_slice()) {
            point = if (&point - &before).amax() > 1e-9 {
                (point + &before) * 0.5
            } else {
                before.clone()
            };
        }
        self.model.parameters = point.data.into();
        Ok(value)
    }
}
