//! The exact balanced draw of residuals, without a table of recipients by donors.
//!
//! Each recipient first gets a low and a high donor, mixed so that its residual is the mean. Two
//! recipients at a time then trade shares, at a constant total, until one has a single donor.

use super::Urn;
use crate::control::Control;
use crate::error::Result;
use crate::random::{stream, Generator};
use crate::Pool;
use rand::{seq::SliceRandom, Rng};
use std::collections::BTreeMap;

/// Recipients whose donors are looked up in one piece of parallel work.
const BATCH: usize = 1 << 14;

/// All vectors are indexed by row.
pub struct Balance<'a> {
    /// Donors' probabilities, up to a constant.
    pub weights: &'a [f64],
    /// Donors' residuals.
    pub values: &'a [f64],
    /// What a recipient's residual is multiplied by in the total.
    pub mass: &'a [f64],
    /// Each recipient's domain. The residuals are balanced within each.
    pub domains: &'a [usize],
}

/// A recipient's donors. `share` of its residual comes from `high`, and the rest from `low`.
#[derive(Clone, Copy, Debug)]
pub struct Mixture {
    pub low: usize,
    pub high: usize,
    pub share: f64,
}

impl Mixture {
    fn single(donor: usize) -> Self {
        Self { low: donor, high: donor, share: 1.0 }
    }

    pub fn is_mixed(&self) -> bool {
        is_proper(self.share)
    }
}

fn is_proper(share: f64) -> bool {
    share > 0.0 && share < 1.0
}

/// Mixtures for the recipients, pool after pool. At most one in a domain has two donors.
pub fn draw_balanced(
    pools: &[Pool],
    balance: &Balance,
    seed: u64,
    control: &Control,
) -> Result<Vec<Mixture>> {
    let drawn = control.map(pools.iter().enumerate(), |(index, pool)| {
        let mut rng = stream(seed, index);
        let mut mixtures =
            draw_pairs(pool, balance, &mut rng, control).map_err(|error| error.in_class(index))?;
        fly(&mut mixtures, &pool.recipients, balance, &mut rng);
        Ok(mixtures)
    })?;
    Ok(drawn.concat())
}

fn draw_pairs(
    pool: &Pool,
    balance: &Balance,
    rng: &mut Generator,
    control: &Control,
) -> Result<Vec<Mixture>> {
    let weight = |row: usize| balance.weights[row];
    let mass = |rows: &[usize]| rows.iter().map(|&row| weight(row)).sum::<f64>();
    let total = mass(&pool.donors);
    let mean =
        pool.donors.iter().map(|&row| weight(row) / total * balance.values[row]).sum::<f64>();
    let centred = |row: usize| balance.values[row] - mean;
    let mut sides = [Vec::new(), Vec::new(), Vec::new()];
    for &row in pool.donors.iter().filter(|&&row| weight(row) > 0.0) {
        sides[usize::from(centred(row) >= 0.0) + usize::from(centred(row) > 0.0)].push(row);
    }
    let [low, zero, high] = sides;
    if low.is_empty() || high.is_empty() {
        // Only rounding tells these donors apart.
        let urn = Urn::new(&pool.donors, weight)?;
        return Ok(pool.recipients.iter().map(|_| Mixture::single(urn.draw(rng))).collect());
    }
    let (zero_mass, low_mass) = (mass(&zero), mass(&low));
    let zero = Urn::new(&zero, weight).ok();
    let urns = control.map([&low, &high], |rows| {
        Ok((Urn::new(rows, weight)?, Urn::new(rows, |row| weight(row) * centred(row).abs())?))
    })?;
    let ((low_plain, low_sized), (high_plain, high_sized)) = (&urns[0], &urns[1]);
    let mut pair_of_tickets = |_| {
        let choice = rng.random::<f64>() * total;
        let urns = match &zero {
            Some(zero) if choice < zero_mass => return [(zero, zero.ticket(rng)); 2],
            _ if choice < zero_mass + low_mass => [low_plain, high_sized],
            _ => [low_sized, high_plain],
        };
        urns.map(|urn| (urn, urn.ticket(rng)))
    };
    let tickets: Vec<_> = pool.recipients.iter().map(&mut pair_of_tickets).collect();
    let batches = control.map(tickets.chunks(BATCH), |batch| {
        let donors = Urn::holders(batch.as_flattened());
        let mix = |low: usize, high: usize| match low == high {
            true => Mixture::single(low),
            false => Mixture { low, high, share: -centred(low) / (centred(high) - centred(low)) },
        };
        Ok(donors.chunks(2).map(|pair| mix(pair[0], pair[1])).collect::<Vec<_>>())
    })?;
    Ok(batches.concat())
}

/// A recipient that has two donors.
#[derive(Clone, Copy)]
struct Undecided {
    place: usize,
    domain: usize,
    /// What the total gains as its share goes from 0 to 1.
    span: f64,
    share: f64,
}

fn fly(mixtures: &mut [Mixture], recipients: &[usize], balance: &Balance, rng: &mut Generator) {
    let mut order: Vec<Undecided> = (mixtures.iter().zip(recipients).enumerate())
        .filter(|(_, (pair, _))| pair.is_mixed())
        .map(|(place, (pair, &row))| Undecided {
            place,
            domain: balance.domains[row],
            span: balance.mass[row] * (balance.values[pair.high] - balance.values[pair.low]),
            share: pair.share,
        })
        .collect();
    order.shuffle(rng);
    let mut waiting: BTreeMap<usize, usize> = BTreeMap::new();
    for next in 0..order.len() {
        let held = waiting.entry(order[next].domain).or_insert(next);
        if *held == next || !is_proper(order[*held].share) {
            *held = next;
            continue;
        }
        let limits = |gainer: usize, loser: usize| {
            (
                order[gainer].span * (1.0 - order[gainer].share),
                order[loser].span * order[loser].share,
            )
        };
        let (up, down) = (limits(*held, next), limits(next, *held));
        let (up_step, down_step) = (up.0.min(up.1), down.0.min(down.1));
        // The shorter move is the likelier, so that each share keeps its expectation.
        let (gainer, loser, (to_fill, to_empty)) =
            if rng.random::<f64>() * (up_step + down_step) < down_step {
                (*held, next, up)
            } else {
                (next, *held, down)
            };
        if to_fill <= to_empty {
            order[gainer].share = 1.0;
            order[loser].share = ((to_empty - to_fill) / order[loser].span).min(1.0);
            *held = loser;
        } else {
            order[loser].share = 0.0;
            order[gainer].share = (order[gainer].share + to_empty / order[gainer].span).min(1.0);
            *held = gainer;
        }
    }
    order.iter().for_each(|one| mixtures[one.place].share = one.share);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dot;
    use crate::testing::{assert_close, uniform};

    #[test]
    fn each_domain_is_balanced_with_at_most_one_mixture() {
        for seed in 0..300 {
            let (donors, rows) = (1 + seed as usize % 9, 10 + seed as usize % 31);
            let values: Vec<f64> =
                uniform(seed, rows, -3.0, 3.0).iter().map(|v| v.round()).collect();
            let (weights, mass) =
                (uniform(seed + 500, rows, 0.1, 9.0), uniform(seed + 900, rows, 0.1, 50.0));
            let domains: Vec<usize> = (0..rows).map(|row| row % 3).collect();
            let pool = Pool { donors: (0..donors).collect(), recipients: (donors..rows).collect() };
            let balance =
                Balance { weights: &weights, values: &values, mass: &mass, domains: &domains };
            let drawn = draw_balanced(&[pool], &balance, seed, &Control::default()).unwrap();
            let mean =
                dot(&weights[..donors], &values[..donors]) / weights[..donors].iter().sum::<f64>();
            let (mut gaps, mut mixed) = ([0.0; 3], [0; 3]);
            for (row, pair) in (donors..rows).zip(drawn) {
                let value = pair.share * values[pair.high] + (1.0 - pair.share) * values[pair.low];
                gaps[domains[row]] += mass[row] * (value - mean);
                mixed[domains[row]] += usize::from(pair.is_mixed());
            }
            assert_close(&gaps, &[0.0; 3], 1e-10);
            assert!(mixed.iter().all(|&count| count <= 1));
        }
    }

    #[test]
    fn each_recipient_has_the_donors_probabilities() {
        // The weighted mean is 0, so the third donor is taken outright.
        let (weights, values) = ([0.1, 0.2, 0.3, 0.4], [-4.0, -2.0, 0.0, 2.0]);
        let mass = [0.0, 0.0, 0.0, 0.0, 1.0, 3.0, 20.0];
        let balance = Balance { weights: &weights, values: &values, mass: &mass, domains: &[0; 7] };
        let pools = vec![Pool { donors: vec![0, 1, 2, 3], recipients: vec![4, 5, 6] }; 40_000];
        let mut shares = [[0.0; 4]; 3];
        for (j, pair) in
            draw_balanced(&pools, &balance, 1, &Control::default()).unwrap().iter().enumerate()
        {
            shares[j % 3][pair.high] += pair.share / 40_000.0;
            shares[j % 3][pair.low] += (1.0 - pair.share) / 40_000.0;
        }
        shares.iter().for_each(|found| assert_close(found, &weights, 0.007));
    }
}
