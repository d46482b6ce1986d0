//! Products and eigen decompositions, by faer on one thread: callers do the threading.

use super::Matrix;
use crate::error::{Error, Result};
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par, Side};
use std::ops::Range;

/// A borrowed matrix that can be cut and transposed for free.
#[derive(Clone, Copy)]
pub struct Operand<'a>(MatRef<'a, f64>);

impl<'a> Operand<'a> {
    pub fn from_slice(values: &'a [f64], rows: usize, columns: usize) -> Self {
        Self(MatRef::from_column_major_slice(&values[..rows * columns], rows, columns))
    }

    pub fn of(matrix: &'a Matrix) -> Self {
        Self::from_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
    }

    pub fn t(self) -> Self {
        Self(self.0.transpose())
    }

    pub fn rows(self, range: Range<usize>) -> Self {
        Self(self.0.subrows(range.start, range.len()))
    }

    pub fn leading_columns(self, count: usize) -> Self {
        Self(self.0.subcols(0, count))
    }

    /// `self' self`, at half the cost of a product.
    pub fn cross_product(self) -> Matrix {
        let mut out = Matrix::zeros(self.0.ncols(), self.0.ncols());
        let full = BlockStructure::Rectangular;
        triangular::matmul(
            writable(&mut out),
            BlockStructure::TriangularLower,
            Accum::Replace,
            self.0.transpose(),
            full,
            self.0,
            full,
            1.0,
            Par::Seq,
        );
        out.fill_upper_triangle_with_lower_triangle();
        out
    }
}

fn writable(matrix: &mut Matrix) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

/// Adds `factor * left * right` to `out`, or overwrites `out` with it.
pub fn multiply(out: &mut Matrix, add: bool, factor: f64, left: Operand, right: Operand) {
    let accumulate = if add { Accum::Add } else { Accum::Replace };
    faer::linalg::matmul::matmul(writable(out), accumulate, left.0, right.0, factor, Par::Seq);
}

pub fn product(left: Operand, right: Operand) -> Matrix {
    let mut out = Matrix::zeros(left.0.nrows(), right.0.ncols());
    multiply(&mut out, false, 1.0, left, right);
    out
}

/// Eigenvalues in falling order, and their vectors.
pub fn symmetric_eigen(matrix: &Matrix) -> Result<(Vec<f64>, Matrix)> {
    if !matrix.iter().all(|value| value.is_finite()) {
        return Err(Error::Overflow);
    }
    let size = matrix.nrows();
    let scale = matrix.amax();
    if scale == 0.0 {
        return Ok((vec![0.0; size], Matrix::identity(size, size)));
    }
    let scaled = matrix / scale;
    let eigen = Operand::of(&scaled).0.self_adjoint_eigen(Side::Lower).or(Err(Error::Overflow))?;
    let values = (0..size).rev().map(|j| eigen.S()[j] * scale).collect();
    Ok((values, Matrix::from_fn(size, size, |i, j| eigen.U()[(i, size - 1 - j)])))
}

/// Given `y' y`, the triangle `t` that makes `y t` orthonormal. `None` if `y` is ill-conditioned.
pub fn orthonormalizer(gram: &Matrix) -> Option<Matrix> {
    let factor = Operand::of(gram).0.llt(Side::Lower).ok()?;
    let floor = 1e-5 * gram.diagonal().max().sqrt();
    if (0..gram.nrows()).any(|j| factor.L()[(j, j)] <= floor) {
        return None;
    }
    let mut inverse = Matrix::zeros(gram.nrows(), gram.nrows());
    let upper = factor.L().transpose();
    faer::linalg::triangular_inverse::invert_upper_triangular(
        writable(&mut inverse),
        upper,
        Par::Seq,
    );
    Some(inverse)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn the_eigen_decomposition_rebuilds_its_matrix() {
        let gram = Operand::of(&noise(1, 60, 40)).cross_product();
        let (values, vectors) = symmetric_eigen(&gram).unwrap();
        assert!(values.windows(2).all(|pair| pair[0] >= pair[1]));
        let rebuilt = &vectors * Matrix::from_diagonal(&values.into()) * vectors.transpose();
        assert_close(rebuilt.as_slice(), gram.as_slice(), 1e-10);
    }

    #[test]
    fn the_orthonormalizer_works_or_declines() {
        let mut y = noise(2, 30, 5);
        let q = &y * orthonormalizer(&(y.transpose() * &y)).unwrap();
        assert_close((q.transpose() * q).as_slice(), Matrix::identity(5, 5).as_slice(), 1e-12);
        let first = y.column(0).into_owned();
        y.set_column(4, &first);
        assert!(orthonormalizer(&(y.transpose() * &y)).is_none());
    }
}
