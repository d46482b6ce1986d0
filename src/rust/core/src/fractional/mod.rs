//! Fully efficient fractional imputation, and the fractional hot deck.
//!
//! A *combination* is a set of codes, one for each variable, that some complete unit has. Kim and
//! Fuller call it an imputation cell. A *profile* is what an incomplete unit reported, and is
//! linked to the combinations that agree with it. A combination's *mass* is the weight of its
//! complete units, plus the fractions of weight that incomplete units give it.

mod draws;
mod links;
mod masses;

pub use draws::Draws;
pub use links::{link, Links};
pub use masses::Table;
