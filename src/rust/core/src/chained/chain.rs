//! The chain: a start from the most complete item to the least, and sweeps until nothing drifts.

use super::bins::Ladder;
use super::blocks::cut;
use super::bounded::Room;
use super::common::Common;
use super::course::{slope_drift, Course};
use super::equation::{evenly_spaced, Equation, Form};
use super::file::{Draws, File, View};
use super::fit::Fit;
use super::margin::Margin;
use super::model::Model;
use super::schedule::{Schedule, Turn};
use super::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::memory::claim;
use crate::random::{stream, Generator};
use crate::rules::Plans;
use rand::distr::Open01;
use rand::Rng;

const FEWEST_SWEEPS: usize = 6;
const MOST_SWEEPS: usize = 50;
/// Forms are compared on at most so many respondents, at these quantiles.
const COMPARED: usize = 500;
const QUANTILES: [f64; 3] = [0.15, 0.5, 0.85];
/// The value itself must predict better by this factor. Its model knows nothing of the bounds, and
/// is biased where they bind.
const VALUE_HANDICAP: f64 = 0.98;
/// The variance comes from the respondents' bins alone. If those hide this share of the noise, and a
/// third of the item is missing, a statistic of that noise loses about a tenth of its variance.
const MOST_COARSENESS: f64 = 0.2;
/// So a form whose bins hide more must predict better by this factor.
const COARSE_HANDICAP: f64 = 0.9;
/// A part of a long sum is drawn as a value if its bounds exclude less than this share of its values.
const SELDOM_OUT_OF_BOUNDS: f64 = 0.05;

pub struct Fitted {
    pub model: Model,
    pub form: Form,
    pub screened: bool,
    pub crowded: bool,
    pub redundant: Vec<usize>,
}

pub struct Report {
    pub draws: Draws,
    /// One for each of the item's equations.
    pub fits: Vec<Fitted>,
    /// The weighted mean of the imputed values, at the start and after each sweep. For codes, the
    /// proportion that has the first.
    pub trace: Vec<f64>,
    /// How far that mean, or any slope, still moves in a sweep, in Monte Carlo errors.
    pub drift: f64,
    /// Whether its bins hide too much of its noise, on average over its recipients.
    pub coarse: bool,
}

pub struct Chain {
    pub items: Vec<Report>,
    /// The units that have a draw in which a rule fails.
    pub failures: Vec<usize>,
}

/// An equation's present fit.
struct State {
    ladder: Ladder,
    fit: Fit,
    margin: Margin,
    /// After each sweep.
    parameters: Vec<Vec<f64>>,
}

impl State {
    /// From the items that have been drawn before it, and those that its rules read.
    fn first(file: &File, equation: &mut Equation, form: Form, control: &Control) -> Result<Self> {
        let problem = file.problem;
        equation.take_form(problem, form);
        let (ladder, known) = (equation.new_ladder(problem), equation.first_predictors(problem));
        equation.take_bins(problem, &ladder.tops);
        let available = |column: usize| problem.owners(column).all(|owner| known.contains(&owner));
        let fit = Fit::new(file, equation, &ladder, available, control)?;
        let margin = Margin::new(&fit.model, &ladder, file, equation, control)?;
        Ok(Self { ladder, fit, margin, parameters: Vec::new() })
    }

    /// How badly it predicts the values of `units`. Roots keep a few large ones from deciding.
    fn loss(
        &self,
        file: &File,
        equation: &Equation,
        plans: &Plans,
        units: &[usize],
    ) -> Result<f64> {
        let (system, place) = (plans.system, equation.place.expect("an item of a group").1);
        let room = |&unit: &usize| {
            let row = equation.opened(system, unit, equation.later(unit));
            Ok(Room::new(system, &plans.around(&row, place)?, place, Some(equation), &row))
        };
        let rooms: Vec<Room> = units.iter().map(room).collect::<Result<_>>()?;
        let scales: Vec<f64> = rooms.iter().map(|room| room.scale).collect();
        let stack = self.fit.model.stack(file, equation, units, View::First, &scales);
        let mut losses = vec![0.0; units.len()];
        for quantile in QUANTILES {
            let drawn =
                self.fit.model.draw_within(&stack, &self.ladder, &self.margin, &rooms, || quantile);
            for ((loss, &unit), value) in losses.iter_mut().zip(units).zip(drawn.values) {
                let error = system.variables[place].values[unit] - value;
                *loss += (error * quantile).max(error * (quantile - 1.0));
            }
        }
        Ok(losses.into_iter().map(f64::sqrt).sum())
    }
}

/// The form in which an equation predicts its respondents best.
fn best_form(file: &File, equation: &Equation, plans: &[Plans], control: &Control) -> Result<Form> {
    let (mut best, others) = ((f64::INFINITY, Form::Value), equation.other_forms());
    let Some((group, _)) = equation.place.filter(|_| !others.is_empty()) else { return Ok(best.1) };
    // To compare would double the work of a long sum. A share of far more than the item ever takes
    // comes out too skewed.
    if others == [Form::Share] && equation.common.as_ref().is_some_and(Common::is_summed) {
        let binds = equation.share_out_of_bounds(file.problem) > SELDOM_OUT_OF_BOUNDS;
        return Ok(if binds { Form::Share } else { Form::Value });
    }
    let few = equation.thinned(&evenly_spaced(&equation.bounded_respondents(), COMPARED, 0));
    // No other equation will need the blocks of a common one's respondents.
    let own = equation.common.as_ref().map(|_| Plans::of_first_cells(plans[group].system));
    let plans = own.as_ref().unwrap_or(&plans[group]);
    for form in others.into_iter().chain([Form::Value]) {
        let mut trial = few.clone();
        let state = State::first(file, &mut trial, form, control)?;
        let loss = state.loss(file, &trial, plans, &few.respondents)?;
        let loss = loss / if form == Form::Value { VALUE_HANDICAP } else { 1.0 };
        let loss =
            loss / if state.margin.coarseness > MOST_COARSENESS { COARSE_HANDICAP } else { 1.0 };
        if loss < best.0 {
            best = (loss, form);
        }
    }
    Ok(best.1)
}

struct Run<'a> {
    file: File<'a>,
    schedule: Schedule<'a>,
    /// For each equation, once it has had its first turn.
    states: Vec<Option<State>>,
    courses: Vec<Course>,
    seed: u64,
    /// The random streams that have been used.
    streams: usize,
    control: &'a Control,
}

impl Run<'_> {
    fn draw_block(&self, turn: &Turn, units: &[usize], mut rng: Generator) -> Result<Draws> {
        let fitted = |at: usize| Some((&self.schedule.equations[at], self.states[at].as_ref()?));
        let (file, state) = (&self.file, turn.equation.and_then(fitted));
        if let Some((equation, State { ladder, fit, margin, .. })) =
            state.filter(|_| file.problem.group_of(turn.item).is_none())
        {
            let stack = fit.model.stack(file, equation, units, View::All, &[]);
            let noise: Vec<_> = (0..stack.rows()).map(|row| (row, rng.sample(Open01))).collect();
            let picks = fit.model.draw(&stack, ladder, margin, &noise, || rng.random());
            return Ok(Draws { picks, values: Vec::new() });
        }
        let rooms = self.schedule.rooms(file, turn, units)?;
        let Some((equation, State { ladder, fit, margin, .. })) = state else {
            let values = rooms.iter().map(Room::settled_value).collect();
            return Ok(Draws { picks: vec![0; rooms.len()], values });
        };
        let scales: Vec<f64> = rooms.iter().map(|room| room.scale).collect();
        let stack = fit.model.stack(file, equation, units, View::All, &scales);
        Ok(fit.model.draw_within(&stack, ladder, margin, &rooms, || rng.sample(Open01)))
    }

    /// `turns` are of one item, in different households.
    fn draw(&mut self, turns: &[Turn]) -> Result<()> {
        let copies = self.file.problem.copies;
        let blocks = turns
            .iter()
            .flat_map(|turn| cut(&turn.units, View::All, copies).map(move |one| (turn, one.units)));
        claim::<f64>(turns.iter().map(|turn| turn.units.len()).sum(), copies);
        let blocks: Vec<_> = blocks.collect();
        let draws =
            self.control.map(blocks.iter().zip(self.streams..), |(&(turn, units), index)| {
                self.draw_block(turn, units, stream(self.seed, index))
            })?;
        self.streams += blocks.len();
        for ((turn, units), draws) in blocks.into_iter().zip(draws) {
            self.file.set_draws(turn.item, units, &draws);
        }
        Ok(())
    }

    /// Fits the equations of `turns` that have not been fitted after so many `sweeps`.
    fn fit(&mut self, turns: &[Turn], sweeps: usize) -> Result<()> {
        let (file, plans, control) = (&self.file, &self.schedule.plans, self.control);
        let mut due = vec![false; self.states.len()];
        turns.iter().filter_map(|turn| turn.equation).for_each(|at| due[at] = true);
        let all = self.schedule.equations.iter_mut().zip(&mut self.states).zip(due);
        let fit = |(equation, state): (&mut Equation, &mut Option<State>)| {
            let Some(state) = state else {
                let form = best_form(file, equation, plans, control)?;
                *state = Some(State::first(file, equation, form, control)?);
                return Ok(());
            };
            if state.parameters.len() < sweeps {
                if sweeps == 1 {
                    state.fit = Fit::new(file, equation, &state.ladder, |_| true, control)?;
                }
                state.fit.sweep(file, equation, control)?;
                state.margin =
                    Margin::new(&state.fit.model, &state.ladder, file, equation, control)?;
                state.parameters.push(state.fit.model.parameters.clone());
            }
            Ok(())
        };
        control.map(all.filter(|pair| pair.1).map(|pair| pair.0), fit).map(drop)
    }

    /// Sweep 0 is the start. Models are fitted between blocks, while every row hangs together.
    fn sweep(&mut self, turns: &[Turn], number: usize) -> Result<()> {
        for turns in turns.chunk_by(|a, b| a.block == b.block) {
            self.fit(turns, number)?;
            for turns in turns.chunk_by(|a, b| (a.rank, a.item) == (b.rank, b.item)) {
                self.draw(turns)?;
            }
            self.control.tick();
        }
        let courses = self.courses.iter_mut().enumerate();
        self.control.map(courses, |(item, course)| {
            course.record(&self.file, item);
            Ok(())
        })?;
        Ok(())
    }

    fn drifts(&self) -> Vec<f64> {
        let mut drifts: Vec<f64> = self.courses.iter().map(Course::drift).collect();
        for (equation, state) in self.schedule.equations.iter().zip(self.states.iter().flatten()) {
            let drift = slope_drift(&state.fit, &state.parameters, self.file.problem.copies);
            drifts[equation.item] = drifts[equation.item].max(drift);
        }
        drifts
    }

    fn is_coarse(&self, item: usize) -> bool {
        let all = self.schedule.equations.iter().zip(self.states.iter().flatten());
        let (mut total, mut count) = (0.0, 0);
        for (equation, state) in all.filter(|pair| pair.0.item == item) {
            total += state.margin.coarseness * equation.recipients.len() as f64;
            count += equation.recipients.len();
        }
        total > MOST_COARSENESS * count as f64
    }

    fn finish(self) -> Result<Chain> {
        let coarse: Vec<bool> = (0..self.courses.len()).map(|item| self.is_coarse(item)).collect();
        let (drifts, failures) = (self.drifts(), self.schedule.failures(&self.file, self.control)?);
        let fits = self.schedule.equations.iter().zip(self.states.into_iter().flatten());
        let fits = self.control.map(
            fits,
            |(equation, State { fit: Fit { model, choice, .. }, .. })| {
                let model = model.with_root(&self.file, equation, self.control)?;
                let (screened, crowded, mut redundant) =
                    (choice.screened, choice.crowded, choice.redundant);
                redundant.retain(|&column| column < self.file.problem.columns.len());
                Ok((
                    equation.item,
                    Fitted { model, form: equation.form, screened, crowded, redundant },
                ))
            },
        )?;
        let report = |(item, (draws, course)): (usize, (Draws, Course))| Report {
            draws,
            fits: Vec::new(),
            trace: course.means,
            drift: drifts[item],
            coarse: coarse[item],
        };
        let mut items: Vec<Report> =
            self.file.into_draws().into_iter().zip(self.courses).enumerate().map(report).collect();
        fits.into_iter().for_each(|(item, fit)| items[item].fits.push(fit));
        Ok(Chain { items, failures })
    }
}

impl Problem<'_> {
    /// Runs so many `sweeps`, or else until no drift is over 1.
    pub fn impute(&self, sweeps: Option<usize>, seed: u64, control: &Control) -> Result<Chain> {
        let mut file = File::new(self);
        let mut schedule = Schedule::new(&mut file, control)?;
        let turns = std::mem::take(&mut schedule.turns);
        let states = schedule.equations.iter().map(|_| None).collect();
        let courses = self.items.iter().map(|_| Course::default()).collect();
        let mut run = Run { file, schedule, states, courses, seed, streams: 0, control };
        let (planned, stages) =
            (sweeps.unwrap_or(FEWEST_SWEEPS), turns.chunk_by(|a, b| a.block == b.block).count());
        control.plan(stages * (planned + 1));
        for number in 0..=sweeps.unwrap_or(MOST_SWEEPS) {
            if number > planned {
                if run.drifts().iter().all(|&drift| drift <= 1.0) {
                    break;
                }
                control.plan(stages);
            }
            run.sweep(&turns, number)?;
        }
        run.finish()
    }
}
