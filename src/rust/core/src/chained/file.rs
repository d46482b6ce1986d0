//! The units of a class, with the present draws of their missing cells.

use super::stack::Stack;
use super::Problem;

/// Which copies of the file a stack holds.
#[derive(Clone, Copy, PartialEq)]
pub enum View {
    /// One row for each unit, from the first copy.
    First,
    /// A row for each copy.
    All,
    /// The same, but the items from this one on stand at their reference draw.
    Before(usize),
}

#[derive(Default)]
struct Cells {
    recipients: Vec<usize>,
    /// Each unit's position among the recipients, if it is one.
    slots: Vec<u32>,
    /// The donors of each recipient in turn.
    donors: Vec<u32>,
    /// For each recipient, the copy that holds its reference draw.
    references: Vec<u32>,
    /// Each respondent's bin.
    bins: Vec<u8>,
}

pub struct File<'a> {
    pub problem: &'a Problem<'a>,
    /// Scaled to sum to Kish's effective size, so that a likelihood counts observations.
    pub weights: Vec<f64>,
    /// What the design weights were multiplied by.
    pub weight_scale: f64,
    pub complete: Vec<usize>,
    pub incomplete: Vec<usize>,
    cells: Vec<Cells>,
    /// Each source's centre and scale.
    scalings: Vec<[f64; 2]>,
    /// Each source's standardized values in the draws of its owner.
    drawn: Vec<Vec<f64>>,
}

/// Two values become 0 and 1, on which scale a coefficient is a log odds ratio. Others get unit
/// variance.
fn scaling(values: &[f64], weights: &[f64]) -> [f64; 2] {
    let known = || values.iter().zip(weights).filter(|pair| !pair.0.is_nan());
    let (low, high) =
        known().fold((f64::MAX, f64::MIN), |(low, high), (&v, _)| (low.min(v), high.max(v)));
    let range = high - low;
    if !range.is_normal() {
        return [low, 0.0];
    }
    if known().all(|(&v, _)| v == low || v == high) {
        return [low, range.recip()];
    }
    let total: f64 = known().map(|pair| pair.1).sum();
    let mean = known().map(|(v, w)| v * w).sum::<f64>() / total;
    let variance = known().map(|(v, w)| w * ((v - mean) / range).powi(2)).sum::<f64>() / total;
    [mean, (range * variance.sqrt()).recip()]
}

impl<'a> File<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let heaviest = problem.weights.iter().copied().fold(0.0, f64::max);
        let moment =
            |power| problem.weights.iter().map(|w| (w / heaviest).powi(power)).sum::<f64>();
        let weight_scale = moment(1) / moment(2) / heaviest;
        let weights: Vec<f64> = problem.weights.iter().map(|w| w * weight_scale).collect();
        let mut lacks = vec![false; weights.len()];
        let mut cells = Vec::new();
        for item in &problem.items {
            let mut own = Cells { slots: vec![0; weights.len()], ..Cells::default() };
            for unit in (0..weights.len()).filter(|&unit| item.values[unit].is_nan()) {
                own.slots[unit] = own.recipients.len() as u32;
                own.recipients.push(unit);
                lacks[unit] = true;
            }
            cells.push(own);
        }
        let (incomplete, complete) = (0..weights.len()).partition(|&unit| lacks[unit]);
        Self {
            problem,
            scalings: problem.sources.iter().map(|one| scaling(one.values, &weights)).collect(),
            drawn: vec![Vec::new(); problem.sources.len()],
            weights,
            weight_scale,
            complete,
            incomplete,
            cells,
        }
    }

    pub fn recipients(&self, item: usize) -> &[usize] {
        &self.cells[item].recipients
    }

    pub fn donors(&self, item: usize) -> &[u32] {
        &self.cells[item].donors
    }

    pub fn into_donors(self) -> Vec<Vec<u32>> {
        self.cells.into_iter().map(|cells| cells.donors).collect()
    }

    pub fn reported(&self, item: usize, unit: usize) -> bool {
        !self.problem.items[item].values[unit].is_nan()
    }

    pub fn set_bins(&mut self, item: usize, tops: &[f64]) {
        let bin = |value: &f64| tops.partition_point(|top| top < value) as u8;
        self.cells[item].bins = self.problem.items[item].values.iter().map(bin).collect();
    }

    pub fn set_donors(&mut self, item: usize, donors: Vec<u32>) {
        for (index, source) in self.problem.sources.iter().enumerate() {
            if source.owner == Some(item) {
                let [centre, scale] = self.scalings[index];
                let drawn = &mut self.drawn[index];
                drawn.clear();
                drawn.extend(donors.iter().map(|&d| (source.values[d as usize] - centre) * scale));
            }
        }
        self.cells[item].donors = donors;
    }

    /// Takes each cell's upper median draw as its reference, or for codes the commonest.
    pub fn set_references(&mut self, item: usize) {
        let own = &self.problem.items[item];
        let mut values = Vec::new();
        let reference = |donors: &[u32]| {
            values.clear();
            values.extend(donors.iter().zip(0..).map(|(&d, copy)| (own.values[d as usize], copy)));
            if own.nominal {
                values.sort_by(|a: &(f64, u32), b| a.0.total_cmp(&b.0));
                values.chunk_by(|a, b| a.0 == b.0).max_by_key(|run| run.len()).unwrap()[0].1
            } else {
                values.select_nth_unstable_by(donors.len() / 2, |a, b| a.0.total_cmp(&b.0)).1 .1
            }
        };
        self.cells[item].references =
            self.cells[item].donors.chunks(self.problem.copies).map(reference).collect();
    }

    /// The bins that `units` reported, each repeated `copies` times.
    pub fn reported_bins(&self, item: usize, units: &[usize], copies: usize) -> Vec<u8> {
        let bins = &self.cells[item].bins;
        let mut repeated = Vec::with_capacity(units.len() * copies);
        units.iter().for_each(|&unit| repeated.resize(repeated.len() + copies, bins[unit]));
        repeated
    }

    /// For each copy of the recipients `units`, the bin of its draw and that of its reference.
    pub fn drawn_bins(&self, item: usize, units: &[usize]) -> (Vec<u8>, Vec<u8>) {
        let (cells, copies) = (&self.cells[item], self.problem.copies);
        let pairs = units.iter().flat_map(|&unit| {
            let slot = cells.slots[unit] as usize;
            let donors = &cells.donors[slot * copies..][..copies];
            let reference = cells.bins[donors[cells.references[slot] as usize] as usize];
            donors.iter().map(move |&donor| (cells.bins[donor as usize], reference))
        });
        pairs.unzip()
    }

    /// The unit whose value of `item` a copy of `unit` holds.
    pub fn holder(&self, item: usize, unit: usize, copy: usize) -> u32 {
        let cells = &self.cells[item];
        if self.reported(item, unit) {
            unit as u32
        } else {
            cells.donors[cells.slots[unit] as usize * self.problem.copies + copy]
        }
    }

    /// Each row's model `columns` in turn, after a 1 if there is an `intercept`. `unit(row, owner)`
    /// says whose value of a source to take, and a missing one leaves NaN.
    #[inline(always)]
    pub fn entries(
        &self,
        columns: &[usize],
        intercept: bool,
        rows: usize,
        unit: impl Fn(usize, Option<usize>) -> usize,
    ) -> Vec<f64> {
        let width = usize::from(intercept) + columns.len();
        let mut entries = vec![1.0; width * rows];
        for (position, &column) in (usize::from(intercept)..).zip(columns) {
            for &index in &self.problem.columns[column] {
                let (source, [centre, scale]) = (self.problem.sources[index], self.scalings[index]);
                for (row, own) in entries.chunks_exact_mut(width).enumerate() {
                    own[position] *= (source.values[unit(row, source.owner)] - centre) * scale;
                }
            }
        }
        entries
    }

    /// The same for the copies of `units`.
    pub fn stack(&self, columns: &[usize], intercept: bool, units: &[usize], view: View) -> Stack {
        let copies = if view == View::First { 1 } else { self.problem.copies };
        let first = usize::from(intercept);
        let fixed = self.entries(columns, intercept, units.len(), |row, _| units[row]);
        Stack::new(fixed, units.len(), copies, |index, position, varying| {
            let (mut fixed, start) = (1.0, varying.len());
            for &source in &self.problem.columns[columns[position - first]] {
                match self.entry(source, units[index], view) {
                    Entry::Fixed(value) => fixed *= value,
                    Entry::Drawn(values) if varying.len() == start => {
                        varying.extend_from_slice(values)
                    }
                    Entry::Drawn(values) => {
                        varying[start..].iter_mut().zip(values).for_each(|(p, v)| *p *= v)
                    }
                }
            }
            if varying.len() > start && fixed != 1.0 {
                varying[start..].iter_mut().for_each(|value| *value *= fixed);
            }
            fixed
        })
    }

    #[inline(always)]
    fn entry(&self, index: usize, unit: usize, view: View) -> Entry<'_> {
        let source = &self.problem.sources[index];
        let value = source.values[unit];
        if !value.is_nan() {
            let [centre, scale] = self.scalings[index];
            return Entry::Fixed((value - centre) * scale);
        }
        let owner = source.owner.expect("a source with holes belongs to an item");
        let (cells, copies) = (&self.cells[owner], self.problem.copies);
        let slot = cells.slots[unit] as usize;
        let values = &self.drawn[index][slot * copies..][..copies];
        match view {
            View::First => Entry::Fixed(values[0]),
            View::Before(item) if owner >= item => {
                Entry::Fixed(values[cells.references[slot] as usize])
            }
            _ => Entry::Drawn(values),
        }
    }
}

enum Entry<'a> {
    Fixed(f64),
    Drawn(&'a [f64]),
}
