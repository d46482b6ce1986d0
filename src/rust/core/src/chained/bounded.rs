//! Draws that the rules confine, and their scores.

use super::bins::Ladder;
use super::equation::{mask, Equation};
use super::file::Draws;
use super::links::Link;
use super::margin::Margin;
use super::model::{Model, Scores, Seen};
use super::stack::Stack;
use crate::rules::{Allowed, Interval, Plan, System};
use std::ops::Range;

/// The pick of a draw that no bin gave.
pub const NO_BIN: u32 = 255;
/// Below this chance, a model no longer says where in a far interval a value lies.
const REMOTE: f64 = 1e-12;

/// What the rules leave to a cell in one row.
pub struct Room {
    /// Empty if the item is not asked there.
    allowed: Allowed,
    whole: bool,
    /// The outcome's origin and scale.
    frame: [f64; 2],
    /// See `Equation::reach`.
    reach: f64,
    /// The column `SCALE`.
    pub scale: f64,
}

impl Room {
    /// For the item at a `place` of the system.
    pub fn new(
        system: &System,
        plan: &Plan,
        place: usize,
        equation: Option<&Equation>,
        row: &[f64],
    ) -> Self {
        let mut allowed = Allowed::default();
        if system.is_asked(place, row) {
            allowed.find_values(system, plan.cell(place).expect("a missing cell"), row);
            if allowed.0.is_empty() {
                // The row will be named as failing.
                allowed.0.push(Interval::ALL);
            }
        }
        let framed = equation.zip(allowed.hull()).filter(|(_, hull)| hull.low < hull.high);
        let measured =
            framed.map(|(equation, hull)| equation.measure(hull, row, plan.later(place)));
        let (frame, scale) = measured.unwrap_or(([0.0, 1.0], 0.0));
        let reach = framed.map_or(f64::INFINITY, |(equation, _)| equation.reach(frame[1]));
        Self { allowed, whole: system.variables[place].whole, frame, reach, scale }
    }

    fn is_settled(&self) -> bool {
        self.allowed.hull().is_none_or(|hull| hull.low == hull.high)
    }

    /// Its one value, or NaN if it is not asked.
    pub fn settled_value(&self) -> f64 {
        self.allowed.hull().map_or(f64::NAN, |hull| hull.nearest(0.0))
    }

    fn outcomes(&self) -> impl Iterator<Item = Interval> + '_ {
        let outcome = |value: f64| (value - self.frame[0]) / self.frame[1];
        self.allowed
            .0
            .iter()
            .map(move |one| Interval { low: outcome(one.low), high: outcome(one.high) })
    }

    /// The runs of respondents whose outcomes it allows: within its reach, if there are any.
    fn runs(&self, ladder: &Ladder, runs: &mut Vec<Range<usize>>) {
        runs.clear();
        for reach in [self.reach, f64::INFINITY] {
            let within =
                |one: Interval| Interval { low: one.low.max(-reach), high: one.high.min(reach) };
            let all = self.outcomes().map(|one| ladder.ranks(within(one)));
            runs.extend(all.filter(|run| !run.is_empty()));
            if !runs.is_empty() {
                return;
            }
        }
    }

    fn mask(&self, tops: &[f64]) -> u64 {
        mask(tops, &self.outcomes().collect::<Vec<_>>())
    }

    /// For a draw that the `model` made in this room, from a `bin`. `runs` is scratch.
    pub fn mark(
        &self,
        bin: u8,
        model: &Model,
        ladder: &Ladder,
        runs: &mut Vec<Range<usize>>,
    ) -> Mark {
        self.runs(ladder, runs);
        let window = ladder.span(&(runs[0].start..runs[runs.len() - 1].end));
        let mask = if model.is_cumulative() { 0 } else { self.mask(&ladder.tops) };
        Mark { bin, window, mask, scale: self.scale }
    }

    fn value(&self, outcome: f64) -> f64 {
        let value = self.frame[0] + self.frame[1] * outcome;
        let value = if self.whole { value.round() } else { value };
        self.allowed.nearest_interval(value).nearest(value) + 0.0
    }

    /// Where no reported outcome is allowed: evenly within the nearest interval, or beyond its one
    /// end as far as the last few respondents lie apart.
    fn unseen_outcome(&self, ladder: &Ladder, proportion: f64) -> f64 {
        let (count, middle) = (ladder.count(), ladder.value(ladder.count() / 2));
        let gap = |one: &Interval| (one.nearest(middle) - middle).abs();
        let nearest =
            self.outcomes().min_by(|a, b| gap(a).total_cmp(&gap(b))).expect("an interval");
        let few = (count - 1).min(3);
        let beyond = |first: usize| {
            -proportion.ln() * (ladder.value(first + few) - ladder.value(first)) / few.max(1) as f64
        };
        match [nearest.low, nearest.high].map(f64::is_finite) {
            [true, true] => nearest.low + proportion * (nearest.high - nearest.low),
            [true, false] => nearest.low + beyond(count - 1 - few),
            _ => nearest.high - beyond(0),
        }
    }
}

/// What a draw's score needs. The default is that of a draw which had no choice.
#[derive(Clone, Copy)]
pub struct Mark {
    bin: u8,
    /// The bins that it could have had: the first and last, and under the multinomial each.
    window: [u8; 2],
    mask: u64,
    pub scale: f64,
}

impl Default for Mark {
    fn default() -> Self {
        Self { bin: 0, window: [0; 2], mask: 1, scale: 0.0 }
    }
}

/// A cumulative model's distribution over the ranks of its respondents.
struct RankChances<'a> {
    link: Link,
    margin: &'a Margin,
    ladder: &'a Ladder,
}

impl RankChances<'_> {
    /// The chance that a row's draw lies below a rank.
    fn chance_below(&self, predictor: f64, rank: usize) -> f64 {
        if rank == 0 || rank == self.ladder.count() {
            return f64::from(u8::from(rank > 0));
        }
        let ((bin, position), cuts) = (self.ladder.place(rank), &self.margin.cuts);
        let below = |cut: f64| self.link.proportion_below(cut + predictor);
        match bin {
            0 => position * below(cuts[0]),
            _ if bin == cuts.len() => position + (1.0 - position) * below(cuts[bin - 1]),
            _ => below(self.margin.latent(bin, position)),
        }
    }

    /// The inverse of that.
    fn rank_at(&self, predictor: f64, chance: f64) -> usize {
        let (latent, cuts) = (self.link.quantile(chance) - predictor, &self.margin.cuts);
        let below = |cut: f64| self.link.proportion_below(cut + predictor);
        let (bin, position) = self.margin.place(latent);
        let position = position.unwrap_or_else(|| match bin {
            0 => chance / below(cuts[0]),
            _ => 1.0 - (1.0 - chance) / (1.0 - below(cuts[bin - 1])),
        });
        self.ladder.rank(bin, position)
    }

    fn rank_within(&self, predictor: f64, runs: &[Range<usize>], proportion: f64) -> usize {
        let ends = |run: &Range<usize>| {
            [run.start, run.end].map(|rank| self.chance_below(predictor, rank))
        };
        let (first, others) = (ends(&runs[0]), runs[1..].iter().map(ends).collect::<Vec<_>>());
        let all = || std::iter::once(&first).chain(&others);
        let total: f64 = all().map(|[low, high]| high - low).sum();
        let mut left = proportion * total;
        for (run, [low, high]) in runs.iter().zip(all()).filter(|_| total > REMOTE) {
            if left <= high - low {
                let chance = (low + left).clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON);
                return self.rank_at(predictor, chance).clamp(run.start, run.end - 1);
            }
            left -= high - low;
        }
        runs[0].start + (proportion * runs[0].len() as f64) as usize
    }
}

impl Model {
    /// A draw for each row of the stack, at the proportions that `noise` gives.
    pub(super) fn draw_within(
        &self,
        stack: &Stack,
        ladder: &Ladder,
        margin: &Margin,
        rooms: &[Room],
        mut noise: impl FnMut() -> f64,
    ) -> Draws {
        let (rows, mut runs) = (rooms.len(), Vec::new());
        let numbers = if self.is_cumulative() {
            self.predict(&self.parameters, stack)
        } else {
            self.bin_chances(
                stack,
                &rooms.iter().map(|room| room.mask(&self.tops)).collect::<Vec<_>>(),
            )
        };
        let ranked = RankChances { link: self.link, margin, ladder };
        let draw = |(row, room): (usize, &Room)| {
            let proportion = noise();
            if room.is_settled() {
                return (NO_BIN, room.settled_value());
            }
            room.runs(ladder, &mut runs);
            if runs.is_empty() {
                return (NO_BIN, room.value(room.unseen_outcome(ladder, proportion)));
            }
            let rank = if self.is_cumulative() {
                ranked.rank_within(numbers[row], &runs, proportion)
            } else {
                let mut left = proportion;
                let output = (0..self.outputs()).find(|output| {
                    left -= numbers[output * rows + row];
                    left < 0.0
                });
                output.map_or(runs[0].start, |output| ladder.rank(output + 1, 0.0))
            };
            (ladder.place(rank).0 as u32, room.value(ladder.value(rank)))
        };
        let (picks, values) = rooms.iter().enumerate().map(draw).unzip();
        Draws { picks, values }
    }

    pub(super) fn truncated_scores(&self, stack: &Stack, marks: &[Mark]) -> Scores {
        let spans = marks.iter().map(|mark| [mark.bin; 2]).collect();
        if !self.is_cumulative() {
            return self
                .scores(stack, &Seen { spans, masks: marks.iter().map(|one| one.mask).collect() });
        }
        let scores = |spans| self.scores(stack, &Seen { spans, masks: Vec::new() });
        if marks.iter().all(|mark| mark.window == [0, self.thresholds() as u8]) {
            return scores(spans);
        }
        scores(spans).minus(scores(marks.iter().map(|mark| mark.window).collect()))
    }
}
