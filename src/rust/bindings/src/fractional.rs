use crate::call::{answer, run};
use crate::convert::{indices, matrix, numbers, Fields};
use crate::replicates::Weights;
use crate::value::{record, Value};
use extendr_api::prelude::*;
use svyimpute_core::fractional::{link, Draws, Table};

fn read_table(fields: &Fields) -> Table<'_> {
    Table {
        weights: fields.numbers("weights"),
        response_of: fields.indices("groups"),
        combinations: fields.count("cells"),
        links: fields.elements("links").iter().map(indices).collect(),
    }
}

fn read_draws<'a>(fields: &'a Fields, table: &'a Table, rows: &'a [usize]) -> Draws<'a> {
    Draws {
        table,
        rows,
        units: fields.indices("unit"),
        donors: fields.indices("donor"),
        pairs: fields.indices("pair"),
        parts: fields.numbers("part"),
        stretches: fields.numbers("stretch"),
        fractions: fields.numbers("fraction"),
    }
}

#[extendr]
fn fractional_links(combinations: Robj, profiles: Robj, steps: Robj, session: List) -> Robj {
    answer(|| {
        let (combinations, profiles, steps) =
            (matrix(&combinations), matrix(&profiles), numbers(&steps));
        let links = run(&session, |control| link(&combinations, &profiles, steps, control))?;
        let inexact = (0..links.len()).filter(|&profile| !links[profile].exact);
        let inexact = Value::positions(inexact);
        let linked = Value::list(links.into_iter().map(|own| Value::positions(own.combinations)));
        Ok(record!(cells = linked, inexact = inexact))
    })
}

#[extendr]
fn fractional_fit(table: List, session: List) -> Robj {
    answer(|| {
        let fields = Fields::of(&table);
        let table = read_table(&fields);
        run(&session, |control| table.fit(control))
    })
}

#[extendr]
fn fractional_influence(table: List, slopes: Robj, session: List) -> Robj {
    answer(|| {
        let (fields, slopes) = (Fields::of(&table), matrix(&slopes).to_matrix());
        let (table, masses) = (read_table(&fields), fields.numbers("masses"));
        run(&session, |control| table.influence(masses, &slopes, control))
    })
}

#[extendr]
fn fractional_refit(table: List, weights: List, session: List) -> Robj {
    answer(|| {
        let (fields, weights) = (Fields::of(&table), Weights::of(&weights));
        let (table, masses) = (read_table(&fields), fields.numbers("masses"));
        let (replicates, rows) = (weights.replicates(), fields.indices("rows"));
        run(&session, |control| table.refit(masses, &replicates, &rows, control))
    })
}

#[extendr]
fn fractional_fractions(
    table: List,
    draws: List,
    masses: Robj,
    weights: List,
    chosen: Robj,
    session: List,
) -> Robj {
    answer(|| {
        let (fields, own, weights) =
            (Fields::of(&table), Fields::of(&draws), Weights::of(&weights));
        let (table, rows) = (read_table(&fields), fields.indices("rows"));
        let (draws, replicates) = (read_draws(&own, &table, &rows), weights.replicates());
        let (masses, chosen) = (matrix(&masses), indices(&chosen));
        run(&session, |control| draws.fractions(&masses, &replicates, &chosen, control))
    })
}

#[extendr]
fn fractional_shifts(
    table: List,
    draws: List,
    masses: Robj,
    weights: List,
    present: List,
    values: Robj,
    session: List,
) -> Robj {
    answer(|| {
        let (fields, own) = (Fields::of(&table), Fields::of(&draws));
        let (weights, present) = (Weights::of(&weights), Weights::of(&present));
        let (table, rows) = (read_table(&fields), fields.indices("rows"));
        let (draws, replicates) = (read_draws(&own, &table, &rows), weights.replicates());
        let (masses, present, values) = (matrix(&masses), present.replicates(), matrix(&values));
        run(&session, |control| draws.shifts(&masses, &replicates, &present, &values, control))
    })
}

extendr_module! {
    mod fractional;
    fn fractional_links;
    fn fractional_fit;
    fn fractional_influence;
    fn fractional_refit;
    fn fractional_fractions;
    fn fractional_shifts;
}
