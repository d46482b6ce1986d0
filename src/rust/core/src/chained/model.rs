//! An item's model: the probabilities of its bins, their derivatives, and draws from them.

use super::bins::Ladder;
use super::equation::Equation;
use super::file::{File, View};
use super::links::{Intervals, Link, FAR};
use super::margin::Margin;
use super::stack::{short_sum, Stack};
use crate::glm::logistic::decay;
use crate::linalg::{axpy, vectorized, Matrix};
use crate::memory::claim;

/// Under a cumulative link, `P(bin <= b) = G(threshold[b] + x'slopes)`. Under the multinomial, each
/// bin but the first has an intercept and slopes for its log odds against the first.
#[derive(Clone, Debug)]
pub struct Model {
    pub link: Link,
    /// The highest value of each bin.
    pub tops: Vec<f64>,
    pub columns: Vec<usize>,
    /// The thresholds, and then the coefficients of each linear predictor.
    pub parameters: Vec<f64>,
    /// The precision of a normal prior on each slope, as a log odds ratio; 0 for none.
    pub ridge: f64,
    /// `root root'` is the inverse of the penalized information.
    pub root: Matrix,
}

/// The derivatives of each row's log probability.
pub struct Scores {
    /// In each linear predictor in turn.
    pub slopes: Vec<f64>,
    /// In a few thresholds: which, for each row, and the derivative.
    pub edges: Vec<(Vec<u8>, Vec<f64>)>,
}

/// The bins in which some rows lie.
#[derive(Clone, Default)]
pub struct Seen {
    /// The first and the last, which differ for a bracket.
    pub spans: Vec<[u8; 2]>,
    /// Under the multinomial, a bit for each bin that the rules allow; empty if they allow all.
    pub masks: Vec<u64>,
}

impl Scores {
    pub fn negated(self) -> Self {
        Self { slopes: vec![0.0; self.slopes.len()], edges: Vec::new() }.minus(self)
    }

    pub fn minus(mut self, other: Self) -> Self {
        axpy(&mut self.slopes, -1.0, &other.slopes);
        for (thresholds, values) in other.edges {
            self.edges.push((thresholds, values.iter().map(|value| -value).collect()));
        }
        self
    }
}

impl Model {
    pub(super) fn is_cumulative(&self) -> bool {
        self.link != Link::Multinomial
    }

    pub(super) fn thresholds(&self) -> usize {
        if self.is_cumulative() {
            self.tops.len() - 1
        } else {
            0
        }
    }

    /// The number of linear predictors.
    pub(super) fn outputs(&self) -> usize {
        if self.is_cumulative() {
            1
        } else {
            self.tops.len() - 1
        }
    }

    pub(super) fn width(&self) -> usize {
        self.columns.len() + usize::from(!self.is_cumulative())
    }

    /// The positions of the parameters that multiply a model column.
    pub(super) fn slopes(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.outputs()).flat_map(|output| {
            let end = self.thresholds() + (output + 1) * self.width();
            end - self.columns.len()..end
        })
    }

    /// The same model with more columns, whose coefficients are 0.
    pub(super) fn with_columns(mut self, added: &[usize]) -> Self {
        let (first, width) = (self.thresholds(), self.width());
        for output in (0..self.outputs()).rev() {
            let end = first + (output + 1) * width;
            self.parameters.splice(end..end, added.iter().map(|_| 0.0));
        }
        self.columns.extend(added);
        self
    }

    pub(super) fn stack(
        &self,
        file: &File,
        equation: &Equation,
        units: &[usize],
        view: View,
        scales: &[f64],
    ) -> Stack {
        file.stack(equation, &self.columns, !self.is_cumulative(), units, view, scales)
    }

    /// A stack of single rows, from each one's standardized `value(row, source)`.
    pub(super) fn stack_of(
        &self,
        file: &File,
        rows: usize,
        value: impl Fn(usize, usize) -> f64,
        scales: &[f64],
    ) -> Stack {
        let entries = file.entries(&self.columns, !self.is_cumulative(), rows, value);
        Stack::new(entries, rows, 1, |row, _, _| scales[row])
    }

    /// Each linear predictor in turn, for every row.
    #[inline(always)]
    pub(super) fn predict(&self, parameters: &[f64], stack: &Stack) -> Vec<f64> {
        claim::<f64>(2 * self.outputs(), stack.rows());
        let mut predictors = Vec::with_capacity(self.outputs() * stack.rows());
        for output in 0..self.outputs() {
            let start = self.thresholds() + output * stack.width;
            stack.predict(&parameters[start..start + stack.width], &mut predictors);
        }
        predictors
    }

    /// The thresholds at the lower and upper end of some bins. An open end has a score of 0, and so may
    /// name any.
    #[inline(always)]
    fn ends(&self, [first, last]: [u8; 2]) -> [u8; 2] {
        [first.saturating_sub(1), last.min(self.thresholds() as u8 - 1)]
    }

    #[inline(always)]
    fn intervals(&self, parameters: &[f64], stack: &Stack, bins: &[[u8; 2]]) -> Intervals {
        let predictors = self.predict(parameters, stack);
        let cuts = [&[-FAR], &parameters[..self.thresholds()], &[FAR]].concat();
        let [lower, upper] = [0, 1].map(|side| -> Vec<f64> {
            predictors
                .iter()
                .zip(bins)
                .map(|(eta, span)| cuts[span[side] as usize + side] + eta)
                .collect()
        });
        Intervals::new(self.link, &lower, &upper)
    }

    #[inline(always)]
    fn chances(&self, parameters: &[f64], stack: &Stack, masks: &[u64]) -> Chances {
        let rows = stack.rows();
        let (mut predictors, mut first) = (self.predict(parameters, stack), vec![0.0; rows]);
        for (bin, own) in
            std::iter::once(&mut first[..]).chain(predictors.chunks_mut(rows)).enumerate()
        {
            let barred = own.iter_mut().zip(masks).filter(|pair| pair.1 >> bin & 1 == 0);
            barred.for_each(|pair| *pair.0 = -FAR);
        }
        let mut highest = first.clone();
        for own in predictors.chunks(rows) {
            highest.iter_mut().zip(own).for_each(|(h, &eta)| *h = if eta > *h { eta } else { *h });
        }
        let (mut chances, mut totals) = (predictors.clone(), first);
        totals.iter_mut().zip(&highest).for_each(|(total, high)| *total = decay(high - *total));
        for own in chances.chunks_mut(rows) {
            for ((chance, total), highest) in own.iter_mut().zip(&mut totals).zip(&highest) {
                *chance = decay(highest - *chance);
                *total += *chance;
            }
        }
        for own in chances.chunks_mut(rows) {
            own.iter_mut().zip(&totals).for_each(|(chance, total)| *chance /= total);
        }
        Chances { predictors, highest, totals, chances }
    }

    /// Each row's chance of each bin but the first in turn, under the multinomial.
    pub(super) fn bin_chances(&self, stack: &Stack, masks: &[u64]) -> Vec<f64> {
        vectorized(
            #[inline(always)]
            || self.chances(&self.parameters, stack, masks).chances,
        )
    }

    pub(super) fn scores(&self, stack: &Stack, Seen { spans: bins, masks }: &Seen) -> Scores {
        vectorized(
            #[inline(always)]
            || {
                if !self.is_cumulative() {
                    let slopes = self.chances(&self.parameters, stack, masks).residuals(bins);
                    return Scores { slopes, edges: Vec::new() };
                }
                let score = self.intervals(&self.parameters, stack, bins).score;
                let slopes = sums(&score[0], &score[1]);
                let ends =
                    [0, 1].map(|side| bins.iter().map(|&bin| self.ends(bin)[side]).collect());
                Scores { slopes, edges: ends.into_iter().zip(score).collect() }
            },
        )
    }

    /// Adds the log likelihood, its gradient and the lower triangle of its information to `sums`,
    /// which holds them in that order. `weights` has one for each unit, whose rows share a bin.
    pub(super) fn add_likelihood(
        &self,
        parameters: &[f64],
        stack: &Stack,
        Seen { spans: bins, masks }: &Seen,
        weights: &[f64],
        sums: &mut [f64],
    ) {
        let (value, rest) = sums.split_first_mut().expect("room for the value");
        let (gradient, information) = rest.split_at_mut(parameters.len());
        let mut sums = Sums { value, gradient, information };
        vectorized(
            #[inline(always)]
            || {
                if self.is_cumulative() {
                    let rows = self.intervals(parameters, stack, bins);
                    self.add_cumulative(&rows, stack, bins, weights, &mut sums);
                } else {
                    self.chances(parameters, stack, masks).add_to(stack, bins, weights, &mut sums);
                }
            },
        );
    }

    #[inline(always)]
    fn add_cumulative(
        &self,
        rows: &Intervals,
        stack: &Stack,
        bins: &[[u8; 2]],
        weights: &[f64],
        out: &mut Sums,
    ) {
        let (size, first) = (out.gradient.len(), self.thresholds());
        let slopes = sums(&rows.score[0], &rows.score[1]);
        let crossed = [0, 1].map(|side| sums(&rows.information[side], &rows.information[2]));
        for (unit, &weight) in weights.iter().enumerate() {
            let own = stack.rows_of(unit);
            let total = |values: &[f64]| weight * short_sum(&values[own.clone()]);
            *out.value += total(&rows.offset) + weight * sum_of_logs(&rows.mass[own.clone()]);
            stack.add_rows(unit, &slopes[own.clone()], weight, &mut out.gradient[first..]);
            let ends = self.ends(bins[own.start]).map(usize::from);
            for (side, &end) in ends.iter().enumerate() {
                out.gradient[end] += total(&rows.score[side]);
                let column = &mut out.information[end * size..][..size];
                column[end] += total(&rows.information[side]);
                stack.add_rows(unit, &crossed[side][own.clone()], weight, &mut column[first..]);
            }
            out.information[ends[0] * size + ends[1]] += total(&rows.information[2]);
        }
        out.add_block(first, first, &stack.gram(&sums(&crossed[0], &crossed[1]), weights));
    }

    /// A donor for each pair of a row and a proportion that `noise` gives. `spare` gives further
    /// uniform numbers.
    pub(super) fn draw(
        &self,
        stack: &Stack,
        ladder: &Ladder,
        margin: &Margin,
        noise: &[(usize, f64)],
        mut spare: impl FnMut() -> f64,
    ) -> Vec<u32> {
        if !self.is_cumulative() {
            let chances = self.bin_chances(stack, &[]);
            let draw = |&(row, mut left): &(usize, f64)| {
                let output = (0..self.outputs()).find(|output| {
                    left -= chances[output * stack.rows() + row];
                    left < 0.0
                });
                ladder.unit(ladder.rank(output.map_or(0, |output| output + 1), 0.0))
            };
            return noise.iter().map(draw).collect();
        }
        let predictors = self.predict(&self.parameters, stack);
        let draw = |&(row, proportion): &(usize, f64)| {
            let (bin, position) = margin.place(self.link.quantile(proportion) - predictors[row]);
            ladder.unit(ladder.rank(bin, position.unwrap_or_else(&mut spare)))
        };
        noise.iter().map(draw).collect()
    }
}

#[inline(always)]
fn sums(left: &[f64], right: &[f64]) -> Vec<f64> {
    let mut sums = left.to_vec();
    axpy(&mut sums, 1.0, right);
    sums
}

/// The factors lie far from underflow, so ten can share a logarithm.
#[inline(always)]
fn sum_of_logs(factors: &[f64]) -> f64 {
    factors.chunks(10).map(|few| few.iter().product::<f64>().ln()).sum()
}

struct Sums<'a> {
    value: &'a mut f64,
    gradient: &'a mut [f64],
    information: &'a mut [f64],
}

impl Sums<'_> {
    #[inline(always)]
    fn add_block(&mut self, row: usize, column: usize, block: &Matrix) {
        let size = self.gradient.len();
        for j in 0..block.ncols() {
            let target = &mut self.information[(column + j) * size + row..];
            axpy(target, 1.0, crate::linalg::column(block, j));
        }
    }
}

/// A multinomial model's rows. A bin's probability is `exp(predictor - highest) / total`.
struct Chances {
    predictors: Vec<f64>,
    highest: Vec<f64>,
    totals: Vec<f64>,
    /// Of each bin but the first in turn.
    chances: Vec<f64>,
}

impl Chances {
    #[inline(always)]
    fn residuals(&self, bins: &[[u8; 2]]) -> Vec<f64> {
        let mut residuals: Vec<f64> = self.chances.iter().map(|chance| -chance).collect();
        for (own, bin) in residuals.chunks_mut(bins.len()).zip(1..) {
            own.iter_mut()
                .zip(bins)
                .for_each(|(r, &other)| *r += f64::from(u8::from(other[0] == bin)));
        }
        residuals
    }

    #[inline(always)]
    fn add_to(&self, stack: &Stack, bins: &[[u8; 2]], weights: &[f64], out: &mut Sums) {
        let (rows, residuals) = (stack.rows(), self.residuals(bins));
        for (unit, &weight) in weights.iter().enumerate() {
            let own = stack.rows_of(unit);
            let total = |values: &[f64]| short_sum(&values[own.clone()]);
            let reported = match usize::from(bins[own.start][0]) {
                0 => 0.0,
                bin => total(&self.predictors[(bin - 1) * rows..]),
            };
            let norm = total(&self.highest) + sum_of_logs(&self.totals[own.clone()]);
            *out.value += weight * (reported - norm);
            for (values, totals) in residuals.chunks(rows).zip(out.gradient.chunks_mut(stack.width))
            {
                stack.add_rows(unit, &values[own.clone()], weight, totals);
            }
        }
        for (a, left) in self.chances.chunks(rows).enumerate() {
            for (b, right) in self.chances.chunks(rows).enumerate().take(a + 1) {
                let same = f64::from(u8::from(a == b));
                let masses: Vec<f64> =
                    left.iter().zip(right).map(|(p, q)| p * (same - q)).collect();
                out.add_block(a * stack.width, b * stack.width, &stack.gram(&masses, weights));
            }
        }
    }
}
