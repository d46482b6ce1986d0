//! Nearest donors, for predictive mean matching, nearest neighbour and ratio imputation.

mod nearest;
mod passing;
mod search;
mod sites;
#[cfg(test)]
mod tests;

use crate::control::Control;
use crate::error::{Error, Result};
use crate::linalg::View;
use crate::memory::{claim, joined};
use crate::random::{stream, Generator};
use crate::Pool;
use nearest::{take_by_weight, Chance, Nearest};
pub use passing::{Donations, Request};
use rand::seq::SliceRandom;
use search::{Search, Strategy};
use sites::{SiteDonor, Sites};

/// Recipients in one piece of parallel work.
const CHUNK: usize = 2048;
/// The random stream that orders the recipients. Rows number their streams from 0, so none has it.
const ORDER_STREAM: usize = usize::MAX;
const CACHED_SITES: usize = if cfg!(test) { 100 } else { 100_000 };

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Match {
    pub donor: usize,
    pub distance: f64,
}

/// Which donors a recipient draws among. Those tied with the last of them always count too.
#[derive(Clone, Copy)]
pub struct Rule<'a> {
    /// The most that it draws among.
    pub count: usize,
    /// For each row, the caliper: how far off a donor other than the nearest may be. `None` for no
    /// limit.
    pub reach: Option<&'a [f64]>,
    /// Whether the caliper's square is added to the nearest donor's squared distance. Otherwise it
    /// is measured from the recipient.
    pub beyond_nearest: bool,
    /// For each row, positive; `None` for equal chances.
    pub weights: Option<&'a [f64]>,
    /// For each pool, how many of the nearest donors count as a recipient's neighbours in a
    /// variance; `None` for as many as are asked for.
    pub spans: Option<&'a [usize]>,
    /// For each row, the number of its random stream; `None` for the row's own.
    pub streams: Option<&'a [usize]>,
}

impl Rule<'_> {
    fn count_for(&self, row: usize) -> usize {
        if self.reach.is_some_and(|reach| reach[row] == 0.0) {
            1
        } else {
            self.count
        }
    }

    /// The squared distance within which a donor is near enough, given the `least` of them.
    fn limit(&self, row: usize, least: f64) -> f64 {
        let reach = self.reach.map_or(f64::INFINITY, |all| all[row].powi(2));
        if self.beyond_nearest {
            least + reach
        } else {
            least.max(reach)
        }
    }
}

pub struct Matching<'a> {
    /// A row for each unit, and at least one column.
    points: View<'a>,
    pools: &'a [Pool],
    rule: Rule<'a>,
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
    fn new(dimensions: usize) -> Self {
        Self {
            position: vec![0.0; dimensions],
            gaps: vec![0.0; dimensions],
            nearest: Nearest::default(),
        }
    }
}

impl<'a> Matching<'a> {
    pub fn new(points: View<'a>, pools: &'a [Pool], rule: Rule<'a>, seed: u64) -> Self {
        Self { points, pools, rule, seed, strategy: None }
    }

    fn search(&self, pool: &Pool, removes: bool) -> Result<Search<'a>> {
        if pool.donors.is_empty() {
            return Err(Error::NoRespondent);
        }
        let sites = Sites::new(&self.points, &pool.donors, self.rule.weights);
        let strategy = self.strategy.unwrap_or_else(|| Strategy::fastest(&sites, removes));
        Ok(Search::new(sites, strategy))
    }

    /// Draws up to `wanted` donors for a row, among the rule's candidates and its `span` nearest.
    fn draw(
        &self,
        (query, search): (&mut Query, &Search),
        row: usize,
        [wanted, span]: [usize; 2],
        rng: impl FnOnce() -> Generator,
        take: impl FnMut(SiteDonor),
    ) {
        let Query { position, gaps, nearest } = query;
        position.iter_mut().enumerate().for_each(|(axis, value)| *value = self.points[(row, axis)]);
        let count = self.rule.count_for(row);
        nearest.reset(span, f64::INFINITY);
        search.find(position, gaps, nearest);
        if count == 1 && !search.sites.is_weighted() {
            return nearest.take_evenly(rng, take);
        }
        // Searches again, as far as the caliper, if there may be candidates beyond those found.
        let limit = self.rule.limit(row, nearest.cut(1));
        if count > span && limit > nearest.cut(span) {
            nearest.reset(count, limit);
            search.find(position, gaps, nearest);
        }
        let candidates = nearest.kept();
        let basis = match (wanted, self.rule.count) {
            (1, _) if count > 1 && self.rule.reach.is_some() => Chance::UnbiasedWeight,
            // If the nearest donor is always chosen, weights play no part in the choice, and so
            // none among the neighbours either.
            (2.., 1) => Chance::Size,
            _ => Chance::Weight,
        };
        take_by_weight(candidates, &search.sites, basis, wanted, &mut rng(), take);
    }

    /// `quota` entries for each recipient, pool after pool: its draws, then defaults.
    fn each_nearest<T: Send + Copy + Default>(
        &self,
        quota: usize,
        control: &Control,
        record: impl Fn(SiteDonor, &Sites) -> T + Sync,
    ) -> Result<Vec<T>> {
        control.plan(self.pools.iter().map(|pool| pool.recipients.len().div_ceil(CHUNK)).sum());
        let mut pools = control.map(self.pools.iter().enumerate(), |(index, pool)| {
            let search = self.search(pool, false)?;
            let order = self.query_order(pool, &search);
            let span = self.rule.spans.map_or(quota, |spans| spans[index].min(quota));
            claim::<T>(order.len(), quota);
            let chunks = control.map(order.chunks(CHUNK), |chunk| {
                let (mut query, mut out) =
                    (Query::new(self.points.ncols()), Vec::with_capacity(chunk.len() * quota));
                for &position in chunk {
                    control.check()?;
                    let (row, start) = (pool.recipients[position], out.len());
                    self.draw(
                        (&mut query, &search),
                        row,
                        [quota, span],
                        || stream(self.seed, self.rule.streams.map_or(row, |all| all[row])),
                        |site_donor| out.push(record(site_donor, &search.sites)),
                    );
                    if out.len() == start {
                        return Err(Error::Overflow);
                    }
                    out.resize(start + quota, T::default());
                }
                control.tick();
                Ok(out)
            })?;
            let mut entries = vec![T::default(); order.len() * quota];
            for (position, own) in
                order.into_iter().zip(chunks.iter().flat_map(|chunk| chunk.chunks(quota)))
            {
                entries[position * quota..][..quota].copy_from_slice(own);
            }
            Ok(entries)
        })?;
        Ok(if pools.len() == 1 { pools.remove(0) } else { joined(pools) })
    }

    /// If the donors outgrow the processor's cache, recipients that are near each other are served
    /// one after another.
    fn query_order(&self, pool: &Pool, search: &Search) -> Vec<usize> {
        let mut order: Vec<usize> = (0..pool.recipients.len()).collect();
        if search.sites.count() > CACHED_SITES {
            order.sort_by_cached_key(|&position| {
                search.region(|axis| self.points[(pool.recipients[position], axis)])
            });
        }
        order
    }

    /// The donor of each recipient, pool after pool.
    pub fn nearest(&self, control: &Control) -> Result<Vec<Match>> {
        self.each_nearest(1, control, |site_donor, sites| Match {
            donor: sites.donor(site_donor),
            distance: site_donor.squared_distance.sqrt(),
        })
    }

    /// `count` equally likely entries for each recipient, which stand for the donors near it. A
    /// small pool of equal weights leaves the rest `None`.
    pub fn neighbours(&self, count: usize, control: &Control) -> Result<Vec<Option<u32>>> {
        self.each_nearest(count, control, |site_donor, sites| Some(sites.donor(site_donor) as u32))
    }

    /// Each recipient's pool and row, pool after pool.
    fn recipients(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        let pools = self.pools.iter().enumerate();
        pools.flat_map(|(index, pool)| pool.recipients.iter().map(move |&row| (index, row)))
    }

    /// Each recipient's pool and row in random order, each after its position among all recipients.
    fn shuffled_recipients(&self) -> Vec<(usize, (usize, usize))> {
        let mut all: Vec<_> = self.recipients().enumerate().collect();
        all.shuffle(&mut stream(self.seed, ORDER_STREAM));
        all
    }

    /// Recipients choose in random order, and no donor gives more than `cap` times over all pools.
    pub fn nearest_capped(&self, cap: usize, control: &Control) -> Result<Vec<Match>> {
        let mut searches = control.map(self.pools, |pool| self.search(pool, true))?;
        let order = self.shuffled_recipients();
        let mut matches = vec![Match::default(); order.len()];
        let mut uses = vec![0; self.points.nrows()];
        let mut query = Query::new(self.points.ncols());
        for (position, (pool, row)) in order {
            control.check()?;
            let search = &mut searches[pool];
            // A donor that another pool used up leaves this one when it is next met.
            for attempt in 0.. {
                let mut chosen = None;
                let rng = || stream(self.seed.wrapping_add(attempt << 32), row);
                self.draw((&mut query, search), row, [1, 1], rng, |site_donor| {
                    chosen = Some(site_donor)
                });
                let site_donor = chosen.ok_or(Error::DonorsExhausted { row })?;
                let donor = search.sites.donor(site_donor);
                uses[donor] += 1;
                if uses[donor] >= cap {
                    search.sites.remove(site_donor);
                    if search.sites.size(site_donor.site) == 0 {
                        search.close(site_donor.site);
                    }
                }
                if uses[donor] <= cap {
                    matches[position] =
                        Match { donor, distance: site_donor.squared_distance.sqrt() };
                    break;
                }
            }
        }
        Ok(matches)
    }
}
