//! What both kinds of check need in order to draw from a stored model.

use crate::chained::fitting::donors;
use crate::chained::imputed::Imputed;
use crate::chained::models::{Donors, ModelMatrix};
use crate::control::Control;
use crate::error::Result;

impl Imputed<'_> {
    /// The donors of the equation at an `index`.
    pub(super) fn donors(&self, index: usize, control: &Control) -> Result<Donors> {
        let (equation, model) = (&self.schedule.equations[index], &self.models[index]);
        donors(model, equation.bins_of(self.file.problem, model), &self.file, equation, control)
    }

    /// That equation's model matrix for single rows, from each one's standardized
    /// `value(row, source)`. `scales` gives the column `Scale`, if the model has it.
    pub(super) fn matrix_of(
        &self,
        index: usize,
        rows: usize,
        value: impl Fn(usize, usize) -> f64,
        scales: &[f64],
    ) -> ModelMatrix {
        let model = &self.models[index];
        let entries = self.file.entries(&model.columns, model.family.has_intercept(), rows, value);
        ModelMatrix::new(entries, rows, 1, |row, _, _| scales[row])
    }
}
