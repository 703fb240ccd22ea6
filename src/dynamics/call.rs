//! An expression that rests on searches, as a function that is compiled once and called many times.
//!
//! Rt of a hundred age groups is ten thousand nodes and a search. A series would copy them for each
//! of its times, where a call takes one node for each state.

use std::sync::Arc;

use super::Pipeline;
use super::searches::{Chain, Find, Finder, Rule, Searches};
use crate::expr::{Graph, Id, Leaf, Node, Uses};
use crate::status::Status;

/// The leaves that stand for the rates of a call's arguments are numbered from here.
const RATES: usize = usize::MAX / 8;

struct Body(Pipeline);

impl Finder for Body {
    fn prepare(&self) -> Find<'_> {
        let mut worker = self.0.worker();
        Box::new(move |arguments, result| {
            result[0] = worker.run(arguments)[0];
            worker.failure().unwrap_or(Status::Ok)
        })
    }
}

impl Searches {
    /// `body` as a call, whose arguments are its own leaves until it is [called again](Self::call_again).
    pub(super) fn as_call(&mut self, graph: &mut Graph, body: Id) -> Id {
        let (problems, mut parts) = self.needed(graph, &[body]);
        let searched = problems.into_iter().flat_map(|problem| &self.get(problem).arguments);
        let roots: Vec<Id> = searched.copied().chain([body]).collect();
        // Only the integrator knows on which side of a switch in time a moment lies.
        parts.extend(
            graph.moving_nodes(&roots).into_iter().filter(|&id| {
                graph.node(id).is_step() && !graph.uses(id, Uses::STATE | Uses::SOLVED)
            }),
        );
        self.call(graph, (body, parts.clone()), parts)
    }

    fn call(&mut self, graph: &mut Graph, (body, parts): (Id, Vec<Id>), arguments: Vec<Id>) -> Id {
        let finder: Arc<dyn Finder> = match self.bodies.get(&body) {
            Some(&problem) => Arc::clone(&self.get(problem).finder),
            None => Arc::new(Body(Pipeline::new(graph, self, &parts, &[body]))),
        };
        self.bodies.insert(body, self.all.len());
        self.add_shared(graph, (finder, 1), (arguments, Id::ONE), |_, _| Rule::Call { body, parts })
            [0]
    }

    /// The calls in `value` whose arguments change over time, with those arguments.
    pub fn moving_calls(&self, graph: &Graph, value: Id) -> Vec<(Id, Vec<Id>)> {
        let call = |(id, leaf)| {
            let Leaf::Solved { problem, .. } = leaf else { return None };
            let search = self.get(problem);
            let moves = search.arguments.iter().any(|&own| graph.uses(own, Uses::MOVING));
            (moves && matches!(search.rule, Rule::Call { .. }))
                .then(|| (id, search.arguments.clone()))
        };
        let leaves = if self.bodies.is_empty() { Vec::new() } else { graph.leaves(&[value]) };
        leaves.into_iter().filter_map(call).collect()
    }

    /// The result of a call with other arguments.
    pub fn call_again(&mut self, graph: &mut Graph, call: Id, arguments: Vec<Id>) -> Id {
        let Node::Leaf(Leaf::Solved { problem, .. }) = graph.node(call) else { return call };
        let Rule::Call { body, parts } = self.get(problem).rule.clone() else { return call };
        self.call(graph, (body, parts), arguments)
    }
}

impl dyn Chain + '_ {
    /// The derivative of a call is a call of the body's derivative, which takes the rates as well.
    pub(super) fn call_rate(
        &mut self,
        graph: &mut Graph,
        direction: usize,
        (body, parts): (Id, Vec<Id>),
        arguments: Vec<Id>,
    ) -> Id {
        let rates = self.derive(graph, direction, &arguments, &[]);
        if rates.iter().all(|&rate| rate == Id::ZERO) {
            return Id::ZERO;
        }
        let count = parts.len();
        let seeds: Vec<Id> =
            (count..2 * count).map(|k| graph.leaf(Leaf::Local(RATES + k))).collect();
        let own = self.searches().direction(parts.iter().copied().zip(seeds.clone()).collect());
        let slope = self.derive(graph, own, &[body], &[])[0];
        if graph.as_constant(slope).is_some() {
            return slope;
        }
        self.searches().call(graph, (slope, [parts, seeds].concat()), [arguments, rates].concat())
    }
}
