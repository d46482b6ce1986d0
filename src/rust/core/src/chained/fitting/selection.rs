//! Forward selection of a model's columns by score tests, which need no fit of any candidate.

use super::candidates::Candidate;
use crate::chained::data::{File, View};
use crate::chained::equations::{evenly_spaced, Equation};
use crate::chained::models::{Model, Part};
use crate::chained::problem::{Column, Feature};
use crate::linalg::{column, column_mut, dot, multiply, product, zeros, Cholesky, Matrix, Operand};
use crate::memory::claim;

/// The tests use at most so many respondents.
const MOST_RESPONDENTS: usize = 16_000;
/// A row's information is the mean squared score in its part of so many, by the linear predictor.
const STRATA: usize = 8;
/// The overall mean has this weight in that, since a part without any rare event shows too little.
const POOLED: f64 = 0.2;
/// A column adds nothing if it keeps under this proportion of its sum of squares.
const REDUNDANT: f64 = 1e-7;
/// Only the best candidates, up to about so many columns, are tested again after one has entered.
const SHORTLIST: usize = 160;

/// What a candidate's statistic must exceed. A test of one column in one linear predictor needs 4.
fn charge(columns: usize, predictors: usize) -> f64 {
    columns as f64 * (predictors as f64 + 3.0 * (predictors as f64).sqrt())
}

/// The least-squares form of the tests: a candidate's statistic is the sum of squares of `scores`
/// that it explains.
struct Tests {
    /// The candidates' columns, less their regression on those of the model.
    columns: Matrix,
    /// The sum of squares below which each of them is redundant.
    floors: Vec<f64>,
    scores: Matrix,
    weights: Vec<f64>,
}

/// Some columns' products with each other and with the scores, given those that have entered.
struct Products {
    gram: Matrix,
    scores: Matrix,
    /// The variance of those products with the scores. It has the weights once more than `gram`, so
    /// a term for an oversampled group gets its due.
    variance: Matrix,
    floors: Vec<f64>,
}

impl Tests {
    fn new(
        file: &File,
        equation: &Equation,
        model: &Model,
        part: Part,
        columns: &[Column],
    ) -> Self {
        let units = evenly_spaced(&equation.respondents, MOST_RESPONDENTS, 0);
        let intercept = model.family.has_intercept();
        let (matrix, observed) =
            equation.respondent_rows(file, &model.columns, intercept, &units, View::First);
        let predictors = model.predictors_of(part);
        let mut all = model.scores(&matrix, &observed).linear;
        let own: Vec<Vec<f64>> = all.drain(model.positions_of(part)).map(|one| one.1).collect();
        let mut scores = Matrix::from_vec(units.len(), own.len(), own.concat());
        // A row at a lowest value that is set apart has no part in the location or the spread.
        let weights: Vec<f64> = units
            .iter()
            .zip(scores.row_iter())
            .map(|(&unit, row)| if row[0] == 0.0 { 0.0 } else { file.weights[unit] })
            .collect();
        whiten(&mut scores, &weights);
        let information = if part == Part::Spread || own.len() > 1 {
            vec![1.0; units.len()]
        } else {
            information_by_stratum(
                &predictors[0].predict(&model.parameters, &matrix),
                column(&scores, 0),
                &weights,
            )
        };
        let roots: Vec<f64> =
            weights.iter().zip(&information).map(|(w, own)| (w * own).sqrt()).collect();
        for (mut row, (root, own)) in scores.row_iter_mut().zip(roots.iter().zip(&information)) {
            row *= root / own;
        }
        let present = predictors[0].columns.clone();
        let entry = |row: usize, j: usize| {
            roots[row] * if j == 0 { 1.0 } else { matrix.fixed(row)[present.start + j - 1] }
        };
        let present = Matrix::from_fn(units.len(), 1 + present.len(), entry);
        let root = Cholesky::new(&Operand::of(&present).cross_product()).inverse_root();
        let orthonormal = product(Operand::of(&present), Operand::of(&root));
        let mut columns = candidate_matrix(file, equation, columns, &units, &roots);
        let floors = columns.column_iter().map(|own| REDUNDANT * own.norm_squared()).collect();
        let overlaps = product(Operand::of(&orthonormal).t(), Operand::of(&columns));
        multiply(&mut columns, true, -1.0, Operand::of(&orthonormal), Operand::of(&overlaps));
        Self { columns, floors, scores, weights }
    }

    fn products(&self, among: &[usize]) -> Products {
        let (own, count) = (|at: usize| column(&self.columns, among[at]), among.len());
        let (mut gram, mut variance) = (zeros(count, count), zeros(count, count));
        let mut weighted = vec![0.0; self.weights.len()];
        for i in 0..count {
            weighted.iter_mut().zip(own(i)).zip(&self.weights).for_each(|((to, x), w)| *to = x * w);
            for j in 0..=i {
                (gram[(i, j)], variance[(i, j)]) = (dot(own(i), own(j)), dot(&weighted, own(j)));
                (gram[(j, i)], variance[(j, i)]) = (gram[(i, j)], variance[(i, j)]);
            }
        }
        let scores = Matrix::from_fn(count, self.scores.ncols(), |i, j| {
            dot(own(i), column(&self.scores, j))
        });
        Products {
            gram,
            scores,
            variance,
            floors: among.iter().map(|&at| self.floors[at]).collect(),
        }
    }
}

impl Products {
    fn among(&self, columns: &[usize]) -> Self {
        let square = |matrix: &Matrix| {
            Matrix::from_fn(columns.len(), columns.len(), |i, j| matrix[(columns[i], columns[j])])
        };
        Self {
            gram: square(&self.gram),
            scores: self.scores.select_rows(columns),
            variance: square(&self.variance),
            floors: columns.iter().map(|&at| self.floors[at]).collect(),
        }
    }

    /// Takes a column's part out of the others, unless it is redundant. Returns whether it entered.
    fn enter(&mut self, at: usize) -> bool {
        let pivot = self.gram[(at, at)];
        if pivot <= self.floors[at] {
            return false;
        }
        let slopes = self.gram.column(at) / pivot;
        let covariances = self.variance.column(at) - &slopes * (0.5 * self.variance[(at, at)]);
        let scores = self.scores.row(at).transpose();
        self.gram.ger(-pivot, &slopes, &slopes, 1.0);
        self.scores.ger(-1.0, &slopes, &scores, 1.0);
        self.variance.ger(-1.0, &slopes, &covariances, 1.0);
        self.variance.ger(-1.0, &covariances, &slopes, 1.0);
        true
    }

    /// The statistic of all its columns together, and how many of them are not redundant.
    fn statistic(&self) -> (f64, usize) {
        let all: Vec<usize> = (0..self.floors.len()).collect();
        let mut swept = self.among(&all);
        let kept = self.among(&all.into_iter().filter(|&at| swept.enter(at)).collect::<Vec<_>>());
        let root = Cholesky::new(&kept.variance).inverse_root();
        (root.tr_mul(&kept.scores).norm_squared(), kept.floors.len())
    }
}

/// Makes the scores of several linear predictors uncorrelated, and gives each a mean square of 1.
fn whiten(scores: &mut Matrix, weights: &[f64]) {
    let total = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    let root = Cholesky::new(&(crate::linalg::gram(scores, weights) / total)).inverse_root();
    *scores = product(Operand::of(scores), Operand::of(&root));
}

fn information_by_stratum(predictions: &[f64], scores: &[f64], weights: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..scores.len()).filter(|&row| weights[row] > 0.0).collect();
    order.sort_by(|&a, &b| predictions[a].total_cmp(&predictions[b]));
    let mut information = vec![1.0; scores.len()];
    for rows in order.chunks(order.len().div_ceil(STRATA).max(1)) {
        let total =
            |of: &dyn Fn(usize) -> f64| rows.iter().map(|&row| weights[row] * of(row)).sum::<f64>();
        let mean = total(&|row| scores[row].powi(2)) / total(&|_| 1.0);
        rows.iter().for_each(|&row| information[row] = POOLED + (1.0 - POOLED) * mean);
    }
    information
}

/// The `columns` in the first copy of `units`, with each row times its `root`. There are far fewer
/// features than products of them, so each feature is computed once.
fn candidate_matrix(
    file: &File,
    equation: &Equation,
    columns: &[Column],
    units: &[usize],
    roots: &[f64],
) -> Matrix {
    let mut features: Vec<Feature> = Vec::new();
    let factors: Vec<Vec<usize>> = columns
        .iter()
        .map(|&own| file.problem.features(own).map(|one| position_in(&mut features, one)).collect())
        .collect();
    let alone: Vec<Column> = features.iter().map(|&one| Column::Chosen(one, None)).collect();
    let rows = equation.respondent_rows(file, &alone, false, units, View::First).0;
    let values = Matrix::from_fn(units.len(), alone.len(), |row, at| rows.fixed(row)[at]);
    claim::<f64>(units.len(), columns.len());
    let mut matrix = zeros(units.len(), columns.len());
    for (at, factors) in factors.iter().enumerate() {
        let own = column_mut(&mut matrix, at);
        own.copy_from_slice(roots);
        for &factor in factors {
            own.iter_mut().zip(column(&values, factor)).for_each(|(entry, value)| *entry *= value);
        }
    }
    matrix
}

/// Adds `one` to `all` if it is not there yet.
fn position_in<T: PartialEq>(all: &mut Vec<T>, one: T) -> usize {
    all.iter().position(|own| *own == one).unwrap_or_else(|| {
        all.push(one);
        all.len() - 1
    })
}

/// At most `most` columns for a part of a fitted model. Each time, the candidate enters whose
/// statistic is the largest multiple of its charge, so a line comes before the curve that holds it.
/// Also returns the sum of those statistics.
pub fn select(
    file: &File,
    equation: &Equation,
    model: &Model,
    part: Part,
    candidates: &[Candidate],
    most: usize,
) -> (Vec<Column>, f64) {
    let mut columns = Vec::new();
    let candidates: Vec<Vec<usize>> = candidates
        .iter()
        .map(|own| own.iter().map(|&one| position_in(&mut columns, one)).collect())
        .collect();
    let tests = Tests::new(file, equation, model, part, &columns);
    let charge = |count: usize| charge(count, tests.scores.ncols());
    let ranked = candidates.iter().map(|own| (tests.products(own).statistic(), own));
    // One that reaches half its charge may pass once others have entered.
    let promising = ranked.filter(|&((statistic, count), _)| statistic > 0.5 * charge(count));
    let mut ranked: Vec<_> =
        promising.map(|((statistic, count), own)| (statistic / charge(count), own)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut listed, mut shortlist) = (Vec::new(), Vec::<Vec<usize>>::new());
    for (_, own) in ranked {
        if listed.len() < SHORTLIST {
            shortlist.push(own.iter().map(|&one| position_in(&mut listed, one)).collect());
        }
    }
    let (mut products, mut chosen, mut total) = (tests.products(&listed), Vec::new(), 0.0);
    loop {
        let ratios = shortlist.iter().filter_map(|own| {
            let (statistic, count) = products.among(own).statistic();
            (1..=most - chosen.len()).contains(&count).then(|| (statistic / charge(count), own))
        });
        // Rounding must not choose between candidates that are the same.
        let best = ratios.reduce(|a, b| if b.0 > a.0 * (1.0 + 1e-6) { b } else { a });
        let Some((_, best)) = best.filter(|best| best.0 > 1.0) else { return (chosen, total) };
        total += products.among(best).statistic().0;
        chosen.extend(best.iter().filter(|&&at| products.enter(at)).map(|&at| columns[listed[at]]));
    }
}
