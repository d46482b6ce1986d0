//! Many response models moved to a replicate's weights at once, so that each sum is one product.
//!
//! From the full sample's fit, plain Newton steps nearly always do. A model for which they do not
//! is left to the damped solver.

use crate::glm::logistic;
use crate::linalg::{
    chunks, column, column_mut, dot, multiply, product, vectorized, zeros, Matrix, Operand, Systems,
};
use std::ops::Range;

const MOST_STEPS: usize = 8;
/// The covariates' products grow with the square of this, and pay only if several models share
/// them.
const MOST_COLUMNS: usize = 32;
const FEWEST_MODELS: usize = 4;

pub struct Responses<'a> {
    pub x: &'a Matrix,
    /// An item column for each model: a row responded unless it is NaN there.
    pub items: Vec<&'a [f64]>,
    pub weights: &'a [f64],
    /// The relative Newton decrement that ends a fit.
    pub tolerance: f64,
}

impl Responses<'_> {
    /// Each model's coefficients, from its own column of `starts`; `None` if it needs the damped
    /// solver.
    pub fn fit(&self, starts: Matrix) -> Vec<Option<Vec<f64>>> {
        let total: f64 = self.weights.iter().sum();
        let mut fits = vec![None; self.items.len()];
        if self.x.ncols() > MOST_COLUMNS || fits.len() < FEWEST_MODELS {
            return fits;
        }
        // The models still at work, each with its last decrement.
        let mut active: Vec<_> = (0..fits.len()).map(|model| (model, f64::INFINITY)).collect();
        let mut points = starts;
        for _ in 0..MOST_STEPS {
            let items: Vec<_> = active.iter().map(|&(model, _)| self.items[model]).collect();
            let (gradients, information) = self.derivatives(&items, &points);
            let mut steps = gradients.clone();
            Systems::packed(self.x.ncols(), &information)
                .factored(0.0, 0)
                .solve_in_place(&mut steps);
            points += &steps;
            let (mut going, mut places) = (Vec::new(), Vec::new());
            for (place, (model, last)) in active.into_iter().enumerate() {
                let gradient = column(&gradients, place);
                let decrement = dot(column(&steps, place), gradient) / total;
                // The decrement misses a direction that the factor passed over, and the gradient
                // does not.
                let slope = dot(gradient, gradient) / (total * total);
                if decrement <= self.tolerance && slope <= self.tolerance {
                    fits[model] = Some(column(&points, place).to_vec());
                } else if decrement < last {
                    going.push((model, decrement));
                    places.push(place);
                }
            }
            if going.is_empty() {
                break;
            }
            (active, points) = (going, points.select_columns(&places));
        }
        fits
    }

    /// A column for each model: its gradient, and its information's lower triangle, row after row.
    fn derivatives(&self, items: &[&[f64]], points: &Matrix) -> (Matrix, Matrix) {
        let width = self.x.ncols();
        let mut gradients = zeros(width, items.len());
        let mut information = zeros(width * (width + 1) / 2, items.len());
        for rows in chunks(0..self.weights.len()) {
            let x = Operand::of(self.x).rows(rows.clone());
            let mut scores = product(x, Operand::of(points));
            let mut curvatures = zeros(rows.len(), items.len());
            let pairs = vectorized(
                #[inline(always)]
                || {
                    for (model, item) in items.iter().enumerate() {
                        let own = column_mut(&mut scores, model)
                            .iter_mut()
                            .zip(column_mut(&mut curvatures, model));
                        let data = item[rows.clone()].iter().zip(&self.weights[rows.clone()]);
                        for ((score, curvature), (value, weight)) in own.zip(data) {
                            let row = logistic::row(if value.is_nan() { 0.0 } else { 1.0 }, *score);
                            (*score, *curvature) = (weight * row[1], weight * row[2]);
                        }
                    }
                    self.pairs(rows.clone())
                },
            );
            multiply(&mut gradients, true, 1.0, x.t(), Operand::of(&scores));
            multiply(
                &mut information,
                true,
                1.0,
                Operand::of(&pairs).t(),
                Operand::of(&curvatures),
            );
        }
        (gradients, information)
    }

    /// Each covariate times itself and each earlier one.
    #[inline(always)]
    fn pairs(&self, rows: Range<usize>) -> Matrix {
        let (own, width) = (|j| &column(self.x, j)[rows.clone()], self.x.ncols());
        let mut pairs = zeros(rows.len(), width * (width + 1) / 2);
        let columns = (0..width).flat_map(|i| (0..=i).map(move |j| (i, j)));
        for (out, (i, j)) in pairs.as_mut_slice().chunks_mut(rows.len()).zip(columns) {
            for ((out, first), second) in out.iter_mut().zip(own(i)).zip(own(j)) {
                *out = first * second;
            }
        }
        pairs
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::glm::{Family, Glm};
    use crate::testing::{assert_close, covariates, noise, uniform};

    #[test]
    fn the_models_equal_their_single_fits_or_are_left_over() {
        let (x, weights) = (covariates(1, 700, 3), uniform(2, 700, 1.0, 5.0));
        let items = (&x * noise(3, 3, 9) + noise(4, 700, 9) * 3.0).map(|value| {
            if value > 0.5 {
                f64::NAN
            } else {
                value
            }
        });
        let mut starts = Matrix::zeros(3, 9);
        // So far off that plain steps run away.
        starts[(0, 8)] = 30.0;
        let columns = (0..9).map(|j| column(&items, j)).collect();
        let fits =
            Responses { x: &x, items: columns, weights: &weights, tolerance: 1e-10 }.fit(starts);
        assert!(fits[8].is_none());
        for (j, fit) in fits[..8].iter().enumerate() {
            let y: Vec<f64> =
                column(&items, j).iter().map(|value| f64::from(!value.is_nan())).collect();
            let single =
                Glm::new(&x, &y, Family::LOGISTIC).fit(&weights, None, &Control::default());
            assert_close(fit.as_ref().unwrap(), single.unwrap().point.as_slice(), 1e-8);
        }
    }
}
