//! Response probabilities within classes, from which a hot deck forms its own classes.

use crate::control::Control;
use crate::error::Result;
use crate::glm::{means, Family, Glm, Link};
use crate::linalg::{Basis, View};

pub struct Scores {
    pub values: Vec<f64>,
    /// Columns that are redundant in some class.
    pub dropped: Vec<usize>,
    pub converged: bool,
}

/// Classes are consecutive rows.
pub fn fit(
    x: &View,
    responded: &[f64],
    weights: &[f64],
    class_sizes: &[usize],
    control: &Control,
) -> Result<Scores> {
    let mut scores = Scores { values: Vec::new(), dropped: Vec::new(), converged: true };
    for size in class_sizes {
        let rows = scores.values.len()..scores.values.len() + size;
        let (y, weights) = (&responded[rows.clone()], &weights[rows.clone()]);
        if !y.contains(&0.0) {
            scores.values.extend(y);
            continue;
        }
        let basis = Basis::new(x.gather(&rows.collect::<Vec<_>>()), weights, control)?;
        let fit = Glm::new(&basis.columns, y, Family::LOGISTIC).fit(weights, None, control)?;
        scores.values.extend(means(&basis.columns, 0..y.len(), Link::Logit, fit.point.as_slice()));
        scores.dropped.extend(basis.dropped);
        scores.converged &= fit.converged;
    }
    Ok(scores)
}
