//! What a model is told of each row's outcome.

/// A bin is cut into so many slots, to say where in it a value lies.
const SLOTS: f64 = 256.0;

/// Consecutive bins, with both ends included. A value lies in one bin, and a bracket in several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BinRange {
    pub first: u8,
    pub last: u8,
    /// The slots that it leaves out at the bottom of its first bin, and at the top of its last.
    left_out: [u8; 2],
}

impl BinRange {
    pub const fn whole(first: u8, last: u8) -> Self {
        Self { first, last, left_out: [0; 2] }
    }

    pub const fn single(bin: u8) -> Self {
        Self::whole(bin, bin)
    }

    /// Only from a position in its first bin to one in its last, as proportions of those bins. That
    /// keeps at least one slot, since a narrower interval would lose its probability to rounding.
    pub(super) fn narrowed(self, [from, to]: [f64; 2]) -> Self {
        let mut ends = [from, to].map(|position| (position * SLOTS).round());
        if ends[0] == SLOTS || ends[1] == 0.0 || self.first == self.last && ends[0] == ends[1] {
            ends = [
                (from * SLOTS).floor().min(SLOTS - 1.0),
                (to * SLOTS).floor().min(SLOTS - 1.0) + 1.0,
            ];
        }
        Self { left_out: [ends[0] as u8, (SLOTS - ends[1]) as u8], ..self }
    }

    /// Where it starts in its first bin, and where it ends in its last.
    #[inline(always)]
    pub(super) fn positions(self) -> [f64; 2] {
        [f64::from(self.left_out[0]) / SLOTS, 1.0 - f64::from(self.left_out[1]) / SLOTS]
    }

    /// The bin of a value, where `tops` has the highest value of each bin.
    pub fn of_value(tops: &[f64], value: f64) -> Self {
        Self::single(tops.partition_point(|&top| top < value) as u8)
    }

    /// All of `count` bins.
    pub fn all(count: usize) -> Self {
        Self::whole(0, (count - 1) as u8)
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

    /// The ranges that the probabilities are conditional on, unless every row allows all `bins`.
    pub(super) fn allowed_ranges(&self, bins: usize) -> Option<Vec<BinRange>> {
        let ranges = self.allowed.as_ref()?.iter().map(|allowed| allowed.range);
        ranges.clone().any(|range| range != BinRange::all(bins)).then(|| ranges.collect())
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
