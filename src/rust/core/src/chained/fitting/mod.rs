//! Fitting one equation's model: its columns, its family and its parameters.

mod fit;
mod likelihood;
mod screen;

pub use fit::{widened, Fit};
pub use likelihood::{donors, with_root};
