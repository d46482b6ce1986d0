//! The respondents' latent values, which say where in the weight of its bin a draw lies.
//!
//! They are denser at one end of a bin than at the other. To take a share of the bin's width for
//! that share of its weight would move every draw towards the nearest mode, at any sample size.

use super::bins::Ladder;
use super::equation::Equation;
use super::file::File;
use super::likelihood::Respondents;
use super::links::Link;
use super::model::Model;
use crate::control::Control;
use crate::error::Result;
use std::f64::consts::PI;

/// These three are in standard deviations of the noise: the gap between the points that hold the
/// respondents' weight, the distance beyond which they add nothing, and a step within a bin.
const GAP: f64 = 0.25;
const REACH: f64 = 8.0;
const STEP: f64 = 0.1;
const MOST_GAPS: f64 = 16384.0;
const FEWEST_STEPS: usize = 4;
const MOST_STEPS: usize = 128;
/// With less of the weight than this, rounding would decide a bin's shape.
const SLIGHT: f64 = 1e-12;

pub struct Margin {
    pub cuts: Vec<f64>,
    /// For each bin between two cuts, the proportion of it that lies below each of some equal steps.
    shapes: Vec<Vec<f64>>,
    /// About what share of the noise's variance the respondents' bins leave unseen.
    pub coarseness: f64,
}

impl Margin {
    /// From the first copy of the file.
    pub fn new(
        model: &Model,
        ladder: &Ladder,
        file: &File,
        equation: &Equation,
        control: &Control,
    ) -> Result<Self> {
        let cuts = model.parameters[..model.thresholds()].to_vec();
        let mut shapes = vec![vec![0.0, 1.0]; cuts.len().saturating_sub(1)];
        let mixed: Vec<usize> = (1..cuts.len()).filter(|&bin| !ladder.has_one_value(bin)).collect();
        let mut coarseness = 0.0;
        if !mixed.is_empty() {
            let grid = Grid::around(&cuts, model.link);
            let respondents = Respondents::of(file, equation);
            let weights = respondents.in_first_copy(model).sum_by_predictor(
                model,
                grid.points,
                control,
                |predictor, weight, sums| grid.add(-predictor, weight, sums),
            )?;
            let (mixture, below) = (Mixture::new(grid, &weights), ladder.cumulative());
            for bin in mixed {
                shapes[bin - 1] = mixture.shape(cuts[bin - 1], cuts[bin]);
                let rounding = ((cuts[bin] - cuts[bin - 1]) / grid.noise).powi(2) / 12.0;
                coarseness += (below[bin + 1] - below[bin]) * rounding / (1.0 + rounding);
            }
        }
        Ok(Self { cuts, shapes, coarseness })
    }

    /// A latent value's bin, and its position there unless the bin is open at one end.
    pub fn place(&self, latent: f64) -> (usize, Option<f64>) {
        let bin = self.cuts.partition_point(|&cut| cut < latent);
        (bin, (1..self.cuts.len()).contains(&bin).then(|| self.position(bin, latent)))
    }

    /// The proportion of a closed bin's weight that lies below a latent value.
    fn position(&self, bin: usize, latent: f64) -> f64 {
        let (shape, low) = (&self.shapes[bin - 1], self.cuts[bin - 1]);
        let steps = (latent - low) / (self.cuts[bin] - low) * (shape.len() - 1) as f64;
        let step = (steps as usize).min(shape.len() - 2);
        shape[step] + (steps - step as f64) * (shape[step + 1] - shape[step])
    }

    /// The lowest latent value that has that position.
    pub fn latent(&self, bin: usize, position: f64) -> f64 {
        let (shape, low) = (&self.shapes[bin - 1], self.cuts[bin - 1]);
        let step = shape[1..shape.len() - 1].partition_point(|&below| below < position);
        let rise = (shape[step + 1] - shape[step]).max(f64::MIN_POSITIVE);
        let steps = step as f64 + (position - shape[step]) / rise;
        low + steps / (shape.len() - 1) as f64 * (self.cuts[bin] - low)
    }
}

/// Evenly spaced points on the latent scale.
#[derive(Clone, Copy)]
struct Grid {
    link: Link,
    /// The noise's standard deviation.
    noise: f64,
    first: f64,
    gap: f64,
    points: usize,
}

impl Grid {
    fn around(cuts: &[f64], link: Link) -> Self {
        let noise = link.spread() * PI / 3f64.sqrt();
        let first = cuts[0] - REACH * noise;
        let span = cuts[cuts.len() - 1] + REACH * noise - first;
        let gap = (GAP * noise).max(span / MOST_GAPS);
        Self { link, noise, first, gap, points: (span / gap) as usize + 2 }
    }

    fn place(&self, latent: f64) -> f64 {
        ((latent - self.first) / self.gap).clamp(0.0, (self.points - 1) as f64)
    }

    /// Shares a weight between the two points around `centre`, which keeps the mean.
    fn add(&self, centre: f64, weight: f64, weights: &mut [f64]) {
        let place = self.place(centre);
        let point = (place as usize).min(self.points - 2);
        weights[point] += weight * (1.0 - (place - point as f64));
        weights[point + 1] += weight * (place - point as f64);
    }
}

/// The link's noise around each point of a grid.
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
        let [low, high] = [-REACH, REACH].map(|far| self.grid.place(latent + far * noise) as usize);
        let near = (low..=high).map(|point| (point, self.below[point + 1] - self.below[point]));
        let part = |(point, weight): (usize, f64)| {
            weight * link.proportion_below(latent - first - gap * point as f64)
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
        if total > SLIGHT {
            shape.iter().map(|below| below / total).collect()
        } else {
            vec![0.0, 1.0]
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::uniform;

    fn margin_of(cuts: &[f64], link: Link, centres: &[f64], weights: &[f64]) -> Margin {
        let grid = Grid::around(cuts, link);
        let mut sums = vec![0.0; grid.points];
        centres.iter().zip(weights).for_each(|(&at, &weight)| grid.add(at, weight, &mut sums));
        let mixture = Mixture::new(grid, &sums);
        let shapes = cuts.windows(2).map(|ends| mixture.shape(ends[0], ends[1])).collect();
        Margin { cuts: cuts.to_vec(), shapes, coarseness: 0.0 }
    }

    #[test]
    fn a_position_is_that_among_all_the_respondents_and_gives_back_its_latent_value() {
        let cuts = [-2.0, -1.7, -0.5, 0.0, 1.0, 6.5, 7.0, 9.0];
        let centres =
            [uniform(1, 60, -1.0, 1.0), uniform(2, 40, 7.0, 7.5), vec![-1e9, 1e9]].concat();
        let weights = uniform(3, centres.len(), 1.0, 5.0);
        for link in [Link::Logit, Link::Probit] {
            let margin = margin_of(&cuts, link, &centres, &weights);
            let below = |latent: f64| -> f64 {
                let each = centres.iter().zip(&weights);
                each.map(|(at, weight)| weight * link.proportion_below(latent - at)).sum()
            };
            for latent in uniform(4, 200, -2.0, 9.0) {
                let (bin, position) = margin.place(latent);
                let (low, high) = (below(cuts[bin - 1]), below(cuts[bin]));
                let position = position.unwrap();
                assert!((position - (below(latent) - low) / (high - low)).abs() < 0.005);
                assert!((margin.latent(bin, position) - latent).abs() < 1e-8);
            }
        }
    }

    #[test]
    fn a_bin_that_no_respondent_reaches_is_level() {
        let margin = margin_of(&[0.0, 1e6, 1e6 + 4.0], Link::Probit, &[1.0], &[1.0]);
        assert_eq!(margin.place(1e6 + 1.0), (2, Some(0.25)));
        assert_eq!([-1.0, 2e6].map(|latent| margin.place(latent)), [(0, None), (3, None)]);
        assert_eq!(margin.latent(2, 0.25), 1e6 + 1.0);
        assert_eq!(margin.latent(1, 0.0), 0.0);
    }
}
