//! Each row's score, the derivative of its log probability in a model's parameters.
//!
//! Together the scores are a matrix S, with a row for each row of the model matrix and a column for
//! each parameter. It is held in factors. A family builds it, and the variance only multiplies by
//! it and by its transpose.

use super::matrix::ModelMatrix;
use crate::linalg::axpy;
use std::ops::Range;

/// Statistics, or replicates, are carried this many at a time in the processor's vectors.
pub const LANES: usize = 8;
pub type Lanes = [f64; LANES];

#[inline(always)]
pub fn add_scaled(target: &mut Lanes, factor: f64, source: &Lanes) {
    for lane in 0..LANES {
        target[lane] += factor * source[lane];
    }
}

/// Some columns of the model matrix, times a run of the parameters.
#[derive(Clone)]
pub struct LinearPredictor {
    pub columns: Range<usize>,
    /// The position of the first column's coefficient among the parameters.
    pub first_parameter: usize,
}

impl LinearPredictor {
    #[inline(always)]
    pub fn parameters(&self) -> Range<usize> {
        self.first_parameter..self.first_parameter + self.columns.len()
    }

    /// Its value in each row, from all a model's `parameters`.
    #[inline(always)]
    pub fn predict(&self, parameters: &[f64], matrix: &ModelMatrix) -> Vec<f64> {
        let mut values = Vec::with_capacity(matrix.rows());
        matrix.predict_from(&self.columns, &parameters[self.parameters()], &mut values);
        values
    }
}

/// Each row's derivative in one parameter that multiplies no column, such as a threshold.
pub struct DirectScores {
    /// A row's parameter is this plus its offset, since rows can differ in which one they depend
    /// on.
    pub first_parameter: usize,
    pub offsets: Vec<u8>,
    pub values: Vec<f64>,
}

pub struct Scores {
    /// Each linear predictor, with each row's derivative in it.
    pub linear: Vec<(LinearPredictor, Vec<f64>)>,
    pub direct: Vec<DirectScores>,
}

impl Scores {
    pub fn negated(mut self) -> Self {
        let linear = self.linear.iter_mut().map(|own| &mut own.1);
        let direct = self.direct.iter_mut().map(|own| &mut own.values);
        linear.chain(direct).flatten().for_each(|value| *value = -*value);
        self
    }

    /// `other` must be of the same model and model matrix.
    pub fn minus(mut self, other: Self) -> Self {
        for (own, other) in self.linear.iter_mut().zip(&other.linear) {
            axpy(&mut own.1, -1.0, &other.1);
        }
        self.direct.extend(Self { linear: Vec::new(), ..other }.negated().direct);
        self
    }

    /// Adds one unit's rows of `S changes` to `out`. That is how far the log probability of each of
    /// its copies moves when the parameters move by `changes`. `scratch` is as long as `out`.
    #[inline(always)]
    pub fn add_product(
        &self,
        matrix: &ModelMatrix,
        unit: usize,
        changes: &[Lanes],
        out: &mut [Lanes],
        scratch: &mut [Lanes],
    ) {
        let rows = matrix.rows_of(unit);
        for (predictor, values) in &self.linear {
            let changes = &changes[predictor.parameters()];
            // Two running sums, so that neither waits for the other.
            let mut halves = [[0.0; LANES]; 2];
            let fixed = &matrix.fixed(unit)[predictor.columns.clone()];
            for (entries, changes) in fixed.chunks(2).zip(changes.chunks(2)) {
                add_scaled(&mut halves[0], entries[0], &changes[0]);
                if entries.len() == 2 {
                    add_scaled(&mut halves[1], entries[1], &changes[1]);
                }
            }
            scratch.fill(std::array::from_fn(|lane| halves[0][lane] + halves[1][lane]));
            for (column, entries) in matrix.varying(unit) {
                if predictor.columns.contains(&column) {
                    let change = changes[column - predictor.columns.start];
                    scratch.iter_mut().zip(entries).for_each(|(s, &x)| add_scaled(s, x, &change));
                }
            }
            for ((out, change), &value) in out.iter_mut().zip(&*scratch).zip(&values[rows.clone()])
            {
                add_scaled(out, value, change);
            }
        }
        for DirectScores { first_parameter, offsets, values } in &self.direct {
            let changes = &changes[*first_parameter..];
            let own = offsets[rows.clone()].iter().zip(&values[rows.clone()]);
            for (out, (&offset, &value)) in out.iter_mut().zip(own) {
                add_scaled(out, value, &changes[usize::from(offset)]);
            }
        }
    }

    /// Adds one unit's part of `S' weights` to `totals`: the scores of its copies, each times its
    /// weight. `scratch` is as long as `weights`.
    #[inline(always)]
    pub fn add_transposed_product(
        &self,
        matrix: &ModelMatrix,
        unit: usize,
        weights: &[Lanes],
        totals: &mut [Lanes],
        scratch: &mut [Lanes],
    ) {
        let rows = matrix.rows_of(unit);
        for (predictor, values) in &self.linear {
            let totals = &mut totals[predictor.parameters()];
            let mut sum = [0.0; LANES];
            for ((scaled, weight), value) in
                scratch.iter_mut().zip(weights).zip(&values[rows.clone()])
            {
                *scaled = weight.map(|weight| weight * value);
                add_scaled(&mut sum, 1.0, scaled);
            }
            let fixed = &matrix.fixed(unit)[predictor.columns.clone()];
            for (total, &entry) in totals.iter_mut().zip(fixed) {
                add_scaled(total, entry, &sum);
            }
            for (column, entries) in matrix.varying(unit) {
                if predictor.columns.contains(&column) {
                    let at = column - predictor.columns.start;
                    let mut sum = totals[at];
                    scratch.iter().zip(entries).for_each(|(s, &x)| add_scaled(&mut sum, x, s));
                    totals[at] = sum;
                }
            }
        }
        for DirectScores { first_parameter, offsets, values } in &self.direct {
            let totals = &mut totals[*first_parameter..];
            let own = offsets[rows.clone()].iter().zip(&values[rows.clone()]);
            for (weight, (&offset, &value)) in weights.iter().zip(own) {
                add_scaled(&mut totals[usize::from(offset)], value, weight);
            }
        }
    }
}
