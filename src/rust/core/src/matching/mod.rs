//! Nearest donors, for predictive mean matching, nearest neighbour and ratio imputation.

mod search;
mod sites;
#[cfg(test)]
mod tests;

use crate::control::Control;
use crate::error::{Error, Result};
use crate::linalg::View;
use crate::random::stream;
use crate::Pool;
use rand::seq::SliceRandom;
use search::{Search, Strategy};
use sites::{Nearest, Seat, Sites};

/// Recipients in one piece of parallel work.
const BATCH: usize = 2048;
const CACHED_SITES: usize = if cfg!(test) { 100 } else { 100_000 };

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Match {
    pub donor: usize,
    pub distance: f64,
}

pub struct Matching<'a> {
    /// A row for each unit, and at least one column.
    points: View<'a>,
    pools: &'a [Pool],
    seed: u64,
    /// Tests force each strategy in turn.
    strategy: Option<Strategy>,
}

/// One recipient's search, with space that the next can use again.
struct Query {
    position: Vec<f64>,
    gaps: Vec<f64>,
    nearest: Nearest,
}

impl Query {
    fn new(dimensions: usize, quota: usize) -> Self {
        Self {
            position: vec![0.0; dimensions],
            gaps: vec![0.0; dimensions],
            nearest: Nearest::new(quota),
        }
    }

    fn run(&mut self, points: &View, row: usize, search: &Search) -> &Nearest {
        self.position.iter_mut().enumerate().for_each(|(axis, value)| *value = points[(row, axis)]);
        search.find(&self.position, &mut self.gaps, &mut self.nearest);
        &self.nearest
    }
}

impl<'a> Matching<'a> {
    pub fn new(points: View<'a>, pools: &'a [Pool], seed: u64) -> Self {
        Self { points, pools, seed, strategy: None }
    }

    fn search(&self, pool: &Pool, removes: bool) -> Result<Search> {
        if pool.donors.is_empty() {
            return Err(Error::NoRespondent);
        }
        let sites = Sites::new(&self.points, &pool.donors);
        let strategy = self.strategy.unwrap_or_else(|| Strategy::fastest(&sites, removes));
        Ok(Search::new(sites, strategy))
    }

    /// `quota` entries for each recipient, pool after pool: its nearest donors, then defaults.
    fn each_nearest<T: Send + Copy + Default>(
        &self,
        quota: usize,
        control: &Control,
        record: impl Fn(Seat, &Sites) -> T + Sync,
    ) -> Result<Vec<T>> {
        control.plan(self.pools.iter().map(|pool| pool.recipients.len().div_ceil(BATCH)).sum());
        let mut pools = control.map(self.pools, |pool| {
            let search = self.search(pool, false)?;
            let order = self.query_order(pool, &search);
            let batches = control.map(order.chunks(BATCH), |batch| {
                let (mut query, mut out) = (
                    Query::new(self.points.ncols(), quota),
                    Vec::with_capacity(batch.len() * quota),
                );
                for &position in batch {
                    control.check()?;
                    let (row, start) = (pool.recipients[position], out.len());
                    query.run(&self.points, row, &search).choose(
                        || stream(self.seed, row),
                        |seat| out.push(record(seat, &search.sites)),
                    );
                    if out.len() == start {
                        return Err(Error::Overflow);
                    }
                    out.resize(start + quota, T::default());
                }
                control.tick();
                Ok(out)
            })?;
            let mut found = vec![T::default(); order.len() * quota];
            for (position, own) in
                order.into_iter().zip(batches.iter().flat_map(|batch| batch.chunks(quota)))
            {
                found[position * quota..][..quota].copy_from_slice(own);
            }
            Ok(found)
        })?;
        Ok(if pools.len() == 1 { pools.remove(0) } else { pools.concat() })
    }

    /// Neighbours in space are searched one after another, once the donors outgrow the cache.
    fn query_order(&self, pool: &Pool, search: &Search) -> Vec<usize> {
        let mut order: Vec<usize> = (0..pool.recipients.len()).collect();
        if search.sites.count() > CACHED_SITES {
            order.sort_by_cached_key(|&position| {
                search.region(|axis| self.points[(pool.recipients[position], axis)])
            });
        }
        order
    }

    /// The nearest donor of each recipient, pool after pool.
    pub fn nearest(&self, control: &Control) -> Result<Vec<Match>> {
        self.each_nearest(1, control, |seat, sites| Match {
            donor: sites.donor(seat),
            distance: seat.squared_distance.sqrt(),
        })
    }

    /// `count` entries for each recipient: its nearest donors, then `None` if its pool runs out.
    pub fn neighbours(&self, count: usize, control: &Control) -> Result<Vec<Option<u32>>> {
        self.each_nearest(count, control, |seat, sites| Some(sites.donor(seat) as u32))
    }

    /// Recipients choose in random order, and no donor gives more than `cap` times over all pools.
    pub fn nearest_capped(&self, cap: usize, control: &Control) -> Result<Vec<Match>> {
        let mut searches = control.map(self.pools, |pool| self.search(pool, true))?;
        let recipients = self
            .pools
            .iter()
            .enumerate()
            .flat_map(|(index, pool)| pool.recipients.iter().map(move |&row| (index, row)));
        let mut order: Vec<(usize, (usize, usize))> = recipients.enumerate().collect();
        order.shuffle(&mut stream(self.seed, usize::MAX));
        let mut matches = vec![Match::default(); order.len()];
        let mut uses = vec![0; self.points.nrows()];
        let mut query = Query::new(self.points.ncols(), 1);
        for (position, (pool, row)) in order {
            control.check()?;
            let search = &mut searches[pool];
            // A donor that another pool used up leaves this one when it is next met.
            for attempt in 0.. {
                let mut chosen = None;
                let rng = || stream(self.seed.wrapping_add(attempt << 32), row);
                query.run(&self.points, row, search).choose(rng, |seat| chosen = Some(seat));
                let seat = chosen.ok_or(Error::DonorsExhausted { row })?;
                let donor = search.sites.donor(seat);
                uses[donor] += 1;
                if uses[donor] >= cap {
                    search.sites.remove(seat);
                    if search.sites.size(seat.site) == 0 {
                        search.close(seat.site);
                    }
                }
                if uses[donor] <= cap {
                    matches[position] = Match { donor, distance: seat.squared_distance.sqrt() };
                    break;
                }
            }
        }
        Ok(matches)
    }
}
