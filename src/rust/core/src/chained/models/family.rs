//! The one interface between an item's model and the code that fits it, draws from it and
//! differentiates it.

use super::bins::Bins;
use super::flexibility::Flexibility;
use super::latent::LatentDistribution;
use super::matrix::ModelMatrix;
use super::observations::Observations;
use super::scores::{LinearPredictor, Scores};
use super::truncation::Truncation;
use crate::error::Result;
use crate::linalg::{axpy, column, Matrix};
use std::ops::Range;

/// A parametric distribution over an item's bins, given a row of a model matrix.
///
/// A value of this trait fixes the form of a model, such as its link and its number of bins. The
/// parameters are passed in, as one vector whose layout only the family knows. They may belong to
/// any number of linear predictors, or stand alone as thresholds do.
pub trait Family: Send + Sync {
    /// Saved objects hold this name, and [`super::family_named`] finds the family by it.
    fn name(&self) -> &'static str;

    /// What it has beyond its name. Saved objects hold this too.
    fn flexibility(&self) -> Option<&Flexibility> {
        None
    }

    /// The parameters that always have a standard normal prior, as the data may not determine them.
    fn shrunk(&self) -> Range<usize> {
        0..0
    }

    /// Whether the model matrix must start with a column of ones.
    fn has_intercept(&self) -> bool;

    /// The linear predictors, in the order of their parameters, for a model matrix of this `width`.
    fn linear_predictors(&self, width: usize) -> Vec<LinearPredictor>;

    /// The standard deviation of the noise, over the standard logistic's. A slope divided by this
    /// is about a log odds ratio, on which scale the ridge is set.
    fn relative_scale(&self) -> f64;

    /// Parameters that give the respondents' proportions of the bins, with all slopes 0.
    fn start(&self, bins: &Bins, width: usize) -> Vec<f64>;

    /// Parameters that come close to a fit of the first of the [`super::candidate_families`].
    fn start_near(&self, first_fit: &[f64]) -> Vec<f64>;

    /// Whether the parameters define a distribution. Those that do must form a convex set.
    fn is_valid(&self, parameters: &[f64]) -> bool;

    /// The log probability of each row's bin, or range of bins.
    fn log_probabilities(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        observed: &Observations,
    ) -> Vec<f64>;

    /// The derivatives of those log probabilities in the parameters.
    fn scores(&self, parameters: &[f64], matrix: &ModelMatrix, observed: &Observations) -> Scores;

    /// Adds the weighted sums of the log probabilities, their scores and their
    /// information. `weights` has one for each unit, whose rows all have the same observation.
    fn add_likelihood(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        observed: &Observations,
        weights: &[f64],
        sums: &mut LikelihoodSums,
    );

    /// What [`Self::draw`] needs in order to choose among the respondents within a bin.
    fn latent_distribution(
        &self,
        parameters: &[f64],
        bins: &Bins,
        respondents: &dyn RespondentRows,
    ) -> Result<LatentDistribution>;

    /// Draws a respondent for each row, and returns its rank in `donors.bins`.
    ///
    /// With `truncations`, one for each row, the draws follow the model's distribution given the
    /// allowed values. A row gets `None` only if its truncation finds no ranks.
    fn draw(
        &self,
        parameters: &[f64],
        matrix: &ModelMatrix,
        donors: &Donors,
        truncations: Option<&[Truncation]>,
        uniforms: &mut Uniforms,
    ) -> Vec<Option<usize>>;
}

/// The respondents whose outcomes a fitted model draws.
pub struct Donors {
    pub bins: Bins,
    pub latent: LatentDistribution,
}

/// The random numbers of some draws, between 0 and 1.
pub struct Uniforms<'a> {
    /// One for each row, which the family inverts. The caller may stratify them.
    pub of_rows: &'a [f64],
    /// Independent numbers, for a row that needs more than one.
    pub more: &'a mut dyn FnMut() -> f64,
}

/// Adds something to the sums, from a chunk's model matrix and its units' weights.
pub type AddChunk<'a> = dyn Fn(&ModelMatrix, &[f64], &mut [f64]) + Sync + 'a;

/// The rows of a model's respondents, which are held in chunks.
pub trait RespondentRows {
    /// Calls `add` on every chunk, and returns the `length` sums.
    fn sum(&self, length: usize, add: &AddChunk) -> Result<Vec<f64>>;
}

/// A log likelihood and its derivatives, while they are added up.
pub struct LikelihoodSums<'a> {
    pub value: &'a mut f64,
    pub gradient: &'a mut [f64],
    /// Column after column. Only the lower triangle is read.
    pub information: &'a mut [f64],
}

impl<'a> LikelihoodSums<'a> {
    /// How many numbers the sums take, for so many parameters.
    pub fn length(parameters: usize) -> usize {
        1 + parameters + parameters * parameters
    }

    pub fn within(numbers: &'a mut [f64], parameters: usize) -> Self {
        let (value, rest) = numbers.split_first_mut().expect("a number for the value");
        let (gradient, information) = rest.split_at_mut(parameters);
        Self { value, gradient, information }
    }

    /// Adds a submatrix to the information, with its first entry at this row and column.
    #[inline(always)]
    pub(super) fn add_information(&mut self, row: usize, first_column: usize, part: &Matrix) {
        let size = self.gradient.len();
        for j in 0..part.ncols() {
            let target = &mut self.information[(first_column + j) * size + row..];
            axpy(target, 1.0, column(part, j));
        }
    }
}

/// The sum of the logarithms. The factors lie far from underflow, so ten can share one.
#[inline(always)]
pub(super) fn sum_of_logs(factors: &[f64]) -> f64 {
    factors.chunks(10).map(|few| few.iter().product::<f64>().ln()).sum()
}

#[inline(always)]
pub(super) fn added(left: &[f64], right: &[f64]) -> Vec<f64> {
    let mut sums = left.to_vec();
    axpy(&mut sums, 1.0, right);
    sums
}
