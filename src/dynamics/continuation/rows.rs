//! Functions of the core states and some parameters, compiled together with their Jacobian.

use crate::dynamics::pipeline::Worker;
use crate::dynamics::typical::term_sizes;
use crate::dynamics::{Chain, Dynamics, Pipeline, Searches};
use crate::expr::{Entry, Graph, Id, IdMap, Leaf, Node, Rates};

/// Some equations at one point.
#[derive(Clone, Copy)]
pub struct Linear<'a> {
    pub residual: &'a [f64],
    pub term_sizes: &'a [f64],
    pub places: &'a [(usize, usize)],
    pub values: &'a [f64],
}

impl<'a> Linear<'a> {
    /// Of the Jacobian, whose last columns belong to the parameters.
    pub fn entries(self) -> impl Iterator<Item = ((usize, usize), f64)> + 'a {
        self.places.iter().copied().zip(self.values.iter().copied())
    }
}

/// What defines a curve: one equation fewer than it has coordinates. A row beyond those is not solved
/// for, but every point must satisfy it.
pub trait Equations {
    fn linearize(&mut self, values: &[f64]) -> Linear<'_>;
}

pub struct Rows {
    /// The functions, the size of their terms, and the entries of their Jacobian at `places`.
    pipeline: Pipeline,
    count: usize,
    places: Vec<(usize, usize)>,
}

pub struct Reader<'a> {
    rows: &'a Rows,
    worker: Worker<'a>,
}

impl Rows {
    /// The inputs from number `first` on stay at `held`.
    pub fn reader(&self, first: usize, held: &[f64]) -> Reader<'_> {
        Reader { rows: self, worker: self.pipeline.worker().holding(first, held) }
    }
}

impl Equations for Reader<'_> {
    fn linearize(&mut self, values: &[f64]) -> Linear<'_> {
        let (residual, rest) = self.worker.run(values).split_at(self.rows.count);
        let (term_sizes, values) = rest.split_at(self.rows.count);
        Linear { residual, term_sizes, places: &self.rows.places, values }
    }
}

/// The chain rule through the searches of this layer, such as the integral of a history.
struct Through<'a>(&'a mut Searches);

impl Rates for Through<'_> {
    fn rate(&mut self, graph: &mut Graph, direction: usize, leaf: Id) -> Id {
        match (self.0.seed(direction, leaf), graph.node(leaf)) {
            (Some(seed), _) => seed,
            (None, Node::Leaf(Leaf::Solved { problem, index })) => {
                (self as &mut dyn Chain).solved_rate(graph, direction, (problem, index))
            }
            (None, _) => Id::ZERO,
        }
    }
}

impl Chain for Through<'_> {
    fn searches(&mut self) -> &mut Searches {
        self.0
    }

    fn external_rates(&mut self, _: &mut Graph, _: usize, _: usize) -> Option<Vec<Id>> {
        None
    }
}

impl Dynamics<'_> {
    /// `roots` as functions of the `states`, the `moving` parameters and the `held` ones, which have no
    /// columns. Also gives the nodes of the Jacobian's entries.
    pub(super) fn rows(&mut self, roots: &[Id], inputs: [&[Id]; 3]) -> (Rows, Vec<Id>) {
        let [states, moving, _] = inputs;
        let mut jacobian = self.graph.jacobian(roots, states);
        for (&parameter, column) in moving.iter().zip(states.len()..) {
            let direction = self.searches.direction(IdMap::from_iter([(parameter, Id::ONE)]));
            let chain: &mut dyn Chain = &mut Through(&mut self.searches);
            let slopes =
                chain.derive(&mut self.graph, direction, roots, &[]).into_iter().enumerate();
            let nonzero = slopes.filter(|&(_, value)| value != Id::ZERO);
            jacobian.extend(nonzero.map(|(row, value)| Entry { row, column, value }));
        }
        let entries: Vec<Id> = jacobian.iter().map(|entry| entry.value).collect();
        let outputs = [roots, &term_sizes(&mut self.graph, roots), &entries].concat();
        let rows = Rows {
            pipeline: Pipeline::new(&self.graph, &self.searches, &inputs.concat(), &outputs),
            count: roots.len(),
            places: jacobian.iter().map(|entry| (entry.row, entry.column)).collect(),
        };
        (rows, entries)
    }
}
