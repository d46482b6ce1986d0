//! Choosing the columns of an item's model, by forward selection in a linear model that stands in
//! for it.

use crate::chained::data::chunks::{chunks_of, Chunk, Chunks};
use crate::chained::data::{File, View};
use crate::chained::equations::Equation;
use crate::chained::models::Bins;
use crate::chained::problem::Column;
use crate::control::Control;
use crate::error::Result;
use crate::linalg::{axpy, column, column_mut, Matrix, Operand};

/// Below this many observations for each slope, the optional columns are screened.
const SCREENED_BELOW: f64 = 5.0;
/// Below this many observations for each slope, the model gets a ridge.
const CROWDED_BELOW: f64 = 10.0;
/// More optional columns than this are always screened, which bounds the work.
const MOST_OPTIONAL: usize = 50;
/// The same in a flexible chain. Once screened, it too takes at most `MOST_OPTIONAL`.
const MOST_UNSCREENED: usize = 100;
/// However few the observations, so many optional columns may enter.
const FEWEST_OPTIONAL: usize = 3;
/// The square of the z statistic that a screened column needs.
const ENTRY: f64 = 4.0;
/// A column is redundant when this proportion of its variance is left.
const REDUNDANT: f64 = 1e-10;

#[derive(Clone)]
pub struct Choice {
    pub columns: Vec<Column>,
    /// Columns that are constant among the respondents, or follow from others there.
    pub redundant: Vec<Column>,
    /// Whether there were too many optional columns to take them all.
    pub screened: bool,
    /// Whether the model has so many columns that it needs a ridge.
    pub crowded: bool,
}

/// The covariances of the columns and the targets, with the chosen columns partialled out.
struct Regression {
    covariance: Matrix,
    /// For each chosen column, made orthonormal to the earlier ones, its covariance with every
    /// variable.
    loadings: Vec<Vec<f64>>,
    /// The variance that is left in each variable.
    left: Vec<f64>,
    /// What is left of each target's covariances.
    targets: Matrix,
    /// Each variable's variance below which it is only rounding.
    floors: Vec<f64>,
}

impl Regression {
    /// `moments` are the sums of squares and products of a constant, the columns and the targets.
    fn new(moments: &Matrix, targets: usize) -> Self {
        let (size, total) = (moments.nrows() - 1, moments[(0, 0)]);
        let mean = |j: usize| moments[(j + 1, 0)] / total;
        let covariance =
            Matrix::from_fn(size, size, |i, j| moments[(i + 1, j + 1)] / total - mean(i) * mean(j));
        Self {
            loadings: Vec::new(),
            left: covariance.diagonal().as_slice().to_vec(),
            targets: covariance.columns(size - targets, targets).into_owned(),
            floors: (1..=size).map(|j| REDUNDANT * moments[(j, j)] / total).collect(),
            covariance,
        }
    }

    fn is_redundant(&self, variable: usize) -> bool {
        self.left[variable] <= self.floors[variable]
    }

    fn enter(&mut self, variable: usize) {
        let mut loading = column(&self.covariance, variable).to_vec();
        for earlier in &self.loadings {
            axpy(&mut loading, -earlier[variable], earlier);
        }
        let scale = self.left[variable].sqrt().recip();
        loading.iter_mut().for_each(|value| *value *= scale);
        self.left.iter_mut().zip(&loading).for_each(|(left, value)| *left -= value * value);
        let first = loading.len() - self.targets.ncols();
        for target in 0..self.targets.ncols() {
            axpy(column_mut(&mut self.targets, target), -loading[first + target], &loading);
        }
        self.loadings.push(loading);
    }

    /// The sum of a column's squared partial correlations with the targets.
    fn gain(&self, variable: usize) -> f64 {
        let first = self.left.len() - self.targets.ncols();
        (0..self.targets.ncols())
            .filter(|target| !self.is_redundant(first + target))
            .map(|target| self.targets[(variable, target)].powi(2) / self.left[first + target])
            .sum::<f64>()
            / self.left[variable]
    }
}

pub struct Screen<'a> {
    pub file: &'a File<'a>,
    pub equation: &'a Equation,
    pub bins: &'a Bins,
}

impl Screen<'_> {
    /// Chooses among the item's columns that are `available`, from the first copy of the file.
    pub fn choose(&self, available: impl Fn(Column) -> bool, control: &Control) -> Result<Choice> {
        let among = |columns: &[Column]| -> Vec<Column> {
            columns.iter().copied().filter(|&column| available(column)).collect()
        };
        let (required, optional) = (among(&self.equation.required), among(&self.equation.optional));
        let columns = [required.as_slice(), &optional].concat();
        let targets = self.targets();
        let mut fit = Regression::new(&self.moments(&columns, &targets, control)?, targets.nrows());

        let (mut chosen, mut redundant) = (Vec::new(), Vec::new());
        let mut enter_all = |fit: &mut Regression, variables: std::ops::Range<usize>| {
            variables.into_iter().try_for_each(|variable| {
                if fit.is_redundant(variable) {
                    redundant.push(columns[variable]);
                } else {
                    fit.enter(variable);
                    chosen.push(variable);
                }
                control.check()
            })
        };
        enter_all(&mut fit, 0..required.len())?;
        let (size, dimensions) = (self.effective_size(), targets.nrows() as f64);
        // Tied values carry less information. This gives the size of an untied sample that has as
        // much.
        let ties: f64 = self.bins.cumulative().windows(2).map(|c| (c[1] - c[0]).powi(3)).sum();
        let observations = size * (1.0 - ties) / dimensions;
        let supported =
            ((observations / SCREENED_BELOW) as usize).saturating_sub(fit.loadings.len());
        let most_added = supported.clamp(FEWEST_OPTIONAL, MOST_OPTIONAL);
        let most_unscreened = if self.file.problem.flexible {
            supported.clamp(FEWEST_OPTIONAL, MOST_UNSCREENED)
        } else {
            most_added
        };
        let candidates = |fit: &Regression| -> Vec<usize> {
            (required.len()..columns.len()).filter(|&one| !fit.is_redundant(one)).collect()
        };
        let screened = candidates(&fit).len() > most_unscreened;
        if screened {
            let least_gain = (dimensions + (ENTRY - 1.0) * dimensions.sqrt()) / size;
            for _ in 0..most_added {
                let gains = candidates(&fit).into_iter().map(|one| (fit.gain(one), one));
                // Rounding must not choose between columns that are the same.
                let best = gains.reduce(|a, b| if b.0 > a.0 * (1.0 + 1e-6) { b } else { a });
                let Some((_, variable)) = best.filter(|best| best.0 > least_gain) else { break };
                fit.enter(variable);
                chosen.push(variable);
            }
        } else {
            enter_all(&mut fit, required.len()..columns.len())?;
        }
        chosen.sort_unstable();
        Ok(Choice {
            crowded: chosen.len() as f64 > observations / CROWDED_BELOW,
            columns: chosen.into_iter().map(|variable| columns[variable]).collect(),
            redundant,
            screened,
        })
    }

    fn effective_size(&self) -> f64 {
        let moment = |power| -> f64 {
            self.equation.respondents.iter().map(|&unit| self.file.weights[unit].powi(power)).sum()
        };
        moment(1).powi(2) / moment(2)
    }

    /// The outcomes of the linear model, with a column for each bin: indicators for codes, and
    /// otherwise the normal score.
    fn targets(&self) -> Matrix {
        let bins = self.bins.count();
        if self.equation.nominal {
            Matrix::from_fn(bins - 1, bins, |target, bin| f64::from(u8::from(bin == target + 1)))
        } else {
            Matrix::from_vec(1, bins, self.bins.normal_scores())
        }
    }

    fn moments(&self, columns: &[Column], targets: &Matrix, control: &Control) -> Result<Matrix> {
        let (file, size) = (self.file, 1 + columns.len() + targets.nrows());
        let of_chunk = |Chunk { units, view }| {
            let (matrix, observed) =
                self.equation.respondent_rows(file, columns, true, units, view);
            let mut values = Vec::with_capacity(size * units.len());
            for (index, (&unit, range)) in units.iter().zip(&observed.bins).enumerate() {
                let middle = (usize::from(range.first) + usize::from(range.last)) / 2;
                let own = matrix.fixed(index).iter().chain(column(targets, middle));
                let root = file.weights[unit].sqrt();
                values.extend(own.map(|value| value * root));
            }
            Operand::from_slice(&values, size, units.len()).t().cross_product()
        };
        let chunks =
            Chunks::for_one_pass(chunks_of(&self.equation.respondents, View::First, 1), of_chunk);
        let sums = chunks.sum(control, size * size, |own, sums| axpy(sums, 1.0, own.as_slice()))?;
        Ok(Matrix::from_vec(size, size, sums))
    }
}
