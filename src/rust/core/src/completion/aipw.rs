//! Imputed values whose completed column has the augmented inverse probability weighted mean.

use super::{Item, Prepared};
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{column, dot, select, Matrix};
use crate::shift::{shift_on_simplex, shift_within};

pub struct Imputed {
    /// The recipients' values, or their fractions level after level.
    pub values: Vec<f64>,
    /// False if the item's range kept its mean from the estimate.
    pub reached: bool,
}

pub(super) fn impute(
    prepared: &Prepared,
    item: &Item,
    predictions: &Matrix,
    propensities: &[f64],
    weights: &[f64],
    control: &Control,
) -> Result<Imputed> {
    let columns = &prepared.problem.columns;
    let recipients: Vec<usize> = prepared.missing.rows(item.columns.start).collect();
    let recipient_weights = select(weights, &recipients);
    let answered = (columns[item.columns.start].iter().zip(weights))
        .any(|(value, &weight)| weight > 0.0 && !value.is_nan());
    if recipients.is_empty() || !answered {
        let value =
            if recipient_weights.iter().any(|&weight| weight > 0.0) { f64::NAN } else { 0.0 };
        return Ok(Imputed {
            values: vec![value; recipients.len() * item.columns.len()],
            reached: true,
        });
    }
    // The AIPW total, less the respondents' own.
    let target = |j: usize| {
        let cells = columns[j].iter().zip(column(predictions, j)).zip(propensities);
        let mut values: Vec<f64> = cells.map(|((y, m), p)| (1.0 / p - 1.0) * (y - m)).collect();
        recipients.iter().for_each(|&row| values[row] = predictions[(row, j)]);
        dot(&values, weights)
    };
    if item.categorical {
        let targets: Vec<f64> = item.columns.clone().map(target).collect();
        let mut fractions =
            predictions.columns_range(item.columns.clone()).select_rows(&recipients).transpose();
        let shift =
            shift_on_simplex(fractions.as_mut_slice(), &recipient_weights, &targets, control)?;
        return Ok(Imputed { values: fractions.transpose().data.into(), reached: shift.reached });
    }
    let [low, high] = prepared.limits[item.columns.start];
    let mut values = select(column(predictions, item.columns.start), &recipients);
    let shift = shift_within(&values, &recipient_weights, target(item.columns.start), [low, high]);
    values.iter_mut().for_each(|value| *value = (*value + shift.by).clamp(low, high));
    Ok(Imputed { values, reached: shift.reached })
}
