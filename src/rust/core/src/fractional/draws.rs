//! The fractions of the recipients' donors under replicates.

use super::Table;
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{dot, Matrix, View};
use crate::memory::{claim, joined};
use crate::replicates::Replicates;

/// All the draws of some recipients. Each vector has an entry for each draw.
pub struct Draws<'a> {
    pub table: &'a Table<'a>,
    /// The units' rows in the design.
    pub rows: &'a [usize],
    pub units: Vec<usize>,
    pub donors: Vec<usize>,
    /// Numbers the pairs of a recipient and a cell.
    pub pairs: Vec<usize>,
    /// The draw's part of its pair.
    pub parts: &'a [f64],
    /// 0 if the pair has all its cell's donors. A few of them can only move against each other,
    /// which loses some of the change; this factor makes up for that.
    pub stretches: &'a [f64],
    pub fractions: &'a [f64],
}

impl Draws<'_> {
    fn moved(&self, masses: &[f64], weights: &[f64]) -> Vec<f64> {
        let table = self.table;
        let factors: Vec<f64> = weights.iter().zip(table.weights).map(|(r, w)| r / w).collect();
        let mut means = vec![0.0; self.pairs.iter().max().map_or(0, |last| last + 1)];
        for ((&pair, &donor), part) in self.pairs.iter().zip(&self.donors).zip(self.parts) {
            means[pair] += part * factors[donor];
        }
        let reaches = table.reaches(masses);
        let fraction = |draw: usize| {
            let (donor, mean) = (self.donors[draw], means[self.pairs[draw]]);
            let reach = reaches[table.groups[self.units[draw]] - table.cells];
            // What a replicate has no donor for keeps its full-sample fractions.
            if reach == 0.0 {
                return self.fractions[draw];
            }
            let within = match self.stretches[draw] {
                0.0 if mean > 0.0 => factors[donor] / mean,
                stretch => 1.0 + stretch * (factors[donor] - mean),
            };
            masses[table.groups[donor]] / reach * self.parts[draw] * within
        };
        (0..self.donors.len()).map(fraction).collect()
    }

    /// The draws' fractions in each of the replicates `chosen`. `masses` has a column for all.
    pub fn fractions(
        &self,
        masses: &View,
        replicates: &Replicates,
        chosen: &[usize],
        control: &Control,
    ) -> Result<Matrix> {
        claim::<f64>(self.donors.len(), chosen.len());
        let columns = control.map(chosen, |&one| {
            Ok(self.moved(masses.column(one), &replicates.weights(one, self.rows)))
        })?;
        Ok(Matrix::from_vec(self.donors.len(), chosen.len(), joined(columns)))
    }

    /// What that adds to the totals of `values` under the `present` weights, a row for each replicate.
    pub fn shifts(
        &self,
        masses: &View,
        replicates: &Replicates,
        present: &Replicates,
        values: &View,
        control: &Control,
    ) -> Result<Matrix> {
        let totals = control.map(0..replicates.count(), |one| {
            let mut changes = self.moved(masses.column(one), &replicates.weights(one, self.rows));
            let weights = present.weights(one, self.rows);
            for ((change, start), &unit) in changes.iter_mut().zip(self.fractions).zip(&self.units)
            {
                *change = (*change - start) * weights[unit];
            }
            Ok(values.columns().into_iter().map(|own| dot(own, &changes)).collect::<Vec<f64>>())
        })?;
        claim::<f64>(totals.len(), values.ncols());
        Ok(Matrix::from_fn(totals.len(), values.ncols(), |one, j| totals[one][j]))
    }
}
