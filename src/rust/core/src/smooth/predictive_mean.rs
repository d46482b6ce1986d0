//! The score of multiply robust predictive mean matching: a regression of the item on the
//! predictions of several outcome models.

use super::component::Component;
use super::{Adjoint, Class, Model, Parameters, Report};
use crate::control::Control;
use crate::error::Result;
use crate::glm::Family;
use crate::least_squares::LeastSquares;
use crate::linalg::{add_outer, column, predict, totals, zeros, Basis, Matrix, Vector, View};

pub(super) struct PredictiveMean {
    outcomes: Vec<Component>,
    predictions: Basis,
    /// The coefficients of the predictions, and then those of each outcome model.
    parameters: Parameters,
}

impl PredictiveMean {
    pub fn fit(
        inputs: &[View],
        families: &[Family],
        class: &Class,
        control: &Control,
    ) -> Result<Self> {
        let outcomes = control.map(families.iter().enumerate(), |(input, &family)| {
            Component::outcome(inputs, input, family, class, control)
        })?;
        let fitted: Vec<f64> = outcomes.iter().flat_map(Component::fitted).collect();
        let weights = &class.weights[..class.y.len()];
        let predictions = Basis::new(
            Matrix::from_vec(class.rows.len(), outcomes.len(), fitted),
            weights,
            control,
        )?;
        let x = &predictions.columns;
        let (coefficients, _) =
            LeastSquares { x, y: &class.y, weights }.fit(&Vector::zeros(x.ncols()));
        let own = outcomes.iter().flat_map(Component::coefficients);
        let values = coefficients.iter().chain(own).copied().collect();
        Ok(Self { outcomes, predictions, parameters: Parameters { values, determined: true } })
    }

    fn split<'a>(&self, parameters: &'a [f64]) -> (&'a [f64], &'a [f64]) {
        parameters.split_at(self.predictions.columns.ncols())
    }

    /// The basis of the predictions, as the outcome models give it with these `coefficients`.
    fn predictions_at(&self, class: &Class, mut coefficients: &[f64]) -> Matrix {
        let rows = class.rows.len();
        let means = self.outcomes.iter().flat_map(|model| {
            let own;
            (own, coefficients) = coefficients.split_at(model.coefficients().len());
            model.means(own, 0..rows)
        });
        Matrix::from_vec(rows, self.outcomes.len(), means.collect()) * &self.predictions.transform
    }
}

impl Model for PredictiveMean {
    fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// Matches are never made again. This only shows how the scores would move.
    fn refit(&self, class: &Class, weights: &[f64], control: &Control) -> Result<Parameters> {
        let (mut own, mut determined) = (Vec::new(), true);
        for model in &self.outcomes {
            let (coefficients, held) = model.refit(weights, control)?;
            own.extend(coefficients.iter());
            determined &= held;
        }
        let (x, weights) = (&self.predictions_at(class, &own), &weights[..class.y.len()]);
        let start = Vector::from_column_slice(self.split(&self.parameters.values).0);
        let (coefficients, _) = LeastSquares { x, y: &class.y, weights }.fit(&start);
        Ok(Parameters { values: [coefficients.as_slice(), &own].concat(), determined })
    }

    fn values(&self, class: &Class, parameters: &[f64], first: usize) -> Vec<f64> {
        let ((coefficients, own), rows) = (self.split(parameters), first..class.rows.len());
        if own == self.split(&self.parameters.values).1 {
            predict(&self.predictions.columns, rows, coefficients)
        } else {
            predict(&self.predictions_at(class, own), rows, coefficients)
        }
    }

    fn adjoint(&self, class: &Class, slopes: &[f64], with_inputs: bool) -> Result<Adjoint> {
        let (x, coefficients) = (&self.predictions.columns, self.split(&self.parameters.values).0);
        let mut for_basis = zeros(x.nrows(), x.ncols());
        add_outer(&mut for_basis, slopes, coefficients);
        let problem = LeastSquares { x, y: &class.y, weights: &class.weights[..class.y.len()] };
        let mut weights =
            problem.adjoint(coefficients, &totals(x, slopes), Some(&mut for_basis)).weights;
        weights.resize(slopes.len(), 0.0);
        let for_predictions = self.predictions.pull_back(&for_basis);
        let inputs = (self.outcomes.iter().enumerate())
            .filter_map(|(k, model)| {
                model.adjoint(class, column(&for_predictions, k), &mut weights, with_inputs)
            })
            .collect();
        Ok(Adjoint { weights, inputs })
    }

    fn report(&self, class: &Class) -> Report {
        let weights = &class.weights[..class.y.len()];
        let problem = LeastSquares { x: &self.predictions.columns, y: &class.y, weights };
        Report {
            residuals: problem.residuals(self.split(&self.parameters.values).0),
            donor_weights: weights.to_vec(),
            rank: 1,
            components: self.outcomes.iter().map(Component::report).collect(),
            ..Report::default()
        }
    }
}
