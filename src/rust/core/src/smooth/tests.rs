//! One suite for every smooth method: derivatives against finite differences, and warm refits
//! against fresh fits.

use super::*;
use crate::calibration::tests::DISTANCES;
use crate::glm::{tests::families, Link};
use crate::testing::{assert_close, covariates, noise, uniform};

const ROWS: usize = 240;

#[derive(Clone)]
struct Case {
    method: Method,
    inputs: Vec<Matrix>,
    y: Vec<f64>,
    weights: Vec<f64>,
}

impl Case {
    fn new(method: Method, inputs: Vec<Matrix>) -> Self {
        let (x, errors, chance) =
            (covariates(1, ROWS, 3), uniform(2, ROWS, -0.2, 0.2), uniform(3, ROWS, 0.0, 1.0));
        let binary = matches!(method, Method::MultiplyRobust { binary: true, .. });
        let value = |i: usize| {
            let y = 0.5 + 0.2 * x[(i, 1)] + 0.05 * x[(i, 2)].powi(2) + errors[i];
            let y = if binary { y.round() } else { y };
            if chance[i] < 0.7 + 0.2 * x[(i, 2)] {
                y
            } else {
                f64::NAN
            }
        };
        Self {
            method,
            inputs,
            y: (0..ROWS).map(value).collect(),
            weights: uniform(4, ROWS, 1.0, 5.0),
        }
    }

    fn with_fit<T>(&self, use_fit: impl FnOnce(&Fit) -> T) -> T {
        let inputs = self.inputs.iter().map(View::of).collect();
        let class_sizes = vec![ROWS / 2; 2];
        let problem = Problem {
            method: self.method.clone(),
            inputs,
            y: &self.y,
            weights: &self.weights,
            class_sizes,
        };
        let fit = problem.fit(&Control::default()).unwrap();
        use_fit(&fit)
    }

    fn values(&self) -> Vec<f64> {
        self.with_fit(|fit| fit.values(&fit.parameters()))
    }

    fn difference(&self, slopes: &[f64], nudge: impl Fn(&mut Case, f64)) -> f64 {
        let at = |step: f64| {
            let mut case = self.clone();
            nudge(&mut case, step);
            dot(&case.values(), slopes)
        };
        (at(1e-4) - at(-1e-4)) / 2e-4
    }
}

fn cases() -> Vec<Case> {
    let (x, other) = (covariates(1, ROWS, 3), covariates(5, ROWS, 2));
    let positive = |seed| noise(seed, ROWS, 1).add_scalar(2.0);
    let mut cases = Vec::new();
    for (floor, add_mean_residual, response) in
        [(None, false, false), (None, true, true), (Some(0.3), true, false)]
    {
        let mut inputs = vec![x.clone(), positive(6), positive(7)];
        inputs.extend(response.then(|| x.clone()));
        cases.push(Case::new(Method::Regression { floor, add_mean_residual }, inputs));
    }
    for (distance, binary) in
        DISTANCES.into_iter().flat_map(|distance| [(distance, false), (distance, true)])
    {
        let responses = vec![Family::LOGISTIC, Family::binomial(Link::Probit)];
        let method =
            Method::MultiplyRobust { outcomes: vec![Family::LINEAR], responses, distance, binary };
        cases.push(Case::new(method, vec![x.clone(), x.clone(), other.clone()]));
    }
    for family in families() {
        let method = Method::PredictiveMean { outcomes: vec![family, Family::LINEAR] };
        cases.push(Case::new(method, vec![x.clone(), other.clone()]));
    }
    cases
}

#[test]
fn adjoints_equal_finite_differences() {
    let slopes = uniform(8, ROWS, -1.0, 2.0);
    for case in cases() {
        let adjoint = case.with_fit(|fit| fit.adjoint(&slopes, true, &Control::default()).unwrap());
        for row in (0..ROWS).step_by(23) {
            let expected = case.difference(&slopes, |case, step| case.weights[row] += step);
            assert_close(&[adjoint.weights[row]], &[expected], 1e-5);
            for (input, found) in adjoint.inputs.iter().enumerate() {
                let entry = (row, found.ncols() - 1);
                let expected =
                    case.difference(&slopes, |case, step| case.inputs[input][entry] += step);
                assert_close(&[found[entry]], &[expected], 1e-5);
            }
        }
    }
}

#[test]
fn factors_give_the_adjoint_of_any_slopes() {
    for case in cases() {
        // In the second class alone, as each class has factors of its own.
        let mut slopes = noise(8, ROWS, 1);
        let is_idle = |row: &usize| *row < ROWS / 2 || !case.y[*row].is_nan();
        (0..ROWS).filter(is_idle).for_each(|row| slopes[row] = 0.0);
        case.with_fit(|fit| {
            let factors = fit.factors(&Control::default()).unwrap().unwrap();
            let expected = fit.adjoint(slopes.as_slice(), false, &Control::default()).unwrap();
            let found = &factors.adjoints * factors.directions.tr_mul(&slopes);
            assert_close(&found.as_slice()[ROWS / 2..], &expected.weights[ROWS / 2..], 1e-7);
        });
    }
}

#[test]
fn refits_and_their_shifts_equal_fresh_fits() {
    let table = noise(9, ROWS, 2).map(|value| 3.0 + 2.0 * value);
    let replicates =
        Replicates::Table { table: View::of(&table).columns(), index: None, base: None };
    let (positions, control): (Vec<usize>, _) = ((0..ROWS).collect(), Control::default());
    for case in cases() {
        let recipients: Vec<usize> = (0..ROWS).filter(|&row| case.y[row].is_nan()).collect();
        let slopes = noise(10, recipients.len(), 1);
        let shifts = case.with_fit(|fit| {
            let refits = fit.refit(&replicates, &positions, &control).unwrap();
            assert!(refits.fallbacks.is_empty());
            fit.shifts(
                &View::of(&refits.parameters),
                &replicates,
                &positions,
                &View::of(&slopes),
                &control,
            )
            .unwrap()
        });
        let fresh = Case { weights: replicates.weights(1, &positions), ..case.clone() };
        let (after, before) = (fresh.values(), case.values());
        let changes: Vec<f64> =
            recipients.iter().map(|&row| fresh.weights[row] * (after[row] - before[row])).collect();
        assert_close(&[shifts[1]], &[dot(&changes, slopes.as_slice())], 1e-7);
    }
}

#[test]
fn a_class_with_no_weighted_respondent_keeps_its_fit() {
    let case = &cases()[0];
    let table =
        Matrix::from_fn(ROWS, 1, |row, _| f64::from(row < ROWS / 2 || case.y[row].is_nan()));
    let replicates =
        Replicates::Table { table: View::of(&table).columns(), index: None, base: None };
    case.with_fit(|fit| {
        let refits =
            fit.refit(&replicates, &(0..ROWS).collect::<Vec<_>>(), &Control::default()).unwrap();
        assert_eq!(refits.fallbacks, [(0, 1)]);
        assert_eq!(fit.values(refits.parameters.as_slice())[ROWS / 2..], case.values()[ROWS / 2..]);
    });
}
