//! An analyst's model, fitted again under each replicate's weights.

use super::{Family, Glm};
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{Matrix, Vector, View};
use crate::memory::joined;
use crate::newton::maximize;
use crate::replicates::Replicates;

/// A fit that needs more steps than this from the full sample's is probably diverging.
const MOST_STEPS: usize = 8;
/// The tolerance of R's `glm()`. It can be this wide because nothing is differentiated through
/// these fits.
const TOLERANCE: f64 = 1e-8;

pub struct Replicated<'a> {
    pub x: Matrix,
    pub y: &'a [f64],
    pub family: Family,
    /// The full sample's coefficients.
    pub start: &'a [f64],
    /// Each row's place among the replicate weights, and what multiplies its weight.
    pub rows: Vec<usize>,
    pub factors: &'a [f64],
}

impl Replicated<'_> {
    /// For each replicate, a column of coefficients at which the weighted scores and its column of
    /// `shifts` add up to 0. It is NaN where none is found at once.
    pub fn solve(
        &self,
        replicates: &Replicates,
        shifts: &View,
        control: &Control,
    ) -> Result<Matrix> {
        let model = Glm { x: &self.x, y: self.y, family: self.family, tolerance: TOLERANCE };
        let width = self.start.len();
        control.plan(replicates.count());
        let columns = control.map(0..replicates.count(), |replicate| {
            let mut weights = replicates.weights(replicate, &self.rows);
            weights.iter_mut().zip(self.factors).for_each(|(weight, factor)| *weight *= factor);
            let (total, shift) =
                (weights.iter().sum(), Vector::from_column_slice(shifts.column(replicate)));
            let solution = maximize(Vector::from_column_slice(self.start), control, |point| {
                let mut local = model.local(&weights, total, point);
                local.value += shift.dot(point);
                local.gradient += &shift;
                local
            })?;
            control.tick();
            let sound = solution
                .filter(|one| one.converged && one.full_rank && one.iterations <= MOST_STEPS);
            Ok(sound.map_or(vec![f64::NAN; width], |one| one.point.data.into()))
        })?;
        Ok(Matrix::from_vec(width, columns.len(), joined(columns)))
    }
}
