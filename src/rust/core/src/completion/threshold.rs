//! Singular value thresholding, working on the matrix's shorter side.
//!
//! It takes two passes over the matrix, each a chunk of rows at a time. In the first, a [`Probe`]
//! computes cross products. Their sum gives a [`Shrinker`], which in the second turns what the
//! probe kept of each chunk into that chunk of the result.

use super::tuning::Penalty;
use crate::error::Result;
use crate::linalg::{
    arbitrary, axpy, cast, eigen_above, orthonormalizer, product, symmetric_eigen, Matrix, Operand,
    Real,
};
use nalgebra::DMatrix;
use std::ops::Add;

/// Directions followed beyond the threshold, so that a rising singular value is seen in time.
const SPARE: usize = 12;

/// The whole matrix's rows and columns.
type Shape = (usize, usize);

/// A matrix or its transpose, whichever is tall if the whole has this shape.
fn tall<T: Real>(matrix: &DMatrix<T>, (rows, columns): Shape) -> Operand<'_, T> {
    if rows < columns {
        Operand::of(matrix).t()
    } else {
        Operand::of(matrix)
    }
}

pub struct Probe<T> {
    shape: Shape,
    subspace: Option<DMatrix<T>>,
}

/// The tall matrix's cross product, times the probe's subspace if it has one.
pub struct Products<T>(pub DMatrix<T>);

impl<T: Real> Add for Products<T> {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        axpy(self.0.as_mut_slice(), T::of(1.0), other.0.as_slice());
        self
    }
}

impl<T: Real> Probe<T> {
    pub fn whole(shape: Shape) -> Self {
        Self { shape, subspace: None }
    }

    /// What the shrinker will need of a chunk, and the chunk's products.
    pub fn look(&self, chunk: DMatrix<T>) -> (DMatrix<T>, Products<T>) {
        let own = tall(&chunk, self.shape);
        let Some(subspace) = &self.subspace else {
            let cross = own.cross_product();
            return (chunk, Products(cross));
        };
        let long = product(own, Operand::of(subspace));
        let back = product(own.t(), Operand::of(&long));
        (long, Products(back))
    }
}

/// The thresholded matrix, in its tall orientation, is what the probe kept, times any `vectors`,
/// times `loadings'`.
pub struct Shrinker<T> {
    shape: Shape,
    /// Whether the probe kept the chunks themselves, and not their product with a subspace.
    whole: bool,
    vectors: Option<DMatrix<T>>,
    loadings: DMatrix<T>,
    /// The singular values that are left after thresholding.
    pub singular_values: Vec<f64>,
    /// Whether the subspace was wide enough to hold them all. If not, it is wider the next time.
    pub complete: bool,
}

impl<T: Real> Shrinker<T> {
    pub fn apply(&self, seen: &DMatrix<T>) -> DMatrix<T> {
        let seen = if self.whole { tall(seen, self.shape) } else { Operand::of(seen) };
        let rotated = self.vectors.as_ref().map(|vectors| product(seen, Operand::of(vectors)));
        let (long, short) =
            (rotated.as_ref().map_or(seen, Operand::of), Operand::of(&self.loadings));
        if self.shape.0 < self.shape.1 {
            product(short, long.t())
        } else {
            product(long, short.t())
        }
    }
}

/// Singular values in falling order, and their vectors on the shorter side.
pub struct Spectrum {
    pub values: Vec<f64>,
    pub vectors: Matrix,
}

impl Spectrum {
    fn from_eigen((squares, vectors): (Vec<f64>, Matrix)) -> Self {
        // The squares of smaller values are lost to rounding.
        let noise = 1e-15 * squares.first().unwrap_or(&0.0);
        Self {
            values: squares
                .iter()
                .map(|&square| if square > noise { square.sqrt() } else { 0.0 })
                .collect(),
            vectors,
        }
    }

    /// From the matrix's cross product.
    pub fn of(cross: &Matrix) -> Result<Self> {
        symmetric_eigen(cross).map(Self::from_eigen)
    }

    /// At least the largest value, and every value above `threshold`.
    pub fn above(cross: &Matrix, threshold: f64) -> Result<Self> {
        eigen_above(cross, threshold * threshold).map(Self::from_eigen)
    }

    /// The singular values that the penalty leaves.
    pub fn shrunk(&self, penalty: Penalty) -> Vec<f64> {
        let kept = self.values.iter().take_while(|&&value| value > penalty.threshold);
        kept.map(|value| (value - penalty.threshold) / (1.0 + penalty.shrinkage)).collect()
    }

    /// For the whole matrix whose spectrum this is.
    pub fn shrinker<T: Real>(&self, penalty: Penalty, shape: Shape) -> Shrinker<T> {
        let singular_values = self.shrunk(penalty);
        let kept = self.vectors.columns(0, singular_values.len()).into_owned();
        let mut scaled = kept.clone();
        for (j, mut vector) in scaled.column_iter_mut().enumerate() {
            vector *= singular_values[j] / self.values[j];
        }
        let (kept, scaled) = (cast(&kept), cast(&scaled));
        // At high rank, one square product beats two thin ones.
        let (vectors, loadings) = if 2 * kept.ncols() > kept.nrows() {
            (None, product(Operand::of(&scaled), Operand::of(&kept).t()))
        } else {
            (Some(kept), scaled)
        };
        Shrinker { shape, whole: true, vectors, loadings, singular_values, complete: true }
    }
}

/// Thresholds a sequence of matrices that differ little, by following their leading subspace.
#[derive(Clone)]
pub struct Tracker {
    shape: Shape,
    /// On the shorter side.
    pub subspace: Option<Matrix>,
    started: bool,
}

impl Tracker {
    pub fn new(shape: Shape) -> Self {
        Self { shape, subspace: None, started: false }
    }

    /// `known`'s leading columns, and arbitrary ones beyond them. `None` if so wide a subspace
    /// would cost more to follow than to find afresh.
    fn widened(&self, known: &Matrix, width: usize) -> Option<Matrix> {
        let (side, cells) = (known.nrows(), self.shape.0 * self.shape.1);
        let worthwhile =
            5 * width <= 3 * side && width * cells < side * (cells / 3 + 8 * side * side);
        let entry = |i, j| {
            if j < known.ncols() {
                known[(i, j)]
            } else {
                arbitrary(i, j) / (side as f64).sqrt()
            }
        };
        worthwhile.then(|| Matrix::from_fn(side, width, entry))
    }

    /// Thresholds the next matrix. `pass` applies a probe to each of its chunks, and returns the
    /// sum of the products.
    pub fn threshold<T: Real>(
        &mut self,
        penalty: Penalty,
        mut pass: impl FnMut(&Probe<T>) -> Matrix,
    ) -> Result<Shrinker<T>> {
        let (shape, side) = (self.shape, self.shape.0.min(self.shape.1));
        if !std::mem::replace(&mut self.started, true) && self.subspace.is_none() {
            self.subspace = self.widened(&Matrix::zeros(side, 0), 2 * SPARE);
        }
        let followed = self.subspace.as_ref().map(|subspace| {
            let back = pass(&Probe { shape, subspace: Some(cast(subspace)) });
            follow(subspace, &back, penalty, shape)
        });
        let (spectrum, shrinker) = match followed.transpose()?.flatten() {
            Some(followed) => followed,
            None => {
                let spectrum = Spectrum::of(&pass(&Probe::whole(shape)))?;
                let shrinker = spectrum.shrinker(penalty, shape);
                (spectrum, shrinker)
            }
        };
        let rank = shrinker.singular_values.len();
        let width = SPARE + if shrinker.complete { rank } else { 2 * rank };
        self.subspace = self.widened(&spectrum.vectors, width);
        Ok(shrinker)
    }
}

/// One step of subspace iteration. `None` if the matrix has lower rank than the subspace.
fn follow<T: Real>(
    subspace: &Matrix,
    back: &Matrix,
    penalty: Penalty,
    shape: Shape,
) -> Result<Option<(Spectrum, Shrinker<T>)>> {
    let Some(normalizer) = orthonormalizer(&product(Operand::of(subspace).t(), Operand::of(back)))
    else {
        return Ok(None);
    };
    // The matrix projected on the span of what the probe saw is `seen normalizer short'`.
    let short = product(Operand::of(back), Operand::of(&normalizer));
    let inner = Spectrum::of(&Operand::of(&short).cross_product())?;
    if inner.values.last().is_none_or(|&last| last == 0.0) {
        return Ok(None);
    }
    let mut vectors = product(Operand::of(&short), Operand::of(&inner.vectors));
    vectors.column_iter_mut().zip(&inner.values).for_each(|(mut vector, value)| vector /= *value);
    let singular_values = inner.shrunk(penalty);
    let rank = singular_values.len();
    let mut rotation =
        product(Operand::of(&normalizer), Operand::of(&inner.vectors).leading_columns(rank));
    (rotation.column_iter_mut().zip(&singular_values))
        .for_each(|(mut vector, value)| vector *= *value);
    let loadings = product(Operand::of(&vectors).leading_columns(rank), Operand::of(&rotation).t());
    let shrinker = Shrinker {
        shape,
        whole: false,
        vectors: None,
        loadings: cast(&loadings),
        singular_values,
        complete: rank < inner.values.len(),
    };
    Ok(Some((Spectrum { values: inner.values, vectors }, shrinker)))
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
            for (subspace, steps) in [(None, 1), (Some(noise(4, 60, 16)), 8)] {
                let mut tracker = Tracker { shape: (rows, columns), subspace, started: true };
                let (mut seen, mut found) = (matrix.clone(), matrix.clone());
                for _ in 0..steps {
                    let pass = |probe: &Probe<f64>| {
                        let products;
                        (seen, products) = probe.look(matrix.clone());
                        products.0
                    };
                    let shrinker = tracker.threshold(penalty, pass).unwrap();
                    assert_eq!(shrinker.singular_values.len(), 4);
                    found = shrinker.apply(&seen);
                }
                assert_close(found.as_slice(), expected.as_slice(), 1e-9);
            }
        }
    }
}
