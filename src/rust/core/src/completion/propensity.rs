//! A logistic response model for each item, all on one basis.

use super::cells::Hidden;
use super::responses::Responses;
use super::{Algorithm, Item, Prepared};
use crate::control::Control;
use crate::error::Result;
use crate::glm::{means, Family, Glm, Link};
use crate::linalg::{Basis, Matrix, Vector};
use std::collections::HashMap;

/// No respondent stands for more than fifty times its weight.
pub const FLOOR: f64 = 0.02;
/// Nothing is differentiated through these models, so they can stop a step sooner than others.
const TOLERANCE: f64 = 1e-8;
/// The iterative solver's replicates are themselves solved far more loosely than this.
const LOOSE_TOLERANCE: f64 = 1e-6;
/// Models in one piece of parallel work, if each is fitted by itself, and if they go together.
const BATCH: usize = 8;
const WARM_BATCH: usize = 64;

struct Fit {
    point: Vector,
    converged: bool,
}

pub struct Propensities<'a> {
    basis: &'a Basis,
    patterns: &'a Patterns,
    /// One for each pattern.
    fits: Vec<Fit>,
}

/// Items that the same rows lack, as a questionnaire's sections often are, share a model.
pub struct Patterns {
    /// `None` for a complete item.
    of_item: Vec<Option<usize>>,
    /// A column that has each pattern.
    columns: Vec<usize>,
}

impl Patterns {
    pub fn find(items: &[Item], missing: &Hidden) -> Self {
        let (mut known, mut columns) = (HashMap::new(), Vec::new());
        let mut pattern = |item: &Item| {
            let rows = missing.row_numbers(item.columns.start);
            (!rows.is_empty()).then(|| {
                *known.entry(rows).or_insert_with(|| {
                    columns.push(item.columns.start);
                    columns.len() - 1
                })
            })
        };
        Self { of_item: items.iter().map(&mut pattern).collect(), columns }
    }
}

impl<'a> Propensities<'a> {
    /// `start` is an earlier fit's [`Self::warm_start`]; one of another size is ignored.
    pub(super) fn fit(
        prepared: &'a Prepared,
        weights: &[f64],
        start: &[f64],
        control: &Control,
    ) -> Result<Self> {
        let (patterns, x) = (&prepared.patterns, &prepared.response.columns);
        let warm = start.len() == patterns.columns.len() * x.ncols();
        let loose = warm && prepared.problem.algorithm == Algorithm::Iterative;
        let tolerance = if loose { LOOSE_TOLERANCE } else { TOLERANCE };
        let start_of =
            |models: &[usize]| &start[models[0] * x.ncols()..][..models.len() * x.ncols()];
        let fit_alone = |pattern: usize| {
            let mut y = vec![1.0; weights.len()];
            prepared.missing.rows(patterns.columns[pattern]).for_each(|row| y[row] = 0.0);
            let start = warm.then(|| Vector::from_column_slice(start_of(&[pattern])));
            let model = Glm { x, y: &y, family: Family::LOGISTIC, tolerance };
            let solution = model.fit(weights, start.as_ref(), control)?;
            Ok(Fit { point: solution.point, converged: solution.converged })
        };
        let fit_together = |batch: &[usize]| {
            let item = |&pattern: &usize| prepared.problem.columns[patterns.columns[pattern]];
            Responses { x, items: batch.iter().map(item).collect(), weights, tolerance }
                .fit(Matrix::from_column_slice(x.ncols(), batch.len(), start_of(batch)))
        };
        let all: Vec<usize> = (0..patterns.columns.len()).collect();
        let batches = control.map(all.chunks(if warm { WARM_BATCH } else { BATCH }), |batch| {
            let points = if warm { fit_together(batch) } else { vec![None; batch.len()] };
            let finish = |(&pattern, point): (&usize, Option<Vec<f64>>)| match point {
                Some(point) => Ok(Fit { point: point.into(), converged: true }),
                None => fit_alone(pattern),
            };
            batch.iter().zip(points).map(finish).collect::<Result<Vec<_>>>()
        })?;
        Ok(Self {
            basis: &prepared.response,
            patterns,
            fits: batches.into_iter().flatten().collect(),
        })
    }

    pub fn warm_start(&self) -> Vec<f64> {
        self.fits.iter().flat_map(|fit| fit.point.iter().copied()).collect()
    }

    fn solution(&self, item: usize) -> Option<&Fit> {
        self.patterns.of_item[item].map(|pattern| &self.fits[pattern])
    }

    /// An item's probabilities, and how many of them the floor raised.
    pub fn of(&self, item: usize) -> (Vec<f64>, usize) {
        let x = &self.basis.columns;
        let Some(fit) = self.solution(item) else { return (vec![1.0; x.nrows()], 0) };
        let mut p = means(x, 0..x.nrows(), Link::Logit, fit.point.as_slice());
        let floored = p.iter().filter(|&&p| p < FLOOR).count();
        if floored > 0 {
            p.iter_mut().for_each(|p| *p = p.max(FLOOR));
        }
        (p, floored)
    }

    pub fn coefficients(&self, item: usize) -> Vec<f64> {
        self.solution(item)
            .map_or(Vec::new(), |fit| (&self.basis.transform * &fit.point).data.into())
    }

    pub fn converged(&self, item: usize) -> bool {
        self.solution(item).is_none_or(|fit| fit.converged)
    }
}
