//! The model with other parameters, as a function that the outputs can call.
//!
//! A [`Frame`] has a [`Lowering`] of its own, in which the parameters are plain leaves again. So every
//! term means there what it means anywhere, and all that is asked of one frame shares one integration.
//! *Bindings* give those leaves the values of outer nodes, and *exports* bring results back, as leaves
//! of the outer graph. A scenario is a frame, and so is the model frozen at a time.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustc_hash::FxHashMap;

use super::logic::Logic;
use super::lowering::{Lowered, Lowering};
use super::roots::Root;
use crate::dynamics::{Dynamics, Searches};
use crate::expr::{Graph, Id, IdMap, Leaf, Piece, Unary, Uses};
use crate::input::{Checked, Diagnostic};

const MAX_DEPTH: usize = 8;
/// Each frame is compiled by itself.
const MAX_FRAMES: usize = 1_000;

#[derive(Clone, PartialEq)]
pub enum Purpose {
    Scenario(usize),
    /// The parameters, and then the time and the states that are held.
    Frozen(Vec<Id>),
    /// For a search, or for its derivatives.
    Search,
}

#[derive(Clone, Copy)]
pub struct Binding {
    pub leaf: Id,
    pub outer: Id,
}

#[derive(Clone)]
pub struct Export {
    pub lowered: Lowered,
    /// The outer search whose status and results these are.
    pub problem: usize,
    /// The bindings that it may depend on.
    pub reads: Vec<usize>,
}

#[derive(Clone)]
pub struct Frame<'a> {
    pub inner: Lowering<'a>,
    pub purpose: Purpose,
    pub bindings: Vec<Binding>,
    /// How many of the bindings are not the rates of others.
    pub given: usize,
    /// The frame is evaluated in the samples where this outer node is 1.
    pub gate: Id,
    pub exports: Vec<Export>,
}

/// What computes the results of an external search.
#[derive(Clone, Copy)]
pub enum Owner {
    Export { frame: usize, export: usize },
    Root(usize),
}

/// All that one lowering calls.
#[derive(Clone, Default)]
pub struct Nested<'a> {
    pub frames: Vec<Frame<'a>>,
    pub roots: Vec<Root<'a>>,
    pub owners: FxHashMap<usize, Owner>,
    /// For the leaf of each calibrated parameter, the result that gives its value.
    pub calibrated: IdMap<Id>,
    pub depth: usize,
    /// The frames that the whole study has opened.
    opened: Arc<AtomicUsize>,
}

/// Where a trajectory starts. A state without a value here has that of `[initial]`.
#[derive(Clone)]
pub enum Start {
    Declared,
    /// At the equilibrium of these parameters, once that is derived.
    AtRest(Option<Vec<Option<Id>>>),
    /// Where that of an outer frame does.
    Inherited(Vec<Option<Id>>),
}

impl Frame<'_> {
    /// Gives an outer node a new leaf.
    pub fn bind(&mut self, outer: Id, baseline: f64) -> Id {
        let leaf = self.inner.dynamics.new_input(baseline);
        self.bindings.push(Binding { leaf, outer });
        leaf
    }

    /// Shuts the gate where a node has no value.
    pub fn require(&mut self, graph: &mut Graph, outer: Id) {
        let exists = graph.unary(Unary::Finite, outer);
        self.gate = graph.and(self.gate, exists);
    }
}

impl Nested<'_> {
    /// Makes the values of a frame known outside it.
    pub fn export(
        &mut self,
        (graph, searches): (&mut Graph, &mut Searches),
        frame: usize,
        lowered: Lowered,
        reads: Vec<usize>,
    ) -> Vec<Id> {
        let Frame { exports, bindings, .. } = &mut self.frames[frame];
        if let Some(known) = exports.iter().find(|known| known.lowered == lowered) {
            return searches.get(known.problem).results.clone();
        }
        let arguments = reads.iter().map(|&binding| bindings[binding].outer).collect();
        let (problem, results) = searches.add_external(graph, lowered.values.len(), arguments);
        self.owners.insert(problem, Owner::Export { frame, export: exports.len() });
        exports.push(Export { lowered, problem, reads });
        results
    }

    fn integrates(&self, owner: Owner) -> bool {
        let Frame { inner, .. } = match owner {
            Owner::Export { frame, .. } => &self.frames[frame],
            Owner::Root(root) => &self.roots[root].trial,
        };
        let nested = &inner.nested;
        inner.system.is_some() || nested.owners.values().any(|&owner| nested.integrates(owner))
    }
}

impl<'a> Lowering<'a> {
    /// Whether nodes read this frame's own trajectory, directly or through a search.
    pub fn reads_run(&self, roots: &[Id]) -> bool {
        let Dynamics { graph, searches, .. } = &self.dynamics;
        searches.leaves_read(graph, roots).iter().any(|&leaf| graph.uses(leaf, Uses::CAPTURED))
    }

    /// Whether nodes rest on an integration in any frame.
    pub fn integrates(&self, roots: &[Id]) -> bool {
        let problems = self.dynamics.searches.needed(&self.dynamics.graph, roots).0;
        let mut owners = problems.iter().filter_map(|problem| self.nested.owners.get(problem));
        self.reads_run(roots) || owners.any(|&owner| self.nested.integrates(owner))
    }

    /// The values at the baseline of nodes that depend on parameters alone; NaN for others.
    fn at_baseline(&self, nodes: &[Id]) -> Vec<f64> {
        self.dynamics.graph.evaluate(nodes, |leaf| {
            let Leaf::Parameter(index) = leaf else { return f64::NAN };
            self.dynamics.baseline[index]
        })
    }

    /// A frame whose parameters have the values of these nodes, except that `unknown` ones are left
    /// for a search to give. If any leaves are `held`, time is frozen in it.
    pub fn open_frame(
        &mut self,
        purpose: Purpose,
        (nodes, unknown): (&[Id], &[usize]),
        held: &[(Leaf, Id)],
    ) -> Checked<Frame<'a>> {
        let Nested { depth, opened, .. } = &self.nested;
        let count = opened.fetch_add(1, Ordering::Relaxed) + 1;
        if *depth >= MAX_DEPTH || count > MAX_FRAMES {
            let message = format!(
                "scenarios, frozen times and searches may be nested {MAX_DEPTH} deep, and be {MAX_FRAMES} in all"
            );
            return Err(Diagnostic::new(message)
                .help("look for a scenario that is defined through itself, or split the study"));
        }
        let (study, graph) = (self.study, &self.dynamics.graph);
        let is_leaf = |index: usize| {
            unknown.contains(&index)
                || !graph.as_constant(nodes[index]).is_some_and(f64::is_finite)
                || nodes[index] != self.parameters[index]
                    && study.moves(&study.model.parameters[index].name)
        };
        let own = self.at_baseline(nodes).into_iter().zip(&self.dynamics.baseline);
        let baseline = own.map(|(own, &outer)| if own.is_finite() { own } else { outer }).collect();
        let mut inner = Lowering::around(study, baseline, is_leaf);
        inner.nested = Nested { depth: depth + 1, opened: Arc::clone(opened), ..Nested::default() };
        let bindings = (0..nodes.len())
            .filter(|index| is_leaf(*index) && !unknown.contains(index))
            .map(|index| Binding { leaf: inner.parameters[index], outer: nodes[index] })
            .collect();
        let mut frame =
            Frame { inner, purpose, bindings, given: 0, gate: Id::ONE, exports: Vec::new() };
        for (&node, _) in nodes.iter().zip(&self.parameters).filter(|(node, own)| node != own) {
            frame.require(&mut self.dynamics.graph, node);
        }
        match held {
            [] => self.pass_start(&mut frame)?,
            _ => self.freeze_in(&mut frame, held),
        }
        frame.given = frame.bindings.len();
        Ok(frame)
    }

    fn freeze_in(&mut self, frame: &mut Frame<'a>, held: &[(Leaf, Id)]) {
        let start = self.study.time.map_or(0.0, |time| time.start);
        let hold = |&(leaf, node): &(Leaf, Id)| {
            let known = Some(self.at_baseline(&[node])[0]).filter(|value| value.is_finite());
            frame.require(&mut self.dynamics.graph, node);
            match (known, self.dynamics.graph.as_constant(node)) {
                (Some(value), Some(_)) => (leaf, frame.inner.dynamics.graph.constant(value)),
                _ => (
                    leaf,
                    frame.bind(node, known.unwrap_or(if leaf == Leaf::Time { start } else { 0.0 })),
                ),
            }
        };
        let held = held.iter().map(hold).collect();
        frame.inner.dynamics.freeze(held);
        frame.inner.start = Start::Declared;
    }

    /// A scenario starts where its sample does. A search tries whole samples, each with its own start.
    fn pass_start(&mut self, frame: &mut Frame<'a>) -> Checked<()> {
        let is_passed = match self.start {
            Start::Declared => false,
            Start::AtRest(_) => matches!(frame.purpose, Purpose::Scenario(_)),
            Start::Inherited(_) => true,
        };
        if is_passed {
            let states = self.rest_at_start()?.into_iter().flatten();
            let leaves = states.map(|state| state.map(|state| frame.bind(state, 1.0))).collect();
            frame.inner.start = Start::Inherited(leaves);
        }
        Ok(())
    }

    /// Each state at the start of the run, before any event.
    pub fn initial_state(&mut self) -> Checked<Vec<Id>> {
        let declared = self.study.model.initial_state();
        let mut states = self.dynamics.graph.with_parameters(&declared, &self.parameters);
        for (state, rest) in states.iter_mut().zip(self.rest_at_start()?.into_iter().flatten()) {
            *state = rest.unwrap_or(*state);
        }
        Ok(states)
    }

    /// The states at the start, if those are not simply the model's `[initial]`.
    fn rest_at_start(&mut self) -> Checked<Option<Vec<Option<Id>>>> {
        let states = match &self.start {
            Start::Declared => return Ok(None),
            Start::AtRest(Some(states)) | Start::Inherited(states) => states.clone(),
            Start::AtRest(None) => {
                let found = self.equilibrium_at_start();
                let states =
                    found.map_err(|error| error.context("with `initial = \"equilibrium\"`"))?;
                self.start = Start::AtRest(Some(states.clone()));
                states
            }
        };
        Ok(Some(states))
    }

    fn equilibrium_at_start(&mut self) -> Checked<Vec<Option<Id>>> {
        if self.study.model.events.is_empty() && !self.study.depends_on_time() {
            return self.dynamics.states_at_rest(&self.parameters);
        }
        let start = self.dynamics.graph.constant(self.study.time.map_or(0.0, |time| time.start));
        let frame = self.frozen_frame(&self.parameters.clone(), &[(Leaf::Time, start)])?;
        let Lowering { dynamics, parameters, .. } = &mut self.nested.frames[frame].inner;
        let states = dynamics.states_at_rest(parameters)?;
        let values = states.iter().flatten().copied().collect();
        let mut values = self.export(frame, Lowered { values, causes: Vec::new() }).into_iter();
        Ok(states.into_iter().map(|state| state.and_then(|_| values.next())).collect())
    }

    /// The number of the frame with a purpose, which is opened by `open` if there is none.
    pub fn frame_for(
        &mut self,
        purpose: Purpose,
        open: impl FnOnce(&mut Self, Purpose) -> Checked<Frame<'a>>,
    ) -> Checked<usize> {
        if let Some(known) = self.nested.frames.iter().position(|frame| frame.purpose == purpose) {
            return Ok(known);
        }
        let frame = open(self, purpose)?;
        self.nested.frames.push(frame);
        Ok(self.nested.frames.len() - 1)
    }

    pub fn frozen_frame(&mut self, parameters: &[Id], held: &[(Leaf, Id)]) -> Checked<usize> {
        let nodes = parameters.iter().copied().chain(held.iter().map(|&(_, node)| node));
        self.frame_for(Purpose::Frozen(nodes.collect()), |this, purpose| {
            this.open_frame(purpose, (parameters, &[]), held)
        })
    }

    fn export(&mut self, frame: usize, lowered: Lowered) -> Vec<Id> {
        let Frame { inner, given, .. } = &self.nested.frames[frame];
        inner.dynamics.warnings.iter().for_each(|warning| self.dynamics.warn(warning.clone()));
        let (Dynamics { graph, searches, .. }, reads) = (&mut self.dynamics, (0..*given).collect());
        self.nested.export((graph, searches), frame, lowered, reads)
    }

    /// The values in a frame of what could be an output by itself.
    pub fn in_frame(&mut self, frame: usize, piece: Piece<'_>) -> Checked<Vec<Id>> {
        let inner = &mut self.nested.frames[frame].inner;
        inner.open.clone_from(&self.open);
        let lowered = inner.whole(piece)?;
        // A condition is put together again outside, where a search can see its margins.
        let logic = Logic::of(&inner.dynamics.graph, lowered.values[0]);
        let sides = logic.comparisons(&inner.dynamics.graph).concat();
        if lowered.values.len() > 1 || sides.is_empty() {
            return Ok(self.export(frame, lowered));
        }
        let sides = self.export(frame, Lowered { values: sides, ..lowered });
        let inner = &self.nested.frames[frame].inner.dynamics.graph;
        Ok(vec![logic.rebuilt(inner, &mut self.dynamics.graph, &sides)])
    }

    /// Finds the [floors](super::floors) of all that frames export.
    pub fn import_floors(&mut self) {
        let Dynamics { graph, searches, .. } = &mut self.dynamics;
        for frame in 0..self.nested.frames.len() {
            let Frame { inner, exports, .. } = &mut self.nested.frames[frame];
            let exports = exports.clone();
            let mut lowered: Vec<Lowered> =
                exports.iter().map(|each| each.lowered.clone()).collect();
            inner.import_floors();
            inner.append_floors(&mut lowered);
            for (Export { problem, reads, .. }, mut both) in exports.into_iter().zip(lowered) {
                let values = both.values.split_off(both.values.len() / 2);
                if values.iter().any(|&floor| floor != Id::ZERO) {
                    let floors = Lowered { values, causes: Vec::new() };
                    let floors = self.nested.export((graph, searches), frame, floors, reads);
                    self.floors.extend(searches.get(problem).results.iter().copied().zip(floors));
                }
            }
        }
        // An integration that only a frame makes has no floor of its own, but its sums do.
        let exported =
            self.nested.owners.keys().flat_map(|&problem| &searches.get(problem).results);
        exported.for_each(|&result| _ = self.floors.entry(result).or_insert(Id::ZERO));
    }
}
