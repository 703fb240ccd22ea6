//! The equations that a seasonal R0 rests on: those of the uninfected, and a linear one for the infected.

use super::super::Split;
use super::super::free_state::FreeState;
use super::super::radius::{have_right_signs, values_of, without_dead_ends};
use super::super::rounding::{without_cancelled_sums, without_rounding};
use crate::dynamics::Dynamics;
use crate::expr::{Entry, Graph, Id, Leaf, Uses};
use crate::input::{Checked, Diagnostic};
use crate::integrate::Pulse;

/// States are numbered as in a run, where the parameters that events set follow the model's own.
#[derive(Clone)]
pub struct Equations {
    pub period: Id,
    /// The uninfected states that matter, with their slopes and their values at the start.
    pub uninfected: Vec<usize>,
    pub slopes: Vec<Id>,
    pub start: Vec<Id>,
    /// The infected states that matter, with F·x and V·x.
    pub infected: Vec<usize>,
    pub flows: [Vec<Id>; 2],
    /// F and V, and whether their entries have the right signs.
    pub matrices: [Vec<Entry>; 2],
    pub valid: Id,
    /// They set only states that matter, and the infected by a linear map.
    pub pulses: Vec<Pulse>,
}

impl Equations {
    /// All that depends on the states, and may depend on time.
    pub fn rates(&self) -> Vec<Id> {
        [self.slopes.clone(), self.flows.concat(), new_values(&self.pulses)].concat()
    }
}

fn new_values(pulses: &[Pulse]) -> Vec<Id> {
    pulses.iter().flat_map(|pulse| &pulse.set).map(|&(_, value)| value).collect()
}

/// The part of `roots` that is of first order in the states `moving`, now or in the past, where all
/// `infected` are rare. It keeps the form of the equations, in which a dense matrix is often cheap.
fn first_order(graph: &mut Graph, roots: &[Id], moving: &[usize], infected: &[usize]) -> Vec<Id> {
    let is_moving = |(_, leaf): &(Id, Leaf)| matches!(leaf, Leaf::State(state) | Leaf::Delayed { state, .. } if moving.contains(state));
    let leaves: Vec<(Id, Leaf)> = graph.leaves(roots).into_iter().filter(is_moving).collect();
    let marked = |(k, &(id, _)): (usize, &(Id, Leaf))| (id, graph.leaf(Leaf::Local(k)));
    let rates = leaves.iter().enumerate().map(marked).collect();
    let slopes = graph.derive(roots, &rates);
    let slopes = graph.with_absent(&slopes, infected);
    graph.substitute(&slopes, |_, leaf| {
        let Leaf::Local(k) = leaf else { return None };
        Some(leaves[k].0)
    })
}

impl Dynamics<'_> {
    /// `roots` with `current` for the parameters, and with the states of `free_state` at their values.
    pub(super) fn on_cycle(
        &mut self,
        roots: &[Id],
        current: &[Id],
        free: &FreeState,
    ) -> Checked<Vec<Id>> {
        let (given, graph) = (&self.infection()?.free_state, &mut self.graph);
        let roots = self.model.with_set_parameters(graph, roots, &self.model.parameter_leaves());
        let roots = graph.with_parameters(&roots, current);
        Ok(graph.substitute(&roots, |graph, leaf| {
            let (Leaf::State(state) | Leaf::Delayed { state, .. }) = leaf else { return None };
            match given.iter().find(|(own, _)| *own == state) {
                Some((_, value)) => Some(graph.with_parameters(&[value.id], &free.parameters)[0]),
                None => {
                    matches!(leaf, Leaf::Delayed { lag: Id::ZERO, .. }).then(|| graph.state(state))
                }
            }
        }))
    }

    /// For the `chosen` ones among the infected states of `split`.
    pub(super) fn periodic_equations(
        &mut self,
        split: &Split,
        chosen: &[usize],
        free: &FreeState,
    ) -> Checked<Equations> {
        let (model, all) = (self.model, &split.infected);
        let (mut pulses, current) = self.pulses(free)?;
        let places: Vec<usize> = (0..all.len()).filter(|&k| chosen.contains(&all[k])).collect();
        let chosen: Vec<usize> = places.iter().map(|&k| all[k]).collect();
        let [gains, losses] = [&split.gains, &split.losses].map(|flows| {
            self.on_cycle(&Vec::from_iter(places.iter().map(|&k| flows[k])), &current, free)
        });
        let (flows, mut slopes) =
            ([gains?, losses?], self.on_cycle(&model.slopes(), &current, free)?);
        let graph = &mut self.graph;

        let mut jumps = vec![Id::ZERO; chosen.len()];
        for &(state, value) in pulses.iter().flat_map(|pulse| &pulse.set) {
            if let Some(k) = chosen.iter().position(|&own| own == state) {
                jumps[k] = graph.add(jumps[k], value);
            }
        }
        let mut matrices = [&flows[0], &flows[1], &jumps].map(|flows| {
            graph.slopes_in(flows, &chosen, |graph, values| graph.with_absent(values, all))
        });
        let kept = without_dead_ends(chosen.len(), &mut matrices);
        let infected: Vec<usize> = kept.iter().map(|&k| chosen[k]).collect();
        let [mut f, mut v, _] = matrices;
        let signs = have_right_signs(graph, &mut f, &mut v);
        let valid = signs.into_iter().fold(Id::ONE, |valid, holds| graph.and(valid, holds));
        let flows = flows.map(|flows| {
            first_order(graph, &Vec::from_iter(kept.iter().map(|&k| flows[k])), &infected, all)
        });
        let written: Vec<Id> = infected.iter().map(|&state| slopes[state]).collect();
        let written = first_order(graph, &written, &infected, all);
        for (state, value) in pulses.iter_mut().flat_map(|pulse| &mut pulse.set) {
            *value = match all.contains(state) {
                true => first_order(graph, &[*value], &infected, all)[0],
                false => graph.with_absent(&[*value], all)[0],
            };
        }
        slopes = without_cancelled_sums(graph, &slopes, all);
        slopes = graph.with_absent(&slopes, all);
        slopes = without_rounding(graph, &slopes);
        slopes.resize(model.states.len() + model.set_parameters().len(), Id::ZERO);

        // What a state reads, in its equation or in a pulse, matters as well.
        let mut reads = slopes.clone();
        all.iter().for_each(|&state| reads[state] = Id::ZERO);
        for &(state, value) in pulses.iter().flat_map(|pulse| &pulse.set) {
            reads[state] = graph.add(reads[state], value);
        }
        let own = infected.iter().map(|&state| reads[state]);
        let roots: Vec<Id> = flows.concat().into_iter().chain(own).collect();
        let mut uninfected = self.upstream(&roots, &reads);
        uninfected.retain(|state| !all.contains(state));
        uninfected.sort_unstable();
        uninfected.dedup();
        for pulse in &mut pulses {
            pulse.set.retain(|(state, _)| infected.contains(state) || uninfected.contains(state));
        }
        pulses.retain(|pulse| !pulse.set.is_empty());

        let start = self.start_of_cycle(&uninfected, free);
        let delayed = infected.iter().zip(written).chain(uninfected.iter().map(|k| (k, reads[*k])));
        let delayed = delayed.chain(infected.iter().map(|k| (k, reads[*k])));
        let is_held_up =
            uninfected.iter().zip(&start).find(|(_, id)| self.graph.uses(**id, Uses::MOVING));
        let mut delayed = delayed.filter(|&(_, id)| self.graph.uses(id, Uses::DELAYED));
        if let Some(&state) = delayed.next().map(|(k, _)| k).or(is_held_up.map(|(k, _)| k)) {
            return Err(self.refusal_of_delay(state));
        }
        let matrices = [f, v];
        self.hold_growth(&matrices, (&uninfected, &mut slopes), &mut pulses, free);
        let period = self.period().map_or(Id::NAN, |period| period.id);
        Ok(Equations {
            period: self.graph.with_parameters(&[period], &free.parameters)[0],
            slopes: uninfected.iter().map(|&state| slopes[state]).collect(),
            uninfected,
            start,
            infected,
            flows,
            matrices,
            valid,
            pulses,
        })
    }

    /// Each state once the initial infected, and what the delays hold of them, have gone back.
    fn start_of_cycle(&mut self, states: &[usize], free: &FreeState) -> Vec<Id> {
        let released = self.graph.with_absent(&free.released, &free.infected);
        let start = |&state: &usize| match self.model.symbols.parameter_as(state) {
            Some(parameter) => free.parameters[parameter],
            None => self.graph.add(free.start[state], released[state]),
        };
        states.iter().map(start).collect()
    }

    fn refusal_of_delay(&self, state: usize) -> Diagnostic {
        let name = self.model.name_in_run(state);
        let message = format!(
            "R0 over a period cannot be taken with delays, and `{name}` has one that acts while the infection is rare"
        );
        let error =
            self.period().map_or(Diagnostic::new(&message), |p| p.formula.span().error(message));
        error.help("write the delay as a chain of states; or freeze time with `at(R0, time)`, or follow `Rt` through a run")
    }

    /// Keeps the size of each population that grows exponentially, and of which only shares matter.
    fn hold_growth(
        &mut self,
        matrices: &[Vec<Entry>; 2],
        (states, slopes): (&[usize], &mut [Id]),
        pulses: &mut [Pulse],
        free: &FreeState,
    ) {
        let count = self.model.states.len();
        let roots =
            [slopes[..count].to_vec(), new_values(pulses), values_of(&matrices.concat())].concat();
        let roots = self.model.with_set_parameters(&mut self.graph, &roots, &free.parameters);
        let means = self.forcing_in(&roots).at_means(&mut self.graph, &roots);
        let (mean_slopes, (jumps, entries)) =
            (&means[..count], means[count..].split_at(new_values(pulses).len()));
        let states: Vec<usize> = states.iter().copied().filter(|&state| state < count).collect();
        // A pulse links states, and keeps or breaks a total, as a flow would.
        let mut changes = mean_slopes.to_vec();
        let sets = pulses.iter().flat_map(|pulse| &pulse.set).zip(jumps);
        for (&(state, _), &new) in sets.filter(|(set, _)| set.0 < count) {
            let old = self.graph.state(state);
            changes[state] = self.graph.weighted(changes[state], [(1.0, new), (-1.0, old)]);
        }
        let laws = self.conserved(&states, &changes);
        for group in self.growing_totals(entries, &states, &laws, &changes) {
            let targets =
                pulses.iter().flat_map(|pulse| &pulse.set).map(|(state, _)| group.contains(state));
            let degree = |(is_own, &jump): (bool, &Id)| {
                self.is_homogeneous(&[jump], &group, f64::from(is_own))
            };
            if !targets.zip(jumps).all(degree) {
                continue;
            }
            self.hold_total(&group, slopes);
            pulses.iter_mut().for_each(|pulse| keep_total(&mut self.graph, pulse, &group));
        }
    }
}

/// Scales what a pulse leaves of a population back to its size before.
fn keep_total(graph: &mut Graph, pulse: &mut Pulse, group: &[usize]) {
    let before: Vec<Id> = group.iter().map(|&state| graph.state(state)).collect();
    let new = |(state, &old): (&usize, &Id)| {
        pulse.set.iter().find(|(own, _)| own == state).map_or(old, |&(_, new)| new)
    };
    let after: Vec<Id> = group.iter().zip(&before).map(new).collect();
    if after != before {
        let [old, new] = [&before, &after].map(|values| graph.sum(values.iter().copied()));
        let share = graph.div(old, new);
        pulse.set.retain(|(state, _)| !group.contains(state));
        pulse
            .set
            .extend(group.iter().zip(after).map(|(&state, new)| (state, graph.mul(share, new))));
    }
}
