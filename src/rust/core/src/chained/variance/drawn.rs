//! Each draw as an observation of its model, so that its score can be computed.

use crate::chained::data::chunks::chunks_of;
use crate::chained::data::{File, View};
use crate::chained::equations::{Batch, Schedule};
use crate::chained::imputed::Imputed;
use crate::chained::models::{AllowedBins, BinRange, Bins, Draws, Observations};
use crate::control::Control;
use crate::error::Result;
use crate::memory::{claim, joined};

/// A joined item's draw. It holds an [`AllowedBins`] field by field, which takes less memory.
#[derive(Clone, Copy)]
pub struct TruncatedDraw {
    bin: BinRange,
    allowed_range: BinRange,
    allowed_levels: u64,
    /// Its entry in the column `Scale`.
    scale: f64,
}

/// Stands for a draw that its model did not choose. Only its own bin is allowed, so its score is 0.
const CERTAIN: TruncatedDraw = TruncatedDraw {
    bin: BinRange::single(0),
    allowed_range: BinRange::single(0),
    allowed_levels: 1,
    scale: 0.0,
};

/// The bins of one item's draws.
pub enum DrawnBins<'a> {
    /// A plain item's draw lies in the bin of its donor.
    Plain {
        donors: &'a [u32],
        of_unit: Vec<BinRange>,
    },
    Truncated(Vec<TruncatedDraw>),
}

impl<'a> DrawnBins<'a> {
    /// The draws are those in `file`, which is the imputation's own or its previous one.
    pub fn of_each_item(imputed: &Imputed, file: &'a File, control: &Control) -> Result<Vec<Self>> {
        let Imputed { schedule, models, .. } = imputed;
        let problem = file.problem;
        let joined_items =
            (0..problem.items.len()).filter(|&item| problem.membership(item).is_some());
        claim::<TruncatedDraw>(
            joined_items.map(|item| file.recipients(item).len()).sum(),
            problem.copies,
        );
        let of_item = |item: usize| match file.draws(item) {
            Draws::Donors(donors) => {
                let mut of_unit = vec![BinRange::single(0); problem.weights.len()];
                let respondents = schedule.equations[imputed.equation_of(item)].respondent_bins();
                respondents.for_each(|(unit, range)| of_unit[unit] = range);
                Self::Plain { donors, of_unit }
            }
            Draws::Values { values, .. } => Self::Truncated(vec![CERTAIN; values.len()]),
        };
        let mut all: Vec<Self> = (0..problem.items.len()).map(of_item).collect();
        let bins = control.map(schedule.equations.iter().zip(models), |(equation, model)| {
            Ok(equation.membership.map(|_| equation.bins_of(problem, model)))
        })?;
        let found = control.map(&schedule.batches, |batch| {
            match batch.equation.and_then(|at| bins[at].as_ref()) {
                Some(bins) => truncated_draws(schedule, file, batch, bins, control),
                None => Ok(Vec::new()),
            }
        })?;
        for (batch, own) in schedule.batches.iter().zip(found) {
            if let Self::Truncated(draws) = &mut all[batch.item] {
                own.into_iter().for_each(|(position, draw)| draws[position] = draw);
            }
        }
        Ok(all)
    }

    /// The draws at some `positions`, and their entries in the column `Scale` if they have any.
    pub fn select(&self, positions: impl Iterator<Item = usize>) -> (Observations, Vec<f64>) {
        match self {
            Self::Plain { donors, of_unit } => {
                let bins = positions.map(|at| of_unit[donors[at] as usize]).collect();
                (Observations::untruncated(bins), Vec::new())
            }
            Self::Truncated(all) => {
                let draws: Vec<TruncatedDraw> = positions.map(|at| all[at]).collect();
                let allowed = |draw: &TruncatedDraw| AllowedBins {
                    range: draw.allowed_range,
                    levels: draw.allowed_levels,
                };
                let observed = Observations {
                    bins: draws.iter().map(|draw| draw.bin).collect(),
                    allowed: Some(draws.iter().map(allowed).collect()),
                };
                (observed, draws.iter().map(|draw| draw.scale).collect())
            }
        }
    }
}

/// The draws of a joined item's batch that came from a bin, each with its position among the
/// item's.
fn truncated_draws(
    schedule: &Schedule,
    file: &File,
    batch: &Batch,
    bins: &Bins,
    control: &Control,
) -> Result<Vec<(usize, TruncatedDraw)>> {
    let Draws::Values { bins: drawn, values } = file.draws(batch.item) else {
        unreachable!("a joined item's draws are values")
    };
    let chunks = control.map(chunks_of(&batch.units, View::All, file.problem.copies), |chunk| {
        let truncations = schedule.truncations(file, batch, chunk.units)?;
        let (truncations, mut ranks) = (truncations.expect("a joined item"), Vec::new());
        let draw = |(row, position): (usize, usize)| {
            let bin = drawn[position]?;
            let AllowedBins { range, levels } =
                truncations.rows[row].allowed_bins(bins, &mut ranks);
            let outcome = truncations.rows[row].transform.outcome(values[position]);
            let bin = bins.range_of_draw(bin, outcome);
            let scale = truncations.scales[row];
            Some((
                position,
                TruncatedDraw { bin, allowed_range: range, allowed_levels: levels, scale },
            ))
        };
        Ok(file.draws_of(batch.item, chunk.units, false).enumerate().filter_map(draw).collect())
    })?;
    Ok(joined(chunks))
}
