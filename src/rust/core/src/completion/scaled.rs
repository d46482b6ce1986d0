//! The items and covariates, standardized if asked, with each row times the root of its weight.
//! The solvers work in these units, where the weighted loss is a plain sum of squares.

use super::Prepared;
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{column, column_mut, dot, vectorized, zeros, Basis, Matrix, Real};
use std::ops::Range;

pub struct Scaled<'a> {
    pub(super) prepared: &'a Prepared<'a>,
    pub x: Matrix,
    /// Orthonormal columns that span `x`.
    pub span: Matrix,
    pub root_weights: Vec<f64>,
    /// The population's size times the number of columns: the paper's N L.
    pub cells: f64,
    /// The scaled items' sum of squares.
    pub squares: f64,
    /// Leading columns of `x` that the ridge leaves alone.
    pub unpenalized: usize,
    /// For each item column. The items are as large as the file, and are scaled as they are read.
    units: Vec<Units>,
}

#[derive(Clone, Copy)]
struct Units {
    centre: f64,
    scale: f64,
}

impl Units {
    const OWN: Self = Self { centre: 0.0, scale: 1.0 };

    /// Also returns the sum of squares in those units. `scratch` is as long as `values`.
    #[inline(always)]
    fn find(values: &[f64], roots: &[f64], standardize: bool, scratch: &mut [f64]) -> (Self, f64) {
        for ((present, value), root) in scratch.iter_mut().zip(values).zip(roots) {
            *present = if value.is_nan() { 0.0 } else { *root };
        }
        let total = dot(scratch, scratch);
        Self::OWN.write(values, roots, scratch);
        if !standardize || total == 0.0 {
            return (Self::OWN, dot(scratch, scratch));
        }
        let centre = dot(scratch, roots) / total;
        Self { centre, scale: 1.0 }.write(values, roots, scratch);
        let deviation = (dot(scratch, scratch) / total).sqrt();
        // A constant item varies only by rounding, which standardizing must not magnify.
        if deviation > 1e-13 * centre.abs() && deviation.is_finite() {
            (Self { centre, scale: deviation }, total)
        } else {
            (Self { centre, scale: 0.0 }, 0.0)
        }
    }

    #[inline(always)]
    fn write<T: Real>(self, values: &[f64], roots: &[f64], out: &mut [T]) {
        let inverse = if self.scale > 0.0 { self.scale.recip() } else { 0.0 };
        for ((out, value), root) in out.iter_mut().zip(values).zip(roots) {
            *out = T::of(if value.is_nan() { 0.0 } else { (value - self.centre) * root * inverse });
        }
    }
}

impl<'a> Scaled<'a> {
    pub(super) fn new(prepared: &'a Prepared, weights: &[f64], control: &Control) -> Result<Self> {
        let (problem, rows) = (prepared.problem, weights.len());
        let total: f64 = weights.iter().sum();
        let population = if problem.standardize { 1.0 } else { total };
        let root_weights: Vec<f64> =
            weights.iter().map(|weight| (weight / total * population).sqrt()).collect();
        let unpenalized = usize::from(problem.standardize);
        let mut x = zeros(rows, prepared.covariates.ncols());
        for j in 0..x.ncols() {
            let (values, out) = (column(&prepared.covariates, j), column_mut(&mut x, j));
            let standardize = problem.standardize && j >= unpenalized;
            Units::find(values, &root_weights, standardize, out).0.write(
                values,
                &root_weights,
                out,
            );
        }
        let (mut units, mut squares, mut scratch) = (Vec::new(), 0.0, vec![0.0; rows]);
        vectorized(
            #[inline(always)]
            || {
                for values in &problem.columns {
                    let own = Units::find(values, &root_weights, problem.standardize, &mut scratch);
                    units.push(own.0);
                    squares += own.1;
                }
            },
        );
        let span = Basis::new(x.clone(), &vec![1.0; rows], control)?.columns / (rows as f64).sqrt();
        let cells = population * units.len() as f64;
        Ok(Self { prepared, x, span, cells, squares, root_weights, unpenalized, units })
    }

    /// The items' rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.root_weights.len(), self.units.len())
    }

    /// Writes some rows of an item column, with zeros where it is missing.
    pub fn write<T: Real>(&self, j: usize, rows: Range<usize>, out: &mut [T]) {
        let values = &self.prepared.problem.columns[j][rows.clone()];
        vectorized(
            #[inline(always)]
            || self.units[j].write(values, &self.root_weights[rows], out),
        );
    }

    /// A difference in one cell, in the item's own units.
    pub fn restore_difference(&self, difference: f64, row: usize, column: usize) -> f64 {
        difference * self.units[column].scale / self.root_weights[row]
    }

    /// Predictions in the items' own units. A row with no weight gets the centre.
    pub fn restore(&self, mut predictions: Matrix) -> Matrix {
        let inverses: Vec<f64> = self
            .root_weights
            .iter()
            .map(|&root| if root > 0.0 { root.recip() } else { 0.0 })
            .collect();
        for (j, Units { centre, scale }) in self.units.iter().enumerate() {
            for (value, inverse) in column_mut(&mut predictions, j).iter_mut().zip(&inverses) {
                *value = centre + *value * scale * inverse;
            }
        }
        predictions
    }
}
