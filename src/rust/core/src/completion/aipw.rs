//! Imputed values whose completed column has the augmented inverse probability weighted mean.

use super::{Item, Problem};
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{column, select, Matrix};
use crate::shift::{range, shift_on_simplex, shift_within};

pub struct Imputed {
    /// The recipients' values, or their fractions level after level.
    pub values: Vec<f64>,
    /// False if the item's range kept its mean from the estimate.
    pub reached: bool,
}

pub(super) fn impute(
    problem: &Problem,
    item: &Item,
    predictions: &Matrix,
    propensities: &[f64],
    weights: &[f64],
    control: &Control,
) -> Result<Imputed> {
    let first = problem.columns[item.columns.start];
    let (mut recipients, mut count) = (vec![0; first.len()], 0);
    for (row, value) in first.iter().enumerate() {
        recipients[count] = row;
        count += usize::from(value.is_nan());
    }
    recipients.truncate(count);
    let recipient_weights = select(weights, &recipients);
    let answered =
        first.iter().zip(weights).any(|(value, &weight)| weight > 0.0 && !value.is_nan());
    if recipients.is_empty() || !answered {
        let value =
            if recipient_weights.iter().any(|&weight| weight > 0.0) { f64::NAN } else { 0.0 };
        return Ok(Imputed { values: vec![value; count * item.columns.len()], reached: true });
    }
    // The AIPW total, less the respondents' own.
    let target = |j: usize| -> f64 {
        let cells = problem.columns[j]
            .iter()
            .zip(column(predictions, j))
            .zip(propensities.iter().zip(weights));
        cells
            .map(|((y, m), (p, w))| w * if y.is_nan() { *m } else { (1.0 / p - 1.0) * (y - m) })
            .sum()
    };
    if item.categorical {
        let targets: Vec<f64> = item.columns.clone().map(target).collect();
        let mut fractions =
            predictions.columns_range(item.columns.clone()).select_rows(&recipients).transpose();
        let shift =
            shift_on_simplex(fractions.as_mut_slice(), &recipient_weights, &targets, control)?;
        return Ok(Imputed { values: fractions.transpose().data.into(), reached: shift.reached });
    }
    let (low, high) = if problem.clamp {
        range(first.iter().copied())
    } else {
        (f64::NEG_INFINITY, f64::INFINITY)
    };
    let mut values = select(column(predictions, item.columns.start), &recipients);
    let shift = shift_within(&values, &recipient_weights, target(item.columns.start), [low, high]);
    values.iter_mut().for_each(|value| *value = (*value + shift.by).clamp(low, high));
    Ok(Imputed { values, reached: shift.reached })
}
