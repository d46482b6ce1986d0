//! Cumulative link models, for numbers, dates and ordered factors:
//! `P(bin <= b) = G(threshold[b] + x'slopes)`, where G is the link's distribution function.
//!
//! The parameters are the thresholds, and then the slopes.

use super::bins::Bins;
use super::cumulative_draws::{OverRanks, RankDistribution};
use super::family::{added, sum_of_logs, Donors, Family, LikelihoodSums, RespondentRows, Uniforms};
use super::latent::LatentDistribution;
use super::links::{Intervals, Link, FAR};
use super::matrix::{short_sum, ModelMatrix};
use super::observations::{BinRange, Observations};
use super::scores::{DirectScores, LinearPredictor, Scores};
use super::truncation::Truncation;
use crate::error::Result;
use crate::linalg::{axpy, vectorized};
use crate::memory::claim;

pub struct Cumulative {
    link: &'static dyn Link,
    /// One fewer than the bins.
    thresholds: usize,
}

impl Cumulative {
    pub fn new(link: &'static dyn Link, bins: usize) -> Self {
        Self { link, thresholds: bins - 1 }
    }

    fn linear_predictor(&self, width: usize) -> LinearPredictor {
        LinearPredictor { columns: 0..width, first_parameter: self.thresholds }
    }

    /// Each row's `x'slopes`.
    #[inline(always)]
    fn predict(&self, parameters: &[f64], matrix: &ModelMatrix) -> Vec<f64> {
        claim::<f64>(2, matrix.rows());
        let mut predictors = Vec::with_capacity(matrix.rows());
        matrix.predict(&parameters[self.thresholds..], &mut predictors);
        predictors
    }

    /// The thresholds below and above a range. An open end has a score of 0, so any threshold can
    /// stand for it.
    #[inline(always)]
    fn ends(&self, range: BinRange) -> [u8; 2] {
        [range.first.saturating_sub(1), range.last.min(self.thresholds as u8 - 1)]
    }

    /// The probability of each row's range of bins, as that of an interval of the noise.
    #[inline(always)]
    fn intervals(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        ranges: &[BinRange],
    ) -> Intervals {
        let predictors = self.predict(parameters, matrix);
        let cuts = [&[-FAR], &parameters[..self.thresholds], &[FAR]].concat();
        let rows = || predictors.iter().zip(ranges);
        let lower: Vec<f64> = rows().map(|(eta, own)| cuts[usize::from(own.first)] + eta).collect();
        let upper: Vec<f64> =
            rows().map(|(eta, own)| cuts[usize::from(own.last) + 1] + eta).collect();
        self.link.intervals(&lower, &upper)
    }

    fn range_scores(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        ranges: &[BinRange],
    ) -> Scores {
        vectorized(
            #[inline(always)]
            || {
                let [lower, upper] = self.intervals(parameters, matrix, ranges).score;
                let linear = vec![(self.linear_predictor(matrix.width), added(&lower, &upper))];
                let at_end = |side: usize, values| DirectScores {
                    first_parameter: 0,
                    offsets: ranges.iter().map(|&range| self.ends(range)[side]).collect(),
                    values,
                };
                Scores { linear, direct: vec![at_end(0, lower), at_end(1, upper)] }
            },
        )
    }

    fn add_ranges(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        ranges: &[BinRange],
        weights: &[f64],
        sums: &mut LikelihoodSums,
    ) {
        vectorized(
            #[inline(always)]
            || {
                let rows = self.intervals(parameters, matrix, ranges);
                self.add_intervals(&rows, matrix, ranges, weights, sums);
            },
        );
    }

    #[inline(always)]
    fn add_intervals(
        &self,
        rows: &Intervals,
        matrix: &ModelMatrix,
        ranges: &[BinRange],
        weights: &[f64],
        sums: &mut LikelihoodSums,
    ) {
        let (size, first_slope) = (sums.gradient.len(), self.thresholds);
        // The linear predictor moves both ends of an interval.
        let linear = added(&rows.score[0], &rows.score[1]);
        let crossed = [0, 1].map(|side| added(&rows.information[side], &rows.information[2]));
        for (unit, &weight) in weights.iter().enumerate() {
            let own = matrix.rows_of(unit);
            let total = |values: &[f64]| weight * short_sum(&values[own.clone()]);
            *sums.value += total(&rows.offset) + weight * sum_of_logs(&rows.mass[own.clone()]);
            matrix.add_rows(unit, &linear[own.clone()], weight, &mut sums.gradient[first_slope..]);
            let ends = self.ends(ranges[own.start]).map(usize::from);
            for (side, &end) in ends.iter().enumerate() {
                sums.gradient[end] += total(&rows.score[side]);
                let column = &mut sums.information[end * size..][..size];
                column[end] += total(&rows.information[side]);
                matrix.add_rows(
                    unit,
                    &crossed[side][own.clone()],
                    weight,
                    &mut column[first_slope..],
                );
            }
            sums.information[ends[0] * size + ends[1]] += total(&rows.information[2]);
        }
        let of_slopes = matrix.gram(&added(&crossed[0], &crossed[1]), weights);
        sums.add_information(first_slope, first_slope, &of_slopes);
    }
}

impl Family for Cumulative {
    fn name(&self) -> &'static str {
        self.link.name()
    }

    fn has_intercept(&self) -> bool {
        false
    }

    fn linear_predictors(&self, width: usize) -> Vec<LinearPredictor> {
        vec![self.linear_predictor(width)]
    }

    fn relative_scale(&self) -> f64 {
        self.link.relative_scale()
    }

    fn start(&self, bins: &Bins, width: usize) -> Vec<f64> {
        let below = &bins.cumulative()[1..=self.thresholds];
        below.iter().map(|&below| self.link.quantile(below)).chain(vec![0.0; width]).collect()
    }

    /// The first fit is the logit's. This gives the noise the same median and standard deviation.
    fn start_near(&self, first_fit: &[f64]) -> Vec<f64> {
        let (scale, median) = (self.link.relative_scale(), self.link.quantile(0.5));
        let mut parameters: Vec<f64> = first_fit.iter().map(|one| one * scale).collect();
        parameters[..self.thresholds].iter_mut().for_each(|threshold| *threshold += median);
        parameters
    }

    fn is_valid(&self, parameters: &[f64]) -> bool {
        parameters[..self.thresholds].windows(2).all(|pair| pair[0] < pair[1])
    }

    fn log_probabilities(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        observed: &Observations,
    ) -> Vec<f64> {
        let of_ranges = |ranges: &[BinRange]| -> Vec<f64> {
            let rows = self.intervals(parameters, matrix, ranges);
            rows.offset.iter().zip(&rows.mass).map(|(offset, mass)| offset + mass.ln()).collect()
        };
        let mut logs = of_ranges(&observed.bins);
        if let Some(allowed) = observed.allowed_ranges(self.thresholds + 1) {
            axpy(&mut logs, -1.0, &of_ranges(&allowed));
        }
        logs
    }

    fn scores(&self, parameters: &[f64], matrix: &ModelMatrix, observed: &Observations) -> Scores {
        let scores = self.range_scores(parameters, matrix, &observed.bins);
        match observed.allowed_ranges(self.thresholds + 1) {
            Some(allowed) => scores.minus(self.range_scores(parameters, matrix, &allowed)),
            None => scores,
        }
    }

    fn add_likelihood(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        observed: &Observations,
        weights: &[f64],
        sums: &mut LikelihoodSums,
    ) {
        self.add_ranges(parameters, matrix, &observed.bins, weights, sums);
        if let Some(allowed) = observed.allowed_ranges(self.thresholds + 1) {
            let negated: Vec<f64> = weights.iter().map(|weight| -weight).collect();
            self.add_ranges(parameters, matrix, &allowed, &negated, sums);
        }
    }

    fn latent_distribution(
        &self,
        parameters: &[f64],
        bins: &Bins,
        respondents: &dyn RespondentRows,
    ) -> Result<LatentDistribution> {
        LatentDistribution::new(&parameters[..self.thresholds], self.link, bins, |grid| {
            respondents.sum(grid.points, &|matrix, weights, sums| {
                let predictors = self.predict(parameters, matrix);
                for (unit, &weight) in weights.iter().enumerate() {
                    let own = &predictors[matrix.rows_of(unit)];
                    own.iter().for_each(|predictor| grid.add(-predictor, weight, sums));
                }
            })
        })
    }

    fn draw(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        donors: &Donors,
        truncations: Option<&[Truncation]>,
        uniforms: &mut Uniforms,
    ) -> Vec<Option<usize>> {
        let mut ranks = Vec::new();
        let draw = |(row, predictor): (usize, f64)| {
            let distribution = RankDistribution { link: self.link, donors, predictor };
            let Some(truncations) = truncations else {
                return Some(distribution.draw(uniforms.of_rows[row], uniforms.more));
            };
            truncations[row].find_ranks(&donors.bins, &mut ranks);
            distribution.draw_among(&ranks, uniforms.of_rows[row])
        };
        self.predict(parameters, matrix).into_iter().enumerate().map(draw).collect()
    }
}
