//! The missing cells that rules join in a row. They are filled one after another, each from the
//! values that still let the rest pass.

use super::cell::{Bound, Case, Cell};
use super::elimination::{eliminate, without_redundant, Constraint};
use super::logic::{Linear, Relation};
use super::pattern::{Given, Holes};
use super::system::System;
use crate::error::{Error, Result};

/// The limit on memory, counted in terms of linear sums, for one block and for all cached ones.
pub(super) const MOST_TERMS: usize = 1 << 24;
/// The memory that any block takes, as so many terms.
const EMPTY_BLOCK: usize = 32;

pub struct Block {
    pub cells: Vec<Cell>,
    pub items: Vec<usize>,
    /// The rules that hold once it is filled.
    pub(super) rules: Vec<usize>,
    /// The equalities that are left between those of its cells which do not absorb.
    pub(super) remainders: Vec<Linear>,
    /// Its size in memory, as so many terms of a sum.
    pub(super) terms: usize,
}

impl Block {
    pub(super) fn later(&self, item: usize) -> Option<&[usize]> {
        Some(&self.items[self.items.binary_search(&item).ok()? + 1..])
    }

    pub(super) fn new(system: &System, holes: &Holes) -> Result<Self> {
        let (items, ways) = (&holes.items, system.ways(holes)?);
        let wanted = if holes.given == Given::FirstOnly { 1 } else { items.len() };
        let (mut cells, mut terms) =
            (Vec::new(), EMPTY_BLOCK + holes.rules.len() + holes.settled.len());
        for (position, &item) in items.iter().enumerate().take(wanted) {
            let first = if holes.given == Given::Earlier { position } else { 0 };
            let open: Vec<usize> =
                items[first..].iter().copied().filter(|&at| at != item).collect();
            let mut cases = Vec::with_capacity(ways.len());
            for atoms in &ways {
                // With no case to choose, the first cell has made sure of all that the others ignore.
                let alone = (position > 0 && ways.len() == 1).then_some(item);
                let bounds = eliminate(system.constraints(atoms, holes), &open, alone)?;
                let bounds = without_redundant(bounds).into_iter().map(|one| Bound::on(item, one));
                let mut case = Case { bounds: bounds.collect(), codes: system.codes(atoms) };
                case.bounds.shrink_to_fit();
                case.codes.retain(|codes| !open.contains(&codes.0));
                terms += case.terms();
                if terms > MOST_TERMS {
                    return Err(Error::Intricate);
                }
                cases.push(case);
            }
            cells.push(Cell { item, cases });
        }
        let remainders = if holes.given == Given::Earlier {
            remainders(system, holes, &ways)?
        } else {
            Vec::new()
        };
        terms += remainders.iter().map(|one| one.terms.len()).sum::<usize>();
        Ok(Self { cells, items: items.clone(), rules: holes.rules.clone(), remainders, terms })
    }
}

fn remainders(system: &System, holes: &Holes, ways: &[Vec<usize>]) -> Result<Vec<Linear>> {
    let mut certain = ways.first().cloned().unwrap_or_default();
    certain.retain(|atom| ways[1..].iter().all(|way| way.contains(atom)));
    let mut equalities = system.constraints(&certain, holes);
    equalities.retain(|one| one.linear.relation == Relation::Equal);
    let absorbing = holes.items.iter().rev().copied().filter(|&at| system.variables[at].absorbs);
    let left = eliminate(equalities, &absorbing.collect::<Vec<_>>(), None)?;
    Ok(left.into_iter().map(|one| one.linear).collect())
}

impl System<'_> {
    fn constraints(&self, atoms: &[usize], holes: &Holes) -> Vec<Constraint> {
        let constraint = |&number: &usize| {
            let atom = &self.atoms[number];
            let linear = atom.linear(|at| f64::from_bits(holes.factors[&at]))?.into_owned();
            // An imputed value never needs to pass a bound of its own only nearly.
            let gives = !atom.is_condition && (linear.terms.len() > 1 || !atom.factors.is_empty());
            Some(Constraint::new(linear, f64::from(u8::from(gives)), number))
        };
        atoms.iter().filter_map(constraint).collect()
    }
}
