//! Measuring an equation's rows in its [`Form`].

use super::common::Common;
use super::equation::{Equation, ScaleColumn, Transformed};
use super::form::{size_of, Form, RespondentBounds};
use crate::chained::data::scaling;
use crate::chained::models::Transform;
use crate::chained::problem::{Column, Problem};
use crate::rules::Interval;

/// A small unit's ratio, given to a large one, could dwarf the whole file. So a ratio may give only
/// so many times the largest reported amount, or more in step with a size beyond all reported ones.
const MOST_OVER_LARGEST: f64 = 2.0;

impl ScaleColumn {
    fn new(values: &[f64]) -> Self {
        let [centre, inverse_scale] = scaling(values, &vec![1.0; values.len()]);
        let (low, high) = crate::shift::range(values.iter().copied());
        let column =
            Self { centre, inverse_scale, range: Interval { low, high }, entries: Vec::new() };
        Self { entries: values.iter().map(|&value| column.entry(value)).collect(), ..column }
    }

    fn entry(&self, value: f64) -> f64 {
        (self.range.nearest(value) - self.centre) * self.inverse_scale
    }
}

impl Equation {
    fn known_bounds(&self) -> &RespondentBounds {
        self.bounds.as_ref().expect("a form other than the value needs the respondents' bounds")
    }

    /// The forms other than the value that its rules suggest.
    pub fn other_forms(&self, problem: &Problem) -> Vec<Form> {
        let Some(bounds) = self.bounds.as_ref().filter(|own| own.codes.is_none()) else {
            return Vec::new();
        };
        if self.bounded_respondents().len() * 2 <= bounds.hulls.len() {
            return Vec::new();
        }
        // A yes or no that is coded as a number must keep its two values.
        let item = &problem.items[self.item];
        if !item.has_three_values() {
            return Vec::new();
        }
        let varies = |end: fn(&Interval) -> f64| {
            bounds.hulls.iter().any(|hull| end(hull) != end(&bounds.hulls[0]))
        };
        let a_bound_varies = self.bounded.below && varies(|hull| hull.low)
            || self.bounded.above && varies(|hull| hull.high);
        let forms = if self.bounded.below && self.bounded.above {
            vec![(Form::Share, a_bound_varies)]
        } else {
            vec![(Form::Slack, a_bound_varies), (Form::Ratio, bounds.least_size > 0.0)]
        };
        forms.into_iter().filter(|form| form.1).map(|form| form.0).collect()
    }

    /// How often one respondent's value would break the bounds of another.
    pub fn share_out_of_bounds(&self, problem: &Problem) -> f64 {
        let (sorted, hulls) = (self.bins(problem, &[f64::INFINITY]), &self.known_bounds().hulls);
        let within: usize = hulls.iter().map(|hull| sorted.ranks(*hull).len()).sum();
        1.0 - within as f64 / (hulls.len() * sorted.respondents()) as f64
    }

    /// The respondents that have the bounds which its recipients have.
    pub fn bounded_respondents(&self) -> Vec<usize> {
        let all = self.respondents.iter().zip(&self.known_bounds().hulls);
        all.filter(|pair| self.bounded.is_met_by(pair.1)).map(|pair| *pair.0).collect()
    }

    /// The equation of a number with only some of its respondents. Its form must not be set yet.
    pub fn restricted_to(&self, units: &[usize]) -> Self {
        let all = self.known_bounds();
        let kept = self.positions(units).into_iter().map(|at| (all.hulls[at], all.sizes[at]));
        let (hulls, sizes) = kept.unzip();
        let bounds = Some(RespondentBounds { hulls, sizes, ..all.clone() });
        Self { respondents: units.to_vec(), bounds, ..self.clone() }
    }

    /// Measures the respondents in a form, and adds [`Column::Scale`] if that form has one.
    pub fn set_form(&mut self, problem: &Problem, form: Form) {
        if form == Form::Value {
            if let Some(common) = self.sums_of_value() {
                let excess =
                    |&unit: &usize| common.excess(&common.summary.row(unit), common.later(unit));
                self.add_scale_column(&self.respondents.iter().map(excess).collect::<Vec<_>>());
            }
            return;
        }
        *self = Self { form, ..self.restricted_to(&self.bounded_respondents()) };
        let (bounds, values) = (self.known_bounds(), problem.items[self.item].values);
        let measure = |(at, &unit): (usize, &usize)| {
            let hull = bounds.hulls[at];
            let transform =
                form.transform(self.bounded, hull, || bounds.sizes[at].max(bounds.least_size));
            let outcome = transform.outcome(hull.nearest(values[unit]));
            // Many shares can be exactly 0 or 1, and rounding errors must not part them.
            let is_at_end = form == Form::Share && (outcome - outcome.round()).abs() < 1e-9;
            (if is_at_end { outcome.round() } else { outcome }, transform.scale)
        };
        let (outcomes, scales): (Vec<f64>, Vec<f64>) =
            self.respondents.iter().enumerate().map(measure).unzip();
        let amounts = outcomes.iter().zip(&scales).map(|(outcome, scale)| outcome.abs() * scale);
        self.transformed = Some(Transformed {
            largest_amount: amounts.fold(0.0, f64::max),
            largest_scale: scales.iter().copied().fold(0.0, f64::max),
            outcomes,
        });
        if form != Form::Slack {
            self.add_scale_column(&scales.into_iter().map(f64::ln).collect::<Vec<_>>());
        }
    }

    fn add_scale_column(&mut self, values: &[f64]) {
        self.scale_column = Some(ScaleColumn::new(values));
        self.required.insert(0, Column::Scale);
    }

    /// Its common part, if it models the value of an item that is in a sum.
    fn sums_of_value(&self) -> Option<&Common> {
        self.common().filter(|common| self.form == Form::Value && common.is_summed())
    }

    /// How an outcome gives a value, in a row whose allowed values reach over `hull`.
    pub(super) fn transform(&self, hull: Interval, row: &[f64], later: &[usize]) -> Transform {
        self.form.transform(self.bounded, hull, || {
            let bounds = self.known_bounds();
            size_of(&bounds.sized_by, row, later).max(bounds.least_size)
        })
    }

    /// A row's entry in [`Column::Scale`], or 0 if there is no such column.
    pub(super) fn scale_entry(&self, transform: Transform, row: &[f64], later: &[usize]) -> f64 {
        self.scale_column.as_ref().map_or(0.0, |column| {
            column.entry(match self.sums_of_value() {
                Some(common) => common.excess(row, later),
                None => transform.scale.ln(),
            })
        })
    }

    /// How far from 0 the outcome of a row may lie. Only a ratio has a limit.
    pub(super) fn largest_outcome(&self, transform: Transform) -> f64 {
        let ratios = self.transformed.as_ref().filter(|_| self.form == Form::Ratio);
        ratios.map_or(f64::INFINITY, |own| {
            MOST_OVER_LARGEST * own.largest_amount / transform.scale.min(own.largest_scale)
        })
    }
}
