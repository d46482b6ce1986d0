//! Many small symmetric systems of one size. They are solved in packs, with one system in each lane
//! of the processor's vectors. Like [`super::Cholesky`], they pass over the directions in which the
//! data say nothing.

use super::cholesky::is_pivot;
use super::{column, vectorized, Matrix};
use crate::memory::claim;
use std::array::from_fn;

const LANES: usize = 4;
type Lanes = [f64; LANES];

#[derive(Clone)]
pub struct Systems {
    size: usize,
    /// For each pack, its lower triangles, row after row. A factor's diagonal is inverted.
    packs: Vec<Vec<Lanes>>,
}

#[inline(always)]
fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

#[inline(always)]
fn times(left: Lanes, right: Lanes) -> Lanes {
    from_fn(|lane| left[lane] * right[lane])
}

#[inline(always)]
fn less_product(from: Lanes, left: Lanes, right: Lanes) -> Lanes {
    from_fn(|lane| from[lane] - left[lane] * right[lane])
}

/// Replaces `side` with the leading triangle of `factor`, inverted, times it.
#[inline(always)]
fn substitute_forward(factor: &[Lanes], side: &mut [Lanes]) {
    for i in 0..side.len() {
        let row = &factor[row_start(i)..][..=i];
        let rest =
            (row.iter().zip(&side[..i])).fold(side[i], |sum, (a, b)| less_product(sum, *a, *b));
        side[i] = times(rest, row[i]);
    }
}

#[inline(always)]
fn factor_in_place(pack: &mut [Lanes], size: usize) {
    let diagonal = |i: usize| row_start(i) + i;
    let largest: Lanes =
        from_fn(|lane| (0..size).map(|i| pack[diagonal(i)][lane]).fold(0.0, f64::max));
    for i in 0..size {
        let (done, row) = pack[..=diagonal(i)].split_at_mut(row_start(i));
        substitute_forward(done, &mut row[..i]);
        let left = row[..i].iter().fold(row[i], |sum, entry| less_product(sum, *entry, *entry));
        row[i] = from_fn(|lane| match is_pivot(left[lane], row[i][lane], largest[lane]) {
            true => left[lane].sqrt().recip(),
            false => 0.0,
        });
    }
}

impl Systems {
    pub fn new(matrices: Vec<Matrix>) -> Self {
        let size = matrices.first().map_or(0, Matrix::nrows);
        claim::<f64>(row_start(size), matrices.len());
        let mut triangles = Vec::with_capacity(row_start(size) * matrices.len());
        for matrix in &matrices {
            (0..size).for_each(|i| triangles.extend_from_slice(&column(matrix, i)[..=i]));
        }
        Self::packed(size, &Matrix::from_vec(row_start(size), matrices.len(), triangles))
    }

    /// From a column for each system: its lower triangle, row after row.
    pub fn packed(size: usize, triangles: &Matrix) -> Self {
        let pack = |first: usize| {
            let mut pack = vec![[0.0; LANES]; row_start(size)];
            for lane in 0..LANES.min(triangles.ncols() - first) {
                let own = column(triangles, first + lane);
                pack.iter_mut().zip(own).for_each(|(entry, value)| entry[lane] = *value);
            }
            pack
        };
        Self { size, packs: (0..triangles.ncols()).step_by(LANES).map(pack).collect() }
    }

    /// The Cholesky factors, once `ridge` is added to the diagonals from the row `first` on.
    pub fn factored(&self, ridge: f64, first: usize) -> Self {
        let mut factors = self.clone();
        vectorized(
            #[inline(always)]
            || {
                for pack in &mut factors.packs {
                    for i in first..self.size {
                        pack[row_start(i) + i].iter_mut().for_each(|entry| *entry += ridge);
                    }
                    factor_in_place(pack, self.size);
                }
            },
        );
        factors
    }

    /// For factors: solves each system for its own column of `sides`.
    pub fn solve_in_place(&self, sides: &mut Matrix) {
        let mut side = vec![[0.0; LANES]; self.size];
        let columns = sides.as_mut_slice().chunks_mut((LANES * self.size).max(1));
        vectorized(
            #[inline(always)]
            || {
                for (factor, columns) in self.packs.iter().zip(columns) {
                    for (lane, column) in columns.chunks_exact(self.size).enumerate() {
                        side.iter_mut().zip(column).for_each(|(entry, value)| entry[lane] = *value);
                    }
                    substitute_forward(factor, &mut side);
                    for i in (0..self.size).rev() {
                        let row = &factor[row_start(i)..][..=i];
                        let solved = times(side[i], row[i]);
                        side[i] = solved;
                        for (earlier, entry) in side[..i].iter_mut().zip(row) {
                            *earlier = less_product(*earlier, *entry, solved);
                        }
                    }
                    for (lane, column) in columns.chunks_exact_mut(self.size).enumerate() {
                        column
                            .iter_mut()
                            .zip(&side)
                            .for_each(|(value, entry)| *value = entry[lane]);
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{column_mut, Cholesky};
    use crate::testing::{assert_close, noise};

    #[test]
    fn each_system_is_solved_as_it_would_be_alone() {
        for ridge in [0.0, 0.3] {
            let gram = |seed| {
                let mut x = noise(seed, 20, 5);
                if seed % 2 == 0 {
                    let first = x.column(0).into_owned();
                    x.set_column(2, &first);
                }
                x.transpose() * x
            };
            let (grams, mut sides): (Vec<_>, _) = ((1..=7).map(gram).collect(), noise(9, 5, 7));
            let mut expected = sides.clone();
            Systems::new(grams.clone()).factored(ridge, 1).solve_in_place(&mut sides);
            for (j, mut gram) in grams.into_iter().enumerate() {
                (1..5).for_each(|i| gram[(i, i)] += ridge);
                Cholesky::new(&gram).solve_in_place(column_mut(&mut expected, j));
                assert_close(column(&sides, j), column(&expected, j), 1e-10);
            }
        }
    }
}
