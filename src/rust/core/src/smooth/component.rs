//! One outcome or response model inside a method.

use super::Class;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::glm::{means, Family, Glm};
use crate::linalg::{gram, zeros, Basis, Cholesky, Matrix, Vector, View};
use crate::newton::Solution;
use crate::shift::range;

pub struct ComponentReport {
    /// The model's position among the inputs.
    pub input: usize,
    pub iterations: usize,
    pub converged: bool,
    pub dropped: Vec<usize>,
    /// The least and the greatest prediction.
    pub range: (f64, f64),
}

impl ComponentReport {
    pub(super) fn direct(input: usize, basis: &Basis, predictions: &[f64]) -> Self {
        let range = range(predictions.iter().copied());
        Self { input, iterations: 1, converged: true, dropped: basis.dropped.clone(), range }
    }
}

pub(super) struct Component {
    input: usize,
    basis: Basis,
    y: Vec<f64>,
    family: Family,
    solution: Solution,
}

/// Whether the weighted recipients need a direction of `x` that the respondents lack.
pub(super) fn recipients_need_more(x: &Matrix, weights: &[f64], respondents: usize) -> bool {
    let rank = |weights| Cholesky::new(&gram(x, weights)).rank;
    rank(weights) > rank(&weights[..respondents])
}

impl Component {
    pub fn outcome(
        inputs: &[View],
        input: usize,
        family: Family,
        class: &Class,
        control: &Control,
    ) -> Result<Self> {
        Self::fit(inputs, input, family, class.y.clone(), class, control)
            .map_err(|error| error.in_model(input))
    }

    pub fn response(
        inputs: &[View],
        input: usize,
        family: Family,
        class: &Class,
        control: &Control,
    ) -> Result<Self> {
        let responded = (0..class.rows.len()).map(|row| f64::from(row < class.y.len())).collect();
        Self::fit(inputs, input, family, responded, class, control)
            .map_err(|error| error.in_model(input))
    }

    fn fit(
        inputs: &[View],
        input: usize,
        family: Family,
        y: Vec<f64>,
        class: &Class,
        control: &Control,
    ) -> Result<Self> {
        let basis =
            Basis::new(inputs[input].gather(&class.rows), &class.weights[..y.len()], control)?
                .identified()?;
        let solution = Glm::new(&basis.columns, &y, family).fit(&class.weights, None, control)?;
        Ok(Self { input, basis, y, family, solution })
    }

    fn glm(&self) -> Glm<'_> {
        Glm::new(&self.basis.columns, &self.y, self.family)
    }

    pub fn coefficients(&self) -> &[f64] {
        self.solution.point.as_slice()
    }

    /// The coefficients under other weights, and whether the respondents determined all that
    /// matter.
    pub fn refit(&self, weights: &[f64], control: &Control) -> Result<(Vector, bool)> {
        let solution = self.glm().fit(weights, Some(&self.solution.point), control)?;
        if self.solution.converged && !solution.converged {
            return Err(Error::NoFit { model: self.input });
        }
        let determined =
            solution.full_rank || !recipients_need_more(&self.basis.columns, weights, self.y.len());
        Ok((solution.point, determined))
    }

    pub fn means(&self, coefficients: &[f64], rows: std::ops::Range<usize>) -> Vec<f64> {
        means(&self.basis.columns, rows, self.family.link, coefficients)
    }

    pub fn fitted(&self) -> Vec<f64> {
        self.means(self.coefficients(), 0..self.basis.columns.nrows())
    }

    /// Differentiates `sum(slopes * means)`: adds to `for_weights`, and returns the input's part.
    pub fn adjoint(
        &self,
        class: &Class,
        slopes: &[f64],
        for_weights: &mut [f64],
        with_inputs: bool,
    ) -> Option<Matrix> {
        let mut inputs = with_inputs.then(|| zeros(slopes.len(), self.coefficients().len()));
        self.glm().adjoint(
            self.coefficients(),
            &class.weights,
            slopes,
            for_weights,
            inputs.as_mut(),
        );
        inputs.map(|inputs| self.basis.pull_back(&inputs))
    }

    pub fn report(&self) -> ComponentReport {
        let Solution { iterations, converged, .. } = self.solution;
        ComponentReport {
            iterations,
            converged,
            ..ComponentReport::direct(self.input, &self.basis, &self.fitted())
        }
    }
}
