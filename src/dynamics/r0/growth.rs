//! Populations that never come to rest without infection.
//!
//! If births and deaths are proportional to the population, and incidence to the *share* that is
//! susceptible, R0 does not depend on the population's size. It is then taken at the composition that
//! the population tends to, and is the threshold for the number infected. Their share of a growing
//! population has a higher one (Busenberg and van den Driessche 1990).

use super::free_state::FreeState;
use super::rounding::is_significant;
use crate::dynamics::conservation::Law;
use crate::dynamics::numeric::components;
use crate::dynamics::{Dynamics, generic};
use crate::expr::{Id, Leaf};
use crate::input::Checked;

/// Homogeneity is tested at these multiples of a state. Powers of two scale without rounding, and
/// the extreme ones get past any carrying capacity, whatever its unit.
const MULTIPLES: [f64; 3] = [2.0, (1u128 << 100) as f64, 1.0 / (1u128 << 100) as f64];
const HOMOGENEOUS: f64 = 1e-12;
/// States grow without bound if they still grow at all these multiples of their start.
const FAR: [f64; 3] = [1.0, 1e12, 1e24];

impl Dynamics<'_> {
    /// Whether multiplying `states` by a number multiplies `roots` by this power of it.
    pub(super) fn is_homogeneous(&self, roots: &[Id], states: &[usize], degree: f64) -> bool {
        let at = |multiple: f64| {
            self.graph.evaluate(roots, |leaf| match leaf {
                Leaf::State(state) if states.contains(&state) => {
                    multiple * generic::leaf(leaf, 0, 0)
                }
                _ => generic::leaf(leaf, 0, 0),
            })
        };
        let plain = at(1.0);
        MULTIPLES.into_iter().all(|multiple| {
            let same = |(scaled, plain): (f64, &f64)| {
                (scaled / libm::pow(multiple, degree) - plain).abs() <= HOMOGENEOUS * plain.abs()
            };
            at(multiple).into_iter().zip(&plain).all(same)
        })
    }

    /// The groups of `states` between which no equation reads, in either direction.
    fn populations(&self, states: &[usize], slopes: &[Id]) -> Vec<Vec<usize>> {
        let mut links = vec![Vec::new(); slopes.len()];
        for &state in states {
            for read in self.graph.states_read(&[slopes[state]]) {
                links[state].push(read);
                links[read].push(state);
            }
        }
        components(&links).into_iter().filter(|group| states.contains(&group[0])).collect()
    }

    /// The populations whose size is not conserved, and matters neither to them nor to `roots`.
    pub(super) fn growing_totals(
        &self,
        roots: &[Id],
        states: &[usize],
        laws: &[Law],
        slopes: &[Id],
    ) -> Vec<Vec<usize>> {
        let mut groups = self.populations(states, slopes);
        groups.retain(|group| {
            let own: Vec<Id> = group.iter().map(|&state| slopes[state]).collect();
            !laws.iter().any(|law| group.contains(&law.own))
                && self.is_homogeneous(&own, group, 1.0)
                && self.is_homogeneous(roots, group, 0.0)
        });
        groups
    }

    /// Takes the growth out of the slopes of such a population, so that its composition comes to rest.
    pub(super) fn hold_total(&mut self, group: &[usize], slopes: &mut [Id]) {
        let (leaves, graph) = (self.state_leaves(), &mut self.graph);
        let growth = graph.sum(group.iter().map(|&k| slopes[k]));
        let total = graph.sum(group.iter().map(|&k| leaves[k]));
        let rate = graph.div(growth, total);
        for &state in group {
            let dilution = graph.mul(rate, leaves[state]);
            slopes[state] =
                if group.len() == 1 { Id::ZERO } else { graph.sub(slopes[state], dilution) };
        }
        let name = &self.model.states[group[0]].name;
        self.warn(format!(
            "unless its births and deaths balance, `{name}` grows or shrinks exponentially without infection, and there is no infection-free state; R0 is that of the composition which the population tends to, and is the threshold for the number infected, not for their share"
        ));
    }

    /// A state that `roots` depend on, and that grows without bound at the baseline.
    pub(super) fn growing_state(
        &mut self,
        roots: &[Id],
        free: &FreeState,
    ) -> Checked<Option<usize>> {
        let [roots, slopes] = self.without_infection(roots, free)?;
        for group in self.graph.coupled(&self.upstream(&roots, &slopes), &slopes) {
            let is_empty = group.iter().all(|&state| free.start[state] == Id::ZERO);
            let growth = self.graph.sum(group.iter().map(|&state| slopes[state]));
            let far = FAR.map(|multiple| {
                let mut values = free.start.clone();
                for &state in &group {
                    let start = if is_empty { Id::ONE } else { values[state] };
                    values[state] = self.graph.scale(multiple, start);
                }
                self.graph.with_states(&[growth], &values)[0]
            });
            // A constant inflow is lost in the rounding of large flows within the group.
            let significant = is_significant(&mut self.graph, &far);
            let [far, significant] = [&far[..], &significant].map(|roots| self.probe(roots, false));
            if far[0] > 0.0
                && significant[0] == 1.0
                && far.iter().zip(significant).all(|(&growth, real)| growth > 0.0 || real == 0.0)
            {
                return Ok(Some(group[0]));
            }
        }
        Ok(None)
    }
}
