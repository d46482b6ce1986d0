//! The multinomial logit, for codes without an order and for any item of one or two values.
//!
//! Each bin holds one value. Each but the first has a linear predictor for its log odds against the
//! first, and the parameters are the intercept and slopes of one after another. An observation is
//! always a single bin.

use super::bins::Bins;
use super::family::{sum_of_logs, Donors, Family, LikelihoodSums, RespondentRows, Uniforms};
use super::latent::LatentDistribution;
use super::links::FAR;
use super::matrix::{short_sum, ModelMatrix};
use super::observations::{BinRange, Observations};
use super::scores::{LinearPredictor, Scores};
use super::truncation::Truncation;
use crate::error::Result;
use crate::glm::logistic::decay;
use crate::linalg::vectorized;
use crate::memory::claim;

/// The most levels that an item may have, if it is to get this family.
pub const MOST_LEVELS: usize = 50;

pub struct Multinomial {
    /// One fewer than the bins.
    predictors: usize,
}

impl Multinomial {
    pub fn new(bins: usize) -> Self {
        Self { predictors: bins - 1 }
    }

    /// `allowed` has each row's allowed bins, as bits.
    #[inline(always)]
    fn probabilities(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        allowed: Option<Vec<u64>>,
    ) -> Probabilities {
        let rows = matrix.rows();
        claim::<f64>(2 * self.predictors, rows);
        let (mut first, mut predictors) =
            (vec![0.0; rows], Vec::with_capacity(self.predictors * rows));
        for coefficients in parameters.chunks(matrix.width) {
            matrix.predict(coefficients, &mut predictors);
        }
        if let Some(allowed) = allowed {
            let all = std::iter::once(&mut first[..]).chain(predictors.chunks_mut(rows));
            for (bin, own) in all.enumerate() {
                let barred = own.iter_mut().zip(&allowed).filter(|pair| pair.1 >> bin & 1 == 0);
                barred.for_each(|pair| *pair.0 = -FAR);
            }
        }
        Probabilities::new(first, predictors)
    }

    #[inline(always)]
    fn given(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        observed: &Observations,
    ) -> Probabilities {
        let allowed =
            observed.allowed.as_ref().map(|all| all.iter().map(|one| one.levels).collect());
        self.probabilities(parameters, matrix, allowed)
    }
}

impl Family for Multinomial {
    fn name(&self) -> &'static str {
        "multinomial"
    }

    fn has_intercept(&self) -> bool {
        true
    }

    fn linear_predictors(&self, width: usize) -> Vec<LinearPredictor> {
        let predictor = |at| LinearPredictor { columns: 0..width, first_parameter: at * width };
        (0..self.predictors).map(predictor).collect()
    }

    fn relative_scale(&self) -> f64 {
        1.0
    }

    fn start(&self, bins: &Bins, width: usize) -> Vec<f64> {
        let (below, mut parameters) = (bins.cumulative(), vec![0.0; self.predictors * width]);
        for (own, ends) in parameters.chunks_mut(width).zip(below[1..].windows(2)) {
            own[0] = ((ends[1] - ends[0]) / below[1]).max(f64::MIN_POSITIVE).ln();
        }
        parameters
    }

    /// Where it is a candidate, it is the first.
    fn start_near(&self, first_fit: &[f64]) -> Vec<f64> {
        first_fit.to_vec()
    }

    fn is_valid(&self, _: &[f64]) -> bool {
        true
    }

    fn log_probabilities(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        observed: &Observations,
    ) -> Vec<f64> {
        let rows = self.given(parameters, matrix, observed);
        let of_row = |(row, bin): (usize, &BinRange)| {
            let predictor = rows.predictors_of(bin.first).map_or(0.0, |own| own[row]);
            predictor - rows.highest[row] - rows.totals[row].ln()
        };
        observed.bins.iter().enumerate().map(of_row).collect()
    }

    fn scores(&self, parameters: &[f64], matrix: &ModelMatrix, observed: &Observations) -> Scores {
        let residuals = vectorized(
            #[inline(always)]
            || self.given(parameters, matrix, observed).residuals(&observed.bins),
        );
        let linear = self.linear_predictors(matrix.width).into_iter().zip(residuals).collect();
        Scores { linear, direct: Vec::new() }
    }

    fn add_likelihood(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        observed: &Observations,
        weights: &[f64],
        sums: &mut LikelihoodSums,
    ) {
        vectorized(
            #[inline(always)]
            || {
                self.given(parameters, matrix, observed).add_to(
                    matrix,
                    &observed.bins,
                    weights,
                    sums,
                )
            },
        );
    }

    fn latent_distribution(
        &self,
        _: &[f64],
        _: &Bins,
        _: &dyn RespondentRows,
    ) -> Result<LatentDistribution> {
        Ok(LatentDistribution::default())
    }

    fn draw(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        donors: &Donors,
        truncations: Option<&[Truncation]>,
        uniforms: &mut Uniforms,
    ) -> Vec<Option<usize>> {
        let (bins, rows, mut ranks) = (&donors.bins, matrix.rows(), Vec::new());
        let allowed = truncations.map(|all| all.iter().map(|one| one.levels(bins)).collect());
        let probabilities = vectorized(
            #[inline(always)]
            || self.probabilities(parameters, matrix, allowed).probabilities,
        );
        let draw = |(row, mut left): (usize, f64)| {
            let mut lowest_allowed = 0;
            if let Some(truncations) = truncations {
                truncations[row].find_ranks(bins, &mut ranks);
                lowest_allowed = ranks.first()?.start;
            }
            let bin = (1..=self.predictors).find(|bin| {
                left -= probabilities[(bin - 1) * rows + row];
                left < 0.0
            });
            // What the others leave over belongs to the first bin, unless that is barred.
            Some(bin.map_or(lowest_allowed, |bin| bins.rank(bin, 0.0)))
        };
        uniforms.of_rows.iter().copied().enumerate().map(draw).collect()
    }
}

/// The probabilities of some rows. A bin's is `exp(predictor - highest) / total`.
struct Probabilities {
    /// These two hold all rows for the second bin, then for the third, and so on.
    predictors: Vec<f64>,
    probabilities: Vec<f64>,
    /// These two have one for each row.
    highest: Vec<f64>,
    totals: Vec<f64>,
}

impl Probabilities {
    /// From the linear predictors of the `first` bin, and of the others.
    #[inline(always)]
    fn new(first: Vec<f64>, predictors: Vec<f64>) -> Self {
        let (rows, mut highest) = (first.len(), first.clone());
        for own in predictors.chunks(rows) {
            highest.iter_mut().zip(own).for_each(|(h, &eta)| *h = if eta > *h { eta } else { *h });
        }
        let (mut probabilities, mut totals) = (predictors.clone(), first);
        totals.iter_mut().zip(&highest).for_each(|(total, high)| *total = decay(high - *total));
        for own in probabilities.chunks_mut(rows) {
            for ((odds, total), highest) in own.iter_mut().zip(&mut totals).zip(&highest) {
                *odds = decay(highest - *odds);
                *total += *odds;
            }
        }
        for own in probabilities.chunks_mut(rows) {
            own.iter_mut().zip(&totals).for_each(|(odds, total)| *odds /= total);
        }
        Self { predictors, probabilities, highest, totals }
    }

    /// `None` for the first bin, whose predictor is 0.
    #[inline(always)]
    fn predictors_of(&self, bin: u8) -> Option<&[f64]> {
        let rows = self.totals.len();
        Some(&self.predictors[usize::from(bin.checked_sub(1)?) * rows..][..rows])
    }

    /// For each bin but the first, each row's indicator of that bin less its probability.
    #[inline(always)]
    fn residuals(&self, observed: &[BinRange]) -> Vec<Vec<f64>> {
        let mut residuals = Vec::new();
        for (own, bin) in self.probabilities.chunks(observed.len()).zip(1..) {
            let residual = |(p, row): (&f64, &BinRange)| f64::from(u8::from(row.first == bin)) - p;
            residuals.push(own.iter().zip(observed).map(residual).collect());
        }
        residuals
    }

    #[inline(always)]
    fn add_to(
        &self,
        matrix: &ModelMatrix,
        observed: &[BinRange],
        weights: &[f64],
        sums: &mut LikelihoodSums,
    ) {
        let (rows, width, residuals) = (matrix.rows(), matrix.width, self.residuals(observed));
        for (unit, &weight) in weights.iter().enumerate() {
            let own = matrix.rows_of(unit);
            let total = |values: &[f64]| short_sum(&values[own.clone()]);
            let reported = self.predictors_of(observed[own.start].first).map_or(0.0, total);
            let log_total = total(&self.highest) + sum_of_logs(&self.totals[own.clone()]);
            *sums.value += weight * (reported - log_total);
            for (values, totals) in residuals.iter().zip(sums.gradient.chunks_mut(width)) {
                matrix.add_rows(unit, &values[own.clone()], weight, totals);
            }
        }
        for (a, left) in self.probabilities.chunks(rows).enumerate() {
            for (b, right) in self.probabilities.chunks(rows).enumerate().take(a + 1) {
                let same = f64::from(u8::from(a == b));
                let covariances: Vec<f64> =
                    left.iter().zip(right).map(|(p, q)| p * (same - q)).collect();
                sums.add_information(a * width, b * width, &matrix.gram(&covariances, weights));
            }
        }
    }
}
