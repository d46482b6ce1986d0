//! Comparisons joined by "and" and "or". Every "not" has been moved into the comparisons.

use std::borrow::Cow;

/// The error that rounding can leave in a sum, as a proportion of its terms' sizes.
pub(super) const ROUNDING: f64 = 1e-14;
const LONG_SUM: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Relation {
    Equal,
    AtMost,
    Below,
}

/// A sum of variables and a constant, in relation to 0.
#[derive(Clone, Debug)]
pub struct Linear {
    pub terms: Vec<(usize, f64)>,
    pub constant: f64,
    pub relation: Relation,
}

impl Linear {
    pub fn coefficient(&self, variable: usize) -> f64 {
        self.terms.iter().find(|term| term.0 == variable).map_or(0.0, |term| term.1)
    }

    /// The sum, and the sum of its terms' sizes.
    pub(super) fn at(&self, row: &[f64]) -> (f64, f64) {
        let add = |(sum, size): (f64, f64), &(at, by): &(usize, f64)| {
            (sum + by * row[at], size + (by * row[at]).abs())
        };
        let (mut total, mut terms) = ((self.constant, self.constant.abs()), &self.terms[..]);
        if terms.len() > LONG_SUM {
            // Four running sums, so that none waits for another.
            let (mut parts, fours) = ([(0.0, 0.0); 4], terms.chunks_exact(4));
            terms = fours.remainder();
            fours.for_each(|four| parts = std::array::from_fn(|one| add(parts[one], &four[one])));
            total = parts.iter().fold(total, |a, b| (a.0 + b.0, a.1 + b.1));
        }
        terms.iter().fold(total, add)
    }

    /// Whether the relation holds in a row. It counts as holding if a value is missing.
    pub(super) fn holds(&self, row: &[f64], tolerance: f64) -> bool {
        let (sum, size) = self.at(row);
        let rounding = if size.is_finite() { ROUNDING * size } else { 0.0 };
        sum.is_nan()
            || match self.relation {
                Relation::Equal => sum.abs() <= tolerance + rounding,
                Relation::AtMost => sum <= tolerance + rounding,
                Relation::Below => sum < -rounding,
            }
    }
}

pub enum Test {
    Linear(Linear),
    /// `allowed` has an entry for each code.
    Among {
        variable: usize,
        allowed: Vec<bool>,
    },
}

pub struct Comparison {
    pub test: Test,
    /// Whether it is the "if" of a rule. The tolerance applies only to what a rule demands.
    pub is_condition: bool,
    /// For each term, any reported variable that multiplies its coefficient; empty if none has one.
    /// Those variables are terms too, with a coefficient of 0.
    pub factors: Vec<Option<usize>>,
}

impl Comparison {
    /// Its linear form, given the `value` of each variable in `factors`; `None` for a category's
    /// test.
    pub(super) fn linear(&self, value: impl Fn(usize) -> f64) -> Option<Cow<'_, Linear>> {
        let Test::Linear(linear) = &self.test else { return None };
        if self.factors.is_empty() {
            return Some(Cow::Borrowed(linear));
        }
        let mut terms: Vec<(usize, f64)> = Vec::new();
        for (&(at, by), factor) in linear.terms.iter().zip(&self.factors) {
            let by = by * factor.map_or(1.0, &value);
            match terms.iter_mut().find(|term| term.0 == at) {
                Some(term) => term.1 += by,
                None => terms.push((at, by)),
            }
        }
        terms.retain(|term| term.1 != 0.0);
        Some(Cow::Owned(Linear { terms, ..*linear }))
    }

    /// Its linear form, if it is a balance edit: an equality between several variables.
    pub(super) fn sum(&self) -> Option<&Linear> {
        let Test::Linear(linear) = &self.test else { return None };
        let is_sum = linear.relation == Relation::Equal && linear.terms.len() > 1;
        (is_sum && !self.is_condition && self.factors.is_empty()).then_some(linear)
    }

    pub(super) fn variables(&self) -> impl Iterator<Item = usize> + '_ {
        let (terms, single) = match &self.test {
            Test::Linear(linear) => (linear.terms.as_slice(), None),
            Test::Among { variable, .. } => (&[][..], Some(*variable)),
        };
        terms.iter().map(|term| term.0).chain(single)
    }
}

pub enum Logic {
    Comparison(usize),
    All(Vec<Logic>),
    Any(Vec<Logic>),
}

/// `None` while it depends on cells that have no value yet.
pub(super) type Truth = Option<bool>;

impl Logic {
    pub(super) fn truth(&self, of_comparison: &impl Fn(usize) -> Truth) -> Truth {
        let (parts, deciding) = match self {
            Self::Comparison(comparison) => return of_comparison(*comparison),
            Self::All(parts) => (parts, false),
            Self::Any(parts) => (parts, true),
        };
        let mut truth = Some(!deciding);
        for part in parts {
            match part.truth(of_comparison) {
                Some(own) if own == deciding => return Some(deciding),
                None => truth = None,
                Some(_) => {}
            }
        }
        truth
    }

    pub(super) fn add_comparisons(&self, comparisons: &mut Vec<usize>) {
        match self {
            Self::Comparison(comparison) => comparisons.push(*comparison),
            Self::All(parts) | Self::Any(parts) => {
                parts.iter().for_each(|part| part.add_comparisons(comparisons))
            }
        }
    }

    /// Adds the comparisons that can still change its truth.
    pub(super) fn add_open_comparisons(&self, truths: &[Truth], comparisons: &mut Vec<usize>) {
        if self.truth(&|comparison| truths[comparison]).is_none() {
            match self {
                Self::Comparison(comparison) => comparisons.push(*comparison),
                Self::All(parts) | Self::Any(parts) => {
                    parts.iter().for_each(|part| part.add_open_comparisons(truths, comparisons))
                }
            }
        }
    }
}
