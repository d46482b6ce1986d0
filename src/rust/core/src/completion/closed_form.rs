//! The paper's estimator: a ridge regression, a projection and one thresholding (its eq. 9).

use super::cells::Hidden;
use super::propensity::Propensities;
use super::scaled::Scaled;
use super::threshold::{Probe, Spectrum};
use super::tuning::Penalty;
use super::{Convergence, Solver, Source, Tolerance, WarmStart};
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{axpy, column_mut, multiply, product, zeros, Cholesky, Matrix, Operand};
use std::borrow::Cow;

/// The scaled items over their response probabilities.
pub struct Inflated<'a> {
    scaled: &'a Scaled<'a>,
    values: Matrix,
}

impl<'a> Inflated<'a> {
    pub fn new(scaled: &'a Scaled<'a>, propensities: &Propensities) -> Self {
        let (rows, columns) = scaled.shape();
        let mut values = zeros(rows, columns);
        for (index, item) in scaled.prepared.problem.items.iter().enumerate() {
            let (p, _) = propensities.of(index);
            for j in item.columns.clone() {
                let own = column_mut(&mut values, j);
                scaled.write(j, 0..rows, own);
                own.iter_mut().zip(&p).for_each(|(value, p)| *value /= p);
            }
        }
        Self { scaled, values }
    }

    fn visible(&self, held: &Hidden, share_seen: f64) -> Cow<'_, Matrix> {
        if share_seen == 1.0 {
            return Cow::Borrowed(&self.values);
        }
        let mut visible = &self.values * share_seen.recip();
        held.clear(&mut visible);
        Cow::Owned(visible)
    }
}

impl Source for Inflated<'_> {
    fn solver<'s>(&'s self, held: &'s Hidden, share_seen: f64) -> Box<dyn Solver + 's> {
        let (scaled, visible) = (self.scaled, self.visible(held, share_seen));
        let mut answers = Vec::with_capacity(held.count());
        let mut own = vec![0.0; scaled.shape().0];
        for j in (0..held.columns()).filter(|&j| !held.span(j).is_empty()) {
            scaled.write(j, 0..own.len(), &mut own);
            answers.extend(held.rows(j).map(|row| own[row]));
        }
        Box::new(ClosedForm {
            source: self,
            held,
            answers,
            share_seen,
            explained: product(Operand::of(&scaled.span).t(), Operand::of(&visible)),
            spectrum: None,
            penalty: Penalty::default(),
            kept_penalty: Penalty::default(),
            low_rank: (f64::INFINITY, Vec::new()),
        })
    }
}

struct ClosedForm<'a> {
    source: &'a Inflated<'a>,
    held: &'a Hidden,
    /// The scaled items in the cells that are held out.
    answers: Vec<f64>,
    share_seen: f64,
    /// The covariates' span times the visible cells.
    explained: Matrix,
    spectrum: Option<Spectrum>,
    penalty: Penalty,
    kept_penalty: Penalty,
    /// The held-out cells of the low-rank part, before shrinkage, and the threshold that gave them.
    low_rank: (f64, Vec<f64>),
}

impl ClosedForm<'_> {
    /// What the covariates leave unexplained, and its spectrum.
    fn unexplained(&mut self) -> Result<(Matrix, &Spectrum)> {
        let mut rest = self.source.visible(self.held, self.share_seen).into_owned();
        let span = Operand::of(&self.source.scaled.span);
        multiply(&mut rest, true, -1.0, span, Operand::of(&self.explained));
        if let Some(spectrum) = self.spectrum.take() {
            return Ok((rest, self.spectrum.insert(spectrum)));
        }
        let (rest, cross) = Probe::whole(rest.shape()).look(rest);
        // Only a fold tries other thresholds.
        let spectrum = if self.share_seen == 1.0 {
            Spectrum::above(&cross.0, self.penalty.threshold)?
        } else {
            Spectrum::of(&cross.0)?
        };
        Ok((rest, self.spectrum.insert(spectrum)))
    }

    fn low_rank(&mut self, penalty: Penalty) -> Result<Matrix> {
        let (rest, spectrum) = self.unexplained()?;
        Ok(spectrum.shrinker(penalty, rest.shape()).apply(&rest))
    }

    fn coefficients(&self) -> Matrix {
        let (scaled, x) = (self.source.scaled, Operand::of(&self.source.scaled.x));
        let mut gram = x.cross_product();
        (scaled.unpenalized..gram.nrows()).for_each(|j| gram[(j, j)] += self.penalty.ridge);
        let solved = Cholesky::new(&gram).inverse() * product(x.t(), Operand::of(&scaled.span));
        product(Operand::of(&solved), Operand::of(&self.explained))
    }
}

impl Solver for ClosedForm<'_> {
    fn solve(&mut self, penalty: Penalty, _: Tolerance, _: &Control) -> Result<Convergence> {
        self.penalty = penalty;
        Ok(Convergence { iterations: 1, gap: 0.0, converged: true })
    }

    fn singular_values(&self) -> Vec<f64> {
        self.spectrum.as_ref().map_or(Vec::new(), |spectrum| spectrum.shrunk(self.penalty))
    }

    fn held_out_errors(&mut self) -> Result<Vec<f64>> {
        let (held, penalty) = (self.held, self.penalty);
        // Many trials share a threshold.
        if penalty.threshold.is_finite() && self.low_rank.0 != penalty.threshold {
            let low_rank = self.low_rank(Penalty { shrinkage: 0.0, ..penalty })?;
            self.low_rank = (penalty.threshold, held.values(&low_rank));
        }
        let regression =
            product(Operand::of(&self.source.scaled.x), Operand::of(&self.coefficients()));
        let mut errors = self.answers.clone();
        axpy(&mut errors, -1.0, &held.values(&regression));
        if penalty.threshold.is_finite() {
            axpy(&mut errors, -(1.0 + penalty.shrinkage).recip(), &self.low_rank.1);
        }
        Ok(errors)
    }

    fn predictions(&mut self) -> Result<Matrix> {
        let (mut predictions, x) = (self.low_rank(self.penalty)?, &self.source.scaled.x);
        multiply(&mut predictions, true, 1.0, Operand::of(x), Operand::of(&self.coefficients()));
        Ok(predictions)
    }

    fn top_singular_value(&mut self) -> Result<f64> {
        Ok(self.unexplained()?.1.values[0])
    }

    fn settle(&mut self, keep: bool) {
        if keep {
            self.kept_penalty = self.penalty;
        }
        self.penalty = self.kept_penalty;
    }

    fn warm_start(&self) -> WarmStart {
        WarmStart::default()
    }

    fn start_from(&mut self, _: &WarmStart) {}
}
