//! Products and eigen decompositions, by faer.
//!
//! A large product is cut into pieces that an idle worker can take. The cuts depend on the sizes
//! alone, so the result is the same for any number of threads.

use super::{axpy, zeros, Matrix, Real};
use crate::error::{Error, Result};
use crate::memory::claim;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par, Side};
use nalgebra::DMatrix;
use std::ops::{Add, Range};

/// Multiplications above which a product is cut in two.
const LARGE: usize = 1 << 23;

/// Outside a pool rayon would start its global one, which hangs in a forked child.
fn both<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    match rayon::current_thread_index() {
        Some(_) => rayon::join(first, second),
        None => (first(), second()),
    }
}

/// The sum of `term` over at least one item, in an order that the threads do not change.
pub fn sum_over<I: Send, S: Add<Output = S> + Send>(
    items: &mut [I],
    term: &(impl Fn(&mut I) -> S + Sync),
) -> S {
    if let [item] = items {
        return term(item);
    }
    let (first, second) = items.split_at_mut(items.len() / 2);
    let (first, second) = both(|| sum_over(first, term), || sum_over(second, term));
    first + second
}

/// A cut near the middle, at a multiple of the width that faer's kernels work in.
fn middle(length: usize) -> usize {
    (length / 2).next_multiple_of(16).min(length - 1)
}

/// A borrowed matrix that can be cut and transposed for free.
#[derive(Clone, Copy)]
pub struct Operand<'a, T = f64>(MatRef<'a, T>);

impl<'a, T: Real> Operand<'a, T> {
    pub fn from_slice(values: &'a [T], rows: usize, columns: usize) -> Self {
        Self(MatRef::from_column_major_slice(&values[..rows * columns], rows, columns))
    }

    pub fn of(matrix: &'a DMatrix<T>) -> Self {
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
    pub fn cross_product(self) -> DMatrix<T> {
        let (rows, columns) = self.0.shape();
        if rows * columns * columns > 4 * LARGE && rows > 8 * columns {
            let cut = middle(rows);
            let (mut top, bottom) =
                both(|| self.rows(0..cut).cross_product(), || self.rows(cut..rows).cross_product());
            axpy(top.as_mut_slice(), T::of(1.0), bottom.as_slice());
            return top;
        }
        let mut out = zeros(columns, columns);
        let full = BlockStructure::Rectangular;
        triangular::matmul(
            writable(&mut out),
            BlockStructure::TriangularLower,
            Accum::Replace,
            self.0.transpose(),
            full,
            self.0,
            full,
            T::of(1.0),
            Par::Seq,
        );
        out.fill_upper_triangle_with_lower_triangle();
        out
    }
}

fn writable<T: Real>(matrix: &mut DMatrix<T>) -> MatMut<'_, T> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

/// Adds `factor * left * right` to `out`, or overwrites `out` with it.
pub fn multiply<T: Real>(
    out: &mut DMatrix<T>,
    add: bool,
    factor: f64,
    left: Operand<T>,
    right: Operand<T>,
) {
    let accumulate = if add { Accum::Add } else { Accum::Replace };
    multiply_pieces(writable(out), accumulate, T::of(factor), left.0, right.0);
}

fn multiply_pieces<T: Real>(
    out: MatMut<T>,
    accumulate: Accum,
    factor: T,
    left: MatRef<T>,
    right: MatRef<T>,
) {
    let (rows, columns) = out.shape();
    if rows * columns * left.ncols() <= LARGE || rows.max(columns) < 192 {
        return faer::linalg::matmul::matmul(out, accumulate, left, right, factor, Par::Seq);
    }
    let (outs, lefts, rights) = if rows >= columns {
        (out.split_at_row_mut(middle(rows)), left.split_at_row(middle(rows)), (right, right))
    } else {
        (out.split_at_col_mut(middle(columns)), (left, left), right.split_at_col(middle(columns)))
    };
    both(
        || multiply_pieces(outs.0, accumulate, factor, lefts.0, rights.0),
        || multiply_pieces(outs.1, accumulate, factor, lefts.1, rights.1),
    );
}

pub fn product<T: Real>(left: Operand<T>, right: Operand<T>) -> DMatrix<T> {
    let mut out = zeros(left.0.nrows(), right.0.ncols());
    multiply(&mut out, false, 1.0, left, right);
    out
}

/// Eigenvalues in falling order, and their vectors.
pub fn symmetric_eigen(matrix: &Matrix) -> Result<(Vec<f64>, Matrix)> {
    if !matrix.iter().all(|value| value.is_finite()) {
        return Err(Error::Overflow);
    }
    let size = matrix.nrows();
    claim::<f64>(size, 3 * size);
    let scale = matrix.amax();
    if scale == 0.0 {
        return Ok((vec![0.0; size], Matrix::identity(size, size)));
    }
    let scaled = matrix / scale;
    let eigen = Operand::of(&scaled).0.self_adjoint_eigen(Side::Lower).or(Err(Error::Overflow))?;
    let values = (0..size).rev().map(|j| eigen.S()[j] * scale).collect();
    Ok((values, Matrix::from_fn(size, size, |i, j| eigen.U()[(i, size - 1 - j)])))
}

pub fn is_positive_definite(matrix: &Matrix) -> bool {
    Operand::of(matrix).0.llt(Side::Lower).is_ok()
}

/// Given `y' y`, the triangle `t` that makes `y t` orthonormal. `None` if `y` is ill-conditioned.
pub fn orthonormalizer(gram: &Matrix) -> Option<Matrix> {
    let factor = Operand::of(gram).0.llt(Side::Lower).ok()?;
    let floor = 1e-5 * gram.diagonal().max().sqrt();
    if (0..gram.nrows()).any(|j| factor.L()[(j, j)] <= floor) {
        return None;
    }
    let mut inverse = zeros(gram.nrows(), gram.nrows());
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
