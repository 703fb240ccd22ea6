//! A condition as comparisons that `and`, `or` and `not` join.

use crate::expr::{Binary, Graph, Id, IdMap, IdSet, Node};

pub struct Logic {
    root: Id,
    /// The nodes from the comparisons up, operands first.
    nodes: Vec<Id>,
    truths: IdSet,
}

impl Logic {
    pub fn of(graph: &Graph, root: Id) -> Self {
        let mut logic = Self { root, nodes: Vec::new(), truths: IdSet::default() };
        for id in graph.walk(&[root], |_| true) {
            let node = graph.node(id);
            if matches!(id, Id::ZERO | Id::ONE) || sides(node).is_some() || logic.joins(node) {
                logic.truths.insert(id);
            }
        }
        logic.nodes = graph.walk(&[root], |id| logic.joins(graph.node(id)));
        logic
    }

    /// Whether a node makes a truth value out of others. A name in a condition is compared with 0.
    fn joins(&self, node: Node) -> bool {
        matches!(
            node,
            Node::Select(..)
                | Node::Binary(Binary::Sub, Id::ONE, _)
                | Node::Binary(Binary::Equal, _, Id::ZERO)
        ) && node.operands().all(|operand| self.truths.contains(&operand))
    }

    /// The two sides of each comparison. There are none if the root is a plain number.
    pub fn comparisons(&self, graph: &Graph) -> Vec<[Id; 2]> {
        let nodes = self.nodes.iter().map(|&id| graph.node(id));
        nodes.filter(|&node| !self.joins(node)).filter_map(sides).collect()
    }

    /// Whether the condition is one test for equality, or its opposite.
    pub fn is_equality(&self, graph: &Graph) -> bool {
        let mut tests = self.nodes.iter().map(|&id| graph.node(id));
        self.comparisons(graph).len() == 1
            && tests
                .any(|node| matches!(node, Node::Binary(Binary::Equal, ..)) && !self.joins(node))
    }

    /// The conditions that must all hold, in the order written.
    pub fn conjuncts(&self, graph: &Graph) -> Vec<Id> {
        let (mut found, mut seen, mut pending) = (Vec::new(), IdSet::default(), vec![self.root]);
        while let Some(id) = pending.pop() {
            match graph.node(id) {
                _ if !seen.insert(id) => {}
                node @ Node::Select(a, b, Id::ZERO) if self.joins(node) => pending.extend([b, a]),
                Node::Binary(Binary::Sub, Id::ONE, opposite) => match graph.node(opposite) {
                    node @ Node::Binary(Binary::Equal, a, _) if self.joins(node) => pending.push(a),
                    _ => found.push(id),
                },
                _ => found.push(id),
            }
        }
        found
    }

    /// The same condition in another graph, with these `sides` in place of its comparisons' own.
    pub fn rebuilt(&self, own: &Graph, other: &mut Graph, new_sides: &[Id]) -> Id {
        let (mut new, mut pairs) = (IdMap::default(), new_sides.chunks(2));
        for &id in &self.nodes {
            let rebuilt = match own.node(id) {
                node if self.joins(node) => other.build(node.map(|operand| new[&operand])),
                Node::Binary(op, ..) => {
                    pairs.next().map_or(Id::NAN, |pair| other.binary(op, pair[0], pair[1]))
                }
                node => other.build(node),
            };
            new.insert(id, rebuilt);
        }
        new[&self.root]
    }

    /// The condition in Kleene's logic: a missing part costs the whole its value only where it could
    /// have decided it.
    pub fn decided(&self, graph: &mut Graph) -> Id {
        let mut new = IdMap::default();
        for &id in &self.nodes {
            if !self.joins(graph.node(id)) {
                new.insert(id, id);
                continue;
            }
            let node = graph.node(id).map(|operand| new[&operand]);
            let plain = graph.build(node);
            let decided = match node {
                Node::Select(_, second, Id::ZERO) => {
                    let may_hold = graph.finite_or(second, Id::ONE);
                    graph.and(may_hold, plain)
                }
                Node::Select(_, Id::ONE, second) => {
                    let holds = graph.finite_or(second, Id::ZERO);
                    graph.or(holds, plain)
                }
                _ => plain,
            };
            new.insert(id, decided);
        }
        new[&self.root]
    }
}

fn sides(node: Node) -> Option<[Id; 2]> {
    let Node::Binary(Binary::Less | Binary::LessEqual | Binary::Equal, a, b) = node else {
        return None;
    };
    Some([a, b])
}
