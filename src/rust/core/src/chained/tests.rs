use super::*;
use crate::control::Control;
use crate::linalg::{column, dot};
use crate::replicates::Replicates;
use crate::testing::{assert_close, uniform};

const UNITS: usize = 300;

/// A covariate, and then a number, a binary item and a code of three levels, each with missing
/// values.
fn variables() -> Vec<Vec<f64>> {
    let x = uniform(1, UNITS, -1.0, 1.0);
    let noisy = |seed, signal: &[f64]| -> Vec<f64> {
        signal.iter().zip(uniform(seed, UNITS, -1.5, 1.5)).map(|(a, b)| a + b).collect()
    };
    let number = noisy(2, &x);
    let binary = noisy(3, &number).iter().map(|&v| f64::from(u8::from(v > 0.0))).collect();
    let code = noisy(4, &number).iter().map(|v| v.clamp(-1.0, 1.0).round()).collect();
    let mut variables = vec![x, number, binary, code];
    for (values, seed) in variables[1..].iter_mut().zip(5..) {
        let entries = values.iter_mut().zip(uniform(seed, UNITS, 0.0, 1.0));
        entries.filter(|pair| pair.1 < 0.3).for_each(|pair| *pair.0 = f64::NAN);
    }
    variables
}

fn problem<'a>(variables: &'a [Vec<f64>], weights: &'a [f64]) -> Problem<'a> {
    let source = |index: usize| Source {
        values: &variables[index],
        owner: index.checked_sub(1),
        is_item: false,
    };
    let columns = vec![vec![0], vec![1], vec![2], vec![3], vec![1, 2]];
    let item = |index: usize| Item {
        values: &variables[index],
        nominal: index == 3,
        required: vec![0],
        measures: vec![index],
        optional: (1..5).filter(|&column| !columns[column].contains(&index)).collect(),
        ..Item::default()
    };
    let items = (1..4).map(item).collect();
    Problem {
        weights,
        sources: (0..4).map(source).collect(),
        terms: columns,
        items,
        copies: 6,
        ..Problem::default()
    }
}

#[test]
fn threads_change_nothing() {
    let (variables, weights) = (variables(), uniform(9, UNITS, 1.0, 5.0));
    let problem = problem(&variables, &weights);
    let alone = problem.impute(None, 1, &Control::default()).unwrap();
    let pooled = Control::run(3, |control| problem.impute(None, 1, control), |_, _| true).unwrap();
    for (alone, pooled) in alone.items.iter().zip(&pooled.items) {
        assert_eq!(alone.draws, pooled.draws);
        let (alone, pooled) = (&alone.fits[0].model, &pooled.fits[0].model);
        assert_eq!((&alone.parameters, &alone.root), (&pooled.parameters, &pooled.root));
    }
}

#[test]
fn linearization_is_the_derivative_of_the_moved_fractions() {
    let (variables, weights) = (variables(), uniform(9, UNITS, 1.0, 5.0));
    assert_linearized(&problem(&variables, &weights));
}

#[test]
fn it_is_so_for_models_that_chose_their_shape() {
    let (mut variables, weights) = (variables(), uniform(9, UNITS, 1.0, 5.0));
    let (x, number) = variables.split_at_mut(1);
    // A curve, a spread that grows, and a heap at 0. NaN must stay.
    let bent = |(value, x): (&mut f64, &f64)| {
        *value = (4.0 * x * x + (*value - x) * (1.2 * x).exp() - 0.3).clamp(0.0, 99.0)
    };
    number[0].iter_mut().zip(&x[0]).for_each(bent);
    let mut problem = problem(&variables, &weights);
    problem.flexible = true;
    problem.predictors = (0..4)
        .map(|at| Predictor { sources: vec![at], shaped: vec![at], in_products: true })
        .collect();
    for (item, own) in problem.items.iter_mut().zip(1..) {
        item.offered = Some((0..4).filter(|&at| at != own).collect());
    }
    let chain = problem.impute(None, 1, &Control::default()).unwrap();
    let model = &chain.items[0].fits[0].model;
    assert!(model.columns.iter().any(|column| matches!(column, Column::Chosen(..))));
    assert!(model.family.flexibility().is_some());
    assert_linearized(&problem);
}

#[test]
fn it_is_so_in_households_too() {
    let (variables, weights) = (variables(), uniform(9, UNITS, 1.0, 5.0));
    let mut problem = problem(&variables, &weights);
    problem.households = (0..UNITS).map(|unit| unit / 3).collect();
    problem.pooled.push(Pooled { source: 1, of_others: true });
    problem.terms.push(vec![4]);
    problem.items[0].optional.push(5);
    assert_linearized(&problem);
}

fn assert_linearized(problem: &Problem) {
    let (number, weights, control) = (problem.items[0].values, problem.weights, Control::default());
    let chain = problem.impute(None, 1, &control).unwrap();
    let units: Vec<usize> = (0..UNITS).filter(|&unit| number[unit].is_nan()).collect();
    let donors = chain.items[0].draws.clone().into_donors().unwrap();
    let values: Vec<f64> = donors.iter().map(|&d| number[d as usize].exp()).collect();
    let outcomes = [Outcome { units: &units, values: &values }];
    let drawn = |report: Report| StoredItem {
        models: report.fits.into_iter().map(|fit| (fit.model, fit.form)).collect(),
        draws: report.draws,
        previous: report.previous,
        restored: Vec::new(),
    };
    let imputed =
        Imputed::new(problem, chain.items.into_iter().map(drawn).collect(), &control).unwrap();
    let variance = Variance::new(&imputed, &control).unwrap();

    // More replicates than one pack holds.
    let changes: Vec<Vec<f64>> = (10..21).map(|seed| uniform(seed, UNITS, -1e-5, 1e-5)).collect();
    let moved = |changes: &Vec<f64>| weights.iter().zip(changes).map(|(w, c)| w + c).collect();
    let table: Vec<Vec<f64>> = changes.iter().map(moved).collect();
    let table = table.iter().map(Vec::as_slice).collect();
    let replicates = Replicates::Table { table, index: None, base: None };
    let rows: Vec<usize> = (0..UNITS).collect();
    let steps = variance.refit(&replicates, &rows, &control).unwrap().steps;
    let shifts = variance.shifts(&steps, &replicates, &rows, &outcomes, &control).unwrap();

    let influence = variance.linearize(&outcomes, &[], &control).unwrap().influence;
    let expected: Vec<f64> = changes.iter().map(|c| 1e5 * dot(c, column(&influence, 0))).collect();
    assert_close((shifts * 1e5).as_slice(), &expected, 1e-4);
}
