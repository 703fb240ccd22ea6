//! Some nodes, with all that it takes to compute them for a batch of samples.
//!
//! A [`Program`] is a list of stages over a store of columns, one for each leaf of the graph. A stage
//! reads some columns and adds others: it runs numerical searches, integrates, calls the program of a
//! frame, or searches over such calls. A [`Sieve`] drops samples instead, so that no later stage
//! spends anything on them. `plan` puts the stages in order, and `stages` carries them out.

mod formulas;
mod plan;
mod stages;

use std::borrow::Cow;

use formulas::Explained;
use stages::Stage;

use super::lowering::Lowered;
use crate::expr::{Id, IdMap};
use crate::integrate::{Effort, Integrator};
use crate::simd::Isa;
use crate::status::Status;

/// A test that a sample must pass to be evaluated further.
#[derive(Clone)]
pub struct Sieve {
    pub passes: Lowered,
    /// The status of a sample that does not, unless something failed.
    pub otherwise: Status,
}

pub struct Program {
    /// The leaves that must be given a column each.
    pub inputs: Vec<Id>,
    stages: Vec<Stage>,
    last: Explained,
    /// The Hopf searches, whose flags follow the cells.
    flags: Vec<String>,
}

/// What a program gives for a batch.
#[derive(Default)]
pub struct Outcome {
    pub cells: Vec<Vec<f64>>,
    /// For each output, why it is missing in each sample where it is. Empty if it is nowhere.
    pub reasons: Vec<Vec<Status>>,
    /// The samples that a sieve dropped, and why.
    pub dropped: Vec<(usize, Status)>,
    pub calibrated: Vec<Vec<f64>>,
    pub unstable_at_start: Vec<(String, u64)>,
    pub effort: Effort,
}

/// The values of leaves, in the samples that are still being evaluated.
struct Columns<'a> {
    isa: Isa,
    samples: Vec<usize>,
    values: IdMap<Cow<'a, [f64]>>,
}

impl Columns<'_> {
    fn of(&self, leaves: &[Id]) -> Vec<&[f64]> {
        leaves.iter().map(|leaf| &*self.values[leaf]).collect()
    }

    fn add(&mut self, leaves: &[Id], columns: impl IntoIterator<Item = Vec<f64>>) {
        self.values.extend(leaves.iter().copied().zip(columns.into_iter().map(Cow::Owned)));
    }
}

pub fn gather<T: Copy>(column: &[T], rows: &[usize]) -> Vec<T> {
    rows.iter().map(|&row| column[row]).collect()
}

/// A column of this length, with `values` in some of its rows.
fn scatter<T: Copy>(values: Vec<T>, rows: &[usize], length: usize, elsewhere: T) -> Vec<T> {
    if values.len() == length {
        return values;
    }
    let mut column = vec![elsewhere; length];
    rows.iter().zip(values).for_each(|(&row, value)| column[row] = value);
    column
}

impl Program {
    /// `inputs` has a column for each of [`Self::inputs`].
    pub fn run(&self, isa: Isa, inputs: &[&[f64]], samples: usize) -> Outcome {
        let values = self.inputs.iter().zip(inputs).map(|(&id, &column)| (id, column.into()));
        let mut columns =
            Columns { isa, samples: (0..samples).collect(), values: values.collect() };
        let mut outcome = Outcome::default();
        self.stages.iter().for_each(|stage| stage.run(&mut columns, &mut outcome));
        let (cells, reasons, flags) = self.last.run(&columns);
        let count = |flags: Vec<f64>| flags.iter().filter(|&&flag| flag == 1.0).count() as u64;
        outcome
            .unstable_at_start
            .extend(self.flags.iter().cloned().zip(flags.into_iter().map(count)));
        (outcome.cells, outcome.reasons) = (cells, reasons);
        if !outcome.dropped.is_empty() {
            for column in &mut outcome.cells {
                *column = scatter(std::mem::take(column), &columns.samples, samples, f64::NAN);
            }
            for reasons in &mut outcome.reasons {
                *reasons = scatter(std::mem::take(reasons), &columns.samples, samples, Status::Ok);
                outcome.dropped.iter().for_each(|&(sample, status)| reasons[sample] = status);
            }
        }
        outcome
    }

    /// The program's own integrator, or else the first of a frame.
    pub fn integrator(&self) -> Option<&Integrator> {
        let mut inner = self.stages.iter().filter_map(Stage::program);
        self.stages.iter().find_map(Stage::integrator).or_else(|| inner.find_map(Self::integrator))
    }

    /// The [work](Integrator::work) in a sample, if it needs one trajectory and nothing else.
    pub fn work(&self) -> Option<f64> {
        let [only] = &self.stages[..] else { return None };
        only.integrator()?.work()
    }

    /// Whether a failure of one output may be due to something that only others needed.
    pub fn may_spread(&self, status: Status) -> bool {
        self.stages.iter().any(|stage| stage.may_spread(status))
    }
}
