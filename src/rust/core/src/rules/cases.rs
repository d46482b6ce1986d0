//! The ways, of taking or leaving its conditions, in which a block can pass.

use super::logic::{Linear, Relation, Test, Truth};
use super::pattern::Holes;
use super::system::System;
use crate::error::{Error, Result};

const MOST_WAYS: usize = 4096;
/// The most dead ends on the search for them.
const MOST_RETREATS: usize = 1 << 20;
/// With more ways than this, it pays to look for those that add nothing.
const FEW_WAYS: usize = 16;

impl System<'_> {
    /// Each way is a set of atoms that is enough for the rules to hold.
    pub(super) fn ways(&self, holes: &Holes) -> Result<Vec<Vec<usize>>> {
        let most = if self.prunes { FEW_WAYS } else { MOST_WAYS };
        let pruned = || self.prunes.then(|| self.search(holes, MOST_WAYS, true))?;
        self.search(holes, most, false).or_else(pruned).ok_or(Error::Intricate)
    }

    /// Takes the first open atom as true, and then as false. `None` past the `most` ways.
    fn search(&self, holes: &Holes, most: usize, prunes: bool) -> Option<Vec<Vec<usize>>> {
        let mut truths: Vec<Truth> = vec![None; self.atoms.len()];
        holes.settled.iter().for_each(|&(atom, truth)| truths[atom] = Some(truth));
        let from = |first: usize| holes.rules[first..].iter().map(|&rule| &self.rules[rule]);
        // The atoms that have been decided, each with the position of the rule that needed it.
        let (mut path, mut ways) = (Vec::<(usize, usize)>::new(), Vec::new());
        let (mut taken, mut open, mut is_alive) = (Vec::new(), Vec::new(), true);
        for _ in 0..MOST_RETREATS {
            while is_alive {
                let first = path.last().map_or(0, |step| step.1);
                open.clear();
                let needing = from(first).position(|rule| {
                    rule.add_open_atoms(&truths, &mut open);
                    !open.is_empty()
                });
                let Some(offset) = needing else {
                    ways.push(taken.clone());
                    break;
                };
                let atom = open[0];
                let is_futile = |&(other, _): &(usize, usize)| match truths[other] {
                    Some(true) => self.excludes(atom, other),
                    // Then the ways in which `other` is true already hold these values.
                    _ => self.implies(atom, other),
                };
                taken.push(atom);
                is_alive = !(prunes && path.iter().any(is_futile)) && self.leaves_codes(&taken);
                truths[atom] = Some(true);
                path.push((atom, first + offset));
            }
            if ways.len() > most {
                return None;
            }
            while let Some(&(atom, _)) = path.last().filter(|step| truths[step.0] == Some(false)) {
                truths[atom] = None;
                path.pop();
            }
            let Some(&(atom, first)) = path.last() else { return Some(ways) };
            taken.pop();
            truths[atom] = Some(false);
            is_alive = from(first).all(|rule| rule.truth(&|atom| truths[atom]) != Some(false));
        }
        None
    }

    /// Whether the last of the atoms leaves a code to its category, if it has one.
    fn leaves_codes(&self, taken: &[usize]) -> bool {
        matches!(self.atoms[taken[taken.len() - 1]].test, Test::Linear(_))
            || self.codes(taken).iter().all(|codes| codes.1.contains(&true))
    }

    /// The ranges of two atoms that each compare the same variable with a constant.
    fn ranges(&self, atoms: [usize; 2]) -> Option<[[End; 2]; 2]> {
        match atoms.map(|atom| &self.atoms[atom].test) {
            [Test::Linear(a), Test::Linear(b)] => match (&a.terms[..], &b.terms[..]) {
                ([own], [other]) if own.0 == other.0 => Some([range(a), range(b)]),
                _ => None,
            },
            _ => None,
        }
    }

    fn excludes(&self, atom: usize, other: usize) -> bool {
        self.ranges([atom, other]).is_some_and(|[a, b]| a[1] < b[0] || b[1] < a[0])
    }

    fn implies(&self, atom: usize, other: usize) -> bool {
        if let [Test::Among { variable: own, allowed: few }, Test::Among { variable, allowed }] =
            [atom, other].map(|atom| &self.atoms[atom].test)
        {
            return own == variable && few.iter().zip(allowed).all(|(few, all)| few <= all);
        }
        self.ranges([atom, other]).is_some_and(|[a, b]| b[0] <= a[0] && a[1] <= b[1])
    }
}

/// A value, and the side of it on which a strict bound lies, so that ends compare as pairs.
type End = (f64, std::cmp::Ordering);

fn range(linear: &Linear) -> [End; 2] {
    use std::cmp::Ordering::{Equal, Greater, Less};
    let (coefficient, is_strict) = (linear.terms[0].1, linear.relation == Relation::Below);
    let end = |side| (-linear.constant / coefficient, if is_strict { side } else { Equal });
    if linear.relation == Relation::Equal {
        [end(Equal); 2]
    } else if coefficient > 0.0 {
        [(f64::NEG_INFINITY, Equal), end(Less)]
    } else {
        [end(Greater), (f64::INFINITY, Equal)]
    }
}
