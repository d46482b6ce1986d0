//! A matrix in the caller's memory, read in place.

use super::Matrix;
use crate::memory::claim;

/// Column after column, with no gaps: nalgebra's views may have them, and so lend no slices.
#[derive(Clone, Copy)]
pub struct View<'a> {
    values: &'a [f64],
    rows: usize,
    columns: usize,
}

impl<'a> View<'a> {
    pub fn from_slice(values: &'a [f64], rows: usize, columns: usize) -> Self {
        assert_eq!(values.len(), rows * columns);
        Self { values, rows, columns }
    }

    pub fn of(matrix: &'a Matrix) -> Self {
        Self::from_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
    }

    pub fn nrows(&self) -> usize {
        self.rows
    }

    pub fn ncols(&self) -> usize {
        self.columns
    }

    pub fn column(&self, index: usize) -> &'a [f64] {
        &self.values[index * self.rows..][..self.rows]
    }

    pub fn columns(&self) -> Vec<&'a [f64]> {
        (0..self.columns).map(|index| self.column(index)).collect()
    }

    pub fn to_matrix(self) -> Matrix {
        claim::<f64>(self.rows, self.columns);
        Matrix::from_column_slice(self.rows, self.columns, self.values)
    }

    pub fn gather(&self, rows: &[usize]) -> Matrix {
        claim::<f64>(rows.len(), self.columns);
        let mut values = Vec::with_capacity(rows.len() * self.columns);
        for index in 0..self.columns {
            let column = self.column(index);
            values.extend(rows.iter().map(|&row| column[row]));
        }
        Matrix::from_vec(rows.len(), self.columns, values)
    }
}

impl std::ops::Index<(usize, usize)> for View<'_> {
    type Output = f64;

    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.values[column * self.rows + row]
    }
}
