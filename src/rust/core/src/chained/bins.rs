//! An item's respondents in order of value, cut into bins.

use super::links::normal_quantile;
use crate::rules::Interval;
use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

/// Up to this many distinct values are each a bin.
const FEW_VALUES: usize = 12;
/// A value that holds more of the weight than this has a bin of its own.
const HEAP: f64 = 0.05;
/// Cuts lie at the normal scores `-STEPS * SPACING` to `STEPS * SPACING`.
const STEPS: i32 = 12;
const SPACING: f64 = 0.3;
/// Keeps rounding in the sums of weights from deciding a cut.
const SLACK: f64 = 1e-10;

/// Brackets with more different ends than this get no cuts at them.
const MOST_ENDS: usize = 100;

pub struct Ladder {
    /// Each respondent's value and unit, in order.
    ranked: Vec<(f64, u32)>,
    /// The proportion of the weight below each respondent, and then 1.
    below: Vec<f64>,
    /// The first respondent of each bin, and then their number.
    starts: Vec<usize>,
    /// The highest value of each bin.
    pub tops: Vec<f64>,
}

impl Ladder {
    /// `answers` are units with their values. No bin reaches across an end of the `brackets`.
    pub fn new(
        answers: impl Iterator<Item = (usize, f64)>,
        weights: &[f64],
        nominal: bool,
        brackets: &[Interval],
    ) -> Self {
        let mut ladder = Self::sorted(answers, weights);
        let ranks = brackets.iter().map(|bracket| ladder.ranks(*bracket));
        let mut ends: Vec<usize> = ranks.flat_map(|ranks| [ranks.start, ranks.end]).collect();
        ends.sort_unstable();
        ends.dedup();
        let tops = ladder.cuts(nominal, if ends.len() > MOST_ENDS { &[] } else { &ends });
        ladder.cut(tops);
        ladder
    }

    pub fn with_tops(
        answers: impl Iterator<Item = (usize, f64)>,
        weights: &[f64],
        tops: &[f64],
    ) -> Self {
        let mut ladder = Self::sorted(answers, weights);
        ladder.cut(tops.to_vec());
        ladder
    }

    fn sorted(answers: impl Iterator<Item = (usize, f64)>, weights: &[f64]) -> Self {
        // Adding 0 makes a negative zero sort as the positive one.
        let known = answers.filter(|pair| !pair.1.is_nan());
        let mut ranked: Vec<_> = known.map(|(unit, value)| (value + 0.0, unit as u32)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut below = vec![0.0];
        for &(_, unit) in &ranked {
            below.push(below[below.len() - 1] + weights[unit as usize]);
        }
        let total = below[ranked.len()];
        below.iter_mut().for_each(|sum| *sum /= total);
        Self { ranked, below, starts: Vec::new(), tops: Vec::new() }
    }

    pub fn count(&self) -> usize {
        self.ranked.len()
    }

    pub fn value(&self, rank: usize) -> f64 {
        self.ranked[rank].0
    }

    pub fn unit(&self, rank: usize) -> u32 {
        self.ranked[rank].1
    }

    /// Of the values in an interval.
    pub fn ranks(&self, interval: Interval) -> Range<usize> {
        if interval.holds(self.value(0)) && interval.holds(self.value(self.count() - 1)) {
            return 0..self.count();
        }
        let start = self.ranked.partition_point(|pair| pair.0 < interval.low);
        start..start + self.ranked[start..].partition_point(|pair| pair.0 <= interval.high)
    }

    /// The rank of the value that is nearest.
    pub fn nearest(&self, value: f64) -> usize {
        let above = self.ranked.partition_point(|pair| pair.0 < value).min(self.count() - 1);
        above - usize::from(above > 0 && value - self.value(above - 1) < self.value(above) - value)
    }

    /// A rank's bin, and the proportion of that bin's weight below it.
    pub fn place(&self, rank: usize) -> (usize, f64) {
        let bin = self.starts.partition_point(|&start| start <= rank) - 1;
        let (low, high) = (self.below[self.starts[bin]], self.below[self.starts[bin + 1]]);
        (bin, ((self.below[rank] - low) / (high - low)).max(0.0))
    }

    /// The first and last bin of some ranks, or the two beside them if there are none.
    pub fn span(&self, ranks: &Range<usize>) -> [u8; 2] {
        let (first, last) = (ranks.start.min(self.count() - 1), ranks.end.saturating_sub(1));
        [first.min(last), first.max(last)].map(|rank| self.place(rank).0 as u8)
    }

    /// `ends` are ranks, in order, at which a bin must start.
    fn cuts(&self, nominal: bool, ends: &[usize]) -> Vec<f64> {
        let count = self.count();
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
                || ends.binary_search(&edges[value + 1]).is_ok()
                || is_heap(value)
                || is_heap(value + 1)
                || levels.iter().any(|&level| low < level && level <= high)
        };
        let mut last_values: Vec<usize> = (0..distinct).filter(ends_a_bin).collect();
        // Two bins get a logistic model, which knows only one value for each.
        if last_values.len() == 2 && distinct > 2 {
            last_values.push(distinct / 2);
            last_values.sort_unstable();
        }
        last_values.into_iter().map(|value| self.value(edges[value])).collect()
    }

    fn cut(&mut self, tops: Vec<f64>) {
        let end = |&top: &f64| self.ranked.partition_point(|pair| pair.0 <= top);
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

    pub fn has_one_value(&self, bin: usize) -> bool {
        self.value(self.starts[bin]) == self.tops[bin]
    }

    /// The rank at `position`, from 0 to 1, in the weight of a bin.
    pub fn rank(&self, bin: usize, position: f64) -> usize {
        let (start, end) = (self.starts[bin], self.starts[bin + 1]);
        if self.has_one_value(bin) {
            return start;
        }
        let target = self.below[start] + position * (self.below[end] - self.below[start]);
        start + self.below[start + 1..end].partition_point(|&sum| sum <= target)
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
        let ladder = Ladder::new(
            values.iter().copied().enumerate(),
            &uniform(2, 2000, 1.0, 5.0),
            false,
            &[],
        );
        let highest_inside = values.iter().copied().filter(|&v| v < 1.0).fold(0.0, f64::max);
        assert_eq!(ladder.tops[0], 0.0);
        assert_eq!(ladder.tops[ladder.tops.len() - 2..], [highest_inside, 1.0]);
    }

    #[test]
    fn many_values_beside_an_overwhelming_heap_are_not_one_bin() {
        for sign in [1.0, -1.0] {
            let values = (0..21).map(|value| sign * f64::from(value));
            let weights = [&[1e6], &[1.0; 20][..]].concat();
            assert_eq!(Ladder::new(values.enumerate(), &weights, false, &[]).tops.len(), 3);
        }
    }

    #[test]
    fn donors_come_in_proportion_to_their_weight() {
        let values: Vec<f64> = (0..100).map(f64::from).collect();
        let weights = uniform(1, 100, 1.0, 5.0);
        let ladder = Ladder::with_tops(values.into_iter().enumerate(), &weights, &[49.0, 99.0]);
        let mut counts = [0.0; 100];
        for step in 0..100_000 {
            counts[ladder.rank(1, (f64::from(step) + 0.5) / 1e5)] += 1e-5;
        }
        let total: f64 = weights[50..].iter().sum();
        assert!((50..100).all(|unit| (counts[unit] - weights[unit] / total).abs() < 2e-5));
    }
}
