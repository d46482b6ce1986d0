//! One equation's fit, from sweep to sweep.

use crate::chained::data::File;
use crate::chained::equations::{Equation, Form};
use crate::chained::fitting::{donors, has_choices, Fit};
use crate::chained::models::{Donors, Spacing};
use crate::control::Control;
use crate::error::Result;

/// The variance comes from the respondents' bins alone. If those hide this share of the noise, and
/// a third of the item is missing, a statistic of that noise loses about a tenth of its variance.
pub const MOST_COARSENESS: f64 = 0.2;

/// A flexible model chooses its shape in these sweeps, and then keeps it.
const CHOOSING_SWEEPS: [usize; 2] = [1, 3];

pub struct State {
    pub fit: Fit,
    pub donors: Donors,
    /// The parameters after each sweep.
    pub history: Vec<Vec<f64>>,
}

impl State {
    /// The fit at the chain's start, from the items that are known by then.
    pub fn first(
        file: &File,
        equation: &mut Equation,
        form: Form,
        control: &Control,
    ) -> Result<Self> {
        let problem = file.problem;
        equation.set_form(problem, form);
        let (bins, known) = (equation.new_bins(problem), equation.first_predictors(problem));
        equation.set_bins(problem, &bins.tops, Spacing::WholeBins);
        let available = |column| problem.owners(column).all(|owner| known.contains(&owner));
        let fit = Fit::new(file, equation, &bins, available, control)?;
        let donors = donors(&fit.model, bins, file, equation, control)?;
        Ok(Self { fit, donors, history: Vec::new() })
    }

    /// The fit in the next sweep. The first sweep chooses the model again, from all items.
    pub fn next(self, file: &File, equation: &mut Equation, control: &Control) -> Result<Self> {
        let Self { mut fit, donors: Donors { mut bins, .. }, mut history } = self;
        if history.is_empty() {
            fit = Fit::new(file, equation, &bins, |_| true, control)?;
        }
        if CHOOSING_SWEEPS.contains(&(history.len() + 1)) && has_choices(file, equation, &fit) {
            fit = fit.grown(file, equation, history.is_empty(), control)?;
            bins = equation.bins_of(file.problem, &fit.model);
        }
        fit.sweep(file, equation, control)?;
        history.push(fit.model.parameters.clone());
        Ok(Self { donors: donors(&fit.model, bins, file, equation, control)?, fit, history })
    }
}
