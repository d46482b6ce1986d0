use crate::call::{answer, run};
use crate::convert::{copied, indices, matrix, numbers, Fields};
use crate::replicates::Weights;
use crate::value::{record, Value};
use extendr_api::prelude::*;
use svyimpute_core::completion::{
    Algorithm, Item, ItemFit, Problem, Trial, Tuning, WarmStart, FLOOR,
};
use svyimpute_core::linalg::Matrix;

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

fn item_list(item: ItemFit) -> Value {
    let columns = item.plugin.len();
    let table = |values: Vec<f64>| Matrix::from_vec(values.len() / columns, columns, values);
    let plugin: Vec<f64> =
        item.plugin.iter().flat_map(|forms| [forms.mean, forms.total].concat()).collect();
    record!(
        values = table(item.imputed.values),
        reached = item.imputed.reached,
        response_coefficients = item.response_coefficients,
        residuals = table(item.residuals),
        floored = item.floored,
        response_converged = item.response_converged,
        plugin = table(plugin)
    )
}

#[extendr]
fn completion_fit(model: List, folds: i32, seed: f64, session: List) -> Robj {
    answer(|| {
        let fields = Fields::of(&model);
        let (items, inputs) = (fields.elements("items"), fields.inputs(&INPUTS));
        let (problem, tuning) =
            (read(&fields, &items, &inputs), fields.optional("tuning", read_tuning));
        let fit =
            run(&session, |control| problem.complete(tuning, folds as u8, seed as u64, control))?;
        let tried = |part: fn(&Trial) -> f64| fit.trials.iter().map(part).collect::<Vec<_>>();
        Ok(record!(
            tuning =
                record!(tau1 = fit.tuning.tau1, tau2 = fit.tuning.tau2, alpha = fit.tuning.alpha),
            trials = record!(
                tau1 = tried(|trial| trial.tuning.tau1),
                tau2 = tried(|trial| trial.tuning.tau2),
                alpha = tried(|trial| trial.tuning.alpha),
                loss = tried(|trial| trial.loss)
            ),
            iterations = fit.convergence.iterations,
            gap = fit.convergence.gap,
            floor = FLOOR,
            converged = fit.convergence.converged,
            singular_values = fit.singular_values,
            warm_start = record!(
                state = fit.warm_start.state,
                subspace = fit.warm_start.subspace,
                response = fit.warm_start.response
            ),
            dropped = record!(
                covariates = Value::positions(fit.dropped[0].clone()),
                response = Value::positions(fit.dropped[1].clone())
            ),
            items = Value::list(fit.items.into_iter().map(item_list))
        ))
    })
}

#[extendr]
fn completion_refit(model: List, weights: List, rows: Robj, session: List) -> Robj {
    answer(|| {
        let (fields, weights) = (Fields::of(&model), Weights::of(&weights));
        let (items, inputs) = (fields.elements("items"), fields.inputs(&INPUTS));
        let start = Fields::nested(fields.get("warm_start"));
        let (problem, tuning) = (read(&fields, &items, &inputs), read_tuning(fields.get("tuning")));
        let start = WarmStart {
            state: copied(start.get("state")),
            subspace: copied(start.get("subspace")),
            response: copied(start.get("response")),
        };
        let (replicates, rows) = (weights.replicates(), indices(&rows));
        let share = fields.number("replicate_tolerance");
        let refits = run(&session, |control| {
            problem.refit(tuning, share, &start, &replicates, &rows, control)
        })?;
        Ok(record!(
            values = refits.values,
            failed_replicates = Value::positions(refits.fallbacks),
            unconverged = Value::positions(refits.unconverged)
        ))
    })
}

extendr_module! {
    mod completion;
    fn completion_fit;
    fn completion_refit;
}
