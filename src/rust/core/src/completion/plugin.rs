//! The closed variance formulas of the paper's Appendix D.

use super::Problem;
use crate::linalg::{column, Matrix};

/// Variances under Poisson, simple random and PPS sampling, in that order.
pub struct Plugin {
    pub mean: [f64; 3],
    pub total: [f64; 3],
}

impl Plugin {
    pub(super) fn new(
        problem: &Problem,
        j: usize,
        predictions: &Matrix,
        propensities: &[f64],
    ) -> Self {
        let (n, population) = (propensities.len() as f64, problem.weights.iter().sum::<f64>());
        let rows = problem.columns[j]
            .iter()
            .zip(column(predictions, j))
            .zip(propensities.iter().zip(problem.weights));
        let aipw =
            rows.clone().map(|((y, m), (p, w))| w * if y.is_nan() { *m } else { m + (y - m) / p });
        let estimate = aipw.sum::<f64>() / population;
        let respondents = rows.filter(|((y, _), _)| !y.is_nan());
        // The variances of a total of y - centre.
        let about = |centre: f64| {
            let [mut missed, mut missed_plain, mut poisson, mut squares, mut sum, mut squares_plain, mut sum_plain] =
                [0.0; 7];
            for ((y, m), (p, w)) in respondents.clone() {
                let (nonresponse, deviation) = ((1.0 - p) * ((y - m) / p).powi(2), y - centre);
                missed += w * w * nonresponse;
                missed_plain += nonresponse;
                poisson += w * (w - 1.0) * deviation * deviation / p;
                squares += (w * deviation).powi(2) / p;
                sum += w * deviation / p;
                squares_plain += (y - estimate).powi(2) / p;
                sum_plain += (y - estimate) / p;
            }
            let srs = missed_plain / (n * n)
                + (1.0 - n / population) / n * (squares_plain / n - (sum_plain / n).powi(2));
            [
                missed + poisson,
                population * population * srs,
                missed + n / (n - 1.0) * (squares - sum * sum / n),
            ]
        };
        Self {
            mean: about(estimate).map(|variance| variance / (population * population)),
            total: about(0.0),
        }
    }
}
