//! The models of single items. They see model matrices and bins, and know nothing of the chain.
//!
//! Code outside this folder reaches a family only through the trait [`Family`]. The families
//! themselves and their links are private to it.
//!
//! | File | Job |
//! |---|---|
//! | `links` | The distributions of a cumulative model's noise |
//! | `observations`, `bins`, `truncation`, `latent` | An item's bins, those that rules allow, and a draw's position within one |
//! | `matrix`, `scores` | The model matrix, and products with the rows' scores |
//! | `family` | The trait |
//! | `cumulative`, `cumulative_draws`, `multinomial` | The families |
//! | `location_scale*`, `noise`, `flexibility` | The family of a model that chooses its own shape |
//! | `catalogue`, `model`, `growth` | Which families an item may have; a family with its parameters; the larger models that it can grow into |

mod bins;
mod catalogue;
mod cumulative;
mod cumulative_draws;
mod family;
mod flexibility;
mod growth;
mod latent;
mod links;
mod location_scale;
mod location_scale_draws;
mod location_scale_rows;
mod matrix;
mod model;
mod multinomial;
mod noise;
mod observations;
mod scores;
#[cfg(test)]
mod tests;
mod truncation;

pub use bins::{Bins, Spacing, FEW_VALUES, HEAP};
pub use catalogue::{candidate_families, family_named};
pub use family::{AddChunk, Donors, Family, LikelihoodSums, RespondentRows, Uniforms};
pub use flexibility::{Flexibility, Part};
pub use matrix::ModelMatrix;
pub use model::{Draws, Model};
pub use multinomial::MOST_LEVELS;
pub use observations::{AllowedBins, BinRange, Observations};
pub use scores::{add_scaled, Lanes, Scores, LANES};
pub use truncation::{levels_within, Censoring, Transform, Truncation};
