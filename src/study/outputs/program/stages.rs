//! The stages of a program, and how each is carried out.

use super::formulas::{Explained, Formulas};
use super::{Columns, Outcome, Program, gather, scatter};
use crate::dynamics::Pipeline;
use crate::dynamics::trials::{self, Answers, Goal, Precision, Questions};
use crate::expr::Id;
use crate::integrate::{Batch, Integrator};
use crate::status::Status;

pub enum Stage {
    /// Numerical searches, which take one sample at a time.
    Searches {
        pipeline: Pipeline,
        inputs: Vec<Id>,
        results: Vec<Id>,
    },
    Integration {
        integrator: Box<Integrator>,
        results: Vec<Id>,
        /// Whether it follows more than the model alone.
        has_extras: bool,
        /// Whether a search or a frame feeds it.
        is_fed: bool,
    },
    Call(Call),
    Root(Root),
    Sieve {
        test: Explained,
        otherwise: Status,
    },
}

/// The program of a frame, once for each sample.
pub struct Call {
    /// The gate, and then the program's inputs.
    pub arguments: Formulas,
    pub program: Program,
    /// For each of its outputs, the leaves of the status and of the values.
    pub exports: Vec<(Id, Vec<Id>)>,
    /// What goes before and after the text of its Hopf searches; `None` if they are not counted.
    pub label: Option<[String; 2]>,
}

/// The program of a frame, as often as a search needs. Its outputs are the condition, and then the
/// margins and the sizes of the comparisons.
pub struct Root {
    /// The two ends of each range, and then the program's inputs that are not sought.
    pub arguments: Formulas,
    pub program: Program,
    /// For each input of the program, the unknown that it is.
    pub sought: Vec<Option<usize>>,
    pub goal: Goal,
    pub precision: Precision,
    pub status: Id,
    pub results: Vec<Id>,
    /// The parameters that take its results as their values.
    pub calibrated: Vec<Id>,
}

impl Call {
    fn run(&self, columns: &mut Columns<'_>, outcome: &mut Outcome) {
        let mut inputs = self.arguments.run(columns);
        let gate = inputs.remove(0);
        let rows: Vec<usize> = (0..gate.len()).filter(|&row| gate[row] == 1.0).collect();
        if rows.len() < gate.len() {
            inputs.iter_mut().for_each(|column| *column = gather(column, &rows));
        }
        let inputs: Vec<&[f64]> = inputs.iter().map(Vec::as_slice).collect();
        let found = self.program.run(columns.isa, &inputs, rows.len());
        let mut cells = found.cells.into_iter();
        for ((status, values), reasons) in self.exports.iter().zip(found.reasons) {
            let numbers = reasons.into_iter().map(Status::number).collect();
            columns.add(&[*status], [scatter(numbers, &rows, gate.len(), Status::Ok.number())]);
            let own = cells.by_ref().take(values.len());
            columns.add(values, own.map(|cell| scatter(cell, &rows, gate.len(), f64::NAN)));
        }
        outcome.effort += found.effort;
        if let Some([before, after]) = &self.label {
            let labelled = |(text, count)| (format!("{before}{text}{after}"), count);
            outcome.unstable_at_start.extend(found.unstable_at_start.into_iter().map(labelled));
        }
    }
}

impl Root {
    fn run(&self, columns: &mut Columns<'_>, outcome: &mut Outcome) {
        let (arguments, count) = (self.arguments.run(columns), columns.samples.len());
        let (ends, given) = arguments.split_at(2 * (self.results.len() - 1));
        // A missing end is explained by the search that it comes from.
        let rows: Vec<usize> =
            (0..count).filter(|&row| ends.iter().all(|end| !end[row].is_nan())).collect();
        let evaluate = |Questions { samples, points }| {
            let given: Vec<Vec<f64>> =
                given.iter().map(|column| gather(column, &samples)).collect();
            let mut given = given.iter();
            let column =
                |sought: &Option<usize>| sought.map_or_else(|| given.next(), |k| points.get(k));
            let inputs: Vec<&[f64]> =
                self.sought.iter().filter_map(column).map(Vec::as_slice).collect();
            let Outcome { mut cells, mut reasons, effort, .. } =
                self.program.run(columns.isa, &inputs, samples.len());
            outcome.effort += effort;
            let holds = cells.remove(0);
            let sizes = cells.split_off(cells.len() / 2);
            Answers { holds, statuses: reasons.swap_remove(0), margins: cells, sizes }
        };
        let mut statuses = vec![Status::Ok.number(); count];
        let mut results = vec![vec![f64::NAN; count]; self.results.len()];
        trials::search(
            (self.goal, self.precision),
            ends,
            &rows,
            evaluate,
            |row, found| match found {
                Ok(trials::Found { values, crossing }) => {
                    let values = values.into_iter().chain([crossing.map_or(-1.0, |k| k as f64)]);
                    results.iter_mut().zip(values).for_each(|(column, value)| column[row] = value);
                }
                Err(status) => statuses[row] = status.number(),
            },
        );
        let calibrated = &results[..self.calibrated.len()];
        outcome.calibrated.extend_from_slice(calibrated);
        columns.add(&self.calibrated, calibrated.to_vec());
        columns.add(&[self.status], [statuses]);
        columns.add(&self.results, results);
    }
}

fn sift(test: &Explained, otherwise: Status, columns: &mut Columns<'_>, outcome: &mut Outcome) {
    let (cells, reasons, _) = test.run(columns);
    let (kept, dropped): (Vec<usize>, Vec<usize>) =
        (0..columns.samples.len()).partition(|&row| cells[0][row].abs() > 0.0);
    if dropped.is_empty() {
        return;
    }
    let why = |row: usize| reasons[0].get(row).copied().filter(|status| status.is_failure());
    let dropped =
        dropped.into_iter().map(|row| (columns.samples[row], why(row).unwrap_or(otherwise)));
    outcome.dropped.extend(dropped);
    columns.samples = gather(&columns.samples, &kept);
    columns.values.values_mut().for_each(|column| *column = gather(column, &kept).into());
}

impl Stage {
    pub(super) fn run(&self, columns: &mut Columns<'_>, outcome: &mut Outcome) {
        let (isa, samples) = (columns.isa, columns.samples.len());
        match self {
            Self::Searches { pipeline, inputs, results } => {
                columns.add(results, pipeline.run_all(isa, &columns.of(inputs), samples));
            }
            Self::Integration { integrator, results, .. } => {
                let inputs = columns.of(integrator.inputs());
                let found = integrator.run(&Batch { isa, inputs: &inputs, samples });
                outcome.effort += found.effort;
                columns.add(results, found.captured);
            }
            Self::Call(call) => call.run(columns, outcome),
            Self::Root(root) => root.run(columns, outcome),
            Self::Sieve { test, otherwise } => sift(test, *otherwise, columns, outcome),
        }
    }

    pub fn integrator(&self) -> Option<&Integrator> {
        let Self::Integration { integrator, .. } = self else { return None };
        Some(integrator)
    }

    pub fn program(&self) -> Option<&Program> {
        match self {
            Self::Call(Call { program, .. }) | Self::Root(Root { program, .. }) => Some(program),
            Self::Searches { .. } | Self::Integration { .. } | Self::Sieve { .. } => None,
        }
    }

    /// An integral or a watched expression without a value stops the whole integration, and so does a
    /// missing rate in the variational equations. A frame is fed by all that its bindings rest on.
    pub fn may_spread(&self, status: Status) -> bool {
        let stops_run = matches!(status, Status::Undefined | Status::BlowUp | Status::Chatter);
        let is_missing = matches!(status, Status::Undecided | Status::InvalidParameter);
        match self {
            &Self::Integration { has_extras, is_fed, .. } => {
                has_extras && (stops_run || is_fed && is_missing)
            }
            Self::Call(call) => {
                call.program.may_spread(if is_missing { Status::Undefined } else { status })
            }
            Self::Searches { .. } | Self::Root(_) | Self::Sieve { .. } => false,
        }
    }
}
