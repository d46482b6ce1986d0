//! The chain: a first pass from the most complete item to the least, and then sweeps over all items
//! until nothing drifts.

use super::forms::best_form;
use super::state::{State, MOST_COARSENESS};
use super::trace::{slope_drift, Trace};
use crate::chained::data::chunks::chunks_of;
use crate::chained::data::{File, View};
use crate::chained::equations::{Batch, Equation, Form, Schedule};
use crate::chained::fitting::{with_root, Fit};
use crate::chained::models::{Draws, Model, Uniforms};
use crate::chained::problem::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::memory::claim;
use crate::random::{open_uniforms, stream, Generator};
use rand::Rng;

const FEWEST_SWEEPS: usize = 6;
const MOST_SWEEPS: usize = 50;

/// An equation's final model.
pub struct Fitted {
    pub model: Model,
    pub form: Form,
    /// The variables that its outcome is a ratio to, or a difference from, if it has a baseline.
    pub baseline: Vec<usize>,
    /// Whether its columns were selected from more than it could hold.
    pub screened: bool,
    /// Whether it has so many columns that it got a ridge.
    pub crowded: bool,
    /// The terms that were dropped because they are constant, or follow from others.
    pub redundant: Vec<usize>,
}

/// What the chain made of one item.
pub struct Report {
    pub draws: Draws,
    /// In a flexible chain, those of the sweep before the last.
    pub previous: Option<Draws>,
    /// One for each of the item's equations.
    pub fits: Vec<Fitted>,
    /// The weighted mean of the imputed values, at the start and after each sweep. For codes, the
    /// proportion that has the first.
    pub trace: Vec<f64>,
    /// How far that mean, or any slope, still moves in a sweep, in Monte Carlo errors.
    pub drift: f64,
    /// Whether rounding to its bins hides too much of its noise, on average over its recipients.
    pub coarse: bool,
}

pub struct Chain {
    pub items: Vec<Report>,
    /// The units that have a draw in which a rule fails.
    pub failures: Vec<usize>,
}

struct Run<'a> {
    file: File<'a>,
    schedule: Schedule<'a>,
    /// For each equation, once it has been fitted.
    states: Vec<Option<State>>,
    traces: Vec<Trace>,
    /// Each item's draws before the latest sweep.
    previous: Vec<Option<Draws>>,
    seed: u64,
    /// How many random streams have been used. Each chunk of draws takes the next.
    streams: usize,
    control: &'a Control,
}

impl Run<'_> {
    /// Draws a batch's item in every copy of some of its `units`.
    fn draw_chunk(&self, batch: &Batch, units: &[usize], mut rng: Generator) -> Result<Draws> {
        let truncations = self.schedule.truncations(&self.file, batch, units)?;
        let Some(at) = batch.equation else {
            // An equality allows one value, as a model with a single bin would.
            let values = truncations.expect("a joined item").settled_values();
            return Ok(Draws::Values { bins: vec![Some(0); values.len()], values });
        };
        let State { fit, donors, .. } = self.states[at].as_ref().expect("a fitted equation");
        let scales = truncations.as_ref().map_or(&[][..], |own| &own.scales);
        let matrix = self.schedule.equations[at].model_matrix(
            &self.file,
            &fit.model,
            units,
            View::All,
            scales,
        );
        let of_rows = open_uniforms(&mut rng, matrix.rows());
        let uniforms = Uniforms { of_rows: &of_rows, more: &mut || rng.random() };
        Ok(fit.model.draw(&matrix, donors, truncations.as_ref().map(|own| &own.rows[..]), uniforms))
    }

    /// Draws `batches` that are of one item and in different households, so that none reads
    /// another.
    fn draw(&mut self, batches: &[Batch]) -> Result<()> {
        let copies = self.file.problem.copies;
        claim::<f64>(batches.iter().map(|batch| batch.units.len()).sum(), copies);
        let mut chunks = Vec::new();
        for batch in batches {
            chunks.extend(chunks_of(&batch.units, View::All, copies).map(|one| (batch, one.units)));
        }
        let draws =
            self.control.map(chunks.iter().zip(self.streams..), |(&(batch, units), index)| {
                self.draw_chunk(batch, units, stream(self.seed, index))
            })?;
        self.streams += chunks.len();
        for ((batch, units), draws) in chunks.into_iter().zip(draws) {
            self.file.set_draws(batch.item, units, &draws);
        }
        Ok(())
    }

    /// Fits those equations of `batches` that have not yet been fitted in this `sweep`.
    fn fit(&mut self, batches: &[Batch], sweep: usize) -> Result<()> {
        let (file, plans, control) = (&self.file, &self.schedule.plans, self.control);
        let mut due = vec![false; self.states.len()];
        batches.iter().filter_map(|batch| batch.equation).for_each(|at| due[at] = true);
        let all = self.schedule.equations.iter_mut().zip(&mut self.states).zip(due);
        let fit = |(equation, state): (&mut Equation, &mut Option<State>)| {
            *state = Some(match state.take() {
                None => {
                    let form = best_form(file, equation, plans, control)?;
                    State::first(file, equation, form, control)?
                }
                Some(last) if last.history.len() < sweep => last.next(file, equation, control)?,
                Some(current) => current,
            });
            Ok(())
        };
        control.map(all.filter(|pair| pair.1).map(|pair| pair.0), fit).map(drop)
    }

    /// Sweep 0 is the first pass. Models are fitted only between stages, when no block is half
    /// drawn.
    fn sweep(&mut self, batches: &[Batch], number: usize) -> Result<()> {
        for (item, previous) in self.previous.iter_mut().enumerate() {
            *previous = self.file.problem.flexible.then(|| self.file.draws(item).clone());
        }
        for batches in batches.chunk_by(|a, b| a.stage == b.stage) {
            self.fit(batches, number)?;
            for batches in batches.chunk_by(|a, b| (a.member, a.item) == (b.member, b.item)) {
                self.draw(batches)?;
            }
            self.control.tick();
        }
        let traces = self.traces.iter_mut().enumerate();
        self.control.map(traces, |(item, trace)| {
            trace.record(&self.file, item);
            Ok(())
        })?;
        Ok(())
    }

    /// For each item, the larger of the drifts of its mean and of its slopes.
    fn drifts(&self) -> Vec<f64> {
        let mut drifts: Vec<f64> = self.traces.iter().map(Trace::drift).collect();
        for (equation, state) in self.schedule.equations.iter().zip(self.states.iter().flatten()) {
            let drift = slope_drift(&state.fit, &state.history, self.file.problem.copies);
            drifts[equation.item] = drifts[equation.item].max(drift);
        }
        drifts
    }

    fn is_coarse(&self, item: usize) -> bool {
        let all = self.schedule.equations.iter().zip(self.states.iter().flatten());
        let (mut total, mut count) = (0.0, 0);
        for (equation, state) in all.filter(|pair| pair.0.item == item) {
            total += state.donors.latent.coarseness * equation.recipients.len() as f64;
            count += equation.recipients.len();
        }
        total > MOST_COARSENESS * count as f64
    }

    fn finish(self) -> Result<Chain> {
        let coarse: Vec<bool> = (0..self.traces.len()).map(|item| self.is_coarse(item)).collect();
        let (drifts, failures) = (self.drifts(), self.schedule.failures(&self.file, self.control)?);
        let fits = self.schedule.equations.iter().zip(self.states.into_iter().flatten());
        let fits = self.control.map(fits, |(equation, state)| {
            let Fit { model, choice, .. } = state.fit;
            let fitted = Fitted {
                model: with_root(model, &self.file, equation, self.control)?,
                form: equation.form,
                baseline: equation.baseline_variables(),
                screened: choice.screened,
                crowded: choice.crowded,
                redundant: choice.redundant.iter().filter_map(|column| column.term()).collect(),
            };
            Ok((equation.item, fitted))
        })?;
        let report =
            |(item, ((draws, previous), trace)): (usize, ((Draws, Option<Draws>), Trace))| Report {
                draws,
                previous,
                fits: Vec::new(),
                trace: trace.means,
                drift: drifts[item],
                coarse: coarse[item],
            };
        let draws = self.file.into_draws().into_iter().zip(self.previous);
        let mut items: Vec<Report> = draws.zip(self.traces).enumerate().map(report).collect();
        fits.into_iter().for_each(|(item, fit)| items[item].fits.push(fit));
        Ok(Chain { items, failures })
    }
}

impl Problem<'_> {
    /// Runs so many `sweeps`, or else until no drift is over 1.
    pub fn impute(&self, sweeps: Option<usize>, seed: u64, control: &Control) -> Result<Chain> {
        let mut file = File::new(self);
        let mut schedule = Schedule::new(&mut file, control)?;
        let batches = std::mem::take(&mut schedule.batches);
        let states = schedule.equations.iter().map(|_| None).collect();
        let traces = self.items.iter().map(|_| Trace::default()).collect();
        let previous = vec![None; self.items.len()];
        let mut run = Run { file, schedule, states, traces, previous, seed, streams: 0, control };
        let (planned, stages) =
            (sweeps.unwrap_or(FEWEST_SWEEPS), batches.chunk_by(|a, b| a.stage == b.stage).count());
        control.plan(stages * (planned + 1));
        for number in 0..=sweeps.unwrap_or(MOST_SWEEPS) {
            if number > planned {
                if run.drifts().iter().all(|&drift| drift <= 1.0) {
                    break;
                }
                control.plan(stages);
            }
            run.sweep(&batches, number)?;
        }
        run.finish()
    }
}
