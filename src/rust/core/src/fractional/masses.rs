//! The combinations' masses under any weights, by the EM algorithm, and their derivatives.

use crate::control::Control;
use crate::error::{Error, Result};
use crate::fixed_point;
use crate::linalg::{column, column_mut, vectorized, zeros, Matrix};
use crate::memory::claim;
use crate::replicates::Replicates;

/// Replicates are iterated this many at a time, in the processor's vectors.
const LANES: usize = 8;
type Lanes = [f64; LANES];

/// The largest relative change in a mass that ends the iteration.
const TOLERANCE: f64 = 1e-11;
const MOST_ROUNDS: usize = 100_000;
/// The mass of a combination that has lost its donors can go to 0 ever more slowly, and by then
/// hardly counts. So after this many rounds a replicate has a wider tolerance.
const PATIENCE: usize = 2000;
const REPLICATE_TOLERANCE: f64 = 1e-7;
const CHECK_EVERY: usize = 4;

pub struct Table<'a> {
    pub weights: &'a [f64],
    /// What each unit reported. The combinations are numbered first, and the profiles after them.
    pub response_of: Vec<usize>,
    pub combinations: usize,
    /// Each profile's combinations.
    pub links: Vec<Vec<usize>>,
}

impl Table<'_> {
    fn totals(&self, weights: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.combinations + self.links.len()];
        self.response_of
            .iter()
            .zip(weights)
            .for_each(|(&response, weight)| totals[response] += weight);
        totals
    }

    /// The mass of each profile's combinations together.
    pub(super) fn profile_masses(&self, masses: &[f64]) -> Vec<f64> {
        self.links
            .iter()
            .map(|combinations| combinations.iter().map(|&combination| masses[combination]).sum())
            .collect()
    }

    #[inline(always)]
    fn round(&self, totals: &[Lanes], masses: &[Lanes], next: &mut [Lanes]) {
        next.fill([0.0; LANES]);
        for (combinations, total) in self.links.iter().zip(&totals[self.combinations..]) {
            let mut profile_mass = [f64::MIN_POSITIVE; LANES];
            for &combination in combinations {
                (0..LANES).for_each(|lane| profile_mass[lane] += masses[combination][lane]);
            }
            let rate: Lanes = std::array::from_fn(|lane| total[lane] / profile_mass[lane]);
            for &combination in combinations {
                (0..LANES).for_each(|lane| next[combination][lane] += rate[lane]);
            }
        }
        for ((next, mass), total) in next.iter_mut().zip(masses).zip(totals) {
            (0..LANES).for_each(|lane| next[lane] = total[lane] + mass[lane] * next[lane]);
        }
    }

    /// Iterates from positive masses. The `late` tolerance applies after `PATIENCE` rounds.
    fn settle(
        &self,
        totals: &[Lanes],
        start: &[f64],
        late: f64,
        control: &Control,
    ) -> Result<Vec<Lanes>> {
        let mut masses: Vec<Lanes> = start.iter().map(|&mass| [mass; LANES]).collect();
        let mut next = masses.clone();
        for round in (0..MOST_ROUNDS).step_by(CHECK_EVERY) {
            control.check()?;
            let tolerance = if round + CHECK_EVERY < PATIENCE { TOLERANCE } else { late };
            let settled = vectorized(
                #[inline(always)]
                || {
                    for _ in 0..CHECK_EVERY {
                        self.round(totals, &masses, &mut next);
                        std::mem::swap(&mut masses, &mut next);
                    }
                    let mut combinations = masses.iter().zip(&next).zip(start);
                    combinations.all(|((new, old), start)| {
                        (0..LANES).all(|i| (new[i] - old[i]).abs() <= tolerance * (start + new[i]))
                    })
                },
            );
            if settled {
                return Ok(masses);
            }
        }
        Err(Error::Unsettled)
    }

    pub fn fit(&self, control: &Control) -> Result<Vec<f64>> {
        let totals = self.totals(self.weights);
        let lanes: Vec<Lanes> = totals.iter().map(|&total| [total; LANES]).collect();
        let masses = self.settle(&lanes, &totals[..self.combinations], TOLERANCE, control)?;
        Ok(masses.iter().map(|lanes| lanes[0]).collect())
    }

    /// The masses, with a column for each replicate. `rows` are the units' in the design.
    pub fn refit(
        &self,
        masses: &[f64],
        replicates: &Replicates,
        rows: &[usize],
        control: &Control,
    ) -> Result<Matrix> {
        let count = replicates.count();
        claim::<f64>(self.combinations, count);
        control.plan(count.div_ceil(LANES));
        let batches = control.map((0..count).step_by(LANES), |first| {
            claim::<Lanes>(self.combinations + self.links.len(), 2);
            let mut totals = vec![[0.0; LANES]; self.combinations + self.links.len()];
            for lane in 0..LANES {
                let weights = replicates.weights((first + lane).min(count - 1), rows);
                if weights.iter().any(|weight| *weight < 0.0) {
                    return Err(Error::NegativeWeight);
                }
                let own = totals.iter_mut().zip(self.totals(&weights));
                own.for_each(|(lanes, total)| lanes[lane] = total);
            }
            control.tick();
            self.settle(&totals, masses, REPLICATE_TOLERANCE, control)
        })?;
        Ok(Matrix::from_fn(self.combinations, count, |combination, j| {
            batches[j / LANES][combination][j % LANES]
        }))
    }

    /// For totals whose `slopes` in the logarithms of the masses are given, their derivatives in
    /// the weight of a unit of each combination, and then of each profile.
    pub fn influence(&self, masses: &[f64], slopes: &Matrix, control: &Control) -> Result<Matrix> {
        let (totals, profile_masses) = (self.totals(self.weights), self.profile_masses(masses));
        let profile_means = |values: &[f64]| -> Vec<f64> {
            let sum = |combinations: &[usize]| {
                combinations.iter().map(|&c| masses[c] * values[c]).sum::<f64>()
            };
            self.links
                .iter()
                .zip(&profile_masses)
                .map(|(combinations, profile_mass)| sum(combinations) / profile_mass)
                .collect()
        };
        claim::<f64>(self.combinations, 2 * slopes.ncols());
        let mut direct = Matrix::from_fn(self.combinations, slopes.ncols(), |combination, j| {
            slopes[(combination, j)] / masses[combination]
        });
        // Each column is scaled to about 1, so that one tolerance serves all.
        let sizes: Vec<f64> = direct.column_iter().map(|own| own.amax().max(1e-300)).collect();
        direct.column_iter_mut().zip(&sizes).for_each(|(mut own, size)| own /= *size);
        let solved = fixed_point::solve(direct.clone(), |points, _| {
            control.check()?;
            let mut images = direct.clone();
            for j in 0..points.ncols() {
                let (point, image) = (column(points, j), column_mut(&mut images, j));
                for (profile, mean) in profile_means(point).into_iter().enumerate() {
                    let rate = totals[self.combinations + profile] / profile_masses[profile];
                    self.links[profile].iter().for_each(|&c| image[c] += rate * (point[c] - mean));
                }
            }
            Ok(images)
        })?;
        let mut influence = zeros(totals.len(), slopes.ncols());
        for (j, size) in sizes.into_iter().enumerate() {
            let values =
                column(&solved, j).iter().copied().chain(profile_means(column(&solved, j)));
            column_mut(&mut influence, j)
                .iter_mut()
                .zip(values)
                .for_each(|(out, v)| *out = v * size);
        }
        Ok(influence)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, uniform};

    fn table(weights: &[f64]) -> Table<'_> {
        let links = vec![vec![0, 1], vec![1, 3], vec![0, 1, 2, 3]];
        Table { weights, response_of: vec![0, 4, 1, 0, 5, 2, 3, 3, 6], combinations: 4, links }
    }

    #[test]
    fn the_nine_units_of_the_sas_manual_get_its_fractions() {
        let masses = table(&[1.0; 9]).fit(&Control::default()).unwrap();
        let fractions: Vec<f64> = masses.iter().map(|mass| mass / 9.0).collect();
        assert_close(&fractions, &[0.32330, 0.22840, 0.12500, 0.32330], 1e-3);
    }

    #[test]
    fn influence_is_the_derivative_of_the_masses() {
        let (weights, slopes) = (uniform(1, 9, 1.0, 5.0), uniform(2, 4, -1.0, 1.0));
        let control = Control::default();
        let value = |unit: usize, step: f64| -> f64 {
            let mut moved = weights.clone();
            moved[unit] += step;
            let masses = table(&moved).fit(&control).unwrap();
            masses.iter().zip(&slopes).map(|(mass, slope)| slope * mass.ln()).sum()
        };
        let table = table(&weights);
        let masses = table.fit(&control).unwrap();
        let slopes_matrix = Matrix::from_column_slice(4, 1, &slopes);
        let influence = table.influence(&masses, &slopes_matrix, &control).unwrap();
        let actual: Vec<f64> =
            table.response_of.iter().map(|&response| influence[response]).collect();
        let expected: Vec<f64> =
            (0..9).map(|i| (value(i, 1e-3) - value(i, -1e-3)) / 2e-3).collect();
        assert_close(&actual, &expected, 1e-5);
    }
}
