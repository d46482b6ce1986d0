//! The iterative solver's state and work for one chunk of rows.
//!
//! B is the low-rank part of the model. A cell is *hidden* if it is missing or held out, and
//! otherwise *visible*. `fitted` is always the coefficients on the covariates' orthonormal basis.

use super::cells::Hidden;
use super::chunks::{Chunk, Window};
use super::threshold::{Probe, Products, Shrinker};
use crate::linalg::{cast, dot, multiply, product, vectorized, zeros, Matrix, Operand, Real};
use nalgebra::DMatrix;
use std::ops::Add;

pub struct Part<'a, T> {
    chunk: &'a Chunk<T>,
    pub missing: Window<'a>,
    pub held: Window<'a>,
    /// B's missing cells, and then those held out.
    pub cells: Vec<T>,
    /// How far those cells moved in the last iteration.
    moved: Vec<T>,
    kept: Vec<T>,
    /// What [`Probe::look`] returned for this chunk, which the [`Shrinker`] needs.
    seen: DMatrix<T>,
}

/// Sums over a chunk's cells.
pub struct Reading {
    /// The products of the covariates' basis with the visible cells.
    pub moments: Matrix,
    pub squares: f64,
    /// The dot product of the last gradient step with the whole move, momentum included. The
    /// momentum is restarted by its sign.
    pub agreement: f64,
}

impl Add for Reading {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            moments: self.moments + other.moments,
            squares: self.squares + other.squares,
            agreement: self.agreement + other.agreement,
        }
    }
}

impl<'a, T: Real> Part<'a, T> {
    pub fn new(chunk: &'a Chunk<T>, missing: &'a Hidden, held: &'a Hidden) -> Self {
        let (missing, held) = (Window::new(missing, &chunk.rows), Window::new(held, &chunk.rows));
        let cells = vec![T::ZERO; missing.count + held.count];
        Self { chunk, missing, held, cells, moved: Vec::new(), kept: Vec::new(), seen: zeros(0, 0) }
    }

    #[inline(always)]
    fn pair(&self, matrix: &mut DMatrix<T>, values: &mut [T], visit: impl Fn(&mut T, &mut T)) {
        let (missing, held) = values.split_at_mut(self.missing.count);
        self.missing.pair(matrix, missing, &visit);
        self.held.pair(matrix, held, &visit);
    }

    /// Takes the hidden cells out of `matrix`. Returns them, and the moments of the rest.
    fn split(&self, matrix: &mut DMatrix<T>) -> (Vec<T>, Matrix) {
        let mut hidden = vec![T::ZERO; self.cells.len()];
        self.pair(matrix, &mut hidden, |cell, value| (*value, *cell) = (*cell, T::ZERO));
        (hidden, cast(&product(Operand::of(&self.chunk.span).t(), Operand::of(matrix))))
    }

    fn residuals(&self, fitted: &DMatrix<T>) -> DMatrix<T> {
        let mut residuals = self.chunk.y.clone();
        multiply(&mut residuals, true, -1.0, Operand::of(&self.chunk.span), Operand::of(fitted));
        residuals
    }

    /// The moments and squares of the items' visible cells.
    pub fn visible(&self) -> Reading {
        let mut visible = self.chunk.y.clone();
        let moments = self.split(&mut visible).1;
        let squares = dot(visible.as_slice(), visible.as_slice()).double();
        Reading { moments, squares, agreement: 0.0 }
    }

    /// The first pass of thresholding B plus a gradient step. That matrix has the residuals in
    /// visible cells, and B in hidden ones.
    pub fn look(&mut self, probe: &Probe<T>, fitted: &DMatrix<T>, momentum: T) -> Products<T> {
        let (mut work, mut ahead) = (self.residuals(fitted), self.cells.clone());
        ahead.iter_mut().zip(&self.moved).for_each(|(cell, &moved)| *cell += momentum * moved);
        self.pair(&mut work, &mut ahead, |cell, value| *cell = *value);
        let products;
        (self.seen, products) = probe.look(work);
        products
    }

    fn low_rank(&mut self, shrinker: &Shrinker<T>) -> DMatrix<T> {
        shrinker.apply(&std::mem::replace(&mut self.seen, zeros(0, 0)))
    }

    /// The second pass: replaces B with the thresholded matrix. The squares are those of the step.
    pub fn step(&mut self, shrinker: &Shrinker<T>, momentum: T) -> Reading {
        let mut low_rank = self.low_rank(shrinker);
        let (mut next, moments) = self.split(&mut low_rank);
        self.moved.resize(next.len(), T::ZERO);
        vectorized(
            #[inline(always)]
            || {
                for ((next, cell), moved) in
                    next.iter_mut().zip(&mut self.cells).zip(&mut self.moved)
                {
                    let change = *next - *cell;
                    (*cell, *next, *moved) = (*next, change - momentum * *moved, change);
                }
                let (squares, agreement) = (dot(&next, &next), dot(&next, &self.moved));
                Reading { moments, squares: squares.double(), agreement: agreement.double() }
            },
        )
    }

    pub fn predictions(&mut self, shrinker: &Shrinker<T>, fitted: &DMatrix<T>) -> DMatrix<T> {
        let mut predictions = self.low_rank(shrinker);
        multiply(&mut predictions, true, 1.0, Operand::of(&self.chunk.span), Operand::of(fitted));
        predictions
    }

    pub fn held_out_errors(&self, fitted: &DMatrix<T>) -> Vec<T> {
        let mut errors = self.cells[self.missing.count..].to_vec();
        self.held.pair(&mut self.residuals(fitted), &mut errors, |cell, own| *own = *cell - *own);
        errors
    }

    pub fn clear(&mut self) {
        self.cells.fill(T::ZERO);
    }

    /// Frees the memory that is needed only during a solve.
    pub fn rest(&mut self) {
        (self.moved, self.seen) = (Vec::new(), zeros(0, 0));
    }

    /// Keeps the cells, or goes back to those kept before.
    pub fn settle(&mut self, keep: bool) {
        if keep || self.kept.is_empty() {
            self.kept.clone_from(&self.cells);
        } else {
            self.cells.clone_from(&self.kept);
        }
    }
}
