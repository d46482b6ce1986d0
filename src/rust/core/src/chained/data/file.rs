//! The units of a class, with the present draws of their missing cells.

use super::basis::Basis;
use crate::chained::models::{Bins, Draws};
use crate::chained::problem::{Feature, Problem, Shape};
use crate::memory::claim;
use std::num::NonZeroU32;
use std::ops::Range;
use std::sync::OnceLock;

/// Which draws a model matrix is made from.
#[derive(Clone, Copy, PartialEq)]
pub enum View {
    /// One row for each unit, from the first copy.
    First,
    /// A row for each copy.
    All,
    /// A row for each copy, as it stood in the last sweep once the block that holds this item had
    /// been drawn. The later blocks still have their [`File::previous`] draws, or in a file without
    /// those, their reference draw.
    Through(usize),
    /// The same, just before that block was drawn.
    Before(usize),
}

/// The missing cells of one item. A recipient's *slot* is its position among the recipients.
struct MissingCells {
    recipients: Vec<usize>,
    /// For each unit that has draws, 1 plus the slot that holds them. For a household's item, that
    /// is the slot of the reference person.
    slots: Vec<Option<NonZeroU32>>,
    draws: Draws,
    /// For each recipient, the copy that holds its reference draw.
    references: Vec<u32>,
    /// `None` for a plain item.
    joined: Option<JoinedCells>,
}

#[derive(Clone, Copy)]
pub struct Block {
    pub first_item: usize,
    /// When in a sweep it is drawn.
    pub stage: usize,
}

struct JoinedCells {
    /// For each recipient, the block that holds its cell.
    blocks: Vec<Block>,
    /// The reported values in order, to find the respondent nearest to a draw.
    reported: Bins,
}

pub struct File<'a> {
    pub problem: &'a Problem<'a>,
    /// The design weights, scaled to sum to Kish's effective size, so that a likelihood counts
    /// observations.
    pub weights: Vec<f64>,
    /// What the design weights were multiplied by.
    pub weight_scale: f64,
    /// Whether each unit, or another of its household, has draws.
    pub varies: Vec<bool>,
    /// The units that do not vary, and those that do.
    pub complete: Vec<usize>,
    pub incomplete: Vec<usize>,
    cells: Vec<MissingCells>,
    /// Each unit's household, if there are any.
    households: Vec<Range<usize>>,
    /// Each source's centre and inverse scale.
    scalings: Vec<[f64; 2]>,
    /// Each source's, once a model has needed it.
    bases: Vec<OnceLock<Basis>>,
    /// Each source's standardized values in the draws of its owner; 0 where the owner is not asked.
    pub(super) drawn: Vec<Vec<f64>>,
    /// In a finished imputation, the file before the last sweep. Only a flexible chain has it.
    pub previous: Option<Box<File<'a>>>,
}

/// The centre and inverse scale that standardize a variable. One with two values becomes 0 and 1,
/// on which scale a coefficient is a log odds ratio. Any other gets unit variance.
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
            bases: problem.sources.iter().map(|_| OnceLock::new()).collect(),
            varies: vec![false; weights.len()],
            weights,
            weight_scale,
            complete: Vec::new(),
            incomplete: Vec::new(),
            cells: Vec::new(),
            households,
            drawn: Vec::new(),
            previous: None,
        };
        // Each draw has a number for each source that its item owns. `claim` allows for as much
        // again, which covers the draws themselves.
        let cells: Vec<usize> = problem.items.iter().map(|item| item.recipients().len()).collect();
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
        let own = &self.problem.items[item];
        let (recipients, mut slots) = (own.recipients(), vec![None; self.varies.len()]);
        for (&unit, number) in recipients.iter().zip(1..) {
            let household = self.household(unit);
            let holders = if own.shared { household.clone() } else { unit..unit + 1 };
            slots[holders].fill(NonZeroU32::new(number));
            self.varies[household].fill(true);
        }
        let joined = self.problem.membership(item).map(|_| JoinedCells {
            blocks: vec![Block { first_item: item, stage: item }; recipients.len()],
            reported: Bins::with_tops(own.values.iter().copied().enumerate(), &self.weights, &[]),
        });
        let count = recipients.len() * self.problem.copies;
        let draws = if joined.is_some() {
            Draws::Values { values: vec![f64::NAN; count], bins: vec![None; count] }
        } else {
            Draws::Donors(vec![0; count])
        };
        self.cells.push(MissingCells { recipients, slots, draws, references: Vec::new(), joined });
    }

    /// The units of a unit's household, which is itself alone if there are no households.
    pub fn household(&self, unit: usize) -> Range<usize> {
        self.households.get(unit).cloned().unwrap_or(unit..unit + 1)
    }

    pub fn recipients(&self, item: usize) -> &[usize] {
        &self.cells[item].recipients
    }

    /// The slot that holds a unit's draws of an item, if it has any.
    #[inline(always)]
    pub fn slot(&self, item: usize, unit: usize) -> Option<usize> {
        self.cells[item].slots[unit].map(|number| number.get() as usize - 1)
    }

    #[inline(always)]
    pub(super) fn recipient_slot(&self, item: usize, unit: usize) -> usize {
        self.slot(item, unit).expect("a recipient")
    }

    /// Whether an item is drawn for this unit itself, and not for its household's reference person.
    pub fn receives(&self, item: usize, unit: usize) -> bool {
        self.slot(item, unit).is_some_and(|slot| self.recipients(item)[slot] == unit)
    }

    /// The block that holds a recipient's cell.
    #[inline(always)]
    pub fn block(&self, item: usize, slot: usize) -> Block {
        let alone = Block { first_item: item, stage: item };
        self.cells[item].joined.as_ref().map_or(alone, |joined| joined.blocks[slot])
    }

    /// Whether a recipient's household has draws outside the block that holds its cell.
    pub fn has_other_blocks(&self, item: usize, unit: usize) -> bool {
        let own = self.block(item, self.recipient_slot(item, unit)).first_item;
        let is_other = |other: usize, member: usize| {
            self.slot(other, member).is_some_and(|slot| {
                (self.block(other, slot).first_item, self.recipients(other)[slot]) != (own, unit)
            })
        };
        self.household(unit).any(|member| (0..self.cells.len()).any(|at| is_other(at, member)))
    }

    pub fn set_block(&mut self, item: usize, unit: usize, block: Block) {
        let slot = self.recipient_slot(item, unit);
        self.cells[item].joined.as_mut().expect("a joined item").blocks[slot] = block;
    }

    /// The copy that holds a recipient's reference draw. See [`Self::set_references`].
    #[inline(always)]
    pub fn reference(&self, item: usize, slot: usize) -> usize {
        self.cells[item].references[slot] as usize
    }

    /// For each copy of the recipients `units`, the position of its draw among the item's draws, or
    /// that of the unit's reference draw.
    pub fn draws_of<'b>(
        &'b self,
        item: usize,
        units: &'b [usize],
        of_reference: bool,
    ) -> impl Iterator<Item = usize> + 'b {
        let copies = self.problem.copies;
        units.iter().map(move |&unit| self.recipient_slot(item, unit)).flat_map(move |slot| {
            let copy = move |copy| if of_reference { self.reference(item, slot) } else { copy };
            (0..copies).map(move |own| slot * copies + copy(own))
        })
    }

    pub fn draws(&self, item: usize) -> &Draws {
        &self.cells[item].draws
    }

    /// The value of the draw at a position among an item's draws.
    #[inline]
    pub fn value(&self, item: usize, draw: usize) -> f64 {
        match self.draws(item) {
            Draws::Donors(donors) => self.problem.items[item].values[donors[draw] as usize],
            Draws::Values { values, .. } => values[draw],
        }
    }

    /// A standardized source, in each draw that its owner has in a slot.
    #[inline(always)]
    pub fn drawn_values(&self, source: usize, slot: usize) -> &[f64] {
        &self.drawn[source][slot * self.problem.copies..][..self.problem.copies]
    }

    pub fn into_draws(self) -> Vec<Draws> {
        self.cells.into_iter().map(|cells| cells.draws).collect()
    }

    #[inline(always)]
    pub fn standardized(&self, source: usize, value: f64) -> f64 {
        let [centre, scale] = self.scalings[source];
        (value - centre) * scale
    }

    #[inline(always)]
    pub fn basis(&self, source: usize) -> &Basis {
        let values = self.problem.sources[source].values.iter();
        self.bases[source]
            .get_or_init(|| Basis::new(values.map(|&one| self.standardized(source, one))))
    }

    /// A feature, as a function of its standardized source.
    #[inline(always)]
    pub fn function_of(&self, Feature { source, shape }: Feature) -> impl Fn(f64) -> f64 + '_ {
        let basis = (shape != Shape::Unchanged).then(|| self.basis(source));
        move |value| basis.map_or(value, |basis| basis.apply(shape, value))
    }

    /// A source, standardized, where the joined item that owns it has this value. A function of the
    /// item is taken from the respondent with the nearest value. An item that is not asked gives 0.
    pub fn at_value(&self, source: usize, item: usize, value: f64) -> f64 {
        let own = &self.problem.sources[source];
        if value.is_nan() {
            return 0.0;
        }
        if own.is_item {
            return self.standardized(source, value);
        }
        let reported = &self.cells[item].joined.as_ref().expect("a joined item").reported;
        self.standardized(source, own.values[reported.unit(reported.nearest(value)) as usize])
    }

    /// Stores the draws of the recipients `units`, and updates the sources that the item owns.
    pub fn set_draws(&mut self, item: usize, units: &[usize], draws: &Draws) {
        let (problem, copies) = (self.problem, self.problem.copies);
        let owned =
            (0..problem.sources.len()).filter(|&at| problem.sources[at].owner == Some(item));
        let starts: Vec<usize> =
            units.iter().map(|&unit| self.recipient_slot(item, unit) * copies).collect();
        let targets = || starts.iter().flat_map(|&start| start..start + copies);
        for source in owned {
            let mut drawn = std::mem::take(&mut self.drawn[source]);
            match draws {
                Draws::Donors(donors) => {
                    let values = problem.sources[source].values;
                    let of_donor = |donor: u32| self.standardized(source, values[donor as usize]);
                    targets().zip(donors).for_each(|(at, &donor)| drawn[at] = of_donor(donor));
                }
                Draws::Values { values, .. } => {
                    let own = targets().zip(values);
                    own.for_each(|(at, &value)| drawn[at] = self.at_value(source, item, value));
                }
            }
            self.drawn[source] = drawn;
        }
        self.cells[item].draws.replace(&starts, copies, draws);
    }

    pub fn set_all(&mut self, item: usize, draws: Draws) {
        let units = self.cells[item].recipients.clone();
        self.set_draws(item, &units, &draws);
    }

    /// Chooses each block's reference draw, with which Brook's lemma compares the others. It is the
    /// copy in which the block's first cell has its upper median, or for codes its commonest value.
    /// Taking one copy for the whole block means that the reference passes the rules.
    pub fn set_references(&mut self) {
        let (copies, mut values) = (self.problem.copies, Vec::new());
        for (item, own) in self.problem.items.iter().enumerate() {
            let reference = |(slot, &unit): (usize, &usize)| {
                let first = self.block(item, slot).first_item;
                if first != item {
                    return self.cells[first].references[self.recipient_slot(first, unit)];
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
