//! Matrix completion under complex sampling (Mao, Wang and Yang 2023).
//!
//! A fit goes: response models ([`propensity`]), weighting and scaling ([`scaled`]), tuning by
//! cross-validation ([`tuning`]), one of two solvers, and imputation to the AIPW means ([`aipw`]).

mod aipw;
mod cells;
mod chunks;
mod closed_form;
mod iterative;
mod part;
mod plugin;
mod propensity;
mod responses;
mod scaled;
#[cfg(test)]
mod tests;
mod threshold;
mod tuning;

pub use aipw::Imputed;
pub use plugin::Plugin;
pub use propensity::FLOOR;
pub use tuning::{Trial, Tuning};

use crate::control::Control;
use crate::error::Result;
use crate::linalg::{dot, Basis, Matrix, View};
use crate::memory::claim;
use crate::replicates::Replicates;
use crate::shift::range;
use cells::{draw_folds, Hidden};
use chunks::Chunked;
use closed_form::Inflated;
use propensity::{Patterns, Propensities};
use scaled::Scaled;
use std::ops::Range;
use tuning::Penalty;

/// The iterative solver stops at a step below either bound.
#[derive(Clone, Copy)]
struct Tolerance {
    /// A share of the data's size.
    of_data: f64,
    /// A share of the first step, which follows how far a replicate's weights are from the full
    /// ones.
    of_first_step: f64,
}

// The AIPW means are insensitive to the predictions, so replicates and folds can stop sooner than
// the fit that fills the file.
const FINAL_TOLERANCE: Tolerance = Tolerance { of_data: 1e-5, of_first_step: 0.0 };
const FOLD_TOLERANCE: Tolerance = Tolerance { of_data: 4e-3, of_first_step: 0.0 };

/// From this many cells on, folds and replicates are worth solving in single precision.
const SINGLE_CELLS: usize = 50_000;
/// Under a lower threshold, as a share of the items' size, its rounding could stall a solve.
const SINGLE_THRESHOLD: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Algorithm {
    Iterative,
    ClosedForm,
}

/// A numeric item is one column; a categorical one is an indicator for each level.
#[derive(Clone, Debug)]
pub struct Item {
    pub columns: Range<usize>,
    pub categorical: bool,
}

pub struct Problem<'a> {
    /// NaN where missing.
    pub columns: Vec<&'a [f64]>,
    pub items: Vec<Item>,
    /// With `standardize`, the first column is the intercept.
    pub covariates: View<'a>,
    pub response_covariates: View<'a>,
    pub weights: &'a [f64],
    pub algorithm: Algorithm,
    pub standardize: bool,
    pub clamp: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Convergence {
    pub iterations: usize,
    /// The last relative change.
    pub gap: f64,
    pub converged: bool,
}

/// What a replicate needs to start from the full fit. The closed form has only `response`.
#[derive(Clone, Debug, Default)]
pub struct WarmStart {
    pub state: Vec<f64>,
    pub subspace: Vec<f64>,
    pub response: Vec<f64>,
}

/// The data under one set of weights, from which solvers are made.
trait Source: Sync {
    /// `share_seen` is the share of the observed cells that are not `held` out.
    fn solver<'s>(&'s self, held: &'s Hidden, share_seen: f64) -> Box<dyn Solver + 's>;
}

/// A solver for one set of hidden cells. It remembers its last solution as the next start.
trait Solver: Send {
    fn solve(
        &mut self,
        penalty: Penalty,
        tolerance: Tolerance,
        control: &Control,
    ) -> Result<Convergence>;
    /// Weighted and scaled, in the order of the cells that are held out.
    fn held_out_errors(&mut self) -> Result<Vec<f64>>;
    /// Their sum of squares.
    fn loss(&mut self) -> Result<f64> {
        self.held_out_errors().map(|errors| dot(&errors, &errors))
    }
    /// Of the low-rank part, as `predictions` last gave it.
    fn singular_values(&self) -> Vec<f64>;
    fn predictions(&mut self) -> Result<Matrix>;
    /// The largest singular value of what the covariates leave unexplained.
    fn top_singular_value(&mut self) -> Result<f64>;
    /// Keeps the last solution, or goes back to the one kept before it.
    fn settle(&mut self, keep: bool);
    fn warm_start(&self) -> WarmStart;
    /// A start for a problem of another size is ignored.
    fn start_from(&mut self, start: &WarmStart);
}

pub struct ItemFit {
    pub imputed: Imputed,
    /// For the response covariates. Empty for a complete item, as are the residuals.
    pub response_coefficients: Vec<f64>,
    /// Column after column. Out of fold where observed; elsewhere, the value less its prediction.
    pub residuals: Vec<f64>,
    pub floored: usize,
    pub response_converged: bool,
    pub plugin: Vec<Plugin>,
}

pub struct Completion {
    pub items: Vec<ItemFit>,
    pub tuning: Tuning,
    pub trials: Vec<Trial>,
    pub convergence: Convergence,
    pub singular_values: Vec<f64>,
    pub warm_start: WarmStart,
    /// Redundant columns of the covariates, and of the response covariates.
    pub dropped: [Vec<usize>; 2],
}

pub struct Refits {
    /// A column for each replicate: the imputed values, item after item.
    pub values: Matrix,
    /// Replicates in which an item had no respondent, and kept its values.
    pub fallbacks: Vec<usize>,
    pub unconverged: Vec<usize>,
}

/// What does not depend on the weights.
struct Prepared<'a> {
    problem: &'a Problem<'a>,
    covariates: Matrix,
    response: Basis,
    dropped: Vec<usize>,
    missing: Hidden,
    nothing: Hidden,
    patterns: Patterns,
    /// The range that each column's imputed values must keep.
    limits: Vec<[f64; 2]>,
}

impl Problem<'_> {
    fn prepare(&self, control: &Control) -> Result<Prepared<'_>> {
        claim::<f64>(self.weights.len(), self.columns.len());
        let dropped = Basis::new(self.covariates.to_matrix(), self.weights, control)?.dropped;
        let missing = Hidden::missing(self);
        Ok(Prepared {
            problem: self,
            covariates: self.covariates.to_matrix().remove_columns_at(&dropped),
            response: Basis::new(self.response_covariates.to_matrix(), self.weights, control)?,
            dropped,
            patterns: Patterns::find(&self.items, &missing),
            missing,
            nothing: Hidden::none(self),
            limits: self
                .columns
                .iter()
                .map(|values| {
                    if self.clamp {
                        range(values.iter().copied()).into()
                    } else {
                        [f64::NEG_INFINITY, f64::INFINITY]
                    }
                })
                .collect(),
        })
    }

    /// Imputes. The folds give out-of-fold residuals, and the tuning too if none is given.
    pub fn complete(
        &self,
        tuning: Option<Tuning>,
        folds: u8,
        seed: u64,
        control: &Control,
    ) -> Result<Completion> {
        let prepared = self.prepare(control)?;
        let propensities = Propensities::fit(&prepared, self.weights, &[], control)?;
        let scaled = Scaled::new(&prepared, self.weights, control)?;
        let validated = tuning::cross_validate(
            scaled.source(&propensities, scaled.allows_single(tuning), control)?.as_ref(),
            &scaled,
            draw_folds(self, folds, seed, control)?,
            tuning,
            control,
        )?;

        let source = scaled.source(&propensities, false, control)?;
        let mut solver = source.solver(&prepared.nothing, 1.0);
        let convergence =
            solver.solve(validated.tuning.penalty(scaled.cells), FINAL_TOLERANCE, control)?;
        let predictions = scaled.restore(solver.predictions()?);
        let singular_values = solver.singular_values();
        let warm_start = WarmStart { response: propensities.warm_start(), ..solver.warm_start() };
        drop(solver);
        drop(source);
        let items = control.map(self.items.iter().enumerate(), |(index, item)| {
            let (p, floored) = propensities.of(index);
            let imputed = aipw::impute(&prepared, item, &predictions, &p, self.weights, control)?;
            let plugin =
                item.columns.clone().map(|j| Plugin::new(self, j, &predictions, &p)).collect();
            let complete = imputed.values.is_empty();
            let residuals = if complete {
                Vec::new()
            } else {
                validated.residuals(item, &scaled, &predictions, &imputed)
            };

            let response_converged = propensities.converged(index);
            Ok(ItemFit {
                imputed,
                response_coefficients: propensities.coefficients(index),
                residuals,
                floored,
                response_converged,
                plugin,
            })
        })?;
        Ok(Completion {
            items,
            tuning: validated.tuning,
            trials: validated.trials,
            convergence,
            singular_values,
            warm_start,
            dropped: [prepared.dropped.clone(), prepared.response.dropped.clone()],
        })
    }

    /// Imputes again under each replicate's weights. NaN marks an item with no respondent there.
    /// The iterative solver stops at the share `of_first_step`.
    pub fn refit(
        &self,
        tuning: Tuning,
        of_first_step: f64,
        warm_start: &WarmStart,
        replicates: &Replicates,
        positions: &[usize],
        control: &Control,
    ) -> Result<Refits> {
        let prepared = self.prepare(control)?;
        let tolerance = Tolerance { of_first_step, ..FINAL_TOLERANCE };
        let cells = prepared.missing.count();
        claim::<f64>(cells, replicates.count());
        control.plan(replicates.count());
        let fits = control.map(0..replicates.count(), |replicate| {
            let weights = replicates.weights(replicate, positions);
            if weights.iter().all(|&weight| weight == 0.0) {
                return Ok((vec![0.0; cells], true));
            }
            let propensities =
                Propensities::fit(&prepared, &weights, &warm_start.response, control)?;
            let scaled = Scaled::new(&prepared, &weights, control)?;
            let single = scaled.allows_single(Some(tuning));
            let source = scaled.source(&propensities, single, control)?;
            let mut solver = source.solver(&prepared.nothing, 1.0);
            solver.start_from(warm_start);
            let convergence = solver.solve(tuning.penalty(scaled.cells), tolerance, control)?;
            let predictions = scaled.restore(solver.predictions()?);
            let mut values = Vec::with_capacity(cells);
            for (index, item) in self.items.iter().enumerate() {
                values.extend(
                    aipw::impute(
                        &prepared,
                        item,
                        &predictions,
                        &propensities.of(index).0,
                        &weights,
                        control,
                    )?
                    .values,
                );
            }
            control.tick();
            Ok((values, convergence.converged))
        })?;

        Ok(Refits {
            fallbacks: (0..fits.len())
                .filter(|&r| fits[r].0.iter().any(|value| value.is_nan()))
                .collect(),
            unconverged: (0..fits.len()).filter(|&r| !fits[r].1).collect(),
            values: Matrix::from_iterator(
                cells,
                fits.len(),
                fits.into_iter().flat_map(|fit| fit.0),
            ),
        })
    }
}

impl Scaled<'_> {
    /// Items in their own units may differ by more than single precision holds.
    fn allows_single(&self, tuning: Option<Tuning>) -> bool {
        let ((rows, columns), least) = (self.shape(), SINGLE_THRESHOLD * self.squares.sqrt());
        self.prepared.problem.standardize
            && rows * columns >= SINGLE_CELLS
            && tuning.is_none_or(|tuning| tuning.penalty(self.cells).threshold >= least)
    }

    fn source(
        &self,
        propensities: &Propensities,
        single: bool,
        control: &Control,
    ) -> Result<Box<dyn Source + '_>> {
        Ok(match self.prepared.problem.algorithm {
            Algorithm::ClosedForm => Box::new(Inflated::new(self, propensities)),
            Algorithm::Iterative if single => Box::new(Chunked::<f32>::new(self, control)?),
            Algorithm::Iterative => Box::new(Chunked::<f64>::new(self, control)?),
        })
    }
}
