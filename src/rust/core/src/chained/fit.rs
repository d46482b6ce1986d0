//! Fitting an item's model to the units that reported it, with a ridge only where it needs one.

use super::bins::Ladder;
use super::blocks::{cut, Block, Blocks};
use super::file::{File, View};
use super::links::Link;
use super::model::Model;
use super::screen::{Choice, Screen};
use super::stack::Stack;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix, Vector};
use crate::newton::{maximize, Local};
use std::cell::RefCell;

/// A slope whose standard error is larger than this, as a log odds ratio, is not held by the data.
const LOOSE: f64 = 2.5;
/// The precisions of the normal prior that a ridge stands for, on the same scale.
const WEAKEST_RIDGE: f64 = 1.0 / (LOOSE * LOOSE);
const STRONGEST_RIDGE: f64 = 4.0;
/// The Newton decrement after which one more step ends a new model's fit.
const NEW_TOLERANCE: f64 = 0.1;
/// The same in a sweep, for each parameter. Most sweeps then take a single step.
const SWEEP_TOLERANCE: f64 = 0.25;

pub struct Fit {
    pub model: Model,
    pub choice: Choice,
    /// 0 for none.
    pub ridge: f64,
    /// The variance of each parameter, by the model.
    pub variances: Vec<f64>,
}

struct Rows {
    stack: Stack,
    bins: Vec<u8>,
    weights: Vec<f64>,
}

/// An item's respondents, and those among them who are complete and incomplete.
pub struct Respondents {
    all: Vec<usize>,
    complete: Vec<usize>,
    incomplete: Vec<usize>,
}

impl Respondents {
    pub fn of(file: &File, item: usize) -> Self {
        let reporting = |units: &mut dyn Iterator<Item = usize>| {
            units.filter(|&unit| file.reported(item, unit)).collect()
        };
        Self {
            all: reporting(&mut (0..file.weights.len())),
            complete: file.complete.clone(),
            incomplete: reporting(&mut file.incomplete.iter().copied()),
        }
    }
}

fn rows_of<'a>(
    file: &'a File,
    item: usize,
    shape: Model,
    blocks: impl Iterator<Item = Block<'a>>,
) -> Blocks<'a, Rows> {
    let numbers =
        shape.width() * (file.weights.len() + file.incomplete.len() * file.problem.copies / 3);
    Blocks::new(blocks, numbers, move |Block { units, view }| {
        let stack = shape.stack(file, units, view);
        Rows {
            bins: file.reported_bins(item, units, stack.copies),
            weights: units.iter().map(|&unit| file.weights[unit] / stack.copies as f64).collect(),
            stack,
        }
    })
}

/// The model without predictors.
fn flat_model(link: Link, ladder: &Ladder, columns: &[usize]) -> Model {
    let cumulative = ladder.cumulative();
    let slopes = vec![0.0; columns.len()];
    let parameters = if link == Link::Multinomial {
        let odds = |ends: &[f64]| ((ends[1] - ends[0]) / cumulative[1]).max(f64::MIN_POSITIVE).ln();
        cumulative[1..].windows(2).flat_map(|ends| [&[odds(ends)], &slopes[..]].concat()).collect()
    } else {
        let inner = &cumulative[1..cumulative.len() - 1];
        inner.iter().map(|&below| link.quantile(below)).chain(slopes).collect()
    };
    let (tops, columns) = (ladder.tops.clone(), columns.to_vec());
    Model { link, tops, columns, parameters, root: Matrix::zeros(0, 0) }
}

impl Fit {
    /// Chooses the columns and the link, and fits them to the first copy of the file.
    pub fn new(
        file: &File,
        item: usize,
        ladder: &Ladder,
        available: impl Fn(usize) -> bool,
        control: &Control,
    ) -> Result<Self> {
        let bins = ladder.tops.len();
        let respondents = Respondents::of(file, item).all;
        let choice = if bins == 1 {
            Choice { columns: Vec::new(), redundant: Vec::new(), screened: false, crowded: false }
        } else {
            Screen { file, item, ladder, respondents: &respondents }.choose(available, control)?
        };
        let is_ordered = bins > 2 && !file.problem.items[item].nominal;
        let link = if is_ordered { Link::Logit } else { Link::Multinomial };
        let model = flat_model(link, ladder, &choice.columns);
        let rows = rows_of(file, item, model.clone(), cut(&respondents, View::First, 1));
        let ridge = if choice.crowded { 1.0 } else { 0.0 };
        let mut fit = Self { model, choice, ridge, variances: Vec::new() };
        let mut value = fit.climb(&rows, NEW_TOLERANCE, control)?;
        for _ in 0..if fit.choice.crowded { 3 } else { 0 } {
            fit.tune_ridge();
            value = fit.climb(&rows, NEW_TOLERANCE, control)?;
        }
        if is_ordered {
            let logit = (fit.model.clone(), fit.ridge, fit.variances.clone());
            fit.model.link = Link::Probit;
            fit.model.parameters.iter_mut().for_each(|one| *one *= Link::Probit.spread());
            // Without predictors the two are one model, and rounding must not choose.
            if fit.climb(&rows, NEW_TOLERANCE, control)? <= value + NEW_TOLERANCE {
                (fit.model, fit.ridge, fit.variances) = logit;
            }
        }
        Ok(fit)
    }

    /// Moves the parameters towards the fit to all copies.
    pub fn sweep(&mut self, file: &File, item: usize, control: &Control) -> Result<()> {
        let tolerance = SWEEP_TOLERANCE * self.model.parameters.len() as f64;
        let respondents = Respondents::of(file, item);
        let rows = self.all_rows(file, item, &respondents);
        self.climb(&rows, tolerance, control).map(drop)
    }

    /// The model, with its information in the file as it stands.
    pub fn finish(&self, file: &File, item: usize, control: &Control) -> Result<Model> {
        let respondents = Respondents::of(file, item);
        let rows = self.all_rows(file, item, &respondents);
        let local = self.local(&rows, &self.model.parameters, 0.0, control)?;
        Ok(Model { root: Cholesky::new(&local.information).inverse_root(), ..self.model.clone() })
    }

    fn all_rows<'a>(
        &self,
        file: &'a File,
        item: usize,
        units: &'a Respondents,
    ) -> Blocks<'a, Rows> {
        let blocks = cut(&units.complete, View::First, 1).chain(cut(
            &units.incomplete,
            View::All,
            file.problem.copies,
        ));
        rows_of(file, item, self.model.clone(), blocks)
    }

    /// The ridge's precision on the link's own scale.
    fn precision(&self) -> f64 {
        self.ridge / self.model.link.spread().powi(2)
    }

    /// One of MacKay's steps towards the ridge under which the data are likeliest.
    fn tune_ridge(&mut self) {
        let (model, precision) = (&self.model, self.precision());
        let determined: f64 = model.slopes().map(|j| 1.0 - precision * self.variances[j]).sum();
        let squares: f64 = model.slopes().map(|j| model.parameters[j].powi(2)).sum();
        let ridge = determined / squares.max(f64::MIN_POSITIVE) * model.link.spread().powi(2);
        self.ridge = ridge.clamp(WEAKEST_RIDGE, STRONGEST_RIDGE);
    }

    fn local(
        &self,
        rows: &Blocks<Rows>,
        point: &[f64],
        tolerance: f64,
        control: &Control,
    ) -> Result<Local> {
        let size = point.len();
        let sums = rows.sum(control, 1 + size + size * size, |rows, sums| {
            self.model.add_likelihood(point, &rows.stack, &rows.bins, &rows.weights, sums);
        })?;
        let mut local = Local {
            value: if self.is_ordered(point) { sums[0] } else { f64::NAN },
            gradient: Vector::from_column_slice(&sums[1..=size]),
            information: Matrix::from_column_slice(size, size, &sums[1 + size..]),
            tolerance,
        };
        for j in self.model.slopes() {
            local.value -= 0.5 * self.precision() * point[j] * point[j];
            local.gradient[j] -= self.precision() * point[j];
            local.information[(j, j)] += self.precision();
        }
        Ok(local)
    }

    fn is_ordered(&self, point: &[f64]) -> bool {
        point[..self.model.thresholds()].windows(2).all(|pair| pair[0] < pair[1])
    }

    /// Returns the penalized log likelihood, from just before the last step.
    fn climb(&mut self, rows: &Blocks<Rows>, tolerance: f64, control: &Control) -> Result<f64> {
        let start = Vector::from_column_slice(&self.model.parameters);
        let last = RefCell::new(None);
        let solution = maximize(start, control, |point| {
            let local = self.local(rows, point.as_slice(), tolerance, control);
            let Ok(local) = local else { return Local::undefined() };
            if local.value.is_finite() {
                last.replace(Some((point.clone(), local.value, local.information.clone())));
            }
            local
        })?;
        control.check()?;
        let (Some(solution), Some((before, value, information))) = (solution, last.take()) else {
            return Err(Error::Overflow);
        };
        let root = Cholesky::new(&information).inverse_root();
        self.variances = root.row_iter().map(|row| row.norm_squared()).collect();
        let loosest = (LOOSE * self.model.link.spread()).powi(2);
        let is_loose = self.model.slopes().any(|j| self.variances[j] > loosest);
        if self.ridge == 0.0 && (is_loose || !solution.full_rank) && self.model.slopes().count() > 0
        {
            self.ridge = WEAKEST_RIDGE;
            return self.climb(rows, tolerance.min(NEW_TOLERANCE), control);
        }
        // The last step is taken unseen, and may cross the thresholds of a very light bin.
        let mut point = solution.point;
        while !self.is_ordered(point.as_slice()) {
            point = if (&point - &before).amax() > 1e-9 {
                (point + &before) * 0.5
            } else {
                before.clone()
            };
        }
        self.model.parameters = point.data.into();
        Ok(value)
    }
}
