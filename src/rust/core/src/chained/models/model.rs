//! An item's model: a family, with its columns and the values of its parameters.

use super::bins::Bins;
use super::family::{Donors, Family, Uniforms};
use super::flexibility::Part;
use super::matrix::ModelMatrix;
use super::observations::Observations;
use super::scores::Scores;
use super::truncation::Truncation;
use crate::chained::problem::Column;
use crate::linalg::Matrix;
use std::sync::Arc;

#[derive(Clone)]
pub struct Model {
    pub family: Arc<dyn Family>,
    /// The highest value of each bin.
    pub tops: Vec<f64>,
    /// The columns of its model matrix, apart from an intercept.
    pub columns: Vec<Column>,
    pub parameters: Vec<f64>,
    /// The precision of a normal prior on each slope, as a log odds ratio; 0 for none.
    pub ridge: f64,
    /// `root root'` is the inverse of the penalized information. It is computed after the last
    /// sweep.
    pub root: Matrix,
}

/// Draws of an item, with all the copies of one recipient after another.
#[derive(Clone, Debug, PartialEq)]
pub enum Draws {
    /// Where no rule applies, a draw is a respondent's value, and is kept as that donor's unit.
    Donors(Vec<u32>),
    /// Under rules, the values themselves are kept.
    Values {
        /// NaN where the item is not asked.
        values: Vec<f64>,
        /// The bin of the model's outcome that each came from; `None` if it came from none.
        bins: Vec<Option<u8>>,
    },
}

impl Draws {
    /// Overwrites the `copies` draws at each of `starts` with the next of `new`.
    pub fn replace(&mut self, starts: &[usize], copies: usize, new: &Self) {
        fn copy<T: Copy>(all: &mut [T], starts: &[usize], copies: usize, new: &[T]) {
            for (&start, own) in starts.iter().zip(new.chunks(copies)) {
                all[start..][..copies].copy_from_slice(own);
            }
        }
        match (self, new) {
            (Self::Donors(all), Self::Donors(new)) => copy(all, starts, copies, new),
            (Self::Values { values, bins }, Self::Values { values: new, bins: new_bins }) => {
                copy(values, starts, copies, new);
                copy(bins, starts, copies, new_bins);
            }
            (Self::Donors(_), Self::Values { .. }) | (Self::Values { .. }, Self::Donors(_)) => {
                panic!("an item's draws are all of one kind")
            }
        }
    }

    pub fn into_donors(self) -> Option<Vec<u32>> {
        match self {
            Self::Donors(donors) => Some(donors),
            Self::Values { .. } => None,
        }
    }

    pub fn into_values(self) -> Option<Vec<f64>> {
        match self {
            Self::Donors(_) => None,
            Self::Values { values, .. } => Some(values),
        }
    }
}

impl Model {
    /// The model in which no column has an effect yet.
    pub fn start(family: Arc<dyn Family>, bins: &Bins, columns: Vec<Column>, ridge: f64) -> Self {
        let parameters = family.start(bins, usize::from(family.has_intercept()) + columns.len());
        Self {
            family,
            tops: bins.tops.clone(),
            columns,
            parameters,
            ridge,
            root: Matrix::zeros(0, 0),
        }
    }

    /// The number of columns in its model matrix.
    pub fn width(&self) -> usize {
        usize::from(self.family.has_intercept()) + self.columns.len()
    }

    /// The positions of the parameters that multiply one of `columns`.
    pub fn slopes(&self) -> impl Iterator<Item = usize> {
        let has_intercept = self.family.has_intercept();
        self.family.linear_predictors(self.width()).into_iter().flat_map(move |predictor| {
            let intercept = has_intercept && predictor.columns.start == 0;
            predictor.parameters().skip(usize::from(intercept))
        })
    }

    /// The precision of the prior on each slope, on the family's own scale.
    pub fn precision(&self) -> f64 {
        self.ridge / self.family.relative_scale().powi(2)
    }

    /// The same model with more columns for its location, whose coefficients are 0.
    pub fn with_columns(mut self, added: &[Column]) -> Self {
        for predictor in self.predictors_of(Part::Location).iter().rev() {
            let end = predictor.parameters().end;
            self.parameters.splice(end..end, added.iter().map(|_| 0.0));
        }
        self.columns.extend(added);
        self
    }

    pub fn scores(&self, matrix: &ModelMatrix, observed: &Observations) -> Scores {
        self.family.scores(&self.parameters, matrix, observed)
    }

    /// Draws once for each row. That gives values if there are `truncations`, and otherwise donors.
    pub fn draw(
        &self,
        matrix: &ModelMatrix,
        donors: &Donors,
        truncations: Option<&[Truncation]>,
        mut uniforms: Uniforms,
    ) -> Draws {
        let ranks = self.family.draw(&self.parameters, matrix, donors, truncations, &mut uniforms);
        let sorted = &donors.bins;
        let Some(truncations) = truncations else {
            let donor = |rank: Option<usize>| sorted.unit(rank.expect("every rank is allowed"));
            return Draws::Donors(ranks.into_iter().map(donor).collect());
        };
        let value = |(row, rank): (usize, &Option<usize>)| match *rank {
            Some(rank) => truncations[row].value(sorted.value(rank)),
            None => truncations[row].value_without_donor(sorted, uniforms.of_rows[row]),
        };
        Draws::Values {
            values: ranks.iter().enumerate().map(value).collect(),
            bins: ranks.iter().map(|rank| rank.map(|rank| sorted.locate(rank).0 as u8)).collect(),
        }
    }
}
