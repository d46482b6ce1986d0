//! An item's respondents in order of value, cut into bins.

use super::links::normal_quantile;
use std::f64::consts::FRAC_1_SQRT_2;

/// Up to this many distinct values are each a bin.
const FEW_VALUES: usize = 12;
/// A value that holds more of the weight than this has a bin of its own.
const HEAP: f64 = 0.05;
/// Cuts lie at the normal scores `-STEPS * SPACING` to `STEPS * SPACING`.
const STEPS: i32 = 12;
const SPACING: f64 = 0.3;
/// Keeps rounding in the sums of weights from deciding a cut.
const SLACK: f64 = 1e-10;

pub struct Ladder<'a> {
    values: &'a [f64],
    respondents: Vec<u32>,
    /// The proportion of the weight below each respondent, and then 1.
    below: Vec<f64>,
    /// The first respondent of each bin, and then their number.
    starts: Vec<usize>,
    /// The highest value of each bin.
    pub tops: Vec<f64>,
}

impl<'a> Ladder<'a> {
    pub fn new(values: &'a [f64], weights: &[f64], nominal: bool) -> Self {
        let mut ladder = Self::sorted(values, weights);
        let tops = ladder.cuts(nominal);
        ladder.cut(tops);
        ladder
    }

    pub fn with_tops(values: &'a [f64], weights: &[f64], tops: &[f64]) -> Self {
        let mut ladder = Self::sorted(values, weights);
        ladder.cut(tops.to_vec());
        ladder
    }

    fn sorted(values: &'a [f64], weights: &[f64]) -> Self {
        // Adding 0 makes a negative zero sort as the positive one.
        let mut pairs: Vec<(f64, u32)> = values
            .iter()
            .zip(0..)
            .filter(|pair| !pair.0.is_nan())
            .map(|(v, i)| (v + 0.0, i))
            .collect();
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let respondents: Vec<u32> = pairs.into_iter().map(|pair| pair.1).collect();
        let mut below = vec![0.0];
        for &unit in &respondents {
            below.push(below[below.len() - 1] + weights[unit as usize]);
        }
        let total = below[respondents.len()];
        below.iter_mut().for_each(|sum| *sum /= total);
        Self { values, respondents, below, starts: Vec::new(), tops: Vec::new() }
    }

    fn value(&self, rank: usize) -> f64 {
        self.values[self.respondents[rank] as usize]
    }

    fn cuts(&self, nominal: bool) -> Vec<f64> {
        let count = self.respondents.len();
        let is_edge =
            |&rank: &usize| rank == 0 || rank == count || self.value(rank - 1) != self.value(rank);
        let edges: Vec<usize> = (0..=count).filter(is_edge).collect();
        let distinct = edges.len() - 1;
        let levels: Vec<f64> = (-STEPS..=STEPS)
            .map(|step| 0.5 * libm::erfc(-f64::from(step) * SPACING * FRAC_1_SQRT_2) - SLACK)
            .collect();
        let span = |value: usize| (self.below[edges[value]], self.below[edges[value + 1]]);
        let is_heap = |value: usize| span(value).1 - span(value).0 > HEAP + SLACK;
        let ends_a_bin = |&value: &usize| {
            let (low, high) = span(value);
            nominal
                || distinct <= FEW_VALUES
                || value + 1 == distinct
                || is_heap(value)
                || is_heap(value + 1)
                || levels.iter().any(|&level| low < level && level <= high)
        };
        (0..distinct).filter(ends_a_bin).map(|value| self.value(edges[value])).collect()
    }

    fn cut(&mut self, tops: Vec<f64>) {
        let end = |&top: &f64| {
            self.respondents.partition_point(|&unit| self.values[unit as usize] <= top)
        };
        self.starts = std::iter::once(0).chain(tops.iter().map(end)).collect();
        self.tops = tops;
    }

    /// The proportion of the weight below each bin, and then 1.
    pub fn cumulative(&self) -> Vec<f64> {
        self.starts.iter().map(|&start| self.below[start]).collect()
    }

    /// The normal score of the middle of each bin.
    pub fn normal_scores(&self) -> Vec<f64> {
        self.cumulative()
            .windows(2)
            .map(|ends| normal_quantile(0.5 * (ends[0] + ends[1])))
            .collect()
    }

    /// The respondent at `position`, from 0 to 1, in the weight of a bin.
    pub fn donor(&self, bin: usize, position: f64) -> u32 {
        let (start, end) = (self.starts[bin], self.starts[bin + 1]);
        if self.value(start) == self.tops[bin] {
            return self.respondents[start];
        }
        let target = self.below[start] + position * (self.below[end] - self.below[start]);
        self.respondents[start + self.below[start + 1..end].partition_point(|&sum| sum <= target)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::uniform;

    #[test]
    fn a_heap_has_a_bin_of_its_own_at_either_end() {
        let values: Vec<f64> =
            uniform(1, 2000, -0.3, 1.2).iter().map(|v| v.clamp(0.0, 1.0)).collect();
        let ladder = Ladder::new(&values, &uniform(2, 2000, 1.0, 5.0), false);
        let highest_inside = values.iter().copied().filter(|&v| v < 1.0).fold(0.0, f64::max);
        assert_eq!(ladder.tops[0], 0.0);
        assert_eq!(ladder.tops[ladder.tops.len() - 2..], [highest_inside, 1.0]);
    }

    #[test]
    fn donors_come_in_proportion_to_their_weight() {
        let values: Vec<f64> = (0..100).map(f64::from).collect();
        let weights = uniform(1, 100, 1.0, 5.0);
        let ladder = Ladder::with_tops(&values, &weights, &[49.0, 99.0]);
        let mut counts = [0.0; 100];
        for step in 0..100_000 {
            counts[ladder.donor(1, (f64::from(step) + 0.5) / 1e5) as usize] += 1e-5;
        }
        let total: f64 = weights[50..].iter().sum();
        assert!((50..100).all(|unit| (counts[unit] - weights[unit] / total).abs() < 2e-5));
    }
}
