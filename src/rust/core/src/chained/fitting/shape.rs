//! A model's choice of its own shape: curves and products, a spread, the noise, and a second model
//! for the lowest value. All is chosen on the first copy of the file.

use super::candidates::candidates;
use super::fit::Fit;
use super::likelihood::Respondents;
use super::selection::select;
use crate::chained::data::File;
use crate::chained::equations::Equation;
use crate::chained::models::{Model, Part};
use crate::control::Control;
use crate::error::{Error, Result};

/// An equation's bias in standard errors goes by its recipients over the root of the sample size.
/// Below this, it stays as written.
const FEW_RECIPIENTS: f64 = 0.1;
/// A location needs so many observations for each column, and a spread three times as many.
const OBSERVATIONS_PER_COLUMN: f64 = 15.0;
/// A part chooses at most so many columns, which bounds the work.
const MOST_CHOSEN: usize = 60;
/// The noise's shape, or a second model, must add this much to the log likelihood, and the second
/// model 1 more for each of its slopes.
const LEAST_GAIN: f64 = 4.0;
/// Columns whose statistics add up to more than this have changed the model, and the other
/// candidates are tested again.
const MUCH_CHANGED: f64 = 100.0;
const MOST_ROUNDS: usize = 3;
/// The Newton decrement that ends a fit. It need only be small beside `LEAST_GAIN`.
const TOLERANCE: f64 = 2.0;

/// A crowded model fits many respondents almost exactly, and its residuals show no shape.
pub fn has_choices(file: &File, equation: &Equation, fit: &Fit) -> bool {
    file.problem.items[equation.item].offered.is_some()
        && !fit.choice.crowded
        && equation.recipients.len() as f64 >= FEW_RECIPIENTS * (file.weights.len() as f64).sqrt()
}

struct Growth<'a> {
    file: &'a File<'a>,
    equation: &'a mut Equation,
    control: &'a Control,
    fit: Fit,
    /// The penalized log likelihood of `fit`.
    value: f64,
}

impl Growth<'_> {
    /// `None` if the model gives some respondent a probability of 0.
    fn fitted(&self, model: Model) -> Result<Option<(Fit, f64)>> {
        let respondents = Respondents::of(self.file, self.equation);
        let rows = respondents.in_first_copy(&model, self.control);
        let mut fit = Fit { model, ..self.fit.clone() };
        match fit.maximize(&rows, TOLERANCE, self.control) {
            Err(Error::Overflow) => Ok(None),
            value => Ok(Some((fit, value?))),
        }
    }

    /// Takes a larger model if it gains so much.
    fn try_model(&mut self, model: Option<Model>, least_gain: f64) -> Result<bool> {
        let fitted = model.map(|model| self.fitted(model)).transpose()?.flatten();
        let Some(better) = fitted.filter(|own| own.1 > self.value + least_gain) else {
            return Ok(false);
        };
        (self.fit, self.value) = better;
        Ok(true)
    }

    /// Takes a model that sees the respondents with another spacing, if it can be fitted.
    fn respace(&mut self, model: Option<Model>) -> Result<()> {
        let (problem, Some(model)) = (self.file.problem, model) else { return Ok(()) };
        self.equation.set_bins(problem, &model.tops, model.spacing());
        if !self.try_model(Some(model), f64::NEG_INFINITY)? {
            self.equation.set_bins(problem, &self.fit.model.tops, self.fit.model.spacing());
        }
        Ok(())
    }

    /// How many more columns a part may take.
    fn room(&self, part: Part) -> usize {
        let (model, mut by_bin) = (&self.fit.model, vec![0.0; self.fit.model.tops.len()]);
        let mut squares = 0.0;
        for (unit, range) in self.equation.respondent_bins() {
            by_bin[usize::from(range.first)] += self.file.weights[unit];
            squares += self.file.weights[unit].powi(2);
        }
        let total: f64 = by_bin.iter().sum();
        let counted = match (model.predictors_of(Part::Lowest).is_empty(), part) {
            (true, _) => by_bin,
            (false, Part::Lowest) => vec![by_bin[0], total - by_bin[0]],
            (false, Part::Location | Part::Spread) => by_bin[1..].to_vec(),
        };
        let (size, commonest) =
            (counted.iter().sum::<f64>(), counted.iter().copied().fold(0.0, f64::max));
        // Kish's effective size, or less where most respondents have one value.
        let observations = size.min(4.0 * (size - commonest)) * total / squares;
        let predictors = model.predictors_of(part);
        let Some(first) = predictors.first() else { return 0 };
        let each = OBSERVATIONS_PER_COLUMN
            * if part == Part::Spread { 3.0 } else { (predictors.len() as f64).sqrt() };
        let most =
            ((observations / each) as usize).min(self.fit.choice.columns.len() + MOST_CHOSEN);
        most.saturating_sub(first.columns.len())
    }

    fn choose_columns(&mut self, part: Part) -> Result<()> {
        for _ in 0..MOST_ROUNDS {
            let most = self.room(part);
            let offered = if most > 0 {
                candidates(self.file, self.equation, &self.fit, part)
            } else {
                Vec::new()
            };
            if offered.is_empty() {
                break;
            }
            let (chosen, statistic) =
                select(self.file, self.equation, &self.fit.model, part, &offered, most);
            let larger = (!chosen.is_empty()).then(|| self.fit.model.with_chosen(part, &chosen));
            if !self.try_model(larger, 0.0)? || statistic < MUCH_CHANGED {
                break;
            }
        }
        Ok(())
    }
}

impl Fit {
    /// The fit with whatever its respondents show that it lacks. It `is_straight` the first time.
    pub fn grown(
        self,
        file: &File,
        equation: &mut Equation,
        is_straight: bool,
        control: &Control,
    ) -> Result<Self> {
        let (problem, model) = (file.problem, self.model.clone());
        let (bins, has_brackets) =
            (equation.bins(problem, &model.tops), problem.items[equation.item].brackets.is_some());
        let mut growth = Growth { file, equation, control, fit: self, value: f64::MIN };
        match model.made_flexible().filter(|_| is_straight) {
            // The straight model's thresholds show a wide bin, whatever lies within it.
            Some(flexible) => growth.respace(flexible.spaced_by_value(&bins).or(Some(flexible)))?,
            None => drop(growth.try_model(Some(model), f64::NEG_INFINITY)?),
        }
        // A bracket could hold the lowest value together with others.
        if is_straight && !has_brackets {
            let slopes = growth.fit.model.columns.len() as f64;
            growth.try_model(growth.fit.model.with_lowest_apart(&bins), LEAST_GAIN + slopes)?;
        }
        growth.respace(growth.fit.model.spaced_by_value(&bins))?;
        growth.choose_columns(Part::Lowest)?;
        growth.choose_columns(Part::Location)?;
        if growth.try_model(growth.fit.model.with_shaped_noise(), LEAST_GAIN)? {
            // The link was chosen for its tails, which the noise's shape has now changed.
            for model in growth.fit.model.with_other_links() {
                growth.try_model(Some(model), TOLERANCE)?;
            }
        }
        growth.choose_columns(Part::Spread)?;
        Ok(growth.fit)
    }
}
