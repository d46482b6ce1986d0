//! The units of a class, with the present draws of their missing cells.

use super::bins::Ladder;
use super::Problem;
use crate::memory::claim;
use std::ops::Range;

/// Which copies of the file a stack holds.
#[derive(Clone, Copy, PartialEq)]
pub enum View {
    /// One row for each unit, from the first copy.
    First,
    /// A row for each copy.
    All,
    /// The same, but the blocks after the one that holds this item stand at their reference draw.
    Through(usize),
    /// And that block too.
    Before(usize),
}

/// An item's draws, for each recipient in turn.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Draws {
    /// The donors. For an item of a group, the bins of its equations' outcomes.
    pub picks: Vec<u32>,
    /// Only for an item of a group. NaN where it is not asked.
    pub values: Vec<f64>,
}

const NO_SLOT: u32 = u32::MAX;

#[derive(Default)]
struct Cells {
    recipients: Vec<usize>,
    /// The position among the recipients of the one whose draws each unit holds.
    slots: Vec<u32>,
    draws: Draws,
    /// For each recipient, the copy that holds its reference draw.
    references: Vec<u32>,
    /// For a plain item, each respondent's bin.
    bins: Vec<u8>,
    /// For an item of a group, the first item of each recipient's block, and all reported values.
    blocks: Vec<usize>,
    reported: Option<Ladder>,
}

pub struct File<'a> {
    pub problem: &'a Problem<'a>,
    /// Scaled to sum to Kish's effective size, so that a likelihood counts observations.
    pub weights: Vec<f64>,
    /// What the design weights were multiplied by.
    pub weight_scale: f64,
    /// Whether each unit, or another of its household, has draws.
    pub varies: Vec<bool>,
    pub complete: Vec<usize>,
    pub incomplete: Vec<usize>,
    cells: Vec<Cells>,
    /// Each unit's household, if there are any.
    households: Vec<Range<usize>>,
    /// Each source's centre and inverse scale.
    scalings: Vec<[f64; 2]>,
    /// Each source's standardized values in the draws of its owner; 0 where there is none.
    pub(super) drawn: Vec<Vec<f64>>,
}

/// Two values become 0 and 1, on which scale a coefficient is a log odds ratio. Others get unit
/// variance.
pub fn scaling(values: &[f64], weights: &[f64]) -> [f64; 2] {
    let known = || values.iter().zip(weights).filter(|pair| !pair.0.is_nan());
    let (low, high) =
        known().fold((f64::MAX, f64::MIN), |(low, high), (&v, _)| (low.min(v), high.max(v)));
    let range = high - low;
    if !range.is_normal() {
        return [low, 0.0];
    }
    if known().all(|(&v, _)| v == low || v == high) {
        return [low, range.recip()];
    }
    let total: f64 = known().map(|pair| pair.1).sum();
    let mean = known().map(|(v, w)| v * w).sum::<f64>() / total;
    let variance = known().map(|(v, w)| w * ((v - mean) / range).powi(2)).sum::<f64>() / total;
    [mean, (range * variance.sqrt()).recip()]
}

impl<'a> File<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let heaviest = problem.weights.iter().copied().fold(0.0, f64::max);
        let moment =
            |power| problem.weights.iter().map(|w| (w / heaviest).powi(power)).sum::<f64>();
        let weight_scale = moment(1) / moment(2) / heaviest;
        let weights: Vec<f64> = problem.weights.iter().map(|w| w * weight_scale).collect();
        let mut households: Vec<Range<usize>> = Vec::new();
        for members in problem.households.chunk_by(|a, b| a == b) {
            let own = households.len()..households.len() + members.len();
            households.resize(own.end, own);
        }
        let mut file = Self {
            problem,
            scalings: problem.sources.iter().map(|one| scaling(one.values, &weights)).collect(),
            varies: vec![false; weights.len()],
            weights,
            weight_scale,
            complete: Vec::new(),
            incomplete: Vec::new(),
            cells: Vec::new(),
            households,
            drawn: Vec::new(),
        };
        // Each draw has a number for each source that it owns. Its pick and value fit in the room for a copy.
        let cells: Vec<usize> = problem.items.iter().map(|item| item.units(true).len()).collect();
        let numbers = problem.sources.iter().filter_map(|one| Some(cells[one.owner?])).sum();
        claim::<f64>(numbers, problem.copies);
        claim::<u32>(problem.weights.len(), problem.items.len());
        (0..problem.items.len()).for_each(|item| file.add_cells(item));
        (file.incomplete, file.complete) =
            (0..file.varies.len()).partition(|&unit| file.varies[unit]);
        let count = |owner: Option<usize>| owner.map_or(0, |item| file.recipients(item).len());
        file.drawn = problem
            .sources
            .iter()
            .map(|one| vec![0.0; count(one.owner) * problem.copies])
            .collect();
        file
    }

    fn add_cells(&mut self, item: usize) {
        let (own, recipients) = (&self.problem.items[item], self.problem.items[item].units(true));
        let mut cells = Cells { slots: vec![NO_SLOT; self.varies.len()], ..Cells::default() };
        for (&unit, slot) in recipients.iter().zip(0..) {
            let household = self.household(unit);
            cells.slots[if own.shared { household.clone() } else { unit..unit + 1 }].fill(slot);
            self.varies[household].fill(true);
        }
        let count = recipients.len() * self.problem.copies;
        cells.draws.picks = vec![0; count];
        if self.problem.group_of(item).is_some() {
            let answers = own.values.iter().copied().enumerate();
            cells.reported = Some(Ladder::with_tops(answers, &self.weights, &[]));
            (cells.draws.values, cells.blocks) =
                (vec![f64::NAN; count], vec![item; recipients.len()]);
        }
        self.cells.push(Cells { recipients, ..cells });
    }

    pub fn household(&self, unit: usize) -> Range<usize> {
        self.households.get(unit).cloned().unwrap_or(unit..unit + 1)
    }

    pub fn recipients(&self, item: usize) -> &[usize] {
        &self.cells[item].recipients
    }

    #[inline(always)]
    pub fn slot(&self, item: usize, unit: usize) -> Option<usize> {
        Some(self.cells[item].slots[unit]).filter(|&slot| slot != NO_SLOT).map(|slot| slot as usize)
    }

    pub fn receives(&self, item: usize, unit: usize) -> bool {
        self.slot(item, unit).is_some_and(|slot| self.recipients(item)[slot] == unit)
    }

    /// The first item of a recipient's block.
    #[inline(always)]
    pub fn block(&self, item: usize, slot: usize) -> usize {
        self.cells[item].blocks.get(slot).copied().unwrap_or(item)
    }

    pub fn set_block(&mut self, item: usize, unit: usize, first: usize) {
        let cells = &mut self.cells[item];
        cells.blocks[cells.slots[unit] as usize] = first;
    }

    #[inline(always)]
    pub fn reference(&self, item: usize, slot: usize) -> usize {
        self.cells[item].references[slot] as usize
    }

    /// The position among an item's draws of each copy of the recipients `units`, or of its reference.
    pub fn draws_of<'b>(
        &'b self,
        item: usize,
        units: &'b [usize],
        of_reference: bool,
    ) -> impl Iterator<Item = usize> + 'b {
        let (cells, copies) = (&self.cells[item], self.problem.copies);
        units.iter().map(|&unit| cells.slots[unit] as usize).flat_map(move |slot| {
            let copy =
                move |copy| if of_reference { cells.references[slot] as usize } else { copy };
            (0..copies).map(move |own| slot * copies + copy(own))
        })
    }

    pub fn pick(&self, item: usize, draw: usize) -> u32 {
        self.cells[item].draws.picks[draw]
    }

    pub fn value(&self, item: usize, draw: usize) -> f64 {
        let of_donor = || self.problem.items[item].values[self.pick(item, draw) as usize];
        self.cells[item].draws.values.get(draw).copied().unwrap_or_else(of_donor)
    }

    /// Of a plain item's draw.
    pub fn bin(&self, item: usize, draw: usize) -> u8 {
        self.cells[item].bins[self.pick(item, draw) as usize]
    }

    pub fn into_draws(self) -> Vec<Draws> {
        self.cells.into_iter().map(|cells| cells.draws).collect()
    }

    pub fn set_bins(&mut self, item: usize, tops: &[f64]) {
        let bin = |value: &f64| tops.partition_point(|top| top < value) as u8;
        self.cells[item].bins = self.problem.items[item].values.iter().map(bin).collect();
    }

    #[inline(always)]
    pub fn standardized(&self, source: usize, value: f64) -> f64 {
        let [centre, scale] = self.scalings[source];
        (value - centre) * scale
    }

    /// A source, standardized, where the item of a group that owns it has this value.
    pub fn at_value(&self, source: usize, item: usize, value: f64) -> f64 {
        let (own, reported) = (&self.problem.sources[source], &self.cells[item].reported);
        match reported {
            _ if value.is_nan() => 0.0,
            Some(all) if !own.is_item => {
                self.standardized(source, own.values[all.unit(all.nearest(value)) as usize])
            }
            _ => self.standardized(source, value),
        }
    }

    /// Stores the draws of the recipients `units`.
    pub fn set_draws(&mut self, item: usize, units: &[usize], draws: &Draws) {
        let (problem, copies) = (self.problem, self.problem.copies);
        let owned =
            (0..problem.sources.len()).filter(|&at| problem.sources[at].owner == Some(item));
        let starts: Vec<usize> =
            units.iter().map(|&unit| self.cells[item].slots[unit] as usize * copies).collect();
        let targets = || starts.iter().flat_map(|&start| start..start + copies);
        for source in owned {
            let (mut drawn, values) =
                (std::mem::take(&mut self.drawn[source]), problem.sources[source].values);
            if draws.values.is_empty() {
                let of_donor = |donor: u32| self.standardized(source, values[donor as usize]);
                targets().zip(&draws.picks).for_each(|(at, &donor)| drawn[at] = of_donor(donor));
            } else {
                let own = targets().zip(&draws.values);
                own.for_each(|(at, &value)| drawn[at] = self.at_value(source, item, value));
            }
            self.drawn[source] = drawn;
        }
        let stored = &mut self.cells[item].draws;
        targets().zip(&draws.picks).for_each(|(at, &pick)| stored.picks[at] = pick);
        targets().zip(&draws.values).for_each(|(at, &value)| stored.values[at] = value);
    }

    pub fn set_all(&mut self, item: usize, draws: Draws) {
        let units = self.cells[item].recipients.clone();
        self.set_draws(item, &units, &draws);
    }

    /// A block's reference is the copy with the upper median draw of its first cell, or for codes the
    /// commonest. One copy for the whole block keeps the rules.
    pub fn set_references(&mut self) {
        let (copies, mut values) = (self.problem.copies, Vec::new());
        for (item, own) in self.problem.items.iter().enumerate() {
            let reference = |(slot, &unit): (usize, &usize)| {
                let first = self.block(item, slot);
                if first != item {
                    return self.cells[first].references[self.cells[first].slots[unit] as usize];
                }
                values.clear();
                values.extend(
                    (0..copies).map(|copy| (self.value(item, slot * copies + copy), copy as u32)),
                );
                if own.nominal {
                    values.sort_by(|a: &(f64, u32), b| a.0.total_cmp(&b.0));
                    values.chunk_by(|a, b| a.0 == b.0).max_by_key(|run| run.len()).unwrap()[0].1
                } else {
                    values.select_nth_unstable_by(copies / 2, |a, b| a.0.total_cmp(&b.0)).1 .1
                }
            };
            self.cells[item].references =
                self.recipients(item).iter().enumerate().map(reference).collect();
        }
    }
}
