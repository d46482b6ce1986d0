//! What linear constraints say of the variables that are left, once some are eliminated: equalities
//! by substitution, and inequalities by Fourier and Motzkin's method.

use super::logic::{Linear, Relation};
use crate::error::{Error, Result};
use std::collections::HashMap;

const MOST_CONSTRAINTS: usize = 20_000;
/// So few are quicker to keep than to compare.
const FEW_CONSTRAINTS: usize = 16;
/// A coefficient that cancels to this proportion of its parts is 0.
const CANCELLED: f64 = 1e-11;

#[derive(Clone)]
pub(super) struct Constraint {
    pub linear: Linear,
    /// How many times the rules' tolerance it may be missed by.
    pub tolerances: f64,
    /// The inequalities that it is a sum of, in order.
    parents: Vec<usize>,
}

impl Constraint {
    pub fn new(linear: Linear, tolerances: f64, number: usize) -> Self {
        let parents = if linear.relation == Relation::Equal { Vec::new() } else { vec![number] };
        Self { linear, tolerances, parents }
    }

    pub fn coefficient(&self, variable: usize) -> f64 {
        self.linear.coefficient(variable)
    }

    /// Whether this implies another constraint that has the same terms.
    fn implies(&self, other: &Self) -> bool {
        let (own, theirs) = (&self.linear, &other.linear);
        own.relation == theirs.relation
            && own.relation != Relation::Equal
            && own.constant >= theirs.constant
            && self.tolerances <= other.tolerances
    }

    /// This plus the multiple of `other` that removes a variable.
    fn without(mut self, variable: usize, other: &Self) -> Self {
        let factor = -self.coefficient(variable) / other.coefficient(variable);
        let add = |own: f64, added: f64| {
            let sum = own + factor * added;
            if sum.abs() <= CANCELLED * own.abs() {
                0.0
            } else {
                sum
            }
        };
        let (own, terms) = (self.linear.terms.len(), &mut self.linear.terms);
        terms.reserve(other.linear.terms.len() - 1);
        for &(at, by) in &other.linear.terms {
            match terms[..own].iter_mut().find(|term| term.0 == at) {
                Some(term) => term.1 = add(term.1, by),
                None => terms.push((at, factor * by)),
            }
        }
        terms.retain(|term| term.0 != variable && term.1 != 0.0);
        self.parents.extend(&other.parents);
        self.parents.sort_unstable();
        self.parents.dedup();
        if other.linear.relation == Relation::Below {
            self.linear.relation = Relation::Below;
        }
        self.linear.constant = add(self.linear.constant, other.linear.constant);
        self.tolerances += factor.abs() * other.tolerances;
        self
    }
}

/// The constraints that remain once `variables` are eliminated. With a `wanted` variable, only the
/// bounds on it are returned.
pub(super) fn eliminate(
    mut all: Vec<Constraint>,
    variables: &[usize],
    wanted: Option<usize>,
) -> Result<Vec<Constraint>> {
    let mut left = Vec::new();
    for &variable in variables {
        let is_pivot = |one: &Constraint| {
            one.linear.relation == Relation::Equal && one.coefficient(variable) != 0.0
        };
        let Some(pivot) = all.iter().position(is_pivot) else {
            left.push(variable);
            continue;
        };
        let pivot = all.remove(pivot);
        for one in all.iter_mut().filter(|one| one.coefficient(variable) != 0.0) {
            *one = one.clone().without(variable, &pivot);
        }
    }
    let is_needed = |one: &Constraint, left: &[usize]| {
        wanted.is_none_or(|own| [own].iter().chain(left).any(|&at| one.coefficient(at) != 0.0))
    };
    for done in 1..=left.len() {
        // For each variable, its lower bounds and its upper ones.
        let mut counts = vec![[0usize; 2]; left.iter().max().map_or(0, |last| last + 1)];
        for &(variable, by) in all.iter().flat_map(|one| &one.linear.terms) {
            if let Some(own) = counts.get_mut(variable) {
                own[usize::from(by > 0.0)] += 1;
            }
        }
        let pairs = |&at: &usize| counts[left[at]][0] * counts[left[at]][1];
        let variable = left.swap_remove((0..left.len()).min_by_key(pairs).expect("one is left"));
        all = paired(all, variable, done, |one| is_needed(one, &left))?;
    }
    all.retain(|one| is_needed(one, &[]));
    Ok(all)
}

/// Eliminates a variable by adding each of its upper bounds to each lower one. By Chernikov's rule,
/// after `done` eliminations a sum of more than `done + 1` inequalities is redundant.
fn paired(
    all: Vec<Constraint>,
    variable: usize,
    done: usize,
    is_kept: impl Fn(&Constraint) -> bool,
) -> Result<Vec<Constraint>> {
    let (before, mut kept) = (all.len(), Vec::with_capacity(all.len()));
    let (mut upper, mut lower) = (Vec::new(), Vec::new());
    for one in all {
        match one.coefficient(variable) {
            0.0 => kept.push(one),
            by if by > 0.0 => upper.push(one),
            _ => lower.push(one),
        }
    }
    for above in upper {
        let is_needed = |below: &&Constraint| {
            let added = below.parents.iter().filter(|one| !above.parents.contains(one)).count();
            above.parents.len() + added <= done + 1
        };
        // A long sum mostly has one partner, and is then not copied.
        if let [others @ .., last] = &lower.iter().filter(is_needed).collect::<Vec<_>>()[..] {
            kept.extend(
                others.iter().map(|below| above.clone().without(variable, below)).filter(&is_kept),
            );
            kept.extend(Some(above.without(variable, last)).filter(&is_kept));
        }
        if kept.len() > MOST_CONSTRAINTS {
            return Err(Error::Intricate);
        }
    }
    Ok(if kept.len() > before { without_redundant(kept) } else { kept })
}

/// Drops each inequality that an earlier one with the same terms implies.
pub(super) fn without_redundant(all: Vec<Constraint>) -> Vec<Constraint> {
    if all.len() <= FEW_CONSTRAINTS {
        return all;
    }
    let (mut kept, mut alike) = (Vec::<Constraint>::new(), HashMap::<_, Vec<usize>>::new());
    for one in all {
        let mut terms: Vec<_> =
            one.linear.terms.iter().map(|term| (term.0, term.1.to_bits())).collect();
        terms.sort_unstable();
        let others = alike.entry(terms).or_default();
        if let Some(&at) = others.iter().find(|&&at| kept[at].implies(&one)) {
            // It now stands for both, so Chernikov's rule must spare what it would have of either.
            kept[at].parents.retain(|parent| one.parents.contains(parent));
        } else {
            others.push(kept.len());
            kept.push(one);
        }
    }
    kept
}
