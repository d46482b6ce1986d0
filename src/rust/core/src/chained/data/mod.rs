//! The units of a class with their present draws, and the ways in which they are read.

mod basis;
pub mod chunks;
mod columns;
mod file;

pub use basis::Detail;
pub use file::{scaling, Block, File, View};
