//! A block: the cells that one row lacks and that rules join. They are filled one after another,
//! each from the values that still let the later ones pass the rules.

use super::cell::{Bound, Cell, CellCase};
use super::elimination::{eliminate, without_redundant, Constraint};
use super::logic::{Linear, Relation};
use super::pattern::{Given, Pattern};
use super::system::System;
use crate::error::{Error, Result};

/// The limit on memory, counted in terms of linear sums, for one block and for all cached ones.
pub(super) const MOST_TERMS: usize = 1 << 24;
/// The memory that even an empty block takes, counted in terms of linear sums.
const EMPTY_BLOCK: usize = 32;

pub struct Block {
    pub cells: Vec<Cell>,
    pub items: Vec<usize>,
    /// The rules that hold once it is filled.
    pub(super) rules: Vec<usize>,
    /// The equalities that remain between its cells, once those that take up a difference (see
    /// `Variable::absorbs`) are eliminated.
    pub(super) remainders: Vec<Linear>,
    /// Its size in memory, counted in terms of linear sums.
    pub(super) terms: usize,
}

impl Block {
    /// The items after `item`, if the block holds it.
    pub(super) fn later(&self, item: usize) -> Option<&[usize]> {
        Some(&self.items[self.items.binary_search(&item).ok()? + 1..])
    }

    pub(super) fn new(system: &System, pattern: &Pattern) -> Result<Self> {
        let (items, cases) = (&pattern.items, system.cases(pattern)?);
        let wanted = if pattern.given == Given::FirstOnly { 1 } else { items.len() };
        let (mut cells, mut terms) =
            (Vec::new(), EMPTY_BLOCK + pattern.rules.len() + pattern.settled.len());
        for (position, &item) in items.iter().enumerate().take(wanted) {
            let first = if pattern.given == Given::Earlier { position } else { 0 };
            let open: Vec<usize> =
                items[first..].iter().copied().filter(|&at| at != item).collect();
            let mut of_cell = Vec::with_capacity(cases.len());
            for comparisons in &cases {
                // If there is only one case, the first cell's bounds already ensure every
                // constraint that does not read this cell.
                let alone = (position > 0 && cases.len() == 1).then_some(item);
                let bounds = eliminate(system.constraints(comparisons, pattern), &open, alone)?;
                let bounds = without_redundant(bounds).into_iter().map(|one| Bound::on(item, one));
                let mut case =
                    CellCase { bounds: bounds.collect(), codes: system.codes(comparisons) };
                case.bounds.shrink_to_fit();
                case.codes.retain(|codes| !open.contains(&codes.0));
                terms += case.terms();
                if terms > MOST_TERMS {
                    return Err(Error::Intricate);
                }
                of_cell.push(case);
            }
            cells.push(Cell { item, cases: of_cell });
        }
        let remainders = if pattern.given == Given::Earlier {
            remainders(system, pattern, &cases)?
        } else {
            Vec::new()
        };
        terms += remainders.iter().map(|one| one.terms.len()).sum::<usize>();
        Ok(Self { cells, items: items.clone(), rules: pattern.rules.clone(), remainders, terms })
    }
}

fn remainders(system: &System, pattern: &Pattern, cases: &[Vec<usize>]) -> Result<Vec<Linear>> {
    let mut certain = cases.first().cloned().unwrap_or_default();
    certain.retain(|comparison| cases[1..].iter().all(|case| case.contains(comparison)));
    let mut equalities = system.constraints(&certain, pattern);
    equalities.retain(|one| one.linear.relation == Relation::Equal);
    let absorbing = pattern.items.iter().rev().copied().filter(|&at| system.variables[at].absorbs);
    let left = eliminate(equalities, &absorbing.collect::<Vec<_>>(), None)?;
    Ok(left.into_iter().map(|one| one.linear).collect())
}

impl System<'_> {
    fn constraints(&self, comparisons: &[usize], pattern: &Pattern) -> Vec<Constraint> {
        let constraint = |&number: &usize| {
            let comparison = &self.comparisons[number];
            let linear = comparison.linear(|at| f64::from_bits(pattern.factors[&at]))?.into_owned();
            // The tolerance is for reported values, so a constant bound on one cell gets none.
            let is_tolerant = !comparison.is_condition
                && (linear.terms.len() > 1 || !comparison.factors.is_empty());
            Some(Constraint::new(linear, f64::from(u8::from(is_tolerant)), number))
        };
        comparisons.iter().filter_map(constraint).collect()
    }
}
