//! One equation for recipients who lack different cells after its item. Under a long sum hardly two
//! rows lack the same ones, and an equation for each set would be too many.
//!
//! Each respondent is treated as lacking what one of the recipients lacks. In both, those cells do
//! not predict, and columns of their own say which cells they are.

use super::file::File;
use super::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::memory::claim;
use crate::rules::{Allowed, Linear, Plans, System};
use std::collections::VecDeque;
use std::sync::Arc;

/// A respondent takes the first of so many waiting sets that it reported whole.
const WAITING: usize = 16;
/// A later cell has a column if its mean proportion is this large, and their squares add up to this.
const LEAST_SUPPORT: [f64; 2] = [0.05, 5.0];

/// The later cells of a row's block, as places in the group.
pub type Later = Arc<[usize]>;

/// What the common equations of a group need to know of it.
pub struct Summary {
    /// For each item, the mean, variance and mean absolute value of what was reported.
    moments: Vec<[f64; 3]>,
    /// For each item, the other variables of the rules that read it, apart from those in sums.
    neighbours: Vec<Vec<usize>>,
    /// The rows, with values in their holes that pass the rules. What a sum leaves to some reported
    /// cells is the same whichever values those are.
    filled: Vec<Vec<f64>>,
}

impl Summary {
    pub fn new(plans: &Plans, weights: &[f64], control: &Control) -> Result<Self> {
        let system = plans.system;
        let moments = |item: usize| {
            let known =
                system.variables[item].values.iter().zip(weights).filter(|one| !one.0.is_nan());
            let total = known.clone().map(|one| one.1).sum::<f64>().max(f64::MIN_POSITIVE);
            let mean = |of: &dyn Fn(f64) -> f64| {
                known.clone().map(|(&v, w)| of(v) * w / total).sum::<f64>()
            };
            let centre = mean(&|value| value);
            [centre, mean(&|value| (value - centre).powi(2)), mean(&f64::abs).max(1e-100)]
        };
        let moments: Vec<[f64; 3]> = (0..system.items).map(moments).collect();
        claim::<f64>(weights.len(), system.variables.len());
        let filled = control.map(0..weights.len(), |unit| {
            let (mut row, mut allowed) = (system.row(unit), Allowed::default());
            for cell in plans.of(&row)?.blocks.iter().flat_map(|block| &block.cells) {
                if system.is_asked(cell.item, &row) {
                    allowed.find_values(system, cell, &row);
                    let mean = moments[cell.item][0];
                    let wanted =
                        if system.variables[cell.item].whole { mean.round() } else { mean };
                    row[cell.item] = allowed.nearest_interval(wanted).nearest(wanted);
                }
            }
            Ok(row)
        })?;
        let neighbours = (0..system.items).map(|item| system.compared_with(item)).collect();
        Ok(Self { moments, neighbours, filled })
    }

    pub fn row(&self, unit: usize) -> Vec<f64> {
        self.filled[unit].clone()
    }
}

#[derive(Clone)]
pub struct Common {
    pub summary: Arc<Summary>,
    /// The group, and the item's place there.
    place: (usize, usize),
    /// The item's sums, each with whether the item is its total.
    sums: Vec<(Linear, bool)>,
    /// Of recipients and respondents, in their order.
    later: Vec<(usize, Later)>,
}

impl Common {
    pub fn new(system: &System, summary: Arc<Summary>, place: (usize, usize)) -> Self {
        let sum = |sum: &Linear| {
            let has_part = |term: &(usize, f64)| system.variables[term.0].total == Some(place.1);
            (sum.clone(), sum.terms.iter().any(has_part))
        };
        let sums = system.sums().filter(|sum| sum.coefficient(place.1) != 0.0).map(sum).collect();
        Self { summary, place, sums, later: Vec::new() }
    }

    pub fn add_recipient(&mut self, unit: usize, later: &[usize]) {
        self.later.push((unit, later.into()));
    }

    pub fn later(&self, unit: usize) -> &[usize] {
        &self.later[self.later.partition_point(|own| own.0 < unit)].1
    }

    /// The recipients' sets, over and over. An equation's `number` decides where they start.
    pub fn sets(&self, number: usize) -> impl Iterator<Item = Later> + '_ {
        self.later.iter().map(|own| Arc::clone(&own.1)).cycle().skip(number)
    }

    /// Gives sets to those of `units` whose bounds can then be told from what they reported.
    pub fn deal(&self, file: &File, units: &[usize], number: usize) -> Vec<(usize, Later)> {
        let (items, mut sets) = (&file.problem.groups[self.place.0].items, self.sets(number));
        let fewest = self.later.iter().map(|own| own.1.len()).min().unwrap_or(0);
        let mut waiting: VecDeque<Later> = sets.by_ref().take(WAITING).collect();
        let deal = |&unit: &usize| {
            let has = |at: &usize| {
                items.get(*at).copied().flatten().is_none_or(|item| file.slot(item, unit).is_none())
            };
            let fits = |set: &Later| {
                let mut open = set.iter().chain([&self.place.1]);
                open.all(|at| has(at) && self.summary.neighbours[*at].iter().all(has))
            };
            let whole = waiting.iter().position(fits);
            let set = waiting.remove(whole.unwrap_or(0))?;
            waiting.extend(sets.next());
            // Hardly anyone has all of a long set, and the part that they have is much like it.
            let set = if whole.is_some() { set } else { set.iter().copied().filter(has).collect() };
            (set.len() >= fewest && fits(&set)).then_some((unit, set))
        };
        units.iter().filter_map(deal).collect()
    }

    pub fn add_respondents(&mut self, dealt: Vec<(usize, Later)>) {
        self.later.extend(dealt);
        self.later.sort_by_key(|own| own.0);
    }

    pub fn neighbours(&self) -> &[usize] {
        &self.summary.neighbours[self.place.1]
    }

    pub fn is_summed(&self) -> bool {
        !self.sums.is_empty()
    }

    /// How far above its mean the sums put the item, if its open cells take up what is left over in
    /// proportion to their variances.
    pub fn excess(&self, row: &[f64], later: &[usize]) -> f64 {
        let (own, moments) = (self.place.1, &self.summary.moments);
        let of_sum = |(sum, is_total): &(Linear, bool)| {
            let (mut gap, mut spread) = (sum.constant, 0.0);
            for &(at, by) in &sum.terms {
                let is_open = at == own || later.contains(&at);
                gap += by * if is_open { moments[at][0] } else { row[at] };
                spread += if is_open { by * by * moments[at][1] } else { 0.0 };
            }
            let by = sum.coefficient(own);
            -gap * if *is_total { by.recip() } else { by * moments[own][1] / spread }
        };
        self.sums.iter().map(of_sum).filter(|excess| excess.is_finite()).sum()
    }

    /// The columns that describe the later cells. They are numbered after the problem's: one for
    /// each place, with its proportion of those cells' usual size, and then one for that size.
    pub fn columns(&self, problem: &Problem, respondents: &[usize]) -> Vec<usize> {
        let (first, moments) = (problem.columns.len(), &self.summary.moments);
        let mut support = vec![[0.0; 2]; moments.len()];
        for later in respondents.iter().map(|&unit| self.later(unit)) {
            let size = self.usual_size(later);
            for &at in later {
                let proportion = moments[at][2] / size;
                support[at][0] += proportion / respondents.len() as f64;
                support[at][1] += proportion * proportion;
            }
        }
        let places = (0..moments.len())
            .filter(|&at| (0..2).all(|one| support[at][one] >= LEAST_SUPPORT[one]));
        std::iter::once(moments.len()).chain(places).map(|at| first + at).collect()
    }

    fn usual_size(&self, later: &[usize]) -> f64 {
        later.iter().map(|&at| self.summary.moments[at][2]).sum()
    }

    /// Fills those columns in the `rows` of a model matrix, and sets to 0 what reads a later cell.
    /// Each row comes with its later cells, and ends in the `columns`.
    pub fn adapt<'a>(
        &self,
        problem: &Problem,
        columns: &[usize],
        rows: impl Iterator<Item = (&'a mut [f64], &'a [usize])>,
    ) {
        let (items, moments) = (&problem.groups[self.place.0].items, &self.summary.moments);
        let (mut described, mut reading) = (Vec::new(), Vec::new());
        for (position, &column) in columns.iter().enumerate() {
            let place = column.checked_sub(problem.columns.len()).filter(|&at| at <= items.len());
            described.extend(place.map(|place| (position, place)));
            reading.extend(problem.owners(column).map(|item| (position, item)));
        }
        let mut is_later = vec![false; problem.items.len()];
        for (row, later) in rows {
            let (start, size) = (row.len() - columns.len(), self.usual_size(later));
            later.iter().flat_map(|&at| items[at]).for_each(|item| is_later[item] = true);
            reading.iter().filter(|own| is_later[own.1]).for_each(|own| row[start + own.0] = 0.0);
            is_later.fill(false);
            for &(position, place) in &described {
                row[start + position] = if later.contains(&place) {
                    moments[place][2] / size
                } else if place == items.len() && !later.is_empty() {
                    (size / moments[self.place.1][2]).ln()
                } else {
                    0.0
                };
            }
        }
    }
}
