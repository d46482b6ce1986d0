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
    /// Draws have the same number if they have the same recipient and the same combination.
    pub pairs: Vec<usize>,
    /// The draw's share among those of its pair.
    pub parts: &'a [f64],
    /// 0 if the pair has all the donors of its combination. Otherwise it has a sample of them,
    /// whose shares sum to 1 and so show only part of a replicate's change. This factor makes up
    /// for that.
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
        let profile_masses = table.profile_masses(masses);
        let fraction = |draw: usize| {
            let (donor, mean) = (self.donors[draw], means[self.pairs[draw]]);
            let profile_mass =
                profile_masses[table.response_of[self.units[draw]] - table.combinations];
            // A recipient whose donors all have no weight in a replicate keeps its fractions.
            if profile_mass == 0.0 {
                return self.fractions[draw];
            }
            let within = match self.stretches[draw] {
                0.0 if mean > 0.0 => factors[donor] / mean,
                stretch => 1.0 + stretch * (factors[donor] - mean),
            };
            masses[table.response_of[donor]] / profile_mass * self.parts[draw] * within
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

    /// What moving the fractions adds to the totals of `values` under the `present` weights, with a
    /// row for each replicate.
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
