//! Drawing a respondent from a cumulative model, by inverting its distribution function.

use super::family::Donors;
use super::links::Link;
use std::ops::Range;

/// If the allowed values are less probable than this, the model no longer tells them apart.
const NEGLIGIBLE: f64 = 1e-12;

/// One row's distribution over the ranks of the respondents.
pub trait OverRanks {
    /// The probability of a rank below this one.
    fn below(&self, rank: usize) -> f64;

    /// The inverse of that.
    fn quantile(&self, probability: f64) -> usize;

    /// A draw among some ranges of ranks, if there are any.
    fn draw_among(&self, ranges: &[Range<usize>], uniform: f64) -> Option<usize> {
        let ends = |range: &Range<usize>| [range.start, range.end].map(|rank| self.below(rank));
        // Mostly there is one range, and then nothing is allocated.
        let (first, others) =
            (ends(ranges.first()?), ranges[1..].iter().map(ends).collect::<Vec<_>>());
        let all = || std::iter::once(&first).chain(&others);
        let total: f64 = all().map(|[low, high]| high - low).sum();
        let mut left = uniform * total;
        for (range, [low, high]) in ranges.iter().zip(all()).filter(|_| total > NEGLIGIBLE) {
            if left <= high - low {
                let probability = (low + left).clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON);
                return Some(self.quantile(probability).clamp(range.start, range.end - 1));
            }
            left -= high - low;
        }
        Some(ranges[0].start + (uniform * ranges[0].len() as f64) as usize)
    }
}

/// That distribution under a model of whole bins. Within either end bin, a respondent's
/// probability is in proportion to its weight.
pub struct RankDistribution<'a> {
    pub link: &'a dyn Link,
    pub donors: &'a Donors,
    /// The row's linear predictor.
    pub predictor: f64,
}

impl RankDistribution<'_> {
    /// A draw among all ranks. In an end bin it takes one `more` uniform number, which is cheaper
    /// than evaluating the link.
    pub fn draw(&self, uniform: f64, more: &mut dyn FnMut() -> f64) -> usize {
        let (bin, position) = self.locate(uniform);
        self.donors.bins.rank(bin, position.unwrap_or_else(more))
    }

    /// The bin of a quantile, and its position there unless that is an end bin.
    fn locate(&self, probability: f64) -> (usize, Option<f64>) {
        self.donors.latent.locate(self.link.quantile(probability) - self.predictor)
    }

    fn below_latent(&self, latent: f64) -> f64 {
        self.link.distribution(latent + self.predictor)
    }
}

impl OverRanks for RankDistribution<'_> {
    fn below(&self, rank: usize) -> f64 {
        let Donors { bins, latent } = self.donors;
        if rank == 0 || rank == bins.respondents() {
            return f64::from(u8::from(rank > 0));
        }
        let (bin, position) = bins.locate(rank);
        if bin == 0 {
            position * self.below_latent(latent.thresholds[0])
        } else if bin == latent.thresholds.len() {
            position + (1.0 - position) * self.below_latent(latent.thresholds[bin - 1])
        } else {
            self.below_latent(latent.latent(bin, position))
        }
    }

    fn quantile(&self, probability: f64) -> usize {
        let ((bin, position), thresholds) =
            (self.locate(probability), &self.donors.latent.thresholds);
        let position = position.unwrap_or_else(|| {
            if bin == 0 {
                probability / self.below_latent(thresholds[0])
            } else {
                1.0 - (1.0 - probability) / (1.0 - self.below_latent(thresholds[bin - 1]))
            }
        });
        self.donors.bins.rank(bin, position)
    }
}
