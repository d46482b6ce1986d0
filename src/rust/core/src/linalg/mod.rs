//! Linear algebra. Matrices are nalgebra's; faer does the large work, in `kernels`.

mod basis;
mod cholesky;
mod kernels;
mod lanczos;
mod real;
mod rows;
mod systems;
mod view;

pub(crate) use basis::Basis;
pub(crate) use cholesky::Cholesky;
pub(crate) use kernels::{multiply, orthonormalizer, product, sum_over, symmetric_eigen, Operand};
pub(crate) use lanczos::{arbitrary, eigen_above};
pub(crate) use real::{cast, zeros, Real};
pub(crate) use rows::{axpy, chunks, combine, dot, gram, predict, vectorized, Normal, CHUNK};
pub(crate) use systems::Systems;
pub use view::View;

use nalgebra::DMatrix;

pub type Matrix = DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;

#[inline]
pub(crate) fn column<T>(matrix: &DMatrix<T>, index: usize) -> &[T] {
    &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()]
}

#[inline]
pub(crate) fn column_mut<T>(matrix: &mut DMatrix<T>, index: usize) -> &mut [T] {
    let rows = matrix.nrows();
    &mut matrix.as_mut_slice()[index * rows..][..rows]
}

pub(crate) fn select(values: &[f64], rows: &[usize]) -> Vec<f64> {
    rows.iter().map(|&row| values[row]).collect()
}

/// `x' values`, over the leading rows that `values` covers.
pub(crate) fn totals(x: &Matrix, values: &[f64]) -> Vector {
    Vector::from_fn(x.ncols(), |j, _| dot(&column(x, j)[..values.len()], values))
}

/// Adds `left right'` to the leading rows of `target`.
pub(crate) fn add_outer(target: &mut Matrix, left: &[f64], right: &[f64]) {
    for (j, &factor) in right.iter().enumerate() {
        axpy(&mut column_mut(target, j)[..left.len()], factor, left);
    }
}
