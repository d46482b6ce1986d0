//! Chained fractional imputation of one class, and the variances that come from moving its
//! fractions.
//!
//! A plain item's draw is a respondent's value, so it is kept as that donor's position, and a
//! function of the item is known for the draws once it is known for the respondents. An item in a
//! [`Group`] keeps its values, and a function of it is that of the nearest respondent.
//!
//! | File | Job |
//! |---|---|
//! | `file`, `columns`, `stack`, `blocks` | The units with their draws, and passes over their copies |
//! | `schedule`, `equation`, `common` | Which cells are drawn in turn, and what each model is fitted to |
//! | `bins`, `links`, `model`, `likelihood`, `margin`, `bounded` | A model: its likelihood and its draws |
//! | `screen`, `fit`, `chain`, `course` | Choosing predictors, fitting, and the sweeps |
//! | `imputed`, `scores`, `linearize`, `fractions` | How the draws' probabilities move with the weights |
//! | `redraw` | The draws for the check of the models |

mod bins;
mod blocks;
mod bounded;
mod chain;
mod columns;
mod common;
mod course;
mod equation;
mod file;
mod fit;
mod fractions;
mod imputed;
mod likelihood;
mod linearize;
mod links;
mod margin;
mod model;
mod redraw;
mod redraw_group;
mod rooms;
mod schedule;
mod scores;
mod screen;
mod stack;
#[cfg(test)]
mod tests;

use crate::rules::System;
pub use chain::{Chain, Fitted, Report};
pub use columns::SCALE;
pub use equation::Form;
pub use file::Draws;
pub use imputed::{Drawn, Imputed};
pub use linearize::{Factored, Linearized};
pub use links::Link;
pub use model::Model;
pub use scores::Outcome;

/// A variable that model columns are made from. It is NaN where its `owner` has no value.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub values: &'a [f64],
    /// The item that it is a function of.
    pub owner: Option<usize>,
    /// Whether it is that item's own number.
    pub is_item: bool,
}

/// A source over the members of a household.
#[derive(Clone, Copy)]
pub struct Pooled {
    pub source: usize,
    /// Whether it is the sum over the others, and not the mean over all.
    pub of_others: bool,
}

#[derive(Clone, Default)]
pub struct Item<'a> {
    /// NaN where missing.
    pub values: &'a [f64],
    /// Whether the values are codes without an order.
    pub nominal: bool,
    /// The columns that its model holds, unless they are redundant.
    pub required: Vec<usize>,
    /// The columns that its model holds if the respondents can bear them.
    pub optional: Vec<usize>,
    /// The units that neither give nor receive, in order.
    pub idle: Vec<usize>,
    /// Whether a household has one value. All its members but one are then idle.
    pub shared: bool,
    /// The ends of the bracket that each unit gave; NaN for none.
    pub brackets: Option<[&'a [f64]; 2]>,
}

/// Items that rules, skip patterns or close ties join.
pub struct Group<'a> {
    pub system: System<'a>,
    /// Each of its items among the problem's, in the same order; `None` if it has no recipient.
    pub items: Vec<Option<usize>>,
    /// Whether recipients who lack different cells have equations in common.
    pub common: bool,
}

#[derive(Default)]
pub struct Problem<'a> {
    /// All positive.
    pub weights: &'a [f64],
    pub sources: Vec<Source<'a>>,
    /// These are numbered after the sources.
    pub pooled: Vec<Pooled>,
    /// Each model column is the product of these sources, once they are standardized.
    pub columns: Vec<Vec<usize>>,
    /// In the order of a sweep. Each has respondents and recipients.
    pub items: Vec<Item<'a>>,
    pub groups: Vec<Group<'a>>,
    /// Each unit's household, whose members stand together; empty if there are none.
    pub households: Vec<usize>,
    pub copies: usize,
}

impl Item<'_> {
    /// The units that are not idle, and have a value or lack one.
    fn units(&self, lacking: bool) -> Vec<usize> {
        let mut idle = self.idle.iter().peekable();
        let is_kept = |unit: &usize| {
            idle.next_if_eq(&unit).is_none() && self.values[*unit].is_nan() == lacking
        };
        (0..self.values.len()).filter(is_kept).collect()
    }
}

impl<'a> Problem<'a> {
    fn owner(&self, source: usize) -> Option<usize> {
        let pooled = source.checked_sub(self.sources.len());
        self.sources[pooled.map_or(source, |pooled| self.pooled[pooled].source)].owner
    }

    /// The items that a model column reads.
    fn owners(&self, column: usize) -> impl Iterator<Item = usize> + use<'_, 'a> {
        self.columns.get(column).into_iter().flatten().filter_map(|&source| self.owner(source))
    }

    /// An item's group, and its place there.
    fn group_of(&self, item: usize) -> Option<(usize, usize)> {
        let place = |group: &Group| group.items.iter().position(|own| *own == Some(item));
        self.groups.iter().enumerate().find_map(|(index, group)| Some((index, place(group)?)))
    }
}
