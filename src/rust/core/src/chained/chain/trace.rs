//! How an item's draws and models move from sweep to sweep.

use crate::chained::data::File;
use crate::chained::fitting::Fit;

/// Drift is the average move over this many sweeps. One move alone is mostly noise.
const WINDOW: usize = 4;

fn window<T>(values: &[T]) -> &[T] {
    &values[values.len().saturating_sub(WINDOW + 1)..]
}

fn moves<T>(values: &[T]) -> f64 {
    (window(values).len() - 1).max(1) as f64
}

/// The weighted mean of an item's draws, at the start and after each sweep.
#[derive(Default)]
pub struct Trace {
    pub means: Vec<f64>,
    /// The Monte Carlo variance of each.
    variances: Vec<f64>,
}

impl Trace {
    pub fn record(&mut self, file: &File, item: usize) {
        let (own, copies) = (&file.problem.items[item], file.problem.copies);
        let first_code = || own.values.iter().copied().fold(f64::INFINITY, f64::min);
        let first_code = own.nominal.then(first_code);
        let (mut total, mut sum, mut squares, mut values) = (0.0, 0.0, 0.0, Vec::new());
        for (slot, &unit) in file.recipients(item).iter().enumerate() {
            let drawn = (0..copies).map(|copy| file.value(item, slot * copies + copy));
            values.clear();
            values.extend(
                drawn.filter(|value| !value.is_nan()).map(|value| {
                    first_code.map_or(value, |code| f64::from(u8::from(value == code)))
                }),
            );
            let (weight, own_sum) = (file.weights[unit], values.iter().sum::<f64>());
            let mean = own_sum / values.len() as f64;
            total += weight * values.len() as f64;
            sum += weight * own_sum;
            squares += values.iter().map(|one| (weight * (one - mean)).powi(2)).sum::<f64>();
        }
        let total = total.max(f64::MIN_POSITIVE);
        self.means.push(sum / total);
        self.variances.push(squares / total / total * copies as f64 / (copies - 1) as f64);
    }

    /// How far the mean moves in a sweep, in Monte Carlo errors.
    pub fn drift(&self) -> f64 {
        let (means, variances) = (window(&self.means), window(&self.variances));
        let error = (variances.iter().sum::<f64>() / variances.len() as f64).sqrt();
        let moved = (means[means.len() - 1] - means[0]).abs();
        if error > 1e-12 * means[0].abs() {
            moved / error / moves(means)
        } else {
            0.0
        }
    }
}

/// The largest such drift among a model's slopes, from its `parameters` after each sweep. An
/// association can still be growing while no mean moves.
pub fn slope_drift(fit: &Fit, parameters: &[Vec<f64>], copies: usize) -> f64 {
    // A slope's Monte Carlo error is at most its standard error over the square root of the number
    // of copies. Twice that allows for there being many slopes, and for heavy units.
    let now = &fit.model.parameters;
    // A model that has grown since cannot be compared with what it was.
    let parameters = &parameters[parameters.partition_point(|own| own.len() < now.len())..];
    let before = &window(parameters)[0];
    let slope =
        |j: usize| (now[j] - before[j]).abs() / (2.0 * (fit.variances[j] / copies as f64).sqrt());
    fit.model.slopes().map(slope).fold(0.0, f64::max) / moves(parameters)
}
