//! The bounds on one missing cell, as formulas in the row's other values.

use super::elimination::Constraint;
use super::logic::{Linear, Relation, ROUNDING};

/// A strict bound is moved inwards by this proportion of its terms' sizes.
const STRICTLY: f64 = 100.0 * ROUNDING;

/// A closed interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    pub(super) fn point(value: f64) -> Self {
        Self { low: value, high: value }
    }

    pub fn holds(&self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn nearest(&self, value: f64) -> f64 {
        value.max(self.low).min(self.high)
    }
}

/// The constraint that `coefficient` times the cell, plus `rest`, stands in a relation to 0.
pub(super) struct Bound {
    pub coefficient: f64,
    pub rest: Linear,
    /// How many times the rules' tolerance it may be missed by.
    tolerances: f64,
}

impl Bound {
    pub fn on(variable: usize, constraint: Constraint) -> Self {
        let (coefficient, mut rest) = (constraint.coefficient(variable), constraint.linear);
        rest.terms.retain(|term| term.0 != variable);
        rest.terms.shrink_to_fit();
        Self { coefficient, rest, tolerances: constraint.tolerances }
    }
}

/// What one case of a block (see `cases.rs`) demands of one of its cells.
pub(super) struct CellCase {
    pub bounds: Vec<Bound>,
    /// The codes that the cell, and the categorical variables known before it, may have in this
    /// case.
    pub codes: Vec<(usize, Vec<bool>)>,
}

impl CellCase {
    /// Its size in memory, counted in terms of linear sums.
    pub fn terms(&self) -> usize {
        let bounds = self.bounds.iter().map(|one| 4 + one.rest.terms.len());
        4 + bounds.chain(self.codes.iter().map(|codes| 4 + codes.1.len() / 16)).sum::<usize>()
    }

    /// The interval that the bounds allow in a row, and whether it meets them exactly. Bounds that
    /// cross by less than the tolerance allow one value, inexactly.
    pub fn interval(&self, row: &[f64], tolerance: f64) -> Option<(Interval, bool)> {
        let (mut exact, mut loose, mut equal) = (Interval::ALL, Interval::ALL, None);
        let mut rounding_error: f64 = 0.0;
        for Bound { coefficient, rest, tolerances } in &self.bounds {
            if *coefficient == 0.0 {
                rest.holds(row, tolerances * tolerance).then_some(())?;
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
            let slack = rounding + tolerances * tolerance / coefficient.abs();
            let is_equal = rest.relation == Relation::Equal;
            // A bound on a constant alone holds to the last digit.
            let slack = if rest.terms.is_empty() && *tolerances == 0.0 { 0.0 } else { slack };
            if is_equal || inwards > 0.0 {
                (exact.low, loose.low) = (exact.low.max(end), loose.low.max(end - slack));
            }
            if is_equal || inwards < 0.0 {
                (exact.high, loose.high) = (exact.high.min(end), loose.high.min(end + slack));
            }
            if end == exact.low || end == exact.high {
                rounding_error = rounding_error.max(rounding);
            }
            equal = equal.or((is_equal && !end.is_nan()).then_some(end));
        }
        if exact.high - exact.low > 2.0 * rounding_error {
            return Some((exact, true));
        }
        let value = loose.nearest(equal.unwrap_or(0.5 * (exact.low + exact.high)));
        let whole = value.round();
        let value = if (value - whole).abs() <= rounding_error && loose.holds(whole) {
            whole
        } else {
            value
        };
        let is_exact = exact.low - exact.high <= 2.0 * rounding_error;
        (loose.low <= loose.high).then_some((Interval::point(value), is_exact))
    }
}

/// A missing cell of a block, with its bounds in each case.
pub struct Cell {
    pub item: usize,
    pub(super) cases: Vec<CellCase>,
}

impl Cell {
    /// Whether an equality determines its value in every row.
    pub fn follows(&self) -> bool {
        let is_fixing =
            |one: &Bound| one.coefficient != 0.0 && one.rest.relation == Relation::Equal;
        matches!(&self.cases[..], [case] if case.bounds.iter().any(is_fixing))
    }

    /// Whether it has a lower bound, and an upper one, in every row.
    pub fn bounded(&self) -> [bool; 2] {
        let has =
            |case: &CellCase, sign: f64| case.bounds.iter().any(|one| one.coefficient * sign > 0.0);
        [-1.0, 1.0].map(|sign| self.cases.iter().all(|case| has(case, sign)))
    }
}
