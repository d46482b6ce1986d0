//! The order in which the missing cells are drawn, and the equation of each.
//!
//! A block's cells are drawn one after another, each from a model that leaves out the later ones.
//! The block then has a joint probability, and needs no sweeps to mix.

use super::common::{Common, Summary};
use super::equation::{Equation, LaterCells};
use crate::chained::data::{Block, File};
use crate::chained::problem::{JoinedItems, Membership};
use crate::control::Control;
use crate::error::Result;
use crate::rules::{Cell, Plans};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Cells of one item that can be drawn at once.
pub struct Batch {
    /// Models are fitted between stages, when no block is half drawn. A stage is named by the first
    /// item of its blocks. With common equations, every row's nth block is instead in the stage of
    /// the nth joined item, so that many rows are drawn at once.
    pub stage: usize,
    /// How many recipients of the same household are drawn before each of these units.
    pub member: usize,
    pub item: usize,
    /// `None` where an equality determines the cell.
    pub equation: Option<usize>,
    pub units: Vec<usize>,
}

pub struct Schedule<'a> {
    /// One for each set of joined items.
    pub plans: Vec<Plans<'a>>,
    /// In the order of the items. Among one item's, those with more recipients come first.
    pub equations: Vec<Equation>,
    /// In the order of a sweep.
    pub batches: Vec<Batch>,
    numbers: BTreeMap<Key, usize>,
}

/// What the recipients of an equation have in common.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum SharedPattern {
    /// The later cells of their block.
    Cells(Vec<usize>),
    /// In a common equation: whether there are no later cells, one or more, which sets how much a
    /// share varies; and whether there is a lower bound, and an upper one.
    Count(usize, [bool; 2]),
}

/// What identifies an equation: its item, and what its recipients have in common.
type Key = (usize, SharedPattern);

fn key(joined: &JoinedItems, cell: &Cell, later: &[usize]) -> Option<Key> {
    let pattern = if joined.common {
        SharedPattern::Count(later.len().min(2), cell.bounded())
    } else {
        SharedPattern::Cells(later.to_vec())
    };
    Some((joined.items[cell.item]?, pattern))
}

/// A schedule while the units are being added.
#[derive(Default)]
struct Draft {
    equations: BTreeMap<Key, Equation>,
    /// The units, by stage, household member, equation, and whether an equality determines the
    /// cell.
    batches: BTreeMap<(usize, usize, Key, bool), Vec<usize>>,
}

impl Draft {
    fn add_plain(&mut self, file: &File, item: usize) {
        let (key, recipients) =
            ((item, SharedPattern::Cells(Vec::new())), file.recipients(item).to_vec());
        // The members of a household predict each other, and so cannot be drawn at once.
        let mut by_member: Vec<Vec<usize>> = Vec::new();
        for members in recipients.chunk_by(|&a, &b| file.household(a).contains(&b)) {
            by_member.resize(by_member.len().max(members.len()), Vec::new());
            by_member.iter_mut().zip(members).for_each(|(units, &unit)| units.push(unit));
        }
        let batch = |(member, units)| ((item, member, key.clone(), false), units);
        self.batches.extend(by_member.into_iter().enumerate().map(batch));
        let mut equation = Equation::new(item, None, LaterCells::Same(Vec::new()));
        equation.recipients = recipients;
        self.equations.insert(key, equation);
    }

    /// Adds the cells that one unit lacks among a set of joined items.
    fn add_unit(
        &mut self,
        file: &mut File,
        (set, plans, summary): (usize, &Plans, Option<&Arc<Summary>>),
        unit: usize,
        member: usize,
    ) -> Result<()> {
        let own = &file.problem.joined[set];
        let plan = plans.of(&plans.system.row(unit))?;
        for (block, &nth_item) in plan.blocks.iter().zip(own.items.iter().flatten()) {
            let first = own.items[block.items[0]].expect("a missing cell's item is imputed");
            let stage = if own.common { nth_item } else { first };
            for (position, cell) in block.cells.iter().enumerate() {
                let later = &block.items[position + 1..];
                let key = key(own, cell, later).expect("a missing cell's item is imputed");
                let (item, membership) = (key.0, Membership { set, variable: cell.item });
                file.set_block(item, unit, Block { first_item: first, stage });
                self.batches
                    .entry((stage, member, key.clone(), cell.follows()))
                    .or_default()
                    .push(unit);
                if !cell.follows() {
                    let later_cells = || match summary {
                        Some(summary) => LaterCells::Common(Common::new(
                            plans.system,
                            Arc::clone(summary),
                            membership,
                        )),
                        None => LaterCells::Same(later.to_vec()),
                    };
                    let new = || Equation::new(item, Some(membership), later_cells());
                    let equation = self.equations.entry(key).or_insert_with(new);
                    equation.recipients.push(unit);
                    if let LaterCells::Common(common) = &mut equation.later {
                        common.add_recipient(unit, later);
                    }
                    let [below, above] = cell.bounded();
                    equation.bounded.below &= below;
                    equation.bounded.above &= above;
                }
            }
        }
        Ok(())
    }
}

impl<'a> Schedule<'a> {
    /// Also records each cell's block in the file.
    pub fn new(file: &mut File<'a>, control: &Control) -> Result<Self> {
        let (problem, mut draft) = (file.problem, Draft::default());
        let plain = (0..problem.items.len()).filter(|&item| problem.membership(item).is_none());
        plain.for_each(|item| draft.add_plain(file, item));
        let plans: Vec<Plans> =
            problem.joined.iter().map(|one| Plans::in_order(&one.system)).collect();
        for (set, own) in plans.iter().enumerate() {
            let summary =
                problem.joined[set].common.then(|| Summary::new(own, problem.weights, control));
            let (summary, units) = (summary.transpose()?.map(Arc::new), receiving(file, set));
            let by_member = units.chunk_by(|&a, &b| file.household(a).contains(&b));
            let by_member: Vec<usize> = by_member.flat_map(|members| 0..members.len()).collect();
            for (unit, member) in units.into_iter().zip(by_member) {
                control.check()?;
                draft.add_unit(file, (set, own, summary.as_ref()), unit, member)?;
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
        let batch = |((stage, member, key, follows), units): ((usize, usize, Key, bool), _)| {
            Batch { stage, member, item: key.0, equation: (!follows).then(|| numbers[&key]), units }
        };
        let batches = draft.batches.into_iter().map(batch).collect();
        Ok(Self { plans, equations, batches, numbers })
    }

    /// The equation of a cell with these `later` ones, if any recipient has it.
    pub fn equation_of(&self, joined: &JoinedItems, cell: &Cell, later: &[usize]) -> Option<usize> {
        self.numbers.get(&key(joined, cell, later)?).copied()
    }
}

/// The units that receive any item of a set of joined items.
pub(super) fn receiving(file: &File, set: usize) -> Vec<usize> {
    let items = &file.problem.joined[set].items;
    let receives = |unit: &usize| items.iter().flatten().any(|&item| file.receives(item, *unit));
    file.incomplete.iter().copied().filter(receives).collect()
}
