//! The likelihood of a bin under each link, free of library calls so that it vectorizes.

use crate::glm::logistic::{self, decay};
use crate::linalg::vectorized;
use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2};
use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    /// The cumulative logit.
    Logit,
    /// The cumulative probit.
    Probit,
    /// For codes without an order, and for any item of two values.
    Multinomial,
}

/// Stands for the infinite ends of the first and last bins.
pub const FAR: f64 = 1e4;

pub fn normal_quantile(proportion: f64) -> f64 {
    -SQRT_2 * statrs::function::erf::erfc_inv(2.0 * proportion)
}

impl Link {
    pub(super) fn quantile(self, proportion: f64) -> f64 {
        match self {
            Self::Probit => normal_quantile(proportion),
            _ => (proportion / (1.0 - proportion)).ln(),
        }
    }

    pub(super) fn proportion_below(self, point: f64) -> f64 {
        match self {
            Self::Probit => 0.5 * libm::erfc(-point * FRAC_1_SQRT_2),
            _ => 1.0 / (1.0 + (-point).exp()),
        }
    }

    /// The standard deviation of the noise, over the logistic's.
    pub(super) fn spread(self) -> f64 {
        match self {
            Self::Probit => 3f64.sqrt() / PI,
            _ => 1.0,
        }
    }
}

/// For each row, the log probability that the noise lies between two ends. It is
/// `offset + ln(mass)`, and has slopes `score` and minus the second derivatives `information`.
#[derive(Default)]
pub struct Intervals {
    pub offset: Vec<f64>,
    pub mass: Vec<f64>,
    /// In the lower end, and in the upper.
    pub score: [Vec<f64>; 2],
    /// In the lower end, in the upper, and in both.
    pub information: [Vec<f64>; 3],
}

const CHUNK: usize = 64;

impl Intervals {
    // Only a closure can be made to inline into the vectorized code.
    #[allow(clippy::redundant_closure)]
    pub fn new(link: Link, lower: &[f64], upper: &[f64]) -> Self {
        let series = *MILLS_SERIES;
        vectorized(
            #[inline(always)]
            || match link {
                Link::Probit => Self::of(
                    lower,
                    upper,
                    #[inline(always)]
                    |low, high| probit_row(low, high, &series),
                ),
                _ => Self::of(
                    lower,
                    upper,
                    #[inline(always)]
                    |low, high| logit_row(low, high),
                ),
            },
        )
    }

    #[inline(always)]
    fn of(lower: &[f64], upper: &[f64], row: impl Fn(f64, f64) -> [f64; 7]) -> Self {
        let mut columns: [Vec<f64>; 7] = std::array::from_fn(|_| Vec::with_capacity(lower.len()));
        // Local arrays cannot overlap, which the compiler must know to vectorize.
        let mut chunk = [[0.0; CHUNK]; 7];
        for (lower, upper) in lower.chunks(CHUNK).zip(upper.chunks(CHUNK)) {
            let (mut lows, mut highs) = ([0.0; CHUNK], [1.0; CHUNK]);
            lows[..lower.len()].copy_from_slice(lower);
            highs[..lower.len()].copy_from_slice(upper);
            for i in 0..CHUNK {
                for (out, value) in chunk.iter_mut().zip(row(lows[i], highs[i])) {
                    out[i] = value;
                }
            }
            for (column, values) in columns.iter_mut().zip(&chunk) {
                column.extend_from_slice(&values[..lower.len()]);
            }
        }
        let [offset, mass, low, high, low_low, high_high, both] = columns;
        Self { offset, mass, score: [low, high], information: [low_low, high_high, both] }
    }
}

/// The probability is `F(high) (1 - F(low)) (1 - exp(low - high))`, which never cancels.
#[inline(always)]
fn logit_row(low: f64, high: f64) -> [f64; 7] {
    let (above, below) = (logistic::row(0.0, low), logistic::row(1.0, high));
    let outside = decay(high - low);
    let mass = 1.0 - outside;
    let inverse = 1.0 / mass;
    let (pull, stiffness) = (outside * inverse, outside * inverse * inverse);
    [
        above[0] + below[0],
        mass,
        above[1] - pull,
        below[1] + pull,
        above[2] + stiffness,
        below[2] + stiffness,
        -stiffness,
    ]
}

/// Works in units of the density at the end that is nearer to 0, which never underflow.
#[inline(always)]
fn probit_row(low: f64, high: f64, series: &[f64; TERMS]) -> [f64; 7] {
    const LN_ROOT_TAU: f64 = 0.918_938_533_204_672_8;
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
    let (near_pull, far_pull) = (unit / mass, unit / mass * ratio);
    let (near_bend, far_bend) = (near_pull * (near_pull - near), far_pull * (far_pull + far));
    let both = -near_pull * far_pull;
    if mirrored {
        [offset, mass, -far_pull, near_pull, far_bend, near_bend, both]
    } else {
        [offset, mass, -near_pull, far_pull, near_bend, far_bend, both]
    }
}

const TERMS: usize = 22;
/// Mills's ratio times `x + PIVOT` is smooth in `(x - PIVOT) / (x + PIVOT)`.
const PIVOT: f64 = 5.0;

/// The normal tail beyond `x`, over the density there, for `x` of at least 0.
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

/// The Chebyshev series of that function.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    fn log_probability(link: Link, low: f64, high: f64) -> f64 {
        let tail = |x: f64| match link {
            Link::Probit => 0.5 * libm::erfc(x * FRAC_1_SQRT_2),
            _ => 1.0 / (1.0 + x.exp()),
        };
        if low + high > 0.0 { tail(low) - tail(high) } else { tail(-high) - tail(-low) }.ln()
    }

    #[test]
    fn intervals_equal_the_definition_and_its_differences() {
        let ends = [-FAR, -20.0, -6.0, -1.3, -0.2, 0.1, 0.7, 3.0, 9.0, 25.0, FAR];
        for link in [Link::Logit, Link::Probit] {
            for (index, &low) in ends.iter().enumerate() {
                for &high in &ends[index + 1..] {
                    let at =
                        |a: f64, b: f64| log_probability(link, low + a * 1e-4, high + b * 1e-4);
                    let row = Intervals::new(link, &[low], &[high]);
                    assert_close(&[row.offset[0] + row.mass[0].ln()], &[at(0.0, 0.0)], 1e-12);
                    let slopes = [at(1.0, 0.0) - at(-1.0, 0.0), at(0.0, 1.0) - at(0.0, -1.0)];
                    assert_close(&row.score.concat(), &slopes.map(|slope| slope / 2e-4), 1e-6);
                    let bends = [
                        at(1.0, 0.0) + at(-1.0, 0.0) - 2.0 * at(0.0, 0.0),
                        at(0.0, 1.0) + at(0.0, -1.0) - 2.0 * at(0.0, 0.0),
                        (at(1.0, 1.0) + at(-1.0, -1.0) - at(1.0, -1.0) - at(-1.0, 1.0)) / 4.0,
                    ];
                    assert_close(&row.information.concat(), &bends.map(|bend| -bend / 1e-8), 1e-4);
                }
            }
        }
    }
}
