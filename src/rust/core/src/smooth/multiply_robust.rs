//! Multiply robust imputation (Chen and Haziza 2017).
//!
//! Four stages, which the adjoint runs backwards: the models; calibration on their predictions h;
//! a regression of y on h with weights w max(F - 1, 0); and a shift that makes the imputed total
//! equal the calibrated one.

use super::component::Component;
use super::{Adjoint, Class, Model, Parameters, Report};
use crate::calibration::{calibrate, Calibration, Distance};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::glm::Family;
use crate::least_squares::LeastSquares;
use crate::linalg::{
    add_outer, axpy, chunks, column, column_mut, combine, dot, gram, predict, totals, zeros,
};
use crate::linalg::{vectorized, Basis, Cholesky, Matrix, Vector, View};
use crate::shift::{range, shift_within};
use std::ops::Range;

pub struct CalibrationReport {
    pub iterations: usize,
    pub gap: f64,
    /// For respondents: the calibrated weight over the design weight.
    pub factors: Vec<f64>,
    /// For respondents: the first response model's probability, if there is one.
    pub propensities: Vec<f64>,
    /// Models whose constraint the others imply.
    pub dropped: Vec<usize>,
    /// False if no probabilities in [0, 1] give the calibrated total.
    pub reached: bool,
}

/// The models, and how their predictions become constraints.
struct Constraints {
    /// Outcome models, then response models.
    models: Vec<Component>,
    outcomes: usize,
    distance: Distance,
}

/// The stages after the models.
struct Imputation {
    calibration: Calibration,
    slopes: Vector,
    shift: f64,
    reached: bool,
}

pub(super) struct MultiplyRobust {
    constraints: Constraints,
    /// The full fit's constraints. Replicates use the same transform, so that warm starts hold.
    h: Basis,
    limits: [f64; 2],
    full: Imputation,
    /// Each model's coefficients, the slopes on h, and the shift.
    parameters: Parameters,
}

impl Constraints {
    /// An intercept, and a column for each model.
    fn raw(&self, mut coefficients: &[f64], rows: Range<usize>) -> Matrix {
        let mut values = vec![1.0; rows.len()];
        values.reserve(rows.len() * self.models.len());
        for (k, model) in self.models.iter().enumerate() {
            let (own, rest) = coefficients.split_at(model.coefficients().len());
            coefficients = rest;
            let means = model.means(own, rows.clone());
            if k < self.outcomes || self.distance == Distance::Empirical {
                values.extend(means);
            } else {
                values.extend(means.into_iter().map(|p| self.distance.constraint(p)[0]));
            }
        }
        Matrix::from_vec(rows.len(), self.models.len() + 1, values)
    }

    /// `raw` times `transform`, a chunk at a time.
    fn transformed(&self, coefficients: &[f64], rows: Range<usize>, transform: &Matrix) -> Matrix {
        let mut out = zeros(rows.len(), transform.ncols());
        for chunk in chunks(rows.clone()) {
            let raw = self.raw(coefficients, chunk.clone());
            for j in 0..transform.ncols() {
                let target =
                    &mut column_mut(&mut out, j)[chunk.start - rows.start..][..chunk.len()];
                vectorized(
                    #[inline(always)]
                    || combine(&raw, 0..chunk.len(), column(transform, j), target),
                );
            }
        }
        out
    }

    /// The first model whose mean lies outside its range among the respondents.
    fn out_of_reach(&self, coefficients: &[f64], class: &Class) -> Option<usize> {
        let raw = self.raw(coefficients, 0..class.rows.len());
        let total: f64 = class.weights.iter().sum();
        (0..self.models.len()).find(|&k| {
            let values = column(&raw, k + 1);
            let (least, most) = range(values[..class.y.len()].iter().copied());
            let (mean, slack) =
                (dot(values, &class.weights) / total, 1e-9 * least.abs().max(most.abs()));
            mean < least - slack || mean > most + slack
        })
    }
}

fn donor_weights(factors: &[f64], weights: &[f64]) -> Vec<f64> {
    factors.iter().zip(weights).map(|(factor, weight)| weight * (factor - 1.0).max(0.0)).collect()
}

impl Imputation {
    fn new(
        h: &Matrix,
        class: &Class,
        weights: &[f64],
        calibration: Calibration,
        limits: [f64; 2],
        start: &Vector,
    ) -> Self {
        let respondents = class.y.len();
        let omega = donor_weights(&calibration.factors, weights);
        let (slopes, _) = LeastSquares { x: h, y: &class.y, weights: &omega }.fit(start);
        let target = (calibration.factors.iter().zip(weights).zip(&class.y))
            .map(|((f, w), y)| w * (f - 1.0) * y)
            .sum();
        let predictions = predict(h, respondents..weights.len(), slopes.as_slice());
        let shift = shift_within(&predictions, &weights[respondents..], target, limits);
        Self { calibration, slopes, shift: shift.by, reached: shift.reached }
    }

    fn parameters(&self, mut values: Vec<f64>, determined: bool) -> Parameters {
        values.extend(self.slopes.iter().chain([&self.shift]));
        Parameters { values, determined }
    }
}

impl MultiplyRobust {
    pub fn fit(
        inputs: &[View],
        outcomes: &[Family],
        responses: &[Family],
        distance: Distance,
        binary: bool,
        class: &Class,
        control: &Control,
    ) -> Result<Self> {
        let models =
            control.map(outcomes.iter().chain(responses).enumerate(), |(input, &family)| {
                let fit =
                    if input < outcomes.len() { Component::outcome } else { Component::response };
                fit(inputs, input, family, class, control)
            })?;
        let coefficients: Vec<f64> =
            models.iter().flat_map(|model| model.coefficients().to_vec()).collect();
        let constraints = Constraints { models, outcomes: outcomes.len(), distance };
        let raw = constraints.raw(&coefficients, 0..class.rows.len());
        if let Some(entry) = raw.iter().position(|value| !value.is_finite()) {
            return Err(Error::NoFit { model: entry / raw.nrows() - 1 });
        }
        let h = Basis::new(raw, &class.weights, control)?;
        let calibration =
            calibrate(&h.columns, class.y.len(), &class.weights, distance, None, control)?;
        if !calibration.is_solved() {
            return Err(Error::NoCalibration {
                model: constraints.out_of_reach(&coefficients, class),
            });
        }
        let limits = if binary { [0.0, 1.0] } else { [f64::NEG_INFINITY, f64::INFINITY] };
        let start = Vector::zeros(h.columns.ncols());
        let full = Imputation::new(&h.columns, class, &class.weights, calibration, limits, &start);
        Ok(Self { parameters: full.parameters(coefficients, true), constraints, h, limits, full })
    }

    /// Differentiates the shift. Returns the derivatives for the regression's predictions.
    fn shift_adjoint(
        &self,
        class: &Class,
        slopes: &[f64],
        for_weights: &mut [f64],
        for_factors: &mut [f64],
    ) -> Vec<f64> {
        let (respondents, [low, high]) = (class.y.len(), self.limits);
        let mut values = predict(&self.h.columns, 0..slopes.len(), self.full.slopes.as_slice());
        values.iter_mut().for_each(|value| *value += self.full.shift);
        let free: Vec<f64> =
            values.iter().map(|&value| f64::from(value > low && value < high)).collect();
        let free_weight = dot(&free[respondents..], &class.weights[respondents..]);
        let pull = if free_weight > 0.0 { dot(slopes, &free) / free_weight } else { 0.0 };
        for (i, y) in class.y.iter().enumerate() {
            for_weights[i] += pull * (self.full.calibration.factors[i] - 1.0) * y;
            for_factors[i] += pull * class.weights[i] * y;
        }
        let mut for_predictions = slopes.to_vec();
        for i in respondents..slopes.len() {
            for_weights[i] -= pull * values[i].clamp(low, high);
            for_predictions[i] -= pull * class.weights[i];
        }
        for_predictions.iter().zip(free).map(|(slope, free)| slope * free).collect()
    }

    fn calibration_adjoint(
        &self,
        class: &Class,
        for_factors: &[f64],
        for_weights: &mut [f64],
        for_h: &mut Matrix,
    ) {
        let (h, Calibration { multipliers, factors, .. }) =
            (&self.h.columns, &self.full.calibration);
        let u = predict(h, 0..class.y.len(), multipliers.as_slice());
        let (curvature, mut for_u): (Vec<f64>, Vec<f64>) =
            (u.into_iter().zip(&class.weights).zip(for_factors))
                .map(|((u, weight), for_factor)| {
                    let slope = self.constraints.distance.factor(u)[1];
                    (weight * slope, for_factor * slope)
                })
                .unzip();
        let pull = -Cholesky::new(&gram(h, &curvature)).solve(&totals(h, &for_u));
        let leverage = predict(h, 0..for_weights.len(), pull.as_slice());
        let mut weighted_excess = class.weights.clone();
        for i in 0..for_weights.len() {
            let excess = factors.get(i).unwrap_or(&0.0) - 1.0;
            for_weights[i] += excess * leverage[i];
            weighted_excess[i] *= excess;
        }
        for_u.iter_mut().zip(curvature).zip(&leverage).for_each(|((out, c), l)| *out += c * l);
        add_outer(for_h, &for_u, multipliers.as_slice());
        add_outer(for_h, &weighted_excess, pull.as_slice());
    }
}

impl Model for MultiplyRobust {
    fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    fn refit(&self, class: &Class, weights: &[f64], control: &Control) -> Result<Parameters> {
        let (mut coefficients, mut determined) = (Vec::new(), true);
        for model in &self.constraints.models {
            let (own, own_determined) = model.refit(weights, control)?;
            coefficients.extend(own.iter());
            determined &= own_determined;
        }
        let h = self.constraints.transformed(&coefficients, 0..weights.len(), &self.h.transform);
        let start = Some(&self.full.calibration.multipliers);
        let calibration =
            calibrate(&h, class.y.len(), weights, self.constraints.distance, start, control)?;
        if !calibration.is_solved() {
            return Err(Error::NoCalibration { model: None });
        }
        let imputation =
            Imputation::new(&h, class, weights, calibration, self.limits, &self.full.slopes);
        Ok(imputation.parameters(coefficients, determined))
    }

    fn values(&self, class: &Class, parameters: &[f64], first: usize) -> Vec<f64> {
        let width = self.h.columns.ncols();
        let (coefficients, rest) = parameters.split_at(parameters.len() - width - 1);
        let mut combined = &self.h.transform * Matrix::from_column_slice(width, 1, &rest[..width]);
        combined[0] += rest[width];
        let mut values: Vec<f64> = self
            .constraints
            .transformed(coefficients, first..class.rows.len(), &combined)
            .data
            .into();
        values.iter_mut().for_each(|value| *value = value.clamp(self.limits[0], self.limits[1]));
        values
    }

    fn adjoint(&self, class: &Class, slopes: &[f64], with_inputs: bool) -> Result<Adjoint> {
        let (h, factors) = (&self.h.columns, &self.full.calibration.factors);
        let (mut weights, mut for_factors) = (vec![0.0; slopes.len()], vec![0.0; factors.len()]);
        let for_predictions = self.shift_adjoint(class, slopes, &mut weights, &mut for_factors);

        let mut for_h = zeros(h.nrows(), h.ncols());
        add_outer(&mut for_h, &for_predictions, self.full.slopes.as_slice());
        let regression =
            LeastSquares { x: h, y: &class.y, weights: &donor_weights(factors, &class.weights) };
        let fit = regression.adjoint(
            self.full.slopes.as_slice(),
            &totals(h, &for_predictions),
            Some(&mut for_h),
        );
        for i in (0..factors.len()).filter(|&i| factors[i] > 1.0) {
            weights[i] += fit.weights[i] * (factors[i] - 1.0);
            for_factors[i] += fit.weights[i] * class.weights[i];
        }

        self.calibration_adjoint(class, &for_factors, &mut weights, &mut for_h);

        let mut inputs = Vec::new();
        for (k, model) in self.constraints.models.iter().enumerate() {
            let mut for_means = vec![0.0; slopes.len()];
            (0..h.ncols()).for_each(|j| {
                axpy(&mut for_means, self.h.transform[(k + 1, j)], column(&for_h, j))
            });
            if k >= self.constraints.outcomes {
                let chain = |(slope, p): (&mut f64, f64)| {
                    *slope *= self.constraints.distance.constraint(p)[1]
                };
                for_means.iter_mut().zip(model.fitted()).for_each(chain);
            }
            inputs.extend(model.adjoint(class, &for_means, &mut weights, with_inputs));
        }
        Ok(Adjoint { weights, inputs })
    }

    fn report(&self, class: &Class) -> Report {
        let Calibration { factors, gaps, iterations, .. } = &self.full.calibration;
        let Constraints { models, outcomes, .. } = &self.constraints;
        let donor_weights = donor_weights(factors, &class.weights);
        let regression = LeastSquares { x: &self.h.columns, y: &class.y, weights: &donor_weights };
        let first_response = models.get(*outcomes);
        let calibration = CalibrationReport {
            iterations: *iterations,
            gap: gaps.amax(),
            factors: factors.clone(),
            propensities: first_response
                .map_or(Vec::new(), |model| model.means(model.coefficients(), 0..factors.len())),
            dropped: self.h.dropped.iter().map(|column| column.saturating_sub(1)).collect(),
            reached: self.full.reached,
        };
        let widest = models[..*outcomes].iter().map(|model| model.coefficients().len()).max();
        Report {
            // The regression has an intercept, so these are centred already.
            residuals: regression.residuals(self.full.slopes.as_slice()),
            rank: widest.unwrap_or(0).max(self.h.columns.ncols()),
            donor_weights,
            floored: 0,
            components: models.iter().map(Component::report).collect(),
            calibration: Some(calibration),
        }
    }
}
