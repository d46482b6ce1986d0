//! Searches for the nearest sites: sorted in one dimension, a k-d tree or a scan in several.
//!
//! The k-d tree crates fix the dimension at compile time or cannot remove points, and a cap on
//! donors needs removal.

use super::nearest::Nearest;
use super::sites::Sites;
use std::ops::Range;

const LEAF: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    /// For one dimension, with no removal.
    Sorted,
    Tree,
    /// A tree with a single leaf.
    Scan,
}

impl Strategy {
    pub fn fastest(sites: &Sites, removes: bool) -> Self {
        if sites.dimensions == 1 && !removes {
            Self::Sorted
        } else if sites.dimensions > sites.count().max(1).ilog2() as usize + 4 {
            // Too few sites to cut most axes even once: a tree would prune nothing.
            Self::Scan
        } else {
            Self::Tree
        }
    }
}

struct Node {
    slots: Range<usize>,
    /// Sites that still have a donor.
    live: usize,
    /// The axis, the cut and the upper child. The lower child is the next node.
    split: Option<(usize, f64, usize)>,
}

pub struct Search<'a> {
    pub sites: Sites<'a>,
    strategy: Strategy,
    /// The tree, which the sorted search does not need.
    nodes: Vec<Node>,
    /// The site in each slot, the slot of each site, and the coordinates in slot order.
    site_at: Vec<usize>,
    slot_of: Vec<usize>,
    coordinates: Vec<f64>,
}

impl<'a> Search<'a> {
    pub fn new(sites: Sites<'a>, strategy: Strategy) -> Self {
        let mut search = Self {
            sites,
            strategy,
            nodes: Vec::new(),
            site_at: Vec::new(),
            slot_of: Vec::new(),
            coordinates: Vec::new(),
        };
        if strategy != Strategy::Sorted {
            let (count, dimensions) = (search.sites.count(), search.sites.dimensions);
            let mut keyed: Vec<(f64, usize)> = (0..count).map(|site| (0.0, site)).collect();
            search.grow(&mut keyed, 0, if strategy == Strategy::Scan { count } else { LEAF });
            search.slot_of = vec![0; count];
            for (slot, &(_, site)) in keyed.iter().enumerate() {
                search.site_at.push(site);
                search.slot_of[site] = slot;
                search.coordinates.extend_from_slice(
                    &search.sites.coordinates[site * dimensions..][..dimensions],
                );
            }
        }
        search
    }

    fn grow(&mut self, keyed: &mut [(f64, usize)], start: usize, leaf: usize) {
        let node = self.nodes.len();
        self.nodes.push(Node { slots: start..start + keyed.len(), live: keyed.len(), split: None });
        if keyed.len() <= leaf {
            return;
        }
        let at =
            |site: usize, axis: usize| self.sites.coordinates[site * self.sites.dimensions + axis];
        let width = |axis: usize| {
            let sample = keyed.iter().step_by(1 + keyed.len() / 32);
            let (least, most) = crate::shift::range(sample.map(|pair| at(pair.1, axis)));
            (most - least, axis)
        };
        let widest = (0..self.sites.dimensions).map(width).max_by(|a, b| a.0.total_cmp(&b.0));
        let axis = widest.map_or(0, |pair| pair.1);
        keyed.iter_mut().for_each(|pair| pair.0 = at(pair.1, axis));
        let middle = keyed.len() / 2;
        let cut = keyed.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0)).1 .0;
        let (lower, upper) = keyed.split_at_mut(middle);
        self.grow(lower, start, leaf);
        self.nodes[node].split = Some((axis, cut, self.nodes.len()));
        self.grow(upper, start + middle, leaf);
    }

    /// `gaps` is working space with an entry, zero, for each dimension.
    pub fn find(&self, query: &[f64], gaps: &mut [f64], nearest: &mut Nearest) {
        if self.strategy == Strategy::Sorted {
            self.walk_outwards(query[0], nearest);
        } else {
            self.descend(0, query, gaps, 0.0, nearest);
        }
    }

    /// A number that is the same, or near, for positions that are near each other.
    pub fn region(&self, position: impl Fn(usize) -> f64) -> u64 {
        if self.strategy == Strategy::Sorted {
            return position(0).to_bits();
        }
        let mut node = 0;
        while let Some((axis, cut, upper)) = self.nodes[node].split {
            node = if position(axis) < cut { node + 1 } else { upper };
        }
        node as u64
    }

    fn walk_outwards(&self, query: f64, nearest: &mut Nearest) {
        let line = &self.sites.coordinates;
        let mut above = line.partition_point(|&position| position < query);
        let mut below = above;
        while below > 0 || above < line.len() {
            let go_down =
                above == line.len() || (below > 0 && query - line[below - 1] < line[above] - query);
            let site = if go_down { below - 1 } else { above };
            (below, above) = (below.min(site), above.max(site + 1));
            let squared_distance = (line[site] - query).powi(2);
            if squared_distance > nearest.radius {
                return;
            }
            nearest.offer(squared_distance, site, self.sites.size(site));
        }
    }

    /// `bound` is the squared distance to the node's box, and `gaps` its parts by axis.
    fn descend(
        &self,
        node: usize,
        query: &[f64],
        gaps: &mut [f64],
        bound: f64,
        nearest: &mut Nearest,
    ) {
        let Node { slots, live, split } = &self.nodes[node];
        if *live == 0 || bound > nearest.radius {
            return;
        }
        if let Some((axis, cut, upper)) = *split {
            let (near, far) = if query[axis] < cut { (node + 1, upper) } else { (upper, node + 1) };
            self.descend(near, query, gaps, bound, nearest);
            let (before, gap) = (gaps[axis], (query[axis] - cut).powi(2));
            gaps[axis] = gap;
            self.descend(far, query, gaps, bound + (gap - before), nearest);
            gaps[axis] = before;
            return;
        }
        let points = self.coordinates[slots.start * query.len()..].chunks_exact(query.len());
        for (slot, point) in slots.clone().zip(points) {
            let squared_distance: f64 =
                point.iter().zip(query).map(|(a, b)| (a - b) * (a - b)).sum();
            if squared_distance <= nearest.radius {
                let site = self.site_at[slot];
                if self.sites.size(site) > 0 {
                    nearest.offer(squared_distance, site, self.sites.size(site));
                }
            }
        }
    }

    /// Tells the tree that a site has lost its last donor.
    pub fn close(&mut self, site: usize) {
        let mut node = 0;
        loop {
            self.nodes[node].live -= 1;
            let Some((_, _, upper)) = self.nodes[node].split else { return };
            node = if self.nodes[upper].slots.contains(&self.slot_of[site]) {
                upper
            } else {
                node + 1
            };
        }
    }
}
