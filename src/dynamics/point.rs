//! Nodes at one set of parameters: their values, with whatever searches they need, and their gradients.
//!
//! Nothing is compiled, since each node is evaluated once.

use rustc_hash::FxHashMap;

use super::Searches;
use super::searches::Rule;
use crate::expr::{Graph, Id, IdMap, Leaf, Node};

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

    /// The gradient of Σ weight·root in the leaves, without those in which it is 0.
    pub fn gradient(&self, graph: &mut Graph, weighted: &[(Id, f64)]) -> IdMap<f64> {
        let (roots, at) = (Vec::from_iter(weighted.iter().map(|w| w.0)), |leaf| self.value(leaf));
        let nodes = graph.walk(&roots, |_| true);
        let values = graph.evaluate(&nodes, at);
        let is_leaf = |&id: &Id| matches!(graph.node(id), Node::Leaf(_));
        let leaves: Vec<Id> = nodes.iter().copied().filter(is_leaf).collect();
        let weighted: Vec<(Id, Id)> =
            weighted.iter().map(|&(root, weight)| (root, graph.constant(weight))).collect();
        let value = |id: Id| Some(values[nodes.binary_search(&id).ok()?]);
        let gradient = graph.gradient(&weighted, &leaves, value);
        let found = leaves.into_iter().zip(graph.evaluate(&gradient, at));
        found.filter(|&(_, slope)| slope != 0.0).collect()
    }

    /// Hands the weights of the searches' results on to the leaves that the searches rest on. Where
    /// g(r, p) = 0 fixes results r with the weights w, p gets −vᵀ·∂g/∂p with (∂g/∂r)ᵀ·v = w. For an eigenvalue,
    /// v is its left eigenvector. `None` if a search has another kind of rule, or v is not decided.
    pub fn pull_back(
        &mut self,
        graph: &mut Graph,
        searches: &mut Searches,
        weights: &mut IdMap<f64>,
    ) -> Option<()> {
        for problem in (0..searches.all.len()).rev() {
            let results = searches.get(problem).results.clone();
            let own: Vec<f64> =
                results.iter().map(|id| weights.remove(id).unwrap_or(0.0)).collect();
            if own.iter().all(|&weight| weight == 0.0) {
                continue;
            }
            let Rule::Implicit(residual) = searches.get(problem).rule.clone() else { return None };
            let mut matrix = graph.jacobian(&residual, &results[..residual.len()]);
            matrix.iter_mut().for_each(|entry| std::mem::swap(&mut entry.row, &mut entry.column));
            let right: Vec<Id> =
                own[..residual.len()].iter().map(|&w| graph.constant(-w)).collect();
            let shares = searches.solve(graph, &matrix, &right, Id::ONE);
            let shares = self.evaluate(graph, searches, &[shares, residual.clone()].concat());
            let weighted: Vec<(Id, f64)> = residual.into_iter().zip(shares).collect();
            weighted.iter().all(|(_, share)| share.is_finite()).then_some(())?;
            for (leaf, weight) in self.gradient(graph, &weighted) {
                if !results.contains(&leaf) {
                    *weights.entry(leaf).or_default() += weight;
                }
            }
        }
        Some(())
    }
}
