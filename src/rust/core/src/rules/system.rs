//! The variables and rules of some joined items, and the truth of those rules in a row.

use super::logic::{Atom, Linear, Logic, Relation, Test, Truth};

pub struct Variable<'a> {
    /// NaN where missing. A category's are codes from 0.
    pub values: &'a [f64],
    /// The number of codes; 0 for a number.
    pub levels: usize,
    pub whole: bool,
    /// Where a follow-up is asked. It reads only earlier items.
    pub gate: Option<Logic>,
    /// The total that it is a part of.
    pub total: Option<usize>,
    /// Whether it takes up what a donor's values leave of an equality.
    pub absorbs: bool,
}

pub struct System<'a> {
    /// The items, in the order in which they are drawn, and then the columns that are only read.
    pub variables: Vec<Variable<'a>>,
    pub items: usize,
    pub atoms: Vec<Atom>,
    /// Where they cannot all hold, the earlier ones do.
    pub rules: Vec<Logic>,
    /// Pairs of items that are drawn in one block although no rule joins them.
    pub links: Vec<[usize; 2]>,
    /// How far reported values may miss a rule.
    pub tolerance: f64,
    /// Whether cases that add nothing may be left out. That can change a cell's equation, so a
    /// chain that was fitted with them all keeps them.
    pub prunes: bool,
}

impl System<'_> {
    pub fn rows(&self) -> usize {
        self.variables[0].values.len()
    }

    pub fn row(&self, unit: usize) -> Vec<f64> {
        self.variables.iter().map(|variable| variable.values[unit]).collect()
    }

    /// An atom does not bind where it reads a bound that is missing, or an item that was not asked.
    pub(super) fn truth(
        &self,
        atom: usize,
        row: &[f64],
        is_unknown: impl Fn(usize) -> bool,
    ) -> Truth {
        let atom = &self.atoms[atom];
        let (mut open, mut infinite) = (false, false);
        for variable in atom.variables() {
            if is_unknown(variable) {
                open = true;
            } else if row[variable].is_nan() {
                return Some(true);
            } else {
                infinite |= row[variable].is_infinite();
            }
        }
        if open && !infinite {
            return None;
        }
        if let Test::Among { variable, allowed } = &atom.test {
            return Some(allowed[row[*variable] as usize]);
        }
        let linear = atom.linear(|at| row[at])?;
        if infinite {
            // An infinite bound decides, whatever the unknown cells hold.
            let known = |(at, &value): (usize, &f64)| if is_unknown(at) { 0.0 } else { value };
            return Some(linear.holds(&row.iter().enumerate().map(known).collect::<Vec<_>>(), 0.0));
        }
        Some(linear.holds(row, if atom.is_condition { 0.0 } else { self.tolerance }))
    }

    pub(super) fn holds(&self, logic: &Logic, row: &[f64]) -> bool {
        logic.truth(&|atom| self.truth(atom, row, |_| false)) == Some(true)
    }

    /// Whether an item is asked, in a row whose earlier items are settled.
    pub fn is_asked(&self, item: usize, row: &[f64]) -> bool {
        self.variables[item].gate.as_ref().is_none_or(|gate| self.holds(gate, row))
    }

    /// For each item, whether it is missing where it may have been asked.
    pub fn unknown_items(&self, row: &[f64]) -> Vec<bool> {
        let mut unknown = Vec::with_capacity(self.items);
        for (variable, value) in self.variables[..self.items].iter().zip(row) {
            let of_atom = |atom| self.truth(atom, row, |at| unknown.get(at) == Some(&true));
            let may_be_asked = |gate: &Logic| gate.truth(&of_atom) != Some(false);
            let is_unknown = value.is_nan() && variable.gate.as_ref().is_none_or(may_be_asked);
            unknown.push(is_unknown);
        }
        unknown
    }

    pub(super) fn variables_of(&self, logic: &Logic) -> Vec<usize> {
        let mut atoms = Vec::new();
        logic.add_atoms(&mut atoms);
        atoms.iter().flat_map(|&atom| self.atoms[atom].variables()).collect()
    }

    /// The codes that `atoms` leave to each category that they read.
    pub(super) fn codes(&self, atoms: &[usize]) -> Vec<(usize, Vec<bool>)> {
        let mut codes: Vec<(usize, Vec<bool>)> = Vec::new();
        for &atom in atoms {
            if let Test::Among { variable, allowed } = &self.atoms[atom].test {
                match codes.iter_mut().find(|codes| codes.0 == *variable) {
                    Some(own) => own.1.iter_mut().zip(allowed).for_each(|(a, b)| *a &= b),
                    None => codes.push((*variable, allowed.clone())),
                }
            }
        }
        codes
    }

    /// The other variables of the rules that read any of `items`.
    pub fn beside(&self, items: &[usize]) -> Vec<usize> {
        others(self.rules.iter().map(|rule| self.variables_of(rule)), items)
    }

    /// The same for one item, but for those that are only in its sums.
    pub fn compared_with(&self, item: usize) -> Vec<usize> {
        let mut atoms = Vec::new();
        let reading = self.rules.iter().filter(|rule| self.variables_of(rule).contains(&item));
        reading.for_each(|rule| rule.add_atoms(&mut atoms));
        let compared =
            atoms.iter().map(|&atom| &self.atoms[atom]).filter(|atom| atom.sum().is_none());
        compared.flat_map(Atom::variables).filter(|&other| other != item).collect()
    }

    pub fn sums(&self) -> impl Iterator<Item = &Linear> {
        self.atoms.iter().filter_map(Atom::sum)
    }

    /// The other variables of the equalities that read any of `items`.
    pub fn summed_with(&self, items: &[usize]) -> Vec<usize> {
        let is_sum = |atom: &&Atom| matches!(&atom.test, Test::Linear(linear) if linear.relation == Relation::Equal && atom.factors.is_empty());
        others(self.atoms.iter().filter(is_sum).map(|atom| atom.variables().collect()), items)
    }
}

fn others(sets: impl Iterator<Item = Vec<usize>>, items: &[usize]) -> Vec<usize> {
    let sets = sets.filter(|set| set.iter().any(|one| items.contains(one)));
    let mut others: Vec<usize> = sets.flatten().filter(|one| !items.contains(one)).collect();
    others.sort_unstable();
    others.dedup();
    others
}
