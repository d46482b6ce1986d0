//! The forms in which a joined item can be modelled, and the bounds that they are measured from.

use crate::chained::models::Transform;
use crate::rules::{Allowed, Interval};

/// What a model's outcome is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// The item's value.
    Value,
    /// Its share of the way from its lower bound to its upper.
    Share,
    /// Its distance from its one bound.
    Slack,
    /// That distance, or the value if it has no bound, over the row's *size*: the sum of the
    /// absolute values that are known in the item's equalities.
    Ratio,
    /// Its value over its equation's baseline.
    Relative,
    /// Its value less that baseline.
    Difference,
}

/// Which bounds all the recipients of an equation have.
#[derive(Clone, Copy)]
pub struct Bounded {
    pub below: bool,
    pub above: bool,
}

impl Bounded {
    /// Whether a row's allowed values have those bounds too.
    pub fn is_met_by(self, hull: &Interval) -> bool {
        (!self.below || hull.low.is_finite()) && (!self.above || hull.high.is_finite())
    }
}

impl Form {
    /// How an outcome gives a value, in a row whose allowed values reach over `hull`. For the last
    /// two forms, the row's `size` is its baseline.
    pub(super) fn transform(
        self,
        bounded: Bounded,
        hull: Interval,
        size: impl Fn() -> f64,
    ) -> Transform {
        if !bounded.is_met_by(&hull) {
            return Transform::IDENTITY;
        }
        let origin = match (bounded.below, bounded.above) {
            (true, _) => hull.low,
            (false, true) => hull.high,
            (false, false) => 0.0,
        };
        match self {
            Self::Value => Transform::IDENTITY,
            Self::Share => Transform { origin, scale: hull.high - hull.low },
            Self::Slack => Transform { origin, scale: 1.0 },
            Self::Ratio => Transform { origin, scale: size() },
            Self::Relative => Transform { origin: 0.0, scale: size() },
            Self::Difference => Transform { origin: size(), scale: 1.0 },
        }
    }
}

/// What the rules would have allowed each respondent, had its item and later cells been missing.
#[derive(Clone)]
pub struct RespondentBounds {
    /// From each one's lowest allowed value to its highest.
    pub hulls: Vec<Interval>,
    /// Each one's size, as [`Form::Ratio`] defines it, or else its baseline.
    pub sizes: Vec<f64>,
    /// For a categorical item, each one's allowed codes.
    pub codes: Option<Vec<Allowed>>,
    /// The variables that add up to a size.
    pub sized_by: Vec<usize>,
    /// A smaller size is raised to this.
    pub least_size: f64,
}

/// The sum of the absolute values of some `variables` of a row, but for those that are `later`.
pub fn size_of(variables: &[usize], row: &[f64], later: &[usize]) -> f64 {
    let known = variables.iter().filter(|at| !later.contains(at)).map(|&at| row[at].abs());
    known.filter(|size| size.is_finite()).sum()
}
