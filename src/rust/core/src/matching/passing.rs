//! The nearest donors among those whose values let a recipient pass the rules.

use super::nearest::TIE;
use super::search::Search;
use super::sites::SiteDonor;
use super::{Matching, Query, CHUNK};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::random::{stream, Generator};
use crate::rules::{Adapter, Plans, System};
use rand::Rng;

/// A site with more donors than this is sampled, with this many tries for each donor that is
/// wanted.
const MOST_LISTED: usize = 32;
/// A search for more donors than this is slower than sorting them all.
const MOST_SEARCHED: usize = 512;

/// What a donor must meet. Each is tried only if no donor meets the one before.
#[derive(Clone, Copy, PartialEq)]
enum Demand {
    /// Its values pass the rules, and the rules' conditions are the same as for the recipient.
    Alike,
    /// Its values pass the rules.
    Passing,
    Nothing,
}

/// What a recipient gets from equally likely donors.
pub struct Donations {
    pub donors: Vec<usize>,
    /// The distance to the first donor.
    pub distance: f64,
    /// For each donor in turn, the items that were asked for.
    pub values: Vec<f64>,
    /// Whether the first donor that was tried did not pass.
    pub first_rejected: bool,
    /// Whether no donor passed, so that values had to be moved to allowed ones.
    pub forced: bool,
    /// Whether the row passes with them.
    pub passes: bool,
}

pub struct Request<'a> {
    pub systems: &'a [System<'a>],
    /// The items whose values are wanted, each as a system and an item of it.
    pub items: &'a [[usize; 2]],
    /// The donors for each recipient.
    pub count: usize,
    /// How often a donor may give, if `count` is 1.
    pub cap: Option<usize>,
}

struct Candidate {
    donor: usize,
    squared_distance: f64,
    chance: f64,
}

/// One recipient's search.
struct Seeker<'a> {
    row: usize,
    adapters: Vec<Adapter<'a>>,
    is_free: &'a dyn Fn(usize) -> bool,
    demand: Demand,
    rng: Generator,
    found: Vec<Candidate>,
    /// Whether the first donor that was tried passed.
    first_passed: Option<bool>,
}

impl Seeker<'_> {
    fn accepts(&mut self, donor: usize) -> bool {
        let is_alike = || self.adapters.iter().all(|adapter| adapter.is_alike(donor));
        if !(self.is_free)(donor) || self.demand == Demand::Alike && !is_alike() {
            return false;
        }
        let passes = self.demand == Demand::Nothing
            || self.adapters.iter_mut().all(|adapter| adapter.adapt(donor, None));
        self.first_passed.get_or_insert(passes);
        passes
    }
}

impl Matching<'_> {
    /// Adds a site's acceptable donors, or a sample of them, and returns about how many it has.
    fn visit(
        &self,
        seeker: &mut Seeker,
        search: &Search,
        site_donor: SiteDonor,
        wanted: usize,
    ) -> f64 {
        let (sites, start) = (&search.sites, seeker.found.len());
        let size = sites.size(site_donor.site);
        let offer = |seeker: &mut Seeker, offset: usize| {
            let donor = sites.donor(SiteDonor { offset, ..site_donor });
            if seeker.accepts(donor) {
                let chance = self.rule.weights.map_or(1.0, |weights| weights[donor]);
                seeker.found.push(Candidate {
                    donor,
                    squared_distance: site_donor.squared_distance,
                    chance,
                });
            }
        };
        let mut tries = 0;
        while size > MOST_LISTED && tries < size.min(MOST_LISTED * wanted) {
            let offset = sites.offset_at(site_donor.site, seeker.rng.random());
            offer(seeker, offset);
            tries += 1;
            if seeker.found.len() == start + wanted {
                let mass =
                    self.rule.weights.map_or(1.0, |weights| weights[sites.donor(site_donor)]);
                let mass =
                    if sites.is_weighted() { 1.0 } else { mass } * sites.mass(site_donor.site);
                seeker.found[start..].iter_mut().for_each(|one| one.chance = mass / tries as f64);
                return (size * wanted) as f64 / tries as f64;
            }
        }
        seeker.found.truncate(start);
        (0..size).for_each(|offset| offer(seeker, offset));
        (seeker.found.len() - start) as f64
    }

    /// Finds the `span` nearest acceptable donors, and the rule's candidates among those beyond.
    fn seek(
        &self,
        seeker: &mut Seeker,
        search: &Search,
        query: &mut Query,
        [wanted, span]: [usize; 2],
    ) {
        let (row, count) = (seeker.row, self.rule.count_for(seeker.row));
        query.position.iter_mut().enumerate().for_each(|(axis, at)| *at = self.points[(row, axis)]);
        let (mut quota, mut held, mut last) = (2 * span + 2, 0.0, None::<f64>);
        loop {
            let searched = last;
            for site_donor in search.nearest_sites(query, (quota <= MOST_SEARCHED).then_some(quota))
            {
                let distance = site_donor.squared_distance;
                let limit =
                    seeker.found.first().map(|one| self.rule.limit(row, one.squared_distance));
                let is_wanted = held < span as f64
                    || last.is_some_and(|last| distance <= last * (1.0 + TIE))
                    || held < count as f64 && limit.is_some_and(|limit| distance <= limit);
                if !is_wanted {
                    return;
                }
                if searched.is_none_or(|searched| distance > searched) {
                    let start = seeker.found.len();
                    let size = self.visit(seeker, search, site_donor, wanted);
                    // If the nearest donor is always chosen, a site counts by its number of donors,
                    // and not by their weight.
                    if wanted > 1 && self.rule.count == 1 {
                        let own = &mut seeker.found[start..];
                        let factor = size / own.iter().map(|one| one.chance).sum::<f64>();
                        own.iter_mut().for_each(|one| one.chance *= factor);
                    }
                    (held, last) = (held + size, Some(distance));
                }
            }
            if quota > MOST_SEARCHED || held >= span.max(count) as f64 {
                return;
            }
            quota *= 4;
        }
    }

    fn donations(
        &self,
        (request, plans): (&Request, &[Plans]),
        (search, query): (&Search, &mut Query),
        [row, span]: [usize; 2],
        is_free: &dyn Fn(usize) -> bool,
    ) -> Result<Donations> {
        let adapters = plans.iter().map(|plans| Adapter::new(plans, row)).collect::<Result<_>>()?;
        let (rng, demand) = (stream(self.seed, row), Demand::Alike);
        let mut seeker =
            Seeker { row, adapters, is_free, demand, rng, found: Vec::new(), first_passed: None };
        let has_conditions = seeker.adapters.iter().any(Adapter::has_conditions);
        for demand in [Demand::Alike, Demand::Passing, Demand::Nothing] {
            if seeker.found.is_empty() && (demand != Demand::Alike || has_conditions) {
                seeker.demand = demand;
                self.seek(&mut seeker, search, query, [request.count, span]);
            }
        }
        let Seeker { found, mut rng, mut adapters, demand, first_passed, .. } = seeker;
        let mut candidates = found.iter();
        let mut chosen = candidates.next().ok_or(Error::DonorsExhausted { row })?;
        let stride = found.iter().map(|one| one.chance).sum::<f64>() / request.count as f64;
        let mut ahead = rng.random::<f64>() * stride;
        let (forced, donors, values) = (demand == Demand::Nothing, Vec::new(), Vec::new());
        let first_rejected = first_passed == Some(false);
        let mut donations =
            Donations { donors, distance: 0.0, values, first_rejected, forced, passes: true };
        for _ in 0..request.count {
            while ahead >= chosen.chance {
                ahead -= chosen.chance;
                // Rounding can run past the last candidate, which is then kept.
                chosen = candidates.next().unwrap_or(chosen);
            }
            ahead += stride;
            for adapter in &mut adapters {
                donations.passes &= adapter.adapt(chosen.donor, forced.then(|| rng.random()));
            }
            donations.values.extend(request.items.iter().map(|&[at, item]| adapters[at].row[item]));
            if donations.donors.is_empty() {
                donations.distance = chosen.squared_distance.sqrt();
            }
            donations.donors.push(chosen.donor);
        }
        Ok(donations)
    }

    /// Each recipient's donations, pool after pool.
    pub fn passing(&self, request: &Request, control: &Control) -> Result<Vec<Donations>> {
        let plans: Vec<Plans> = request.systems.iter().map(Plans::in_order).collect();
        let searches = control.map(self.pools, |pool| self.search(pool, false))?;
        let serve =
            |query: &mut Query, (pool, row): (usize, usize), is_free: &dyn Fn(usize) -> bool| {
                control.check()?;
                let span = self.rule.spans.map_or(request.count, |spans| spans[pool]);
                self.donations((request, &plans), (&searches[pool], query), [row, span], is_free)
            };
        let Some(cap) = request.cap else {
            let recipients: Vec<_> = self.recipients().collect();
            control.plan(recipients.len().div_ceil(CHUNK));
            let chunks = control.map(recipients.chunks(CHUNK), |chunk| {
                let mut query = Query::new(self.points.ncols());
                control.tick();
                chunk
                    .iter()
                    .map(|&one| serve(&mut query, one, &|_| true))
                    .collect::<Result<Vec<_>>>()
            })?;
            return Ok(chunks.into_iter().flatten().collect());
        };
        let (mut uses, mut query) = (vec![0; self.points.nrows()], Query::new(self.points.ncols()));
        let mut all = Vec::new();
        for (position, recipient) in self.shuffled_recipients() {
            let donations = serve(&mut query, recipient, &|donor| uses[donor] < cap)?;
            uses[donations.donors[0]] += 1;
            all.push((position, donations));
        }
        all.sort_unstable_by_key(|pair| pair.0);
        Ok(all.into_iter().map(|pair| pair.1).collect())
    }
}

impl Search<'_> {
    /// The first donor of each of the nearest sites that together hold `quota` donors, or of all
    /// sites, nearest first.
    fn nearest_sites(&self, query: &mut Query, quota: Option<usize>) -> Vec<SiteDonor> {
        let Query { position, gaps, nearest } = query;
        if let Some(quota) = quota {
            nearest.reset(quota, f64::INFINITY);
            self.find(position, gaps, nearest);
            return nearest.kept().iter().map(|candidate| candidate.site_donor(0)).collect();
        }
        let site_donor = |(site, point): (usize, &[f64])| {
            let squared_distance =
                point.iter().zip(&*position).map(|(a, b)| (a - b) * (a - b)).sum();
            SiteDonor { site, offset: 0, squared_distance }
        };
        let mut site_donors: Vec<SiteDonor> =
            self.sites.coordinates.chunks(position.len()).enumerate().map(site_donor).collect();
        site_donors.sort_by(|a, b| a.squared_distance.total_cmp(&b.squared_distance));
        site_donors
    }
}
