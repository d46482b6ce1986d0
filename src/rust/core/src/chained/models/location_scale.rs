//! Location-scale transformation models (Siegfried, Kook and Hothorn), for the same items as the
//! cumulative link model:
//!
//! `P(y <= v) = G((h(v) + x'slopes) / exp(z'gamma))`,
//!
//! where G is a link's distribution function, perhaps with the shape of `noise.rs`. h passes
//! through the thresholds, and runs between them as the [`super::Spacing`] says. So a respondent
//! adds the probability of its own part of a bin.
//!
//! An amount with many zeros can have two models: a logistic one for its lowest value, and the one
//! above for the rest.

use super::bins::Bins;
use super::cumulative_draws::OverRanks;
use super::family::{added, sum_of_logs, Donors, Family, LikelihoodSums, RespondentRows, Uniforms};
use super::flexibility::{Flexibility, Layout};
use super::latent::LatentDistribution;
use super::links::Link;
use super::location_scale_draws::RowDistribution;
use super::location_scale_rows::{End, Predictions, Rows, LOWER, NOISE, QUANTITIES, SPREAD, UPPER};
use super::matrix::{short_sum, ModelMatrix};
use super::observations::{BinRange, Observations};
use super::scores::{DirectScores, LinearPredictor, Scores};
use super::truncation::Truncation;
use crate::error::Result;
use crate::glm::logistic;
use crate::linalg::{axpy, vectorized};
use std::ops::Range;

/// The noise's skew, and the logarithm of its tail, stay within these.
const FURTHEST_SHAPE: [f64; 2] = [8.0, 3.0];

pub struct LocationScale {
    pub link: &'static dyn Link,
    /// At least three, besides any lowest value that is set apart.
    pub bins: usize,
    pub flexibility: Flexibility,
}

impl LocationScale {
    fn layout(&self, width: usize) -> Layout {
        self.flexibility.layout(self.bins, width)
    }

    /// The positions of the parameters that come before the slopes, which no width changes.
    fn leading(&self) -> Layout {
        self.layout(usize::MAX / 2)
    }

    #[inline(always)]
    fn rows<const INFORMATION: bool>(
        &self,
        layout: &Layout,
        parameters: &[f64],
        predictions: &Predictions,
        ranges: &[BinRange],
    ) -> Rows {
        let thresholds = &parameters[..layout.thresholds];
        if self.flexibility.shaped {
            Rows::new::<QUANTITIES, INFORMATION>(self.link, layout, thresholds, predictions, ranges)
        } else {
            Rows::new::<NOISE, INFORMATION>(self.link, layout, thresholds, predictions, ranges)
        }
    }

    /// Each row's log probability, and its derivatives.
    fn of_ranges(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        ranges: &[BinRange],
        logs: Option<&mut Vec<f64>>,
    ) -> Scores {
        let layout = self.layout(matrix.width);
        let (predictions, mut rows) = vectorized(
            #[inline(always)]
            || {
                let predictions = Predictions::new(&layout, parameters, matrix);
                let rows = self.rows::<false>(&layout, parameters, &predictions, ranges);
                (predictions, rows)
            },
        );
        let lowest =
            predictions.lowest.map(|log_odds| include_lowest(&mut rows, &log_odds, ranges));
        if let Some(logs) = logs {
            logs.extend(
                rows.offset.iter().zip(&rows.mass).map(|(offset, mass)| offset + mass.ln()),
            );
        }
        let [lower, upper, spread, skew, tail] = rows.score;
        let alone = |(first_parameter, values)| DirectScores {
            first_parameter,
            offsets: vec![0; ranges.len()],
            values,
        };
        let mut direct = threshold_scores(&layout, ranges, [&lower, &upper]);
        direct.extend(layout.noise.clone().zip([skew, tail]).map(alone));
        direct.extend(layout.lowest_intercept.zip(lowest.clone()).map(alone));
        let mut linear = vec![(layout.spread, spread), (layout.location, added(&lower, &upper))];
        linear.extend(lowest.map(|values| (layout.lowest, values)));
        Scores { linear, direct }
    }

    /// No range may hold both the lowest value and others, if that is set apart.
    #[inline(always)]
    fn add_ranges(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        ranges: &[BinRange],
        weights: &[f64],
        sums: &mut LikelihoodSums,
    ) {
        let layout = self.layout(matrix.width);
        let predictions = Predictions::new(&layout, parameters, matrix);
        let rows = self.rows::<true>(&layout, parameters, &predictions, ranges);
        add_intervals(&layout, &rows, matrix, ranges, weights, sums);
        if let Some(log_odds) = &predictions.lowest {
            add_lowest(
                &layout,
                log_odds,
                &matrix.columns(&layout.lowest.columns),
                ranges,
                weights,
                sums,
            );
        }
    }
}

/// Makes `rows` unconditional on being above the lowest value. Returns the scores in its log odds.
fn include_lowest(rows: &mut Rows, log_odds: &[f64], ranges: &[BinRange]) -> Vec<f64> {
    let score = |(row, range): (usize, &BinRange)| {
        let [log, score, _] = logistic::row(f64::from(u8::from(range.last == 0)), log_odds[row]);
        if range.first > 0 || range.last == 0 {
            rows.offset[row] += log;
            return score;
        }
        let (lowest, above) = (-score, (log + rows.offset[row]).exp() * rows.mass[row]);
        (rows.offset[row], rows.mass[row]) = (0.0, lowest + above);
        let share_above = above / (lowest + above);
        rows.score
            .iter_mut()
            .filter_map(|own| own.get_mut(row))
            .for_each(|one| *one *= share_above);
        1.0 - lowest - share_above
    };
    ranges.iter().enumerate().map(score).collect()
}

/// Each end moves with two thresholds, and within one bin both ends move with the same two.
fn threshold_scores(
    layout: &Layout,
    ranges: &[BinRange],
    scores: [&[f64]; 2],
) -> Vec<DirectScores> {
    let ends: Vec<[End; 2]> = ranges.iter().map(|&range| layout.ends(range)).collect();
    let is_within_bins = ends.iter().all(|own| own[0].index == own[1].index);
    let of = |sides: Range<usize>, which: usize| DirectScores {
        first_parameter: which,
        offsets: ends.iter().map(|own| own[sides.start].index as u8).collect(),
        values: ends
            .iter()
            .enumerate()
            .map(|(row, own)| {
                sides.clone().map(|side| own[side].shares[which] * scores[side][row]).sum()
            })
            .collect(),
    };
    if is_within_bins {
        vec![of(0..2, 0), of(0..2, 1)]
    } else {
        vec![of(0..1, 0), of(0..1, 1), of(1..2, 0), of(1..2, 1)]
    }
}

#[inline(always)]
fn add_intervals(
    layout: &Layout,
    rows: &Rows,
    matrix: &ModelMatrix,
    ranges: &[BinRange],
    weights: &[f64],
    sums: &mut LikelihoodSums,
) {
    let size = sums.gradient.len();
    let [location, spread] =
        [&layout.location, &layout.spread].map(|own| matrix.columns(&own.columns));
    let [in_location, in_spread] =
        [&layout.location, &layout.spread].map(LinearPredictor::parameters);
    // The quantities that are parameters themselves, or lie between two.
    let direct = &[LOWER, UPPER, NOISE, NOISE + 1][..2 + layout.noise.len()];
    // The location moves both ends of an interval.
    let with_location =
        |quantity| added(rows.information(quantity, LOWER), rows.information(quantity, UPPER));
    let crossed: Vec<Vec<f64>> = direct.iter().map(|&quantity| with_location(quantity)).collect();
    let location_scores = added(&rows.score[LOWER], &rows.score[UPPER]);
    let mut with_slopes = vec![0.0; size];
    for (unit, &weight) in weights.iter().enumerate() {
        let own = matrix.rows_of(unit);
        if layout.lowest_intercept.is_some() && ranges[own.start].last == 0 {
            continue;
        }
        let total = |values: &[f64]| weight * short_sum(&values[own.clone()]);
        *sums.value += total(&rows.offset) + weight * sum_of_logs(&rows.mass[own.clone()]);
        let add_slopes = |factors: [&[f64]; 2], totals: &mut [f64]| {
            location.add_rows(
                unit,
                &factors[0][own.clone()],
                weight,
                &mut totals[in_location.clone()],
            );
            spread.add_rows(unit, &factors[1][own.clone()], weight, &mut totals[in_spread.clone()]);
        };
        add_slopes([&location_scores, &rows.score[SPREAD]], sums.gradient);
        let ends = layout.ends(ranges[own.start]);
        let parameters = |position: usize| {
            let end = ends.get(position).copied();
            let End { index, shares } = end.unwrap_or(End {
                index: layout.noise.start + position.saturating_sub(2),
                shares: [1.0, 0.0],
            });
            (index..).zip(shares).filter(|own| own.1 != 0.0)
        };
        for (position, &quantity) in direct.iter().enumerate() {
            with_slopes[in_spread.start..].fill(0.0);
            add_slopes([&crossed[position], rows.information(quantity, SPREAD)], &mut with_slopes);
            let score = total(&rows.score[quantity]);
            for (j, share) in parameters(position) {
                sums.gradient[j] += share * score;
                axpy(
                    &mut sums.information[j * size..][in_spread.start..size],
                    share,
                    &with_slopes[in_spread.start..],
                );
            }
            for (other, &with) in direct.iter().enumerate() {
                let information = total(rows.information(quantity, with));
                for (j, share) in parameters(position) {
                    for (i, other_share) in parameters(other).filter(|own| own.0 >= j) {
                        sums.information[j * size + i] += share * other_share * information;
                    }
                }
            }
        }
    }
    let of_location = location.gram(&added(&crossed[0], &crossed[1]), weights);
    sums.add_information(in_location.start, in_location.start, &of_location);
    if !in_spread.is_empty() {
        let of_spread = spread.gram(rows.information(SPREAD, SPREAD), weights);
        sums.add_information(in_spread.start, in_spread.start, &of_spread);
        let between = location.cross_product(&spread, &with_location(SPREAD), weights);
        sums.add_information(in_location.start, in_spread.start, &between);
    }
}

/// The logistic model of the lowest value. `matrix` has its columns alone.
#[inline(always)]
fn add_lowest(
    layout: &Layout,
    log_odds: &[f64],
    matrix: &ModelMatrix,
    ranges: &[BinRange],
    weights: &[f64],
    sums: &mut LikelihoodSums,
) {
    let (size, slopes) = (sums.gradient.len(), layout.lowest.parameters());
    let intercept = layout.lowest_intercept.expect("the lowest value is set apart");
    let [mut logs, mut scores, mut information] = [(); 3].map(|()| vec![0.0; ranges.len()]);
    for (row, range) in ranges.iter().enumerate() {
        [logs[row], scores[row], information[row]] =
            logistic::row(f64::from(u8::from(range.last == 0)), log_odds[row]);
    }
    for (unit, &weight) in weights.iter().enumerate() {
        let own = matrix.rows_of(unit);
        let total = |values: &[f64]| weight * short_sum(&values[own.clone()]);
        *sums.value += total(&logs);
        sums.gradient[intercept] += total(&scores);
        matrix.add_rows(unit, &scores[own.clone()], weight, &mut sums.gradient[slopes.clone()]);
        let column = &mut sums.information[intercept * size..][..size];
        column[intercept] += total(&information);
        matrix.add_rows(unit, &information[own], weight, &mut column[slopes.clone()]);
    }
    sums.add_information(slopes.start, slopes.start, &matrix.gram(&information, weights));
}

impl Family for LocationScale {
    fn name(&self) -> &'static str {
        self.link.name()
    }

    fn flexibility(&self) -> Option<&Flexibility> {
        Some(&self.flexibility)
    }

    fn has_intercept(&self) -> bool {
        false
    }

    fn linear_predictors(&self, width: usize) -> Vec<LinearPredictor> {
        let Layout { spread, lowest, location, .. } = self.layout(width);
        [spread, location].into_iter().chain(self.flexibility.lowest.map(|_| lowest)).collect()
    }

    fn shrunk(&self) -> Range<usize> {
        let layout = self.leading();
        layout.noise.start..layout.spread.parameters().end
    }

    fn relative_scale(&self) -> f64 {
        self.link.relative_scale()
    }

    fn start(&self, bins: &Bins, width: usize) -> Vec<f64> {
        let (layout, below) = (self.layout(width), bins.cumulative());
        let mut parameters = vec![0.0; layout.location.parameters().end];
        let inner = &below[self.bins - 1 - layout.thresholds..self.bins];
        for (threshold, own) in parameters.iter_mut().zip(&inner[1..]) {
            *threshold = self.link.quantile((own - inner[0]) / (1.0 - inner[0]));
        }
        if let Some(at) = layout.lowest_intercept {
            parameters[at] = (inner[0] / (1.0 - inner[0])).ln();
        }
        parameters
    }

    /// It is never among the first candidates, but grows from the one that was likeliest.
    fn start_near(&self, first_fit: &[f64]) -> Vec<f64> {
        first_fit.to_vec()
    }

    fn is_valid(&self, parameters: &[f64]) -> bool {
        let layout = self.leading();
        parameters[..layout.thresholds].windows(2).all(|pair| pair[0] < pair[1])
            && parameters[layout.noise]
                .iter()
                .zip(FURTHEST_SHAPE)
                .all(|(own, most)| own.abs() < most)
    }

    fn log_probabilities(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        observed: &Observations,
    ) -> Vec<f64> {
        let (mut logs, mut of_allowed) = (Vec::new(), Vec::new());
        self.of_ranges(parameters, matrix, &observed.bins, Some(&mut logs));
        if let Some(allowed) = observed.allowed_ranges(self.bins) {
            self.of_ranges(parameters, matrix, &allowed, Some(&mut of_allowed));
            axpy(&mut logs, -1.0, &of_allowed);
        }
        logs
    }

    fn scores(&self, parameters: &[f64], matrix: &ModelMatrix, observed: &Observations) -> Scores {
        let scores = self.of_ranges(parameters, matrix, &observed.bins, None);
        match observed.allowed_ranges(self.bins) {
            Some(allowed) => scores.minus(self.of_ranges(parameters, matrix, &allowed, None)),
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
        let mut add = |ranges: &[BinRange], weights: &[f64]| {
            vectorized(
                #[inline(always)]
                || self.add_ranges(parameters, matrix, ranges, weights, sums),
            );
        };
        add(&observed.bins, weights);
        if let Some(allowed) = observed.allowed_ranges(self.bins) {
            add(&allowed, &weights.iter().map(|weight| -weight).collect::<Vec<_>>());
        }
    }

    /// The bins' own spacing says where a draw lies.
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
        let (layout, mut ranks) = (self.layout(matrix.width), Vec::new());
        let predictions = Predictions::new(&layout, parameters, matrix);
        let draw = |(row, &uniform): (usize, &f64)| {
            let distribution = RowDistribution {
                link: self.link,
                bins: &donors.bins,
                thresholds: &parameters[..layout.thresholds],
                noise: predictions.noise,
                location: predictions.location[row],
                shrinkage: predictions.shrinkage[row],
                lowest: predictions.lowest.as_ref().map(|own| logistic::probability(own[row])),
            };
            let Some(truncations) = truncations else {
                return Some(distribution.quantile(uniform));
            };
            truncations[row].find_ranks(&donors.bins, &mut ranks);
            distribution.draw_among(&ranks, uniform)
        };
        uniforms.of_rows.iter().enumerate().map(draw).collect()
    }
}
