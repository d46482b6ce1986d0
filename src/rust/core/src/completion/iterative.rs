//! The default solver: the paper's model and penalties, with the loss over observed cells only.
//!
//! It is accelerated proximal gradient descent on the low-rank part B, with each item's
//! coefficients solved exactly given B. A step reads only B's hidden cells and the coefficients,
//! so those are the whole state.

use super::cells::Hidden;
use super::chunks::Chunked;
use super::part::{Part, Reading};
use super::threshold::{Probe, Shrinker, Spectrum, Tracker};
use super::tuning::Penalty;
use super::{Convergence, Solver, Source, Tolerance, WarmStart};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::linalg::{
    cast, column, column_mut, dot, product, sum_over, zeros, Matrix, Operand, Real, Systems,
};
use crate::memory::claim;
use nalgebra::DMatrix;

const MOST_ITERATIONS: usize = 2000;

struct Iterative<'a, T> {
    source: &'a Chunked<'a, T>,
    parts: Vec<Part<'a, T>>,
    /// For each column: `x' x` over its visible rows, and that with the ridge, factored.
    grams: Systems,
    factors: Option<Systems>,
    /// The products of the covariates' basis with the visible cells.
    moments: Matrix,
    /// The size of the visible cells, which changes are measured against.
    norm: f64,
    penalty: Penalty,
    coefficients: Matrix,
    /// Whether nothing is known of the solution yet.
    cold: bool,
    tracker: Tracker,
    /// The last solution that was kept, to go back to. Each part keeps its own cells.
    kept: (Matrix, Tracker),
    singular_values: Vec<f64>,
}

impl<T: Real> Source for Chunked<'_, T> {
    fn solver<'s>(&'s self, held: &'s Hidden, _: f64) -> Box<dyn Solver + 's> {
        let (missing, shape) = (&self.scaled.prepared.missing, self.scaled.shape());
        let mut parts: Vec<_> =
            self.chunks.iter().map(|chunk| Part::new(chunk, missing, held)).collect();
        let visible = sum_over(&mut parts, &|part| part.visible());
        let coefficients = zeros(self.scaled.x.ncols(), shape.1);
        Box::new(Iterative {
            source: self,
            parts,
            grams: Systems::new(self.visible_grams(held)),
            factors: None,
            moments: visible.moments,
            norm: visible.squares.sqrt(),
            penalty: Penalty::default(),
            kept: (coefficients.clone(), Tracker::new(shape)),
            coefficients,
            cold: true,
            tracker: Tracker::new(shape),
            singular_values: Vec::new(),
        })
    }
}

impl<T: Real> Iterative<'_, T> {
    fn in_span(&self, coefficients: &Matrix) -> Matrix {
        product(Operand::of(&self.source.to_span), Operand::of(coefficients))
    }

    /// The regression on what B leaves of the visible cells, given B's own `moments`.
    fn regress(&self, moments: &Matrix) -> Matrix {
        let mut sides = product(Operand::of(&self.source.to_span).t(), Operand::of(moments));
        self.factors.as_ref().expect("a ridge is set").solve_in_place(&mut sides);
        sides
    }

    /// Thresholds B plus a gradient step, after adding `momentum` times the last move.
    fn threshold(&mut self, fitted: &DMatrix<T>, momentum: f64) -> Result<Shrinker<T>> {
        let parts = &mut self.parts;
        self.tracker.threshold(self.penalty, |probe| {
            cast(&sum_over(parts, &|part| part.look(probe, fitted, T::of(momentum))).0)
        })
    }

    /// A warm start is kept free of the weights, so that a replicate can put its own in.
    fn reweighed(&self, mut subspace: Matrix, factor: fn(f64) -> f64) -> Matrix {
        let (scaled, (rows, columns)) = (self.source.scaled, self.source.scaled.shape());
        if rows < columns {
            for (mut row, root) in subspace.row_iter_mut().zip(&scaled.root_weights) {
                row *= factor(*root);
            }
        }
        subspace
    }
}

impl<T: Real> Solver for Iterative<'_, T> {
    fn solve(
        &mut self,
        penalty: Penalty,
        tolerance: Tolerance,
        control: &Control,
    ) -> Result<Convergence> {
        if self.factors.is_none() || penalty.ridge != self.penalty.ridge {
            self.factors = Some(self.grams.factored(penalty.ridge, self.source.scaled.unpenalized));
        }
        self.penalty = penalty;
        if std::mem::take(&mut self.cold) || penalty.threshold.is_infinite() {
            self.parts.iter_mut().for_each(Part::clear);
            self.coefficients = self.regress(&self.moments);
        }
        let mut convergence =
            Convergence { converged: penalty.threshold.is_infinite(), ..Convergence::default() };
        // The coefficients are kept on the orthonormal basis, where a change in them is as large as
        // the change in the predictions.
        let mut fitted = self.in_span(&self.coefficients);
        let mut ahead = fitted.clone();
        let (mut run, mut bound) = (0.0, tolerance.of_data);
        while !convergence.converged && convergence.iterations < MOST_ITERATIONS {
            control.check()?;
            let momentum = run / (run + 3.0);
            let shrinker = self.threshold(&cast(&ahead), momentum)?;
            let Reading { moments, squares, agreement } =
                sum_over(&mut self.parts, &|part| part.step(&shrinker, T::of(momentum)));
            self.coefficients = self.regress(&(&self.moments - moments));
            let next = self.in_span(&self.coefficients);
            let (step, moved) = (&next - ahead, &next - fitted);
            let squares = squares + dot(step.as_slice(), step.as_slice());
            if !squares.is_finite() {
                return Err(Error::Overflow);
            }
            convergence.gap = if self.norm > 0.0 { squares.sqrt() / self.norm } else { 0.0 };
            if convergence.iterations == 0 {
                bound = bound.max(tolerance.of_first_step * convergence.gap);
            }
            convergence.iterations += 1;
            convergence.converged = shrinker.complete && convergence.gap <= bound;
            self.singular_values = shrinker.singular_values;

            let overshoots = agreement + dot(step.as_slice(), moved.as_slice()) < 0.0;
            run = if overshoots { 0.0 } else { run + 1.0 };
            ahead = &next + moved * (run / (run + 3.0));
            fitted = next;
        }
        self.parts.iter_mut().for_each(Part::rest);
        Ok(convergence)
    }

    fn singular_values(&self) -> Vec<f64> {
        self.singular_values.clone()
    }

    fn loss(&mut self) -> Result<f64> {
        let fitted = cast(&self.in_span(&self.coefficients));
        Ok(sum_over(&mut self.parts, &|part| {
            let errors = part.held_out_errors(&fitted);
            dot(&errors, &errors).double()
        }))
    }

    fn held_out_errors(&mut self) -> Result<Vec<f64>> {
        let fitted = cast(&self.in_span(&self.coefficients));
        let mut errors = vec![0.0; self.parts.iter().map(|part| part.held.count).sum()];
        for part in &self.parts {
            (part.held.places().zip(part.held_out_errors(&fitted)))
                .for_each(|((place, _), error)| errors[place] = error.double());
        }
        Ok(errors)
    }

    fn predictions(&mut self) -> Result<Matrix> {
        let fitted = cast(&self.in_span(&self.coefficients));
        let shrinker = self.threshold(&fitted, 0.0)?;
        let (rows, columns) = self.source.scaled.shape();
        let mut predictions = zeros(rows, columns);
        for (part, chunk) in self.parts.iter_mut().zip(&self.source.chunks) {
            let own = part.predictions(&shrinker, &fitted);
            for j in 0..columns {
                let out = &mut column_mut(&mut predictions, j)[chunk.rows.clone()];
                out.iter_mut().zip(column(&own, j)).for_each(|(out, own)| *out = own.double());
            }
        }
        Ok(predictions)
    }

    fn top_singular_value(&mut self) -> Result<f64> {
        let fitted = cast(&self.in_span(&self.coefficients));
        let probe = Probe::whole(self.source.scaled.shape());
        let cross = sum_over(&mut self.parts, &|part| {
            let cross = part.look(&probe, &fitted, T::ZERO);
            part.rest();
            cross
        });
        Ok(Spectrum::above(&cast(&cross.0), f64::INFINITY)?.values[0])
    }

    fn settle(&mut self, keep: bool) {
        self.parts.iter_mut().for_each(|part| part.settle(keep));
        if keep {
            self.kept = (self.coefficients.clone(), self.tracker.clone());
        } else {
            (self.coefficients, self.tracker) = self.kept.clone();
        }
    }

    fn warm_start(&self) -> WarmStart {
        let scaled = self.source.scaled;
        claim::<f64>(scaled.prepared.missing.count(), 1);
        let mut state = vec![0.0; scaled.prepared.missing.count() + self.coefficients.len()];
        let (cells, coefficients) = state.split_at_mut(scaled.prepared.missing.count());
        coefficients.copy_from_slice(self.coefficients.as_slice());
        for part in &self.parts {
            for ((place, row), value) in part.missing.places().zip(&part.cells) {
                cells[place] = value.double() * scaled.root_weights[row].recip();
            }
        }
        let subspace = self.tracker.subspace.clone().map(|own| self.reweighed(own, f64::recip));
        WarmStart {
            state,
            subspace: subspace.map_or(Vec::new(), |subspace| subspace.data.into()),
            response: Vec::new(),
        }
    }

    fn start_from(&mut self, start: &WarmStart) {
        let (scaled, (rows, columns)) = (self.source.scaled, self.source.scaled.shape());
        if start.state.len() != scaled.prepared.missing.count() + self.coefficients.len() {
            return;
        }
        let (cells, coefficients) = start.state.split_at(scaled.prepared.missing.count());
        self.coefficients.copy_from_slice(coefficients);
        for part in &mut self.parts {
            for ((place, row), value) in part.missing.places().zip(&mut part.cells) {
                *value = T::of(cells[place] * scaled.root_weights[row]);
            }
        }
        let side = rows.min(columns);
        self.tracker.subspace = (!start.subspace.is_empty()).then(|| {
            let stored =
                Matrix::from_column_slice(side, start.subspace.len() / side, &start.subspace);
            self.reweighed(stored, |root| root)
        });
        self.cold = false;
    }
}
