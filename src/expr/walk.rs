//! The nodes under some roots, and values for them.
//!
//! Most walks see a handful of nodes, and some see most of a graph of a million. A hash table suits the
//! first and an array over all ids the second, so a walk starts with the one and may change to the other.

use std::ops::Index;

use super::{Graph, Id, IdMap, IdSet};

/// An array pays once it has no more than this many places for each node that is used.
const SPARSEST: usize = 64;

/// A value for each of some nodes.
pub enum NodeValues<T> {
    Few(IdMap<T>),
    Many(Vec<T>),
}

impl<T: Copy> NodeValues<T> {
    /// For the nodes of a walk. One that was never set may read as `blank`.
    pub fn new(order: &[Id], blank: T) -> Self {
        match order.last().map_or(0, |last| last.index() + 1) {
            span if span <= SPARSEST * order.len() => Self::Many(vec![blank; span]),
            _ => Self::Few(order.iter().map(|&id| (id, blank)).collect()),
        }
    }

    #[inline]
    pub fn set(&mut self, id: Id, value: T) {
        match self {
            Self::Few(values) => drop(values.insert(id, value)),
            Self::Many(values) => values[id.index()] = value,
        }
    }
}

impl<T> Index<Id> for NodeValues<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id) -> &T {
        match self {
            Self::Few(values) => &values[&id],
            Self::Many(values) => &values[id.index()],
        }
    }
}

impl Id {
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

impl Graph {
    /// The nodes under `roots`, operands first. The walk enters only nodes that pass `enter`.
    pub fn walk(&self, roots: &[Id], enter: impl Fn(Id) -> bool) -> Vec<Id> {
        let span = roots.iter().max().map_or(0, |last| last.index() + 1);
        let (mut seen, mut pending) = (IdSet::default(), roots.to_vec());
        while 16 * SPARSEST * (seen.len() + pending.len()) < span {
            let Some(id) = pending.pop() else {
                let mut order = Vec::from_iter(seen);
                order.sort_unstable();
                return order;
            };
            if seen.insert(id) && enter(id) {
                pending.extend(self.node(id).operands());
            }
        }
        // Operands have smaller ids, so going down the ids reaches each node after all its readers.
        let (mut marks, mut order) = (vec![0u64; span.div_ceil(64)], Vec::new());
        let mark = |marks: &mut [u64], id: Id| marks[id.index() / 64] |= 1 << (id.index() % 64);
        roots.iter().for_each(|&root| mark(&mut marks, root));
        for word in (0..marks.len()).rev() {
            while let Some(bit) = marks[word].checked_ilog2() {
                marks[word] ^= 1 << bit;
                let id = Id(64 * word as u32 + bit);
                order.push(id);
                if enter(id) {
                    self.node(id).operands().for_each(|operand| mark(&mut marks, operand));
                }
            }
        }
        order.reverse();
        order
    }
}
