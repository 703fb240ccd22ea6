//! Equilibria.
//!
//! Several methods propose candidates, and one `check` judges them all. A candidate that fails
//! sends the search on to the next method, and a sample is `undecided` only when none is left.
//!
//! | module | job |
//! |---|---|
//! | `balance`, `evaluation`, `sample` | The equations: compiled, at one state, and with one sample's start. |
//! | `check` | What every answer satisfies. |
//! | `polish` | Newton's method, from near and from afar. |
//! | `rosenbrock`, `flow` | Following a run to rest. |
//! | `path`, `prevalence`, `homotopy` | Following curves that lead to equilibria, stable or not. |
//! | `endemic`, `settle` | The order in which they are tried, with `[r0]` and without. |

mod balance;
mod check;
mod endemic;
mod evaluation;
mod flow;
mod homotopy;
mod path;
mod polish;
mod prevalence;
mod rosenbrock;
mod sample;
mod settle;

use balance::Equations;
use endemic::Endemic;
use settle::Settle;

use super::Dynamics;
use super::conservation::Law;
use super::searches::Rule;
use crate::expr::{Binary, Graph, Id, Leaf, Unary, Uses};
use crate::input::{Checked, Diagnostic};
use crate::model::Trigger;

/// The equations that an equilibrium satisfies.
#[derive(Clone)]
pub struct Rest {
    /// The states that some equation reads. The others are counters, such as cumulative cases.
    pub core: Vec<usize>,
    /// For each state its slope or, where a conserved total fixes it, what is missing from the total.
    /// That counts what delays hold.
    pub balances: Vec<Id>,
    pub laws: Vec<Law>,
    /// Each state in terms of the core: itself, what a total leaves for it, or NaN.
    pub states: Vec<Id>,
    pub initial: Vec<Id>,
    /// The counters whose totals have a part in a delay.
    delayed_counters: Vec<usize>,
}

#[derive(Clone)]
pub struct Equilibrium {
    pub rest: Rest,
    pub states: Vec<Id>,
}

/// The rule for results as `Sample::report` gives them. The search chooses which slope gives way to
/// each total, so each total has a slack that is added to that slope, and is 0.
fn at_rest_rule(graph: &mut Graph, equations: &Equations<'_>, results: &[Id]) -> Rule {
    let &Equations { states, balances, laws, .. } = equations;
    let (values, others) = results.split_at(states.len());
    let (slacks, chosen) = others.split_at(laws.len());
    let mut rows = equations.rows();
    for (k, state) in states.iter().enumerate() {
        if laws.iter().flat_map(|law| &law.weights).any(|(member, _)| member == state) {
            let position = graph.constant(k as f64);
            for (&slack, &chosen) in slacks.iter().zip(chosen) {
                let gives_way = graph.binary(Binary::Equal, chosen, position);
                rows[k] = graph.dot(rows[k], [(gives_way, slack)]);
            }
        }
    }
    Rule::Implicit(graph.with_states(&rows, &scatter(balances.len(), states, values)))
}

fn scatter(count: usize, states: &[usize], values: &[Id]) -> Vec<Id> {
    let mut all = vec![Id::NAN; count];
    states.iter().zip(values).for_each(|(&state, &value)| all[state] = value);
    all
}

/// `value`, or exactly 0 where it is within `noise` of that. The derivative stays.
pub fn without_rounding(graph: &mut Graph, value: Id, noise: Id) -> Id {
    let magnitude = graph.unary(Unary::Size, value);
    let (negative, is_noise) = (graph.less(value, Id::ZERO), graph.less(magnitude, noise));
    let [raised, lowered] = [graph.add(value, magnitude), graph.sub(value, magnitude)];
    let zero = graph.select(negative, raised, lowered);
    graph.select(is_noise, zero, value)
}

impl Dynamics<'_> {
    /// The core states, and the counters.
    pub(super) fn core_states(&self, slopes: &[Id]) -> (Vec<usize>, Vec<usize>) {
        let mut core: Vec<usize> = (0..slopes.len()).collect();
        loop {
            let read = self
                .graph
                .states_read(&core.iter().map(|&state| slopes[state]).collect::<Vec<_>>());
            if core.iter().all(|state| read.contains(state)) {
                return (0..slopes.len()).partition(|state| core.contains(state));
            }
            core.retain(|state| read.contains(state));
        }
    }

    /// `slopes`, with that of each law's own state replaced by what is missing from the total.
    pub(super) fn balances(&mut self, slopes: &[Id], laws: &[Law], start: &[Id]) -> Vec<Id> {
        let (mut balances, leaves) = (slopes.to_vec(), self.state_leaves());
        for law in laws {
            let (total, present) =
                (law.total(&mut self.graph, start), law.total(&mut self.graph, &leaves));
            balances[law.own] = self.graph.sub(total, present);
        }
        balances
    }

    /// Where `states` come to rest from `start`, by a search that runs where `gate` is 1.
    pub(super) fn settle(
        &mut self,
        states: &[usize],
        balances: &[Id],
        laws: &[Law],
        start: &[Id],
        gate: Id,
    ) -> Vec<Id> {
        self.settle_equations(
            &Equations { states, balances, laws, delayed: None, infected: &[] },
            start,
            gate,
        )
    }

    fn settle_equations(&mut self, equations: &Equations<'_>, start: &[Id], gate: Id) -> Vec<Id> {
        let (&Equations { states, balances, .. }, (balance, mut arguments)) =
            (equations, self.compile(equations));
        arguments.extend(states.iter().map(|&state| start[state]));
        let finder = Settle { balance, is_free_state: self.model.infection.is_some() };
        let rule = |graph: &mut Graph, results: &[Id]| at_rest_rule(graph, equations, results);
        let found = self.searches.add(
            &mut self.graph,
            (finder, equations.results()),
            (arguments, gate),
            rule,
        );
        scatter(balances.len(), states, &found)
    }

    /// The initial state, except that a state that starts at 0 but grows from its own history, as a
    /// population with a time of maturation does, has a value from that history.
    fn start_with_history(&mut self, parameters: &[Id], initial: &[Id]) -> Vec<Id> {
        let slopes = self.graph.with_parameters(&self.slopes, parameters);
        let (histories, mut start) = (self.histories(parameters), initial.to_vec());
        let now = self.graph.constant(self.start_time);
        for (id, leaf) in self.graph.leaves(&slopes) {
            let Leaf::Delayed { state, lag, .. } = leaf else { continue };
            let emptied = self
                .graph
                .substitute(&slopes, |_, leaf| (leaf == Leaf::State(state)).then_some(Id::ZERO));
            if histories[state] == initial[state]
                || !self.graph.walk(&emptied, |_| true).contains(&id)
            {
                continue;
            }
            for share in [1e-3, 0.5, 1.0] {
                let time = self.graph.weighted(now, [(-share, lag)]);
                let past = self.graph.substitute(&[histories[state]], |_, leaf| {
                    (leaf == Leaf::Time).then_some(time)
                })[0];
                let past = self.graph.finite_or(past, Id::ZERO);
                start[state] = self.graph.select(start[state], start[state], past);
            }
        }
        start
    }

    pub(super) fn rest(&mut self, parameters: &[Id]) -> Checked<Rest> {
        let slopes = self.steady_slopes(parameters, "an equilibrium")?;
        if self
            .ignored_events()
            .iter()
            .any(|event| matches!(event.trigger, Trigger::At { every: Some(_), limit: None, .. }))
        {
            return Err(Diagnostic::new("a model with a repeating event has no equilibrium")
                .help("replace the pulses by a constant rate, or use `mean(x)` or `final(x)` over a long run"));
        }
        self.warn_of_events(
            "equilibria are those of the equations alone, and take",
            "equilibrium(x)",
        );
        let (mut core, counters) = self.core_states(&slopes);
        // With the infected first, each total fixes an uninfected state if it holds one.
        core.sort_by_key(|state| {
            self.model
                .infection
                .as_ref()
                .is_none_or(|infection| !infection.infected.contains(state))
        });
        let initial = self.graph.with_parameters(&self.model.initial_state(), parameters);
        let (mut laws, mut released) =
            (self.conserved(&[&core[..], &counters].concat(), &slopes), Vec::new());
        laws.retain(|law| {
            self.released(law, parameters).map(|part| released.push((law.own, part))).is_some()
        });
        let mut balances = self.balances(&slopes, &laws, &initial);
        released
            .iter()
            .for_each(|&(own, part)| balances[own] = self.graph.add(balances[own], part));
        let (laws, on_counters): (Vec<Law>, Vec<Law>) =
            laws.into_iter().partition(|law| core.contains(&law.own));
        let mut states = self.state_leaves();
        counters.iter().for_each(|&counter| states[counter] = Id::NAN);
        on_counters
            .iter()
            .for_each(|law| states[law.own] = self.left_for(law.own, balances[law.own], &core));
        let delayed = |&(own, part): &(usize, Id)| {
            (part != Id::ZERO && counters.contains(&own)).then_some(own)
        };
        let delayed_counters = released.iter().filter_map(delayed).collect();
        Ok(Rest { core, balances, laws, states, initial, delayed_counters })
    }

    /// What its total leaves for a counter; NaN if the total holds another counter.
    fn left_for(&mut self, counter: usize, balance: Id, core: &[usize]) -> Id {
        let left = self
            .graph
            .substitute(&[balance], |_, leaf| (leaf == Leaf::State(counter)).then_some(Id::ZERO))
            [0];
        if self.graph.states_read(&[left]).iter().any(|state| !core.contains(state)) {
            return Id::NAN;
        }
        let size = self.graph.sizes(&[left])[0];
        let noise = self.graph.scale(4.0 * f64::EPSILON, size);
        without_rounding(&mut self.graph, left, noise)
    }

    /// Every state at the endemic equilibrium or, in samples without one, the infection-free one.
    fn endemic_or_free(
        &mut self,
        parameters: &[Id],
        rest: &Rest,
        equations: &Equations<'_>,
        start: &[Id],
    ) -> Checked<Vec<Id>> {
        let (Rest { core, .. }, mut free) = (rest, self.free_state(parameters)?);
        let (balance, mut arguments) = self.compile(equations);
        let sum = self.graph.sum(core.iter().map(|&state| free[state]));
        arguments.extend(core.iter().map(|&state| start[state]));
        arguments.extend(core.iter().map(|&state| self.graph.finite_or(free[state], Id::ZERO)));
        arguments.push(self.graph.unary(Unary::Finite, sum));
        let rule = |graph: &mut Graph, results: &[Id]| at_rest_rule(graph, equations, results);
        let finder = (Endemic(balance), equations.results() + 1);
        let found = self.searches.add(&mut self.graph, finder, (arguments, Id::ONE), rule);
        for &counter in &rest.delayed_counters {
            free[counter] = self.graph.with_states(&[rest.states[counter]], &free)[0];
        }
        let searched = self.graph.with_states(&rest.states, &scatter(free.len(), core, &found));
        let choose =
            |(searched, free)| self.graph.select(found[equations.results()], searched, free);
        Ok(searched.into_iter().zip(free).map(choose).collect())
    }

    pub(super) fn equilibrium(&mut self, parameters: &[Id]) -> Checked<Equilibrium> {
        if let Some(known) = self.equilibria.get(parameters) {
            return Ok(known.clone());
        }
        let rest = self.rest(parameters)?;
        let Rest { core, balances, laws, initial, .. } = &rest;
        if core.is_empty() {
            return Err(Diagnostic::new(
                "no equation depends on a state, so there is no equilibrium to find",
            )
            .help("use `final(x)` for the value at the end of a run"));
        }
        let slopes = self.graph.with_parameters(&self.slopes, parameters);
        let delayed =
            slopes.iter().any(|&slope| self.graph.uses(slope, Uses::DELAYED)).then_some(slopes);
        let infected =
            self.model.infection.as_ref().map_or(&[][..], |infection| &infection.infected);
        let equations = Equations { states: core, balances, laws, delayed, infected };
        let start = self.start_with_history(parameters, initial);
        let states = if self.model.infection.is_some() {
            self.endemic_or_free(parameters, &rest, &equations, &start)?
        } else {
            let found = self.settle_equations(&equations, &start, Id::ONE);
            self.graph.with_states(&rest.states, &found)
        };
        let equilibrium = Equilibrium { rest, states };
        self.equilibria.insert(parameters.to_vec(), equilibrium.clone());
        Ok(equilibrium)
    }

    /// Each state at the equilibrium; `None` for one that only accumulates.
    pub fn states_at_rest(&mut self, parameters: &[Id]) -> Checked<Vec<Option<Id>>> {
        let Equilibrium { rest, states } = self.equilibrium(parameters)?;
        let values = rest.states.into_iter().zip(states);
        Ok(values.map(|(formula, value)| (formula != Id::NAN).then_some(value)).collect())
    }

    /// `value`, in which the parameters already stand, at the equilibrium.
    pub fn at_equilibrium(&mut self, parameters: &[Id], value: Id) -> Checked<Id> {
        let Equilibrium { rest, states } = self.equilibrium(parameters)?;
        if self.graph.uses(value, Uses::TIME) {
            return Err(Diagnostic::new(
                "this depends on `t`, so it has no value at an equilibrium",
            )
            .help("use `final(x)` or `mean(x)`"));
        }
        if let Some(counter) = self
            .graph
            .states_read(&[value])
            .into_iter()
            .find(|&state| rest.states[state] == Id::NAN)
        {
            let name = &self.model.states[counter].name;
            return Err(Diagnostic::new(format!(
                "`{name}` only accumulates: no equation reads it, so nothing brings it to rest"
            ))
            .help(format!(
                "use `final({name})`, or ask for the equilibrium of its rate of increase"
            )));
        }
        Ok(self.graph.with_states(&[value], &states)[0])
    }
}
