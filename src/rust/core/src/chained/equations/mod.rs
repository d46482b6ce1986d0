//! What each model is fitted to, and the order in which the missing cells are drawn.
//!
//! The cells of a block are drawn one after another, totals before their parts. Those that come
//! after a cell are its *later cells*. They have no value yet, and so cannot predict it.
//!
//! | File | Job |
//! |---|---|
//! | `common` | One equation for recipients whose later cells differ |
//! | `form` | The forms of an outcome: a value, a share, a difference or a ratio |
//! | `equation` | One model's columns, respondents and outcomes |
//! | `respondents`, `outcome` | Choosing those respondents; measuring them in a form |
//! | `schedule` | All the equations, and the order of the draws |
//! | `allowed` | The values that the rules allow for each draw |

mod allowed;
mod common;
mod equation;
mod form;
mod outcome;
mod respondents;
mod schedule;

pub use allowed::Truncations;
pub use equation::Equation;
pub use form::Form;
pub use respondents::evenly_spaced;
pub use schedule::{Batch, Schedule};
