//! The ways in which a fitted model can grow. Each gives a larger model, with parameters to start
//! from.

use super::bins::{Bins, Spacing, HEAP};
use super::catalogue::family_named;
use super::flexibility::{Flexibility, Layout, Part};
use super::links::{Link, LINKS};
use super::model::Model;
use super::scores::LinearPredictor;
use crate::chained::problem::Column;
use std::f64::consts::PI;
use std::ops::Range;

/// A shape for the noise, or a second model for the lowest value, needs at least so many bins.
const BINS_FOR_SHAPE: usize = 7;
/// If a common bin is wider than so many standard deviations of the noise, all are spaced by value.
const WIDE_BIN: f64 = 1.5;

impl Model {
    pub fn spacing(&self) -> Spacing {
        self.family.flexibility().map_or(Spacing::WholeBins, |own| own.spacing)
    }

    fn layout(&self) -> Option<Layout> {
        Some(self.family.flexibility()?.layout(self.tops.len(), self.width()))
    }

    /// `None` if its family has no flexible form.
    fn with_flexibility(&self, flexibility: Flexibility) -> Option<Self> {
        let family = family_named(self.family.name(), self.tops.len(), Some(flexibility))?;
        Some(Self { family, ..self.clone() })
    }

    /// The same cumulative link model as a location-scale model, which sees within the bins.
    pub fn made_flexible(&self) -> Option<Self> {
        let (spacing, main_effects) = (Spacing::NormalScores, self.columns.len());
        self.with_flexibility(Flexibility {
            spacing,
            spread: 0,
            lowest: None,
            main_effects,
            shaped: false,
        })
    }

    /// With its bins spaced by value, if some are wider than its noise and are not yet.
    pub fn spaced_by_value(&self, bins: &Bins) -> Option<Self> {
        let own = self.family.flexibility().filter(|own| own.spacing != Spacing::Values)?;
        let (thresholds, below) =
            (&self.parameters[..self.layout()?.thresholds], bins.cumulative());
        let shares =
            below[below.len() - 1 - thresholds.len()..].windows(2).map(|own| own[1] - own[0]);
        let inner = thresholds.windows(2).zip(shares).zip(bins.count() - thresholds.len()..);
        let common = inner.filter(|&((_, share), bin)| share > HEAP && !bins.has_one_value(bin));
        let width = common.map(|((own, _), _)| own[1] - own[0]).fold(0.0, f64::max);
        let noise = self.family.relative_scale() * PI / 3f64.sqrt();
        (width > WIDE_BIN * noise).then(|| {
            self.with_flexibility(Flexibility { spacing: Spacing::Values, ..own.clone() })
        })?
    }

    /// With a logistic model for a heap at the lowest value. It must have chosen no columns yet.
    pub fn with_lowest_apart(&self, bins: &Bins) -> Option<Self> {
        let own = self
            .family
            .flexibility()
            .filter(|_| bins.has_lowest_heap() && bins.count() >= BINS_FOR_SHAPE)?;
        let mut model = self.with_flexibility(Flexibility { lowest: Some(0), ..own.clone() })?;
        model.parameters = model.family.start(bins, model.width());
        Some(model)
    }

    /// With a skew and a tail for its noise, if it has none yet and its bins can show them.
    pub fn with_shaped_noise(&self) -> Option<Self> {
        let (own, layout) = (self.family.flexibility().filter(|own| !own.shaped)?, self.layout()?);
        let mut model = self.with_flexibility(Flexibility { shaped: true, ..own.clone() })?;
        model.parameters.splice(layout.noise, [0.0; 2]);
        (layout.thresholds + 1 >= BINS_FOR_SHAPE).then_some(model)
    }

    /// A location-scale model with each of the other links, and about the same distribution.
    pub fn with_other_links(&self) -> Vec<Self> {
        let (Some(own), Some(layout)) = (self.family.flexibility(), self.layout()) else {
            return Vec::new();
        };
        let with_link = |link: &&dyn Link| {
            let family = family_named(link.name(), self.tops.len(), Some(own.clone()))?;
            let factor = family.relative_scale() / self.family.relative_scale();
            let mut model = Self { family, ..self.clone() };
            let on_latent_scale = (0..layout.thresholds).chain(layout.location.parameters());
            on_latent_scale.for_each(|j| model.parameters[j] *= factor);
            (link.name() != self.family.name()).then_some(model)
        };
        LINKS.iter().filter_map(with_link).collect()
    }

    /// Where a part's linear predictors stand among the family's, and so among its scores. There
    /// are none if the model cannot have that part.
    pub fn positions_of(&self, part: Part) -> Range<usize> {
        let count = self.family.linear_predictors(self.width()).len();
        match (self.family.flexibility(), part) {
            (None, Part::Location) => 0..count,
            (None, Part::Spread | Part::Lowest) => 0..0,
            (Some(_), Part::Spread) => 0..1,
            (Some(_), Part::Location) => 1..2,
            (Some(_), Part::Lowest) => 2..count,
        }
    }

    pub fn predictors_of(&self, part: Part) -> Vec<LinearPredictor> {
        self.family.linear_predictors(self.width())[self.positions_of(part)].to_vec()
    }

    /// The coefficients of the logarithm of its spread.
    pub fn spread_slopes(&self) -> &[f64] {
        &self.parameters[self.layout().map_or(0..0, |own| own.spread.parameters())]
    }

    /// With more columns in one of its parts, whose coefficients are 0.
    pub fn with_chosen(&self, part: Part, added: &[Column]) -> Self {
        let Some((own, layout)) =
            self.family.flexibility().zip(self.layout()).filter(|_| part != Part::Location)
        else {
            return self.clone().with_columns(added);
        };
        let mut flexibility = own.clone();
        *match part {
            Part::Lowest => flexibility.lowest.as_mut().expect("a lowest value that is set apart"),
            Part::Spread | Part::Location => &mut flexibility.spread,
        } += added.len();
        let mut model = self.with_flexibility(flexibility).expect("a flexible family");
        let LinearPredictor { columns, first_parameter } = layout.predictor(part);
        model.columns.splice(columns.start..columns.start, added.iter().copied());
        model.parameters.splice(*first_parameter..*first_parameter, added.iter().map(|_| 0.0));
        model
    }
}
