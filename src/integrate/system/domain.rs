//! Functions at the edge of their domain: roots and fractional powers at 0, and quotients by 0.
//!
//! A solution may start at such an edge, reach it or rest on it, and a stage of a step then lands a
//! little beyond. So the radicand is cut off at 0, and a separate check at the end of each step tells
//! that from a solution that really leaves the domain.

use std::collections::BTreeSet;

use crate::expr::{Binary, Graph, Id, IdMap, Leaf, Node, Special, Unary, Uses};

/// A radicand counts as 0 while it is negative by less than this share of its terms: about the
/// error of a run if it holds a state, and else rounding.
const STATE_SLACK: f64 = 1e-5;
const TIME_SLACK: f64 = 1e-12;
const UNDERFLOW_SLACK: f64 = 1e-290;
/// A radicand within this share of its terms is near the edge.
const NEAR_EDGE: f64 = 1e-4;
/// Once the denominator of `1/(1 + (K/x)^n)` passes `SATURATED`, its derivative would overflow. The
/// slope is then taken with x moved off 0 by `POLE_OFFSET` of K, which for n = 1 gives 1/K. If that
/// saturates too, the whole is 0.
const SATURATED: f64 = 1e120;
const POLE_OFFSET: f64 = 1e-100;
/// `exp(u)/(1 + exp(u))` is flat from here on, and its derivatives do not overflow yet.
const LARGEST_EXPONENT: f64 = 300.0;

/// How an expression is used, which decides who notices that a radicand is negative.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Usage {
    /// Through whole steps, with [`violation`] checked at their ends.
    Continuous,
    /// At single moments, where it is itself NaN beyond the slack.
    Instant,
}

/// The moving operand that must not be negative, and whether that holds for this exponent.
fn radicand(graph: &mut Graph, node: Node) -> Option<(Id, Id)> {
    match node {
        Node::Unary(Unary::Sqrt, base) if graph.uses(base, Uses::FLOWING) => Some((base, Id::ONE)),
        Node::Binary(Binary::Pow, base, exponent) if graph.uses(base, Uses::FLOWING) => {
            let whole = graph.unary(Unary::Floor, exponent);
            Some((base, graph.less(whole, exponent)))
        }
        _ => None,
    }
}

/// Whether `value` is negative beyond its slack.
fn is_clearly_negative(graph: &mut Graph, value: Id) -> Id {
    let share =
        if graph.uses(value, Uses::STATE | Uses::DELAYED) { STATE_SLACK } else { TIME_SLACK };
    let (size, least) = (graph.sizes(&[value])[0], graph.constant(-UNDERFLOW_SLACK));
    let lowest = graph.weighted(least, [(-share, size)]);
    graph.less(value, lowest)
}

/// `node` in a form that has a value and a derivative at the edge, if it needs one.
pub fn regularized(graph: &mut Graph, node: Node, usage: Usage) -> Option<Id> {
    if let Node::Binary(Binary::Div, above, below) = node {
        return without_inner_pole(graph, above, below)
            .or_else(|| without_overflow(graph, above, below));
    }
    let (base, fractional) = radicand(graph, node)?;
    let mut forgiven = graph.less(base, Id::ZERO);
    if usage == Usage::Instant {
        let failed = is_clearly_negative(graph, base);
        forgiven = graph.select(failed, Id::ZERO, forgiven);
    }
    let cut = graph.and(fractional, forgiven);
    let cut = graph.select(cut, Id::ZERO, base);
    Some(graph.build(match node {
        Node::Binary(op, _, exponent) => Node::Binary(op, cut, exponent),
        _ => Node::Unary(Unary::Sqrt, cut),
    }))
}

/// Two parts that sum to `x`: its value without a derivative, and exactly 0 with its derivative.
fn value_and_slope(graph: &mut Graph, x: Id) -> [Id; 2] {
    let (negative, size) = (graph.less(x, Id::ZERO), graph.size(x));
    let below_zero = graph.neg(size);
    // A choice keeps the factors of x from being multiplied into the difference, which would round.
    let (value, whole) = (graph.select(negative, below_zero, size), graph.finite_or(x, Id::ZERO));
    let slope = graph.sub(whole, value);
    [value, graph.finite_or(slope, Id::ZERO)]
}

/// At x = 0, `1/(1 + K/x)` has the right value by way of infinity, but its derivatives are NaN.
fn without_inner_pole(graph: &mut Graph, above: Id, below: Id) -> Option<Id> {
    let is_pole = |graph: &Graph, node| match node {
        Node::Binary(Binary::Div, scale, x)
            if !graph.uses(scale, Uses::MOVING) && graph.uses(x, Uses::FLOWING) =>
        {
            (!matches!(graph.node(x), Node::Binary(Binary::Add | Binary::Sub, ..)))
                .then_some((scale, x))
        }
        _ => None,
    };
    graph.moving_nodes(&[below]).into_iter().find_map(|id| is_pole(graph, graph.node(id)))?;
    let moved = graph.rewrite(&[below], &mut |graph, node| {
        let (scale, x) = is_pole(graph, node)?;
        let moved = graph.weighted(x, [(POLE_OFFSET, scale)]);
        Some(graph.div(scale, moved))
    })[0];
    // The value of the quotient, with the slope of the one nearby.
    let (quotient, nearby) = (graph.div(above, below), graph.div(above, moved));
    let ([value, _], [_, slope]) =
        (value_and_slope(graph, quotient), value_and_slope(graph, nearby));
    let linear = graph.add(value, slope);
    let mut unless_saturated = |below: Id, saturated: Id, otherwise: Id| {
        let (size, limit) = (graph.size(below), graph.constant(SATURATED));
        let beyond = graph.less(limit, size);
        graph.select(beyond, saturated, otherwise)
    };
    let at_pole = unless_saturated(moved, Id::ZERO, linear);
    Some(unless_saturated(below, at_pole, quotient))
}

/// A quotient with one `exp`, both above and below, would be ∞/∞ long after it has levelled off.
fn without_overflow(graph: &mut Graph, above: Id, below: Id) -> Option<Id> {
    let [upper, lower] = [above, below].map(|side| {
        let nodes = graph.moving_nodes(&[side]).into_iter().map(|id| graph.node(id));
        nodes.filter(|node| matches!(node, Node::Unary(Unary::Exp, _))).collect::<Vec<_>>()
    });
    let &[shared @ Node::Unary(_, argument)] = &upper[..] else { return None };
    (upper == lower).then_some(())?;
    let largest = graph.constant(LARGEST_EXPONENT);
    let limited = graph.min(argument, largest);
    let limited = graph.unary(Unary::Exp, limited);
    let sides = graph.rewrite(&[above, below], &mut |_, node| (node == shared).then_some(limited));
    Some(graph.div(sides[0], sides[1]))
}

/// Positive where a root or a logarithm in `roots`, in a branch that is taken, is of a number that
/// is clearly negative.
pub fn violation(graph: &mut Graph, roots: &[Id]) -> Id {
    let mut found = IdMap::default();
    let of = |found: &IdMap<Id>, id: Id| found.get(&id).copied().unwrap_or(Id::ZERO);
    for id in graph.moving_nodes(roots) {
        let node = graph.node(id);
        let mut parts: Vec<Id> = match node {
            Node::Select(condition, a, b) => {
                vec![of(&found, condition), graph.select(condition, of(&found, a), of(&found, b))]
            }
            _ => node.operands().map(|operand| of(&found, operand)).collect(),
        };
        let restricted = match node {
            Node::Unary(Unary::Log, argument) => Some((argument, Id::ONE)),
            _ => radicand(graph, node),
        };
        if let Some((argument, applies)) = restricted {
            let negative = is_clearly_negative(graph, argument);
            parts.push(graph.and(applies, negative));
        }
        parts.dedup();
        found.insert(id, graph.sum(parts));
    }
    graph.sum(roots.iter().map(|&root| of(&found, root)))
}

/// NaN where a radicand that is a difference of states is nearly 0, and else 0. The series of its
/// root would carry on smoothly below 0, where the solution comes to rest.
pub fn nan_near_edge(graph: &mut Graph, roots: &[Id]) -> Id {
    let mut total = Id::ZERO;
    for id in graph.moving_nodes(roots) {
        let Some((base, fractional)) = radicand(graph, graph.node(id)) else { continue };
        let (terms, own) = (graph.sizes(&[base])[0], graph.size(base));
        let cancels = |id| matches!(graph.node(id), Node::Binary(Binary::Add | Binary::Sub, ..));
        if graph.uses(base, Uses::STATE) && graph.moving_nodes(&[base]).into_iter().any(cancels) {
            let near = graph.scale(NEAR_EDGE, terms);
            let near = graph.less(own, near);
            let near = graph.and(fractional, near);
            let flag = graph.select(near, Id::NAN, Id::ZERO);
            total = graph.add(total, flag);
        }
    }
    total
}

/// The states under the roots and fractional powers in `roots`.
pub fn states_under_roots(graph: &mut Graph, roots: &[Id]) -> Vec<usize> {
    let mut bases = Vec::new();
    for id in graph.moving_nodes(roots) {
        let found = radicand(graph, graph.node(id));
        bases.extend(found.filter(|&(_, fractional)| fractional != Id::ZERO).map(|(base, _)| base));
    }
    states_in(graph, &bases)
}

/// The states of each denominator that is 0 once they all are, as N in `S*I/N`.
pub fn pools(graph: &mut Graph, roots: &[Id]) -> Vec<Vec<usize>> {
    let below = |id| match graph.node(id) {
        Node::Binary(Binary::Div, above, below) => {
            [above, below].iter().all(|&side| graph.uses(side, Uses::STATE)).then_some(below)
        }
        _ => None,
    };
    let denominators: BTreeSet<Id> =
        graph.moving_nodes(roots).into_iter().filter_map(below).collect();
    let denominators = Vec::from_iter(denominators);
    let empty = graph
        .substitute(&denominators, |_, leaf| matches!(leaf, Leaf::State(_)).then_some(Id::ZERO));
    let vanishing = denominators.into_iter().zip(empty).filter(|&(_, empty)| empty == Id::ZERO);
    vanishing.map(|(denominator, _)| states_in(graph, &[denominator])).collect()
}

fn states_in(graph: &Graph, roots: &[Id]) -> Vec<usize> {
    let state = |(_, leaf)| if let Leaf::State(state) = leaf { Some(state) } else { None };
    graph.leaves(roots).into_iter().filter_map(state).collect()
}

impl Graph {
    /// Whether any of `roots` holds a moving root, power or logarithm.
    pub(in crate::integrate) fn has_edges(&self, roots: &[Id]) -> bool {
        self.moving_nodes(roots).into_iter().any(|id| match self.node(id) {
            Node::Unary(Unary::Special(function), _) => function.has_edge(),
            node => matches!(
                node,
                Node::Unary(Unary::Sqrt | Unary::Log, _) | Node::Binary(Binary::Pow, ..)
            ),
        })
    }

    /// Whether any of `roots` can be without a finite value while the states have one.
    pub(in crate::integrate) fn can_be_singular(&self, roots: &[Id]) -> bool {
        let pole = |id| match self.node(id) {
            Node::Binary(Binary::Div, _, below) => self.uses(below, Uses::MOVING),
            node => matches!(node, Node::Unary(Unary::Exp | Unary::Special(Special::Expm1), _)),
        };
        self.has_edges(roots) || self.moving_nodes(roots).into_iter().any(pole)
    }
}
