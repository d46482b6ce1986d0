//! The score of multiply robust predictive mean matching: a regression of the item on the
//! predictions of several outcome models.

use super::component::Component;
use super::{Adjoint, Class, Model, Parameters, Report};
use crate::control::Control;
use crate::error::Result;
use crate::glm::Family;
use crate::least_squares::LeastSquares;
use crate::linalg::{add_outer, column, predict, totals, Basis, Matrix, Vector, View};

pub(super) struct PredictiveMean {
    outcomes: Vec<Component>,
    predictions: Basis,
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
        Ok(Self {
            outcomes,
            predictions,
            parameters: Parameters { values: coefficients.data.into(), determined: true },
        })
    }
}

impl Model for PredictiveMean {
    fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// Matches are never made again in a replicate, so the score stays as it is.
    fn refit(&self, _: &Class, _: &[f64], _: &Control) -> Result<Parameters> {
        Ok(self.parameters.clone())
    }

    fn values(&self, class: &Class, parameters: &[f64], first: usize) -> Vec<f64> {
        predict(&self.predictions.columns, first..class.rows.len(), parameters)
    }

    fn adjoint(&self, class: &Class, slopes: &[f64], with_inputs: bool) -> Result<Adjoint> {
        let (x, coefficients) = (&self.predictions.columns, &self.parameters.values);
        let mut for_basis = Matrix::zeros(x.nrows(), x.ncols());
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
            residuals: problem.residuals(&self.parameters.values),
            donor_weights: weights.to_vec(),
            rank: 1,
            components: self.outcomes.iter().map(Component::report).collect(),
            ..Report::default()
        }
    }
}
