//! Damped Newton ascent, for the GLMs, a chain's models and the dual of calibration.

use crate::control::Control;
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, Vector};

const MOST_ITERATIONS: usize = 100;
const MOST_HALVINGS: usize = 50;

/// An objective near a point.
pub struct Local {
    pub value: f64,
    pub gradient: Vector,
    pub information: Matrix,
    /// The Newton decrement below which one more step ends the search.
    pub tolerance: f64,
}

impl Local {
    /// For a point at which the objective does not exist.
    pub fn undefined() -> Self {
        let (gradient, information) = (Vector::zeros(0), Matrix::zeros(0, 0));
        Self { value: f64::NAN, gradient, information, tolerance: 0.0 }
    }
}

#[derive(Clone, Debug)]
pub struct Solution {
    pub point: Vector,
    pub iterations: usize,
    pub converged: bool,
    /// Whether the data determined every coordinate. The others kept their start.
    pub full_rank: bool,
}

/// `None` if the objective is not finite at the start.
pub fn maximize(
    start: Vector,
    control: &Control,
    evaluate: impl Fn(&Vector) -> Local,
) -> Result<Option<Solution>> {
    maximize_within(f64::INFINITY, start, control, evaluate)
}

/// No step moves a coordinate by more than `reach`. Where the objective is nearly straight in one
/// direction, halving Newton's long step would stall all the others.
pub fn maximize_within(
    reach: f64,
    start: Vector,
    control: &Control,
    evaluate: impl Fn(&Vector) -> Local,
) -> Result<Option<Solution>> {
    let is_finite = |local: &Local| (local.value + local.information.trace()).is_finite();
    let mut local = evaluate(&start);
    if !is_finite(&local) {
        return Ok(None);
    }
    let mut solution = Solution { point: start, iterations: 0, converged: false, full_rank: true };
    'search: while solution.iterations < MOST_ITERATIONS {
        solution.iterations += 1;
        let factor = Cholesky::new(&local.information);
        solution.full_rank = factor.rank == solution.point.len();
        let mut step = factor.solve(&local.gradient);
        if step.dot(&local.gradient) <= local.tolerance {
            solution.point += step;
            solution.converged = true;
            break;
        }
        if step.amax() > reach {
            let damping = Vector::from_element(step.len(), local.gradient.norm() / reach);
            let damped = &local.information + Matrix::from_diagonal(&damping);
            step = Cholesky::new(&damped).solve(&local.gradient);
        }
        for _ in 0..MOST_HALVINGS {
            control.check()?;
            let point = &solution.point + &step;
            let trial = evaluate(&point);
            // The slack keeps rounding from rejecting the last small steps.
            if is_finite(&trial) && trial.value >= local.value - 1e-12 * local.value.abs() {
                (solution.point, local) = (point, trial);
                continue 'search;
            }
            step *= 0.5;
        }
        break;
    }
    Ok(Some(solution))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damping_tames_a_step_that_would_diverge() {
        // Undamped Newton diverges on -log cosh from beyond 1.09.
        let evaluate = |x: &Vector| Local {
            value: -x[0].cosh().ln(),
            gradient: Vector::from_element(1, -x[0].tanh()),
            information: Matrix::from_element(1, 1, x[0].cosh().powi(-2)),
            tolerance: 1e-12,
        };
        let start = Vector::from_element(1, 3.0);
        let solution = maximize(start, &Control::default(), evaluate).unwrap().unwrap();
        assert!(solution.converged && solution.point[0].abs() < 1e-12);
    }

    #[test]
    fn a_nearly_straight_direction_does_not_stall_the_others() {
        let evaluate = |x: &Vector| Local {
            value: -x.map(|x| x.cosh().ln()).sum(),
            gradient: -x.map(f64::tanh),
            information: Matrix::from_diagonal(&x.map(|x| x.cosh().powi(-2))),
            tolerance: 1e-12,
        };
        let start = Vector::from_vec(vec![25.0, 2.0]);
        let solve = |reach| maximize_within(reach, start.clone(), &Control::default(), evaluate);
        assert!(!solve(f64::INFINITY).unwrap().unwrap().converged);
        assert!(solve(10.0).unwrap().unwrap().point.amax() < 1e-12);
    }
}
