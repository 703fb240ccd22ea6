//! Turns comparisons, `floor` and the segments of data series into switches.
//!
//! A switch keeps its value, its *mode*, through a whole step, so that the equations are smooth for
//! the stepper. The driver watches the switch's *level*, and ends the step where that leaves the band
//! in which the mode is right.

use super::domain::{Usage, regularized};
use super::{System, Timing, Update};
use crate::expr::{Binary, Graph, Id, IdSet, Leaf, Node, Unary, Uses};

/// Expressions of time that differ by less than this many times their rounding are equal.
const TIE: f64 = 8.0 * f64::EPSILON;
/// The same for `mod` of a state, which has been summed from a polynomial to the edge.
const STATE_TIE: f64 = 64.0 * f64::EPSILON;

#[derive(Clone, Debug)]
pub struct Switch {
    /// The discrete leaf that stands for the comparison or the `floor`.
    pub mode: Id,
    /// The comparison or the `floor` itself.
    pub wanted: Id,
    pub level: Id,
    /// A staircase has the mode n for levels from n to n + 1. Otherwise the mode is 1 above 0.
    pub staircase: bool,
    /// The data series whose segments are its steps, if they are not those of `floor`.
    pub series: Option<u32>,
    /// Whether the equations depend on it, rather than only outputs and events.
    pub drives: bool,
    /// Whether the condition of an event depends on it.
    pub triggers: bool,
    /// Whether it is a comparison that is false on its edge.
    pub strict: bool,
    /// Whether it is watched only while its branch is taken.
    pub gated: bool,
    /// Sets the shifts: how the time of a crossing moves along each direction.
    pub shifts: Update,
}

impl Switch {
    /// The state that is 0 on the edge, if the switch compares one with 0 and acts on the model.
    pub fn zeroed_state(&self, graph: &Graph) -> Option<usize> {
        let unsigned = match graph.node(self.level) {
            Node::Unary(Unary::Neg, inner) => graph.node(inner),
            level => level,
        };
        let Node::Leaf(Leaf::State(state)) = unsigned else { return None };
        (!self.staircase && (self.drives || self.triggers)).then_some(state)
    }
}

/// Something smooth with the sign of `b - a`. Denominators are cleared, so that `min(1, c/I)` can
/// be watched at I = 0.
fn gap(graph: &mut Graph, a: Id, b: Id) -> Id {
    let [(a, under_a), (b, under_b)] = [a, b].map(|side| match graph.node(side) {
        Node::Binary(Binary::Div, top, bottom) if graph.uses(bottom, Uses::FLOWING) => {
            (top, bottom)
        }
        _ => (side, Id::ONE),
    });
    let (left, right, under) =
        (graph.mul(a, under_b), graph.mul(b, under_a), graph.mul(under_a, under_b));
    let difference = graph.sub(right, left);
    graph.mul(difference, under)
}

/// A comparison or a `floor` of time alone, decided at its edge as exact arithmetic would decide it:
/// `floor(t/0.1)` is 3 at t = 0.3, and `mod(t, 0.1) >= 0` holds there.
pub(super) fn with_exact_ties(graph: &mut Graph, node: Node) -> Option<Id> {
    let reads = |kinds| node.operands().any(|operand| graph.uses(operand, kinds));
    (reads(Uses::FLOWING) && !reads(Uses::STATE | Uses::DELAYED))
        .then(|| with_ties(graph, node, TIE))
        .flatten()
}

/// A comparison or a `floor` that takes differences within `tie` times their rounding for 0.
fn with_ties(graph: &mut Graph, node: Node, tie: f64) -> Option<Id> {
    let level = match node {
        Node::Binary(Binary::Less | Binary::LessEqual, a, b) => graph.sub(b, a),
        Node::Unary(op, a) if op.is_staircase() => a,
        _ => return None,
    };
    let rounding = graph.rounding(&[level])[0];
    let slack = graph.scale(tie, rounding);
    let (slack, raised) = (graph.finite_or(slack, Id::ZERO), graph.add(level, slack));
    let raised = graph.finite_or(raised, level);
    Some(match node {
        Node::Binary(Binary::Less, ..) => graph.less(slack, level),
        Node::Binary(..) => graph.binary(Binary::LessEqual, Id::ZERO, raised),
        _ => graph.build(node.map(|_| raised)),
    })
}

impl System {
    /// The mode that stands for `node`, if it is a comparison or a `floor` that can change in a step.
    fn mode_of(&mut self, graph: &mut Graph, node: Node) -> Option<Id> {
        if !node.operands().any(|operand| graph.uses(operand, Uses::FLOWING)) {
            return None;
        }
        let node = self.as_of_time_alone(graph, node).unwrap_or(node);
        let (level, staircase) = match node {
            Node::Binary(Binary::Less | Binary::LessEqual, a, b) => (gap(graph, a, b), false),
            Node::Unary(op, a) if op.is_staircase() => (a, true),
            _ => return None,
        };
        let leaves = graph.leaves(&[level]);
        let wraps = self
            .switches
            .iter()
            .any(|inner| inner.staircase && leaves.iter().any(|&(id, _)| id == inner.mode));
        let wanted = with_exact_ties(graph, node)
            .or_else(|| wraps.then(|| with_ties(graph, node, STATE_TIE)).flatten())
            .unwrap_or_else(|| graph.build(node));
        if let Some(known) = self.switches.iter().find(|switch| switch.wanted == wanted) {
            return Some(known.mode);
        }
        let mode = self.new_discrete(graph);
        self.switches.push(Switch {
            mode,
            wanted,
            level,
            staircase,
            series: if let Node::Unary(Unary::Lookup(series, _), _) = node {
                Some(series)
            } else {
                None
            },
            drives: false,
            triggers: false,
            strict: matches!(node, Node::Binary(Binary::Less, ..)),
            gated: false,
            shifts: Vec::new(),
        });
        Some(mode)
    }

    /// A mode changes exactly at its edge, where `if(N > 0, S/N, 0)` has just been protecting a
    /// branch that has no value yet. There the comparison itself decides.
    fn protected(&self, graph: &mut Graph, node: Node) -> Option<Id> {
        let Node::Select(condition, yes, no) = node else { return None };
        if !graph.uses(condition, Uses::DISCRETE) || !graph.can_be_singular(&[yes, no]) {
            return None;
        }
        let unlocked = graph.substitute(&[condition], |graph, leaf| {
            let mode = graph.leaf(leaf);
            self.switches.iter().find(|switch| switch.mode == mode).map(|switch| switch.wanted)
        })[0];
        let [locked, free] =
            [condition, unlocked].map(|condition| graph.select(condition, yes, no));
        Some(graph.finite_or(locked, free))
    }

    /// `roots` with modes in place of their comparisons and floors.
    pub(super) fn lock(&mut self, graph: &mut Graph, roots: &[Id], usage: Usage) -> Vec<Id> {
        let locked = graph.rewrite(roots, &mut |graph, node| {
            (self.mode_of(graph, node))
                .or_else(|| self.protected(graph, node))
                .or_else(|| regularized(graph, node, usage))
        });
        // A step overshoots a switch before it is cut back, and `log(max(x, c))` may have no value there.
        let rescue = |(locked, &free): (Id, &Id)| {
            let switched_logarithm = |id| matches!(graph.node(id), Node::Unary(Unary::Log | Unary::Special(_), x) if graph.uses(x, Uses::DISCRETE));
            if graph.moving_nodes(&[locked]).into_iter().any(switched_logarithm) {
                graph.finite_or(locked, free)
            } else {
                locked
            }
        };
        let locked: Vec<Id> = locked.into_iter().zip(roots).map(rescue).collect();
        self.locked.extend(&locked);
        locked
    }

    /// Stops watching a switch while it lies in a branch that is not taken, if its level may have no
    /// value there. As the branch opens the level jumps, and so the switch gets its mode.
    pub(super) fn gate_switches(&mut self, graph: &mut Graph) {
        if !self.switches.iter().any(|switch| graph.can_be_singular(&[switch.level])) {
            return;
        }
        let mut relevant =
            graph.relevance(&self.locked.iter().map(|&root| (root, Id::ONE)).collect::<Vec<_>>());
        // A switch comes after those in its level, and passes its relevance on to them.
        for switch in self.switches.iter_mut().rev() {
            let when = relevant.get(&switch.mode).copied().unwrap_or(Id::ONE);
            let inner = graph.relevance(&[(switch.level, when)]);
            for (leaf, _) in graph.leaves(&[switch.level]) {
                let [here, elsewhere] =
                    [&inner, &relevant].map(|map| map.get(&leaf).copied().unwrap_or(Id::ZERO));
                relevant
                    .insert(leaf, if here == Id::ONE { here } else { graph.or(elsewhere, here) });
            }
            if when != Id::ONE && graph.can_be_singular(&[switch.level]) {
                let level = graph.finite_or(switch.level, Id::ZERO);
                switch.gated = true;
                switch.level = graph.select(when, level, Id::ZERO);
                switch.wanted = graph.select(when, switch.wanted, Id::ZERO);
            }
        }
    }

    /// For each switch, whether `roots` depend on it.
    fn felt_by(&self, graph: &Graph, roots: &[Id]) -> Vec<bool> {
        let mut felt: IdSet = graph.walk(roots, |_| true).into_iter().collect();
        // A switch comes after those in its level, and passes their jumps on.
        for switch in self.switches.iter().rev() {
            if felt.contains(&switch.mode) {
                felt.extend(graph.walk(&[switch.level], |_| true));
            }
        }
        self.switches.iter().map(|switch| felt.contains(&switch.mode)).collect()
    }

    pub(super) fn mark_driving_switches(&mut self, graph: &Graph) {
        let conditions = self.events.iter().filter_map(|event| match &event.timing {
            Timing::When(trigger) => Some(trigger.condition),
            Timing::At(_) => None,
        });
        let [drives, triggers] =
            [self.slopes(), conditions.collect()].map(|roots| self.felt_by(graph, &roots));
        for (index, switch) in self.switches.iter_mut().enumerate() {
            (switch.drives, switch.triggers) = (drives[index], triggers[index]);
        }
    }
}
