//! The values that the rules allow for each draw of a joined item.

use super::equation::Equation;
use super::schedule::{receiving, Batch, Schedule};
use crate::chained::data::File;
use crate::chained::models::{Transform, Truncation};
use crate::chained::problem::Membership;
use crate::control::Control;
use crate::error::Result;
use crate::rules::{Allowed, Interval, Plan, System};
use std::sync::Arc;

/// The units whose draws are checked in one piece of parallel work.
const CHUNK: usize = 512;

/// What the rules say of one item in some rows.
pub struct Truncations {
    pub rows: Vec<Truncation>,
    /// Each row's entry in the column `Scale`.
    pub scales: Vec<f64>,
}

impl Truncations {
    pub fn with_capacity(rows: usize) -> Self {
        Self { rows: Vec::with_capacity(rows), scales: Vec::with_capacity(rows) }
    }

    /// Adds a `variable` of a row in which the earlier cells of its block are filled. It has no
    /// `equation` if an equality determines it.
    pub fn push(
        &mut self,
        system: &System,
        plan: &Plan,
        variable: usize,
        equation: Option<&Equation>,
        row: &[f64],
    ) {
        let mut allowed = Allowed::default();
        if system.is_asked(variable, row) {
            allowed.find_values(system, plan.cell(variable).expect("a missing cell"), row);
            if allowed.0.is_empty() {
                // It is drawn freely, and `Schedule::failures` then reports the row.
                allowed.0.push(Interval::ALL);
            }
        }
        let (mut transform, mut largest_outcome, mut scale) =
            (Transform::IDENTITY, f64::INFINITY, 0.0);
        let hull = allowed.hull().filter(|hull| hull.low < hull.high);
        if let Some((equation, hull)) = equation.zip(hull) {
            let later = plan.later(variable);
            transform = equation.transform(hull, row, later);
            largest_outcome = equation.largest_outcome(transform);
            scale = equation.scale_entry(transform, row, later);
        }
        let censoring = equation.and_then(Equation::censoring);
        let whole = system.variables[variable].whole;
        self.rows.push(Truncation { allowed, whole, transform, largest_outcome, censoring });
        self.scales.push(scale);
    }

    /// Each row's one allowed value, for cells that an equality determines.
    pub fn settled_values(&self) -> Vec<f64> {
        self.rows.iter().map(Truncation::settled_value).collect()
    }
}

impl Schedule<'_> {
    /// Calls `visit` on each copy of each of the `units`, with its row of a `set` of joined items.
    /// `plan` is called once for each unit, on its reported values.
    fn visit_copies(
        &self,
        file: &File,
        set: usize,
        units: &[usize],
        plan: impl Fn(&[f64]) -> Result<Arc<Plan>>,
        mut visit: impl FnMut(usize, &Plan, &[f64]),
    ) -> Result<()> {
        let (items, copies) = (&file.problem.joined[set].items, file.problem.copies);
        let mut cells = Vec::new();
        for &unit in units {
            let mut row = self.plans[set].system.row(unit);
            let plan = plan(&row)?;
            let cell = |(variable, item): (usize, &Option<usize>)| {
                Some((variable, (*item)?, file.slot((*item)?, unit)?))
            };
            cells.clear();
            cells.extend(items.iter().enumerate().filter_map(cell));
            for copy in 0..copies {
                for &(variable, item, slot) in &cells {
                    row[variable] = file.value(item, slot * copies + copy);
                }
                visit(unit, &plan, &row);
            }
        }
        Ok(())
    }

    /// The truncation of each copy of some of a batch's `units`; `None` for a plain item.
    pub fn truncations(
        &self,
        file: &File,
        batch: &Batch,
        units: &[usize],
    ) -> Result<Option<Truncations>> {
        let Some(Membership { set, variable }) = file.problem.membership(batch.item) else {
            return Ok(None);
        };
        let (plans, equation) = (&self.plans[set], batch.equation.map(|at| &self.equations[at]));
        let mut truncations = Truncations::with_capacity(units.len() * file.problem.copies);
        let plan = |row: &[f64]| plans.around(row, variable).map(Arc::new);
        self.visit_copies(file, set, units, plan, |_, plan, row| {
            truncations.push(plans.system, plan, variable, equation, row);
        })?;
        Ok(Some(truncations))
    }

    /// The units that have a draw in which a rule fails.
    pub fn failures(&self, file: &File, control: &Control) -> Result<Vec<usize>> {
        let mut failures = Vec::new();
        for (set, plans) in self.plans.iter().enumerate() {
            let units =
                if plans.system.rules.is_empty() { Vec::new() } else { receiving(file, set) };
            let failed = control.map(units.chunks(CHUNK), |units| {
                let mut failed = Vec::new();
                let check = |unit: usize, plan: &Plan, row: &[f64]| {
                    if failed.last() != Some(&unit) && !plan.is_passed(plans.system, row) {
                        failed.push(unit);
                    }
                };
                self.visit_copies(file, set, units, |row| plans.of(row), check)?;
                Ok(failed)
            })?;
            failures.extend(failed.concat());
        }
        Ok(failures)
    }
}
