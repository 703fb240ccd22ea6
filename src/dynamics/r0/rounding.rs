//! Tells a sum that is 0 but for rounding from one that is not.

use crate::dynamics::generic;
use crate::expr::{Binary, Graph, Id, IdMap, IdSet, Leaf, Node, NodeValues, Unary, Uses};

/// A sum that is at most this share of its terms has cancelled.
const CANCELLED: f64 = 1e-12;
/// A sum that cancels at all these multiples of the parameters does so by its form, not by their sizes.
const MULTIPLES: [f64; 3] = [1.0, 1e30, 1e-30];

/// Functions count as whole numbers.
pub fn is_arithmetic(graph: &Graph, id: Id) -> bool {
    use Binary::{Add, Div, Mul, Sub};
    matches!(
        graph.node(id),
        Node::Binary(Add | Sub | Mul | Div, ..) | Node::Unary(Unary::Neg, _) | Node::Select(..)
    )
}

/// The arithmetic under `roots`, operands first.
fn arithmetic(graph: &Graph, roots: &[Id]) -> Vec<Id> {
    graph.walk(roots, |id| is_arithmetic(graph, id))
}

/// Those of `roots` in which anything is subtracted.
pub fn may_cancel(graph: &Graph, roots: &[Id]) -> Vec<Id> {
    let order = arithmetic(graph, roots);
    let mut subtracts = NodeValues::new(&order, false);
    for id in order.into_iter().filter(|&id| is_arithmetic(graph, id)) {
        let own = match graph.node(id) {
            Node::Binary(Binary::Add, a, _) => matches!(graph.node(a), Node::Unary(Unary::Neg, _)),
            node => matches!(node, Node::Binary(Binary::Sub, ..)),
        };
        subtracts.set(id, own || graph.node(id).operands().any(|operand| subtracts[operand]));
    }
    roots.iter().copied().filter(|&root| subtracts[root]).collect()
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

/// The sums under `roots` that read some of `zeros`, no other state and no switch.
fn sums_of(graph: &Graph, roots: &[Id], zeros: &[usize]) -> Vec<Id> {
    let (mut reads_more, mut sums) = (IdSet::default(), Vec::new());
    for id in graph.walk(roots, |_| true) {
        let node = graph.node(id);
        if matches!(node, Node::Leaf(Leaf::State(state)) if !zeros.contains(&state))
            || node.is_step()
            || node.operands().any(|operand| reads_more.contains(&operand))
        {
            reads_more.insert(id);
        } else if matches!(node, Node::Binary(Binary::Add | Binary::Sub, ..))
            && graph.uses(id, Uses::STATE)
        {
            sums.push(id);
        }
    }
    sums
}

/// `roots`, with 0 for each sum within them whose terms cancel once the states `zeros` are 0.
///
/// The rounding of `e + (1 - (exp(-I) + e))` would otherwise pass for a slow rate, which in the end
/// empties a state. This must come before the zeros are put in, as that folds the terms into one number.
pub fn without_cancelled_sums(graph: &mut Graph, roots: &[Id], zeros: &[usize]) -> Vec<Id> {
    let at = |graph: &Graph, ids: &[Id], multiple: f64| {
        graph.evaluate(ids, |leaf| {
            if matches!(leaf, Leaf::State(_)) { 0.0 } else { multiple * generic::leaf(leaf, 0, 0) }
        })
    };
    let mut sums = sums_of(graph, roots, zeros);
    // A sum of terms that are themselves 0 has no rounding.
    let operands: Vec<Id> = sums.iter().flat_map(|&sum| graph.node(sum).operands()).collect();
    let terms = at(graph, &operands, 1.0);
    let mut terms = terms.chunks(2);
    sums.retain(|_| terms.next().is_some_and(|pair| pair.iter().all(|term| term.is_normal())));
    for multiple in MULTIPLES {
        let significant = is_significant(graph, &sums);
        let mut significant = at(graph, &significant, multiple).into_iter();
        sums.retain(|_| significant.next() != Some(1.0));
    }
    if sums.is_empty() {
        return roots.to_vec();
    }
    let mut new: IdMap<Id> = sums.into_iter().map(|sum| (sum, Id::ZERO)).collect();
    for id in graph.walk(roots, |_| true) {
        let node = graph.node(id).map(|operand| new[&operand]);
        new.entry(id).or_insert_with(|| graph.build(node));
    }
    roots.iter().map(|root| new[root]).collect()
}
