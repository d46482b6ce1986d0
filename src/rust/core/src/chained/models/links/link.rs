//! What a link must provide, and the probability of an interval of its noise.

/// Stands for infinity, at the open ends of the first and last bins.
pub const FAR: f64 = 1e4;

/// The distribution G of a cumulative model's noise. It need not be symmetric, nor have mean 0.
///
/// The functions of `x` are called as far out as about plus and minus [`FAR`]. There a logarithm
/// may be minus infinity, and a slope infinite, but none may be NaN.
pub trait Link: Sync {
    /// What R calls it. Saved objects hold this name.
    fn name(&self) -> &'static str;

    /// `G(x)`, accurate in the lower tail.
    fn distribution(&self, x: f64) -> f64;

    /// `ln(1 - G(x))`, accurate in the upper tail.
    fn log_survival(&self, x: f64) -> f64;

    /// `ln G'(x)`.
    fn log_density(&self, x: f64) -> f64;

    /// The derivative of the log density.
    fn log_density_slope(&self, x: f64) -> f64;

    /// The inverse of G.
    fn quantile(&self, probability: f64) -> f64;

    /// The standard deviation of the noise, over the standard logistic's, which is `pi / sqrt(3)`.
    fn relative_scale(&self) -> f64;

    /// The log probability of each interval, with its derivatives. Most of a fit's time is spent
    /// here, so a link may replace this with a version that vectorizes.
    fn intervals(&self, lower: &[f64], upper: &[f64]) -> Intervals {
        Intervals::of(lower, upper, |low, high| interval(self, low, high))
    }
}

/// One row for [`Intervals::of`], from a link's distribution and density alone: the offset, the
/// mass, two scores and three entries of the information.
pub(super) fn interval(link: &(impl Link + ?Sized), low: f64, high: f64) -> [f64; 7] {
    // The probability is a difference of two tails. Those on the interval's own side cancel least.
    let below = link.distribution(low);
    let (larger, smaller) = if below < 0.5 {
        (link.distribution(high).ln(), below.ln())
    } else {
        (link.log_survival(low), link.log_survival(high))
    };
    let mass = -(smaller - larger).exp_m1();
    let at_end = |end: f64| {
        let ratio = (link.log_density(end) - larger).exp() / mass;
        (ratio, if ratio > 0.0 { ratio * link.log_density_slope(end) } else { 0.0 })
    };
    let ((low_ratio, low_slope), (high_ratio, high_slope)) = (at_end(low), at_end(high));
    [
        larger,
        mass,
        -low_ratio,
        high_ratio,
        low_ratio * low_ratio + low_slope,
        high_ratio * high_ratio - high_slope,
        -low_ratio * high_ratio,
    ]
}

/// For each row, the log probability that the noise lies between two ends, and its derivatives.
pub struct Intervals {
    /// The log probability is `offset + ln(mass)`. Several masses can then share one logarithm.
    pub offset: Vec<f64>,
    pub mass: Vec<f64>,
    /// Its derivatives in the lower end, and in the upper.
    pub score: [Vec<f64>; 2],
    /// Minus its second derivatives: in the lower end, in the upper, and in both.
    pub information: [Vec<f64>; 3],
}

/// The rows that are computed at once.
const CHUNK: usize = 64;

impl Intervals {
    /// `row(low, high)` gives an interval's seven numbers, in the order of the fields.
    #[inline(always)]
    pub fn of(lower: &[f64], upper: &[f64], row: impl Fn(f64, f64) -> [f64; 7]) -> Self {
        let mut columns: [Vec<f64>; 7] = std::array::from_fn(|_| Vec::with_capacity(lower.len()));
        // Local arrays cannot overlap, which the compiler must know to vectorize.
        let mut chunk = [[0.0; CHUNK]; 7];
        for (lower, upper) in lower.chunks(CHUNK).zip(upper.chunks(CHUNK)) {
            let (mut lows, mut highs) = ([0.0; CHUNK], [1.0; CHUNK]);
            lows[..lower.len()].copy_from_slice(lower);
            highs[..lower.len()].copy_from_slice(upper);
            for i in 0..CHUNK {
                for (out, value) in chunk.iter_mut().zip(row(lows[i], highs[i])) {
                    out[i] = value;
                }
            }
            for (column, values) in columns.iter_mut().zip(&chunk) {
                column.extend_from_slice(&values[..lower.len()]);
            }
        }
        let [offset, mass, low, high, low_low, high_high, both] = columns;
        Self { offset, mass, score: [low, high], information: [low_low, high_high, both] }
    }
}
