//! Adjusts a donor's values so that a recipient passes the rules.
//!
//! A part is first scaled by the ratio of the recipient's total to the donor's, using the nearest
//! total above it that the recipient reported. An equality is then met by a missing total or an
//! item that may be negative, if it has one, and otherwise by prorating its missing parts.

use super::allowed::Allowed;
use super::block::Block;
use super::logic::{Linear, ROUNDING};
use super::plan::{Plan, Plans};
use super::system::System;
use crate::error::Result;
use std::sync::Arc;

/// Equalities that share parts are prorated one after another, for at most this many passes.
const MOST_PASSES: usize = 200;

pub struct Adapter<'a> {
    system: &'a System<'a>,
    plan: Arc<Plan>,
    /// The rules' conditions that the recipient's reported values decide, each with its truth. Only
    /// rules that read one of its missing cells count.
    conditions: Vec<(usize, bool)>,
    unit: usize,
    /// The recipient, with the values from the last donor.
    pub row: Vec<f64>,
    allowed: Allowed,
}

impl<'a> Adapter<'a> {
    pub fn new(plans: &Plans<'a>, unit: usize) -> Result<Self> {
        let (system, allowed) = (plans.system, Allowed::default());
        let row = system.row(unit);
        Ok(Self {
            system,
            plan: plans.of(&row)?,
            conditions: plans.conditions(&row),
            unit,
            row,
            allowed,
        })
    }

    /// Whether the rules' conditions are the same for a donor as for the recipient. If rules forced
    /// the donor's values and do not force the recipient's, those values would be imputed too
    /// often.
    pub fn is_alike(&self, donor: usize) -> bool {
        if self.conditions.is_empty() {
            return true;
        }
        let row = self.system.row(donor);
        let agrees = |&(comparison, truth): &_| {
            self.system.truth(comparison, &row, |_| false) == Some(truth)
        };
        self.conditions.iter().all(agrees)
    }

    pub fn has_conditions(&self) -> bool {
        !self.conditions.is_empty()
    }

    /// Fills the row from a donor, and says whether it passes the rules. With `forced`, a value
    /// that is not allowed is replaced by the one at that proportion of the nearest allowed
    /// interval, or by its end if the interval is unbounded.
    pub fn adapt(&mut self, donor: usize, forced: Option<f64>) -> bool {
        let plan = Arc::clone(&self.plan);
        for block in &plan.blocks {
            let fits = self.propose(block, donor) & self.scale(block);
            if !((fits || forced.is_some()) && self.settle(block, forced)) {
                return false;
            }
        }
        plan.is_passed(self.system, &self.row)
    }

    /// Copies the donor's values, scaled by the ratio of the totals. False if a ratio is unusable.
    fn propose(&mut self, block: &Block, donor: usize) -> bool {
        let variables = &self.system.variables;
        let mut fits = true;
        for cell in &block.cells {
            let totals =
                std::iter::successors(variables[cell.item].total, |&at| variables[at].total);
            let mut totals = totals.take(variables.len()).map(|at| variables[at].values);
            let factor = match totals.find(|total| !total[self.unit].is_nan()) {
                Some(total) if total[self.unit] == 0.0 => 0.0,
                Some(total) => total[self.unit] / total[donor],
                None => 1.0,
            };
            let is_usable = factor.is_finite() && factor >= 0.0;
            let given = variables[cell.item].values[donor];
            self.row[cell.item] = if is_usable { given * factor } else { given };
            fits &= is_usable;
        }
        fits
    }

    /// Prorates the block's parts, and says whether its equalities then hold.
    fn scale(&mut self, block: &Block) -> bool {
        (0..MOST_PASSES).any(|_| {
            let gaps = block.remainders.iter().map(|remainder| self.meet(block, remainder));
            gaps.fold(true, |all, was_met| all & was_met)
        }) && block.remainders.iter().all(|one| one.holds(&self.row, self.system.tolerance))
    }

    /// Prorates the missing parts of one equality. Returns true if none was moved.
    fn meet(&mut self, block: &Block, remainder: &Linear) -> bool {
        let is_missing = |term: &&(usize, f64)| block.cells.iter().any(|cell| cell.item == term.0);
        let parts = || remainder.terms.iter().filter(is_missing);
        let (gap, size) = remainder.at(&self.row);
        let mass: f64 = parts().map(|&(at, by)| by * by * self.row[at].abs()).sum();
        if gap.abs() <= ROUNDING * size || mass == 0.0 {
            return true;
        }
        parts().for_each(|&(at, by)| self.row[at] -= gap * by * self.row[at].abs() / mass);
        false
    }

    /// Rounds whole-numbered cells and moves each cell to an allowed value. False if one had to
    /// move further than rounding explains, unless that is `forced`.
    fn settle(&mut self, block: &Block, forced: Option<f64>) -> bool {
        // What rounding takes from one part goes to the next, and so never to one that is 0.
        let mut carried = 0.0;
        for cell in &block.cells {
            let (variable, proposed) = (&self.system.variables[cell.item], self.row[cell.item]);
            self.allowed.find_values(self.system, cell, &self.row);
            let is_rounded = variable.whole && proposed != proposed.round();
            let wanted = if is_rounded { (proposed + carried).round() } else { proposed };
            let interval = self.allowed.nearest_interval(wanted);
            let (mut value, width) = (interval.nearest(wanted), interval.high - interval.low);
            let slack = if is_rounded { 1.0 } else { 1e-12 * proposed.abs() };
            if (value - proposed).abs() > slack && self.allowed.only_value().is_none() {
                let Some(proportion) = forced else { return false };
                if width.is_finite() && block.remainders.is_empty() {
                    let inside = interval.low + proportion * width;
                    value = interval.nearest(if variable.whole { inside.round() } else { inside });
                }
            }
            if is_rounded {
                carried += proposed - value;
            }
            self.row[cell.item] = value + 0.0;
        }
        true
    }
}
