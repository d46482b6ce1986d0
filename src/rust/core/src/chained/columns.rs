//! Model columns on the copies of some units.

use super::equation::Equation;
use super::file::{File, View};
use super::stack::Stack;
use crate::linalg::axpy;
use crate::memory::claim;
use std::borrow::Cow;

/// Stands among a model's columns for the logarithm of the scale that its outcome is measured in.
pub const SCALE: usize = usize::MAX;

enum Entry<'a> {
    Fixed(f64),
    Drawn(Cow<'a, [f64]>),
}

impl File<'_> {
    /// Each row's model `columns` in turn, after a 1 if there is an `intercept`. `value(row, source)`
    /// is standardized. `SCALE` is left NaN.
    #[inline(always)]
    pub fn entries(
        &self,
        columns: &[usize],
        intercept: bool,
        rows: usize,
        value: impl Fn(usize, usize) -> f64,
    ) -> Vec<f64> {
        let width = usize::from(intercept) + columns.len();
        claim::<f64>(rows, width);
        let mut entries = vec![1.0; width * rows];
        for (position, &column) in (usize::from(intercept)..).zip(columns) {
            let Some(sources) = self.problem.columns.get(column) else {
                entries.chunks_exact_mut(width).for_each(|own| own[position] = f64::NAN);
                continue;
            };
            for &source in sources {
                for (row, own) in entries.chunks_exact_mut(width).enumerate() {
                    own[position] *= value(row, source);
                }
            }
        }
        entries
    }

    /// The same for the copies of `units`. `scales` has one for each unit, or for each row.
    pub fn stack(
        &self,
        equation: &Equation,
        columns: &[usize],
        intercept: bool,
        units: &[usize],
        view: View,
        scales: &[f64],
    ) -> Stack {
        let copies = if view == View::First { 1 } else { self.problem.copies };
        let first = usize::from(intercept);
        let reported = |row: usize, source: usize| match self.problem.sources.get(source) {
            Some(own) => self.standardized(source, own.values[units[row]]),
            None => f64::NAN,
        };
        let mut fixed = self.entries(columns, intercept, units.len(), reported);
        equation.adapt(
            self.problem,
            columns,
            &mut fixed,
            units.iter().map(|&unit| equation.later(unit)),
        );
        Stack::new(fixed, units.len(), copies, |index, position, varying| {
            let (mut fixed, start) = (1.0, varying.len());
            let Some(sources) = self.problem.columns.get(columns[position - first]) else {
                if scales.len() == units.len() {
                    return scales[index];
                }
                varying.extend_from_slice(&scales[index * copies..][..copies]);
                return fixed;
            };
            for &source in sources {
                match self.entry(source, units[index], view) {
                    Entry::Fixed(value) => fixed *= value,
                    Entry::Drawn(values) if varying.len() == start => {
                        varying.extend_from_slice(&values)
                    }
                    Entry::Drawn(values) => {
                        varying[start..].iter_mut().zip(&*values).for_each(|(p, v)| *p *= v)
                    }
                }
            }
            if varying.len() > start && fixed != 1.0 {
                varying[start..].iter_mut().for_each(|value| *value *= fixed);
            }
            fixed
        })
    }

    /// A source, standardized, in one copy of a unit.
    #[inline(always)]
    pub fn in_copy(&self, source: usize, unit: usize, copy: usize) -> f64 {
        match self.entry(source, unit, View::All) {
            Entry::Fixed(value) => value,
            Entry::Drawn(values) => values[copy],
        }
    }

    #[inline(always)]
    fn entry(&self, source: usize, unit: usize, view: View) -> Entry<'_> {
        match source.checked_sub(self.problem.sources.len()) {
            None => self.member_entry(source, unit, unit, view),
            Some(pooled) => self.pooled_entry(pooled, unit, view),
        }
    }

    fn pooled_entry(&self, pooled: usize, unit: usize, view: View) -> Entry<'_> {
        let (pooled, members) = (self.problem.pooled[pooled], self.household(unit));
        let factor = if pooled.of_others { 1.0 } else { 1.0 / members.len() as f64 };
        let (mut fixed, mut drawn) = (0.0, Vec::new());
        for member in members.filter(|&member| member != unit || !pooled.of_others) {
            match self.member_entry(pooled.source, member, unit, view) {
                Entry::Fixed(value) => fixed += factor * value,
                Entry::Drawn(values) => {
                    drawn.resize(values.len(), 0.0);
                    axpy(&mut drawn, factor, &values);
                }
            }
        }
        if drawn.is_empty() {
            return Entry::Fixed(fixed);
        }
        Entry::Drawn(drawn.into_iter().map(|value| value + fixed).collect())
    }

    /// A source at a `member` of the household of the `unit` that the view is from.
    #[inline(always)]
    fn member_entry(&self, index: usize, member: usize, unit: usize, view: View) -> Entry<'_> {
        let source = &self.problem.sources[index];
        if !source.values[member].is_nan() {
            return Entry::Fixed(self.standardized(index, source.values[member]));
        }
        // What was not asked counts as 0.
        let Some((owner, slot)) = source.owner.and_then(|by| Some((by, self.slot(by, member)?)))
        else {
            return Entry::Fixed(0.0);
        };
        let values = &self.drawn[index][slot * self.problem.copies..][..self.problem.copies];
        // Blocks are in the order of their first items, and then of their units.
        let order = |item: usize| {
            let own = self.slot(item, unit).expect("a view is from a recipient");
            let members = || self.recipients(owner)[slot].cmp(&unit);
            self.block(owner, slot).cmp(&self.block(item, own)).then_with(members)
        };
        match view {
            View::First => Entry::Fixed(values[0]),
            View::Through(item) if order(item).is_gt() => {
                Entry::Fixed(values[self.reference(owner, slot)])
            }
            View::Before(item) if order(item).is_ge() => {
                Entry::Fixed(values[self.reference(owner, slot)])
            }
            _ => Entry::Drawn(Cow::Borrowed(values)),
        }
    }
}
