//! The chain: a start from the most complete item to the least, and sweeps until nothing drifts.

use super::bins::Ladder;
use super::blocks::cut;
use super::file::{File, View};
use super::fit::Fit;
use super::model::Model;
use super::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::random::stream;
use rand::distr::Open01;
use rand::Rng;

const FEWEST_SWEEPS: usize = 6;
const MOST_SWEEPS: usize = 50;
/// Drift is the average move over this many sweeps. One move alone is mostly noise.
const WINDOW: usize = 4;

pub struct Report {
    pub screened: bool,
    pub crowded: bool,
    pub redundant: Vec<usize>,
    /// The weighted mean of the imputed values, at the start and after each sweep. For codes, the
    /// proportion that has the first.
    pub trace: Vec<f64>,
    /// How far that mean, or any slope, still moves in a sweep, in Monte Carlo errors.
    pub drift: f64,
}

pub struct Chain {
    /// For each item, the donors of each recipient in turn.
    pub donors: Vec<Vec<u32>>,
    pub models: Vec<Model>,
    pub reports: Vec<Report>,
}

/// An item's course through the sweeps.
#[derive(Default)]
struct Course {
    means: Vec<f64>,
    /// The Monte Carlo variance of each.
    variances: Vec<f64>,
    parameters: Vec<Vec<f64>>,
}

impl Course {
    fn record(&mut self, file: &File, item: usize, first_code: f64) {
        let (own, copies) = (&file.problem.items[item], file.problem.copies);
        let value = |donor: &u32| match own.values[*donor as usize] {
            code if own.nominal => f64::from(u8::from(code == first_code)),
            value => value,
        };
        let (mut total, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for (&unit, donors) in file.recipients(item).iter().zip(file.donors(item).chunks(copies)) {
            let weight = file.weights[unit];
            let mean = donors.iter().map(value).sum::<f64>() / copies as f64;
            total += weight;
            sum += weight * mean;
            squares += donors.iter().map(|one| (weight * (value(one) - mean)).powi(2)).sum::<f64>();
        }
        self.means.push(sum / total);
        self.variances.push(squares / (total * total * (copies * (copies - 1)) as f64));
    }

    fn drift(&self, fit: &Fit, copies: usize) -> f64 {
        fn window<T>(values: &[T]) -> &[T] {
            &values[values.len().saturating_sub(WINDOW + 1)..]
        }
        let (means, variances) = (window(&self.means), window(&self.variances));
        let error = (variances.iter().sum::<f64>() / variances.len() as f64).sqrt();
        let moved = (means[means.len() - 1] - means[0]).abs();
        let mean = if error > 1e-12 * means[0].abs() { moved / error } else { 0.0 };
        // An association can still be growing while no mean moves. A slope's Monte Carlo error is
        // at most its standard error over the root of the copies; twice that allows for the many
        // slopes, and for heavy units.
        let (before, now) = (&window(&self.parameters)[0], &fit.model.parameters);
        let slope = |j: usize| {
            (now[j] - before[j]).abs() / (2.0 * (fit.variances[j] / copies as f64).sqrt())
        };
        fit.model.slopes().map(slope).fold(mean, f64::max) / WINDOW as f64
    }
}

struct Run<'a> {
    file: File<'a>,
    ladders: Vec<Ladder<'a>>,
    courses: Vec<Course>,
    seed: u64,
    /// The random streams that have been used.
    streams: usize,
    control: &'a Control,
}

impl Run<'_> {
    fn draw(&mut self, item: usize, model: &Model) -> Result<()> {
        let file = &self.file;
        let blocks: Vec<_> = cut(file.recipients(item), View::All, file.problem.copies).collect();
        let count = blocks.len();
        let donors =
            self.control.map(blocks.into_iter().zip(self.streams..), |(block, index)| {
                let mut rng = stream(self.seed, index);
                let stack = model.stack(file, block.units, View::All);
                let noise: Vec<_> =
                    (0..stack.rows()).map(|row| (row, rng.sample(Open01))).collect();
                Ok(model.draw(&stack, &self.ladders[item], &noise, || rng.random()))
            })?;
        self.streams += count;
        self.file.set_donors(item, donors.concat());
        self.courses[item].record(&self.file, item, self.ladders[item].tops[0]);
        self.control.tick();
        Ok(())
    }

    fn start(&mut self, item: usize) -> Result<()> {
        let problem = self.file.problem;
        let is_drawn = |&source: &usize| problem.sources[source].owner.is_none_or(|by| by < item);
        let available = |column: usize| problem.columns[column].iter().all(is_drawn);
        let fit = Fit::new(&self.file, item, &self.ladders[item], available, self.control)?;
        self.draw(item, &fit.model)
    }

    fn sweep(&mut self, fits: &mut Vec<Fit>) -> Result<()> {
        for item in 0..self.ladders.len() {
            if item == fits.len() {
                fits.push(Fit::new(&self.file, item, &self.ladders[item], |_| true, self.control)?);
            }
            fits[item].sweep(&self.file, item, self.control)?;
            self.courses[item].parameters.push(fits[item].model.parameters.clone());
            self.draw(item, &fits[item].model)?;
        }
        Ok(())
    }

    fn drifts(&self, fits: &[Fit]) -> Vec<f64> {
        let copies = self.file.problem.copies;
        self.courses.iter().zip(fits).map(|(course, fit)| course.drift(fit, copies)).collect()
    }
}

impl Problem<'_> {
    /// Runs so many `sweeps`, or else until no drift is over 1.
    pub fn impute(&self, sweeps: Option<usize>, seed: u64, control: &Control) -> Result<Chain> {
        let (mut file, items) = (File::new(self), self.items.len());
        let ladders = control
            .map(&self.items, |item| Ok(Ladder::new(item.values, self.weights, item.nominal)))?;
        for (item, ladder) in ladders.iter().enumerate() {
            file.set_bins(item, &ladder.tops);
        }
        let courses = (0..items).map(|_| Course::default()).collect();
        let mut run = Run { file, ladders, courses, seed, streams: 0, control };
        let planned = sweeps.unwrap_or(FEWEST_SWEEPS);
        control.plan(items * (planned + 1));
        (0..items).try_for_each(|item| run.start(item))?;
        let mut fits = Vec::new();
        for done in 0..sweeps.unwrap_or(MOST_SWEEPS) {
            if done >= planned {
                if run.drifts(&fits).iter().all(|&drift| drift <= 1.0) {
                    break;
                }
                control.plan(items);
            }
            run.sweep(&mut fits)?;
        }
        let models = control
            .map(0..items, |item| fits[item].model.clone().with_root(&run.file, item, control))?;
        let drifts = run.drifts(&fits);
        let report = |((fit, course), drift): ((Fit, Course), f64)| Report {
            screened: fit.choice.screened,
            crowded: fit.choice.crowded,
            redundant: fit.choice.redundant,
            trace: course.means,
            drift,
        };
        let reports = fits.into_iter().zip(run.courses).zip(drifts).map(report).collect();
        Ok(Chain { donors: run.file.into_donors(), models, reports })
    }
}
