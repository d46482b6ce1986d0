//! The log probability of each row of a location-scale model, with its derivatives in the few
//! quantities that the row depends on.

use super::flexibility::Layout;
use super::links::{Link, FAR};
use super::matrix::ModelMatrix;
use super::noise::{unshaped, Argument, Noise, INPUTS};
use super::observations::BinRange;
use super::scores::LinearPredictor;

/// A row's quantities: the latent values at the two ends of its interval, then the logarithm of its
/// spread, and the noise's two parameters.
pub const LOWER: usize = 0;
pub const UPPER: usize = 1;
pub const SPREAD: usize = 2;
pub const NOISE: usize = 3;
pub const QUANTITIES: usize = 5;

/// The rows whose arguments are held at once.
const CHUNK: usize = 64;

/// One end of an interval, between the threshold at `index` and the next.
#[derive(Clone, Copy)]
pub struct End {
    pub index: usize,
    /// How much each of the two thresholds counts. Both are 0 at an open end.
    pub shares: [f64; 2],
}

impl End {
    fn is_open(self) -> bool {
        self.shares == [0.0; 2]
    }
}

impl Layout {
    /// The ends of a range, among the bins above any lowest value that is set apart.
    #[inline(always)]
    pub fn ends(&self, range: BinRange) -> [End; 2] {
        let (apart, count) = (usize::from(self.lowest_intercept.is_some()), self.thresholds);
        let end = |bin: u8, position: f64, is_upper: bool| match usize::from(bin).checked_sub(apart)
        {
            None => End { index: 0, shares: [0.0; 2] },
            Some(0) => End { index: 0, shares: [f64::from(u8::from(is_upper)), 0.0] },
            Some(bin) if bin == count => {
                End { index: count - 2, shares: [0.0, f64::from(u8::from(!is_upper))] }
            }
            Some(bin) => End { index: bin - 1, shares: [1.0 - position, position] },
        };
        let [from, to] = range.positions();
        [end(range.first, from, false), end(range.last, to, true)]
    }
}

/// Each row's linear predictors.
pub struct Predictions {
    pub location: Vec<f64>,
    /// The inverse of the spread.
    pub shrinkage: Vec<f64>,
    /// The log odds of the lowest value, if that is set apart.
    pub lowest: Option<Vec<f64>>,
    pub noise: Option<Noise>,
}

impl Predictions {
    #[inline(always)]
    pub fn new(layout: &Layout, parameters: &[f64], matrix: &ModelMatrix) -> Self {
        let predict = |predictor: &LinearPredictor| predictor.predict(parameters, matrix);
        let mut shrinkage = vec![1.0; matrix.rows()];
        if !layout.spread.columns.is_empty() {
            shrinkage
                .iter_mut()
                .zip(predict(&layout.spread))
                .for_each(|(one, log)| *one = (-log).exp());
        }
        let with_intercept = |at: usize| {
            predict(&layout.lowest).into_iter().map(|one| one + parameters[at]).collect()
        };
        Self {
            location: predict(&layout.location),
            shrinkage,
            lowest: layout.lowest_intercept.map(with_intercept),
            noise: (!layout.noise.is_empty())
                .then(|| Noise::new(&parameters[layout.noise.clone()])),
        }
    }
}

/// For each row, the log probability of its interval given that it is above any lowest value that
/// is set apart. That is 0 for a row at the lowest value.
#[derive(Default)]
pub struct Rows {
    /// The log probability is `offset + ln(mass)`.
    pub offset: Vec<f64>,
    pub mass: Vec<f64>,
    pub score: [Vec<f64>; QUANTITIES],
    /// Minus the second derivatives, in the lower triangle, as if the link's arguments were linear
    /// in the quantities (Gauss and Newton's form). What that leaves out has a mean of 0, and could
    /// make the information indefinite.
    information: [[Vec<f64>; QUANTITIES]; QUANTITIES],
}

impl Rows {
    /// `USED` is how many of the quantities are wanted.
    #[inline(always)]
    pub fn new<const USED: usize, const INFORMATION: bool>(
        link: &dyn Link,
        layout: &Layout,
        thresholds: &[f64],
        predictions: &Predictions,
        ranges: &[BinRange],
    ) -> Self {
        let (mut rows, count) = (Self::default(), ranges.len());
        for i in 0..USED {
            rows.score[i] = vec![0.0; count];
            (0..=i).filter(|_| INFORMATION).for_each(|j| rows.information[i][j] = vec![0.0; count]);
        }
        let mut arguments = [[Argument::default(); 2]; CHUNK];
        for (first, ranges) in (0..).step_by(CHUNK).zip(ranges.chunks(CHUNK)) {
            let mut values = [[0.0; CHUNK]; 2];
            for (at, &range) in ranges.iter().enumerate() {
                let (location, shrinkage) =
                    (predictions.location[first + at], predictions.shrinkage[first + at]);
                let ends = layout.ends(range);
                for (argument, end) in arguments[at].iter_mut().zip(ends) {
                    let latent = location
                        + end.shares[0] * thresholds[end.index]
                        + end.shares[1] * thresholds[end.index + 1];
                    *argument = match predictions.noise {
                        _ if end.is_open() => Argument::default(),
                        Some(noise) => noise.argument(latent, shrinkage),
                        None => unshaped(latent, shrinkage),
                    };
                }
                let [low, high] = [arguments[at][0].value, arguments[at][1].value];
                values[0][at] = if ends[0].is_open() { high.min(0.0) - FAR } else { low };
                values[1][at] = if ends[1].is_open() { low.max(0.0) + FAR } else { high };
            }
            let found = link.intervals(&values[0][..ranges.len()], &values[1][..ranges.len()]);
            for (at, [lower, upper]) in arguments[..ranges.len()].iter().enumerate() {
                let score = [found.score[0][at], found.score[1][at]];
                let [low, high] =
                    [spread_out(lower.slopes, LOWER), spread_out(upper.slopes, UPPER)];
                let [low_low, high_high, both] =
                    [0, 1, 2].map(|which| found.information[which][at]);
                for i in 0..USED {
                    rows.score[i][first + at] = score[0] * low[i] + score[1] * high[i];
                    let pulls =
                        [low_low * low[i] + both * high[i], both * low[i] + high_high * high[i]];
                    for j in 0..if INFORMATION { i + 1 } else { 0 } {
                        rows.information[i][j][first + at] = pulls[0] * low[j] + pulls[1] * high[j];
                    }
                }
            }
            rows.offset.extend(found.offset);
            rows.mass.extend(found.mass);
        }
        rows
    }

    #[inline(always)]
    pub fn information(&self, i: usize, j: usize) -> &[f64] {
        &self.information[i.max(j)][i.min(j)]
    }
}

/// Which of an end's inputs a quantity is, if any. An end does not depend on the other end.
#[inline(always)]
fn input(end: usize, quantity: usize) -> Option<usize> {
    if quantity > UPPER {
        Some(quantity - 1)
    } else {
        (quantity == end).then_some(0)
    }
}

#[inline(always)]
fn spread_out(first: [f64; INPUTS], end: usize) -> [f64; QUANTITIES] {
    std::array::from_fn(|quantity| input(end, quantity).map_or(0.0, |at| first[at]))
}
