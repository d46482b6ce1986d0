//! Edit rules between items, and the values that they allow in a row's missing cells.
//!
//! A *row* holds one unit's value of each variable, with NaN where it is missing. A *cell* is one
//! item of one unit. A [`Block`] is the cells that one row lacks and that rules join. Its bounds
//! are derived once, as formulas, and serve all the rows that have the same block.
//!
//! Each file uses only those above it.
//!
//! | File | Job |
//! |---|---|
//! | `logic`, `system` | Comparisons, the rules made of them, and their truth in a row |
//! | `elimination` | Eliminating variables from linear constraints |
//! | `cell`, `allowed` | The bounds on one cell, and the values that they allow in a row |
//! | `pattern`, `cases`, `block` | A block, and the cases in which its rules hold |
//! | `plan` | Splitting a row's missing cells into blocks |
//! | `deduce` | The cells that have one possible value, and rules that contradict each other |
//! | `adapt` | Adjusting a donor's values so that a recipient passes the rules |

mod adapt;
mod allowed;
mod block;
mod cases;
mod cell;
mod deduce;
mod elimination;
mod logic;
mod pattern;
mod plan;
mod system;
#[cfg(test)]
mod tests;

pub use adapt::Adapter;
pub use allowed::Allowed;
pub use block::Block;
pub use cell::{Cell, Interval};
pub use deduce::Deduced;
pub use logic::{Comparison, Linear, Logic, Relation, Test};
pub use plan::{Plan, Plans};
pub use system::{System, Variable};
