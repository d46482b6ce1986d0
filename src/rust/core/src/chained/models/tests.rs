//! One suite for every family and link in the catalogue.

use super::catalogue::all_families;
use super::*;
use crate::chained::problem::Column;
use crate::error::Result;
use crate::rules::{Allowed, Interval};
use crate::testing::{assert_close, uniform};

const BINS: usize = 5;
const UNITS: usize = 4;
const COPIES: usize = 3;
const STEP: f64 = 1e-5;

/// Respondents with the values 0, 1, 2 and so on, and unequal weights.
fn bins_of(respondents: usize, tops: &[f64]) -> Bins {
    let reported = (0..respondents).map(|unit| (unit, unit as f64));
    Bins::with_tops(reported, &uniform(1, respondents, 1.0, 3.0), tops)
}

/// A bin for each value.
fn levels() -> Bins {
    bins_of(BINS, &[0.0, 1.0, 2.0, 3.0, 4.0])
}

/// A model with two columns for each family, with parameters away from their start.
fn models(families: impl Iterator<Item = std::sync::Arc<dyn Family>>, bins: &Bins) -> Vec<Model> {
    let model = |family| {
        let mut model = Model::start(family, bins, vec![Column::Term(0), Column::Term(1)], 0.0);
        let changes = uniform(2, model.parameters.len(), -0.15, 0.15);
        model.parameters.iter_mut().zip(changes).for_each(|(one, change)| *one += change);
        assert!(model.family.is_valid(&model.parameters));
        model
    };
    families.map(model).collect()
}

/// The last column varies between a unit's copies.
fn varied_rows(model: &Model) -> ModelMatrix {
    let intercept = vec![1.0; model.width() - 2];
    let row = |x: f64| [&intercept[..], &[x, f64::NAN]].concat();
    let fixed = uniform(3, UNITS, -3.0, 3.0).into_iter().flat_map(row).collect();
    ModelMatrix::new(fixed, UNITS, COPIES, |unit, _, values| {
        values.extend(uniform(4 + unit as u64, COPIES, -3.0, 3.0));
        0.0
    })
}

fn equal_rows(model: &Model, count: usize) -> ModelMatrix {
    let row = &[1.0, 2.5, -1.5][3 - model.width()..];
    ModelMatrix::new(row.repeat(count), count, 1, |_, _, _| 0.0)
}

fn truncation(intervals: &[[f64; 2]]) -> Truncation {
    Truncation {
        allowed: Allowed(intervals.iter().map(|&[low, high]| Interval { low, high }).collect()),
        whole: false,
        transform: Transform::IDENTITY,
        largest_outcome: f64::INFINITY,
        censoring: None,
    }
}

/// No truncation, and then one to the middle three levels.
fn each_truncation() -> [Option<AllowedBins>; 2] {
    [None, Some(truncation(&[[0.5, 3.5]]).allowed_bins(&levels(), &mut Vec::new()))]
}

/// Each unit has its own observation, in all its rows.
fn observations(ranges: &[BinRange], allowed: Option<AllowedBins>, copies: usize) -> Observations {
    let allowed = allowed.map(|allowed| vec![allowed; ranges.len()]);
    let units: Vec<usize> = (0..ranges.len()).collect();
    Observations { bins: ranges.to_vec(), allowed }.select(&units, copies)
}

/// The probability of each bin, in one of the `equal_rows`.
fn probabilities(model: &Model) -> Vec<f64> {
    let observed = Observations::untruncated((0..BINS as u8).map(BinRange::single).collect());
    let logs =
        model.family.log_probabilities(&model.parameters, &equal_rows(model, BINS), &observed);
    logs.into_iter().map(f64::exp).collect()
}

/// Central differences of `of` in one parameter.
fn differences(model: &Model, parameter: usize, of: impl Fn(&[f64]) -> Vec<f64>) -> Vec<f64> {
    let [up, down] = [STEP, -STEP].map(|step| {
        let mut parameters = model.parameters.clone();
        parameters[parameter] += step;
        of(&parameters)
    });
    up.iter().zip(down).map(|(up, down)| (up - down) / (2.0 * STEP)).collect()
}

fn assert_scores(model: &Model, observed: &Observations) {
    let (matrix, size) = (varied_rows(model), model.parameters.len());
    let (scores, weights) = (model.scores(&matrix, observed), uniform(9, matrix.rows(), 1.0, 5.0));
    let mut scratch = [[0.0; LANES]; COPIES];
    let mut totals = vec![[0.0; LANES]; size];
    for (unit, own) in weights.chunks(COPIES).enumerate() {
        let own: Vec<Lanes> = own.iter().map(|&weight| [weight; LANES]).collect();
        scores.add_transposed_product(&matrix, unit, &own, &mut totals, &mut scratch);
    }
    for parameter in 0..size {
        let expected = differences(model, parameter, |at| {
            model.family.log_probabilities(at, &matrix, observed)
        });
        let (mut changes, mut rows) = (vec![[0.0; LANES]; size], vec![[0.0; LANES]; matrix.rows()]);
        changes[parameter][0] = 1.0;
        for (unit, own) in rows.chunks_mut(COPIES).enumerate() {
            scores.add_product(&matrix, unit, &changes, own, &mut scratch);
        }
        assert_close(&rows.iter().map(|row| row[0]).collect::<Vec<_>>(), &expected, 1e-7);
        assert_close(&totals[parameter][..1], &[crate::linalg::dot(&weights, &expected)], 1e-6);
    }
}

/// The numbers of the [`LikelihoodSums`] of the `varied_rows`.
fn likelihood_sums(model: &Model, parameters: &[f64], observed: &Observations) -> Vec<f64> {
    let mut numbers = vec![0.0; LikelihoodSums::length(parameters.len())];
    let mut sums = LikelihoodSums::within(&mut numbers, parameters.len());
    let (matrix, weights) = (varied_rows(model), uniform(9, UNITS, 1.0, 5.0));
    model.family.add_likelihood(parameters, &matrix, observed, &weights, &mut sums);
    numbers
}

fn assert_likelihood(model: &Model, observed: &Observations) {
    let (size, weights) = (model.parameters.len(), uniform(9, UNITS, 1.0, 5.0));
    let mut numbers = likelihood_sums(model, &model.parameters, observed);
    let sums = LikelihoodSums::within(&mut numbers, size);
    let logs = model.family.log_probabilities(&model.parameters, &varied_rows(model), observed);
    let value = logs.iter().enumerate().map(|(row, log)| weights[row / COPIES] * log).sum();
    assert_close(&[*sums.value], &[value], 1e-12);
    for j in 0..size {
        let mut numbers = differences(model, j, |at| likelihood_sums(model, at, observed));
        let slopes = LikelihoodSums::within(&mut numbers, size);
        assert_close(&[sums.gradient[j]], &[*slopes.value], 1e-6);
        // A location-scale model's information is right on average, which has a test of its own.
        if model.family.flexibility().is_none() {
            let expected: Vec<f64> = slopes.gradient[j..].iter().map(|slope| -slope).collect();
            assert_close(&sums.information[j * size..][j..size], &expected, 1e-6);
        }
    }
}

#[test]
fn scores_and_information_equal_finite_differences() {
    for model in models(all_families(BINS), &levels()) {
        for (allowed, bins) in each_truncation().into_iter().zip([[0, 1, 3, 4], [1, 2, 3, 1]]) {
            let observed = observations(&bins.map(BinRange::single), allowed, COPIES);
            assert_scores(&model, &observed);
            assert_likelihood(&model, &observed);
        }
    }
}

#[test]
fn an_ordered_family_takes_a_range_of_bins() {
    let ranges = [(0, 1), (1, 3), (2, 4), (0, 4)].map(|(first, last)| BinRange::whole(first, last));
    for model in models(candidate_families(BINS, false).into_iter(), &levels()) {
        assert_scores(&model, &observations(&ranges, None, COPIES));
        assert_likelihood(&model, &observations(&ranges, None, COPIES));
        let (matrix, observed) = (equal_rows(&model, UNITS), observations(&ranges, None, 1));
        let each = probabilities(&model);
        let sum =
            |range: BinRange| each[range.first.into()..=range.last.into()].iter().sum::<f64>().ln();
        let logs = model.family.log_probabilities(&model.parameters, &matrix, &observed);
        assert_close(&logs, &ranges.map(sum), 1e-12);
    }
}

#[test]
fn probabilities_add_up_to_one() {
    for model in models(all_families(BINS), &levels()) {
        for (allowed, bins) in each_truncation().into_iter().zip([0..5, 1..4]) {
            let (matrix, mut totals) = (varied_rows(&model), vec![0.0; UNITS * COPIES]);
            for bin in bins {
                let observed = observations(&[BinRange::single(bin); UNITS], allowed, COPIES);
                let logs = model.family.log_probabilities(&model.parameters, &matrix, &observed);
                totals.iter_mut().zip(logs).for_each(|(total, log)| *total += log.exp());
            }
            assert_close(&totals, &[1.0; UNITS * COPIES], 1e-12);
        }
    }
}

#[test]
fn a_model_starts_at_the_respondents_proportions_and_is_found_by_its_name() {
    let (bins, columns) = (levels(), vec![Column::Term(0), Column::Term(1)]);
    let shares: Vec<f64> = bins.cumulative().windows(2).map(|ends| ends[1] - ends[0]).collect();
    for family in all_families(BINS) {
        let found = family_named(family.name(), BINS, None).unwrap();
        let model = Model::start(found, &bins, columns.clone(), 0.0);
        assert_eq!(model.parameters, family.start(&bins, model.width()));
        assert_close(&probabilities(&model), &shares, 1e-9);
        assert!(model.slopes().all(|j| model.parameters[j] == 0.0));
    }
}

#[test]
fn added_columns_change_no_probability() {
    for full in models(all_families(BINS), &levels()) {
        let start = Model::start(full.family.clone(), &levels(), vec![Column::Term(0)], 0.0);
        let widened = start.with_columns(&[Column::Term(1)]);
        assert_eq!(widened.parameters, full.family.start(&levels(), full.width()));
    }
}

struct OneChunk(ModelMatrix);

impl RespondentRows for OneChunk {
    fn sum(&self, length: usize, add: &AddChunk) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; length];
        add(&self.0, &[1.0; UNITS], &mut sums);
        Ok(sums)
    }
}

/// How often each respondent's value is drawn, at evenly spaced uniform numbers.
fn frequencies(model: &Model, bins: Bins, allowed: Option<&[[f64; 2]]>) -> Vec<f64> {
    const DRAWS: usize = 40_000;
    let respondents = OneChunk(varied_rows(model));
    let latent = model.family.latent_distribution(&model.parameters, &bins, &respondents).unwrap();
    let mut shares = vec![0.0; bins.respondents()];
    let truncations: Option<Vec<Truncation>> =
        allowed.map(|allowed| (0..DRAWS).map(|_| truncation(allowed)).collect());
    let of_rows: Vec<f64> = (0..DRAWS).map(|row| (row as f64 + 0.5) / DRAWS as f64).collect();
    let mut golden = (1..).map(|count| (f64::from(count) * 0.618_033_988_749_895).fract());
    let uniforms = Uniforms { of_rows: &of_rows, more: &mut || golden.next().unwrap() };
    let (matrix, donors) = (equal_rows(model, DRAWS), Donors { bins, latent });
    let drawn: Vec<usize> = match model.draw(&matrix, &donors, truncations.as_deref(), uniforms) {
        Draws::Donors(units) => units.into_iter().map(|unit| unit as usize).collect(),
        Draws::Values { values, .. } => values.into_iter().map(|value| value as usize).collect(),
    };
    drawn.into_iter().for_each(|value| shares[value] += 1.0 / DRAWS as f64);
    shares
}

/// The probabilities of the values 0, 1, 2 and so on, given that one is allowed.
fn conditional(probabilities: &[f64], allowed: &[[f64; 2]]) -> Vec<f64> {
    let is_allowed = |value: usize| allowed.iter().any(|&[a, b]| (a..=b).contains(&(value as f64)));
    let kept =
        probabilities.iter().enumerate().map(|(at, &p)| if is_allowed(at) { p } else { 0.0 });
    let total: f64 = kept.clone().sum();
    kept.map(|p| p / total).collect()
}

#[test]
fn draws_follow_the_probabilities_whole_and_truncated() {
    for model in models(all_families(BINS), &levels()) {
        let expected = probabilities(&model);
        assert_close(&frequencies(&model, levels(), None), &expected, 1e-4);
        for allowed in [&[[-9.0, 9.0]][..], &[[0.5, 3.5]], &[[0.0, 0.0], [2.5, 9.0]]] {
            let drawn = frequencies(&model, levels(), Some(allowed));
            assert_close(&drawn, &conditional(&expected, allowed), 1e-4);
        }
    }
}

#[test]
fn a_truncation_within_bins_keeps_the_odds_between_respondents() {
    let bins = || bins_of(20, &[3.0, 7.0, 11.0, 15.0, 19.0]);
    for model in models(candidate_families(BINS, false).into_iter(), &bins()) {
        let whole = frequencies(&model, bins(), None);
        let by_bin: Vec<f64> = whole.chunks(4).map(|own| own.iter().sum()).collect();
        assert_close(&by_bin, &probabilities(&model), 1e-4);
        let allowed = [[1.5, 5.5], [9.5, 17.5]];
        assert_close(
            &frequencies(&model, bins(), Some(&allowed)),
            &conditional(&whole, &allowed),
            5e-4,
        );
    }
}

#[test]
fn a_draw_that_no_respondent_can_give_is_still_allowed() {
    for model in models(all_families(BINS), &levels()) {
        let respondents = OneChunk(varied_rows(&model));
        let latent = model.family.latent_distribution(&model.parameters, &levels(), &respondents);
        let donors = Donors { bins: levels(), latent: latent.unwrap() };
        let truncations = [truncation(&[[2.25, 2.75]]), truncation(&[[7.0, 7.0]])];
        let uniforms = Uniforms { of_rows: &[0.5; 2], more: &mut || 0.5 };
        let draws = model.draw(&equal_rows(&model, 2), &donors, Some(&truncations), uniforms);
        assert_eq!(draws, Draws::Values { values: vec![2.5, 7.0], bins: vec![None; 2] });
    }
}

/// Five bins, of which the first is a heap. Each of the others has four values.
fn heaped_bins(spacing: Spacing) -> Bins {
    let reported = (0..20).map(|unit| (unit, unit.max(3) as f64));
    Bins::with_tops(reported, &uniform(1, 20, 1.0, 3.0), &[3.0, 7.0, 11.0, 15.0, 19.0])
        .spaced(spacing)
}

/// Each link with each set of a location-scale model's parts. The spread has the first column.
fn flexible_models() -> Vec<Model> {
    let mut families = Vec::new();
    for family in candidate_families(BINS, false) {
        for parts in 0..8 {
            let spread = parts & 1;
            let flexibility = Flexibility {
                spacing: [Spacing::NormalScores, Spacing::Values][parts / 2 % 2],
                spread,
                lowest: (parts & 2 > 0).then_some(0),
                main_effects: 2 - spread,
                shaped: parts & 4 > 0,
            };
            families.extend(family_named(family.name(), BINS, Some(flexibility)));
        }
    }
    models(families.into_iter(), &heaped_bins(Spacing::WholeBins))
}

#[test]
fn a_location_scale_model_has_the_derivatives_of_its_probabilities() {
    for model in flexible_models() {
        let bins = heaped_bins(model.spacing());
        let within = |allowed| Some(truncation(&[allowed]).allowed_bins(&bins, &mut Vec::new()));
        let of = |values: [f64; UNITS], allowed| {
            observations(&values.map(|value| bins.range_of_value(value)), allowed, COPIES)
        };
        for observed in
            [of([3.0, 5.0, 10.0, 18.0], None), of([6.0, 9.0, 11.0, 13.0], within([5.5, 13.5]))]
        {
            assert_scores(&model, &observed);
            assert_likelihood(&model, &observed);
        }
        assert_scores(&model, &of([3.0, 5.0, 9.0, 10.0], within([0.0, 10.5])));
    }
}

#[test]
fn a_location_scale_models_mean_information_is_the_variance_of_its_score() {
    for model in flexible_models() {
        let (bins, size) = (heaped_bins(model.spacing()), model.parameters.len());
        // These cover the line once, since the model does not see within an end bin.
        let first_inner = if model.predictors_of(Part::Lowest).is_empty() { 4 } else { 8 };
        let whole = (0..first_inner / 4).chain([4]).map(BinRange::single);
        let ranges = whole.chain((first_inner..16).map(|value| bins.range_of_value(value.into())));
        let (mut information, mut variance) = (Vec::new(), Vec::new());
        for range in ranges {
            let mut numbers = vec![0.0; LikelihoodSums::length(size)];
            let mut sums = LikelihoodSums::within(&mut numbers, size);
            let (row, observed) = (equal_rows(&model, 1), Observations::untruncated(vec![range]));
            model.family.add_likelihood(&model.parameters, &row, &observed, &[1.0], &mut sums);
            let lower = (0..size).flat_map(|j| (j..size).map(move |i| (i, j)));
            information.resize(lower.clone().count(), 0.0);
            variance.resize(information.len(), 0.0);
            for (at, (i, j)) in lower.enumerate() {
                information[at] += sums.value.exp() * sums.information[j * size + i];
                variance[at] += sums.value.exp() * sums.gradient[i] * sums.gradient[j];
            }
        }
        assert_close(&information, &variance, 1e-9);
    }
}

#[test]
fn a_location_scale_model_draws_each_value_with_its_probability() {
    for model in flexible_models() {
        let bins = || heaped_bins(model.spacing());
        let (sorted, drawn) = (bins(), frequencies(&model, bins(), None));
        let by_bin = probabilities(&model);
        assert_close(&[by_bin.iter().sum()], &[1.0], 1e-12);
        assert_close(
            &drawn.chunks(4).map(|own| own.iter().sum()).collect::<Vec<_>>(),
            &by_bin,
            1e-4,
        );
        // A value's interval is rounded to the slots of its bin.
        let inner = Observations::untruncated(
            (8..16).map(|value| sorted.range_of_value(value.into())).collect(),
        );
        let logs =
            model.family.log_probabilities(&model.parameters, &equal_rows(&model, 8), &inner);
        assert_close(&drawn[8..16], &logs.into_iter().map(f64::exp).collect::<Vec<_>>(), 2e-3);
        let allowed = [[4.5, 5.5], [9.5, 17.5]];
        assert_close(
            &frequencies(&model, bins(), Some(&allowed)),
            &conditional(&drawn, &allowed),
            2e-3,
        );
    }
}

#[test]
fn growing_a_model_changes_no_probability() {
    for straight in models(candidate_families(BINS, false).into_iter(), &levels()) {
        let expected = probabilities(&straight);
        assert_close(&probabilities(&straight.made_flexible().unwrap()), &expected, 1e-12);
        let narrow = Model {
            columns: vec![Column::Term(1)],
            parameters: [&straight.parameters[..4], &[0.3]].concat(),
            ..straight
        };
        let wide = Model {
            columns: vec![Column::Term(0), Column::Term(1)],
            parameters: [&narrow.parameters[..4], &[0.0, 0.3]].concat(),
            ..narrow.clone()
        };
        let spread = narrow.made_flexible().unwrap().with_chosen(Part::Spread, &[Column::Term(0)]);
        assert_close(&probabilities(&spread), &probabilities(&wide), 1e-12);
    }
}
