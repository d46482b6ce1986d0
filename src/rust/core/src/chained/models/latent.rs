//! Where in its bin a draw lies.
//!
//! A cumulative model draws a latent value, which falls between two thresholds and so gives a bin.
//! The draw is the respondent whose rank in that bin matches the latent value's rank among the
//! respondents' latent values. Those are denser at one end of a bin than at the other. Treating
//! them as uniform would move every draw towards the nearest mode, at any sample size.

use super::bins::Bins;
use super::links::Link;
use crate::error::Result;
use std::f64::consts::PI;

/// The gap between the points of the grid, in standard deviations of the noise.
const GAP: f64 = 0.25;
/// Noise beyond this many standard deviations is ignored.
const TAIL: f64 = 8.0;
/// The gap between the points at which a bin's shape is kept, in the same units.
const STEP: f64 = 0.1;
const MOST_GAPS: f64 = 16384.0;
const FEWEST_STEPS: usize = 4;
const MOST_STEPS: usize = 128;
/// With less of the weight than this, rounding would decide a bin's shape.
const NEGLIGIBLE: f64 = 1e-12;

/// The distribution of the respondents' latent values within each bin. The default has no
/// thresholds, and serves a family whose bins each hold one value.
#[derive(Default)]
pub struct LatentDistribution {
    pub thresholds: Vec<f64>,
    /// For each bin between two thresholds, the proportion of its weight below each of some evenly
    /// spaced points.
    shapes: Vec<Vec<f64>>,
    /// About what share of the noise's variance is lost by rounding the respondents to their bins.
    pub coarseness: f64,
}

impl LatentDistribution {
    /// `weights_on(grid)` must add up the respondents' weights on the grid, by [`Grid::add`]. It is
    /// called only if some bin between two thresholds holds several values.
    pub fn new(
        thresholds: &[f64],
        link: &'static dyn Link,
        bins: &Bins,
        weights_on: impl FnOnce(&Grid) -> Result<Vec<f64>>,
    ) -> Result<Self> {
        let mut shapes = vec![vec![0.0, 1.0]; thresholds.len().saturating_sub(1)];
        let mixed: Vec<usize> =
            (1..thresholds.len()).filter(|&bin| !bins.has_one_value(bin)).collect();
        let mut coarseness = 0.0;
        if !mixed.is_empty() {
            let grid = Grid::around(thresholds, link);
            let (mixture, below) = (Mixture::new(grid, &weights_on(&grid)?), bins.cumulative());
            for bin in mixed {
                let (low, high) = (thresholds[bin - 1], thresholds[bin]);
                shapes[bin - 1] = mixture.shape(low, high);
                let rounding = ((high - low) / grid.noise).powi(2) / 12.0;
                coarseness += (below[bin + 1] - below[bin]) * rounding / (1.0 + rounding);
            }
        }
        Ok(Self { thresholds: thresholds.to_vec(), shapes, coarseness })
    }

    /// A latent value's bin, and the proportion of that bin's weight below it. The two end bins are
    /// unbounded, and give no proportion.
    pub fn locate(&self, latent: f64) -> (usize, Option<f64>) {
        let bin = self.thresholds.partition_point(|&threshold| threshold < latent);
        (bin, (1..self.thresholds.len()).contains(&bin).then(|| self.position(bin, latent)))
    }

    /// The proportion of a closed bin's weight that lies below a latent value.
    fn position(&self, bin: usize, latent: f64) -> f64 {
        let (shape, low) = (&self.shapes[bin - 1], self.thresholds[bin - 1]);
        let steps = (latent - low) / (self.thresholds[bin] - low) * (shape.len() - 1) as f64;
        let step = (steps as usize).min(shape.len() - 2);
        shape[step] + (steps - step as f64) * (shape[step + 1] - shape[step])
    }

    /// The inverse of that: the lowest latent value that has this position in a bin.
    pub fn latent(&self, bin: usize, position: f64) -> f64 {
        let (shape, low) = (&self.shapes[bin - 1], self.thresholds[bin - 1]);
        let step = shape[1..shape.len() - 1].partition_point(|&below| below < position);
        let rise = (shape[step + 1] - shape[step]).max(f64::MIN_POSITIVE);
        let steps = step as f64 + (position - shape[step]) / rise;
        low + steps / (shape.len() - 1) as f64 * (self.thresholds[bin] - low)
    }
}

/// Evenly spaced points on the latent scale, to which the respondents' predictions are rounded.
#[derive(Clone, Copy)]
pub struct Grid {
    link: &'static dyn Link,
    /// The noise's standard deviation.
    noise: f64,
    first: f64,
    gap: f64,
    pub points: usize,
}

impl Grid {
    fn around(thresholds: &[f64], link: &'static dyn Link) -> Self {
        let noise = link.relative_scale() * PI / 3f64.sqrt();
        let first = thresholds[0] - TAIL * noise;
        let span = thresholds[thresholds.len() - 1] + TAIL * noise - first;
        let gap = (GAP * noise).max(span / MOST_GAPS);
        Self { link, noise, first, gap, points: (span / gap) as usize + 2 }
    }

    /// A latent value's distance from the first point, in gaps.
    fn locate(&self, latent: f64) -> f64 {
        ((latent - self.first) / self.gap).clamp(0.0, (self.points - 1) as f64)
    }

    /// Shares a weight between the two points around `centre`, which keeps the mean.
    pub fn add(&self, centre: f64, weight: f64, weights: &mut [f64]) {
        let at = self.locate(centre);
        let point = (at as usize).min(self.points - 2);
        weights[point] += weight * (1.0 - (at - point as f64));
        weights[point + 1] += weight * (at - point as f64);
    }
}

/// The respondents' latent distribution: the link's noise around each point of a grid.
struct Mixture {
    grid: Grid,
    /// The proportion of the weight below each point, and then 1.
    below: Vec<f64>,
}

impl Mixture {
    fn new(grid: Grid, weights: &[f64]) -> Self {
        let total: f64 = weights.iter().sum();
        let mut below = vec![0.0];
        weights.iter().for_each(|weight| below.push(below[below.len() - 1] + weight / total));
        Self { grid, below }
    }

    fn proportion_below(&self, latent: f64) -> f64 {
        let Grid { link, noise, first, gap, .. } = self.grid;
        let [low, high] = [-TAIL, TAIL].map(|far| self.grid.locate(latent + far * noise) as usize);
        let near = (low..=high).map(|point| (point, self.below[point + 1] - self.below[point]));
        let part = |(point, weight): (usize, f64)| {
            weight * link.distribution(latent - first - gap * point as f64)
        };
        self.below[low] + near.filter(|pair| pair.1 > 0.0).map(part).sum::<f64>()
    }

    fn shape(&self, low: f64, high: f64) -> Vec<f64> {
        let steps = (((high - low) / (STEP * self.grid.noise)).ceil() as usize)
            .clamp(FEWEST_STEPS, MOST_STEPS);
        let start = self.proportion_below(low);
        let mut shape = vec![0.0];
        for step in 1..=steps {
            let latent = low + (high - low) * step as f64 / steps as f64;
            shape.push((self.proportion_below(latent) - start).max(shape[step - 1]));
        }
        let total = shape[steps];
        if total > NEGLIGIBLE {
            shape.iter().map(|below| below / total).collect()
        } else {
            vec![0.0, 1.0]
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chained::models::links::{Probit, LINKS};
    use crate::testing::uniform;

    fn distribution_of(
        thresholds: &[f64],
        link: &'static dyn Link,
        centres: &[f64],
        weights: &[f64],
    ) -> LatentDistribution {
        let grid = Grid::around(thresholds, link);
        let mut sums = vec![0.0; grid.points];
        centres.iter().zip(weights).for_each(|(&at, &weight)| grid.add(at, weight, &mut sums));
        let mixture = Mixture::new(grid, &sums);
        let shapes = thresholds.windows(2).map(|ends| mixture.shape(ends[0], ends[1])).collect();
        LatentDistribution { thresholds: thresholds.to_vec(), shapes, coarseness: 0.0 }
    }

    #[test]
    fn a_position_is_that_among_all_the_respondents_and_gives_back_its_latent_value() {
        let thresholds = [-2.0, -1.7, -0.5, 0.0, 1.0, 6.5, 7.0, 9.0];
        let centres =
            [uniform(1, 60, -1.0, 1.0), uniform(2, 40, 7.0, 7.5), vec![-1e9, 1e9]].concat();
        let weights = uniform(3, centres.len(), 1.0, 5.0);
        for &link in LINKS {
            // The grid's error grows with the steepness of the tails, to about 0.01 for a Gumbel's.
            let tolerance = if ["logit", "probit"].contains(&link.name()) { 0.005 } else { 0.015 };
            let distribution = distribution_of(&thresholds, link, &centres, &weights);
            let below = |latent: f64| -> f64 {
                let each = centres.iter().zip(&weights);
                each.map(|(at, weight)| weight * link.distribution(latent - at)).sum()
            };
            for latent in uniform(4, 200, -2.0, 9.0) {
                let (bin, position) = distribution.locate(latent);
                let (low, high) = (below(thresholds[bin - 1]), below(thresholds[bin]));
                let position = position.unwrap();
                assert!((position - (below(latent) - low) / (high - low)).abs() < tolerance);
                assert!((distribution.latent(bin, position) - latent).abs() < 1e-8);
            }
        }
    }

    #[test]
    fn a_bin_that_no_respondent_reaches_is_uniform() {
        let distribution = distribution_of(&[0.0, 1e6, 1e6 + 4.0], &Probit, &[1.0], &[1.0]);
        assert_eq!(distribution.locate(1e6 + 1.0), (2, Some(0.25)));
        assert_eq!([-1.0, 2e6].map(|latent| distribution.locate(latent)), [(0, None), (3, None)]);
        assert_eq!(distribution.latent(2, 0.25), 1e6 + 1.0);
        assert_eq!(distribution.latent(1, 0.0), 0.0);
    }
}
