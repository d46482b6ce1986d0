//! An orthonormal basis for a model matrix, so that no fit depends on the covariates' units.

use super::{axpy, column, column_mut, dot, product, vectorized, zeros, Matrix, Operand};
use crate::control::Control;
use crate::error::{Error, Result};

/// A column is redundant when this share of its length is left, as in R's `lm`.
const REDUNDANT: f64 = 1e-7;

pub struct Basis {
    /// The original columns times `transform`.
    pub columns: Matrix,
    pub transform: Matrix,
    /// Original columns that earlier ones already span.
    pub dropped: Vec<usize>,
    /// The first dropped column that is redundant in the weighted rows, but not in the others.
    unidentified: Option<usize>,
}

fn largest(values: &[f64]) -> f64 {
    // The bits of sizes order as the sizes do, and integers vectorize where floats do not.
    vectorized(
        #[inline(always)]
        || f64::from_bits(values.iter().fold(0, |most, value| most.max(value.abs().to_bits()))),
    )
}

impl Basis {
    /// Modified Gram-Schmidt in the weighted mean over the leading rows that `weights` covers.
    pub fn new(mut x: Matrix, weights: &[f64], control: &Control) -> Result<Self> {
        let (rows, width, fitted) = (x.nrows(), x.ncols(), weights.len());
        let total: f64 = weights.iter().sum();
        let mut weighted = vec![0.0; fitted];
        // Leaves the weighted column in `weighted`, and gives the column's length.
        let measure = |values: &[f64], weighted: &mut [f64]| {
            for ((out, value), weight) in weighted.iter_mut().zip(values).zip(weights) {
                *out = value * weight;
            }
            (dot(weighted, &values[..fitted]) / total).sqrt()
        };
        let mut transform = zeros(width, width);
        let mut lengths = Vec::with_capacity(width);
        for j in 0..width {
            let values = column_mut(&mut x, j);
            let size = largest(values);
            let scale = if size.is_normal() { size.recip() } else { 0.0 };
            values.iter_mut().for_each(|value| *value *= scale);
            transform[(j, j)] = scale;
            lengths.push(measure(values, &mut weighted));
        }
        let (mut dropped, mut unidentified) = (Vec::new(), None);
        for j in 0..width {
            control.check()?;
            let length = measure(column(&x, j), &mut weighted);
            if length <= REDUNDANT * lengths[j] || !length.is_normal() {
                if largest(&column(&x, j)[fitted..]) > 100.0 * REDUNDANT {
                    unidentified.get_or_insert(j);
                }
                dropped.push(j);
                continue;
            }
            let (done, later) = x.as_mut_slice().split_at_mut((j + 1) * rows);
            let current = &mut done[j * rows..];
            let inverse = length.recip();
            current.iter_mut().for_each(|value| *value *= inverse);
            transform.column_mut(j).scale_mut(inverse);
            let recipe = column(&transform, j).to_vec();
            for (offset, other) in later.chunks_exact_mut(rows).enumerate() {
                vectorized(
                    #[inline(always)]
                    || {
                        let overlap = dot(&weighted, &other[..fitted]) / (total * length);
                        axpy(other, -overlap, current);
                        axpy(column_mut(&mut transform, j + 1 + offset), -overlap, &recipe);
                    },
                );
            }
        }
        if !dropped.is_empty() {
            x = x.remove_columns_at(&dropped);
            transform = transform.remove_columns_at(&dropped);
        }
        Ok(Self { columns: x, transform, dropped, unidentified })
    }

    /// The columns as they are, for an estimator that is defined in the user's units.
    pub fn unchanged(columns: Matrix) -> Self {
        let transform = Matrix::identity(columns.ncols(), columns.ncols());
        Self { columns, transform, dropped: Vec::new(), unidentified: None }
    }

    /// Fails if the weighted rows cannot predict the others.
    pub fn identified(self) -> Result<Self> {
        match self.unidentified {
            Some(column) => Err(Error::Unidentified { model: 0, column }),
            None => Ok(self),
        }
    }

    /// Turns derivatives with respect to the basis into those for the original columns.
    pub fn pull_back(&self, derivatives: &Matrix) -> Matrix {
        product(Operand::of(derivatives), Operand::of(&self.transform).t())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::gram;
    use crate::testing::{assert_close, covariates, uniform};

    #[test]
    fn the_basis_is_orthonormal_in_any_units() {
        let mut x = covariates(1, 50, 4);
        x.column_mut(1).scale_mut(1e120);
        x.column_mut(2).add_scalar_mut(2000.0);
        let weights = uniform(2, 40, 1.0, 9.0);
        let basis = Basis::new(x.clone(), &weights, &Control::default()).unwrap();
        let mean_squares = gram(&basis.columns, &weights) / weights.iter().sum::<f64>();
        assert_close(mean_squares.as_slice(), Matrix::identity(4, 4).as_slice(), 1e-9);
        assert_close((x * &basis.transform).as_slice(), basis.columns.as_slice(), 1e-9);
    }

    #[test]
    fn redundant_and_unidentified_columns_are_told_apart() {
        let mut x = covariates(1, 50, 4);
        let sum = x.column(0) + x.column(1);
        x.set_column(2, &sum);
        let build = |x: &Matrix| Basis::new(x.clone(), &[1.0; 40], &Control::default()).unwrap();
        assert_eq!(build(&x).identified().unwrap().dropped, [2]);
        x[(45, 2)] += 1.0;
        assert_eq!(build(&x).identified().err(), Some(Error::Unidentified { model: 0, column: 2 }));
    }
}
