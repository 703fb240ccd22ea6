//! Which parts of an expression count, given the branches that its `if`s take.

use super::{Graph, Id, IdMap, Node, Unary, Uses};

impl Graph {
    /// For each node under the `roots`, a truth value that is 0 while the node lies only in branches
    /// that are not taken. Each root comes with its own. A condition that can change within a step
    /// rules neither branch out.
    pub fn relevance(&mut self, roots: &[(Id, Id)]) -> IdMap<Id> {
        let mut relevant = IdMap::default();
        let reach = |graph: &mut Self, relevant: &mut IdMap<Id>, id: Id, when: Id| {
            let known = relevant.get(&id).copied().filter(|&known| known != when);
            relevant.insert(id, known.map_or(when, |known| graph.or(known, when)));
        };
        roots.iter().for_each(|&(root, when)| reach(self, &mut relevant, root, when));
        let order = self.walk(&roots.iter().map(|&(root, _)| root).collect::<Vec<_>>(), |_| true);
        for id in order.into_iter().rev() {
            let Some(&when) = relevant.get(&id) else { continue };
            let operands = match self.node(id) {
                // The other branch of `finite_or` only stands in for this one.
                Node::Select(test, value, _)
                    if self.node(test) == Node::Unary(Unary::Finite, value) =>
                {
                    vec![(value, when)]
                }
                Node::Select(condition, yes, no) if !self.uses(condition, Uses::MOVING) => {
                    let (if_so, if_not) = (
                        self.select(condition, when, Id::ZERO),
                        self.select(condition, Id::ZERO, when),
                    );
                    vec![(condition, when), (yes, if_so), (no, if_not)]
                }
                node => node.operands().map(|operand| (operand, when)).collect(),
            };
            operands
                .into_iter()
                .for_each(|(operand, when)| reach(self, &mut relevant, operand, when));
        }
        relevant
    }
}
