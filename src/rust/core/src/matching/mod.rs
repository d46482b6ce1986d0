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

    /// Calls `record` with up to `quota` nearest donors of each recipient, pool after pool.
    fn each_nearest<T: Send + Clone>(
        &self,
        quota: usize,
        control: &Control,
        record: impl Fn(&[Seat], &Sites, &mut Vec<T>) + Sync,
    ) -> Result<Vec<T>> {
        control.plan(self.pools.iter().map(|pool| pool.recipients.len().div_ceil(BATCH)).sum());
        let pools = control.map(self.pools, |pool| {
            let search = self.search(pool, false)?;
            control.map(pool.recipients.chunks(BATCH), |batch| {
                let (mut query, mut seats, mut out) =
                    (Query::new(self.points.ncols(), quota), Vec::new(), Vec::new());
                for &row in batch {
                    control.check()?;
                    seats.clear();
                    query
                        .run(&self.points, row, &search)
                        .choose(|| stream(self.seed, row), |seat| seats.push(seat));
                    if seats.is_empty() {
                        return Err(Error::Overflow);
                    }
                    record(&seats, &search.sites, &mut out);
                }
                control.tick();
                Ok(out)
            })
        })?;
        Ok(pools.into_iter().flatten().collect::<Vec<_>>().concat())
    }

    /// The nearest donor of each recipient, pool after pool.
    pub fn nearest(&self, control: &Control) -> Result<Vec<Match>> {
        self.each_nearest(1, control, |seats, sites, out| {
            out.push(Match {
                donor: sites.donor(seats[0]),
                distance: seats[0].squared_distance.sqrt(),
            });
        })
    }

    /// `count` entries for each recipient: its nearest donors, then `None` if its pool runs out.
    pub fn neighbours(&self, count: usize, control: &Control) -> Result<Vec<Option<u32>>> {
        self.each_nearest(count, control, |seats, sites, out| {
            out.extend(
                (0..count).map(|rank| seats.get(rank).map(|&seat| sites.donor(seat) as u32)),
            );
        })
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
