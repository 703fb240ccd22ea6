//! The chain rule through everything that gives a leaf its value.
//!
//! | leaf | its rate comes from |
//! |---|---|
//! | read off the trajectory | the variational equations |
//! | a numerical search | the equations that its result satisfies |
//! | exported by a frame | the same derivative within the frame, whose bindings move at their outer rates |
//! | a threshold, or a calibrated parameter | the margins that stay 0, in a frame at the result |

use super::frames::{Binding, Export, Frame, Nested, Owner};
use super::lowering::{Lowered, Lowering};
use crate::dynamics::{Chain, Dynamics, Searches};
use crate::expr::{Binary, Graph, Id, IdMap, Leaf, Node, Rates};
use crate::integrate::System;

struct Derivatives<'l, 'a> {
    searches: &'l mut Searches,
    /// Taken while it is being differentiated itself.
    system: Option<&'l mut System>,
    nested: &'l mut Nested<'a>,
}

impl Lowering<'_> {
    /// The derivatives of `values` along a direction.
    pub fn derive(&mut self, values: &[Id], direction: usize) -> Vec<Id> {
        let Dynamics { graph, searches, .. } = &mut self.dynamics;
        let mut rates =
            Derivatives { searches, system: self.system.as_mut(), nested: &mut self.nested };
        rates.chain().derive(graph, direction, values, &[])
    }

    /// Completes the equations of a system that has been taken out.
    pub fn close(&mut self, system: &mut System) {
        let Dynamics { graph, searches, .. } = &mut self.dynamics;
        system.close(graph, &mut Derivatives { searches, system: None, nested: &mut self.nested });
    }
}

impl Rates for Derivatives<'_, '_> {
    fn rate(&mut self, graph: &mut Graph, direction: usize, leaf: Id) -> Id {
        if let Some(seed) = self.searches.seed(direction, leaf) {
            return seed;
        }
        match graph.node(self.nested.calibrated.get(&leaf).copied().unwrap_or(leaf)) {
            Node::Leaf(Leaf::Solved { problem, index }) => {
                self.chain().solved_rate(graph, direction, (problem, index))
            }
            Node::Leaf(Leaf::Captured(index)) => {
                // A run that needs its own result is refused when the stages are put in order.
                let Some(system) = self.system.take() else { return Id::NAN };
                let rate = system.captured_rate(graph, self, direction, index);
                self.system = Some(system);
                rate
            }
            _ => Id::ZERO,
        }
    }
}

impl Chain for Derivatives<'_, '_> {
    fn searches(&mut self) -> &mut Searches {
        self.searches
    }

    fn external_rates(
        &mut self,
        graph: &mut Graph,
        direction: usize,
        problem: usize,
    ) -> Option<Vec<Id>> {
        let owner = *self.nested.owners.get(&problem)?;
        let arguments = match owner {
            Owner::Export { .. } => self.searches.get(problem).arguments.clone(),
            // The ends of a range do not move what lies within it.
            Owner::Root(root) => {
                self.nested.roots[root].trial.bindings.iter().map(|given| given.outer).collect()
            }
        };
        let rates = self.chain().derive(graph, direction, &arguments, &[]);
        Some(match owner {
            _ if rates.iter().all(|&rate| rate == Id::ZERO) => Vec::new(),
            Owner::Export { frame, export } => self.of_export(graph, (frame, export), &rates),
            Owner::Root(root) => self.of_root(graph, direction, root),
        })
    }
}

impl Derivatives<'_, '_> {
    fn chain(&mut self) -> &mut dyn Chain {
        self
    }

    /// `frame`, or a copy of it if the rates need its results, as those of a second derivative can.
    fn frame_after(&mut self, graph: &Graph, frame: usize, rates: &[Id]) -> usize {
        let is_own = |problem: &usize| matches!(self.nested.owners.get(problem), Some(&Owner::Export { frame: of, .. }) if of == frame);
        if !self.searches.needed(graph, rates).0.iter().any(is_own) {
            return frame;
        }
        let copy = Frame { exports: Vec::new(), ..self.nested.frames[frame].clone() };
        self.nested.frames.push(copy);
        self.nested.frames.len() - 1
    }

    /// `rates` are those of the bindings that the export reads.
    fn of_export(
        &mut self,
        graph: &mut Graph,
        (frame, export): (usize, usize),
        rates: &[Id],
    ) -> Vec<Id> {
        let Export { lowered, mut reads, .. } = self.nested.frames[frame].exports[export].clone();
        let (number, mut seeds) = (self.frame_after(graph, frame, rates), IdMap::default());
        let frame = &mut self.nested.frames[number];
        for (binding, &rate) in reads.clone().into_iter().zip(rates) {
            let seed = match graph.as_constant(rate) {
                Some(0.0) => continue,
                Some(rate) => frame.inner.dynamics.graph.constant(rate),
                None => {
                    let mut known = frame.given..frame.bindings.len();
                    let place = known.find(|&place| frame.bindings[place].outer == rate);
                    let place = place.unwrap_or_else(|| {
                        frame.bind(rate, 1.0);
                        frame.bindings.len() - 1
                    });
                    reads.extend((!reads.contains(&place)).then_some(place));
                    frame.bindings[place].leaf
                }
            };
            seeds.insert(frame.bindings[binding].leaf, seed);
        }
        let direction = frame.inner.dynamics.searches.direction(seeds);
        let values = frame.inner.derive(&lowered.values, direction);
        if values.iter().all(|&rate| rate == Id::ZERO) {
            return Vec::new();
        }
        self.nested.export((graph, self.searches), number, Lowered { values, ..lowered }, reads)
    }

    /// For each unknown of a root, a margin that is 0 at its results.
    fn levels(&mut self, graph: &mut Graph, number: usize, results: &[Id]) -> Vec<Id> {
        let root = &self.nested.roots[number];
        if let Some(known) = &root.levels {
            return known.clone();
        }
        let mut frame = root.trial.clone();
        for (unknown, &outer) in root.unknowns.iter().zip(results) {
            frame.bindings.push(Binding { leaf: frame.inner.parameters[unknown.parameter], outer });
        }
        frame.given = frame.bindings.len();
        frame.require(graph, results[0]);
        let (margins, reads) = (root.margins(&mut frame.inner), (0..frame.given).collect());
        self.nested.frames.push(frame);
        let at_root = self.nested.frames.len() - 1;
        let mut levels = self.nested.export((graph, self.searches), at_root, margins, reads);
        if let [_, crossing] = *results {
            let chosen = levels.iter().enumerate().fold(Id::ZERO, |others, (k, &margin)| {
                let k = graph.constant(k as f64);
                let crosses = graph.binary(Binary::Equal, crossing, k);
                graph.select(crosses, margin, others)
            });
            levels = vec![chosen];
        }
        self.nested.roots[number].levels.insert(levels).clone()
    }

    fn of_root(&mut self, graph: &mut Graph, direction: usize, root: usize) -> Vec<Id> {
        let results = self.searches.get(self.nested.roots[root].problem).results.clone();
        let levels = self.levels(graph, root, &results);
        self.chain().keeping_levels(graph, direction, &results, &levels)
    }
}
