//! Models whose predictions are smooth in the weights, fitted within imputation classes.
//!
//! A method implements [`Model`] for one class. Classes, replicates and threads are handled here.

mod component;
mod factors;
mod multiply_robust;
mod predictive_mean;
mod regression;
#[cfg(test)]
mod tests;

pub use component::ComponentReport;
pub use factors::Factors;
pub use multiply_robust::CalibrationReport;

use crate::calibration::Distance;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::glm::Family;
use crate::linalg::{dot, select, zeros, Matrix, View};
use crate::memory::claim;
use crate::replicates::Replicates;

/// Each method says what it reads from [`Problem::inputs`].
#[derive(Clone, Debug)]
pub enum Method {
    /// The covariates; the model variance; the imputation weight over the design weight; and,
    /// if there is a response model, its covariates.
    Regression { floor: Option<f64>, add_mean_residual: bool },
    /// The covariates of each outcome model, then of each response model.
    MultiplyRobust {
        outcomes: Vec<Family>,
        responses: Vec<Family>,
        distance: Distance,
        binary: bool,
    },
    /// The covariates of each outcome model.
    PredictiveMean { outcomes: Vec<Family> },
}

/// Everything has a row for each unit, and classes are consecutive.
pub struct Problem<'a> {
    pub method: Method,
    pub inputs: Vec<View<'a>>,
    /// NaN where missing.
    pub y: &'a [f64],
    pub weights: &'a [f64],
    pub class_sizes: Vec<usize>,
}

/// One class, with its respondents first. Models keep this order of rows.
struct Class {
    rows: Vec<usize>,
    /// The respondents' values.
    y: Vec<f64>,
    weights: Vec<f64>,
}

/// All that [`Model::values`] needs of a fit.
#[derive(Clone)]
struct Parameters {
    values: Vec<f64>,
    /// False if the respondents left a coefficient, which recipients need, at its full-sample
    /// value.
    determined: bool,
}

/// Derivatives of `sum(slopes * values)`.
pub struct Adjoint {
    pub weights: Vec<f64>,
    /// One for each input, if they were asked for.
    pub inputs: Vec<Matrix>,
}

#[derive(Default)]
pub struct Report {
    /// For respondents: centred, and over the root of the model variance.
    pub residuals: Vec<f64>,
    /// For respondents: the chances of giving a residual, up to a constant.
    pub donor_weights: Vec<f64>,
    /// The number of coefficients, by which the residuals' degrees of freedom fall.
    pub rank: usize,
    /// Eigenvalues raised to the floor.
    pub floored: usize,
    pub components: Vec<ComponentReport>,
    pub calibration: Option<CalibrationReport>,
}

trait Model: Send + Sync {
    fn parameters(&self) -> &Parameters;
    /// Fits again under other weights, starting from the full fit.
    fn refit(&self, class: &Class, weights: &[f64], control: &Control) -> Result<Parameters>;
    /// Predictions for the rows from `first` on.
    fn values(&self, class: &Class, parameters: &[f64], first: usize) -> Vec<f64>;
    fn adjoint(&self, class: &Class, slopes: &[f64], with_inputs: bool) -> Result<Adjoint>;
    fn report(&self, class: &Class) -> Report;
}

struct FittedClass {
    index: usize,
    class: Class,
    model: Box<dyn Model>,
}

/// The classes that have recipients, fitted. The others need no model.
pub struct Fit<'a> {
    problem: &'a Problem<'a>,
    classes: Vec<FittedClass>,
}

pub struct ClassReport<'a> {
    pub class: usize,
    pub respondents: &'a [usize],
    pub report: Report,
}

pub struct Refits {
    /// A column for each replicate.
    pub parameters: Matrix,
    /// Replicates and classes in which all or part of the full-sample fit was kept.
    pub fallbacks: Vec<(usize, usize)>,
}

impl Problem<'_> {
    pub fn fit(&self, control: &Control) -> Result<Fit<'_>> {
        let mut end = 0;
        let spans = self.class_sizes.iter().map(|size| {
            end += size;
            end - size..end
        });
        let classes = control.map(spans.enumerate(), |(index, span)| {
            let mut rows: Vec<usize> = Vec::with_capacity(span.len());
            rows.extend(span.clone().filter(|&row| !self.y[row].is_nan()));
            if rows.len() == span.len() {
                return Ok(None);
            }
            let y = select(self.y, &rows);
            rows.extend(span.filter(|&row| self.y[row].is_nan()));
            let class = Class { weights: select(self.weights, &rows), rows, y };
            let model = self.fit_class(&class, control).map_err(|error| error.in_class(index))?;
            Ok(Some(FittedClass { index, class, model }))
        })?;
        Ok(Fit { problem: self, classes: classes.into_iter().flatten().collect() })
    }

    fn fit_class(&self, class: &Class, control: &Control) -> Result<Box<dyn Model>> {
        if !class.has_respondent(&class.weights) {
            return Err(Error::NoRespondent);
        }
        let inputs = &self.inputs;
        let model: Box<dyn Model> = match &self.method {
            &Method::Regression { floor, add_mean_residual } => Box::new(
                regression::Regression::fit(inputs, floor, add_mean_residual, class, control)?,
            ),
            Method::MultiplyRobust { outcomes, responses, distance, binary } => {
                Box::new(multiply_robust::MultiplyRobust::fit(
                    inputs, outcomes, responses, *distance, *binary, class, control,
                )?)
            }
            Method::PredictiveMean { outcomes } => {
                Box::new(predictive_mean::PredictiveMean::fit(inputs, outcomes, class, control)?)
            }
        };
        model.parameters().check()?;
        Ok(model)
    }
}

impl Class {
    fn has_respondent(&self, weights: &[f64]) -> bool {
        weights[..self.y.len()].iter().sum::<f64>() > 0.0
    }
}

impl Parameters {
    fn check(&self) -> Result<()> {
        self.values.iter().all(|value| value.is_finite()).then_some(()).ok_or(Error::Overflow)
    }
}

impl FittedClass {
    fn recipients(&self) -> &[usize] {
        &self.class.rows[self.class.y.len()..]
    }

    /// A class that cannot be refitted keeps its full-sample fit.
    fn refit(&self, weights: &[f64], control: &Control) -> Result<Parameters> {
        let unchanged = |determined| Parameters { determined, ..self.model.parameters().clone() };
        if weights[self.class.y.len()..].iter().all(|&weight| weight == 0.0)
            || weights == self.class.weights
        {
            return Ok(unchanged(true));
        }
        if !self.class.has_respondent(weights) {
            return Ok(unchanged(false));
        }
        match self.model.refit(&self.class, weights, control) {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            Ok(parameters) if parameters.check().is_ok() => Ok(parameters),
            Ok(_) | Err(_) => Ok(unchanged(false)),
        }
    }
}

impl Fit<'_> {
    /// Each class, with its share of one replicate's parameters.
    fn split<'s>(
        &'s self,
        mut parameters: &'s [f64],
    ) -> impl Iterator<Item = (&'s FittedClass, &'s [f64])> {
        self.classes.iter().map(move |fitted| {
            let (own, rest) = parameters.split_at(fitted.model.parameters().values.len());
            parameters = rest;
            (fitted, own)
        })
    }

    pub fn parameters(&self) -> Vec<f64> {
        self.classes
            .iter()
            .flat_map(|fitted| fitted.model.parameters().values.iter().copied())
            .collect()
    }

    /// Predictions for every row, or NaN where its class has no model.
    pub fn values(&self, parameters: &[f64]) -> Vec<f64> {
        let mut values = vec![f64::NAN; self.problem.y.len()];
        for (FittedClass { class, model, .. }, own) in self.split(parameters) {
            class
                .rows
                .iter()
                .zip(model.values(class, own, 0))
                .for_each(|(&row, value)| values[row] = value);
        }
        values
    }

    pub fn reports(&self) -> Vec<ClassReport<'_>> {
        let reports = self.classes.iter().map(|FittedClass { index, class, model }| ClassReport {
            class: *index,
            respondents: &class.rows[..class.y.len()],
            report: model.report(class),
        });
        reports.collect()
    }

    /// The derivatives of `sum(slopes * values)` in each row's weight, and in its inputs.
    pub fn adjoint(&self, slopes: &[f64], with_inputs: bool, control: &Control) -> Result<Adjoint> {
        let pieces = control.map(&self.classes, |FittedClass { class, model, .. }| {
            let slopes = select(slopes, &class.rows);
            slopes
                .iter()
                .any(|&slope| slope != 0.0)
                .then(|| model.adjoint(class, &slopes, with_inputs))
                .transpose()
        })?;
        let inputs = self.problem.inputs.iter().filter(|_| with_inputs);
        let mut whole = Adjoint {
            weights: vec![0.0; slopes.len()],
            inputs: inputs.map(|input| zeros(input.nrows(), input.ncols())).collect(),
        };
        for (fitted, piece) in self.classes.iter().zip(pieces) {
            let Some(piece) = piece else { continue };
            for (position, &row) in fitted.class.rows.iter().enumerate() {
                whole.weights[row] = piece.weights[position];
                for (target, source) in whole.inputs.iter_mut().zip(&piece.inputs) {
                    target.row_mut(row).copy_from(&source.row(position));
                }
            }
        }
        Ok(whole)
    }

    /// `positions` gives each row's place among the replicate weights.
    pub fn refit(
        &self,
        replicates: &Replicates,
        positions: &[usize],
        control: &Control,
    ) -> Result<Refits> {
        let places: Vec<Vec<usize>> = self
            .classes
            .iter()
            .map(|fitted| fitted.class.rows.iter().map(|&row| positions[row]).collect())
            .collect();
        claim::<f64>(2 * self.parameters().len(), replicates.count());
        control.plan(replicates.count());
        let fits = control.map(0..replicates.count(), |replicate| {
            let refit = |(fitted, places): (&FittedClass, &Vec<usize>)| {
                control.check()?;
                fitted.refit(&replicates.weights(replicate, places), control)
            };
            let classes: Result<Vec<Parameters>> =
                self.classes.iter().zip(&places).map(refit).collect();
            control.tick();
            classes
        })?;
        let (mut values, mut fallbacks) = (Vec::new(), Vec::new());
        for (replicate, classes) in fits.into_iter().enumerate() {
            for (fitted, parameters) in self.classes.iter().zip(classes) {
                values.extend(parameters.values);
                fallbacks.extend((!parameters.determined).then_some((replicate, fitted.index)));
            }
        }
        let parameters = Matrix::from_vec(self.parameters().len(), replicates.count(), values);
        Ok(Refits { parameters, fallbacks })
    }

    /// What the refits add to each replicate's totals: the sum over recipients of weight times
    /// slope times change in value. `slopes` has a row for each recipient, in order.
    pub fn shifts(
        &self,
        parameters: &View,
        replicates: &Replicates,
        positions: &[usize],
        slopes: &View,
        control: &Control,
    ) -> Result<Matrix> {
        let recipients = self.classes.iter().flat_map(FittedClass::recipients);
        let places: Vec<usize> = recipients.map(|&row| positions[row]).collect();
        let imputed = |parameters: &[f64]| -> Vec<f64> {
            self.split(parameters)
                .flat_map(|(c, own)| c.model.values(&c.class, own, c.class.y.len()))
                .collect()
        };
        let full = imputed(&self.parameters());
        let rows = control.map(0..replicates.count(), |replicate| {
            let mut changes = replicates.weights(replicate, &places);
            for ((change, value), full) in
                changes.iter_mut().zip(imputed(parameters.column(replicate))).zip(&full)
            {
                *change = if *change == 0.0 { 0.0 } else { *change * (value - full) };
            }
            Ok((0..slopes.ncols()).map(|j| dot(slopes.column(j), &changes)).collect::<Vec<_>>())
        })?;
        claim::<f64>(rows.len(), slopes.ncols());
        Ok(Matrix::from_row_slice(rows.len(), slopes.ncols(), &rows.concat()))
    }
}
