//! Weighted least squares on the leading rows of a matrix, and its derivatives.

use crate::error::Result;
use crate::linalg::{
    add_outer, chunks, column, combine, gram, predict, product, symmetric_eigen, totals,
    vectorized, Cholesky, Matrix, Normal, Operand, Vector, CHUNK,
};

#[derive(Clone, Copy)]
pub struct LeastSquares<'a> {
    pub x: &'a Matrix,
    pub y: &'a [f64],
    pub weights: &'a [f64],
}

/// Derivatives of `direction' coefficients`.
pub struct Derivatives {
    pub weights: Vec<f64>,
    pub floor: f64,
}

impl LeastSquares<'_> {
    /// The coefficients, and whether the data determined all. The others keep their start.
    pub fn fit(&self, start: &Vector) -> (Vector, bool) {
        let mut normal = Normal::new(self.x.ncols());
        vectorized(
            #[inline(always)]
            || {
                let mut buffer = [0.0; CHUNK];
                for rows in chunks(0..self.y.len()) {
                    let (y, weights) = (&self.y[rows.clone()], &self.weights[rows.clone()]);
                    let score = &mut buffer[..rows.len()];
                    combine(self.x, rows.clone(), start.as_slice(), score);
                    for ((score, y), weight) in score.iter_mut().zip(y).zip(weights) {
                        *score = weight * (y - *score);
                    }
                    normal.add_scores(self.x, rows.clone(), score);
                    normal.add_curvature(self.x, rows, weights);
                }
            },
        );
        let (gradient, information) = normal.finish();
        let factor = Cholesky::new(&information);
        (start + factor.solve(&gradient), factor.rank == start.len())
    }

    pub fn residuals(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut residuals = predict(self.x, 0..self.y.len(), coefficients);
        residuals.iter_mut().zip(self.y).for_each(|(fitted, y)| *fitted = y - *fitted);
        residuals
    }

    /// Differentiates [`Self::fit`]. The derivatives for `x` are added to `inputs`.
    pub fn adjoint(
        &self,
        coefficients: &[f64],
        direction: &Vector,
        inputs: Option<&mut Matrix>,
    ) -> Derivatives {
        let pull = Cholesky::new(&gram(self.x, self.weights)).solve(direction);
        let leverage = predict(self.x, 0..self.y.len(), pull.as_slice());
        let residuals = self.residuals(coefficients);
        if let Some(inputs) = inputs {
            add_outer(inputs, &self.weighted(&residuals), pull.as_slice());
            let negated: Vec<f64> = coefficients.iter().map(|b| -b).collect();
            add_outer(inputs, &self.weighted(&leverage), &negated);
        }
        Derivatives {
            weights: leverage.iter().zip(&residuals).map(|(l, e)| l * e).collect(),
            floor: 0.0,
        }
    }

    fn weighted(&self, values: &[f64]) -> Vec<f64> {
        values.iter().zip(self.weights).map(|(value, weight)| value * weight).collect()
    }

    /// The fit with the eigenvalues of `x' W x` raised to `floor`.
    pub fn fit_floored(&self, floor: f64) -> Result<Vector> {
        let (values, vectors) = symmetric_eigen(&gram(self.x, self.weights))?;
        let mut rotated = vectors.tr_mul(&totals(self.x, &self.weighted(self.y)));
        rotated.iter_mut().zip(values).for_each(|(r, value)| *r /= value.max(floor));
        Ok(vectors * rotated)
    }

    /// Differentiates [`Self::fit_floored`], by the divided differences of a matrix function.
    pub fn adjoint_floored(
        &self,
        floor: f64,
        direction: &Vector,
        inputs: Option<&mut Matrix>,
    ) -> Result<Derivatives> {
        let (values, vectors) = symmetric_eigen(&gram(self.x, self.weights))?;
        let left = vectors.tr_mul(direction);
        let right = vectors.tr_mul(&totals(self.x, &self.weighted(self.y)));
        let raised =
            Vector::from_iterator(values.len(), values.iter().map(|value| value.max(floor)));
        let inner = Matrix::from_fn(values.len(), values.len(), |i, j| {
            let share = match (values[i] > floor, values[j] > floor) {
                (true, true) => 1.0,
                (false, false) => 0.0,
                _ => (raised[i] - raised[j]) / (values[i] - values[j]),
            };
            -0.5 * (left[i] * right[j] + left[j] * right[i]) * share / (raised[i] * raised[j])
        });
        let for_gram = &vectors * inner * vectors.transpose();
        let pull = &vectors * left.component_div(&raised);
        let rows = self.y.len();
        let bent = product(Operand::of(self.x).rows(0..rows), Operand::of(&for_gram));
        let mut weights = predict(self.x, 0..rows, pull.as_slice());
        for (i, weight) in weights.iter_mut().enumerate() {
            *weight = *weight * self.y[i] + bent.row(i).dot(&self.x.row(i));
        }
        if let Some(inputs) = inputs {
            add_outer(inputs, &self.weighted(self.y), pull.as_slice());
            for j in 0..values.len() {
                for (i, value) in self.weighted(column(&bent, j)).into_iter().enumerate() {
                    inputs[(i, j)] += 2.0 * value;
                }
            }
        }
        let floored = (0..values.len()).filter(|&j| values[j] <= floor);
        Ok(Derivatives {
            weights,
            floor: -floored.map(|j| left[j] * right[j]).sum::<f64>() / (floor * floor),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, covariates, uniform};

    #[test]
    fn a_low_floor_changes_nothing_and_residuals_are_orthogonal() {
        let (x, y, weights) =
            (covariates(1, 30, 3), uniform(2, 25, 0.0, 5.0), uniform(3, 25, 1.0, 4.0));
        let problem = LeastSquares { x: &x, y: &y, weights: &weights };
        let (coefficients, full_rank) = problem.fit(&Vector::zeros(3));
        assert!(full_rank);
        assert_close(problem.fit_floored(1e-6).unwrap().as_slice(), coefficients.as_slice(), 1e-10);
        let scores = totals(&x, &problem.weighted(&problem.residuals(coefficients.as_slice())));
        assert_close(scores.as_slice(), &[0.0; 3], 1e-10);
    }
}
