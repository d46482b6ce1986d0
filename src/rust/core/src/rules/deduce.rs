//! Deductive imputation, and checks of the rules against each other.

use super::allowed::Allowed;
use super::plan::Plans;
use super::system::System;
use crate::control::Control;
use crate::error::Result;
use crate::memory::claim;
use std::collections::HashSet;

const CHUNK: usize = 4096;

/// What the rules settle. Each entry starts with its row.
#[derive(Default)]
pub struct Deduced {
    /// An item that has one possible value, and that value.
    pub cells: Vec<(usize, usize, f64)>,
    /// Those of the deduced items that depend on the row's reported values: another row that lacks
    /// the same items could have had a choice.
    pub selected: Vec<(usize, usize)>,
    /// An item that is missing because it was not asked.
    pub skipped: Vec<(usize, usize)>,
    /// A rule that no values let the row pass together with the others.
    pub dropped: Vec<(usize, usize)>,
}

impl Deduced {
    fn add(&mut self, plans: &Plans, unit: usize, allowed: &mut Allowed) -> Result<()> {
        let system = plans.system;
        let mut row = system.row(unit);
        let plan = plans.of(&row)?;
        self.dropped.extend(plan.dropped.iter().map(|&rule| (unit, rule)));
        let start = self.cells.len();
        for cell in plan.blocks.iter().flat_map(|block| &block.cells) {
            allowed.find(system, cell, &row);
            if let Some(value) = allowed.only_value() {
                self.cells.push((unit, cell.item, value));
                self.selected.extend((!cell.follows()).then_some((unit, cell.item)));
            }
        }
        self.cells[start..].iter().for_each(|&(_, item, value)| row[item] = value);
        if system.variables.iter().any(|variable| variable.skip_condition.is_some()) {
            let unknown = system.unknown_items(&row);
            let skipped = (0..system.items).filter(|&item| row[item].is_nan() && !unknown[item]);
            self.skipped.extend(skipped.map(|item| (unit, item)));
        }
        Ok(())
    }
}

impl System<'_> {
    pub fn deduce(&self, control: &Control) -> Result<Deduced> {
        let (plans, rows) = (Plans::apart(self), self.rows());
        plans.check_size(control)?;
        let chunks = control.map((0..rows).step_by(CHUNK), |first| {
            let (mut deduced, mut allowed) = (Deduced::default(), Allowed::default());
            for unit in first..rows.min(first + CHUNK) {
                control.check()?;
                deduced.add(&plans, unit, &mut allowed)?;
            }
            Ok(deduced)
        })?;
        claim::<[usize; 3]>(chunks.iter().map(|one| one.cells.len() + one.skipped.len()).sum(), 2);
        Ok(chunks.into_iter().fold(Deduced::default(), |mut all, chunk| {
            all.cells.extend(chunk.cells);
            all.selected.extend(chunk.selected);
            all.skipped.extend(chunk.skipped);
            all.dropped.extend(chunk.dropped);
            all
        }))
    }

    /// Whether a chain would need over `most` equations, with one for each item and each set of
    /// cells that come after it in some row's block.
    pub fn has_more_sets(&self, most: usize, control: &Control) -> Result<bool> {
        let (plans, mut sets) = (Plans::in_order(self), HashSet::new());
        // Without conditions, these blocks are no larger than those of a deduction.
        if self.comparisons.iter().any(|comparison| comparison.is_condition) {
            plans.check_size(control)?;
        }
        for unit in 0..self.rows() {
            control.check()?;
            for pattern in plans.patterns(&self.row(unit)) {
                // If a set was seen before, so were all its suffixes.
                let mut rest = &pattern.items[..];
                while !rest.is_empty() && sets.insert(rest.to_vec()) {
                    rest = &rest[1..];
                }
            }
            if sets.len() > most {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A minimal set of rules that no row can pass. Empty if there is none, or if there are too
    /// many cases to tell: each row then names the rules that it cannot pass.
    pub fn contradiction(&self, control: &Control) -> Result<Vec<usize>> {
        let (plans, mut spared) = (Plans::of_first_cells(self), Vec::new());
        let is_impossible = |spared: &[usize]| plans.is_possible(spared) == Ok(false);
        if !is_impossible(&spared) {
            return Ok(Vec::new());
        }
        for rule in 0..self.rules.len() {
            control.check()?;
            spared.push(rule);
            if !is_impossible(&spared) {
                spared.pop();
            }
        }
        Ok((0..self.rules.len()).filter(|rule| !spared.contains(rule)).collect())
    }
}
