//! Imputing an item again for the units that reported it, which shows what a wrong model does.

use super::bins::Ladder;
use super::blocks::cut;
use super::file::View;
use super::scores::Imputed;
use crate::control::Control;
use crate::error::Result;
use crate::random::{stream, Generator};
use rand::distr::Open01;
use rand::Rng;

/// Sweeps over an item and those that go missing with it. Each forgets more of what was reported.
const SWEEPS: usize = 2;

/// The copies of a block of respondents, while they are drawn again.
struct Trial<'a> {
    imputed: &'a Imputed<'a>,
    ladders: &'a [Option<Ladder<'a>>],
    /// Each row's unit.
    units: Vec<usize>,
    /// For each item, the unit whose value each row holds.
    holders: Vec<Vec<u32>>,
    rng: Generator,
}

impl Trial<'_> {
    fn draw(&mut self, item: usize, rows: &[usize], proportions: Vec<f64>) {
        let model = &self.imputed.models[item];
        let stack = model.stack_of(&self.imputed.file, rows.len(), |row, owner| match owner {
            Some(owner) => self.holders[owner][rows[row]] as usize,
            None => self.units[rows[row]],
        });
        let ladder = self.ladders[item].as_ref().expect("a ladder for each item that is drawn");
        let noise: Vec<(usize, f64)> = proportions.into_iter().enumerate().collect();
        let donors = model.draw(&stack, ladder, &noise, || self.rng.random());
        rows.iter().zip(donors).for_each(|(&row, donor)| self.holders[item][row] = donor);
    }

    fn draw_at_random(&mut self, item: usize, rows: &[usize]) {
        if !rows.is_empty() {
            let proportions = rows.iter().map(|_| self.rng.sample(Open01)).collect();
            self.draw(item, rows, proportions);
        }
    }

    /// Each run of `count` rows gets one proportion from each of `count` equal strata.
    fn stratified(&mut self, count: usize) -> Vec<f64> {
        let mut proportions = Vec::with_capacity(self.units.len());
        while proportions.len() < self.units.len() {
            let turn = self.rng.random_range(0..count);
            proportions.extend((turn..turn + count).map(|stratum| {
                let within: f64 = self.rng.sample(Open01);
                (((stratum % count) as f64 + within) / count as f64).min(1.0 - f64::EPSILON)
            }));
        }
        proportions
    }
}

impl Imputed<'_> {
    /// For each of `items`, `count` donors for each of its respondents in turn. Each reads the rest
    /// of `items` in the next copy. The item's other predictors are drawn again with it wherever a
    /// random one of its recipients lacks them, since their faults then reach it.
    pub fn redraw(
        &self,
        items: &[usize],
        count: usize,
        seed: u64,
        control: &Control,
    ) -> Result<Vec<Vec<u32>>> {
        let problem = self.file.problem;
        let companions: Vec<Vec<usize>> =
            items.iter().map(|&item| self.companions(item, items)).collect();
        let ladders = control.map(problem.items.iter().enumerate(), |(index, item)| {
            let is_drawn =
                items.contains(&index) || companions.iter().any(|own| own.contains(&index));
            Ok(is_drawn
                .then(|| Ladder::with_tops(item.values, problem.weights, &self.models[index].tops)))
        })?;
        let redraw = |(&item, companions): (&usize, &Vec<usize>)| {
            let reported = |unit: &usize| self.file.reported(item, *unit);
            let units: Vec<usize> = (0..problem.weights.len()).filter(reported).collect();
            let donors =
                control.map(cut(&units, View::All, count).zip(0..), |(block, index)| {
                    let rng = stream(seed, (item << 24) + index);
                    Ok(self.redraw_block(
                        self.trial(block.units, count, &ladders, rng),
                        item,
                        companions,
                        count,
                    ))
                })?;
            Ok(donors.concat())
        };
        items.iter().zip(&companions).map(redraw).collect()
    }

    /// The items in an item's model that some of its recipients lack, apart from those `kept`.
    fn companions(&self, item: usize, kept: &[usize]) -> Vec<usize> {
        let problem = self.file.problem;
        let sources = self.models[item].columns.iter().flat_map(|&column| &problem.columns[column]);
        let mut owners: Vec<usize> =
            sources.filter_map(|&source| problem.sources[source].owner).collect();
        owners.sort_unstable();
        owners.dedup();
        let is_lacked =
            |owner| self.file.recipients(item).iter().any(|&unit| !self.file.reported(owner, unit));
        owners.retain(|&owner| !kept.contains(&owner) && is_lacked(owner));
        owners
    }

    fn trial<'b>(
        &'b self,
        units: &[usize],
        count: usize,
        ladders: &'b [Option<Ladder>],
        rng: Generator,
    ) -> Trial<'b> {
        let copies = self.file.problem.copies;
        let rows =
            || units.iter().flat_map(|&unit| (0..count).map(move |draw| (unit, draw % copies)));
        let holders =
            |item| rows().map(|(unit, copy)| self.file.holder(item, unit, copy)).collect();
        let holders = (0..self.models.len()).map(holders).collect();
        Trial { imputed: self, ladders, units: rows().map(|row| row.0).collect(), holders, rng }
    }

    fn redraw_block(
        &self,
        mut trial: Trial,
        item: usize,
        companions: &[usize],
        count: usize,
    ) -> Vec<u32> {
        let (recipients, all) = (self.file.recipients(item), 0..trial.units.len());
        let patterns: Vec<usize> =
            all.clone().map(|_| recipients[trial.rng.random_range(0..recipients.len())]).collect();
        let lacks = |row: usize, other: usize| !self.file.reported(other, patterns[row]);
        for sweep in 0..SWEEPS {
            if sweep > 0 {
                let joint = |&row: &usize| companions.iter().any(|&other| lacks(row, other));
                trial.draw_at_random(item, &all.clone().filter(joint).collect::<Vec<_>>());
            }
            for &other in companions {
                trial.draw_at_random(
                    other,
                    &all.clone().filter(|&row| lacks(row, other)).collect::<Vec<_>>(),
                );
            }
        }
        let proportions = trial.stratified(count);
        trial.draw(item, &all.collect::<Vec<_>>(), proportions);
        trial.holders.swap_remove(item)
    }
}
