//! The values that the rules allow in one cell of a row.

use super::cell::{Cell, Interval};
use super::logic::ROUNDING;
use super::system::System;

/// The allowed values, as disjoint intervals in rising order. A category's code is an interval of
/// one point.
#[derive(Clone, Debug, Default)]
pub struct Allowed(pub Vec<Interval>);

impl Allowed {
    /// Finds the allowed values of a cell, in a row where the earlier cells of its block are
    /// filled.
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

    /// As [`Self::find`], but keeps only whole numbers if the item is whole and any is allowed.
    pub fn find_values(&mut self, system: &System, cell: &Cell, row: &[f64]) {
        self.find(system, cell, row);
        let whole = |one: &Interval| {
            let rounding_error =
                |end: f64| if end.is_finite() { ROUNDING * end.abs() } else { 0.0 };
            let (low, high) =
                (one.low - rounding_error(one.low), one.high + rounding_error(one.high));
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

    /// The interval from the lowest allowed value to the highest; `None` if there is none.
    pub fn hull(&self) -> Option<Interval> {
        Some(Interval { low: self.0.first()?.low, high: self.0.last()?.high })
    }

    pub fn nearest_interval(&self, value: f64) -> Interval {
        let gap = |one: &Interval| (one.nearest(value) - value).abs();
        self.0.iter().copied().min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(Interval::ALL)
    }
}
