//! Imputing an item again for the units that reported it, which shows what a wrong model does.

use super::bins::Ladder;
use super::blocks::cut;
use super::file::View;
use super::imputed::Imputed;
use super::margin::Margin;
use super::model::Model;
use crate::control::Control;
use crate::error::Result;
use crate::memory::joined;
use crate::random::{stream, Generator};
use rand::distr::Open01;
use rand::Rng;

/// Sweeps over an item and those that go missing with it. Each forgets more of what was reported.
const SWEEPS: usize = 2;

/// The copies of a block of respondents, while they are drawn again.
struct Trial<'a> {
    imputed: &'a Imputed<'a>,
    ladders: &'a [Option<(Ladder, Margin)>],
    /// Each row's unit.
    units: Vec<usize>,
    /// The rows of each unit.
    count: usize,
    /// For each item that is drawn, the donor of each row that has had a draw.
    donors: Vec<Vec<Option<u32>>>,
    rng: Generator,
}

impl Trial<'_> {
    fn draw(&mut self, item: usize, rows: &[usize], proportions: Vec<f64>) {
        let (file, model) = (&self.imputed.file, self.imputed.model_of(item));
        let value = |row: usize, index: usize| {
            let (row, source) = (rows[row], file.problem.sources.get(index));
            match source.and_then(|one| Some((one, (*self.donors[one.owner?].get(row)?)?))) {
                Some((source, donor)) => file.standardized(index, source.values[donor as usize]),
                None => {
                    file.in_copy(index, self.units[row], row % self.count % file.problem.copies)
                }
            }
        };
        let stack = model.stack_of(file, rows.len(), value, &[]);
        let (ladder, margin) =
            self.ladders[item].as_ref().expect("a ladder for each item that is drawn");
        let noise: Vec<(usize, f64)> = proportions.into_iter().enumerate().collect();
        let donors = model.draw(&stack, ladder, margin, &noise, || self.rng.random());
        rows.iter().zip(donors).for_each(|(&row, donor)| self.donors[item][row] = Some(donor));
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
    /// Of a plain item.
    fn equation_of(&self, item: usize) -> usize {
        self.schedule.equations.partition_point(|equation| equation.item < item)
    }

    fn model_of(&self, item: usize) -> &Model {
        &self.models[self.equation_of(item)]
    }

    /// What an equation's draws need besides its model.
    pub(super) fn ladder_and_margin(
        &self,
        at: usize,
        control: &Control,
    ) -> Result<(Ladder, Margin)> {
        let (equation, model) = (&self.schedule.equations[at], &self.models[at]);
        let ladder = equation.ladder(self.file.problem, &model.tops);
        let margin = Margin::new(model, &ladder, &self.file, equation, control)?;
        Ok((ladder, margin))
    }

    /// For each of the plain `items`, `count` donors for each of its respondents in turn. Each reads
    /// the items that are `kept` in the next copy. The item's other predictors are drawn again with
    /// it wherever a random one of its recipients lacks them, since their faults then reach it.
    pub fn redraw(
        &self,
        [items, kept]: [&[usize]; 2],
        count: usize,
        seed: u64,
        control: &Control,
    ) -> Result<Vec<Vec<u32>>> {
        let problem = self.file.problem;
        let companions: Vec<Vec<usize>> =
            items.iter().map(|&item| self.companions(item, kept)).collect();
        let ladders = control.map(0..problem.items.len(), |item| {
            let is_drawn =
                items.contains(&item) || companions.iter().any(|own| own.contains(&item));
            is_drawn.then(|| self.ladder_and_margin(self.equation_of(item), control)).transpose()
        })?;
        let redraw = |(&item, companions): (&usize, &Vec<usize>)| {
            let units = &self.schedule.equations[self.equation_of(item)].respondents;
            let donors = control.map(cut(units, View::All, count).zip(0..), |(block, index)| {
                let rng = stream(seed, (item << 24) + index);
                Ok(self.redraw_block(
                    self.trial(block.units, count, &ladders, rng),
                    item,
                    companions,
                    count,
                ))
            })?;
            Ok(joined(donors))
        };
        items.iter().zip(&companions).map(redraw).collect()
    }

    /// The plain items in an item's model that some of its recipients lack, apart from those `kept`.
    fn companions(&self, item: usize, kept: &[usize]) -> Vec<usize> {
        let problem = self.file.problem;
        let sources =
            self.model_of(item).columns.iter().flat_map(|&column| &problem.columns[column]);
        let mut owners: Vec<usize> =
            sources.filter_map(|&source| problem.sources.get(source)?.owner).collect();
        owners.sort_unstable();
        owners.dedup();
        let is_lacked = |owner| {
            self.file.recipients(item).iter().any(|&unit| self.file.slot(owner, unit).is_some())
        };
        owners.retain(|&owner| {
            !kept.contains(&owner) && problem.group_of(owner).is_none() && is_lacked(owner)
        });
        owners
    }

    fn trial<'b>(
        &'b self,
        units: &[usize],
        count: usize,
        ladders: &'b [Option<(Ladder, Margin)>],
        rng: Generator,
    ) -> Trial<'b> {
        let units: Vec<usize> =
            units.iter().flat_map(|&unit| (0..count).map(move |_| unit)).collect();
        let rows = |ladder: &Option<(Ladder, Margin)>| ladder.as_ref().map_or(0, |_| units.len());
        let donors = ladders.iter().map(|ladder| vec![None; rows(ladder)]).collect();
        Trial { imputed: self, ladders, units, count, donors, rng }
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
        let lacks = |row: usize, other: usize| self.file.slot(other, patterns[row]).is_some();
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
        trial.donors.swap_remove(item).into_iter().flatten().collect()
    }
}
