//! The logistic model's rows, free of branches and library calls so that they vectorize.
//!
//! Response models are most of a replicate's cost, and the system's `exp` and `ln` take one
//! number at a time.

use std::f64::consts::LOG2_E;

/// Beyond this, a probability is within rounding of 0 or 1.
const SATURATED: f64 = 36.0;

/// `exp(-x)` for `x` of at least 0. It stays at its value at `SATURATED` beyond that.
#[inline(always)]
pub fn decay(x: f64) -> f64 {
    exp(if x < SATURATED { -x } else { -SATURATED })
}

/// `exp(x)` for `x` in `[-SATURATED, 0]`.
#[inline(always)]
fn exp(x: f64) -> f64 {
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    let shifted = x * LOG2_E + ROUNDER;
    let power = shifted - ROUNDER;
    let rest = x - power * LN_2_HIGH - power * LN_2_LOW;
    // The (6, 6) Pade approximant.
    let square = rest * rest;
    let even = 665_280.0 + square * (75_600.0 + square * (840.0 + square));
    let odd = rest * (332_640.0 + square * (10_080.0 + square * 42.0));
    (even + odd) / (even - odd) * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

/// `ln(1 + x)` for `x` in `[0, 1]`, by the series of `2 atanh`.
#[inline(always)]
fn ln_1p(x: f64) -> f64 {
    let ratio = x / (2.0 + x);
    let square = ratio * ratio;
    let fourth = square * square;
    let (mut even, mut odd) = (0.0, 0.0);
    for term in (0..7).rev() {
        even = even * fourth + 1.0 / f64::from(4 * term + 1);
        odd = odd * fourth + 1.0 / f64::from(4 * term + 3);
    }
    2.0 * ratio * (even + odd * square)
}

/// The odds of the less likely outcome.
#[inline(always)]
fn lesser_odds(eta: f64) -> f64 {
    decay(eta.abs())
}

#[inline(always)]
pub fn probability(eta: f64) -> f64 {
    let odds = lesser_odds(eta);
    (if eta < 0.0 { odds } else { 1.0 }) / (1.0 + odds)
}

/// The log likelihood, the score and the information of one row.
#[inline(always)]
pub fn row(y: f64, eta: f64) -> [f64; 3] {
    let odds = lesser_odds(eta);
    let likelier = 1.0 / (1.0 + odds);
    let (p, positive_part) = if eta < 0.0 { (odds * likelier, 0.0) } else { (likelier, eta) };
    [y * eta - positive_part - ln_1p(odds), y - p, odds * likelier * likelier]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_equal_the_system_functions() {
        for step in 0..=36_000 {
            let x = -f64::from(step) / 1000.0;
            assert!((exp(x) / x.exp() - 1.0).abs() < 1e-15, "exp at {x}");
            assert!((ln_1p(x.exp()) / x.exp().ln_1p() - 1.0).abs() < 3e-15, "ln_1p at {x}");
        }
    }
}
