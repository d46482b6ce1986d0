//! The adjoint as a product of two thin matrices. A total depends on the weights only through the
//! model's few parameters, so one adjoint for each parameter serves any number of totals.

use super::{Fit, FittedClass, Method};
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{arbitrary, column, column_mut, dot, zeros, Basis, Matrix, Vector};
use crate::memory::claim;

/// A parameter is nudged until the values move by this proportion of their size.
const NUDGE: f64 = 1e-6;
/// The factors must give the adjoint of arbitrary slopes this closely.
const TOLERANCE: f64 = 1e-5;

/// Within each class, the adjoint of `slopes` is `adjoints` times `directions' slopes`.
pub struct Factors {
    pub directions: Matrix,
    pub adjoints: Matrix,
}

fn length(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

impl FittedClass {
    /// How the values from row `first` on move with a parameter, up to a factor.
    fn tangent(&self, parameter: usize, first: usize, size: f64) -> Vec<f64> {
        let full = &self.model.parameters().values;
        let values_at = |step: f64| {
            let mut parameters = full.clone();
            parameters[parameter] += step;
            self.model.values(&self.class, &parameters, first)
        };
        let mut step = NUDGE * if full[parameter] == 0.0 { 1.0 } else { full[parameter].abs() };
        let mut change = Vec::new();
        for _ in 0..4 {
            change = values_at(step).iter().zip(values_at(-step)).map(|(a, b)| a - b).collect();
            let shortfall = NUDGE * size / length(&change);
            if (0.1..=10.0).contains(&shortfall) {
                break;
            }
            step *= shortfall.min(1e6);
        }
        change
    }

    /// With a row for each of the class's. `None` where the values are not smooth enough.
    fn factors(&self, first: usize, control: &Control) -> Result<Option<Factors>> {
        let (parameters, rows) = (&self.model.parameters().values, self.class.rows.len());
        let size = length(&self.model.values(&self.class, parameters, first));
        let tangents = (0..parameters.len()).flat_map(|one| self.tangent(one, first, size));
        claim::<f64>(rows - first, parameters.len());
        let tangents = Matrix::from_iterator(rows - first, parameters.len(), tangents);
        let basis = Basis::new(tangents, &vec![1.0; rows - first], control)?.columns;
        let directions = basis.insert_rows(0, first, 0.0) / ((rows - first) as f64).sqrt();
        let adjoint = |slopes: &[f64]| -> Result<Vec<f64>> {
            control.check()?;
            Ok(self.model.adjoint(&self.class, slopes, false)?.weights)
        };
        let mut adjoints = directions.clone();
        for j in 0..directions.ncols() {
            column_mut(&mut adjoints, j).copy_from_slice(&adjoint(column(&directions, j))?);
        }
        let trial = Vector::from_fn(rows, |row, _| arbitrary(row, 0) * f64::from(row >= first));
        let exact = Vector::from_vec(adjoint(trial.as_slice())?);
        let error = (&adjoints * directions.tr_mul(&trial) - &exact).norm();
        Ok((error <= TOLERANCE * exact.norm()).then_some(Factors { directions, adjoints }))
    }
}

impl Fit<'_> {
    /// For slopes on the recipients, and under predictive mean matching on the donors too.
    pub fn factors(&self, control: &Control) -> Result<Option<Factors>> {
        let has_donors = matches!(self.problem.method, Method::PredictiveMean { .. });
        let pieces = control.map(&self.classes, |fitted| {
            fitted.factors(if has_donors { 0 } else { fitted.class.y.len() }, control)
        })?;
        let Some(pieces) = pieces.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };
        let width = pieces.iter().map(|piece| piece.adjoints.ncols()).fold(1, usize::max);
        let joined = |part: fn(&Factors) -> &Matrix| {
            let mut whole = zeros(self.problem.y.len(), width);
            for (fitted, own) in self.classes.iter().zip(pieces.iter().map(part)) {
                for j in 0..own.ncols() {
                    let rows = fitted.class.rows.iter().zip(column(own, j));
                    rows.for_each(|(&row, &value)| whole[(row, j)] = value);
                }
            }
            whole
        };
        let (directions, adjoints) = (joined(|one| &one.directions), joined(|one| &one.adjoints));
        Ok(Some(Factors { directions, adjoints }))
    }
}
