//! The two precisions. Single is twice as fast in a product, and serves where a solve has a wide
//! tolerance.

use crate::memory::claim;
use nalgebra::DMatrix;
use std::iter::Sum;
use std::ops::AddAssign;

pub trait Real: faer::traits::RealField + nalgebra::Scalar + Copy + AddAssign + Sum {
    const ZERO: Self;
    fn of(value: f64) -> Self;
    fn double(self) -> f64;
}

impl Real for f64 {
    const ZERO: Self = 0.0;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn double(self) -> f64 {
        self
    }
}

impl Real for f32 {
    const ZERO: Self = 0.0;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn double(self) -> f64 {
        f64::from(self)
    }
}

pub fn zeros<T: Real>(rows: usize, columns: usize) -> DMatrix<T> {
    claim::<T>(rows, columns);
    DMatrix::from_vec(rows, columns, vec![T::ZERO; rows * columns])
}

pub fn cast<A: Real, B: Real>(matrix: &DMatrix<A>) -> DMatrix<B> {
    claim::<B>(matrix.nrows(), matrix.ncols());
    let values = matrix.as_slice().iter().map(|value| B::of(value.double())).collect();
    DMatrix::from_vec(matrix.nrows(), matrix.ncols(), values)
}
