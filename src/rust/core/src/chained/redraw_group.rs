//! Imputing a group's cells again for units that reported them all, under the group's rules.

use super::bounded::Room;
use super::imputed::Imputed;
use crate::control::Control;
use crate::error::Result;
use crate::random::stream;
use rand::distr::Open01;
use rand::Rng;
use std::collections::BTreeMap;

impl Imputed<'_> {
    /// Each of `units`, which lack nothing of a group, loses what its one of `patterns` lacks there,
    /// and is drawn again beside its other items in one of `copies`. Returns each one's row.
    pub fn redraw_group(
        &self,
        group: usize,
        [units, patterns, copies]: [&[usize]; 3],
        seed: u64,
        control: &Control,
    ) -> Result<Vec<Vec<f64>>> {
        let (file, problem, plans) = (&self.file, self.file.problem, &self.schedule.plans[group]);
        let (system, items) = (plans.system, &problem.groups[group].items);
        // By place, and then by equation: the rows that are drawn, each with its plan.
        let (mut turns, mut rows) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for (index, (&unit, &pattern)) in units.iter().zip(patterns).enumerate() {
            control.check()?;
            let mut row = system.row(unit);
            let lacks =
                |place: &usize| items[*place].is_some_and(|item| file.receives(item, pattern));
            (0..items.len()).filter(lacks).for_each(|place| row[place] = f64::NAN);
            let plan = plans.of(&row)?;
            let cells = plan.blocks.iter().flat_map(|block| {
                block.cells.iter().enumerate().map(|(position, cell)| {
                    let (own, later) = (&problem.groups[group], &block.items[position + 1..]);
                    let equation = || self.schedule.equation_of(own, cell, later).map(Some);
                    Some((cell.item, if cell.follows() { None } else { equation()? }))
                })
            });
            // Where its conditions make a block that no recipient has, it stays as it is.
            let cells: Option<Vec<_>> = cells.collect();
            rows.push(if cells.is_some() { row } else { system.row(unit) });
            for cell in cells.into_iter().flatten() {
                turns.entry(cell).or_default().push((index, plan.clone()));
            }
        }
        let mut rng = stream(seed, group);
        for ((place, at), turn) in turns {
            control.check()?;
            let equation = at.map(|at| &self.schedule.equations[at]);
            let rooms: Vec<Room> = turn
                .iter()
                .map(|(row, plan)| Room::new(system, plan, place, equation, &rows[*row]))
                .collect();
            let values = match at {
                None => rooms.iter().map(Room::settled_value).collect(),
                Some(at) => {
                    let value = |row: usize, source: usize| {
                        let (row, owner) =
                            (turn[row].0, problem.sources.get(source).and_then(|one| one.owner));
                        match owner
                            .zip(items.iter().position(|item| item.is_some() && *item == owner))
                        {
                            Some((item, place)) => file.at_value(source, item, rows[row][place]),
                            None => file.in_copy(source, units[row], copies[row]),
                        }
                    };
                    let (model, scales) = (&self.models[at], rooms.iter().map(|room| room.scale));
                    let mut stack =
                        model.stack_of(file, turn.len(), value, &scales.collect::<Vec<_>>());
                    let later = turn.iter().map(|(_, plan)| plan.later(place));
                    self.schedule.equations[at].adapt(
                        problem,
                        &model.columns,
                        stack.entries_mut(),
                        later,
                    );
                    let (ladder, margin) = self.ladder_and_margin(at, control)?;
                    model
                        .draw_within(&stack, &ladder, &margin, &rooms, || rng.sample(Open01))
                        .values
                }
            };
            turn.iter().zip(values).for_each(|(own, value)| rows[own.0][place] = value);
        }
        Ok(rows)
    }
}
