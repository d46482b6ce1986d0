//! Rules that tie some items together: which values they leave to a row's missing cells.
//!
//! A *row* holds a value of each variable, with NaN for none. The missing cells that rules join in
//! it are a [`Block`], whose algebra is done once for all the rows that have it.
//!
//! | File | Job |
//! |---|---|
//! | `logic` | Comparisons, and their truth in a row |
//! | `plan` | A row's missing cells in blocks |
//! | `block`, `ways` | A block's cells, and the cases in which it passes |
//! | `elimination`, `allowed` | The bounds on one cell, and its values in a row |
//! | `deduce` | The cells that have one value, and rules that contradict each other |
//! | `adapt` | A donor's values, made to fit a recipient |

mod adapt;
mod allowed;
mod block;
mod deduce;
mod elimination;
mod logic;
mod plan;
#[cfg(test)]
mod tests;
mod ways;

pub use adapt::Adapter;
pub use allowed::{Allowed, Interval};
pub use block::{Block, Cell};
pub use deduce::Deduced;
pub use logic::{Atom, Linear, Logic, Relation, Test};
pub use plan::{Plan, Plans};

pub struct Variable<'a> {
    /// NaN where missing. A category's are codes from 0.
    pub values: &'a [f64],
    /// The number of codes; 0 for a number.
    pub levels: usize,
    pub whole: bool,
    /// Where a follow-up is asked. It reads only earlier items.
    pub gate: Option<Logic>,
    /// The total that it is a part of.
    pub total: Option<usize>,
    /// Whether it takes up what a donor's values leave of an equality.
    pub absorbs: bool,
}

pub struct System<'a> {
    /// The items, in the order in which they are drawn, and then the columns that are only read.
    pub variables: Vec<Variable<'a>>,
    pub items: usize,
    pub atoms: Vec<Atom>,
    /// Where they cannot all hold, the earlier ones do.
    pub rules: Vec<Logic>,
    /// Pairs of items that are drawn in one block although no rule joins them.
    pub links: Vec<[usize; 2]>,
    /// How far reported values may miss a rule.
    pub tolerance: f64,
    /// Whether cases that add nothing may be left out. That can change a cell's equation, so a
    /// chain that was fitted with them all keeps them.
    pub prunes: bool,
}

impl System<'_> {
    pub fn rows(&self) -> usize {
        self.variables[0].values.len()
    }

    pub fn row(&self, unit: usize) -> Vec<f64> {
        self.variables.iter().map(|variable| variable.values[unit]).collect()
    }
}
