//! Links and variance functions.

use super::logistic;
use std::f64::consts::{FRAC_1_SQRT_2, PI};

/// Keeps a probability's variance and logarithm finite.
const EDGE: f64 = f64::EPSILON;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Identity,
    Log,
    Inverse,
    Sqrt,
    Logit,
    Probit,
    Cloglog,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distribution {
    Gaussian,
    Binomial,
    Poisson,
    Gamma,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Family {
    pub distribution: Distribution,
    pub link: Link,
}

/// One row's quasi-likelihood, and its derivatives in the linear predictor.
pub(super) struct Contribution {
    pub value: f64,
    pub score: f64,
    pub observed: f64,
    pub expected: f64,
    pub pearson: f64,
}

impl Link {
    /// The mean, and its first two derivatives.
    pub(super) fn mean(self, eta: f64) -> [f64; 3] {
        let inside = |p: f64| p.clamp(EDGE, 1.0 - EDGE);
        match self {
            Self::Identity => [eta, 1.0, 0.0],
            Self::Log => [eta.exp(); 3],
            Self::Inverse => [eta.recip(), -eta.powi(-2), 2.0 * eta.powi(-3)],
            Self::Sqrt => [eta * eta, 2.0 * eta, 2.0],
            Self::Logit => {
                let p = logistic::probability(eta);
                [p, p * (1.0 - p), p * (1.0 - p) * (1.0 - 2.0 * p)]
            }
            Self::Probit => {
                let density = (-0.5 * eta * eta).exp() / (2.0 * PI).sqrt();
                [inside(0.5 * libm::erfc(-eta * FRAC_1_SQRT_2)), density, -eta * density]
            }
            Self::Cloglog => {
                let rate = eta.min(700.0).exp();
                let density = rate * (-rate).exp();
                [inside(-(-rate).exp_m1()), density, density * (1.0 - rate)]
            }
        }
    }

    /// A linear predictor whose mean is near `mean`.
    pub(super) fn start(self, mean: f64) -> f64 {
        let p = mean.clamp(1e-4, 1.0 - 1e-4);
        match self {
            Self::Identity => mean,
            Self::Log => {
                if mean > 0.0 {
                    mean.ln()
                } else {
                    -10.0
                }
            }
            Self::Inverse => mean.recip(),
            Self::Sqrt => mean.sqrt(),
            Self::Logit => (p / (1.0 - p)).ln(),
            Self::Probit => (p / (1.0 - p)).ln() / 2.0,
            Self::Cloglog => (-(-p).ln_1p()).ln(),
        }
    }
}

impl Family {
    pub const LINEAR: Self = Self { distribution: Distribution::Gaussian, link: Link::Identity };
    pub const LOGISTIC: Self = Self::binomial(Link::Logit);

    pub const fn binomial(link: Link) -> Self {
        Self { distribution: Distribution::Binomial, link }
    }

    /// Whether the observed information is positive everywhere, so that Newton can use it.
    pub(super) fn is_concave(self) -> bool {
        match self.distribution {
            Distribution::Gaussian => self.link == Link::Identity,
            Distribution::Gamma => self.link != Link::Identity,
            Distribution::Binomial | Distribution::Poisson => true,
        }
    }

    pub(super) fn has_dispersion(self) -> bool {
        matches!(self.distribution, Distribution::Gaussian | Distribution::Gamma)
    }

    /// The value is not finite where the mean is impossible.
    pub(super) fn contribution(self, y: f64, eta: f64) -> Contribution {
        let [mean, slope, bend] = self.link.mean(eta);
        let error = y - mean;
        let (value, variance, variance_slope) = match self.distribution {
            Distribution::Gaussian => (-0.5 * error * error, 1.0, 0.0),
            Distribution::Binomial => {
                (y * mean.ln() + (1.0 - y) * (-mean).ln_1p(), mean * (1.0 - mean), 1.0 - 2.0 * mean)
            }
            Distribution::Poisson => (y * mean.ln() - mean, mean, 1.0),
            Distribution::Gamma => (-y / mean - mean.ln(), mean * mean, 2.0 * mean),
        };
        let expected = slope * slope / variance;
        Contribution {
            value,
            score: error * slope / variance,
            observed: expected - error * (bend - expected * variance_slope) / variance,
            expected,
            pearson: (error * error + 1e-8 * mean * mean) / variance,
        }
    }
}
