//! Independent random streams, so that results do not depend on the order of the work.

use rand::distr::Open01;
use rand::{Rng, SeedableRng};

pub(crate) type Generator = rand_pcg::Pcg64Mcg;

pub(crate) fn stream(seed: u64, index: usize) -> Generator {
    Generator::seed_from_u64(seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ index as u64)
}

/// Uniform numbers that are never 0 or 1.
pub(crate) fn open_uniforms(rng: &mut Generator, count: usize) -> Vec<f64> {
    (0..count).map(|_| rng.sample(Open01)).collect()
}
