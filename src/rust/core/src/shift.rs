//! Constants that move predictions to a target total without leaving their range.

use crate::control::Control;
use crate::error::Result;
use crate::linalg::dot;

pub struct Shift<T> {
    pub by: T,
    /// False when the range kept the total from its target.
    pub reached: bool,
}

/// Solves `sum(weights * clamp(values + d, low, high)) = target`.
pub fn shift_within(
    values: &[f64],
    weights: &[f64],
    target: f64,
    [low, high]: [f64; 2],
) -> Shift<f64> {
    let total: f64 = weights.iter().sum();
    if total == 0.0 {
        return Shift { by: 0.0, reached: true };
    }
    let mut by = (target - dot(values, weights)) / total;
    if low == f64::NEG_INFINITY || !by.is_finite() {
        return Shift { by, reached: true };
    }
    let (least, most) = range(values.iter().copied());
    let (mut below, mut above) = (low - most, high - least);
    let (mean, size) = (target / total, low.abs().max(high.abs()));
    if mean <= low || mean >= high {
        let reached = (mean - mean.clamp(low, high)).abs() <= 1e-9 * size;
        return Shift { by: if mean <= low { below } else { above }, reached };
    }
    // The total is piecewise linear: Newton lands exactly, and bisection guards it.
    for _ in 0..200 {
        let (mut gap, mut slope) = (-target, 0.0);
        for (value, weight) in values.iter().zip(weights) {
            let clamped = (value + by).clamp(low, high);
            gap += weight * clamped;
            slope += if clamped == value + by { *weight } else { 0.0 };
        }
        if gap.abs() <= 1e-14 * size * total.abs() {
            break;
        }
        *(if gap < 0.0 { &mut below } else { &mut above }) = by;
        let newton = by - gap / slope;
        by = if newton > below && newton < above { newton } else { 0.5 * (below + above) };
    }
    Shift { by, reached: true }
}

/// The least and the greatest value, passing over NaN.
pub fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), value| {
        (least.min(value), most.max(value))
    })
}

/// Replaces `point` with the nearest probabilities.
fn project_on_simplex(point: &mut [f64]) {
    let mut cut = f64::NEG_INFINITY;
    loop {
        let (sum, count) =
            point.iter().filter(|&&v| v > cut).fold((0.0, 0.0), |(s, c), v| (s + v, c + 1.0));
        let next = (sum - 1.0) / count;
        if next.is_nan() || next <= cut {
            break;
        }
        cut = next;
    }
    point.iter_mut().for_each(|value| *value = (*value - cut).max(0.0));
}

/// Shifts each level, and projects each row on the simplex, so that the levels' totals are
/// `targets`. The rows of `values` are consecutive, and are overwritten with the fractions.
pub fn shift_on_simplex(
    values: &mut [f64],
    weights: &[f64],
    targets: &[f64],
    control: &Control,
) -> Result<Shift<Vec<f64>>> {
    let levels = targets.len();
    let total: f64 = weights.iter().sum();
    let move_row = |row: &mut [f64], by: &[f64]| {
        row.iter_mut().zip(by).for_each(|(value, by)| *value += by);
        project_on_simplex(row);
    };
    let mut shift = Shift { by: vec![0.0; levels], reached: true };
    if total > 0.0 {
        let excess = (targets.iter().sum::<f64>() / total - 1.0) / levels as f64;
        let mut shares: Vec<f64> = targets.iter().map(|target| target / total - excess).collect();
        let possible = shares.iter().all(|&share| share > -1e-9);
        project_on_simplex(&mut shares);
        // Accelerated ascent on the dual, whose gradient is the gap and has Lipschitz constant 1.
        let (mut last, mut row, mut run) = (shift.by.clone(), vec![0.0; levels], 0.0);
        shift.reached = false;
        for _ in 0..100_000 {
            control.check()?;
            let mut gap = shares.clone();
            for (source, weight) in values.chunks_exact(levels).zip(weights) {
                row.copy_from_slice(source);
                move_row(&mut row, &shift.by);
                gap.iter_mut().zip(&row).for_each(|(gap, share)| *gap -= share * weight / total);
            }
            if !gap.iter().any(|gap| gap.abs() > 1e-12) {
                shift.reached = possible;
                break;
            }
            let next: Vec<f64> = shift.by.iter().zip(&gap).map(|(by, gap)| by + gap).collect();
            let moved: Vec<f64> = next.iter().zip(&last).map(|(next, last)| next - last).collect();
            run = if dot(&moved, &gap) < 0.0 { 0.0 } else { run + 1.0 };
            shift.by = next
                .iter()
                .zip(&moved)
                .map(|(next, moved)| next + moved * run / (run + 3.0))
                .collect();
            last = next;
        }
    }
    values.chunks_exact_mut(levels).for_each(|row| move_row(row, &shift.by));
    Ok(shift)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, uniform};

    #[test]
    fn the_clamped_total_meets_any_target_in_range() {
        let (values, weights) = (uniform(1, 30, -2.0, 3.0), uniform(2, 30, 1.0, 9.0));
        let total: f64 = weights.iter().sum();
        for mean in [-0.2, 0.0, 0.001, 0.4, 0.999, 1.3] {
            let shift = shift_within(&values, &weights, mean * total, [0.0, 1.0]);
            let moved: Vec<f64> = values.iter().map(|v| (v + shift.by).clamp(0.0, 1.0)).collect();
            assert_close(&[dot(&moved, &weights) / total], &[mean.clamp(0.0, 1.0)], 1e-12);
            assert_eq!(shift.reached, (0.0..=1.0).contains(&mean));
        }
    }

    #[test]
    fn fractions_meet_their_totals() {
        let weights = uniform(2, 40, 1.0, 9.0);
        let total: f64 = weights.iter().sum();
        for (shares, expected) in
            [([0.7, 0.29, 0.01], [0.7, 0.29, 0.01]), ([0.8, 0.4, -0.2], [0.7, 0.3, 0.0])]
        {
            let mut values = uniform(1, 120, -0.5, 1.5);
            let shift = shift_on_simplex(
                &mut values,
                &weights,
                &shares.map(|s| s * total),
                &Control::default(),
            )
            .unwrap();
            assert_eq!(shift.reached, shares == expected);
            assert!(values.iter().all(|&value| value >= 0.0));
            let level = |l| values.chunks(3).zip(&weights).map(|(row, w)| row[l] * w / total).sum();
            assert_close(&[0, 1, 2].map(level), &expected, 1e-10);
        }
    }
}
