//! One model's scores in a chunk of units.
//!
//! Many statistics, or replicates, are handled together. A *pack* is `LANES` of them.

use crate::chained::models::{add_scaled, Lanes, ModelMatrix, Scores, LANES};
use std::ops::Range;

/// So many statistics, or replicates, are solved for together.
pub const SOLVED_TOGETHER: usize = 8 * LANES;

#[inline(always)]
pub fn mean_of(rows: &[Lanes]) -> Lanes {
    let mut mean = [0.0; LANES];
    rows.iter().for_each(|row| add_scaled(&mut mean, 1.0 / rows.len() as f64, row));
    mean
}

/// One model's scores, for some units of a chunk.
pub struct ModelScores {
    /// The model's parameters among those of all models.
    pub parameters: Range<usize>,
    /// The units' positions in the chunk.
    pub positions: Vec<usize>,
    pub matrix: ModelMatrix,
    pub scores: Scores,
}
