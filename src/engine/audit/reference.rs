//! The more accurate solutions that the run is compared with.

use std::sync::OnceLock;

use super::{Cells, errors, some_of};
use crate::engine::Job;
use crate::integrate::{Method, Solver};
use crate::study::Evaluator;

const TIGHTER: f64 = 1e-3;
/// Below this, rounding swamps a step's estimate of its error.
const LEAST_RTOL: f64 = 32.0 * f64::EPSILON;
const LEAST_ATOL: f64 = 1e-300;
/// Times the study's `max_steps`. The first reference is also given the samples that ran out of steps,
/// which may well use all it has. The second gets only samples that the run could finish.
const MORE_STEPS: [u64; 2] = [10, 100];

/// A Runge–Kutta reference costs as much as some 500 samples by Taylor series. So a run with fewer, and
/// with this many multiply-adds in a step, is compared with longer series instead.
const FEW_ROWS: u64 = 500;
const LARGE_STEP: usize = 50_000;

/// The study's own choice of method, at tighter tolerances.
fn tightened(solver: Solver, more_steps: u64) -> Solver {
    Solver {
        rtol: (TIGHTER * solver.rtol).max(LEAST_RTOL),
        atol: solver.atol.map(|atol| (TIGHTER * atol).max(LEAST_ATOL)),
        max_steps: solver.max_steps.saturating_mul(more_steps),
        sweeps: false,
        ..solver
    }
}

/// `auto`, starting with the explicit method that the run did not start with. Stiff samples still end
/// with the stiff method, and delays with Runge–Kutta, since nothing else suits them.
fn by_another_method(solver: Solver, used: Method) -> Solver {
    let earliest = match used {
        Method::Taylor => Method::RungeKutta,
        Method::RungeKutta | Method::Stiff => Method::Taylor,
    };
    Solver { method: None, earliest, ..tightened(solver, MORE_STEPS[0]) }
}

pub struct Reference<'a> {
    job: &'a Job<'a>,
    first: Evaluator<'a>,
    /// The study's own method, compiled when the first fails where the run did not.
    second: OnceLock<Option<Evaluator<'a>>>,
}

/// One output's cells in a reference.
#[derive(Clone, Copy)]
struct Wanted<'c> {
    values: &'c [Vec<f64>],
    floors: &'c [Vec<f64>],
}

/// Pairs each output of the run with its share of a reference's cells.
fn by_output<'c>(
    found: &'c [Cells],
    mut cells: &'c [Vec<f64>],
) -> impl Iterator<Item = (&'c Cells, Wanted<'c>)> {
    found.iter().map(move |own| {
        let both;
        (both, cells) = cells.split_at(2 * own.len());
        let (values, floors) = both.split_at(own.len());
        (own, Wanted { values, floors })
    })
}

impl Wanted<'_> {
    /// Whether a value of this sample is missing here that the run has.
    fn lacks(self, found: &Cells, sample: usize) -> bool {
        found.iter().zip(self.values).any(|(y, own)| own[sample].is_nan() && !y[sample].is_nan())
    }

    fn error(self, found: &Cells, sample: usize) -> f64 {
        let row = |cells: &[Vec<f64>]| cells.iter().map(|cell| cell[sample]).collect::<Vec<_>>();
        errors::of_sample(&row(found), &row(self.values), &row(self.floors))
    }
}

impl<'a> Reference<'a> {
    pub fn new(job: &'a Job<'a>) -> Option<Self> {
        let integrator = job.evaluator.integrator()?;
        let (used, solver) = (integrator.first_method()?, job.study.solver);
        let is_large = integrator.step_cost().is_some_and(|(_, terms)| terms > LARGE_STEP);
        let other =
            job.evaluator.with_floors(match is_large && job.study.design.rows() < FEW_ROWS {
                true if used == Method::Taylor => tightened(solver, MORE_STEPS[0]),
                _ => by_another_method(solver, used),
            });
        Some(Self { job, first: other.ok().or_else(|| Self::own(job))?, second: OnceLock::new() })
    }

    fn own(job: &Job<'a>) -> Option<Evaluator<'a>> {
        job.evaluator.with_floors(tightened(job.study.solver, MORE_STEPS[1])).ok()
    }

    /// For each output, the error of each sample.
    pub fn errors(&self, inputs: &[Vec<f64>], found: &[Cells], samples: usize) -> Vec<Vec<f64>> {
        let first = self.first.evaluate(self.job.isa, inputs, samples);
        let mut errors = compare(found, &first.cells, samples);
        let lacking = |sample: usize| {
            by_output(found, &first.cells).map(move |(found, wanted)| wanted.lacks(found, sample))
        };
        let failed: Vec<usize> = (0..samples)
            .filter(|&sample| first.statuses[sample].is_failure() && lacking(sample).any(|is| is))
            .collect();
        let second = (!failed.is_empty()).then(|| self.second.get_or_init(|| Self::own(self.job)));
        let Some(Some(second)) = second else { return errors };
        let again = second.evaluate(self.job.isa, &some_of(inputs, &failed), failed.len());
        let retried: Vec<Cells> = found.iter().map(|cells| some_of(cells, &failed)).collect();
        let new_errors = compare(&retried, &again.cells, failed.len());
        for (retry, &sample) in failed.iter().enumerate() {
            for (output, _) in lacking(sample).enumerate().filter(|&(_, lacks)| lacks) {
                errors[output][sample] = new_errors[output][retry];
            }
        }
        errors
    }
}

fn compare(found: &[Cells], reference: &[Vec<f64>], samples: usize) -> Vec<Vec<f64>> {
    by_output(found, reference)
        .map(|(found, wanted)| (0..samples).map(|sample| wanted.error(found, sample)).collect())
        .collect()
}
