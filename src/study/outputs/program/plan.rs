//! Finds the stages that some nodes need, and puts each after those whose results it reads.

use rustc_hash::FxHashMap;

use super::formulas::{Explained, Formulas};
use super::stages::{self, Stage};
use super::{Program, Sieve};
use crate::dynamics::trials::Precision;
use crate::dynamics::{Dynamics, Pipeline};
use crate::expr::{Id, IdSet, Leaf, Node, Scope, Uses};
use crate::input::{Checked, Diagnostic};
use crate::integrate::{Integrator, Method, Solver};
use crate::study::outputs::frames::{Binding, Frame, Owner, Purpose};
use crate::study::outputs::lowering::{Lowered, Lowering};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Task {
    Search(usize),
    Integration,
    Frame(usize),
    Root(usize),
    Sieve(usize),
}

struct Planner<'a> {
    lowering: Lowering<'a>,
    solver: Solver,
    integration: Option<Stage>,
    /// The tasks in order, each with the leaves that it reads.
    order: Vec<(Task, Vec<Id>)>,
    /// Whether each task that has been reached is in the order yet.
    reached: FxHashMap<Task, bool>,
}

impl Program {
    pub fn new(
        lowering: Lowering<'_>,
        outputs: &[Lowered],
        sieves: &[Sieve],
        solver: Solver,
    ) -> Checked<Self> {
        let (order, reached) = (Vec::new(), FxHashMap::default());
        let mut planner = Planner { lowering, solver, integration: None, order, reached };
        let tests = || sieves.iter().map(|sieve| &sieve.passes);
        planner.prepare_integration(tests().chain(outputs))?;
        let tests: Vec<[Vec<Id>; 2]> = tests().map(|test| planner.explain(test)).collect();
        let outputs: Vec<[Vec<Id>; 2]> = outputs.iter().map(|each| planner.explain(each)).collect();
        let (flags, marks): (Vec<String>, Vec<Id>) = (planner.lowering.hopf.iter())
            .map(|(text, hopf)| (text.clone(), hopf.unstable_at_start))
            .unzip();
        for (number, test) in tests.iter().enumerate() {
            let leaves = planner.require(&test.concat())?;
            planner.order.push((Task::Sieve(number), leaves));
        }
        let last = planner.require(&[&outputs.concat().concat()[..], &marks].concat())?;

        let (order, mut stages) = (std::mem::take(&mut planner.order), Vec::new());
        let are_searches = |a: Task, b: Task| matches!((a, b), (Task::Search(_), Task::Search(_)));
        let mut rest = &order[..];
        for group in order.chunk_by(|a, b| are_searches(a.0, b.0)) {
            rest = &rest[group.len()..];
            stages.extend(match group[0].0 {
                Task::Search(_) => {
                    let later = rest.iter().flat_map(|(_, leaves)| leaves).chain(&last);
                    Some(planner.searches(group, later.copied().collect()))
                }
                Task::Integration => planner.integration.take(),
                Task::Frame(frame) => Some(planner.call(frame)?),
                Task::Root(root) => Some(planner.root(root)?),
                Task::Sieve(number) => Some(Stage::Sieve {
                    test: Explained::new(planner.lowering.graph(), &tests[number..=number], &[]),
                    otherwise: sieves[number].otherwise,
                }),
            });
        }
        let read = order.iter().flat_map(|(_, leaves)| leaves).chain(&last);
        let inputs = sorted(read.copied().filter(|&leaf| planner.producer(leaf).is_none()));
        let last = Explained::new(planner.lowering.graph(), &outputs, &marks);
        Ok(Self { inputs, stages, last, flags })
    }
}

fn sorted(leaves: impl Iterator<Item = Id>) -> Vec<Id> {
    let mut leaves: Vec<Id> = leaves.collect();
    leaves.sort_unstable();
    leaves.dedup();
    leaves
}

/// The outer node that a leaf of a frame is bound to.
fn bound(bindings: &[Binding], leaf: Id) -> Option<Id> {
    bindings.iter().find(|binding| binding.leaf == leaf).map(|binding| binding.outer)
}

impl Planner<'_> {
    fn prepare_integration<'l>(
        &mut self,
        wanted: impl Iterator<Item = &'l Lowered>,
    ) -> Checked<()> {
        let values: Vec<Id> = wanted.flat_map(|lowered| &lowered.values).copied().collect();
        let is_read = self.lowering.reads_run(&values);
        let Some(mut system) = self.lowering.system.take().filter(|_| is_read) else {
            return Ok(());
        };
        self.lowering.close(&mut system);
        let (results, has_extras) = (system.results().to_vec(), system.has_extras());
        let integrator =
            Box::new(Integrator::new(self.lowering.graph().clone(), system, self.solver));
        if integrator.first_method().is_none() {
            let name = self.solver.method.map_or("auto", Method::name);
            return Err(Diagnostic::new(format!("`method = \"{name}\"` in [solver] cannot integrate this model"))
                .help("Taylor series cannot follow delays, and a very large, dense model does not fit every method; use `method = \"auto\"`"));
        }
        let is_fed =
            integrator.inputs().iter().any(|&id| self.lowering.graph().uses(id, Uses::SOLVED));
        self.integration = Some(Stage::Integration { integrator, results, has_extras, is_fed });
        Ok(())
    }

    /// An output's values, and the statuses that may explain a missing one, the earliest first.
    fn explain(&self, output: &Lowered) -> [Vec<Id>; 2] {
        let Dynamics { graph, searches, .. } = &self.lowering.dynamics;
        let (mut sources, mut causes) = (output.values.clone(), output.causes.clone());
        if let Some(Stage::Integration { integrator, results, .. }) = &self.integration
            && self.lowering.reads_run(&sources)
        {
            sources.extend(integrator.inputs());
            causes.insert(0, results[0]);
        }
        causes.retain(|&cause| {
            cause != Id::ZERO && (self.integration.is_some() || !self.lowering.reads_run(&[cause]))
        });
        [output.values.clone(), [searches.statuses(graph, &sources), causes].concat()]
    }

    /// The task that gives a leaf its column; `None` for an input.
    fn producer(&self, leaf: Id) -> Option<Task> {
        let Lowering { nested, dynamics, .. } = &self.lowering;
        match dynamics.graph.node(nested.calibrated.get(&leaf).copied().unwrap_or(leaf)) {
            Node::Leaf(Leaf::Captured(_)) => Some(Task::Integration),
            Node::Leaf(Leaf::Solved { problem, .. }) => Some(match nested.owners.get(&problem) {
                Some(&Owner::Export { frame, .. }) => Task::Frame(frame),
                Some(&Owner::Root(root)) => Task::Root(root),
                None => Task::Search(problem),
            }),
            _ => None,
        }
    }

    fn arguments(&self, task: Task) -> Vec<Id> {
        let Lowering { nested, dynamics, .. } = &self.lowering;
        match task {
            Task::Search(problem) => {
                let search = dynamics.searches.get(problem);
                [&search.arguments[..], &[search.gate]].concat()
            }
            Task::Integration => {
                let integrator = self.integration.as_ref().and_then(Stage::integrator);
                integrator.map_or(Vec::new(), |integrator| integrator.inputs().to_vec())
            }
            Task::Frame(frame) => {
                let Frame { bindings, gate, .. } = &nested.frames[frame];
                bindings.iter().map(|binding| binding.outer).chain([*gate]).collect()
            }
            Task::Root(root) => dynamics.searches.get(nested.roots[root].problem).arguments.clone(),
            Task::Sieve(_) => Vec::new(),
        }
    }

    /// Adds the tasks that `roots` need to the order, and gives the leaves of `roots`.
    fn require(&mut self, roots: &[Id]) -> Checked<Vec<Id>> {
        let leaves = self.lowering.graph().leaves(roots).into_iter().map(|(id, _)| id);
        let leaves: Vec<Id> = leaves.collect();
        for &leaf in &leaves {
            let Some(task) = self.producer(leaf) else { continue };
            match self.reached.get(&task) {
                Some(true) => continue,
                Some(false) => {
                    return Err(Diagnostic::new("a value that is known only after the run is needed during it")
                        .help("keep `at(R0, time)` and the like out of the conditions and times that a run watches, if events set parameters or the time is itself read off the run"));
                }
                None => self.reached.insert(task, false),
            };
            let read = self.require(&self.arguments(task))?;
            self.reached.insert(task, true);
            self.order.push((task, read));
        }
        Ok(leaves)
    }

    /// Consecutive searches as one stage. It gives those of their results that are read `later`.
    fn searches(&self, group: &[(Task, Vec<Id>)], later: IdSet) -> Stage {
        let is_own = |leaf: &Id| {
            self.producer(*leaf).is_some_and(|by| group.iter().any(|(task, _)| *task == by))
        };
        let read = group.iter().flat_map(|(_, leaves)| leaves).copied();
        let inputs = sorted(read.filter(|leaf| !is_own(leaf)));
        let results = sorted(later.into_iter().filter(is_own));
        let Dynamics { graph, searches, .. } = &self.lowering.dynamics;
        Stage::Searches {
            pipeline: Pipeline::new(graph, searches, &inputs, &results),
            inputs,
            results,
        }
    }

    fn call(&self, frame: usize) -> Checked<Stage> {
        let Lowering { nested, dynamics: Dynamics { graph, searches, .. }, study, .. } =
            &self.lowering;
        let Frame { inner, purpose, bindings, gate, exports, .. } = &nested.frames[frame];
        let outputs: Vec<Lowered> = exports.iter().map(|export| export.lowered.clone()).collect();
        let program = Program::new(inner.clone(), &outputs, &[], self.solver)?;
        let given = program.inputs.iter().filter_map(|&leaf| bound(bindings, leaf));
        let searches = exports.iter().map(|export| searches.get(export.problem));
        Ok(Stage::Call(stages::Call {
            arguments: Formulas::new(graph, &[*gate].into_iter().chain(given).collect::<Vec<_>>()),
            exports: searches.map(|search| (search.status, search.results.clone())).collect(),
            label: match *purpose {
                Purpose::Scenario(scenario) => {
                    let name = &study.questions.scenarios[scenario].name.text;
                    Some([format!("under({name}, "), ")".to_owned()])
                }
                Purpose::Frozen(_) => Some(["at(".to_owned(), ", …)".to_owned()]),
                Purpose::Search => None,
            },
            program,
        }))
    }

    fn root(&self, root: usize) -> Checked<Stage> {
        let Lowering { nested, dynamics, parameters, .. } = &self.lowering;
        let root = &nested.roots[root];
        let (mut inner, search) = (root.trial.inner.clone(), dynamics.searches.get(root.problem));
        let mut measures = root.margins(&mut inner);
        for sides in &root.comparisons {
            let [a, b] = sides.map(|side| inner.graph().size(side));
            measures.values.push(inner.graph().add(a, b));
        }
        let open: Vec<Id> =
            root.unknowns.iter().map(|each| inner.parameters[each.parameter]).collect();
        // A search needs results that are smooth in what it seeks, which those of singles are not.
        let solver = Solver { sweeps: false, ..self.solver };
        let program = Program::new(inner, &[root.holds.clone(), measures], &[], solver)?;
        // A scenario may well switch off the effect that is searched for.
        if let Some(unread) = open.iter().position(|leaf| !program.inputs.contains(leaf))
            && nested.depth == 0
        {
            return Err(root.unknowns[unread].if_unread.clone());
        }
        let ends = root.unknowns.iter().flat_map(|unknown| unknown.range);
        let given = program.inputs.iter().filter_map(|&leaf| bound(&root.trial.bindings, leaf));
        let own = root.unknowns.iter().map(|unknown| parameters[unknown.parameter]);
        let takes = |&(leaf, result): &(Id, &Id)| nested.calibrated.get(&leaf) == Some(result);
        Ok(Stage::Root(stages::Root {
            arguments: Formulas::new(&dynamics.graph, &ends.chain(given).collect::<Vec<_>>()),
            sought: program
                .inputs
                .iter()
                .map(|leaf| open.iter().position(|id| id == leaf))
                .collect(),
            goal: root.goal,
            precision: match program.integrator() {
                Some(_) => Precision::of_integration(self.solver.rtol),
                None => Precision::EXACT,
            },
            status: search.status,
            results: search.results.clone(),
            calibrated: own.zip(&search.results).filter(takes).map(|(leaf, _)| leaf).collect(),
            program,
        }))
    }
}
