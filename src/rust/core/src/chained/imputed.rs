//! A finished imputation. The core keeps nothing between calls, so this is rebuilt from what R
//! stored, for every variance and every check.

use super::data::File;
use super::equations::{Form, Schedule};
use super::fitting::widened;
use super::models::{Draws, Model};
use super::problem::{Column, Problem};
use crate::control::Control;
use crate::error::Result;

/// What a chain left of one item.
pub struct StoredItem {
    /// One for each of its equations.
    pub models: Vec<(Model, Form)>,
    pub draws: Draws,
    /// The draws that those replaced. Only a flexible chain has them.
    pub previous: Option<Draws>,
    /// Terms that the screen left out, and whose uncertainty is to count all the same.
    pub restored: Vec<usize>,
}

pub struct Imputed<'a> {
    pub(super) file: File<'a>,
    pub(super) schedule: Schedule<'a>,
    /// One for each equation.
    pub(super) models: Vec<Model>,
}

impl<'a> Imputed<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        items: Vec<StoredItem>,
        control: &Control,
    ) -> Result<Self> {
        let mut file = File::new(problem);
        let mut schedule = Schedule::new(&mut file, control)?;
        let mut stored = Vec::new();
        for (item, own) in items.into_iter().enumerate() {
            control.check()?;
            let StoredItem { models, draws, previous, restored } = own;
            if let Some(previous) = previous {
                let earlier = file.previous.get_or_insert_with(|| Box::new(File::new(problem)));
                earlier.set_all(item, previous);
            }
            file.set_all(item, draws);
            stored.extend(models.into_iter().map(|(model, form)| (model, form, restored.clone())));
        }
        if file.previous.is_none() {
            file.set_references();
        }
        assert_eq!(stored.len(), schedule.equations.len(), "a model for each equation");
        let models =
            control.map(schedule.equations.iter_mut().zip(stored), |(equation, own)| {
                let (model, form, restored) = own;
                equation.set_form(problem, form);
                equation.set_bins(problem, &model.tops, model.spacing());
                let is_left_out =
                    |one: &Column| equation.optional.contains(one) && !model.columns.contains(one);
                let added: Vec<Column> =
                    restored.into_iter().map(Column::Term).filter(is_left_out).collect();
                if added.is_empty() {
                    Ok(model)
                } else {
                    widened(model, &added, &file, equation, control)
                }
            })?;
        Ok(Self { file, schedule, models })
    }

    /// The one equation of a plain item.
    pub(super) fn equation_of(&self, item: usize) -> usize {
        self.schedule.equations.partition_point(|equation| equation.item < item)
    }
}
