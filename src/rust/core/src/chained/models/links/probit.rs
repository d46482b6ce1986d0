//! The probit link: standard normal noise.

use super::link::{Intervals, Link};
use crate::glm::logistic::decay;
use crate::linalg::vectorized;
use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2};
use std::sync::LazyLock;

const LN_ROOT_TAU: f64 = 0.918_938_533_204_672_8;

pub struct Probit;

impl Link for Probit {
    fn name(&self) -> &'static str {
        "probit"
    }

    fn distribution(&self, x: f64) -> f64 {
        0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
    }

    fn log_survival(&self, x: f64) -> f64 {
        self.distribution(-x).ln()
    }

    fn log_density(&self, x: f64) -> f64 {
        -0.5 * x * x - LN_ROOT_TAU
    }

    fn log_density_slope(&self, x: f64) -> f64 {
        -x
    }

    fn quantile(&self, probability: f64) -> f64 {
        -SQRT_2 * statrs::function::erf::erfc_inv(2.0 * probability)
    }

    fn relative_scale(&self) -> f64 {
        3f64.sqrt() / PI
    }

    fn intervals(&self, lower: &[f64], upper: &[f64]) -> Intervals {
        let series = *MILLS_SERIES;
        vectorized(
            #[inline(always)]
            || {
                Intervals::of(
                    lower,
                    upper,
                    #[inline(always)]
                    |low, high| interval(low, high, &series),
                )
            },
        )
    }
}

/// One interval, free of library calls so that it vectorizes. Tail probabilities are divided by the
/// density at the end that is nearer to 0, so that they never underflow.
#[inline(always)]
fn interval(low: f64, high: f64, series: &[f64; TERMS]) -> [f64; 7] {
    let mirrored = low + high < 0.0;
    let (near, far) = if mirrored { (-high, -low) } else { (low, high) };
    let ratio = decay(0.5 * (far - near) * (far + near));
    let depth = 0.5 * near * near + LN_ROOT_TAU;
    let (density, near_tail) = (decay(depth), mills_ratio(near.abs(), series));
    let (unit, offset, beyond_near) = if near < 0.0 {
        (density, 0.0, 1.0 - density * near_tail)
    } else {
        (1.0, -depth, near_tail)
    };
    let mass = beyond_near - unit * ratio * mills_ratio(far, series);
    let (near_score, far_score) = (unit / mass, unit / mass * ratio);
    let (near_information, far_information) =
        (near_score * (near_score - near), far_score * (far_score + far));
    let both = -near_score * far_score;
    if mirrored {
        [offset, mass, -far_score, near_score, far_information, near_information, both]
    } else {
        [offset, mass, -near_score, far_score, near_information, far_information, both]
    }
}

/// The length of the Chebyshev series for Mills's ratio.
const TERMS: usize = 22;
/// Mills's ratio times `x + PIVOT` is smooth in `(x - PIVOT) / (x + PIVOT)`.
const PIVOT: f64 = 5.0;

/// Mills's ratio: the normal tail beyond `x` over the density at `x`, for `x` of at least 0.
#[inline(always)]
fn mills_ratio(x: f64, series: &[f64; TERMS]) -> f64 {
    let inverse = 1.0 / (x + PIVOT);
    let twice = 2.0 * (x - PIVOT) * inverse;
    let (mut last, mut before) = (0.0, 0.0);
    for &term in series[1..].iter().rev() {
        (last, before) = (term - before + twice * last, last);
    }
    (0.5 * (series[0] + twice * last) - before) * inverse
}

/// The Chebyshev series of Mills's ratio times `x + PIVOT`.
static MILLS_SERIES: LazyLock<[f64; TERMS]> = LazyLock::new(|| {
    let slow_ratio = |x: f64| {
        if x < 4.0 {
            (PI / 2.0).sqrt() * libm::erfc(x * FRAC_1_SQRT_2) * (0.5 * x * x).exp()
        } else {
            1.0 / (1..100).rev().fold(x, |rest, level| x + f64::from(level) / rest)
        }
    };
    let angle = |node: usize| PI * (node as f64 + 0.5) / TERMS as f64;
    let heights: [f64; TERMS] = std::array::from_fn(|node| {
        let x = PIVOT * (1.0 + angle(node).cos()) / (1.0 - angle(node).cos());
        (x + PIVOT) * slow_ratio(x)
    });
    std::array::from_fn(|term| {
        let sum: f64 =
            (0..TERMS).map(|node| heights[node] * (term as f64 * angle(node)).cos()).sum();
        2.0 * sum / TERMS as f64
    })
});
