use crate::call::{answer, run};
use crate::convert::{indices, matrix, numbers, Fields};
use crate::family::family;
use crate::replicates::Weights;
use crate::value::{record, Value};
use extendr_api::prelude::*;
use svyimpute_core::calibration::Distance;
use svyimpute_core::control::Control;
use svyimpute_core::error::Result;
use svyimpute_core::glm::Family;
use svyimpute_core::linalg::{Matrix, View};
use svyimpute_core::memory::claim;
use svyimpute_core::smooth::{CalibrationReport, ComponentReport, Fit, Method, Problem, Report};

fn distance(fields: &Fields) -> Distance {
    match fields.text("distance") {
        "empirical" => Distance::Empirical,
        "linear" => Distance::Linear,
        "raking" => Distance::Raking,
        "logit" => Distance::Logit {
            lower: fields.numbers("bounds")[0],
            upper: fields.numbers("bounds")[1],
        },
        other => panic!("unknown distance {other}"),
    }
}

fn method(fields: &Fields) -> Method {
    let families = |name| fields.elements(name).iter().map(family).collect();
    match fields.text("method") {
        "regression" => Method::Regression {
            floor: fields.optional("floor", |floor| numbers(floor)[0]),
            add_mean_residual: fields.flag("add_mean_residual"),
        },
        "multiply_robust" => Method::MultiplyRobust {
            outcomes: families("outcomes"),
            responses: families("responses"),
            distance: distance(fields),
            binary: fields.flag("binary"),
        },
        "predictive_mean" => Method::PredictiveMean { outcomes: families("outcomes") },
        other => panic!("unknown method {other}"),
    }
}

/// R's names for the inputs, in the order that [`Method`] reads them.
fn input_names(method: &Method, fields: &Fields) -> Vec<String> {
    let numbered = |stem: &str, families: &[Family]| -> Vec<String> {
        (1..=families.len()).map(|number| format!("{stem}{number}")).collect()
    };
    match method {
        Method::Regression { .. } => {
            let response =
                Fields::nested(fields.get("inputs")).optional("response", |_| "response");
            let names = ["covariates", "variance", "weight_ratio"].into_iter().chain(response);
            names.map(String::from).collect()
        }
        Method::MultiplyRobust { outcomes, responses, .. } => {
            [numbered("outcome", outcomes), numbered("response", responses)].concat()
        }
        Method::PredictiveMean { outcomes } => numbered("outcome", outcomes),
    }
}

/// Fits the model afresh, which is cheap and keeps the core's state out of saved objects.
fn with_fit<T: Send>(
    model: &List,
    session: &List,
    job: impl FnOnce(&Fit, &Control) -> Result<T> + Send,
) -> Result<T> {
    let fields = Fields::of(model);
    let method = method(&fields);
    let inputs = fields.inputs(&input_names(&method, &fields));
    let problem = Problem {
        method,
        inputs: inputs.iter().map(matrix).collect(),
        y: fields.numbers("y"),
        weights: fields.numbers("weights"),
        class_sizes: fields.counts("class_sizes"),
    };
    run(session, |control| job(&problem.fit(control)?, control))
}

fn component_list(report: ComponentReport) -> Value {
    record!(
        input = Value::positions([report.input]),
        iterations = report.iterations,
        converged = report.converged,
        dropped = Value::positions(report.dropped),
        range = vec![report.range.0, report.range.1]
    )
}

fn calibration_list(report: CalibrationReport) -> Value {
    record!(
        iterations = report.iterations,
        gap = report.gap,
        factors = report.factors,
        propensities = report.propensities,
        dropped = Value::positions(report.dropped),
        reached = report.reached
    )
}

fn class_list((class, report): (usize, Report)) -> Value {
    record!(
        class = Value::positions([class]),
        rank = report.rank,
        floored = report.floored,
        components = Value::list(report.components.into_iter().map(component_list)),
        calibration = report.calibration.map_or(Value::Null, calibration_list)
    )
}

#[extendr]
fn smooth_fit(model: List, session: List) -> Robj {
    answer(|| {
        let (values, residuals, donor_weights, reports) = with_fit(&model, &session, |fit, _| {
            let values = fit.values(&fit.parameters());
            let (mut residuals, mut donor_weights) =
                (vec![f64::NAN; values.len()], vec![0.0; values.len()]);
            let mut reports = Vec::new();
            for class in fit.reports() {
                for (position, &row) in class.respondents.iter().enumerate() {
                    (residuals[row], donor_weights[row]) =
                        (class.report.residuals[position], class.report.donor_weights[position]);
                }
                reports.push((class.class, class.report));
            }
            Ok((values, residuals, donor_weights, reports))
        })?;
        Ok(record!(
            values = values,
            residuals = residuals,
            donor_weights = donor_weights,
            classes = Value::list(reports.into_iter().map(class_list))
        ))
    })
}

/// For each column of `slopes`: a column of derivatives in the weights, and a list for the inputs.
#[extendr]
fn smooth_adjoint(model: List, slopes: Robj, with_inputs: bool, session: List) -> Robj {
    answer(|| {
        let (rows, slopes) = (matrix(&slopes).nrows(), numbers(&slopes));
        claim::<f64>(slopes.len(), 1);
        let adjoints = with_fit(&model, &session, |fit, control| {
            slopes
                .chunks(rows)
                .map(|column| fit.adjoint(column, with_inputs, control))
                .collect::<Result<Vec<_>>>()
        })?;
        let weights = Matrix::from_iterator(
            rows,
            adjoints.len(),
            adjoints.iter().flat_map(|adjoint| adjoint.weights.iter().copied()),
        );
        let inputs = adjoints.into_iter().map(|adjoint| Value::list(adjoint.inputs));
        Ok(record!(weights = weights, inputs = Value::list(inputs)))
    })
}

/// NULL where the adjoint cannot be factored.
#[extendr]
fn smooth_factors(model: List, session: List) -> Robj {
    answer(|| {
        let factors = with_fit(&model, &session, |fit, control| fit.factors(control))?;
        Ok(factors.map_or(Value::Null, |own| {
            record!(directions = own.directions, adjoints = own.adjoints)
        }))
    })
}

#[extendr]
fn smooth_refit(model: List, weights: List, rows: Robj, session: List) -> Robj {
    answer(|| {
        let weights = Weights::of(&weights);
        let (replicates, rows) = (weights.replicates(), indices(&rows));
        let refits =
            with_fit(&model, &session, |fit, control| fit.refit(&replicates, &rows, control))?;
        Ok(record!(
            parameters = refits.parameters,
            failed_replicates = Value::positions(refits.fallbacks.iter().map(|pair| pair.0)),
            failed_classes = Value::positions(refits.fallbacks.iter().map(|pair| pair.1))
        ))
    })
}

/// The recipients' values under each column of `parameters`.
#[extendr]
fn smooth_values(model: List, parameters: Robj, recipients: Robj, session: List) -> Robj {
    answer(|| {
        let (parameters, recipients): (View, _) = (matrix(&parameters), indices(&recipients));
        let values = with_fit(&model, &session, |fit, control| {
            claim::<f64>(recipients.len(), parameters.ncols());
            let mut values = Vec::with_capacity(recipients.len() * parameters.ncols());
            for replicate in 0..parameters.ncols() {
                control.check()?;
                let all = fit.values(parameters.column(replicate));
                values.extend(recipients.iter().map(|&row| all[row]));
            }
            Ok(values)
        })?;
        Ok(Matrix::from_vec(recipients.len(), parameters.ncols(), values))
    })
}

#[extendr]
fn smooth_shifts(
    model: List,
    parameters: Robj,
    weights: List,
    rows: Robj,
    slopes: Robj,
    session: List,
) -> Robj {
    answer(|| {
        let weights = Weights::of(&weights);
        let (replicates, rows) = (weights.replicates(), indices(&rows));
        let (parameters, slopes) = (matrix(&parameters), matrix(&slopes));
        let shifts = with_fit(&model, &session, |fit, control| {
            fit.shifts(&parameters, &replicates, &rows, &slopes, control)
        })?;
        Ok(shifts)
    })
}

extendr_module! {
    mod smooth;
    fn smooth_fit;
    fn smooth_adjoint;
    fn smooth_factors;
    fn smooth_refit;
    fn smooth_values;
    fn smooth_shifts;
}
