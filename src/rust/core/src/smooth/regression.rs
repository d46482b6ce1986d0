//! Regression imputation: y = x'b + sqrt(v) e, fitted with weights omega / v.

use super::component::{recipients_need_more, Component, ComponentReport};
use super::{Adjoint, Class, Model, Parameters, Report};
use crate::control::Control;
use crate::error::Result;
use crate::glm::Family;
use crate::least_squares::LeastSquares;
use crate::linalg::{add_outer, dot, gram, predict, select, symmetric_eigen, totals, zeros};
use crate::linalg::{Basis, Matrix, Vector, View};

const RESPONSE_INPUT: usize = 3;
/// Under separation the odds of not responding go to zero; this keeps every respondent in the fit.
const LEAST_ODDS: f64 = 1e-6;

pub(super) struct Regression {
    basis: Basis,
    /// The root of the model variance.
    scale: Vec<f64>,
    /// The respondents' imputation weights over their design weights.
    ratio: Vec<f64>,
    response: Option<Component>,
    floor: Option<f64>,
    add_mean_residual: bool,
    /// The coefficients, then the mean residual.
    parameters: Parameters,
}

fn odds(p: f64) -> f64 {
    ((1.0 - p) / p).max(LEAST_ODDS)
}

impl Regression {
    pub fn fit(
        inputs: &[View],
        floor: Option<f64>,
        add_mean_residual: bool,
        class: &Class,
        control: &Control,
    ) -> Result<Self> {
        let respondents = &class.rows[..class.y.len()];
        let scale: Vec<f64> = class.rows.iter().map(|&row| inputs[1][(row, 0)].sqrt()).collect();
        let x = inputs[0].gather(&class.rows);
        let basis = match floor {
            Some(_) => Basis::unchanged(x),
            None => {
                Basis::new(x, &over_variance(&class.weights[..respondents.len()], &scale), control)?
                    .identified()?
            }
        };
        let response = (inputs.len() > RESPONSE_INPUT)
            .then(|| Component::response(inputs, RESPONSE_INPUT, Family::LOGISTIC, class, control))
            .transpose()?;
        let parameters =
            Parameters { values: vec![0.0; basis.columns.ncols() + 1], determined: true };
        let ratio = select(inputs[2].column(0), respondents);
        let mut model =
            Self { basis, scale, ratio, response, floor, add_mean_residual, parameters };
        model.parameters = model.solve(class, &class.weights, &model.full_omega(class))?;
        Ok(model)
    }

    fn omega(&self, weights: &[f64], response: Option<&[f64]>) -> Vec<f64> {
        let mut omega: Vec<f64> =
            self.ratio.iter().zip(weights).map(|(ratio, weight)| ratio * weight).collect();
        if let (Some(model), Some(coefficients)) = (&self.response, response) {
            let propensities = model.means(coefficients, 0..omega.len());
            omega.iter_mut().zip(propensities).for_each(|(omega, p)| *omega *= odds(p));
        }
        omega
    }

    fn full_omega(&self, class: &Class) -> Vec<f64> {
        self.omega(&class.weights, self.response.as_ref().map(Component::coefficients))
    }

    fn coefficients(&self) -> &[f64] {
        &self.parameters.values[..self.basis.columns.ncols()]
    }

    fn solve(&self, class: &Class, weights: &[f64], omega: &[f64]) -> Result<Parameters> {
        let x = &self.basis.columns;
        let problem = LeastSquares { x, y: &class.y, weights: &over_variance(omega, &self.scale) };
        let (coefficients, full_rank) = match self.floor {
            Some(floor) => (problem.fit_floored(floor * weights.iter().sum::<f64>())?, true),
            None => problem.fit(&Vector::from_column_slice(self.coefficients())),
        };
        let mut values: Vec<f64> = coefficients.data.into();
        values.push(if self.add_mean_residual {
            self.residuals(class, &values, omega).1
        } else {
            0.0
        });
        Ok(Parameters {
            values,
            determined: full_rank || !recipients_need_more(x, weights, class.y.len()),
        })
    }

    /// The standardized residuals, and their mean.
    fn residuals(&self, class: &Class, coefficients: &[f64], omega: &[f64]) -> (Vec<f64>, f64) {
        let mut residuals = predict(&self.basis.columns, 0..class.y.len(), coefficients);
        for ((residual, y), scale) in residuals.iter_mut().zip(&class.y).zip(&self.scale) {
            *residual = (y - *residual) / scale;
        }
        let mean = dot(&residuals, omega) / omega.iter().sum::<f64>();
        (residuals, mean)
    }
}

fn over_variance(weights: &[f64], scale: &[f64]) -> Vec<f64> {
    weights.iter().zip(scale).map(|(weight, scale)| weight / (scale * scale)).collect()
}

impl Model for Regression {
    fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    fn refit(&self, class: &Class, weights: &[f64], control: &Control) -> Result<Parameters> {
        let response =
            self.response.as_ref().map(|model| model.refit(weights, control)).transpose()?;
        self.solve(
            class,
            weights,
            &self.omega(weights, response.as_ref().map(|fit| fit.0.as_slice())),
        )
    }

    fn values(&self, class: &Class, parameters: &[f64], first: usize) -> Vec<f64> {
        let (coefficients, mean_residual) = parameters.split_at(self.basis.columns.ncols());
        let mut values = predict(&self.basis.columns, first..class.rows.len(), coefficients);
        crate::linalg::axpy(&mut values, mean_residual[0], &self.scale[first..]);
        values
    }

    fn adjoint(&self, class: &Class, slopes: &[f64], with_inputs: bool) -> Result<Adjoint> {
        let (x, coefficients, rows) = (&self.basis.columns, self.coefficients(), slopes.len());
        let omega = self.full_omega(class);
        let mut for_prediction = slopes.to_vec();
        let mut for_omega = vec![0.0; omega.len()];
        let mut for_variance = vec![0.0; rows];
        if self.add_mean_residual {
            let (residuals, mean) = self.residuals(class, coefficients, &omega);
            let for_mean = dot(slopes, &self.scale) / omega.iter().sum::<f64>();
            for_variance = slopes
                .iter()
                .zip(&self.scale)
                .map(|(slope, scale)| 0.5 * slope * mean / scale)
                .collect();
            for (i, residual) in residuals.into_iter().enumerate() {
                for_omega[i] = for_mean * (residual - mean);
                for_prediction[i] -= for_mean * omega[i] / self.scale[i];
                for_variance[i] -= 0.5 * for_mean * omega[i] * residual / self.scale[i].powi(2);
            }
        }

        let mut for_x = with_inputs.then(|| zeros(rows, x.ncols()));
        let problem = LeastSquares { x, y: &class.y, weights: &over_variance(&omega, &self.scale) };
        let direction = totals(x, &for_prediction);
        let fit = match self.floor {
            Some(floor) => problem.adjoint_floored(
                floor * class.weights.iter().sum::<f64>(),
                &direction,
                for_x.as_mut(),
            )?,
            None => problem.adjoint(coefficients, &direction, for_x.as_mut()),
        };

        let mut for_weights = vec![fit.floor * self.floor.unwrap_or(0.0); rows];
        let mut for_ratio = vec![0.0; rows];
        for i in 0..omega.len() {
            let variance = self.scale[i].powi(2);
            for_omega[i] += fit.weights[i] / variance;
            for_weights[i] += for_omega[i] * self.ratio[i];
            if with_inputs {
                for_variance[i] -= fit.weights[i] * problem.weights[i] / variance;
                for_ratio[i] = for_omega[i] * omega[i] / self.ratio[i];
            }
        }
        let for_response = self.response.as_ref().and_then(|model| {
            let mut for_p = vec![0.0; rows];
            for (i, p) in model.means(model.coefficients(), 0..omega.len()).into_iter().enumerate()
            {
                for_weights[i] += for_omega[i] * self.ratio[i] * (odds(p) - 1.0);
                if odds(p) > LEAST_ODDS {
                    for_p[i] = -for_omega[i] * self.ratio[i] * class.weights[i] / (p * p);
                }
            }
            model.adjoint(class, &for_p, &mut for_weights, with_inputs)
        });

        let mut inputs = Vec::new();
        if let Some(mut for_x) = for_x {
            add_outer(&mut for_x, &for_prediction, coefficients);
            inputs.push(self.basis.pull_back(&for_x));
            inputs
                .extend([for_variance, for_ratio].map(|values| Matrix::from_vec(rows, 1, values)));
            inputs.extend(for_response);
        }
        Ok(Adjoint { weights: for_weights, inputs })
    }

    fn report(&self, class: &Class) -> Report {
        let omega = self.full_omega(class);
        let (mut residuals, mean) = self.residuals(class, self.coefficients(), &omega);
        residuals.iter_mut().for_each(|residual| *residual -= mean);
        let floored = self.floor.map_or(0, |floor| {
            let eigen =
                symmetric_eigen(&gram(&self.basis.columns, &over_variance(&omega, &self.scale)));
            let floor = floor * class.weights.iter().sum::<f64>();
            eigen.map_or(0, |(values, _)| values.iter().filter(|&&value| value < floor).count())
        });
        let own = ComponentReport::direct(
            0,
            &self.basis,
            &self.values(class, &self.parameters.values, 0),
        );
        Report {
            residuals,
            donor_weights: omega,
            rank: self.basis.columns.ncols() - floored,
            floored,
            components: [own]
                .into_iter()
                .chain(self.response.iter().map(Component::report))
                .collect(),
            calibration: None,
        }
    }
}
