//! Rows to draw from by weight, with replacement.
//!
//! rand's `WeightedIndex` gives the same draws, but searches all the rows for each. On a national
//! file that misses the cache a dozen times, where a guide table misses it twice.

use crate::error::{Error, Result};
use crate::random::Generator;
use rand::distr::{Distribution, Uniform};

/// Rows to a bucket of the guide, on average.
const BUCKET: usize = 4;

pub struct Urn<'a> {
    rows: &'a [usize],
    /// The weight up to and including each row but the last.
    cumulative: Vec<f64>,
    tickets: Uniform<f64>,
    total: f64,
    /// For each equal share of the total, how many of `cumulative` lie in earlier ones.
    guide: Vec<u32>,
}

impl<'a> Urn<'a> {
    pub fn new(rows: &'a [usize], weight: impl Fn(usize) -> f64) -> Result<Self> {
        let (mut total, mut negative) = (0.0, false);
        let mut running = |row: &usize| {
            let own = weight(*row);
            (total, negative) = (total + own, negative | (own < 0.0));
            total
        };
        let mut cumulative: Vec<f64> = rows.iter().map(&mut running).collect();
        cumulative.pop();
        if !total.is_finite() {
            return Err(Error::Overflow);
        }
        let tickets =
            Uniform::new(0.0, total).ok().filter(|_| !negative).ok_or(Error::NoRespondent)?;
        let guide = vec![0; rows.len() / BUCKET + 2];
        let mut urn = Self { rows, cumulative, tickets, total, guide };
        for index in 0..urn.cumulative.len() {
            let bucket = urn.bucket(urn.cumulative[index]);
            urn.guide[bucket + 1] = index as u32 + 1;
        }
        (1..urn.guide.len())
            .for_each(|next| urn.guide[next] = urn.guide[next].max(urn.guide[next - 1]));
        Ok(urn)
    }

    fn bucket(&self, weight: f64) -> usize {
        (weight / self.total * (self.guide.len() - 2) as f64) as u32 as usize
    }

    /// The random part of a draw, which is quick.
    pub fn ticket(&self, rng: &mut Generator) -> f64 {
        self.tickets.sample(rng)
    }

    fn candidates(&self, ticket: f64) -> [usize; 2] {
        let bucket = self.bucket(ticket);
        [self.guide[bucket] as usize, self.guide[bucket + 1] as usize]
    }

    fn position(&self, ticket: f64, [from, to]: [usize; 2]) -> usize {
        from + self.cumulative[from..to].partition_point(|&weight| weight <= ticket)
    }

    /// The row that holds each ticket. Each stage is a loop of its own, so that its reads of memory
    /// overlap.
    pub fn holders(tickets: &[(&Self, f64)]) -> Vec<usize> {
        let spans: Vec<_> = tickets.iter().map(|(urn, ticket)| urn.candidates(*ticket)).collect();
        let positions: Vec<_> = (tickets.iter().zip(spans))
            .map(|((urn, ticket), span)| urn.position(*ticket, span))
            .collect();
        tickets.iter().zip(positions).map(|((urn, _), position)| urn.rows[position]).collect()
    }

    pub fn draw(&self, rng: &mut Generator) -> usize {
        let ticket = self.ticket(rng);
        self.rows[self.position(ticket, self.candidates(ticket))]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::stream;
    use crate::testing::uniform;
    use rand::distr::weighted::WeightedIndex;

    #[test]
    fn the_draws_are_those_of_rand() {
        for count in [1, 2, 5, 40, 1000] {
            let mut weights: Vec<f64> = uniform(count as u64, count, -1.0, 3.0)
                .iter()
                .map(|w| w.max(0.0).powi(9))
                .collect();
            weights[count / 2] += 0.1;
            let rows: Vec<usize> = (0..count).collect();
            let urn = Urn::new(&rows, |row| weights[row]).unwrap();
            let index = WeightedIndex::new(&weights).unwrap();
            let (mut ours, mut theirs) = (stream(1, 0), stream(1, 0));
            (0..5000).for_each(|_| assert_eq!(urn.draw(&mut ours), index.sample(&mut theirs)));
        }
    }

    #[test]
    fn weights_that_cannot_be_drawn_by_are_refused() {
        let refusal =
            |weights: &[f64]| Urn::new(&[0, 1][..weights.len()], |row| weights[row]).err();
        assert_eq!(refusal(&[f64::MAX, f64::MAX]), Some(Error::Overflow));
        for weights in [&[][..], &[0.0, 0.0], &[2.0, -1.0]] {
            assert_eq!(refusal(weights), Some(Error::NoRespondent));
        }
    }
}
