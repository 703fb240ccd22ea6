//! The two meanings of a parameter that an event sets.
//!
//! Outside a trajectory it is its starting value, and an ordinary parameter. Inside one it is a state
//! whose slope is 0, numbered after the model's own, so that it has a past and a sensitivity as any
//! state has. [`Model::during_run`] and [`Model::outside_run`] give a node the one meaning or the other.

use super::Model;
use crate::expr::{Graph, Id, Leaf};

impl Model {
    /// The parameters that events set. In a run, the k-th of them is state `states.len() + k`.
    pub fn set_parameters(&self) -> Vec<usize> {
        self.symbols.set_by_events.iter().map(|&(parameter, _)| parameter).collect()
    }

    /// The name of a state of the run.
    pub fn name_in_run(&self, state: usize) -> &str {
        match state.checked_sub(self.states.len()) {
            Some(k) => &self.parameters[self.symbols.set_by_events[k].0].name,
            None => &self.states[state].name,
        }
    }

    /// The node for each parameter inside a trajectory that starts with these `parameters`.
    pub fn parameters_in_run(&self, graph: &mut Graph, parameters: &[Id]) -> Vec<Id> {
        let mut current = parameters.to_vec();
        for &(parameter, state) in &self.symbols.set_by_events {
            current[parameter] = graph.state(state);
        }
        current
    }

    /// Nodes of the model as they are inside a trajectory that starts with these `parameters`.
    pub fn during_run(&self, graph: &mut Graph, roots: &[Id], parameters: &[Id]) -> Vec<Id> {
        let current = self.parameters_in_run(graph, parameters);
        graph.with_parameters(roots, &current)
    }

    /// Nodes of the model with every parameter held at `parameters`, now and in the past.
    pub fn outside_run(&self, graph: &mut Graph, roots: &[Id], parameters: &[Id]) -> Vec<Id> {
        let roots = graph.with_parameters(roots, parameters);
        self.with_set_parameters(graph, &roots, parameters)
    }

    /// Nodes of a trajectory, with the parameters that events set held at their places in `values`.
    pub fn with_set_parameters(&self, graph: &mut Graph, roots: &[Id], values: &[Id]) -> Vec<Id> {
        if self.symbols.set_by_events.is_empty() {
            return roots.to_vec();
        }
        graph.substitute(roots, |_, leaf| {
            let (Leaf::State(state) | Leaf::Delayed { state, .. }) = leaf else { return None };
            self.symbols.parameter_as(state).map(|parameter| values[parameter])
        })
    }

    /// Takes the past of parameters out of what is analysed without a trajectory. Only a definition that
    /// is read in the past has any.
    pub(super) fn separate_run(&mut self) {
        self.slopes_in_run = self.slopes();
        let own = self.parameter_leaves();
        let mut graph = std::mem::take(&mut self.graph);
        let slopes = self.with_set_parameters(&mut graph, &self.slopes_in_run, &own);
        self.states.iter_mut().zip(slopes).for_each(|(state, id)| state.slope.id = id);
        let mut infection = self.infection.take();
        for (_, entry) in infection.iter_mut().flat_map(|r0| &mut r0.new_infections).flatten() {
            entry.id = self.with_set_parameters(&mut graph, &[entry.id], &own)[0];
        }
        (self.graph, self.infection) = (graph, infection);
    }
}
