//! Splits a row's missing cells into blocks. Rows that have a block in common share its bounds,
//! whatever else they lack.

use super::allowed::Allowed;
use super::block::{Block, MOST_TERMS};
use super::cell::Cell;
use super::logic::Truth;
use super::pattern::{Given, Pattern};
use super::system::System;
use crate::control::Control;
use crate::error::{Error, Result};
use std::collections::HashMap;
use std::sync::{Arc, RwLock};

/// The blocks of this many rows must fit in the cache together, or the rules are refused.
const TRIED_ROWS: usize = 2000;

/// The blocks of one row.
#[derive(Default)]
pub struct Plan {
    pub blocks: Vec<Arc<Block>>,
    /// The rules that no values let the row pass together with the others.
    pub dropped: Vec<usize>,
}

impl Plan {
    pub fn cell(&self, item: usize) -> Option<&Cell> {
        self.blocks.iter().flat_map(|block| &block.cells).find(|cell| cell.item == item)
    }

    /// The cells after an item's in its block.
    pub fn later(&self, item: usize) -> &[usize] {
        self.blocks.iter().find_map(|block| block.later(item)).unwrap_or_default()
    }

    /// Whether a filled row passes the rules of its blocks.
    pub fn is_passed(&self, system: &System, row: &[f64]) -> bool {
        let mut binding = self.blocks.iter().flat_map(|block| &block.rules);
        binding.all(|&rule| system.holds(&system.rules[rule], row))
    }
}

#[derive(Default)]
struct Cache {
    blocks: HashMap<Pattern, Arc<Block>>,
    terms: usize,
    /// Whether it has ever been full, and emptied.
    overflowed: bool,
}

/// Makes each row's [`Plan`], and caches the blocks.
pub struct Plans<'a> {
    pub system: &'a System<'a>,
    given: Given,
    /// For each variable, the rules that read it.
    readers: Vec<Vec<usize>>,
    /// For each rule, its comparisons.
    comparisons: Vec<Vec<usize>>,
    cache: RwLock<Cache>,
}

impl<'a> Plans<'a> {
    fn new(system: &'a System<'a>, given: Given) -> Self {
        let mut readers = vec![Vec::new(); system.variables.len()];
        let mut comparisons = vec![Vec::new(); system.rules.len()];
        for (rule, logic) in system.rules.iter().enumerate() {
            logic.add_comparisons(&mut comparisons[rule]);
            system.variables_of(logic).into_iter().for_each(|at| readers[at].push(rule));
        }
        readers.iter_mut().for_each(Vec::dedup);
        Self { system, given, readers, comparisons, cache: RwLock::default() }
    }

    /// For filling a block's cells in their order.
    pub fn in_order(system: &'a System<'a>) -> Self {
        Self::new(system, Given::Earlier)
    }

    /// For the bounds of only the first cell of each block.
    pub fn of_first_cells(system: &'a System<'a>) -> Self {
        Self::new(system, Given::FirstOnly)
    }

    /// For the values that each cell can have, whatever the other missing cells hold.
    pub(super) fn apart(system: &'a System<'a>) -> Self {
        Self::new(system, Given::Reported)
    }

    pub fn of(&self, row: &[f64]) -> Result<Arc<Plan>> {
        let mut plan = Plan::default();
        for pattern in self.patterns(row) {
            self.add_block(&mut plan, pattern, row)?;
        }
        Ok(Arc::new(plan))
    }

    /// A plan with only the block that holds `item`, if the row lacks it.
    pub fn around(&self, row: &[f64], item: usize) -> Result<Plan> {
        let (unknown, mut plan) = (self.system.unknown_items(row), Plan::default());
        if unknown[item] {
            self.add_block(&mut plan, self.pattern(row, &unknown, item), row)?;
        }
        Ok(plan)
    }

    /// The conditions that a row's values settle, in the rules that read its missing cells.
    pub(super) fn conditions(&self, row: &[f64]) -> Vec<(usize, bool)> {
        let (system, unknown) = (self.system, self.system.unknown_items(row));
        let rules = (0..system.items).filter(|&at| unknown[at]).flat_map(|at| &self.readers[at]);
        let comparisons = rules.flat_map(|&rule| &self.comparisons[rule]).copied();
        let settled = |comparison| {
            Some((comparison, system.truth(comparison, row, |at| unknown.get(at) == Some(&true))?))
        };
        comparisons
            .filter(|&comparison| system.comparisons[comparison].is_condition)
            .filter_map(settled)
            .collect()
    }

    /// Refuses rules whose blocks would outgrow the memory, judging by a sample of rows.
    pub(super) fn check_size(&self, control: &Control) -> Result<()> {
        let rows = self.system.rows();
        for unit in (0..rows).step_by(rows.div_ceil(TRIED_ROWS).max(1)) {
            control.check()?;
            self.of(&self.system.row(unit))?;
            if self.cache.read().expect("no panic").overflowed {
                return Err(Error::Intricate);
            }
        }
        Ok(())
    }

    /// Whether any values of the variables pass all rules but the `dropped`.
    pub(super) fn is_possible(&self, dropped: &[usize]) -> Result<bool> {
        let (system, count) = (self.system, self.system.variables.len());
        let (row, is_kept) = (vec![f64::NAN; count], |rule: &usize| !dropped.contains(rule));
        let is_false = |rule: usize| system.rules[rule].truth(&|_| None) == Some(false);
        for pattern in self.patterns_among(&row, &vec![true; count]) {
            if !self.can_pass(&self.block(pattern.keeping(is_kept))?, &row) {
                return Ok(false);
            }
        }
        Ok(!(0..system.rules.len()).filter(is_kept).any(is_false))
    }

    pub(super) fn patterns(&self, row: &[f64]) -> Vec<Pattern> {
        self.patterns_among(row, &self.system.unknown_items(row))
    }

    fn patterns_among(&self, row: &[f64], unknown: &[bool]) -> Vec<Pattern> {
        let (mut all, mut left) = (Vec::new(), unknown.to_vec());
        for item in 0..left.len() {
            if left[item] {
                let pattern = self.pattern(row, unknown, item);
                pattern.items.iter().for_each(|&at| left[at] = false);
                all.push(pattern);
            }
        }
        all
    }

    /// The block of the `unknown` cells that rules join to `first`, directly or through each other.
    fn pattern(&self, row: &[f64], unknown: &[bool], first: usize) -> Pattern {
        let (system, is_unknown) = (self.system, |at: usize| unknown.get(at) == Some(&true));
        let mut truths: Vec<Truth> = vec![None; system.comparisons.len()];
        let mut is_taken = vec![false; system.rules.len()];
        let (mut items, mut rules, mut open) = (vec![first], Vec::new(), Vec::new());
        let mut next = 0;
        while let Some(&item) = items.get(next) {
            next += 1;
            let mut join = |at: usize| {
                if is_unknown(at) && !items.contains(&at) {
                    items.push(at);
                }
            };
            system
                .links
                .iter()
                .filter(|pair| pair.contains(&item))
                .flatten()
                .for_each(|&at| join(at));
            for &rule in &self.readers[item] {
                if is_taken[rule] {
                    continue;
                }
                let comparisons = &self.comparisons[rule];
                comparisons.iter().for_each(|&comparison| {
                    truths[comparison] = system.truth(comparison, row, is_unknown)
                });
                open.clear();
                system.rules[rule].add_open_comparisons(&truths, &mut open);
                // For drawing, a rule joins its cells even in a row where it holds already, since
                // they can be as closely related there.
                let joining = if self.given == Given::Reported { &open } else { comparisons };
                let cells = || {
                    joining
                        .iter()
                        .flat_map(|&comparison| system.comparisons[comparison].variables())
                };
                if self.given != Given::Reported || cells().any(|at| at == item) {
                    is_taken[rule] = true;
                    cells().for_each(&mut join);
                    rules.extend((!open.is_empty()).then_some(rule));
                }
            }
        }
        items.sort_unstable();
        rules.sort_unstable();
        let comparisons = rules.iter().flat_map(|&rule| &self.comparisons[rule]);
        let settled = comparisons
            .clone()
            .filter_map(|&comparison| Some((comparison, truths[comparison]?)))
            .collect();
        let factors = comparisons
            .flat_map(|&comparison| system.comparisons[comparison].factors.iter().flatten());
        let factors = factors.map(|&at| (at, row[at].to_bits())).collect();
        Pattern { items, rules, settled, factors, given: self.given }
    }

    /// Adds a block to a plan. If its rules cannot all hold, each is kept if it can hold together
    /// with those kept before it.
    fn add_block(&self, plan: &mut Plan, pattern: Pattern, row: &[f64]) -> Result<()> {
        let mut block = self.block(pattern.clone())?;
        if !self.can_pass(&block, row) {
            let start = plan.dropped.len();
            for &rule in &pattern.rules {
                let is_tried = |own: &usize| *own <= rule && !plan.dropped[start..].contains(own);
                let trial = Pattern { given: Given::FirstOnly, ..pattern.keeping(is_tried) };
                if !self.can_pass(&self.block(trial)?, row) {
                    plan.dropped.push(rule);
                }
            }
            block = self.block(pattern.keeping(|rule| !plan.dropped.contains(rule)))?;
        }
        plan.blocks.push(block);
        Ok(())
    }

    fn can_pass(&self, block: &Arc<Block>, row: &[f64]) -> bool {
        let mut allowed = Allowed::default();
        allowed.find(self.system, &block.cells[0], row);
        !allowed.0.is_empty()
    }

    fn block(&self, pattern: Pattern) -> Result<Arc<Block>> {
        if let Some(block) = self.cache.read().expect("no panic").blocks.get(&pattern) {
            return Ok(Arc::clone(block));
        }
        let block = Arc::new(Block::new(self.system, &pattern)?);
        let mut cache = self.cache.write().expect("no panic");
        if cache.terms + block.terms > MOST_TERMS {
            *cache = Cache { overflowed: true, ..Cache::default() };
        }
        cache.terms += block.terms;
        cache.blocks.insert(pattern, Arc::clone(&block));
        Ok(block)
    }
}
