//! The functions of a source from which a model chooses its curves and products.
//!
//! They are found again from the source whenever a stored model is read, so a change to them needs
//! a new format for saved objects.

use crate::chained::models::HEAP;
use crate::chained::problem::Shape;
use crate::linalg::{axpy, dot};

/// A source is clipped at so many standard deviations, so that no product has much leverage.
const CLIP: f64 = 3.0;
/// The knots of a curve, as proportions of the values, and those that a finer curve adds.
const KNOTS: [f64; 5] = [0.05, 0.275, 0.5, 0.725, 0.95];
const FINER_KNOTS: [f64; 6] = [0.01, 0.16, 0.39, 0.61, 0.84, 0.99];
/// A curve is flat beyond this proportion of the values, at either end.
const FLAT_BEYOND: f64 = 0.005;
/// A curve is tabulated at the ends of so many equal intervals.
const INTERVALS: usize = 256;
/// The basis is made from at most so many values.
const MOST_VALUES: usize = 4096;
/// A function adds nothing to the earlier ones if it keeps under this proportion of its variance.
const DEPENDENT: f64 = 1e-11;
/// No curve of unit variance goes beyond this, even between the values that it was made from.
const FURTHEST: f64 = 12.0;

/// A value at one end that many units hold.
#[derive(Clone, Copy)]
struct Heap {
    value: f64,
    share: f64,
}

/// The curves that a model can choose, each of which holds the one before.
#[derive(Clone, Copy)]
pub enum Detail {
    Parabola,
    Spline,
    FineSpline,
}

#[derive(Default)]
pub struct Basis {
    /// The mean of the clipped values.
    centre: f64,
    pub has_two_values: bool,
    lowest: Option<Heap>,
    highest: Option<Heap>,
    /// The first point of the curves' tables, and the inverse of the step between points.
    first: f64,
    inverse_step: f64,
    /// Uncorrelated with each other and with a straight line, and of unit variance.
    curves: Vec<Vec<f64>>,
    /// How many of those each [`Detail`] takes.
    counts: [usize; 3],
}

impl Basis {
    /// `values` are standardized, and NaN where they are missing.
    pub fn new(values: impl ExactSizeIterator<Item = f64>) -> Self {
        let stride = values.len().div_ceil(MOST_VALUES).max(1) | 1;
        let mut sorted: Vec<f64> = values.step_by(stride).filter(|one| !one.is_nan()).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let runs: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
        let heap = |run: Option<&&[f64]>| {
            let heap = run
                .map(|run| Heap { value: run[0], share: run.len() as f64 / sorted.len() as f64 });
            heap.filter(|heap| runs.len() > 2 && heap.share > HEAP)
        };
        let clipped: f64 = sorted.iter().map(|one| one.clamp(-CLIP, CLIP)).sum();
        let mut basis = Self {
            centre: clipped / sorted.len().max(1) as f64,
            has_two_values: runs.len() == 2,
            lowest: heap(runs.first()),
            highest: heap(runs.last()),
            ..Self::default()
        };
        let is_heaped = |&one: &f64| {
            [basis.lowest, basis.highest].iter().flatten().any(|heap| heap.value == one)
        };
        let between: Vec<f64> = sorted.iter().copied().filter(|one| !is_heaped(one)).collect();
        if between.first() < between.last() {
            basis.add_curves(&between, &sorted);
        }
        basis
    }

    /// The knots come from the values `between` any heaps, and the curves are made uncorrelated
    /// over `all` values.
    fn add_curves(&mut self, between: &[f64], all: &[f64]) {
        let quantile = |share: f64| between[(share * between.len() as f64) as usize];
        let (first, last) = (quantile(FLAT_BEYOND), quantile(1.0 - FLAT_BEYOND));
        if first == last {
            return;
        }
        (self.first, self.inverse_step) = (first, INTERVALS as f64 / (last - first));
        let points: Vec<f64> =
            (0..=INTERVALS).map(|at| first + at as f64 / self.inverse_step).collect();
        // Each holds its table, and then its entries at all the values.
        let mut orthonormal: Vec<Vec<f64>> = Vec::new();
        let mut add = |mut table: Vec<f64>| {
            let entries: Vec<f64> =
                all.iter().map(|&value| self.interpolate(&table, value)).collect();
            table.extend(entries);
            let mean_product = |a: &[f64], b: &[f64]| {
                dot(&a[points.len()..], &b[points.len()..]) / all.len() as f64
            };
            let before = mean_product(&table, &table);
            // A second pass removes what rounding left of the first.
            for earlier in orthonormal.iter().chain(&orthonormal) {
                let overlap = mean_product(&table, earlier);
                axpy(&mut table, -overlap, earlier);
            }
            let left = mean_product(&table, &table);
            if left > DEPENDENT * before {
                orthonormal.push(table.into_iter().map(|one| one / left.sqrt()).collect());
            }
            orthonormal.len()
        };
        add(vec![1.0; points.len()]);
        let straight = add(points.clone());
        let mut counts = [add(points.iter().map(|point| point * point).collect()); 3];
        for (count, shares) in
            counts[1..].iter_mut().zip([KNOTS.to_vec(), [&KNOTS[..], &FINER_KNOTS].concat()])
        {
            let knots = shares.into_iter().map(quantile).collect();
            natural_splines(knots, &points).into_iter().for_each(|table| *count = add(table));
        }
        counts[2] = orthonormal.len();
        self.counts = counts.map(|count| count - straight);
        let table = |all: &Vec<f64>| {
            all[..points.len()].iter().map(|one| one.clamp(-FURTHEST, FURTHEST)).collect()
        };
        self.curves = orthonormal[straight..].iter().map(table).collect();
    }

    #[inline(always)]
    fn interpolate(&self, table: &[f64], value: f64) -> f64 {
        let steps = ((value - self.first) * self.inverse_step).clamp(0.0, INTERVALS as f64);
        let step = (steps as usize).min(INTERVALS - 1);
        table[step] + (steps - step as f64) * (table[step + 1] - table[step])
    }

    /// The shapes that mark a heap.
    pub fn heaps(&self) -> impl Iterator<Item = Shape> {
        [self.lowest.map(|_| Shape::Lowest), self.highest.map(|_| Shape::Highest)]
            .into_iter()
            .flatten()
    }

    pub fn curve(&self, detail: Detail) -> impl Iterator<Item = Shape> {
        (0..self.counts[detail as usize] as u8).map(Shape::Curve)
    }

    /// NaN stays NaN.
    #[inline(always)]
    pub fn apply(&self, shape: Shape, value: f64) -> f64 {
        let indicator = |heap: Option<Heap>, sign: f64| {
            let heap = heap.expect("a chosen heap exists");
            f64::from(u8::from(sign * (value - heap.value) >= 0.0)) - heap.share + 0.0 * value
        };
        match shape {
            Shape::Unchanged => value,
            Shape::Clipped => value.clamp(-CLIP, CLIP) - self.centre,
            Shape::Lowest => indicator(self.lowest, -1.0),
            Shape::Highest => indicator(self.highest, 1.0),
            Shape::Curve(number) => self.interpolate(&self.curves[usize::from(number)], value),
        }
    }
}

/// At the `points`, the functions that a natural cubic spline adds to a straight line.
fn natural_splines(mut knots: Vec<f64>, points: &[f64]) -> Vec<Vec<f64>> {
    knots.sort_unstable_by(f64::total_cmp);
    knots.dedup();
    let [ref inner @ .., last_inner, last] = knots[..] else { return Vec::new() };
    let cubic = |knot: f64, point: f64| {
        ((point - knot).max(0.0).powi(3) - (point - last).max(0.0).powi(3)) / (last - knot)
    };
    let function =
        |&knot: &f64| points.iter().map(|&at| cubic(knot, at) - cubic(last_inner, at)).collect();
    inner.iter().map(function).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, uniform};

    #[test]
    fn curves_are_uncorrelated_and_span_a_smooth_function() {
        let values = uniform(1, 3000, -1.7, 1.7);
        let basis = Basis::new(values.iter().copied());
        let at = |shape| values.iter().map(|&one| basis.apply(shape, one)).collect::<Vec<_>>();
        let curves: Vec<Vec<f64>> = basis.curve(Detail::FineSpline).map(at).collect();
        assert_eq!([basis.curve(Detail::Spline).count(), curves.len()], [4, 10]);
        for (i, j) in (0..10).flat_map(|i| (0..10).map(move |j| (i, j))) {
            let product = dot(&curves[i], &curves[j]) / 3000.0;
            assert_close(&[product], &[f64::from(u8::from(i == j))], 1e-8);
        }
        let mut left: Vec<f64> = values.iter().map(|one| (3.0 * one).cos()).collect();
        for direction in curves.iter().chain([&vec![1.0; 3000], &at(Shape::Clipped)]) {
            let slope = dot(&left, direction) / dot(direction, direction);
            axpy(&mut left, -slope, direction);
        }
        assert!(dot(&left, &left) / 3000.0 < 1e-3);
    }

    #[test]
    fn a_heap_gets_an_indicator_and_a_few_values_no_more_curves_than_they_can_show() {
        let values: Vec<f64> = uniform(2, 1000, -1.0, 3.0).iter().map(|one| one.max(0.0)).collect();
        let basis = Basis::new(values.iter().copied());
        assert_eq!(basis.heaps().collect::<Vec<_>>(), [Shape::Lowest]);
        let step = basis.apply(Shape::Lowest, 0.0) - basis.apply(Shape::Lowest, 1e-9);
        assert_close(&[step], &[1.0], 1e-12);
        assert!(basis.apply(Shape::Lowest, f64::NAN).is_nan());
        for (distinct, curves) in [(1, 0), (2, 0), (3, 0), (5, 1), (6, 2)] {
            let basis = Basis::new((0..600).map(|unit| f64::from(unit % distinct)));
            assert_eq!(basis.curve(Detail::FineSpline).count(), curves);
        }
    }
}
