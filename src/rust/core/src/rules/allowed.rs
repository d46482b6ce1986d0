//! The values that the rules leave to one cell of a row.

use super::block::Cell;
use super::elimination::Constraint;
use super::logic::{Linear, Relation, ROUNDING};
use super::System;

/// A strict bound is moved inwards by this proportion of its terms' sizes.
const STRICTLY: f64 = 100.0 * ROUNDING;

/// It holds both its ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    fn point(value: f64) -> Self {
        Self { low: value, high: value }
    }

    pub fn holds(&self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn nearest(&self, value: f64) -> f64 {
        value.max(self.low).min(self.high)
    }
}

/// A constraint, with the cell's own term apart.
pub(super) struct Bound {
    pub coefficient: f64,
    pub rest: Linear,
    give: f64,
}

impl Bound {
    pub fn on(variable: usize, constraint: Constraint) -> Self {
        let (coefficient, mut rest) = (constraint.coefficient(variable), constraint.linear);
        rest.terms.retain(|term| term.0 != variable);
        rest.terms.shrink_to_fit();
        Self { coefficient, rest, give: constraint.give }
    }
}

/// One way in which a block can pass, as it bears on a cell.
pub(super) struct Case {
    pub bounds: Vec<Bound>,
    /// The codes that the cell, and categories before it, may then have.
    pub codes: Vec<(usize, Vec<bool>)>,
}

impl Case {
    /// Its size in memory, as so many terms of a sum.
    pub fn terms(&self) -> usize {
        let bounds = self.bounds.iter().map(|one| 4 + one.rest.terms.len());
        4 + bounds.chain(self.codes.iter().map(|codes| 4 + codes.1.len() / 16)).sum::<usize>()
    }

    /// Also whether it is exact: bounds that cross within the tolerance leave one value.
    fn interval(&self, row: &[f64], tolerance: f64) -> Option<(Interval, bool)> {
        let (mut exact, mut loose, mut equal) = (Interval::ALL, Interval::ALL, None);
        let mut blur: f64 = 0.0;
        for Bound { coefficient, rest, give } in &self.bounds {
            if *coefficient == 0.0 {
                rest.holds(row, give * tolerance).then_some(())?;
                continue;
            }
            let (sum, size) = rest.at(row);
            let (size, inwards) = (size / coefficient.abs(), -coefficient.signum());
            let rounding = ROUNDING * size;
            let mut end =
                if (sum / coefficient).abs() <= rounding { 0.0 } else { -sum / coefficient };
            if rest.relation == Relation::Below {
                end += inwards * (STRICTLY * size + 1e-100);
            }
            let slack = rounding + give * tolerance / coefficient.abs();
            let is_equal = rest.relation == Relation::Equal;
            // A bound on a constant alone holds to the last digit.
            let slack = if rest.terms.is_empty() && *give == 0.0 { 0.0 } else { slack };
            if is_equal || inwards > 0.0 {
                (exact.low, loose.low) = (exact.low.max(end), loose.low.max(end - slack));
            }
            if is_equal || inwards < 0.0 {
                (exact.high, loose.high) = (exact.high.min(end), loose.high.min(end + slack));
            }
            if end == exact.low || end == exact.high {
                blur = blur.max(rounding);
            }
            equal = equal.or((is_equal && !end.is_nan()).then_some(end));
        }
        if exact.high - exact.low > 2.0 * blur {
            return Some((exact, true));
        }
        let value = loose.nearest(equal.unwrap_or(0.5 * (exact.low + exact.high)));
        let whole = value.round();
        let value = if (value - whole).abs() <= blur && loose.holds(whole) { whole } else { value };
        let is_exact = exact.low - exact.high <= 2.0 * blur;
        (loose.low <= loose.high).then_some((Interval::point(value), is_exact))
    }
}

/// Intervals that lie apart, in order. Each code of a category is one.
#[derive(Clone, Debug, Default)]
pub struct Allowed(pub Vec<Interval>);

impl Allowed {
    /// For a row in which the cell's block has values before it.
    pub fn find(&mut self, system: &System, cell: &Cell, row: &[f64]) {
        self.0.clear();
        let (levels, mut inexact) = (system.variables[cell.item].levels, None);
        for case in &cell.cases {
            let is_met = |(at, codes): &(usize, Vec<bool>)| {
                *at == cell.item || row[*at].is_nan() || codes[row[*at] as usize]
            };
            if !case.codes.iter().all(is_met) {
                continue;
            }
            match case.interval(row, system.tolerance) {
                Some(_) if levels > 0 => {
                    let own = case.codes.iter().find(|codes| codes.0 == cell.item);
                    let codes = (0..levels).filter(|&code| own.is_none_or(|own| own.1[code]));
                    self.0.extend(codes.map(|code| Interval::point(code as f64)));
                }
                Some((interval, true)) => self.0.push(interval),
                Some((interval, false)) => inexact = inexact.or(Some(interval)),
                None => {}
            }
        }
        if self.0.is_empty() {
            self.0.extend(inexact);
        }
        self.0.sort_unstable_by(|a, b| a.low.total_cmp(&b.low));
        self.0.dedup_by(|next, kept| {
            let overlaps = next.low <= kept.high;
            if overlaps {
                kept.high = kept.high.max(next.high);
            }
            overlaps
        });
    }

    /// The same, and only the whole numbers if the item's are whole and there are any.
    pub fn find_values(&mut self, system: &System, cell: &Cell, row: &[f64]) {
        self.find(system, cell, row);
        let whole = |one: &Interval| {
            let blur = |end: f64| if end.is_finite() { ROUNDING * end.abs() } else { 0.0 };
            let (low, high) = (one.low - blur(one.low), one.high + blur(one.high));
            Interval { low: low.ceil() + 0.0, high: high.floor() + 0.0 }
        };
        let has_any = |one: &Interval| one.low <= one.high;
        if system.variables[cell.item].whole && self.0.iter().any(|one| has_any(&whole(one))) {
            self.0.iter_mut().for_each(|one| *one = whole(one));
            self.0.retain(has_any);
        }
    }

    pub fn only_value(&self) -> Option<f64> {
        self.hull().filter(|hull| hull.low == hull.high).map(|hull| hull.low)
    }

    pub fn hull(&self) -> Option<Interval> {
        Some(Interval { low: self.0.first()?.low, high: self.0.last()?.high })
    }

    pub fn nearest_interval(&self, value: f64) -> Interval {
        let gap = |one: &Interval| (one.nearest(value) - value).abs();
        self.0.iter().copied().min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(Interval::ALL)
    }
}
