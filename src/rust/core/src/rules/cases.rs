//! The cases in which a block's rules hold. A rule with "or" or "if" can be met in several ways,
//! and each choice among those gives a set of plain linear constraints.

use super::logic::{Linear, Relation, Test, Truth};
use super::pattern::Pattern;
use super::system::System;
use crate::error::{Error, Result};

const MOST_CASES: usize = 4096;
/// The search for cases gives up after this many dead ends.
const MOST_BACKTRACKS: usize = 1 << 20;
/// With more cases than this, it pays to look for those that add nothing.
const FEW_CASES: usize = 16;

impl System<'_> {
    /// Each case is a set of comparisons that is enough for the rules to hold.
    pub(super) fn cases(&self, pattern: &Pattern) -> Result<Vec<Vec<usize>>> {
        let most = if self.prunes { FEW_CASES } else { MOST_CASES };
        let pruned = || self.prunes.then(|| self.search(pattern, MOST_CASES, true))?;
        self.search(pattern, most, false).or_else(pruned).ok_or(Error::Intricate)
    }

    /// A depth-first search, which takes the first undecided comparison as true and then as false.
    /// `None` if there are over `most` cases.
    fn search(&self, pattern: &Pattern, most: usize, prunes: bool) -> Option<Vec<Vec<usize>>> {
        let mut truths: Vec<Truth> = vec![None; self.comparisons.len()];
        pattern.settled.iter().for_each(|&(comparison, truth)| truths[comparison] = Some(truth));
        let from = |first: usize| pattern.rules[first..].iter().map(|&rule| &self.rules[rule]);
        // The comparisons that have been decided, each with the position of the rule that needed
        // it.
        let (mut path, mut cases) = (Vec::<(usize, usize)>::new(), Vec::new());
        let (mut taken, mut open, mut is_alive) = (Vec::new(), Vec::new(), true);
        for _ in 0..MOST_BACKTRACKS {
            while is_alive {
                let first = path.last().map_or(0, |step| step.1);
                open.clear();
                let needing = from(first).position(|rule| {
                    rule.add_open_comparisons(&truths, &mut open);
                    !open.is_empty()
                });
                let Some(offset) = needing else {
                    cases.push(taken.clone());
                    break;
                };
                let comparison = open[0];
                let is_futile = |&(other, _): &(usize, usize)| match truths[other] {
                    Some(true) => self.excludes(comparison, other),
                    // Then the cases in which `other` is true already hold these values.
                    Some(false) | None => self.implies(comparison, other),
                };
                taken.push(comparison);
                is_alive = !(prunes && path.iter().any(is_futile)) && self.leaves_codes(&taken);
                truths[comparison] = Some(true);
                path.push((comparison, first + offset));
            }
            if cases.len() > most {
                return None;
            }
            while let Some(&(comparison, _)) =
                path.last().filter(|step| truths[step.0] == Some(false))
            {
                truths[comparison] = None;
                path.pop();
            }
            let Some(&(comparison, first)) = path.last() else { return Some(cases) };
            taken.pop();
            truths[comparison] = Some(false);
            is_alive =
                from(first).all(|rule| rule.truth(&|comparison| truths[comparison]) != Some(false));
        }
        None
    }

    /// Whether the last of the comparisons, if it is of a category, leaves that category any code.
    fn leaves_codes(&self, taken: &[usize]) -> bool {
        matches!(self.comparisons[taken[taken.len() - 1]].test, Test::Linear(_))
            || self.codes(taken).iter().all(|codes| codes.1.contains(&true))
    }

    /// The ranges of two comparisons that each compare the same variable with a constant.
    fn ranges(&self, comparisons: [usize; 2]) -> Option<[[End; 2]; 2]> {
        let [Test::Linear(a), Test::Linear(b)] = comparisons.map(|at| &self.comparisons[at].test)
        else {
            return None;
        };
        let ([own], [other]) = (&a.terms[..], &b.terms[..]) else { return None };
        (own.0 == other.0).then(|| [range(a), range(b)])
    }

    fn excludes(&self, comparison: usize, other: usize) -> bool {
        self.ranges([comparison, other]).is_some_and(|[a, b]| a[1] < b[0] || b[1] < a[0])
    }

    fn implies(&self, comparison: usize, other: usize) -> bool {
        if let [Test::Among { variable: own, allowed: few }, Test::Among { variable, allowed }] =
            [comparison, other].map(|comparison| &self.comparisons[comparison].test)
        {
            return own == variable && few.iter().zip(allowed).all(|(few, all)| few <= all);
        }
        self.ranges([comparison, other]).is_some_and(|[a, b]| b[0] <= a[0] && a[1] <= b[1])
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
