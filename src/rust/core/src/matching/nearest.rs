//! The sites nearest to one recipient, and the draws among their donors.

use super::sites::{SiteDonor, Sites};
use crate::random::Generator;
use rand::{seq::index, Rng};

/// Squared distances this close, relatively, differ only by rounding and count as tied.
pub const TIE: f64 = 1e-9;

pub struct Candidate {
    squared_distance: f64,
    site: usize,
    size: usize,
}

impl Candidate {
    pub fn site_donor(&self, offset: usize) -> SiteDonor {
        SiteDonor { site: self.site, offset, squared_distance: self.squared_distance }
    }
}

/// The nearest sites that hold `quota` donors, with every site tied with the last of them.
#[derive(Default)]
pub struct Nearest {
    quota: usize,
    /// The squared distance beyond which no site can matter.
    pub radius: f64,
    /// Nearest first.
    kept: Vec<Candidate>,
    held: usize,
}

impl Nearest {
    /// Starts a search that goes no farther than the squared distance `limit`.
    pub fn reset(&mut self, quota: usize, limit: f64) {
        (self.quota, self.radius, self.held) = (quota, limit * (1.0 + TIE), 0);
        self.kept.clear();
    }

    /// Takes a site within the radius.
    pub fn offer(&mut self, squared_distance: f64, site: usize, size: usize) {
        let is_farther = |other: &&Candidate| other.squared_distance > squared_distance;
        let farther = self.kept.iter().rev().take_while(is_farther).count();
        self.kept.insert(self.kept.len() - farther, Candidate { squared_distance, site, size });
        self.held += size;
        if self.held >= self.quota {
            self.radius = self.radius.min(self.cut(self.quota) * (1.0 + TIE));
            while let Some(last) =
                self.kept.last().filter(|last| last.squared_distance > self.radius)
            {
                self.held -= last.size;
                self.kept.pop();
            }
        }
    }

    /// The squared distance at which `count` donors are reached, or the last donor's.
    pub fn cut(&self, count: usize) -> f64 {
        let mut nearer = self.held;
        let filling = self.kept.iter().rev().find(|candidate| {
            nearer -= candidate.size;
            nearer < count
        });
        filling.map_or(f64::INFINITY, |candidate| candidate.squared_distance)
    }

    pub fn kept(&self) -> &[Candidate] {
        &self.kept
    }

    /// Takes the `quota` nearest donors, or all if there are fewer. Tied donors are equally likely.
    pub fn take_evenly(&self, rng: impl FnOnce() -> Generator, mut take: impl FnMut(SiteDonor)) {
        let (count, held, sites, cut) = (self.quota, self.held, &self.kept, self.cut(self.quota));
        let is_sure = |site: &Candidate| held <= count || site.squared_distance < cut * (1.0 - TIE);
        let (sure, tied) = sites.split_at(sites.partition_point(is_sure));
        let mut taken = 0;
        for candidate in sure {
            (0..candidate.size).for_each(|offset| take(candidate.site_donor(offset)));
            taken += candidate.size;
        }
        let mut take_tied = |mut offset: usize| {
            for candidate in tied {
                if offset < candidate.size {
                    return take(candidate.site_donor(offset));
                }
                offset -= candidate.size;
            }
        };
        match count.min(held) - taken {
            0 => {}
            1 => take_tied(rng().random_range(0..held - taken)),
            wanted => {
                index::sample(&mut rng(), held - taken, wanted).into_iter().for_each(take_tied)
            }
        }
    }
}

/// What a site's probability is proportional to. Within a site, a donor's is always proportional to
/// its weight.
#[derive(Clone, Copy, PartialEq)]
pub enum Chance {
    Size,
    Weight,
    /// A weighted mean of a few donors is a ratio, and leans towards their plain mean. Chances of
    /// p (1 + p - sum of p squared), for proportions p of the weight, undo that to first order.
    UnbiasedWeight,
}

/// A systematic sample of `count` donors, with replacement.
pub fn take_by_weight(
    candidates: &[Candidate],
    sites: &Sites,
    basis: Chance,
    count: usize,
    rng: &mut Generator,
    mut take: impl FnMut(SiteDonor),
) {
    let each = |at: &Candidate| sites.mass(at.site) / at.size as f64;
    let (mut total, mut squares) = (0.0, 0.0);
    if basis == Chance::UnbiasedWeight {
        total = candidates.iter().map(|at| sites.mass(at.site)).sum();
        squares = candidates.iter().map(|at| (each(at) / total).powi(2) * at.size as f64).sum();
    }
    let chance = |at: &Candidate| match basis {
        Chance::Size => at.size as f64,
        Chance::Weight => sites.mass(at.site),
        Chance::UnbiasedWeight => sites.mass(at.site) * (1.0 + each(at) / total - squares),
    };
    let stride = candidates.iter().map(chance).sum::<f64>() / count as f64;
    let (mut ahead, mut left) = (rng.random::<f64>() * stride, count);
    for (index, candidate) in candidates.iter().enumerate() {
        let width = chance(candidate);
        // The last site takes what rounding leaves over.
        while left > 0 && (ahead < width || index + 1 == candidates.len()) {
            take(candidate.site_donor(sites.offset_at(candidate.site, ahead / width)));
            (ahead, left) = (ahead + stride, left - 1);
        }
        ahead -= width;
    }
}
