//! One row's distribution over the respondents, under a location-scale model.

use super::bins::Bins;
use super::cumulative_draws::OverRanks;
use super::links::Link;
use super::noise::Noise;

/// Within either end bin, a respondent's probability is in proportion to its weight.
pub struct RowDistribution<'a> {
    pub link: &'a dyn Link,
    pub bins: &'a Bins,
    pub thresholds: &'a [f64],
    pub noise: Option<Noise>,
    pub location: f64,
    /// The inverse of the spread.
    pub shrinkage: f64,
    /// The probability of the lowest value, if that is set apart from the other bins.
    pub lowest: Option<f64>,
}

impl RowDistribution<'_> {
    fn below_latent(&self, latent: f64) -> f64 {
        let error = (latent + self.location) * self.shrinkage;
        self.link.distribution(self.noise.map_or(error, |noise| noise.to_link(error)))
    }

    /// The probability below a position in one of the bins that the thresholds separate.
    fn below_position(&self, bin: usize, position: f64) -> f64 {
        let cuts = self.thresholds;
        if bin == 0 {
            position * self.below_latent(cuts[0])
        } else if bin == cuts.len() {
            position + (1.0 - position) * self.below_latent(cuts[bin - 1])
        } else {
            self.below_latent(cuts[bin - 1] + position * (cuts[bin] - cuts[bin - 1]))
        }
    }

    /// The inverse of that.
    fn locate(&self, probability: f64) -> (usize, f64) {
        let (cuts, argument) = (self.thresholds, self.link.quantile(probability));
        let error = self.noise.map_or(argument, |noise| noise.to_error(argument));
        let latent = error / self.shrinkage - self.location;
        let bin = cuts.partition_point(|&cut| cut < latent);
        let position = if bin == 0 {
            probability / self.below_latent(cuts[0])
        } else if bin == cuts.len() {
            1.0 - (1.0 - probability) / (1.0 - self.below_latent(cuts[bin - 1]))
        } else {
            (latent - cuts[bin - 1]) / (cuts[bin] - cuts[bin - 1])
        };
        (bin, position)
    }
}

impl OverRanks for RowDistribution<'_> {
    fn below(&self, rank: usize) -> f64 {
        if rank == 0 || rank == self.bins.respondents() {
            return f64::from(u8::from(rank > 0));
        }
        match (self.bins.locate(rank), self.lowest) {
            ((bin, position), None) => self.below_position(bin, position),
            ((0, position), Some(lowest)) => position * lowest,
            ((bin, position), Some(lowest)) => {
                lowest + (1.0 - lowest) * self.below_position(bin - 1, position)
            }
        }
    }

    fn quantile(&self, probability: f64) -> usize {
        let lowest = self.lowest.unwrap_or(0.0);
        if probability <= lowest {
            return 0;
        }
        let (bin, position) = self.locate((probability - lowest) / (1.0 - lowest));
        self.bins.rank(bin + usize::from(self.lowest.is_some()), position)
    }
}
