//! The variables and rules of some joined items, and the truth of those rules in a row.

use super::logic::{Comparison, Linear, Logic, Relation, Test, Truth};

pub struct Variable<'a> {
    /// NaN where missing. A category's are codes from 0.
    pub values: &'a [f64],
    /// The number of codes; 0 for a number.
    pub levels: usize,
    /// Whether its values are whole numbers.
    pub whole: bool,
    /// The condition under which a follow-up is asked. It reads only earlier items.
    pub skip_condition: Option<Logic>,
    /// The total that it is a part of.
    pub total: Option<usize>,
    /// Whether it takes up the difference when a donor's values miss an equality.
    pub absorbs: bool,
}

pub struct System<'a> {
    /// The items, in the order in which they are drawn, and then the columns that are only read.
    pub variables: Vec<Variable<'a>>,
    /// How many of the variables are items.
    pub items: usize,
    pub comparisons: Vec<Comparison>,
    /// In order of priority: where they cannot all hold, the earlier ones do.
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

    /// A comparison's truth in a row. It counts as true where it reads a bound that is missing, or
    /// an item that was not asked.
    pub(super) fn truth(
        &self,
        comparison: usize,
        row: &[f64],
        is_unknown: impl Fn(usize) -> bool,
    ) -> Truth {
        let comparison = &self.comparisons[comparison];
        let (mut open, mut infinite) = (false, false);
        for variable in comparison.variables() {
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
        if let Test::Among { variable, allowed } = &comparison.test {
            return Some(allowed[row[*variable] as usize]);
        }
        let linear = comparison.linear(|at| row[at])?;
        if infinite {
            // An infinite bound decides, whatever the unknown cells hold.
            let known = |(at, &value): (usize, &f64)| if is_unknown(at) { 0.0 } else { value };
            return Some(linear.holds(&row.iter().enumerate().map(known).collect::<Vec<_>>(), 0.0));
        }
        Some(linear.holds(row, if comparison.is_condition { 0.0 } else { self.tolerance }))
    }

    pub(super) fn holds(&self, logic: &Logic, row: &[f64]) -> bool {
        logic.truth(&|comparison| self.truth(comparison, row, |_| false)) == Some(true)
    }

    /// Whether an item is asked, in a row whose earlier items are settled.
    pub fn is_asked(&self, item: usize, row: &[f64]) -> bool {
        self.variables[item]
            .skip_condition
            .as_ref()
            .is_none_or(|skip_condition| self.holds(skip_condition, row))
    }

    /// For each item, whether it is missing where it may have been asked.
    pub fn unknown_items(&self, row: &[f64]) -> Vec<bool> {
        let mut unknown = Vec::with_capacity(self.items);
        for (variable, value) in self.variables[..self.items].iter().zip(row) {
            let of_comparison =
                |comparison| self.truth(comparison, row, |at| unknown.get(at) == Some(&true));
            let may_be_asked =
                |skip_condition: &Logic| skip_condition.truth(&of_comparison) != Some(false);
            let is_unknown =
                value.is_nan() && variable.skip_condition.as_ref().is_none_or(may_be_asked);
            unknown.push(is_unknown);
        }
        unknown
    }

    pub(super) fn variables_of(&self, logic: &Logic) -> Vec<usize> {
        let mut comparisons = Vec::new();
        logic.add_comparisons(&mut comparisons);
        comparisons
            .iter()
            .flat_map(|&comparison| self.comparisons[comparison].variables())
            .collect()
    }

    /// The codes that `comparisons` leave to each category that they read.
    pub(super) fn codes(&self, comparisons: &[usize]) -> Vec<(usize, Vec<bool>)> {
        let mut codes: Vec<(usize, Vec<bool>)> = Vec::new();
        for &comparison in comparisons {
            if let Test::Among { variable, allowed } = &self.comparisons[comparison].test {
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

    /// The other variables of the rules that read an item, except those that it meets only in sums.
    pub fn compared_with(&self, item: usize) -> Vec<usize> {
        let mut comparisons = Vec::new();
        let reading = self.rules.iter().filter(|rule| self.variables_of(rule).contains(&item));
        reading.for_each(|rule| rule.add_comparisons(&mut comparisons));
        let compared = comparisons
            .iter()
            .map(|&comparison| &self.comparisons[comparison])
            .filter(|comparison| comparison.sum().is_none());
        compared.flat_map(Comparison::variables).filter(|&other| other != item).collect()
    }

    /// The balance edits: equalities between several variables.
    pub fn sums(&self) -> impl Iterator<Item = &Linear> {
        self.comparisons.iter().filter_map(Comparison::sum)
    }

    /// The other variables of the equalities that read any of `items`.
    pub fn summed_with(&self, items: &[usize]) -> Vec<usize> {
        let is_sum = |comparison: &&Comparison| match &comparison.test {
            Test::Linear(linear) => {
                linear.relation == Relation::Equal && comparison.factors.is_empty()
            }
            Test::Among { .. } => false,
        };
        others(
            self.comparisons
                .iter()
                .filter(is_sum)
                .map(|comparison| comparison.variables().collect()),
            items,
        )
    }
}

fn others(sets: impl Iterator<Item = Vec<usize>>, items: &[usize]) -> Vec<usize> {
    let sets = sets.filter(|set| set.iter().any(|one| items.contains(one)));
    let mut others: Vec<usize> = sets.flatten().filter(|one| !items.contains(one)).collect();
    others.sort_unstable();
    others.dedup();
    others
}
