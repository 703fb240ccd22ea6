//! Equilibria, R0, characteristic roots and thresholds, from the equations alone.
//!
//! [`Dynamics`] writes each quantity as a node of the graph: a formula where there is one, and
//! otherwise the result of a numerical *search* whose arguments are nodes. A search comes with the
//! equations that its result satisfies, so derivatives follow by implicit differentiation. A
//! [`Pipeline`] then runs the searches that some nodes need, one sample at a time.

mod call;
mod conservation;
mod continuation;
mod critical;
mod equilibrium;
mod generic;
mod integral;
mod numeric;
mod pipeline;
mod point;
mod r0;
mod searches;
mod stability;
pub mod trials;
mod typical;

pub use continuation::{Axis, Bifurcation, BifurcationKind, BranchPoint, Criticality, Free, plane};
pub use pipeline::Pipeline;
pub use point::Point;
pub use r0::{Reproduction, Seasonal, Sight};
use rustc_hash::FxHashMap;
pub use searches::{Chain, Searches};
pub use stability::Hopf;

use crate::expr::{Graph, Id, Leaf, Node, Uses};
use crate::input::{Checked, Diagnostic};
use crate::model::{Event, Model};

/// Every method takes `parameters`, the node that stands for each of the model's parameters.
#[derive(Clone)]
pub struct Dynamics<'a> {
    model: &'a Model,
    /// The value of each parameter leaf, near which the structure of the equations is judged. Those of
    /// the model come first.
    pub baseline: Vec<f64>,
    /// If time is frozen: `t` and the states that only events change, with the nodes that stand for them.
    /// Events then play no part.
    pub frozen: Vec<(Leaf, Id)>,
    /// The model's equations, with time frozen if it is.
    slopes: Vec<Id>,
    pub graph: Graph,
    pub searches: Searches,
    pub warnings: Vec<String>,
    /// When a run starts, and so where the history ends.
    start_time: f64,
    /// For each search for a threshold, the parameter that its result stands for.
    thresholds: FxHashMap<usize, usize>,
    typical: Option<std::sync::Arc<typical::Typical>>,
    split: Option<std::sync::Arc<r0::Split>>,
    reproductions: FxHashMap<Vec<Id>, Reproduction>,
    seasonal: FxHashMap<Vec<Id>, Seasonal>,
    equilibria: FxHashMap<Vec<Id>, equilibrium::Equilibrium>,
}

impl<'a> Dynamics<'a> {
    pub fn new(model: &'a Model, start_time: f64) -> Self {
        Self {
            model,
            baseline: model.baseline(),
            frozen: Vec::new(),
            slopes: model.slopes(),
            graph: model.graph.clone(),
            searches: Searches::default(),
            warnings: Vec::new(),
            start_time,
            thresholds: FxHashMap::default(),
            typical: None,
            split: None,
            reproductions: FxHashMap::default(),
            seasonal: FxHashMap::default(),
            equilibria: FxHashMap::default(),
        }
    }

    /// A leaf like a parameter's, for a value that is given from outside.
    pub fn new_input(&mut self, baseline: f64) -> Id {
        self.baseline.push(baseline);
        self.graph.leaf(Leaf::Parameter(self.baseline.len() - 1))
    }

    /// Nothing may have been derived yet.
    pub fn freeze(&mut self, held: Vec<(Leaf, Id)>) {
        self.frozen = held;
        self.slopes = self.with_time_frozen(&self.model.slopes());
    }

    pub fn with_time_frozen(&mut self, roots: &[Id]) -> Vec<Id> {
        if self.frozen.is_empty() {
            return roots.to_vec();
        }
        self.graph.substitute(roots, |_, leaf| {
            let now =
                if let Leaf::Delayed { state, .. } = leaf { Leaf::State(state) } else { leaf };
            self.frozen.iter().find(|(held, _)| *held == now).map(|&(_, node)| node)
        })
    }

    /// The events that an answer leaves out without having been asked to.
    fn ignored_events(&self) -> &'a [Event] {
        if self.frozen.is_empty() { &self.model.events } else { &[] }
    }

    /// Warns that `what` leaves the events out, and of the term that follows them if they set parameters.
    fn warn_of_events(&mut self, what: &str, term: &str) {
        if !self.ignored_events().is_empty() {
            let remedy = format!("; `at({term}, time)` has the parameters as they have set them");
            let remedy = if self.model.set_parameters().is_empty() { "" } else { &remedy };
            self.warn(format!("{what} no account of the model's events{remedy}"));
        }
    }

    pub fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn state_leaves(&mut self) -> Vec<Id> {
        (0..self.model.states.len()).map(|index| self.graph.state(index)).collect()
    }

    /// `roots` with these parameters, and with `x(t - tau)` read as `x`.
    fn at_rest(&mut self, roots: &[Id], parameters: &[Id]) -> Vec<Id> {
        let roots = self.with_time_frozen(roots);
        let (roots, states) = (self.graph.with_parameters(&roots, parameters), self.state_leaves());
        self.graph.with_states(&roots, &states)
    }

    /// The equations at rest. `what` names the quantity that cannot be had if they depend on time.
    fn steady_slopes(&mut self, parameters: &[Id], what: &str) -> Checked<Vec<Id>> {
        let slopes = self.at_rest(&self.model.slopes(), parameters);
        match slopes.iter().position(|&slope| self.graph.uses(slope, Uses::TIME)) {
            Some(state) => Err(Diagnostic::new(format!(
                "{what} needs equations that do not depend on `t`, but that of `{}` does",
                self.model.states[state].name
            ))
            .help(match what {
                "R0" => "if they repeat, give their period in [r0], as in `period = 365`; or freeze time with `at(R0, time)`, as in `at(R0, 100)`; or follow `Rt` through a run",
                _ => "freeze time, as in `at(R0, 100)` or `at(equilibrium(I), 100)`; or replace the time-dependent factor by its mean, or fix its amplitude at 0 and leave it out of [vary]",
            })),
            None => Ok(slopes),
        }
    }

    /// `parameters`, with the one at `index` replaced by the result of a search for a threshold.
    fn at_threshold(&mut self, parameters: &[Id], index: usize, threshold: Id) -> Vec<Id> {
        if let Node::Leaf(Leaf::Solved { problem, .. }) = self.graph.node(threshold) {
            self.thresholds.insert(problem, index);
        }
        let mut there = parameters.to_vec();
        there[index] = threshold;
        there
    }

    /// The values of nodes at the baseline, or with every varied parameter moved off it.
    fn probe(&self, roots: &[Id], generic: bool) -> Vec<f64> {
        let baseline = self.baseline.clone();
        self.evaluate(roots, &if generic { generic::nearby(&baseline) } else { baseline })
    }

    /// The values of nodes for one set of parameters, with whatever searches they need.
    pub fn evaluate(&self, roots: &[Id], parameters: &[f64]) -> Vec<f64> {
        Point::of_parameters(parameters).evaluate(&self.graph, &self.searches, roots)
    }
}
