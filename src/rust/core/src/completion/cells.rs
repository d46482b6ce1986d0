//! Sets of cells that a solver does not see: the missing ones, and those that a fold holds out.

use super::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{column, column_mut, Matrix};
use crate::random::stream;
use rand::{seq::SliceRandom, Rng};
use std::ops::Range;

/// Cells, column after column.
pub struct Hidden {
    rows: Vec<u32>,
    ends: Vec<usize>,
}

impl Hidden {
    /// `marks` gives something of each row for an item, and `is_hidden` judges that.
    fn new<'m, M: 'm>(
        problem: &Problem,
        marks: impl Fn(usize) -> &'m [M],
        is_hidden: impl Fn(&M) -> bool,
    ) -> Self {
        let count = |item: usize| marks(item).iter().filter(|mark| is_hidden(mark)).count();
        let items = || problem.items.iter().enumerate();
        let cells = items().map(|(index, item)| count(index) * item.columns.len()).sum();
        let mut hidden = Self { rows: Vec::with_capacity(cells), ends: Vec::new() };
        let mut rows = vec![0; problem.weights.len()];
        for (index, item) in items() {
            // Listed without a branch, which would be mispredicted half the time.
            let mut count = 0;
            for (row, mark) in marks(index).iter().enumerate() {
                rows[count] = row as u32;
                count += usize::from(is_hidden(mark));
            }
            for _ in item.columns.clone() {
                hidden.rows.extend(&rows[..count]);
                hidden.ends.push(hidden.rows.len());
            }
        }
        hidden
    }

    pub fn none(problem: &Problem) -> Self {
        Self { rows: Vec::new(), ends: vec![0; problem.columns.len()] }
    }

    pub fn missing(problem: &Problem) -> Self {
        let values = |item: usize| problem.columns[problem.items[item].columns.start];
        Self::new(problem, values, |value| value.is_nan())
    }

    pub fn count(&self) -> usize {
        self.rows.len()
    }

    pub fn columns(&self) -> usize {
        self.ends.len()
    }

    pub fn span(&self, column: usize) -> Range<usize> {
        column.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[column]
    }

    pub fn row_numbers(&self, column: usize) -> &[u32] {
        &self.rows[self.span(column)]
    }

    pub fn rows(&self, column: usize) -> impl Iterator<Item = usize> + '_ {
        self.row_numbers(column).iter().map(|&row| row as usize)
    }

    pub fn values(&self, matrix: &Matrix) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.count());
        for j in 0..self.columns() {
            let source = column(matrix, j);
            values.extend(self.rows(j).map(|row| source[row]));
        }
        values
    }

    pub fn clear(&self, matrix: &mut Matrix) {
        for j in 0..self.columns() {
            let target = column_mut(matrix, j);
            self.rows(j).for_each(|row| target[row] = 0.0);
        }
    }
}

/// Deals the observed cells out to `count` folds. A factor's indicators share their fold: were one
/// left in, it would give the level away.
pub fn draw_folds(
    problem: &Problem,
    count: u8,
    seed: u64,
    control: &Control,
) -> Result<Vec<Hidden>> {
    // For each item and row, a fold from 1, or 0 where missing.
    let labels = control.map(problem.items.iter().enumerate(), |(index, item)| {
        let (values, mut rng) = (problem.columns[item.columns.start], stream(seed, index));
        let mut observed: Vec<usize> =
            (0..values.len()).filter(|&row| !values[row].is_nan()).collect();
        observed.shuffle(&mut rng);
        let mut labels = vec![0; values.len()];
        let cycle = (1..=count).cycle().skip(rng.random_range(0..usize::from(count)));
        observed.into_iter().zip(cycle).for_each(|(row, fold)| labels[row] = fold);
        Ok(labels)
    })?;
    control.map(1..=count, |fold| {
        Ok(Hidden::new(problem, |item| &labels[item][..], |&label| label == fold))
    })
}
