//! The logit link: standard logistic noise.

use super::link::{Intervals, Link};
use crate::glm::logistic::{self, decay};
use crate::linalg::vectorized;

pub struct Logit;

impl Link for Logit {
    fn name(&self) -> &'static str {
        "logit"
    }

    fn distribution(&self, x: f64) -> f64 {
        1.0 / (1.0 + (-x).exp())
    }

    fn log_survival(&self, x: f64) -> f64 {
        -x.max(0.0) - (-x.abs()).exp().ln_1p()
    }

    fn log_density(&self, x: f64) -> f64 {
        self.log_survival(x) + self.log_survival(-x)
    }

    fn log_density_slope(&self, x: f64) -> f64 {
        -(0.5 * x).tanh()
    }

    fn quantile(&self, probability: f64) -> f64 {
        (probability / (1.0 - probability)).ln()
    }

    fn relative_scale(&self) -> f64 {
        1.0
    }

    // Only a closure can be made to inline into the vectorized code.
    #[allow(clippy::redundant_closure)]
    fn intervals(&self, lower: &[f64], upper: &[f64]) -> Intervals {
        vectorized(
            #[inline(always)]
            || {
                Intervals::of(
                    lower,
                    upper,
                    #[inline(always)]
                    |low, high| interval(low, high),
                )
            },
        )
    }
}

/// One interval, free of library calls so that it vectorizes. Its probability is written as
/// `G(high) (1 - G(low)) (1 - exp(low - high))`, in which nothing cancels.
#[inline(always)]
fn interval(low: f64, high: f64) -> [f64; 7] {
    let (above, below) = (logistic::row(0.0, low), logistic::row(1.0, high));
    let outside = decay(high - low);
    let mass = 1.0 - outside;
    let inverse = 1.0 / mass;
    let (width_score, width_information) = (outside * inverse, outside * inverse * inverse);
    [
        above[0] + below[0],
        mass,
        above[1] - width_score,
        below[1] + width_score,
        above[2] + width_information,
        below[2] + width_information,
        -width_information,
    ]
}
