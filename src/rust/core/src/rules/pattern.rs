//! The description of a block, by which rows that have the same one share its bounds.

use std::collections::BTreeMap;

/// Which other cells of its block are known when a cell's bounds are evaluated.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Given {
    /// The cells before it in its block.
    Earlier,
    /// None: only the reported values.
    Reported,
    /// None, and only the block's first cell needs bounds.
    FirstOnly,
}

/// All that a block's bounds depend on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Pattern {
    /// The items that are missing.
    pub items: Vec<usize>,
    /// The rules whose truth depends on those items.
    pub rules: Vec<usize>,
    /// The comparisons of those rules that reported values make true or false.
    pub settled: Vec<(usize, bool)>,
    /// The reported variables that multiply a coefficient in those rules, with the bits of their
    /// values.
    pub factors: BTreeMap<usize, u64>,
    pub given: Given,
}

impl Pattern {
    pub fn keeping(&self, is_kept: impl Fn(&usize) -> bool) -> Self {
        Self { rules: self.rules.iter().copied().filter(is_kept).collect(), ..self.clone() }
    }
}
