//! What a model is told of each row's outcome.

/// Consecutive bins, with both ends included. A value lies in one bin, and a bracket in several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BinRange {
    pub first: u8,
    pub last: u8,
}

impl BinRange {
    pub fn single(bin: u8) -> Self {
        Self { first: bin, last: bin }
    }

    /// The bin of a value, where `tops` has the highest value of each bin.
    pub fn of_value(tops: &[f64], value: f64) -> Self {
        Self::single(tops.partition_point(|&top| top < value) as u8)
    }

    /// All of `count` bins.
    pub fn all(count: usize) -> Self {
        Self { first: 0, last: (count - 1) as u8 }
    }
}

/// The bins that the rules allow in a row, in two forms. A family reads the one that suits it.
#[derive(Clone, Copy, Debug)]
pub struct AllowedBins {
    /// From the lowest allowed bin to the highest, for a family that takes the bins as ordered.
    pub range: BinRange,
    /// A bit for each allowed bin, for a family that takes them as categories.
    pub levels: u64,
}

/// The outcomes of the rows of a model matrix.
#[derive(Clone, Default)]
pub struct Observations {
    /// Where each row's outcome lies.
    pub bins: Vec<BinRange>,
    /// If the rules truncate the outcome, what they allow in each row. Every probability is then
    /// conditional on that.
    pub allowed: Option<Vec<AllowedBins>>,
}

impl Observations {
    pub fn untruncated(bins: Vec<BinRange>) -> Self {
        Self { bins, allowed: None }
    }

    /// The rows at `positions`, each repeated `copies` times.
    pub fn select(&self, positions: &[usize], copies: usize) -> Self {
        Self {
            bins: repeated(&self.bins, positions, copies),
            allowed: self.allowed.as_ref().map(|all| repeated(all, positions, copies)),
        }
    }
}

fn repeated<T: Copy>(all: &[T], positions: &[usize], copies: usize) -> Vec<T> {
    let mut out = Vec::with_capacity(positions.len() * copies);
    positions.iter().for_each(|&at| out.resize(out.len() + copies, all[at]));
    out
}
