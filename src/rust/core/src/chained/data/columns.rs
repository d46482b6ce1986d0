//! Model matrices for the copies of some units, from their reported values and present draws.

use super::file::{File, View};
use crate::chained::models::ModelMatrix;
use crate::chained::problem::Column;
use crate::linalg::axpy;
use crate::memory::claim;
use std::borrow::Cow;

/// A source in one unit: one value for all its copies, or one for each.
enum Entry<'a> {
    Fixed(f64),
    Drawn(Cow<'a, [f64]>),
}

impl File<'_> {
    /// Each row's `columns` in turn, after a 1 if there is an `intercept`. `value(row, source)`
    /// gives a standardized source. Columns that are not terms are left NaN.
    #[inline(always)]
    pub fn entries(
        &self,
        columns: &[Column],
        intercept: bool,
        rows: usize,
        value: impl Fn(usize, usize) -> f64,
    ) -> Vec<f64> {
        let width = usize::from(intercept) + columns.len();
        claim::<f64>(rows, width);
        let mut entries = vec![1.0; width * rows];
        for (position, &column) in (usize::from(intercept)..).zip(columns) {
            let Some(sources) = self.problem.sources_of(column) else {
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

    /// The entries that reported values give, for each of `units`. The others are NaN.
    pub fn reported_entries(
        &self,
        columns: &[Column],
        intercept: bool,
        units: &[usize],
    ) -> Vec<f64> {
        self.entries(columns, intercept, units.len(), |row, source| {
            let own = self.problem.sources.get(source);
            own.map_or(f64::NAN, |own| self.standardized(source, own.values[units[row]]))
        })
    }

    /// The model matrix for the copies of `units`, with the NaNs of `entries` filled in from the
    /// draws. `scales` gives [`Column::Scale`], for each unit or for each row.
    pub fn completed_matrix(
        &self,
        entries: Vec<f64>,
        columns: &[Column],
        units: &[usize],
        view: View,
        scales: &[f64],
    ) -> ModelMatrix {
        let copies = if view == View::First { 1 } else { self.problem.copies };
        let intercepts = (entries.len() / units.len().max(1)).saturating_sub(columns.len());
        ModelMatrix::new(entries, units.len(), copies, |index, position, varying| {
            let (mut fixed, start) = (1.0, varying.len());
            let Some(sources) = self.problem.sources_of(columns[position - intercepts]) else {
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

    /// A source of one `member` of a household, as it enters the row of `unit`.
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
        // Compares the member's block with the one that holds `item` in `unit`. Blocks are ordered
        // by their first items, and then by their units.
        let order = |item: usize| {
            let own = self.recipient_slot(item, unit);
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
            View::All | View::Through(_) | View::Before(_) => Entry::Drawn(Cow::Borrowed(values)),
        }
    }
}
