//! Many fixed points at once, by Anderson's acceleration. For a linear map it is as fast as GMRES.

use crate::error::{Error, Result};
use crate::linalg::{axpy, column, column_mut, dot, Cholesky, Matrix, Vector};
use crate::memory::claim;

const MOST_ROUNDS: usize = 200;
/// How many past rounds a step draws on.
const MEMORY: usize = 25;
const TOLERANCE: f64 = 1e-8;
/// A residual this short is rounding, for points on a scale of about 1.
const ROUNDING: f64 = 1e-13;

/// One column's search.
#[derive(Default)]
struct Search {
    /// The last residual and image.
    last: Option<(Vec<f64>, Vec<f64>)>,
    /// The changes of both from round to round, scaled so that the residual's has length 1.
    changes: Vec<(Vec<f64>, Vec<f64>)>,
    settled: bool,
}

fn difference(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(a, b)| a - b).collect()
}

impl Search {
    fn advance(&mut self, point: &mut [f64], image: &[f64]) {
        let residual = difference(image, point);
        point.copy_from_slice(image);
        let length = |values: &[f64]| dot(values, values).sqrt();
        self.settled = length(&residual) <= TOLERANCE * length(image) + ROUNDING;
        if self.settled {
            return;
        }
        if let Some((old_residual, old_image)) = &self.last {
            let mut change = (difference(&residual, old_residual), difference(image, old_image));
            let scale = length(&change.0).recip();
            if scale.is_finite() {
                change.0.iter_mut().chain(&mut change.1).for_each(|value| *value *= scale);
                // The newest comes first, so that it is the old ones that are found redundant.
                self.changes.insert(0, change);
                self.changes.truncate(MEMORY);
            }
        }
        let (changes, count) = (&self.changes, self.changes.len());
        let gram = Matrix::from_fn(count, count, |i, j| {
            if i >= j {
                dot(&changes[i].0, &changes[j].0)
            } else {
                0.0
            }
        });
        let side = Vector::from_fn(count, |i, _| dot(&changes[i].0, &residual));
        for (change, share) in changes.iter().zip(&Cholesky::new(&gram).solve(&side)) {
            axpy(point, -share, &change.1);
        }
        self.last = Some((residual, image.to_vec()));
    }
}

/// Solves `x = map(x)` from `start`. `map` must treat each column by itself, and is told which are
/// still `open`; what it gives for the others is not read. Also returns the columns that it could
/// not solve.
pub fn attempt(
    start: Matrix,
    map: impl Fn(&Matrix, &[bool]) -> Result<Matrix>,
) -> Result<(Matrix, Vec<usize>)> {
    let mut points = start;
    let mut searches: Vec<Search> = (0..points.ncols()).map(|_| Search::default()).collect();
    let mut open = vec![true; points.ncols()];
    for _ in 0..MOST_ROUNDS {
        if !open.contains(&true) {
            break;
        }
        claim::<f64>(points.len(), 3);
        let images = map(&points, &open)?;
        for (j, (search, open)) in searches.iter_mut().zip(&mut open).enumerate() {
            *open &= column(&images, j).iter().all(|value| value.is_finite());
            if *open {
                search.advance(column_mut(&mut points, j), column(&images, j));
                *open = !search.settled;
            }
        }
    }
    Ok((points, (0..searches.len()).filter(|&j| !searches[j].settled).collect()))
}

/// The same, where every column must be solved.
pub fn solve(start: Matrix, map: impl Fn(&Matrix, &[bool]) -> Result<Matrix>) -> Result<Matrix> {
    match attempt(start, map)? {
        (points, unsettled) if unsettled.is_empty() => Ok(points),
        _ => Err(Error::Unsettled),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn a_slow_linear_map_is_solved() {
        let basis = noise(1, 30, 30).qr().q();
        let rates = Vector::from_fn(30, |i, _| 0.99 - 0.03 * i as f64);
        let slope = &basis * Matrix::from_diagonal(&rates) * basis.transpose();
        let offset = noise(2, 30, 3);
        let solved = solve(offset.clone(), |x, _| Ok(&slope * x + &offset)).unwrap();
        let exact = (Matrix::identity(30, 30) - &slope).try_inverse().unwrap() * &offset;
        assert_close(solved.as_slice(), exact.as_slice(), 1e-5);
    }

    #[test]
    fn a_map_without_a_fixed_point_is_an_error() {
        let result = solve(Matrix::zeros(2, 1), |x, _| Ok(x.add_scalar(1.0)));
        assert_eq!(result, Err(Error::Unsettled));
    }
}
