//! Choosing whether a joined item is modelled as a value, a share, a difference or a ratio.

use super::state::{State, MOST_COARSENESS};
use crate::chained::data::{File, View};
use crate::chained::equations::{evenly_spaced, Equation, Form, Truncations};
use crate::chained::models::Uniforms;
use crate::control::Control;
use crate::error::Result;
use crate::rules::Plans;

/// Forms are compared on at most so many respondents, by how well they predict these quantiles.
const COMPARED: usize = 500;
const QUANTILES: [f64; 3] = [0.15, 0.5, 0.85];
/// The value itself must predict better by this factor. Its model knows nothing of the bounds, and
/// is biased where they bind.
const VALUE_HANDICAP: f64 = 0.98;
/// A form whose bins are coarser than `MOST_COARSENESS` must predict better by this factor.
const COARSE_HANDICAP: f64 = 0.9;
/// A part of a long sum is drawn as a value if its bounds exclude less than this share of its
/// values.
const SELDOM_OUT_OF_BOUNDS: f64 = 0.05;

/// The form in which an equation predicts its respondents best.
pub fn best_form(
    file: &File,
    equation: &Equation,
    plans: &[Plans],
    control: &Control,
) -> Result<Form> {
    if let Some(form) = equation.baseline_form() {
        return Ok(form);
    }
    let others = equation.other_forms(file.problem);
    let Some(membership) = equation.membership.filter(|_| !others.is_empty()) else {
        return Ok(Form::Value);
    };
    // Fitting both forms would double the work for a long sum. A share is better unless the bounds
    // are far wider than the item's values, where it comes out too skewed.
    if others == [Form::Share] && equation.common().is_some_and(|common| common.is_summed()) {
        let binds = equation.share_out_of_bounds(file.problem) > SELDOM_OUT_OF_BOUNDS;
        return Ok(if binds { Form::Share } else { Form::Value });
    }
    let sample =
        equation.restricted_to(&evenly_spaced(&equation.bounded_respondents(), COMPARED, 0));
    // No other equation needs the blocks of a common one's respondents, so they are cached apart.
    let shared = &plans[membership.set];
    let own = equation.common().map(|_| Plans::of_first_cells(shared.system));
    let plans = own.as_ref().unwrap_or(shared);
    let mut best = (f64::INFINITY, Form::Value);
    for form in others.into_iter().chain([Form::Value]) {
        let mut candidate = sample.clone();
        let state = State::first(file, &mut candidate, form, control)?;
        let mut loss = loss(&state, file, &candidate, plans, &sample.respondents)?;
        if form == Form::Value {
            loss /= VALUE_HANDICAP;
        }
        if state.donors.latent.coarseness > MOST_COARSENESS {
            loss /= COARSE_HANDICAP;
        }
        if loss < best.0 {
            best = (loss, form);
        }
    }
    Ok(best.1)
}

/// The quantile loss of a fit, for the values that `units` reported. The square root of each unit's
/// is taken, so that a few large units do not decide.
fn loss(
    state: &State,
    file: &File,
    equation: &Equation,
    plans: &Plans,
    units: &[usize],
) -> Result<f64> {
    let (system, variable) = (plans.system, equation.membership.expect("a joined item").variable);
    let mut truncations = Truncations::with_capacity(units.len());
    for &unit in units {
        let row = equation.masked_row(system, unit, equation.later(unit));
        truncations.push(system, &plans.around(&row, variable)?, variable, Some(equation), &row);
    }
    let model = &state.fit.model;
    let matrix = equation.model_matrix(file, model, units, View::First, &truncations.scales);
    let mut losses = vec![0.0; units.len()];
    for quantile in QUANTILES {
        let uniforms = Uniforms { of_rows: &vec![quantile; units.len()], more: &mut || quantile };
        let drawn = model.draw(&matrix, &state.donors, Some(&truncations.rows), uniforms);
        let values = drawn.into_values().expect("truncated draws are values");
        for ((loss, &unit), value) in losses.iter_mut().zip(units).zip(values) {
            let error = system.variables[variable].values[unit] - value;
            *loss += (error * quantile).max(error * (quantile - 1.0));
        }
    }
    Ok(losses.into_iter().map(f64::sqrt).sum())
}
