//! Chained fractional imputation of one class, and the variances that come from moving its
//! fractions.
//!
//! Every draw is a respondent's value, so a draw is kept as that donor's position, and a function
//! of an item is known for the draws once it is known for the respondents.
//!
//! | File | Job |
//! |---|---|
//! | `file`, `stack`, `blocks` | The units with their draws, and passes over their copies |
//! | `bins`, `links`, `model`, `likelihood` | An item's model: its likelihood and its draws |
//! | `screen`, `fit`, `chain` | Choosing predictors, fitting, and the sweeps |
//! | `scores`, `linearize`, `fractions` | How the draws' probabilities move with the weights |
//! | `redraw` | The draws for the check of the models |

mod bins;
mod blocks;
mod chain;
mod file;
mod fit;
mod fractions;
mod likelihood;
mod linearize;
mod links;
mod model;
mod redraw;
mod scores;
mod screen;
mod stack;
#[cfg(test)]
mod tests;

pub use chain::{Chain, Report};
pub use linearize::Linearized;
pub use links::Link;
pub use model::Model;
pub use scores::{Drawn, Imputed, Outcome};

/// A variable that model columns are made from. It is NaN where its `owner` is missing.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub values: &'a [f64],
    /// The item that it is a function of.
    pub owner: Option<usize>,
}

#[derive(Clone)]
pub struct Item<'a> {
    /// NaN where missing.
    pub values: &'a [f64],
    /// Whether the values are codes without an order.
    pub nominal: bool,
    /// The columns that its model holds, unless they are redundant.
    pub required: Vec<usize>,
    /// The columns that its model holds if the respondents can bear them.
    pub optional: Vec<usize>,
}

pub struct Problem<'a> {
    /// All positive.
    pub weights: &'a [f64],
    pub sources: Vec<Source<'a>>,
    /// Each model column is the product of these sources, once they are standardized.
    pub columns: Vec<Vec<usize>>,
    /// In the order of a sweep. Each has respondents and recipients.
    pub items: Vec<Item<'a>>,
    pub copies: usize,
}
