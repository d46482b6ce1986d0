//! The scores of a block's rows in every model's parameters.
//!
//! A unit's copies have two kinds. Its answers' scores move the parameters. Its draws' scores, by
//! Brook's lemma, say how the parameters move each copy's probability.

use super::model::Scores;
use super::stack::Stack;
use crate::linalg::vectorized;
use crate::memory::claim;
use std::ops::Range;

/// Statistics, or replicates, are carried this many at a time in the processor's vectors.
pub const LANES: usize = 8;
pub type Lanes = [f64; LANES];
/// So many are solved for together.
pub const BATCH: usize = 8 * LANES;

#[inline(always)]
pub fn add_scaled(target: &mut Lanes, factor: f64, source: &Lanes) {
    for lane in 0..LANES {
        target[lane] += factor * source[lane];
    }
}

#[inline(always)]
pub fn mean_of(rows: &[Lanes]) -> Lanes {
    let mut mean = [0.0; LANES];
    rows.iter().for_each(|row| add_scaled(&mut mean, 1.0 / rows.len() as f64, row));
    mean
}

/// One column of a statistic, on the copies of the `units` in which it can vary.
pub struct Outcome<'a> {
    /// In rising order.
    pub units: &'a [usize],
    /// The copies of each unit in turn.
    pub values: &'a [f64],
}

impl Outcome<'_> {
    /// Its values on the copies of each unit that it has among `units`, with that unit's position.
    pub(super) fn on<'a>(&'a self, units: &'a [usize]) -> impl Iterator<Item = (usize, &'a [f64])> {
        let copies = self.values.len() / self.units.len().max(1);
        let first = self.units.partition_point(|unit| *unit < units[0]);
        let within = self.units[first..].iter().take_while(|unit| **unit <= units[units.len() - 1]);
        within.zip(first..).filter_map(move |(unit, index)| {
            Some((units.binary_search(unit).ok()?, &self.values[index * copies..][..copies]))
        })
    }
}

/// One model's scores, for some units of a block.
pub struct Part {
    /// The model's parameters among all.
    pub parameters: Range<usize>,
    pub thresholds: usize,
    /// The units' positions in the block.
    pub positions: Vec<usize>,
    pub stack: Stack,
    pub scores: Scores,
}

impl Part {
    #[inline(always)]
    fn add_slopes(&self, directions: &[Lanes], rows: &mut [Lanes], scratch: &mut [Lanes]) {
        let (stack, copies) = (&self.stack, self.stack.copies);
        let (thresholds, coefficients) =
            directions[self.parameters.clone()].split_at(self.thresholds);
        for (unit, position) in self.positions.iter().enumerate() {
            let (own, out) = (stack.rows_of(unit), &mut rows[position * copies..][..copies]);
            for (output, slopes) in self.scores.slopes.chunks(stack.rows()).enumerate() {
                let coefficients = &coefficients[output * stack.width..][..stack.width];
                // Two running sums, so that neither waits for the other.
                let mut halves = [[0.0; LANES]; 2];
                let pairs = stack.fixed(unit).chunks(2).zip(coefficients.chunks(2));
                for (values, directions) in pairs {
                    add_scaled(&mut halves[0], values[0], &directions[0]);
                    if values.len() == 2 {
                        add_scaled(&mut halves[1], values[1], &directions[1]);
                    }
                }
                scratch.fill(std::array::from_fn(|lane| halves[0][lane] + halves[1][lane]));
                for (column, values) in stack.varying(unit) {
                    let direction = coefficients[column];
                    scratch.iter_mut().zip(values).for_each(|(s, &v)| add_scaled(s, v, &direction));
                }
                for ((out, change), &slope) in
                    out.iter_mut().zip(&*scratch).zip(&slopes[own.clone()])
                {
                    add_scaled(out, slope, change);
                }
            }
            for (which, values) in &self.scores.edges {
                for ((out, &which), &value) in
                    out.iter_mut().zip(&which[own.clone()]).zip(&values[own.clone()])
                {
                    add_scaled(out, value, &thresholds[usize::from(which)]);
                }
            }
        }
    }

    #[inline(always)]
    fn add_totals(
        &self,
        masses: &[Lanes],
        totals: &mut [Lanes],
        start: impl Fn(usize) -> usize,
        scratch: &mut [Lanes],
    ) {
        let (stack, copies) = (&self.stack, self.stack.copies);
        for (unit, &position) in self.positions.iter().enumerate() {
            let (thresholds, coefficients) =
                totals[start(position)..][self.parameters.clone()].split_at_mut(self.thresholds);
            let (own, masses) = (stack.rows_of(unit), &masses[position * copies..][..copies]);
            for (output, slopes) in self.scores.slopes.chunks(stack.rows()).enumerate() {
                let coefficients = &mut coefficients[output * stack.width..][..stack.width];
                let mut sum = [0.0; LANES];
                for ((scaled, mass), slope) in
                    scratch.iter_mut().zip(masses).zip(&slopes[own.clone()])
                {
                    *scaled = mass.map(|mass| mass * slope);
                    add_scaled(&mut sum, 1.0, scaled);
                }
                for (total, &value) in coefficients.iter_mut().zip(stack.fixed(unit)) {
                    add_scaled(total, value, &sum);
                }
                for (column, values) in stack.varying(unit) {
                    let mut sum = coefficients[column];
                    scratch.iter().zip(values).for_each(|(s, &v)| add_scaled(&mut sum, v, s));
                    coefficients[column] = sum;
                }
            }
            for (which, values) in &self.scores.edges {
                for ((mass, &which), &value) in
                    masses.iter().zip(&which[own.clone()]).zip(&values[own.clone()])
                {
                    add_scaled(&mut thresholds[usize::from(which)], value, mass);
                }
            }
        }
    }
}

/// One kind of scores, for the rows of a block.
pub struct Side {
    pub copies: usize,
    pub rows: usize,
    pub parts: Vec<Part>,
}

impl Side {
    /// Each row's scores times `directions`, which has an entry for each parameter.
    pub fn slopes(&self, directions: &[Lanes]) -> Vec<Lanes> {
        claim::<Lanes>(self.rows, 1);
        let (mut rows, mut scratch) =
            (vec![[0.0; LANES]; self.rows], vec![[0.0; LANES]; self.copies]);
        vectorized(
            #[inline(always)]
            || {
                for part in &self.parts {
                    part.add_slopes(directions, &mut rows, &mut scratch);
                }
            },
        );
        rows
    }

    /// Adds each row's scores times its `masses` to `totals`, which holds `LANES` for each parameter.
    pub fn add_totals(&self, masses: &[Lanes], totals: &mut [f64]) {
        self.add_totals_from(masses, totals, |_| 0);
    }

    /// The same where the parameters of the unit at a position begin at its `start`.
    pub fn add_totals_from(
        &self,
        masses: &[Lanes],
        totals: &mut [f64],
        start: impl Fn(usize) -> usize,
    ) {
        let (totals, mut scratch) =
            (pulp::as_arrays_mut(totals).0, vec![[0.0; LANES]; self.copies]);
        vectorized(
            #[inline(always)]
            || {
                for part in &self.parts {
                    part.add_totals(masses, totals, &start, &mut scratch);
                }
            },
        );
    }
}

pub struct Scored<'a> {
    pub units: &'a [usize],
    /// Every unit's household, if there are any.
    pub households: &'a [usize],
    pub copies: usize,
    pub answers: Side,
    pub draws: Side,
}

impl Scored<'_> {
    /// Gives each row the sum over its household's rows in the same copy.
    pub fn pooled(&self, mut rows: Vec<Lanes>) -> Vec<Lanes> {
        let units = if self.households.is_empty() { &[] } else { self.units };
        let mut start = 0;
        for members in units.chunk_by(|&a, &b| self.households[a] == self.households[b]) {
            let own = &mut rows[start..][..members.len() * self.copies];
            start += own.len();
            let (sums, others) = own.split_at_mut(self.copies);
            for other in others.chunks(self.copies) {
                sums.iter_mut().zip(other).for_each(|(sum, row)| add_scaled(sum, 1.0, row));
            }
            others.chunks_mut(self.copies).for_each(|other| other.copy_from_slice(sums));
        }
        rows
    }
}
