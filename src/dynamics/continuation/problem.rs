//! The equations of a diagram, compiled.

use std::sync::Arc;

use super::curve::Curve;
use super::rows::Rows;
use super::signs::Signs;
use super::space::{Axis, Scale, Space};
use crate::dynamics::equilibrium::{Equilibrium, Rest};
use crate::dynamics::pipeline::Worker;
use crate::dynamics::stability::{Linearization, OnAxis};
use crate::dynamics::typical::term_sizes;
use crate::dynamics::{Dynamics, Pipeline};
use crate::expr::{Id, Leaf, Uses};
use crate::input::{Checked, Diagnostic};

/// A parameter that a diagram moves.
#[derive(Clone, Copy, Debug)]
pub struct Free {
    pub index: usize,
    pub axis: Axis,
}

/// A diagram along one parameter, compiled but not yet traced.
#[derive(Clone)]
pub struct Continuation {
    pub(super) axis: Axis,
    /// In a plane, the value of the other parameter.
    pub(super) held: Vec<f64>,
    pub(super) size: usize,
    pub(super) signs: Signs,
    /// A positive size for each state, known before any equilibrium is.
    pub(super) sizes: Vec<f64>,
    pub(super) has_delays: bool,
    pub(super) pipelines: Arc<Pipelines>,
}

/// All take the core states, the parameter, and then any that is held.
pub struct Pipelines {
    balances: Rows,
    /// What is missing from each conserved total, as a share of it.
    pub gaps: Pipeline,
    pub root_count: Pipeline,
    pub growth_rate: Pipeline,
    /// R0 and every state.
    pub description: Pipeline,
    /// Equilibria that other searches find, one after the other.
    pub starts: Pipeline,
    /// It takes the frequency too.
    pub lyapunov: Pipeline,
}

impl Continuation {
    pub(super) fn worker<'a>(&self, pipeline: &'a Pipeline) -> Worker<'a> {
        pipeline.worker().holding(self.size + 1, &self.held)
    }

    pub(super) fn curve(&self, scales: Vec<Scale>) -> Curve<'_> {
        let space = Space { scales, signed: self.signs.signed.clone(), axes: vec![self.axis] };
        Curve::new(space, self.pipelines.balances.reader(self.size + 1, &self.held))
    }
}

/// The equations of a diagram as nodes, in the leaves of the core states and of the free parameters.
pub struct Problem {
    pub core: Vec<usize>,
    pub states: Vec<Id>,
    pub frequency: Id,
    pub balances: Vec<Id>,
    pub linear: Linearization,
    pub r0: Id,
    free: Vec<(Id, Axis)>,
    signs: Signs,
    gaps: Vec<Id>,
    root_count: Vec<Id>,
    growth_rate: Id,
    description: Vec<Id>,
    starts: Vec<Id>,
    lyapunov: Id,
}

impl Dynamics<'_> {
    /// `roots` at these states. `value` is given the number and the range of each free parameter.
    pub(super) fn at_point(
        &self,
        roots: &[Id],
        states: &[f64],
        free: &[Free],
        value: impl Fn(usize, [f64; 2]) -> f64,
    ) -> Vec<f64> {
        self.graph.evaluate(roots, |leaf| {
            if let Leaf::State(state) = leaf {
                return states[state];
            }
            let k = free.iter().position(|free| leaf == Leaf::Parameter(free.index)).unwrap_or(0);
            value(k, free[k].axis.0)
        })
    }

    /// The core's balances, and what is missing from each total as a share of it.
    ///
    /// Which states are 0 differs between branches, so no one equation can give way to a total. What
    /// is missing is fed to all its members instead, each at its own rate of turnover. A population
    /// gets it in proportion, so that at 0 it stays there.
    fn balances_on_any_face(
        &mut self,
        slopes: &[Id],
        rest: &Rest,
        signs: &Signs,
        free: &[Free],
    ) -> (Vec<Id>, Vec<Id>) {
        let (leaves, typical) = (self.state_leaves(), self.typical());
        let (terms, sizes) = (term_sizes(&mut self.graph, slopes), &typical.sizes);
        let turnover = self.at_point(&terms, sizes, free, |_, [low, high]| 0.4 * low + 0.6 * high);
        let (mut totals, mut capacities) = (Vec::new(), vec![f64::INFINITY; slopes.len()]);
        for law in &rest.laws {
            let (members, weights): (Vec<usize>, Vec<Id>) = law.weights.iter().copied().unzip();
            let weights = self.probe(&weights, true);
            let parts = || members.iter().zip(&weights).map(|(&k, weight)| (k, weight.abs()));
            let total: f64 = parts().map(|(k, weight)| weight * sizes[k]).sum();
            parts().for_each(|(k, weight)| capacities[k] = capacities[k].min(total / weight));
            totals.push(total);
        }
        let (graph, mut slopes, mut gaps) = (&mut self.graph, slopes.to_vec(), Vec::new());
        for (law, total) in rest.laws.iter().zip(totals) {
            let gap = graph.scale(1.0 / total, rest.balances[law.own]);
            for &(k, weight) in &law.weights {
                let rate =
                    Some(turnover[k] / sizes[k]).filter(|rate| rate.is_normal()).unwrap_or(1.0);
                let is_signed =
                    rest.core.iter().zip(&signs.signed).any(|(&own, &signed)| own == k && signed);
                let amount = if is_signed || law.weights.len() == 1 {
                    graph.constant(capacities[k])
                } else {
                    leaves[k]
                };
                let share = graph.scale(rate * capacities[k] / total, weight);
                let share = graph.mul(share, amount);
                slopes[k] = graph.dot(slopes[k], [(share, gap)]);
            }
            gaps.push(gap);
        }
        (rest.core.iter().map(|&state| slopes[state]).collect(), gaps)
    }

    /// The node of each parameter: its leaf if it is free, and else its baseline.
    fn with_free(&mut self, free: &[Free]) -> Vec<Id> {
        let baseline = self.baseline.iter();
        let mut parameters: Vec<Id> = baseline.map(|&value| self.graph.constant(value)).collect();
        free.iter().for_each(|own| parameters[own.index] = self.model.parameters[own.index].id);
        parameters
    }

    pub(super) fn problem(&mut self, free: &[Free]) -> Checked<Problem> {
        let parameters = &self.with_free(free);
        let Equilibrium { rest, states: found } = &self.equilibrium(parameters)?;
        let slopes = self.steady_slopes(parameters, "an equilibrium")?;
        let signs = self.signs(&slopes, rest, free);
        let (balances, gaps) = self.balances_on_any_face(&slopes, rest, &signs, free);
        let linear = self.linearize(parameters, rest, &rest.states);
        let root_count = self.root_count(&linear);
        let r0 = self.r0(parameters).map_or(Id::NAN, |(r0, _)| r0);
        let mut starts = vec![found.clone()];
        if self.model.infection.is_some() {
            starts.insert(0, self.free_state(parameters)?);
        }
        let free: Vec<(Id, Axis)> =
            free.iter().map(|own| (parameters[own.index], own.axis)).collect();
        // A value near 0 is exact only beside its range.
        let size = |&(leaf, axis): &(Id, Axis)| match axis.has_both_signs() {
            true => (leaf, self.graph.constant(axis.0[1] - axis.0[0])),
            false => (leaf, leaf),
        };
        let located = &Vec::from_iter(free.iter().map(size));
        let frequency = self.graph.leaf(Leaf::Captured(0));
        Ok(Problem {
            core: rest.core.clone(),
            states: rest.core.iter().map(|&state| self.graph.state(state)).collect(),
            frequency,
            balances,
            r0,
            signs,
            gaps,
            root_count,
            growth_rate: self.root(&linear, None)[0],
            description: [&[r0], &rest.states[..]].concat(),
            starts: starts.iter().flat_map(|all| rest.core.iter().map(|&k| all[k])).collect(),
            lyapunov: self.lyapunov(OnAxis {
                parameters,
                rest,
                states: &rest.states,
                frequency,
                located,
            }),
            linear,
            free,
        })
    }

    /// The diagram along the free parameter of this number.
    pub(super) fn along(&mut self, problem: &Problem, number: usize) -> Checked<Continuation> {
        let mut held: Vec<Id> = problem.free.iter().map(|&(leaf, _)| leaf).collect();
        let moving = held.remove(number);
        let roots = [&problem.balances[..], &problem.root_count].concat();
        if !self.searches.leaves_read(&self.graph, &roots).contains(&moving) {
            let own = self.model.parameters.iter().find(|parameter| parameter.id == moving);
            let name = own.map_or("", |parameter| &parameter.name);
            return Err(Diagnostic::new(format!("the equilibria do not depend on `{name}`"))
                .help("choose a parameter that appears in the equations"));
        }
        let (balances, _) = self.rows(&problem.balances, [&problem.states, &[moving], &held]);
        let inputs = [&problem.states[..], &[moving], &held, &[problem.frequency]].concat();
        let compile = |outputs: &[Id]| Pipeline::new(&self.graph, &self.searches, &inputs, outputs);
        let pipelines = Arc::new(Pipelines {
            balances,
            gaps: compile(&problem.gaps),
            root_count: compile(&problem.root_count),
            growth_rate: compile(&[problem.growth_rate]),
            description: compile(&problem.description),
            starts: compile(&problem.starts),
            lyapunov: compile(&[problem.lyapunov]),
        });
        let (typical, slopes) = (self.typical(), self.model.slopes());
        Ok(Continuation {
            axis: problem.free[number].1,
            held: Vec::new(),
            size: problem.core.len(),
            signs: problem.signs.clone(),
            sizes: problem.core.iter().map(|&state| typical.sizes[state]).collect(),
            has_delays: slopes.iter().any(|&slope| self.graph.uses(slope, Uses::DELAYED)),
            pipelines,
        })
    }

    /// The other parameters are at the baseline.
    pub fn continuation(&mut self, free: Free) -> Checked<Continuation> {
        let problem = self.problem(&[free])?;
        self.along(&problem, 0)
    }
}
