//! An item's models and draws, to and from the lists that saved objects hold. Old objects must stay
//! readable, so the names and codes here cannot change.

use super::chosen::{chosen_list, with_chosen};
use crate::convert::{copied, matrix, positions, Fields};
use crate::value::{record, Value};
use svyimpute_core::chained::{
    family_named, Column, Draws, Fitted, Form, Model, Problem, Report, StoredItem,
};

const FORMS: [(&str, Form); 6] = [
    ("value", Form::Value),
    ("share", Form::Share),
    ("slack", Form::Slack),
    ("ratio", Form::Ratio),
    ("relative", Form::Relative),
    ("difference", Form::Difference),
];

/// R's table of a joined item's bins has this where a draw came from none.
const NO_BIN: u32 = 255;

/// How R numbers one item's columns: the terms, then a `LaterShare` for each item that it is joined
/// with, and then `LaterSize`. The column `Scale` is the flag `scaled` instead, and comes first.
struct Numbering {
    terms: usize,
    joined_items: usize,
}

impl Numbering {
    fn of(problem: &Problem, item: usize) -> Self {
        let joined_items =
            problem.membership(item).map_or(0, |own| problem.joined[own.set].system.items);
        Self { terms: problem.terms.len(), joined_items }
    }

    fn number(&self, column: Column) -> Option<usize> {
        match column {
            Column::Term(term) => Some(term),
            Column::LaterShare(variable) => Some(self.terms + variable),
            Column::LaterSize => Some(self.terms + self.joined_items),
            Column::Scale | Column::Chosen(..) => None,
        }
    }

    fn column(&self, number: usize) -> Column {
        match number.checked_sub(self.terms) {
            None => Column::Term(number),
            Some(variable) if variable < self.joined_items => Column::LaterShare(variable),
            Some(_) => Column::LaterSize,
        }
    }
}

fn read_draws(fields: &Fields) -> Draws {
    let picks = positions(fields.get("picks"));
    let Some(values) = fields.optional("drawn", copied) else { return Draws::Donors(picks) };
    let bins = picks.into_iter().map(|bin| (bin != NO_BIN).then_some(bin as u8)).collect();
    Draws::Values { values, bins }
}

/// R's `picks` and `drawn`.
fn draw_tables(draws: Draws, copies: usize) -> (Value, Value) {
    match draws {
        Draws::Donors(donors) => (donor_table(donors, copies), Value::Null),
        Draws::Values { values, bins } => {
            let units = values.len() / copies;
            let picks = bins.into_iter().map(|bin| bin.map_or(NO_BIN, u32::from)).collect();
            (donor_table(picks, copies), Value::from(values).shaped(copies, units))
        }
    }
}

pub fn read_item(problem: &Problem, item: usize, fields: &Fields) -> StoredItem {
    let (numbering, draws) = (Numbering::of(problem, item), read_draws(fields));
    let previous = fields.optional("previous", |own| read_draws(&Fields::nested(own)));
    let models = fields
        .elements("models")
        .into_iter()
        .map(|one| read_model(&Fields::nested(&one), &numbering));
    StoredItem { models: models.collect(), draws, previous, restored: fields.indices("restored") }
}

fn read_model(fields: &Fields, numbering: &Numbering) -> (Model, Form) {
    let scale = fields.flag("scaled").then_some(Column::Scale);
    let others = fields.indices("columns").into_iter().map(|number| numbering.column(number));
    let tops = fields.numbers("tops").to_vec();
    let main_effects: Vec<Column> = scale.into_iter().chain(others).collect();
    let (columns, flexibility) = match fields.optional("chosen", Fields::nested) {
        Some(chosen) => with_chosen(main_effects, &chosen),
        None => (main_effects, None),
    };
    let model = Model {
        family: family_named(fields.text("link"), tops.len(), flexibility).expect("a known family"),
        tops,
        columns,
        parameters: fields.numbers("parameters").to_vec(),
        ridge: fields.number("ridge"),
        root: matrix(fields.get("root")).to_matrix(),
    };
    (model, FORMS.iter().find(|form| form.0 == fields.text("form")).expect("a form").1)
}

pub fn item_list(problem: &Problem, item: usize, report: Report) -> Value {
    let (numbering, copies) = (Numbering::of(problem, item), problem.copies);
    let (picks, drawn) = draw_tables(report.draws, copies);
    let previous = report.previous.map(|own| draw_tables(own, copies));
    record!(
        picks = picks,
        drawn = drawn,
        previous = previous.map_or(Value::Null, |own| record!(picks = own.0, drawn = own.1)),
        models = Value::list(report.fits.into_iter().map(|fit| model_list(fit, &numbering))),
        trace = report.trace,
        drift = report.drift,
        coarse = report.coarse
    )
}

fn model_list(fitted: Fitted, numbering: &Numbering) -> Value {
    let Fitted { model, form, baseline, screened, crowded, redundant } = fitted;
    record!(
        link = model.family.name(),
        chosen = chosen_list(&model),
        form = FORMS.iter().find(|one| one.1 == form).expect("a name").0,
        tops = model.tops,
        scaled = model.columns.contains(&Column::Scale),
        columns = Value::positions(model.columns.iter().filter_map(|&one| numbering.number(one))),
        parameters = model.parameters,
        root = model.root,
        ridge = model.ridge,
        baseline = Value::positions(baseline),
        screened = screened,
        crowded = crowded,
        redundant = Value::positions(redundant)
    )
}

/// A matrix with a row for each of the `draws`, and a column for each unit.
pub fn donor_table(donors: Vec<u32>, draws: usize) -> Value {
    let units = donors.len() / draws;
    Value::positions(donors.into_iter().map(|donor| donor as usize)).shaped(draws, units)
}
