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
    /// gives a standardized source. Columns that are not products are left NaN.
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
            if !column.is_product() {
                entries.chunks_exact_mut(width).for_each(|own| own[position] = f64::NAN);
            }
            for feature in self.problem.features(column) {
                let function = self.function_of(feature);
                for (row, own) in entries.chunks_exact_mut(width).enumerate() {
                    own[position] *= function(value(row, feature.source));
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
            let column = columns[position - intercepts];
            if !column.is_product() {
                if scales.len() == units.len() {
                    return scales[index];
                }
                varying.extend_from_slice(&scales[index * copies..][..copies]);
                return fixed;
            }
            for feature in self.problem.features(column) {
                let function = self.function_of(feature);
                match self.entry(feature.source, units[index], view) {
                    Entry::Fixed(value) => fixed *= function(value),
                    Entry::Drawn(values) if varying.len() == start => {
                        varying.extend(values.iter().map(|&value| function(value)))
                    }
                    Entry::Drawn(values) => varying[start..]
                        .iter_mut()
                        .zip(&*values)
                        .for_each(|(p, &v)| *p *= function(v)),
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
        let values = self.drawn_values(index, slot);
        // Compares the member's block with the one that holds `item` in `unit`.
        let order = |item: usize| {
            let [other, own] = [(owner, slot), (item, self.recipient_slot(item, unit))]
                .map(|(item, slot)| self.block(item, slot))
                .map(|block| if self.previous.is_some() { block.stage } else { block.first_item });
            other.cmp(&own).then_with(|| self.recipients(owner)[slot].cmp(&unit))
        };
        let is_drawn_yet = match view {
            View::First => return Entry::Fixed(values[0]),
            View::All => true,
            View::Through(item) => order(item).is_le(),
            View::Before(item) => order(item).is_lt(),
        };
        match &self.previous {
            _ if is_drawn_yet => Entry::Drawn(Cow::Borrowed(values)),
            Some(previous) => Entry::Drawn(Cow::Borrowed(previous.drawn_values(index, slot))),
            None => Entry::Fixed(values[self.reference(owner, slot)]),
        }
    }
}
