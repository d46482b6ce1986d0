use crate::call::{answer, run};
use crate::convert::{
    indices, matrix, numbers, positions, r_matrix, r_numbers, with_dimensions, Fields,
};
use crate::replicates::Weights;
use extendr_api::prelude::*;
use svyimpute_core::completion::{
    Algorithm, Item, ItemFit, Problem, Trial, Tuning, WarmStart, FLOOR,
};

const INPUTS: [&str; 2] = ["covariates", "response"];

/// `items` holds a vector for each numeric item, and a matrix of indicators for each other.
fn read<'a>(fields: &'a Fields, items: &'a [Robj], inputs: &'a [Robj]) -> Problem<'a> {
    let weights = fields.numbers("weights");
    let mut columns = Vec::new();
    let mut describe = |item: &'a Robj| {
        let start = columns.len();
        columns.extend(numbers(item).chunks(weights.len()));
        Item { columns: start..columns.len(), categorical: item.is_matrix() }
    };
    Problem {
        items: items.iter().map(&mut describe).collect(),
        columns,
        covariates: matrix(&inputs[0]),
        response_covariates: matrix(&inputs[1]),
        weights,
        algorithm: if fields.text("algorithm") == "iterative" {
            Algorithm::Iterative
        } else {
            Algorithm::ClosedForm
        },
        standardize: fields.flag("standardize"),
        clamp: fields.flag("clamp"),
    }
}

fn read_tuning(value: &Robj) -> Tuning {
    let fields = Fields::nested(value);
    Tuning {
        tau1: fields.number("tau1"),
        tau2: fields.number("tau2"),
        alpha: fields.number("alpha"),
    }
}

fn item_list(item: ItemFit) -> List {
    let columns = item.plugin.len();
    let table =
        |values: &[f64]| with_dimensions(r_numbers(values), values.len() / columns, columns);
    let plugin: Vec<f64> =
        item.plugin.iter().flat_map(|found| [found.mean, found.total].concat()).collect();
    list!(
        values = table(&item.imputed.values),
        reached = item.imputed.reached,
        response_coefficients = r_numbers(&item.response_coefficients),
        residuals = table(&item.residuals),
        floored = item.floored as i32,
        response_converged = item.response_converged,
        plugin = table(&plugin)
    )
}

#[extendr]
fn completion_fit(model: List, folds: i32, seed: f64, session: List) -> List {
    answer(|| {
        let fields = Fields::of(&model);
        let (items, inputs) = (fields.elements("items"), fields.inputs(&INPUTS));
        let (problem, tuning) =
            (read(&fields, &items, &inputs), fields.optional("tuning", read_tuning));
        let found =
            run(&session, |control| problem.complete(tuning, folds as u8, seed as u64, control))?;
        let tried = |part: fn(&Trial) -> f64| found.trials.iter().map(part).collect::<Vec<_>>();
        Ok(list!(
            tuning = list!(
                tau1 = found.tuning.tau1,
                tau2 = found.tuning.tau2,
                alpha = found.tuning.alpha
            ),
            trials = list!(
                tau1 = tried(|trial| trial.tuning.tau1),
                tau2 = tried(|trial| trial.tuning.tau2),
                alpha = tried(|trial| trial.tuning.alpha),
                loss = tried(|trial| trial.loss)
            ),
            iterations = found.convergence.iterations as i32,
            gap = found.convergence.gap,
            floor = FLOOR,
            converged = found.convergence.converged,
            singular_values = r_numbers(&found.singular_values),
            warm_start = list!(
                state = r_numbers(&found.warm_start.state),
                subspace = r_numbers(&found.warm_start.subspace),
                response = r_numbers(&found.warm_start.response)
            ),
            dropped = list!(
                covariates = positions(found.dropped[0].clone()),
                response = positions(found.dropped[1].clone())
            ),
            items = List::from_values(found.items.into_iter().map(item_list))
        ))
    })
}

#[extendr]
fn completion_refit(model: List, weights: List, rows: Robj, session: List) -> List {
    answer(|| {
        let (fields, weights) = (Fields::of(&model), Weights::of(&weights));
        let (items, inputs) = (fields.elements("items"), fields.inputs(&INPUTS));
        let start = Fields::nested(fields.get("warm_start"));
        let (problem, tuning) = (read(&fields, &items, &inputs), read_tuning(fields.get("tuning")));
        let start = WarmStart {
            state: start.numbers("state").to_vec(),
            subspace: start.numbers("subspace").to_vec(),
            response: start.numbers("response").to_vec(),
        };
        let (replicates, rows) = (weights.replicates(), indices(&rows));
        let refits =
            run(&session, |control| problem.refit(tuning, &start, &replicates, &rows, control))?;
        Ok(list!(
            values = r_matrix(&refits.values),
            failed_replicates = positions(refits.fallbacks),
            unconverged = positions(refits.unconverged)
        ))
    })
}

extendr_module! {
    mod completion;
    fn completion_fit;
    fn completion_refit;
}
