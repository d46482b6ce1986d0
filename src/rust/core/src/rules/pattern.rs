//! The description of a block, by which rows that have the same one share its bounds.

use std::collections::BTreeMap;

/// What is known when a cell is bounded.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Given {
    /// The cells before it in its block.
    Earlier,
    /// None of its block.
    Reported,
    /// None of its block, of which only the first cell is wanted.
    FirstOnly,
}

/// All that a block depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Holes {
    pub items: Vec<usize>,
    /// The rules that they leave open.
    pub rules: Vec<usize>,
    /// The atoms of those rules that reported values make true or false.
    pub settled: Vec<(usize, bool)>,
    /// The variables that multiply a coefficient there, with the bits of their values.
    pub factors: BTreeMap<usize, u64>,
    pub given: Given,
}

impl Holes {
    pub fn keeping(&self, is_kept: impl Fn(&usize) -> bool) -> Self {
        Self { rules: self.rules.iter().copied().filter(is_kept).collect(), ..self.clone() }
    }
}
