//! The infection-free state: the infected at 0, and the others at rest.
//!
//! Most models reach it through a chain of linear balances, which give a formula. A search takes
//! over where they do not, and in samples where a balance has no stable solution. A population that
//! grows exponentially never rests, but its composition may: see `growth`.

use super::Split;
use super::rounding::{without_cancelled_sums, without_rounding};
use crate::dynamics::Dynamics;
use crate::dynamics::conservation::Law;
use crate::dynamics::numeric::components;
use crate::expr::{Elimination, Graph, Id, Leaf, Uses};
use crate::input::Checked;

/// What the infection-free state follows from.
#[derive(Clone, Debug, PartialEq)]
pub struct FreeState {
    pub infected: Vec<usize>,
    pub parameters: Vec<Id>,
    /// Where each state starts once the initial infected have gone back.
    pub start: Vec<Id>,
    /// What each state gains from the delays between the start and rest, as a function of the states
    /// at rest.
    pub released: Vec<Id>,
}

impl Graph {
    pub(in crate::dynamics) fn states_read(&self, roots: &[Id]) -> Vec<usize> {
        let state = |(_, leaf)| {
            if let Leaf::State(state) | Leaf::Delayed { state, .. } = leaf {
                Some(state)
            } else {
                None
            }
        };
        self.leaves(roots).into_iter().filter_map(state).collect()
    }

    /// Groups of `states` whose equations read each other, each after those it reads.
    pub(super) fn coupled(&self, states: &[usize], equations: &[Id]) -> Vec<Vec<usize>> {
        let position = |read| states.iter().position(|&state| state == read);
        let needs: Vec<Vec<usize>> = states
            .iter()
            .map(|&state| {
                self.states_read(&[equations[state]]).into_iter().filter_map(position).collect()
            })
            .collect();
        components(&needs)
            .into_iter()
            .map(|group| group.into_iter().map(|k| states[k]).collect())
            .collect()
    }
}

impl Dynamics<'_> {
    /// The initial state with the infected gone back to where they came from. Where the equations
    /// leave that open, the two results are different guesses.
    pub(super) fn starts_without_infection(
        &mut self,
        split: &Split,
        parameters: &[Id],
        slopes: &[Id],
    ) -> [FreeState; 2] {
        let initial = self.graph.with_parameters(&self.model.initial_state(), parameters);
        let mut starts = [initial.clone(), initial.clone()];
        let mut laws: Option<Vec<Law>> = None;
        for (&state, sources) in split.infected.iter().zip(&split.sources) {
            // Nobody can have come from a state that starts empty.
            let occupied: Vec<usize> =
                sources.iter().copied().filter(|&source| initial[source] != Id::ZERO).collect();
            let choices = if occupied.is_empty() {
                [sources.first(), sources.last()]
            } else {
                [occupied.first(), occupied.last()]
            };
            for (guess, source) in choices.into_iter().enumerate() {
                starts[guess][state] = Id::ZERO;
                let Some(&source) = source else { continue };
                let mut share = Id::ONE;
                if !split.balanced.contains(&source) {
                    let all: Vec<usize> = (0..slopes.len()).collect();
                    let laws = laws.get_or_insert_with(|| self.conserved(&all, slopes));
                    let weight = |law: &Law, of| {
                        law.weights
                            .iter()
                            .find(|&&(member, _)| member == of)
                            .map(|&(_, weight)| weight)
                    };
                    share = match laws
                        .iter()
                        .find_map(|law| weight(law, state).zip(weight(law, source)))
                    {
                        Some((own, of_source)) => self.graph.div(own, of_source),
                        None => [Id::ONE, Id::ZERO][guess],
                    };
                }
                starts[guess][source] =
                    self.graph.dot(starts[guess][source], [(share, initial[state])]);
            }
        }
        [0, 1].map(|guess| FreeState {
            infected: split.infected.clone(),
            parameters: parameters.to_vec(),
            start: std::mem::take(&mut starts[guess]),
            released: self.released_to_states(split, parameters, slopes, guess == 1),
        })
    }

    /// Shares out what the delays release of each conserved total. An uninfected state gets what is on
    /// its way there. The rest is on its way to the infected, and goes back as they do: to the last, or
    /// the first, of the susceptible states.
    fn released_to_states(
        &mut self,
        split: &Split,
        parameters: &[Id],
        slopes: &[Id],
        to_first: bool,
    ) -> Vec<Id> {
        let mut released = vec![Id::ZERO; slopes.len()];
        if !self.model.slopes().iter().any(|&slope| self.graph.uses(slope, Uses::DELAYED)) {
            return released;
        }
        let initial = self.graph.with_parameters(&self.model.initial_state(), parameters);
        let mut order: Vec<usize> = (0..slopes.len()).collect();
        if to_first {
            order.reverse();
        }
        // A law's own state is its last, and is in no other law.
        order.sort_by_key(|k| {
            (!split.infected.contains(k), split.susceptible.contains(k), initial[*k] != Id::ZERO)
        });
        for law in self.conserved(&order, slopes) {
            let Some(total) = self.released(&law, parameters) else { continue };
            for &(state, _) in &law.weights {
                if state != law.own && !split.infected.contains(&state) {
                    released[state] = self.released_into(state, parameters).unwrap_or(Id::ZERO);
                }
            }
            let shared = law.total(&mut self.graph, &released);
            released[law.own] = self.graph.sub(total, shared);
        }
        released
    }

    /// `roots` and the slopes, with the infected at 0 and the states of `free_state` at their values.
    pub(super) fn without_infection(
        &mut self,
        roots: &[Id],
        free: &FreeState,
    ) -> Checked<[Vec<Id>; 2]> {
        let mut values = self.state_leaves();
        for (state, given) in &self.infection()?.free_state {
            values[*state] = self.graph.with_parameters(&[given.id], &free.parameters)[0];
        }
        free.infected.iter().for_each(|&state| values[state] = Id::ZERO);
        let slopes = self.steady_slopes(&free.parameters, "R0")?;
        let slopes = without_cancelled_sums(&mut self.graph, &slopes, &free.infected);
        let [roots, slopes] = [roots, &slopes].map(|roots| self.graph.with_states(roots, &values));
        Ok([roots, without_rounding(&mut self.graph, &slopes)])
    }

    /// The states that `roots` read, and those that their slopes read in turn.
    pub(super) fn upstream(&self, roots: &[Id], slopes: &[Id]) -> Vec<usize> {
        let (mut states, mut next) = (self.graph.states_read(roots), 0);
        while let Some(&state) = states.get(next) {
            let mut new = self.graph.states_read(&[slopes[state]]);
            new.retain(|read| !states.contains(read));
            states.extend(new);
            next += 1;
        }
        states
    }

    /// `roots` at the infection-free state. Only the states that they depend on need come to rest.
    pub(super) fn at_free_state(&mut self, roots: &[Id], free: &FreeState) -> Checked<Vec<Id>> {
        let [mut roots, mut slopes] =
            self.without_infection(&[&free.released, roots].concat(), free)?;
        let released: Vec<Id> = roots.drain(..slopes.len()).collect();
        // A state that passes through a delay may cancel from a slope at rest, yet its size counts.
        let [reads, totals] = [&slopes, &free.start].map(|own| {
            own.iter()
                .zip(&released)
                .map(|(&own, &part)| self.graph.add(own, part))
                .collect::<Vec<_>>()
        });
        let (mut values, start) = (self.state_leaves(), &free.start);
        // With sinks last, each conserved total fixes the state in which it collects.
        let moving = self.graph.coupled(&self.upstream(&roots, &reads), &slopes).concat();
        let mut laws = self.conserved(&moving, &slopes);
        let growing = self.growing_totals(&roots, &moving, &laws, &slopes);
        growing.iter().for_each(|group| self.hold_total(group, &mut slopes));
        if !growing.is_empty() {
            laws = self.conserved(&moving, &slopes);
        }
        let balances = self.balances(&slopes, &laws, &totals);
        let (closed, valid) =
            self.solve_balances(&moving, balances.clone()).unwrap_or((values.clone(), Id::ZERO));
        let valid = self.graph.finite_or(valid, Id::ZERO);
        let fallback = self.graph.not(valid);
        let searched = if valid == Id::ONE {
            closed.clone()
        } else {
            self.settle(&moving, &balances, &laws, start, fallback)
        };
        moving.iter().for_each(|&state| {
            values[state] = self.graph.select(valid, closed[state], searched[state])
        });
        Ok(self.graph.with_states(&roots, &values))
    }

    /// The states at rest as formulas, and whether that rest is stable; `None` if some group of
    /// equations is not linear in its own states.
    fn solve_balances(&mut self, states: &[usize], mut balances: Vec<Id>) -> Option<(Vec<Id>, Id)> {
        let (leaves, mut open, mut valid) = (self.state_leaves(), states.to_vec(), Id::ONE);
        let (graph, mut values) = (&mut self.graph, leaves.clone());
        let zeros = vec![Id::ZERO; leaves.len()];
        // A state at 0 removes whole terms, so the groups are found anew after each round.
        while !open.is_empty() {
            for group in graph.coupled(&open, &balances) {
                let own: Vec<Id> = group.iter().map(|&state| balances[state]).collect();
                if graph.states_read(&own).iter().any(|read| !group.contains(read)) {
                    continue;
                }
                let mut matrix = graph
                    .jacobian(&own, &group.iter().map(|&state| leaves[state]).collect::<Vec<_>>());
                let switched = graph
                    .walk(&own, |_| true)
                    .iter()
                    .any(|&id| graph.node(id).is_step() && graph.uses(id, Uses::STATE));
                if switched || matrix.iter().any(|entry| graph.uses(entry.value, Uses::STATE)) {
                    return None;
                }
                matrix.iter_mut().for_each(|entry| entry.value = graph.neg(entry.value));
                let factors = Elimination::new(graph, group.len(), &matrix)?;
                let (stable, inflows) =
                    (factors.all_pivots_positive(graph), graph.with_states(&own, &zeros));
                valid = graph.and(valid, stable);
                group
                    .iter()
                    .zip(factors.solve(graph, inflows))
                    .for_each(|(&state, value)| values[state] = value);
                open.retain(|state| !group.contains(state));
            }
            balances = graph.with_states(&balances, &values);
        }
        Some((values, valid))
    }

    /// Each state's value in the infection-free state.
    pub fn free_state(&mut self, parameters: &[Id]) -> Checked<Vec<Id>> {
        let free = self.reproduction(parameters)?.free;
        let (leaves, slopes) = (self.state_leaves(), self.steady_slopes(parameters, "R0")?);
        let (core, counters) = self.core_states(&slopes);
        let mut values = leaves.clone();
        // A counter may grow for ever, which must not cost the others their values.
        for group in [core].into_iter().chain(counters.into_iter().map(|counter| vec![counter])) {
            let found = self.at_free_state(
                &group.iter().map(|&state| leaves[state]).collect::<Vec<_>>(),
                &free,
            )?;
            group.into_iter().zip(found).for_each(|(state, value)| values[state] = value);
        }
        Ok(values)
    }
}
