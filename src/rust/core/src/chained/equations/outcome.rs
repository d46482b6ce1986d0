//! Measuring an equation's rows in its [`Form`].

use super::common::Common;
use super::equation::{Equation, ScaleColumn, Transformed};
use super::form::{size_of, Form, RespondentBounds};
use crate::chained::data::scaling;
use crate::chained::models::{Censoring, Transform};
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

    /// The form that its baseline gives it, if it has one and enough respondents with it.
    pub fn baseline_form(&self) -> Option<Form> {
        let (baseline, bounds) = (self.baseline.as_ref()?, self.bounds.as_ref()?);
        if baseline.is_ratio {
            (bounds.least_size > 0.0).then_some(Form::Relative)
        } else {
            Some(Form::Difference)
        }
    }

    pub fn baseline_variables(&self) -> Vec<usize> {
        self.baseline_form()
            .and(self.baseline.as_ref())
            .iter()
            .flat_map(|own| own.variables())
            .collect()
    }

    /// A row's entry in [`RespondentBounds::sizes`].
    pub(super) fn size_in(&self, bounds: &RespondentBounds, row: &[f64], later: &[usize]) -> f64 {
        let baseline = self.baseline.as_ref();
        baseline.map_or_else(|| size_of(&bounds.sized_by, row, later), |own| own.in_row(row))
    }

    /// A size that is divided by must not be too small.
    fn floored(&self, size: f64) -> f64 {
        if self.form == Form::Difference {
            size
        } else {
            size.max(self.known_bounds().least_size)
        }
    }

    /// Takes rounding out of the respondents' differences, and puts those with an amount of 0 below
    /// all others.
    fn censor(&self, values: &[f64], outcomes: &mut [f64]) -> Option<Censoring> {
        let baseline = self.baseline.as_ref()?;
        let mut censoring = Censoring { limits: baseline.limits, zero: None };
        if self.form == Form::Difference {
            outcomes
                .iter_mut()
                .filter(|own| own.abs() < baseline.rounding)
                .for_each(|own| *own = 0.0);
            let (low, high) = crate::shift::range(outcomes.iter().copied());
            let outcome = low - (high - low).max(baseline.rounding);
            censoring.zero = baseline.least_amount.map(|least| [outcome, least]);
            let all =
                outcomes.iter_mut().zip(&self.respondents).filter(|_| censoring.zero.is_some());
            all.filter(|own| values[*own.1] == 0.0).for_each(|own| *own.0 = outcome);
        }
        Some(censoring)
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
            let transform = form.transform(self.bounded, hull, || self.floored(bounds.sizes[at]));
            let outcome = transform.outcome(hull.nearest(values[unit]));
            // Many shares can be exactly 0 or 1, and rounding errors must not part them.
            let is_at_end = form == Form::Share && (outcome - outcome.round()).abs() < 1e-9;
            (if is_at_end { outcome.round() } else { outcome }, transform)
        };
        let (mut outcomes, transforms): (Vec<f64>, Vec<Transform>) =
            self.respondents.iter().enumerate().map(measure).unzip();
        let scales: Vec<f64> = transforms.iter().map(|own| own.scale).collect();
        let censoring = self.censor(values, &mut outcomes);
        let amounts = outcomes.iter().zip(&scales).map(|(outcome, scale)| outcome.abs() * scale);
        self.transformed = Some(Transformed {
            largest_amount: amounts.fold(0.0, f64::max),
            largest_scale: scales.iter().copied().fold(0.0, f64::max),
            censoring,
            outcomes,
        });
        let logarithms: Option<Vec<f64>> =
            transforms.iter().map(|&own| self.log_scale(own)).collect();
        if let Some(logarithms) = logarithms {
            self.add_scale_column(&logarithms);
        }
    }

    /// What [`Column::Scale`] is made from, if its form has that column. Whether an amount is 0
    /// depends on how much its baseline leaves for it.
    fn log_scale(&self, transform: Transform) -> Option<f64> {
        match self.form {
            Form::Share | Form::Ratio | Form::Relative => Some(transform.scale.ln()),
            Form::Difference => {
                Some((transform.origin / self.baseline.as_ref()?.least_amount?).asinh())
            }
            Form::Value | Form::Slack => None,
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
        let size = || self.floored(self.size_in(self.known_bounds(), row, later));
        self.form.transform(self.bounded, hull, size)
    }

    pub(super) fn censoring(&self) -> Option<Censoring> {
        self.transformed.as_ref()?.censoring
    }

    /// A row's entry in [`Column::Scale`], or 0 if there is no such column.
    pub(super) fn scale_entry(&self, transform: Transform, row: &[f64], later: &[usize]) -> f64 {
        self.scale_column.as_ref().map_or(0.0, |column| {
            column.entry(match self.sums_of_value() {
                Some(common) => common.excess(row, later),
                None => self.log_scale(transform).expect("a form with a scale"),
            })
        })
    }

    /// How far from 0 the outcome of a row may lie. Only a ratio has a limit.
    pub(super) fn largest_outcome(&self, transform: Transform) -> f64 {
        let ratios =
            self.transformed.as_ref().filter(|_| matches!(self.form, Form::Ratio | Form::Relative));
        ratios.map_or(f64::INFINITY, |own| {
            MOST_OVER_LARGEST * own.largest_amount / transform.scale.min(own.largest_scale)
        })
    }
}
