//! Fitting one equation's model: its columns, its family and its parameters.

mod candidates;
mod fit;
mod likelihood;
mod screen;
mod selection;
mod shape;

pub use fit::{widened, Fit};
pub use likelihood::{donors, with_root};
pub use shape::has_choices;
