//! One class of a chain, read from R's list.

use super::stored::read_item;
use crate::call::run;
use crate::convert::{indices, matrix, numbers, Fields};
use crate::rules::JoinedItems;
use extendr_api::prelude::*;
use svyimpute_core::chained::{
    self, Baseline, Imputed, Item, Pooled, Predictor, Problem, Source, Variance,
};
use svyimpute_core::control::Control;
use svyimpute_core::error::Result;
use svyimpute_core::rules::Interval;

/// One class as R holds it. Once it is imputed, its items also have what `stored.rs` reads.
pub struct Class {
    fields: Fields,
    sources: Vec<Fields>,
    items: Vec<Fields>,
    joined: Vec<JoinedItems>,
}

fn read_baseline(value: &Robj) -> Baseline {
    let fields = Fields::nested(value);
    let (coefficients, limits) = (fields.numbers("coefficients"), fields.numbers("limits"));
    Baseline {
        is_ratio: fields.flag("is_ratio"),
        terms: fields.indices("variables").into_iter().zip(coefficients.iter().copied()).collect(),
        limits: Interval { low: limits[0], high: limits[1] },
        least_amount: fields.optional("least_amount", |own| numbers(own)[0]),
        rounding: fields.number("rounding"),
    }
}

impl Class {
    pub fn of(list: &List) -> Self {
        let fields = Fields::of(list);
        let records = |name| fields.elements(name).iter().map(Fields::nested).collect();
        let joined = fields.elements("groups").iter().map(JoinedItems::of).collect();
        Self { sources: records("sources"), items: records("items"), joined, fields }
    }

    pub fn problem(&self) -> Problem<'_> {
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
            offered: item.optional("offered", indices),
            baselines: item.elements("baselines").iter().map(read_baseline).collect(),
            measures: item.optional("measures", indices).unwrap_or_default(),
            idle: item.indices("idle"),
            shared: item.flag("shared"),
            brackets: item
                .optional("brackets", |ends| [0, 1].map(|end| matrix(ends).columns()[end])),
        });
        let joined = self.joined.iter().map(|set| chained::JoinedItems {
            system: set.system(),
            items: set.fields.counts("imputed").into_iter().map(|at| at.checked_sub(1)).collect(),
            common: set.fields.is_set("common"),
        });
        let pooled = self.fields.elements("pooled").into_iter().map(|one| {
            let fields = Fields::nested(&one);
            Pooled { source: fields.indices("source")[0], of_others: fields.flag("of_others") }
        });
        let predictors = self.fields.elements("predictors").into_iter().map(|one| {
            let fields = Fields::nested(&one);
            Predictor {
                sources: fields.indices("sources"),
                shaped: fields.indices("shaped"),
                in_products: fields.flag("in_products"),
            }
        });
        Problem {
            predictors: predictors.collect(),
            weights: self.fields.numbers("weights"),
            sources: sources.collect(),
            terms: self.fields.elements("columns").iter().map(indices).collect(),
            items: items.collect(),
            joined: joined.collect(),
            pooled: pooled.collect(),
            households: self.fields.optional("households", indices).unwrap_or_default(),
            flexible: self.fields.is_set("flexible"),
            copies: self.fields.count("copies"),
        }
    }

    /// Rebuilds the finished imputation, and runs `job` on it. Every entry point but the fit comes
    /// through here.
    pub fn with_imputed<T: Send>(
        &self,
        session: &List,
        job: impl FnOnce(&Imputed, &Control) -> Result<T> + Send,
    ) -> Result<T> {
        let problem = self.problem();
        let stored =
            self.items.iter().enumerate().map(|(item, own)| read_item(&problem, item, own));
        let items = stored.collect();
        run(session, |control| job(&Imputed::new(&problem, items, control)?, control))
    }

    /// The same for a job that needs the imputation's scores.
    pub fn with_variance<T: Send>(
        &self,
        session: &List,
        job: impl FnOnce(&Variance, &Control) -> Result<T> + Send,
    ) -> Result<T> {
        self.with_imputed(session, |imputed, control| {
            job(&Variance::new(imputed, control)?, control)
        })
    }
}
