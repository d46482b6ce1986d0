use crate::call::{answer, run};
use crate::convert::{copied, indices, matrix, numbers, positions, Fields};
use crate::replicates::Weights;
use crate::rules::JoinedItems;
use crate::value::{record, Value};
use extendr_api::prelude::*;
use svyimpute_core::chained::{
    self, Drawn, Draws, Fitted, Form, Imputed, Item, Link, Model, Outcome, Pooled, Problem, Source,
    SCALE,
};
use svyimpute_core::control::Control;
use svyimpute_core::error::Result;
use svyimpute_core::memory::joined;

const LINKS: [(&str, Link); 3] =
    [("logit", Link::Logit), ("probit", Link::Probit), ("multinomial", Link::Multinomial)];

const FORMS: [(&str, Form); 4] = [
    ("value", Form::Value),
    ("share", Form::Share),
    ("slack", Form::Slack),
    ("ratio", Form::Ratio),
];

/// One class as R holds it. Once it is imputed, its items also have the fields of `Drawn`.
struct Class {
    fields: Fields,
    sources: Vec<Fields>,
    items: Vec<Fields>,
    groups: Vec<JoinedItems>,
}

impl Class {
    fn of(list: &List) -> Self {
        let fields = Fields::of(list);
        let records = |name| fields.elements(name).iter().map(Fields::nested).collect();
        let groups = fields.elements("groups").iter().map(JoinedItems::of).collect();
        Self { sources: records("sources"), items: records("items"), groups, fields }
    }

    fn problem(&self) -> Problem<'_> {
        let sources = self.sources.iter().flat_map(|source| {
            let owner = source.optional("owner", |owner| indices(owner)[0]);
            let columns = matrix(source.get("values")).columns();
            let is_item = source.flag("is_item");
            columns.into_iter().map(move |values| Source { values, owner, is_item })
        });
        let items = self.items.iter().map(|item| Item {
            values: item.numbers("values"),
            nominal: item.flag("nominal"),
            required: item.indices("required"),
            optional: item.indices("optional"),
            idle: item.indices("idle"),
            shared: item.flag("shared"),
            brackets: item
                .optional("brackets", |ends| [0, 1].map(|end| matrix(ends).columns()[end])),
        });
        let groups = self.groups.iter().map(|group| chained::Group {
            system: group.system(),
            items: group.fields.counts("imputed").into_iter().map(|at| at.checked_sub(1)).collect(),
            common: group.fields.is_set("common"),
        });
        let pooled = self.fields.elements("pooled").into_iter().map(|one| {
            let fields = Fields::nested(&one);
            Pooled { source: fields.indices("source")[0], of_others: fields.flag("of_others") }
        });
        Problem {
            weights: self.fields.numbers("weights"),
            sources: sources.collect(),
            columns: self.fields.elements("columns").iter().map(indices).collect(),
            items: items.collect(),
            groups: groups.collect(),
            pooled: pooled.collect(),
            households: self.fields.optional("households", indices).unwrap_or_default(),
            copies: self.fields.count("copies"),
        }
    }

    /// Runs `job` on the finished imputation.
    fn with_imputed<T: Send>(
        &self,
        session: &List,
        job: impl FnOnce(&Imputed, &Control) -> Result<T> + Send,
    ) -> Result<T> {
        let (problem, items) = (self.problem(), self.drawn());
        run(session, |control| job(&Imputed::new(&problem, items, control)?, control))
    }

    /// The same for a job that only draws again.
    fn with_trials<T: Send>(
        &self,
        session: &List,
        job: impl FnOnce(&Imputed, &Control) -> Result<T> + Send,
    ) -> Result<T> {
        let (problem, items) = (self.problem(), self.drawn());
        run(session, |control| job(&Imputed::for_trials(&problem, items, control)?, control))
    }

    fn drawn(&self) -> Vec<Drawn> {
        let drawn = |item: &Fields| Drawn {
            models: item.elements("models").iter().map(read_model).collect(),
            draws: Draws {
                picks: positions(item.get("picks")),
                values: item.optional("drawn", copied).unwrap_or_default(),
            },
            restored: item.indices("restored"),
        };
        self.items.iter().map(drawn).collect()
    }
}

fn read_model(value: &Robj) -> (Model, Form) {
    let fields = Fields::nested(value);
    let scale = fields.flag("scaled").then_some(SCALE);
    let model = Model {
        link: LINKS.iter().find(|link| link.0 == fields.text("link")).expect("a link").1,
        tops: fields.numbers("tops").to_vec(),
        columns: scale.into_iter().chain(fields.indices("columns")).collect(),
        parameters: fields.numbers("parameters").to_vec(),
        ridge: fields.number("ridge"),
        root: matrix(fields.get("root")).to_matrix(),
    };
    (model, FORMS.iter().find(|form| form.0 == fields.text("form")).expect("a form").1)
}

fn model_list(Fitted { model, form, screened, crowded, redundant }: Fitted) -> Value {
    let own = |columns: Vec<usize>| Value::positions(columns.into_iter().filter(|&at| at != SCALE));
    record!(
        link = LINKS.iter().find(|link| link.1 == model.link).expect("a name").0,
        form = FORMS.iter().find(|one| one.1 == form).expect("a name").0,
        tops = model.tops,
        scaled = model.columns.contains(&SCALE),
        columns = own(model.columns),
        parameters = model.parameters,
        root = model.root,
        ridge = model.ridge,
        screened = screened,
        crowded = crowded,
        redundant = own(redundant)
    )
}

fn donor_table(donors: Vec<u32>, draws: usize) -> Value {
    let units = donors.len() / draws;
    Value::positions(donors.into_iter().map(|donor| donor as usize)).shaped(draws, units)
}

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

#[extendr]
fn chained_fit(class: List, sweeps: Robj, seed: f64, session: List) -> Robj {
    answer(|| {
        let class = Class::of(&class);
        let problem = class.problem();
        let sweeps = sweeps.as_integer().map(|count| count as usize);
        let chain = run(&session, |control| problem.impute(sweeps, seed as u64, control))?;
        let items = chain.items.into_iter().map(|report| {
            let (values, copies) = (report.draws.values, problem.copies);
            let units = values.len() / copies;
            record!(
                picks = donor_table(report.draws.picks, copies),
                drawn =
                    if units > 0 { Value::from(values).shaped(copies, units) } else { Value::Null },
                models = Value::list(report.fits.into_iter().map(model_list)),
                trace = report.trace,
                drift = report.drift,
                coarse = report.coarse
            )
        });
        Ok(record!(items = Value::list(items), failures = Value::positions(chain.failures)))
    })
}

#[extendr]
fn chained_redraw(class: List, trial: List, count: i32, seed: f64, session: List) -> Robj {
    answer(|| {
        let (trial, count) = (Fields::of(&trial), count as usize);
        let [items, kept] = ["items", "kept"].map(|name| trial.indices(name));
        let donors = Class::of(&class).with_trials(&session, |imputed, control| {
            imputed.redraw([&items, &kept], count, seed as u64, control)
        })?;
        Ok(Value::list(donors.into_iter().map(|donors| donor_table(donors, count))))
    })
}

/// A column for each row of the trial.
#[extendr]
fn chained_redraw_group(class: List, trial: List, seed: f64, session: List) -> Robj {
    answer(|| {
        let trial = Fields::of(&trial);
        let [group, units, patterns, copies] =
            ["group", "units", "patterns", "copies"].map(|name| trial.indices(name));
        let rows = Class::of(&class).with_trials(&session, |imputed, control| {
            imputed.redraw_group(group[0], [&units, &patterns, &copies], seed as u64, control)
        })?;
        let shape = (rows[0].len(), rows.len());
        Ok(Value::from(joined(rows)).shaped(shape.0, shape.1))
    })
}

#[extendr]
fn chained_linearize(class: List, terms: List, masses: List, session: List) -> Robj {
    answer(|| {
        let (terms, masses) = (Terms::of(&terms), masses.values().collect::<Vec<_>>());
        let (outcomes, masses) = (terms.outcomes(), masses.iter().map(numbers).collect::<Vec<_>>());
        let linearized = Class::of(&class).with_imputed(&session, |imputed, control| {
            imputed.linearize(&outcomes, &masses, control)
        })?;
        Ok(record!(influence = linearized.influence, within = Value::list(linearized.within)))
    })
}

#[extendr]
fn chained_linearize_groups(class: List, terms: List, groups: Robj, session: List) -> Robj {
    answer(|| {
        let (terms, groups) = (Terms::of(&terms), indices(&groups));
        let (outcomes, count) = (terms.outcomes(), groups.iter().max().map_or(0, |last| last + 1));
        let factored = Class::of(&class).with_imputed(&session, |imputed, control| {
            imputed.linearize_groups(&outcomes, (&groups, count), control)
        })?;
        Ok(record!(basis = factored.basis, coefficients = factored.coefficients))
    })
}

#[extendr]
fn chained_refit(class: List, weights: List, rows: Robj, session: List) -> Robj {
    answer(|| {
        let (weights, rows) = (Weights::of(&weights), indices(&rows));
        let replicates = weights.replicates();
        let refits = Class::of(&class).with_imputed(&session, |imputed, control| {
            imputed.refit(&replicates, &rows, control)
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
        Class::of(&class).with_imputed(&session, |imputed, control| {
            imputed.shifts(&steps, &replicates, &rows, &outcomes, control)
        })
    })
}

#[extendr]
fn chained_fractions(class: List, steps: Robj, units: Robj, session: List) -> Robj {
    answer(|| {
        let (steps, units) = (matrix(&steps).to_matrix(), indices(&units));
        Class::of(&class)
            .with_imputed(&session, |imputed, control| imputed.fractions(&steps, &units, control))
    })
}

extendr_module! {
    mod chained;
    fn chained_fit;
    fn chained_redraw;
    fn chained_redraw_group;
    fn chained_linearize;
    fn chained_linearize_groups;
    fn chained_refit;
    fn chained_shifts;
    fn chained_fractions;
}
