//! The room that the rules leave to each draw of a file, and what its score needs.

use super::blocks::cut;
use super::bounded::{Mark, Room, NO_BIN};
use super::file::{File, View};
use super::model::Model;
use super::schedule::{Schedule, Turn};
use crate::control::Control;
use crate::error::Result;
use crate::memory::{claim, joined};
use crate::rules::Plan;
use std::sync::Arc;

impl Schedule<'_> {
    /// Calls `visit` on a group's row in each copy of each of the `units`, with the `plan` of its reported values.
    pub fn in_copies<T>(
        &self,
        file: &File,
        group: usize,
        units: &[usize],
        plan: impl Fn(&[f64]) -> Result<Arc<Plan>>,
        visit: impl Fn(&Plan, &[f64]) -> T,
    ) -> Result<Vec<T>> {
        let (plans, items, copies) =
            (&self.plans[group], &file.problem.groups[group].items, file.problem.copies);
        let (mut visited, mut cells) = (Vec::with_capacity(units.len() * copies), Vec::new());
        for &unit in units {
            let mut row = plans.system.row(unit);
            let plan = plan(&row)?;
            let cell = |(place, item): (usize, &Option<usize>)| {
                Some((place, (*item)?, file.slot((*item)?, unit)?))
            };
            cells.clear();
            cells.extend(items.iter().enumerate().filter_map(cell));
            for copy in 0..copies {
                cells
                    .iter()
                    .for_each(|&(at, item, slot)| row[at] = file.value(item, slot * copies + copy));
                visited.push(visit(&plan, &row));
            }
        }
        Ok(visited)
    }

    /// For each copy of some of a turn's `units`.
    pub fn rooms(&self, file: &File, turn: &Turn, units: &[usize]) -> Result<Vec<Room>> {
        let (group, place) = file.problem.group_of(turn.item).expect("an item of a group");
        let (system, equation) =
            (self.plans[group].system, turn.equation.map(|at| &self.equations[at]));
        let plan = |row: &[f64]| self.plans[group].around(row, place).map(Arc::new);
        self.in_copies(file, group, units, plan, |plan, row| {
            Room::new(system, plan, place, equation, row)
        })
    }

    /// For each item of a group, the mark of each of its draws.
    pub fn marks(
        &self,
        file: &File,
        models: &[Model],
        control: &Control,
    ) -> Result<Vec<Vec<Mark>>> {
        let (problem, copies) = (file.problem, file.problem.copies);
        let ladders = control.map(self.equations.iter().zip(models), |(equation, model)| {
            Ok(equation.place.map(|_| equation.ladder(problem, &model.tops)))
        })?;
        let of_turn = |turn: &Turn| {
            let Some((at, ladder)) = turn.equation.and_then(|at| Some((at, ladders[at].as_ref()?)))
            else {
                return Ok(Vec::new());
            };
            let blocks = control.map(cut(&turn.units, View::All, copies), |block| {
                let (rooms, mut runs) = (self.rooms(file, turn, block.units)?, Vec::new());
                let drawn = file.draws_of(turn.item, block.units, false).zip(rooms);
                let drawn = drawn.filter(|pair| file.pick(turn.item, pair.0) != NO_BIN);
                let mark = |(draw, room): (usize, Room)| {
                    let bin = file.pick(turn.item, draw) as u8;
                    (draw, room.mark(bin, &models[at], ladder, &mut runs))
                };
                Ok(drawn.map(mark).collect::<Vec<_>>())
            })?;
            Ok(joined(blocks))
        };
        let count =
            |item| problem.group_of(item).map_or(0, |_| file.recipients(item).len() * copies);
        claim::<Mark>((0..problem.items.len()).map(count).sum(), 1);
        let mut marks: Vec<_> =
            (0..problem.items.len()).map(|at| vec![Mark::default(); count(at)]).collect();
        for (turn, own) in self.turns.iter().zip(control.map(&self.turns, of_turn)?) {
            own.into_iter().for_each(|(draw, mark)| marks[turn.item][draw] = mark);
        }
        Ok(marks)
    }
}
