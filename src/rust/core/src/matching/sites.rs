//! Donors sorted into *sites*. A site is a position in the matching space with all the donors that
//! stand there, so that thousands of tied donors cost as much as one.

use crate::linalg::View;
use std::ops::Range;

/// Distinct positions, in lexical order.
pub struct Sites<'a> {
    pub dimensions: usize,
    /// Site after site.
    pub coordinates: Vec<f64>,
    donors: Vec<usize>,
    /// Where each site's available donors stand in `donors`.
    spans: Vec<Range<usize>>,
    /// For each row; `None` if the donors' weights are all equal.
    weights: Option<&'a [f64]>,
    /// With weights, a Fenwick tree of them in each span, which survives removals.
    sums: Vec<f64>,
}

/// One donor, as its site and its offset there, with the site's distance from a recipient.
#[derive(Clone, Copy)]
pub struct SiteDonor {
    pub site: usize,
    pub offset: usize,
    pub squared_distance: f64,
}

fn lowest_bit(number: usize) -> usize {
    number & number.wrapping_neg()
}

impl<'a> Sites<'a> {
    pub fn new(points: &View, donors: &[usize], weights: Option<&'a [f64]>) -> Self {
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
        let donors: Vec<usize> = keyed.iter().map(|pair| pair.1).collect();
        let weights = weights.filter(|all| donors.iter().any(|&row| all[row] != all[donors[0]]));
        let mut sums = Vec::new();
        if let Some(weights) = weights {
            sums.extend(donors.iter().map(|&row| weights[row]));
            for span in spans.iter().filter(|span| span.len() > 1) {
                let tree = &mut sums[span.clone()];
                for node in 1..=tree.len() {
                    if node + lowest_bit(node) <= tree.len() {
                        tree[node + lowest_bit(node) - 1] += tree[node - 1];
                    }
                }
            }
        }
        Self { dimensions, coordinates, donors, spans, weights, sums }
    }

    pub fn count(&self) -> usize {
        self.spans.len()
    }

    pub fn size(&self, site: usize) -> usize {
        self.spans[site].len()
    }

    pub fn is_weighted(&self) -> bool {
        self.weights.is_some()
    }

    /// The weight of a site's donors.
    pub fn mass(&self, site: usize) -> f64 {
        if !self.is_weighted() {
            return self.size(site) as f64;
        }
        let (mut node, mut mass) = (self.size(site), 0.0);
        while node > 0 {
            mass += self.sums[self.spans[site].start + node - 1];
            node -= lowest_bit(node);
        }
        mass
    }

    /// The offset of the donor that stands at this `proportion` of a site's weight.
    pub fn offset_at(&self, site: usize, proportion: f64) -> usize {
        let size = self.size(site);
        if size == 1 || !self.is_weighted() {
            return ((proportion * size as f64) as usize).min(size - 1);
        }
        let (tree, mut left) = (&self.sums[self.spans[site].clone()], proportion * self.mass(site));
        let mut offset = 0;
        for stride in (0..=size.ilog2()).rev().map(|bit| 1 << bit) {
            if offset + stride < size && tree[offset + stride - 1] <= left {
                offset += stride;
                left -= tree[offset - 1];
            }
        }
        offset
    }

    pub fn donor(&self, site_donor: SiteDonor) -> usize {
        self.donors[self.spans[site_donor.site].start + site_donor.offset]
    }

    /// Removes a donor. The site's last donor takes its offset.
    pub fn remove(&mut self, site_donor: SiteDonor) {
        let span = &mut self.spans[site_donor.site];
        span.end -= 1;
        if let Some(weights) = self.weights {
            let gain = weights[self.donors[span.end]]
                - weights[self.donors[span.start + site_donor.offset]];
            let mut node = site_donor.offset + 1;
            while node <= span.len() {
                self.sums[span.start + node - 1] += gain;
                node += lowest_bit(node);
            }
        }
        self.donors.swap(span.start + site_donor.offset, span.end);
    }
}
