//! Evaluates compiled outputs over a batch of samples.

use std::sync::{Arc, OnceLock};

use super::lowering::{Lowered, Lowering};
use super::program::{Outcome, Program, Sieve, gather};
use super::terms::Term;
use crate::expr::{Binary, Id, Leaf};
use crate::input::Checked;
use crate::integrate::{Effort, Integrator, Solver};
use crate::simd::Isa;
use crate::status::Status;
use crate::study::{Output, Study};

/// The results for a batch. A *cell* is a scalar output, or a series at one time.
pub struct Evaluated {
    pub cells: Vec<Vec<f64>>,
    /// A column for each calibrated parameter.
    pub calibrated: Vec<Vec<f64>>,
    /// The first failure of each sample, unless it is excluded.
    pub statuses: Vec<Status>,
    /// For each output, the samples in which a value does not exist though nothing failed.
    pub absent: Vec<u64>,
    pub unstable_at_start: Vec<(String, u64)>,
    pub effort: Effort,
}

enum Source {
    Column(usize),
    /// A parameter that no column gives has its baseline.
    Fixed(f64),
}

/// A program, and where its inputs come from.
pub(super) struct Compiled {
    program: Program,
    sources: Vec<Source>,
}

impl Compiled {
    /// `columns` are the leaves whose values will be given.
    pub fn new(
        lowering: Lowering<'_>,
        (outputs, sieves): (&[Lowered], &[Sieve]),
        columns: &[Id],
        solver: Solver,
    ) -> Checked<Self> {
        let parameters = &lowering.study.model.parameters;
        let program = Program::new(lowering, outputs, sieves, solver)?;
        let source = |leaf: &Id| match columns.iter().position(|column| column == leaf) {
            Some(place) => Source::Column(place),
            None => {
                let parameter = parameters.iter().find(|parameter| parameter.id == *leaf);
                Source::Fixed(parameter.map_or(f64::NAN, |parameter| parameter.value))
            }
        };
        Ok(Self { sources: program.inputs.iter().map(source).collect(), program })
    }

    pub fn run(&self, isa: Isa, columns: &[Vec<f64>], samples: usize) -> Outcome {
        let column = |source: &Source| match *source {
            Source::Column(place) => std::borrow::Cow::from(&columns[place][..]),
            Source::Fixed(value) => vec![value; samples].into(),
        };
        let inputs: Vec<_> = self.sources.iter().map(column).collect();
        let inputs: Vec<&[f64]> = inputs.iter().map(|input| &**input).collect();
        let mut outcome = self.program.run(isa, &inputs, samples);
        for (sample, reason) in
            outcome.reasons.iter_mut().flat_map(|all| all.iter_mut().enumerate())
        {
            let is_explained = matches!(reason, Status::Ok | Status::Excluded);
            if !is_explained && columns.iter().any(|column| column[sample].is_nan()) {
                *reason = Status::InvalidParameter;
            }
        }
        outcome
    }
}

#[derive(Clone, Copy)]
struct Options {
    solver: Solver,
    /// For the audit, each output's cells are followed by their [floors](super::floors). And it is given
    /// samples that were kept, which it must not exclude by a rounding error.
    audits: bool,
}

pub struct Evaluator<'a> {
    study: &'a Study,
    derived: Arc<Derived<'a>>,
    options: Options,
    all: Compiled,
    /// Each output's number of cells.
    cells: Vec<usize>,
    /// Each output by itself, compiled when a sample first fails. An integral or a watched expression
    /// without a value stops the integration, which must not cost the other outputs theirs.
    alone: Vec<OnceLock<Option<Compiled>>>,
    pub warnings: Vec<String>,
}

impl Study {
    /// Whether a parameter is varied, or the study may move it.
    pub(crate) fn is_free(&self, parameter: usize) -> bool {
        let name = self.model.parameters[parameter].name.as_str();
        self.design.inputs.iter().any(|input| input.name == name) || self.moves(name)
    }

    pub(super) fn moves(&self, parameter: &str) -> bool {
        let moving = |names: Vec<&str>| {
            names.contains(&parameter)
                && Term::all().any(|term| term.moves_parameter && names.contains(&term.name))
        };
        self.questions.calibrated.iter().any(|entry| entry.name.text == parameter)
            || self.formulas().any(|formula| moving(formula.names()))
    }

    /// Finds the faults of every scenario, and warns of those that nothing asks about.
    fn check_scenarios(&self) -> Checked<Vec<String>> {
        let (scenarios, mut warnings) = (&self.questions.scenarios, Vec::new());
        if scenarios.is_empty() {
            return Ok(warnings);
        }
        let names: Vec<&str> = self.formulas().flat_map(|formula| formula.names()).collect();
        let mut lowering = Lowering::new(self, |index| self.is_free(index));
        for (number, name) in scenarios.iter().map(|scenario| &scenario.name.text).enumerate() {
            lowering.scenario_parameters(number)?;
            if !names.contains(&name.as_str()) {
                warnings.push(format!("no output uses the scenario `{name}`; ask for one, as in `under({name}, final(x))`"));
            }
        }
        Ok(warnings)
    }
}

/// Outputs as nodes. Deriving R0 of a large model takes a while, so the audit starts from the run's.
#[derive(Clone)]
struct Derived<'a> {
    lowering: Lowering<'a>,
    calibration: Option<Sieve>,
    keep: Vec<Sieve>,
    outputs: Vec<Lowered>,
}

impl<'a> Derived<'a> {
    fn new(study: &'a Study, outputs: &'a [Output]) -> Checked<Self> {
        let mut lowering = Lowering::new(study, |parameter| study.is_free(parameter));
        let (calibration, keep) = (lowering.calibrate()?, lowering.keep()?);
        let outputs =
            outputs.iter().map(|output| lowering.lower(output)).collect::<Checked<_>>()?;
        Ok(Self { lowering, calibration, keep, outputs })
    }

    /// The program, and each output's number of cells.
    fn compile(self, options: Options) -> Checked<(Compiled, Vec<usize>)> {
        let Self { mut lowering, calibration, mut keep, mut outputs } = self;
        if options.audits {
            for sieve in &mut keep {
                if let [holds] = &mut sieve.passes.values[..] {
                    // Only a test that has no answer still costs the sample its outputs.
                    *holds = lowering.dynamics.graph.binary(Binary::Equal, *holds, *holds);
                }
            }
            lowering.import_floors();
            lowering.append_floors(&mut outputs);
        }
        let (study, sieves) = (lowering.study, Vec::from_iter(calibration.into_iter().chain(keep)));
        // An input of a study without a model stands for no parameter, and gets a leaf that nothing reads.
        let leaf = |(place, name): (usize, &str)| {
            study
                .model
                .symbols
                .get(name)
                .map_or_else(|| lowering.dynamics.graph.leaf(Leaf::Local(place)), |(_, id)| id)
        };
        let inputs: Vec<Id> = study
            .design
            .inputs
            .iter()
            .map(|input| input.name.as_str())
            .enumerate()
            .map(leaf)
            .collect();
        let cells = outputs.iter().map(|output| output.values.len()).collect();
        Ok((Compiled::new(lowering, (&outputs, &sieves), &inputs, options.solver)?, cells))
    }
}

impl<'a> Evaluator<'a> {
    pub fn new(study: &'a Study) -> Checked<Self> {
        let derived = Arc::new(Derived::new(study, &study.outputs)?);
        let mut evaluator = Self::with(derived, Options { solver: study.solver, audits: false })?;
        evaluator.warnings.extend(study.check_scenarios()?);
        Ok(evaluator)
    }

    /// For the audit: with another solver, and with each output's cells followed by their floors.
    pub fn with_floors(&self, solver: Solver) -> Checked<Self> {
        Self::with(Arc::clone(&self.derived), Options { solver, audits: true })
    }

    fn with(derived: Arc<Derived<'a>>, options: Options) -> Checked<Self> {
        let (all, cells) = Derived::clone(&derived).compile(options)?;
        let (study, warnings) =
            (derived.lowering.study, derived.lowering.dynamics.warnings.clone());
        let alone = study.outputs.iter().map(|_| OnceLock::new()).collect();
        Ok(Self { study, derived, options, all, cells, alone, warnings })
    }

    pub fn work(&self) -> Option<f64> {
        self.all.program.work()
    }

    pub fn integrator(&self) -> Option<&Integrator> {
        self.all.program.integrator()
    }

    /// Evaluates each output by itself in the samples where the others may have made it fail.
    fn retry(&self, isa: Isa, inputs: &[Vec<f64>], outcome: &mut Outcome) {
        let mut first = 0;
        for (output, reasons) in outcome.reasons.iter_mut().enumerate() {
            let cells = first..first + self.cells[output];
            first = cells.end;
            let may_spread =
                |status: Status| status.is_failure() && self.all.program.may_spread(status);
            let failed: Vec<usize> =
                (0..reasons.len()).filter(|&k| may_spread(reasons[k])).collect();
            let build = || {
                let outputs = &self.study.outputs[output..=output];
                Some(Derived::new(self.study, outputs).ok()?.compile(self.options).ok()?.0)
            };
            let alone =
                (!failed.is_empty()).then(|| self.alone[output].get_or_init(build).as_ref());
            let Some(alone) = alone.flatten() else { continue };
            let inputs: Vec<Vec<f64>> = inputs.iter().map(|all| gather(all, &failed)).collect();
            let again = alone.run(isa, &inputs, failed.len());
            for (retry, &sample) in failed.iter().enumerate() {
                for (column, new) in outcome.cells[cells.clone()].iter_mut().zip(&again.cells) {
                    column[sample] = new[retry];
                }
                reasons[sample] = again.reasons[0].get(retry).copied().unwrap_or_default();
            }
        }
    }

    /// `inputs` has a column for each input of the design.
    pub fn evaluate(&self, isa: Isa, inputs: &[Vec<f64>], samples: usize) -> Evaluated {
        let mut outcome = self.all.run(isa, inputs, samples);
        let mut statuses = vec![Status::Ok; samples];
        match self.cells.len() {
            0 => outcome.dropped.iter().for_each(|&(sample, status)| statuses[sample] = status),
            1 => {}
            _ => self.retry(isa, inputs, &mut outcome),
        }
        let Outcome { cells, reasons, calibrated, unstable_at_start, effort, .. } = outcome;
        for reasons in &reasons {
            for (status, &reason) in statuses.iter_mut().zip(reasons) {
                if reason == Status::Excluded || reason.is_failure() && *status == Status::Ok {
                    *status = reason;
                }
            }
        }
        let count =
            |reasons: &Vec<Status>| reasons.iter().filter(|&&why| why == Status::Absent).count();
        let absent = reasons.iter().map(|reasons| count(reasons) as u64).collect();
        Evaluated { cells, calibrated, statuses, absent, unstable_at_start, effort }
    }
}
