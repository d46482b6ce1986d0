//! Balanced rounding: a level for each recipient, keeping each level's weighted count.
//!
//! This is the cube method's flight phase. Recipients and levels are the nodes of a graph whose
//! edges hold weight times fraction. Pushing mass round a cycle keeps every node's total, so each
//! new edge that closes a cycle is followed by a push that empties an edge. The graph stays a
//! forest, and so holds fewer undecided recipients than there are levels.

use crate::control::Control;
use crate::error::Result;
use crate::linalg::View;
use crate::random::{stream, Generator};
use rand::{seq::SliceRandom, Rng};

pub struct Rounded {
    pub levels: Vec<usize>,
    /// The recipients that the flight left undecided, and that were drawn without balance.
    pub landed: Vec<usize>,
}

struct Undecided {
    row: usize,
    /// Levels, with their mass.
    edges: Vec<(usize, f64)>,
}

/// An edge, as a position in the list of undecided recipients and one in its edges.
type Edge = (usize, usize);

#[derive(Default)]
struct Forest {
    recipients: Vec<Undecided>,
    /// For each level, the edges that reach it; rebuilt for each search.
    at_level: Vec<Vec<Edge>>,
    path: Vec<Edge>,
}

impl Forest {
    /// Extends `path` from `level` to the newest recipient, by edges other than `entered`.
    fn search(&mut self, level: usize, entered: Edge) -> bool {
        for position in 0..self.at_level[level].len() {
            let (recipient, edge) = self.at_level[level][position];
            if (recipient, edge) == entered {
                continue;
            }
            self.path.push((recipient, edge));
            if recipient + 1 == self.recipients.len() {
                return true;
            }
            for onward in
                (0..self.recipients[recipient].edges.len()).filter(|&onward| onward != edge)
            {
                self.path.push((recipient, onward));
                if self.search(self.recipients[recipient].edges[onward].0, (recipient, onward)) {
                    return true;
                }
                self.path.pop();
            }
            self.path.pop();
        }
        false
    }

    /// Gives the newest recipient an edge, and breaks the cycle that this may close.
    fn add_edge(&mut self, level: usize, mass: f64, rng: &mut Generator) {
        self.at_level.iter_mut().for_each(Vec::clear);
        for (recipient, undecided) in self.recipients.iter().enumerate() {
            for (edge, &(level, _)) in undecided.edges.iter().enumerate() {
                self.at_level[level].push((recipient, edge));
            }
        }
        let newest = self.recipients.len() - 1;
        let added = (newest, self.recipients[newest].edges.len());
        self.recipients[newest].edges.push((level, mass));
        self.path.clear();
        self.path.push(added);
        if !self.search(level, added) {
            return;
        }
        let least = |parity: usize| {
            let masses = self.path.iter().skip(parity).step_by(2);
            masses
                .map(|&(recipient, edge)| self.recipients[recipient].edges[edge].1)
                .fold(f64::INFINITY, f64::min)
        };
        let (down, up) = (least(0), least(1));
        let mut push = if rng.random::<f64>() * (up + down) < down { up } else { -down };
        for &(recipient, edge) in &self.path {
            self.recipients[recipient].edges[edge].1 += push;
            push = -push;
        }
        for &(recipient, _) in &self.path {
            self.recipients[recipient].edges.retain(|&(_, mass)| mass > 0.0);
        }
    }
}

/// `fractions` has a row for each recipient, which keeps those probabilities.
pub fn round_balanced(
    fractions: &View,
    weights: &[f64],
    seed: u64,
    control: &Control,
) -> Result<Rounded> {
    let mut rng = stream(seed, 0);
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.shuffle(&mut rng);
    let mut levels = vec![0; weights.len()];
    let mut forest = Forest { at_level: vec![Vec::new(); fractions.ncols()], ..Forest::default() };
    for row in order {
        control.check()?;
        forest.recipients.push(Undecided { row, edges: Vec::new() });
        for level in 0..fractions.ncols() {
            let mass = weights[row] * fractions[(row, level)];
            if mass > 0.0 {
                forest.add_edge(level, mass, &mut rng);
            }
        }
        forest.recipients.retain(|recipient| {
            if let [(level, _)] = recipient.edges[..] {
                levels[recipient.row] = level;
            }
            recipient.edges.len() > 1
        });
    }
    for Undecided { row, edges } in &forest.recipients {
        let mut left = rng.random::<f64>() * edges.iter().map(|edge| edge.1).sum::<f64>();
        for &(level, mass) in edges {
            if left >= 0.0 {
                levels[*row] = level;
            }
            left -= mass;
        }
    }
    Ok(Rounded {
        levels,
        landed: forest.recipients.iter().map(|recipient| recipient.row).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{totals, Matrix};
    use crate::testing::{assert_close, noise, uniform};

    fn fractions(seed: u64, rows: usize, levels: usize) -> Matrix {
        let mut table = noise(seed, rows, levels).map(|value| (value + 0.5).max(0.0));
        table.column_mut(0).add_scalar_mut(0.1);
        table.row_iter_mut().for_each(|mut row| row /= row.sum());
        table
    }

    #[test]
    fn counts_miss_by_no_more_than_the_landed_weights() {
        for seed in 0..100 {
            let count = 2 + seed as usize % 6;
            let (table, weights) =
                (fractions(seed, 300, count), uniform(seed + 500, 300, 1.0, 9.0));
            let rounded =
                round_balanced(&View::of(&table), &weights, seed, &Control::default()).unwrap();
            assert!(rounded.landed.len() < count);
            let mut gaps = totals(&table, &weights);
            rounded.levels.iter().zip(&weights).for_each(|(&level, weight)| gaps[level] -= weight);
            assert!(
                gaps.amax() <= rounded.landed.iter().map(|&row| weights[row]).sum::<f64>() + 1e-9
            );
        }
    }

    #[test]
    fn each_recipient_keeps_its_probabilities() {
        let (table, weights) = (fractions(1, 6, 3), uniform(2, 6, 1.0, 9.0));
        let mut found = Matrix::zeros(6, 3);
        for seed in 0..40_000 {
            let rounded =
                round_balanced(&View::of(&table), &weights, seed, &Control::default()).unwrap();
            rounded
                .levels
                .iter()
                .enumerate()
                .for_each(|(row, &level)| found[(row, level)] += 1.0 / 40_000.0);
        }
        assert_close(found.as_slice(), table.as_slice(), 0.007);
    }
}
