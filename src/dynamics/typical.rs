//! Points in general position at the model's own scale.
//!
//! Whether terms cancel can be told only where none of them drowns the others in rounding. With
//! counts of 1e20 or rates of 1e-20 that is not near 1, but near the baseline and the initial state.

use std::sync::Arc;

use super::{Dynamics, generic};
use crate::expr::{Binary, Graph, Id, Layout, Leaf, Node, Tape, Uses};

/// A state's size is sought within this many decades of 1.
const DECADES: f64 = 64.0;

pub struct Typical {
    /// Two sets of parameters, each a little off the baseline.
    parameters: [Vec<f64>; 2],
    /// A positive size for each state.
    pub sizes: Vec<f64>,
}

/// The `point`-th value of a state of this size, within so many decades of it.
pub fn scattered(size: f64, decades: f64, point: usize, state: usize) -> f64 {
    size * libm::exp10(decades * (2.0 * generic::unit(2 * point + 1, state) - 1.0))
}

/// The size of the terms of each root, beside which its rounding errors are small. Unlike
/// `Graph::sizes` it looks into numerators, as in `(N - S)/N`.
pub fn term_sizes(graph: &mut Graph, roots: &[Id]) -> Vec<Id> {
    let products = graph.rewrite(roots, &mut |graph, node| match node {
        Node::Binary(Binary::Div, a, b) if graph.uses(a, Uses::MOVING) => {
            let inverse = graph.div(Id::ONE, b);
            Some(graph.mul(a, inverse))
        }
        _ => None,
    });
    graph.sizes(&products)
}

/// The size of `state` at which it doubles or halves any positive one of these term sizes.
fn influence(
    mut sizes_at: impl FnMut(&[f64]) -> Vec<f64>,
    states: &[f64],
    state: usize,
) -> Option<f64> {
    let (without, mut states) = (sizes_at(states), states.to_vec());
    let mut matters = |decade: f64| {
        states[state] = libm::exp10(decade);
        let changed =
            |(new, old): (f64, &f64)| old.is_normal() && !(0.5..2.0).contains(&(new / old));
        sizes_at(&states).into_iter().zip(&without).any(changed)
    };
    (without.iter().any(|size| size.is_normal()) && matters(DECADES)).then_some(())?;
    let (mut decade, mut stride) = (DECADES, DECADES);
    while stride > 0.3 {
        decade -= if matters(decade - stride) { stride } else { 0.0 };
        stride *= 0.5;
    }
    Some(libm::exp10(decade))
}

impl Dynamics<'_> {
    pub(super) fn typical(&mut self) -> Arc<Typical> {
        if let Some(known) = &self.typical {
            return Arc::clone(known);
        }
        let parameters = [0, 1].map(|draw| generic::draw_nearby(&self.baseline, draw));
        let mut typical = Typical { parameters, sizes: Vec::new() };
        typical.sizes = self.state_sizes(&typical);
        Arc::clone(self.typical.insert(Arc::new(typical)))
    }

    /// `roots` with the parameters of this draw. `state` gives each state, now or at a lag.
    pub(super) fn at_typical(
        &self,
        (typical, draw): (&Typical, usize),
        roots: &[Id],
        state: impl Fn(usize, Option<Id>) -> f64,
    ) -> Vec<f64> {
        self.graph.evaluate(roots, |leaf| match leaf {
            Leaf::State(index) => state(index, None),
            Leaf::Delayed { state: index, lag, .. } => state(index, Some(lag)),
            Leaf::Parameter(index) => typical.parameters[draw][index],
            Leaf::Solved { problem, .. } if self.thresholds.contains_key(&problem) => {
                typical.parameters[draw][self.thresholds[&problem]]
            }
            _ => generic::leaf(leaf, draw, 0),
        })
    }

    /// The same as a function of the states, which is worth compiling if it is called for each of them.
    fn compiled_at_typical<'s>(
        &'s self,
        at: (&'s Typical, usize),
        roots: &[Id],
    ) -> impl FnMut(&[f64]) -> Vec<f64> + use<'s> {
        let leaves: Vec<Id> = self.graph.leaves(roots).into_iter().map(|(id, _)| id).collect();
        let mut layout = Layout::of(&leaves);
        let results = leaves.len()..layout.reserve(roots.len()) + roots.len();
        let tape = Tape::compile_to(&self.graph, &layout, roots, results.start);
        move |states| {
            let mut memory = self.at_typical(at, &leaves, |k, _| states[k]);
            memory.resize(tape.slots(), 0.0);
            tape.run_scalar(&mut memory);
            memory[results.clone()].to_vec()
        }
    }

    /// The initial values. A state that starts at 0 gets the size at which its losses match its
    /// gains or, if nothing feeds it, at which it matters to the others.
    fn state_sizes(&mut self, typical: &Typical) -> Vec<f64> {
        let slopes = self.slopes.clone();
        let (terms, read) = (term_sizes(&mut self.graph, &slopes), self.graph.states_read(&slopes));
        let at =
            |roots: &[Id], states: &[f64]| self.at_typical((typical, 0), roots, |k, _| states[k]);
        let mut sizes = at(&self.model.initial_state(), &[]);
        sizes.iter_mut().for_each(|size| *size = if size.is_normal() { size.abs() } else { 0.0 });
        let fallback =
            sizes.iter().copied().reduce(f64::max).filter(|&top| top > 0.0).unwrap_or(1.0);
        let mut open: Vec<usize> =
            (0..sizes.len()).filter(|k| sizes[*k] == 0.0 && read.contains(k)).collect();
        // Whether a state is fed can change only when one that its equation reads gets a size.
        let reads: Vec<Vec<usize>> =
            terms.iter().map(|&id| self.graph.states_read(&[id])).collect();
        let (mut all_terms, mut tried) = (None, vec![usize::MAX; sizes.len()]);
        while let Some(&first) = open.first() {
            let count = open.len();
            open.retain(|&k| {
                let known = reads[k].iter().filter(|&&read| sizes[read] > 0.0).count();
                if std::mem::replace(&mut tried[k], known) == known {
                    return true;
                }
                sizes[k] = influence(|states| at(&terms[k..=k], states), &sizes, k).unwrap_or(0.0);
                sizes[k] == 0.0
            });
            if open.len() == count {
                let all =
                    all_terms.get_or_insert_with(|| self.compiled_at_typical((typical, 0), &terms));
                sizes[first] = influence(all, &sizes, first).unwrap_or(fallback);
                open.remove(0);
            }
        }
        sizes.into_iter().map(|size| if size > 0.0 { size } else { fallback }).collect()
    }
}
