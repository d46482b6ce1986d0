//! The order in which the missing cells are drawn, and the equation of each.
//!
//! A block's cells are drawn together, one after another and each without the later ones. That
//! needs no sweeps to mix, and gives the block a joint probability.

use super::common::{Common, Summary};
use super::equation::Equation;
use super::file::File;
use super::Group;
use crate::control::Control;
use crate::error::Result;
use crate::rules::{Cell, Plan, Plans};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Cells of one item that can be drawn at once.
pub struct Turn {
    /// The first item of their blocks. With common equations, each row's first block has the
    /// group's first item here, and so on, so that many rows are drawn at once.
    pub block: usize,
    /// Each unit has so many of its household before it.
    pub rank: usize,
    pub item: usize,
    /// `None` where the cell follows from an equality.
    pub equation: Option<usize>,
    pub units: Vec<usize>,
}

pub struct Schedule<'a> {
    /// For each group.
    pub plans: Vec<Plans<'a>>,
    /// Item after item, and an item's with the most recipients first.
    pub equations: Vec<Equation>,
    pub turns: Vec<Turn>,
    numbers: BTreeMap<Key, usize>,
}

/// What the recipients of an equation have in common.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    /// The later cells of their block.
    Cells(Vec<usize>),
    /// Whether those are none, one or more, which sets how much a share varies; and their bounds.
    Count(usize, [bool; 2]),
}

/// An item, and its recipients' likeness.
type Key = (usize, Likeness);

fn key(group: &Group, cell: &Cell, later: &[usize]) -> Option<Key> {
    let likeness = if group.common {
        Likeness::Count(later.len().min(2), cell.bounded())
    } else {
        Likeness::Cells(later.to_vec())
    };
    Some((group.items[cell.item]?, likeness))
}

#[derive(Default)]
struct Draft {
    equations: BTreeMap<Key, Equation>,
    /// By block, rank in the household, and equation; and whether the cell follows.
    turns: BTreeMap<(usize, usize, Key, bool), Vec<usize>>,
}

impl Draft {
    fn add_plain(&mut self, file: &File, item: usize) {
        let (key, recipients) =
            ((item, Likeness::Cells(Vec::new())), file.recipients(item).to_vec());
        // A member is drawn from the others, and so not at once with them.
        let mut ranks: Vec<Vec<usize>> = Vec::new();
        for members in recipients.chunk_by(|&a, &b| file.household(a).contains(&b)) {
            ranks.resize(ranks.len().max(members.len()), Vec::new());
            ranks.iter_mut().zip(members).for_each(|(units, &unit)| units.push(unit));
        }
        let turn = |(rank, units)| ((item, rank, key.clone(), false), units);
        self.turns.extend(ranks.into_iter().enumerate().map(turn));
        self.equations.entry(key).or_insert(Equation::new(item, None, Vec::new())).recipients =
            recipients;
    }

    fn add_unit(
        &mut self,
        file: &mut File,
        (group, plans, summary): (usize, &Plans, Option<&Arc<Summary>>),
        unit: usize,
        rank: usize,
    ) -> Result<()> {
        let own = &file.problem.groups[group];
        let plan = plans.of(&plans.system.row(unit))?;
        for (block, &in_turn) in plan.blocks.iter().zip(own.items.iter().flatten()) {
            let first = own.items[block.items[0]].expect("a missing cell's item is imputed");
            let stage = if own.common { in_turn } else { first };
            for (position, cell) in block.cells.iter().enumerate() {
                let later = &block.items[position + 1..];
                let key = key(own, cell, later).expect("a missing cell's item is imputed");
                let (item, place) = (key.0, (group, cell.item));
                file.set_block(item, unit, first);
                self.turns
                    .entry((stage, rank, key.clone(), cell.follows()))
                    .or_default()
                    .push(unit);
                if !cell.follows() {
                    let new = || match summary {
                        Some(summary) => {
                            let mut equation = Equation::new(item, Some(place), Vec::new());
                            equation.common =
                                Some(Common::new(plans.system, Arc::clone(summary), place));
                            equation
                        }
                        None => Equation::new(item, Some(place), later.to_vec()),
                    };
                    let equation = self.equations.entry(key).or_insert_with(new);
                    equation.recipients.push(unit);
                    equation.common.iter_mut().for_each(|own| own.add_recipient(unit, later));
                    (0..2).for_each(|side| equation.bounded[side] &= cell.bounded()[side]);
                }
            }
        }
        Ok(())
    }
}

impl<'a> Schedule<'a> {
    /// Also tells the file of each cell's block.
    pub fn new(file: &mut File<'a>, control: &Control) -> Result<Self> {
        let (problem, mut draft) = (file.problem, Draft::default());
        let plain = (0..problem.items.len()).filter(|&item| problem.group_of(item).is_none());
        plain.for_each(|item| draft.add_plain(file, item));
        let plans: Vec<Plans> =
            problem.groups.iter().map(|one| Plans::in_order(&one.system)).collect();
        for (group, own) in plans.iter().enumerate() {
            let summary =
                problem.groups[group].common.then(|| Summary::new(own, problem.weights, control));
            let (summary, units) = (summary.transpose()?.map(Arc::new), receiving(file, group));
            let ranks = units.chunk_by(|&a, &b| file.household(a).contains(&b));
            let ranks: Vec<usize> = ranks.flat_map(|members| 0..members.len()).collect();
            for (unit, rank) in units.into_iter().zip(ranks) {
                control.check()?;
                draft.add_unit(file, (group, own, summary.as_ref()), unit, rank)?;
            }
        }
        let mut equations: Vec<(Key, Equation)> = draft.equations.into_iter().collect();
        equations.sort_by_key(|(_, one)| (one.item, std::cmp::Reverse(one.recipients.len())));
        let (keys, mut equations): (Vec<Key>, Vec<Equation>) = equations.into_iter().unzip();
        let mut counts = vec![0; problem.items.len()];
        keys.iter().for_each(|key| counts[key.0] += 1);
        let numbers: BTreeMap<Key, usize> = keys.into_iter().zip(0..).collect();
        control.map(equations.iter_mut().enumerate(), |(number, equation)| {
            equation.prepare(file, &plans, (counts[equation.item] > 1).then_some(number))
        })?;
        let turn = |((block, rank, key, follows), units): ((usize, usize, Key, bool), _)| Turn {
            block,
            rank,
            item: key.0,
            equation: (!follows).then(|| numbers[&key]),
            units,
        };
        let turns = draft.turns.into_iter().map(turn).collect();
        Ok(Self { plans, equations, turns, numbers })
    }

    /// The equation of a cell with these `later` ones, if any recipient has it.
    pub fn equation_of(&self, group: &Group, cell: &Cell, later: &[usize]) -> Option<usize> {
        self.numbers.get(&key(group, cell, later)?).copied()
    }

    /// The units that have a draw in which a rule fails.
    pub fn failures(&self, file: &File, control: &Control) -> Result<Vec<usize>> {
        let mut failures = Vec::new();
        for (group, plans) in self.plans.iter().enumerate() {
            let units =
                if plans.system.rules.is_empty() { Vec::new() } else { receiving(file, group) };
            let failed = control.map(units.chunks(512), |units| {
                let mut failed = Vec::new();
                for &unit in units {
                    let passes = |plan: &Plan, row: &[f64]| plan.is_passed(plans.system, row);
                    let verdicts =
                        self.in_copies(file, group, &[unit], |row| plans.of(row), passes)?;
                    failed.extend(verdicts.contains(&false).then_some(unit));
                }
                Ok(failed)
            })?;
            failures.extend(failed.concat());
        }
        Ok(failures)
    }
}

/// The units that receive any item of a group.
fn receiving(file: &File, group: usize) -> Vec<usize> {
    let items = &file.problem.groups[group].items;
    let receives = |unit: &usize| items.iter().flatten().any(|&item| file.receives(item, *unit));
    file.incomplete.iter().copied().filter(receives).collect()
}
