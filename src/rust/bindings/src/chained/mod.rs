//! The entry points of chained imputation.

mod chosen;
mod class;
mod stored;

use crate::call::{answer, run};
use crate::convert::{indices, matrix, numbers, Fields};
use crate::replicates::Weights;
use crate::value::{record, Value};
use class::Class;
use extendr_api::prelude::*;
use stored::{donor_table, item_list};
use svyimpute_core::chained::{Outcome, FEW_VALUES, HEAP, MOST_LEVELS};
use svyimpute_core::memory::joined;

/// Terms on the copies of some units, each with a column of `values` for each outcome.
struct Terms(Vec<(Vec<usize>, Robj)>);

impl Terms {
    fn of(list: &List) -> Self {
        let read = |term: Robj| {
            let fields = Fields::nested(&term);
            (fields.indices("units"), fields.get("values").clone())
        };
        Self(list.values().map(read).collect())
    }

    fn outcomes(&self) -> Vec<Outcome<'_>> {
        let each = self.0.iter().flat_map(|(units, values)| {
            matrix(values).columns().into_iter().map(|values| Outcome { units, values })
        });
        each.collect()
    }
}

/// The constants of the bins that R's checks and notes need.
#[extendr]
fn chained_bin_limits(_session: List) -> Robj {
    answer(|| {
        Ok(record!(few_values = FEW_VALUES as f64, heap = HEAP, most_levels = MOST_LEVELS as f64))
    })
}

#[extendr]
fn chained_fit(class: List, sweeps: Robj, seed: f64, session: List) -> Robj {
    answer(|| {
        let class = Class::of(&class);
        let problem = class.problem();
        let sweeps = sweeps.as_integer().map(|count| count as usize);
        let chain = run(&session, |control| problem.impute(sweeps, seed as u64, control))?;
        let items =
            chain.items.into_iter().enumerate().map(|(item, own)| item_list(&problem, item, own));
        Ok(record!(items = Value::list(items), failures = Value::positions(chain.failures)))
    })
}

#[extendr]
fn chained_redraw(class: List, trial: List, count: i32, seed: f64, session: List) -> Robj {
    answer(|| {
        let (trial, count) = (Fields::of(&trial), count as usize);
        let [items, kept] = ["items", "kept"].map(|name| trial.indices(name));
        let donors = Class::of(&class).with_imputed(&session, |imputed, control| {
            imputed.redraw([&items, &kept], count, seed as u64, control)
        })?;
        Ok(Value::list(donors.into_iter().map(|donors| donor_table(donors, count))))
    })
}

/// Draws a set of joined items again. The result has a column for each unit of the trial.
#[extendr]
fn chained_redraw_group(class: List, trial: List, seed: f64, session: List) -> Robj {
    answer(|| {
        let trial = Fields::of(&trial);
        let [set, units, patterns, copies] =
            ["group", "units", "patterns", "copies"].map(|name| trial.indices(name));
        let rows = Class::of(&class).with_imputed(&session, |imputed, control| {
            imputed.redraw_joined(set[0], [&units, &patterns, &copies], seed as u64, control)
        })?;
        let shape = (rows[0].len(), rows.len());
        Ok(Value::from(joined(rows)).shaped(shape.0, shape.1))
    })
}

#[extendr]
fn chained_linearize(class: List, terms: List, factors: List, session: List) -> Robj {
    answer(|| {
        let (terms, factors) = (Terms::of(&terms), factors.values().collect::<Vec<_>>());
        let (outcomes, factors) =
            (terms.outcomes(), factors.iter().map(numbers).collect::<Vec<_>>());
        let linearized = Class::of(&class).with_variance(&session, |variance, control| {
            variance.linearize(&outcomes, &factors, control)
        })?;
        Ok(record!(influence = linearized.influence, within = Value::list(linearized.within)))
    })
}

/// Linearizes the terms within each of the `domains` of a table.
#[extendr]
fn chained_linearize_groups(class: List, terms: List, domains: Robj, session: List) -> Robj {
    answer(|| {
        let (terms, domains) = (Terms::of(&terms), indices(&domains));
        let (outcomes, count) = (terms.outcomes(), domains.iter().max().map_or(0, |last| last + 1));
        let factored = Class::of(&class).with_variance(&session, |variance, control| {
            variance.linearize_domains(&outcomes, (&domains, count), control)
        })?;
        Ok(record!(basis = factored.basis, coefficients = factored.coefficients))
    })
}

#[extendr]
fn chained_refit(class: List, weights: List, rows: Robj, session: List) -> Robj {
    answer(|| {
        let (weights, rows) = (Weights::of(&weights), indices(&rows));
        let replicates = weights.replicates();
        let refits = Class::of(&class).with_variance(&session, |variance, control| {
            variance.refit(&replicates, &rows, control)
        })?;
        Ok(record!(steps = refits.steps, linear = Value::positions(refits.linear)))
    })
}

#[extendr]
fn chained_shifts(
    class: List,
    steps: Robj,
    weights: List,
    rows: Robj,
    terms: List,
    session: List,
) -> Robj {
    answer(|| {
        let (weights, rows, terms) = (Weights::of(&weights), indices(&rows), Terms::of(&terms));
        let (steps, replicates, outcomes) =
            (matrix(&steps).to_matrix(), weights.replicates(), terms.outcomes());
        Class::of(&class).with_variance(&session, |variance, control| {
            variance.shifts(&steps, &replicates, &rows, &outcomes, control)
        })
    })
}

#[extendr]
fn chained_fractions(class: List, steps: Robj, units: Robj, session: List) -> Robj {
    answer(|| {
        let (steps, units) = (matrix(&steps).to_matrix(), indices(&units));
        Class::of(&class).with_variance(&session, |variance, control| {
            variance.fractions(&steps, &units, control)
        })
    })
}

extendr_module! {
    mod chained;
    fn chained_bin_limits;
    fn chained_fit;
    fn chained_redraw;
    fn chained_redraw_group;
    fn chained_linearize;
    fn chained_linearize_groups;
    fn chained_refit;
    fn chained_shifts;
    fn chained_fractions;
}
