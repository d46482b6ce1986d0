//! Calibration of the respondents' weights to the whole sample's totals, by Newton on the dual.

use crate::control::Control;
use crate::error::Result;
use crate::linalg::{
    chunks, combine, dot, predict, totals, vectorized, Matrix, Normal, Vector, CHUNK,
};
use crate::newton::{maximize, Local};

const TOLERANCE: f64 = 1e-11;
/// The largest miss, in standard deviations of a constraint, that counts as a solution.
const LARGEST_GAP: f64 = 1e-7;
/// How far inside its bounds, as a share of their width, an inverse probability is kept.
const INSET: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distance {
    Empirical,
    Linear,
    Raking,
    Logit { lower: f64, upper: f64 },
}

impl Distance {
    /// The factor F(u) and its slope. The intercept absorbs any shift or scaling of `u`.
    #[inline(always)]
    pub(crate) fn factor(self, u: f64) -> [f64; 2] {
        match self {
            Self::Empirical => {
                let factor = 1.0 / (1.0 - u);
                [factor, factor * factor]
            }
            Self::Linear => [1.0 + u, 1.0],
            Self::Raking => [u.exp(); 2],
            Self::Logit { lower, upper } => {
                let share = 1.0 / (1.0 + (-u).exp());
                [lower + (upper - lower) * share, (upper - lower) * share * (1.0 - share)]
            }
        }
    }

    /// The integral of F. It is not finite outside F's domain.
    #[inline(always)]
    fn integral(self, u: f64) -> f64 {
        match self {
            Self::Empirical => -(1.0 - u).ln(),
            Self::Linear => u + 0.5 * u * u,
            Self::Raking => u.exp(),
            Self::Logit { lower, upper } => {
                lower * u + (upper - lower) * (u.max(0.0) + (-u.abs()).exp().ln_1p())
            }
        }
    }

    /// The variable whose calibration can return weights of 1 / p, and its slope in p.
    #[inline(always)]
    pub(crate) fn constraint(self, p: f64) -> [f64; 2] {
        match self {
            Self::Empirical => [p, 1.0],
            Self::Linear => [1.0 / p, -1.0 / (p * p)],
            Self::Raking => [p.ln(), 1.0 / p],
            Self::Logit { lower, upper } => {
                let share = (1.0 / p - lower) / (upper - lower);
                let kept = share.clamp(INSET, 1.0 - INSET);
                let slope = -1.0 / (p * p * (upper - lower) * kept * (1.0 - kept));
                [(kept / (1.0 - kept)).ln(), if kept == share { slope } else { 0.0 }]
            }
        }
    }
}

pub(crate) struct Calibration {
    pub multipliers: Vector,
    /// F for each respondent.
    pub factors: Vec<f64>,
    /// The calibrated means less their targets.
    pub gaps: Vector,
    pub iterations: usize,
}

impl Calibration {
    pub fn is_solved(&self) -> bool {
        self.gaps.iter().all(|gap| gap.abs() <= LARGEST_GAP)
    }
}

/// The respondents are the leading rows of `h`, whose columns have unit scale.
pub(crate) fn calibrate(
    h: &Matrix,
    respondents: usize,
    weights: &[f64],
    distance: Distance,
    start: Option<&Vector>,
    control: &Control,
) -> Result<Calibration> {
    let targets = totals(h, weights);
    let total: f64 = weights.iter().sum();
    let local = |multipliers: &Vector| {
        let mut normal = Normal::new(h.ncols());
        let mut value = multipliers.dot(&targets);
        vectorized(
            #[inline(always)]
            || {
                let mut buffers = [[0.0; CHUNK]; 3];
                for rows in chunks(0..respondents) {
                    let count = rows.len();
                    let weights = &weights[rows.clone()][..count];
                    let [u, calibrated, curvature] = &mut buffers;
                    let (u, calibrated, curvature) =
                        (&mut u[..count], &mut calibrated[..count], &mut curvature[..count]);
                    combine(h, rows.clone(), multipliers.as_slice(), u);
                    for i in 0..count {
                        // A row that a replicate leaves out must not limit F's domain.
                        let at = if weights[i] == 0.0 { 0.0 } else { u[i] };
                        let [factor, slope] = distance.factor(at);
                        (u[i], calibrated[i], curvature[i]) =
                            (distance.integral(at), weights[i] * factor, weights[i] * slope);
                    }
                    value -= dot(weights, u);
                    normal.add_scores(h, rows.clone(), calibrated);
                    normal.add_curvature(h, rows, curvature);
                }
            },
        );
        let (reached, information) = normal.finish();
        Local { value, gradient: &targets - reached, information, tolerance: TOLERANCE * total }
    };
    let zeros = Vector::zeros(h.ncols());
    let warm = start.map(|start| maximize(start.clone(), control, local)).transpose()?.flatten();
    let solution = match warm.filter(|found| found.converged) {
        Some(solution) => Some(solution),
        None => maximize(zeros.clone(), control, local)?,
    };
    let (multipliers, iterations) =
        solution.map_or((zeros, 0), |found| (found.point, found.iterations));
    let mut factors = predict(h, 0..respondents, multipliers.as_slice());
    for (u, &weight) in factors.iter_mut().zip(weights) {
        *u = if weight == 0.0 { 1.0 } else { distance.factor(*u)[0] };
    }
    let calibrated: Vec<f64> = factors.iter().zip(weights).map(|(f, w)| f * w).collect();
    let gaps = (totals(h, &calibrated) - &targets) / total;
    Ok(Calibration { multipliers, factors, gaps, iterations })
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::testing::{covariates, uniform};

    pub const DISTANCES: [Distance; 4] = [
        Distance::Empirical,
        Distance::Linear,
        Distance::Raking,
        Distance::Logit { lower: 0.3, upper: 6.0 },
    ];

    #[test]
    fn every_distance_meets_the_totals() {
        let (h, weights) = (covariates(1, 200, 3), uniform(2, 200, 1.0, 9.0));
        for distance in DISTANCES {
            let found = calibrate(&h, 120, &weights, distance, None, &Control::default()).unwrap();
            for j in 0..3 {
                let reached: f64 =
                    (0..120).map(|i| weights[i] * found.factors[i] * h[(i, j)]).sum();
                let target: f64 = (0..200).map(|i| weights[i] * h[(i, j)]).sum();
                assert!((reached - target).abs() < 1e-7, "{distance:?}");
            }
        }
    }

    #[test]
    fn a_mean_beyond_the_respondents_needs_negative_weights() {
        let mut h = covariates(1, 200, 2);
        h.view_mut((100, 1), (100, 1)).fill(5.0);
        for distance in DISTANCES {
            let found =
                calibrate(&h, 100, &[1.0; 200], distance, None, &Control::default()).unwrap();
            assert_eq!(found.is_solved(), distance == Distance::Linear);
        }
    }
}
