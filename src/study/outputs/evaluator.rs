//! Evaluates compiled outputs over a batch of samples.

use std::sync::OnceLock;

use super::lowering::{Lowered, Lowering};
use super::terms::TERMS;
use crate::dynamics::{Dynamics, Pipeline};
use crate::expr::{Id, IdMap, Layout, Leaf, Tape, Uses};
use crate::input::{Checked, Diagnostic};
use crate::integrate::{Batch, Effort, Integrator, Method, Solver};
use crate::simd::{Isa, LANES, Row};
use crate::status::Status;
use crate::study::{Output, Study};

/// The results for a batch. A *cell* is a scalar output, or a series at one time.
pub struct Evaluated {
    pub cells: Vec<Vec<f64>>,
    /// The first failure of each sample.
    pub statuses: Vec<Status>,
    /// For each output, the samples in which a value does not exist though nothing failed.
    pub absent: Vec<u64>,
    pub unstable_at_start: Vec<(String, u64)>,
    pub effort: Effort,
}

/// Some nodes, with all that it takes to compute them from columns of inputs.
pub(super) struct Program {
    inputs: Vec<Id>,
    /// Parameters that no column gives, and their baselines.
    fixed: Vec<(Id, f64)>,
    searches: Pipeline,
    solved: Vec<Id>,
    integrator: Option<(Integrator, Vec<Id>)>,
    has_extras: bool,
    /// The leaves that the tape reads. It writes the cells, then the statuses and the flags.
    leaves: Vec<Id>,
    tape: Tape,
    /// For each output, its number of cells and where its statuses are among the tape's results.
    outputs: Vec<(usize, Vec<usize>)>,
    flags: Vec<(String, usize)>,
    results: usize,
}

impl Program {
    pub fn new(
        mut lowering: Lowering<'_>,
        study: &Study,
        outputs: &[Lowered],
        inputs: Vec<Id>,
        solver: Solver,
    ) -> Checked<Self> {
        let Dynamics { graph, searches, .. } = &mut lowering.dynamics;
        let mut roots: Vec<Id> =
            outputs.iter().flat_map(|output| output.values.iter().copied()).collect();
        let mut system =
            lowering.system.filter(|_| roots.iter().any(|&root| graph.uses(root, Uses::CAPTURED)));
        system.iter_mut().for_each(|system| system.close(graph, searches));
        let has_extras = system.as_ref().is_some_and(|system| system.has_extras());
        let integrator = system.map(|system| {
            let results = system.results().to_vec();
            (Integrator::new(graph.clone(), system, solver), results)
        });
        if integrator.as_ref().is_some_and(|(integrator, _)| integrator.first_method().is_none()) {
            let name = solver.method.map_or("auto", Method::name);
            return Err(Diagnostic::new(format!("`method = \"{name}\"` in [solver] cannot integrate this model"))
                .help("Taylor series cannot follow delays, and a very large, dense model does not fit every method; use `method = \"auto\"`"));
        }
        let cells = roots.len();
        let mut place = |id: Id| {
            (cells..roots.len()).find(|&place| roots[place] == id).unwrap_or_else(|| {
                roots.push(id);
                roots.len() - 1
            })
        };
        let mut statuses_of = |output: &Lowered| -> Vec<usize> {
            let (mut sources, mut causes) = (output.values.clone(), output.causes.clone());
            if let Some((integrator, results)) = integrator
                .as_ref()
                .filter(|_| sources.iter().any(|&value| graph.uses(value, Uses::CAPTURED)))
            {
                sources.extend(integrator.inputs());
                causes.insert(0, results[0]);
            }
            causes.retain(|&cause| {
                cause != Id::ZERO && (integrator.is_some() || !graph.uses(cause, Uses::CAPTURED))
            });
            searches.statuses(graph, &sources).into_iter().chain(causes).map(&mut place).collect()
        };
        let outputs =
            outputs.iter().map(|output| (output.values.len(), statuses_of(output))).collect();
        let flags = lowering
            .hopf
            .iter()
            .map(|(text, hopf)| (text.clone(), place(hopf.unstable_at_start)))
            .collect();

        let leaves: Vec<Id> = graph.leaves(&roots).into_iter().map(|(id, _)| id).collect();
        let mut solved =
            [&leaves[..], integrator.as_ref().map_or(&[], |(integrator, _)| integrator.inputs())]
                .concat();
        let read = searches.leaves_read(graph, &solved);
        solved.retain(|&id| graph.uses(id, Uses::SOLVED));
        let unvaried =
            study.model.parameters.iter().filter(|parameter| {
                read.contains(&parameter.id) && !inputs.contains(&parameter.id)
            });
        let fixed: Vec<(Id, f64)> =
            unvaried.map(|parameter| (parameter.id, parameter.value)).collect();
        let known: Vec<Id> =
            inputs.iter().copied().chain(fixed.iter().map(|&(id, _)| id)).collect();
        let mut layout = Layout::of(&leaves);
        let first = layout.reserve(roots.len());
        Ok(Self {
            searches: Pipeline::new(graph, searches, &known, &solved),
            tape: Tape::compile_to(graph, &layout, &roots, first),
            results: roots.len(),
            inputs,
            fixed,
            solved,
            integrator,
            has_extras,
            leaves,
            outputs,
            flags,
        })
    }

    fn search(&self, inputs: &[&[f64]], samples: usize) -> Vec<Vec<f64>> {
        let mut columns = vec![Vec::with_capacity(samples); self.solved.len()];
        let (mut worker, mut row) = (self.searches.worker(), vec![0.0; inputs.len()]);
        for sample in 0..if columns.is_empty() { 0 } else { samples } {
            row.iter_mut().zip(inputs).for_each(|(value, column)| *value = column[sample]);
            columns
                .iter_mut()
                .zip(worker.run(&row))
                .for_each(|(column, &value)| column.push(value));
        }
        columns
    }

    fn combine(&self, isa: Isa, leaves: &[&[f64]], samples: usize) -> Vec<Vec<f64>> {
        let mut memory = vec![Row::ZERO; self.tape.slots()];
        let mut results: Vec<Vec<f64>> =
            (0..self.results).map(|_| Vec::with_capacity(samples)).collect();
        for start in (0..samples).step_by(LANES) {
            let lanes = LANES.min(samples - start);
            memory
                .iter_mut()
                .zip(leaves)
                .for_each(|(row, column)| *row = Row::padded(&column[start..start + lanes]));
            self.tape.run(isa, &mut memory);
            results
                .iter_mut()
                .zip(&memory[leaves.len()..])
                .for_each(|(column, row)| column.extend_from_slice(&row.0[..lanes]));
        }
        results
    }

    /// Gives the cells and, for each output, why it is missing in each sample where it is.
    pub fn run(
        &self,
        isa: Isa,
        inputs: &[Vec<f64>],
        samples: usize,
    ) -> (Evaluated, Vec<Vec<Status>>) {
        let fixed: Vec<Vec<f64>> =
            self.fixed.iter().map(|&(_, value)| vec![value; samples]).collect();
        let known: Vec<&[f64]> = inputs.iter().chain(&fixed).map(Vec::as_slice).collect();
        let solved = self.search(&known, samples);
        let mut columns: IdMap<&[f64]> = self
            .inputs
            .iter()
            .chain(self.fixed.iter().map(|(id, _)| id))
            .copied()
            .zip(known)
            .collect();
        columns.extend(self.solved.iter().copied().zip(solved.iter().map(Vec::as_slice)));
        let trajectories = self.integrator.as_ref().map(|(integrator, results)| {
            let inputs: Vec<&[f64]> = integrator.inputs().iter().map(|id| columns[id]).collect();
            (results, integrator.run(&Batch { isa, inputs: &inputs, samples }))
        });
        columns.extend(trajectories.iter().flat_map(|(ids, found)| {
            ids.iter().copied().zip(found.captured.iter().map(Vec::as_slice))
        }));
        let mut results = self.combine(
            isa,
            &self.leaves.iter().map(|id| columns[id]).collect::<Vec<_>>(),
            samples,
        );

        let (mut reasons, mut first) = (Vec::new(), 0);
        for (cells, causes) in &self.outputs {
            let (own, others) = results[first..].split_at_mut(*cells);
            first += cells;
            let mut reason = Vec::new();
            for column in own
                .iter_mut()
                .filter(|column| !column.iter().fold(true, |all, value| all & value.is_finite()))
            {
                reason.resize(samples, Status::Ok);
                for (sample, value) in
                    column.iter_mut().enumerate().filter(|(_, value)| !value.is_finite())
                {
                    let found = causes
                        .iter()
                        .map(|&cause| Status::from_number(others[cause - first][sample]));
                    let absent = found.clone().find(|&status| status == Status::Absent);
                    let missing_input = inputs
                        .iter()
                        .any(|input| input[sample].is_nan())
                        .then_some(Status::InvalidParameter);
                    *value = f64::NAN;
                    reason[sample] = missing_input
                        .or(found.clone().find(|status| status.is_failure()))
                        .or(absent)
                        .unwrap_or(Status::Undefined);
                }
            }
            reasons.push(reason);
        }
        let count = |(text, place): &(String, usize)| {
            (text.clone(), results[*place].iter().filter(|&&flag| flag == 1.0).count() as u64)
        };
        let unstable_at_start = self.flags.iter().map(count).collect();
        results.truncate(first);
        let effort = trajectories.map(|(_, found)| found.effort).unwrap_or_default();
        (
            Evaluated {
                cells: results,
                statuses: Vec::new(),
                absent: Vec::new(),
                unstable_at_start,
                effort,
            },
            reasons,
        )
    }

    /// Whether a failure may be due to something that only other outputs needed.
    pub fn may_spread(&self, status: Status) -> bool {
        self.has_extras
            && self.outputs.len() > 1
            && matches!(status, Status::Undefined | Status::BlowUp | Status::Chatter)
    }
}

#[derive(Clone, Copy)]
struct Options {
    solver: Solver,
    /// Whether each output's cells are followed by their [floors](super::floors).
    floors: bool,
}

pub struct Evaluator<'a> {
    study: &'a Study,
    options: Options,
    program: Program,
    /// Each output by itself, compiled when a sample first fails. An integral or a watched expression
    /// without a value stops the integration, which must not cost the other outputs theirs.
    alone: Vec<OnceLock<Option<Program>>>,
    pub warnings: Vec<String>,
}

impl Study {
    /// Whether a parameter is varied, or an output may move it.
    pub(crate) fn is_free(&self, parameter: usize) -> bool {
        let name = self.model.parameters[parameter].name.as_str();
        self.design.inputs.iter().any(|input| input.name == name) || self.moves(name)
    }

    pub(super) fn moves(&self, parameter: &str) -> bool {
        let moving = |names: Vec<&str>| {
            names.contains(&parameter)
                && TERMS.iter().any(|term| term.moves_parameter && names.contains(&term.name))
        };
        self.outputs.iter().any(|output| moving(output.formula.names()))
    }
}

fn compile(study: &Study, outputs: &[Output], options: Options) -> Checked<(Program, Vec<String>)> {
    let mut lowering = Lowering::new(study, |parameter| study.is_free(parameter));
    let mut lowered: Vec<Lowered> =
        outputs.iter().map(|output| lowering.lower(output)).collect::<Checked<_>>()?;
    if options.floors {
        lowering.append_floors(&mut lowered);
    }
    // An input of a study without a model stands for no parameter, and gets a leaf that nothing reads.
    let leaf = |(place, name): (usize, &str)| {
        study
            .model
            .symbols
            .get(name)
            .map_or_else(|| lowering.dynamics.graph.leaf(Leaf::Local(place)), |(_, id)| id)
    };
    let inputs =
        study.design.inputs.iter().map(|input| input.name.as_str()).enumerate().map(leaf).collect();
    let warnings = lowering.dynamics.warnings.clone();
    Ok((Program::new(lowering, study, &lowered, inputs, options.solver)?, warnings))
}

impl<'a> Evaluator<'a> {
    pub fn new(study: &'a Study) -> Checked<Self> {
        Self::with(study, Options { solver: study.solver, floors: false })
    }

    /// For the audit: with another solver, and with each output's cells followed by their floors.
    pub fn with_floors(study: &'a Study, solver: Solver) -> Checked<Self> {
        Self::with(study, Options { solver, floors: true })
    }

    fn with(study: &'a Study, options: Options) -> Checked<Self> {
        let (program, warnings) = compile(study, &study.outputs, options)?;
        Ok(Self {
            study,
            options,
            program,
            alone: study.outputs.iter().map(|_| OnceLock::new()).collect(),
            warnings,
        })
    }

    pub fn integrator(&self) -> Option<&Integrator> {
        self.program.integrator.as_ref().map(|(integrator, _)| integrator)
    }

    /// `inputs` has a column for each input of the design.
    pub fn evaluate(&self, isa: Isa, inputs: &[Vec<f64>], samples: usize) -> Evaluated {
        let (mut evaluated, mut reasons) = self.program.run(isa, inputs, samples);
        let mut first = 0;
        for (output, reasons) in reasons.iter_mut().enumerate() {
            let cells = first..first + self.program.outputs[output].0;
            first = cells.end;
            let failed: Vec<usize> = (0..reasons.len())
                .filter(|&sample| self.program.may_spread(reasons[sample]))
                .collect();
            let build = || {
                compile(self.study, &self.study.outputs[output..=output], self.options)
                    .ok()
                    .map(|(program, _)| program)
            };
            let Some(alone) = (!failed.is_empty())
                .then(|| self.alone[output].get_or_init(build).as_ref())
                .flatten()
            else {
                continue;
            };
            let inputs: Vec<Vec<f64>> = inputs
                .iter()
                .map(|column| failed.iter().map(|&sample| column[sample]).collect())
                .collect();
            let (again, new_reasons) = alone.run(isa, &inputs, failed.len());
            for (retry, &sample) in failed.iter().enumerate() {
                evaluated.cells[cells.clone()]
                    .iter_mut()
                    .zip(&again.cells)
                    .for_each(|(column, new)| column[sample] = new[retry]);
                reasons[sample] = new_reasons[0].get(retry).copied().unwrap_or_default();
            }
        }
        evaluated.statuses = vec![Status::Ok; samples];
        for reasons in reasons.iter().rev() {
            evaluated
                .statuses
                .iter_mut()
                .zip(reasons)
                .filter(|(_, reason)| reason.is_failure())
                .for_each(|(status, &reason)| *status = reason);
        }
        evaluated.absent = reasons
            .iter()
            .map(|reasons| {
                reasons.iter().filter(|&&reason| reason == Status::Absent).count() as u64
            })
            .collect();
        evaluated
    }
}
