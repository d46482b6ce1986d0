//! What a location-scale model has beyond a cumulative link model, and where its parameters lie.

use super::bins::Spacing;
use super::scores::LinearPredictor;
use std::ops::Range;

/// A model's columns come in four runs: the spread's, those chosen for the lowest value, the main
/// effects, and those chosen for the location. The main effects serve both their neighbours.
#[derive(Clone, Debug, PartialEq)]
pub struct Flexibility {
    pub spacing: Spacing,
    /// How many columns the logarithm of the spread has.
    pub spread: usize,
    /// If the lowest value has a logistic model of its own, how many columns were chosen for that.
    pub lowest: Option<usize>,
    pub main_effects: usize,
    /// Whether the noise has a skew and a tail of its own.
    pub shaped: bool,
}

/// The linear predictors that a model can choose columns for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Location,
    Spread,
    /// Whether an amount is at its lowest value, such as 0.
    Lowest,
}

/// The positions of a model's parameters, in their order.
pub struct Layout {
    pub thresholds: usize,
    pub lowest_intercept: Option<usize>,
    pub noise: Range<usize>,
    pub spread: LinearPredictor,
    /// It has no columns unless there is a `lowest_intercept`.
    pub lowest: LinearPredictor,
    pub location: LinearPredictor,
}

impl Flexibility {
    /// For a model with so many bins, and a model matrix of this `width`.
    pub(super) fn layout(&self, bins: usize, width: usize) -> Layout {
        // The intercept takes the place of one threshold.
        let thresholds = bins - 1 - usize::from(self.lowest.is_some());
        let noise = bins - 1..bins - 1 + 2 * usize::from(self.shaped);
        let first_main = self.spread + self.lowest.unwrap_or(0);
        let spread = LinearPredictor { columns: 0..self.spread, first_parameter: noise.end };
        let lowest = LinearPredictor {
            columns: self.spread
                ..self.lowest.map_or(first_main, |_| first_main + self.main_effects),
            first_parameter: spread.parameters().end,
        };
        let location = LinearPredictor {
            columns: first_main..width,
            first_parameter: lowest.parameters().end,
        };
        let lowest_intercept = self.lowest.map(|_| thresholds);
        Layout { thresholds, lowest_intercept, noise, spread, lowest, location }
    }
}

impl Layout {
    pub fn predictor(&self, part: Part) -> &LinearPredictor {
        match part {
            Part::Location => &self.location,
            Part::Spread => &self.spread,
            Part::Lowest => &self.lowest,
        }
    }
}
