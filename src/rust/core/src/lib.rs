//! The numerics of svyimpute.
//!
//! The methods are [`chained`], [`fractional`], [`completion`], [`smooth`] (regression, multiply
//! robust and predictive mean models), [`sampling`] (random and balanced draws) and [`matching`].
//! They obey [`rules`]. The rest is shared.

pub mod calibration;
pub mod chained;
pub mod completion;
pub mod control;
pub mod error;
pub mod fractional;
pub mod glm;
pub mod linalg;
pub mod matching;
pub mod memory;
pub mod propensity_scores;
pub mod replicates;
pub mod response_screen;
pub mod rules;
pub mod sampling;
pub mod smooth;

mod fixed_point;
mod least_squares;
mod newton;
mod random;
mod shift;
#[cfg(test)]
mod testing;

/// Recipients, and the donors that may serve them, as row positions.
#[derive(Clone, Debug)]
pub struct Pool {
    pub donors: Vec<usize>,
    pub recipients: Vec<usize>,
}
