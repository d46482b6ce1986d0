//! Passes over units, a block at a time. The blocks depend on sizes alone, and so do the sums.

use super::file::View;
use crate::control::Control;
use crate::error::Result;
use crate::memory::claim;
use std::sync::OnceLock;

/// The rows of a block, which stay in cache.
const ROWS: usize = 1280;
const MOST_UNITS: usize = 512;
/// Each run of blocks is one task, with sums of its own.
const MOST_RUNS: usize = 8;
/// Blocks are built again in each pass if they would hold more numbers than this.
const MOST_KEPT: usize = 1 << 26;

#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// In rising order.
    pub units: &'a [usize],
    pub view: View,
}

/// `copies` is the number of rows that a unit has in `view`.
pub fn cut(units: &[usize], view: View, copies: usize) -> impl Iterator<Item = Block<'_>> {
    units.chunks((ROWS / copies).clamp(1, MOST_UNITS)).map(move |units| Block { units, view })
}

/// The same for all copies, without parting a household.
pub fn cut_whole<'a>(units: &'a [usize], households: &[usize], copies: usize) -> Vec<Block<'a>> {
    let (mut blocks, mut left) = (Vec::new(), units);
    while !left.is_empty() {
        let mut end = (ROWS / copies).clamp(1, MOST_UNITS).min(left.len());
        let is_with_last = |end: usize| households[left[end]] == households[left[end - 1]];
        while !households.is_empty() && end < left.len() && is_with_last(end) {
            end += 1;
        }
        let (units, rest) = left.split_at(end);
        blocks.push(Block { units, view: View::All });
        left = rest;
    }
    blocks
}

/// The positions in `few` and in `many`, which are both in order, of the units that they share.
pub fn overlap<'a>(
    few: &'a [usize],
    many: &'a [usize],
) -> impl Iterator<Item = (usize, usize)> + 'a {
    let mut at = few.first().map_or(0, |first| many.partition_point(|unit| unit < first));
    few.iter().enumerate().filter_map(move |(position, unit)| {
        while many.get(at).is_some_and(|other| other < unit) {
            at += 1;
        }
        (many.get(at) == Some(unit)).then_some((position, at))
    })
}

pub struct Blocks<'a, T> {
    blocks: Vec<(Block<'a>, OnceLock<T>)>,
    build: Box<dyn Fn(Block<'a>) -> T + Sync + 'a>,
    keep: bool,
}

impl<'a, T: Send + Sync> Blocks<'a, T> {
    /// `numbers` is about how many all the built blocks hold.
    pub fn new(
        blocks: impl Iterator<Item = Block<'a>>,
        numbers: usize,
        build: impl Fn(Block<'a>) -> T + Sync + 'a,
    ) -> Self {
        let blocks = blocks.map(|block| (block, OnceLock::new())).collect();
        Self { blocks, build: Box::new(build), keep: numbers <= MOST_KEPT }
    }

    fn visit<R>(&self, index: usize, task: impl FnOnce(&T) -> R) -> R {
        let (block, kept) = &self.blocks[index];
        if self.keep {
            task(kept.get_or_init(|| (self.build)(*block)))
        } else {
            task(&(self.build)(*block))
        }
    }

    pub fn map<R: Send>(&self, control: &Control, task: impl Fn(&T) -> R + Sync) -> Result<Vec<R>> {
        control.map(0..self.blocks.len(), |index| Ok(self.visit(index, &task)))
    }

    /// The sum of what `add` adds for each block.
    pub fn sum(
        &self,
        control: &Control,
        length: usize,
        add: impl Fn(&T, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let runs = self.blocks.len().clamp(1, MOST_RUNS);
        claim::<f64>(runs, length);
        let sums = control.map(0..runs, |run| {
            let mut sum = vec![0.0; length];
            for index in (run..self.blocks.len()).step_by(runs) {
                control.check()?;
                self.visit(index, |built| add(built, &mut sum));
            }
            Ok(sum)
        })?;
        let plus = |mut total: Vec<f64>, sum: Vec<f64>| {
            total.iter_mut().zip(sum).for_each(|(total, value)| *total += value);
            total
        };
        Ok(sums.into_iter().reduce(plus).expect("there is a run"))
    }
}
