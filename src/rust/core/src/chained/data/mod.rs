//! The units of a class with their present draws, and the ways in which they are read.

pub mod chunks;
mod columns;
mod file;

pub use file::{scaling, File, View};
