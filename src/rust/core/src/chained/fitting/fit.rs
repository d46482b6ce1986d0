//! Fitting an item's model to the units that reported it, with a ridge only where it needs one.

use super::likelihood::{with_root, Likelihood, Respondents};
use super::screen::{Choice, Screen};
use crate::chained::data::File;
use crate::chained::equations::Equation;
use crate::chained::models::{candidate_families, Bins, Model};
use crate::chained::problem::Column;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Vector};
use crate::newton::{maximize_within, Local};
use std::cell::RefCell;

/// The data do not determine a slope whose standard error is larger than this, as a log odds ratio.
const LOOSE: f64 = 2.5;
/// The precisions of the normal prior that a ridge stands for, on the same scale.
const WEAKEST_RIDGE: f64 = 1.0 / (LOOSE * LOOSE);
const STRONGEST_RIDGE: f64 = 4.0;
/// How often the ridge of a model with many columns is estimated again.
const RIDGE_UPDATES: usize = 3;
/// The Newton decrement after which one more step ends a new model's fit.
const NEW_TOLERANCE: f64 = 0.1;
/// The same within a sweep: this much for each parameter, plus this much for each observation. Most
/// sweeps then take one step.
const SWEEP_TOLERANCE: [f64; 2] = [0.25, 0.02];
/// A shaped noise's likelihood is far from quadratic, so only a short step is taken unchecked.
const SHAPED_TOLERANCE: f64 = 3.0;
/// A longer step in any parameter would only take probabilities to 0 or 1.
const LONGEST_STEP: f64 = 30.0;

#[derive(Clone)]
pub struct Fit {
    pub model: Model,
    pub choice: Choice,
    /// The model-based variance of each parameter.
    pub variances: Vec<f64>,
}

/// The model with columns that the screen left out, as though their coefficients had been estimated
/// as 0. Whether a column is chosen varies from sample to sample, as its coefficient would have.
pub fn widened(
    model: Model,
    added: &[Column],
    file: &File,
    equation: &Equation,
    control: &Control,
) -> Result<Model> {
    let ridge = model.ridge.max(WEAKEST_RIDGE);
    with_root(Model { ridge, ..model.with_columns(added) }, file, equation, control)
}

impl Fit {
    /// Chooses the columns and the likeliest family, and fits them to the first copy of the file.
    pub fn new(
        file: &File,
        equation: &Equation,
        bins: &Bins,
        available: impl Fn(Column) -> bool,
        control: &Control,
    ) -> Result<Self> {
        let choice = if bins.count() == 1 {
            Choice { columns: Vec::new(), redundant: Vec::new(), screened: false, crowded: false }
        } else {
            Screen { file, equation, bins }.choose(available, control)?
        };
        let mut families = candidate_families(bins.count(), equation.nominal).into_iter();
        let ridge = if choice.crowded { 1.0 } else { 0.0 };
        let model =
            Model::start(families.next().expect("a family"), bins, choice.columns.clone(), ridge);
        let respondents = Respondents::of(file, equation);
        let rows = respondents.in_first_copy(&model, control);
        let mut best = Self { model, choice, variances: Vec::new() };
        let mut highest = best.maximize(&rows, NEW_TOLERANCE, control)?;
        for _ in 0..if best.choice.crowded { RIDGE_UPDATES } else { 0 } {
            best.tune_ridge();
            highest = best.maximize(&rows, NEW_TOLERANCE, control)?;
        }
        let first = best.clone();
        for family in families {
            let mut other = first.clone();
            other.model.parameters = family.start_near(&first.model.parameters);
            other.model.family = family;
            let value = other.maximize(&rows, NEW_TOLERANCE, control)?;
            // Without predictors all links give one model, and rounding must not choose among them.
            if value > highest + NEW_TOLERANCE {
                (best, highest) = (other, value);
            }
        }
        Ok(best)
    }

    /// Moves the parameters towards the fit to all copies.
    pub fn sweep(&mut self, file: &File, equation: &Equation, control: &Control) -> Result<()> {
        let respondents = Respondents::of(file, equation);
        let size: f64 = equation.respondents.iter().map(|&unit| file.weights[unit]).sum();
        let tolerance = if self.model.family.flexibility().is_some_and(|own| own.shaped) {
            SHAPED_TOLERANCE
        } else {
            SWEEP_TOLERANCE[0] * self.model.parameters.len() as f64 + SWEEP_TOLERANCE[1] * size
        };
        let rows = respondents.in_all_copies(&self.model, control);
        self.maximize(&rows, tolerance, control).map(drop)
    }

    /// One of MacKay's updates, towards the ridge that maximizes the marginal likelihood.
    fn tune_ridge(&mut self) {
        let (model, precision) = (&self.model, self.model.precision());
        let determined: f64 = model.slopes().map(|j| 1.0 - precision * self.variances[j]).sum();
        let squares: f64 = model.slopes().map(|j| model.parameters[j].powi(2)).sum();
        let ridge =
            determined / squares.max(f64::MIN_POSITIVE) * model.family.relative_scale().powi(2);
        self.model.ridge = ridge.clamp(WEAKEST_RIDGE, STRONGEST_RIDGE);
    }

    /// Takes Newton steps, and adds a weak ridge if the data do not determine the slopes. Returns
    /// the penalized log likelihood from just before the last step.
    pub(super) fn maximize(
        &mut self,
        rows: &Likelihood,
        tolerance: f64,
        control: &Control,
    ) -> Result<f64> {
        let start = Vector::from_column_slice(&self.model.parameters);
        let last = RefCell::new(None);
        let solution = maximize_within(LONGEST_STEP, start, control, |point| {
            let local = rows.at(&self.model, point.as_slice());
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
        let loosest = (LOOSE * self.model.family.relative_scale()).powi(2);
        let is_loose = self.model.slopes().any(|j| self.variances[j] > loosest);
        if self.model.ridge == 0.0
            && (is_loose || !solution.full_rank)
            && self.model.slopes().count() > 0
        {
            self.model.ridge = WEAKEST_RIDGE;
            return self.maximize(rows, tolerance.min(NEW_TOLERANCE), control);
        }
        // The likelihood is not evaluated after the last step, which may leave the valid
        // parameters, as when the thresholds of a very light bin cross.
        let mut point = solution.point;
        while !self.model.family.is_valid(point.as_slice()) {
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
