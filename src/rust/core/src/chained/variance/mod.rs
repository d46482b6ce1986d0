//! The variance of a chain. Nothing is drawn again: other weights move the models' parameters,
//! those move the probability of each unit's draws, and the draws' fractions move in proportion.
//!
//! | File | Job |
//! |---|---|
//! | `scores`, `tilts`, `row_scores` | The scores of a chunk's rows: in one model, from earlier sweeps, and in all models |
//! | `outcome`, `drawn` | A statistic's values on the copies; each draw, as its model observes it |
//! | `state` | Building the scores, and turning their totals into Newton steps |
//! | `fractions` | The parameters and fractions under replicate weights |
//! | `linearize` | The adjoint of that: each unit's influence |

mod drawn;
mod fractions;
mod linearize;
mod outcome;
mod row_scores;
mod scores;
mod state;
mod tilts;

pub use linearize::{Factored, Linearized};
pub use outcome::Outcome;
pub use state::Variance;
