//! Replicate weights, read in place in the forms that designs hold them.

use crate::control::Control;
use crate::error::Result;
use crate::linalg::{dot, zeros, Matrix, View};
use crate::memory::claim;

/// Rows multiplied at a time, so that the values stay in cache for every replicate.
const CHUNK: usize = 1 << 12;

pub enum Replicates<'a> {
    /// Row `i` has weight `base[i] * table[replicate][index[i]]`; `base` and `index` may be absent.
    Table { table: Vec<&'a [f64]>, index: Option<Vec<usize>>, base: Option<&'a [f64]> },
    /// Each replicate deletes one row, and multiplies the rest of its stratum by `inflation`.
    DeleteOne { base: &'a [f64], strata: Vec<usize>, inflation: &'a [f64], deleted: Vec<usize> },
}

impl Replicates<'_> {
    pub fn count(&self) -> usize {
        match self {
            Self::Table { table, .. } => table.len(),
            Self::DeleteOne { deleted, .. } => deleted.len(),
        }
    }

    pub fn weights(&self, replicate: usize, rows: &[usize]) -> Vec<f64> {
        match self {
            Self::Table { table, index, base } => {
                let factors = table[replicate];
                let weight = |&row: &usize| {
                    factors[index.as_ref().map_or(row, |index| index[row])]
                        * base.map_or(1.0, |base| base[row])
                };
                rows.iter().map(weight).collect()
            }
            Self::DeleteOne { base, strata, inflation, deleted } => {
                let gone = deleted[replicate];
                let factor = |row: usize| match row {
                    _ if row == gone => 0.0,
                    _ if strata[row] == strata[gone] => inflation[strata[row]],
                    _ => 1.0,
                };
                rows.iter().map(|&row| base[row] * factor(row)).collect()
            }
        }
    }

    /// The weighted totals of the columns of `values`, a row for each replicate.
    pub fn totals(&self, values: &View, control: &Control) -> Result<Matrix> {
        match self {
            Self::Table { table, index: None, base: None } => {
                chunked_product(table, values, control)
            }
            Self::Table { table, index, base } => {
                let sums = totals_by_set(values, index.as_deref(), table[0].len(), *base);
                chunked_product(table, &View::of(&sums), control)
            }
            Self::DeleteOne { base, strata, inflation, deleted } => {
                let sums = totals_by_set(values, Some(strata), inflation.len(), Some(base));
                claim::<f64>(deleted.len(), values.ncols());
                let overall = sums.row_sum();
                Ok(Matrix::from_fn(deleted.len(), values.ncols(), |replicate, j| {
                    let (row, stratum) = (deleted[replicate], strata[deleted[replicate]]);
                    let within = sums[(stratum, j)];
                    overall[j] - within
                        + inflation[stratum] * (within - base[row] * values[(row, j)])
                }))
            }
        }
    }
}

/// The weighted totals of `values` in each set of rows. Without sets, each row is one.
fn totals_by_set(
    values: &View,
    set: Option<&[usize]>,
    sets: usize,
    weights: Option<&[f64]>,
) -> Matrix {
    let mut sums = zeros(sets, values.ncols());
    for j in 0..values.ncols() {
        for (row, value) in values.column(j).iter().enumerate() {
            sums[(set.map_or(row, |set| set[row]), j)] += value * weights.map_or(1.0, |w| w[row]);
        }
    }
    sums
}

fn chunked_product(table: &[&[f64]], values: &View, control: &Control) -> Result<Matrix> {
    let chunks = control.map((0..values.nrows()).step_by(CHUNK), |start| {
        claim::<f64>(table.len(), values.ncols());
        let rows = start..values.nrows().min(start + CHUNK);
        Ok(Matrix::from_fn(table.len(), values.ncols(), |replicate, j| {
            dot(&table[replicate][rows.clone()], &values.column(j)[rows.clone()])
        }))
    })?;
    Ok(chunks.into_iter().fold(zeros(table.len(), values.ncols()), |sum, part| sum + part))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::totals;
    use crate::testing::{assert_close, noise, uniform};

    #[test]
    fn totals_equal_those_from_the_weights_in_every_form() {
        let (values, base) = (noise(1, 12, 2), uniform(2, 12, 1.0, 9.0));
        let (dense, compressed) = (noise(3, 12, 5), noise(4, 3, 5));
        let sets: Vec<usize> = (0..12).map(|row| row % 3).collect();
        let rows: Vec<usize> = (0..12).collect();
        let forms = [
            Replicates::Table { table: View::of(&dense).columns(), index: None, base: None },
            Replicates::Table { table: View::of(&dense).columns(), index: None, base: Some(&base) },
            Replicates::Table {
                table: View::of(&compressed).columns(),
                index: Some(sets.clone()),
                base: Some(&base),
            },
            Replicates::DeleteOne {
                base: &base,
                strata: sets,
                inflation: &[4.0 / 3.0; 3],
                deleted: rows.clone(),
            },
        ];
        for form in forms {
            let found = form.totals(&View::of(&values), &Control::default()).unwrap();
            for replicate in 0..form.count() {
                let expected = totals(&values, &form.weights(replicate, &rows));
                assert_close(
                    found.row(replicate).transpose().as_slice(),
                    expected.as_slice(),
                    1e-12,
                );
            }
        }
    }
}
