//! Conserved totals: weighted sums of states whose derivative is identically 0.
//!
//! Each total removes one equation, since the others imply it, and takes its place: of the many
//! equilibria, the one that counts has the total that the run starts with. `stoichiometry` reads the
//! weights off the terms, `dependence` finds any others from the slopes' values, and `transit` adds
//! what delays hold.

mod dependence;
mod stoichiometry;
mod transit;

pub use dependence::{cancels, dependences};

use dependence::{TRIALS, near, on_trial, tidied};
use stoichiometry::{Echelon, Term};

use super::Dynamics;
use super::typical::{Typical, term_sizes};
use crate::expr::{Entry, Graph, Id, Leaf};

#[derive(Clone, Debug)]
pub struct Law {
    /// The last of its states, in the order given. It has the weight 1.
    pub own: usize,
    /// The slope of that state.
    pub slope: Id,
    pub weights: Vec<(usize, Id)>,
}

impl Law {
    pub fn total(&self, graph: &mut Graph, states: &[Id]) -> Id {
        graph.dot(Id::ZERO, self.weights.iter().map(|&(state, weight)| (weight, states[state])))
    }
}

/// The weights of a total near the baseline, and a way to find them for any parameters.
struct Candidate {
    weights: Vec<f64>,
    /// Sizes of the states at which the slopes tell the weights, unless the flows do.
    sizes: Option<Vec<f64>>,
}

/// A state's value at one of a few points. Those beyond `sizes` stand for the sides of switches.
fn at_point(sizes: &[f64], point: usize, state: usize) -> f64 {
    near(sizes.get(state).copied().unwrap_or(1.0), 3 * point, state)
}

impl Dynamics<'_> {
    fn flows(&mut self, typical: &Typical, slopes: &[Id]) -> Option<Vec<Vec<Term>>> {
        let terms = stoichiometry::terms(&mut self.graph, slopes, typical.sizes.len());
        let ids = terms.concat();
        let values = [0, 1, 2].map(|point| {
            self.at_typical((typical, 0), &ids, |state, _| at_point(&typical.sizes, point, state))
        });
        let owners =
            terms.iter().enumerate().flat_map(|(slope, own)| own.iter().map(move |_| slope));
        let term = |(k, slope): (usize, usize)| Term {
            slope,
            id: ids[k],
            values: [0, 1, 2].map(|point| values[point][k]),
        };
        stoichiometry::flows(owners.enumerate().map(term).collect())
    }

    /// The slopes and their sizes at the trial points, for one set of parameters.
    fn trials(&self, (typical, draw): (&Typical, usize), roots: &[Id]) -> Vec<Vec<f64>> {
        let row = |point| {
            self.at_typical((typical, draw), roots, |k, _| on_trial(typical.sizes[k], point, k))
        };
        (0..TRIALS).map(row).collect()
    }

    /// The `known` totals, and any others that the values of the slopes show.
    fn candidates(
        &self,
        at: (&Typical, usize),
        roots: &[Id],
        known: &[Vec<f64>],
    ) -> Vec<Candidate> {
        let count = roots.len() / 2;
        let open: Vec<usize> =
            (0..count).filter(|&k| known.iter().all(|weights| weights.len() != k + 1)).collect();
        let own: Vec<Id> =
            roots.chunks(count.max(1)).flat_map(|half| open.iter().map(|&k| half[k])).collect();
        let found = dependences(open.len(), &at.0.sizes, |point| {
            self.at_typical(at, &own, |k, _| point[k])
        });
        let spread = |dependence::Dependence { weights: own, sizes }| {
            let mut weights = vec![0.0; open[own.len() - 1] + 1];
            open.iter().zip(own).for_each(|(&k, weight)| weights[k] = weight);
            Candidate { weights, sizes: Some(sizes) }
        };
        let known = known.iter().map(|weights| Candidate { weights: weights.clone(), sizes: None });
        let mut all: Vec<Candidate> = known.chain(found.into_iter().map(spread)).collect();
        all.sort_by_key(|candidate| candidate.weights.len());
        all
    }

    /// The conserved totals among `states`, whose slopes read no other state.
    pub(super) fn conserved(&mut self, states: &[usize], all_slopes: &[Id]) -> Vec<Law> {
        let slopes: Vec<Id> = states.iter().map(|&state| all_slopes[state]).collect();
        if slopes.iter().all(|&slope| slope == Id::ZERO) {
            let alone = |&own: &usize| Law { own, slope: Id::ZERO, weights: vec![(own, Id::ONE)] };
            return states.iter().map(alone).collect();
        }
        let (typical, sizes) = (self.typical(), term_sizes(&mut self.graph, &slopes));
        let (roots, flows) = ([&slopes[..], &sizes].concat(), self.flows(&typical, &slopes));
        let trials = [0, 1].map(|draw| self.trials((&typical, draw), &roots));
        let holds =
            |weights: &[f64], draw: usize| trials[draw].iter().all(|row| cancels(weights, row));
        let all: Vec<usize> = (0..slopes.len()).collect();
        let echelon = flows.as_ref().map(|flows| Echelon::new(flows, &all));
        let checked = |weights: Vec<f64>| {
            [tidied(&weights), weights].into_iter().find(|weights| holds(weights, 0))
        };
        let known: Vec<Vec<f64>> =
            echelon.iter().flat_map(Echelon::null_vectors).filter_map(checked).collect();
        let mut laws = Vec::new();
        for Candidate { weights, sizes } in self.candidates((&typical, 0), &roots, &known) {
            let support: Vec<usize> = (0..weights.len()).filter(|&k| weights[k] != 0.0).collect();
            let values = if holds(&weights, 1) {
                support.iter().map(|&k| self.graph.constant(weights[k])).collect()
            } else {
                let rows = match sizes {
                    Some(sizes) => self.rows_of_slopes(&slopes, &support, &sizes),
                    None => self.rows_of_flows(
                        flows.as_deref().unwrap_or_default(),
                        &support,
                        &typical.sizes,
                    ),
                };
                if rows.len() + 1 != support.len() {
                    continue;
                }
                self.solved_weights(rows)
            };
            let own = weights.len() - 1;
            let weights = support.iter().map(|&k| states[k]).zip(values).collect();
            laws.push(Law { own: states[own], slope: slopes[own], weights });
        }
        laws
    }

    fn with_point(&mut self, roots: &[Id], sizes: &[f64], point: usize) -> Vec<Id> {
        self.graph.substitute(roots, |graph, leaf| match leaf {
            Leaf::State(state) => Some(graph.constant(at_point(sizes, point, state))),
            _ => None,
        })
    }

    /// The slopes in `support` at one point fewer than there are of them.
    fn rows_of_slopes(&mut self, slopes: &[Id], support: &[usize], sizes: &[f64]) -> Vec<Vec<Id>> {
        let own: Vec<Id> = support.iter().map(|&k| slopes[k]).collect();
        (1..own.len()).map(|point| self.with_point(&own, sizes, point)).collect()
    }

    /// The parts of those slopes in as many independent flows.
    fn rows_of_flows(
        &mut self,
        flows: &[Vec<Term>],
        support: &[usize],
        sizes: &[f64],
    ) -> Vec<Vec<Id>> {
        let row = |index: usize| {
            let part = |&k: &usize| {
                self.graph
                    .sum(flows[index].iter().filter(|term| term.slope == k).map(|term| term.id))
            };
            let parts: Vec<Id> = support.iter().map(part).collect();
            self.with_point(&parts, sizes, 0)
        };
        Echelon::new(flows, &support[..support.len() - 1])
            .independent
            .into_iter()
            .map(row)
            .collect()
    }

    /// Weights that depend on parameters: each sample solves for those that cancel these rows.
    fn solved_weights(&mut self, rows: Vec<Vec<Id>>) -> Vec<Id> {
        let (mut matrix, mut right) = (Vec::new(), Vec::new());
        for (row, mut values) in rows.into_iter().enumerate() {
            right.extend(values.pop().map(|own| self.graph.neg(own)));
            let entry = |(column, value)| Entry { row, column, value };
            matrix.extend(
                values.into_iter().enumerate().map(entry).filter(|entry| entry.value != Id::ZERO),
            );
        }
        let mut weights = self.searches.solve(&mut self.graph, &matrix, &right, Id::ONE);
        weights.push(Id::ONE);
        weights
    }
}
