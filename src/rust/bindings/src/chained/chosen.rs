//! What a model chose for itself, to and from the lists that saved objects hold. Old objects must
//! stay readable, so the names and codes here cannot change.

use crate::convert::{counts, Fields};
use crate::value::{record, Value};
use svyimpute_core::chained::{Column, Feature, Flexibility, Model, Shape, Spacing};

/// A shape's code is its position here, counted from 1. The functions of a curve follow.
const SHAPES: [Shape; 4] = [Shape::Unchanged, Shape::Clipped, Shape::Lowest, Shape::Highest];

const SPACINGS: [(&str, Spacing); 3] = [
    ("whole bins", Spacing::WholeBins),
    ("normal scores", Spacing::NormalScores),
    ("values", Spacing::Values),
];

fn codes(Feature { source, shape }: Feature) -> [usize; 2] {
    match shape {
        Shape::Curve(number) => [source, SHAPES.len() + usize::from(number)],
        Shape::Unchanged | Shape::Clipped | Shape::Lowest | Shape::Highest => {
            [source, SHAPES.iter().position(|own| *own == shape).expect("a listed shape")]
        }
    }
}

fn feature(codes: &[usize]) -> Feature {
    let curve = || Shape::Curve((codes[1] - 1 - SHAPES.len()) as u8);
    Feature { source: codes[0] - 1, shape: SHAPES.get(codes[1] - 1).copied().unwrap_or_else(curve) }
}

/// Each column is the source and the shape of its first feature, and then those of any second.
fn column_list(columns: &[Column]) -> Value {
    Value::list(columns.iter().filter_map(|column| match *column {
        Column::Chosen(first, second) => {
            Some(Value::positions(std::iter::once(first).chain(second).flat_map(codes)))
        }
        Column::Term(_) | Column::Scale | Column::LaterSize | Column::LaterShare(_) => None,
    }))
}

fn read_columns(fields: &Fields, name: &str) -> Vec<Column> {
    let column = |codes: Vec<usize>| Column::Chosen(feature(&codes), codes.get(2..4).map(feature));
    fields.elements(name).iter().map(|own| column(counts(own))).collect()
}

/// NULL for a model as written.
pub fn chosen_list(model: &Model) -> Value {
    let own = model.family.flexibility();
    if own.is_none() && !model.columns.iter().any(|column| matches!(column, Column::Chosen(..))) {
        return Value::Null;
    }
    let (spread, others) = model.columns.split_at(own.map_or(0, |own| own.spread));
    let (lowest, location) = others.split_at(own.and_then(|own| own.lowest).unwrap_or(0));
    record!(
        location = column_list(location),
        spread = column_list(spread),
        spread_slopes = model.spread_slopes().to_vec(),
        lowest = column_list(lowest),
        two_parts = own.is_some_and(|own| own.lowest.is_some()),
        shaped = own.is_some_and(|own| own.shaped),
        spacing = SPACINGS.iter().find(|one| one.1 == model.spacing()).expect("a name").0
    )
}

/// All of a model's columns, from its `main_effects` and the `fields` of that list.
pub fn with_chosen(
    main_effects: Vec<Column>,
    fields: &Fields,
) -> (Vec<Column>, Option<Flexibility>) {
    let [spread, lowest, location] =
        ["spread", "lowest", "location"].map(|name| read_columns(fields, name));
    let spacing = SPACINGS.iter().find(|one| one.0 == fields.text("spacing")).expect("a spacing").1;
    let flexibility = (spacing != Spacing::WholeBins).then(|| Flexibility {
        spacing,
        spread: spread.len(),
        lowest: fields.flag("two_parts").then_some(lowest.len()),
        main_effects: main_effects.len(),
        shaped: fields.flag("shaped"),
    });
    ([spread, lowest, main_effects, location].concat(), flexibility)
}
