//! Parallel passes over units, a chunk at a time. The chunks depend on sizes alone, so the sums do
//! not depend on the number of threads.

use super::file::View;
use crate::control::Control;
use crate::error::Result;
use crate::memory::claim;
use std::sync::OnceLock;

/// The rows of a chunk, few enough to stay in the processor's cache.
const ROWS: usize = 1280;
const MOST_UNITS: usize = 512;
/// A sum over the chunks is split into this many tasks, each with totals of its own.
const MOST_TASKS: usize = 8;
/// What is built from the chunks is built again in each pass if it has more numbers than this.
const MOST_CACHED: usize = 1 << 26;

#[derive(Clone, Copy)]
pub struct Chunk<'a> {
    /// In rising order.
    pub units: &'a [usize],
    pub view: View,
}

/// Cuts units into chunks. `copies` is the number of rows that a unit has in `view`.
pub fn chunks_of(units: &[usize], view: View, copies: usize) -> impl Iterator<Item = Chunk<'_>> {
    units.chunks((ROWS / copies).clamp(1, MOST_UNITS)).map(move |units| Chunk { units, view })
}

/// Cuts units into chunks with all their copies, keeping each household in one chunk.
pub fn household_chunks<'a>(
    units: &'a [usize],
    households: &[usize],
    copies: usize,
) -> Vec<Chunk<'a>> {
    let (mut chunks, mut left) = (Vec::new(), units);
    while !left.is_empty() {
        let mut end = (ROWS / copies).clamp(1, MOST_UNITS).min(left.len());
        let is_with_last = |end: usize| households[left[end]] == households[left[end - 1]];
        while !households.is_empty() && end < left.len() && is_with_last(end) {
            end += 1;
        }
        let (units, rest) = left.split_at(end);
        chunks.push(Chunk { units, view: View::All });
        left = rest;
    }
    chunks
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

/// Chunks, each with something that is built from it when it is first needed.
pub struct Chunks<'a, T> {
    chunks: Vec<(Chunk<'a>, OnceLock<T>)>,
    build: Box<dyn Fn(Chunk<'a>) -> T + Sync + 'a>,
    is_cached: bool,
}

impl<'a, T: Send + Sync> Chunks<'a, T> {
    /// `numbers` is about how many numbers are built for all chunks together.
    pub fn new(
        chunks: impl Iterator<Item = Chunk<'a>>,
        numbers: usize,
        build: impl Fn(Chunk<'a>) -> T + Sync + 'a,
    ) -> Self {
        Self { is_cached: numbers <= MOST_CACHED, ..Self::for_one_pass(chunks, build) }
    }

    /// Nothing that is built is kept.
    pub fn for_one_pass(
        chunks: impl Iterator<Item = Chunk<'a>>,
        build: impl Fn(Chunk<'a>) -> T + Sync + 'a,
    ) -> Self {
        let chunks = chunks.map(|chunk| (chunk, OnceLock::new())).collect();
        Self { chunks, build: Box::new(build), is_cached: false }
    }

    fn visit<R>(&self, index: usize, task: impl FnOnce(&T) -> R) -> R {
        let (chunk, cached) = &self.chunks[index];
        if self.is_cached {
            task(cached.get_or_init(|| (self.build)(*chunk)))
        } else {
            task(&(self.build)(*chunk))
        }
    }

    pub fn map<R: Send>(&self, control: &Control, task: impl Fn(&T) -> R + Sync) -> Result<Vec<R>> {
        control.map(0..self.chunks.len(), |index| Ok(self.visit(index, &task)))
    }

    /// The sum of what `add` adds for each chunk.
    pub fn sum(
        &self,
        control: &Control,
        length: usize,
        add: impl Fn(&T, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let tasks = self.chunks.len().clamp(1, MOST_TASKS);
        claim::<f64>(tasks, length);
        let sums = control.map(0..tasks, |task| {
            let mut sum = vec![0.0; length];
            for index in (task..self.chunks.len()).step_by(tasks) {
                control.check()?;
                self.visit(index, |built| add(built, &mut sum));
            }
            Ok(sum)
        })?;
        let plus = |mut total: Vec<f64>, sum: Vec<f64>| {
            total.iter_mut().zip(sum).for_each(|(total, value)| *total += value);
            total
        };
        Ok(sums.into_iter().reduce(plus).expect("there is a task"))
    }
}
