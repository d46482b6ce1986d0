//! What the rules alone say: of each row, and of each other.

use super::allowed::Allowed;
use super::plan::Plans;
use super::system::System;
use crate::control::Control;
use crate::error::Result;
use crate::memory::claim;
use std::collections::HashSet;

const BATCH: usize = 4096;

/// Each entry starts with its row.
#[derive(Default)]
pub struct Deduced {
    /// An item that has one possible value, and that value.
    pub cells: Vec<(usize, usize, f64)>,
    /// An item among those that another row with the same holes could have left open.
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
        if system.variables.iter().any(|variable| variable.gate.is_some()) {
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
        let batches = control.map((0..rows).step_by(BATCH), |first| {
            let (mut deduced, mut allowed) = (Deduced::default(), Allowed::default());
            for unit in first..rows.min(first + BATCH) {
                control.check()?;
                deduced.add(&plans, unit, &mut allowed)?;
            }
            Ok(deduced)
        })?;
        claim::<[usize; 3]>(batches.iter().map(|one| one.cells.len() + one.skipped.len()).sum(), 2);
        Ok(batches.into_iter().fold(Deduced::default(), |mut all, batch| {
            all.cells.extend(batch.cells);
            all.selected.extend(batch.selected);
            all.skipped.extend(batch.skipped);
            all.dropped.extend(batch.dropped);
            all
        }))
    }

    /// Whether the rows have over `most` different pairs of a cell and the later cells of its block.
    pub fn has_more_sets(&self, most: usize, control: &Control) -> Result<bool> {
        let (plans, mut sets) = (Plans::in_order(self), HashSet::new());
        // Without conditions, these blocks are no larger than those of a deduction.
        if self.atoms.iter().any(|atom| atom.is_condition) {
            plans.check_size(control)?;
        }
        for unit in 0..self.rows() {
            control.check()?;
            for holes in plans.all_holes(&self.row(unit)) {
                // A set that is known has brought all its own endings.
                let mut rest = &holes.items[..];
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

    /// Rules that no row can pass, though it could without any one of them. Empty if there are none,
    /// or if there are too many cases to tell: each row then names the rules that it cannot pass.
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
