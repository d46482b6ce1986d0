//! The eigenvalues above a floor, when they are few, at a third of a full decomposition's cost.

use super::kernels::is_positive_definite;
use super::{
    axpy, column, column_mut, dot, multiply, product, symmetric_eigen, vectorized, zeros, Matrix,
    Operand,
};
use crate::error::Result;

/// A Ritz pair is accepted when its residual is this share of the largest eigenvalue.
const TOLERANCE: f64 = 1e-10;
/// Below this size a full decomposition is as quick.
const SMALL: usize = 150;

/// A fixed direction that no data are likely to be orthogonal to.
pub fn arbitrary(row: usize, column: usize) -> f64 {
    ((row * 7919 + column * 104_729 + 1) as f64).powi(2).sin()
}

/// Every eigenvalue above `floor` of a positive semidefinite matrix, in falling order, with its
/// vector. Some below the floor may follow.
pub fn eigen_above(matrix: &Matrix, floor: f64) -> Result<(Vec<f64>, Matrix)> {
    let size = matrix.nrows();
    if size >= SMALL {
        let mut lanczos = Lanczos::new(size, size / 2);
        for steps in [size / 3, size / 2] {
            if !vectorized(
                #[inline(always)]
                || lanczos.extend(matrix, steps),
            ) {
                break;
            }
            if let Some(found) = lanczos.converged_above(matrix, floor)? {
                return Ok(found);
            }
        }
    }
    symmetric_eigen(matrix)
}

struct Lanczos {
    basis: Matrix,
    diagonal: Vec<f64>,
    off_diagonal: Vec<f64>,
}

impl Lanczos {
    fn new(size: usize, most_steps: usize) -> Self {
        let mut basis = zeros(size, most_steps + 1);
        basis.set_column(0, &super::Vector::from_fn(size, |row, _| arbitrary(row, 0)).normalize());
        Self { basis, diagonal: Vec::new(), off_diagonal: Vec::new() }
    }

    /// False if the directions run out, as they do for a matrix of low rank.
    #[inline(always)]
    fn extend(&mut self, matrix: &Matrix, steps: usize) -> bool {
        let mut next = vec![0.0; matrix.nrows()];
        for step in self.diagonal.len()..steps {
            for (j, value) in next.iter_mut().enumerate() {
                *value = dot(column(matrix, j), column(&self.basis, step));
            }
            self.diagonal.push(dot(&next, column(&self.basis, step)));
            // Orthogonalizes against the last two directions, which is enough in exact arithmetic,
            // and then against all, to remove rounding errors.
            for earlier in (step.saturating_sub(1)..=step).chain(0..=step) {
                let direction = column(&self.basis, earlier);
                let overlap = dot(&next, direction);
                axpy(&mut next, -overlap, direction);
            }
            let length = dot(&next, &next).sqrt();
            if !length.is_normal() || length <= 1e-8 * self.diagonal[0].abs() {
                return false;
            }
            self.off_diagonal.push(length);
            axpy(column_mut(&mut self.basis, step + 1), length.recip(), &next);
        }
        true
    }

    fn converged_above(&self, matrix: &Matrix, floor: f64) -> Result<Option<(Vec<f64>, Matrix)>> {
        let steps = self.diagonal.len();
        let tridiagonal = Matrix::from_fn(steps, steps, |i, j| match i.abs_diff(j) {
            0 => self.diagonal[i],
            1 => self.off_diagonal[i.min(j)],
            _ => 0.0,
        });
        let (mut values, rotation) = symmetric_eigen(&tridiagonal)?;
        let count = values.partition_point(|&value| value > floor).max(1);
        let residual = |j: usize| (self.off_diagonal[steps - 1] * rotation[(steps - 1, j)]).abs();
        if (0..count).any(|j| residual(j) > TOLERANCE * values[0]) {
            return Ok(None);
        }
        values.truncate(count);
        let vectors = product(
            Operand::of(&self.basis).leading_columns(steps),
            Operand::of(&rotation).leading_columns(count),
        );
        // Lanczos can miss a repeated eigenvalue. None is missed if the rest lies below the floor.
        let scaled = Matrix::from_fn(vectors.nrows(), count, |i, j| vectors[(i, j)] * values[j]);
        let mut difference = -matrix;
        multiply(&mut difference, true, 1.0, Operand::of(&scaled), Operand::of(&vectors).t());
        (0..difference.nrows()).for_each(|j| difference[(j, j)] += floor.min(values[0]));
        Ok(is_positive_definite(&difference).then_some((values, vectors)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn the_values_above_the_floor_are_all_found_even_when_repeated() {
        let rotation = noise(1, 200, 200).qr().q();
        for top in [[9.0, 7.0, 5.0], [9.0, 5.0, 5.0]] {
            let spectrum = (0..200).map(|j| top.get(j).copied().unwrap_or(1.0 - j as f64 / 200.0));
            let matrix = &rotation
                * Matrix::from_diagonal(&spectrum.collect::<Vec<_>>().into())
                * rotation.transpose();
            let (values, vectors) = eigen_above(&matrix, 2.0).unwrap();
            assert_close(&values[..3], &top, 1e-9);
            let images = &matrix * vectors.columns(0, 3);
            assert_close(
                images.as_slice(),
                (vectors.columns(0, 3) * Matrix::from_diagonal(&top.to_vec().into())).as_slice(),
                1e-8,
            );
        }
    }
}
