//! A model matrix with a row for each copy of each unit. What a unit's copies share is stored once,
//! so a product with it costs about as much as one with the units and their missing cells.

use crate::linalg::{axpy, column_mut, dot, multiply, zeros, Matrix, Operand};
use crate::memory::claim;
use std::ops::Range;

pub struct ModelMatrix {
    /// The number of columns.
    pub width: usize,
    /// The number of rows that each unit has.
    pub copies: usize,
    /// Each unit's columns in turn, with 0 for those that vary between its copies.
    fixed: Vec<f64>,
    /// The columns that vary, unit after unit, with `copies` values each.
    varying: Vec<usize>,
    values: Vec<f64>,
    /// Where each unit's entries start in `varying`, and then the length of that.
    starts: Vec<usize>,
}

/// A dot product over the few copies of a unit, where [`dot`] would spend most of its time on the
/// remainder.
#[inline(always)]
fn short_dot(left: &[f64], right: &[f64]) -> f64 {
    let (left, right) = (pulp::as_arrays::<4, _>(left), pulp::as_arrays::<4, _>(right));
    let mut sums = [0.0; 4];
    for (a, b) in left.0.iter().zip(right.0) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    let total = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    left.1.iter().zip(right.1).fold(total, |total, (a, b)| total + a * b)
}

#[inline(always)]
pub fn short_sum(values: &[f64]) -> f64 {
    let (fours, rest) = pulp::as_arrays::<4, _>(values);
    let sums = fours.iter().fold([0.0; 4], |sums, four| std::array::from_fn(|i| sums[i] + four[i]));
    rest.iter().fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |total, value| total + value)
}

impl ModelMatrix {
    /// `fixed` holds each unit's columns in turn. Where it has NaN, `complete(unit, column,
    /// values)` either appends one value for each copy to `values`, or returns the value that all
    /// share.
    #[inline(always)]
    pub fn new(
        mut fixed: Vec<f64>,
        units: usize,
        copies: usize,
        complete: impl Fn(usize, usize, &mut Vec<f64>) -> f64,
    ) -> Self {
        let width = fixed.len() / units.max(1);
        let unfilled =
            if copies > 1 { fixed.iter().filter(|entry| entry.is_nan()).count() } else { 0 };
        claim::<f64>(unfilled + units, copies);
        let (mut varying, mut values) =
            (Vec::with_capacity(unfilled), Vec::with_capacity(unfilled * copies));
        let mut starts = vec![0; units + 1];
        for unit in 0..units {
            let row = fixed[unit * width..][..width].iter_mut().enumerate();
            for (column, entry) in row.filter(|(_, entry)| entry.is_nan()) {
                *entry = complete(unit, column, &mut values);
                if values.len() > varying.len() * copies {
                    varying.push(column);
                    *entry = 0.0;
                }
            }
            starts[unit + 1] = varying.len();
        }
        Self { width, copies, fixed, varying, values, starts }
    }

    #[inline(always)]
    pub fn units(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn rows(&self) -> usize {
        self.units() * self.copies
    }

    #[inline(always)]
    pub fn rows_of(&self, unit: usize) -> Range<usize> {
        unit * self.copies..(unit + 1) * self.copies
    }

    /// A unit's columns, with 0 for those that vary between its copies.
    #[inline(always)]
    pub fn fixed(&self, unit: usize) -> &[f64] {
        &self.fixed[unit * self.width..][..self.width]
    }

    /// Every unit's columns in turn, in a matrix that has one copy.
    pub fn entries_mut(&mut self) -> &mut [f64] {
        &mut self.fixed
    }

    /// A unit's varying columns, with their values.
    #[inline(always)]
    pub fn varying(&self, unit: usize) -> impl Iterator<Item = (usize, &[f64])> + Clone {
        (self.starts[unit]..self.starts[unit + 1])
            .map(|cell| (self.varying[cell], &self.values[cell * self.copies..][..self.copies]))
    }

    /// Appends each row's linear predictor to `out`. `coefficients` has one for each column.
    #[inline(always)]
    pub fn predict(&self, coefficients: &[f64], out: &mut Vec<f64>) {
        self.predict_from(&(0..self.width), coefficients, out);
    }

    /// The same from some of the `columns`.
    #[inline(always)]
    pub fn predict_from(&self, columns: &Range<usize>, coefficients: &[f64], out: &mut Vec<f64>) {
        for unit in 0..self.units() {
            let start = out.len();
            out.resize(start + self.copies, dot(&self.fixed(unit)[columns.clone()], coefficients));
            for (column, values) in self.varying(unit).filter(|own| columns.contains(&own.0)) {
                axpy(&mut out[start..], coefficients[column - columns.start], values);
            }
        }
    }

    /// Adds a unit's rows to `totals`, each times its own factor and the unit's `weight`.
    #[inline(always)]
    pub fn add_rows(&self, unit: usize, factors: &[f64], weight: f64, totals: &mut [f64]) {
        axpy(totals, weight * short_sum(factors), self.fixed(unit));
        for (column, values) in self.varying(unit) {
            totals[column] += weight * short_dot(factors, values);
        }
    }

    /// A matrix of some of the columns.
    pub fn columns(&self, range: &Range<usize>) -> Self {
        let mut part = Self {
            width: range.len(),
            copies: self.copies,
            fixed: Vec::with_capacity(self.units() * range.len()),
            varying: Vec::new(),
            values: Vec::with_capacity(self.values.len() * range.len() / self.width.max(1)),
            starts: vec![0],
        };
        for unit in 0..self.units() {
            part.fixed.extend_from_slice(&self.fixed(unit)[range.clone()]);
            for (column, values) in self.varying(unit).filter(|own| range.contains(&own.0)) {
                part.varying.push(column - range.start);
                part.values.extend_from_slice(values);
            }
            part.starts.push(part.varying.len());
        }
        part
    }

    /// `X' D Z` for another matrix Z of the same rows, with D as in [`Self::gram`].
    #[inline(always)]
    pub fn cross_product(&self, other: &Self, factors: &[f64], weights: &[f64]) -> Matrix {
        let (mut product, mut totals) =
            (zeros(self.width, other.width), zeros(self.width, self.units()));
        let mut scaled = vec![0.0; self.copies];
        for (unit, &weight) in weights.iter().enumerate() {
            let factors = &factors[self.rows_of(unit)];
            self.add_rows(unit, factors, weight, column_mut(&mut totals, unit));
            for (column, values) in other.varying(unit) {
                scaled.iter_mut().zip(factors).zip(values).for_each(|((s, m), v)| *s = m * v);
                self.add_rows(unit, &scaled, weight, column_mut(&mut product, column));
            }
        }
        let fixed = Operand::from_slice(&other.fixed, other.width, self.units());
        multiply(&mut product, true, 1.0, Operand::of(&totals), fixed.t());
        product
    }

    /// `X' D X`, where D holds each row's factor times its unit's weight.
    #[inline(always)]
    pub fn gram(&self, factors: &[f64], weights: &[f64]) -> Matrix {
        // With x the fixed part and e the varying parts' total, x (x + 2 e)' has the symmetric part
        // x x' + x e' + e x'. So one product does all but the varying parts' own squares.
        let mut gram = zeros(self.width, self.width);
        let mut partners = zeros(self.width, self.units());
        let mut scaled = vec![0.0; self.copies];
        for (unit, &weight) in weights.iter().enumerate() {
            let (factors, partner) =
                (&factors[self.rows_of(unit)], column_mut(&mut partners, unit));
            axpy(partner, weight * short_sum(factors), self.fixed(unit));
            for (count, (column, values)) in self.varying(unit).enumerate() {
                scaled.iter_mut().zip(factors).zip(values).for_each(|((s, m), v)| *s = m * v);
                partner[column] += 2.0 * weight * short_dot(factors, values);
                let own = column_mut(&mut gram, column);
                own[column] += weight * short_dot(&scaled, values);
                for (earlier, others) in self.varying(unit).take(count) {
                    own[earlier] += 2.0 * weight * short_dot(&scaled, others);
                }
            }
        }
        let fixed = Operand::from_slice(&self.fixed, self.width, self.units());
        multiply(&mut gram, true, 1.0, fixed, Operand::of(&partners).t());
        (gram.transpose() + gram) * 0.5
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Vector;
    use crate::testing::{assert_close, noise, uniform};

    #[test]
    fn products_equal_those_of_the_stacked_rows() {
        let (units, copies, width) = (6, 3, 4);
        let mut dense = noise(1, units * copies, width);
        let mut fixed = vec![f64::NAN; units * width];
        for (index, entry) in fixed.iter_mut().enumerate().filter(|(index, _)| index % 5 > 1) {
            *entry = dense[(index / width * copies, index % width)];
            dense.view_mut((index / width * copies, index % width), (copies, 1)).fill(*entry);
        }
        let matrix = ModelMatrix::new(fixed, units, copies, |unit, column, values| {
            values.extend(dense.view((unit * copies, column), (copies, 1)).iter());
            0.0
        });
        let (factors, weights) = (uniform(2, 18, -1.0, 1.0), uniform(3, units, 1.0, 5.0));
        let both = Vector::from_fn(18, |row, _| factors[row] * weights[row / copies]);
        let gram = dense.transpose() * Matrix::from_diagonal(&both) * &dense;
        assert_close(matrix.gram(&factors, &weights).as_slice(), gram.as_slice(), 1e-12);

        let (coefficients, mut predictions) = (uniform(4, width, -1.0, 1.0), Vec::new());
        matrix.predict(&coefficients, &mut predictions);
        assert_close(&predictions, (&dense * Vector::from_vec(coefficients)).as_slice(), 1e-12);

        let mut totals = vec![0.0; width];
        for (unit, &weight) in weights.iter().enumerate() {
            matrix.add_rows(unit, &factors[matrix.rows_of(unit)], weight, &mut totals);
        }
        assert_close(&totals, (dense.transpose() * both).as_slice(), 1e-12);
    }
}
