//! Imputing joined items again, under their rules, for units that reported them all.

use crate::chained::equations::Truncations;
use crate::chained::imputed::Imputed;
use crate::chained::models::Uniforms;
use crate::control::Control;
use crate::error::Result;
use crate::random::{open_uniforms, stream};
use crate::rules::Plan;
use rand::Rng;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A variable of the rules, with the equation that draws it; `None` if an equality determines it.
type CellEquation = (usize, Option<usize>);

impl Imputed<'_> {
    /// Each of `units` reported all of a `set` of joined items. It loses those that the recipient
    /// in `patterns` lacks, and they are drawn again, given its other items in the copy in
    /// `copies`. Returns each unit's row of the rules' variables.
    pub fn redraw_joined(
        &self,
        set: usize,
        [units, patterns, copies]: [&[usize]; 3],
        seed: u64,
        control: &Control,
    ) -> Result<Vec<Vec<f64>>> {
        let (file, problem, plans) = (&self.file, self.file.problem, &self.schedule.plans[set]);
        let (system, items) = (plans.system, &problem.joined[set].items);
        // The rows that each equation draws, with their plans, in the order of the variables.
        let mut batches = BTreeMap::<CellEquation, Vec<(usize, Arc<Plan>)>>::new();
        let mut rows = Vec::new();
        for (index, (&unit, &pattern)) in units.iter().zip(patterns).enumerate() {
            control.check()?;
            let mut row = system.row(unit);
            let lacks = |at: &usize| items[*at].is_some_and(|item| file.receives(item, pattern));
            (0..items.len()).filter(lacks).for_each(|at| row[at] = f64::NAN);
            let plan = plans.of(&row)?;
            let cells = self.cell_equations(set, &plan);
            rows.push(if cells.is_some() { row } else { system.row(unit) });
            for cell in cells.into_iter().flatten() {
                batches.entry(cell).or_default().push((index, Arc::clone(&plan)));
            }
        }
        let mut rng = stream(seed, set);
        for ((variable, index), batch) in batches {
            control.check()?;
            let equation = index.map(|index| &self.schedule.equations[index]);
            let mut truncations = Truncations::with_capacity(batch.len());
            for (row, plan) in &batch {
                truncations.push(system, plan, variable, equation, &rows[*row]);
            }
            let values = if let Some((index, equation)) = index.zip(equation) {
                let value = |position: usize, source: usize| {
                    let row = batch[position].0;
                    self.joined_source(set, source, &rows[row])
                        .unwrap_or_else(|| file.in_copy(source, units[row], copies[row]))
                };
                let model = &self.models[index];
                let mut matrix = self.matrix_of(index, batch.len(), value, &truncations.scales);
                let later = batch.iter().map(|(_, plan)| plan.later(variable));
                equation.describe_later_cells(problem, &model.columns, matrix.entries_mut(), later);
                let of_rows = open_uniforms(&mut rng, batch.len());
                let uniforms = Uniforms { of_rows: &of_rows, more: &mut || rng.random() };
                let donors = self.donors(index, control)?;
                let draws = model.draw(&matrix, &donors, Some(&truncations.rows), uniforms);
                draws.into_values().expect("truncated draws are values")
            } else {
                truncations.settled_values()
            };
            batch.iter().zip(values).for_each(|(own, value)| rows[own.0][variable] = value);
        }
        Ok(rows)
    }

    /// The equation of each missing cell in a plan. `None` if a cell has none, because no recipient
    /// has its block. Such a row keeps what it reported.
    fn cell_equations(&self, set: usize, plan: &Plan) -> Option<Vec<CellEquation>> {
        let (joined, mut cells) = (&self.file.problem.joined[set], Vec::new());
        for block in &plan.blocks {
            for (position, cell) in block.cells.iter().enumerate() {
                let later = &block.items[position + 1..];
                let equation = if cell.follows() {
                    None
                } else {
                    Some(self.schedule.equation_of(joined, cell, later)?)
                };
                cells.push((cell.item, equation));
            }
        }
        Some(cells)
    }

    /// A standardized source in a `row` of the rules' variables, if one of those items owns it.
    fn joined_source(&self, set: usize, source: usize, row: &[f64]) -> Option<f64> {
        let problem = self.file.problem;
        let item = problem.sources.get(source)?.owner?;
        let variable = problem.joined[set].items.iter().position(|own| *own == Some(item))?;
        Some(self.file.at_value(source, item, row[variable]))
    }
}
