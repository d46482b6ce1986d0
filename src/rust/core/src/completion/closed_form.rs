//! The paper's estimator: a ridge regression, a projection and one thresholding (its eq. 9).

use super::cells::Hidden;
use super::propensity::Propensities;
use super::scaled::Scaled;
use super::threshold::Spectrum;
use super::tuning::Penalty;
use super::{Convergence, Problem, Solver, WarmStart};
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{column_mut, multiply, product, Matrix, Operand};

pub(super) fn inflate(problem: &Problem, scaled: &Scaled, propensities: &Propensities) -> Matrix {
    let mut inflated = scaled.y.clone();
    for (index, item) in problem.items.iter().enumerate() {
        let (p, _) = propensities.of(index);
        for j in item.columns.clone() {
            column_mut(&mut inflated, j).iter_mut().zip(&p).for_each(|(value, p)| *value /= p);
        }
    }
    inflated
}

pub struct ClosedForm<'a> {
    scaled: &'a Scaled,
    inflated: &'a Matrix,
    hidden: &'a Hidden,
    kept: f64,
    /// `x'` times the visible cells.
    moments: Matrix,
    spectrum: Option<Spectrum>,
    penalty: Penalty,
    /// The hidden cells of the low-rank part, before shrinkage, and the threshold that gave them.
    low_rank: Option<(f64, Vec<f64>)>,
}

impl<'a> ClosedForm<'a> {
    pub fn new(scaled: &'a Scaled, inflated: &'a Matrix, hidden: &'a Hidden, kept: f64) -> Self {
        let moments = Matrix::zeros(0, 0);
        let mut solver = Self {
            scaled,
            inflated,
            hidden,
            kept,
            moments,
            spectrum: None,
            penalty: Penalty::default(),
            low_rank: None,
        };
        solver.moments = product(Operand::of(&scaled.x).t(), Operand::of(&solver.visible()));
        solver
    }

    fn visible(&self) -> Matrix {
        let mut visible = self.inflated * self.kept.recip();
        self.hidden.clear(&mut visible);
        visible
    }

    /// What the covariates leave unexplained, and its spectrum.
    fn unexplained(&mut self) -> Result<(Matrix, &Spectrum)> {
        let (mut rest, span) = (self.visible(), Operand::of(&self.scaled.span));
        let explained = product(span.t(), Operand::of(&rest));
        multiply(&mut rest, true, -1.0, span, Operand::of(&explained));
        let spectrum = match self.spectrum.take() {
            Some(spectrum) => spectrum,
            None => Spectrum::of(&rest)?,
        };
        Ok((rest, self.spectrum.insert(spectrum)))
    }

    fn add_regression(&self, matrix: &mut Matrix) {
        let x = Operand::of(&self.scaled.x);
        let factor = self.scaled.ridge_factor(&x.cross_product(), self.penalty.ridge);
        let mut coefficients = self.moments.clone();
        (0..coefficients.ncols())
            .for_each(|j| factor.solve_in_place(column_mut(&mut coefficients, j)));
        multiply(matrix, true, 1.0, x, Operand::of(&coefficients));
    }
}

impl Solver for ClosedForm<'_> {
    fn solve(&mut self, penalty: Penalty, _: f64, _: &Control) -> Result<Convergence> {
        self.penalty = penalty;
        // Only a fold is asked for its hidden cells, and many of its trials share a threshold.
        let stale = self.low_rank.as_ref().is_none_or(|known| known.0 != penalty.threshold);
        if self.kept < 1.0 && stale {
            let mut cells = vec![0.0; self.hidden.count()];
            if penalty.threshold.is_finite() {
                let (mut rest, spectrum) = self.unexplained()?;
                spectrum.threshold(&mut rest, Penalty { shrinkage: 0.0, ..penalty });
                self.hidden.gather(&rest, &mut cells);
            }
            self.low_rank = Some((penalty.threshold, cells));
        } else if self.spectrum.is_none() && self.kept == 1.0 {
            self.unexplained()?;
        }
        let singular_values =
            self.spectrum.as_ref().map_or(Vec::new(), |spectrum| spectrum.shrunk(penalty));
        Ok(Convergence { iterations: 1, gap: 0.0, converged: true, singular_values })
    }

    fn hidden_predictions(&self) -> Vec<f64> {
        let mut regression = Matrix::zeros(self.inflated.nrows(), self.inflated.ncols());
        self.add_regression(&mut regression);
        let mut cells = vec![0.0; self.hidden.count()];
        self.hidden.gather(&regression, &mut cells);
        if let Some((_, low_rank)) = &self.low_rank {
            crate::linalg::axpy(&mut cells, (1.0 + self.penalty.shrinkage).recip(), low_rank);
        }
        cells
    }

    fn predictions(&mut self) -> Result<Matrix> {
        let penalty = self.penalty;
        let (mut predictions, spectrum) = self.unexplained()?;
        spectrum.threshold(&mut predictions, penalty);
        self.add_regression(&mut predictions);
        Ok(predictions)
    }

    fn top_singular_value(&mut self) -> Result<f64> {
        Ok(self.unexplained()?.1.values[0])
    }

    fn warm_start(&self) -> WarmStart {
        WarmStart::default()
    }
}
