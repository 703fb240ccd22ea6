//! Nodes at one set of parameters: their values, with whatever searches they need, and their gradients.
//!
//! Nothing is compiled, since each node is evaluated once.

use rustc_hash::FxHashMap;

use super::Searches;
use crate::expr::{Graph, Id, Leaf};

/// The values of leaves. One that has none is NaN.
#[derive(Default)]
pub struct Point(pub FxHashMap<Leaf, f64>);

impl Point {
    pub fn of_parameters(values: &[f64]) -> Self {
        Self(values.iter().enumerate().map(|(k, &value)| (Leaf::Parameter(k), value)).collect())
    }

    pub fn value(&self, leaf: Leaf) -> f64 {
        self.0.get(&leaf).copied().unwrap_or(f64::NAN)
    }

    /// The values of `roots`. The searches that they need are run, and their results kept.
    pub fn evaluate(&mut self, graph: &Graph, searches: &Searches, roots: &[Id]) -> Vec<f64> {
        for problem in searches.needed(graph, roots).0 {
            if self.0.contains_key(&Leaf::Solved { problem, index: 0 }) {
                continue;
            }
            let (search, at) = (searches.get(problem), |leaf| self.value(leaf));
            let (mut results, mut status) =
                (vec![f64::NAN; search.results.len()], Default::default());
            if graph.evaluate(&[search.gate], at)[0] == 1.0 {
                let arguments = graph.evaluate(&search.arguments, at);
                status =
                    super::searches::run(&mut search.finder.prepare(), &arguments, &mut results);
            }
            let found = [status.number()].into_iter().chain(results).enumerate();
            self.0.extend(found.map(|(index, value)| (Leaf::Solved { problem, index }, value)));
        }
        graph.evaluate(roots, |leaf| self.value(leaf))
    }
}
