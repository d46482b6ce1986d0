//! A logistic response model for each item, all on one basis.

use super::Prepared;
use crate::control::Control;
use crate::error::Result;
use crate::glm::{means, Family, Glm, Link};
use crate::linalg::Basis;
use crate::newton::Solution;

/// No respondent stands for more than fifty times its weight.
pub const FLOOR: f64 = 0.02;
/// Nothing is differentiated through these models, so they can stop a step sooner than others.
const TOLERANCE: f64 = 1e-8;
/// Items in one piece of parallel work.
const BATCH: usize = 8;

pub struct Propensities<'a> {
    basis: &'a Basis,
    /// `None` for a complete item.
    fits: Vec<Option<Solution>>,
}

impl<'a> Propensities<'a> {
    pub(super) fn fit(
        prepared: &'a Prepared,
        weights: &[f64],
        start: Option<&Self>,
        control: &Control,
    ) -> Result<Self> {
        let (problem, x) = (prepared.problem, &prepared.response.columns);
        let fit_item = |index: usize| {
            let values = problem.columns[problem.items[index].columns.start];
            let y: Vec<f64> = values.iter().map(|value| f64::from(!value.is_nan())).collect();
            let start = start.and_then(|start| start.fits[index].as_ref()).map(|fit| &fit.point);
            y.contains(&0.0)
                .then(|| {
                    Glm { x, y: &y, family: Family::LOGISTIC, tolerance: TOLERANCE }
                        .fit(weights, start, control)
                })
                .transpose()
        };
        let items: Vec<usize> = (0..problem.items.len()).collect();
        let batches = control.map(items.chunks(BATCH), |batch| {
            batch.iter().copied().map(fit_item).collect::<Result<Vec<_>>>()
        })?;
        Ok(Self { basis: &prepared.response, fits: batches.concat() })
    }

    /// An item's probabilities, and how many of them the floor raised.
    pub fn of(&self, item: usize) -> (Vec<f64>, usize) {
        let x = &self.basis.columns;
        let Some(fit) = &self.fits[item] else { return (vec![1.0; x.nrows()], 0) };
        let mut p = means(x, 0..x.nrows(), Link::Logit, fit.point.as_slice());
        let floored = p.iter().filter(|&&p| p < FLOOR).count();
        p.iter_mut().for_each(|p| *p = p.max(FLOOR));
        (p, floored)
    }

    pub fn coefficients(&self, item: usize) -> Vec<f64> {
        self.fits[item]
            .as_ref()
            .map_or(Vec::new(), |fit| (&self.basis.transform * &fit.point).data.into())
    }

    pub fn converged(&self, item: usize) -> bool {
        self.fits[item].as_ref().is_none_or(|fit| fit.converged)
    }
}
