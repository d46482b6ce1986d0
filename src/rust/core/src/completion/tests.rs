use super::*;
use crate::linalg::{column, column_mut, Vector};
use crate::testing::{assert_close, covariates, noise, uniform};

struct Sample {
    truth: Matrix,
    y: Matrix,
    x: Matrix,
    weights: Vec<f64>,
}

impl Sample {
    fn new(rows: usize, columns: usize) -> Self {
        let x = covariates(1, rows, 3);
        let truth = &x * noise(2, 3, columns)
            + noise(3, rows, 2) * noise(4, 2, columns) * 3.0
            + noise(5, rows, columns) * 0.3;
        let y =
            truth.zip_map(
                &noise(6, rows, columns),
                |value, chance| if chance < 0.4 { value } else { f64::NAN },
            );
        Self { truth, y, x, weights: uniform(7, rows, 1.0, 5.0) }
    }

    fn problem(&self, algorithm: Algorithm) -> Problem<'_> {
        Problem {
            columns: (0..self.y.ncols()).map(|j| column(&self.y, j)).collect(),
            items: (0..self.y.ncols())
                .map(|j| Item { columns: j..j + 1, categorical: false })
                .collect(),
            covariates: View::of(&self.x),
            response_covariates: View::of(&self.x),
            weights: &self.weights,
            algorithm,
            standardize: true,
            clamp: false,
        }
    }
}

fn imputed(completion: &Completion) -> Vec<f64> {
    completion.items.iter().flat_map(|item| item.imputed.values.clone()).collect()
}

#[test]
fn the_iterative_solution_meets_the_conditions_for_a_minimum() {
    // The last has several chunks.
    for (rows, columns) in [(120, 50), (50, 120), (9000, 50)] {
        let (sample, control) = (Sample::new(rows, columns), Control::default());
        let problem = sample.problem(Algorithm::Iterative);
        let prepared = problem.prepare(&control).unwrap();
        let scaled = Scaled::new(&prepared, &sample.weights, &control).unwrap();
        let source = Chunked::<f64>::new(&scaled, &control).unwrap();
        let mut solver = source.solver(&prepared.nothing, 1.0);
        let penalty = Penalty { ridge: 0.0, threshold: 0.5, shrinkage: 0.0 };
        assert!(
            solver
                .solve(penalty, Tolerance { of_data: 1e-10, of_first_step: 0.0 }, &control)
                .unwrap()
                .converged
        );
        let predictions = solver.predictions().unwrap();
        let mut residuals = Matrix::zeros(rows, columns);
        (0..columns).for_each(|j| scaled.write(j, 0..rows, column_mut(&mut residuals, j)));
        residuals -= &predictions;
        prepared.missing.clear(&mut residuals);
        // The residuals are orthogonal to x, and are the threshold times a subgradient at B.
        assert!((scaled.x.transpose() * &residuals).amax() < 1e-7);
        assert_close(&[residuals.clone().singular_values().max()], &[0.5], 1e-6);
        let low_rank = &predictions - &scaled.span * (scaled.span.transpose() * &predictions);
        let nuclear_norm = low_rank.clone().singular_values().sum();
        assert_close(
            &[dot(residuals.as_slice(), low_rank.as_slice())],
            &[0.5 * nuclear_norm],
            1e-6,
        );
    }
}

#[test]
fn single_precision_gives_the_folds_of_double_precision() {
    for (rows, columns) in [(9000, 50), (150, 400)] {
        let (sample, control) = (Sample::new(rows, columns), Control::default());
        let problem = sample.problem(Algorithm::Iterative);
        let prepared = problem.prepare(&control).unwrap();
        let scaled = Scaled::new(&prepared, &sample.weights, &control).unwrap();
        assert!(scaled.allows_single(None));
        let held = draw_folds(&problem, 5, 1, &control).unwrap();
        let errors = |source: &dyn Source| {
            let mut solver = source.solver(&held[0], 0.8);
            let penalty = Penalty { ridge: 0.01, threshold: 0.4, shrinkage: 0.1 };
            solver.solve(penalty, FOLD_TOLERANCE, &control).unwrap();
            let errors = Vector::from_vec(solver.held_out_errors().unwrap());
            assert_close(&[solver.loss().unwrap() / errors.norm_squared()], &[1.0], 1e-5);
            errors
        };
        let single = errors(&Chunked::<f32>::new(&scaled, &control).unwrap());
        let double = errors(&Chunked::<f64>::new(&scaled, &control).unwrap());
        assert!((single - &double).norm() < 1e-4 * double.norm());
    }
}

#[test]
fn tuning_recovers_most_of_a_low_rank_matrix() {
    let sample = Sample::new(150, 60);
    let hidden: Vec<f64> = sample
        .truth
        .iter()
        .zip(&sample.y)
        .filter(|cell| cell.1.is_nan())
        .map(|cell| *cell.0)
        .collect();
    for (algorithm, share_left) in [(Algorithm::Iterative, 0.05), (Algorithm::ClosedForm, 0.2)] {
        let completion =
            sample.problem(algorithm).complete(None, 5, 1, &Control::default()).unwrap();
        let errors: Vec<f64> =
            imputed(&completion).iter().zip(&hidden).map(|(a, b)| a - b).collect();
        assert!(dot(&errors, &errors) < share_left * dot(&hidden, &hidden), "{algorithm:?}");
    }
}

#[test]
fn a_warm_refit_reaches_the_fresh_fit_under_those_weights() {
    let (sample, control) = (Sample::new(50, 120), Control::default());
    let other = Sample { weights: uniform(8, 50, 1.0, 5.0), ..Sample::new(50, 120) };
    let table = Matrix::from_column_slice(50, 1, &other.weights);
    let replicates =
        Replicates::Table { table: View::of(&table).columns(), index: None, base: None };
    for (algorithm, share_left) in [(Algorithm::Iterative, 0.15), (Algorithm::ClosedForm, 1e-7)] {
        let problem = sample.problem(algorithm);
        let full = problem.complete(None, 5, 1, &control).unwrap();
        let refits = problem
            .refit(
                full.tuning,
                0.02,
                &full.warm_start,
                &replicates,
                &(0..50).collect::<Vec<_>>(),
                &control,
            )
            .unwrap();
        let fresh = other.problem(algorithm).complete(Some(full.tuning), 5, 1, &control).unwrap();
        let distance = |values: &[f64]| {
            (Vector::from_column_slice(values) - Vector::from_vec(imputed(&fresh))).norm()
        };
        assert!(
            distance(refits.values.as_slice()) < share_left * distance(&imputed(&full)),
            "{algorithm:?}"
        );
    }
}
