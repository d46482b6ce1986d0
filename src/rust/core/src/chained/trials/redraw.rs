//! Imputing a plain item again for the units that reported it.

use crate::chained::data::chunks::chunks_of;
use crate::chained::data::View;
use crate::chained::imputed::Imputed;
use crate::chained::models::{Donors, Uniforms};
use crate::control::Control;
use crate::error::Result;
use crate::memory::joined;
use crate::random::{open_uniforms, stream, Generator};
use rand::distr::Open01;
use rand::Rng;

/// Sweeps over an item and those that go missing with it. Each forgets more of what was reported.
const SWEEPS: usize = 2;

/// A chunk of respondents, with several rows each, while they are drawn again.
struct Trial<'a> {
    imputed: &'a Imputed<'a>,
    /// For each item, its donors if it is drawn again.
    donors: &'a [Option<Donors>],
    /// Each row's unit.
    units: Vec<usize>,
    /// The number of rows that each unit has.
    count: usize,
    /// For each item that is drawn again, the donor of each row that has had a draw.
    drawn: Vec<Vec<Option<u32>>>,
    rng: Generator,
}

impl<'a> Trial<'a> {
    fn new(
        imputed: &'a Imputed<'a>,
        donors: &'a [Option<Donors>],
        units: &[usize],
        count: usize,
        rng: Generator,
    ) -> Self {
        let units: Vec<usize> =
            units.iter().flat_map(|&unit| (0..count).map(move |_| unit)).collect();
        let rows = |own: &Option<Donors>| if own.is_some() { units.len() } else { 0 };
        let drawn = donors.iter().map(|own| vec![None; rows(own)]).collect();
        Self { imputed, donors, units, count, drawn, rng }
    }

    /// Returns a donor of `item` for each row. Each row copies the pattern of missing `companions`
    /// from a random recipient, and draws those again too.
    fn run(mut self, item: usize, companions: &[usize]) -> Vec<u32> {
        let file = &self.imputed.file;
        let (recipients, all) = (file.recipients(item), 0..self.units.len());
        let patterns: Vec<usize> =
            all.clone().map(|_| recipients[self.rng.random_range(0..recipients.len())]).collect();
        let lacks = |row: usize, other: usize| file.slot(other, patterns[row]).is_some();
        for sweep in 0..SWEEPS {
            if sweep > 0 {
                let lacks_any = |&row: &usize| companions.iter().any(|&other| lacks(row, other));
                self.draw_at_random(item, all.clone().filter(lacks_any).collect());
            }
            for &other in companions {
                self.draw_at_random(other, all.clone().filter(|&row| lacks(row, other)).collect());
            }
        }
        let uniforms = self.stratified_uniforms();
        self.draw(item, &all.collect::<Vec<_>>(), &uniforms);
        self.drawn.swap_remove(item).into_iter().flatten().collect()
    }

    /// A standardized source in a row: as drawn again, or else as in one copy of the file.
    fn source_value(&self, row: usize, index: usize) -> f64 {
        let file = &self.imputed.file;
        let redrawn = file.problem.sources.get(index).and_then(|source| {
            let donor = (*self.drawn[source.owner?].get(row)?)?;
            Some(file.standardized(index, source.values[donor as usize]))
        });
        let copy = row % self.count % file.problem.copies;
        redrawn.unwrap_or_else(|| file.in_copy(index, self.units[row], copy))
    }

    fn draw(&mut self, item: usize, rows: &[usize], of_rows: &[f64]) {
        let (imputed, index) = (self.imputed, self.imputed.equation_of(item));
        let value = |row: usize, source: usize| self.source_value(rows[row], source);
        let matrix = imputed.matrix_of(index, rows.len(), value, &[]);
        let donors = self.donors[item].as_ref().expect("donors for each item that is drawn");
        let uniforms = Uniforms { of_rows, more: &mut || self.rng.random() };
        let draws = imputed.models[index].draw(&matrix, donors, None, uniforms);
        for (&row, donor) in rows.iter().zip(draws.into_donors().expect("a plain item")) {
            self.drawn[item][row] = Some(donor);
        }
    }

    fn draw_at_random(&mut self, item: usize, rows: Vec<usize>) {
        if !rows.is_empty() {
            let uniforms = open_uniforms(&mut self.rng, rows.len());
            self.draw(item, &rows, &uniforms);
        }
    }

    /// A unit's rows get one uniform number from each of `count` equal strata.
    fn stratified_uniforms(&mut self) -> Vec<f64> {
        let (count, mut uniforms) = (self.count, Vec::with_capacity(self.units.len()));
        while uniforms.len() < self.units.len() {
            let first = self.rng.random_range(0..count);
            uniforms.extend((first..first + count).map(|stratum| {
                let within: f64 = self.rng.sample(Open01);
                (((stratum % count) as f64 + within) / count as f64).min(1.0 - f64::EPSILON)
            }));
        }
        uniforms
    }
}

impl Imputed<'_> {
    /// For each of the plain `items`, draws `count` donors for each of its respondents in turn.
    ///
    /// Predictors that go missing together with the item are drawn again with it, because an error
    /// in their models reaches it through them. Items that are `kept` are not: a respondent's first
    /// draw reads them in the first copy, its second in the second, and so on.
    pub fn redraw(
        &self,
        [items, kept]: [&[usize]; 2],
        count: usize,
        seed: u64,
        control: &Control,
    ) -> Result<Vec<Vec<u32>>> {
        let companions: Vec<Vec<usize>> =
            items.iter().map(|&item| self.companions(item, kept)).collect();
        let donors = control.map(0..self.file.problem.items.len(), |item| {
            let is_drawn =
                items.contains(&item) || companions.iter().any(|own| own.contains(&item));
            is_drawn.then(|| self.donors(self.equation_of(item), control)).transpose()
        })?;
        let redraw = |(&item, companions): (&usize, &Vec<usize>)| {
            let units = &self.schedule.equations[self.equation_of(item)].respondents;
            let drawn =
                control.map(chunks_of(units, View::All, count).zip(0..), |(chunk, index)| {
                    let rng = stream(seed, (item << 24) + index);
                    Ok(Trial::new(self, &donors, chunk.units, count, rng).run(item, companions))
                })?;
            Ok(joined(drawn))
        };
        items.iter().zip(&companions).map(redraw).collect()
    }

    /// The plain items in an item's model that some of its recipients lack, apart from those
    /// `kept`.
    fn companions(&self, item: usize, kept: &[usize]) -> Vec<usize> {
        let (problem, model) = (self.file.problem, &self.models[self.equation_of(item)]);
        let sources =
            model.columns.iter().flat_map(|&one| problem.features(one)).map(|one| one.source);
        let mut owners: Vec<usize> =
            sources.filter_map(|source| problem.sources.get(source)?.owner).collect();
        owners.sort_unstable();
        owners.dedup();
        let is_lacked = |owner| {
            self.file.recipients(item).iter().any(|&unit| self.file.slot(owner, unit).is_some())
        };
        owners.retain(|&owner| {
            !kept.contains(&owner) && problem.membership(owner).is_none() && is_lacked(owner)
        });
        owners
    }
}
