//! An item's respondents, sorted by value and cut into bins. A model gives the probability of each
//! bin, and a draw is the value of a respondent in the bin that was drawn.

use super::links::{Link, Probit};
use super::observations::BinRange;
use crate::rules::Interval;

use std::ops::Range;

/// An item with up to this many distinct values has a bin for each.
pub const FEW_VALUES: usize = 12;
/// A value that holds more than this proportion of the weight has a bin of its own.
pub const HEAP: f64 = 0.05;
/// Other cuts lie at the weighted quantiles for the normal scores `-STEPS * SPACING` to `STEPS *
/// SPACING`.
const STEPS: i32 = 12;
const SPACING: f64 = 0.3;
/// Keeps rounding in the sums of weights from deciding a cut.
const ROUNDING: f64 = 1e-10;

/// If the brackets have more distinct ends than this, no cuts are made at those ends.
const MOST_ENDS: usize = 100;

/// How a model's latent scale runs between two thresholds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spacing {
    /// The model does not say. It sees only which bin a respondent is in.
    WholeBins,
    /// It is linear in the normal score of the weighted rank.
    NormalScores,
    /// It is linear in the value, so far as ties allow. Ranks are too rough a guide where the noise
    /// is far narrower than a bin.
    Values,
}

/// Under [`Spacing::Values`], a stretch that is spaced by weight holds so many times the weight of
/// its bin's commonest value, which then keeps about its own probability.
const STRETCH: f64 = 4.0;

/// A respondent's *rank* is its position, from 0, in the order of the values.
pub struct Bins {
    /// Each respondent's value and unit, in order.
    ranked: Vec<(f64, u32)>,
    /// The proportion of the weight below each respondent, and then 1. Within a bin between two
    /// thresholds, a `spacing` stretches these to the latent scale.
    below: Vec<f64>,
    spacing: Spacing,
    /// The first rank of each bin, and then the number of respondents.
    starts: Vec<usize>,
    /// The highest value of each bin.
    pub tops: Vec<f64>,
}

impl Bins {
    /// Chooses the cuts. `reported` gives each respondent's unit and value. No bin reaches across
    /// an end of one of the `brackets`, the intervals that some units gave in place of a value.
    /// With `above_heap`, the values above a heap at the lowest one are cut as if they were all.
    pub fn new(
        reported: impl Iterator<Item = (usize, f64)>,
        weights: &[f64],
        nominal: bool,
        brackets: &[Interval],
        above_heap: bool,
    ) -> Self {
        let mut bins = Self::sorted(reported, weights);
        let ranks = brackets.iter().map(|bracket| bins.ranks(*bracket));
        let mut ends: Vec<usize> = ranks.flat_map(|ranks| [ranks.start, ranks.end]).collect();
        ends.sort_unstable();
        ends.dedup();
        let tops = bins.cuts(nominal, above_heap, if ends.len() > MOST_ENDS { &[] } else { &ends });
        bins.cut(tops);
        bins
    }

    /// With cuts that were chosen before.
    pub fn with_tops(
        reported: impl Iterator<Item = (usize, f64)>,
        weights: &[f64],
        tops: &[f64],
    ) -> Self {
        let mut bins = Self::sorted(reported, weights);
        bins.cut(tops.to_vec());
        bins
    }

    fn sorted(reported: impl Iterator<Item = (usize, f64)>, weights: &[f64]) -> Self {
        // Adding 0 makes a negative zero sort as the positive one.
        let known = reported.filter(|pair| !pair.1.is_nan());
        let mut ranked: Vec<_> = known.map(|(unit, value)| (value + 0.0, unit as u32)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut below = vec![0.0];
        for &(_, unit) in &ranked {
            below.push(below[below.len() - 1] + weights[unit as usize]);
        }
        let total = below[ranked.len()];
        below.iter_mut().for_each(|sum| *sum /= total);
        Self { ranked, below, spacing: Spacing::WholeBins, starts: Vec::new(), tops: Vec::new() }
    }

    /// The number of bins.
    pub fn count(&self) -> usize {
        self.tops.len()
    }

    /// The number of respondents.
    pub fn respondents(&self) -> usize {
        self.ranked.len()
    }

    pub fn value(&self, rank: usize) -> f64 {
        self.ranked[rank].0
    }

    pub fn unit(&self, rank: usize) -> u32 {
        self.ranked[rank].1
    }

    /// The ranks of the values that lie in an interval.
    pub fn ranks(&self, interval: Interval) -> Range<usize> {
        if interval.holds(self.value(0)) && interval.holds(self.value(self.respondents() - 1)) {
            return 0..self.respondents();
        }
        let start = self.ranked.partition_point(|pair| pair.0 < interval.low);
        start..start + self.ranked[start..].partition_point(|pair| pair.0 <= interval.high)
    }

    /// The rank of the value that is nearest.
    pub fn nearest(&self, value: f64) -> usize {
        let above = self.ranked.partition_point(|pair| pair.0 < value).min(self.respondents() - 1);
        above - usize::from(above > 0 && value - self.value(above - 1) < self.value(above) - value)
    }

    /// A rank's bin, and the proportion of that bin's weight that lies below the rank.
    pub fn locate(&self, rank: usize) -> (usize, f64) {
        let bin = self.starts.partition_point(|&start| start <= rank) - 1;
        let (low, high) = (self.below[self.starts[bin]], self.below[self.starts[bin + 1]]);
        (bin, ((self.below[rank] - low) / (high - low)).max(0.0))
    }

    /// The bins that some ranks lie in. If there are no ranks, the bins on either side of the gap.
    pub fn range_of(&self, ranks: &Range<usize>) -> BinRange {
        let (first, last) = (ranks.start.min(self.respondents() - 1), ranks.end.saturating_sub(1));
        let [from, to] = [first.min(last), first.max(last)].map(|rank| self.locate(rank));
        let range = BinRange::whole(from.0 as u8, to.0 as u8);
        if self.spacing == Spacing::WholeBins || ranks.is_empty() {
            return range;
        }
        let is_at_top = ranks.end == self.starts[to.0 + 1];
        range.narrowed([from.1, if is_at_top { 1.0 } else { self.locate(ranks.end).1 }])
    }

    /// Where a respondent with this value lies, together with those tied with it.
    pub fn range_of_value(&self, value: f64) -> BinRange {
        self.range_of(&self.ranks(Interval { low: value, high: value }))
    }

    /// Where a draw lies that came from a `bin`. Its `outcome` may have been rounded since.
    pub fn range_of_draw(&self, bin: u8, outcome: f64) -> BinRange {
        if self.spacing == Spacing::WholeBins {
            return BinRange::single(bin);
        }
        let ends = &self.starts[usize::from(bin)..];
        self.range_of_value(self.value(self.nearest(outcome).clamp(ends[0], ends[1] - 1)))
    }

    /// With the positions within the bins that a model of this `spacing` takes. It must have none
    /// yet.
    pub fn spaced(mut self, spacing: Spacing) -> Self {
        self.spacing = spacing;
        // A model may set a heap at the lowest value apart, and the rest is then like a whole.
        let floor = if self.has_lowest_heap() { self.below[self.starts[1]] } else { 0.0 };
        for bin in 1..self.count().saturating_sub(1) {
            let ranks = self.starts[bin]..self.starts[bin + 1];
            let scale: Vec<f64> = match spacing {
                Spacing::WholeBins => return self,
                Spacing::NormalScores => {
                    let score = |below: &f64| {
                        Probit.quantile(((below - floor) / (1.0 - floor)).clamp(1e-9, 1.0 - 1e-9))
                    };
                    self.below[ranks.start..=ranks.end].iter().map(score).collect()
                }
                Spacing::Values => self.edges_by_value(&ranks),
            };
            let (low, high) = (self.below[ranks.start], self.below[ranks.end]);
            let factor = (high - low) / (scale[ranks.len()] - scale[0]);
            for rank in ranks.clone().skip(1).filter(|_| factor.is_finite()) {
                self.below[rank] =
                    (low + (scale[rank - ranks.start] - scale[0]) * factor).min(high);
            }
        }
        self
    }

    /// For each of a bin's ranks and the next, about the value halfway down to the rank before it.
    fn edges_by_value(&self, ranks: &Range<usize>) -> Vec<f64> {
        let is_edge = |&rank: &usize| self.value(rank - 1) != self.value(rank);
        let edges: Vec<usize> = (ranks.start..=ranks.end).filter(is_edge).collect();
        let weight = |from: usize, to: usize| self.below[to] - self.below[from];
        let least =
            STRETCH * edges.windows(2).map(|own| weight(own[0], own[1])).fold(0.0, f64::max);
        let halfway = |rank: usize| 0.5 * self.value(rank - 1) + 0.5 * self.value(rank);
        let (mut from, mut values) = (ranks.start, vec![halfway(ranks.start)]);
        for &to in &edges[1..] {
            if to == ranks.end || weight(from, to).min(weight(to, ranks.end)) >= least {
                let slope = (halfway(to) - halfway(from)) / weight(from, to);
                values
                    .extend((from + 1..=to).map(|rank| halfway(from) + slope * weight(from, rank)));
                from = to;
            }
        }
        values
    }

    /// Whether the lowest bin is one value that many respondents hold.
    pub fn has_lowest_heap(&self) -> bool {
        self.has_one_value(0) && self.below[self.starts[1]] > HEAP
    }

    /// The highest value of each bin. `ends` are ranks, in order, at which a bin must start.
    fn cuts(&self, nominal: bool, above_heap: bool, ends: &[usize]) -> Vec<f64> {
        let count = self.respondents();
        let is_edge =
            |&rank: &usize| rank == 0 || rank == count || self.value(rank - 1) != self.value(rank);
        let edges: Vec<usize> = (0..=count).filter(is_edge).collect();
        let distinct = edges.len() - 1;
        let span = |value: usize| (self.below[edges[value]], self.below[edges[value + 1]]);
        let is_heap = |value: usize| span(value).1 - span(value).0 > HEAP + ROUNDING;
        let floor = if above_heap && is_heap(0) { span(0).1 } else { 0.0 };
        let levels: Vec<f64> = (-STEPS..=STEPS)
            .map(|step| {
                floor + (1.0 - floor) * Probit.distribution(f64::from(step) * SPACING) - ROUNDING
            })
            .collect();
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
        // Two bins would get a logistic model, which draws only one value from each. So make three.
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
            .map(|ends| Probit.quantile(0.5 * (ends[0] + ends[1])))
            .collect()
    }

    pub fn has_one_value(&self, bin: usize) -> bool {
        self.value(self.starts[bin]) == self.tops[bin]
    }

    /// The rank below which lies the proportion `position` of a bin's weight.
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
        let bins = Bins::new(
            values.iter().copied().enumerate(),
            &uniform(2, 2000, 1.0, 5.0),
            false,
            &[],
            false,
        );
        let highest_inside = values.iter().copied().filter(|&v| v < 1.0).fold(0.0, f64::max);
        assert_eq!(bins.tops[0], 0.0);
        assert_eq!(bins.tops[bins.tops.len() - 2..], [highest_inside, 1.0]);
    }

    #[test]
    fn many_values_beside_an_overwhelming_heap_are_not_one_bin() {
        for sign in [1.0, -1.0] {
            let values = (0..21).map(|value| sign * f64::from(value));
            let weights = [&[1e6], &[1.0; 20][..]].concat();
            assert_eq!(Bins::new(values.enumerate(), &weights, false, &[], false).tops.len(), 3);
        }
    }

    #[test]
    fn donors_come_in_proportion_to_their_weight() {
        let values: Vec<f64> = (0..100).map(f64::from).collect();
        let weights = uniform(1, 100, 1.0, 5.0);
        let bins = Bins::with_tops(values.into_iter().enumerate(), &weights, &[49.0, 99.0]);
        let mut counts = [0.0; 100];
        for step in 0..100_000 {
            counts[bins.rank(1, (f64::from(step) + 0.5) / 1e5)] += 1e-5;
        }
        let total: f64 = weights[50..].iter().sum();
        assert!((50..100).all(|unit| (counts[unit] - weights[unit] / total).abs() < 2e-5));
    }
}
