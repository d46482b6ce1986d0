//! Cross-validation over the observed cells.
//!
//! The search takes one penalty at a time and walks downhill on a geometric grid: the ridge with no
//! low-rank part, then the threshold, then the ridge again, then the shrinkage.

use super::cells::Hidden;
use super::scaled::Scaled;
use super::{Imputed, Item, Solver, Source, FOLD_TOLERANCE};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::linalg::{column, Matrix};

const RIDGE_STEP: f64 = 4.0;
const THRESHOLD_STEP: f64 = 0.645;
/// The threshold's grid ends at `THRESHOLD_STEP` to this power: 0.03 of the top singular value.
const THRESHOLD_STEPS: usize = 8;
const LONGEST_WALK: usize = 12;
/// A gain below this share of the loss is within the folds' own tolerance.
const WORTHWHILE: f64 = 1e-3;
/// Once the threshold's gains fall below this the curve is flat, and lower ones only solve slower.
const FLAT: f64 = 5e-3;
/// Above this many cells the folds are solved one at a time, to save memory.
const MANY_CELLS: usize = 1 << 23;

/// The penalties as the paper writes them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    pub tau1: f64,
    pub tau2: f64,
    pub alpha: f64,
}

/// The penalties as the solvers apply them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Penalty {
    pub ridge: f64,
    pub threshold: f64,
    pub shrinkage: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Trial {
    pub tuning: Tuning,
    /// The held-out cells' weighted squared error, over their weighted squares.
    pub loss: f64,
}

impl Tuning {
    pub(super) fn penalty(self, cells: f64) -> Penalty {
        let size = cells * self.tau2;
        Penalty {
            ridge: cells * self.tau1,
            threshold: self.alpha * size / 2.0,
            shrinkage: (1.0 - self.alpha) * size,
        }
    }
}

impl Penalty {
    fn tuning(self, cells: f64) -> Tuning {
        let size = 2.0 * self.threshold + self.shrinkage;
        let alpha = if self.shrinkage == 0.0 { 1.0 } else { 2.0 * self.threshold / size };
        Tuning { tau1: self.ridge / cells, tau2: size / cells, alpha }
    }
}

pub struct Validated {
    pub tuning: Tuning,
    pub trials: Vec<Trial>,
    /// Each fold's cells, and their errors, weighted and scaled.
    errors: Vec<(Hidden, Vec<f64>)>,
}

impl Validated {
    pub fn residuals(
        &self,
        item: &Item,
        scaled: &Scaled,
        predictions: &Matrix,
        imputed: &Imputed,
    ) -> Vec<f64> {
        let mut residuals = vec![0.0; predictions.nrows() * item.columns.len()];
        let mut values = imputed.values.iter();
        for (j, own) in item.columns.clone().zip(residuals.chunks_mut(predictions.nrows())) {
            for (held, errors) in &self.errors {
                for (row, error) in held.rows(j).zip(&errors[held.span(j)]) {
                    own[row] = scaled.restore_difference(*error, row, j);
                }
            }
            for (row, value) in scaled.prepared.missing.rows(j).zip(&mut values) {
                own[row] = value - column(predictions, j)[row];
            }
        }
        residuals
    }
}

struct Search<'a> {
    scaled: &'a Scaled<'a>,
    folds: Vec<Box<dyn Solver + 'a>>,
    control: &'a Control,
    best: (Penalty, f64),
    trials: Vec<Trial>,
}

impl Search<'_> {
    fn loss(&mut self, penalty: Penalty) -> Result<f64> {
        let (control, (rows, columns)) = (self.control, self.scaled.shape());
        let together = if rows * columns > MANY_CELLS { 1 } else { self.folds.len() };
        let mut sum = 0.0;
        for folds in self.folds.chunks_mut(together) {
            let losses = control.map(folds, |solver| {
                solver.solve(penalty, FOLD_TOLERANCE, control)?;
                solver.loss()
            })?;
            sum += losses.iter().sum::<f64>();
        }
        control.tick();
        sum.is_finite().then_some(sum).ok_or(Error::Overflow)
    }

    /// Tries a penalty, and returns its gain on the best so far as a share of that loss.
    fn attempt(&mut self, penalty: Penalty) -> Result<f64> {
        let loss = self.loss(penalty)?;
        if penalty.threshold.is_finite() {
            let relative = loss / self.scaled.squares.max(f64::MIN_POSITIVE);
            self.trials.push(Trial { tuning: penalty.tuning(self.scaled.cells), loss: relative });
        }
        let gain = if self.best.1 > 0.0 { 1.0 - loss / self.best.1 } else { 0.0 };
        if gain > 0.0 {
            self.best = (penalty, loss);
        }
        // Folds are solved to a wide tolerance, so a bad trial is undone, lest it affect the next.
        self.folds.iter_mut().for_each(|fold| fold.settle(gain > 0.0));
        Ok(gain)
    }

    /// Repeats a change of the penalty while it lowers the loss, and says whether it ever did.
    fn walk(&mut self, step: impl Fn(Penalty) -> Penalty) -> Result<bool> {
        for taken in 0..LONGEST_WALK {
            if self.attempt(step(self.best.0))? < WORTHWHILE {
                return Ok(taken > 0);
            }
        }
        Ok(true)
    }

    fn walk_ridge(&mut self, first_step: f64) -> Result<()> {
        let from = self.best.0.ridge;
        let penalized = self.scaled.x.ncols() > self.scaled.unpenalized;
        if penalized
            && !self.walk(|best| Penalty { ridge: best.ridge * first_step, ..best })?
            && self.best.0.ridge == from
        {
            self.walk(|best| Penalty { ridge: best.ridge / first_step, ..best })?;
        }
        Ok(())
    }

    fn run(&mut self) -> Result<Penalty> {
        let x = &self.scaled.x;
        // The first ridge is the smallest covariate's mean square, times the number of
        // coefficients.
        let smallest =
            x.column_iter().map(|column| column.norm_squared()).reduce(f64::min).unwrap_or(0.0);
        let ridge = smallest * x.ncols() as f64 / x.nrows() as f64;
        self.attempt(Penalty { ridge, threshold: f64::INFINITY, shrinkage: 0.0 })?;
        // Two folds, since one would leave a thread idle.
        let tops = self.control.map(&mut self.folds[..2], |fold| fold.top_singular_value())?;
        let top = tops[0].max(tops[1]);
        self.walk_ridge(RIDGE_STEP)?;

        let without_low_rank = self.best.0;
        let (mut threshold, mut last_gain) = (top, 0.0);
        for _ in 0..THRESHOLD_STEPS {
            threshold *= THRESHOLD_STEP;
            let gain = self.attempt(Penalty { threshold, ..without_low_rank })?;
            if gain < -WORTHWHILE || (gain < FLAT && last_gain >= FLAT) {
                break;
            }
            last_gain = gain;
        }
        if self.best.0.threshold.is_infinite() {
            // The full sample's top value is at most about twice a fold's.
            return Ok(Penalty { threshold: 2.5 * top, ..without_low_rank });
        }
        // The low-rank part has taken noise away, so less ridge is the likelier gain.
        self.walk_ridge(RIDGE_STEP.recip())?;
        // The first shrinkage takes a tenth as much from the top value as the threshold does.
        let least = 0.1 * self.best.0.threshold / top;
        self.walk(|best| Penalty { shrinkage: 3.0 * best.shrinkage + least, ..best })?;
        Ok(self.best.0)
    }
}

pub(super) fn cross_validate(
    source: &dyn Source,
    scaled: &Scaled,
    held: Vec<Hidden>,
    given: Option<Tuning>,
    control: &Control,
) -> Result<Validated> {
    let share_seen = 1.0 - 1.0 / held.len() as f64;
    let mut search = Search {
        scaled,
        folds: control.map(&held, |held| Ok(source.solver(held, share_seen)))?,
        control,
        best: (Penalty::default(), f64::INFINITY),
        trials: Vec::new(),
    };
    let tuning = match given {
        Some(tuning) => search.loss(tuning.penalty(scaled.cells)).map(|_| tuning)?,
        None => search.run()?.tuning(scaled.cells),
    };
    let Search { folds, trials, .. } = { search };
    let errors = control.map(folds, |mut solver| solver.held_out_errors())?;
    Ok(Validated { tuning, trials, errors: held.into_iter().zip(errors).collect() })
}
