//! The scaled items, cut into chunks of rows that stay in cache while a step works on them.

use super::cells::Hidden;
use super::scaled::Scaled;
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{cast, column_mut, gram, product, zeros, Matrix, Operand, Real, View};
use nalgebra::DMatrix;
use std::ops::Range;

const STRIPE_CELLS: usize = 1 << 17;

pub struct Chunk<T> {
    pub rows: Range<usize>,
    /// Zero where missing.
    pub y: DMatrix<T>,
    /// These rows of the covariates' orthonormal span, in which single precision cancels nothing.
    pub span: DMatrix<T>,
}

pub struct Chunked<'a, T> {
    pub scaled: &'a Scaled<'a>,
    pub chunks: Vec<Chunk<T>>,
    /// The covariates are their span times this.
    pub to_span: Matrix,
    /// `x' x` over all rows, and for each column over those where it is observed.
    whole: Matrix,
    observed: Vec<Matrix>,
}

impl<'a, T: Real> Chunked<'a, T> {
    pub fn new(scaled: &'a Scaled<'a>, control: &Control) -> Result<Self> {
        let (rows, columns) = scaled.shape();
        // Each chunk costs a cross product of the columns, so a wide matrix is not cut.
        let count = (rows / (STRIPE_CELLS / columns).max(2 * columns)).max(1);
        let height = rows.div_ceil(count).next_multiple_of(16);
        let chunks = control.map((0..rows).step_by(height), |start| {
            let rows = start..rows.min(start + height);
            let mut y = zeros(rows.len(), columns);
            (0..columns).for_each(|j| scaled.write(j, rows.clone(), column_mut(&mut y, j)));
            let span = cast(&scaled.span.rows_range(rows.clone()).into_owned());
            Ok(Chunk { rows, y, span })
        })?;
        let whole = Operand::of(&scaled.x).cross_product();
        let to_span = product(Operand::of(&scaled.span).t(), Operand::of(&scaled.x));
        let mut striped = Self { scaled, chunks, to_span, whole, observed: Vec::new() };
        let missing = &scaled.prepared.missing;
        striped.observed =
            (0..columns).map(|j| striped.without(&striped.whole, missing, j)).collect();
        Ok(striped)
    }

    /// For each column, `x' x` over the observed rows that are not `held` out.
    pub fn visible_grams(&self, held: &Hidden) -> Vec<Matrix> {
        (self.observed.iter().enumerate()).map(|(j, gram)| self.without(gram, held, j)).collect()
    }

    fn without(&self, cross: &Matrix, hidden: &Hidden, j: usize) -> Matrix {
        let x = &self.scaled.x;
        let unseen: Vec<usize> = hidden.rows(j).collect();
        if unseen.is_empty() {
            return cross.clone();
        }
        let less = cross - Operand::of(&View::of(x).gather(&unseen)).cross_product();
        // Subtracting the few hidden rows is quicker, but inaccurate if they hold most of a
        // covariate's sum of squares.
        if (0..x.ncols()).all(|i| less[(i, i)] > 0.02 * self.whole[(i, i)]) {
            return less;
        }
        let mut seen = vec![1.0; x.nrows()];
        (self.scaled.prepared.missing.rows(j).chain(unseen)).for_each(|row| seen[row] = 0.0);
        gram(x, &seen)
    }
}

/// Those of a set of cells that lie in one chunk.
pub struct Window<'a> {
    first_row: usize,
    /// For each column: where its cells start in the whole set, and their rows.
    runs: Vec<(usize, &'a [u32])>,
    pub count: usize,
}

impl<'a> Window<'a> {
    pub fn new(cells: &'a Hidden, rows: &Range<usize>) -> Self {
        let run = |j| {
            let all = cells.row_numbers(j);
            let [from, to] =
                [rows.start, rows.end].map(|end| all.partition_point(|&row| (row as usize) < end));
            (cells.span(j).start + from, &all[from..to])
        };
        let runs: Vec<_> = (0..cells.columns()).map(run).collect();
        Self { first_row: rows.start, count: runs.iter().map(|run| run.1.len()).sum(), runs }
    }

    /// Visits each cell of the chunk's `matrix`, with its own among `values`.
    #[inline(always)]
    pub fn pair<T: Real>(
        &self,
        matrix: &mut DMatrix<T>,
        mut values: &mut [T],
        visit: impl Fn(&mut T, &mut T),
    ) {
        for (j, (_, rows)) in self.runs.iter().enumerate() {
            let (column, (own, rest)) = (column_mut(matrix, j), values.split_at_mut(rows.len()));
            for (&row, value) in rows.iter().zip(own) {
                visit(&mut column[row as usize - self.first_row], value);
            }
            values = rest;
        }
    }

    /// Each cell's place in the whole set, and its row.
    pub fn places(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        (self.runs.iter())
            .flat_map(|(start, rows)| (*start..).zip(rows.iter().map(|&row| row as usize)))
    }
}
