//! Running the chain: fitting each model and drawing its cells in turn, until nothing drifts.

mod forms;
mod state;
mod sweeps;
mod trace;

pub use sweeps::{Chain, Fitted, Report};
