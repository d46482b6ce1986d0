//! A Cholesky factor that passes over the directions in which the data say nothing.
//!
//! The libraries' factors fail on a singular matrix. Replicates and separated response models
//! make those routinely, and a Newton step should then just leave such directions alone.

use super::{axpy, column, column_mut, dot, Matrix, Vector};
use crate::memory::claim;

const DEPENDENT: f64 = 1e-12;
const EMPTY: f64 = 1e-28;

/// Whether enough is `left` of a diagonal entry, beside itself and the `largest` one.
#[inline(always)]
pub(super) fn is_pivot(left: f64, entry: f64, largest: f64) -> bool {
    left > (DEPENDENT * entry).max(EMPTY * largest)
}

pub struct Cholesky {
    /// The lower triangle, with its diagonal inverted. A direction passed over has a zero column.
    factor: Matrix,
    pub rank: usize,
}

impl Cholesky {
    pub fn new(matrix: &Matrix) -> Self {
        let size = matrix.nrows();
        let largest = (0..size).map(|j| matrix[(j, j)]).fold(0.0, f64::max);
        claim::<f64>(size, size);
        let mut factor = matrix.clone();
        let mut rank = 0;
        for j in 0..size {
            let (done, rest) = factor.as_mut_slice().split_at_mut(j * size);
            let current = &mut rest[j..size];
            for earlier in done.chunks_exact(size) {
                axpy(current, -earlier[j], &earlier[j..]);
            }
            if is_pivot(current[0], matrix[(j, j)], largest) {
                let inverse_root = current[0].sqrt().recip();
                current.iter_mut().for_each(|value| *value *= inverse_root);
                current[0] = inverse_root;
                rank += 1;
            } else {
                current.fill(0.0);
            }
        }
        Self { factor, rank }
    }

    pub fn solve_in_place(&self, side: &mut [f64]) {
        for j in 0..side.len() {
            let lower = &column(&self.factor, j)[j..];
            side[j] *= lower[0];
            let solved = side[j];
            axpy(&mut side[j + 1..], -solved, &lower[1..]);
        }
        self.substitute_back(side);
    }

    fn substitute_back(&self, side: &mut [f64]) {
        for j in (0..side.len()).rev() {
            let lower = &column(&self.factor, j)[j..];
            side[j] = (side[j] - dot(&lower[1..], &side[j + 1..])) * lower[0];
        }
    }

    /// For many right sides, one product with this beats a solve for each.
    pub fn inverse(&self) -> Matrix {
        let size = self.factor.nrows();
        let mut inverse = Matrix::identity(size, size);
        (0..size).for_each(|j| self.solve_in_place(column_mut(&mut inverse, j)));
        inverse
    }

    /// The upper triangle `root` for which `root root'` is the inverse.
    pub fn inverse_root(&self) -> Matrix {
        let size = self.factor.nrows();
        let mut root = Matrix::identity(size, size);
        (0..size).for_each(|j| self.substitute_back(column_mut(&mut root, j)));
        root
    }

    pub fn solve(&self, side: &Vector) -> Vector {
        let mut solution = side.clone();
        self.solve_in_place(solution.as_mut_slice());
        solution
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn a_repeated_column_gets_zero_and_the_rest_is_solved() {
        let mut x = noise(1, 20, 4);
        let first = x.column(0).into_owned();
        x.set_column(2, &first);
        let gram = x.transpose() * &x;
        let truth = Vector::from_vec(vec![1.0, -2.0, 0.0, 3.0]);
        let factor = Cholesky::new(&gram);
        assert_eq!(factor.rank, 3);
        assert_close(factor.solve(&(&gram * &truth)).as_slice(), truth.as_slice(), 1e-10);
    }
}
