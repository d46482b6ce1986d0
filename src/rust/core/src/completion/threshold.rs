//! Singular value thresholding, working on the matrix's shorter side.

use super::tuning::Penalty;
use crate::error::Result;
use crate::linalg::{multiply, orthonormalizer, product, symmetric_eigen, Matrix, Operand};

/// Directions followed beyond the threshold, so that a rising singular value is seen in time.
const SPARE: usize = 12;

/// Singular values in falling order, and their vectors on the shorter side.
pub struct Spectrum {
    pub values: Vec<f64>,
    pub vectors: Matrix,
}

fn is_wide(matrix: &Matrix) -> bool {
    matrix.nrows() < matrix.ncols()
}

/// The matrix or its transpose, whichever is tall.
fn tall(matrix: &Matrix) -> Operand<'_> {
    if is_wide(matrix) {
        Operand::of(matrix).t()
    } else {
        Operand::of(matrix)
    }
}

/// Overwrites the tall form of `matrix` with `long short'`.
fn assign(matrix: &mut Matrix, long: Operand, short: Operand) {
    let (left, right) = if is_wide(matrix) { (short, long) } else { (long, short) };
    multiply(matrix, false, 1.0, left, right.t());
}

impl Spectrum {
    fn from_gram(gram: &Matrix) -> Result<Self> {
        let (squares, vectors) = symmetric_eigen(gram)?;
        // The squares of smaller values are lost to rounding.
        let noise = 1e-15 * squares.first().unwrap_or(&0.0);
        Ok(Self {
            values: squares
                .iter()
                .map(|&square| if square > noise { square.sqrt() } else { 0.0 })
                .collect(),
            vectors,
        })
    }

    pub fn of(matrix: &Matrix) -> Result<Self> {
        Self::from_gram(&tall(matrix).cross_product())
    }

    /// The singular values that the penalty leaves.
    pub fn shrunk(&self, penalty: Penalty) -> Vec<f64> {
        let kept = self.values.iter().take_while(|&&value| value > penalty.threshold);
        kept.map(|value| (value - penalty.threshold) / (1.0 + penalty.shrinkage)).collect()
    }

    /// The leading vectors, each times what the penalty leaves of its singular value.
    fn scaled_vectors(&self, penalty: Penalty) -> Matrix {
        let shrunk = self.shrunk(penalty);
        Matrix::from_fn(self.vectors.nrows(), shrunk.len(), |i, j| {
            self.vectors[(i, j)] * shrunk[j] / self.values[j]
        })
    }

    /// Thresholds the matrix whose spectrum this is.
    pub fn threshold(&self, matrix: &mut Matrix, penalty: Penalty) {
        let scaled = self.scaled_vectors(penalty);
        let long =
            product(tall(matrix), Operand::of(&self.vectors).leading_columns(scaled.ncols()));
        assign(matrix, Operand::of(&long), Operand::of(&scaled));
    }
}

/// Thresholds a sequence of matrices that differ little, by following their leading subspace.
#[derive(Default)]
pub struct Tracker {
    /// On the shorter side.
    pub subspace: Option<Matrix>,
}

impl Tracker {
    /// Thresholds in place, and returns the singular values that are left.
    pub fn threshold(&mut self, matrix: &mut Matrix, penalty: Penalty) -> Result<Vec<f64>> {
        if penalty.threshold.is_infinite() {
            matrix.fill(0.0);
            return Ok(Vec::new());
        }
        let spectrum = match self.follow(matrix, penalty)? {
            Some(spectrum) => spectrum,
            None => {
                let spectrum = Spectrum::of(matrix)?;
                spectrum.threshold(matrix, penalty);
                spectrum
            }
        };
        let shrunk = spectrum.shrunk(penalty);
        let (side, width) = (spectrum.vectors.nrows(), shrunk.len() + SPARE);
        // A wide subspace costs more to follow than to find afresh.
        let worthwhile = 5 * width <= 3 * side
            && width * matrix.len() < side * (matrix.len() / 3 + 8 * side * side);
        self.subspace = worthwhile.then(|| {
            let known = spectrum.values.len();
            // Where the rank has grown, arbitrary directions refill the spares.
            let filler = |i: usize, j: usize| ((i * 7919 + j * 104_729) as f64).powi(2).sin();
            Matrix::from_fn(side, width, |i, j| {
                if j < known {
                    spectrum.vectors[(i, j)]
                } else {
                    filler(i, j) / (side as f64).sqrt()
                }
            })
        });
        Ok(shrunk)
    }

    /// One step of subspace iteration. `None` if the subspace may miss a value above the threshold.
    fn follow(&self, matrix: &mut Matrix, penalty: Penalty) -> Result<Option<Spectrum>> {
        let Some(subspace) = &self.subspace else { return Ok(None) };
        let long = product(tall(matrix), Operand::of(subspace));
        let back = product(tall(matrix).t(), Operand::of(&long));
        let Some(normalizer) =
            orthonormalizer(&product(Operand::of(subspace).t(), Operand::of(&back)))
        else {
            return Ok(None);
        };
        // The matrix projected on the span of `long` is `long normalizer short'`.
        let short = product(Operand::of(&back), Operand::of(&normalizer));
        let inner = Spectrum::from_gram(&Operand::of(&short).cross_product())?;
        if inner.values.last().is_none_or(|&last| last > penalty.threshold || last == 0.0) {
            return Ok(None);
        }
        let mut vectors = product(Operand::of(&short), Operand::of(&inner.vectors));
        vectors
            .column_iter_mut()
            .zip(&inner.values)
            .for_each(|(mut vector, value)| vector /= *value);
        let shrunk = inner.shrunk(penalty);
        let mut rotation = product(
            Operand::of(&normalizer),
            Operand::of(&inner.vectors).leading_columns(shrunk.len()),
        );
        rotation.column_iter_mut().zip(&shrunk).for_each(|(mut vector, value)| vector *= *value);
        let loadings = product(
            Operand::of(&vectors).leading_columns(shrunk.len()),
            Operand::of(&rotation).t(),
        );
        assign(matrix, Operand::of(&long), Operand::of(&loadings));
        Ok(Some(Spectrum { values: inner.values, vectors }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, noise};

    #[test]
    fn thresholding_equals_a_full_svd_whether_fresh_or_followed() {
        let penalty = Penalty { ridge: 0.0, threshold: 3.0, shrinkage: 0.25 };
        for (rows, columns) in [(90, 60), (60, 90)] {
            let matrix = noise(1, rows, 4) * noise(2, 4, columns) + noise(3, rows, columns) * 0.1;
            let mut svd = matrix.clone().svd(true, true);
            svd.singular_values.apply(|value| *value = (*value - 3.0).max(0.0) / 1.25);
            let expected = svd.recompose().unwrap();
            for subspace in [None, Some(noise(4, 60, 16))] {
                let (mut tracker, mut found) = (Tracker { subspace }, matrix.clone());
                for _ in 0..8 {
                    found.copy_from(&matrix);
                    assert_eq!(tracker.threshold(&mut found, penalty).unwrap().len(), 4);
                }
                assert_close(found.as_slice(), expected.as_slice(), 1e-9);
            }
        }
    }
}
