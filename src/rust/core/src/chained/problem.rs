//! The input of a chain: the items of one class, and the columns that may predict them.

use crate::rules::{Interval, System};

/// A variable that terms are made from, such as a covariate or an item's normal score. It is NaN
/// where its `owner` is missing.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub values: &'a [f64],
    /// The item that it is a function of.
    pub owner: Option<usize>,
    /// Whether it is that item's value itself.
    pub is_item: bool,
}

/// A source, summarized over the members of a household.
#[derive(Clone, Copy)]
pub struct Pooled {
    pub source: usize,
    /// Whether it is the sum over the others, and not the mean over all.
    pub of_others: bool,
}

/// A variable from which a model may choose curves and products.
#[derive(Clone)]
pub struct Predictor {
    /// All its sources, such as a value and its normal score.
    pub sources: Vec<usize>,
    /// Those that curves and products are made from: one for a number, and a factor's indicators.
    pub shaped: Vec<usize>,
    pub in_products: bool,
}

/// What an amount can be measured against, as a ratio or as a difference.
#[derive(Clone)]
pub struct Baseline {
    pub is_ratio: bool,
    /// Variables of the item's rules, each with its coefficient.
    pub terms: Vec<(usize, f64)>,
    /// A draw beyond these is moved back to them.
    pub limits: Interval,
    /// If many reported 0, the smallest amount that is not taken for 0.
    pub least_amount: Option<f64>,
    /// A smaller difference is only rounding.
    pub rounding: f64,
}

impl Baseline {
    pub(super) fn variables(&self) -> impl Iterator<Item = usize> + '_ {
        self.terms.iter().map(|term| term.0)
    }

    pub(super) fn in_row(&self, row: &[f64]) -> f64 {
        self.terms.iter().map(|&(at, by)| by * row[at]).filter(|part| part.is_finite()).sum()
    }
}

#[derive(Clone, Default)]
pub struct Item<'a> {
    /// NaN where missing.
    pub values: &'a [f64],
    /// Whether the values are codes without an order.
    pub nominal: bool,
    /// The terms that its model holds, unless they are redundant.
    pub required: Vec<usize>,
    /// The terms that its model holds if it has enough respondents for them.
    pub optional: Vec<usize>,
    /// If its model chooses its own shape, the entries of [`Problem::predictors`] that it may use.
    pub offered: Option<Vec<usize>>,
    /// For a joined item. Each of its equations takes the first that reads no later cell.
    pub baselines: Vec<Baseline>,
    /// The sources that measure it best: a number's normal score, or the indicators of its levels.
    pub measures: Vec<usize>,
    /// The units that neither give nor receive, in order.
    pub idle: Vec<usize>,
    /// Whether a household has one value. All members but its reference person are then idle.
    pub shared: bool,
    /// The lower and upper end of the interval that each unit gave in place of a value; NaN for
    /// none.
    pub brackets: Option<[&'a [f64]; 2]>,
}

/// Items that rules, skip conditions or near-exact relations join.
pub struct JoinedItems<'a> {
    pub system: System<'a>,
    /// For each item of the system, its position in [`Problem::items`]; `None` if it has no
    /// recipient.
    pub items: Vec<Option<usize>>,
    /// Whether recipients who lack different cells share equations. See `equations/common.rs`.
    pub common: bool,
}

#[derive(Default)]
pub struct Problem<'a> {
    /// The design weights, all positive.
    pub weights: &'a [f64],
    pub sources: Vec<Source<'a>>,
    /// Terms refer to these by numbers that follow those of the sources.
    pub pooled: Vec<Pooled>,
    /// The predictors. Each is the product of some standardized sources.
    pub terms: Vec<Vec<usize>>,
    pub predictors: Vec<Predictor>,
    /// In the order of a sweep. Each has respondents and recipients.
    pub items: Vec<Item<'a>>,
    pub joined: Vec<JoinedItems<'a>>,
    /// Each unit's household, whose members are adjacent; empty if there are no households.
    pub households: Vec<usize>,
    /// The number of draws for each missing cell.
    pub copies: usize,
    /// Whether the models may choose their shape. The chain then keeps its last two sweeps.
    pub flexible: bool,
}

/// Where an item stands among joined items.
#[derive(Clone, Copy)]
pub struct Membership {
    /// Its entry in [`Problem::joined`].
    pub set: usize,
    /// Its position among the variables of that set's rules.
    pub variable: usize,
}

/// What is done to a standardized source. `data/basis.rs` defines each.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Unchanged,
    /// Centred, and kept within three standard deviations.
    Clipped,
    /// A centred indicator of its lowest value, or of its highest.
    Lowest,
    Highest,
    /// One of the functions that a natural spline adds to a straight line.
    Curve(u8),
}

/// A function of one source.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Feature {
    pub source: usize,
    pub shape: Shape,
}

/// A column of a model matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Column {
    /// One of [`Problem::terms`].
    Term(usize),
    /// A feature, or the product of two, that the model chose for itself.
    Chosen(Feature, Option<Feature>),
    /// The logarithm of the scale that a joined item's outcome is measured in, such as the total
    /// that it is a share of. For a part of a sum that is modelled as a value, it is instead how
    /// far above its mean the sum puts that part.
    Scale,
    /// In a common equation, the logarithm of the usual size of the cells that are drawn later.
    LaterSize,
    /// In a common equation, this variable's share of that size, or 0 if it is not drawn later.
    LaterShare(usize),
}

impl Column {
    pub fn term(self) -> Option<usize> {
        match self {
            Self::Term(term) => Some(term),
            Self::Chosen(..) | Self::Scale | Self::LaterSize | Self::LaterShare(_) => None,
        }
    }

    /// Whether it is a product of features, which the file can give without an equation's help.
    pub fn is_product(self) -> bool {
        matches!(self, Self::Term(_) | Self::Chosen(..))
    }
}

impl Item<'_> {
    pub(super) fn respondents(&self) -> Vec<usize> {
        self.units_where(|value| !value.is_nan()).collect()
    }

    pub(super) fn recipients(&self) -> Vec<usize> {
        self.units_where(f64::is_nan).collect()
    }

    /// Whether a unit has a value that is no fair sample. Under "at most two of these", a row with
    /// two reported has the others deduced, while a row with one stays incomplete.
    pub(super) fn is_set_aside(&self, unit: usize) -> bool {
        !self.values[unit].is_nan() && self.idle.binary_search(&unit).is_ok()
    }

    /// Whether more than two distinct values were reported.
    pub(super) fn has_three_values(&self) -> bool {
        let mut reported = self.units_where(|value| !value.is_nan()).map(|unit| self.values[unit]);
        let first = reported.next();
        let second = reported.find(|&value| Some(value) != first);
        reported.any(|value| ![first, second].contains(&Some(value)))
    }

    fn units_where(&self, keep: fn(f64) -> bool) -> impl Iterator<Item = usize> + '_ {
        let mut idle = self.idle.iter().peekable();
        let is_kept =
            move |unit: &usize| idle.next_if_eq(&unit).is_none() && keep(self.values[*unit]);
        (0..self.values.len()).filter(is_kept)
    }
}

impl<'a> Problem<'a> {
    fn owner(&self, source: usize) -> Option<usize> {
        let pooled = source.checked_sub(self.sources.len());
        self.sources[pooled.map_or(source, |pooled| self.pooled[pooled].source)].owner
    }

    /// The features whose product a column is, if it is one.
    #[inline(always)]
    pub(super) fn features(&self, column: Column) -> impl Iterator<Item = Feature> + use<'_, 'a> {
        let (sources, chosen) = match column {
            Column::Term(term) => (&self.terms[term][..], [None; 2]),
            Column::Chosen(first, second) => (&[][..], [Some(first), second]),
            Column::Scale | Column::LaterSize | Column::LaterShare(_) => (&[][..], [None; 2]),
        };
        let unchanged = sources.iter().map(|&source| Feature { source, shape: Shape::Unchanged });
        unchanged.chain(chosen.into_iter().flatten())
    }

    /// The items that a column reads.
    pub(super) fn owners(&self, column: Column) -> impl Iterator<Item = usize> + use<'_, 'a> {
        self.features(column).filter_map(|feature| self.owner(feature.source))
    }

    /// `None` for a plain item.
    pub fn membership(&self, item: usize) -> Option<Membership> {
        self.joined.iter().enumerate().find_map(|(set, joined)| {
            let variable = joined.items.iter().position(|own| *own == Some(item))?;
            Some(Membership { set, variable })
        })
    }
}
