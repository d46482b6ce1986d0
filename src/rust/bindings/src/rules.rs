use crate::call::{answer, run};
use crate::convert::{counts, indices, matrix, Fields};
use crate::donors::{read_pools, read_rule};
use crate::value::{record, Value};
use extendr_api::prelude::*;
use svyimpute_core::matching::{Matching, Request, Rule};
use svyimpute_core::memory::claim;
use svyimpute_core::rules::{Comparison, Linear, Logic, Relation, System, Test, Variable};

/// Joined items with their rules, as R holds them.
pub struct JoinedItems {
    pub fields: Fields,
    variables: Vec<Fields>,
}

impl JoinedItems {
    pub fn of(value: &Robj) -> Self {
        let fields = Fields::nested(value);
        Self {
            variables: fields.elements("variables").iter().map(Fields::nested).collect(),
            fields,
        }
    }

    pub fn system(&self) -> System<'_> {
        let variables = self.variables.iter().map(|variable| Variable {
            values: variable.numbers("values"),
            levels: variable.count("levels"),
            whole: variable.flag("whole"),
            skip_condition: variable.optional("gate", read_logic),
            total: variable.optional("total", |total| indices(total)[0]),
            absorbs: variable.flag("absorbs"),
        });
        System {
            variables: variables.collect(),
            items: self.fields.count("count"),
            comparisons: self.fields.elements("atoms").iter().map(read_comparison).collect(),
            rules: self.fields.elements("rules").iter().map(read_logic).collect(),
            links: pairs(self.fields.get("links")),
            tolerance: self.fields.number("tolerance"),
            prunes: self.fields.is_set("prunes"),
        }
    }
}

/// Reads a matrix with a column for each pair.
fn pairs(value: &Robj) -> Vec<[usize; 2]> {
    indices(value).chunks(2).map(|pair| [pair[0], pair[1]]).collect()
}

fn read_comparison(value: &Robj) -> Comparison {
    let fields = Fields::nested(value);
    let variables = fields.indices("variables");
    let linear = |relation| {
        let terms = variables.iter().copied().zip(fields.numbers("coefficients").iter().copied());
        Test::Linear(Linear {
            terms: terms.collect(),
            constant: fields.number("constant"),
            relation,
        })
    };
    let test = match fields.text("relation") {
        "==" => linear(Relation::Equal),
        "<=" => linear(Relation::AtMost),
        "<" => linear(Relation::Below),
        _ => {
            let allowed = fields.counts("allowed").into_iter().map(|flag| flag > 0).collect();
            Test::Among { variable: variables[0], allowed }
        }
    };
    let factors = fields.optional("factors", counts).unwrap_or_default().into_iter();
    let factors = factors.map(|term| Some(variables[term.checked_sub(1)?])).collect();
    Comparison { test, is_condition: fields.flag("is_condition"), factors }
}

/// Reads the number of a comparison, or a list that has a `join` of `parts`.
fn read_logic(value: &Robj) -> Logic {
    if !value.is_list() {
        return Logic::Comparison(indices(value)[0]);
    }
    let fields = Fields::nested(value);
    let parts = fields.elements("parts").iter().map(read_logic).collect();
    if fields.text("join") == "all" {
        Logic::All(parts)
    } else {
        Logic::Any(parts)
    }
}

fn position_pairs(entries: impl Iterator<Item = (usize, usize)>) -> Value {
    let (at, of): (Vec<usize>, Vec<usize>) = entries.unzip();
    record!(at = Value::positions(at), of = Value::positions(of))
}

#[extendr]
fn rules_deduce(joined: Robj, session: List) -> Robj {
    answer(|| {
        let joined = JoinedItems::of(&joined);
        let system = joined.system();
        let deduced = run(&session, |control| system.deduce(control))?;
        Ok(record!(
            cells = position_pairs(deduced.cells.iter().map(|cell| (cell.0, cell.1))),
            values = deduced.cells.iter().map(|cell| cell.2).collect::<Vec<_>>(),
            selected = position_pairs(deduced.selected.into_iter()),
            skipped = position_pairs(deduced.skipped.into_iter()),
            dropped = position_pairs(deduced.dropped.into_iter())
        ))
    })
}

#[extendr]
fn rules_have_more_sets(joined: Robj, most: f64, session: List) -> Robj {
    answer(|| {
        let joined = JoinedItems::of(&joined);
        let system = joined.system();
        run(&session, |control| system.has_more_sets(most as usize, control))
    })
}

#[extendr]
fn rules_contradiction(joined: Robj, session: List) -> Robj {
    answer(|| {
        let joined = JoinedItems::of(&joined);
        let system = joined.system();
        Ok(Value::positions(run(&session, |control| system.contradiction(control))?))
    })
}

/// `donors` has a column for each recipient, and `values` one for each item.
#[extendr]
fn passing_donors(points: Robj, pools: List, rule: List, request: List, session: List) -> Robj {
    answer(|| {
        let (pools, rule, fields) = (read_pools(&pools), Fields::of(&rule), Fields::of(&request));
        let all_joined: Vec<JoinedItems> =
            fields.elements("groups").iter().map(JoinedItems::of).collect();
        let systems: Vec<System> = all_joined.iter().map(JoinedItems::system).collect();
        let (items, count) = (pairs(fields.get("items")), fields.count("count"));
        let cap = Some(fields.number("cap")).filter(|cap| cap.is_finite()).map(|cap| cap as usize);
        let request = Request { systems: &systems, items: &items, count, cap };
        let spans = rule.optional("spans", counts);
        let rule = Rule { spans: spans.as_deref(), ..read_rule(&rule) };
        let matching = Matching::new(matrix(&points), &pools, rule, fields.number("seed") as u64);
        let all = run(&session, |control| matching.passing(&request, control))?;
        let of_item = |item: usize| {
            claim::<f64>(count, all.len());
            let own = all
                .iter()
                .flat_map(|donations| donations.values[item..].iter().step_by(items.len()));
            Value::from(own.copied().collect::<Vec<_>>()).shaped(count, all.len())
        };
        let donors = all.iter().flat_map(|donations| donations.donors.iter().copied());
        Ok(record!(
            donors = Value::positions(donors).shaped(count, all.len()),
            distance = all.iter().map(|donations| donations.distance).collect::<Vec<_>>(),
            values = Value::list((0..items.len()).map(of_item)),
            turned_away = Value::positions((0..all.len()).filter(|&at| all[at].first_rejected)),
            forced = Value::positions((0..all.len()).filter(|&at| all[at].forced)),
            failed = Value::positions((0..all.len()).filter(|&at| !all[at].passes))
        ))
    })
}

extendr_module! {
    mod rules;
    fn rules_deduce;
    fn rules_have_more_sets;
    fn rules_contradiction;
    fn passing_donors;
}
