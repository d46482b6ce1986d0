//! The values that the rules allow for one draw, on the scale of the model's outcome.

use super::bins::Bins;
use super::observations::AllowedBins;
use crate::rules::{Allowed, Interval};
use std::ops::Range;

/// How a model's outcome gives an item's value, as `origin + scale * outcome`. The outcome may be a
/// share of a total, for example.
#[derive(Clone, Copy)]
pub struct Transform {
    pub origin: f64,
    pub scale: f64,
}

impl Transform {
    pub const IDENTITY: Self = Self { origin: 0.0, scale: 1.0 };

    pub fn outcome(&self, value: f64) -> f64 {
        (value - self.origin) / self.scale
    }
}

/// What keeps a difference or a ratio from giving a value unlike any that was reported.
#[derive(Clone, Copy)]
pub struct Censoring {
    pub limits: Interval,
    /// If many reported 0: the outcome that stands for it, and the smallest value above it.
    pub zero: Option<[f64; 2]>,
}

impl Censoring {
    fn apply(&self, outcome: f64, value: f64) -> f64 {
        let is_zero = self.zero.is_some_and(|[own, least]| outcome <= own || value < least);
        self.limits.nearest(if is_zero { 0.0 } else { value })
    }
}

pub struct Truncation {
    /// In the item's own units. There are none if the item is not asked.
    pub allowed: Allowed,
    /// Whether the item's values are whole numbers.
    pub whole: bool,
    pub transform: Transform,
    /// An outcome that is further from 0 than this is drawn only if no nearer one is allowed.
    pub largest_outcome: f64,
    pub censoring: Option<Censoring>,
}

impl Truncation {
    /// Whether there is nothing to draw, because one value is allowed or the item is not asked.
    fn is_settled(&self) -> bool {
        self.allowed.hull().is_none_or(|hull| hull.low == hull.high)
    }

    /// The one allowed value, or NaN if the item is not asked.
    pub fn settled_value(&self) -> f64 {
        self.allowed.hull().map_or(f64::NAN, |hull| hull.nearest(0.0))
    }

    fn outcomes(&self) -> impl Iterator<Item = Interval> + '_ {
        self.allowed.0.iter().map(|one| Interval {
            low: self.transform.outcome(one.low),
            high: self.transform.outcome(one.high),
        })
    }

    /// Sets `ranks` to the ranges of respondents whose outcomes may be drawn. It is left empty if
    /// none may, or if there is nothing to draw.
    pub fn find_ranks(&self, bins: &Bins, ranks: &mut Vec<Range<usize>>) {
        ranks.clear();
        if self.is_settled() {
            return;
        }
        for limit in [self.largest_outcome, f64::INFINITY] {
            let within =
                |one: Interval| Interval { low: one.low.max(-limit), high: one.high.min(limit) };
            let all = self.outcomes().map(|one| bins.ranks(within(one)));
            ranks.extend(all.filter(|range| !range.is_empty()));
            if !ranks.is_empty() {
                return;
            }
        }
    }

    /// A bit for each allowed bin, where each bin holds one value.
    pub fn levels(&self, bins: &Bins) -> u64 {
        levels_within(&bins.tops, self.outcomes())
    }

    /// The bins that a draw could have come from, given that it came from one. `ranks` is working
    /// space.
    pub fn allowed_bins(&self, bins: &Bins, ranks: &mut Vec<Range<usize>>) -> AllowedBins {
        self.find_ranks(bins, ranks);
        let range = bins.range_of(&(ranks[0].start..ranks[ranks.len() - 1].end));
        AllowedBins { range, levels: self.levels(bins) }
    }

    /// The allowed value that is nearest to what an outcome gives.
    pub(super) fn value(&self, outcome: f64) -> f64 {
        let value = self.transform.origin + self.transform.scale * outcome;
        let value = self.censoring.map_or(value, |own| own.apply(outcome, value));
        let value = if self.whole { value.round() } else { value };
        self.allowed.nearest_interval(value).nearest(value) + 0.0
    }

    /// The value of a draw for which no respondent's outcome may be taken.
    ///
    /// It is uniform in the allowed interval that is nearest to the median. If that interval is
    /// unbounded, it lies an exponential distance beyond the finite end, whose mean is the gap
    /// between the most extreme respondents.
    pub(super) fn value_without_donor(&self, bins: &Bins, uniform: f64) -> f64 {
        if self.is_settled() {
            return self.settled_value();
        }
        let count = bins.respondents();
        let median = bins.value(count / 2);
        let gap = |one: &Interval| (one.nearest(median) - median).abs();
        let nearest =
            self.outcomes().min_by(|a, b| gap(a).total_cmp(&gap(b))).expect("an interval");
        let few = (count - 1).min(3);
        let beyond = |first: usize| {
            -uniform.ln() * (bins.value(first + few) - bins.value(first)) / few.max(1) as f64
        };
        self.value(match [nearest.low, nearest.high].map(f64::is_finite) {
            [true, true] => nearest.low + uniform * (nearest.high - nearest.low),
            [true, false] => nearest.low + beyond(count - 1 - few),
            [false, _] => nearest.high - beyond(0),
        })
    }
}

/// A bit for each of the first 64 bins whose highest value lies in any of the intervals.
pub fn levels_within(tops: &[f64], intervals: impl Iterator<Item = Interval>) -> u64 {
    let bits_below = |bin: usize| if bin < 64 { (1 << bin) - 1 } else { !0u64 };
    intervals.fold(0, |levels, one| {
        let start = tops.partition_point(|&top| top < one.low);
        let end = tops.partition_point(|&top| top <= one.high);
        levels | bits_below(end) & !bits_below(start)
    })
}
