//! Random draws of donors and levels, plain or balanced.

mod pairs;
mod rounding;
mod urn;

pub use pairs::{draw_balanced, Balance, Mixture};
pub use rounding::round_balanced;

use crate::control::Control;
use crate::error::Result;
use crate::random::stream;
use crate::Pool;
use urn::Urn;

/// A donor for each recipient, pool after pool, with probability proportional to `weights`.
pub fn draw_random(
    pools: &[Pool],
    weights: &[f64],
    seed: u64,
    control: &Control,
) -> Result<Vec<usize>> {
    let drawn = control.map(pools.iter().enumerate(), |(index, pool)| {
        let urn =
            Urn::new(&pool.donors, |row| weights[row]).map_err(|error| error.in_class(index))?;
        let mut rng = stream(seed, index);
        Ok(pool.recipients.iter().map(|_| urn.draw(&mut rng)).collect::<Vec<_>>())
    })?;
    Ok(drawn.concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn donors_are_drawn_by_their_weights() {
        let pool = Pool { donors: vec![0, 2, 3], recipients: vec![1; 40_000] };
        let drawn = draw_random(&[pool], &[1.0, 9.0, 0.0, 3.0], 1, &Control::default()).unwrap();
        let share = |row| drawn.iter().filter(|&&donor| donor == row).count() as f64 / 40_000.0;
        assert!((share(0) - 0.25).abs() < 0.01 && (share(3) - 0.75).abs() < 0.01);
        assert_eq!(share(2), 0.0);
    }
}
