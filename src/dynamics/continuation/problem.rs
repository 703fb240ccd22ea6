//! The equations of a diagram, compiled.

use super::signs::Signs;
use crate::dynamics::equilibrium::Rest;
use crate::dynamics::typical::term_sizes;
use crate::dynamics::{Dynamics, Pipeline};
use crate::expr::{Id, Leaf, Uses};
use crate::input::{Checked, Diagnostic};

/// A diagram, compiled but not yet traced. All pipelines take the core states and then the parameter.
pub struct Continuation {
    pub(super) range: [f64; 2],
    pub(super) size: usize,
    pub(super) signs: Signs,
    /// A positive size for each state, known before any equilibrium is.
    pub(super) sizes: Vec<f64>,
    pub(super) has_delays: bool,
    /// The balances, the size of their terms, and the entries of their Jacobian at `places`.
    pub(super) balances: Pipeline,
    pub(super) places: Vec<(usize, usize)>,
    /// What is missing from each conserved total, as a share of it.
    pub(super) gaps: Pipeline,
    pub(super) root_count: Pipeline,
    pub(super) growth_rate: Pipeline,
    /// R0 and every state.
    pub(super) description: Pipeline,
    /// Equilibria that other searches find, one after the other.
    pub(super) starts: Pipeline,
}

impl Dynamics<'_> {
    /// `roots` at these states, with `value` for the parameter that varies.
    pub(super) fn at_point(&self, roots: &[Id], states: &[f64], value: f64) -> Vec<f64> {
        self.graph.evaluate(roots, |leaf| match leaf {
            Leaf::State(state) => states[state],
            Leaf::Delayed { .. }
            | Leaf::Time
            | Leaf::Parameter(_)
            | Leaf::Discrete(_)
            | Leaf::Captured(_)
            | Leaf::Solved { .. }
            | Leaf::Local(_) => value,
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
        middle: f64,
    ) -> (Vec<Id>, Vec<Id>) {
        let (leaves, typical) = (self.state_leaves(), self.typical());
        let (terms, sizes) = (term_sizes(&mut self.graph, slopes), &typical.sizes);
        let turnover = self.at_point(&terms, sizes, middle);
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

    /// `parameters[index]` must be the parameter's own leaf, and the others constants.
    pub fn continuation(
        &mut self,
        parameters: &[Id],
        index: usize,
        range: [f64; 2],
    ) -> Checked<Continuation> {
        let equilibrium = self.equilibrium(parameters)?;
        let (rest, slopes) = (&equilibrium.rest, self.steady_slopes(parameters, "an equilibrium")?);
        let mut inputs: Vec<Id> = rest.core.iter().map(|&state| self.graph.state(state)).collect();
        inputs.push(parameters[index]);
        let signs = self.signs(&slopes, rest, range);
        let (rows, gaps) =
            self.balances_on_any_face(&slopes, rest, &signs, 0.4 * range[0] + 0.6 * range[1]);
        let jacobian = self.graph.jacobian(&rows, &inputs);
        let mut balances = [rows.clone(), term_sizes(&mut self.graph, &rows)].concat();
        balances.extend(jacobian.iter().map(|entry| entry.value));
        let linear = self.linearize(parameters, rest, &rest.states);
        let root_count = self.root_count(&linear);
        let read = self.searches.leaves_read(&self.graph, &[&rows[..], &root_count].concat());
        if !read.contains(&parameters[index]) {
            let name = &self.model.parameters[index].name;
            return Err(Diagnostic::new(format!("the equilibria do not depend on `{name}`"))
                .help("choose a parameter that appears in the equations"));
        }
        let growth_rate = vec![self.root(&linear, None)[0]];
        let description =
            [&[self.r0(parameters).map_or(Id::NAN, |(r0, _)| r0)], &rest.states[..]].concat();
        let mut starts = vec![equilibrium.states.clone()];
        if self.model.infection.is_some() {
            starts.insert(0, self.free_state(parameters)?);
        }
        let starts: Vec<Id> =
            starts.iter().flat_map(|states| rest.core.iter().map(|&state| states[state])).collect();
        let [balances, gaps, root_count, growth_rate, description, starts] =
            [balances, gaps, root_count, growth_rate, description, starts]
                .map(|outputs| Pipeline::new(&self.graph, &self.searches, &inputs, &outputs));
        let typical = self.typical();
        Ok(Continuation {
            range,
            size: rest.core.len(),
            signs,
            sizes: rest.core.iter().map(|&state| typical.sizes[state]).collect(),
            has_delays: self
                .model
                .slopes()
                .iter()
                .any(|&slope| self.graph.uses(slope, Uses::DELAYED)),
            balances,
            places: jacobian.iter().map(|entry| (entry.row, entry.column)).collect(),
            gaps,
            root_count,
            growth_rate,
            description,
            starts,
        })
    }
}
