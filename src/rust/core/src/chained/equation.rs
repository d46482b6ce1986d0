//! What one model is fitted to. A plain item has one equation. An item of a group has one for each
//! set of later cells that its recipients lack with it, which then cannot predict it. Where
//! those sets are too many, they have equations in `common`.

use super::bins::Ladder;
use super::blocks::overlap;
use super::columns::SCALE;
use super::common::{Common, Later};
use super::file::{scaling, File};
use super::model::Seen;
use super::Problem;
use crate::error::Result;
use crate::rules::{Allowed, Interval, Plans, System};

/// With fewer respondents than this who reported all that the rules read, all are used.
const FEWEST_RESPONDENTS: usize = 10;
/// An item's several equations each take at most so many respondents, or so many for each recipient.
const ENOUGH_RESPONDENTS: [usize; 2] = [2000, 20];
/// The same for a common equation, whose respondents' bounds cost more to find. In a small
/// group it takes more: up to the last number over that of the items.
const ENOUGH_IN_COMMON: [usize; 3] = [400, 3, 25_000];
/// No size counts as smaller than this quantile of the respondents' positive ones.
const SMALLEST_SIZE: f64 = 0.05;
/// A small unit's ratio, given to a large one, could dwarf the whole file. So a ratio may give only
/// so many times the largest reported amount, or more in step with a size beyond all reported ones.
const MOST_OVER_LARGEST: f64 = 2.0;
/// A multinomial model takes at most so many levels. R refuses an unordered item with more.
const MOST_LEVELS: usize = 50;

/// What a model's outcome is. A size is that of the known terms in the item's equalities.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Form {
    #[default]
    Value,
    /// Of the way from its lower bound to its upper.
    Share,
    /// Its distance from its one bound.
    Slack,
    /// That distance, or without a bound the value, over the size.
    Ratio,
}

#[derive(Clone, Default)]
pub struct Equation {
    pub item: usize,
    /// The item's group, and its place there.
    pub place: Option<(usize, usize)>,
    /// The later cells of its recipients' block, as places in the group.
    pub left_out: Vec<usize>,
    /// Or else the later cells of each recipient and respondent.
    pub common: Option<Common>,
    pub recipients: Vec<usize>,
    /// Whether they all have a lower bound, and an upper one.
    pub bounded: [bool; 2],
    pub required: Vec<usize>,
    pub optional: Vec<usize>,
    pub form: Form,
    /// With those who gave a bracket.
    pub respondents: Vec<usize>,
    /// Whether its model takes the codes as having no order.
    pub nominal: bool,
    /// This and the next five have an entry for each respondent, or are empty.
    hulls: Vec<Interval>,
    sizes: Vec<f64>,
    codes: Vec<Allowed>,
    outcomes: Vec<f64>,
    scales: Vec<f64>,
    seen: Seen,
    /// The variables of the size, and its least value.
    sized_by: Vec<usize>,
    least_size: f64,
    /// Among the respondents, the largest outcome times its scale, and the largest scale.
    largest: [f64; 2],
    /// The centre, inverse scale and ends of what the column `SCALE` is made from.
    scaling: [f64; 4],
}

impl Equation {
    pub fn new(item: usize, place: Option<(usize, usize)>, left_out: Vec<usize>) -> Self {
        Self { item, place, left_out, bounded: [true; 2], ..Self::default() }
    }

    /// The items of the problem at some places in its group.
    pub fn items_at(&self, problem: &Problem, places: &[usize]) -> Vec<usize> {
        let group = self.place.map(|place| &problem.groups[place.0]);
        places.iter().filter_map(|&at| *group?.items.get(at)?).collect()
    }

    /// The other items that its rules read, and that its recipients have by then.
    fn beside(&self, problem: &Problem) -> Vec<usize> {
        let Some((group, own)) = self.place else { return Vec::new() };
        let open = [&[own], &self.left_out[..]].concat();
        self.items_at(problem, &problem.groups[group].system.beside(&open))
    }

    /// The items that predict it before the first sweep. The many parts of a sum would cost more to
    /// screen than they then tell.
    pub fn first_predictors(&self, problem: &Problem) -> Vec<usize> {
        match (&self.common, self.place) {
            (Some(common), Some((group, own))) => {
                let system = &problem.groups[group].system;
                let total = system.variables[own].total;
                self.items_at(problem, &[common.neighbours(), total.as_slice()].concat())
            }
            _ => (0..self.item).chain(self.beside(problem)).collect(),
        }
    }

    /// The later cells of a recipient, or those that a respondent is taken to lack.
    pub fn later(&self, unit: usize) -> &[usize] {
        self.common.as_ref().map_or(&self.left_out, |common| common.later(unit))
    }

    /// A respondent's row, without its item and the `later` cells.
    pub fn opened(&self, system: &System, unit: usize, later: &[usize]) -> Vec<f64> {
        let mut row =
            self.common.as_ref().map_or_else(|| system.row(unit), |own| own.summary.row(unit));
        later.iter().chain([&self.place.expect("a group").1]).for_each(|&at| row[at] = f64::NAN);
        row
    }

    /// See `Common::adapt`. `later` has an entry for each row of the `entries`.
    pub fn adapt<'a>(
        &self,
        problem: &Problem,
        columns: &[usize],
        entries: &'a mut [f64],
        later: impl ExactSizeIterator<Item = &'a [usize]>,
    ) {
        if let Some(common) = self.common.as_ref().filter(|_| !entries.is_empty()) {
            let width = entries.len() / later.len();
            common.adapt(problem, columns, entries.chunks_mut(width).zip(later));
        }
    }

    /// Finds its columns and its respondents. `number` spreads a few equations over many respondents.
    pub fn prepare(&mut self, file: &File, plans: &[Plans], number: Option<usize>) -> Result<()> {
        let (problem, item) = (file.problem, &file.problem.items[self.item]);
        let left_out = self.items_at(problem, &self.left_out);
        let usable = |columns: &[usize]| -> Vec<usize> {
            let is_usable = |&one: &usize| !problem.owners(one).any(|by| left_out.contains(&by));
            columns.iter().copied().filter(is_usable).collect()
        };
        (self.required, self.optional) = (usable(&item.required), usable(&item.optional));
        (self.respondents, self.nominal) = (item.units(false), item.nominal);
        let Some((group, _)) = self.place else { return Ok(()) };
        if item.brackets.is_some() {
            let has_bracket = |unit: &&usize| self.bracket(problem, **unit) != Interval::ALL;
            let bracketed: Vec<_> = file.recipients(self.item).iter().filter(has_bracket).collect();
            let first = item.values[self.respondents[0]];
            let other =
                self.respondents.iter().map(|&unit| item.values[unit]).find(|&v| v != first);
            let is_third = |&unit: &usize| ![Some(first), other].contains(&Some(item.values[unit]));
            // Two values have no cumulative model.
            if self.respondents.iter().any(is_third) {
                self.respondents.extend(bracketed);
                self.respondents.sort_unstable();
            }
        }
        let (number, is_alone) = (number.unwrap_or(0), number.is_none());
        let enough = |[least, each]: [usize; 2], recipients: usize| {
            if is_alone {
                usize::MAX
            } else {
                least.max(each * recipients)
            }
        };
        if let Some(common) = self.common.clone() {
            let least = ENOUGH_IN_COMMON[0].max(ENOUGH_IN_COMMON[2] / plans[group].system.items);
            let enough = enough([least, ENOUGH_IN_COMMON[1]], self.recipients.len());
            return self.take_dealt(file, plans[group].system, common, [enough, number]);
        }
        if item.brackets.is_some() {
            return Ok(());
        }
        let (beside, later) = (self.beside(problem), Later::from(&self.left_out[..]));
        let is_full = |unit: &usize| beside.iter().all(|&other| file.slot(other, *unit).is_none());
        let full: Vec<usize> = self.respondents.iter().copied().filter(is_full).collect();
        let few = evenly_spaced(&full, enough(ENOUGH_RESPONDENTS, self.recipients.len()), number);
        let units = few.into_iter().map(|unit| (unit, later.clone()));
        self.take_free(&plans[group], units)
    }

    /// Takes `enough` respondents for a common equation, each with some recipient's later cells.
    fn take_dealt(
        &mut self,
        file: &File,
        system: &System,
        mut common: Common,
        [enough, number]: [usize; 2],
    ) -> Result<()> {
        let mut dealt = Vec::new();
        if file.problem.items[self.item].brackets.is_none() {
            dealt = evenly_spaced(&common.deal(file, &self.respondents, number), enough, number);
            self.take_free(&Plans::of_first_cells(system), dealt.iter().cloned())?;
        }
        if self.hulls.is_empty() {
            self.respondents = evenly_spaced(&self.respondents, enough, number);
            // A recipient who gave a bracket has a set already.
            let is_other = |unit: &usize| self.recipients.binary_search(unit).is_err();
            dealt = self
                .respondents
                .iter()
                .copied()
                .filter(is_other)
                .zip(common.sets(number))
                .collect();
        }
        common.add_respondents(dealt);
        if common.is_summed() || !self.other_forms().is_empty() {
            self.required.splice(0..0, common.columns(file.problem, &self.respondents));
        }
        self.common = Some(common);
        Ok(())
    }

    /// Keeps those of `units` to whom the rules would have left a choice, if they are enough.
    fn take_free(
        &mut self,
        plans: &Plans,
        units: impl Iterator<Item = (usize, Later)>,
    ) -> Result<()> {
        let (system, own) = (plans.system, self.place.expect("a group").1);
        self.sized_by = system.summed_with(&[&[own], &self.left_out[..]].concat());
        let (mut free, mut allowed) = (Vec::new(), Allowed::default());
        for (unit, later) in units {
            let row = self.opened(system, unit, &later);
            let plan = plans.around(&row, own)?;
            let Some(cell) = plan.cell(own) else { continue };
            allowed.find_values(system, cell, &row);
            let Some(hull) = allowed.hull().filter(|hull| hull.low < hull.high) else { continue };
            free.push(unit);
            self.hulls.push(hull);
            self.sizes.push(self.size(&row, &[]));
            if system.variables[own].levels > 0 {
                self.codes.push(allowed.clone());
            }
        }
        if free.len() < FEWEST_RESPONDENTS.min(self.respondents.len()) {
            (self.hulls, self.sizes, self.codes) = (Vec::new(), Vec::new(), Vec::new());
            return Ok(());
        }
        self.respondents = free;
        // Only the multinomial's likelihood knows which levels a respondent could not have given.
        let levels = system.variables[own].levels;
        let lacks_a_level = |allowed: &Allowed| {
            (0..levels).any(|code| !allowed.0.iter().any(|one| one.holds(code as f64)))
        };
        self.nominal |= levels <= MOST_LEVELS && self.codes.iter().any(lacks_a_level);
        let mut sizes: Vec<f64> = self.sizes.iter().copied().filter(|&size| size > 0.0).collect();
        let rank = (sizes.len() as f64 * SMALLEST_SIZE) as usize;
        if !sizes.is_empty() {
            self.least_size = *sizes.select_nth_unstable_by(rank, f64::total_cmp).1;
        }
        Ok(())
    }

    fn size(&self, row: &[f64], later: &[usize]) -> f64 {
        let known = self.sized_by.iter().filter(|at| !later.contains(at)).map(|&at| row[at].abs());
        known.filter(|size| size.is_finite()).sum()
    }

    fn bracket(&self, problem: &Problem, unit: usize) -> Interval {
        problem.items[self.item].brackets.map_or(Interval::ALL, |[low, high]| Interval {
            low: low[unit].max(f64::NEG_INFINITY),
            high: high[unit].min(f64::INFINITY),
        })
    }

    /// The forms other than the value that its rules suggest.
    pub fn other_forms(&self) -> Vec<Form> {
        let varies = |end: fn(&Interval) -> f64| {
            self.hulls.iter().any(|hull| end(hull) != end(&self.hulls[0]))
        };
        let varies = [varies(|hull| hull.low), varies(|hull| hull.high)];
        let moving = (0..2).any(|side| self.bounded[side] && varies[side]);
        let forms = match self.bounded {
            _ if self.hulls.is_empty() || !self.codes.is_empty() => vec![],
            [true, true] => vec![(Form::Share, moving)],
            _ => vec![(Form::Slack, moving), (Form::Ratio, self.least_size > 0.0)],
        };
        let is_known = self.bounded_respondents().len() * 2 > self.hulls.len();
        forms.into_iter().filter(|form| form.1 && is_known).map(|form| form.0).collect()
    }

    /// How often one respondent's value would break the bounds of another.
    pub fn share_out_of_bounds(&self, problem: &Problem) -> f64 {
        let ladder = self.ladder(problem, &[f64::INFINITY]);
        let within: usize = self.hulls.iter().map(|hull| ladder.ranks(*hull).len()).sum();
        1.0 - within as f64 / (self.hulls.len() * ladder.count()) as f64
    }

    /// Those that have the bounds which its recipients have.
    pub fn bounded_respondents(&self) -> Vec<usize> {
        let all = self.respondents.iter().zip(&self.hulls);
        all.filter(|pair| self.has_ends(pair.1)).map(|pair| *pair.0).collect()
    }

    /// With only some of its respondents, before it has a form.
    pub fn thinned(&self, units: &[usize]) -> Self {
        let kept = self.positions(units).into_iter().map(|at| (self.hulls[at], self.sizes[at]));
        let (hulls, sizes) = kept.unzip();
        Self { respondents: units.to_vec(), hulls, sizes, ..self.clone() }
    }

    fn has_ends(&self, hull: &Interval) -> bool {
        (0..2).all(|side| !self.bounded[side] || [hull.low, hull.high][side].is_finite())
    }

    /// The frame of the outcome and the column `SCALE`, in a row whose cell lies within `hull`.
    pub fn measure(&self, hull: Interval, row: &[f64], later: &[usize]) -> ([f64; 2], f64) {
        let frame = self.frame(hull, || self.size(row, later));
        let source = self.summed().map_or_else(|| frame[1].ln(), |own| own.excess(row, later));
        (frame, self.scale_column(source))
    }

    /// A value has no scale. In a sum, what is left over takes that column.
    fn summed(&self) -> Option<&Common> {
        self.common.as_ref().filter(|common| self.form == Form::Value && common.is_summed())
    }

    /// The outcome's origin and scale.
    fn frame(&self, hull: Interval, size: impl Fn() -> f64) -> [f64; 2] {
        let origin = match self.bounded {
            [true, _] => hull.low,
            [_, true] => hull.high,
            _ => 0.0,
        };
        match self.form {
            Form::Value => [0.0, 1.0],
            _ if !self.has_ends(&hull) => [0.0, 1.0],
            Form::Share => [origin, hull.high - hull.low],
            Form::Slack => [origin, 1.0],
            Form::Ratio => [origin, size().max(self.least_size)],
        }
    }

    /// How far from 0 the outcome of a row with that scale may lie.
    pub fn reach(&self, scale: f64) -> f64 {
        if self.form == Form::Ratio {
            MOST_OVER_LARGEST * self.largest[0] / scale.min(self.largest[1])
        } else {
            f64::INFINITY
        }
    }

    /// The column `SCALE`, within what the respondents have.
    fn scale_column(&self, source: f64) -> f64 {
        let [centre, inverse, low, high] = self.scaling;
        (source.max(low).min(high) - centre) * inverse
    }

    pub fn take_form(&mut self, problem: &Problem, form: Form) {
        if form == Form::Value {
            if let Some(common) = self.summed() {
                let excess =
                    |&unit: &usize| common.excess(&common.summary.row(unit), common.later(unit));
                self.take_scales(self.respondents.iter().map(excess).collect());
            }
            return;
        }
        *self = Self { form, ..self.thinned(&self.bounded_respondents()) };
        let measure = |(at, &unit): (usize, &usize)| {
            let hull = self.hulls[at];
            let [origin, scale] = self.frame(hull, || self.sizes[at]);
            let outcome = (hull.nearest(problem.items[self.item].values[unit]) - origin) / scale;
            // Rounding must not scatter a heap at either end.
            let is_at_end = form == Form::Share && (outcome - outcome.round()).abs() < 1e-9;
            (if is_at_end { outcome.round() } else { outcome }, scale)
        };
        let scales: Vec<f64>;
        (self.outcomes, scales) = self.respondents.iter().enumerate().map(measure).unzip();
        for (outcome, &scale) in self.outcomes.iter().zip(&scales) {
            self.largest = [self.largest[0].max(outcome.abs() * scale), self.largest[1].max(scale)];
        }
        if form != Form::Slack {
            self.take_scales(scales.into_iter().map(f64::ln).collect());
        }
    }

    fn take_scales(&mut self, sources: Vec<f64>) {
        let [centre, inverse] = scaling(&sources, &vec![1.0; sources.len()]);
        let (low, high) = crate::shift::range(sources.iter().copied());
        self.scaling = [centre, inverse, low, high];
        self.scales = sources.into_iter().map(|source| self.scale_column(source)).collect();
        self.required.insert(0, SCALE);
    }

    /// Each respondent's unit and outcome, which is NaN for a bracket.
    fn answers<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = (usize, f64)> + 'a {
        let values = problem.items[self.item].values;
        let outcome =
            |at: usize, unit: usize| self.outcomes.get(at).copied().unwrap_or(values[unit]);
        self.respondents.iter().enumerate().map(move |(at, &unit)| (unit, outcome(at, unit)))
    }

    pub fn new_ladder(&self, problem: &Problem) -> Ladder {
        let bracketed = self.answers(problem).filter(|answer| answer.1.is_nan());
        let brackets: Vec<Interval> =
            bracketed.map(|answer| self.bracket(problem, answer.0)).collect();
        Ladder::new(self.answers(problem), problem.weights, self.nominal, &brackets)
    }

    pub fn ladder(&self, problem: &Problem, tops: &[f64]) -> Ladder {
        Ladder::with_tops(self.answers(problem), problem.weights, tops)
    }

    pub fn take_bins(&mut self, problem: &Problem, tops: &[f64]) {
        let ladder = problem.items[self.item].brackets.map(|_| self.ladder(problem, tops));
        let span = |(unit, outcome): (usize, f64)| match &ladder {
            Some(ladder) if outcome.is_nan() => {
                ladder.span(&ladder.ranks(self.bracket(problem, unit)))
            }
            _ => [tops.partition_point(|&top| top < outcome) as u8; 2],
        };
        let spans = self.answers(problem).map(span).collect();
        let masks = self.codes.iter().map(|allowed| mask(tops, &allowed.0)).collect();
        self.seen = Seen { spans, masks };
    }

    /// Of some respondents among all.
    pub fn positions(&self, units: &[usize]) -> Vec<usize> {
        overlap(units, &self.respondents).map(|pair| pair.1).collect()
    }

    pub fn scales_at(&self, positions: &[usize]) -> Vec<f64> {
        positions.iter().filter_map(|&at| self.scales.get(at).copied()).collect()
    }

    /// What the respondents at `positions` answered, each repeated `copies` times.
    pub fn seen(&self, positions: &[usize], copies: usize) -> Seen {
        fn repeated<T: Copy>(all: &[T], positions: &[usize], copies: usize) -> Vec<T> {
            let mut out = Vec::with_capacity(positions.len() * copies);
            let own = positions.iter().filter_map(|&at| all.get(at));
            own.for_each(|&one| out.resize(out.len() + copies, one));
            out
        }
        let Seen { spans, masks } = &self.seen;
        Seen {
            spans: repeated(spans, positions, copies),
            masks: repeated(masks, positions, copies),
        }
    }
}

/// A bit for each bin whose one value lies in any of the intervals.
pub fn mask(tops: &[f64], intervals: &[Interval]) -> u64 {
    let is_allowed = |top: f64| intervals.iter().any(|one| one.holds(top));
    tops.iter().take(64).zip(0..).map(|(&top, bin)| u64::from(is_allowed(top)) << bin).sum()
}

/// At most `count` of the units, evenly spaced from a start that `number` sets.
pub fn evenly_spaced<T: Clone>(units: &[T], count: usize, number: usize) -> Vec<T> {
    let count = count.min(units.len());
    let start = number.wrapping_mul(7919) % units.len().max(1);
    (0..count).map(|rank| units[(rank * units.len() + start) / count].clone()).collect()
}
