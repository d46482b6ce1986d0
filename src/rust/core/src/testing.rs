//! Seeded inputs for the tests.

use crate::linalg::Matrix;
use crate::random::stream;
use rand::Rng;

pub fn uniform(seed: u64, count: usize, low: f64, high: f64) -> Vec<f64> {
    let mut rng = stream(seed, 0);
    (0..count).map(|_| rng.random_range(low..high)).collect()
}

pub fn noise(seed: u64, rows: usize, columns: usize) -> Matrix {
    Matrix::from_vec(rows, columns, uniform(seed, rows * columns, -1.0, 1.0))
}

/// An intercept, then noise.
pub fn covariates(seed: u64, rows: usize, columns: usize) -> Matrix {
    let mut x = noise(seed, rows, columns);
    x.column_mut(0).fill(1.0);
    x
}

#[track_caller]
pub fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len());
    for (i, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() <= tolerance * (1.0 + e.abs()), "at {i}: {a} is not {e}");
    }
}
