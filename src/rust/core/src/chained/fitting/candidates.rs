//! The curves and products that a model may choose from.

use crate::chained::data::{Detail, File};
use crate::chained::equations::Equation;
use crate::chained::fitting::fit::Fit;
use crate::chained::models::Part;
use crate::chained::problem::{Column, Feature, Predictor, Shape};

/// Only so many of a model's strongest predictors enter products, and so many enter those of a
/// curve with another number.
const IN_PRODUCTS: usize = 10;
const IN_CURVED_PRODUCTS: usize = 4;
/// Only so many of a factor's commonest levels enter products.
const LEVELS_IN_PRODUCTS: usize = 6;
/// Only so many of the strongest predictors are offered at all.
const MOST_PREDICTORS: usize = 40;

/// Columns that enter a model together.
pub type Candidate = Vec<Column>;

/// The features of one predictor.
#[derive(Default)]
struct Features {
    /// Its clipped value, unless it has only two.
    number: Option<Feature>,
    /// From the simplest to the finest, all different.
    curves: Vec<Vec<Feature>>,
    /// The indicators of its levels, or of its heaps.
    indicators: Vec<Feature>,
}

impl Features {
    fn of(file: &File, predictor: &Predictor) -> Self {
        let mut features = Self::default();
        for &source in &predictor.shaped {
            let (basis, feature) = (file.basis(source), |shape| Feature { source, shape });
            if basis.has_two_values {
                features.indicators.push(feature(Shape::Clipped));
                continue;
            }
            features.number = Some(feature(Shape::Clipped));
            features.indicators.extend(basis.heaps().map(feature));
            let details = [Detail::Parabola, Detail::Spline, Detail::FineSpline];
            features.curves = details.map(|own| basis.curve(own).map(feature).collect()).to_vec();
            features.curves.dedup();
            features.curves.retain(|curve| !curve.is_empty());
        }
        features
    }

    fn in_products(&self) -> impl Iterator<Item = Feature> + '_ {
        self.number.into_iter().chain(self.indicators.iter().copied().take(LEVELS_IN_PRODUCTS))
    }

    /// The first `count` of its curves, with its straight line, and times any `other` feature.
    fn curves_by(
        &self,
        other: Option<Feature>,
        count: usize,
    ) -> impl Iterator<Item = Candidate> + '_ {
        self.curves.iter().take(count).map(move |curve| {
            self.number.iter().chain(curve).map(|&own| Column::Chosen(own, other)).collect()
        })
    }
}

/// The predictors that an equation is offered, from the strongest in its fit to the weakest.
fn by_strength<'a>(file: &'a File, equation: &Equation, fit: &Fit) -> Vec<&'a Predictor> {
    let (problem, model) = (file.problem, &fit.model);
    let mut strengths = vec![0.0; problem.sources.len() + problem.pooled.len()];
    for predictor in model.family.linear_predictors(model.width()) {
        let intercepts = usize::from(model.family.has_intercept());
        for (column, j) in
            predictor.columns.clone().zip(predictor.parameters()).filter(|own| own.0 >= intercepts)
        {
            let wald = model.parameters[j].powi(2) / fit.variances[j].max(f64::MIN_POSITIVE);
            problem
                .features(model.columns[column - intercepts])
                .for_each(|own| strengths[own.source] += wald);
        }
    }
    let is_usable = |one: &&Predictor| {
        equation.may_use(
            problem,
            Column::Chosen(Feature { source: one.sources[0], shape: Shape::Unchanged }, None),
        )
    };
    let offered = problem.items[equation.item].offered.iter().flatten();
    let mut predictors: Vec<&Predictor> =
        offered.map(|&at| &problem.predictors[at]).filter(is_usable).collect();
    let strength =
        |one: &Predictor| one.sources.iter().map(|&source| strengths[source]).sum::<f64>();
    predictors.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
    predictors
}

/// The spread is offered no products.
pub fn candidates(file: &File, equation: &Equation, fit: &Fit, part: Part) -> Vec<Candidate> {
    let predictors = by_strength(file, equation, fit);
    let all: Vec<Features> =
        predictors.iter().take(MOST_PREDICTORS).map(|one| Features::of(file, one)).collect();
    let mut candidates = Vec::new();
    for own in &all {
        candidates.extend(
            own.number.iter().chain(&own.indicators).map(|&one| vec![Column::Chosen(one, None)]),
        );
        candidates.extend(own.curves_by(None, usize::MAX));
    }
    let multiplied =
        all.iter().zip(&predictors).filter(|own| own.1.in_products && part != Part::Spread);
    let in_products: Vec<&Features> = multiplied.map(|own| own.0).take(IN_PRODUCTS).collect();
    for (rank, own) in in_products.iter().enumerate() {
        for (other_rank, other) in in_products.iter().enumerate().filter(|other| other.0 != rank) {
            for feature in other.in_products() {
                let products = own.in_products().filter(|_| rank < other_rank);
                candidates.extend(products.map(|one| vec![Column::Chosen(one, Some(feature))]));
                let is_number = other.number == Some(feature);
                if (if is_number { rank.max(other_rank) } else { rank }) < IN_CURVED_PRODUCTS {
                    // Only the strongest predictor has its finest curve in products.
                    candidates.extend(own.curves_by(Some(feature), 2 + usize::from(rank == 0)));
                }
            }
        }
    }
    candidates
}
