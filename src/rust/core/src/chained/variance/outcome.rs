//! The values of a statistic whose variance is wanted.

/// A variable to be totalled, on the copies of the `units` in which it can vary.
pub struct Outcome<'a> {
    /// In rising order.
    pub units: &'a [usize],
    /// The copies of each unit in turn.
    pub values: &'a [f64],
}

impl Outcome<'_> {
    /// For each of `units` in which it can vary, that unit's position and the values of its copies.
    pub(super) fn on<'a>(&'a self, units: &'a [usize]) -> impl Iterator<Item = (usize, &'a [f64])> {
        let copies = self.values.len() / self.units.len().max(1);
        let first = self.units.partition_point(|unit| *unit < units[0]);
        let within = self.units[first..].iter().take_while(|unit| **unit <= units[units.len() - 1]);
        within.zip(first..).filter_map(move |(unit, index)| {
            Some((units.binary_search(unit).ok()?, &self.values[index * copies..][..copies]))
        })
    }
}
