//! A model matrix with a row for each copy of each unit, held without repeating what the copies
//! share. A product with it costs about as much as one with the units and their missing cells.

use crate::linalg::{axpy, column_mut, dot, multiply, Matrix, Operand};
use std::ops::Range;

pub struct Stack {
    pub width: usize,
    pub copies: usize,
    /// Each unit's columns in turn, with 0 for those that vary between its copies.
    fixed: Vec<f64>,
    /// The columns that vary, unit after unit, with `copies` values each.
    varying: Vec<usize>,
    values: Vec<f64>,
    /// Where each unit's varying columns start, and then their number.
    starts: Vec<usize>,
}

impl Stack {
    pub fn new(width: usize, copies: usize, units: usize) -> Self {
        let fixed = Vec::with_capacity(width * units);
        Self { width, copies, fixed, varying: Vec::new(), values: Vec::new(), starts: vec![0] }
    }

    #[inline(always)]
    pub fn push_fixed(&mut self, value: f64) {
        self.fixed.push(value);
    }

    #[inline(always)]
    pub fn push_varying(&mut self, values: impl Iterator<Item = f64>) {
        self.varying.push(self.fixed.len() - self.units() * self.width);
        self.fixed.push(0.0);
        self.values.extend(values);
    }

    pub fn end_unit(&mut self) {
        self.starts.push(self.varying.len());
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

    #[inline(always)]
    pub fn fixed(&self, unit: usize) -> &[f64] {
        &self.fixed[unit * self.width..][..self.width]
    }

    /// A unit's varying columns, with their values.
    #[inline(always)]
    pub fn varying(&self, unit: usize) -> impl Iterator<Item = (usize, &[f64])> + Clone {
        (self.starts[unit]..self.starts[unit + 1])
            .map(|cell| (self.varying[cell], &self.values[cell * self.copies..][..self.copies]))
    }

    /// Appends each row's product with `coefficients` to `out`.
    #[inline(always)]
    pub fn predict(&self, coefficients: &[f64], out: &mut Vec<f64>) {
        for unit in 0..self.units() {
            let start = out.len();
            out.resize(start + self.copies, dot(self.fixed(unit), coefficients));
            for (column, values) in self.varying(unit) {
                axpy(&mut out[start..], coefficients[column], values);
            }
        }
    }

    /// Adds a unit's rows to `totals`, each times its mass and `factor`.
    #[inline(always)]
    pub fn add_rows(&self, unit: usize, masses: &[f64], factor: f64, totals: &mut [f64]) {
        axpy(totals, factor * masses.iter().sum::<f64>(), self.fixed(unit));
        for (column, values) in self.varying(unit) {
            totals[column] += factor * dot(masses, values);
        }
    }

    /// The rows' sums of squares and products, each times its mass and its unit's weight.
    #[inline(always)]
    pub fn gram(&self, masses: &[f64], weights: &[f64]) -> Matrix {
        // With x the fixed part and e the varying parts' total, x (x + 2 e)' has the symmetric part
        // x x' + x e' + e x'. So one product does all but the varying parts' own squares.
        let mut gram = Matrix::zeros(self.width, self.width);
        let mut partners = Matrix::zeros(self.width, self.units());
        let mut scaled = vec![0.0; self.copies];
        for (unit, &weight) in weights.iter().enumerate() {
            let (masses, partner) = (&masses[self.rows_of(unit)], column_mut(&mut partners, unit));
            axpy(partner, weight * masses.iter().sum::<f64>(), self.fixed(unit));
            for (count, (column, values)) in self.varying(unit).enumerate() {
                scaled.iter_mut().zip(masses).zip(values).for_each(|((s, m), v)| *s = m * v);
                partner[column] += 2.0 * weight * dot(masses, values);
                let own = column_mut(&mut gram, column);
                own[column] += weight * dot(&scaled, values);
                for (earlier, others) in self.varying(unit).take(count) {
                    own[earlier] += 2.0 * weight * dot(&scaled, others);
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
        let mut stack = Stack::new(width, copies, units);
        for unit in 0..units {
            for column in 0..width {
                let mut own = dense.view_mut((unit * copies, column), (copies, 1));
                if (unit + column) % 3 == 0 || unit == 1 {
                    stack.push_varying(own.iter().copied());
                } else {
                    own.fill(own[0]);
                    stack.push_fixed(own[0]);
                }
            }
            stack.end_unit();
        }
        let (masses, weights) = (uniform(2, 18, -1.0, 1.0), uniform(3, units, 1.0, 5.0));
        let both = Vector::from_fn(18, |row, _| masses[row] * weights[row / copies]);
        let gram = dense.transpose() * Matrix::from_diagonal(&both) * &dense;
        assert_close(stack.gram(&masses, &weights).as_slice(), gram.as_slice(), 1e-12);

        let (coefficients, mut predictions) = (uniform(4, width, -1.0, 1.0), Vec::new());
        stack.predict(&coefficients, &mut predictions);
        assert_close(&predictions, (&dense * Vector::from_vec(coefficients)).as_slice(), 1e-12);

        let mut totals = vec![0.0; width];
        for (unit, &weight) in weights.iter().enumerate() {
            stack.add_rows(unit, &masses[stack.rows_of(unit)], weight, &mut totals);
        }
        assert_close(&totals, (dense.transpose() * both).as_slice(), 1e-12);
    }
}
