//! Passes over the rows of a tall matrix, in chunks that stay in cache.

use super::kernels::{multiply, Operand};
use super::{column, zeros, Matrix, Real, Vector};
use std::ops::Range;

pub const CHUNK: usize = 320;
const LANES: usize = 16;
/// From this many columns on, a matrix product beats a dot product for each pair.
const WIDE: usize = 16;

/// Runs inlined code with the widest vector instructions that this processor has.
#[inline(always)]
pub fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

pub fn chunks(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = rows.end;
    rows.step_by(CHUNK).map(move |start| start..end.min(start + CHUNK))
}

#[inline(always)]
pub fn dot<T: Real>(left: &[T], right: &[T]) -> T {
    debug_assert_eq!(left.len(), right.len());
    // Separate running sums let the compiler vectorize without reordering the arithmetic.
    let mut sums = [T::ZERO; LANES];
    let (left, right) = (left.chunks_exact(LANES), right.chunks_exact(LANES));
    let rest: T = left.remainder().iter().zip(right.remainder()).map(|(&a, &b)| a * b).sum();
    for (a, b) in left.zip(right) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let quarters: [T; 4] =
        std::array::from_fn(|i| (sums[i] + sums[i + 4]) + (sums[i + 8] + sums[i + 12]));
    (quarters[0] + quarters[2]) + (quarters[1] + quarters[3]) + rest
}

#[inline(always)]
pub fn axpy<T: Real>(target: &mut [T], factor: T, source: &[T]) {
    for (t, &s) in target.iter_mut().zip(source) {
        *t += factor * s;
    }
}

/// Writes `x[rows] coefficients` to `out`. Equal rows give equal bits, which matching relies on.
#[inline(always)]
pub fn combine(x: &Matrix, rows: Range<usize>, coefficients: &[f64], out: &mut [f64]) {
    out.fill(0.0);
    for (j, &coefficient) in coefficients.iter().enumerate() {
        axpy(out, coefficient, &column(x, j)[rows.clone()]);
    }
}

pub fn predict(x: &Matrix, rows: Range<usize>, coefficients: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; rows.len()];
    vectorized(
        #[inline(always)]
        || {
            for (chunk, out) in chunks(rows).zip(out.chunks_mut(CHUNK)) {
                combine(x, chunk, coefficients, out);
            }
        },
    );
    out
}

/// The two sides of normal equations, summed chunk by chunk.
pub struct Normal {
    gradient: Vector,
    information: Matrix,
    scaled: Vec<f64>,
}

impl Normal {
    pub fn new(columns: usize) -> Self {
        Self {
            gradient: Vector::zeros(columns),
            information: zeros(columns, columns),
            scaled: vec![0.0; CHUNK * if columns < WIDE { 1 } else { columns }],
        }
    }

    /// Adds `x' score` to the gradient.
    #[inline(always)]
    pub fn add_scores(&mut self, x: &Matrix, rows: Range<usize>, score: &[f64]) {
        for j in 0..x.ncols() {
            self.gradient[j] += dot(&column(x, j)[rows.clone()], score);
        }
    }

    /// Adds `x' diag(curvature) x` to the information.
    #[inline(always)]
    pub fn add_curvature(&mut self, x: &Matrix, rows: Range<usize>, curvature: &[f64]) {
        let (length, columns) = (rows.len(), x.ncols());
        let wide = columns >= WIDE;
        for j in 0..columns {
            let scaled = &mut self.scaled[if wide { j * length } else { 0 }..][..length];
            for ((s, x), c) in scaled.iter_mut().zip(&column(x, j)[rows.clone()]).zip(curvature) {
                *s = x * c;
            }
            if !wide {
                for i in j..columns {
                    self.information[(i, j)] += dot(&column(x, i)[rows.clone()], scaled);
                }
            }
        }
        if wide {
            let scaled = Operand::from_slice(&self.scaled, length, columns);
            multiply(&mut self.information, true, 1.0, Operand::of(x).rows(rows).t(), scaled);
        }
    }

    pub fn finish(mut self) -> (Vector, Matrix) {
        self.information.fill_upper_triangle_with_lower_triangle();
        (self.gradient, self.information)
    }
}

/// `x' diag(weights) x`, over the leading rows that `weights` covers.
pub fn gram(x: &Matrix, weights: &[f64]) -> Matrix {
    let mut normal = Normal::new(x.ncols());
    vectorized(
        #[inline(always)]
        || {
            for chunk in chunks(0..weights.len()) {
                normal.add_curvature(x, chunk.clone(), &weights[chunk]);
            }
        },
    );
    normal.finish().1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise, uniform};

    #[test]
    fn narrow_and_wide_grams_equal_the_definition() {
        for columns in [1, 3, WIDE, 40] {
            let (x, weights) = (noise(1, 1100, columns), uniform(2, 1100, 0.0, 3.0));
            let expected =
                x.transpose() * Matrix::from_diagonal(&Vector::from_vec(weights.clone())) * &x;
            assert_close(gram(&x, &weights).as_slice(), expected.as_slice(), 1e-11);
        }
    }
}
