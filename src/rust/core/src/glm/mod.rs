//! Weighted generalized linear models, fitted on the leading rows of a basis.

mod family;
pub(crate) mod logistic;
mod replicated;

pub use family::{Distribution, Family, Link};
pub use replicated::Replicated;

use crate::control::Control;
use crate::error::{Error, Result};
use crate::least_squares::LeastSquares;
use crate::linalg::{
    add_outer, chunks, combine, dot, gram, predict, totals, vectorized, Cholesky, Matrix, Normal,
    Vector, CHUNK,
};
use crate::newton::{maximize, Local, Solution};
use std::ops::Range;

const TOLERANCE: f64 = 1e-11;
/// Fisher scoring converges only linearly, so it must go this much further.
const SCORING_FACTOR: f64 = 1e-8;

#[derive(Clone, Copy)]
pub(crate) struct Glm<'a> {
    pub x: &'a Matrix,
    /// The fit uses as many rows as there are outcomes.
    pub y: &'a [f64],
    pub family: Family,
    /// The relative Newton decrement that ends the fit. It is about the error that is left.
    pub tolerance: f64,
}

pub(crate) fn means(x: &Matrix, rows: Range<usize>, link: Link, coefficients: &[f64]) -> Vec<f64> {
    let mut values = predict(x, rows, coefficients);
    match link {
        Link::Identity => {}
        Link::Logit => vectorized(
            #[inline(always)]
            || {
                for eta in &mut values {
                    *eta = logistic::probability(*eta);
                }
            },
        ),
        Link::Log | Link::Inverse | Link::Sqrt | Link::Probit | Link::Cloglog => {
            values.iter_mut().for_each(|eta| *eta = link.mean(*eta)[0])
        }
    }
    values
}

impl<'a> Glm<'a> {
    pub fn new(x: &'a Matrix, y: &'a [f64], family: Family) -> Self {
        Self { x, y, family, tolerance: TOLERANCE }
    }

    pub fn fit(
        &self,
        weights: &[f64],
        start: Option<&Vector>,
        control: &Control,
    ) -> Result<Solution> {
        let weights = &weights[..self.y.len()];
        let zeros = Vector::zeros(self.x.ncols());
        let regress = |y: &[f64], start| LeastSquares { x: self.x, y, weights }.fit(start);
        if self.family == Family::LINEAR {
            let (point, full_rank) = regress(self.y, start.unwrap_or(&zeros));
            return Ok(Solution { point, iterations: 1, converged: true, full_rank });
        }
        let total: f64 = weights.iter().sum();
        let climb = |start| maximize(start, control, |point| self.local(weights, total, point));
        if let Some(solution) = start.map(|start| climb(start.clone())).transpose()?.flatten() {
            return Ok(solution);
        }
        // A flat start is valid whenever there is an intercept; without one, follow the data.
        let mean = dot(weights, self.y) / total;
        for pull in [0.0, 0.5] {
            let eta: Vec<f64> =
                self.y.iter().map(|y| self.family.link.start(mean + pull * (y - mean))).collect();
            if let Some(solution) = climb(regress(&eta, &zeros).0)? {
                return Ok(solution);
            }
        }
        Err(Error::NoFit { model: 0 })
    }

    fn local(&self, weights: &[f64], total: f64, point: &Vector) -> Local {
        let mut normal = Normal::new(point.len());
        let (mut value, mut pearson) = (0.0, 0.0);
        let concave = self.family.is_concave();
        vectorized(
            #[inline(always)]
            || {
                let mut buffers = [[0.0; CHUNK]; 3];
                for rows in chunks(0..self.y.len()) {
                    let count = rows.len();
                    let (y, weights) =
                        (&self.y[rows.clone()][..count], &weights[rows.clone()][..count]);
                    let [eta, score, curvature] = &mut buffers;
                    let (eta, score, curvature) =
                        (&mut eta[..count], &mut score[..count], &mut curvature[..count]);
                    combine(self.x, rows.clone(), point.as_slice(), eta);
                    // Each predictor is overwritten by its row's likelihood.
                    if self.family == Family::LOGISTIC {
                        for i in 0..count {
                            let row = logistic::row(y[i], eta[i]);
                            (eta[i], score[i], curvature[i]) =
                                (row[0], weights[i] * row[1], weights[i] * row[2]);
                        }
                    } else {
                        for i in 0..count {
                            if weights[i] == 0.0 {
                                (eta[i], score[i], curvature[i]) = (0.0, 0.0, 0.0);
                                continue;
                            }
                            let row = self.family.contribution(y[i], eta[i]);
                            let information =
                                if concave { row.observed.max(0.0) } else { row.expected };
                            (eta[i], score[i], curvature[i]) =
                                (row.value, weights[i] * row.score, weights[i] * information);
                            pearson += weights[i] * row.pearson;
                        }
                    }
                    value += dot(weights, eta);
                    normal.add_scores(self.x, rows.clone(), score);
                    normal.add_curvature(self.x, rows, curvature);
                }
            },
        );
        let (gradient, information) = normal.finish();
        let scale = if self.family.has_dispersion() { pearson } else { total };
        let tolerance = scale * self.tolerance * if concave { 1.0 } else { SCORING_FACTOR };
        Local { value, gradient, information, tolerance }
    }

    /// Differentiates `sum(slopes * means)`: adds to `for_weights`, and to `inputs` for `x`.
    pub fn adjoint(
        &self,
        coefficients: &[f64],
        weights: &[f64],
        slopes: &[f64],
        for_weights: &mut [f64],
        inputs: Option<&mut Matrix>,
    ) {
        let eta = predict(self.x, 0..slopes.len(), coefficients);
        let for_eta: Vec<f64> = eta
            .iter()
            .zip(slopes)
            .map(|(&eta, slope)| slope * self.family.link.mean(eta)[1])
            .collect();
        let (scores, curvature): (Vec<f64>, Vec<f64>) = (self.y.iter().zip(&eta).zip(weights))
            .map(|((&y, &eta), weight)| {
                let [_, score, observed] = if self.family == Family::LOGISTIC {
                    logistic::row(y, eta)
                } else if self.family == Family::LINEAR {
                    [0.0, y - eta, 1.0]
                } else {
                    let row = self.family.contribution(y, eta);
                    [0.0, row.score, row.observed]
                };
                (score, weight * observed)
            })
            .unzip();
        let pull = Cholesky::new(&gram(self.x, &curvature)).solve(&totals(self.x, &for_eta));
        let leverage = predict(self.x, 0..self.y.len(), pull.as_slice());
        for ((out, score), leverage) in for_weights.iter_mut().zip(&scores).zip(&leverage) {
            *out += score * leverage;
        }
        if let Some(inputs) = inputs {
            let weighted: Vec<f64> = scores.iter().zip(weights).map(|(s, w)| s * w).collect();
            let bent: Vec<f64> = curvature.iter().zip(&leverage).map(|(c, l)| -c * l).collect();
            add_outer(inputs, &for_eta, coefficients);
            add_outer(inputs, &weighted, pull.as_slice());
            add_outer(inputs, &bent, coefficients);
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::testing::{assert_close, covariates, uniform};
    use {Distribution::*, Link::*};

    pub fn families() -> Vec<Family> {
        let pairs = [
            (Gaussian, Identity),
            (Gaussian, Log),
            (Gaussian, Inverse),
            (Binomial, Logit),
            (Binomial, Probit),
            (Binomial, Cloglog),
            (Poisson, Log),
            (Poisson, Identity),
            (Poisson, Sqrt),
            (Gamma, Inverse),
            (Gamma, Log),
            (Gamma, Identity),
        ];
        pairs.map(|(distribution, link)| Family { distribution, link }).to_vec()
    }

    #[test]
    fn every_family_recovers_the_coefficients_of_noiseless_data() {
        let (x, weights) = (covariates(1, 200, 3), uniform(2, 200, 1.0, 5.0));
        let truth = [0.8, 0.3, -0.2];
        for family in families() {
            let y = means(&x, 0..200, family.link, &truth);
            let fit = Glm::new(&x, &y, family).fit(&weights, None, &Control::default()).unwrap();
            assert!(fit.converged, "{family:?}");
            assert_close(fit.point.as_slice(), &truth, 1e-8);
        }
    }

    #[test]
    fn separation_ends_with_the_right_probabilities() {
        let x = covariates(1, 200, 2);
        let y: Vec<f64> = x.column(1).iter().map(|&value| f64::from(value > 0.1)).collect();
        for link in [Logit, Probit, Cloglog] {
            let model = Glm::new(&x, &y, Family::binomial(link));
            let fit = model.fit(&[1.0; 200], None, &Control::default()).unwrap();
            assert!(fit.converged, "{link:?}");
            assert_close(&means(&x, 0..200, link, fit.point.as_slice()), &y, 1e-6);
        }
    }
}
