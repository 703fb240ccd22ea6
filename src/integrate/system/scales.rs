//! What a state's error is measured against when no absolute tolerance is given.
//!
//! For most states that is their own size. A state that is fed by terms that cancel can be nothing
//! but rounding, and must be allowed that much. Finding those states beforehand spares all others
//! the cost. A wrong guess here can slow a run down, but cannot loosen it beyond rounding.

use std::f64::consts::FRAC_1_SQRT_2;

use super::{Extinction, System};
use crate::expr::{Binary, Graph, Id, IdMap, Leaf, Node, Unary, Uses};
use crate::integrate::stepper::ROUNDING;

/// A sensitivity is held to no less than this share of its state, so an elasticity is good to this
/// share of the tolerance however near 0 it is. Tight tolerances stop at the second share of the state.
const SENSITIVITY_SHARE: f64 = 1e-4;
const SENSITIVITY_ROUNDING: f64 = 1e-13;
const SAMPLED_TIMES: u32 = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    Zero,
    Positive,
    Negative,
    /// Terms of both signs, or of unknown ones.
    Mixed,
}

impl Sign {
    /// A parameter at 0 counts as positive, since it may be varied.
    fn of(value: f64) -> Self {
        if value.is_sign_negative() { Self::Negative } else { Self::Positive }
    }

    fn plus(self, other: Self) -> Self {
        match (self, other) {
            (Self::Zero, sign) | (sign, Self::Zero) => sign,
            (a, b) if a == b => a,
            (_, _) => Self::Mixed,
        }
    }

    fn times(self, other: Self) -> Self {
        match (self, other) {
            (Self::Zero, _) | (_, Self::Zero) => Self::Zero,
            (Self::Mixed, _) | (_, Self::Mixed) => Self::Mixed,
            (a, b) if a == b => Self::Positive,
            (_, _) => Self::Negative,
        }
    }
}

/// The sign of a node, from those of its operands.
fn sign_of(node: Node, sign: impl Fn(Id) -> Sign) -> Sign {
    match node {
        Node::Constant(_) | Node::Leaf(_) => Sign::Positive,
        Node::Unary(Unary::Neg, a) => sign(a).times(Sign::Negative),
        Node::Unary(Unary::Exp | Unary::Finite, _) => Sign::Positive,
        Node::Unary(
            Unary::Sqrt | Unary::Tanh | Unary::Floor | Unary::Size | Unary::Machine(_),
            a,
        )
        | Node::Binary(Binary::Pow, a, _) => sign(a),
        Node::Unary(Unary::Special(function), a) if function.keeps_sign() => sign(a),
        Node::Unary(
            Unary::Log | Unary::Sin | Unary::Cos | Unary::Special(_) | Unary::Lookup(..),
            _,
        ) => Sign::Mixed,
        Node::Binary(Binary::Add | Binary::Larger | Binary::Smaller, a, b)
        | Node::Select(_, a, b) => sign(a).plus(sign(b)),
        Node::Binary(Binary::Sub, a, b) => sign(a).plus(sign(b).times(Sign::Negative)),
        Node::Binary(Binary::Mul | Binary::Div, a, b) => sign(a).times(sign(b)),
        Node::Binary(Binary::Less | Binary::LessEqual | Binary::Equal, ..) => Sign::Positive,
    }
}

impl System {
    /// The sign of what feeds a state: of its slope while the state itself is 0.
    fn inflow_sign(
        &self,
        graph: &Graph,
        state: usize,
        signs: &[Sign],
        fixed: &IdMap<Sign>,
    ) -> Sign {
        let (slope, mut found) = (self.states[state].slope, IdMap::default());
        for id in graph.walk(&[slope], |id| !fixed.contains_key(&id)) {
            let aliased = self.aliases.iter().find(|&&(_, alias)| alias == id);
            let sign =
                match aliased.map_or(graph.node(id), |&(own, _)| Node::Leaf(Leaf::State(own))) {
                    _ if fixed.contains_key(&id) => fixed[&id],
                    Node::Leaf(Leaf::State(other)) if other == state => Sign::Zero,
                    Node::Leaf(Leaf::State(other)) => signs[other],
                    Node::Leaf(Leaf::Delayed { state: signal, .. }) => {
                        match graph.node(self.signals[signal]) {
                            Node::Leaf(Leaf::State(other)) => signs[other],
                            _ => Sign::Mixed,
                        }
                    }
                    node => sign_of(node, |operand| found[&operand]),
                };
            found.insert(id, sign);
        }
        found[&slope]
    }

    /// The signs at the baseline of what holds no state: of all that is constant, and of functions of
    /// time that keep well away from 0, as `1 + 0.2*cos(t)` does.
    fn known_signs(&self, graph: &Graph, roots: &[Id]) -> IdMap<Sign> {
        let mut parts = graph.walk(roots, |id| graph.uses(id, Uses::MOVING | Uses::DISCRETE));
        parts.retain(|&id| !graph.uses(id, Uses::STATE | Uses::DELAYED | Uses::DISCRETE));
        let count =
            if parts.iter().any(|&id| graph.uses(id, Uses::TIME)) { SAMPLED_TIMES } else { 1 };
        let at = |draw: u32| {
            graph.evaluate(&parts, |leaf| match leaf {
                Leaf::Parameter(index) => self.baseline.get(index).copied().unwrap_or(1.0),
                Leaf::Time => {
                    self.start + (self.end - self.start) * (f64::from(draw) * FRAC_1_SQRT_2).fract()
                }
                _ => 1.0,
            })
        };
        let values: Vec<Vec<f64>> = (0..count).map(at).collect();
        let steady =
            |k: usize| values.iter().all(|row| (0.2..5.0).contains(&(row[k] / values[0][k])));
        let known = (0..parts.len()).filter(|&k| !graph.uses(parts[k], Uses::TIME) || steady(k));
        known.map(|k| (parts[k], Sign::of(values[0][k]))).chain([(Id::ZERO, Sign::Zero)]).collect()
    }

    /// For each state, whether what feeds it may cancel, judged by the signs at the baseline.
    pub(in crate::integrate) fn cancelling_states(&self, graph: &Graph) -> Vec<bool> {
        let origins = self.origins();
        let own: Vec<usize> = (0..origins.len()).filter(|&state| origins[state] == state).collect();
        let roots: Vec<Id> =
            own.iter().flat_map(|&k| [self.states[k].slope, self.states[k].initial]).collect();
        let fixed = self.known_signs(graph, &roots);
        let mut signs = vec![Sign::Positive; origins.len()];
        let turns_mixed = |signs: &[Sign], state: usize| {
            let start = fixed.get(&self.states[state].initial).copied().unwrap_or(Sign::Mixed);
            signs[state] == Sign::Positive
                && self.inflow_sign(graph, state, signs, &fixed).plus(start).plus(Sign::Positive)
                    == Sign::Mixed
        };
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &state in &own {
                if turns_mixed(&signs, state) {
                    (signs[state], changed) = (Sign::Mixed, true);
                }
            }
        }
        origins.into_iter().map(|origin| signs[origin] == Sign::Mixed).collect()
    }

    /// The `violation`, with a state under a root forgiven for being negative by `share` of its peak.
    /// One that is fed by terms that cancel, as `0.3 - 0.1 - 0.2` does, may leave 0 downwards by their
    /// rounding. It is forgiven for as long as it has never been more than that.
    pub(in crate::integrate) fn violation_beyond(&self, graph: &mut Graph, share: f64) -> Id {
        if self.extinctions.is_empty() {
            return self.violation;
        }
        let (cancelling, start) = (self.cancelling_states(graph), graph.constant(self.start));
        let elapsed = graph.sub(Id::TIME, start);
        let mut raised = IdMap::default();
        for &Extinction { state, peak, .. } in &self.extinctions {
            let leaf = graph.state(state);
            let mut value = graph.weighted(leaf, [(share, peak)]);
            if cancelling[state] {
                let rate = self.rate_of_noise(graph, state, &cancelling, elapsed);
                let noise = graph.mul(rate, elapsed);
                let noise = graph.scale(ROUNDING, noise);
                let is_noise = graph.less(peak, noise);
                // Raised beyond 0, it could push a difference such as `1 - x` out of the domain.
                let shortfall = graph.neg(value);
                let shortfall = graph.max(shortfall, Id::ZERO);
                let slack = graph.min(noise, shortfall);
                let slack = graph.select(is_noise, slack, Id::ZERO);
                value = graph.add(value, slack);
            }
            raised.insert(leaf, value);
        }
        graph.substitute(&[self.violation], |graph, leaf| raised.get(&graph.leaf(leaf)).copied())[0]
    }

    /// How fast rounding can move a state: that of its own slope, and what it takes over from the states
    /// that feed it and may be all rounding themselves.
    fn rate_of_noise(
        &self,
        graph: &mut Graph,
        state: usize,
        cancelling: &[bool],
        elapsed: Id,
    ) -> Id {
        let slope = self.states[state].slope;
        let mut rate = graph.rounding(&[slope])[0];
        for (id, leaf) in graph.leaves(&[slope]) {
            let Leaf::State(source) = leaf else { continue };
            if source != state && cancelling[source] {
                let (theirs, effect) =
                    (graph.rounding(&[self.states[source].slope])[0], graph.partial(slope, id));
                let (noise, effect) = (graph.mul(theirs, elapsed), graph.size(effect));
                let effect = graph.finite_or(effect, Id::ZERO);
                rate = graph.dot(rate, [(effect, noise)]);
            }
        }
        rate
    }

    /// For each state, the size that its error is relative to.
    pub(in crate::integrate) fn state_sizes(&self, graph: &mut Graph, rtol: f64) -> Vec<Id> {
        let share = SENSITIVITY_SHARE.max(SENSITIVITY_ROUNDING / rtol).min(1.0);
        let size = |(state, origin): (usize, usize)| {
            let [own, of_origin] = [state, origin].map(|index| graph.state(index));
            if state == origin {
                return own;
            }
            let [own, of_origin] = [own, of_origin].map(|leaf| graph.size(leaf));
            graph.weighted(own, [(share, of_origin)])
        };
        self.origins().into_iter().enumerate().map(size).collect()
    }
}
