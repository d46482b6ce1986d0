//! What one model is fitted to.
//!
//! A plain item has one equation. A joined item has one for each set of later cells that its
//! recipients have. Where those sets are too many, it has a few equations in `common`.

use super::common::Common;
use super::form::{Bounded, Form, RespondentBounds};
use crate::chained::data::chunks::overlap;
use crate::chained::data::{File, View};
use crate::chained::models::{
    levels_within, AllowedBins, BinRange, Bins, Censoring, Model, ModelMatrix, Observations,
    Spacing,
};
use crate::chained::problem::{Baseline, Column, Membership, Problem};
use crate::rules::{Allowed, Interval, System};

/// The later cells of an equation's rows, as variables of the rules.
#[derive(Clone)]
pub enum LaterCells {
    /// All recipients have these. A plain item has none.
    Same(Vec<usize>),
    /// Each recipient and respondent has its own.
    Common(Common),
}

/// The respondents' outcomes, in a form other than the value.
#[derive(Clone)]
pub struct Transformed {
    pub outcomes: Vec<f64>,
    /// The largest outcome times its scale, in absolute value.
    pub largest_amount: f64,
    pub largest_scale: f64,
    /// `None` unless the outcome is measured against a baseline.
    pub censoring: Option<Censoring>,
}

/// [`Column::Scale`], which is standardized and kept within the respondents' range.
#[derive(Clone)]
pub struct ScaleColumn {
    pub centre: f64,
    pub inverse_scale: f64,
    pub range: Interval,
    /// Each respondent's entry.
    pub entries: Vec<f64>,
}

#[derive(Clone)]
pub struct Equation {
    pub item: usize,
    /// `None` for a plain item.
    pub membership: Option<Membership>,
    pub(super) later: LaterCells,
    pub recipients: Vec<usize>,
    pub(super) bounded: Bounded,
    /// The columns that its model holds unless they are redundant, and those that it may hold.
    pub required: Vec<Column>,
    pub optional: Vec<Column>,
    /// The units that it is fitted to, including those who gave a bracket.
    pub respondents: Vec<usize>,
    /// Whether its model takes the codes as having no order.
    pub nominal: bool,
    pub form: Form,
    /// `None` unless its item has one that it can use.
    pub(super) baseline: Option<Baseline>,
    /// `None` for a plain item, and where too few respondents have known bounds.
    pub(super) bounds: Option<RespondentBounds>,
    /// `None` where the outcome is the value.
    pub(super) transformed: Option<Transformed>,
    /// `None` if it lacks that column.
    pub(super) scale_column: Option<ScaleColumn>,
    /// The respondents' bins, which [`Self::set_bins`] finds.
    pub(super) observed: Observations,
}

impl Equation {
    pub(super) fn new(item: usize, membership: Option<Membership>, later: LaterCells) -> Self {
        Self {
            item,
            membership,
            later,
            recipients: Vec::new(),
            bounded: Bounded { below: true, above: true },
            required: Vec::new(),
            optional: Vec::new(),
            respondents: Vec::new(),
            nominal: false,
            form: Form::Value,
            baseline: None,
            bounds: None,
            transformed: None,
            scale_column: None,
            observed: Observations::default(),
        }
    }

    pub fn common(&self) -> Option<&Common> {
        match &self.later {
            LaterCells::Same(_) => None,
            LaterCells::Common(common) => Some(common),
        }
    }

    /// The later cells of a recipient, or those that a respondent is taken to lack.
    pub fn later(&self, unit: usize) -> &[usize] {
        match &self.later {
            LaterCells::Same(cells) => cells,
            LaterCells::Common(common) => common.later(unit),
        }
    }

    /// The later cells that its model leaves out altogether.
    pub(super) fn left_out(&self) -> &[usize] {
        match &self.later {
            LaterCells::Same(cells) => cells,
            LaterCells::Common(_) => &[],
        }
    }

    /// The items of the problem that some variables of its rules stand for.
    pub(super) fn items_at(&self, problem: &Problem, variables: &[usize]) -> Vec<usize> {
        let joined = self.membership.map(|own| &problem.joined[own.set]);
        variables.iter().filter_map(|&at| *joined?.items.get(at)?).collect()
    }

    /// The other items that its rules or its baseline read, and that its recipients have when it is
    /// drawn.
    pub(super) fn items_in_bounds(&self, problem: &Problem) -> Vec<usize> {
        let Some(Membership { set, variable }) = self.membership else { return Vec::new() };
        let missing = [&[variable], self.left_out()].concat();
        let mut read = problem.joined[set].system.beside(&missing);
        read.extend(self.baseline.iter().flat_map(Baseline::variables));
        self.items_at(problem, &read)
    }

    /// The items that predict it at the chain's start: the earlier ones, and those that its rules
    /// read. A common equation leaves out the many other parts of a sum, which would cost more to
    /// screen than they then tell.
    pub fn first_predictors(&self, problem: &Problem) -> Vec<usize> {
        let Some((common, Membership { set, variable })) = self.common().zip(self.membership)
        else {
            return (0..self.item).chain(self.items_in_bounds(problem)).collect();
        };
        let total = problem.joined[set].system.variables[variable].total;
        self.items_at(problem, &[common.neighbours(), total.as_slice()].concat())
    }

    /// A respondent's row as if it were a recipient's: without its item and the `later` cells.
    pub fn masked_row(&self, system: &System, unit: usize, later: &[usize]) -> Vec<f64> {
        let mut row = self.common().map_or_else(|| system.row(unit), |own| own.summary.row(unit));
        let own = self.membership.expect("a joined item").variable;
        later.iter().chain([&own]).for_each(|&at| row[at] = f64::NAN);
        row
    }

    /// The interval that a unit gave in place of a value; all numbers if it gave none.
    pub(super) fn bracket(&self, problem: &Problem, unit: usize) -> Interval {
        problem.items[self.item].brackets.map_or(Interval::ALL, |[low, high]| Interval {
            low: low[unit].max(f64::NEG_INFINITY),
            high: high[unit].min(f64::INFINITY),
        })
    }

    /// Each respondent's unit and outcome, which is NaN if it gave a bracket.
    fn outcomes<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = (usize, f64)> + 'a {
        let (values, transformed) = (problem.items[self.item].values, self.transformed.as_ref());
        self.respondents.iter().enumerate().map(move |(at, &unit)| {
            (unit, transformed.map_or(values[unit], |own| own.outcomes[at]))
        })
    }

    /// Chooses bins for the respondents' outcomes.
    pub fn new_bins(&self, problem: &Problem) -> Bins {
        let bracketed = self.outcomes(problem).filter(|own| own.1.is_nan());
        let brackets: Vec<Interval> = bracketed.map(|own| self.bracket(problem, own.0)).collect();
        let is_flexible = problem.items[self.item].offered.is_some();
        Bins::new(self.outcomes(problem), problem.weights, self.nominal, &brackets, is_flexible)
    }

    /// The respondents' outcomes in bins that were chosen before.
    pub fn bins(&self, problem: &Problem, tops: &[f64]) -> Bins {
        Bins::with_tops(self.outcomes(problem), problem.weights, tops)
    }

    /// The same in a model's bins, with its spacing.
    pub fn bins_of(&self, problem: &Problem, model: &Model) -> Bins {
        self.bins(problem, &model.tops).spaced(model.spacing())
    }

    /// Finds each respondent's bins, where `tops` has the highest outcome of each bin.
    pub fn set_bins(&mut self, problem: &Problem, tops: &[f64], spacing: Spacing) {
        let needs_ranks =
            problem.items[self.item].brackets.is_some() || spacing != Spacing::WholeBins;
        let sorted = needs_ranks.then(|| self.bins(problem, tops).spaced(spacing));
        let range = |(unit, outcome): (usize, f64)| match &sorted {
            Some(bins) if outcome.is_nan() => {
                bins.range_of(&bins.ranks(self.bracket(problem, unit)))
            }
            Some(bins) => bins.range_of_value(outcome),
            None => BinRange::of_value(tops, outcome),
        };
        // An ordered model is fitted as if every respondent could have given any bin.
        let allowed_bins = |codes: &Allowed| AllowedBins {
            range: BinRange::all(tops.len()),
            levels: levels_within(tops, codes.0.iter().copied()),
        };
        let codes = self.bounds.as_ref().and_then(|bounds| bounds.codes.as_ref());
        self.observed = Observations {
            bins: self.outcomes(problem).map(range).collect(),
            allowed: codes.map(|codes| codes.iter().map(allowed_bins).collect()),
        };
    }

    /// Each respondent's unit, with its bins.
    pub fn respondent_bins(&self) -> impl Iterator<Item = (usize, BinRange)> + '_ {
        self.respondents.iter().copied().zip(self.observed.bins.iter().copied())
    }

    /// Whether its model may hold a column, which it may not if that reads a later cell.
    pub fn may_use(&self, problem: &Problem, column: Column) -> bool {
        let left_out = self.items_at(problem, self.left_out());
        !problem.owners(column).any(|owner| left_out.contains(&owner))
    }

    /// The positions of some respondents among all.
    pub(super) fn positions(&self, units: &[usize]) -> Vec<usize> {
        overlap(units, &self.respondents).map(|pair| pair.1).collect()
    }

    /// The model matrix and the observations of some respondents.
    pub fn respondent_rows(
        &self,
        file: &File,
        columns: &[Column],
        intercept: bool,
        units: &[usize],
        view: View,
    ) -> (ModelMatrix, Observations) {
        let positions = self.positions(units);
        let scale = |&at: &usize| Some(self.scale_column.as_ref()?.entries[at]);
        let scales: Vec<f64> = positions.iter().filter_map(scale).collect();
        let matrix = self.matrix(file, columns, intercept, units, view, &scales);
        let observed = self.observed.select(&positions, matrix.copies);
        (matrix, observed)
    }

    /// A model's matrix for any of its units. `scales` gives [`Column::Scale`], for each unit or
    /// for each row.
    pub fn model_matrix(
        &self,
        file: &File,
        model: &Model,
        units: &[usize],
        view: View,
        scales: &[f64],
    ) -> ModelMatrix {
        self.matrix(file, &model.columns, model.family.has_intercept(), units, view, scales)
    }

    fn matrix(
        &self,
        file: &File,
        columns: &[Column],
        intercept: bool,
        units: &[usize],
        view: View,
        scales: &[f64],
    ) -> ModelMatrix {
        let mut entries = file.reported_entries(columns, intercept, units);
        let later = units.iter().map(|&unit| self.later(unit));
        self.describe_later_cells(file.problem, columns, &mut entries, later);
        file.completed_matrix(entries, columns, units, view, scales)
    }

    /// In a common equation, makes each row of `entries` reflect its own `later` cells.
    pub fn describe_later_cells<'a>(
        &self,
        problem: &Problem,
        columns: &[Column],
        entries: &'a mut [f64],
        later: impl ExactSizeIterator<Item = &'a [usize]>,
    ) {
        if let Some(common) = self.common().filter(|_| !entries.is_empty()) {
            let width = entries.len() / later.len();
            common.describe_later_cells(problem, columns, entries.chunks_mut(width).zip(later));
        }
    }
}
