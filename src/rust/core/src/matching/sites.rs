//! Donors grouped by position, so that thousands of tied donors cost as much as one.

use crate::linalg::View;
use crate::random::Generator;
use rand::{seq::index, Rng};
use std::ops::Range;

/// Squared distances this close, relatively, differ only by rounding and count as tied.
const TIE: f64 = 1e-9;

/// Distinct positions, in lexical order.
pub struct Sites {
    pub dimensions: usize,
    /// Site after site.
    pub coordinates: Vec<f64>,
    donors: Vec<usize>,
    /// Where each site's available donors stand in `donors`.
    spans: Vec<Range<usize>>,
}

impl Sites {
    pub fn new(points: &View, donors: &[usize]) -> Self {
        // Adding zero merges the two signs of zero.
        let at = |row: usize, axis: usize| points[(row, axis)] + 0.0;
        let dimensions = points.ncols();
        let rest = |a: usize, b: usize| {
            let mut orders = (1..dimensions).map(|axis| at(a, axis).total_cmp(&at(b, axis)));
            orders.find(|order| order.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
        };
        let mut keyed: Vec<(f64, usize)> = donors.iter().map(|&row| (at(row, 0), row)).collect();
        keyed.sort_unstable_by(|a, b| {
            a.0.total_cmp(&b.0).then_with(|| rest(a.1, b.1)).then(a.1.cmp(&b.1))
        });
        let (mut coordinates, mut spans, mut start) = (Vec::new(), Vec::new(), 0);
        for tied in keyed.chunk_by(|a, b| a.0 == b.0 && rest(a.1, b.1).is_eq()) {
            coordinates.push(tied[0].0);
            coordinates.extend((1..dimensions).map(|axis| at(tied[0].1, axis)));
            spans.push(start..start + tied.len());
            start += tied.len();
        }
        Self { dimensions, coordinates, donors: keyed.iter().map(|pair| pair.1).collect(), spans }
    }

    pub fn count(&self) -> usize {
        self.spans.len()
    }

    pub fn size(&self, site: usize) -> usize {
        self.spans[site].len()
    }

    pub fn donor(&self, seat: Seat) -> usize {
        self.donors[self.spans[seat.site].start + seat.offset]
    }

    pub fn remove(&mut self, seat: Seat) {
        let span = &mut self.spans[seat.site];
        span.end -= 1;
        self.donors.swap(span.start + seat.offset, span.end);
    }
}

/// One donor's place at a site.
#[derive(Clone, Copy)]
pub struct Seat {
    pub site: usize,
    offset: usize,
    pub squared_distance: f64,
}

struct Candidate {
    squared_distance: f64,
    site: usize,
    size: usize,
}

/// The nearest sites that hold `quota` donors, with every site tied with the last of them.
pub struct Nearest {
    quota: usize,
    /// The squared distance beyond which no site can matter.
    pub radius: f64,
    found: Vec<Candidate>,
}

impl Nearest {
    pub fn new(quota: usize) -> Self {
        Self { quota, radius: f64::INFINITY, found: Vec::new() }
    }

    pub fn reset(&mut self) {
        self.radius = f64::INFINITY;
        self.found.clear();
    }

    /// Takes a site within the radius.
    pub fn offer(&mut self, squared_distance: f64, site: usize, size: usize) {
        let farther = self
            .found
            .iter()
            .rev()
            .take_while(|other| other.squared_distance > squared_distance)
            .count();
        self.found.insert(self.found.len() - farther, Candidate { squared_distance, site, size });
        if let Some(cut) = self.cut() {
            self.radius = cut * (1.0 + TIE);
            while self.found.last().is_some_and(|last| last.squared_distance > self.radius) {
                self.found.pop();
            }
        }
    }

    /// The squared distance at which the quota is filled.
    fn cut(&self) -> Option<f64> {
        let mut held = 0;
        let filling = self.found.iter().find(|candidate| {
            held += candidate.size;
            held >= self.quota
        });
        filling.map(|candidate| candidate.squared_distance)
    }

    /// Gives the quota's donors, or all if there are fewer. Tied donors have equal chances.
    pub fn choose(&self, rng: impl FnOnce() -> Generator, mut take: impl FnMut(Seat)) {
        let held: usize = self.found.iter().map(|candidate| candidate.size).sum();
        let sure = match self.cut() {
            Some(cut) if held > self.quota => {
                self.found.partition_point(|c| c.squared_distance < cut * (1.0 - TIE))
            }
            _ => self.found.len(),
        };
        let (sure, tied) = self.found.split_at(sure);
        let seat = |at: &Candidate, offset| Seat {
            site: at.site,
            offset,
            squared_distance: at.squared_distance,
        };
        let mut taken = 0;
        for candidate in sure {
            (0..candidate.size).for_each(|offset| take(seat(candidate, offset)));
            taken += candidate.size;
        }
        let mut take_tied = |mut offset: usize| {
            for candidate in tied {
                if offset < candidate.size {
                    return take(seat(candidate, offset));
                }
                offset -= candidate.size;
            }
        };
        match self.quota.min(held) - taken {
            0 => {}
            1 => take_tied(rng().random_range(0..held - taken)),
            wanted => {
                index::sample(&mut rng(), held - taken, wanted).into_iter().for_each(take_tied)
            }
        }
    }
}
