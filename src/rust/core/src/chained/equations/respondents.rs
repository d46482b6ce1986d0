//! Choosing the respondents that an equation is fitted to.
//!
//! Under rules, those are the respondents who would have had a choice of values, had they lacked
//! what the equation's recipients lack.

use super::common::{Common, Later};
use super::equation::{Equation, LaterCells};
use super::form::RespondentBounds;
use crate::chained::data::File;
use crate::chained::models::MOST_LEVELS;
use crate::chained::problem::{Baseline, Column};
use crate::error::Result;
use crate::rules::{Allowed, Interval, Plans, System};

/// If fewer respondents than this have known bounds, all are used and their bounds are ignored.
const FEWEST_RESPONDENTS: usize = 10;
/// Where an item has several equations, each is fitted to a sample of the respondents. That has at
/// least this size, and this many for each recipient.
const SAMPLE: [usize; 2] = [2000, 20];
/// The same for a common equation, whose respondents' bounds cost more to find.
const COMMON_SAMPLE: [usize; 2] = [400, 3];
/// If few items are joined, a common equation's sample is larger: this over their number.
const COMMON_CELLS: usize = 25_000;
/// No size counts as smaller than this quantile of the respondents' positive ones.
const SMALLEST_SIZE: f64 = 0.05;

impl Equation {
    /// Finds its columns and its respondents. If its item has other equations too, it gets a sample
    /// of the respondents, and `sample_number` makes that differ from theirs.
    pub(super) fn prepare(
        &mut self,
        file: &File,
        plans: &[Plans],
        sample_number: Option<usize>,
    ) -> Result<()> {
        let (problem, item) = (file.problem, &file.problem.items[self.item]);
        let usable = |terms: &[usize]| -> Vec<Column> {
            let is_usable = |&one: &Column| self.may_use(problem, one);
            terms.iter().map(|&term| Column::Term(term)).filter(is_usable).collect()
        };
        (self.required, self.optional) = (usable(&item.required), usable(&item.optional));
        (self.respondents, self.nominal) = (item.respondents(), item.nominal);
        let Some(membership) = self.membership else { return Ok(()) };
        let plans = &plans[membership.set];
        if item.brackets.is_some() {
            self.add_bracketed(file);
        }
        if let Some(common) = self.common().cloned() {
            return self.prepare_common(file, plans.system, common, sample_number);
        }
        if item.brackets.is_some() {
            return Ok(());
        }
        let is_known = |own: &&Baseline| own.variables().all(|at| !self.left_out().contains(&at));
        self.baseline = item.baselines.iter().find(is_known).cloned();
        let (needed, later) = (self.items_in_bounds(problem), Later::from(self.left_out()));
        let has_bounds =
            |unit: &usize| needed.iter().all(|&other| file.slot(other, *unit).is_none());
        let known: Vec<usize> = self.respondents.iter().copied().filter(has_bounds).collect();
        let sample = self.sample(&known, SAMPLE, sample_number);
        self.keep_those_with_a_choice(plans, sample.into_iter().map(|unit| (unit, later.clone())))
    }

    fn sample<T: Clone>(
        &self,
        units: &[T],
        [least, each]: [usize; 2],
        number: Option<usize>,
    ) -> Vec<T> {
        match number {
            Some(number) => evenly_spaced(units, least.max(each * self.recipients.len()), number),
            None => units.to_vec(),
        }
    }

    /// Counts those who gave a bracket as respondents. That needs an ordered model, and so at least
    /// three reported values.
    fn add_bracketed(&mut self, file: &File) {
        if file.problem.items[self.item].has_three_values() {
            let has_bracket = |unit: &&usize| self.bracket(file.problem, **unit) != Interval::ALL;
            let bracketed: Vec<_> = file.recipients(self.item).iter().filter(has_bracket).collect();
            self.respondents.extend(bracketed);
            self.respondents.sort_unstable();
        }
    }

    /// Finds the respondents of a common equation, each with the later cells of some recipient.
    fn prepare_common(
        &mut self,
        file: &File,
        system: &System,
        mut common: Common,
        sample_number: Option<usize>,
    ) -> Result<()> {
        let size = [COMMON_SAMPLE[0].max(COMMON_CELLS / system.items), COMMON_SAMPLE[1]];
        let (offset, mut assigned) = (sample_number.unwrap_or(0), Vec::new());
        if file.problem.items[self.item].brackets.is_none() {
            assigned =
                self.sample(&common.assign(file, &self.respondents, offset), size, sample_number);
            self.keep_those_with_a_choice(
                &Plans::of_first_cells(system),
                assigned.iter().cloned(),
            )?;
        }
        if self.bounds.is_none() {
            self.respondents = self.sample(&self.respondents, size, sample_number);
            // A recipient who gave a bracket has its later cells already.
            let is_other = |unit: &usize| self.recipients.binary_search(unit).is_err();
            let others = self.respondents.iter().copied().filter(is_other);
            assigned = others.zip(common.sets(offset)).collect();
        }
        common.add_respondents(assigned);
        if common.is_summed() || !self.other_forms(file.problem).is_empty() {
            self.required.splice(0..0, common.columns(&self.respondents));
        }
        self.later = LaterCells::Common(common);
        Ok(())
    }

    /// Takes as its respondents those of `units` to whom the rules would have allowed several
    /// values, and keeps their bounds. If they are too few, nothing changes.
    fn keep_those_with_a_choice(
        &mut self,
        plans: &Plans,
        units: impl Iterator<Item = (usize, Later)>,
    ) -> Result<()> {
        let (system, own) = (plans.system, self.membership.expect("a joined item").variable);
        let levels = system.variables[own].levels;
        let mut bounds = RespondentBounds {
            hulls: Vec::new(),
            sizes: Vec::new(),
            codes: (levels > 0).then(Vec::new),
            sized_by: system.summed_with(&[&[own], self.left_out()].concat()),
            least_size: 0.0,
        };
        let (mut kept, mut allowed) = (Vec::new(), Allowed::default());
        for (unit, later) in units {
            let row = self.masked_row(system, unit, &later);
            let plan = plans.around(&row, own)?;
            let Some(cell) = plan.cell(own) else { continue };
            allowed.find_values(system, cell, &row);
            let Some(hull) = allowed.hull().filter(|hull| hull.low < hull.high) else { continue };
            kept.push(unit);
            bounds.hulls.push(hull);
            bounds.sizes.push(self.size_in(&bounds, &row, &[]));
            if let Some(codes) = &mut bounds.codes {
                codes.push(allowed.clone());
            }
        }
        if kept.len() < FEWEST_RESPONDENTS.min(self.respondents.len()) {
            return Ok(());
        }
        // Only a model for unordered codes can leave out the levels that a respondent could not
        // give.
        let lacks_a_level = |allowed: &Allowed| {
            (0..levels).any(|code| !allowed.0.iter().any(|one| one.holds(code as f64)))
        };
        self.nominal |= levels <= MOST_LEVELS && bounds.codes.iter().flatten().any(lacks_a_level);
        let mut sizes: Vec<f64> = bounds.sizes.iter().copied().filter(|&size| size > 0.0).collect();
        let rank = (sizes.len() as f64 * SMALLEST_SIZE) as usize;
        if !sizes.is_empty() {
            bounds.least_size = *sizes.select_nth_unstable_by(rank, f64::total_cmp).1;
        }
        (self.respondents, self.bounds) = (kept, Some(bounds));
        Ok(())
    }
}

/// A systematic sample of at most `count` of the units, from a start that `number` sets.
pub fn evenly_spaced<T: Clone>(units: &[T], count: usize, number: usize) -> Vec<T> {
    let count = count.min(units.len());
    let start = number.wrapping_mul(7919) % units.len().max(1);
    (0..count).map(|rank| units[(rank * units.len() + start) / count].clone()).collect()
}
