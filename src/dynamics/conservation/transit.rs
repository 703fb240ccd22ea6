//! What the delays of a conserved total hold.
//!
//! With a fixed immune period, γ·I(t) leaves S + I and γ·I(t − τ) returns. At rest the two cancel,
//! yet the sum is not conserved: those in between are missing from it. In general, if a sum changes
//! at the rate Σ hₖ(x(t − τₖ)) − hₖ(x(t)), then it is conserved together with the integral of each hₖ
//! over the last τₖ. At the start that is an integral over the history, and at rest it is τₖ·hₖ(x).

use super::Law;
use super::dependence::{TRIALS, on_trial};
use crate::dynamics::Dynamics;
use crate::dynamics::typical::term_sizes;
use crate::expr::{Id, Leaf};

/// What enters one delay, up to a constant, as a function of the present states.
struct Inflow {
    lag: Id,
    rate: Id,
}

impl Dynamics<'_> {
    /// The distinct lags that `roots` read.
    pub(in crate::dynamics) fn lags_read(&self, roots: &[Id]) -> Vec<Id> {
        let lag = |(_, leaf)| if let Leaf::Delayed { lag, .. } = leaf { Some(lag) } else { None };
        let mut lags: Vec<Id> = self.graph.leaves(roots).into_iter().filter_map(lag).collect();
        lags.sort_unstable();
        lags.dedup();
        lags
    }

    /// Each state before the start, as a function of time.
    pub(in crate::dynamics) fn histories(&mut self, parameters: &[Id]) -> Vec<Id> {
        let own = self
            .model
            .states
            .iter()
            .map(|state| state.history.as_ref().unwrap_or(&state.initial).id);
        self.graph.with_parameters(&own.collect::<Vec<_>>(), parameters)
    }

    /// Whether a weighted sum of `terms` is 0, whatever the states are now and at each lag.
    fn always_cancels(&mut self, weights: &[f64], terms: &[Id]) -> bool {
        let (lags, typical) = (self.lags_read(terms), self.typical());
        let roots = [terms, &term_sizes(&mut self.graph, terms)].concat();
        (0..TRIALS).all(|point| {
            let row = self.at_typical((&typical, 0), &roots, |state, lag| {
                let moment = lag.map_or(0, |lag| 1 + lags.partition_point(|&other| other < lag));
                on_trial(typical.sizes[state], point + moment * TRIALS, state)
            });
            super::cancels(weights, &row)
        })
    }

    /// `change` with every state at `reference`, except that those read at `lag` are the present ones.
    fn through_lag(&mut self, change: Id, lag: Id, reference: &[Id]) -> Id {
        self.graph.substitute(&[change], |graph, leaf| match leaf {
            Leaf::Delayed { state, lag: own, .. } if own == lag => Some(graph.state(state)),
            Leaf::State(state) | Leaf::Delayed { state, .. } => Some(reference[state]),
            _ => None,
        })[0]
    }

    /// The delays by which `change` differs from its value at rest; `None` if it does not have that form.
    fn inflows(&mut self, change: Id, at_rest: Id, parameters: &[Id]) -> Option<Vec<Inflow>> {
        let initial = self.graph.with_parameters(&self.model.initial_state(), parameters);
        let (mut inflows, mut explained) = (Vec::new(), at_rest);
        for lag in self.lags_read(&[change]) {
            let prompt = self.graph.substitute(&[change], |graph, leaf| match leaf {
                Leaf::Delayed { state, lag: own, .. } if own == lag => Some(graph.state(state)),
                _ => None,
            })[0];
            if self.always_cancels(&[1.0, -1.0], &[change, prompt]) {
                continue;
            }
            let rate = self.through_lag(change, lag, &initial);
            let past: Vec<Id> = (0..initial.len())
                .map(|state| self.graph.leaf(Leaf::Delayed { state, order: 0, lag }))
                .collect();
            let outflow = self.graph.with_states(&[rate], &past)[0];
            explained = self.graph.weighted(explained, [(1.0, outflow), (-1.0, rate)]);
            inflows.push(Inflow { lag, rate });
        }
        (inflows.is_empty() || self.always_cancels(&[1.0, -1.0], &[change, explained]))
            .then_some(inflows)
    }

    /// How much more the delays hold of a law's total at the start than at rest, as a function of the
    /// states at rest. `None` if, with the delays, the law conserves nothing.
    pub(in crate::dynamics) fn released(&mut self, law: &Law, parameters: &[Id]) -> Option<Id> {
        let slopes = self.graph.with_parameters(&self.slopes, parameters);
        let change = law.total(&mut self.graph, &slopes);
        self.released_by(change, Id::ZERO, parameters)
    }

    /// The same for what is on its way into one state. `None` if that depends on the present as well.
    pub(in crate::dynamics) fn released_into(
        &mut self,
        state: usize,
        parameters: &[Id],
    ) -> Option<Id> {
        let change = self.graph.with_parameters(&[self.slopes[state]], parameters)[0];
        let leaves = self.state_leaves();
        let at_rest = self.graph.with_states(&[change], &leaves)[0];
        self.released_by(change, at_rest, parameters)
    }

    fn released_by(&mut self, change: Id, at_rest: Id, parameters: &[Id]) -> Option<Id> {
        let (mut released, start) = (Id::ZERO, self.graph.constant(self.start_time));
        for Inflow { lag, rate } in self.inflows(change, at_rest, parameters)? {
            let histories = self.histories(parameters);
            let before = self.graph.with_states(&[rate], &histories)[0];
            let ends = [self.graph.sub(start, lag), start];
            let at_start = self.searches.integral(&mut self.graph, before, ends);
            let held = self.graph.mul(lag, rate);
            released = self.graph.weighted(released, [(1.0, at_start), (-1.0, held)]);
        }
        Some(released)
    }
}
