//! Equilibria, R0, characteristic roots and thresholds, from the equations alone.
//!
//! [`Dynamics`] writes each quantity as a node of the graph: a formula where there is one, and
//! otherwise the result of a numerical *search* whose arguments are nodes. A search comes with the
//! equations that its result satisfies, so derivatives follow by implicit differentiation. A
//! [`Pipeline`] then runs the searches that some nodes need, one sample at a time.

mod conservation;
mod continuation;
mod critical;
mod equilibrium;
mod generic;
mod integral;
mod numeric;
mod pipeline;
mod r0;
mod searches;
mod stability;
mod typical;

pub use continuation::{Bifurcation, BifurcationKind, BranchPoint, Continuation};
pub use pipeline::Pipeline;
pub use r0::Reproduction;
use rustc_hash::FxHashMap;
pub use searches::Searches;
pub use stability::Hopf;

use crate::expr::{Graph, Id, Leaf, Node, Uses};
use crate::input::{Checked, Diagnostic};
use crate::model::Model;

/// Every method takes `parameters`, the node that stands for each of the model's parameters.
pub struct Dynamics<'a> {
    model: &'a Model,
    pub graph: Graph,
    pub searches: Searches,
    pub warnings: Vec<String>,
    /// When a run starts, and so where the history ends.
    start_time: f64,
    /// For each search for a threshold, the parameter that its result stands for.
    thresholds: FxHashMap<usize, usize>,
    typical: Option<std::rc::Rc<typical::Typical>>,
    split: Option<std::rc::Rc<r0::Split>>,
    reproductions: FxHashMap<Vec<Id>, Reproduction>,
    equilibria: FxHashMap<Vec<Id>, equilibrium::Equilibrium>,
}

impl<'a> Dynamics<'a> {
    pub fn new(model: &'a Model, start_time: f64) -> Self {
        Self {
            model,
            graph: model.graph.clone(),
            searches: Searches::default(),
            warnings: Vec::new(),
            start_time,
            thresholds: FxHashMap::default(),
            typical: None,
            split: None,
            reproductions: FxHashMap::default(),
            equilibria: FxHashMap::default(),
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
        let (roots, states) = (self.graph.with_parameters(roots, parameters), self.state_leaves());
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
            .help("replace the time-dependent factor by its mean, or fix its amplitude at 0 and leave it out of [vary]")),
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
        let baseline = self.model.baseline();
        self.evaluate(roots, &if generic { generic::nearby(&baseline) } else { baseline })
    }

    /// The values of nodes for one set of parameters, with whatever searches they need.
    pub fn evaluate(&self, roots: &[Id], parameters: &[f64]) -> Vec<f64> {
        let inputs: Vec<Id> = self.model.parameters.iter().map(|parameter| parameter.id).collect();
        Pipeline::new(&self.graph, &self.searches, &inputs, roots).worker().run(parameters).to_vec()
    }
}
