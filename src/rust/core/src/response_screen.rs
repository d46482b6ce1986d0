//! Where an item was answered less often than elsewhere, for the search for skip patterns. Every
//! column is cut into bins, and each bin and each tail is compared with the rest of its column.

/// The bins of a sample's columns, numbered from 1 and on from one column to the next.
pub struct BinnedRows<'a> {
    /// Each row's bins in turn, with a negative number where a column is missing.
    pub bins: &'a [i32],
    /// How many bins each column has.
    pub counts: &'a [usize],
}

/// A bin or a tail with too few answers.
#[derive(Debug, PartialEq)]
pub struct Shortfall {
    pub column: usize,
    /// The z statistic of the two by two table.
    pub score: f64,
    /// The odds of an answer there, over those in the rest of the column.
    pub odds_ratio: f64,
}

impl BinnedRows<'_> {
    fn tabulate(&self, rows: &[usize]) -> Vec<f64> {
        let (width, mut totals) = (self.counts.len(), vec![0.0; self.counts.iter().sum()]);
        for &bin in rows.iter().flat_map(|row| &self.bins[row * width..][..width]) {
            if bin > 0 {
                totals[bin as usize - 1] += 1.0;
            }
        }
        totals
    }

    /// Those with a score over `least_score`: the bins, then the lower tails, then the upper.
    pub fn shortfalls(
        &self,
        silent: &[usize],
        answering: &[usize],
        least_score: f64,
    ) -> Vec<Shortfall> {
        let totals = [silent, answering].map(|rows| self.tabulate(rows));
        let (mut found, mut start) = ([(); 3].map(|()| Vec::new()), 0);
        for (column, &count) in self.counts.iter().enumerate() {
            let own = [0, 1].map(|side| &totals[side][start..][..count]);
            let (all, mut through) = (own.map(|bins| bins.iter().sum::<f64>()), [0.0; 2]);
            for bin in own[0].iter().zip(own[1]).map(|pair| [*pair.0, *pair.1]) {
                through = [through[0] + bin[0], through[1] + bin[1]];
                let beyond = [all[0] - through[0], all[1] - through[1]];
                for (found, inside) in found.iter_mut().zip([bin, through, beyond]) {
                    let outside = [all[0] - inside[0], all[1] - inside[1]];
                    let (against, towards) = (inside[0] * outside[1], inside[1] * outside[0]);
                    let margins = (inside[0] + inside[1]) * (outside[0] + outside[1]);
                    let (excess, spread) = (against - towards, margins * all[0] * all[1]);
                    // Nearly all fail this, which needs no root and no division.
                    if excess.abs() * excess * (all[0] + all[1]) > least_score.powi(2) * spread {
                        let score = excess * ((all[0] + all[1]) / spread).sqrt();
                        found.push(Shortfall { column, score, odds_ratio: towards / against });
                    }
                }
            }
            start += count;
        }
        found.into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn a_score_is_the_root_of_pearsons_statistic() {
        // The second column's first bin has 30 silent rows and 10 answers, and its other 20 and 40.
        // The first column is constant, or missing.
        let row =
            |unit: usize| [if unit % 2 == 0 { 1 } else { i32::MIN }, 2 + i32::from(unit >= 40)];
        let bins: Vec<i32> = (0..100).flat_map(row).collect();
        let (silent, answering): (Vec<usize>, Vec<usize>) =
            (0..100).partition(|unit| !(30..80).contains(unit));
        let rows = BinnedRows { bins: &bins, counts: &[1, 2] };
        let found = rows.shortfalls(&silent, &answering, 3.5);
        // That bin is its column's lower tail too.
        assert_eq!(found.len(), 2);
        assert_eq!((found[0].column, &found[0]), (1, &found[1]));
        let pearson: f64 = 2.0 * (100.0 / 20.0 + 100.0 / 30.0);
        assert_close(&[found[0].score, found[0].odds_ratio], &[pearson.sqrt(), 1.0 / 6.0], 1e-12);
        assert!(rows.shortfalls(&silent, &answering, 4.1).is_empty());
    }
}
