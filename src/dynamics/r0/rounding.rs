//! Tells a sum that is 0 but for rounding from one that is not.

use crate::dynamics::generic;
use crate::expr::{Binary, Graph, Id, IdMap, Node, Unary};

/// A sum that is at most this share of its terms has cancelled.
const CANCELLED: f64 = 1e-12;

/// The arithmetic under `roots`, operands first. Functions count as whole numbers.
fn arithmetic(graph: &Graph, roots: &[Id]) -> Vec<Id> {
    use Binary::{Add, Div, Mul, Sub};
    graph.walk(roots, |id| {
        matches!(
            graph.node(id),
            Node::Binary(Add | Sub | Mul | Div, ..) | Node::Unary(Unary::Neg, _) | Node::Select(..)
        )
    })
}

/// Whether anything is subtracted in `root`.
pub fn may_cancel(graph: &Graph, root: Id) -> bool {
    let subtracts = |id| match graph.node(id) {
        Node::Binary(Binary::Add, a, _) => matches!(graph.node(a), Node::Unary(Unary::Neg, _)),
        node => matches!(node, Node::Binary(Binary::Sub, ..)),
    };
    arithmetic(graph, &[root]).into_iter().any(subtracts)
}

/// For each root, 1 where it is more than the rounding of its terms, and else 0.
pub fn is_significant(graph: &mut Graph, roots: &[Id]) -> Vec<Id> {
    let mut size = IdMap::default();
    for id in arithmetic(graph, roots) {
        let value = match graph.node(id) {
            Node::Binary(Binary::Add | Binary::Sub, a, b) => graph.add(size[&a], size[&b]),
            Node::Binary(Binary::Mul, a, b) => graph.mul(size[&a], size[&b]),
            Node::Binary(Binary::Div, a, b) => {
                let divisor = graph.unary(Unary::Size, b);
                graph.div(size[&a], divisor)
            }
            Node::Unary(Unary::Neg, a) => size[&a],
            Node::Select(condition, a, b) => graph.select(condition, size[&a], size[&b]),
            _ => graph.unary(Unary::Size, id),
        };
        size.insert(id, value);
    }
    let significant = |&root: &Id| {
        let (noise, value) = (graph.scale(CANCELLED, size[&root]), graph.unary(Unary::Size, root));
        graph.less(noise, value)
    };
    roots.iter().map(significant).collect()
}

/// `roots`, with 0 for each whose terms cancel whatever the states and the parameters are.
pub fn without_rounding(graph: &mut Graph, roots: &[Id]) -> Vec<Id> {
    let significant = is_significant(graph, roots);
    let significant = graph.evaluate(&significant, |leaf| generic::leaf(leaf, 0, 0));
    // One point cannot speak for both sides of a switch, nor for an `exp` that underflows there.
    let cancels = |root: Id| {
        let nodes = graph.walk(&[root], |_| true);
        let values = graph.evaluate(&nodes, |leaf| generic::leaf(leaf, 0, 0));
        nodes.iter().zip(values).all(|(&id, value)| match graph.node(id) {
            Node::Unary(Unary::Exp, _) | Node::Binary(Binary::Pow, ..) => value.is_normal(),
            node => !node.is_step(),
        })
    };
    (roots.iter().zip(significant))
        .map(
            |(&root, significant)| {
                if significant == 0.0 && cancels(root) { Id::ZERO } else { root }
            },
        )
        .collect()
}
