//! Equations that read `t`, as the rules for steady equations can judge them.
//!
//! Those rules look at terms and at signs, and at any one time a season may be off. So each *factor*
//! that depends on time alone, such as a cosine, a condition or a data series, stands as a parameter of
//! its own, whose baseline is its mean.

use super::rounding::is_arithmetic;
use crate::dynamics::{Dynamics, generic};
use crate::expr::{Binary, Graph, Id, Leaf, Lookup, Node, Unary, Uses};
use crate::input::Checked;
use crate::model::{Expression, Model};

const TIMES: usize = 64;
/// Without a period, means are taken over this time.
const USUAL_PERIOD: f64 = 365.0;
/// A factor whose mean is 0 is there all the same, and gets this share of its size.
const LEAST_MEAN: f64 = 1e-3;

pub struct Forcing {
    /// Each factor, and the leaf that stands for it.
    factors: Vec<(Id, Id)>,
    /// The baseline of all parameter leaves, with those.
    pub baseline: Vec<f64>,
}

pub fn reads_time_alone(graph: &Graph, id: Id) -> bool {
    graph.uses(id, Uses::TIME) && !graph.uses(id, Uses::STATE | Uses::DELAYED)
}

/// A data series and a `mod` are sums whose terms mean nothing apart.
fn is_factor(graph: &Graph, id: Id) -> bool {
    let is_floor = |id| matches!(graph.node(id), Node::Unary(Unary::Floor, _));
    reads_time_alone(graph, id)
        && match graph.node(id) {
            Node::Binary(Binary::Add, a, _) => {
                matches!(graph.node(a), Node::Unary(Unary::Lookup(_, Lookup::Coefficient(_)), _))
            }
            Node::Binary(Binary::Sub, _, b) => {
                is_floor(b) || graph.node(b).operands().any(is_floor)
            }
            node => matches!(node, Node::Select(..)) || !is_arithmetic(graph, id),
        }
}

impl Forcing {
    pub fn as_parameters(&self, graph: &mut Graph, roots: &[Id]) -> Vec<Id> {
        graph.replace(roots, self.factors.iter().copied().collect())
    }

    pub fn restored(&self, graph: &mut Graph, roots: &[Id]) -> Vec<Id> {
        graph.replace(roots, self.factors.iter().map(|&(factor, leaf)| (leaf, factor)).collect())
    }

    /// `roots` with each factor at its mean. A choice by the time takes some of each branch.
    pub fn at_means(&self, graph: &mut Graph, roots: &[Id]) -> Vec<Id> {
        let roots = self.as_parameters(graph, roots);
        let blended = graph.rewrite(&roots, &mut |graph, node| {
            let Node::Select(condition, yes, no) = node else { return None };
            let is_by_time = self.factors.iter().any(|&(_, leaf)| leaf == condition);
            is_by_time.then(|| graph.weighted(Id::ZERO, [(0.4, yes), (0.6, no)]))
        });
        let first = self.baseline.len() - self.factors.len();
        graph.substitute(&blended, |graph, leaf| match leaf {
            Leaf::Parameter(index) if index >= first => Some(graph.constant(self.baseline[index])),
            _ => None,
        })
    }
}

impl Dynamics<'_> {
    pub(super) fn forcing_in(&mut self, roots: &[Id]) -> Forcing {
        let (graph, mut baseline) = (&self.graph, self.baseline.clone());
        let mut factors =
            graph.walk(roots, |id| graph.uses(id, Uses::TIME) && !is_factor(graph, id));
        factors.retain(|&id| is_factor(graph, id));
        let period = self.model.infection.as_ref().and_then(|r0| r0.period.as_ref());
        let period = period.map_or(USUAL_PERIOD, |period| self.probe(&[period.id], false)[0]);
        let at = |k: usize| {
            graph.evaluate(&factors, |leaf| match leaf {
                Leaf::Time => {
                    self.start_time + period * (k as f64 + generic::leaf(leaf, 0, 0)) / TIMES as f64
                }
                Leaf::Parameter(index) => self.baseline[index],
                _ => generic::leaf(leaf, 0, 0),
            })
        };
        let rows: Vec<Vec<f64>> = (0..TIMES).map(at).collect();
        let mut leaves = Vec::new();
        for k in 0..factors.len() {
            let values = rows.iter().map(|row| row[k] / TIMES as f64).filter(|x| x.is_finite());
            let (mean, size): (f64, f64) = (values.clone().sum(), values.map(f64::abs).sum());
            let least = LEAST_MEAN * if size.is_normal() { size } else { 1.0 };
            leaves.push(self.graph.leaf(Leaf::Parameter(baseline.len())));
            baseline.push(if mean.abs() > least { mean } else { least });
        }
        Forcing { factors: factors.into_iter().zip(leaves).collect(), baseline }
    }

    /// Asks something of the same model with its forcing at its means, and without events. The nodes
    /// that it adds are lost.
    pub(super) fn on_average<T>(&mut self, ask: impl FnOnce(&mut Dynamics<'_>) -> T) -> T {
        let mut model = Model { events: Vec::new(), ..self.model.clone() };
        let given = model.infection.iter_mut().flat_map(|r0| &mut r0.new_infections).flatten();
        let slopes = model.states.iter_mut().map(|state| &mut state.slope);
        let flows: Vec<&mut Expression> = slopes.chain(given.map(|(_, flow)| flow)).collect();
        let roots = self.with_time_frozen(&Vec::from_iter(flows.iter().map(|flow| flow.id)));
        let means = self.forcing_in(&roots).at_means(&mut self.graph, &roots);
        flows.into_iter().zip(means).for_each(|(flow, mean)| flow.id = mean);
        model.graph = self.graph.clone();
        let mut steady = Dynamics::new(&model, self.start_time);
        steady.baseline.clone_from(&self.baseline);
        ask(&mut steady)
    }

    /// The listed states and those that should have been listed, whether or not the equations read `t`.
    pub(super) fn all_infected(&mut self, parameters: &[Id]) -> Checked<Vec<usize>> {
        let (listed, probed) = (&self.infection()?.infected, self.probed(parameters));
        let unlisted = self.on_average(|steady| steady.unlisted_states(&probed))?;
        Ok([&listed[..], &unlisted].concat())
    }
}
