use crate::call::{answer, run};
use crate::convert::{indices, matrix, numbers, Fields};
use crate::family::family;
use extendr_api::prelude::*;
use svyimpute_core::glm::Replicated;
use svyimpute_core::memory::{claim, joined};
use svyimpute_core::replicates::Replicates;

/// Replicate weights as R holds them. The table is a list of matrices or columns.
pub struct Weights {
    fields: Fields,
    table: Vec<Robj>,
}

impl Weights {
    pub fn of(list: &List) -> Self {
        let fields = Fields::of(list);
        Self { table: fields.elements("table"), fields }
    }

    pub fn replicates(&self) -> Replicates<'_> {
        let fields = &self.fields;
        if self.table.is_empty() {
            return Replicates::DeleteOne {
                base: fields.numbers("base"),
                strata: fields.indices("strata"),
                inflation: fields.numbers("inflation"),
                deleted: fields.indices("deleted"),
            };
        }
        Replicates::Table {
            table: self.table.iter().flat_map(|part| matrix(part).columns()).collect(),
            index: fields.optional("index", indices),
            base: fields.optional("base", numbers),
        }
    }
}

#[extendr]
fn replicate_totals(weights: List, values: Robj, session: List) -> Robj {
    answer(|| {
        let weights = Weights::of(&weights);
        let (replicates, values) = (weights.replicates(), matrix(&values));
        run(&session, |control| replicates.totals(&values, control))
    })
}

/// The weights of `rows`, replicate after replicate.
#[extendr]
fn replicate_weights(weights: List, chosen: Robj, rows: Robj, _session: List) -> Robj {
    answer(|| {
        let (weights, rows) = (Weights::of(&weights), indices(&rows));
        let replicates = weights.replicates();
        claim::<f64>(rows.len(), chosen.len());
        let columns: Vec<Vec<f64>> =
            indices(&chosen).into_iter().map(|one| replicates.weights(one, &rows)).collect();
        Ok(joined(columns))
    })
}

#[extendr]
fn replicate_coefficients(weights: List, model: List, own_family: Robj, session: List) -> Robj {
    answer(|| {
        let (weights, fields) = (Weights::of(&weights), Fields::of(&model));
        let model = Replicated {
            x: matrix(fields.get("x")).to_matrix(),
            y: fields.numbers("y"),
            family: family(&own_family),
            start: fields.numbers("start"),
            rows: fields.indices("rows"),
            factors: fields.numbers("factors"),
        };
        let (replicates, shifts) = (weights.replicates(), matrix(fields.get("shifts")));
        run(&session, |control| model.solve(&replicates, &shifts, control))
    })
}

extendr_module! {
    mod replicates;
    fn replicate_coefficients;
    fn replicate_totals;
    fn replicate_weights;
}
