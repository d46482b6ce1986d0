//! Chained fractional imputation of one class, and the variances that come from moving its
//! fractions.
//!
//! A *cell* is one item of one unit. Each missing cell gets several draws, and a *copy* is the file
//! with every unit at the same draw. [`JoinedItems`] are drawn under rules; any other item is
//! *plain*. A *block* is the cells that one row lacks and that rules join, so a plain item's
//! missing cell is a block by itself.
//!
//! A plain item's draw is a respondent's value. It is kept as that donor's position, so a function
//! of the item is known for the draws once it is known for the respondents. A joined item keeps its
//! values, and a function of it is taken from the respondent with the nearest value.
//!
//! Each module uses only those above it.
//!
//! | Module | Job |
//! |---|---|
//! | `problem` | The input |
//! | `models` | The families of models, behind the trait [`Family`] |
//! | `data` | The units with their present draws, and model matrices made from them |
//! | `equations` | What each model is fitted to, and the order in which cells are drawn |
//! | `fitting` | Choosing a model's columns and family, and maximizing its likelihood |
//! | `chain` | The sweeps |
//! | `imputed` | A finished imputation, rebuilt from what R stored |
//! | `variance` | How the draws' fractions move with the weights, and the adjoint of that |
//! | `trials` | Imputing respondents again, to check the models |

mod chain;

mod data;
mod equations;
mod fitting;
mod imputed;
mod models;
mod problem;
#[cfg(test)]
mod tests;
mod trials;
mod variance;

pub use chain::{Chain, Fitted, Report};
pub use equations::Form;
pub use imputed::{Imputed, StoredItem};
pub use models::{
    family_named, Draws, Family, Flexibility, Model, Spacing, FEW_VALUES, HEAP, MOST_LEVELS,
};
pub use problem::{
    Baseline, Column, Feature, Item, JoinedItems, Pooled, Predictor, Problem, Shape, Source,
};
pub use variance::{Factored, Linearized, Outcome, Variance};
