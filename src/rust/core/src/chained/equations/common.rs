//! One equation for recipients whose later cells differ. Under a long sum hardly two rows lack the
//! same cells, and an equation for each set of them would be too many.
//!
//! Each respondent is treated as lacking the later cells of one of the recipients. For both, those
//! cells do not predict, and extra columns say which cells they are.

use crate::chained::data::File;
use crate::chained::problem::{Column, Membership, Problem};
use crate::control::Control;
use crate::error::Result;
use crate::memory::claim;
use crate::rules::{Allowed, Linear, Plans, System};
use std::collections::VecDeque;
use std::sync::Arc;

/// A respondent is offered this many recipients' sets of later cells, and takes the first that it
/// reported in full.
const WAITING: usize = 16;
/// A variable gets a [`Column::LaterShare`] if the respondents' entries there have at least this
/// mean, and this sum of squares.
const LEAST_SUPPORT: [f64; 2] = [0.05, 5.0];

/// The later cells of a row, as variables of the rules.
pub type Later = Arc<[usize]>;

/// Weighted moments of an item's reported values.
struct Moments {
    mean: f64,
    variance: f64,
    /// The mean absolute value, which is the item's *usual size*.
    size: f64,
}

/// What the common equations of some joined items all need.
pub struct Summary {
    /// For each item.
    moments: Vec<Moments>,
    /// For each item, the other variables of the rules that read it, apart from those in sums.
    neighbours: Vec<Vec<usize>>,
    /// The rows, with their missing cells filled so that they pass the rules. What a sum allows for
    /// some reported cells is the same whichever values those are.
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
            Moments {
                mean: centre,
                variance: mean(&|value| (value - centre).powi(2)),
                size: mean(&f64::abs).max(1e-100),
            }
        };
        let moments: Vec<Moments> = (0..system.items).map(moments).collect();
        claim::<f64>(weights.len(), system.variables.len());
        let filled = control.map(0..weights.len(), |unit| {
            let (mut row, mut allowed) = (system.row(unit), Allowed::default());
            for cell in plans.of(&row)?.blocks.iter().flat_map(|block| &block.cells) {
                if system.is_asked(cell.item, &row) {
                    allowed.find_values(system, cell, &row);
                    let mean = moments[cell.item].mean;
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
    /// The item that the equation is for.
    membership: Membership,
    /// The item's sums, each with whether the item is its total.
    sums: Vec<(Linear, bool)>,
    /// Each recipient and respondent with its later cells, in the order of the units.
    later: Vec<(usize, Later)>,
}

impl Common {
    pub fn new(system: &System, summary: Arc<Summary>, membership: Membership) -> Self {
        let sum = |sum: &Linear| {
            let has_part =
                |term: &(usize, f64)| system.variables[term.0].total == Some(membership.variable);
            (sum.clone(), sum.terms.iter().any(has_part))
        };
        let sums = system
            .sums()
            .filter(|sum| sum.coefficient(membership.variable) != 0.0)
            .map(sum)
            .collect();
        Self { summary, membership, sums, later: Vec::new() }
    }

    pub fn add_recipient(&mut self, unit: usize, later: &[usize]) {
        self.later.push((unit, later.into()));
    }

    pub fn later(&self, unit: usize) -> &[usize] {
        &self.later[self.later.partition_point(|own| own.0 < unit)].1
    }

    /// The recipients' sets of later cells, in an endless cycle that starts at `offset`.
    pub fn sets(&self, offset: usize) -> impl Iterator<Item = Later> + '_ {
        self.later.iter().map(|own| Arc::clone(&own.1)).cycle().skip(offset)
    }

    /// Assigns a set of later cells to each of `units`, and keeps those units that reported all
    /// that their bounds then depend on.
    pub fn assign(&self, file: &File, units: &[usize], offset: usize) -> Vec<(usize, Later)> {
        let (items, mut sets) =
            (&file.problem.joined[self.membership.set].items, self.sets(offset));
        let fewest = self.later.iter().map(|own| own.1.len()).min().unwrap_or(0);
        let mut waiting: VecDeque<Later> = sets.by_ref().take(WAITING).collect();
        let assign = |&unit: &usize| {
            let is_reported = |item: usize| {
                file.slot(item, unit).is_none() && !file.problem.items[item].is_set_aside(unit)
            };
            let has = |at: &usize| items.get(*at).copied().flatten().is_none_or(is_reported);
            let fits = |set: &Later| {
                let mut missing = set.iter().chain([&self.membership.variable]);
                missing.all(|at| has(at) && self.summary.neighbours[*at].iter().all(has))
            };
            let whole = waiting.iter().position(fits);
            let set = waiting.remove(whole.unwrap_or(0))?;
            waiting.extend(sets.next());
            // Hardly anyone reported all of a long set, so the part that a unit reported stands in
            // for it.
            let set = if whole.is_some() { set } else { set.iter().copied().filter(has).collect() };
            (set.len() >= fewest && fits(&set)).then_some((unit, set))
        };
        units.iter().filter_map(assign).collect()
    }

    pub fn add_respondents(&mut self, assigned: Vec<(usize, Later)>) {
        self.later.extend(assigned);
        self.later.sort_by_key(|own| own.0);
    }

    /// The other variables of the item's rules, apart from those in its sums.
    pub fn neighbours(&self) -> &[usize] {
        &self.summary.neighbours[self.membership.variable]
    }

    pub fn is_summed(&self) -> bool {
        !self.sums.is_empty()
    }

    /// How far above its mean the sums put the item, if it and the later cells share what is left
    /// of each sum in proportion to their variances.
    pub fn excess(&self, row: &[f64], later: &[usize]) -> f64 {
        let (own, moments) = (self.membership.variable, &self.summary.moments);
        let of_sum = |(sum, is_total): &(Linear, bool)| {
            let (mut gap, mut variance) = (sum.constant, 0.0);
            for &(at, by) in &sum.terms {
                let is_missing = at == own || later.contains(&at);
                gap += by * if is_missing { moments[at].mean } else { row[at] };
                variance += if is_missing { by * by * moments[at].variance } else { 0.0 };
            }
            let by = sum.coefficient(own);
            -gap * if *is_total { by.recip() } else { by * moments[own].variance / variance }
        };
        self.sums.iter().map(of_sum).filter(|excess| excess.is_finite()).sum()
    }

    /// The columns that describe the later cells.
    pub fn columns(&self, respondents: &[usize]) -> Vec<Column> {
        let moments = &self.summary.moments;
        let mut support = vec![[0.0; 2]; moments.len()];
        for later in respondents.iter().map(|&unit| self.later(unit)) {
            let size = self.usual_size(later);
            for &at in later {
                let proportion = moments[at].size / size;
                support[at][0] += proportion / respondents.len() as f64;
                support[at][1] += proportion * proportion;
            }
        }
        let supported = (0..moments.len())
            .filter(|&at| (0..2).all(|one| support[at][one] >= LEAST_SUPPORT[one]));
        std::iter::once(Column::LaterSize).chain(supported.map(Column::LaterShare)).collect()
    }

    fn usual_size(&self, later: &[usize]) -> f64 {
        later.iter().map(|&at| self.summary.moments[at].size).sum()
    }

    /// Fills those columns in the `rows` of a model matrix, and sets each term that reads a later
    /// cell to 0. Each row comes with its later cells, and ends in the `columns`.
    pub fn describe_later_cells<'a>(
        &self,
        problem: &Problem,
        columns: &[Column],
        rows: impl Iterator<Item = (&'a mut [f64], &'a [usize])>,
    ) {
        let (items, moments) = (&problem.joined[self.membership.set].items, &self.summary.moments);
        let mut reading = Vec::new();
        for (position, &column) in columns.iter().enumerate() {
            reading.extend(problem.owners(column).map(|item| (position, item)));
        }
        let described: Vec<_> =
            columns.iter().enumerate().filter(|own| own.1.term().is_none()).collect();
        let mut is_later = vec![false; problem.items.len()];
        for (row, later) in rows {
            let (start, size) = (row.len() - columns.len(), self.usual_size(later));
            later.iter().flat_map(|&at| items[at]).for_each(|item| is_later[item] = true);
            reading.iter().filter(|own| is_later[own.1]).for_each(|own| row[start + own.0] = 0.0);
            is_later.fill(false);
            for &(position, column) in &described {
                row[start + position] = match *column {
                    Column::LaterShare(at) if later.contains(&at) => moments[at].size / size,
                    Column::LaterSize if !later.is_empty() => {
                        (size / moments[self.membership.variable].size).ln()
                    }
                    Column::LaterShare(_) | Column::LaterSize => 0.0,
                    Column::Term(_) | Column::Chosen(..) | Column::Scale => continue,
                };
            }
        }
    }
}
