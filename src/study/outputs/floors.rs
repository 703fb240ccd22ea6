//! How small a value may be and still be asked for correct digits.
//!
//! `final(S + I + R - 1)` is rounding noise at any tolerance, so its error means nothing beside the
//! value itself. The audit divides by a *floor* instead: a millionth of the largest operand of a sum,
//! carried through the rest of the expression. Where nothing cancels, the value is above its floor.
//! Floors are nodes like any other, and are evaluated with the audit's reference.

use super::lowering::{Lowered, Lowering};
use crate::expr::{Binary, Graph, Id, IdMap, Leaf, Node, Unary, Uses};
use crate::integrate::{Moment, System};

/// The share of the largest operand below which a sum counts as cancelled.
const CANCELLED: f64 = 1e-6;
/// An integrand's size is judged at this many times. A floor needs only the order of magnitude.
const INTEGRAND_POINTS: usize = 8;

/// A term that reaches the outputs as one number, so that its operands do not show there.
#[derive(Clone, Copy)]
pub enum Opaque {
    /// `watched` at the moment of its own peak or trough.
    Extreme {
        moment: usize,
        watched: Id,
    },
    Integral {
        integrand: Id,
        start: Id,
        end: Id,
    },
    /// The limit of a relative difference of two values, whose operands are therefore 1.
    Elasticity,
}

fn larger(graph: &mut Graph, a: Id, b: Id) -> Id {
    match (a, b) {
        (Id::ZERO, size) | (size, Id::ZERO) => size,
        _ => graph.max(a, b),
    }
}

/// The floor of a sum with this operand, which has the floor `own`.
fn as_operand(graph: &mut Graph, operand: Id, own: Id) -> Id {
    let size = graph.unary(Unary::Size, operand);
    let share = graph.scale(CANCELLED, size);
    larger(graph, share, own)
}

/// What the floor `own` of one factor becomes in its product with `other`.
fn times(graph: &mut Graph, own: Id, other: Id, floor_of_other: Id) -> Id {
    let size = graph.unary(Unary::Size, other);
    let size = larger(graph, size, floor_of_other);
    graph.mul(own, size)
}

/// The floor of the branch that is taken. Where the two agree but for noise, as in `max(0, a - b)`,
/// another run may take either.
fn of_choice(graph: &mut Graph, condition: Id, [yes, no]: [Id; 2], floors: [Id; 2]) -> Id {
    let (either, gap) = (larger(graph, floors[0], floors[1]), graph.sub(yes, no));
    let gap = graph.unary(Unary::Size, gap);
    let (close, taken) = (graph.less(gap, either), graph.select(condition, floors[0], floors[1]));
    let close = graph.finite_or(close, Id::ZERO);
    graph.select(close, either, taken)
}

fn of_node(graph: &mut Graph, node: Node, floor: impl Fn(Id) -> Id) -> Id {
    match node {
        Node::Binary(Binary::Add | Binary::Sub, a, b) => {
            let [a, b] = [a, b].map(|operand| as_operand(graph, operand, floor(operand)));
            larger(graph, a, b)
        }
        Node::Binary(Binary::Mul, a, b) => {
            let [a, b] = [(a, b), (b, a)].map(|(a, b)| times(graph, floor(a), b, floor(b)));
            larger(graph, a, b)
        }
        Node::Binary(Binary::Div, a, b) => {
            let size = graph.unary(Unary::Size, b);
            graph.div(floor(a), size)
        }
        Node::Binary(Binary::Pow, a, b) => {
            let (rises, power) = (graph.less(Id::ZERO, b), graph.binary(Binary::Pow, floor(a), b));
            graph.select(rises, power, Id::ZERO)
        }
        Node::Unary(Unary::Neg | Unary::Size, a) => floor(a),
        Node::Unary(op @ (Unary::Sqrt | Unary::Tanh), a) => graph.unary(op, floor(a)),
        Node::Unary(Unary::Special(function), _) if !function.keeps_sign() => {
            graph.constant(CANCELLED)
        }
        Node::Unary(Unary::Sin | Unary::Special(_), a) => graph.unary(Unary::Tanh, floor(a)),
        // Near its zero, log(x) is x − 1.
        Node::Unary(Unary::Log, _) => graph.constant(CANCELLED),
        Node::Select(condition, yes, no) => {
            of_choice(graph, condition, [yes, no], [floor(yes), floor(no)])
        }
        Node::Unary(
            Unary::Exp
            | Unary::Cos
            | Unary::Floor
            | Unary::Finite
            | Unary::Lookup(..)
            | Unary::Machine(_),
            _,
        )
        | Node::Binary(
            Binary::Less | Binary::LessEqual | Binary::Equal | Binary::Larger | Binary::Smaller,
            ..,
        )
        | Node::Constant(_)
        | Node::Leaf(_) => Id::ZERO,
    }
}

/// The floors of `values`, given those of some nodes. What reads no trajectory is the same in every
/// run, and needs none.
fn propagate(graph: &mut Graph, values: &[Id], given: &IdMap<Id>) -> Vec<Id> {
    // The trajectory of a frame reaches the outputs as the result of a search.
    let has_frames =
        given.keys().any(|&id| matches!(graph.node(id), Node::Leaf(Leaf::Solved { .. })));
    let inexact = if has_frames { Uses::CAPTURED | Uses::SOLVED } else { Uses::CAPTURED };
    let mut floors = IdMap::default();
    for id in graph.walk(values, |id| graph.uses(id, inexact)) {
        let floor = if graph.uses(id, inexact) {
            let node = graph.node(id);
            let own = of_node(graph, node, |operand| floors[&operand]);
            larger(graph, own, given.get(&id).copied().unwrap_or(Id::ZERO))
        } else {
            Id::ZERO
        };
        floors.insert(id, floor);
    }
    values.iter().map(|value| graph.finite_or(floors[value], Id::ZERO)).collect()
}

/// An expression at a moment, and its floor there. Only its leaves are read off the trajectory, so
/// that its sums stay in sight.
fn at_moment(graph: &mut Graph, system: &mut System, moment: usize, value: Id) -> [Id; 2] {
    let value = graph.substitute(&[value], |graph, leaf| {
        let leaf = graph.leaf(leaf);
        graph.uses(leaf, Uses::MOVING).then(|| system.read(graph, moment, leaf))
    });
    [value[0], propagate(graph, &value, &IdMap::default())[0]]
}

impl Opaque {
    fn floor(self, graph: &mut Graph, system: &mut System) -> Id {
        match self {
            Self::Extreme { moment, watched } => at_moment(graph, system, moment, watched)[1],
            // An integral is a sum of its integrand's values.
            Self::Integral { integrand, start, end } => {
                let length = graph.sub(end, start);
                let width = graph.scale(1.0 / INTEGRAND_POINTS as f64, length);
                let floors = (0..INTEGRAND_POINTS).map(|point| {
                    // Off the middle, where a periodic integrand is apt to be 0 every time.
                    let time = graph.weighted(start, [(point as f64 + 0.382, width)]);
                    let moment = system.moment(graph, Moment::At(time));
                    let [value, floor] = at_moment(graph, system, moment, integrand);
                    (width, as_operand(graph, value, floor))
                });
                let floors: Vec<(Id, Id)> = floors.collect();
                graph.dot(Id::ZERO, floors)
            }
            Self::Elasticity => graph.constant(CANCELLED),
        }
    }
}

impl Lowering<'_> {
    /// Follows each output's values with their floors.
    pub fn append_floors(&mut self, outputs: &mut [Lowered]) {
        let (graph, mut given) = (&mut self.dynamics.graph, self.floors.clone());
        if let Some(system) = &mut self.system {
            given.extend(self.opaque.iter().map(|&(id, term)| (id, term.floor(graph, system))));
        }
        for output in outputs {
            let floors = propagate(graph, &output.values, &given);
            output.values.extend(floors);
        }
    }
}
