use crate::call::answer;
use crate::convert::{counts, indices, integers};
use crate::value::{record, Value};
use extendr_api::prelude::*;
use svyimpute_core::response_screen::BinnedRows;

#[extendr]
fn response_shortfalls(
    bins: Robj,
    bin_counts: Robj,
    silent: Robj,
    answering: Robj,
    least_score: f64,
    _session: List,
) -> Robj {
    answer(|| {
        let rows = BinnedRows { bins: integers(&bins), counts: &counts(&bin_counts) };
        let found = rows.shortfalls(&indices(&silent), &indices(&answering), least_score);
        Ok(record!(
            column = Value::positions(found.iter().map(|own| own.column)),
            score = found.iter().map(|own| own.score).collect::<Vec<_>>(),
            odds_ratio = found.iter().map(|own| own.odds_ratio).collect::<Vec<_>>()
        ))
    })
}

extendr_module! {
    mod response_screen;
    fn response_shortfalls;
}
